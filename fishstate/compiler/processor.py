"""The processor that code is compiled for, and how many paths suit its vector registers."""

import os
from dataclasses import dataclass
from functools import cache

import llvmlite.binding as llvm

# Two registers for each value hide the latency of arithmetic. More only spill, which makes compiling very slow.
_REGISTERS_A_VALUE = 2


@dataclass(frozen=True)
class Processor:
    """LLVM's names for a system, a processor and its instruction sets (as in "+avx2,-avx512f")."""

    triple: str
    name: str
    features: str = ""

    @property
    def register_lanes(self) -> int:
        """How many numbers one vector register holds."""
        features = self.features.split(",")
        if "+avx512f" in features:
            return 8
        return 4 if "+avx" in features else 2

    @property
    def lanes(self) -> int:
        """The most independent paths that are worth running side by side."""
        return _REGISTERS_A_VALUE * self.register_lanes

    def machine(self) -> llvm.TargetMachine:
        target = llvm.Target.from_triple(self.triple)
        relocation = "static" if target.name.startswith("x86") else "default"
        return target.create_target_machine(self.name, self.features, opt=2, reloc=relocation, jit=True)


@cache
def host() -> Processor:
    """This machine's processor or, if FISHSTATE_PORTABLE is 1, the plainest of its family."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if os.environ.get("FISHSTATE_PORTABLE") == "1":
        return Processor(llvm.get_process_triple(), "generic")
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)
