"""Calling a model's functions with the quantities that they name, as scalar expressions."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fishstate.compiler.expression import as_expr, symbol
from fishstate.core.model.declaration import Declaration, Equation
from fishstate.support.errors import InputError, unknown


def elements(name: str, size: int | Sequence[str] | None) -> list[str]:
    """The names of a quantity's elements, given their number or their labels."""
    if size is None:
        return [name]
    return [f"{name}[{label}]" for label in (size if isinstance(size, Sequence) else range(size))]


def symbols(name: str, size: int | Sequence[str] | None = None) -> np.ndarray:
    return np.array([symbol(element) for element in elements(name, size)]).reshape(() if size is None else -1)


def trace(function: Equation, arguments: Mapping[str, Any], place: str) -> np.ndarray:
    """Call a PyTensor function on arrays of expressions, and get one back."""
    import pytensor.tensor as pt

    from fishstate.compiler.tensors import UntranslatableError, from_tensors

    arrays = {
        name: value if isinstance(value, np.ndarray) else np.array(as_expr(value)) for name, value in arguments.items()
    }
    inputs = {name: pt.tensor(name, shape=array.shape, dtype="float64") for name, array in arrays.items()}
    try:
        result = function(**inputs)
        if isinstance(result, list | tuple):
            result = pt.stack(result)
        return from_tensors([pt.as_tensor(result)], {inputs[name]: arrays[name] for name in arrays})[0]
    except UntranslatableError as error:
        raise InputError(f"{place}{_origin(function)} uses {error}, which a model cannot hold.") from error
    except Exception as error:
        raise InputError(
            f"{place}{_origin(function)} failed: {type(error).__name__}: {str(error).rstrip('.')}. Write it "
            "with arithmetic and "
            "pytensor.tensor (pt.exp, pt.maximum, pt.switch in place of math.exp, max and if), and return its value."
        ) from error


def argument_names(function: Equation, place: str) -> list[str]:
    """The quantities that a function asks for: its arguments without defaults."""
    if not callable(function):
        raise InputError(f"{place} is {function!r}. Give a function, such as `lambda K: K`.")
    return [name for name, p in inspect.signature(function).parameters.items() if p.default is p.empty]


def equation_of(names: list[str], function: Equation) -> Equation:
    """`function` of quantities whose names are only known when a model or part is made."""

    def equation(**values: Any) -> Any:
        return function(*(values[name] for name in names))

    if unusable := [name for name in names if not name.isidentifier()]:
        raise InputError(f"'{unusable[0]}' cannot name a quantity. Rename it with letters, digits and underscores.")
    arguments = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    equation.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    return equation


def _origin(function: Equation) -> str:
    code = getattr(function, "__code__", None)
    return f" ({Path(code.co_filename).name}, line {code.co_firstlineno})" if code else ""


class Namespace:
    """Resolves names, each once. `given` are arrays of symbols; `defined` are functions, latest last."""

    def __init__(
        self,
        model: Declaration,
        given: Mapping[str, np.ndarray],
        defined: Mapping[str, list[Equation]],
        shaped_like: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.model, self.given, self.defined = model, given, defined
        self._shapes = {name: array.shape for name, array in (shaped_like or {}).items()}
        self._known: dict[tuple[str, int], np.ndarray] = {}
        self._open: list[tuple[str, int]] = []

    def __contains__(self, name: str) -> bool:
        return name in self.given or name in self.defined

    def __getitem__(self, name: str) -> np.ndarray:
        return self._resolve(name, len(self.defined.get(name, ())), "the model")

    def call(self, function: Equation, place: str, shadowing: tuple[str, int] = ("", 0)) -> np.ndarray:
        place = f"{self.model.name}: {place}"
        arguments = {
            name: self._resolve(name, shadowing[1] if name == shadowing[0] else len(self.defined.get(name, ())), place)
            for name in argument_names(function, place)
        }
        return trace(function, arguments, place)

    def _resolve(self, name: str, depth: int, place: str) -> np.ndarray:
        if depth == 0 and name in self.given:
            return self.given[name]
        if (name, depth) in self._open or (depth == 0 and name in self.defined):
            chain = " -> ".join([*(opened for opened, _ in self._open), name])
            lacks = f" If it is a part's change to '{name}', the model has none to change." * (depth == 0)
            raise InputError(f"{place} depends on itself ({chain}). To use last year's value, make it a state.{lacks}")
        if depth == 0:
            raise unknown("quantity", name, [*self.given, *self.defined], place)
        if (name, depth) not in self._known:
            self._open.append((name, depth))
            self._known[name, depth] = self.call(self.defined[name][depth - 1], f"'{name}'", (name, depth - 1))
            self._open.pop()
            if name in self._shapes and not self._known[name, depth].ndim:
                self._known[name, depth] = np.broadcast_to(self._known[name, depth], self._shapes[name])
        return self._known[name, depth]
