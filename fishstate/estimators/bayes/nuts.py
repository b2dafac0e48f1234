"""Running nutpie's No-U-Turn sampler on a compiled density.

The density goes in through the C callback that nutpie offers for PyMC models, so sampling never enters Python.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

from fishstate.compiler.binding import Bound, thread_count
from fishstate.compiler.kernel import from_assembly
from fishstate.support.errors import InputError

STATS = {"diverging": "diverging", "energy": "energy", "n_steps": "n_steps", "step_size": "step_size", "lp": "logp"}
_TRIED_STARTS = 200
_NO_START = "the sampler could not start. Check that the model's equations stay defined over the range of its priors."

# What nutpie calls to turn a point into the values that it stores: here, the point itself.
_KEEP_POINT = """
declare ptr @memcpy(ptr, ptr, i64)
define i32 @run(i64 %size, i64 %stored, ptr %point, ptr %out, ptr %context) nounwind {
  %bytes = mul i64 %size, 8
  call ptr @memcpy(ptr %out, ptr %point, i64 %bytes)
  ret i32 0
}
"""


@dataclass(frozen=True)
class Chains:
    """`points` has shape (chain, draw, unknown), and each of `stats` (chain, draw)."""

    points: np.ndarray
    stats: dict[str, np.ndarray]


def _nutpie() -> Any:
    """nutpie's compiled core alone. Its package imports ArviZ, which takes longer than a whole fit."""
    name = "nutpie._lib"
    if name not in sys.modules:
        package = find_spec("nutpie")
        spec = package and PathFinder.find_spec(name, package.submodule_search_locations)
        if spec is None or spec.loader is None:
            raise ImportError("nutpie is not installed")
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def _can_start(density: Bound) -> bool:
    """Whether nutpie would find a first point. If it fails, its other threads run on, and can crash the process."""
    call, value, gradient = density.kernel(True).call, np.zeros(1), np.zeros(density.size)
    for point in np.random.default_rng(0).uniform(-1, 1, (_TRIED_STARTS, density.size)):
        places = (array.ctypes.data for array in (point, gradient, value, density.context))
        if not call(density.size, *places) and gradient.all():
            return True
    return False


def sample(density: Bound, seed: int, chains: int, tune: int, draws: int, target_accept: float) -> Chains:
    if not _can_start(density):
        raise InputError(_NO_START)
    lib, size = _nutpie(), density.size
    settings = lib.PyNutsSettings.Diag(seed)
    settings.update({"num_tune": tune, "num_draws": draws, "num_chains": chains, "target_accept": target_accept})
    sizes: dict[str, int] = {}  # nutpie fills this in.
    model = lib.PyMcModel(
        lib.LogpFunc(density.kernel(True).address, density.context.ctypes.data, density),
        lib.ExpandFunc(size, size, from_assembly(_KEEP_POINT).address, 0, None),
        lib.PyVariable.new_variables(["point"], ["float64"], [(size,)], sizes, {}),
        size,
        sizes,
        {},
        lambda chain_seed: np.random.default_rng(chain_seed).uniform(-1, 1, size),
        None,
    )
    cores = min(chains, thread_count())
    sampler = lib.PySampler.from_pymc(settings, cores, model, lib.ProgressType.none(), None, 100, lib.PyStorage.arrow())
    try:
        sampler.wait(None)
    except RuntimeError as error:
        raise InputError(_NO_START) from error
    except KeyboardInterrupt:
        sampler.abort()
        raise
    positions, stats = sampler.take_results().get_arrow_trace()
    return Chains(
        np.array([_column(batch, "point")[tune * size :].reshape(draws, size) for batch in positions]),
        {name: np.array([_column(batch, key)[tune:] for batch in stats]) for name, key in STATS.items()},
    )


def _column(batch: Any, name: str) -> np.ndarray:
    from arro3.core import list_flatten

    column = batch.column(name)
    return np.asarray(list_flatten(column) if name == "point" else column)
