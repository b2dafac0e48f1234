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
    """Find the one quota rule that earns most on average over a fit's draws, within the limit on risk.

    Whichever solver finds it, the rule is scored in the same closed loop, on fresh paths.

    Parameters
    ----------
    fit
        A fit of a model that has a biomass.
    solver
        - "sops" searches among the rules of one form, by simulation. It serves any model.
        - "hjb" solves each draw by dynamic programming, and pools the rules. It serves up to three continuous states
          and two discrete ones.
        - "lqg" gives the linear rule that is best near one point, for the median parameters. It serves any number of
          continuous states.
    economics, management
        What a catch is worth, and how the fishery is run. None takes the defaults.
    starts
        For SOPS, rules of the same form to start from. A rule that takes nothing has no gradient, so give ones that
        fish.
    hold
        For SOPS, the parameters to leave as given: keys of `rule.parameters`, or families such as "slopes".
    bounds
        For SOPS, a pair (low, high) for each such key. Either end may be None.
    paths
        The number of simulated futures to tune on. None is 4,096. For the precautionary rule it is two for each draw,
        from 8,192 to 65,536. HJB and LQG use them to lower a rule that breaks the limit on risk.
    test_paths
        The number of futures to score on.
    seed
        The same fit, number of paths and seed give the same paths.
    **settings
        Any fields of `Economics` and `Management`, such as `discount_rate=0.03` or `rule="hockey-stick"`.

        HJB also takes `scheme`, `draws`, `points` and `top`, as `solve_draws` does.

        LQG also takes `at`, as `linearise` does, and `steps`, the horizon to plan for. By default that has no end. The
        rule is that of the first step.

    Returns
    -------
    Policy
        The `rule`, the next `catch`, and the `value` and `risk`. Its `details` depend on the solver.

        From SOPS:

        - `risk_price`: the value that the search gave up for each unit of mean risk. It is 0 if the limit does not
          bind. The precautionary rule has only `paths`, the number that it was tuned on.

        From HJB:

        - `method`, `draws`: the scheme that was used, and the number of draws that were solved.
        - `band`: by true `biomass`, the `low`, `median` and `high` (2.5%, 50% and 97.5%) of the draws' optimal catches,
          and the median myopic catch, `bliss`.
        - `moratorium`: the biomass below which the fishery closes, with the same three points over the draws.
        - `steady_state`, `steady_catch`: the biomass and yearly catch at which the rule holds the stock without noise,
          likewise.
        - `plug_in`: the value and risk of the rule for the median parameters, if there are several draws.
        - `evidence`: for the worst draw, the `rounds` of policy iteration, the `grid_change` in value from a coarser
          grid, and the `spill` over the grid's edge.

        From LQG:

        - `point`, `steady_state`: where the model was expanded, and the biomass at which the rule settles.
        - `cost_per_unit_variance`: the present cost of each unit of variance in every step's estimate of biomass.
        - `estimation_variance`, `estimation_cost`: the variance at which the Kalman filter settles just after a survey,
          and its present cost. Both are None without surveys.
        - `noise_cost`: the present cost of the process noise.

    Raises
    ------
    UnsupportedError
        If the solver cannot serve the model. The message says why.

    Examples
    --------
    Without noise or discounting, the best constant harvest rate is FMSY, which is r/2.

    >>> import fishstate as fs
    >>> known = fs.assume(fs.models.schaefer(), {"r": 0.4, "K": 1000, "process_sd": 0, "biomass": 500})
    >>> policy = fs.optimise(known, rule="constant-rate", sees="biomass", discount_rate=0, horizon=1000, paths=4)
    >>> round(policy.rule.rate, 2), round(policy.catch)
    (0.2, 100)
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
    """Run a rule in the closed loop as it is, over a fit's draws.

    Parameters
    ----------
    fit
        The fit whose draws are the true stock.
    rule
        A `Rule`, a plain function as `rules.Formula` takes it, or a `Policy`. A policy brings its own manager and
        settings, so it can be run on another fit.
    economics, management
        What a catch is worth, and how the fishery is run. None takes the policy's, or else the defaults.
    paths
        The number of simulated futures.
    seed
        The same fit, number of paths and seed give the same paths, so that outcomes can be compared by `Outcome.gain`.
    record
        True keeps the trajectories of `biomass`, `catch`, `quota`, `estimate`, `b_bmsy` and `f_fmsy`. A list of names
        keeps those too. They may be quantities of the model, or the manager's `estimated_msy`, `estimated_bmsy` and
        `estimated_fmsy`, or the log sds `estimated_msy_sd` and `catch_sd`.
    **settings
        Any fields of `Economics` and `Management`, such as `horizon=20`.

    Returns
    -------
    Outcome
        The `value`, `risk`, `worst_risk` and `risk_by_year`, and any `trajectories`.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> outcome = fs.project(known, lambda biomass: 0.1 * biomass, horizon=20, paths=100, record=True)
    >>> outcome.risk, outcome.trajectories["biomass"].shape
    (0.0, (100, 20))
    """
    if isinstance(rule, Policy):
        economics, management = economics or rule.economics, management or rule.management
    om = OperatingModel(fit, *settle(economics, management, settings), seed)
    procedure = rule.procedure if isinstance(rule, Policy) else Procedure(as_rule(rule), om.manager)
    named = () if isinstance(record, bool) else [record] if isinstance(record, str) else record
    return score(om, procedure, paths, record=tuple(dict.fromkeys([*RECORDED, *named])) if record else ())
