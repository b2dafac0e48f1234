"""Errors that are correlated within a year, made independent: each series given those that were seen before it.

The product of these densities is the joint one, so any algorithm that takes series one at a time can serve them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import ONE, ZERO, Expr, replace, symbol
from fishstate.core.model import keys
from fishstate.core.model.latent import Latent
from fishstate.core.model.observation import Prediction
from fishstate.core.model.system import System, Values


def given_earlier(system: System, reach: int) -> dict[str, Prediction]:
    """Each series' distribution, in the symbols of `Latent`. The last one seen is at most `reach` places before."""
    latent, observations = system.built(Latent), system.observations
    scores = {
        name: (symbol(keys.series(name).value) - latent.means[name]) * (1 / latent.sds[name]) for name in observations
    }
    states = {symbol(name): value for name, value in latent.natural(latent.z).items()}
    predictions = {}
    conditioned: dict[str, tuple[Expr, Expr]] = {}
    for names in _joint_vectors(system):
        rows = [replace(map(system.expression, system.correlation_keys(name)), states) for name in names]
        conditioned |= _in_turn(names, rows, scores)
    for name, seen in observations.items():
        (expected, left), carried, link = conditioned.get(name, (ZERO, ONE)), ONE, name
        for _ in range(reach):
            if (earlier := observations[link].follows) is None:
                break
            carried *= system.expression(keys.series(link).correlation)
            weight = carried * symbol(keys.series(earlier).seen)
            expected, left = expected + weight * scores[earlier], left - weight * weight
            carried, link = carried - weight, earlier
        sd = latent.sds[name]
        predictions[name] = Prediction(latent.means[name] + sd * expected, sd * fn.sqrt(left), seen.error)
    return predictions


def _joint_vectors(system: System) -> list[list[str]]:
    """The elements of each vector that has a whole matrix of correlations."""
    by_first = {seen.joint[0]: [*seen.joint, name] for name, seen in system.observations.items() if seen.joint}
    return list(by_first.values())


def _in_turn(names: list[str], rows: list[list[Expr]], scores: Mapping[str, Expr]) -> dict[str, tuple[Expr, Expr]]:
    """The mean and variance of each standard error, given those seen before it. `rows` are under the diagonal."""
    means, covariance = [ZERO] * len(names), [[*row, ONE] for row in rows]
    for i, name in enumerate(names):
        weight = symbol(keys.series(name).seen) / covariance[i][i]
        for j in range(i + 1, len(names)):
            gain = weight * covariance[j][i]
            means[j] += gain * (scores[name] - means[i])
            for k in range(i + 1, j + 1):
                covariance[j][k] -= gain * covariance[k][i]
    return {name: (means[i], covariance[i][i]) for i, name in enumerate(names)}


def correlated_scores(system: System, chance: Mapping[str, Any], values: Values) -> dict[str, Any]:
    """Standard errors with the model's correlations at `values`, from the independent `chance` of whole vectors."""
    scores: dict[str, Any] = {}
    roots: dict[str, list[Any]] = {}  # The rows of each matrix's Cholesky factor.
    for name, own in chance.items():
        seen, links = system.observations[name], system.evaluate(system.correlation_keys(name), values)
        if seen.follows:
            scores[name] = links[0] * scores[seen.follows] + np.sqrt(1 - links[0] ** 2) * own
            continue
        row: list[Any] = []
        for link, earlier in zip(links, seen.joint, strict=True):
            row.append((link - sum(a * b for a, b in zip(row, roots[earlier], strict=False))) / roots[earlier][-1])
        roots[name] = [*row, np.sqrt(1 - sum(x * x for x in row))]
        scores[name] = sum(x * chance[other] for x, other in zip(roots[name], (*seen.joint, name), strict=True))
    return scores


def longest_reach(system: System, columns: Mapping[str, np.ndarray]) -> int:
    """The most places from a correlated error back to the last one seen in the same year."""
    longest = 1
    since: dict[str, np.ndarray] = {}
    for name, observed in system.observations.items():
        seen = columns[keys.series(name).seen] > 0
        back = since[observed.follows] + 1 if observed.follows else np.full(len(seen), -math.inf)
        longest, since[name] = max(longest, back[seen].max(initial=1)), np.where(seen, 0, back)
    return int(longest)
