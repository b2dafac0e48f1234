"""The front doors: find a rule with any solver, and run any rule."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.policy.economics import Economics
from fishstate.policy.loop.assessment import assessed_states
from fishstate.policy.loop.learning import LearningFilter
from fishstate.policy.loop.manager import Procedure
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import Outcome, score
from fishstate.policy.loop.program import RECORDED
from fishstate.policy.management import Management, settle
from fishstate.policy.policy import Policy
from fishstate.policy.quota import starts_capped
from fishstate.policy.rules import Precautionary, Rule, as_rule
from fishstate.policy.solution import Solution
from fishstate.policy.sops import solver as sops
from fishstate.policy.sops.coordinates import Bounds
from fishstate.policy.sops.risk import UNREACHABLE
from fishstate.policy.sops.tuning import PATHS, restrain
from fishstate.support.errors import InputError, unknown
from fishstate.support.progress import announce

SOLVERS = ("sops", "hjb", "lqg")
TEST_PATHS = 16_384


def optimise(
    fit: Fit,
    solver: str = "sops",
    economics: Economics | None = None,
    management: Management | None = None,
    *,
    starts: Sequence[Rule] = (),
    hold: Iterable[str] = (),
    bounds: Bounds | None = None,
    paths: int | None = None,
    test_paths: int = TEST_PATHS,
    seed: int = DEFAULT_SEED,
    **settings: Any,
) -> Policy:
    """The one rule that is best on average over the fit's draws, scored on fresh draws and paths.

    `settings` are any fields of `Economics` and `Management`, or options of the HJB or LQG solver. SOPS tunes on
    `paths`, from each of `starts`; it leaves the rule's parameters in `hold` as given, and others within `bounds`.

    >>> import fishstate as fs
    >>> known = fs.assume(fs.models.schaefer(), {"r": 0.4, "K": 1000, "process_sd": 0, "biomass": 500})
    >>> policy = optimise(known, rule="constant-rate", sees="biomass", discount_rate=0, horizon=1000, paths=4)
    >>> round(policy.rule.rate, 2)
    0.2
    """
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    options: dict[str, Any] = {}
    om = OperatingModel(fit, *settle(economics, management, settings, None if solver == "sops" else options), seed)
    held = (hold,) if isinstance(hold, str) else tuple(hold)
    precautionary = om.management.kind == "precautionary"
    announce("Finding the precautionary rule" if precautionary else f"Finding the best rule ({solver})")
    if solver == "sops":
        solution = sops.solve(om, starts, held, bounds, paths)
    elif starts or held or bounds or om.management.rule != "grid":
        raise InputError(f"{solver} finds its own form of rule. Use solver 'sops' for a given rule, starts or bounds.")
    else:
        solve = import_module(f"fishstate.policy.{solver}").solve
        solution = restrain(
            om, solve(om.fit, om.economics, om.management, seed, **options), PATHS if paths is None else paths
        )
    outcome = score(om, Procedure(solution.rule, om.manager), test_paths)
    return replace(as_policy(solution, solver, outcome), held=held, bounds=dict(bounds or {}))


def as_policy(solution: Solution, solver: str, outcome: Outcome) -> Policy:
    """A rule with its outcome, and with all that should be said about it."""
    om = outcome.om
    warnings, limit = [*outcome.warnings, *solution.warnings], om.management.max_risk
    reassessed = assessed_states(om.system, om.system, om.surveys)
    if isinstance(learning := om.manager.filter, LearningFilter) and learning.joint.is_reduced and not reassessed:
        warnings.append(learning.joint.reduction())
    # The precautionary rule is judged year by year, and a rule that was given makes no promise.
    promised = solver != "given" and not isinstance(solution.rule, Precautionary)
    if promised and outcome.risk > limit + 3 * outcome.risk_se and not any(w.startswith(UNREACHABLE) for w in warnings):
        warnings.append(
            f"On fresh paths the risk is {outcome.risk:.1%}, above the limit of {limit:.1%}. Tune on more draws "
            "and paths, or free more of the rule."
        )
    if solver != "given" and outcome.base <= 0 and om.economics.has_costs:
        warnings.append("Fishing does not pay at these prices and costs: the best rule earns next to nothing.")
    if outcome.base and outcome.value_se > 0.05 * abs(outcome.value):
        warnings.append(
            "The rule's value is uncertain by more than 5%: it rests on few paths, or on a few extreme draws. "
            "Use more paths, or a fit with tighter priors."
        )
    if outcome.shortfall > 0.01:
        warnings.append(f"{outcome.shortfall:.0%} of the quota is not there to be caught, and earns nothing.")
    return Policy(
        solution.rule,
        om.manager,
        om.economics,
        om.management,
        solver,
        outcome.value,
        outcome.value_se,
        outcome.risk,
        outcome.risk_se,
        converged=solution.converged,
        warnings=tuple(dict.fromkeys(warnings)),
        details=solution.details,
        last_quota=om.last_quota,
        outcome=outcome,
        worst_risk=outcome.worst_risk,
        units=om.fit.stock.units if om.fit.stock else "",
        has_quota=starts_capped(solution.rule, om.management),
    )


def project(
    fit: Fit,
    rule: Rule | Policy | Callable[..., Any],
    economics: Economics | None = None,
    management: Management | None = None,
    *,
    paths: int = TEST_PATHS,
    seed: int = DEFAULT_SEED,
    record: bool | Sequence[str] = False,
    **settings: Any,
) -> Outcome:
    """Run a rule in the closed loop. The same fit, `paths` and `seed` give the same paths, for paired gains.

    A policy brings its own manager and settings, so it can be run on another fit. `record` keeps trajectories,
    with those of any that it names: quantities of the model, or the manager's, such as `estimated_msy`.
    """
    if isinstance(rule, Policy):
        economics, management = economics or rule.economics, management or rule.management
    om = OperatingModel(fit, *settle(economics, management, settings), seed)
    procedure = rule.procedure if isinstance(rule, Policy) else Procedure(as_rule(rule), om.manager)
    named = () if isinstance(record, bool) else [record] if isinstance(record, str) else record
    return score(om, procedure, paths, record=tuple(dict.fromkeys([*RECORDED, *named])) if record else ())
