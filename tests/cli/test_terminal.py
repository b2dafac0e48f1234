import io

import pytest
from rich.console import Console

from fishstate.cli import terminal


@pytest.mark.parametrize("width", [40, 60, 80, 200])
def test_no_name_or_number_is_broken_across_lines(width, monkeypatch):
    screen = io.StringIO()
    monkeypatch.setattr(terminal, "_console", lambda stream: Console(file=screen, width=width))
    cells = ["q[winter_lofoten_acoustic]", *(f"{n},234,567 (1 to {n})" for n in range(1, 5))]
    prose = "The residuals of 'winter_lofoten_acoustic' drift from the model for years at a time."
    terminal.show([terminal.Table(["name", "a b", "c", "d", "e", "why"], [[*cells, prose]])], [])
    assert all(cell in screen.getvalue() for cell in (*cells, *prose.split()))
