"""Models and data as plain records, which saved fits and saved rules share. They hold numbers, never code."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from fishstate.compiler.expression import Expr, from_table, to_table
from fishstate.core.data.stock import Index, Stock
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import Observed, System
from fishstate.support.errors import InputError
from fishstate.support.files import DamagedError


class NewerFormatError(Exception):
    """Its arguments are the file's format and the newest known."""


@contextmanager
def opening(path: str | Path, kind: str, remedy: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a saved `kind` into a refusal that names the file."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        yield
    except NewerFormatError as error:
        found, newest = error.args
        raise InputError(
            f"{path}: saved by a newer fishstate (format {found}; this one reads up to {newest}). Upgrade fishstate."
        ) from None
    except Exception as error:
        if isinstance(error, InputError) and str(error).startswith(f"{path}: "):
            raise
        if isinstance(error, PermissionError):
            raise InputError(f"{path}: cannot be read. Close it in other programs, or ask for permission.") from error
        raise InputError(
            f"{path}: the file is damaged or is not a saved {kind} ({_fault(error)}). Restore it, or {remedy}."
        ) from error


def _fault(error: Exception) -> str:
    if isinstance(error, DamagedError):
        return str(error)
    return f"{str(error)[:80]} is missing" if isinstance(error, KeyError) else "it cannot be made out"


def describe(system: System, stock: Stock | None, **more: Any) -> str:
    """A model and its data, exactly, as JSON."""
    record = {field.name: getattr(system, field.name) for field in fields(System)} | {
        "equations": equations_record(system.equations),
        "parameters": {
            name: vars(prior) | {"density": None if prior.density is None else to_table([prior.density])}
            for name, prior in system.parameters.items()
        },
        "observations": {name: asdict(seen) for name, seen in system.observations.items()},
    }
    return json.dumps({**more, "system": record, "stock": stock and asdict(stock)}, default=lambda x: x.tolist())


def equations_record(equations: Mapping[str, Expr]) -> list:
    return [list(equations), *to_table(equations.values())]


def equations_from(record: list) -> dict[str, Expr]:
    names, table, rows = record
    return dict(zip(names, from_table(table, rows), strict=True))


def observations_from(record: Mapping[str, Any]) -> dict[str, Observed]:
    return {name: Observed(**seen | {"values": tuple(map(tuple, seen["values"]))}) for name, seen in record.items()}


def system_from(record: dict[str, Any]) -> System:
    rebuilt: dict[str, Any] = {
        "equations": equations_from(record["equations"]),
        "parameters": {
            name: Prior(**prior | {"density": prior["density"] and from_table(*prior["density"])[0]})
            for name, prior in record["parameters"].items()
        },
        "observations": observations_from(record["observations"]),
        "shocks": tuple(record["shocks"]),
        "initial_shocks": tuple(record["initial_shocks"]),
    }
    return System(**record | rebuilt)


def stock_from(record: dict[str, Any]) -> Stock:
    indices: Any = {name: Index(**index) for name, index in record["indices"].items()}
    return Stock(**record | {"indices": indices})
