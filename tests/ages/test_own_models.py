"""A user's model gets what its equations allow, whoever wrote it."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest

import fishstate as fs
from benchmarks.stocks_at_age import simulated
from fishstate.report import render


def separable(stock):
    """One F, shared between the ages by a logistic curve, and survival without noise to speak of."""
    ages = np.array(stock.at_age.ages)
    return fs.Part(
        parameters={
            "half_selected": fs.Parameter((1, 5)),
            "F_sd": fs.Parameter((0.05, 0.5)),
            "recruit_level": fs.Parameter((1e3, 1e7)),
            "recruit_sd": fs.Parameter((0.1, 1.5)),
        },
        shocks={"F_eps": 1, "recruit_eps": None, "survival_eps": len(ages) - 1},
        equations={
            "usual_F": lambda F, half_selected: F[0] * pt.sigmoid(2 * (ages - half_selected)),
            "wandering_F": lambda F, F_sd, F_eps: F * pt.exp(F_sd * F_eps),
            "fitted_recruits": lambda recruit_level, recruit_sd, recruit_eps: (
                recruit_level * pt.exp(recruit_sd * recruit_eps)
            ),
        },
        states={
            "N": fs.State(
                initial=lambda: 1e5,
                step=lambda coming_recruits, survivors, survival_eps: pt.concatenate(
                    [[coming_recruits], survivors * pt.exp(0.05 * survival_eps)]
                ),
                labels=ages,
                flat=True,
            ),
            "F": fs.State(initial=lambda: 0.3, step=lambda coming_F: coming_F, size=1, flat=True),
        },
    )


def test_an_own_model_at_age_has_the_bundled_ones_checks_options_and_report():
    made = simulated(0, 30, range(1, 6), walks=False)
    own = fs.Model(name="separable", parts=(separable, fs.parts.stock_at_age(fbar=made.fbar)))
    fit, bundled = (
        fs.fit(m, made.stock, "laplace", draws=200) for m in (own, fs.models.age_structured(fbar=made.fbar))
    )
    ratios = fit.by_year("ssb")["median"] / bundled.by_year("ssb")["median"]
    assert fit.converged and ratios.median() == pytest.approx(1, abs=0.2)
    options, diagnosis = fs.catch_options(fit), fs.diagnose(fit, peels=1)
    assert options.points["f35"].value == pytest.approx(fs.catch_options(bundled).points["f35"].value, rel=0.25)
    assert {"retrospective", "residual year effects"} <= {check.name for check in diagnosis.checks}
    page = render(fits={"laplace": fit}, diagnosis=diagnosis, catch_options=options)
    assert all(f'id="figure-{name}"' in page for name in ("stock_summary", "residual_bubbles", "stock_recruitment"))


def test_one_state_with_a_flat_start_keeps_the_usual_checks_and_its_kobe_plot():
    usual = fs.models.schaefer()
    stock = fs.simulate(usual, {"r": 0.4, "K": 1000, "process_sd": 0.1, "index_sd": 0.1}).stock
    flat = replace(usual, states={"B": replace(usual.states["B"], initial=lambda K: K, flat=True)})
    fit = fs.fit(flat, stock, "laplace", parameters={"initial_depletion": 1})
    diagnosis = fs.diagnose(fit, peels=2)
    assert {"residual bias", "retrospective", "hindcast"} <= {check.name for check in diagnosis.checks}
    # Once the start is forgotten, the residuals are those of the ordinary filter.
    same = fs.fit(usual, stock, "ekf", parameters={name: fit.best[name] for name in fit.system.free if name != "r"})
    ours, filtered = (one.tables["residuals"].residual[-30:] for one in (diagnosis, fs.diagnose(same, peels=0)))
    np.testing.assert_allclose(ours, filtered, atol=0.15)
    assert 'id="figure-kobe"' in render(fits={"laplace": fit}, diagnosis=diagnosis)
