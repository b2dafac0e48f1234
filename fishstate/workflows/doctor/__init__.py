"""Whether fishstate computes rightly on this machine, with the facts that a bug report needs."""

from __future__ import annotations

import os
import platform
import re
import secrets
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata

from fishstate import __version__
from fishstate.compiler.binding import thread_count
from fishstate.compiler.kernel import cache_folder
from fishstate.compiler.processor import host
from fishstate.support.files import source_digest
from fishstate.support.progress import announce
from fishstate.workflows.doctor.trials import TRIALS


@dataclass(frozen=True)
class Trial:
    """One check of the machine, with the difference that it found or the error that stopped it."""

    name: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class Health:
    """Whether fishstate computes rightly on this machine. `doctor` makes it.

    Attributes
    ----------
    passed
        Whether every check passed.
    checks
        Each check's `name`, whether it `passed`, and in `detail` the difference that it found.
    machine, libraries
        A description of the system, and the version of each dependency.
    warnings
        What to do about a failed check, or about a cache that cannot be written.
    """

    machine: dict[str, str]
    libraries: dict[str, str]
    checks: tuple[Trial, ...]
    warnings: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


def doctor() -> Health:
    """Test the compiled code, the sampler and the file format on this machine, against known answers.

    Returns
    -------
    Health
        Whether all the checks `passed`, and the facts about the machine that a bug report needs.

    Examples
    --------
    >>> import fishstate as fs
    >>> fs.doctor().passed
    True
    """
    machine = _machine()
    # Said first, and each check before it runs, since wrong machine code can end the process without a word.
    announce("; ".join(f"{name} {machine[name]}" for name in ("fishstate", "system", "python", "processor")))
    checks = tuple(_tried(name, trial, limit) for name, (trial, limit) in TRIALS.items())
    warnings = []
    if not all(check.passed for check in checks):
        warnings.append(
            "A check failed, so do not trust results from this machine. Set the environment variable "
            "FISHSTATE_PORTABLE to 1, which uses only the plainest instructions, and run `fishstate doctor` again. "
            "Please report the fault with all of this output."
        )
    if not _cache_is_writable():
        warnings.append(f"{cache_folder()} cannot be written, so every run compiles afresh. Set FISHSTATE_CACHE.")
    return Health(machine, _libraries(), checks, tuple(warnings))


def _tried(name: str, trial: Callable[[], float], limit: float) -> Trial:
    announce(f"Checking {name}")
    try:
        difference = trial()
    except Exception as error:
        return Trial(name, False, f"{type(error).__name__}: {error}")
    return Trial(name, bool(difference <= limit), f"differs by {difference:.1g}; up to {limit:g} is allowed")


def _machine() -> dict[str, str]:
    processor = host()
    settings = [f"{name}={value}" for name, value in sorted(os.environ.items()) if name.startswith("FISHSTATE_")]
    return {
        "fishstate": f"{__version__} (source {source_digest()})",
        "system": platform.platform(),
        "python": f"{platform.python_version()} ({platform.python_implementation()})",
        "processor": f"{processor.name} ({processor.triple}), {processor.register_lanes} numbers to a register",
        "threads": str(thread_count()),
        "encoding": f"{sys.getfilesystemencoding()} for file names, {sys.stderr.encoding} for messages",
        "cache": str(cache_folder()),
        "settings": " ".join(settings) or "none",
    }


def _libraries() -> dict[str, str]:
    try:
        required = [line for line in metadata.requires("fishstate") or () if "extra ==" not in line]
    except metadata.PackageNotFoundError:  # A checkout that was never installed.
        required = ["llvmlite", "numpy", "nutpie", "pytensor"]
    found = {}
    for name in (re.split(r"[^\w.-]", line)[0] for line in required):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "missing"
    return found


def _cache_is_writable() -> bool:
    probe = cache_folder() / f".probe-{secrets.token_hex(4)}"
    try:
        probe.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True
