"""Simulated stocks, sound or with one fault."""

from dataclasses import replace

import numpy as np

import fishstate as fs

TRUTH = {"r": 0.4, "K": 1000, "process_sd": 0.05, "initial_depletion": 0.9, "index_sd": 0.12}


def sound(seed=1, years=40, history="rebuilt", indices=("a",), model=None, **truth):
    span = np.arange(1981, 1981 + years)
    like = fs.Stock(span, np.full(years, 100), {name: fs.Index(span, np.ones(years)) for name in indices})
    return fs.simulate(model or fs.models.schaefer(), TRUTH | truth, history=history, seed=seed, like=like).stock


def distorted(stock, log_factors, name="a"):
    """The stock with the last values of one index multiplied."""
    index = stock.indices[name]
    factors = np.exp(np.pad(log_factors, (len(index.value) - len(log_factors), 0)))
    return replace(stock, indices=stock.indices | {name: replace(index, value=index.value * factors)})


def varied(seed):
    """A sound stock of any usual length, history and noise, with one index or three."""
    rng = np.random.default_rng([seed, 6])
    return sound(
        seed,
        years=int(rng.integers(20, 61)),
        history=("rebuilt", "one-way", "light")[seed % 3],
        indices=("a", "b", "c")[: 1 + 2 * (seed % 2)],
        r=rng.uniform(0.15, 0.6),
        process_sd=rng.uniform(0.03, 0.15),
        index_sd=rng.uniform(0.08, 0.3),
        initial_depletion=rng.uniform(0.6, 1),
    )
