"""Stochastic optimisation in policy space (SOPS): fix the paths, then climb their mean value.

The limit on risk is met by putting a price on risk, and raising it until the best rule is safe enough. The
last step blends the rules on either side of the limit, by the true risk and not the smoothed one.

Value is very flat near its top, so chance would choose the default grid's details, and next year's quota with
them. Each bend in it therefore pays a small share of the value's standard error, which is nothing without noise.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fishstate.policy.constants import BEND_PRICE, CLIMBING_PATHS
from fishstate.policy.loop.manager import Procedure
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import score
from fishstate.policy.rules import Rule
from fishstate.policy.solution import Solution
from fishstate.policy.sops import precaution
from fishstate.policy.sops.coordinates import Bounds, coordinates
from fishstate.policy.sops.risk import blend, bracket_price
from fishstate.policy.sops.search import Maxima
from fishstate.policy.sops.starts import default_starts, is_default_grid
from fishstate.policy.sops.tuning import PATHS, Tuning
from fishstate.support.errors import InputError

ROUGH, FINE = 1e-5, 2e-8
_FEW_PARAMETERS = 6


class Search:
    """SOPS from the best of `starts`, which have one form. Rules are compared, and their risk judged, on `tuning`.

    A learning manager makes a path ten times as costly, so the search then climbs on fewer paths of its own.
    """

    def __init__(
        self, tuning: Tuning, starts: Sequence[Rule], hold: Iterable[str] = (), bounds: Bounds | None = None
    ) -> None:
        om, rule = tuning.om, tuning.rule
        self.tuning = self.climbing = tuning
        if om.manager.learns and len(tuning.blocks) > 1.5 * CLIMBING_PATHS:
            self.climbing = Tuning(om, rule, CLIMBING_PATHS)
        self.loop = self.climbing.loop
        self.space, self.evaluations = coordinates(self.loop, hold, bounds), 0
        if not len(self.space.basis):
            raise InputError("every parameter of the rule is held. Free one, or score the rule with `project`.")
        self.starts = self.ranked(self.space.points(np.array([start.vector for start in starts])))
        self.bend_price = 0.0
        if is_default_grid(rule, tuning.om):
            outcome = tuning.outcome(self.space.vectors(self.starts[0]))
            self.bend_price = BEND_PRICE * outcome.value_se / outcome.money_per_utility * outcome.is_noisy
            # Under a learning manager this steep rule is chaotic on some path of nearly every stock. Exact gradients
            # would then leave its first quota to the last bits of the data, and so to their units.
            self.space = replace(self.space.smoothed(rule, self.bend_price), wide=om.manager.learns)

    def height(self, point: np.ndarray) -> float:
        self.evaluations += 1
        return float(self.space.height(self.loop, point))

    def ranked(self, points: np.ndarray) -> np.ndarray:
        return points[np.argsort([-self.height(point) for point in points])] if len(points) > 1 else points

    def climb(self, point: np.ndarray, tolerance: float, curvature: np.ndarray | None = None) -> Maxima:
        # On the fewer paths, a longer climb would only fit their noise.
        budget = 300 + 20 * point.size if self.climbing is self.tuning else 30 + 10 * point.size
        found = self.space.climb(self.loop, point.reshape(1, -1), tolerance, budget, curvature)
        self.evaluations += found.evaluations
        return found

    def best(self, starts: np.ndarray, tolerance: float) -> Maxima:
        """Climb roughly from each of `starts`, and finish the best."""
        found = max((self.polish(self.climb(start, ROUGH)) for start in starts), key=lambda peak: peak.values[0])
        if tolerance >= ROUGH:
            return found
        finished = self.climb(found.points, tolerance, found.curvature)
        return replace(finished, converged=finished.converged | found.converged)

    def polish(self, found: Maxima) -> Maxima:
        """Go on by values alone, if the gradient may have missed something.

        Where a quota can take the whole stock, value falls off a cliff on a few paths, and no slope shows it.
        """
        point, size = found.points[0], found.points.size
        if not 1 < size <= _FEW_PARAMETERS or not self.climbing.outcome(self.vector(found)).short_years:
            return found
        from scipy.optimize import minimize

        lower, upper, value = self.space.lower, self.space.upper, found.values[0]
        for step in (0.2, 0.05):  # A second, fresh simplex frees a first that has collapsed.
            simplex = point + np.vstack([np.zeros(size), np.diag(np.where(point + step > upper, -step, step))])
            options = {"initial_simplex": simplex, "xatol": 3e-3, "fatol": ROUGH * abs(value), "maxfev": 150 * size}
            result = minimize(
                lambda x: -self.height(x), point, method="Nelder-Mead", bounds=np.c_[lower, upper], options=options
            )
            point, gain, value = result.x, -result.fun - value, -result.fun
            if gain <= 10 * ROUGH * abs(value):
                break
        return replace(found, points=point[None], values=np.array([value]), converged=np.array([result.success]))

    def vector(self, found: Maxima) -> np.ndarray:
        return self.space.vectors(found.points)[0]

    def within_limit(self, infeasible: np.ndarray, tries: int = 5) -> tuple[np.ndarray, float]:
        """The best vector that keeps the limit, given the best that need not; and the price of risk there."""
        tuning, space = self.tuning, self.space

        def restrained(vector: np.ndarray) -> np.ndarray:
            return blend(space.vectors(space.points(tuning.closed(vector))), vector, tuning.excess)

        def best_at(price: float) -> np.ndarray:
            self.loop.price_risk(price)
            start = self.ranked(np.vstack([space.points(np.array(found)), self.starts]))[:1]
            found.append(self.vector(self.best(start, ROUGH)))
            return found[-1]

        scaled_down = restrained(infeasible)
        found = [scaled_down, infeasible]
        # The mean price of the risk given up so far is about half that of the last of it.
        price = 2 * abs(self.earned(infeasible) - self.earned(scaled_down)) / tuning.excess(infeasible)
        bracket = bracket_price(best_at, tuning.excess, price, tries=tries, ratio=2)
        feasible = scaled_down if bracket.feasible is None else bracket.feasible
        infeasible = infeasible if bracket.infeasible is None else bracket.infeasible
        candidates = [scaled_down, feasible, restrained(infeasible), blend(feasible, infeasible, tuning.excess)]
        return max(candidates, key=self.earned), bracket.price

    def earned(self, vector: np.ndarray) -> float:
        totals = self.tuning.outcome(vector).totals
        return float(np.mean(totals["utility"] + totals["tail"]))


def solve(
    om: OperatingModel,
    starts: Sequence[Rule] = (),
    hold: Iterable[str] = (),
    bounds: Bounds | None = None,
    paths: int | None = None,
) -> Solution:
    """The best rule of the operating model's form. `starts` replace the default starts, or follow a given rule."""
    if om.management.kind == "precautionary":
        return precaution.solve(om, hold, bounds, paths)
    rule = om.management.rule
    given = [*([rule] if isinstance(rule, Rule) else []), *starts]
    if not (hold or bounds):  # Numbers that the user fixes stay in tonnes.
        given = [om.anchored(start) for start in given]
    rules = given or default_starts(om, str(rule))
    for other in rules:
        if other.form != rules[0].form or not np.array_equal(other.constants, rules[0].constants):
            raise InputError("the starts differ in form. Give rules of one kind, with the same inputs and nodes.")
    tuning = Tuning(om, rules[0], PATHS if paths is None else paths)
    search = Search(tuning, rules, hold, bounds)
    if is_default_grid(rules[0], om) and not search.bend_price and om.fit.size == 1:
        found = _without_noise(om, rules, hold, bounds)
    else:
        found = search.best(search.starts[: len(given) or 2], ROUGH / 10 if search.bend_price else FINE)
    vector, price, converged = search.vector(found), 0.0, bool(found.converged[0])
    if tuning.excess(vector) > 0:
        vector, price = search.within_limit(vector)
    best = rules[0].with_vector(vector)
    warnings = [*tuning.warnings(), *_binding(best, bounds or {})]
    if not converged:
        warnings.append("The search for the best rule stopped before it settled. Try other starts, or fewer nodes.")
    details = {"risk_price": float(price), "bend_price": search.bend_price, "evaluations": search.evaluations}
    return Solution(best, converged, tuple(warnings), details)


def _without_noise(om: OperatingModel, rules: Sequence[Rule], hold: Iterable[str], bounds: Bounds | None) -> Maxima:
    """Tune from the present stock, and then from where that rule settles, until the best is to stay there.

    One path would otherwise shift the whole rule to suit its first year. It is cheap, so it can be long.
    """
    om = om.changed(horizon=max(om.economics.horizon, min(300, 1200 * om.system.step_length)))
    states, settled = tuple(om.system.states), np.inf
    for tries in (3, 2, 1, 1, 1, 1):
        search = Search(Tuning(om, rules[0], 4), rules, hold, bounds)
        found = search.best(search.starts[:tries], FINE)
        rules = [rules[0].with_vector(search.vector(found)), *rules]
        trajectory = score(om, Procedure(rules[0], om.manager), 4, record=("biomass", *states)).trajectories
        before, settled = settled, trajectory["biomass"][0, -1]
        if abs(settled - before) < 1e-3 * settled or settled < 1e-3 * om.manager.values["unfished"]:
            break
        fit = replace(om.fit, states={name: trajectory[name][None, :1, -1:] for name in states})
        om = OperatingModel(fit, om.economics, om.management, om.seed)
    return found


def _binding(rule: Rule, bounds: Bounds) -> list[str]:
    """A warning for each bound that the rule rests on."""
    return [
        f"The rule's {name} rests on its bound, {value:g}."
        for name, value in rule.parameters.items()
        for end in bounds.get(name) or bounds.get(name.partition("[")[0]) or ()
        if end is not None and np.isclose(value, end, rtol=1e-6, atol=0)
    ]
