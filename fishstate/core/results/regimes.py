"""What a fit says of hidden regimes: their chances, and which of them its reference points are for."""

from __future__ import annotations

from typing import Any

import numpy as np

from fishstate.core.model.chain import Chain, Regime, chain_of, discrete_states
from fishstate.core.model.history import Arrays
from fishstate.core.model.system import TINY, System, Values, compute
from fishstate.support.wording import figure, listed

FOR_A_REGIME = "MSY, BMSY and FMSY, and so the status,"  # The advice sheet knows the note by these words.
_DRAWS = 400


def regime_notes(system: System, draws: Arrays, states: Arrays, year: int) -> list[str]:
    """Which regime the reference points in `draws` are for, and the medians in each other one."""
    from fishstate.core.model.reference_points import Equilibria  # It loads the compiler.

    future = system.operating
    if not (discrete_states(future) and "msy" in draws and np.isfinite(draws["msy"]).any()):
        return []
    if (chain := chain_of(future)) is None or not chain.lasts(chain.regimes[0]):
        return [f"{FOR_A_REGIME} take every shock to '{discrete_states(future)[0]}' as zero."]
    if not (others := [regime for regime in chain.regimes[1:] if chain.lasts(regime)]):
        return []
    values: dict[str, Any] = {**future.fixed, **future.covariates, **draws, "year": year}
    values |= {name: x[..., -1] for name, x in states.items()} or future.deterministic_initial(values)
    shape = np.shape(draws["msy"])
    values = {name: np.broadcast_to(value, shape).ravel() for name, value in values.items()}
    some = {name: column[:: max(len(column) // _DRAWS, 1)] for name, column in values.items()}
    usual = Equilibria(future, some).reference_points()
    shares = long_run_shares(chain, some | {"catch": 0.0}).mean(axis=0)
    said = [f"{FOR_A_REGIME} are for a stock that stays in {_named(chain, chain.regimes[0])}."]
    for regime in others:
        points = Equilibria(future, some, regime).reference_points()
        # As ratios, so that they carry the model's own error, as the reported figures do.
        ratios = {name: np.nan_to_num(points[name] / usual[name]) for name in ("msy", "fmsy")}
        msy, fmsy = (np.nanmedian(some[name] * ratio) for name, ratio in ratios.items())
        share = shares[chain.regimes.index(regime)]
        said.append(f"In the long run it has {_named(chain, regime)} for {share:.0%} of the time.")
        said.append(f"MSY is then {figure(msy, 3)}, and FMSY {figure(fmsy, 2)}." if msy else "No catch then lasts.")
        if msy and "f_fmsy" in some:
            pressure = np.nanmedian(some["f_fmsy"] / np.maximum(ratios["fmsy"], TINY))
            said.append(f"Fishing in {year - 1} was {figure(pressure, 2)} times that.")
        if states:
            now = np.mean(np.all([values[name] == x for name, x in zip(chain.names, regime, strict=True)], axis=0))
            said.append(f"The chance of {_named(chain, regime)} at the start of {year} is {now:.0%}.")
    return [" ".join(said)]


def regime_chances(fit: Any) -> dict[str, np.ndarray]:
    """For each discrete state of 0 or 1, the chance of 1 by year."""
    drawn = {name: fit.states[name] for name in discrete_states(fit.system) if name in fit.states}
    return {name: x.mean(axis=(0, 1)) for name, x in drawn.items() if np.isin(x, (0, 1)).all()}


def long_run_shares(chain: Chain, values: Values) -> np.ndarray:
    """The share of steps spent in each regime, (draw, regime), were the chances to stay as they are at `values`."""
    chances = np.broadcast_arrays(*compute([move.chance for move in chain.moves], values), np.zeros(1))
    count = len(chain.regimes)
    matrix = np.zeros((len(chances[0]), count, count))
    for move, chance in zip(chain.moves, chances, strict=False):
        matrix[:, chain.regimes.index(move.origin), chain.regimes.index(move.target)] += chance
    # Standing still half the time changes no share, and damps any cycle.
    return np.linalg.matrix_power((matrix + np.eye(count)) / 2, 2**16)[:, 0]


def _named(chain: Chain, regime: Regime) -> str:
    return listed([f"{name} = {value:g}" for name, value in zip(chain.names, regime, strict=True)])
