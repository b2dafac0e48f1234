import numpy as np
import pytest

import fishstate as fs
from tests.ages.sam import FOLDER, needs_data
from tests.readers.ages.asap_files import AUTUMN, CATCH, PARTS, SPRING, TABLES, YEARS, fields, text
from tests.readers.ages.tables_at_age import folder, says

REAL = FOLDER.parent / "accepted" / "asap"
MASS = sum(numbers * weights for numbers, weights in PARTS.values())


@pytest.fixture
def read(tmp_path):
    def reading(content, format="at-age", **options):
        (tmp_path / "stock.DAT").write_bytes(content.encode())
        return fs.read(tmp_path / "stock.DAT", format=format, **options)

    return reading


def without_remarks(content):
    return " ".join(line for line in content.splitlines() if not line.startswith("#"))


@pytest.mark.parametrize("saved", [str, without_remarks, lambda content: content.replace("\n", "\r")])
def test_shares_become_the_numbers_that_they_were_made_from(read, saved):
    stock = read(saved(text()))
    data = stock.at_age
    catch, spring, autumn, recruits, acoustic = data.fleets.values()
    np.testing.assert_allclose(stock.catch, MASS.sum(axis=1))
    np.testing.assert_allclose(catch.values[:-1], CATCH)
    np.testing.assert_allclose(data.tables["catch_weight"][:-1], MASS / CATCH)
    np.testing.assert_allclose(data.tables["landed_share"][:-1], 1 - PARTS["discards"][0] / CATCH)
    np.testing.assert_allclose(np.nan_to_num(spring.values[:-1]), SPRING[:, :3])
    np.testing.assert_allclose(np.nan_to_num(autumn.values[:-1]), AUTUMN[:, :3])
    np.testing.assert_allclose(recruits.values[:-1, 0], CATCH[:, 0] / 100)
    assert [survey.time for survey in data.surveys.values()] == [0.25, 9.5 / 12, 0.5, 0.5]
    assert (recruits.ages, acoustic.ages) == ((1,), ()) and data.tables["m_before_spawning"][0, 0] == 0.25
    assert says(stock, "our model, not ASAP's") and says(stock, "total biomass") and not data.unread


def test_the_totals_serve_a_model_without_ages(read):
    for stock in (read(text(), format=None), read(text())):
        assert list(stock.indices) == ["spring", "autumn", "recruits", "acoustic"] and says(stock, "not ASAP's")
        np.testing.assert_allclose(stock.indices["spring"].value, SPRING.sum(axis=1)[2:])
        np.testing.assert_allclose(stock.indices["spring"].time, YEARS[2:] + 0.25)


def test_the_model_takes_the_mean_f_from_the_file_and_sees_each_index_once(read, tmp_path):
    system = fs.models.age_structured().bind(read(text()))
    assert system.uses(["fbar"]) == {"F[2]", "F[3-4]"} and not system.indices
    assert "stock_weight[1]" in system.uses(["mean:acoustic[biomass]"])
    assert fs.models.age_structured(fbar="1-1").bind(read(text())).uses(["fbar"]) == {"F[1]"}
    case = fs.case(tmp_path / "stock.DAT", "age-structured").without("spring")
    assert not any("spring" in name for name in case.system(case.stock).observations)


def test_a_count_without_ages_is_listed_but_not_fitted_by_age(read):
    stock = read(text(units=[2, 1, 2, 2, 2]))
    assert "acoustic" in stock.indices and says(stock, "'acoustic'", "left out")
    assert not any("acoustic" in name for name in fs.models.age_structured().bind(stock).observations)


def test_a_weighted_mean_f_and_a_total_without_ages_are_told(read):
    catch = fields()["catch"]
    catch[12, :4] = 0
    stock = read(text(fbar=[2, 3, 2, 0], catch=catch))
    assert says(stock, "plain mean") and says(stock, "'line'", "no ages in 1981") and stock.at_age.suspect
    np.testing.assert_allclose(stock.catch, MASS.sum(axis=1))


@pytest.mark.parametrize("scale", [1, 1e6])
def test_fecundity_is_the_whole_output_of_a_fish(read, scale):
    tables = read(text(fecundity=[1, 0], maturity=scale * TABLES["maturity"])).at_age.tables
    np.testing.assert_allclose((tables["maturity"] * tables["stock_weight"])[:-1], scale * TABLES["maturity"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text()[:200], "cut off"),
        (text()[: len(text()) // 2], "cut off"),
        (text(fitting=[1, 2]), "-23456"),
        (text(released=np.zeros(95)), "line"),
        (text(off=fields()["off"][::-1]), "'off' are not the years 1981-1992"),
        (text(pointers=[1, 3, 2, 5, 2, 3, 9, 4]), "weight matrix"),
        (text(months=[4, 14, 1, 1, 1]), "month of 'autumn'"),
        (text().replace("0.25", "0,25", 1), "is not a number"),
    ],
    ids=lambda value: value[:12],
)
@pytest.mark.parametrize("format", [None, "at-age"])
def test_a_cut_off_or_shifted_file_is_refused(read, content, cause, format):
    with pytest.raises(fs.InputError, match=rf"stock\.DAT.*{cause}"):
        read(content, format)


def test_beside_lowestoft_files_each_is_read_when_it_is_named(tmp_path):
    folder(tmp_path, asap=text())
    assert says(fs.read(tmp_path / "asap.dat", format="at-age"), "not ASAP's")
    assert not fs.read(tmp_path, format="at-age").at_age.unread


@needs_data
@pytest.mark.parametrize(
    ("name", "catch", "numbers", "values"),
    [
        ("gom_cod", 293_498.5, 123_769.33, [35] * 3),
        ("pollock", 490_016.1, 153_706.21, [47] * 2),
        ("bluefish", 1_002_683.39, 929_388.56, [24, 12, 38, 16, 33, 21, 38, 17, 31]),
    ],
)
def test_real_files_and_their_lowestoft_twins(name, catch, numbers, values):
    stock = fs.read(REAL / name, format="at-age")
    ours = stock.at_age
    assert [stock.catch.sum(), np.nansum(ours.fleets["catch_numbers"].values)] == pytest.approx([catch, numbers])
    assert [len(index.value) for index in stock.indices.values()] == values
    if name != "bluefish":
        twin = fs.read(REAL / name / "as_lowestoft", format="at-age").at_age
        for fleet, other in zip(ours.fleets.values(), twin.fleets.values(), strict=True):
            np.testing.assert_allclose(fleet.values[:, : len(other.ages)], other.values, atol=0.001)
        caught = ours.fleets["catch_numbers"].seen
        for table in ("catch_weight", "stock_weight", "maturity", "natural_mortality", "f_before_spawning"):
            np.testing.assert_allclose(ours.tables[table][caught], twin.tables[table][caught], atol=1e-6)
