"""An ensemble filter that is anchored to a smoothed path, for models that one pass through the years cannot serve.

A filter's early guesses can be far out, and it then learns the wrong things from the model's slopes there. So each
function g of the states is simulated with the members z moved, all together, from their mean m onto the path z̄:

    g(z) ≈ g(z̄ + z − m) + g′(z̄)·(m − z̄)

Their scatter, and their shocks, go through the model itself. Only their common distance from the path is linearised.

Many states need more members than a program has lanes, so this runs on arrays with the shape (point, member).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishstate.compiler.expression import Expr, evaluate, symbols_in
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.columns import data_columns
from fishstate.core.model.correlated import given_earlier, longest_reach
from fishstate.core.model.latent import Latent
from fishstate.core.model.observation import Prediction
from fishstate.core.model.system import System, Values
from fishstate.filters import data
from fishstate.filters.ensemble import EnsembleForecast, balanced_normals

_PROBE = 1e-3  # Of the members' distance from the path, to find the slope along it.


class Year(NamedTuple):
    """The forecast of each series that was seen, and the log density that is in none of them, by point."""

    forecasts: dict[str, EnsembleForecast]
    log_density: np.ndarray


class AnchoredEnsemble:
    """`size` members of the latent `states`, always with the same random numbers.

    `first_root` times its transpose is the covariance with which the states that have a flat start begin.
    """

    def __init__(
        self,
        system: System,
        stock: Stock,
        states: Sequence[str],
        first_root: np.ndarray,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._system, self._states, self._latent = system, states, system.built(Latent)
        self.columns = data_columns(system, stock)
        self._predictions = system.built(given_earlier, longest_reach(system, self.columns))
        rows = [list(system.states).index(name) for name in states]
        self._first, self._steps = self._latent.first[rows], self._latent.following[rows]
        self._shock_names = [name for name in system.shocks if name in symbols_in(self._steps)]
        years, starting = len(self.columns["year"]), len(states) + len(system.initial_shocks)
        normals = balanced_normals(starting + years * len(self._shock_names), size, rng)
        self._flat_start = first_root @ normals[: len(states)]
        self._first_shocks = dict(zip(system.initial_shocks, normals[len(states) : starting], strict=True))
        self._shocks = normals[starting:].reshape(years, -1, size)

    def years(self, points: np.ndarray, paths: np.ndarray) -> Iterator[Year]:
        """For rows of unbounded parameters, each about its own path of latent states (point, year, state)."""
        system, latent, path = self._system, self._latent, np.moveaxis(paths, 0, -1)[..., None]
        parameters = system.fixed | data.natural_values(system, points[:, None])
        now, later = ([getattr(keys.state(name), end) for name in self._states] for end in ("latent", "next_latent"))
        members = self._started(parameters, path[0])
        for t, shocks in enumerate(self._shocks):
            row = parameters | {name: column[t] for name, column in self.columns.items()}
            anchor = dict(zip(now, path[t], strict=True))
            members, forecasts = self._observed(members, anchor, row, timed=False)
            drawn = dict(zip(self._shock_names, shocks, strict=True))
            rest, *stepped = _simulated(
                [latent.log_jacobian + latent.shortfall, *self._steps], members, anchor, row, drawn
            )
            # The last year has no later one, and so takes its own step as the path.
            next_path = path[t + 1] if t + 1 < len(path) else np.mean(stepped, axis=-1, keepdims=True)
            anchor |= zip(later, next_path, strict=True)
            members, within = self._observed(np.array([*members, *stepped]), anchor, row, timed=True)
            members = members[len(now) :]
            yield Year(forecasts | within, rest.mean(axis=-1))

    def _started(self, parameters: Values, first: np.ndarray) -> np.ndarray:
        values = {**parameters, **{name: column[0] for name, column in self.columns.items()}, **self._first_shocks}
        declared, flat = evaluate(self._first, values), first + self._flat_start[:, None]
        chosen = (flat[i] if name in self._system.flat else declared[i] for i, name in enumerate(self._states))
        return np.array([np.broadcast_to(z, flat.shape[1:]) for z in chosen])

    def _observed(
        self, members: np.ndarray, anchor: dict[str, np.ndarray], row: Values, timed: bool
    ) -> tuple[np.ndarray, dict[str, EnsembleForecast]]:
        forecasts = {}
        for name, seen in self._system.observations.items():
            if seen.timed == timed and row[keys.series(name).seen]:
                mean, sd, error = self._predictions[name]
                means, sds = _simulated([mean, sd], members, anchor, row, {}, linear=(True, False))
                forecasts[name] = EnsembleForecast.among(Prediction(means, sds, error), name, row)
                members = forecasts[name].update(members, 1.0)
        return members, forecasts


def _simulated(
    exprs: Sequence[Expr],
    members: np.ndarray,
    anchor: dict[str, np.ndarray],
    row: Values,
    shocks: Values,
    linear: Sequence[bool] | None = None,
) -> list[np.ndarray]:
    """Each expression by (point, member). Two more, either side of the path and with no shocks, give the slope."""
    used, shape = symbols_in(exprs), (members.shape[1], members.shape[2] + 2)
    values: dict[str, Any] = dict.fromkeys(used, 0.0) | {**row}
    values |= {name: np.append(drawn, [0.0, 0.0]) for name, drawn in shocks.items()}
    for (name, on_path), z in zip(anchor.items(), members, strict=True):
        if name in used:
            mean = z.mean(axis=-1, keepdims=True)
            probe = _PROBE * (mean - on_path)
            values[name] = on_path + np.hstack([z - mean, probe, -probe])
    found = [np.broadcast_to(x, shape) for x in evaluate(exprs, values)]
    return [
        x[:, :-2] + moves * (x[:, -2:-1] - x[:, -1:]) / (2 * _PROBE)
        for x, moves in zip(found, linear or [True] * len(found), strict=True)
    ]
