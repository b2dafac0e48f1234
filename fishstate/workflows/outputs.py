"""Results as JSON, CSV and folders of files. Users' text stays text, and a folder is updated whole or not at all."""

from __future__ import annotations

import hashlib
import json
import os
import re
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fishstate.core.results.contents import KINDS
from fishstate.core.results.fit import Fit
from fishstate.support.errors import InputError
from fishstate.support.files import flush, locked, plain, put_in_place, remedy_for
from fishstate.support.wording import listed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from fishstate.decisions.monitoring.monitor import Monitoring

_TABLES = """data estimates biomass regimes checks rule advice projections kobe voi sensitivity frontier previous
    catch_options reference_points summary numbers_at_age f_at_age process_residuals monitoring"""
# All that an assessment may write, and so all that a later one may replace.
FILES = (
    *("report.html", "results.json", "policy.json"),
    *(f"{method}.nc" for method in KINDS),
    *(f"{table}.csv" for table in _TABLES.split()),
)
MONITORING_FILES = ("monitoring.json", "monitoring.csv", "monitoring.png")
ASSESSMENT, SCENARIOS, BATCH = "an assessment", "a comparison of scenarios", "a batch"
_OWNERS = {"fits": ASSESSMENT, "scenarios": SCENARIOS}  # By a key of their results.json.


def to_json(record: Mapping[str, Any]) -> str:
    return json.dumps(plain(record), allow_nan=False, indent=1)


def to_png(figure: Figure) -> bytes:
    figure.savefig(image := BytesIO(), format="png", dpi=150)
    return image.getvalue()


def monitoring_files(monitoring: Monitoring) -> dict[str, bytes]:
    from fishstate import plots

    image = to_png(plots.monitoring(monitoring))
    contents = (to_json(monitoring.to_dict()).encode(), to_csv(monitoring.table()), image)
    return dict(zip(MONITORING_FILES, contents, strict=True))


def fit_record(fit: Fit) -> dict[str, Any]:
    return {
        "model": fit.system.name,
        "method": fit.method,
        "kind": fit.kind,
        "converged": fit.converged,
        "estimates": fit.estimates(),
        **fit.family.record(fit),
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
    # Without a byte-order mark Excel garbles accents. Plain ASCII goes without, as R trips on one.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def file_stem(name: str) -> str:
    """A name that is safe on any file system, and differs for any two texts."""
    readable = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:60]
    return f"{readable or 'stock'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, to write over an input or where a file cannot go."""
    read = [path for path in inputs if path.exists()]
    for path in outputs:
        if os.path.isdir(path):
            raise InputError(f"{path}: this is a folder, where a file would be written. Choose another --out.")
        if blocked := next((parent for parent in path.parents if os.path.isfile(parent)), None):
            raise InputError(f"{blocked}: this is a file, where a folder is needed. Choose another --out.")
        _check_writable(path)
        if any(
            (path.exists() and path.samefile(source)) or (source.is_dir() and path.parent.resolve() == source.resolve())
            for source in read
        ):
            raise InputError(f"{path}: writing here would change an input. Choose another --out.")
        if os.name == "nt" and path.exists():
            _check_not_open(path)


def _check_writable(path: Path) -> None:
    """By trying it, in the nearest folder that exists: permissions do not tell of a read-only disk or a bad name."""
    folder = next(parent for parent in path.absolute().parents if os.path.isdir(parent))
    scratch = folder / f".writing-{secrets.token_hex(4)}"
    try:
        trial = scratch / os.path.normpath(path.absolute().relative_to(folder)).replace("..", "_")
        trial.parent.mkdir(parents=True)
        trial.touch()
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}). {remedy_for(error)}") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def check_owner(folder: Path, job: str) -> None:
    """Refuse a folder that holds the results of another `job`, since some of their files have the same names."""
    try:
        record = json.loads((folder / "results.json").read_bytes())
        owner = next((name for key, name in _OWNERS.items() if key in record), job)
    except (OSError, ValueError, TypeError):
        owner = BATCH if os.path.isdir(folder) and any(folder.glob("stocks/*/record.json")) else job
    if owner != job:
        raise InputError(f"{folder}: holds {owner}, whose results would be lost. Choose another --out.")


def _check_not_open(path: Path) -> None:
    """Windows refuses to replace a file that Excel has open, and also to open it for writing."""
    try:
        path.open("rb+").close()
    except PermissionError as error:
        raise locked(path) from error


def write_folder(folder: Path, files: Mapping[str, bytes], stale: Iterable[str] = (), marker: str = "") -> None:
    """Put all of `files` in `folder`, or none. `stale` names an earlier run's files that must not outlive it.

    `marker` is the one of `files` that vouches for the rest. The old one goes first and the new one comes last, so
    that not even a power cut leaves one beside a mixture.
    """
    # Not tempfile's: on Windows only its owner may open that folder, and files keep this when moved out.
    scratch = folder / f".writing-{secrets.token_hex(4)}"
    new, old = scratch / "new", scratch / "old"
    moves: list[tuple[Path | None, str]] = [(None, marker)] if marker else []
    moves += [(None, name) for name in stale if name not in files]
    moves += [(new / name, name) for name in sorted(files, key=lambda name: name == marker)]
    try:
        new.mkdir(parents=True)
        old.mkdir()
        for name, content in files.items():
            (new / name).write_bytes(content)
            flush(new / name)
        for name in {name for _, name in moves}:
            _copy_if_there(folder / name, old / name)
        with _uninterrupted():
            _move_all(moves, folder, old)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror or error}). {remedy_for(error)}") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _copy_if_there(path: Path, copy: Path) -> None:
    try:
        shutil.copy2(path, copy)
    except FileNotFoundError:
        pass
    except PermissionError as error:
        raise locked(path) from error


def _move_all(moves: list[tuple[Path | None, str]], folder: Path, old: Path) -> None:
    """Make every move or, if one fails, put back the copies in `old`."""
    changed: dict[str, None] = {}
    try:
        for source, name in moves:
            put_in_place(source, folder / name)
            changed[name] = None
    except BaseException as error:
        stuck = []
        for name in reversed(changed):
            try:
                put_in_place(old / name if (old / name).exists() else None, folder / name)
            except (OSError, InputError):
                stuck.append(name)
        if stuck:
            kept = old.replace(folder / f"earlier-results-{secrets.token_hex(4)}")
            raise InputError(
                f"{folder}: writing failed, and {listed(stuck)} could not be put back, so the folder mixes two runs. "
                f"The earlier files are in {kept.name}. Close every file of the folder and run again."
            ) from error
        raise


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
