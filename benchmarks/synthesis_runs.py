"""A simulated stock with sexes, seasons and areas, written as Stock Synthesis would report a run of it.

    python -m benchmarks.synthesis_runs data/simulated_runs

The stock is stepped morph by morph, so it is a truth against which an import can be tested. Its errors are made up:
one in its scale, and one in each year's recruits that grows towards the end. The files have only what an import reads.
"""

from __future__ import annotations

import gzip
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

FLEETS = ("trawl", "gillnet")
SURVEYS = {"autumn_survey": (0.75, 0.25), "recruit_survey": (0.875, 0.5)}  # Time of year, and log sd.
RETAINED = (0.9, 1.0)


@dataclass(frozen=True)
class Stock:
    """With several seasons, recruits are born in the first two. With two areas, each fleet has its own."""

    sexes: int = 2
    seasons: int = 1
    areas: int = 1
    spawn_month: float = 1.0
    ages: int = 9
    first_year: int = 2001
    last_year: int = 2025
    M: float = 0.3
    R0: float = 60_000.0
    steepness: float = 0.8
    steepness_sd: float = 0.0
    sigma: float = 0.5
    closed: tuple[int, ...] = ()
    levels: tuple[float, ...] = ()  # Of F in each year. By default it rises, and then falls.

    @property
    def years(self) -> np.ndarray:
        """Those of the run, and then the one of its forecast."""
        return np.arange(self.first_year, self.last_year + 2)

    @property
    def morphs(self) -> list[tuple[int, int]]:
        """The sex and the birth season of each."""
        return [(sex, born) for sex in range(self.sexes) for born in range(min(self.seasons, 2))]

    def weight(self, time: float) -> np.ndarray:
        """By morph and age. Males are smaller."""
        age = np.array([np.arange(self.ages) + time - born / self.seasons for _, born in self.morphs]).clip(0)
        return np.array([[4.0 - sex] for sex, _ in self.morphs]) * (1 - np.exp(-0.35 * (age + 0.5))) ** 3

    def selectivity(self, name: str) -> np.ndarray:
        if name == "recruit_survey":
            return np.tile(np.arange(self.ages) == 0, (len(self.morphs), 1)) * 1.0
        half = {"trawl": 2.0, "gillnet": 4.0, "autumn_survey": 1.5}[name]
        return np.array([1 / (1 + np.exp(2 * (half + 0.3 * sex - np.arange(self.ages)))) for sex, _ in self.morphs])

    @property
    def fecundity(self) -> np.ndarray:
        mature = np.array([0, 0.1, 0.5, 0.9, *[1.0] * self.ages])[: self.ages]
        return self.weight((self.spawn_month - 1) / 12) * mature * [[sex == 0] for sex, _ in self.morphs]

    def year(self, N: np.ndarray, F: np.ndarray, recruits: Any) -> dict[str, Any]:
        """From numbers (area, morph, age) without age 0. `recruits` is a function of the SSB."""
        rates = np.zeros((len(FLEETS), *N.shape))
        for f, name in enumerate(FLEETS):
            rates[f, f % self.areas] = F[f] * self.selectivity(name)
        Z, step = self.M + rates.sum(axis=0), 1 / self.seasons
        ssb = (N * np.exp(-Z * (self.spawn_month - 1) / 12) * self.fecundity).sum()
        N, born, starts, caught = N.copy(), recruits(ssb), [], []
        for season in range(self.seasons):
            N[..., 0] += [born / N[..., 0].size * (season == birth) for _, birth in self.morphs]
            starts.append(N)
            caught.append((N * rates / Z * -np.expm1(-Z * step)).sum(axis=1))
            N = N * np.exp(-Z * step)
        older = np.concatenate([0 * N[..., :1], N[..., :-2], N[..., -2:].sum(axis=-1, keepdims=True)], axis=-1)
        mass = [(C * self.weight((s + 0.5) * step)).sum(axis=(1, 2)) for s, C in enumerate(caught)]
        return {"N": starts, "Z": Z, "caught": caught, "mass": np.array(mass), "ssb": ssb, "R": born, "next": older}

    def per_recruit(self, F: np.ndarray) -> dict[str, Any]:
        found = {"next": np.zeros((self.areas, len(self.morphs), self.ages))}
        for _ in range(self.ages + 50):
            found = self.year(found["next"], F, lambda ssb: 1.0)
        return found

    def efforts(self) -> np.ndarray:
        """F by year and fleet."""
        level = self.levels or np.interp(self.years, np.quantile(self.years, [0, 0.6, 1]), [0.1, 0.5, 0.22])
        return np.outer(np.where(np.isin(self.years, self.closed), 0, level), [0.6, 0.4])

    def history(self, errors: np.ndarray, unfished: dict[str, Any]) -> list[dict[str, Any]]:
        """`errors` are standard normal: of the scale, of steepness, and of each year's recruits."""
        R0, h = self.R0 * np.exp(0.08 * errors[0]), self.steepness + self.steepness_sd * errors[1]
        sds = np.maximum(self.sigma * 0.65 ** np.arange(len(self.years))[::-1], 0.1)
        deviations = self.sigma * np.append(np.random.default_rng(3).standard_normal(len(self.years) - 1), 0)
        factors, S0, found = np.exp(deviations + sds * errors[2:] - self.sigma**2 / 2), R0 * unfished["ssb"], []
        N, trend = R0 * unfished["next"], np.linspace(0.08, 0.14, len(self.years))[:, None]
        for F, factor in zip(self.efforts() * np.exp(-trend * errors[0]), factors, strict=True):
            found.append(self.year(N, F, lambda S, x=factor: x * 4 * h * R0 * S / (S0 * (1 - h) + S * (5 * h - 1))))
            found[-1]["F"], N = F.sum(), found[-1]["next"]
        return found

    def msy(self, unfished: float) -> tuple[float, float]:
        """With the SSB that gives it."""

        def steady(level: float) -> tuple[float, float]:
            one, h = self.per_recruit(level * np.array([0.6, 0.4])), self.steepness
            recruits = self.R0 * (4 * h * one["ssb"] - unfished * (1 - h)) / (one["ssb"] * (5 * h - 1))
            return recruits * one["mass"].sum(), recruits * one["ssb"]

        return steady(minimize_scalar(lambda x: -steady(x)[0], bounds=(0.01, 2), options={"xatol": 1e-3}).x)


class Run:
    """`truth` has each year of the stock, and `derived` the value and sd of each quantity.

    Its surveys are `observed` with errors, unless they are those of a run that it is `like`.
    """

    def __init__(self, stock: Stock, version: str = "3.30.22", like: Run | None = None) -> None:
        self.stock, self.version, self.is_old = stock, version, version.startswith("3.24")
        unfished = stock.per_recruit(np.zeros(2))
        nudges = 1e-4 * np.eye(len(stock.years) + 2)
        self.truth = stock.history(0 * nudges[0], unfished)
        self.S0, (self.msy, self.bmsy) = stock.R0 * unfished["ssb"], stock.msy(unfished["ssb"])

        def quantities(errors: np.ndarray) -> dict[str, float]:
            years = dict(zip(stock.years, stock.history(errors, unfished), strict=True))
            names = {"ssb": "SPB" if self.is_old else "SSB", "R": "Recr", "F": "F"}
            found = {f"{name}_{year}": one[key] for key, name in names.items() for year, one in years.items()}
            steepness = stock.steepness + stock.steepness_sd * errors[1]
            return {"SR_BH_steep": steepness, "Recr_Virgin": stock.R0 * np.exp(0.08 * errors[0])} | found

        values = quantities(0 * nudges[0])
        slopes = (np.array([[*quantities(nudge).values()] for nudge in nudges]) - [*values.values()]) / 1e-4
        self.covariance = slopes.T @ slopes
        self.derived = {
            k: (x, sd) for (k, x), sd in zip(values.items(), np.sqrt(np.diag(self.covariance)), strict=True)
        }

        rng = np.random.default_rng(4)
        errors = {name: np.exp(sd * rng.standard_normal(len(self.truth) - 1)) for name, (_, sd) in SURVEYS.items()}
        self.observed: dict[str, np.ndarray] = (
            like.observed if like else {k: 0.01 * self.surveyed(k) * errors[k] for k in SURVEYS}
        )

    def surveyed(self, name: str) -> np.ndarray:
        """By year. The autumn survey is of biomass, and the other of numbers. Both are in the first area."""
        stock, (time, _) = self.stock, SURVEYS[name]
        season = int(time * stock.seasons)
        weight = stock.weight((season + 0.5) / stock.seasons) if name == "autumn_survey" else 1.0
        alive = [
            one["N"][season][0] * np.exp(-one["Z"][0] * (time - season / stock.seasons)) for one in self.truth[:-1]
        ]
        return (np.array(alive) * stock.selectivity(name) * weight).sum(axis=(1, 2))

    def alternative(self, **changes: Any) -> Run:
        """Another view of the same catches and surveys, in which the stock differs by these `changes`."""
        stock, wanted = replace(self.stock, **changes), np.array([one["mass"].sum() for one in self.truth])
        unfished, levels = stock.per_recruit(np.zeros(2)), stock.efforts().sum(axis=1)
        for _ in range(60):
            stock = replace(stock, levels=tuple(levels))
            caught = [one["mass"].sum() for one in stock.history(np.zeros(len(levels) + 2), unfished)]
            levels = levels * wanted / caught
        return Run(stock, self.version, like=self)

    def write(self, folder: Path, covar: bool = True, gzipped: bool = False) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in {"Report.sso": self.report(), **({"covar.sso": self.covar()} if covar else {})}.items():
            content = gzip.compress(text.encode(), mtime=0) if gzipped else text.encode()
            (folder / (name + ".gz" * gzipped)).write_bytes(content)
        return folder

    def covar(self) -> str:
        names, sds = list(self.derived), np.sqrt(np.diag(self.covariance))
        rows = [
            f"#V{self.version}",
            f"1 {len(names)}",
            "active-i active-j all-i all-j Par?-i Par?-j label-i label-j corr",
        ]
        for i, name in enumerate(names):
            rows.append(_row(i + 1, 0, i + 1, i + 1, "Der Std", name, "_", sds[i]))
            for j in range(i):
                correlation = self.covariance[i, j] / (sds[i] * sds[j] or 1.0)
                rows.append(_row(i + 1, j + 1, i + 1, j + 1, "Der Der", name, names[j], correlation))
        return "\n".join(rows) + "\n"

    def report(self) -> str:
        opening = [
            f"#V{self.version}",
            "# A simulated stock, by fishstate.",
            "Convergence_Level: 2e-05 is_final_gradient",
        ]
        sections = [opening, self._definitions(), ["LIKELIHOOD 123.456", "Component logL*Lambda", "TOTAL 123.456"]]
        sections += [self._parameters(), self._derived(), self._time_series(), self._curve(), self._indices()]
        sections += [self._factors(), self._numbers(), self._catches()]
        return "".join("\n".join(lines) + "\n\n" for lines in sections)

    def _definitions(self) -> list[str]:
        stock, names = self.stock, [*FLEETS, *SURVEYS]
        lines = ["DEFINITIONS", _row("Season_Durations:", *[1 / stock.seasons] * stock.seasons)]
        if self.is_old:
            return [*lines, _row("fleet_names:", *names), "fleet_area: 1 1 1 1"]
        lines += [_row("Spawn_month:", stock.spawn_month), "Fleet fleet_type timing Fleet_name"]
        return lines + [_row(f + 1, 1 if name in FLEETS else 3, 1, name) for f, name in enumerate(names)]

    def _parameters(self) -> list[str]:
        stock = self.stock
        rows = [("SR_BH_steep", stock.steepness, stock.steepness_sd or "_"), ("SR_sigmaR", stock.sigma, "_")]
        rows += [("SR_autocorr", 0, "_"), *((f"Main_RecrDev_{year}", 0, "_") for year in stock.years[:-1])]
        return ["PARAMETERS", "Num Label Value Parm_StDev", *(_row(i + 1, *row) for i, row in enumerate(rows))]

    def _derived(self) -> list[str]:
        points = {"SSB_unfished": self.S0, "Recr_unfished": self.stock.R0, "SSB_MSY": self.bmsy}
        points["TotYield_MSY" if self.is_old else "Dead_Catch_MSY"] = self.msy
        basis = "F_std_report_basis:" if self.version == "3.30.25" else "F_report_basis:"
        lines = ["DERIVED_QUANTITIES", f"{basis} _abs_F;_with_F=Z-M;_for_ages_3_6", "Label Value StdDev"]
        lines += [_row(name, *pair) for name, pair in self.derived.items() if name != "SR_BH_steep"]
        return lines + [_row(name, value, 0.08 * value) for name, value in points.items()]

    def _curve(self) -> list[str]:
        return ["SPAWN_RECRUIT", "3 # SR_Function"] if self.version == "3.30.25" else ["SPAWN_RECRUIT Function: 3"]

    def _seasons(self) -> list[tuple[int, str, int, dict[str, Any]]]:
        """Each year and season, with its era and its truth."""
        years = zip(self.stock.years, self.truth, strict=True)
        eras = [(year, "FORE" if year > self.stock.last_year else "TIME", one) for year, one in years]
        return [(year, era, season, one) for year, era, one in eras for season in range(self.stock.seasons)]

    def _time_series(self) -> list[str]:
        stock, spawns = self.stock, int((self.stock.spawn_month - 1) / 12 * self.stock.seasons)
        lines = ["TIME_SERIES", "Area Yr Era Seas SpawnBio Recruit_0 dead(B):_1 retain(B):_1 dead(B):_2 retain(B):_2"]
        for area in range(stock.areas):
            for year, era, season, one in self._seasons():
                ssb = one["ssb"] / stock.areas if season == spawns else "_"
                dead = [mass * (f % stock.areas == area) for f, mass in enumerate(one["mass"][season])]
                catches = [x or "_" for mass, kept in zip(dead, RETAINED, strict=True) for x in (mass, kept * mass)]
                lines.append(
                    _row(area + 1, year, era, season + 1, ssb, one["R"] / stock.areas * (season == 0), *catches)
                )
        return lines

    def _indices(self) -> list[str]:
        lines = ["INDEX_2", f"Fleet Yr {'Yr.S' if self.is_old else 'Time'} Vuln_bio Obs Exp SE Dev Use"]
        for f, (name, (time, sd)) in enumerate(SURVEYS.items(), len(FLEETS) + 1):
            amounts, observed = self.surveyed(name), self.observed[name]
            expected = amounts * np.exp(np.log(observed / amounts).mean())
            for year, amount, seen, fitted in zip(self.stock.years, amounts, observed, expected, strict=False):
                lines.append(_row(f, year, f"{year + time:.2f}", amount, seen, fitted, sd, np.log(seen / fitted), 1))
        return lines

    def _heading(self, words: str) -> str:
        old = words.replace("Sex", "Gender").replace("Yr", "year" if "Factor" in words else "Yr")
        return _row(old if self.is_old else words, *range(self.stock.ages))

    def _factors(self) -> list[str]:
        """Only the first year has rows, since nothing changes."""
        stock, year = self.stock, self.stock.first_year
        lines = ["AGE_SELEX", "A note", self._heading("Factor Fleet Yr Seas Sex Morph Label")]
        for m, (sex, _) in enumerate(stock.morphs):
            lines += [_row("Fecund NA", year, 1, 1, m + 1, "x", *stock.fecundity[m])] * (sex == 0)
            for f, name in enumerate([*FLEETS, *SURVEYS], 1):
                for season in range(stock.seasons):
                    place = (f, year, season + 1, sex + 1, m + 1, "x")
                    lines.append(_row("Asel2", *place, *stock.selectivity(name)[m]))
                    lines.append(_row("bodywt", *place, *stock.weight((season + 0.5) / stock.seasons)[m]))
        return lines

    def _numbers(self) -> list[str]:
        lines = ["NUMBERS_AT_AGE", self._heading("Area Sex Morph Yr Seas Beg/Mid Era")]
        for area in range(self.stock.areas):
            for m, (sex, _) in enumerate(self.stock.morphs):
                for year, era, season, one in self._seasons():
                    lines.append(_row(area + 1, sex + 1, m + 1, year, season + 1, "B", era, *one["N"][season][area, m]))
        return lines

    def _catches(self) -> list[str]:
        lines = ["CATCH_AT_AGE", self._heading("Fleet Sex XX Morph Yr Seas Era")]
        for f in range(len(FLEETS)):
            for m, (sex, _) in enumerate(self.stock.morphs):
                for year, era, season, one in self._seasons():
                    lines.append(_row(f + 1, sex + 1, "XX", m + 1, year, season + 1, era, *one["caught"][season][f, m]))
        return lines


def _row(*words: Any) -> str:
    return " ".join(f"{word:.6g}" if isinstance(word, float) else str(word) for word in words)


if __name__ == "__main__":
    base = Run(Stock())
    for name, run in {"base": base, "low_m": base.alternative(M=0.2, R0=33_000.0)}.items():
        run.write(Path(sys.argv[1], name), gzipped=True)
