"""What every filter of a hidden regime shares: a weighted sum of components, one for each recent history of moves.

Each year a component branches along every move from its regime, so an exact filter would double without end. Instead
components that differ only in their oldest move are merged into one, with their joint mean and covariance. With a
memory of one move this is the filter of Kim (1994).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

from fishstate.compiler import functions as fn
from fishstate.core.model.chain import Chain, Move, Regime

_LONGEST_MEMORY = 6
_LEAST_WEIGHT = 1e-50  # A component that cannot occur keeps this much, so that no merger divides by zero.


class History(NamedTuple):
    """The present `regime`, and the numbers of the last `moves` that led to it."""

    regime: Regime
    moves: tuple[int, ...]

    def branches(self, chain: Chain) -> list[tuple[Move, History]]:
        """Each move from here, with the history that it makes."""
        numbered = enumerate(chain.moves)
        return [(move, History(move.target, (*self.moves, i))) for i, move in numbered if move.origin == self.regime]

    @property
    def shortened(self) -> History:
        return History(self.regime, self.moves[1:])


class Component(NamedTuple):
    """The `belief` is of the states given this `history`: a Gaussian, or an ensemble."""

    history: History
    weight: Any
    belief: Any


Merge = Callable[[Sequence[Any], Sequence[Any]], Any]  # From shares that sum to 1, and beliefs.


def histories_of(chain: Chain, most: int) -> list[History]:
    """Those of the longest memory that needs at `most` so many components. It is one move at least."""
    chosen = [History(regime, ()) for regime in chain.regimes]
    for memory in range(1, _LONGEST_MEMORY + 1):
        longer = [later for history in chosen for _, later in history.branches(chain)]
        # A regime that no move leads to can still be the first.
        longer += [History(r, (-1,) * memory) for r in chain.regimes if all(later.regime != r for later in longer)]
        if memory > 1 and len(longer) > most:
            break
        chosen = longer
    return chosen


def opened(
    chain: Chain, histories: Sequence[History], chances: Sequence[Any], beliefs: Sequence[Any]
) -> list[Component]:
    """The first components, given the chance of each of the chain's openings and the belief under it."""
    found: dict[History, Component] = {}
    for move, chance, belief in zip(chain.openings, chances, beliefs, strict=True):
        history = next(history for history in histories if history.regime == move.target)
        weight = found[history].weight + chance if history in found else branch_weight(1.0, chance)
        found[history] = Component(history, weight, belief)
    return completed(list(found.values()), histories)


def forgetting(components: Iterable[Component], merge: Merge) -> list[Component]:
    """The components without their oldest move, merged where nothing else set them apart."""
    groups: dict[History, list[Component]] = {}
    for component in components:
        groups.setdefault(component.history.shortened, []).append(component)
    found = []
    for history, group in groups.items():
        total = sum(component.weight for component in group)
        beliefs = [component.belief for component in group]
        belief = merge([component.weight / total for component in group], beliefs) if group[1:] else beliefs[0]
        found.append(Component(history, total, belief))
    return found


def completed(components: Sequence[Component], histories: Sequence[History]) -> list[Component]:
    """One for each of the `histories`. Those that cannot have come about borrow a belief, and have no weight."""
    known = {component.history: component for component in components}
    return [known.get(history, Component(history, _LEAST_WEIGHT, components[0].belief)) for history in histories]


def branch_weight(weight: Any, chance: Any) -> Any:
    return weight * chance + _LEAST_WEIGHT


def reweighted(weights: Sequence[Any], log_densities: Sequence[Any]) -> tuple[list[Any], Any]:
    """The weights after some data, by Bayes's rule, and the log density of those data."""
    if all(density is log_densities[0] for density in log_densities):
        return list(weights), log_densities[0]
    top = reduce(fn.maximum, dict.fromkeys(log_densities))
    raised = [weight * fn.exp(density - top) for weight, density in zip(weights, log_densities, strict=True)]
    total = sum(raised)
    return [weight * (1 / total) + _LEAST_WEIGHT for weight in raised], top + fn.log(total)


def moments(weights: Sequence[Any], means: Sequence[Any], variances: Sequence[Any]) -> tuple[Any, Any]:
    """The mean and variance of a mixture of numbers."""
    mean = sum(weight * own for weight, own in zip(weights, means, strict=True))
    parts = zip(weights, means, variances, strict=True)
    return mean, sum(weight * (variance + (own - mean) ** 2) for weight, own, variance in parts)


def placed(states: Mapping[str, str], regime: Regime, continuous: Iterable[Any]) -> list[Any]:
    """All the states in their order, from the values of the discrete ones and of the rest."""
    discrete, others = iter(regime), iter(continuous)
    return [next(discrete if support == "discrete" else others) for support in states.values()]
