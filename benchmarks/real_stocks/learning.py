"""The default model's figures, from assessed stocks.

Priors are plain summaries of the assessments: the median, and the sd that the central 68% implies, so that a few wild
stocks do not set them. Only the model's error is learnt from fits.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.quantile_regression import QuantReg

from benchmarks.real_stocks.assessed import Assessed, estimates
from fishstate.core.model.priors import Z95
from fishstate.core.results.model_error import status_factor
from fishstate.models.production.learnt import SMALL_CATCH, SMALL_START, Learnt, LogNormal, early_share, usual_catch

_BLOCK = 5  # Years.
_GROUP_WEIGHT = 10  # A group's spread is drawn towards the pooled one, as if by this many more stocks.
_UNSEEN_NOISE = 0.05  # Assumed. Assessments smooth their biomass, and many give it no noise at all.
_COVERED = 0.9
_WIDEST = 7.5  # The median 95% interval, high over low, beyond which an assessment says too little to be of use.
_SDS = np.linspace(0, 3, 151)  # Those that are tried for the error.
_GROUPS = {
    "Flatfish": "flatfish",
    "Forage Fish": "forage fish",
    "Gadids": "gadids",
    "Invertebrate": "invertebrates",
    "Rockfish": "rockfish",
    "Sharks Rays and Skates": "sharks and rays",
    "Tuna and Marlin": "tuna and billfish",
}


def summaries(assessed: Assessed) -> pd.DataFrame:
    """A row for each stock, with what its assessment says of each of the model's quantities."""
    table = pd.DataFrame({name: _summary(years) for name, years in assessed.years.groupby("stock")}).T.astype(float)
    answers = assessed.answers
    return table.assign(
        msy=answers.msy / table.usual_catch, fmsy=answers.catch_at_fmsy / answers.biomass, group=answers.group
    )


def _summary(years: pd.DataFrame) -> dict[str, float]:
    catch, status, biomass = years.catch.to_numpy()[:-1], years.b_bmsy.to_numpy(), years.biomass.to_numpy()
    fished = catch > SMALL_CATCH * catch.mean()
    rate = np.log(np.where(fished, catch / status[:-1], np.nan))
    pairs = np.isfinite(rate[1:] + rate[:-1])
    before, after = rate[:-1][pairs], rate[1:][pairs]
    slope, intercept = np.polyfit(before, after, 1)
    return {
        "usual_catch": usual_catch(catch),
        "early_share": early_share(catch),
        "initial_depletion": status[0] / 2,
        "f_sd": np.std(after - slope * before - intercept, ddof=2),
        "f_persistence": slope + (1 + 3 * slope) / len(after),  # Least squares falls short by this (Kendall, 1954).
        "process_sd": _process_sd(catch, biomass),
    }


def _process_sd(catch: np.ndarray, biomass: np.ndarray) -> float:
    """The sd of independent shocks that would move the stock as far in a few years as its correlated ones do."""
    growth = np.log((biomass[1:] + catch) / biomass[:-1])
    known = np.isfinite(growth)
    if known.sum() < 4 * _BLOCK:
        return np.nan
    level, growth = biomass[:-1][known], growth[known]
    shocks = growth - np.polyval(np.polyfit(level, growth, 1), level)
    return float(np.hypot(np.convolve(shocks, np.ones(_BLOCK), "valid").std() / np.sqrt(_BLOCK), _UNSEEN_NOISE))


def _lognormal(values: pd.Series) -> LogNormal:
    low, middle, high = np.log(values.dropna()).quantile([0.16, 0.5, 0.84])
    return LogNormal(_rounded(np.exp(middle)), _rounded((high - low) / 2))


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def priors(assessed: Assessed) -> Learnt:
    """All but the model's error, which is left at zero."""
    table = summaries(assessed)
    small, noisy = table.early_share < SMALL_START, table.dropna(subset=["process_sd", "fmsy"])
    power = round(float(stats.theilslopes(np.log(noisy.process_sd), np.log(2 * noisy.fmsy)).slope), 2)
    return Learnt(
        msy=_lognormal(table.msy),
        fmsy=_lognormal(table.fmsy),
        fmsy_by_group=_by_group(table.dropna(subset="fmsy")),
        initial_depletion=(_lognormal(table.initial_depletion[small]), _lognormal(table.initial_depletion[~small])),
        process_sd=_lognormal(noisy.process_sd / (2 * noisy.fmsy) ** power),
        process_power=power,
        f_sd=_lognormal(table.f_sd),
        f_persistence=_rounded(table.f_persistence.median()),
    )


def _by_group(table: pd.DataFrame) -> dict[str, LogNormal]:
    pooled = _lognormal(table.fmsy / table.groupby("group").fmsy.transform("median")).log_sd
    found = {}
    for group, name in _GROUPS.items():
        if count := len(values := table.fmsy[table.group == group]):
            own = _lognormal(values)
            variance = (count * own.log_sd**2 + _GROUP_WEIGHT * pooled**2) / (count + _GROUP_WEIGHT)
            found[name] = LogNormal(own.median, _rounded(np.sqrt(variance * (1 + 1 / count))))
    return found


def with_error(learnt: Learnt, assessed: Assessed, records: dict[str, Any]) -> Learnt:
    """The model's error, from the misses of fits that had none. Its median is 1, so it only widens the intervals.

    Its sd is the least with which the 95% intervals would cover nine assessments in ten. The misses have heavy tails,
    so that can take a very wide interval, and the sd is then scaled back to `_WIDEST`.
    """
    answers, early = assessed.answers, summaries(assessed).early_share
    status, msy = (_Intervals(estimates(records, name).loc[answers.index].dropna(), name) for name in ("b_bmsy", "msy"))

    needed = status.needed(answers.b_bmsy)
    first, slope = QuantReg(needed, np.column_stack([np.ones(len(needed)), early[needed.index]])).fit(_COVERED).params
    status_sds = np.array([first, first + slope]) * status.affordable((first + slope * early)[status.stocks].to_numpy())
    msy_sd = msy.needed(answers.msy).quantile(_COVERED)
    return replace(
        learnt,
        status_error=tuple(LogNormal(1.0, _rounded(sd)) for sd in status_sds),
        msy_error=LogNormal(1.0, _rounded(msy_sd * msy.affordable(msy_sd))),
    )


class _Intervals:
    """What error would make of some fits' intervals. Each side of a fit's median is taken as lognormal."""

    def __init__(self, found: pd.DataFrame, quantity: str) -> None:
        own, self._errors = stats.norm.ppf(stats.qmc.Sobol(2, rng=0).random(2048)).T
        estimate, low, high = (found[[column]].to_numpy() for column in found)
        self._draws = estimate * np.where(own > 0, high / estimate, estimate / low) ** (own / Z95)
        self.stocks, self._bounded = found.index, quantity == "b_bmsy"

    def ends(self, sds: Any) -> np.ndarray:
        error = np.exp(np.reshape(sds, (-1, 1)) * self._errors)
        factor = status_factor(self._draws, error) if self._bounded else error
        return np.quantile(self._draws * factor, [0.025, 0.975], axis=1)

    def needed(self, assessed: pd.Series) -> pd.Series:
        """For each stock, the least sd with which its interval reaches the assessment."""
        truth = assessed[self.stocks].to_numpy()
        missed = [(truth < low) | (truth > high) for low, high in map(self.ends, _SDS[:-1])]
        return pd.Series(_SDS[np.sum(missed, axis=0)], self.stocks)[~np.isnan(truth)]

    def affordable(self, sds: Any) -> float:
        """The largest share of these sds that keeps the median interval within `_WIDEST`."""
        for share in np.linspace(1, 0, 101):
            low, high = self.ends(share * sds)
            if np.median(high / low) <= _WIDEST:
                break
        return float(share)
