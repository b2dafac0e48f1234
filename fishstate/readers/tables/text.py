"""From a file's bytes to its lines, whatever its encoding and line ends."""

import codecs
import re
from pathlib import Path

from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
CODE_PAGES = ["cp1252", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]


def file_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "no such file or folder"
            raise InputError(f"{path}: {problem}. Check the path.")
        check_limit("file bytes", path.stat().st_size, str(path))
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from error


def folder_files(folder: Path) -> list[Path]:
    """The files of a folder, without hidden files and the lock files of spreadsheets."""
    try:
        return sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] not in ".~")
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}). Check the path.") from error


def text_lines(raw: bytes, place: str, encoding: str | None, notes: list[str]) -> list[str]:
    """Decode and split. A code page has to be guessed, which is noted; digits are the same in all."""
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), encoding) or _wide_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"{place}: unknown encoding '{encoding}'. Give one such as cp1252.") from error
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{place}: is not valid {encoding}. Save it again as UTF-8.") from error
        encoding = _code_page(raw)
        text = raw.decode(encoding, errors="replace")
        notes.append(f"{place}: not UTF-8, so read as {encoding}. If names look wrong, give --encoding.")
    if "\0" in text:
        raise InputError(f"{place}: is not a text file or a workbook. Save the data as CSV or .xlsx.")
    return re.split(r"\r*\n|\r" if "\r\r\r" not in text else r"\r\n?|\n", text.strip("\ufeff\x1a"))


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 without a mark shows as a zero in every other byte."""
    start = raw[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _code_page(raw: bytes) -> str:
    # Western text has lone accents among ASCII letters, too few for a statistical detector.
    if not re.search(rb"[\x80-\xff]{3}", raw):
        return "cp1252"
    from charset_normalizer import from_bytes

    sample = raw if len(raw) < 100_000 else raw[:100_000].rpartition(b"\n")[0]
    best = from_bytes(sample, cp_isolation=CODE_PAGES).best()
    return best.encoding if best else "cp1252"
