import io
from dataclasses import replace

import pytest
from rich.console import Console

import fishstate as fs
from fishstate.cli import terminal
from fishstate.report.sheet import sheet_of
from fishstate.workflows.assessment import Assessment


@pytest.mark.parametrize("width", [40, 60, 80, 200])
def test_no_name_or_number_is_broken_across_lines(width, monkeypatch):
    screen = io.StringIO()
    monkeypatch.setattr(terminal, "_console", lambda stream: Console(file=screen, width=width))
    cells = ["q[winter_lofoten_acoustic]", *(f"{n},234,567 (1 to {n})" for n in range(1, 5))]
    prose = "The residuals of 'winter_lofoten_acoustic' drift from the model for years at a time."
    terminal.show([terminal.Table(["name", "a b", "c", "d", "e", "why"], [[*cells, prose]])], [])
    assert all(cell in screen.getvalue() for cell in (*cells, *prose.split()))


def test_routine_notes_on_the_data_share_one_line_but_check_lists_them(run):
    fitted, checked = run("fit", "halibut", "--method", "ekf").stdout, run("check", "halibut").stdout
    assert "has no catch for" not in fitted and checked.count("has no catch for") == 4
    assert fitted.splitlines()[-1].startswith("There are 5 notes on how the data were read.")


def test_a_suspected_mistake_in_the_data_comes_first_and_is_on_the_sheet(run, albacore, tmp_path):
    table = albacore.table().assign(vessels=3.0, remarks=1.0)
    table.loc[1980:, "cpue"] *= 1000
    table.to_csv(path := tmp_path / "slip.csv")
    lines = run("fit", path, "--method", "ekf").stdout.splitlines()
    warnings = [line for line in lines if line.startswith("Warning")]
    assert len(warnings) > 1 and "looks like a change of units" in warnings[0]
    assert not any("vessels" in line for line in warnings)
    assert any("change of units" in warning for warning in sheet_of(fs.case(path).fit("ekf")).warnings)


def test_other_fits_do_not_repeat_the_main_fits_warnings(albacore_ekf):
    main = replace(albacore_ekf, warnings=("The size is known to a factor of 21. Give a prior.",))
    other = replace(main, warnings=("The size is known to a factor of 26. Give a prior.", "It did not converge."))
    warnings = Assessment(main, {"ekf": main, "ks": other}).warnings
    assert [w for w in warnings if w not in main.stock.warnings] == [*main.warnings, "ks: It did not converge."]
