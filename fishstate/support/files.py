"""Writing files whole or not at all, and finding the ones that ship with the package."""

import errno
import hashlib
import math
import os
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fishstate.support.errors import InputError


class DamagedError(ValueError):
    """What is wrong with a saved file, as a phrase that the refusal quotes."""


@contextmanager
def written_whole(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which replaces it only if the block finishes."""
    target = Path(path)
    scratch = target.with_name(f".{target.stem}.{secrets.token_hex(4)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        flush(scratch)
        put_in_place(scratch, target)
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror or error}). {remedy_for(error)}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def put_in_place(source: Path | None, target: Path) -> None:
    """Replace `target` with `source` or, given None, remove it."""
    pauses = [0.02, 0.08, 0.2]  # On Windows, a virus scanner or an indexer often holds a file for a moment.
    while True:
        try:
            return target.unlink(missing_ok=True) if source is None else os.replace(source, target)
        except PermissionError as error:
            if not pauses:
                raise locked(target) from error
            time.sleep(pauses.pop(0))


def locked(path: Path) -> InputError:
    return InputError(
        f"{path}: cannot be replaced, as it is open in another program or is read-only. "
        f"Nothing was changed; close {path.name} and run again."
    )


def remedy_for(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "Free some space or choose another place."
    return "Choose a place where you may write." if isinstance(error, PermissionError) else "Choose another place."


def bundled(folder: str) -> Path:
    """The `data` or `models` folder: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled" / folder
    return installed if installed.is_dir() else package.parent / folder


def source_digest() -> str:
    """Tells two copies of the package apart even under one version number. Line endings do not count."""
    package = Path(__file__).resolve().parents[1]
    sources = {path.relative_to(package).as_posix(): path for path in package.rglob("*.py")}
    code = b"".join(sources[name].read_bytes() for name in sorted(sources))
    return hashlib.sha256(code.replace(b"\r\n", b"\n")).hexdigest()[:12]


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with None for any number that is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
