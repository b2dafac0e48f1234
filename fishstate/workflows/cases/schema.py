"""The keys of a case file, and reading one."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from fishstate.support.errors import InputError, unknown
from fishstate.support.limits import check_limit

Names = str | list[str] | None


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class ReadTable(_Table):
    """The readers' options, and what is done to the stock once it is read."""

    format: str | None = None
    year: str | None = None
    catch: Names = None
    index: Names = None
    covariates: Names = None
    join: Names = None
    timing: dict[str, float] | None = None
    stock: str | None = None
    by: str | None = None
    decimal: str | None = None
    sheet: Names = None
    range: Names = None
    encoding: str | None = None
    errors: str | dict[str, str] | None = None
    first_year: int | None = None
    last_year: int | None = None
    unknown_catch: bool | None = None
    fleets: str | None = None
    configuration: str | bool | None = None
    rename: dict[str, str] = {}
    assessed: list[str] = []
    rescale_to: str | None = None
    units: str | None = None


class MonitoringTable(_Table):
    costs: dict[str, float] = {}
    creep: dict[str, float] = {}


class InformationTable(_Table):
    groups: dict[str, str | list[str]] = {}
    forecasts: list[dict[str, Any]] = []


class CaseFile(_Table):
    description: str = ""
    base: str | None = None
    unset: list[str] = []
    data: str | None = None
    model: str | None = None
    draws: str | None = None
    history: str | None = None
    biology: str | dict[str, Any] | None = None
    read: ReadTable = ReadTable()
    ages: dict[str, Any] = {}
    parts: list[dict[str, Any]] = []
    parameters: dict[str, float] = {}
    priors: dict[str, dict[str, Any]] = {}
    estimators: dict[str, dict[str, Any]] = {}
    economics: dict[str, float | int | bool | str] = {}
    policy: dict[str, Any] = {}
    rules: dict[str, dict[str, Any]] = {}
    monitoring: MonitoringTable = MonitoringTable()
    information: InformationTable = InformationTable()


def read_case_file(path: Path) -> CaseFile:
    try:
        check_limit("file bytes", path.stat().st_size, str(path))
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return CaseFile.model_validate(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8 text. Save the file as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Put text in quotes (single ones for a Windows path), and write "
            "numbers with a decimal point."
        ) from error
    except ValidationError as error:
        raise _explained(path, error.errors()[0]) from error


def _explained(path: Path, problem: Any) -> InputError:
    keys = [str(key) for key in problem["loc"][:2]]
    if problem["type"] == "extra_forbidden":
        if len(keys) == 1:
            return unknown("key", keys[0], CaseFile.model_fields, str(path))
        return unknown("key", keys[1], type(getattr(CaseFile(), keys[0])).model_fields, f"{path}, [{keys[0]}]")
    remedy = "Write it as { low = 0.1, high = 0.5 }." if keys[0] == "priors" else "Correct it."
    return InputError(f"{path}: {'.'.join(keys)} is {problem['input']!r}. {problem['msg']}. {remedy}")
