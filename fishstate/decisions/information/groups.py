"""Knowing something, as a split of the draws: the manager is told which group holds the truth, and no more.

A few draws are split by the values themselves, which is exact. A sample is cut into bins of equal size. To know
every parameter of a sample, each group takes one draw's parameters, with present stocks borrowed from other draws
and moved along the regression of stock on parameters. The manager then learns only as much about the present
stock as the parameters imply.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fishstate.policy.loop.learning import LearningFilter
from fishstate.policy.loop.manager import Manager, manager_of
from fishstate.policy.loop.operating_model import SCORING, TUNING, OperatingModel
from fishstate.policy.loop.size_filter import SizeFilter
from fishstate.policy.loop.stock import REFERENCE_POINTS

_MOST_VALUES = 200
_TRUTHS, _DONORS = 512, 32


@dataclass(frozen=True)
class Groups:
    """`members[purpose]` lists the rows of `draws` in each group. `manager` has values for each row, or for all.

    Rows are independent between `blocks`. There are none if the rows are all that may be true. Groups that are
    themselves `a_sample` are dealt out among the folds of an experiment; any others are repeated in each.
    """

    draws: Mapping[str, np.ndarray]
    members: Sequence[Sequence[np.ndarray]]
    manager: Manager
    blocks: np.ndarray | None
    a_sample: bool = False
    fold_count: int = 1

    def __len__(self) -> int:
        return len(self.members[TUNING])

    @property
    def folds(self) -> np.ndarray:
        """The fold of each group."""
        return np.arange(len(self)) % self.fold_count

    def folded(self, count: int) -> Groups:
        """Each fold scores its own part of a sample's draws, and tunes on its own part as far as they go round."""
        if self.a_sample:
            return replace(self, fold_count=count)
        split, (tuning, scoring) = self.blocks is not None, self.members
        tuning = [np.roll(rows, -split * fold * len(rows) // count) for rows in tuning for fold in range(count)]
        scoring = [part for rows in scoring for part in _parts(rows, count, split)]
        return replace(self, members=[tuning, scoring], fold_count=count)


def _parts(rows: np.ndarray, count: int, split: bool) -> list[np.ndarray]:
    return [rows[fold::count] for fold in range(count)] if split and len(rows) >= count else [rows] * count


def varying(om: OperatingModel) -> list[str]:
    """The parameters that differ between draws."""
    return [name for name in om.system.parameters if np.ptp(om.draws[name]) > 0]


def undivided(om: OperatingModel, manager: Manager | None = None) -> Groups:
    members = [[pool] for pool in _pools(om)]
    return Groups(om.draws, members, manager or om.manager, _own_blocks(om))


def knowing(om: OperatingModel, names: Sequence[str], cuts: int) -> Groups:
    """Groups within which these quantities are the same or, after `cuts` halvings of a sample, alike."""
    labels = _labels(om, names, cuts)
    members = [[pool[labels[pool] == label] for label in range(labels.max() + 1)] for pool in _pools(om)]
    return Groups(om.draws, members, _managers_by_label(om, labels).taking(labels), _own_blocks(om))


def knowing_all(om: OperatingModel) -> Groups:
    if _exact_labels(om, varying(om)) is not None:
        return knowing(om, varying(om), 0)
    pools, rng = _pools(om), np.random.default_rng(om.seed)
    # Evenly spaced by yield, since the largest stocks weigh most in the mean.
    ranked = pools[SCORING][np.argsort(om.draws["msy"][pools[SCORING]])]
    count = min(_TRUTHS, len(ranked))
    truths = np.repeat(ranked[((np.arange(count) + rng.random()) * len(ranked) / count).astype(int)], 2 * _DONORS)
    donors = np.stack([rng.choice(pool, (count, _DONORS)) for pool in pools], axis=1).ravel()
    draws = _with_borrowed_stocks(om, truths, donors)
    rows = np.arange(len(truths)).reshape(count, 2, _DONORS)
    known = {name: column.reshape(count, -1) for name, column in draws.items()}
    manager = manager_of(om.fit, known, om.learns, _with_nothing_to_learn(om))
    members, by_row = [list(rows[:, TUNING]), list(rows[:, SCORING])], np.arange(count).repeat(2 * _DONORS)
    return Groups(draws, members, manager.taking(by_row), om.blocks[truths], a_sample=True)


def told_all(om: OperatingModel) -> Manager:
    """For each draw, a manager who knows its parameters, and of its present stock only what they imply."""
    if _exact_labels(om, varying(om)) is not None:
        return knowing(om, varying(om), 0).manager
    everyone, donors = np.arange(om.fit.size), np.arange(_DONORS)
    if om.fit.states:
        # The same donors serve all, so they are spaced evenly from the smallest stock to the largest.
        stocks = _with_borrowed_stocks(om, np.zeros_like(everyone), everyone)
        ranked = np.argsort(om.system.biomass({**om.manager.values, **stocks}))
        donors = ranked[((donors + 0.5) * om.fit.size / _DONORS).astype(int)]
    draws = _with_borrowed_stocks(om, everyone[:, None].repeat(_DONORS, axis=1), donors)
    return manager_of(om.fit, draws, om.learns, _with_nothing_to_learn(om), shocks=_DONORS)


def _with_nothing_to_learn(om: OperatingModel) -> SizeFilter | LearningFilter:
    """The usual manager's filter, on the states alone."""
    usual = om.manager.filter
    if not isinstance(usual, LearningFilter):
        return usual
    return LearningFilter(replace(usual.joint, parameters=(), summarised=False), paired=False)


def _with_borrowed_stocks(om: OperatingModel, truths: np.ndarray, donors: np.ndarray) -> dict[str, np.ndarray]:
    """The draws of the `truths`, with the present stocks of the `donors`."""
    scores = _normal_scores(_columns(om, varying(om)))
    features = np.column_stack([np.ones(len(scores)), scores, scores**2])
    draws = {name: column[truths] for name, column in om.draws.items()}
    for name in om.fit.states:
        borrowed = _borrowed(om.draws[name], om.system.states[name], features, truths, donors)
        draws[name] = np.broadcast_to(borrowed, truths.shape)
    return draws


def _pools(om: OperatingModel) -> list[np.ndarray]:
    return [om.pool(purpose) for purpose in (TUNING, SCORING)]


def _columns(om: OperatingModel, names: Sequence[str]) -> np.ndarray:
    return np.column_stack([om.draws[name] for name in names])


def _labels(om: OperatingModel, names: Sequence[str], cuts: int) -> np.ndarray:
    """Each draw's group, counted from zero."""
    labels = _exact_labels(om, names)
    if labels is None:
        labels = _bins(_columns(om, names), min(cuts, int(np.log2(om.fit.size / 24))))
    # A value too rare to be in both halves of a sample joins the commonest.
    common = np.intersect1d(*(labels[pool] for pool in _pools(om)))
    labels = np.where(np.isin(labels, common), labels, common[np.bincount(labels)[common].argmax()])
    return np.searchsorted(common, labels)


def _borrowed(
    state: np.ndarray, support: str, features: np.ndarray, truths: np.ndarray, donors: np.ndarray
) -> np.ndarray:
    """Each donor's state, as it would be with the parameters of its truth."""
    if support == "discrete":
        return state[donors]
    scaled = np.log(state) if support == "positive" else state
    expected = features @ np.linalg.lstsq(features, scaled)[0]
    moved = scaled[donors] + expected[truths] - expected[donors]
    return np.exp(moved) if support == "positive" else moved


def _own_blocks(om: OperatingModel) -> np.ndarray | None:
    return om.blocks if om.sampled else None


def _exact_labels(om: OperatingModel, names: Sequence[str]) -> np.ndarray | None:
    """A label for each distinct row, unless they are a sample of too many."""
    # Reference points are found by a search, so equal ones differ in their last digits.
    columns = [np.log(om.draws[k]).round(4) if k in REFERENCE_POINTS else om.draws[k] for k in names]
    labels = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
    few = labels.max() < min(_MOST_VALUES, len(labels) / 16)
    return labels if few or not om.sampled else None


def _normal_scores(columns: np.ndarray) -> np.ndarray:
    """Logged where positive, and standardised."""
    positive = (columns > 0).all(axis=0)
    scaled = np.where(positive, np.log(np.where(positive, columns, 1.0)), columns)
    return (scaled - scaled.mean(axis=0)) / np.maximum(scaled.std(axis=0), 1e-300)


def _bins(columns: np.ndarray, cuts: int) -> np.ndarray:
    """Halve the draws at the median of each principal component in turn, the widest first."""
    scores = _normal_scores(columns)
    components = scores @ np.linalg.svd(scores, full_matrices=False)[2].T
    labels = np.zeros(len(columns), dtype=int)
    for cut in range(cuts):
        along, labels = components[:, cut % components.shape[1]], 2 * labels
        for label in np.unique(labels):
            inside = labels == label
            labels[inside] += along[inside] > np.median(along[inside])
    return labels


def _managers_by_label(om: OperatingModel, labels: np.ndarray) -> Manager:
    """A manager for each group, who knows its draws and goes on learning as the usual one does."""
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    longest = max(map(len, groups))
    rows = np.array([members[np.arange(longest) * len(members) // longest] for members in groups])
    return manager_of(om.fit, {name: column[rows] for name, column in om.draws.items()}, om.learns, om.manager.filter)
