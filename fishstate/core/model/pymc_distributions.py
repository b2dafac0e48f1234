"""What must be known of a PyMC distribution before it can be a prior: its name, its ends, and that it is proper.

A `height` is the prior's log density on the unbounded scale, as a function of arrays.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

Height = Callable[[np.ndarray], np.ndarray]
_NEGLIGIBLE = 20.0  # A density this far below its peak, on the log scale, holds no draws.
_LUMPY = re.compile(r"Censored|\b(clip|maximum|minimum|floor|ceil|round\w*)\(")


def name_of(variable: Any) -> str:
    """As in "Gamma", or "exp(Uniform)" for a function of one."""
    op = variable.owner.op
    if hasattr(op, "scalar_op"):
        inner = (name_of(part) for part in variable.owner.inputs if _is_random(part))
        return f"{type(op.scalar_op).__name__.lower()}({', '.join(inner)})"
    name = type(op).__name__.removesuffix("RV").lstrip("_")
    return f"{name} {type(op.base_rv_op).__name__.removesuffix('RV')}" if hasattr(op, "base_rv_op") else name


def _is_random(variable: Any) -> bool:
    from pytensor.graph.traversal import ancestors

    return any("Random" in type(part.type).__name__ for part in ancestors([variable]))


def check_continuous(variable: Any) -> None:
    if variable.ndim or not variable.dtype.startswith("float"):
        raise ValueError("it is not a continuous distribution of one number")
    if _LUMPY.search(name_of(variable)):
        raise ValueError("it puts weight on single values, which no sampler here can draw (try Truncated)")


def declared_ends(variable: Any) -> list[Any]:
    """The ends of the support, from the transform that PyMC would sample it with. Some have no transform."""
    import pytensor.tensor as pt
    from pymc.distributions.transforms import _default_transform

    transform = _default_transform(variable.owner.op, variable)
    if hasattr(transform, "args_fn"):
        ends = transform.args_fn(*variable.owner.inputs)
    else:
        ends = {"log": (0, None), "logodds": (0, 1)}.get(getattr(transform, "name", ""), (None, None))
    return [pt.as_tensor(far if end is None else end) for end, far in zip(ends, (-np.inf, np.inf), strict=True)]


def support(height: Height, natural: Height) -> dict[str, Any]:
    """Any `lower` or `upper` end at which the density drops straight to zero. A sampler must know of it."""
    with np.errstate(all="ignore"):
        logarithmic = natural(np.array(200.0)) != 200
        grid = np.sinh(np.linspace(-1, 1, 40_001) * (6 if logarithmic else 40))
        _check_proper(height, grid[-1])
        ends = _cliffs(height, grid)
    # Twelve digits, so that an end at 2 is not given as 2.0000000000000004.
    named = {"lower": ends[0], "upper": ends[1]}
    return {key: float(f"{natural(np.array(u)):.12g}") for key, u in named.items() if np.isfinite(u)}


def _check_proper(height: Height, reach: float) -> None:
    """A proper density is still falling very far out, however slowly."""
    for side in (-1, 1):
        near, far = height(side * reach * np.array([0.5, 1]))
        if np.isfinite(far) and far >= near - 1e-12:
            raise ValueError("it is improper, so the posterior may not exist")


def _cliffs(height: Height, grid: np.ndarray) -> tuple[float, float]:
    values = height(grid)
    possible = np.isfinite(values)
    if not possible.any():
        return -np.inf, np.inf
    weighty = np.flatnonzero(possible & (values > values[possible].max() - _NEGLIGIBLE))
    first, last = weighty[0], weighty[-1]
    if not possible[first:last].all():
        raise ValueError("it has a gap, which a sampler cannot cross")
    lower = _edge(height, grid[first], grid[first - 1]) if first and not possible[first - 1] else -np.inf
    upper = _edge(height, grid[last], grid[last + 1]) if last + 1 < len(grid) and not possible[last + 1] else np.inf
    return lower, upper


def _edge(height: Height, inside: float, outside: float) -> float:
    for _ in range(60):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if np.isfinite(height(np.array(middle))) else (inside, middle)
    return float(inside)


def check_arguments(variable: Any) -> None:
    """PyMC checks a distribution's arguments only when its density is computed."""
    import pymc as pm
    import pytensor
    from pymc.logprob.utils import ParameterValueError

    try:
        pm.logp(variable, 0.5).eval(mode=pytensor.Mode(linker="py", optimizer=None))
    except ParameterValueError as error:
        raise ValueError(f"it has no mass unless {str(error).splitlines()[0]}") from None
