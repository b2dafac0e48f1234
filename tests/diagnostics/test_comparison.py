import numpy as np
import pytest

import fishstate as fs
from fishstate.estimators.kalman.ekf import run_filter
from tests.diagnostics.stocks import distorted, sound

SCHAEFER = fs.models.schaefer()


def both(stock):
    broken = SCHAEFER + fs.parts.catchability_break("a", 2005)
    return {"steady": fs.fit(SCHAEFER, stock, "ekf"), "break": fs.fit(broken, stock, "ekf")}


def test_the_true_model_wins():
    table = fs.compare(both(distorted(sound(), np.full(16, 0.9))), peels=3)
    assert list(table.index) == ["break", "steady"] and table.difference["steady"] < -5
    assert table.se["break"] == 0 < table.se["steady"] and set(table.future_years) == {3}


def test_a_needless_parameter_does_not_pay():
    gains = [fs.compare(both(sound(seed))).score.pipe(lambda s: s["break"] - s["steady"]) for seed in range(6)]
    assert np.median(gains) < 0


def test_scores_by_hand(albacore_ekf):
    fit = albacore_ekf
    peel = fs.fit(fit.system, fit.stock.between(last=1988), "ekf")
    row = fs.compare([fit, fit], peels=1).loc["schaefer (1)"]
    assert row.score == pytest.approx(fit.diagnostics["log_likelihood"] - 6, abs=1e-3)
    assert row.future_score == pytest.approx(
        run_filter(fit.system, fit.stock, peel.best).log_likelihood[0, -2], abs=1e-2
    )


def test_a_parameter_that_the_prior_decides_counts_for_less(albacore_ekf, albacore_bayes):
    parameters = fs.compare({"ekf": albacore_ekf, "bayes": albacore_bayes}).parameters
    assert 3 < parameters["bayes"] < parameters["ekf"] == 6


def test_only_fits_of_the_same_data_compare(albacore_ekf):
    shorter = fs.fit(SCHAEFER, albacore_ekf.stock.between(last=1988), "ekf")
    given = fs.assume(SCHAEFER, {"r": 0.4, "K": 1, "process_sd": 0, "biomass": 0.5})
    for fits, reason in (([albacore_ekf, shorter], "different"), ([albacore_ekf, given], "given"), ([], "list")):
        with pytest.raises(fs.InputError, match=reason):
            fs.compare(fits)
