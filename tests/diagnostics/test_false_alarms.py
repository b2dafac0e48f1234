"""How often each check fails on sound stocks. Run with -s to see the table."""

import pandas as pd
import pytest
from scipy import stats

import fishstate as fs
from tests.diagnostics.stocks import varied

# These judge how much the data say, so they rightly fail on a sound stock that was never fished hard.
OF_INFORMATION = ["information in the data", "precision of status", "prior sensitivity"]


def alarms(method, seed):
    ekf = fs.fit(fs.models.schaefer(), varied(seed), "ekf", seed)
    settings = {"attempts": 2} if method == "bayes" else {}
    fit = ekf if method == "ekf" else fs.fit(ekf.system, ekf.stock, method, seed, **settings)
    if not fit.converged:
        return None
    diagnosis = fs.diagnose(fit, [ekf], seed=seed)
    rho, mase = diagnosis.to_dict()["retro"]["mohn_rho"], diagnosis.tables.get("mase")
    return {check.name: not check.passed for check in diagnosis.checks} | {
        "any but those of information": any(check.name not in OF_INFORMATION for check in diagnosis.failed),
        "most peels failed": 2 * diagnosis.tables["peels"].converged.sum() <= 5,
        "rule of thumb: rho": None if rho is None else not -0.15 < rho < 0.2,
        "rule of thumb: MASE": None if mase is None else (mase.mase > 1).any(),
    }


@pytest.mark.slow
@pytest.mark.parametrize(("method", "stocks"), [("ekf", 150), ("ks", 48), ("bayes", 48)])
def test_sound_stocks_seldom_fail(method, stocks):
    found = pd.DataFrame(filter(None, (alarms(method, seed) for seed in range(stocks))), dtype=float)
    table = pd.DataFrame({"failed": found.sum().astype(int), "of": found.count()})
    print(f"\n{method}: {len(found)} of {stocks} fits converged\n{table}")
    judged = table[~table.index.str.startswith(("any", "most", "rule of thumb", *OF_INFORMATION))]
    assert len(found) > 0.75 * stocks
    assert (judged.failed <= stats.binom.ppf(0.999, judged.of, 0.01)).all()
    assert found["any but those of information"].mean() < 0.15
    if "prior sensitivity" in found:
        informative = found[found["information in the data"] == 0]
        assert informative["prior sensitivity"].sum() <= stats.binom.ppf(0.999, len(informative), 0.01)
