"""Small folders in SAM's manner: ages 1-4, two surveys at age and one of biomass, and one catch or two fleets."""

import numpy as np

from benchmarks.stocks_at_age import simulated

AGES, COLUMNS = [1, 2, 3, 4], ["age_1", "age_2", "age_3", "age_4"]
FIRST, SPLIT = 1981, 1986
NONE = [-1] * 4
SURVEYS = {"spring": [1, 2, 3], "autumn": [1, 2, 3], "eggs": []}
TIMES = {"spring": 0.2, "autumn": 0.8, "eggs": 0.4}


def quantity(values, first=FIRST):
    rows = "\n".join(" ".join(f"{x:.10g}" for x in row) for row in values)
    return f"Title\n1 2\n{first} {first + len(values) - 1}\n1 4\n1\n{rows}\n".replace("nan", "NA")


def settings(**entries):
    """The text of a model.cfg."""

    def rows(value):
        return "\n".join(" ".join(map(str, row)) for row in np.atleast_2d(np.array(value, object)))

    return "# Saved by SAM\n" + "".join(f"\n${key}\n# A remark\n{rows(value)}\n" for key, value in entries.items())


def folder(path, fleets=False, summed=False, years=14, files=None, **entries):
    """With `summed`, the fleets' own catches start in SPLIT. `files` are added, replaced or, for None, left out."""
    made = simulated(2, years, range(1, 5), fleets=2 if fleets else 1)
    rows = dict(list(made.table.groupby("series")))
    tables = {name: part[COLUMNS].to_numpy() for name, part in rows.items()}
    short = {"cw": "catch_weight", "sw": "stock_weight", "mo": "maturity", "nm": "natural_mortality"}
    texts = {f"{name}.dat": quantity(tables[series]) for name, series in short.items()}
    if fleets:
        first = SPLIT if summed else FIRST
        texts |= {
            f"cn_{x}.dat": quantity(tables[f"catch_fleet{i}"][first - FIRST :], first) for i, x in enumerate("AB", 1)
        }
    if summed or not fleets:
        texts["cn.dat"] = quantity(tables["catch_fleet1"] + tables["catch_fleet2"] if fleets else tables["catch"])
    text = "Surveys\n103\n"
    for name, ages in SURVEYS.items():
        seen = rows[name].year if ages else made.truth.index
        noise = np.exp(np.random.default_rng(0).normal(0, 0.2, (len(seen), 1)))
        values = tables[name][:, : len(ages)].copy() if ages else made.truth[["ssb"]].to_numpy() * noise
        values[3, values.shape[1] // 2] = -1
        text += f"{name}\n{min(seen)} {max(seen)}\n1 1 {TIMES[name]} {TIMES[name]}\n{'1 3' if ages else '-1 -1'}\n"
        text += "".join(f"1 {' '.join(f'{x:.10g}' for x in row)}\n" for row in values)
    texts |= {"survey.dat": text} | ({"model.cfg": settings(**entries)} if entries else {})
    path.mkdir(exist_ok=True)
    for name, text in (texts | (files or {})).items():
        if text is not None:
            (path / name).write_text(text)
    return path


def random_settings(rng, catches, summed):
    """Numbers are drawn from a few, so that they come again within fleets and between them."""

    def drawn(least, most, of_catch=True, of_surveys=True):
        rows = rng.integers(least, most, (catches + 3, 4))
        rows[:catches] = rows[:catches] if of_catch else -1
        rows[catches:] = rows[catches:] if of_surveys else -1
        return np.vstack([rows, [NONE] * summed]).astype(int) if summed else rows

    states, count = drawn(0, 1, False, False), 0
    for fleet in range(catches):
        states[fleet] = count + np.unique(rng.integers(4, size=4), return_inverse=True)[1]
        count = states.max() + 1
    if catches > 1 and (states[0] == 0).sum() < 4:  # The first fleet loses a state, and the second takes it over.
        states[0, states[0] == states[0].max()] = rng.choice([-1, states[1].min()])
    years = rng.choice(np.arange(FIRST + 6, FIRST + 12), 4, replace=False)
    return {
        "fbarRange": [2, 3],
        "maxAgePlusGroup": [1] * catches + [*rng.integers(2, size=2), 0] + [1] * summed,
        "keyLogFsta": states,
        "corFlag": rng.integers(3, size=catches),
        "keyVarF": drawn(0, 3, of_surveys=False),
        "keyVarLogN": rng.integers(3, size=4),
        "keyLogFpar": drawn(-1, 4, of_catch=False),
        "keyQpow": drawn(-1, 2, of_catch=False),
        "keyVarObs": drawn(0, 4),
        "predVarObsLink": drawn(-2, 2).clip(-1),
        "obsCorStruct": [f'"{kind}"' for kind in rng.choice(["ID", "AR", "US"], catches + 2)]
        + ['"ID"']
        + ["NA"] * summed,
        "keyCorObs": drawn(0, 3)[:, :3],
        "keyXtraSd": [[rng.integers(catches + 2) + 1, year, age, rng.integers(2)] for year in years for age in (1, 3)],
        "keyBiomassTreat": [-1] * (catches + 2) + [rng.choice([0, 2, 5])] + [-1] * summed,
        "stockRecruitmentModelCode": rng.choice([0, 3, 62]),
        "noScaledYears": 4,
        "keyScaledYears": years,
        "keyParScaledYA": np.repeat(rng.integers(-1, 2, (4, 1)), 4, axis=1),
    }
