"""Finding a run's files, and reading them plain or gzipped."""

from __future__ import annotations

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from pathlib import Path
from typing import IO, NamedTuple

from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit

REPORT, COVAR = "Report.sso", "covar.sso"
AGAIN = "Copy it again, or run Stock Synthesis again."
_GZIP, _UTF16 = b"\x1f\x8b", (b"\xff\xfe", b"\xfe\xff")
_BLOCK = 2**22


class RunFiles(NamedTuple):
    report: Path
    covar: Path | None

    @classmethod
    def at(cls, source: str | Path) -> RunFiles:
        """`source` is the run's folder, or its report under any name."""
        path = Path(source)
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder. Check the path.")
        report = named(path, REPORT) if path.is_dir() else path
        if report is None:
            raise InputError(
                f"{path}: there is no {REPORT} here. Give the folder of a run of Stock Synthesis. The files of SAM "
                "and ASAP are fitted, with `fishstate fit SOURCE --model age-structured`."
            )
        return cls(report, named(report.parent, COVAR))

    @property
    def name(self) -> str:
        """The folder's, unless the report has been given a name of its own."""
        stem = self.report.name.removesuffix(".gz").removesuffix(".sso")
        return self.report.resolve().parent.name if self.report.name.lower().startswith(REPORT.lower()) else stem


def is_run(path: Path) -> bool:
    return named(path, REPORT) is not None if path.is_dir() else path.name.lower().endswith((".sso", ".sso.gz"))


def named(folder: Path, name: str) -> Path | None:
    """The file of this name in any case, or else its gzipped copy."""
    try:
        found = {path.name.lower(): path for path in sorted(folder.iterdir()) if path.is_file()}
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}). Ask for permission.") from error
    return found.get(name.lower()) or found.get(f"{name.lower()}.gz")


def blocks(path: Path) -> Iterator[str]:
    """The text, some whole lines at a time."""
    with _opened(path) as file:
        size, rest = 0, ""
        while block := file.read(_BLOCK):
            check_limit("unpacked run bytes", size := size + len(block), str(path))
            lines, end, rest = (rest + block).rpartition("\n")
            yield lines + end
        yield rest


@contextmanager
def _opened(path: Path) -> Iterator[IO[str]]:
    try:
        with path.open("rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == _GZIP else raw
            yield TextIOWrapper(stream, "utf-16" if stream.peek(2)[:2] in _UTF16 else "utf-8-sig", "replace")
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path}: the gzipped file is cut off or damaged. {AGAIN}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Close it in other programs.") from error
