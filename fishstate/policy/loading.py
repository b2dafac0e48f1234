"""Opening a saved policy, in the format that `storage` writes or any before."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from fishstate.compiler.expression import from_table
from fishstate.core.model import keys
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import System
from fishstate.core.results.checks import check_system, require, require_equations
from fishstate.core.results.records import NewerFormatError, equations_from, observations_from, opening
from fishstate.policy.economics import Economics
from fishstate.policy.loop.joint_filter import JointFilter, Learnt
from fishstate.policy.loop.learning import LearningFilter
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.stock import REFERENCE_POINTS
from fishstate.policy.loop.surveys import Reading, expected, usable
from fishstate.policy.management import Forecast, Management
from fishstate.policy.policy import Policy
from fishstate.policy.rules import KINDS, Rule
from fishstate.policy.storage import FORMAT_VERSION, digest
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit


def load_policy(path: str | Path) -> Policy:
    """Open a saved policy. Neither the fit nor the model's file is needed, and nothing in the file is run.

    Parameters
    ----------
    path
        A JSON file that `Policy.save` or a command wrote.

    Returns
    -------
    Policy
        The rule with its manager and settings. It has no `outcome`, and no `profit` function of your own.

    Raises
    ------
    InputError
        If the file was changed after it was saved, or has a newer format than this release reads.

    Examples
    --------
    >>> import tempfile
    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> policy = fs.optimise(known, rule="constant-rate", paths=256, test_paths=256)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     policy.save(f"{folder}/rule.json")
    ...     later = fs.load_policy(f"{folder}/rule.json").update(catch=80, surveys={"survey": 450})
    >>> policy.year, later.year
    (1, 2)
    """
    with opening(path, "policy", "optimise again"):
        check_limit("file bytes", Path(path).stat().st_size, str(path))
        record = json.loads(Path(path).read_text(encoding="utf-8-sig"))
        if (version := record["fishstate_policy"]) > FORMAT_VERSION:
            raise NewerFormatError(version, FORMAT_VERSION)
        if version != 1 or "digest" in record:
            require(record.pop("digest") == digest(record), "it was changed after it was saved")
        del record["fishstate_policy"]
        policy = _policy(record) if version >= 3 else _before_buffers(_policy(record))
        _try_out(policy)
        return policy


def _unsaved_profit() -> None:
    raise InputError("a file cannot hold your own profit function; give `economics` again")


def _policy(record: dict[str, Any]) -> Policy:
    rule, manager = _rule(record["rule"]), _manager(record["manager"])
    management, economics = record["management"], record["economics"]
    management["forecasts"] = {name: Forecast(**forecast) for name, forecast in management["forecasts"].items()}
    management["rules"] = {name: _rule(other) for name, other in management.get("rules", {}).items()}
    management.setdefault("learns", False)  # No manager of format 1 did.
    rebuilt: dict[str, Any] = {
        "rule": rule,
        "manager": manager,
        "economics": Economics(**economics | {"profit": _unsaved_profit if economics["profit"] else None}),
        "management": Management(**management | {"rule": management["rule"] or rule}),
        "warnings": tuple(record["warnings"]),
        "held": tuple(record["held"]),
    }
    return Policy(**record | rebuilt)


def _before_buffers(policy: Policy) -> Policy:
    """A policy of format 1 or 2, so that it gives the quotas that it gave.

    Its rule has no buffer, and so never reads the manager's doubt. Any small quota could reopen, and an interim catch
    overrode the last quota.
    """
    manager, management = policy.manager, policy.management
    unread = dict.fromkeys([*manager.filter.constant(manager.system), "model_sd", "catch_sd"], 0.0)
    last_quota = None if management.interim else management.last_quota
    return replace(
        policy,
        manager=replace(manager, values={**unread, **manager.values}),
        management=replace(management, closed_below=1.0, last_quota=last_quota),
    )


def _rule(record: dict[str, Any]) -> Rule:
    if "function" in record:
        (record["function"],) = from_table(*record["function"])
    return KINDS[record.pop("kind")](**record)


def _manager(record: dict[str, Any]) -> Manager:
    values = {name: float(value) for name, value in record["values"].items()}
    system = System(
        **record["system"],
        parameters={name: Prior(value=values[name]) for name in record["parameters"]},
        shocks=tuple(record["shocks"]),
        initial_shocks=(),
        equations=equations_from(record["equations"]),
        observations=observations_from(record["surveys"]),
    )
    if not (learning := record.get("learning")):
        return Manager(system, values)
    joint = learning["joint"]
    parameters = tuple(Learnt(*parameter) for parameter in joint["parameters"])
    joint = JointFilter(tuple(joint["states"]), parameters, joint["summarised"], tuple(joint["lasting"]))
    return Manager(system, values, LearningFilter(joint, learning["paired"]))


def _try_out(policy: Policy) -> None:
    """So that a fault shows now, and not when a quota is due."""
    manager, system = policy.manager, policy.manager.system
    steps = keys.steps(system.states) + keys.deterministic_steps(system.states)
    surveys = keys.moments(system.monitored)
    needed = [*steps, *surveys, "biomass", "available", "landed"]
    require_equations(system, needed)
    check_system(replace(system, equations={name: system.equations[name] for name in needed}))
    require(all(map(math.isfinite, manager.values.values())), "one of the manager's values is not a number")
    require(all(manager.values[name] > 0 for name in REFERENCE_POINTS), "a reference point is not above zero")
    require(isinstance(policy.standing, int) and policy.standing >= 0, "the quota's span is impossible")
    require(policy.last_quota is None or 0 <= policy.last_quota < math.inf, "the last quota is impossible")
    require(all(isinstance(warning, str) for warning in policy.warnings), "a warning is not text")
    surveys_now = {name: Reading(value) for name, value in expected(system, manager.values).items()}
    later = manager.advance(policy.catch, usable(system, surveys_now))
    require(math.isfinite(policy.catch) and all(map(math.isfinite, later.values.values())), "it gives no quota")
    policy.to_dict()
    policy.sentences()
