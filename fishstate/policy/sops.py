"""Stochastic optimisation in policy space (SOPS): fix the paths, then climb their mean value.

The limit on risk is met by putting a price on risk, and raising it until the best rule is safe enough. The
last step blends the two rules on either side of the limit, by the true risk and not the smoothed one.

The default grid is tuned for the long run. Its criterion has the tail of `closed_loop`, and a few lightly
weighted paths start from stocks of every size, so that the rule is also right where the present stock would
not lead it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fishstate.core.errors import InputError
from fishstate.core.reference_points import states_at
from fishstate.policy.closed_loop import ClosedLoop
from fishstate.policy.coordinates import Bounds, coordinates
from fishstate.policy.manager import fished_states
from fishstate.policy.outcome import Outcome
from fishstate.policy.rules import Rule
from fishstate.policy.search import Maxima
from fishstate.policy.solution import Solution
from fishstate.policy.starts import default_starts
from fishstate.policy.world import TUNING, World

PATHS = 4096
_MOST_PATH_STEPS = 30_000_000
_EXPLORERS, _EXPLORERS_WEIGHT = 256, 0.03
_ROUGH, _FINE = 1e-5, 2e-8
_FEW_PARAMETERS = 6
_SLACK = 0.002  # The risk that "safest" allows above that of no fishing at all.


def is_long_run(world: World) -> bool:
    return world.management.rule == "grid"


def has_tail(world: World) -> bool:
    """One step's surplus tells what a stock can sustain only if the stock is a single number."""
    return is_long_run(world) and len(fished_states(world.system)) == 1


class Tuning:
    """Rules of one form on the tuning paths of a world."""

    def __init__(self, world: World, rule: Rule, paths: int = PATHS) -> None:
        self.world, self.rule = world, rule
        chosen, self.blocks = world.deal(paths, TUNING)
        if len(chosen) * world.steps > _MOST_PATH_STEPS:
            raise InputError(
                f"{paths:,} paths of {world.steps} steps are too many to tune on. Ask for fewer."
            )
        count, manager, weights = len(chosen), world.manager, np.ones(len(chosen))
        explorers = _EXPLORERS if is_long_run(world) else 0
        sample = world.paths(np.concatenate([chosen, np.resize(chosen, explorers)]), TUNING)
        if explorers:
            levels = np.repeat(np.linspace(0.02, 1.1, explorers // 2), 2) * manager.values["unfished"]
            factors = np.concatenate([weights, levels / manager.biomass])
            now = {**manager.values, **sample.draws}
            sample.draws |= states_at(world.system, now, factors * world.system.biomass(now))
            manager = manager.at(factors * manager.biomass)
            weights = np.concatenate([weights, np.full(explorers, _EXPLORERS_WEIGHT * count / explorers)])
        self.loop = ClosedLoop(
            world, sample, rule, manager, tail=has_tail(world), weights=weights / weights.mean()
        )

    def outcome(self, vector: np.ndarray) -> Outcome:
        totals = {name: column[: len(self.blocks)] for name, column in self.loop.run(vector).items()}
        return Outcome(self.world, totals, self.blocks)

    def closed(self) -> np.ndarray:
        return self.rule.closed(3 * float(np.max(self.world.draws["unfished"]))).vector

    def risk_target(self) -> tuple[float, list[str]]:
        """The risk to aim at, and a warning if that is above the limit."""
        management = self.world.management
        floor = self.outcome(self.closed()).risk
        if floor <= management.max_risk:
            return management.max_risk, []
        return floor + _SLACK, [
            f"No rule keeps the risk under {management.max_risk:.1%}: even without fishing, {floor:.1%} of years "
            f"begin below {management.limit:g} BMSY. This is the best of the rules that are about as safe as that."
        ]

    def excess(self, vector: np.ndarray, target: float) -> float:
        """The risk above `target`, with a standard error to spare if that is the limit itself."""
        outcome = self.outcome(vector)
        return outcome.risk - target + (outcome.risk_se if target == self.world.management.max_risk else 0.0)

    def blend(self, safe: np.ndarray, bold: np.ndarray, target: float) -> np.ndarray:
        """The vector nearest to `bold`, on the line from `safe`, that meets the target."""
        for _ in range(12):
            middle = (safe + bold) / 2
            safe, bold = (middle, bold) if self.excess(middle, target) <= 0 else (safe, middle)
        return safe


class Search:
    """SOPS from the best of `starts`, which have one form."""

    def __init__(
        self, world: World, starts: Sequence[Rule], paths: int, hold: Iterable[str], bounds: Bounds | None
    ) -> None:
        self.tuning = Tuning(world, starts[0], paths)
        self.loop = self.tuning.loop
        self.space = coordinates(self.loop, hold, bounds)
        if not len(self.space.basis):
            raise InputError(
                "every parameter of the rule is held. Free one, or score the rule with `project`."
            )
        self.starts = self.space.points(np.array([rule.vector for rule in starts]))
        self.evaluations = 0

    def climb(self, point: np.ndarray, tolerance: float, curvature: np.ndarray | None = None) -> Maxima:
        found = self.space.climb(self.loop, point.reshape(1, -1), tolerance, 300 + 20 * point.size, curvature)
        self.evaluations += found.evaluations
        return found

    def best(self, starts: np.ndarray, tries: int, tolerance: float) -> Maxima:
        """Climb roughly from the most promising `tries` of `starts`, and finish the best."""
        if len(starts) > tries:
            values = [self.loop.value_and_gradient(vector)[0] for vector in self.space.vectors(starts)]
            starts = starts[np.argsort(-np.nan_to_num(values, nan=-np.inf))[:tries]]
        found = max((self.climb(start, _ROUGH) for start in starts), key=lambda peak: peak.values[0])
        return self.polish(self.climb(found.points, tolerance, found.curvature))

    def polish(self, found: Maxima) -> Maxima:
        """Go on by values alone, if the gradient has missed something.

        Where a quota can take the whole stock, value falls off a cliff on a few paths, and no slope shows it.
        """
        point, size = found.points[0], found.points.size
        if size > _FEW_PARAMETERS or not self.tuning.outcome(self.vector(found)).short_years:
            return found
        from scipy.optimize import minimize

        def loss(trial: np.ndarray) -> float:
            self.evaluations += 1
            return -np.nan_to_num(self.loop.value_and_gradient(self.space.vectors(trial))[0], nan=-np.inf)

        lower, upper, value = self.space.lower, self.space.upper, found.values[0]
        for step in (0.2, 0.05):  # A second, fresh simplex frees a first that has collapsed.
            simplex = point + np.vstack(
                [np.zeros(size), np.diag(np.where(point + step > upper, -step, step))]
            )
            options = {
                "initial_simplex": simplex,
                "xatol": 1e-3,
                "fatol": _ROUGH * abs(value),
                "maxfev": 150 * size,
            }
            result = minimize(loss, point, method="Nelder-Mead", bounds=np.c_[lower, upper], options=options)
            point, gain, value = result.x, -result.fun - value, -result.fun
            if gain <= _ROUGH * abs(value):
                break
        return replace(
            found, points=point[None], values=np.array([value]), converged=np.array([result.success])
        )

    def vector(self, found: Maxima) -> np.ndarray:
        return self.space.vectors(found.points)[0]

    def within_limit(self, bold: Maxima, target: float) -> tuple[np.ndarray, float, bool]:
        """The best vector that meets the target, the price of risk there, and whether its search converged."""
        low, high = 0.0, np.inf
        safe, price = None, abs(float(bold.values[0])) / 2
        for _ in range(9):
            self.loop.price_risk(price)
            known = [found.points for found in (bold, safe) if found is not None]
            found = self.best(np.concatenate(known if low or safe else [*known, self.starts]), 1, _ROUGH / 10)
            if self.tuning.excess(self.vector(found), target) <= 0:
                safe, high = found, price
            else:
                bold, low = found, price
            if high <= 1.5 * low:
                break
            price = 4 * low if safe is None else np.sqrt(low * high) if low else high / 4
        if safe is None:
            closed = self.space.vectors(self.space.points(self.tuning.closed()))
            return self.tuning.blend(closed, self.vector(bold), target), low, bool(bold.converged[0])
        blended = self.tuning.blend(self.vector(safe), self.vector(bold), target)
        earned = [self._earned(vector) for vector in (self.vector(safe), blended)]
        return (
            blended if earned[1] > earned[0] else self.vector(safe),
            (low + high) / 2,
            bool(safe.converged[0]),
        )

    def _earned(self, vector: np.ndarray) -> float:
        totals = self.tuning.outcome(vector).totals
        return float(np.mean(totals["utility"] + totals["tail"]))


def solve(
    world: World,
    starts: Sequence[Rule] = (),
    hold: Iterable[str] = (),
    bounds: Bounds | None = None,
    paths: int = PATHS,
) -> Solution:
    """The best rule of the world's form. `starts` replace the default starts, or follow a given rule."""
    rule, bounds = world.management.rule, dict(bounds or {})
    given = [*([rule] if isinstance(rule, Rule) else []), *starts]
    rules = given or default_starts(world, str(rule))
    for other in rules:
        if other.form != rules[0].form or not np.array_equal(other.constants, rules[0].constants):
            raise InputError(
                "the starts differ in form. Give rules of one kind, with the same inputs and nodes."
            )
    if is_long_run(world):
        bounds.setdefault("values[0]", (None, 0.0))
    search = Search(world, rules, paths, hold, bounds)
    found = search.best(search.starts, len(given) or 2, _FINE)
    vector, price, converged, warnings = search.vector(found), 0.0, bool(found.converged[0]), []
    if search.tuning.excess(vector, world.management.max_risk) > 0 and world.management.max_risk < 1:
        target, warnings = search.tuning.risk_target()
        if search.tuning.excess(vector, target) > 0:
            vector, price, converged = search.within_limit(found, target)
    if not converged:
        warnings.append(
            "The search for the best rule stopped before it settled. Try other starts, or fewer nodes."
        )
    best = rules[0].with_vector(vector)
    details = {"risk_price": float(price), "evaluations": search.evaluations}
    return Solution(best, converged, (*warnings, *_binding(best, bounds, world)), details)


def _binding(rule: Rule, bounds: Bounds, world: World) -> list[str]:
    """A warning for each of the user's bounds that the rule rests on."""
    notes = []
    for name, value in rule.parameters.items():
        span = bounds.get(name) or bounds.get(name.partition("[")[0]) or ()
        ours = is_long_run(world) and name == "values[0]"
        if not ours and any(end is not None and np.isclose(value, end, rtol=1e-6, atol=0) for end in span):
            notes.append(f"The rule's {name} rests on its bound, {value:g}.")
    return notes


def restrain(world: World, solution: Solution, paths: int = PATHS) -> Solution:
    """Another solver's rule, scaled down if that is needed to keep the limit on risk."""
    if world.management.max_risk == 1:
        return solution
    rule = solution.rule
    tuning = Tuning(world, rule, paths)
    if tuning.excess(rule.vector, world.management.max_risk) <= 0:
        return solution
    target, warnings = tuning.risk_target()
    if tuning.excess(rule.vector, target) > 0:
        risk = tuning.outcome(rule.vector).risk
        rule = rule.with_vector(tuning.blend(tuning.closed(), rule.vector, target))
        warnings.append(
            f"The solver's own rule has a risk of {risk:.1%}, so its quotas were scaled down to keep the limit. "
            "SOPS finds the best rule within the limit."
        )
    return replace(solution, rule=rule, warnings=(*solution.warnings, *warnings))
