"""Compiling a plan, and keeping the machine code on disk.

The key is a digest of the plan's whole graph, this package's source, LLVM's version and the processor, so a
stale entry cannot be found. Entries are written atomically and carry a checksum: runs can share the folder,
and a damaged entry is rebuilt.
"""

import ctypes
import hashlib
import logging
import os
import secrets
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from platformdirs import user_cache_path

from fishstate.compiler.expression import Expr, to_table
from fishstate.compiler.plan import Plan
from fishstate.compiler.processor import Processor, host

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 4)
_LOADED: dict[str, "Kernel"] = {}


@dataclass(frozen=True)
class Kernel:
    """Loaded machine code. `engine` owns its memory; `call` releases the interpreter lock."""

    address: int
    call: Any
    engine: Any


def cache_folder() -> Path:
    return Path(os.environ.get("FISHSTATE_CACHE") or user_cache_path("fishstate"))


def load_kernel(plan: Plan, value: Expr | None) -> Kernel:
    """The kernel for `value` and its gradient or, with no value, for the plan's outputs."""
    key = _key(plan, value)
    if key not in _LOADED:
        path = cache_folder() / f"{key}.kernel"
        code = _read(path)
        if code is None:
            code = _compile(plan, value)
            _write(path, code)
        _LOADED[key] = _linked(code)
    return _LOADED[key]


@cache
def from_assembly(text: str) -> Kernel:
    """A small function named `run`, written in LLVM's own language. Only its `address` is of use."""
    return _linked(host().machine().emit_object(llvm.parse_assembly(text)))


def _linked(code: bytes) -> Kernel:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host().machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address("run")
    return Kernel(address, _SIGNATURE(address), engine)


@cache
def _toolchain() -> bytes:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources + repr((host(), llvm.llvm_version_info)).encode()).digest()


def _key(plan: Plan, value: Expr | None) -> str:
    stages = [*plan.stages, plan.closing]
    outline = [(s.reverse, len(s.carries), [cell.data for cell, _ in s.stores]) for s in stages]
    blocks = [(block.role, block.width, block.rows, block.paths) for block in plan.blocks]
    graph = to_table(plan.expressions() + ([] if value is None else [value]))
    described = repr((plan.lanes, plan.fixed_unknowns, plan.gradient_step, blocks, outline, graph))
    return hashlib.sha256(_toolchain() + described.encode()).hexdigest()[:40]


def optimised(plan: Plan, value: Expr | None, processor: Processor) -> llvm.ModuleRef:
    """The kernel in LLVM's language, ready to be emitted for `processor`."""
    from fishstate.compiler.adjoint import with_gradient
    from fishstate.compiler.codegen import generate

    machine = processor.machine()
    whole = plan if value is None else with_gradient(plan, value)
    module = llvm.parse_assembly(str(generate(whole, processor.register_lanes)))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return module


def _compile(plan: Plan, value: Expr | None) -> bytes:
    _say_once()
    return host().machine().emit_object(optimised(plan, value, host()))


@cache
def _say_once() -> None:
    logging.getLogger("fishstate").info("Compiling this model; later runs reuse the result")


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if stored[:32] == _checksum(path, stored[32:]) else None


def _write(path: Path, code: bytes) -> None:
    scratch = path.with_suffix(f".{secrets.token_hex(4)}")
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        scratch.write_bytes(_checksum(path, code) + code)
        scratch.replace(path)
    except OSError:
        # A cache that cannot be written costs time, never a result.
        with suppress(OSError):
            scratch.unlink()
