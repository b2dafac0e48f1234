"""Draws of the quantities whose uncertainty a run reports: each year's SSB, recruits and F, R0 and steepness.

A quantity is its estimate times exp(s z), with s² = log(1 + CV²). The normal scores z have the correlations of
`covar.sso`. Without that file, all of them hang on one score, with the correlations that runs usually have.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fishstate.readers.formats.synthesis.covar import read_correlations
from fishstate.readers.formats.synthesis.quantities import STEEPNESS, Estimate
from fishstate.readers.formats.synthesis.run import Run

_UNFISHED = "recr_virgin"
_USUAL_CORRELATIONS = {"ssb": 1.0, "f": -1.0, "recr": 0.4, _UNFISHED: 0.75, STEEPNESS: 0.0}  # With the SSB.
_LEAST_STEEPNESS = 0.21
_LEAST_CV = 1e-6  # A smaller sd is rounding, and its correlations mean nothing.


@dataclass(frozen=True)
class Factors:
    """On the run's own estimates, by draw and year; `unfished` is for R0 and S0. `steepness` has the draws themselves.

    `sds` are those of the logs of `ssb`, `recruits` and `fbar`.
    """

    ssb: np.ndarray
    recruits: np.ndarray
    fishing: np.ndarray
    unfished: np.ndarray
    steepness: np.ndarray
    sds: Mapping[str, np.ndarray]

    def at_estimates(self, run: Run) -> Factors:
        """One draw, which is the run itself."""
        ones = np.ones_like(self.ssb[:1])
        return Factors(ones, ones, ones, np.ones(1), np.full(1, run.quantities.value(STEEPNESS)), self.sds)


def factors(run: Run, covar: Path | None, count: int, seed: int) -> Factors:
    years, estimates = [*run.years, run.years[-1] + 1], run.quantities.estimates
    names = [f"{kind}_{year}" for kind in ("ssb", "recr", "f") for year in years]
    # The F of the year after is that of the run's own forecast, and says nothing of the stock.
    names = [*names[:-1], _UNFISHED, STEEPNESS]
    given = {name: estimates[name] for name in names if name in estimates}
    uncertain = {name: one for name, one in given.items() if one.sd > _LEAST_CV * one.value > 0}
    scores = dict(zip(uncertain, _scores(uncertain, covar, count, seed), strict=True))
    sds = {name: _log_sd(one) for name, one in uncertain.items()}

    def series(kind: str, stand_ins: list[tuple[float, np.ndarray]]) -> list[tuple[float, np.ndarray]]:
        own = [f"{kind}_{year}" for year in years]
        return [(sds[k], scores[k]) if k in sds else other for k, other in zip(own, stand_ins, strict=True)]

    known = np.array([year for year in years if f"ssb_{year}" in sds])
    nearest = [f"ssb_{known[abs(known - year).argmin()]}" for year in years]
    ssb = [(sds[name], scores[name]) for name in nearest]
    recruits = series("recr", [(0.0, np.zeros(count))] * len(years))
    fishing = series("f", [(sd, -z) for sd, z in ssb])
    by_name = {"ssb": ssb, "recruits": recruits, "fbar": [*fishing[:-1], fishing[-2]]}
    steepness, none = estimates[STEEPNESS], np.zeros(count)
    least = min(_LEAST_STEEPNESS, steepness.value)
    drawn = {name: np.exp(np.column_stack([sd * z for sd, z in each])) for name, each in by_name.items()}
    return Factors(
        ssb=drawn["ssb"],
        recruits=drawn["recruits"],
        fishing=drawn["fbar"],
        unfished=np.exp(sds.get(_UNFISHED, 0.0) * scores.get(_UNFISHED, none)),
        steepness=np.clip(steepness.value + steepness.sd * scores.get(STEEPNESS, none), least, 1.0),
        sds={name: np.array([sd for sd, _ in each]) for name, each in by_name.items()},
    )


def _log_sd(estimate: Estimate) -> float:
    return float(np.sqrt(np.log1p(min(estimate.sd / estimate.value, 1e6) ** 2)))


def _scores(uncertain: Mapping[str, Estimate], covar: Path | None, count: int, seed: int) -> np.ndarray:
    """A row for each quantity. Draws come in mirrored pairs, so that their medians are the run's estimates."""
    if covar is None:
        shared = np.array([_USUAL_CORRELATIONS[k if k in _USUAL_CORRELATIONS else k.split("_")[0]] for k in uncertain])
        correlations = np.outer(shared, shared) + np.diag(1 - shared**2)
    else:
        correlations = read_correlations(covar, {name: one.sd for name, one in uncertain.items()})
    # The matrix is singular, and rounding leaves some eigenvalues just under 0.
    variances, directions = np.linalg.eigh(correlations)
    root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
    half = root @ np.random.default_rng(seed).standard_normal((len(root), -(-count // 2)))
    return np.hstack([half, -half])[:, :count]
