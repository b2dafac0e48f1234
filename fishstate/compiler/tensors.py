"""Translating between PyTensor graphs of fixed shape and scalar expressions."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import NUMPY, ZERO, Expr, as_expr, evaluate


class UntranslatableError(ValueError):
    """A graph uses an operation that has no scalar form here."""


def _fold(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *args: reduce(function, args)


_SCALAR: dict[str, Callable[..., Any]] = {
    "Add": _fold(operator.add),
    "Mul": _fold(operator.mul),
    "AND": _fold(operator.mul),
    "OR": _fold(fn.maximum),
    "Maximum": _fold(fn.maximum),
    "Minimum": _fold(fn.minimum),
    "Sub": operator.sub,
    "TrueDiv": operator.truediv,
    "IntDiv": lambda a, b: fn.floor(a / b),
    "Mod": lambda a, b: a - b * fn.floor(a / b),
    "Pow": operator.pow,
    "Neg": operator.neg,
    "Abs": abs,
    "Sign": lambda x: (x > 0) - (x < 0),
    "Sqr": lambda x: x * x,
    "Reciprocal": lambda x: 1 / x,
    "Identity": lambda x: x,
    "Cast": lambda x: x,
    "Second": lambda a, b: b,
    "Invert": lambda x: 1 - x,
    "LT": operator.lt,
    "LE": operator.le,
    "GT": operator.gt,
    "GE": operator.ge,
    "EQ": fn.equal,
    "NEQ": lambda a, b: 1 - fn.equal(a, b),
    "Switch": fn.where,
    "Clip": fn.clip,
    "Floor": fn.floor,
    "Ceil": lambda x: -fn.floor(-x),
    "Sqrt": fn.sqrt,
    "Exp": fn.exp,
    "Expm1": fn.expm1,
    "Log": fn.log,
    "Log1p": fn.log1p,
    "Log10": lambda x: fn.log(x) / np.log(10),
    "Log1mexp": lambda x: fn.log(-fn.expm1(x)),
    "Sin": fn.sin,
    "Cos": fn.cos,
    "Tanh": lambda x: 2 * fn.sigmoid(2 * x) - 1,
    "Sigmoid": fn.sigmoid,
    "Softplus": fn.softplus,
    "Erf": lambda x: 1 - fn.erfc(x),
    "Erfc": fn.erfc,
    "Erfcx": fn.erfcx,
    "GammaLn": fn.gammaln,
    "IsInf": lambda x: fn.equal(abs(x), np.inf),
    "IsNan": lambda x: 1 - fn.equal(x, x),
    "XlogY0": lambda x, y: fn.where(fn.equal(x, 0), 0, x * fn.log(y)),
}
# Operations that only move elements about.
_REARRANGING = {"DimShuffle", "Subtensor", "AdvancedSubtensor", "Join", "MakeVector", "Reshape", "Alloc"}
_REARRANGING |= {"JoinDims", "SplitDims", "Repeat"}
_MOST_OPERANDS = 31  # NumPy limits those of a ufunc, and a sum has one for each element.
_PASSING = {"SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "ViewOp", "CheckAndRaise"}
_TENSOR: dict[str, Callable[..., Any]] = NUMPY | {
    "div": pt.true_div,
    "where": pt.switch,
    **{op: getattr(pt, op) for op in ("exp", "log", "sqrt", "floor", "sin", "cos")},
    **{op: lambda a, b, op=op: getattr(pt, op)(a, b).astype("float64") for op in ("lt", "le", "eq")},
}


def to_tensors(outputs: Sequence[Expr], values: Mapping[str, Any]) -> list[Any]:
    """Expressions as a PyTensor graph, elementwise in the tensors that `values` gives for their symbols."""
    return [pt.as_tensor_variable(result) for result in evaluate(outputs, values, _TENSOR)]


def from_tensors(outputs: Sequence[Variable], inputs: Mapping[Variable, np.ndarray]) -> list[np.ndarray]:
    """PyTensor variables as object arrays of expressions, given such an array for each input."""
    known = dict(inputs)

    def value(variable: Variable) -> np.ndarray:
        if isinstance(variable, Constant):
            return variable.data
        if variable not in known:
            random = "Random" in type(variable.type).__name__
            raise UntranslatableError(
                "a random variable (declare a shock)" if random else f"the outside variable {variable}"
            )
        return known[variable]

    for step in toposort(outputs, blockers=list(inputs)):
        results = _translate(step, [value(variable) for variable in step.inputs])
        known.update(zip(step.outputs, results, strict=True))
    return [_symbolic(value(output)) for output in outputs]


def _is_symbolic(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype == object


def _elementwise(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        if len(arrays) > _MOST_OPERANDS:
            stacked = np.stack(np.broadcast_arrays(*arrays), axis=-1)
            results = [function(*row) for row in stacked.reshape(-1, len(arrays))]
            return np.array(results, dtype=object).reshape(stacked.shape[:-1])
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def _symbolic(array: Any) -> np.ndarray:
    return _elementwise(as_expr, np.asarray(array))


def _perform(step: Apply, args: Sequence[Any]) -> list[Any]:
    storage: list[list] = [[None] for _ in step.outputs]
    step.op.perform(step, list(args), storage)
    return [cell[0] for cell in storage]


def _translate(step: Apply, args: list[Any]) -> list[Any]:
    op = step.op
    kinds = {cls.__name__ for cls in type(op).__mro__}
    scalar = type(getattr(op, "scalar_op", None)).__name__
    if kinds & _PASSING:
        return [args[0]]
    if "OpFromGraph" in kinds:
        return from_tensors(op.inner_outputs, dict(zip(op.inner_inputs, args, strict=True)))
    # Whole numbers stay numbers, to serve as indices and shapes; constant reals are folded in double precision.
    real = scalar in _SCALAR and step.outputs[0].dtype.startswith("float")
    if kinds & {"Shape", "Shape_i"} or not (real or any(map(_is_symbolic, args))):
        return _perform(step, args)
    if "Elemwise" in kinds and scalar in _SCALAR:
        if scalar == "Cast" and step.inputs[0].dtype.startswith("float") and not real:
            raise UntranslatableError("a cast to whole numbers (use floor)")
        return [_symbolic(_elementwise(_SCALAR[scalar], *map(_symbolic, args)))]
    if "CAReduce" in kinds and scalar in _SCALAR:
        result = _symbolic(args[0])
        for axis in sorted(range(result.ndim) if op.axis is None else op.axis, reverse=True):
            result = _elementwise(_SCALAR[scalar], *np.moveaxis(result, axis, 0)[..., None])[..., 0]
        return [result]
    if "Dot" in kinds or type(getattr(op, "core_op", None)).__name__ == "Dot":
        return [_symbolic(_symbolic(args[0]) @ _symbolic(args[1]))]
    if "CumOp" in kinds:
        return [(np.cumsum if op.mode == "add" else np.cumprod)(args[0], axis=op.axis)]
    if "IncSubtensor" in kinds and not op.set_instead_of_inc:
        added = _rearrange(step, [np.full(args[0].shape, ZERO), _symbolic(args[1]), *args[2:]])
        return [_symbolic(args[0]) + added]
    if kinds & _REARRANGING or getattr(op, "set_instead_of_inc", False):
        return [_rearrange(step, args)]
    constants = [_numbers(arg, variable.dtype) for arg, variable in zip(args, step.inputs, strict=True)]
    if "Elemwise" in kinds and all(constant is not None for constant in constants):
        return _perform(step, constants)  # Such as the mass that a truncated distribution keeps.
    raise UntranslatableError(f"the operation {op}")


def _numbers(array: Any, dtype: str) -> np.ndarray | None:
    """An array of expressions as numbers, if all are constant."""
    exprs = _symbolic(array)
    if any(expr.op != "const" for expr in exprs.flat):
        return None
    return np.array([expr.data for expr in exprs.flat], dtype).reshape(exprs.shape)


def _rearrange(step: Apply, args: list[Any]) -> np.ndarray:
    """Run the operation on the elements' positions in a pool, and read the result from the pool."""
    name = type(step.op).__name__
    data = len(args) if name in ("Join", "MakeVector") else 2 if "IncSubtensor" in name else 1
    if any(map(_is_symbolic, args[data:])):
        raise UntranslatableError("an index or shape that is not constant (use switch)")
    pool = [ZERO]
    labelled = []
    for array in map(_symbolic, args[:data]):
        positions = np.arange(len(pool), len(pool) + array.size, dtype=float).reshape(array.shape)
        labelled.append(np.where(array == ZERO, 0.0, positions))
        pool.extend(array.flat)
    if name == "MakeVector":
        moved = np.array(labelled)
    else:
        (moved,) = _perform(step, labelled + args[data:])
    return np.asarray(np.array(pool, dtype=object)[np.asarray(moved).astype(int)], dtype=object)
