"""A forecast of a few years, as SAM makes it.

Each draw goes on by the fitted model, with its noise in survival and in F. Recruits, biology and selectivity follow
the `Assumptions`. Each year has one target, and one factor scales F in all draws until their median meets it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.ages.advice.assumptions import KEYS, Assumptions
from fishstate.ages.per_recruit import HIGHEST_F
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.support.errors import InputError, UnsupportedError, unknown
from fishstate.support.limits import check_limit
from fishstate.support.settings import check_count, check_number

if TYPE_CHECKING:
    import pandas as pd

    from fishstate.policy.rules import TargetF

TARGETS = ("f_multiplier", "fbar", "catch", "landings", "next_ssb")
SHOWN = {"ssb": "ssb", "fbar": "fbar", "recruits": "recruits", "catch": "catch_mass"} | {
    name: name for name in ("landings", "discards")
}


def require_ages(fit: Fit, job: str) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"{job} needs a Fit, not {type(fit).__name__}. Make one with fs.fit.")
    if not fit.family.learnt:
        raise UnsupportedError(f"{job} cannot serve {fit.system.name}: it needs a fit of a model by age.")


class Projection:
    """Paths of the stock at the start of `year`. Every copy meets the same noise, so options compare fairly."""

    def __init__(self, fit: Fit, paths: int, seed: int, assumptions: Assumptions) -> None:
        self.system, self.year, self._seed, self._paths = fit.system, fit.next_year, seed, paths
        self._fit, self._assumptions, self._recruits = fit, assumptions, assumptions.pool(fit)
        rows = np.resize(np.random.default_rng(seed).permutation(fit.size), paths)
        present = fit.present() | assumptions.present(fit, fit.states)
        self.values: dict[str, Any] = {name: draws.ravel()[rows] for name, draws in present.items()} | self._known()

    def _known(self) -> dict[str, Any]:
        biology = self._assumptions.biology(self._fit, self.year)
        return {**self.system.covariates, **biology, "year": self.year, "catch": 0.0}

    def by_age(self, name: str) -> dict[str, float]:
        """The medians of a vector."""
        elements = self.system.elements(name)
        found = self.system.evaluate(elements.values(), self.values)
        return {age: float(np.median(values)) for age, values in zip(elements, found, strict=True)}

    def by_fleet(self, name: str) -> dict[str, float]:
        """The fleets' parts of the median "catch" or "fbar", in proportion to their own medians."""
        parts = self.by_age(f"fleet_{name}")
        return {fleet: self.median(name) * part / sum(parts.values()) for fleet, part in parts.items()}

    def __getitem__(self, name: str) -> np.ndarray:
        return np.broadcast_to(self.system.evaluate([SHOWN[name]], self.values)[0], self._paths)

    def median(self, name: str) -> float:
        return float(np.median(self.next()["ssb"] if name == "next_ssb" else self[name]))

    def scaled(self, factor: float) -> Projection:
        other = copy(self)
        # Some fishing is always left, so that a later year can scale it up again.
        other.values = self.values | {
            k: self.values[k] * max(factor, 1e-12) for k in self.system.elements("F").values()
        }
        return other

    def meeting(self, target: str, value: float) -> Projection | None:
        """The same year with its F scaled to meet a target, or None if no F can."""
        from scipy.optimize import brentq

        if target in ("f_multiplier", "fbar"):
            return self.scaled(value if target == "f_multiplier" else value / self.median("fbar"))

        def excess(factor: float) -> float:
            return self.scaled(factor).median(target) - value

        most = HIGHEST_F / self.median("fbar")
        if value == 0 and target != "next_ssb":
            return self.scaled(0.0)
        return None if excess(0.0) * excess(most) > 0 else self.scaled(brentq(excess, 0.0, most, rtol=1e-6))

    def following(self, rule: TargetF) -> Projection:
        """The same year under a rule. The SSB that it reads is that at spawning, after any fishing before then."""
        from scipy.optimize import brentq

        def at(fbar: float) -> Projection:
            return self.scaled(fbar / self.median("fbar"))

        def excess(fbar: float) -> float:
            return fbar - rule.f * min(1.0, at(fbar).median("ssb") / (rule.trigger or 1e-30))

        ruled = at(brentq(excess, 0.0, rule.f, rtol=1e-8) if excess(rule.f) > 0 else rule.f)
        if rule.limit and ruled.median("next_ssb") < rule.limit:
            return self.meeting("next_ssb", rule.limit) or self.scaled(0.0)
        return ruled

    def next(self) -> Projection:
        system, other, rng = self.system, copy(self), np.random.default_rng([self._seed, self.year])
        shocked = self.values | {name: rng.standard_normal(self._paths) for name in system.shocks}
        states, recruits = system.step(shocked), rng.choice(self._recruits, self._paths)
        if self._assumptions.recruits == "curve":
            (recruits,) = system.evaluate(["curve_recruits"], shocked)
        states[system.expression("recruits").data] = recruits
        other.year += 1
        other.values = self.values | states | other._known()
        return other

    def summary(self) -> dict[str, float]:
        row: dict[str, float] = {}
        for name in SHOWN:
            low, median, high = np.quantile(self[name], [0.025, 0.5, 0.975]).round(9).tolist()
            row |= {name: median, f"{name}_low": low, f"{name}_high": high}
        return row


def through(start: Projection, targets: Sequence[Mapping[str, float]]) -> list[Projection]:
    """A year for each target, fished so as to meet it."""
    years: list[Projection] = []
    for target in targets:
        now = years[-1].next() if years else start
        if not (isinstance(target, Mapping) and len(target) == 1):
            raise InputError(f"the target for {now.year} is {target!r}. Give just one, as in {{'fbar': 0.3}}.")
        ((kind, value),) = target.items()
        if kind not in TARGETS:
            raise unknown("target", kind, TARGETS)
        check_number(kind, value, 0)
        if (met := now.meeting(kind, value)) is None:
            raise InputError(f"no mean F up to {HIGHEST_F:g} gives {kind} = {value:g} in {now.year}. Ask for another.")
        years.append(met)
    return years


def forecast(
    fit: Fit, targets: Sequence[Mapping[str, float]], paths: int = 4000, seed: int = DEFAULT_SEED, **assumptions: Any
) -> pd.DataFrame:
    """Forecast a stock at age for a few years, from the year after the last catch, as SAM does.

    Each draw goes on with its own noise. In each year, one factor scales F in all draws until their median meets the
    target.

    Parameters
    ----------
    fit
        A fit at age, or an imported run.
    targets
        One for each year, as a mapping with one of these keys:

        - "f_multiplier": a factor on the F of the year before.
        - "fbar": the mean F, a year.
        - "catch", "landings": a weight, in the catch's units.
        - "next_ssb": the SSB in the year after.
    paths
        The number of simulated futures.
    seed
        The seed of the random numbers. The same seed gives the same result.
    **assumptions
        These are listed with their defaults. An imported run has "curve" for its recruits, and 3 years of biology and
        of selectivity.

        - `recruits` ("resampled"): drawn from the `recruit_years`; or their "geometric-mean"; or from the "curve".
        - `recruit_years` (10): how many of the last year classes that data have seen, or a span such as "2005-2020".
        - `replaced_classes` (0): how many of the last year classes give way to those recruits, though they were seen.
          An unseen one always does.
        - `biology_years` (5): how many of the last years give the mean weights, maturity and M. Values that the data
          give for later years are used as given.
        - `selectivity_years` (1): how many of the last years with a catch give the pattern of F at age.
        - `selectivity`: that pattern itself, with a number for each age.

    Returns
    -------
    pandas.DataFrame
        A row for each year, with the medians of `ssb`, `fbar`, `recruits`, `catch`, `landings` and `discards`. Each has
        a 95% interval, as in `ssb_low` and `ssb_high`.

    Examples
    --------
    F stays as it is for an interim year, and is then set to 0.3.

    >>> import fishstate as fs
    >>> fit = fs.case("simulated-ages").fit("laplace")
    >>> table = fs.forecast(fit, [{"f_multiplier": 1}, {"fbar": 0.3}], biology_years=3)
    >>> table.index[0].item() == fit.next_year, round(table.fbar.iloc[1].item(), 3)
    (True, 0.3)
    """
    import pandas as pd

    require_ages(fit, "A forecast")
    check_count("paths", paths, 1)
    check_limit("paths", paths)
    for name in assumptions.keys() - set(KEYS):
        raise unknown("assumption", name, KEYS)
    start = Projection(fit, paths, seed, Assumptions.of(assumptions, fit))
    years = through(start, [targets] if isinstance(targets, Mapping) else targets)
    return pd.DataFrame([one.summary() for one in years], pd.Index([one.year for one in years], name="year"))
