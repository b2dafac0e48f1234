import numpy as np
import pytest

import fishstate as fs
from tests.readers.ages.tables_at_age import WIDE, assert_sound, copy_of, folder, quantity, read, says, tuning

YOUNG, OLD = [0.9, 0.7, 0.3, 0.2], [0.1, 0.3, 0.7, 0.8]
CATCH, MATURITY = (quantity(WIDE[WIDE.series == series]) for series in ("catch", "maturity"))


def part(share, code=2, title="Title"):
    return quantity(copy_of("catch", "", share), code, title)


@pytest.mark.parametrize(
    "changes",
    [
        {"cn": CATCH.replace("Title", "Title\nRevised in May\n2024 data call")},
        {"cn": CATCH.removeprefix("Title\n")},
        {"mo": MATURITY.replace("\n1 4\n1\n", "\n1 4\n2\n")},
        {"survey": None, "indices": "Another title\n" + tuning("spring", "autumn")},
        {"cn": part(YOUNG), "cn_gillnet": part(OLD)},
        {"cn": None, "cn_G": part(YOUNG), "cn_T": part(OLD)},
        {"cn_a": part(YOUNG), "cn_b": part(OLD)},
        {"cn": part(OLD), "dn": part(YOUNG, 22)},
        {"cn": part(0.8, title="Landings"), "thrown": part(0.2, 22)},
    ],
)
def test_folders_that_hold_the_same_data(tmp_path, changes):
    assert_sound(read(folder(tmp_path, **changes)))


@pytest.mark.parametrize(
    ("name", "text"),
    [("cn_old", CATCH), ("gillnet", part(OLD)), ("survey2", tuning("autumn")), ("indices", "1 2 3\n" * 9)],
    ids=lambda value: value[:7],
)
def test_a_file_that_is_not_read_is_named(tmp_path, name, text):
    folder(tmp_path, **{name: text})
    stock = read(tmp_path)
    np.testing.assert_allclose(stock.catch, read(WIDE).catch)
    assert says(stock, f"{name}.dat") and stock.at_age.unread == (f"'{name}.dat'",)


def test_any_file_can_be_named_as_a_catch(tmp_path):
    assert_sound(read(folder(tmp_path, cn=part(YOUNG), gillnet=part(OLD)), catch=["cn", "gillnet.dat"]))


def test_the_yearly_reading_names_the_fleet_that_it_lacks(tmp_path):
    stock = fs.read(folder(tmp_path, cn=part(YOUNG), cn_gillnet=part(OLD)))
    assert says(stock, "cn_gillnet.dat") and stock.at_age is None


def test_tables_and_tuning_files_join_a_folder(tmp_path):
    folder(tmp_path, survey=tuning("spring"), more=tuning("autumn"))
    assert_sound(read(tmp_path, join=tmp_path / "more.dat"))
    (tmp_path / "more.dat").unlink()
    WIDE[WIDE.series == "autumn"].to_csv(tmp_path / "autumn.csv", index=False)
    assert_sound(read(tmp_path, join=tmp_path / "autumn.csv"))
    assert says(read(tmp_path), "autumn.csv", "--join")


def test_a_joined_table_adds_a_year_to_a_survey(tmp_path):
    spring = tuning("spring").replace("1993", "1992", 1).splitlines(keepends=True)[:-1]
    folder(tmp_path, survey="".join(spring) + tuning("autumn").split("\n", 2)[2])
    WIDE[(WIDE.series == "spring") & (WIDE.year == 1993)].to_csv(tmp_path / "new.csv", index=False)
    assert_sound(read(tmp_path, join=tmp_path / "new.csv"))


def test_landed_numbers_in_place_of_their_share(tmp_path):
    stock = read(folder(tmp_path, lf=part(OLD)))
    np.testing.assert_allclose(stock.at_age.tables["landed_share"][3], OLD)
    assert says(stock, "lf.dat", "numbers landed")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cn": CATCH + "1 2 3 4\n"}, r"cn.dat, line 18: .* Remove the row, or end the years in 1993 \(line 3\)"),
        ({"cn": CATCH.replace("1992", "1993", 1)}, "Add those that are missing, or end the years in 1992"),
        ({"survey": tuning("spring") + "1 2 3 4\n"}, "line 18: this row is extra, as the years of 'spring'"),
    ],
)
def test_a_wrong_number_of_rows(tmp_path, changes, message):
    with pytest.raises(fs.InputError, match=message):
        read(folder(tmp_path, **changes))
