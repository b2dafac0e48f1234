"""Finding a model by its bundled name or in a user's file, and adding the parts that a case file lists."""

from __future__ import annotations

import inspect
import runpy
import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Part
from fishstate.core.model.model import Model
from fishstate.support.errors import InputError, unknown


def find_model(name: str, folder: Path, **arguments: Any) -> Model:
    """A bundled model, or the one that a `.py` file defines. That file is run, as any Python script is.

    The function that makes it gets those of the `arguments`, such as `biology`, that it names.
    """
    return made_with(name, folder, arguments)[0]


def made_with(name: str, folder: Path, arguments: Mapping[str, Any]) -> tuple[Model, list[str]]:
    """The model, and the names of the `arguments` that it has no use for."""
    unused = dict(arguments)

    def make(function: Callable[..., Model]) -> Model:
        return function(**{key: unused.pop(key) for key in inspect.signature(function).parameters if key in unused})

    if name.lower().endswith(".py"):
        return _from_file(folder / name, make), list(unused)
    from fishstate.models import BUNDLED

    key = name.lower().replace("_", "-")
    if key not in BUNDLED:
        raise unknown("model", name, [*BUNDLED, "a .py file"])
    return make(BUNDLED[key][0]), list(unused)


def _from_file(path: Path, make: Callable[[Callable[..., Model]], Model]) -> Model:
    if not path.is_file():
        raise InputError(f"{path}: there is no such model file. Check the path.")
    try:
        found = runpy.run_path(str(path))
        if inspect.isfunction(found.get("model")):
            found["model"] = make(found["model"])
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", "?")
        raise InputError(f"{path}, line {line}: {type(error).__name__}: {error}. Correct the file.") from error
    models = [value for value in found.values() if isinstance(value, Model)]
    model = found.get("model", models[0] if len(models) == 1 else None)
    if not isinstance(model, Model):
        raise InputError(f"{path}: it does not define one model. Write `model = fs.Model(...)` in it.")
    return replace(model, name=path.stem) if model.name == Model.name else model


def for_unknown_catches(model: Model, stock: Stock | None) -> Model:
    """The model, with its fishing process made to estimate any catches that the stock leaves unknown."""
    from fishstate.models.parts import fishing_process

    parts = [part for part in model.parts if isinstance(part, Part)]
    seen = {name for part in parts for name in part.observations}
    if stock is None or not stock.unknown_years or "next_catch" not in seen or "catch" in seen:
        return model
    followed = [
        name for part in parts if "next_catch" in part.observations for name in part.links.get("usual_rate", ())
    ]
    return model + fishing_process(unknown_catch=True, growth_rate=followed[-1] if followed else None)


def make_part(table: Mapping[str, Any]) -> Part:
    """The part that a case file's `[[parts]]` table names under `part`, made with its other keys."""
    from fishstate.models import parts

    arguments = dict(table)
    name = str(arguments.pop("part", "")).replace("-", "_")
    if name not in parts.__all__:
        raise unknown("part", name, parts.__all__, "[[parts]]")
    maker = getattr(parts, name)
    accepted = inspect.signature(maker).parameters
    for key in set(arguments) - set(accepted):
        raise unknown("key", key, accepted, f"the part {name}")
    try:
        return maker(**arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"the part {name}: {error}. It takes {', '.join(accepted) or 'no keys'}.") from error
