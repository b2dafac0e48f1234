import numpy as np
import pytensor.tensor as pt
import pytest

import fishstate as fs
from fishstate.core.model.chain import Chain
from fishstate.core.model.system import compute
from fishstate.core.model.yearly import by_whole_years
from fishstate.models.shocks import markov_chain, uniform

VALUES = {"p": 0.2, "q": 0.7, "warmth": 0.8}


def model_with(**steps):
    states = {name: fs.State(lambda: 0.0, step, support="discrete") for name, step in steps.items()}
    return fs.Model(
        parameters={"p": fs.Parameter((0.1, 0.9), upper=1), "q": fs.Parameter((0.1, 0.9), upper=1)},
        shocks=["eta", "zeta"],
        covariates=["warmth"],
        equations={"u": lambda eta: uniform(eta), "v": lambda zeta: (1 + pt.erf(zeta / 2**0.5)) / 2},
        states=states | {"x": fs.State(lambda: 0.0, lambda x, s: x + s, support="real")},
    )


WAYS = {
    "one comparison": {"s": lambda s, u, p, q: u < pt.switch(s, q, p)},
    "one for each regime": {"s": lambda s, u, p, q: pt.switch(pt.eq(s, 1), u > 1 - q, p >= u)},
    "a threshold on the shock": {"s": lambda s, eta, p, warmth: pt.switch(eta + 2 * s + warmth > 1 + p, 1.0, 0.0)},
    "three regimes": {"s": lambda s, u, p, q: pt.switch(u < p, 0.0, pt.switch(u < q + s / 10, 1.0, 2.0))},
    "a sum of comparisons": {"s": lambda u, p, q: 1.0 * (u > p) + 1.0 * (u > q) - 1},
    "two states": {"s": lambda s, t, u, p: u < p + (s + t) / 4, "t": lambda s, v, q: v < q - s / 2},
    "no way back": {"s": lambda s, u, p: pt.maximum(s, u < p)},
}


def assert_chances_are_frequencies(system, values):
    chain, rng = Chain(system), np.random.default_rng(0)
    shocks = {name: rng.standard_normal(100_000) for name in system.shocks}
    assert len(chain.regimes) > 1
    for origin in chain.regimes:
        now = values | shocks | dict(zip(chain.names, origin, strict=True))
        reached = np.column_stack(np.broadcast_arrays(*system.evaluate([f"next:{k}" for k in chain.names], now)))
        for target in chain.regimes:
            moves = [move for move in chain.moves if (move.origin, move.target) == (origin, target)]
            chance = sum(compute([move.chance for move in moves], values))
            assert chance == pytest.approx(np.all(reached == target, axis=1).mean(), abs=0.005)


@pytest.mark.parametrize("way", WAYS)
def test_the_chances_read_from_the_equations_are_how_often_the_step_does_it(way):
    assert_chances_are_frequencies(model_with(**WAYS[way]).bind(), VALUES)


def test_a_year_of_two_seasons_has_the_chain_of_two_steps():
    system = by_whole_years(fs.models.anchoveta().bind())
    assert_chances_are_frequencies(system, system.fixed)


@pytest.mark.parametrize(("onset", "persistence", "share"), [(0.1, 0.7, 0.25), (0, 0.7, 0), (0.1, 1, 1), (0, 1, 0)])
def test_the_first_regime_has_its_stationary_chance(onset, persistence, share):
    system = (fs.models.schaefer() + markov_chain(onset, persistence)).bind()
    chances = {move.target: compute([move.chance], system.fixed)[0] for move in Chain(system).openings}
    assert chances == pytest.approx({(0.0,): 1 - share, (1.0,): share}, abs=1e-9)


def test_a_year_of_seasons_is_its_steps_in_turn():
    seasons = fs.models.anchoveta().bind(values={"recruitment_sd": 0.3})
    year, shocks = by_whole_years(seasons), [{"eps": 0.4, "regime_eps": -2.0}, {"eps": -1.0, "regime_eps": 0.5}]
    first = states = seasons.deterministic_initial(seasons.fixed)
    for own in shocks:
        states, _ = seasons.harvest(seasons.fixed | states | own, 3.0)
    both = shocks[0] | {f"{name}, season 2": value for name, value in shocks[1].items()}
    after, landed = year.harvest(year.fixed | first | both, 6.0)
    np.testing.assert_allclose([*after.values(), landed], [*states.values(), 6.0])


def test_a_later_season_lands_no_more_than_is_there():
    seasons = fs.models.anchoveta().bind()
    now = seasons.fixed | seasons.deterministic_initial(seasons.fixed)
    most, year = seasons.biomass(now), by_whole_years(seasons)
    left, _ = seasons.harvest(now | dict.fromkeys(seasons.shocks, 1.0), most)
    _, landed = year.harvest(now | dict.fromkeys(year.shocks, 1.0), 1e6)
    assert landed == pytest.approx(most + seasons.biomass(left), rel=0.01) and landed < most + seasons.biomass(left)


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        (lambda x: pt.switch(x > 2, 1.0, 0.0), "'s' is set by x.*support 'real'"),
        (lambda u, p: pt.floor(u + p), "'eta' sets 's' and has another use"),
        (lambda eta, p: pt.sigmoid(eta) < p, "has no formula"),
        (lambda eta, zeta: eta < zeta, "reads both"),
        (lambda s, u, p: s + 1.0 * (u < p), "over 8 regimes"),
    ],
)
def test_a_discrete_state_that_is_no_chain_is_refused_with_the_remedy(albacore, step, reason):
    with pytest.raises(fs.UnsupportedError, match=reason):
        fs.fit(model_with(s=step).bind(), albacore, "ekf")
