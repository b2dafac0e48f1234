"""The replicate form of Kugarajh, Sandal and Berge (2003): every index is one path of the biomass.

Paths start from the first year's mean and lose the recorded catches. The criterion is a step function, so
it is searched by differential evolution, in the box that the priors' 95% intervals make. The bootstrap puts
random weights on whole series. Simulations do not depend on those weights, so all refits share every trial.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fishstate.compiler.expression import symbol
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.history import known_by_year
from fishstate.core.model.priors import Prior
from fishstate.core.model.surveys import index_design
from fishstate.core.model.system import System
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.estimators.ks import bootstrap
from fishstate.estimators.ks.distance import Comparison, Paths
from fishstate.filters import data
from fishstate.support.errors import InputError, UnsupportedError

_START = "initial_biomass"
_GENERATIONS, _BROODS, _BROOD = 40, 20, 50
_EDGE = 0.01  # Of the box's width.
_NOT_PATHS = (
    "The replicate form takes each index as an independent path of the stock. Surveys of one stock are "
    "not: they share one history, and the fit can put MSY at twice the truth or more. For surveys use "
    'form="one-step".'
)


class _Search:
    """The best point so far for each row of weights on the series. The first row is the data as they are."""

    def __init__(self, paths: Paths, comparison: Comparison, weights: np.ndarray, box: np.ndarray) -> None:
        self._paths, self._comparison, self._box = paths, comparison, box
        self.observed = comparison.observed(weights)
        self.points, self.losses = np.zeros((len(weights), len(box))), np.full(len(weights), np.inf)

    def offer(self, trials: np.ndarray) -> np.ndarray:
        """Keep the trials that improve on any row, and give their losses on the first."""
        simulated = np.array([self._comparison.simulated(self._paths(trial)) for trial in trials])
        losses = self._comparison.loss(simulated, self.observed)
        better = losses.min(axis=0) < self.losses
        self.points[better], self.losses[better] = (trials[losses.argmin(axis=0)[better]], losses.min(axis=0)[better])
        return losses[:, 0]

    def run(self, rng: np.random.Generator) -> None:
        from scipy.optimize import differential_evolution

        differential_evolution(
            lambda trials: self.offer(trials.T),
            self._box,
            strategy="rand1bin",
            maxiter=_GENERATIONS,
            tol=0,
            recombination=0.9,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        )
        # The refits' optima breed in turn, to fill in around each.
        for _ in range(_BROODS):
            parents, first, second = rng.choice(self.points, (3, _BROOD))
            steps = rng.uniform(0, 0.7, (_BROOD, 1)) * (first - second)
            self.offer(np.clip(parents + steps, *self._box.T))


def fit(system: System, stock: Stock, seed: int, criterion: str, members: int, refits: int, draws: int) -> Fit:
    _check(system)
    rng, series = np.random.default_rng(seed), _series(system, stock)
    dynamics = _dynamics(system, float(np.nanmean(series[:, 0])))
    box = np.array([prior.unbounded_quantile(np.array([0.025, 0.975])) for prior in dynamics.free.values()])
    weights = np.vstack([np.ones(len(series)), rng.exponential(size=(refits, len(series)))])
    paths, comparison = Paths(dynamics, stock, members, rng), Comparison(series, members, criterion)
    search = _Search(paths, comparison, weights, box)
    search.run(rng)

    best, found = search.points[0], search.points[1:]
    centred = found - found.mean(axis=0)
    sizes, directions = np.linalg.eigh(centred.T @ centred / refits)
    sample, source = bootstrap.smoothed(found, directions * np.sqrt(abs(sizes)) @ directions.T, draws, rng)
    values = data.natural_values(dynamics, np.clip(sample, *box.T))
    optimum = {name: float(value) for name, value in data.natural_values(dynamics, best).items()}
    gaps = comparison.gaps(comparison.simulated(paths(best))[None], search.observed[:1])
    problems = _on_edges(dynamics, best, box)
    if gaps.min() > 1 - 1e-9:
        problems.append("No simulated paths came among the series. Check the priors, and the units of the catch.")
    notes = [_NOT_PATHS, *bootstrap.too_few(refits)]
    if any(seen.timed for seen in system.indices.values()):
        notes.append("The replicate form takes every index as the biomass at the start of its year.")
    (state,) = system.states
    return assemble(
        _with_surveys(dynamics, system, series),
        stock,
        "ks",
        draws={name: column[None] for name, column in values.items()},
        states={state: _histories(dynamics, stock, series, weights[1:][source], values, rng)[None]},
        best=optimum,
        best_states={state: _histories(dynamics, stock, series, weights[:1], optimum, None)[0]},
        converged=not problems,
        diagnostics={
            "criterion": float(search.losses[0]) * (1 if criterion == "misfit" else -1),
            "mean_ks_distance": float(gaps.mean()),
            "replicates": len(series),
            "box": {name: p.natural(ends).tolist() for (name, p), ends in zip(dynamics.free.items(), box, strict=True)},
            "penalties": {},
        },
        settings={"form": "replicates", "criterion": criterion, "members": members, "refits": refits, "draws": draws},
        seed=seed,
        warnings=problems + notes,
    )


def _check(system: System) -> None:
    refusal = f"The replicate form of KS cannot serve {system.name}: "
    if [system.equations.get("biomass")] != [symbol(name) for name in system.states]:
        reason = "its paths start from the observed biomass, which must therefore be the model's only state"
    elif others := [name for name in system.observations if name not in system.indices]:
        reason = f"it compares distributions of biomass alone, and has no place for '{others[0]}'"
    elif not system.uses(keys.steps(system.states)) & set(system.shocks):
        reason = "without process noise its paths have no distribution"
    else:
        return
    raise UnsupportedError(f'{refusal}{reason}. Use form="one-step".')


def _series(system: System, stock: Stock) -> np.ndarray:
    """Biomass by (replicate, year), with NaN in the gaps."""
    if len(system.indices) < 2:
        raise InputError(f'{stock.name}: the replicate form needs at least two series of biomass. Use form="one-step".')
    rows, fixed, (state,) = [], system.fixed, system.states
    for name in system.indices:
        allowed = {f"q[{name}]", state, keys.state(state).next, keys.series(name).time}
        if f"q[{name}]" not in fixed or system.uses([keys.series(name).mean]) - allowed:
            raise InputError(
                f"{stock.name}: the replicate form needs '{name}' to be the biomass itself, in the units "
                'of the catch. Rescale it, and hold q with parameters={"q": 1} or Survey(absolute=True).'
            )
        design = index_design(stock, name)
        rows.append(np.where(design["seen"], design["value"] / fixed[f"q[{name}]"], np.nan))
    years = stock.state_years[~np.isnan(rows).all(axis=0)]
    if years[0] != stock.years[0] or len(years) < 2:
        raise InputError(
            f"{stock.name}: the replicate form starts from the biomass in {stock.years[0]}, and needs a "
            f"value then and later. The series run from {years[0]} to {years[-1]}: fit those years."
        )
    return np.array(rows)


def _dynamics(system: System, start: float) -> System:
    """The model without its surveys, from a known first biomass. Its size does not grow with the series."""
    (state,) = system.states
    kept = {key: e for key, e in system.equations.items() if key not in keys.moments(system.observations)}
    bare = replace(system, observations={}, equations=kept | {keys.state(state).initial: symbol(_START)})
    moving, used = bare.uses([keys.state(state).next, "available", "catch_error"]), bare.uses(bare.equations)
    parameters = {
        # A parameter that the paths do not feel cannot be estimated.
        name: p if name in moving or p.value is not None else replace(p, value=float(p.natural(p.centre)))
        for name, p in system.parameters.items()
        if name in used
    }
    dynamics = replace(bare, parameters=parameters | {_START: Prior(value=start, units="biomass")})
    if not dynamics.free:
        raise InputError(f"{system.name}: the replicate form fits only the dynamics, and all are fixed. Free one.")
    return dynamics


def _with_surveys(dynamics: System, system: System, series: np.ndarray) -> System:
    """With the surveys back. For whatever simulates one later, its error is the scatter among the series."""
    logs = np.ma.log(np.ma.masked_invalid(series))
    scatter = max(float(np.sqrt(np.ma.filled(logs.var(axis=0, ddof=1).mean(), 0))), 0.01)
    equations = {**system.equations, **dynamics.equations}
    surveys = {
        name: p if p.value is not None else replace(p, value=scatter)
        for name, p in system.parameters.items()
        if name.startswith(("q[", "index_sd["))
    }
    return replace(system, equations=equations, parameters={**dynamics.parameters, **surveys})


def _histories(
    system: System, stock: Stock, series: np.ndarray, weights: np.ndarray, values: dict, rng: np.random.Generator | None
) -> np.ndarray:
    """The series' weighted mean by (row of weights, year). The model steps through years that have none."""
    (state,), known, seen = system.states, known_by_year(system, stock), ~np.isnan(series)
    biomass = weights @ np.nan_to_num(series) / np.maximum(weights @ seen, 1e-300)
    for year in np.flatnonzero(~seen.any(axis=0)) - 1:
        now = system.fixed | values | {name: column[year] for name, column in known.items()} | {state: biomass[:, year]}
        now |= {name: rng.standard_normal(len(weights)) if rng else 0.0 for name in system.shocks}
        biomass[:, year + 1] = system.harvest(now, stock.catch[year])[0][state]
    return biomass


def _on_edges(system: System, point: np.ndarray, box: np.ndarray) -> list[str]:
    places = (point - box[:, 0]) / (box[:, 1] - box[:, 0])
    return [
        f"{name} is on the {'upper' if place > 0.5 else 'lower'} bound of the search "
        f"({prior.natural(u):.3g}), so the box decided it and not the data. Widen the prior of {name}, "
        "whose 95% interval is the box."
        for (name, prior), u, place in zip(system.free.items(), point, places, strict=True)
        if min(place, 1 - place) < _EDGE
    ]
