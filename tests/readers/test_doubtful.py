"""Files that can be read, but not as they seem. `doubtful/base.csv` is the sound control."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.readers import read, read_many
from fishstate.support.errors import InputError

FILES = Path(__file__).parent / "doubtful"
TOTAL = 20505.1
DOUBTS = re.compile(
    "change of units|closure|repeat those|index's units|rise and fall|weight is|not yet known|one scale"
)


@pytest.fixture
def base():
    return pd.read_csv(FILES / "base.csv")


def said(stock):
    return " ".join(stock.warnings)


def test_the_control_has_no_warnings():
    assert read(FILES / "base.csv").warnings == ()


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("last_year_zero_placeholder.csv", "0 in 2012.*closure"),
        ("catch_units_switch.csv", "in 2010.*change of units"),
        ("se_in_index_units.csv", "index's units.*--errors absolute"),
        ("lowestoft_recruit_and_f", "'FIDX'.*assumed to be an index of biomass.*--index Trawl"),
        ("months_fished_only.csv", "6 to 7 values a year"),
        ("year_and_season.csv", "4 values a year"),
        ("stray_cell.csv", "under no heading"),
    ],
)
def test_warned_of(name, pattern):
    assert re.search(pattern, said(read(FILES / name)))


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("pandas_index_column.csv", [0]),
        ("survey_time_column.csv", [0.875]),
        ("lowestoft_prefixed", [0.15]),
        ("lowestoft_prefixed/hake_cw.dat", [0.15]),
        ("lowestoft_two_choices/hadcn.dat", [0.15]),
        ("months_fished_only.csv", []),
        ("year_and_season.csv", [0.75]),
        ("sag_upload.xml", [0]),
        ("stray_cell.csv", [0]),
    ],
)
def test_read_whole(name, times):
    stock = read(FILES / name)
    assert (len(stock.catch), stock.catch.sum()) == (30, pytest.approx(TOTAL, abs=0.5))
    for index, time in zip(stock.indices.values(), times, strict=True):
        np.testing.assert_allclose(index.time, stock.years + time)


def test_faults_outside_the_years_asked_for_do_not_count(base):
    stock = fs.case(FILES / "old_gap.toml").stock
    assert (len(stock.catch), stock.catch.sum(), stock.warnings) == (25, pytest.approx(17418.5), ())
    marked = base.astype(object)
    marked.loc[1, "catch"], marked.loc[2, "catch"], marked.loc[28, "survey"] = "458*", -1, "late"
    assert read(marked, first_year=1995, last_year=2017).catch.tolist() == base.catch[5:28].tolist()
    with pytest.raises(InputError, match="'survey' for 2018"):
        read(marked, first_year=1995)
    with pytest.raises(InputError, match="no catches from 2030"):
        read(base, first_year=2030)


def test_unknown_catches_are_accepted_on_request(base):
    with pytest.raises(InputError, match="--unknown-catch"):
        read(FILES / "old_gap.csv")
    base.loc[3, "catch"], base.loc[10, "catch"] = None, -999
    stock = read(base.drop(index=11).assign(effort=10), unknown_catch=True, index="effort")
    assert stock.unknown_years == (1993, 2000, 2001) and "unknown in 1993, 2000, 2001" in said(stock)
    assert stock.catch[3] == pytest.approx((643.3 + 944.2) / 2)
    assert not set(stock.unknown_years) & set(stock.indices["catch per effort"].years)


def history(rng):
    """A plausible stock: smooth trends under noise."""
    years = np.arange(1980, 1980 + rng.integers(15, 45))
    catch = 10 ** rng.uniform(2, 5) * np.exp(np.cumsum(rng.normal(0, 0.15, len(years))))
    index = 10 ** rng.uniform(-1, 3) * np.exp(
        np.cumsum(rng.normal(0, 0.08, len(years))) + rng.normal(0, 0.2, len(years))
    )
    se = 0.2 * np.exp(rng.normal(0, 0.2, len(years)))
    return pd.DataFrame({"year": years, "catch": catch.round(1), "cpue": index, "cpue_se": se, "price": index * 3})


def test_sound_histories_raise_no_doubt():
    doubted = [seed for seed in range(300) if read(history(np.random.default_rng(seed)), covariates="price").warnings]
    assert len(doubted) <= 1


@pytest.mark.parametrize(
    ("column", "factors"), [("catch", [1000, 2204.6, 1e6]), ("cpue", [100, 1000]), ("price", [1000])]
)
def test_a_change_of_units_is_named_wherever_it_comes(column, factors):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        table = history(rng)
        at = int(rng.integers(1, len(table)))
        table.loc[at:, column] *= rng.choice(factors) ** rng.choice([-1.0, 1.0])
        warnings = read(table, covariates="price").warnings
        named = table.year[0 if at == 1 else at]  # A lone first value is the odd one.
        assert any(f"'{column}'" in w and str(named) in w for w in warnings), seed


def test_a_closure_is_no_change_of_units(base):
    base.loc[20:, "catch"] = [1, 2, 1, 1, 3, 1, 2, 1, 1, 2]
    assert read(base.round({"catch": 0})).warnings == ()


@pytest.mark.parametrize(
    ("rows", "pattern"),
    [
        ({30: [2020, 0, 7.5]}, "0 in 2020"),
        ({30: [2020, 0, 0]}, "catch is 0 in 2020"),
        ({30: [2020, 0.01, None]}, "0.01 in 2020"),
        ({30 + i: [2020 + i, 0, None] for i in range(6)}, "0 in 2020-2025"),
        ({30: [2020, 278.7, 8.598]}, "2020 repeat those of 2019"),
        ({10: [2000, 0, None]}, "0 in 2000, with no index"),
    ],
)
def test_placeholder_rows(base, rows, pattern):
    for row, values in rows.items():
        base.loc[row] = values
    assert re.search(pattern, said(read(base)))


def test_a_fleet_late_with_its_figures(base):
    base["line"] = [*np.linspace(100, 300, 29), 0]
    assert "'line' is 0 in 2019" in said(read(base, catch=["catch", "line"]))


@pytest.mark.parametrize(
    ("scale", "given"), [("absolute", None), ("percent", 15.0), ("variance", 0.0225), ("log", 0.15)]
)
def test_errors_on_other_scales(base, scale, given):
    base["survey_se"] = given or 0.15 * base.survey
    for errors in (scale, {"survey": scale}):
        stock = read(base, errors=errors)
        np.testing.assert_allclose(stock.indices["survey"].se, 0.15)
        assert stock.warnings == ()


def test_errors_that_change_scale_or_are_zero(base):
    assert "in 2015-2019" in said(read(base.assign(survey_se=[0.2] * 25 + [20] * 5)))
    assert "index's units" in said(read(base.assign(survey=base.survey / 1000, survey_se=0.002)))
    stock = read(base.assign(survey_se=[0.2] * 29 + [0]))
    assert stock.indices["survey"].se[-1] == 0.2
    assert "or 0, for 2019" in said(stock)
    with pytest.raises(InputError, match="--errors percent"):
        read(base.assign(survey_cv=20))


def test_a_covariate_of_zero_among_large_values(base):
    assert "'sst' is 0 in 2019" in said(read(base.assign(sst=[*np.linspace(11, 13, 29), 0]), covariates="sst"))
    assert read(base.assign(nao=np.arange(-15, 15) / 10), covariates="nao").warnings == ()


@pytest.mark.parametrize("name", ["hake_cw.dat", "hake_sw.dat"])
def test_a_weight_of_zero_is_missing(tmp_path, name):
    folder = shutil.copytree(FILES / "lowestoft_prefixed", tmp_path / "hake")
    sound, lines = read(folder), (folder / name).read_text().splitlines()
    lines[5 + 12] = "0.5 0 0"
    (folder / name).write_text("\n".join(lines))
    stock = read(folder)
    np.testing.assert_allclose(stock.catch, sound.catch)
    np.testing.assert_allclose(stock.indices["Trawl"].value, sound.indices["Trawl"].value)
    assert "at ages 2, 3 in 2002" in said(stock)


def test_two_stocks_in_one_lowestoft_folder(tmp_path):
    for path in [*(FILES / "lowestoft_prefixed").iterdir(), *(FILES / "lowestoft_two_choices").iterdir()]:
        shutil.copy(path, tmp_path)
    assert "had" not in said(read(tmp_path / "hake_survey.dat")).replace(str(tmp_path), "")
    assert "hadlw.dat" in said(read(tmp_path / "hadln.dat"))
    with pytest.raises(InputError, match="Give the path of the right one"):
        read(tmp_path)


def by_period(base, periods):
    """The catches split evenly over the months that `periods(year)` lists."""
    rows = [(y, m, c / len(periods(y))) for y, c in zip(base.year, base.catch, strict=True) for m in periods(y)]
    return pd.DataFrame(rows, columns=["year", "month", "catch"])


def test_periods_that_change(base):
    stock = read(by_period(base, lambda year: [1] if year < 2000 else [1, 4, 7, 10] if year < 2010 else range(1, 13)))
    np.testing.assert_allclose(stock.catch, base.catch)
    assert "1 from 1990, 4 from 2000, 12 from 2010" in said(stock)
    seasons = [f"{y}/{(y + 1) % 100:02}" if y < 1998 else str(y) for y in base.year]
    assert "calendar years (1998-2019)" in said(read(base.assign(year=seasons)))


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (lambda year: range(1, 7 if year == 2019 else 13), "2019.*--last-year 2018"),
        (lambda year: [1] if year == 2019 else [1, 4, 7, 10], "2019"),
        (lambda year: [1, 4, 10] if year == 2005 else [1, 4, 7, 10], "2005"),
        (lambda year: range(5, 7 if year == 2019 else 11 + year % 2), "2019"),
    ],
)
def test_an_incomplete_year_is_refused(base, periods, message):
    with pytest.raises(InputError, match=message):
        read(by_period(base, periods))


def test_yearly_totals_among_months_are_refused(base):
    with pytest.raises(InputError, match="counted twice"):
        read(pd.concat([by_period(base, lambda year: range(5, 11)), base[["year", "catch"]]]))


@pytest.mark.parametrize(
    ("heading", "value", "time"), [("survey_month", 11, 0.875), ("timing", 0.25, 0.25), ("TIMEI", None, 0.6)]
)
def test_columns_that_time_an_index(base, heading, value, time):
    stock = read(base.assign(survey_se=0.2, **{heading: value or base.year + 0.6}))
    np.testing.assert_allclose(stock.indices["survey"].time, base.year + time)
    assert stock.indices["survey"].se.tolist() == [0.2] * 30


def test_row_counters_of_sorted_and_filtered_frames(base):
    for frame in (base[::-1], base[5:], base.sample(frac=1, random_state=1)):
        assert list(read(frame.reset_index()).indices) == ["survey"]
    assert list(read(base.rename(columns={"survey": "index"}).round()).indices) == ["index"]


def test_a_row_split_by_a_decimal_comma_is_still_refused(write):
    for rows in ("1990,300,5,20.9,,0", "1990,1300,5,20.9,"):
        with pytest.raises(InputError, match="line 2"):
            read(write(f"year,catch,survey,, / {rows} / 1991,458.2,17.8,,0"))


def offered(error):
    """Each run of --catch flags in a message."""
    runs = re.findall(r"(?:--catch \w+ ?)+", str(error))
    return [shlex.split(run)[1::2] for run in runs]


def test_remedies_offer_the_right_catch(base):
    with pytest.raises(InputError) as refusal:
        read(FILES / "jabba_alt_catches")
    assert offered(refusal.value) == [["Reported"], ["Reported", "Reconstructed", "Trade_based"]]
    assert read(FILES / "jabba_alt_catches", catch="Reported").catch.sum() == pytest.approx(TOTAL)

    fleets = base.assign(catch_a=base.catch - 100, catch_b=100).rename(columns={"catch": "catch_iccat"})
    with pytest.raises(InputError) as refusal:
        read(fleets)
    assert offered(refusal.value) == [["catch_iccat"]]
    assert "counts every fish twice" in said(read(fleets, catch=["catch_a", "catch_b", "catch_iccat"]))


def test_complete_alternatives_are_not_added_in_silence(tmp_path):
    folder = shutil.copytree(FILES / "jabba_alt_catches", tmp_path / "x")
    pd.read_csv(folder / "catchX.csv").drop(columns="Trade_based").to_csv(folder / "catchX.csv", index=False)
    assert "alternative estimates" in said(read(folder))


@pytest.mark.parametrize("doctype", ['[<!ENTITY n "300.0">]', '[<!ENTITY n SYSTEM "figure.txt">]', 'SYSTEM "sag.dtd"'])
def test_xml_entities_are_never_expanded(write, doctype):
    text = (
        (FILES / "sag_upload.xml").read_text().replace("<Assessment>", f"<!DOCTYPE Assessment {doctype}><Assessment>")
    )
    with pytest.raises(InputError, match="DOCTYPE"):
        read(write(text.replace("300.0", "&n;"), "sag.xml"))


@pytest.mark.parametrize(
    ("name", "message"),
    [("depletion_in_percent", "initial_depletion.*0.7 to 1"), ("K_prior_mu_not_logged", "`mu` is on the log scale")],
)
@pytest.mark.filterwarnings("error")
def test_case_files_with_priors_in_the_wrong_units(name, message):
    with pytest.raises(InputError, match=f"{name}.toml.*{message}"):
        fs.case(FILES / f"{name}.toml").fit("ekf")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"priors": {"r": (10, 40)}}, "0.1 to 0.4"),
        ({"priors": {"index_sd": (10, 30)}}, "0.1 to 0.3"),
        ({"parameters": {"initial_depletion": 80}}, "0.8"),
        ({"parameters": {"process_sd": 5}}, "0.05"),
        ({"priors": {"r": {"dist": "LogNormal", "mu": 0.3, "sigma": 0.3}}}, "mu = -1.2"),
        ({"priors": {"K": {"dist": "LogNormal", "mu": 9.2, "sigma": 3000}}}, "`sigma` is on the log scale"),
        ({"priors": {"K": (5e6, 2e7)}}, "units of the catch"),
    ],
)
@pytest.mark.parametrize("model", [fs.models.schaefer, fs.models.default])
def test_priors_in_the_wrong_units(model, settings, message):
    with pytest.raises(InputError, match=message):
        fs.fit(model(), read(FILES / "base.csv"), "ekf", **settings)


def test_vague_and_bold_priors_are_accepted():
    priors = {"r": (1.0, 2.5), "process_sd": (0.001, 100), "K": {"dist": "LogNormal", "mu": 12, "sigma": 2}}
    assert fs.models.schaefer().bind(read(FILES / "base.csv"), priors).parameters["r"].stated


def test_real_files_raise_no_doubt(outside):
    stocks = {}
    for name in ("ram_legacy/assessed_inputs.csv", "ram_legacy/ram_v4.491_extract.csv", "cmsy/O_ICES_BS_Catch_7.csv"):
        stocks |= {(name, key): stock for key, stock in read_many(outside / name).items()}
    for kind in ("aspic", "ices_sag", "jabba", "lowestoft", "spict"):
        stocks |= {(kind, path.name): read(path) for path in (outside / kind).iterdir()}
    # Its catch falls from 43,900 to 55.8 and stays there.
    assert [key for (_, key), stock in stocks.items() if DOUBTS.search(said(stock))] == ["PANCHCSCH"]
