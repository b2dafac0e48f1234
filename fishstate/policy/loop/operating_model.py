"""An operating model: the draws of a fit as the truth, with the economics and management that rules meet in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fishstate.compiler.expression import replace as substitute
from fishstate.compiler.expression import symbol, symbols_in
from fishstate.core.model.system import compute
from fishstate.core.results.fit import Fit
from fishstate.policy.economics import Economics
from fishstate.policy.loop.manager import Manager, fished_states, manager_of
from fishstate.policy.loop.paths import Paths
from fishstate.policy.management import Management, settle
from fishstate.support.errors import InputError, UnsupportedError, unknown
from fishstate.support.limits import check_limit
from fishstate.support.settings import check_count

TUNING, SCORING = 0, 1
REFERENCE_POINTS = ("msy", "bmsy", "fmsy", "unfished")
# Fewer draws than this are the whole of what may be true. More are a sample, to be split and allowed for.
_SAMPLE = 200
_CHUNK_STEPS = 2**18
_LAPSE = 5  # Years of silence after which a yearly survey counts as ended.
_UTILITY_SHIFT = 0.05


class OperatingModel:
    def __init__(self, fit: Fit, economics: Economics, management: Management, seed: int) -> None:
        if not isinstance(fit, Fit):
            raise InputError(f"a rule needs a Fit, not {type(fit).__name__}. Make one with fit or assume.")
        fit = fit.managed
        fit.system.require_biomass("The closed loop")
        check_count("seed", seed, 0)
        self.fit, self.system, self.economics, self.seed = fit, fit.system, economics, seed
        self.warnings: list[str] = []
        self.discounts = economics.discounts(fit.system.step_length)
        self.steps = len(self.discounts)
        self.years = fit.next_year + fit.system.step_length * np.arange(self.steps)
        self.profit = economics.formula(fit.system)
        self.sampled = fit.size >= _SAMPLE
        self.draws = self._draws()
        self.surveys = self._surveys(management)
        if management.sees == "survey" and not self.system.indices:
            management = replace(management, sees="biomass")
            self.warnings.append(
                "There is no survey to simulate, so the rule is shown the true biomass. Its value and risk "
                "are better than a real manager could expect."
            )
        if len(management.interim) >= self.steps:
            raise InputError("the interim catches fill the whole horizon. Give fewer, or a longer horizon.")
        self.management = management
        self._check_quantities()

    def _draws(self) -> dict[str, np.ndarray]:
        present = self.fit.present()
        wanted = [*self.system.parameters, *REFERENCE_POINTS, *self.fit.states]
        draws = {name: present[name] for name in wanted}
        lost = np.isnan(draws["bmsy"])
        if lost.all():
            raise UnsupportedError(
                f"{self.system.name} has no maximum sustainable yield in any draw, so nothing sets the scale "
                "of a rule or the limit of risk. Check that the stock can grow, and that its growth is bounded."
            )
        if lost.any():
            for name in REFERENCE_POINTS:
                draws[name] = np.where(lost, np.nanmedian(draws[name]), draws[name])
            self.warnings.append(
                f"{lost.mean():.1%} of the draws have no BMSY. They are simulated like the rest, and their "
                "risk is measured against the median BMSY."
            )
        if not self.fit.converged:
            self.warnings.append("The fit did not converge, so nothing that rests on it can be trusted.")
        return draws

    def _surveys(self, management: Management) -> dict[str, np.ndarray]:
        """For each survey that goes on, 1 in the steps when it is made. It keeps its recent rhythm."""
        stock, gaps, waits = self.fit.stock, {}, {}
        for name, seen in self.system.indices.items():
            years = stock.indices[name].years[-6:] if stock and name in stock.indices else ()
            gaps[name] = int(np.median(np.diff(years))) if len(years) > 2 else 1
            waits[name] = 1 if seen.last_year is None else self.fit.next_year - seen.last_year
        chosen = management.surveys
        if chosen is None:
            chosen = [name for name in gaps if waits[name] <= max(_LAPSE, 2 * gaps[name])]
            ended = [name for name in gaps if name not in chosen]
            if ended and not chosen:
                chosen = [min(ended, key=waits.__getitem__)]
                note = f"Every survey has ended. The latest, {chosen[0]}, is assumed to start again."
            else:
                note = f"Not simulated, having ended well before the catches do: {', '.join(ended)}."
            self.warnings += [note] if ended and management.sees == "survey" else []
        for name in chosen:
            if name not in gaps:
                raise unknown("survey", name, gaps)
        rows = np.arange(self.steps)
        return {k: 1.0 * ((rows + waits[k]) % (gaps[k] * management.survey_interval) == 0) for k in chosen}

    def _check_quantities(self) -> None:
        system = self.system
        names = [*(f"next:{name}" for name in system.states), "available", "landed", "biomass"]
        # A model may stop reading a covariate once its record ends.
        later = {symbol(name): value for name, value in {**system.fixed, "year": self.years[-1]}.items()}
        used = symbols_in(substitute([*map(system.expression, names), self.profit], later))
        if observed := sorted(used & set(system.observations)):
            raise UnsupportedError(
                f"The closed loop cannot serve {system.name}: its future depends on the observed series "
                f"{', '.join(observed)}. Write the step and the profit in terms of states and catch."
            )
        if self.fit.stock and (drivers := sorted(used & set(system.covariates))):
            self.warnings.append(
                f"Future values of {', '.join(drivers)} are drawn from past years at random, with no trend."
            )

    def changed(self, **settings: Any) -> OperatingModel:
        """The same draws and paths, with other fields of the economics or the management."""
        return OperatingModel(self.fit, *settle(self.economics, self.management, settings), self.seed)

    @cached_property
    def manager(self) -> Manager:
        return manager_of(self.system, self.draws, float(self.fit.next_year))

    @property
    def is_long_run(self) -> bool:
        return self.management.rule == "grid"

    @cached_property
    def has_tail(self) -> bool:
        """One step's surplus tells what a stock can sustain only if the stock is a single number."""
        return self.is_long_run and len(fished_states(self.system)) == 1

    @property
    def last_catch(self) -> float | None:
        return float(self.fit.stock.catch[-1]) if self.fit.stock else None

    @cached_property
    def typical_catch(self) -> float:
        return float(self.manager.values["msy"]) * self.system.step_length

    @cached_property
    def utility_shift(self) -> float:
        """A small share of the best profit that a stock at BMSY offers in a step."""
        values: dict[str, Any] = dict(self.manager.at(self.manager.values["bmsy"]).values)
        values |= dict.fromkeys(self.system.shocks, 0.0) | self.economics.prices
        catches = self.typical_catch * np.linspace(0.1, 1, 10)
        (profits,) = compute([self.profit], values | {"catch": catches, "capacity": catches})
        return _UTILITY_SHIFT * (abs(float(np.nanmax(profits))) or self.typical_catch)

    def pool(self, purpose: int) -> np.ndarray:
        """The draws for tuning or for scoring: each has its own half of a sample."""
        if not self.sampled:
            return np.arange(self.fit.size)
        return np.random.default_rng(self.seed).permutation(self.fit.size)[purpose::2]

    def deal(self, count: int, purpose: int) -> tuple[np.ndarray, np.ndarray]:
        """The draw of each of about `count` paths, and its block. Blocks are independent of each other.

        Paths come in mirrored pairs, and every draw that is used has as many as any other.
        """
        check_count("paths", count, 4)
        check_limit("paths", count)
        pool, pairs = self.pool(purpose), -(-count // 2)
        if self.sampled:
            pool = pool[:pairs]
        rounds = max(round(pairs / len(pool)), 1 if self.sampled else 2)
        pair = np.arange(2 * rounds * len(pool)) // 2
        return pool[pair % len(pool)], pair % len(pool) if self.sampled else pair // len(pool)

    def chunks(self, chosen: np.ndarray, purpose: int) -> Iterator[Paths]:
        """Paths for the `chosen` draws, a few at a time."""
        size = 32 * max(1, _CHUNK_STEPS // (32 * self.steps))
        for number, first in enumerate(range(0, len(chosen), size)):
            yield self.paths(chosen[first : first + size], purpose, number)

    def paths(self, chosen: np.ndarray, *key: int) -> Paths:
        draws = {name: column[chosen] for name, column in self.draws.items()}
        return Paths(self.fit, draws, self.steps, (self.seed, *key))


World = OperatingModel
