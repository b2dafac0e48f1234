"""A policy as a JSON file: numbers, and the manager's equations as a table of arithmetic. It holds no code."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import Any

from fishstate.core.results.records import (
    equations_record,
)
from fishstate.policy.economics import Economics
from fishstate.policy.loop.manager import Manager
from fishstate.policy.management import Management
from fishstate.policy.rules import Rule
from fishstate.support.files import plain

FORMAT_VERSION = 1


def to_json(rule: Rule, manager: Manager, economics: Economics, management: Management, **rest: Any) -> str:
    """The file's text, from a policy's fields. The `rest` are numbers and words."""
    record = rest | {
        "rule": {"kind": rule.kind, **vars(rule)},
        "manager": _manager_record(manager),
        "economics": vars(economics) | {"profit": economics.profit is not None},
        "management": vars(management)
        | {
            "rule": None if isinstance(management.rule, Rule) else management.rule,
            "forecasts": {name: asdict(forecast) for name, forecast in management.forecasts.items()},
        },
    }
    return json.dumps(plain({"fishstate_policy": FORMAT_VERSION} | record))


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
