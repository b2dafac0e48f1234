import numpy as np
import pytest

import fishstate as fs
from fishstate.models import shocks
from fishstate.models.aggregate import aggregate
from fishstate.models.anchoveta import anchoveta, bad_periods

STOCK = {"r": 0.4, "K": 1000, "initial_depletion": 1}


def history(system, name, steps=30, count=20_000):
    """An unfished stock's state, (step, path)."""
    rng = np.random.default_rng(3)

    def drawn(names):
        return system.fixed | {name: rng.standard_normal(count) for name in names}

    states = [system.initial(drawn(system.initial_shocks))]
    for _ in range(steps):
        states.append(system.harvest(drawn(system.shocks) | states[-1], 0.0)[0])
    return np.array([np.broadcast_to(state[name], count) for state in states])


@pytest.mark.parametrize("model", [fs.models.schaefer, aggregate])
def test_autoregressive_shocks_are_stationary_from_the_start_with_the_given_coefficients(model):
    values = shocks.autoregression(0.9, -0.4, 0.1)
    w = history((model() + shocks.autoregressive()).bind(values=STOCK | values), "shock")
    assert w.std(axis=1) == pytest.approx(values["process_sd"], rel=0.025)
    past = np.column_stack([w[1:-1].ravel(), w[:-2].ravel()])
    coefficients, squares, *_ = np.linalg.lstsq(past, w[2:].ravel())
    assert coefficients == pytest.approx([0.9, -0.4], abs=0.005)
    assert np.sqrt(squares / len(past)) == pytest.approx(0.1, rel=0.005)


def test_a_cycle_repeats_and_has_the_stated_spread():
    w = history((aggregate() + shocks.cyclic(8.4)).bind(values=STOCK | {"process_sd": 0.15}), "shock", 45)
    assert w[42:] == pytest.approx(w[:4], abs=1e-9)
    assert w.std(axis=1) == pytest.approx(0.15, rel=0.02)


def test_the_remembered_shock_is_the_one_already_in_the_stock():
    system = (aggregate() + shocks.independent()).bind(values=STOCK | {"process_sd": 0.15})
    B, w, before = (history(system, name, 3, 50) for name in ("B", "shock", "last_shock"))
    assert B[1:] == pytest.approx(B[:-1] * (1 + 0.4 * (1 - B[:-1] / 1000)) * np.exp(w[1:]))
    assert before[1:] == pytest.approx(w[:-1])


def test_regimes_follow_their_chain_and_shift_the_stock():
    values = STOCK | {"process_sd": 0, "regime_effect": -0.3}
    system = (fs.models.schaefer() + shocks.regimes(0.1, 0.6)).bind(values=values)
    regime, B = history(system, "regime"), history(system, "B")
    assert regime.mean(axis=1) == pytest.approx(0.2, abs=0.012)
    paths = np.vstack([regime, np.full(regime.shape[1], np.nan)]).T.ravel()
    assert shocks.estimate_chain(paths) == pytest.approx({"onset": 0.1, "persistence": 0.6}, abs=0.005)
    assert B[1:] == pytest.approx(B[:-1] * (1 + 0.4 * (1 - B[:-1] / 1000)) * np.exp(-0.3 * regime[1:]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: shocks.autoregression(1.5, -0.4, 0.1), "not stationary"),
        (lambda: shocks.cyclic(2), "period"),
        (lambda: shocks.estimate_chain([0, 0.4, 1]), "threshold"),
        (lambda: shocks.estimate_chain([0, 0, 1]), "nothing follows regime 1"),
        (lambda: anchoveta("1990"), "era"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(fs.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("era", "unfished"),
    [("1961-1970", [3.37, 9.99, 8.69]), ("1971-1990", [0.87, 3.04, 3.55]), ("1992-2009", [1.60, 5.77, 6.36])],
)
def test_anchoveta_stays_at_its_unfished_stock_without_el_nino(era, unfished):
    system = anchoveta(era).bind(values={"onset": 0})
    for age, expected in enumerate(unfished):
        assert history(system, f"B[{age}]", 5, 1) == pytest.approx(expected, abs=0.006)


def test_escapement_in_the_logistic_stock_has_its_closed_form_value():
    system = bad_periods().bind(values={"r": 1, "severity": 0})
    values = system.fixed | {"regime_eps": 0.3}
    states, value = system.initial(values), 0.0
    for step in range(101):
        states, landed = system.harvest(values | states, states["B"] - 71.05)
        value += 0.95**step * landed
    assert value == pytest.approx(785.27, abs=0.01)
