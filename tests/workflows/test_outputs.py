"""Results folders, with files locked as Excel locks them on Windows."""

import errno
import io
import os
import stat
import time
from pathlib import Path

import pandas as pd
import pytest

import fishstate as fs
from fishstate.support.files import written_whole
from fishstate.workflows.outputs import FILES, to_csv, write_folder

# The second run adds a file, drops one, and replaces the rest.
OLD, NEW = dict.fromkeys(FILES[1:], b"old"), dict.fromkeys(FILES[:-1], b"new")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def locks(monkeypatch):
    """A set of paths that can be neither replaced, renamed nor removed."""
    held = set()

    def guarded(function):
        def call(*paths, **settings):
            if held & set(map(Path, paths)):
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths, **settings)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(time, "sleep", lambda _: None)
    return held


@pytest.mark.parametrize("name", OLD)
def test_with_any_file_locked_the_folder_is_wholly_old_and_then_wholly_new(tmp_path, locks, name):
    write_folder(tmp_path, OLD)
    locks.add(tmp_path / name)
    with pytest.raises(fs.InputError, match=f"Nothing was changed; close {name} and"):
        write_folder(tmp_path, NEW, stale=FILES, marker="results.json")
    assert contents(tmp_path) == OLD
    locks.clear()
    write_folder(tmp_path, NEW, stale=FILES, marker="results.json")
    assert contents(tmp_path) == NEW


def test_a_lock_that_lasts_a_moment_is_waited_out(tmp_path, locks, monkeypatch):
    write_folder(tmp_path, OLD)
    locks.add(tmp_path / "advice.csv")
    monkeypatch.setattr(time, "sleep", lambda _: locks.clear())
    write_folder(tmp_path, NEW, stale=FILES)
    assert contents(tmp_path) == NEW


def test_if_even_the_way_back_is_locked_the_earlier_files_are_kept(tmp_path, locks, monkeypatch):
    write_folder(tmp_path, {"a": b"old", "b": b"old"})
    locks.add(tmp_path / "b")
    monkeypatch.setattr(time, "sleep", lambda _: locks.add(tmp_path / "a"))
    with pytest.raises(fs.InputError, match="a could not be put back"):
        write_folder(tmp_path, {"a": b"new", "b": b"new"})
    (kept,) = tmp_path.glob("earlier-results-*")
    assert contents(kept) == {"a": b"old", "b": b"old"}


def test_a_single_locked_file_is_named(tmp_path, locks):
    (tmp_path / "data.csv").write_bytes(b"old")
    locks.add(tmp_path / "data.csv")
    with pytest.raises(fs.InputError, match=r"close data\.csv"), written_whole(tmp_path / "data.csv") as scratch:
        scratch.write_bytes(b"new")
    assert contents(tmp_path) == {"data.csv": b"old"}


def test_results_are_as_readable_as_any_new_file(tmp_path, monkeypatch):
    """On Windows a file keeps the permissions of the folder that it was made in, so none may be private."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: modes.append(mode) or mkdir(path, mode))
    write_folder(tmp_path / "out", {"a": b"new"})
    (tmp_path / "plain").touch()
    assert set(modes) == {0o777}
    assert len({stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / "out" / "a", tmp_path / "plain")}) == 1


def test_accents_survive_in_excel_and_pandas():
    table = pd.DataFrame({"año": ["Ísland"], "catch": [1.5]})
    assert to_csv(table).startswith(b"\xef\xbb\xbf")
    pd.testing.assert_frame_equal(pd.read_csv(io.BytesIO(to_csv(table))), table)
    assert to_csv(table[["catch"]]) == b"catch\n1.5\n"
