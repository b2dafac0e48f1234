"""The future of the covariates.

By default each goes on from its last value as it has in the past. Its ranks are turned into normal scores, which follow
an AR(1), with innovations that are correlated between covariates; the scores are then turned back into recorded values.
So a covariate keeps its autocorrelation, its range and its shape, and one that is 0 or 1 stays so.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fishstate.core.results.fit import Fit
from fishstate.policy.constants import MOST_PERSISTENCE
from fishstate.support.errors import InputError, unknown
from fishstate.support.wording import figure, listed

_normal_quantiles = np.vectorize(NormalDist().inv_cdf, otypes=[float])


class Process(NamedTuple):
    """A covariate is its `line`, by years from now, plus one of the `ordered` departures from it.

    `scores` are those of the departures by year, with NaN in the gaps. The last is for the coming year.
    """

    line: np.ndarray
    ordered: np.ndarray
    scores: np.ndarray
    persistence: float

    @classmethod
    def of(cls, record: np.ndarray, future: str) -> Process:
        known, years = ~np.isnan(record), np.arange(1 - len(record), 1)
        trending = future == "trend" and known.sum() > 2
        line = np.polyfit(years[known], record[known], 1) if trending else np.zeros(2)
        departures = (record - np.polyval(line, years))[known]
        ordered, scores = np.sort(departures), np.full(len(record), np.nan)
        ranks = (ordered.searchsorted(departures) + ordered.searchsorted(departures, "right")) / 2
        scores[known] = _normal_quantiles(ranks / len(ordered))
        persistence = 0.0 if future == "independent" else _correlation(scores[1:], scores[:-1])
        return cls(line, ordered, scores, float(np.clip(persistence, -MOST_PERSISTENCE, MOST_PERSISTENCE)))

    @property
    def innovations(self) -> np.ndarray:
        return self.scores[1:] - self.persistence * self.scores[:-1]

    def trajectory(self, innovations: np.ndarray, step_length: float) -> np.ndarray:
        """By step and path, from standard normal `innovations` of that shape."""
        last = np.flatnonzero(~np.isnan(self.scores))[-1]
        kept = np.sign(self.persistence) * abs(self.persistence) ** step_length
        carried, score, scores = self.persistence ** (len(self.scores) - 1 - last), self.scores[last], []
        for innovation in innovations:
            score = carried * score + np.sqrt(1 - carried**2) * innovation
            scores.append(score)
            carried = kept
        edges = _normal_quantiles(np.arange(1, len(self.ordered)) / len(self.ordered))
        line = np.polyval(self.line, step_length * np.arange(len(innovations)))
        return line[:, None] + self.ordered[edges.searchsorted(scores)]


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    both = ~np.isnan(a + b)
    if both.sum() < 4 or not (np.ptp(a[both]) and np.ptp(b[both])):
        return 0.0
    return float(np.corrcoef(a[both], b[both])[0, 1])


class Covariates:
    """Those of a fit's model. `futures` names a process for any of them, or gives its values from next year on."""

    def __init__(self, fit: Fit, futures: Mapping[str, str | Sequence[float]]) -> None:
        self.system, self.stock, self.futures = fit.system, fit.stock, futures
        for name, future in futures.items():
            if name not in fit.system.covariates:
                raise unknown("covariate", name, fit.system.covariates, "covariates")
            if isinstance(future, str) and fit.stock is None:
                raise InputError(f"covariates: '{name}' has no record to go on from. Give its future values as a list.")

    @cached_property
    def _processes(self) -> dict[str, Process]:
        futures = {name: self.futures.get(name, "persistent") for name in self.system.covariates}
        records = self.stock.covariates if self.stock else {}
        return {k: Process.of(records[k], one) for k, one in futures.items() if isinstance(one, str) and k in records}

    @cached_property
    def _mixing(self) -> np.ndarray:
        """Row by row, what makes each process's innovation out of independent normals."""
        innovations = [process.innovations for process in self._processes.values()]
        correlations = np.array([[1.0 if a is b else _correlation(a, b) for b in innovations] for a in innovations])
        # Taken pair by pair, over different years, they need not be a possible set.
        sizes, axes = np.linalg.eigh(correlations)
        root = axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T
        return root / np.linalg.norm(root, axis=1, keepdims=True)

    def trajectory(self, name: str, normals: Callable[[str], np.ndarray]) -> np.ndarray:
        """By step and path. `normals` gives a named stream of standard normals with that shape."""
        own = normals(name)
        if name not in self._processes:
            given = np.array(self.futures.get(name, [self.system.covariates[name]]), dtype=float)
            years = (np.arange(len(own)) * self.system.step_length).astype(int)
            return given.take(years, mode="clip")[:, None] + 0 * own
        weights = self._mixing[list(self._processes).index(name)]
        innovations = np.tensordot(weights, [normals(other) for other in self._processes], 1)
        trajectory = self._processes[name].trajectory(innovations, self.system.step_length)
        if self.stock and not np.isnan(coming := self.stock.covariates[name][-1]):
            trajectory[0] = coming
        return trajectory

    def notes(self, names: Sequence[str]) -> list[str]:
        """What is assumed of these covariates."""
        if not (names and self.stock):
            return []
        at_means = listed([f"{name} of {figure(self.system.covariates[name], 3)}" for name in names])
        said = [f"The reference points are for the past mean {at_means}."]
        for name in names:
            if (process := self._processes.get(name)) is None:
                said.append(f"Future {name} is as given, and then stays at its last value.")
                continue
            trend = f"a trend of {process.line[0]:+.3g} a year" if process.line[0] else "no trend"
            said.append(
                f"Future {name} goes on from its last value, with a yearly correlation of {process.persistence:.2f} "
                f"and {trend}."
            )
        return [" ".join(said)]
