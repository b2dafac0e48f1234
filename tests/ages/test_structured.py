from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from benchmarks.stocks_at_age import SDS, simulated
from fishstate.ages.per_recruit import fished_at
from fishstate.core.data.ages import CATCH, Fleet
from fishstate.estimators.laplace.search import estimate
from fishstate.workflows.outputs import fit_record

YOUNG = range(1, 6)


def with_fleets(stock, **fleets):
    return replace(stock, at_age=replace(stock.at_age, fleets={**stock.at_age.fleets, **fleets}))


@pytest.fixture(scope="module")
def made():
    return simulated(0, 30, YOUNG, walks=False)


@pytest.fixture(scope="module")
def fit(made):
    return fs.fit(fs.models.age_structured(fbar=made.fbar), made.stock, "laplace", draws=400)


def covered(fit, truth):
    """For SSB, mean F and recruits: whether each year's interval holds the truth."""
    return [truth[name].between(*fit.by_year(name)[["low", "high"]].T.to_numpy()) for name in truth]


@pytest.mark.parametrize(("method", "count"), [("laplace", 30), pytest.param("bayes", 20, marks=pytest.mark.slow)])
def test_intervals_hold_the_truth(fit, method, count):
    settings = {"draws": 4} if method == "laplace" else {"draws": 150, "chains": 2, "tune": 60, "attempts": 1}
    stocks = [simulated(seed, 30, YOUNG) for seed in range(count)]
    inside = np.array([covered(fs.fit(fit.system, one.stock, method, **settings), one.truth) for one in stocks])
    assert (inside.mean(axis=(0, 2)) > 0.9).all() and inside.mean() < 0.985
    assert inside[..., -1].mean() > 0.87


def test_bayes_is_refused_with_a_remedy_if_its_search_ends_on_a_limit(fit, monkeypatch):
    def astray(*arguments, **options):
        found = estimate(*arguments, **options)
        return replace(found, root=found.root * (np.arange(len(found.root)) > 0)[:, None])

    monkeypatch.setattr("fishstate.estimators.bayes.marginal.estimate", astray)
    with pytest.raises(fs.InputError, match=r"cannot start.*rounded"):
        fs.fit(fit.system, fit.stock, "bayes")


def test_bayes_is_labelled_and_its_exact_correction_agrees(fit):
    settings = {"draws": 150, "chains": 2, "tune": 60, "attempts": 1}
    plain, exact = (fs.fit(fit.system, fit.stock, "bayes", exact=choice, **settings) for choice in (None, True))
    assert "Laplace" in plain.kind and exact.kind == "posterior" and exact.diagnostics["correction_acceptance"] > 0.7
    for one in (plain, exact):
        np.testing.assert_allclose(one.by_year("ssb"), fit.by_year("ssb"), rtol=0.08)


def test_an_awkward_stock():
    """Age 0 is never caught. One survey has one age, and another is of biomass, with a tiny catchability."""
    made = simulated(3, 30, range(5))
    stock, rng = made.stock, np.random.default_rng(0)
    catch = stock.at_age.fleets[CATCH]
    noisy = made.truth.to_numpy() * np.exp(rng.normal(0, 0.2, (31, 3)))
    stock = with_fleets(
        stock,
        **{CATCH: replace(catch, values=np.where(np.arange(5) == 0, np.nan, catch.values))},
        eggs=Fleet((), noisy[:, :1] * np.exp(-19)),
        recruits=Fleet((0,), noisy[:, 2:] * 50),
    )
    fit = fs.fit(fs.models.age_structured(fbar=made.fbar), stock, "laplace", draws=50)
    assert fit.converged and "F[0]" not in fit.states and not fit.history("F_at_age[0]").any()
    assert np.log(fit.best["q[eggs, biomass]"]) == pytest.approx(-19, abs=0.15)
    assert fit.best["survey_sd[recruits, 0]"] == pytest.approx(0.2, rel=0.35)
    assert np.mean(covered(fit, made.truth)) > 0.85


def test_known_weights_a_plus_group_and_a_lagged_curve():
    made = simulated(1, 30, range(3, 8), walks=False)
    spring = made.stock.at_age.fleets["spring"]
    plus = replace(spring, ages=(3, 4, 5), values=np.column_stack([spring.values[:, :2], spring.values[:, 2:].sum(1)]))
    model = fs.models.age_structured(
        fbar=made.fbar,
        recruitment="ricker",
        catch={"weights": dict.fromkeys(range(1981, 2011), 4.0)},
        surveys={
            "spring": {"plus_group": True, "q": "each"},
            "autumn": {"variances": dict.fromkeys(range(1996, 2011), 0.12)},
        },
    )
    fit = fs.fit(model, with_fleets(made.stock, spring=plus), "laplace", draws=50)
    assert fit.converged and not any(name.startswith("survey_sd[autumn") for name in fit.system.free)
    assert fit.best["catch_sd[3-7]"] == pytest.approx(2 * SDS["catch"], rel=0.25)
    assert fit.system.uses(["mean:spring[5]"]) >= {"N[5]", "N[6]", "N[7]"}
    states = fit.best_states
    np.testing.assert_allclose(states["N[3]"][2:], states["young[1]"][:-2], rtol=1e-6)
    np.testing.assert_allclose(states["past_ssb[3]"][3:], fit.by_year("ssb")["median"][:-3], rtol=1e-9)
    assert np.mean(covered(fit, made.truth)) > 0.8


def test_a_collapsed_variance_is_warned_of(fit, made):
    """A catch that is the fit's own has no error left."""
    stock, catch = made.stock, made.stock.at_age.fleets[CATCH]
    exact = np.column_stack([fit.by_year(f"caught[{age}]")["median"] for age in YOUNG])
    again = fs.fit(
        fit.system, with_fleets(stock, **{CATCH: replace(catch, values=exact + 0 * catch.values)}), "laplace"
    )
    assert "catch_sd[1-5]" in again.diagnostics["collapsed"]
    assert any("catch_sd[1-5] has collapsed" in warning for warning in again.warnings)


def test_a_quota_is_met_by_baranovs_equation_and_never_exceeds_what_is_there(fit):
    system, future = fit.system, fit.operating.system
    values = fit.present() | dict(system.covariates) | {"year": fit.next_year + 1}
    for fbar in (0.05, 0.5, 2.0):
        (catch,) = system.evaluate(["catch_mass"], values | fished_at(system, values, fbar))
        np.testing.assert_allclose(future.evaluate(["fbar"], values | {"catch": catch})[0], fbar, rtol=1e-3)
    _, landed = future.harvest(values | dict.fromkeys(future.shocks, 0.0), 1e12)
    np.testing.assert_allclose(landed, system.evaluate(["catch_mass"], values | fished_at(system, values, 3.0))[0])


def test_fishing_at_the_f_of_msy_settles_at_msy(fit):
    future, values = fit.operating.system, fit.present() | {"year": fit.next_year + 1}
    for _ in range(400):
        values |= future.deterministic_step(values | {"catch": values["fmsy"] * future.biomass(values)})
    settled = abs(future.biomass(values) / values["bmsy"] - 1) < 0.01
    assert settled.mean() > 0.9
    (fbar,) = future.evaluate(["fbar"], values | {"catch": values["msy"]})
    np.testing.assert_allclose(fbar[settled], values["fbar_msy"][settled], rtol=0.02)


def test_a_saved_fit_is_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = fs.load(tmp_path / "fit.nc")
    np.testing.assert_equal(fit_record(loaded), fit_record(fit))
    assert fs.fit(loaded.system, loaded.stock, "laplace", draws=4).diagnostics["nll"] == fit.diagnostics["nll"]
    assert list(loaded.by_year("N").loc[1990].index) == ["1", "2", "3", "4", "5"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fbar": None}, r"--fbar \d-\d"),
        ({"fbar": "2-9"}, "not within 1-5"),
        ({"f": ["1-3", "3+"]}, "3 is in two groups"),
        ({"f_sd": ["old"]}, "cannot make out 'old'"),
        ({"recruitment": "rickers"}, "Did you mean 'ricker'"),
        ({"surveys": {"sprung": {}}}, "Did you mean 'spring'"),
        ({"catch": {"q": "all"}}, "the catch: unknown option 'q'"),
        ({"catch": {"variances": {1981: 0.1}}}, "1982-2010 need a positive value"),
        ({"catch_multipliers": "1970-1990"}, "not within 1981-2010"),
    ],
)
def test_faulty_options_are_refused(made, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.models.age_structured(**{"fbar": "2-4"} | options).bind(made.stock)


def test_data_without_ages_are_refused(albacore):
    with pytest.raises(fs.InputError, match="needs data at age"):
        fs.fit(fs.models.age_structured(fbar="2-4"), albacore, "laplace")
