"""The curve of recruits that a fit by age implies, and the status of its stock."""

from __future__ import annotations

from typing import Any

import numpy as np

from fishstate.ages.recruitment import CURVES, FEWEST_PAIRS, fitted_curves
from fishstate.core.data.stock import Stock
from fishstate.core.model.history import Arrays, by_year
from fishstate.core.model.system import System
from fishstate.support.errors import InputError

_FAR, _FEW = 2.0, 50


def paired_years(system: System, stock: Stock) -> np.ndarray:
    """Of the years of states, those whose recruits count: their parents are known, and they have been fished."""
    paired = (stock.state_years >= system.fixed["curve_from"]) & (stock.state_years < stock.next_year)
    if paired.sum() < FEWEST_PAIRS:
        raise InputError(
            f"{stock.name}: {paired.sum()} pairs of spawners and recruits are too few for a curve. "
            f"Give at least {FEWEST_PAIRS}, by more years of data or an earlier recruits_from."
        )
    return paired


def curve_draws(system: System, stock: Stock, draws: Arrays, states: Arrays) -> dict[str, np.ndarray]:
    """The curve's parameters for each draw, but for those that the user has set. One draw gets the best curve."""
    paired = paired_years(system, stock)
    logs = [np.log(by_year(system, stock, name, draws, states)[..., paired]) for name in ("parents", "recruits")]
    shape, count = logs[0].shape[:2], int(paired.sum())
    if not np.isfinite(logs[0]).all(axis=-1).any():
        raise InputError(f"{stock.name}: the spawning biomass is zero in some year. Check the maturity and weights.")
    spawners, recruits = (
        np.nanmean(values, axis=(0, 1)) if np.isnan(values).any() else values.mean(axis=(0, 1)) for values in logs
    )
    size, rng = shape[0] * shape[1], np.random.default_rng(0)  # A property of the draws, not of any one run.
    weights = np.ones((1, count))
    if size > 1:
        picks = rng.integers(count, size=(size, count)) + count * np.arange(size)[:, None]
        weights = np.bincount(picks.ravel(), minlength=size * count).reshape(size, count).astype(float)
    stated: dict[str, Any] = {name: p.value for name, p in system.parameters.items() if p.stated}
    forms = [form for form in CURVES if f"curve_allowed[{form}]" in system.parameters]
    if stated.get("curve_form") is not None:
        forms = [CURVES[int(np.clip(round(stated["curve_form"]), 0, len(CURVES) - 1))]]
    found = fitted_curves(np.exp(spawners), np.exp(recruits), forms, weights / count, stated.get("curve_scale"))
    found = {name: values.reshape(shape) for name, values in found.items()}
    # A draw whose whole history is larger has a curve that is larger alike.
    found["curve_scale"] *= np.exp(logs[0].mean(axis=-1) - spawners.mean())
    found["curve_level"] *= np.exp(logs[1].mean(axis=-1) - recruits.mean())
    return {name: values for name, values in found.items() if name not in stated}


def extrapolation_warnings(system: System, stock: Stock, draws: Arrays, states: Arrays, bmsy: np.ndarray) -> list[str]:
    few = [{name: values[:, :_FEW] for name, values in arrays.items()} for arrays in (draws, states)]
    highest = np.median(by_year(system, stock, "ssb", *few), axis=(0, 1)).max()
    if np.isnan(bmsy).all() or not (factor := np.nanmedian(bmsy) / highest) > _FAR:
        return []
    return [
        f"The SSB at MSY is {factor:.1f} times the highest ever seen, so MSY and the long future rest on an "
        "extrapolation. If recruits have changed for good, give recruits_from under [ages]."
    ]
