import shutil
import subprocess
from types import SimpleNamespace

import pytest

from fishstate.support import wording
from fishstate.support.wording import argument

ORDINARY = ["catch trawl", "Catch (t)", "l'année", "a,b", "R&D; 5% <x>", "@sea", "value ($)", r"C:\My data\cod.csv"]
AWKWARD = ["$HOME", "$(echo x)", "`echo x`", '6" mesh', "ends\\", r"\\server\share", "now!", ""]


def test_ordinary_words_get_the_quotes_that_every_shell_knows():
    assert argument("data/cod_2.csv") == "data/cod_2.csv"
    assert [argument(word) for word in ORDINARY] == [f'"{word}"' for word in ORDINARY]


@pytest.mark.skipif(wording.os.name == "nt" or not shutil.which("bash"), reason="needs a Unix shell")
def test_a_shell_gives_each_word_back():
    command = "printf '%s\\n' " + wording.command_line(ORDINARY + AWKWARD)
    assert subprocess.check_output(["bash", "-c", command], encoding="utf-8").splitlines() == ORDINARY + AWKWARD


def test_awkward_words_on_windows(monkeypatch):
    monkeypatch.setattr(wording, "os", SimpleNamespace(name="nt"))
    words = ['6" mesh', "my results\\", r"\\server\share", "it's $5"]
    assert list(map(argument, words)) == ['"6"" mesh"', r'"my results\\"', r'"\\server\share"', "'it''s $5'"]
