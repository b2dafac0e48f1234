"""A run as one stock, with one sex and one step a year.

Numbers are summed over morphs and areas. Each year's mortalities are those that take the pooled numbers to the next
year's, and give the pooled catch:

    Z[a] = −log(N′[a+1] / N[a]),      F = Z C / (N (1 − exp(−Z))),      M = Z − F
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fishstate.readers.formats.synthesis.run import Run

_FEWEST, _LEAST_M, _MOST_Z = 1e-25, 1e-6, 20.0
_SWEEPS = 200


@dataclass(frozen=True)
class FleetShare:
    """By year and age: a fleet's share of the `numbers` and of the `mass` that are caught."""

    numbers: np.ndarray
    mass: np.ndarray


@dataclass(frozen=True)
class Pooled:
    """Tables by year and age. `N` and `output` go on to the year after the last catch.

    `output` is what a fish that lives to spawn adds to the SSB. It has been scaled to give the run's SSB, and
    `unscaled_ssb` is what it gave before. `landed` is the share of the catch's weight that is retained.
    """

    N: np.ndarray
    F: np.ndarray
    M: np.ndarray
    caught: np.ndarray
    catch_weight: np.ndarray
    landed: np.ndarray
    output: np.ndarray
    unscaled_ssb: np.ndarray
    fleets: Mapping[str, FleetShare]


@np.errstate(all="ignore")
def pooled(run: Run) -> Pooled:
    N = run.numbers[:, 0].sum(axis=(1, 2))
    N[:, 0] = [one.value for one in run.recruits]  # Some are born in later seasons.
    N = np.maximum(N, _FEWEST)
    numbers = {fleet: rows.sum(axis=(1, 2)) for fleet, rows in run.caught.items() if rows.any()}
    if not numbers:
        raise run.refusal("its CATCH_AT_AGE has no catch. Give a run of a stock that is fished.")
    masses = {fleet: _mass(run, fleet) for fleet in numbers}
    caught, mass = (np.sum(list(each.values()), axis=0) for each in (numbers, masses))
    F, M = _mortalities(N, caught)
    output, unscaled_ssb = _output(run, N, F + M)
    kept = {f: np.nan_to_num(run.retained.get(f, 1.0) / run.dead.get(f, np.ones(1)), posinf=1.0) for f in numbers}
    landed = np.sum([masses[fleet] * np.clip(kept[fleet], 0, 1)[:, None] for fleet in numbers], axis=0)
    even = 1 / len(numbers)
    return Pooled(
        N=N,
        F=F,
        M=M,
        caught=caught,
        catch_weight=filled(mass / caught, 0.0),
        landed=np.minimum(filled(landed / mass, 1.0), 1.0),
        output=output,
        unscaled_ssb=unscaled_ssb,
        fleets={
            run.name_of(fleet): FleetShare(filled(numbers[fleet] / caught, even), filled(masses[fleet] / mass, even))
            for fleet in numbers
        },
    )


def filled(table: np.ndarray, default: float) -> np.ndarray:
    """A gap takes the value of the latest year before it, or else of the first after it."""
    table = np.where(np.isfinite(table), table, np.nan)
    for rows in (table, table[::-1]):
        for year in range(1, len(rows)):
            np.copyto(rows[year], rows[year - 1], where=np.isnan(rows[year]))
    return np.nan_to_num(table, nan=default)


def _mass(run: Run, fleet: int) -> np.ndarray:
    """The weight of a fleet's catch, by year and age."""
    caught = run.caught[fleet]
    mass = np.where(caught > 0, caught * run.weights[fleet][:-1], 0.0) if fleet in run.weights else np.nan * caught
    if np.isnan(mass).any():
        raise run.refusal(f"its AGE_SELEX lacks rows of bodywt for {run.name_of(fleet)}. Run it with detailed output.")
    return mass.sum(axis=(1, 2))


def _mean_share(Z: np.ndarray) -> np.ndarray:
    """The mean number alive during a year, over that at its start."""
    return -np.expm1(-Z) / Z


def _mortalities(N: np.ndarray, caught: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two oldest ages have joint survivors, so they share one M, and each F is solved from its own catch."""
    now, later = N[:-1], N[1:]
    Z = np.clip(np.log(now[:, :-2] / later[:, 1:-1]), _LEAST_M, _MOST_Z)
    F = caught[:, :-2] / (now[:, :-2] * _mean_share(Z))
    old, old_caught = now[:, -2:], caught[:, -2:]
    natural_deaths, old_Z = (old - old_caught).sum(axis=1) - later[:, -1], np.ones_like(old)
    for _ in range(_SWEEPS):
        alive = old * _mean_share(old_Z)
        old_F, old_M = old_caught / alive, np.maximum(natural_deaths / alive.sum(axis=1), _LEAST_M)[:, None]
        old_Z = np.minimum(old_F + old_M, _MOST_Z)
    M = np.hstack([Z - F, old_M, old_M])
    M = filled(np.where(now > _FEWEST, np.clip(M, _LEAST_M, _MOST_Z), np.nan), _LEAST_M)
    return np.minimum(np.hstack([F, old_F]), _MOST_Z), M


@np.errstate(all="ignore")
def numbers_at(run: Run, time: float) -> tuple[int, np.ndarray]:
    """The season of this time of year, and the numbers then, (year, area, morph, age), in the years with a catch.

    Each morph dies at a steady rate within a season.
    """
    season = min(int(np.searchsorted(run.seasons, time + 1e-4, side="right")), len(run.seasons) - 1) - 1
    part = max(time - run.seasons[season], 0.0) / (run.seasons[season + 1] - run.seasons[season])
    start = run.numbers[:-1, season]
    before = start.sum(axis=1)
    if season + 1 < run.numbers.shape[1]:
        survival = run.numbers[:-1, season + 1].sum(axis=1) / before
    else:
        after = run.numbers[1:, 0].sum(axis=1)
        oldest = after[..., -1:] / before[..., -2:].sum(axis=-1, keepdims=True)
        survival = np.concatenate([after[..., 1:-1] / before[..., :-2], oldest, oldest], axis=-1)
    return season, start * np.minimum(np.nan_to_num(survival, nan=1.0), 1.0)[:, None] ** part


def _output(run: Run, N: np.ndarray, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """After 1 January the run's next SSB rests on a catch of its own forecast, so that year's output is left open."""
    spawners = numbers_at(run, run.spawning)[1] if run.spawning else run.numbers[:, 0]
    count = len(spawners)
    by_age = (spawners.sum(axis=1) * run.fecundity[:count]).sum(axis=1)
    by_age[:, 0] = 0.0
    own = np.array([one.value for one in run.ssb[:count]])
    ssb = by_age.sum(axis=1)
    # A run with one sex may be told to count only the females' share.
    shares = [one.value for name, one in run.quantities.estimates.items() if name.startswith("fracfemale")]
    if run.sexes == 1 and shares and abs(np.log(shares[0] * ssb / own)).max() < abs(np.log(ssb / own)).max():
        ssb = shares[0] * ssb
    output = np.full(N.shape, np.nan)
    output[:count] = by_age * (own / by_age.sum(axis=1))[:, None] / N[:count]
    output[:-1] *= np.exp(run.spawning * Z)
    return output, ssb
