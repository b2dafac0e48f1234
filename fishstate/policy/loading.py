"""Opening a saved policy, in the format that `storage` writes."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from fishstate.core.model.priors import Prior
from fishstate.core.model.system import System
from fishstate.core.results.records import (
    NewerFormatError,
    equations_from,
    observations_from,
    opening,
)
from fishstate.policy.economics import Economics
from fishstate.policy.loop.manager import Manager
from fishstate.policy.management import Forecast, Management
from fishstate.policy.policy import Policy
from fishstate.policy.rules import KINDS
from fishstate.policy.storage import FORMAT_VERSION
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit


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
