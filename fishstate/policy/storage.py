"""A policy as a JSON file: numbers, and the manager's equations as a table of arithmetic. It holds no code.

Format 2 added the learning manager and the digest, and format 3 the buffer. `loading` opens them all.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from fishstate.compiler.expression import to_table
from fishstate.core.results.records import equations_record
from fishstate.policy.economics import Economics
from fishstate.policy.loop.learning import LearningFilter
from fishstate.policy.loop.manager import Manager
from fishstate.policy.management import Management
from fishstate.policy.rules import Formula, Rule
from fishstate.support.files import plain

FORMAT_VERSION = 3


def to_json(rule: Rule, manager: Manager, economics: Economics, management: Management, **rest: Any) -> str:
    """The file's text, from a policy's fields. The `rest` are numbers and words."""
    record = rest | {
        "rule": _rule_record(rule),
        "manager": _manager_record(manager),
        "economics": vars(economics) | {"profit": economics.profit is not None},
        "management": vars(management)
        | {
            "rule": None if isinstance(management.rule, Rule) else management.rule,
            "forecasts": {name: asdict(forecast) for name, forecast in management.forecasts.items()},
            "rules": {name: _rule_record(other) for name, other in management.rules.items()},
        },
    }
    record = plain({"fishstate_policy": FORMAT_VERSION} | record)
    return json.dumps(record | {"digest": digest(record)})


def digest(record: Mapping[str, Any]) -> str:
    """Of what the file says and not of its bytes, so that new line endings or indentation do no harm."""
    return hashlib.sha256(json.dumps(record).encode()).hexdigest()


def _rule_record(rule: Rule) -> dict[str, Any]:
    record = {"kind": rule.kind, **vars(rule)}
    return record | ({"function": to_table([rule.function])} if isinstance(rule, Formula) else {})


def _manager_record(manager: Manager) -> dict[str, Any]:
    system = manager.system
    return {
        "values": manager.values,
        "learning": asdict(manager.filter) if isinstance(manager.filter, LearningFilter) else None,
        "system": {name: getattr(system, name) for name in ("name", "states", "covariates", "step_length")},
        "shocks": system.shocks,
        "parameters": list(system.parameters),
        "surveys": {name: asdict(seen) for name, seen in system.monitored.items()},
        "equations": equations_record(system.equations),
    }
