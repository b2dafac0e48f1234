"""A small stock at age, and ways to spoil it."""

import numpy as np
import pandas as pd

import fishstate as fs
from benchmarks.stocks_at_age import simulated

WIDE = simulated(0, 12, range(1, 5)).table
AGES = ["age_1", "age_2", "age_3", "age_4"]
LAST = 1992
FILES = {"cn": "catch", "cw": "catch_weight", "sw": "stock_weight", "mo": "maturity", "nm": "natural_mortality"}


def read(source, **options):
    return fs.read(source, format="at-age", **options)


def scaled(series, factor, years=None, table=WIDE):
    table = table.copy()
    rows = (table.series == series) & (table.year.isin(years) if years else True)
    table.loc[rows, AGES] *= np.array(factor)
    return table


def copy_of(series, name, factor=1.0):
    table = scaled(series, factor)
    return table[table.series == series].assign(series=name)


def added(*rows, table=WIDE):
    return pd.concat([table, *rows], ignore_index=True)


def long(table=WIDE):
    table = table.melt([c for c in table if c not in AGES], var_name="age").dropna(subset="value")
    return table.assign(age=table.age.str.removeprefix("age_"))


def quantity(rows, code=2, title="Title"):
    head = f"{title}\n1 {code}\n{rows.year.min()} {rows.year.max()}\n1 4\n1\n"
    return head + rows[AGES].to_csv(sep=" ", header=False, index=False)


def tuning(*names):
    text = f"Surveys\n{100 + len(names)}\n"
    for name in names:
        rows = WIDE[WIDE.series == name].dropna(axis=1)
        values, time = rows.filter(like="age_"), rows.timing.iloc[0]
        text += f"{name}\n{rows.year.min()} {rows.year.max()}\n1 1 {time} {time}\n1 {values.shape[1]}\n"
        text += pd.concat([0 * rows.year + 1, values], axis=1).to_csv(sep=" ", header=False, index=False)
    return text


def folder(path, **changes):
    """A Lowestoft folder, with these files added, replaced or, for None, left out."""
    files = {name: quantity(WIDE[WIDE.series == series]) for name, series in FILES.items()}
    for name, text in (files | {"survey": tuning("spring", "autumn")} | changes).items():
        if text is not None:
            (path / f"{name}.dat").write_text(text)
    return path


def assert_sound(stock):
    """The same catch, surveys and biology as the unspoilt table gives."""
    sound = read(WIDE)
    ours, theirs = stock.at_age, sound.at_age
    assert ours.ages == theirs.ages and ours.surveys.keys() == theirs.surveys.keys()
    assert not ours.unread and not ours.suspect
    np.testing.assert_allclose(stock.catch, sound.catch)
    for name, fleet in theirs.fleets.items():
        np.testing.assert_allclose(ours.fleets[name].values, fleet.values)
    for name, table in theirs.tables.items():
        np.testing.assert_allclose(ours.tables[name][:-1], table[:-1])


def says(stock, *words):
    return any(all(word in warning for word in words) for warning in stock.warnings)
