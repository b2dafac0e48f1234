"""The one objective, and the class of rules, on which knowledge is valued and worlds are compared.

The advised rule cannot use what it is told: it may not pass FMSY, and its buffer is set by doubt. So these questions
are put to a hockey stick in multiples of the estimated FMSY and BMSY, with a free fraction and trigger and no buffer.
It also chooses how far to follow FMSY, since the best harvest rate is not in proportion to it.
The uninformed one is tuned within the limit on mean risk. That gives a price of risk, which is zero if the limit does
not bind, and every rule is then tuned and scored on

    value − price of risk × mean risk
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fishstate.core.results.fit import Fit
from fishstate.decisions.information.experiments import Baseline, Experiment
from fishstate.policy import Policy
from fishstate.policy.loop.manager import Procedure
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import score
from fishstate.policy.rules import Precautionary, Rule
from fishstate.policy.rules.status import FreeHockeyStick
from fishstate.policy.solution import Solution
from fishstate.policy.solvers import as_policy
from fishstate.policy.sops.risk import allowed_by_year, bracket_price

PATHS = 2048
_STARTS = ((1.0, 1.0), (0.5, 0.8), (2.0, 1.6))  # Fractions and triggers.
_FIRST_PATHS, _PRICE_TRIES = 256, 8


class _Tuned(NamedTuple):
    """The uninformed rule's numbers in each fold, and the price of risk at which they were found."""

    vectors: np.ndarray
    price: float
    price_se: float
    converged: bool


# The value of information and the sensitivity of one fit start from the same search, which is their dearest step.
_LAST_TUNED: WeakKeyDictionary[Fit, tuple[tuple, _Tuned]] = WeakKeyDictionary()


def is_advice(om: OperatingModel, policy: Policy | None) -> bool:
    """Whether the rule in question is the precautionary one, or has given numbers, and so needs a stand-in."""
    if policy is None or policy.solver == "given":
        return om.management.advised != "optimised" or om.management.kind == "precautionary"
    return isinstance(policy.rule, Precautionary)


def hockey_stick(om: OperatingModel, paths: int, test_paths: int, parts: Sequence[str] = ()) -> Baseline:
    """The uninformed rule, with the price of risk that holds it to the limit. It may weigh `parts` of the stock too."""
    capacity = 2 * om.typical_catch if om.economics.capacity_cost else None
    form = partial(FreeHockeyStick, elasticity=0.7, for_fmsy=float(om.manager.sees([])["fmsy"]), capacity=capacity)
    # Under a limit in tonnes, a trigger that followed BMSY would fall just where the stock is found to be small.
    in_tonnes = om.management.limit_level is not None and om.management.limit_on == "biomass"
    bmsy = float(om.manager.values["bmsy"]) if in_tonnes else 0.0
    first, *others = (form(*start, fixed_bmsy=bmsy, shift=dict.fromkeys(parts, 0.0)) for start in _STARTS)
    om = om.changed(rule=first, advice=None)
    found = _tuned(om, first, others, paths)
    policy = _policy(om, first.with_vector(found.vectors.mean(axis=0)), test_paths, found.price, found.price_se)
    baseline = Baseline(om, replace(policy, converged=found.converged), paths, test_paths)
    baseline.rules = [first.with_vector(vector) for vector in found.vectors]
    return baseline


def _tuned(om: OperatingModel, first: Rule, others: Sequence[Rule], paths: int) -> _Tuned:
    question = (om.economics, replace(om.management, rule="grid"), om.seed, paths, list(first.parameters))
    asked, found = _LAST_TUNED.get(om.fitted, (None, None))
    if found is None or asked != question:
        control = Baseline(om, _policy(om, first, _FIRST_PATHS), paths, _FIRST_PATHS).control
        control.starts = [other.vector for other in others]
        price, price_se = _price_of_risk(control)
        found = _Tuned(control.tune(price), price, price_se, control.converged)
        _LAST_TUNED[om.fitted] = question, found
    return found


def _policy(om: OperatingModel, rule: Rule, paths: int, price: float = 0.0, price_se: float = 0.0) -> Policy:
    details = {"risk_price": price, "risk_price_se": price_se, "bend_price": 0.0}
    policy = as_policy(Solution(rule, details=details), "given", score(om, Procedure(rule, om.manager), paths))
    return replace(policy, solver="sops", held=("cutoff",))


def _price_of_risk(control: Experiment) -> tuple[float, float]:
    """The price at which the best rule has just the risk allowed, and its standard error."""
    om = control.om
    closed = control.tuning_risks(np.tile(control.rule.closed(np.inf).vector, (len(control.groups), 1))).mean()
    allowed = allowed_by_year(np.array([closed]), om.management.max_risk)[0]
    found = bracket_price(
        lambda price: control.tuning_risks(control.tune(price)),
        lambda risks: float(risks.mean() - allowed),
        0.0,
        tries=_PRICE_TRIES,
        ratio=2,
        first_rise=om.typical_value / 2,
    )
    if found.infeasible is None or found.feasible is None:
        return found.price, 0.0
    slope = (found.high - found.low) / (found.infeasible.mean() - found.feasible.mean())
    risk_se = np.std(found.feasible + found.infeasible) / 2 / np.sqrt(max(len(found.feasible) - 1, 1))
    return float(found.low + slope * (found.infeasible.mean() - allowed)), float(min(slope * risk_se, found.high))
