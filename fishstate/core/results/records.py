"""Models and data as plain records, which saved fits and saved rules share. They hold numbers, never code."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from fishstate.compiler.expression import Expr, from_table, to_table
from fishstate.core.data.stock import Stock
from fishstate.core.model.observation import Observed
from fishstate.core.model.system import System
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
    return rebuilt(Mapping[str, Observed], record)


def system_from(record: dict[str, Any]) -> System:
    priors = {
        name: prior | {"density": prior["density"] and from_table(*prior["density"])[0]}
        for name, prior in record["parameters"].items()
    }
    return rebuilt(System, record | {"equations": equations_from(record["equations"]), "parameters": priors})


def rebuilt(kind: Any, value: Any) -> Any:
    """A value from JSON, with the dataclasses and tuples that the annotation `kind` asks for."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is UnionType and len(parts) == 2 and parts[1] is NoneType:
        return rebuilt(parts[0], value)
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, dict):
        annotations = get_type_hints(kind)
        return kind(**{name: rebuilt(annotations[name], item) for name, item in value.items()})
    if origin in (Mapping, dict) and isinstance(value, dict):
        return {name: rebuilt(parts[1], item) for name, item in value.items()}
    if origin is tuple and isinstance(value, list):
        kinds = parts[:1] * len(value) if parts[-1] is ... else parts
        return tuple(rebuilt(part, item) for part, item in zip(kinds, value, strict=True))
    return value
