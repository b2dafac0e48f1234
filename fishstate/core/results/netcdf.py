"""Reading the numbers in a NetCDF file that may be damaged.

HDF5 trusts what it reads: a few wrong bytes can put it in an endless loop that ignores Ctrl-C. So a saved fit ends
with a seal, the digest of all its other bytes, which other programs pass over. A file whose seal holds is read at once,
and one whose seal is broken is refused unread. A file with no seal (an older one, one cut short, or one that another
program rewrote) is read in a second process, with limits on its time and memory.
"""

from __future__ import annotations

import faulthandler
import hashlib
import math
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fishstate.support.files import DamagedError
from fishstate.support.limits import LIMITS

_MARK = b"\nfishstate seal "
_SEAL_LENGTH = len(_MARK) + hashlib.sha256().digest_size
_GROUPS = ("posterior", "sample_stats")
_STARTED = b"reading\n"


@dataclass
class Stored:
    """The root's attributes, and arrays and labels by path. `blank` lists arrays in which a whole chunk is zero."""

    attributes: dict[str, Any]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    blank: list[str] = field(default_factory=list)


def sealed(content: bytes) -> bytes:
    return content + _MARK + hashlib.sha256(content).digest()


def read(path: Path) -> Stored:
    return _read(path) if _has_seal(path) else _read_apart(path)


def _has_seal(path: Path) -> bool:
    """Whether the file ends with a seal. A broken one is refused."""
    remaining, found = max(path.stat().st_size - _SEAL_LENGTH, 0), hashlib.sha256()
    with path.open("rb") as file:
        file.seek(remaining)
        seal = file.read()
        if not seal.startswith(_MARK):
            return False
        file.seek(0)
        while block := file.read(min(remaining, 2**20)):
            found.update(block)
            remaining -= len(block)
    if seal != _MARK + found.digest():
        raise DamagedError("it does not match its checksum")
    return True


def _most_bytes(path: Path) -> int:
    """What the arrays may come to. They are saved uncompressed, but another program may have compressed them."""
    return max(10 * path.stat().st_size, 2**26)


def _read(path: Path) -> Stored:
    # Given a file object, HDF5 takes no lock, which network drives may refuse.
    with path.open("rb") as source, h5py.File(source) as file:
        stored = Stored({name: file.attrs[name] for name in file.attrs if name.startswith("fishstate")})
        if not stored.attributes:
            return stored
        groups = [_member(file, name) for name in _GROUPS if name in file]
        datasets = {f"{group.name[1:]}/{name}": _member(group, name) for group in groups for name in group}
        _check_sizes(list(datasets.values()), _most_bytes(path))
        for name, dataset in datasets.items():
            if h5py.check_string_dtype(dataset.dtype):
                stored.labels[name] = list(dataset.asstr()[()])
            elif dataset.ndim >= 2:
                stored.arrays[name] = values = _numbers(dataset)
                if dataset.fletcher32 and _has_blank_chunk(values, dataset.chunks):
                    stored.blank.append(name)
    return stored


def _member(group: h5py.Group, name: str) -> Any:
    member = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
    if member is None or (isinstance(member, h5py.Dataset) and (member.external or member.is_virtual)):
        raise DamagedError(f"{name!r} is kept somewhere else")
    return member


def _check_sizes(datasets: list[h5py.Dataset], most_bytes: int) -> None:
    draws = max((math.prod(dataset.shape[:2]) for dataset in datasets), default=0)
    if draws > LIMITS["draws"]:
        raise DamagedError(f"it declares {draws:,} draws, and the limit is {LIMITS['draws']:,}")
    declared = sum(max(d.size, math.prod(d.chunks or ())) * d.dtype.itemsize for d in datasets)
    if declared > most_bytes:
        raise DamagedError(f"it declares {declared:,} bytes of numbers, far more than it holds")


def _numbers(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.dtype.kind not in "fiub":
        raise DamagedError(f"{dataset.name} is not numbers")
    # HDF5 fills in whatever it cannot find, and says nothing.
    if dataset.chunks:
        counts = (math.ceil(size / step) for size, step in zip(dataset.shape, dataset.chunks, strict=True))
        starts = product(*(range(0, size, step) for size, step in zip(dataset.shape, dataset.chunks, strict=True)))
        whole = dataset.id.get_num_chunks() == math.prod(counts) and all(map(dataset.id.read_direct_chunk, starts))
    else:
        whole = dataset.id.get_storage_size() == dataset.nbytes
    if not whole:
        raise DamagedError(f"part of {dataset.name} is missing")
    return dataset[()].astype(bool) if dataset.attrs.get("dtype") == "bool" else dataset[()]


def _has_blank_chunk(values: np.ndarray, chunk: tuple[int, ...]) -> bool:
    """HDF5's checksum of zeros is zero, so a chunk that was wiped along with its checksum passes."""
    filled = values != 0
    for axis, step in enumerate(chunk):
        filled = np.logical_or.reduceat(filled, range(0, values.shape[axis], step), axis)
    return not filled.all()


def _read_apart(path: Path) -> Stored:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", "-m", __name__, str(path)]
    try:
        output = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, env=environment).stdout
    except OSError:
        output = b""
    _, started, answer = output.partition(_STARTED)
    if not started:  # Where no second Python can start, a sound file must still open.
        return _read(path)
    if not answer:
        raise DamagedError("the NetCDF library hung or crashed on it")
    result = pickle.loads(answer)
    if isinstance(result, Exception):
        raise result
    return result


def _limit_memory(extra_bytes: int) -> None:
    """Only Linux can. Elsewhere the limits on declared sizes and on time remain."""
    if sys.platform == "linux":
        import resource

        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        with suppress(ValueError):  # A lower limit is already in force.
            resource.setrlimit(resource.RLIMIT_AS, (in_use + extra_bytes, in_use + extra_bytes))


def _serve(path: Path) -> None:
    """The second process. It writes what it found, or the error, to standard output."""
    _limit_memory(4 * _most_bytes(path))
    sys.stdout.buffer.write(_STARTED)
    sys.stdout.buffer.flush()
    # This timer needs no help from the interpreter. A second for each megabyte allows for a slow network drive.
    faulthandler.dump_traceback_later(3 + path.stat().st_size / 1e6, exit=True)
    result: Stored | Exception
    try:
        result = _read(path)
    except Exception as error:
        result = error
    faulthandler.cancel_dump_traceback_later()
    pickle.dump(result, sys.stdout.buffer)


if __name__ == "__main__":
    # Under the module's own name, so that the first process knows the class of the answer.
    from fishstate.core.results import netcdf

    netcdf._serve(Path(sys.argv[1]))
