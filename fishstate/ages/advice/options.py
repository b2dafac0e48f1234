"""The table of catch options, led by ICES's category 1 rule.

    F = FMSY × min(1, SSB / Btrigger),    with the SSB at spawning in the advice year

If that leaves the next SSB under Blim, it is the catch that does not, or none. The next SSB is that at spawning too,
with F going on as in the advice year.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from fishstate.ages.advice.assumptions import Assumptions
from fishstate.ages.advice.at_age import by_age_table, process_residuals, summary_table
from fishstate.ages.advice.forecast import Projection, require_ages, through
from fishstate.ages.advice.long_run import LongRun
from fishstate.ages.advice.reference import Given, Point, reference_points
from fishstate.ages.per_recruit import HIGHEST_F
from fishstate.ages.time_series import estimated
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.policy.rules import TargetF
from fishstate.support.errors import InputError
from fishstate.support.files import plain
from fishstate.support.wording import figure

NAMES = {
    "blim": "Blim",
    "bpa": "Bpa",
    "btrigger": "MSY Btrigger",
    "flim": "Flim",
    "fpa": "Fpa",
    "fmsy": "FMSY",
    "fmsy_lower": "FMSY lower",
    "fmsy_upper": "FMSY upper",
    "fmax": "Fmax",
    "f01": "F0.1",
    "f35": "F35%",
    "unfished_per_recruit": "Unfished SSB per recruit",
}
RULE = "ICES MSY rule"
PATHS = 4000


@dataclass(frozen=True, eq=False, repr=False)
class CatchOptions:
    """The reference points and catch options of a stock at age. `catch_options` makes it.

    Attributes
    ----------
    year
        The year of the advice.
    points
        The reference points by name, such as "blim" and "fmsy". Each has its `value`, which is NaN if there is no such
        point, and the `basis` on which it was found.
    options
        The rows of `table`.
    interim
        The forecast of the years before the advice, as `forecast` gives it.
    ahead
        The projected draws of those years, of the advice year under the first option, and of the year after.
    assumptions
        What the forecast assumes of recruits, biology and selectivity.
    last_catch
        What the changes in the catch count from.
    fit, warnings
        The fit, and sentences on any point that is a judgement or is doubtful.
    """

    fit: Fit
    year: int
    points: dict[str, Point]
    interim: pd.DataFrame
    options: pd.DataFrame
    long_run: LongRun
    warnings: tuple[str, ...] = ()
    assumptions: Assumptions = field(default_factory=Assumptions)
    ahead: Sequence[Projection] = ()
    last_catch: float = np.nan

    def table(self) -> pd.DataFrame:
        """The catch options, led by ICES's rule.

        Returns
        -------
        pandas.DataFrame
            A row for each basis. An option that no F can reach is NaN.

            - `catch`, `landings`, `discards`: the medians, in the catch's units.
            - `fbar`: the mean F, a year.
            - `next_ssb`, `risk`: the SSB in the year after, and the chance that it is under Blim.
            - `ssb_change`, `catch_change`: the changes, as shares.

            A model with fleets has columns for each too, as in `catch[trawl]` and `fbar[trawl]`.
        """
        return self.options

    def by_fleet(self, name: str = "catch") -> pd.DataFrame:
        """Each option's "catch" or "fbar", with a column for each fleet. One factor scales F in all of them."""
        fleets = self.fit.system.elements(f"fleet_{name}")
        return self.options[[f"{name}[{fleet}]" for fleet in fleets]].set_axis(list(fleets), axis=1)

    def reference_table(self) -> pd.DataFrame:
        """The reference points.

        Returns
        -------
        pandas.DataFrame
            A row for each point, with its `value` and the `basis` on which it was found.
        """
        rows = {NAMES[name]: vars(point) for name, point in self.points.items()}
        return pd.DataFrame(rows).T.astype({"value": float}).rename_axis("point")

    def beside(self, catches: Mapping[str, float], first: str | None = None) -> CatchOptions:
        """With a row for each of these catches, by its basis. They follow the ICES rule, unless one is `first`."""
        now = self.ahead[-2]
        met = {basis: now.meeting("catch", catch) for basis, catch in catches.items()}
        added = _rows(met, self.last_catch, self.points["blim"].value)
        options = pd.concat([self.options[:1], added, self.options[1:]])
        if first is None:
            return replace(self, options=options)
        now = met[first] or now.scaled(HIGHEST_F / now.median("fbar"))
        options = pd.concat([options.loc[[first]], options.drop(first)])
        return replace(self, options=options, ahead=[*self.ahead[:-2], now, now.next()])

    def sentences(self) -> list[str]:
        said = [
            f"For {year}, a catch of {figure(row.catch)} is assumed, at a mean F of {row.fbar:.3g}."
            for year, row in self.interim.iterrows()
        ]
        if np.isfinite((rule := self.options.loc[RULE]).catch):
            said.append(
                f"The {RULE} gives a catch of {figure(rule.catch)} in {self.year}, at a mean F of {rule.fbar:.3g}. "
                f"The SSB in {self.year + 1} is then {figure(rule.next_ssb)}, and under Blim with a chance of "
                f"{rule.risk:.1%}."
            )
        return said + self.unmet()

    def unmet(self) -> list[str]:
        unmet = list(self.options.index[self.options.catch.isna()])
        return [f"No mean F up to {HIGHEST_F:g} meets these options: {'; '.join(unmet)}."] if unmet else []

    def at_age(self, name: str = "N") -> pd.DataFrame:
        """The numbers or the fishing mortality at age: as fitted, and then as forecast under the first option.

        Parameters
        ----------
        name
            "N" for the numbers at the start of the year, or "F" for the fishing mortality a year.

        Returns
        -------
        pandas.DataFrame
            A row for each year and a column for each age. The column `forecast` marks the years after the last catch.

        Examples
        --------
        >>> import fishstate as fs
        >>> fit = fs.case("simulated-ages").fit("laplace")
        >>> options = fs.catch_options(fit)
        >>> options.at_age("F").forecast.tail(3).tolist()
        [False, True, True]
        """
        return by_age_table(self.fit, name, self.ahead)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "catch_options": self.table(),
            "reference_points": self.reference_table(),
            "summary": summary_table(self.fit),
            "numbers_at_age": self.at_age("N"),
            "f_at_age": self.at_age("F"),
            "process_residuals": process_residuals(self.fit),
        }

    def to_dict(self) -> dict[str, Any]:
        record = {
            "year": self.year,
            "reference_points": {name: vars(point) for name, point in self.points.items()},
            "assumptions": self.assumptions.in_words(self.fit),
            "interim": self.interim.reset_index().to_dict("records"),
            "options": [_with_fleets(row) for row in self.options.reset_index().to_dict("records")],
            "warnings": self.warnings,
        }
        return plain(record)

    def __repr__(self) -> str:
        tables = [table.to_string(float_format="{:.6g}".format) for table in (self.reference_table(), self.options)]
        return "\n".join([*tables, *self.sentences(), *(f"Warning: {warning}" for warning in self.warnings)])


def _with_fleets(row: dict[Any, Any]) -> dict[str, Any]:
    """An option's record, with any fleets' columns as tables by name."""
    record = {key: value for key, value in row.items() if "[" not in key}
    for key in (key for key in row if key not in record):
        name, _, fleet = key.removesuffix("]").partition("[")
        record.setdefault(f"{name}_by_fleet", {})[fleet] = row[key]
    return record


@lru_cache(maxsize=2)
def points_of(fit: Fit, given: Given) -> tuple[dict[str, Point], LongRun]:
    """They take seconds to simulate. One seed serves, so that every table and rule has the very same points."""
    return reference_points(fit, given, DEFAULT_SEED)


def ices_rule(points: Mapping[str, Point], fmsy: str = "fmsy") -> TargetF:
    trigger = points["btrigger"].value
    return TargetF(points[fmsy].value, trigger, points["blim"].value, lifted_below=trigger)


def to_advice_year(fit: Fit, interim: Sequence[float], assumptions: Assumptions, seed: int) -> list[Projection]:
    """The interim years, and then the advice year."""
    start = Projection(fit, PATHS, seed, assumptions)
    years = through(start, [{"catch": catch} for catch in np.ravel(interim).tolist()])
    return [*years, years[-1].next() if years else start]


def catch_options(
    fit: Fit, interim: Sequence[float] = (), last_quota: float | None = None, seed: int = DEFAULT_SEED, **given: Any
) -> CatchOptions:
    """Find the reference points of a stock at age, and the options for its next catch.

    The first option is ICES's category 1 rule: F = FMSY × min(1, SSB / Btrigger), lowered if it would leave the next
    SSB under Blim.

    Parameters
    ----------
    fit
        A fit at age, or an imported run.
    interim
        Catches that are already settled for the years after the last recorded one, in the catch's units. The options
        are for the year after them.
    last_quota
        What the changes in the catch count from. None takes the catch of the year before.
    seed
        The seed of the forecast. The reference points do not depend on it.
    **given
        Agreed reference points, and any of the assumptions that `forecast` takes. A point that is left out is
        estimated.

        - `blim`, `bpa`, `btrigger`: levels of the SSB. `blim` may instead say how to find it: "break" for the break of
          a hockey stick, "strong" for the lowest SSB that gave recruits in the top quarter, or "lowest".
        - `fmsy`, `fmsy_lower`, `fmsy_upper`, `fpa`, `flim`: levels of the mean F, a year.

    Returns
    -------
    CatchOptions
        Its `table()` has the options, and its `reference_table()` the points.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("simulated-ages").fit("laplace")
    >>> options = fs.catch_options(fit, interim=[70_000], fmsy=0.3, blim=30_000, btrigger=45_000)
    >>> options.year - fit.next_year, options.table().fbar.round(2)["ICES MSY rule"].item()
    (1, 0.3)
    """
    require_ages(fit, "The table of catch options")
    assert fit.stock is not None
    if "interim_f" in given:
        raise InputError("interim_f is for a case file. Give the interim year's catch, which fs.forecast can find.")
    (points, long_run), assumptions = points_of(fit, Given.of(given)), Assumptions.of(given, fit)
    *years, now = to_advice_year(fit, interim, assumptions, seed)
    last_fbar = years[-1].median("fbar") if years else estimated(fit, "fbar")[-2]
    last_catch = last_quota or (years[-1].median("catch") if years else fit.stock.catch[-1])
    level = {name: point.value for name, point in points.items() if np.isfinite(point.value)}
    ruled = now.following(ices_rule(points))
    met: dict[str, Projection | None] = {RULE: ruled}
    met |= {NAMES[end]: now.following(ices_rule(points, end)) for end in ("fmsy_lower", "fmsy_upper") if end in level}
    targets = {"F = 0": ("fbar", 0.0)}
    targets |= {f"F = {NAMES[name]}": ("fbar", points[name].value) for name in ("fmsy", "fpa", "flim")}
    targets |= {"F unchanged": ("fbar", last_fbar), "Catch unchanged": ("catch", last_catch)}
    targets |= {f"Next SSB = {NAMES[name]}": ("next_ssb", level[name]) for name in ("blim", "bpa", "btrigger")}
    targets |= {"SSB unchanged": ("next_ssb", ruled.median("ssb"))}
    met |= {name: now.meeting(*target) if np.isfinite(target[1]) else None for name, target in targets.items()}
    warnings = _warnings(points)
    if ruled.median("next_ssb") < 1.0001 * level["blim"]:
        warnings.append(f"FMSY would leave the SSB under Blim in {now.year + 1}, so the {RULE} gives less.")
    options = _rows(met, last_catch, level["blim"])
    assumed = pd.DataFrame([one.summary() for one in years], pd.Index([one.year for one in years], name="year"))
    ahead = [*years, ruled, ruled.next()]
    return CatchOptions(
        fit, now.year, points, assumed, options, long_run, tuple(warnings), assumptions, ahead, last_catch
    )


def _rows(met: Mapping[str, Projection | None], last_catch: float, blim: float) -> pd.DataFrame:
    rows = [_row(one, last_catch, blim) if one else {} for one in met.values()]
    return pd.DataFrame(rows, pd.Index(list(met), name="basis"))


def _row(now: Projection, last_catch: float, blim: float) -> dict[str, float]:
    row = {name: round(now.median(name), 4) for name in ("catch", "landings", "discards", "fbar")}
    next_ssb = now.next()["ssb"]
    return row | {
        "next_ssb": float(np.median(next_ssb)),
        "ssb_change": float(np.median(next_ssb)) / now.median("ssb") - 1,
        "catch_change": row["catch"] / last_catch - 1 if last_catch else np.nan,
        "risk": float(np.mean(next_ssb < blim)),
        **{f"{name}[{fleet}]": round(x, 4) for name in ("catch", "fbar") for fleet, x in now.by_fleet(name).items()},
    }


def _warnings(points: dict[str, Point]) -> list[str]:
    found = []
    if points["blim"].basis != "given":
        found.append(
            f"Blim is a judgement. It is taken as {figure(points['blim'].value)}, {points['blim'].basis}. Look at the "
            "plot of recruits against spawners, and give the agreed value as `blim` under [ages.advice]."
        )
    if points["fpa"].value == 0:
        found.append(
            "Even with no fishing the SSB is under Blim more than 5% of the time, so Fpa is 0. Blim may be too high "
            "for the recruits of these years."
        )
    return found
