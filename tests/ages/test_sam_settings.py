"""SAM's model.cfg: against a density written straight from its maps, and against SAM's own results."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import fishstate as fs
from fishstate.ages.time_series import estimated
from fishstate.compiler.expression import evaluate
from fishstate.core.model.correlated import longest_reach
from fishstate.estimators.laplace.densities import densities
from fishstate.estimators.laplace.marginal import columns_of
from fishstate.workflows.cases.starter import starter
from tests.ages.sam import FOLDER, needs_data
from tests.ages.sam_folders import FIRST, NONE, SURVEYS, TIMES, folder, quantity, random_settings, settings

ACCEPTED = FOLDER.parent / "accepted" / "sam"


def bound(path, **options):
    stock = fs.read(path, format="at-age", **options.pop("read", {}))
    return fs.models.age_structured(**options).bind(stock), stock


class Reference:
    """SAM's joint density, from its maps. A parameter's value depends only on its key and number."""

    def __init__(self, cfg, stock, catches):
        self.cfg, self.stock, self.catches, self.used = cfg, stock, catches, set()
        self.fleets = [*(["catch_numbers"] if catches == 1 else ["catch_numbers of A", "catch_numbers of B"]), *SURVEYS]

    def value(self, key, *number):
        self.used.add((key, *map(int, number)))
        return np.random.default_rng([*key.encode(), *number]).uniform(0.2, 0.8)

    def ours(self, name):
        """The value of one of our parameters, found by where its name says that it acts."""
        cfg, (kind, _, label) = self.cfg, name.removesuffix("]").partition("[")
        parts = label.split(", ")
        owner = parts[0].removeprefix("catch of ")
        fleet = self.catches + list(SURVEYS).index(owner) if owner in SURVEYS else int(owner == "B")
        numbers = [int(x) for x in re.findall(r"\d+", parts[-1])] or [1]
        maps = {"F_sd": "keyVarF", "q": "keyLogFpar", "q_power": "keyQpow", "distance": "keyCorObs"}
        maps |= {"catch_sd": "keyVarObs", "survey_sd": "keyVarObs", "variance_power": "predVarObsLink"}
        if kind == "F_sd":  # Of the group's ages, the youngest whose state is the fleet's own.
            states = cfg["keyLogFsta"][fleet, numbers[0] - 1 : numbers[-1]]
            return self.f_sd(next(state for state in states if state >= 0 and self.owner(state) == fleet))
        if kind in maps:
            return self.value(maps[kind], cfg[maps[kind]][fleet, numbers[0] - 1])
        if kind == "variance_level":
            return np.log(self.value("keyVarObs", cfg["keyVarObs"][fleet, numbers[0] - 1]))
        if kind in ("recruit_sd", "survival_sd"):
            return self.value("keyVarLogN", cfg["keyVarLogN"][numbers[0] - 1])
        if kind == "catch_multiplier":
            return self.multiplier(numbers[0])
        if kind == "sd_factor":
            return self.factor(fleet, numbers[0], next(x for x in numbers if x < FIRST))
        return self.value(kind, fleet, *(numbers if kind == "loading" else []))

    def owner(self, state):
        return np.argwhere(self.cfg["keyLogFsta"] == state)[-1, 0]

    def f_sd(self, state):
        return self.value("keyVarF", self.cfg["keyVarF"][tuple(np.argwhere(self.cfg["keyLogFsta"] == state)[0])])

    def multiplier(self, year):
        rows = self.cfg["keyParScaledYA"][self.cfg["keyScaledYears"] == year]
        return self.value("keyParScaledYA", rows[0, 0]) if len(rows) and rows[0, 0] >= 0 else 1.0

    def factor(self, fleet, year, age):
        rows = [row for row in self.cfg["keyXtraSd"] if row[:3] == [fleet + 1, year, age]]
        return self.value("keyXtraSd", rows[0][3]) if rows else 1.0

    def cell(self, key, fleet, age):
        return self.value(key, number) if (number := self.cfg[key][fleet, age]) >= 0 else 1.0

    def covariance(self, fleet, year, ages, means, seen):
        sds = []
        for age, mean in zip(ages, means, strict=True):
            sd = self.cell("keyVarObs", fleet, age)
            if self.cfg["predVarObsLink"][fleet, age] >= 0:
                sd = np.sqrt(np.log1p(sd * np.exp((self.cell("predVarObsLink", fleet, age) - 1) * mean)))
            sds.append(sd * (self.factor(fleet, year, age + 1) if seen[age] else 1))
        kind, matrix = self.cfg["obsCorStruct"][fleet], np.eye(len(ages))
        if kind == '"AR"':
            places = np.cumsum([0, *(self.cell("keyCorObs", fleet, age) for age in range(ages[0], ages[-1]))])
            places = places[np.array(ages) - ages[0]]
            matrix = 0.5 ** abs(places[:, None] - places)
        if kind == '"US"':
            for i, j in zip(*np.tril_indices(len(ages), -1), strict=True):
                matrix[i, j] = self.value("loading", fleet, ages[i] + 1, ages[j] + 1)
            matrix = matrix @ matrix.T
            matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        return matrix * np.outer(sds, sds)

    def loss(self, log_N, log_F):
        """`log_F` is by year and SAM's number of the state."""
        cfg, total = self.cfg, 0.0
        states = np.unique(cfg["keyLogFsta"][cfg["keyLogFsta"] >= 0])
        steps = np.eye(len(states))
        for i, j in np.argwhere(steps == 0):
            if (fleet := self.owner(states[i])) == self.owner(states[j]) and (flag := cfg["corFlag"][fleet]):
                steps[i, j] = self.value("F_correlation", fleet) ** (abs(states[i] - states[j]) if flag == 2 else 1)
        steps *= np.outer(*[list(map(self.f_sd, states))] * 2)
        for t, year in enumerate(self.stock.state_years):
            N, by_fleet = np.exp(log_N[t]), (np.exp(log_F[t])[cfg["keyLogFsta"]] * (cfg["keyLogFsta"] >= 0))
            tables = {
                name: table[t if t < len(self.stock.years) else -2] for name, table in self.stock.at_age.tables.items()
            }
            Z = by_fleet.sum(axis=0) + tables["natural_mortality"]
            left, recruits = N * np.exp(-Z), log_N[t, 0]
            if code := cfg["stockRecruitmentModelCode"]:
                level = np.log(self.value("recruit_level", 0))
                recruits = level + (self.value("recruit_correlation", 0) * (recruits - level) if code == 62 else 0)
            sds = [self.value("keyVarLogN", number) for number in cfg["keyVarLogN"]]
            total -= norm.logpdf(log_N[t + 1], [recruits, *np.log([*left[:-2], left[-2:].sum()])], sds).sum()
            total -= multivariate_normal(cov=steps).logpdf((log_F[t + 1] - log_F[t])[states])
            total += self.data(t, year, N, by_fleet, Z, tables)
        return total

    def data(self, t, year, N, by_fleet, Z, tables):
        cfg, F, total, summed = self.cfg, by_fleet.sum(axis=0), 0.0, np.zeros((4, 4))
        caught = N * by_fleet / Z * (1 - np.exp(-Z)) / self.multiplier(year)

        def loss(errors, covariance):
            seen = ~np.isnan(errors)
            return -multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(errors[seen]) if seen.any() else 0

        for fleet, name in enumerate(self.fleets):
            values = np.log(self.stock.at_age.fleets[name].values[t])
            if fleet < self.catches:
                ages = np.flatnonzero(by_fleet[fleet])
                means = np.log(caught[fleet, ages])
            else:
                present, ages = N * np.exp(-TIMES[name] * Z), list(range(len(values)))
                seen = np.append(present[:2], present[2:].sum() if cfg["maxAgePlusGroup"][fleet] else present[2])
                if name == "eggs":
                    spawners, everything = (
                        N @ (tables["maturity"] * tables["stock_weight"]),
                        present @ tables["stock_weight"],
                    )
                    fishable = (N * np.exp(-Z / 2) * F / F.sum()) @ tables["catch_weight"]
                    seen = [{0: spawners, 2: fishable, 5: everything}[cfg["keyBiomassTreat"][fleet]]]
                means = [
                    np.log(self.cell("keyLogFpar", fleet, a) * seen[a] ** self.cell("keyQpow", fleet, a)) for a in ages
                ]
            covariance = self.covariance(fleet, year, ages, means, ~np.isnan(values))
            total += loss(values[ages] - means, covariance)
            if fleet < self.catches:
                shares = by_fleet[fleet, ages] / F[ages]
                summed[np.ix_(ages, ages)] += covariance * np.outer(shares, shares)
        if whole := self.stock.at_age.fleets.get("catch_numbers summed"):
            total += loss(np.log(whole.values[t] / caught.sum(axis=0)), summed)
        return total


@pytest.mark.parametrize("seed", range(12))
def test_the_density_is_the_one_that_the_maps_describe(tmp_path, seed):
    rng, catches, summed = np.random.default_rng(seed), 1 + (seed % 3 > 0), seed % 3 == 2
    cfg = random_settings(rng, catches, summed)
    system, stock = bound(folder(tmp_path, catches > 1, summed, **cfg))
    reference, count = Reference(cfg, stock, catches), len(stock.years) + 2
    log_N, log_F = rng.normal(11, 0.3, (count, 4)), rng.normal(-1.5, 0.3, (count, 8))
    expected = reference.loss(log_N, log_F)
    assert len(system.free) == len(reference.used)

    columns, paths = columns_of(system, stock), {f"N[{age + 1}]": log_N[:, age] for age in range(4)}
    for label, name in system.elements("F").items():
        paths[name] = log_F[:, cfg["keyLogFsta"][int(label.startswith("B")), int(re.search(r"\d", label)[0]) - 1]]
    values = {name: reference.ours(name) for name in system.free} | system.fixed | columns
    values |= {f"z:{name}": z[:-1] for name, z in paths.items()} | {
        f"z_next:{name}": z[1:] for name, z in paths.items()
    }
    term = densities(system, (), longest_reach(system, columns)).yearly
    assert evaluate([term.loss - term.integrated], values)[0].sum() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_init_writes_a_case_that_needs_no_configuration(tmp_path, seed):
    cfg = random_settings(np.random.default_rng(seed), 1 + (seed > 0), seed == 2)
    case = fs.case(folder(tmp_path / "data", seed > 0, seed == 2, **cfg), "age-structured")
    (tmp_path / "case.toml").write_text(starter(case, "age-structured", tmp_path / "case.toml"))
    original = case.system(case.stock)
    for _ in ("beside the file", "without it"):
        written = fs.case(tmp_path / "case.toml")
        system = written.system(written.stock)
        assert system.equations == original.equations and system.parameters == original.parameters
        assert not any("model.cfg" in warning for warning in written.stock.warnings)
        (tmp_path / "data" / "model.cfg").unlink(missing_ok=True)


SHARED = {"fbarRange": [2, 3], "keyVarObs": [[0, 1, 1, 1], [1, 1, 1, -1], [2, 2, 2, -1], [2, -1, -1, -1]]}


def test_the_configuration_is_used_and_named_unless_it_is_turned_off(tmp_path):
    system, stock = bound(folder(tmp_path, **SHARED))
    assert [name for name in system.free if re.match("catch_sd|survey_sd", name)] == [
        "catch_sd[1]",
        "catch_sd[2-4]",
        "survey_sd[autumn, 1-3]",
    ]
    assert system.uses(["fbar"]) == {"F[2]", "F[3-4]"} and any("model.cfg" in text for text in stock.warnings)
    system, stock = bound(tmp_path, fbar="1-2", read={"configuration": False})
    assert "catch_sd[1-4]" in system.free and stock.at_age.configuration is None


def test_options_override_it_even_where_it_would_be_refused(tmp_path):
    folder(tmp_path, corFlag=3, stockRecruitmentModelCode=50, **SHARED)
    system, _ = bound(tmp_path, fbar="1-2", f_correlation="none", recruitment="ar1", surveys={"*": {"sd": "all"}})
    assert system.uses(["fbar"]) == {"F[1]", "F[2]"} and "F_correlation" not in system.free
    assert {"catch_sd[1]", "survey_sd[spring, 1-3]", "survey_sd[eggs, biomass]"} <= set(system.free)


def test_rows_keep_their_surveys_when_one_is_left_out(tmp_path):
    system, _ = bound(folder(tmp_path, **SHARED), read={"index": ["autumn", "eggs"]})
    assert system.uses(["sd:eggs[biomass]"]) == system.uses(["sd:autumn[1]"]) != system.uses(["sd:catch_numbers[2]"])


def test_a_configuration_elsewhere_is_named_or_noted(tmp_path):
    data = folder(tmp_path / "data")
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf" / "model.cfg").write_text(settings(**SHARED))
    assert any("../conf/model.cfg is not read" in text for text in fs.read(data, format="at-age").warnings)
    (tmp_path / "case.toml").write_text(
        'data = "data"\nmodel = "age-structured"\nread.configuration = "conf/model.cfg"'
    )
    case = fs.case(tmp_path / "case.toml")
    assert "catch_sd[1]" in case.system(case.stock).free


@pytest.mark.parametrize("flags", [1, [1, 1, 0, 0]])
def test_weights_may_stand_for_variances(tmp_path, flags):
    known = dict.fromkeys(range(FIRST, FIRST + 15), 0.04)
    folder(tmp_path, fixVarToWeight=flags, **SHARED)
    system, _ = bound(tmp_path, catch={"weights": known}, surveys={"spring": {"weights": known}})
    for name in ("sd:spring[1]", "sd:catch_numbers[3]"):
        assert system.evaluate([name], system.covariates) == pytest.approx([0.2], abs=1e-9)


@pytest.mark.parametrize(
    "entry",
    [
        {"corFlag": 3},
        {"corFlag": 4},
        {"minAge": 0},
        {"maxAge": 5},
        {"maxAgePlusGroup": 0},
        {"fbarRange": [3, 9]},
        {"stockRecruitmentModelCode": 50},
        {"constRecBreaks": 1990},
        {"keyParScaledYA": [[0, 0, 1, 1]], "noScaledYears": 1, "keyScaledYears": 1990},
        {"noScaledYears": 2, "keyScaledYears": 1990, "keyParScaledYA": [[0] * 4]},
        {"keyBiomassTreat": [-1, -1, -1, 4]},
        {"obsLikelihoodFlag": ['"LN"', '"ALN"', '"LN"', '"LN"']},
        {"obsCorStruct": ['"ID"', '"MA"', '"ID"', '"ID"']},
        {"obsCorStruct": ['"ID"', '"AR"']},
        {"fracMixObs": [0, 0.1, 0, 0]},
        {"matureModel": 1},
        {"logNMeanAssumption": [0, 1]},
        {"initState": 1},
        {"keyVarLogP": 0},
        {"keyLogFmu": [[0] * 4, NONE, NONE, NONE]},
        {"seasonTimes": [0, 0.5, 1]},
        {"keyOfTheFuture": 0},
        {"keyVarObs": SHARED["keyVarObs"][:3]},
        {"keyVarObs": [*SHARED["keyVarObs"], NONE]},
        {"keyVarObs": [row[:3] for row in SHARED["keyVarObs"]]},
        {"keyVarObs": [[0, 0, 0, 0], NONE, NONE, NONE]},
        {"keyVarLogN": [0, 1, 1]},
        {"keyVarLogN": [0, 1.5, 1, 1]},
        {"keyLogFsta": [[0, 1, 3, 3], NONE, NONE, NONE]},
        {"keyXtraSd": [[9, 1990, 1, 0]]},
        {"keyXtraSd": [[1, 1990, 1]]},
    ],
    ids=lambda entry: next(iter(entry)),
)
def test_what_is_not_supported_or_does_not_fit_the_data_is_refused_by_name(tmp_path, entry):
    with pytest.raises(fs.InputError, match=rf"^model\.cfg: .*{next(iter(entry))}[^\n]*$"):
        bound(folder(tmp_path, **SHARED | entry))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no settings"),
        ("$fbarRange\n2 3\n$keyVarObs\n# Coupling", "cut off"),
        ("$corFlag\n2\n$corFlag\n0", "line 3: corFlag is given twice"),
        ("1 # Min age\n", "line 1"),
        ('$obsCorStruct\n"ID" "A', "line 2"),
    ],
)
def test_a_damaged_file_is_refused_as_it_is_read(tmp_path, text, cause):
    with pytest.raises(fs.InputError, match=rf"model\.cfg.*{cause}"):
        fs.read(folder(tmp_path, files={"model.cfg": text}), format="at-age")


def test_an_age_without_a_state_has_no_f_and_its_catch_is_dropped(tmp_path):
    system, _ = bound(folder(tmp_path, fbarRange=[2, 3], keyLogFsta=[[-1, 0, 1, 1, 7], *[[*NONE, -1]] * 3]))
    assert not system.uses(["F_at_age[1]"]) and "catch_numbers[1]" not in system.observations


def test_an_age_that_was_never_seen_still_lies_between_its_neighbours(tmp_path):
    catch = np.tile([9.0, 0, 5, 3], (14, 1)) + np.arange(14)[:, None] * [1, 0, 1, 1]
    options = {"catch": {"correlation": "each"}, "fbar": "3-4"}
    system, _ = bound(folder(tmp_path, files={"cn.dat": quantity(catch)}), **options)
    distances = {"distance[catch, 1]": 1.0, "distance[catch, 2]": 2.0}
    assert system.evaluate(["correlation:catch_numbers[3]"], distances) == pytest.approx([0.5**3])


def accepted(name, tmp_path):
    """The settings that SAM's own scripts add to the file."""
    options, values, path = {}, {}, ACCEPTED / name
    if name == "nea_haddock":
        for file in [*(FOLDER / name).iterdir(), path / "model.cfg"]:
            shutil.copyfile(file, tmp_path / file.name)
        path = tmp_path
    if name == "wbss_sum_fleet":
        values = {"F_correlation[C]": np.tanh(5)}
    if name == "wbss_2026":
        weights = np.loadtxt(path / "survey_weights.txt", skiprows=5)
        options = {"surveys": {"IBTS/BITSQ1": {"weights": dict(enumerate(weights, 2002))}}}
        values = {"recruit_level": np.exp(17.7825), "recruit_scale": np.exp(12.65671)}
    system, stock = bound(path, **options)
    return fs.fit(system.assuming(values=values), stock, "laplace", draws=2)


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "nll", "parameters"),
    [
        ("north_sea_cod_extra_sd", 279.2352, 15),
        ("nea_haddock", 977.5577, 35),
        ("wbss_2026", 414.8587, 22),
        ("wbss_four_fleets", 1823.585, 37),
        ("wbss_sum_fleet", 1314.731, 42),
    ],
)
def test_sams_own_likelihoods(tmp_path, name, nll, parameters):
    fit = accepted(name, tmp_path)
    assert fit.converged and len(fit.system.free) == parameters
    assert fit.diagnostics["nll"] == pytest.approx(nll, abs=0.001)


@needs_data
@pytest.mark.slow
def test_sams_own_series(tmp_path):
    theirs = {
        "wbss_2026": pd.read_csv(ACCEPTED / "wbss_2026" / "results.csv"),
        "gb_haddock": pd.read_csv(ACCEPTED / "gb_haddock" / "tab1.csv")
        .iloc[:, [4, 7]]
        .set_axis(["ssb", "fbar"], axis=1),
        "wbss_four_fleets": pd.read_csv(
            ACCEPTED / "wbss_four_fleets" / "res.EXP", sep=r"\s+", skiprows=3, usecols=[1], names=["fbar"]
        ),
    }
    for name, table in theirs.items():
        fit = accepted(name, tmp_path)
        for series in {"ssb", "fbar"} & set(table):
            rounding = 0.0005 * (name == "gb_haddock")
            np.testing.assert_allclose(estimated(fit, series)[: len(table)], table[series], rtol=1e-3, atol=rounding)
