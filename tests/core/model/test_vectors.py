from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest

import fishstate as fs
from fishstate.core.simulation.replicates import simulate_like

AREAS, YEARS = ["north", "middle", "south"], np.arange(1981, 2021)
SHARES = {year: [0.5 - 0.005 * (year - 1981), 0.2, 0.3 + 0.005 * (year - 1981)] for year in YEARS}
TRUTH = {"r": 0.4, "K[north]": 600, "K[rest]": 300, "process_sd": 0.03, "index_sd": 0.05}


def areas(**changes):
    model = fs.Model(
        parameters={
            "r": fs.Parameter((0.1, 1)),
            "K": fs.Parameter({"north": (300, 3000), "rest": (100, 1000)}, labels=["north", "rest", "rest"]),
            "process_sd": fs.Parameter(value=0.03),
        },
        tables={"share": SHARES},
        shocks={"eps": 3},
        equations={
            "grown": lambda B, r, K: B * pt.exp(r * (1 - B / K)),
            "noise": lambda process_sd, eps: process_sd * eps,
        },
        states={
            "B": fs.State(
                initial=lambda K, noise: K * pt.exp(noise),
                step=lambda grown, share, catch, noise: pt.maximum(grown - share * catch, 0.01 * grown) * pt.exp(noise),
                labels=AREAS,
            )
        },
        surveys={"trawl": fs.Survey(of="B", labels=["north", "south"])},
    )
    return replace(model, **changes)


@pytest.fixture(scope="module")
def made():
    indices = {f"trawl_{area}": fs.Index(YEARS, np.ones(40)) for area in ("north", "south")}
    return fs.simulate(areas(), TRUTH, like=fs.Stock(YEARS, np.full(40, 50.0), indices))


def test_elements_with_one_label_share_a_parameter_and_tables_follow_the_year(made):
    system = areas().bind(made.stock)
    assert [name for name in system.free if name[0] == "K"] == ["K[north]", "K[rest]"]
    assert system.parameters["K[rest]"].quantile(0.975) == pytest.approx(1000)
    assert system.uses(["mean:trawl_south"]) & set(system.states) == {"B[south]"}
    assert system.covariates["share[north]"] == pytest.approx(np.mean([SHARES[year][0] for year in YEARS[-5:]]))
    np.testing.assert_allclose(made.truth.history("share[south]")[0, 0, :-1], [SHARES[year][2] for year in YEARS])


@pytest.mark.parametrize("method", ["ekf", "laplace"])
def test_a_model_of_vectors_is_fitted_and_labelled(made, method):
    fit = fs.fit(areas(), made.stock, method, draws=200, starts=1)
    assert fit.estimates()["r"]["low"] < 0.4 < fit.estimates()["r"]["high"]
    table = fit.by_year("grown")
    assert list(table.loc[1990].index) == AREAS
    assert table.loc[(1990, "south"), "median"] == fit.by_year("grown[south]").loc[1990, "median"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tables": {"share": {1981: [1, 0, 0]}}}, r"'share\[north\]' has no value for 1982-2020"),
        ({"tables": {"share": {1981: [1, 0, 0], 1982: [1]}}}, "equally long lists"),
        ({"surveys": {"trawl": fs.Survey(of="B", labels=["west"])}}, r"unknown quantity 'B\[west\]'"),
        ({"observations": {"y": fs.Observation(lambda B: B, lambda: 1, size=2)}}, "observation a matching size"),
        ({"observations": {"y": fs.Observation(lambda B: B, lambda: 1, labels=[1, 1, 2])}}, "repeats a label"),
        (
            {"observations": {"y": fs.Observation(lambda B: B, lambda: 1, size=3, correlation=lambda B: B[0])}},
            "constant",
        ),
    ],
)
def test_faults_are_refused_by_name(made, changes, message):
    with pytest.raises(fs.InputError, match=message):
        areas(**changes).bind(made.stock)


@pytest.mark.parametrize("method", ["ekf", "ks"])
def test_a_flat_start_under_known_catches_is_fitted_by_the_filters(albacore, method):
    schaefer = fs.models.schaefer().bind(albacore)
    flat = replace(schaefer, flat=("B",))
    fit, laplace = (
        fs.fit(flat, albacore, one, parameters={"initial_depletion": 1}, draws=200) for one in (method, "laplace")
    )
    assert fit.converged
    assert fit.best["b_bmsy"] == pytest.approx(laplace.best["b_bmsy"], rel=0.1)
    assert fit.best["msy"] == pytest.approx(laplace.best["msy"], rel=0.05)


def test_under_a_quota_a_table_stands_at_its_recent_mean(made):
    future = made.truth.operating.system
    values = future.fixed | dict.fromkeys(future.states, 300.0) | {"year": 2030, "catch": 100.0}
    recent = np.mean([SHARES[year] for year in YEARS[-5:]], axis=0)
    left = np.array(list(future.deterministic_step(values).values()))
    np.testing.assert_allclose(left, 300 * np.exp(0.4 * (1 - 300 / np.array([600, 300, 300]))) - 100 * recent)


def test_simulated_errors_have_the_declared_correlation():
    seen = fs.Observation(lambda B: B, lambda: 0.2, log=True, labels=AREAS, correlation=lambda: [0.8, -0.5])
    like = fs.Stock(YEARS, np.full(40, 50.0), covariates={f"tows_{area}": np.ones(40) for area in AREAS})
    system = areas(surveys={}, observations={"tows": seen}).bind(like, values={"r": 0.4, "K": 500})
    simulation = simulate_like(system, like, {}, np.random.default_rng(0), count=200)
    errors = [np.log(simulation.series[f"tows[{a}]"] / simulation.series[f"B[{a}]"]).ravel() for a in AREAS]
    np.testing.assert_allclose(np.corrcoef(errors)[[0, 1, 0], [1, 2, 2]], [0.8, -0.5, -0.4], atol=0.03)
    assert simulation.stock(3).covariates["tows_south"][5] == simulation.series["tows[south]"][3, 5]
