"""How close an import comes to its run, and all that it approximates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fishstate.ages.imports.pooling import Pooled
from fishstate.ages.imports.surveys import RECENT_YEARS, ImportedSurvey
from fishstate.ages.per_recruit import HIGHEST_F, PerRecruit, at_mean_recruits
from fishstate.ages.time_series import estimated
from fishstate.core.results.fit import Fit
from fishstate.readers.formats.synthesis.quantities import STEEPNESS
from fishstate.readers.formats.synthesis.run import Run
from fishstate.support.wording import figure, listed, spans

_PROXIES = {"ssb_btgt": "a target biomass", "ssb_spr": "a target SPR"}
_DAMAGED = "Its CATCH_AT_AGE is cut off or damaged. Copy the file again."
_OTHER_SSB = "Either the file is damaged, or its SSB is not the females' output, which cannot be represented."
_UNLIKE = "One stock with yearly steps and lognormal errors cannot stand for it."
_OTHER_MSY = (
    f"If its benchmarks rest on other years than the last {RECENT_YEARS}, run it with those in forecast.ss. If not, "
    "one stock with yearly steps cannot stand for it."
)
_USUAL_GRADIENT = 0.01
_RECRUIT_YEARS = 10


class Agreement(NamedTuple):
    """A quantity in the import and in the run, and the share by which they differ. One without a `limit` is only
    shown."""

    name: str
    imported: float
    run: float
    difference: float
    limit: float | None

    @classmethod
    def of(cls, name: str, imported: float, run: float, limit: float | None = None) -> Agreement:
        return cls(name, float(imported), float(run), float(imported / run - 1), limit)

    @classmethod
    def at_worst(cls, name: str, years: np.ndarray, imported: np.ndarray, run: np.ndarray, limit: float) -> Agreement:
        """In the year that differs most. Rounding in a catch of next to nothing does not count."""
        count = len(years)
        differences = (imported[:count] - run[:count]) / np.maximum(run[:count], 1e-4 * run.max())
        i = int(np.nan_to_num(abs(differences), nan=np.inf).argmax())
        return cls(f"{name}, at worst ({years[i]})", float(imported[i]), float(run[i]), float(differences[i]), limit)

    def require(self, run: Run, cause: str) -> Agreement:
        """`cause` says what a failure would mean."""
        if self.limit is not None and not abs(self.difference) <= self.limit:
            found = "none is found" if np.isnan(self.imported) else figure(self.imported)
            raise run.refusal(
                f"the import does not match the run. {self.name}: {found} against the run's own {figure(self.run)}, "
                f"where {100 * self.limit:g}% is allowed. {cause}"
            )
        return self


def of_the_tables(run: Run, pool: Pooled) -> list[Agreement]:
    """These come first, since tables that fail them would make no model."""
    ssb, dead = np.array([one.value for one in run.ssb]), sum(run.dead.values(), np.zeros(len(run.years)))
    caught = (pool.caught * pool.catch_weight).sum(axis=1)
    Agreement.at_worst("Dead catch", run.years, caught, dead, 0.005).require(run, _DAMAGED)
    return [Agreement.at_worst("SSB before scaling", run.years, pool.unscaled_ssb, ssb, 0.05).require(run, _OTHER_SSB)]


def of_the_fit(run: Run, fit: Fit) -> list[Agreement]:
    assert fit.stock is not None
    ssb, own = np.array([one.value for one in run.ssb]), run.quantities.value
    steady = PerRecruit(fit.system, at_mean_recruits({**fit.system.fixed, **fit.best}) | _present(fit))
    msy = Agreement.of("MSY", fit.best["msy"], own("dead_catch_msy"), 0.1)
    if proxy_of(run) and msy.difference > 0.1:  # The greatest yield may well be more than that at a proxy.
        at = [steady.at(fbar) for fbar in np.geomspace(HIGHEST_F, 1e-3, 200)]
        levels, yields = ([one[name].item() for one in at] for name in ("ssb", "yield"))
        msy = Agreement.of("Yield at the run's proxy for MSY", np.interp(own("ssb_msy"), levels, yields), msy.run, 0.1)
    found = [
        Agreement.at_worst("SSB", run.years, estimated(fit, "ssb"), ssb, 0.005),
        Agreement.at_worst("Dead catch", run.years, estimated(fit, "catch_mass"), fit.stock.catch, 0.005),
        Agreement.of(f"Sd of the SSB in {run.years[-1]}", fit.history("ssb")[..., -2].std(), run.ssb[-2].sd, 0.25),
        msy,
        Agreement.of("SSB at MSY", fit.best["bmsy"], own("ssb_msy")),
        Agreement.of("SSB after long without fishing", steady.at(0.0)["ssb"].item(), own("ssb_unfished")),
    ]
    found += _of_the_forecast(run, fit)
    return [one.require(run, _OTHER_MSY if one is msy else _UNLIKE) for one in found]


def _of_the_forecast(run: Run, fit: Fit) -> list[Agreement]:
    """One step ahead, if the run's own forecast goes so far. After 1 January its SSB rests on a second catch too."""
    year, system = fit.next_year, fit.operating.system
    catch, ssb = (run.quantities.value(name) for name in (f"forecatch_{year}", f"ssb_{year + 1}"))
    if run.spawning or not (catch >= 0 and ssb > 0):
        return []
    values = {**system.fixed, **fit.best, **_present(fit), **dict.fromkeys(system.shocks, 0.0)}
    ours = system.biomass(values | system.harvest(values, catch)[0] | {"year": year + 1})
    return [Agreement.of(f"SSB in {year + 1}, after the run's forecast catch", ours, ssb)]


def _present(fit: Fit) -> dict[str, float]:
    return {name: history[-1] for name, history in fit.best_states.items()} | {"year": fit.next_year}


def proxy_of(run: Run) -> str | None:
    """What the run's MSY really is, if it was not searched for."""
    value = run.quantities.value
    return next((words for name, words in _PROXIES.items() if np.isclose(value(name), value("ssb_msy"), 1e-5)), None)


def pooled_parts(run: Run) -> list[str]:
    _, seasons, areas, morphs, _ = run.numbers.shape
    counts = {"sexes": run.sexes, "seasons": seasons, "areas": areas, "birth or growth types": morphs // run.sexes}
    return [f"{count} {name}" for name, count in counts.items() if count > 1]


def approximations(run: Run, pool: Pooled, surveys: Sequence[ImportedSurvey]) -> Iterator[str]:
    recent = f"{run.years[-RECENT_YEARS]}-{run.years[-1]}"
    if parts := pooled_parts(run):
        yield f"The run's {listed(parts)} are pooled into one stock with yearly steps."
    yield f"The SSB is in the run's own unit{', and counts only females' * (run.sexes > 1)}. Catches are dead catch."
    yield f"In the future, selectivity, weights, spawning output and M stay at their means of {recent}."
    yield "Those are the same in every draw, so doubt about M or growth shows only in the stock's size and its curve."
    if len(pool.fleets) > 1:
        yield f"The {len(pool.fleets)} fleets keep their shares of F at each age."
    if pool.landed.min() < 1:
        yield "Each fleet discards the same share of its catch at every age."
    steepness, own = run.quantities.estimates[STEEPNESS], run.quantities.value
    yield (
        f"Recruits follow the run's Beverton-Holt curve, with a steepness of {steepness.value:.3g}"
        f"{'' if steepness.sd else ', which the run held fixed,'} and a sigmaR of {own('sr_sigmar'):.3g}. No regime, "
        "covariate or forecast setting of the run goes on."
    )
    yield "The draws have the run's errors of SSB, recruits and F. Those of the oldest ages are too small."
    if any(survey.weights is not None for survey in surveys):
        yield "A survey keeps its recent selectivity, and gives one value a year. Ages and lengths are not imported."


def warnings(run: Run, surveys: Sequence[ImportedSurvey], has_covar: bool) -> Iterator[str]:
    yield from run.warnings
    if not has_covar:
        yield (
            "There is no covar.sso beside the report, so the draws have the run's standard errors, but only the "
            "correlations that runs usually have. Add that file if you have it."
        )
    if parts := pooled_parts(run):
        yield f"The run's {listed(parts)} are pooled, so its future is approximated."
    if (gradient := run.quantities.gradient) > _USUAL_GRADIENT:
        yield f"The run's largest gradient is {gradient:.2g}, so it may have stopped short of its optimum."
    if proxy := proxy_of(run):
        yield f"The run's MSY is a proxy: the yield at {proxy}. Here MSY is the greatest yield, at another SSB and F."
    if abs(run.year_length - 1) > 0.01:
        yield f"A step of this run lasts {run.year_length:.3g} years. Each 'year' here, and each quota, is a step."
    if unusable := [survey.name for survey in surveys if survey.follows.startswith("Left out")]:
        yield f"These indices cannot be simulated, so they are left out and not valued: {listed(unusable)}."
    yield from _of_recent_recruits(run)


def _of_recent_recruits(run: Run) -> Iterator[str]:
    """If their mean log is two standard errors from the curve."""
    own, rows = run.quantities.value, np.flatnonzero(run.estimated)[-_RECRUIT_YEARS:]
    if len(rows) < _RECRUIT_YEARS:
        return
    h, sd, depletion = (
        own(STEEPNESS),
        own("sr_sigmar"),
        np.array([run.ssb[i].value for i in rows]) / own("ssb_unfished"),
    )
    curve = 4 * h * own("recr_unfished") * depletion / (1 - h + depletion * (5 * h - 1))
    ratio = np.mean([run.recruits[i].value for i in rows] / curve)
    if abs(np.log(ratio)) > 2 * sd / np.sqrt(len(rows)):
        yield (
            f"The recruits of {spans(run.years[rows])} averaged {ratio:.0%} of the run's curve, on which MSY and the "
            "long run rest. If that is a lasting change, those are too " + ("high." if ratio < 1 else "low.")
        )
