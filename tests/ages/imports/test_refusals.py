"""Runs that cannot be imported. Each refusal names the file and the cause."""

import gzip
import re

import numpy as np
import pytest

import fishstate as fs
from benchmarks.synthesis_runs import Run, Stock


def refused(folder, file, cause):
    with pytest.raises(fs.InputError, match=cause) as caught:
        fs.import_assessment(folder)
    assert str(caught.value).startswith(str(folder / file)) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        ("Function: 3", "Function: 2", r"function is 2 \(Ricker\)"),
        ("#V3.30.22", "#V3.23b", "version 3.23b"),
        ("#V3.30.22", "year,catch", "not a Report.sso"),
        ("Level: 2e-05", "Level: 37.5", "did not converge: its largest gradient is 37.5"),
        ("TOTAL 123.456", "TOTAL -nan(ind)", "did not converge"),
        (r"(?m)^((?:SSB|Recr|F)_\w+ \S+) \S+$", r"\1 0", "all its sds are 0"),
        (r"Dead_Catch_MSY .*\n", "", "no Dead_Catch_MSY"),
        (r"Dead_Catch_MSY \S+", "Dead_Catch_MSY 30000", "MSY: 23,6.0 against the run's own 30,000"),
        (r".* FORE .*\n", "", "no stock for 2026"),
        ("AGE_SELEX", "OTHER", "no section AGE_SELEX"),
        (r"bodywt 2 .*\n", "", "lacks rows of bodywt for gillnet"),
        (r"\n1 . . 2010 1 B .*", "", "NUMBERS_AT_AGE lacks rows for 2010"),
        (r"(\n1 1 1 2010 1 B TIME) \S+", r"\1 1.#INF", r"NUMBERS_AT_AGE, line \d+: age 0 has '1.#INF'"),
        (r"\n2 . XX . 2012 .*", "", r"Dead catch, at worst \(2012\)"),
        (r"SSB_2015 \S+", "SSB_2015 99999", r"SSB before scaling, at worst \(2015\)"),
    ],
)
def test_a_report_that_is_unconverged_damaged_or_of_another_kind(made, tmp_path, pattern, replacement, cause):
    (tmp_path / "Report.sso").write_text(re.sub(pattern, replacement, made.report()))
    refused(tmp_path, "Report.sso", cause)


def test_files_that_are_cut_off_anywhere(made, tmp_path):
    for name, text in (("covar.sso", made.covar()), ("Report.sso", made.report())):
        made.write(tmp_path)
        for end in np.random.default_rng(0).integers(20, len(text) - 200, 8):
            for cut in (text[:end], text[: text.rindex("\n", 0, end) + 1]):
                (tmp_path / name).write_text(cut)
                refused(tmp_path, name, "cut off")
        (tmp_path / name).write_bytes(gzip.compress(text.encode())[:-500])
        refused(tmp_path, name, "gzipped file is cut off")


def test_the_covar_of_another_run_or_of_a_failed_one(made, tmp_path):
    covar = made.write(tmp_path) / "covar.sso"
    covar.write_text(Run(Stock(R0=62_000.0)).covar())
    refused(tmp_path, "covar.sso", "the sd of SSB_2001 is .* so it is of another run")
    covar.write_text(made.covar().replace("SSB_2001", "SSB_1999"))
    refused(tmp_path, "covar.sso", "lacks SSB_2001")
    covar.write_text("".join(made.covar().splitlines(True)[:3]) + "Variances are 0.0 for first two elements\n")
    refused(tmp_path, "covar.sso", "did not converge")


def test_too_many_ages_and_a_folder_without_a_run(tmp_path):
    with pytest.raises(fs.InputError, match=r"no Report\.sso here"):
        fs.import_assessment(tmp_path)
    refused(Run(Stock(ages=81, first_year=2019, sexes=1)).write(tmp_path, covar=False), "Report.sso", "ages: 81")


def test_line_ends_encodings_indents_and_the_case_of_names_make_no_difference(made, imported, tmp_path):
    report = made.report().replace("DEFINITIONS", "KeyWords\nTIME_SERIES\n\n DEFINITIONS report:1")
    (tmp_path / "report.SSO").write_bytes(report.replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "COVAR.sso").write_bytes(made.covar().replace(" ", "\t").encode("utf-8-sig"))
    np.testing.assert_array_equal(fs.import_assessment(tmp_path).draws["biomass"], imported.draws["biomass"])
