"""The kernels as Windows and Apple silicon would get them. They are emitted and read here, but not run."""

import re
from dataclasses import replace

import llvmlite.binding as llvm
import numpy as np
import pytest

import fishstate as fs
from fishstate.compiler import functions as fn
from fishstate.compiler import kernel, program
from fishstate.compiler.expression import as_expr
from fishstate.compiler.processor import Processor, host
from fishstate.compiler.program import Program
from fishstate.core.model import system
from tests.compiler.test_programs import RATES, harvest, harvest_data

# On Windows llvmlite asks for ELF objects, which are what its linker reads.
WINDOWS = Processor("x86_64-pc-windows-msvc-elf", "haswell", "+avx,+avx2,+fma")
APPLE = Processor("arm64-apple-darwin", "apple-m1")
C_LIBRARY = {"malloc", "free", "memset", "memcpy", "exp", "log", "sin", "cos"}
PROVIDED = {WINDOWS: C_LIBRARY | {"__chkstk"}, APPLE: C_LIBRARY | {"bzero", "__sincos_stret"}}
# A quarter of the smallest stack that either system gives a thread.
LARGEST_FRAME = 128 * 1024


def albacore_jobs():
    model, stock = fs.models.schaefer(), fs.case("albacore").stock
    fs.fit(model, stock, "bayes", draws=20, attempts=1)
    fs.fit(model, stock, "ks", draws=20, refits=8)
    fs.optimise(fs.fit(model, stock, "ekf"), paths=128)


def cohort_jobs():
    case = fs.case("cod-cohort")
    fs.optimise(case.fit(), economics=case.economics, management=case.management, paths=128)


def kernels_of(jobs):
    """Each program that `jobs` runs, with whether it wanted the gradient."""
    used, original = {}, Program.kernel

    def noting(self, gradient):
        used[self, gradient] = None
        return original(self, gradient)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(system, "_BUILT", {})
        patch.setattr(Program, "kernel", noting)
        jobs()
    return list(used)


def assembly(source, gradient, processor):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    plan = replace(source.plan, lanes=source.lanes_on(processor))
    value = as_expr(source.objective) * source._weight if gradient else None
    return processor.machine().emit_assembly(kernel.optimised(plan, value, processor))


def outside_symbols(text, processor):
    if processor is APPLE:
        used, defined = re.findall(r"[ \t]_(\w+)(?:@\w+)?\]?$", text, re.M), re.findall(r"^_(\w+):", text, re.M)
    else:
        used = re.findall(r"(?:movabsq\s+\$|callq\s+|\.globl\s+)([A-Za-z_]\w*)", text)
        defined = re.findall(r"^(\w+):", text, re.M)
    return set(used) - set(defined)


def stack_bytes(text, processor):
    """The frames of all the kernel's functions together."""
    if processor is APPLE:
        steps = re.findall(r"sub\s+(?:sp|x9), (?:sp|x9), #(\d+)(, lsl #12)?", text)
        return sum(int(size) * (4096 if shifted else 1) for size, shifted in steps)
    small = re.findall(r"subq\s+\$(\d+), %rsp", text)
    probed = re.findall(r"\$(\d+), %[er]ax\n\s+movabsq\s+\$__chkstk", text)
    assert len(probed) == text.count("$__chkstk")
    # Windows grows a stack one page at a time, so a larger frame must be probed.
    assert all(int(size) < 4096 for size in small)
    return sum(map(int, small + probed))


@pytest.mark.parametrize("jobs", [albacore_jobs, pytest.param(cohort_jobs, marks=pytest.mark.slow)])
def test_kernels_need_only_the_c_library_and_a_small_stack(jobs):
    kernels = kernels_of(jobs)
    assert len(kernels) >= 6
    for processor in (WINDOWS, APPLE):
        texts = [assembly(source, gradient, processor) for source, gradient in kernels]
        symbols = set().union(*(outside_symbols(text, processor) for text in texts))
        assert {"exp", "malloc"} <= symbols <= PROVIDED[processor]
        assert 4096 < max(stack_bytes(text, processor) for text in texts) < LARGEST_FRAME


def test_the_width_follows_the_processor_except_in_an_ensemble():
    wide = Processor("x86_64-unknown-linux-gnu", "znver4", "+avx,+avx512f")
    assert [harvest(16).lanes_on(processor) for processor in (APPLE, WINDOWS, wide)] == [4, 8, 16]
    ensemble = Program(32)
    ensemble.objective = fn.lane_mean(ensemble.input("x", 1, paths=True)[0])
    assert (ensemble.lanes_on(APPLE), harvest(1).lanes_on(APPLE)) == (32, 1)


def test_the_width_changes_an_answer_only_by_rounding(monkeypatch):
    data = harvest_data(37)
    usual = np.append(*harvest(16).bind(7, **data).value_and_gradient(RATES))
    plain = Processor(host().triple, "generic")
    monkeypatch.setattr(program, "host", lambda: plain)
    narrow = harvest(16)
    np.testing.assert_allclose(np.append(*narrow.bind(7, **data).value_and_gradient(RATES)), usual, rtol=1e-13)
    assert narrow.plan.lanes == 4
