"""The table of catch options, led by the ICES rule: F = FMSY × min(1, SSB / Btrigger), at the advice year's SSB."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstate.ages.advice.forecast import Projection, require_ages, through
from fishstate.ages.advice.long_run import LongRun
from fishstate.ages.advice.reference import Given, Point, reference_points
from fishstate.ages.per_recruit import HIGHEST_F
from fishstate.ages.time_series import estimated
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.support.display import Blocks, Table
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
    """For the advice `year`: `points` by name, the `interim` years before it, and a row of `options` for each basis.

    An option's `risk` is the chance that the SSB is under Blim in the year after. One that no F can reach is NaN.
    """

    fit: Fit
    year: int
    points: dict[str, Point]
    interim: pd.DataFrame
    options: pd.DataFrame
    long_run: LongRun
    warnings: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        return self.options

    def reference_table(self) -> pd.DataFrame:
        rows = {NAMES[name]: vars(point) for name, point in self.points.items()}
        return pd.DataFrame(rows).T.astype({"value": float}).rename_axis("point")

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
            said.append("That rule sets a mean F, so it differs from options that take a share of the biomass.")
        if unmet := list(self.options.index[self.options.catch.isna()]):
            said.append(f"No mean F up to {HIGHEST_F:g} meets these options: {'; '.join(unmet)}.")
        return said

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"catch_options": self.table(), "reference_points": self.reference_table()}

    def written(self) -> dict[str, Table]:
        """The tables of the page and of the terminal."""
        from fishstate.report.tables import fixed, number, percent

        points = [[name, number(row.value), row.basis] for name, row in self.reference_table().iterrows()]
        rows = [
            [basis, *map(number, amounts), *(f"{fixed(100 * x, 0)}%" for x in (of_ssb, of_catch)), percent(risk)]
            for basis, *amounts, of_ssb, of_catch, risk in self.options.dropna(subset="catch").itertuples()
        ]
        head = ["Basis", "Catch", "Landings", "Discards", "Mean F", f"SSB {self.year + 1}"]
        head += ["SSB change", "Catch change", "Under Blim"]
        return {
            "reference_points": Table(["Point", "Value", "Basis"], points, "Reference points"),
            "catch_options": Table(head, rows, f"Catch options for {self.year}"),
        }

    def blocks(self) -> Blocks:
        return [*self.written().values(), *self.sentences(), ""]

    def to_dict(self) -> dict[str, Any]:
        record = {
            "year": self.year,
            "reference_points": {name: vars(point) for name, point in self.points.items()},
            "interim": self.interim.reset_index().to_dict("records"),
            "options": self.options.reset_index().to_dict("records"),
            "warnings": self.warnings,
        }
        return plain(record)

    def __repr__(self) -> str:
        tables = [table.to_string(float_format="{:.6g}".format) for table in (self.reference_table(), self.options)]
        return "\n".join([*tables, *self.sentences(), *(f"Warning: {warning}" for warning in self.warnings)])


def interim_catch(fit: Fit, fbar: float | None) -> float:
    """The median catch in the year after the last one, at a mean F or, given None, at that of the last."""
    chosen = estimated(fit, "fbar")[-2] if fbar is None else fbar
    return through(Projection(fit, PATHS, DEFAULT_SEED), [{"fbar": chosen}])[0].median("catch")


def catch_options(
    fit: Fit, interim: Sequence[float] = (), last_quota: float | None = None, seed: int = DEFAULT_SEED, **given: Any
) -> CatchOptions:
    """The reference points of a fit by age, and the options for the year after any `interim` catches.

    Agreed points may be `given`: `blim`, `bpa`, `btrigger`, `fmsy`, `fpa` and `flim`. Changes in the catch count
    from `last_quota`, which is by default the catch of the year before.
    """
    require_ages(fit, "The table of catch options")
    assert fit.stock is not None
    points, long_run = reference_points(fit, Given.of(given), seed)
    start = Projection(fit, PATHS, seed)
    years = through(start, [{"catch": catch} for catch in np.ravel(interim).tolist()])
    now = years[-1].next() if years else start
    last_fbar = years[-1].median("fbar") if years else estimated(fit, "fbar")[-2]
    last_catch = last_quota or (years[-1].median("catch") if years else fit.stock.catch[-1])
    level = {name: point.value for name, point in points.items()}
    ssb = now.median("ssb")
    cut = min(1.0, ssb / level["btrigger"])
    targets = {RULE: ("fbar", level["fmsy"] * cut)}
    targets |= {NAMES[name]: ("fbar", level[name] * cut) for name in ("fmsy_lower", "fmsy_upper") if name in level}
    targets |= {"F = 0": ("fbar", 0.0)} | {f"F = {NAMES[k]}": ("fbar", level[k]) for k in ("fmsy", "fpa", "flim")}
    targets |= {"F unchanged": ("fbar", last_fbar), "Catch unchanged": ("catch", last_catch)}
    targets |= {f"Next SSB = {NAMES[name]}": ("next_ssb", level[name]) for name in ("blim", "bpa", "btrigger")}
    targets |= {"SSB unchanged": ("next_ssb", ssb)}
    met = {name: now.meeting(*target) if np.isfinite(target[1]) else None for name, target in targets.items()}
    warnings = _warnings(points)
    # The rule must leave the stock above Blim. If it does not, ICES advises the catch that does, or none.
    if (ruled := met[RULE]) and ruled.median("next_ssb") < level["blim"]:
        met[RULE] = met["Next SSB = Blim"] or met["F = 0"]
        warnings.append(f"FMSY would leave the SSB under Blim in {now.year + 1}, so the {RULE} gives less.")
    rows = {name: _row(one, last_catch, level["blim"]) if one else {} for name, one in met.items()}
    options = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="basis"))
    assumed = pd.DataFrame([one.summary() for one in years], pd.Index([one.year for one in years], name="year"))
    return CatchOptions(fit, now.year, points, assumed, options, long_run, tuple(warnings))


def _row(now: Projection, last_catch: float, blim: float) -> dict[str, float]:
    row = {name: round(now.median(name), 4) for name in ("catch", "landings", "discards", "fbar")}
    next_ssb = now.next()["ssb"]
    return row | {
        "next_ssb": float(np.median(next_ssb)),
        "ssb_change": float(np.median(next_ssb)) / now.median("ssb") - 1,
        "catch_change": row["catch"] / last_catch - 1 if last_catch else np.nan,
        "risk": float(np.mean(next_ssb < blim)),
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
