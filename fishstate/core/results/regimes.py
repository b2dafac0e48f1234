"""What a fit with hidden regimes must say of its reference points."""

from __future__ import annotations

from typing import Any

import numpy as np

from fishstate.core.model.chain import Chain, Regime, chain_of, discrete_states
from fishstate.core.model.history import Arrays
from fishstate.core.model.system import System, Values, compute
from fishstate.support.wording import figure, listed

_DRAWS = 400


def regime_notes(system: System, draws: Arrays, states: Arrays, year: int) -> list[str]:
    """Which regime the reference points in `draws` are for, and the medians in each other one."""
    from fishstate.core.model.reference_points import Equilibria  # It loads the compiler.

    future = system.operating
    if not (discrete_states(future) and "msy" in draws and np.isfinite(draws["msy"]).any()):
        return []
    if (chain := chain_of(future)) is None or not chain.lasts(chain.regimes[0]):
        return [f"MSY, BMSY and FMSY take every shock to '{discrete_states(future)[0]}' as zero."]
    if not (others := [regime for regime in chain.regimes[1:] if chain.lasts(regime)]):
        return []
    values: dict[str, Any] = {**future.fixed, **future.covariates, **draws, "year": year}
    values |= {name: x[..., -1] for name, x in states.items()} or future.deterministic_initial(values)
    shape = np.shape(draws["msy"])
    values = {name: np.broadcast_to(value, shape).ravel() for name, value in values.items()}
    some = {name: column[:: max(len(column) // _DRAWS, 1)] for name, column in values.items()}
    usual = Equilibria(future, some).reference_points()
    shares = long_run_shares(chain, some | {"catch": 0.0}).mean(axis=0)
    said = [f"MSY, BMSY and FMSY, and so the status, are for a stock that stays in {_named(chain, chain.regimes[0])}."]
    for regime in others:
        points = Equilibria(future, some, regime).reference_points()
        # As ratios, so that they carry the model's own error, as the reported figures do.
        msy, fmsy = (np.median(some[k] * np.nan_to_num(points[k] / usual[k])) for k in ("msy", "fmsy"))
        said.append(
            f"In {_named(chain, regime)}, which takes {shares[chain.regimes.index(regime)]:.0%} of the time in the "
            f"long run, MSY is {figure(msy)} and FMSY is {figure(fmsy, 2)}."
        )
        if states:
            now = np.mean(np.all([values[name] == x for name, x in zip(chain.names, regime, strict=True)], axis=0))
            said.append(f"Its chance in {year} is {now:.0%}.")
    return [" ".join(said)]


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
