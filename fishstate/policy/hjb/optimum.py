"""Each draw's optimal rule, and what can be read from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.policy.hjb.iteration import MOST_SPILL, Iterate
from fishstate.policy.hjb.problem import Problem, best_catch
from fishstate.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

DESCRIPTIONS = {
    "exact": "exact dynamic programming on the model's own step",
    "diffusion": "Markov-chain approximation of the diffusion",
    "limit": "Markov-chain approximation of the yearly model's diffusion limit",
}


class Summaries:
    """What is said of the draws' optima, on one state or on several."""

    if TYPE_CHECKING:  # Each has these, as fields or as properties.
        method: Any
        draws: Any
        notes: Any
        solved: Any
        pulses: Any
        moratorium: Any
        steady_state: Any

    @property
    def _grid_warnings(self) -> list[str]:
        raise NotImplementedError

    @property
    def converged(self) -> bool:
        return bool(self.solved.all())

    @property
    def warnings(self) -> tuple[str, ...]:
        found = list(self.notes)
        for affected, text in (
            (~self.solved, "policy iteration did not converge; they are left out of the summaries"),
            (self.pulses, "the rule fishes in pulses, so it crosses its steady state but does not stay there"),
            (np.isnan(self.moratorium) & self.solved, "fishing never pays, so the moratorium has no end"),
            ((self.steady_state == 0) & self.solved, "the most profitable rule fishes the stock out"),
        ):
            if affected.any():
                found.append(f"In {affected.sum()} of the {len(affected)} draws solved by HJB, {text}.")
        return (*found, *self._grid_warnings)

    def table(self) -> pd.DataFrame:
        """What each draw's rule leads to.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, with its `moratorium`, `steady_state` and `steady_catch`, and whether it was `solved`.
        """
        import pandas as pd

        columns = ("moratorium", "steady_state", "steady_catch", "solved")
        return pd.DataFrame({name: getattr(self, name) for name in columns}, pd.Index(self.draws, name="draw"))

    def __repr__(self) -> str:
        medians = self.table()[self.solved].median()
        summary = ", ".join(f"{name} {medians[name]:.5g}" for name in medians.index[:-1])
        head = f"HJB by {DESCRIPTIONS[self.method]} (draws: {len(self.draws)}; median {summary})"
        return "\n".join([head, *(f"Warning: {warning}" for warning in self.warnings)])


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Summaries):
    """The best rule for each draw, were its parameters and biomass known. `solve_draws` makes it.

    Biomasses and catches are in the catch's units. Each array has an entry for each draw.

    Attributes
    ----------
    moratorium
        The biomass below which the fishery closes. It is 0 if it never does, and NaN if it never opens.
    steady_state, steady_catch
        The biomass at which the rule holds the stock without noise, and the yearly catch there.
    pulses
        Whether the rule fishes the stock down and lets it rebuild, over and over.
    solved, converged
        Whether policy iteration settled in each draw, and in all.
    draws, level
        The draws' places in the fit, and their unfished biomass, or the present one if that is larger.
    evidence
        For the worst draw, the `rounds` of policy iteration, the `grid_change` in value and the `spill`.
    warnings
        Sentences on the draws that are doubtful.
    """

    problem: Problem
    method: str
    draws: np.ndarray
    level: np.ndarray
    coarse: Iterate
    fine: Iterate
    notes: tuple[str, ...] = ()

    def some(self, chosen: np.ndarray) -> Optimum:
        """The same for the rows in `chosen`."""
        parts = (self.draws[chosen], self.level[chosen], self.coarse.some(chosen), self.fine.some(chosen))
        return Optimum(self.problem.draws(chosen), self.method, *parts, self.notes)

    def value(self, biomass: Any) -> np.ndarray:
        """The expected present value of all profits under the optimal rule.

        Parameters
        ----------
        biomass
            The opening biomass, or several, in the catch's units.

        Returns
        -------
        numpy.ndarray
            The values, with shape (draws, biomasses).

        Examples
        --------
        >>> import fishstate as fs
        >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
        >>> known = fs.assume(fs.models.schaefer(), values)
        >>> low, high = fs.solve_draws(known).value([200, 600])[0]
        >>> bool(low < high)
        True
        """
        return self.fine.at(self.fine.value, checked_biomasses(biomass))

    def catch(self, biomass: Any) -> np.ndarray:
        """The optimal catch: a step's quota or, for a model in continuous time, the rate a year.

        Parameters
        ----------
        biomass
            The opening biomass, or several, in the catch's units.

        Returns
        -------
        numpy.ndarray
            The catches, with shape (draws, biomasses).

        Examples
        --------
        >>> import fishstate as fs
        >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
        >>> known = fs.assume(fs.models.schaefer(), values)
        >>> fs.solve_draws(known).catch([200, 400, 600]).round(-1).tolist()
        [[0.0, 60.0, 260.0]]
        """
        if self.problem.system.continuous or self.method == "exact":
            return self.fine.at(self.fine.catch, checked_biomasses(biomass))
        return self.quota(biomass)

    def quota(self, biomass: Any) -> np.ndarray:
        """The catch to fix for a whole step. A rate is kept up, short of overshooting the steady state."""
        biomass, steady = checked_biomasses(biomass), self.steady_state[:, None]
        catch = self.fine.at(self.fine.catch, biomass)
        if self.method == "exact":
            return catch
        catch = catch * self.problem.system.step_length
        leaving = self.problem.catch_leaving(self._states(biomass), steady)
        return np.where(biomass < steady, np.maximum(catch, leaving), np.minimum(catch, leaving))

    def bliss(self, biomass: Any) -> np.ndarray:
        """The myopic catch, which makes the most of this step's profit and ignores the future.

        Parameters
        ----------
        biomass
            The opening biomass, or several, in the catch's units.

        Returns
        -------
        numpy.ndarray
            The catches, with shape (draws, biomasses).

        Examples
        --------
        >>> import fishstate as fs
        >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
        >>> known = fs.assume(fs.models.schaefer(), values)
        >>> fs.solve_draws(known, fs.Economics(price_slope=0.005)).bliss(600).round()
        array([[100.]])
        """
        states = self._states(checked_biomasses(biomass))
        return best_catch(lambda catch: self.problem.profit_at(states, catch), self.problem.most(states), 12)

    def _states(self, biomass: np.ndarray) -> np.ndarray:
        return self.problem.states(biomass + 0 * self.level)

    @cached_property
    def _change(self) -> np.ndarray:
        """The change in biomass at each node under the rule, without noise."""
        problem, biomass = self.problem, self.fine.top * self.fine.grid
        states, catch = problem.states(biomass), self.fine.catch
        if problem.system.continuous:
            return problem.drift(states, catch)
        if self.method == "limit":
            catch = catch * problem.system.step_length
        return problem.after(states, np.minimum(catch, problem.most(states))) - biomass

    @cached_property
    def steady_state(self) -> np.ndarray:
        """Where the rule holds the stock without noise (the largest, if several); 0 if it fishes it out."""
        grid, change = self.fine.grid, self._change
        growing = change > 1e-9 * self.fine.top
        growing[:, 0] = False
        last = np.minimum(_last(growing), len(grid) - 2)
        rows = np.arange(len(last))
        here, after = change[rows, last], change[rows, last + 1]
        share = np.clip(here / np.maximum(here - after, 1e-300), 0, 1)
        found = self.fine.top[:, 0] * (grid[last] + share * (grid[last + 1] - grid[last]))
        return np.where(growing.any(axis=1), found, 0.0)

    @cached_property
    def steady_catch(self) -> np.ndarray:
        """The yearly catch at the steady state."""
        steady = self.steady_state[:, None]
        return self.problem.catch_leaving(self._states(steady), steady)[:, 0] / self.problem.system.step_length

    @cached_property
    def moratorium(self) -> np.ndarray:
        """The biomass below which the fishery closes: 0 if it never does, NaN if it never opens.

        Under depensation the rule may fish out a stock too small to recover; that is not counted as open.
        """
        biomass = self.fine.top * self.fine.grid
        catch = self.catch(biomass) if self.method == "limit" else self.fine.catch
        closed, nodes = catch <= 1e-9 * biomass, np.arange(biomass.shape[1])
        closed[:, 0] = True
        start = _last(closed & (biomass <= self.steady_state[:, None]))
        opened = ~closed & (nodes > start[:, None])
        first = np.minimum(opened.argmax(axis=1), len(nodes) - 2)
        rows = np.arange(len(first))
        below, here, above = (biomass[rows, first + k] for k in (-1, 0, 1))
        rise = np.maximum(catch[rows, first + 1] - catch[rows, first], 1e-12 * above)
        found = np.maximum(here - catch[rows, first] * (above - here) / rise, below)
        return np.where(opened.any(axis=1), np.where(first > 1, found, 0.0), np.nan)

    @cached_property
    def pulses(self) -> np.ndarray:
        """Whether, even without noise, the rule fishes the stock down and lets it rebuild, over and over."""
        if self.method != "exact":
            return np.zeros(len(self.draws), bool)
        biomass = np.hstack([self.level, self.steady_state[:, None] * [0.5, 1.02]])
        steps = []
        for _ in range(150):
            steps.append(self.fine.at(self._change, biomass))
            biomass = biomass + steps[-1]
        late = np.array(steps[-50:])
        reversed_ = abs(late).sum(axis=0) - abs(late.sum(axis=0))
        # A slow stock may take longer than that to rebuild, but then a pulse leaves it far below.
        above = self.steady_state[:, None] + 0.04 * self.level
        overshoots = self.fine.at(self._change, above) < -0.12 * self.level
        return (reversed_ > 1e-3 * self.level).any(axis=1) | overshoots[:, 0]

    @cached_property
    def solved(self) -> np.ndarray:
        return self.fine.settled & np.isfinite(self.fine.value).all(axis=1)

    @cached_property
    def evidence(self) -> dict[str, Any]:
        """Of the worst draw: the `rounds` on the last grid, the share by which value moved from the grid of
        `coarser_points` (`grid_change`), and the discounted share of the stock lost over the `top` (`spill`).
        """
        fine, probe = self.fine, self.level * [0.25, 0.5, 1.0]
        value, rough = self.value(probe), self.coarse.at(self.coarse.value, probe)
        change = abs(value - rough).max(axis=1) / np.maximum(abs(value).max(axis=1), 1e-300)
        worst = {"top": fine.top, "grid_change": change, "spill": fine.at(fine.spill, self.level) / self.level}
        return {
            "points": len(fine.grid),
            "coarser_points": len(self.coarse.grid),
            "rounds": int(fine.rounds.max()),
            **{key: float(values[self.solved].max(initial=0)) for key, values in worst.items()},
        }

    @property
    def _grid_warnings(self) -> list[str]:
        if self.evidence["spill"] > 10 * MOST_SPILL:
            return ["The stock often reaches the top of the HJB grid, so values are too low. Raise `top`."]
        return []


def checked_biomasses(biomass: Any) -> np.ndarray:
    array = np.array(biomass, dtype=float, ndmin=2)
    if not (array >= 0).all():
        raise InputError("a biomass is negative or missing. Give numbers from 0 upwards.")
    return array


def _last(marked: np.ndarray) -> np.ndarray:
    return marked.shape[1] - 1 - marked[:, ::-1].argmax(axis=1)
