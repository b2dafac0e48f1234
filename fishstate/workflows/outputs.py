"""Results as JSON, CSV and folders of files. Users' text stays text, and a folder is updated whole or not at all."""

from __future__ import annotations

import hashlib
import json
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fishstate.core.results.contents import KINDS
from fishstate.core.results.fit import Fit
from fishstate.support.errors import InputError
from fishstate.support.files import plain

if TYPE_CHECKING:
    import pandas as pd

_TABLES = "data estimates biomass checks rule advice projections kobe voi sensitivity frontier"
# All that an assessment may write, and so all that a later one may replace.
FILES = (
    *("report.html", "results.json", "policy.json"),
    *(f"{method}.nc" for method in KINDS),
    *(f"{table}.csv" for table in _TABLES.split()),
)


def to_json(record: Mapping[str, Any]) -> str:
    return json.dumps(plain(record), allow_nan=False, indent=1)


def fit_record(fit: Fit) -> dict[str, Any]:
    return {
        "model": fit.system.name,
        "method": fit.method,
        "kind": fit.kind,
        "converged": fit.converged,
        "estimates": fit.estimates(),
        "diagnostics": dict(fit.diagnostics),
        "priors": {name: str(prior) for name, prior in fit.system.parameters.items()},
        "seed": fit.seed,
        "warnings": list(fit.warnings),
    }


def to_csv(table: pd.DataFrame) -> bytes:
    """A table in which no cell can be taken for a spreadsheet's formula."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n")) else cell

    named = any(table.index.names) or table.index.dtype.kind not in "iu"
    text = table.map(inert).rename(index=inert, columns=inert).to_csv(index=named, lineterminator="\n")
    return text.encode()


def file_stem(name: str) -> str:
    """A name that is safe on any file system, and differs for any two texts."""
    readable = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:60]
    return f"{readable or 'stock'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, to write over an input or where a file cannot go."""
    read = [path for path in inputs if path.exists()]
    for path in outputs:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, where a file would be written. Choose another --out.")
        if blocked := next((parent for parent in path.parents if parent.is_file()), None):
            raise InputError(f"{blocked}: this is a file, where a folder is needed. Choose another --out.")
        if any(
            (path.exists() and path.samefile(source)) or (source.is_dir() and path.parent.resolve() == source.resolve())
            for source in read
        ):
            raise InputError(f"{path}: writing here would change an input. Choose another --out.")


def write_folder(folder: Path, files: Mapping[str, bytes], stale: Iterable[str] = ()) -> None:
    """Put all of `files` in `folder`, or none. `stale` names an earlier run's files that must not outlive it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        try:
            for name, content in files.items():
                (scratch / name).write_bytes(content)
            with _uninterrupted():
                for name in files:
                    (scratch / name).replace(folder / name)
                for name in set(stale) - set(files):
                    (folder / name).unlink(missing_ok=True)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror or error}). Free some space or choose another place."
        ) from error


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if pressed:
        raise KeyboardInterrupt
