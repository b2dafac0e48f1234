"""Small stocks with known parameters, and the same dynamics written out by hand."""

from functools import cache

import numpy as np

import fishstate as fs


@cache
def _system(surveyed):
    return fs.models.schaefer().bind(values={"index_sd": 0.1} if surveyed else {})


def known(**values):
    values = {"r": 0.4, "K": 1000.0, "process_sd": 0.1, "biomass": 500.0} | values
    surveyed = "index_sd" in values
    return fs.assume(_system(surveyed), {"q": 1.0} | values if surveyed else values)


def sample(size=1000, seed=0, **values):
    """Draws with the ridge of a real posterior: a larger stock grows slower and is less catchable."""
    a, b, c = np.random.default_rng(seed).standard_normal((3, size))
    drawn = {
        "K": 1000 * np.exp(0.25 * a),
        "r": 0.35 * np.exp(-0.22 * a + 0.12 * b),
        "q": np.exp(-0.25 * a),
        "biomass": 400 * np.exp(0.25 * a + 0.12 * c),
    }
    return known(**drawn | {"index_sd": 0.15} | values)


def by_hand(quota, r, K, biomass, profit=lambda catch, biomass: catch, rate=0.05, years=50):
    """The value of a rule without noise. Arguments broadcast."""
    value = 0.0
    for year in range(years):
        there = np.maximum(biomass + r * biomass * (1 - biomass / K), 0)
        catch = np.clip(quota(biomass), 0, there)
        value = value + profit(catch, biomass) / (1 + rate) ** year
        biomass = np.maximum(there - catch, 1e-30)
    return value
