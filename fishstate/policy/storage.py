"""A policy as a JSON file: numbers, and the manager's equations as a table of arithmetic. It holds no code."""

from __future__ import annotations

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from fishstate.core.errors import InputError
from fishstate.core.files import plain
from fishstate.core.limits import check_limit
from fishstate.core.priors import Prior
from fishstate.core.records import NewerFormatError, equations_from, equations_record, observations_from, opening
from fishstate.core.system import System
from fishstate.policy.economics import Economics
from fishstate.policy.management import Forecast, Management
from fishstate.policy.manager import Manager
from fishstate.policy.policy import Policy
from fishstate.policy.rules import KINDS, Rule

FORMAT_VERSION = 1


def to_json(policy: Policy) -> str:
    management = policy.management
    record = {f.name: getattr(policy, f.name) for f in fields(policy) if f.name != "outcome"} | {
        "rule": {"kind": policy.rule.kind, **vars(policy.rule)},
        "manager": _manager_record(policy.manager),
        "economics": vars(policy.economics) | {"profit": policy.economics.profit is not None},
        "management": vars(management)
        | {
            "rule": None if isinstance(management.rule, Rule) else management.rule,
            "forecasts": {name: asdict(forecast) for name, forecast in management.forecasts.items()},
        },
    }
    return json.dumps(plain({"fishstate_policy": FORMAT_VERSION} | record))


def load_policy(path: str | Path) -> Policy:
    """Open what `Policy.save` wrote. Neither the fit nor the model's file is needed."""
    with opening(path, "policy", "optimise again"):
        check_limit("file bytes", Path(path).stat().st_size, str(path))
        record = json.loads(Path(path).read_text(encoding="utf-8"))
        if (version := record.pop("fishstate_policy")) > FORMAT_VERSION:
            raise NewerFormatError(version, FORMAT_VERSION)
        policy = _policy(record)
        policy.to_dict()  # Anything missing shows now, and not when a quota is due.
        return policy


def _unsaved_profit() -> None:
    raise InputError("a file cannot hold your own profit function; give `economics` again")


def _policy(record: dict[str, Any]) -> Policy:
    rule = KINDS[record["rule"].pop("kind")](**record["rule"])
    management, economics = record["management"], record["economics"]
    management["forecasts"] = {name: Forecast(**forecast) for name, forecast in management["forecasts"].items()}
    rebuilt: dict[str, Any] = {
        "rule": rule,
        "manager": _manager(record["manager"]),
        "economics": Economics(**economics | {"profit": _unsaved_profit if economics["profit"] else None}),
        "management": Management(**management | {"rule": management["rule"] or rule}),
        "warnings": tuple(record["warnings"]),
        "held": tuple(record["held"]),
    }
    return Policy(**record | rebuilt)


def _manager_record(manager: Manager) -> dict[str, Any]:
    system = manager.system
    return {
        "values": manager.values,
        "system": {name: getattr(system, name) for name in ("name", "states", "covariates", "step_length")},
        "shocks": system.shocks,
        "parameters": list(system.parameters),
        "surveys": {name: asdict(seen) for name, seen in system.indices.items()},
        "equations": equations_record(system.equations),
    }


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
    return Manager(system, values)
