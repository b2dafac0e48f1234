"""The HJB solver beside QuantEcon's DiscreteDP, and on 1,000 draws: `python -m benchmarks.hjb`.

Both solve the cod diffusion's Markov chain on one grid. DiscreteDP needs the chain in discrete time and a
list of catches; these are 2 apart, so its rule is within 1 of the best. Building its arrays is not timed.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

import fishstate as fs
from fishstate.policy.hjb import solve_draws
from fishstate.studies import cod_sde

TOP, POINTS, DISCOUNT, REPEATS = 8000.0, 4001, 0.05, 5
CATCHES = np.arange(0.0, 801, 2)


def seconds(job: Callable[[], Any]) -> np.ndarray:
    """The CPU time of each of several runs, after one that compiles."""
    job()
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return np.array(times)


def discrete_problem() -> Any:
    """The chain, uniformised: it jumps at the largest rate, and mostly stays where it is."""
    from quantecon.markov import DiscreteDP

    r, K, sigma0 = cod_sde.FITS["linear"].values()
    h, node = TOP / (POINTS - 1), np.repeat(np.arange(POINTS), len(CATCHES))
    choice = np.tile(np.arange(len(CATCHES)), POINTS)
    s, u = h * node, CATCHES[choice] * (node > 0)
    drift, spread = r * s**2 * (1 - s / K) - u, 0.5 * (sigma0 * s / h) ** 2
    up, down = (spread + np.maximum(drift, 0) / h) * (node < POINTS - 1), spread + np.maximum(-drift, 0) / h
    rate = (up + down).max()
    moves = sparse.csr_matrix(
        (
            np.concatenate([up, down, rate - up - down]) / rate,
            (
                np.tile(np.arange(len(s)), 3),
                np.clip(np.concatenate([node + 1, node - 1, node]), 0, POINTS - 1),
            ),
        )
    )
    profit = (10.527 - 8864 / np.maximum(s, h) - 0.005973 * u) * u
    return DiscreteDP(profit / (rate + DISCOUNT), moves, rate / (rate + DISCOUNT), node, choice)


def beside_quantecon() -> dict[str, np.ndarray]:
    """CPU seconds of each solver, after checking that they agree."""
    fit, economics, peer = cod_sde.published_fit("linear"), cod_sde.economics(DISCOUNT), discrete_problem()
    jobs = {
        "fishstate": lambda: solve_draws(fit, economics, points=POINTS, top=TOP),
        "quantecon": lambda: peer.solve("policy_iteration"),
    }
    ours, theirs = (job() for job in jobs.values())
    nodes = np.arange(POINTS // 16, POINTS // 2)
    biomass = nodes * TOP / (POINTS - 1)
    np.testing.assert_allclose(ours.value(biomass)[0], theirs.v[nodes], rtol=1e-4)
    np.testing.assert_allclose(ours.catch(biomass)[0], CATCHES[theirs.sigma[nodes]], atol=1.1)
    return {name: seconds(job) for name, job in jobs.items()}


def thousand_draws() -> dict[str, np.ndarray]:
    """CPU seconds to solve 1,000 draws of a yearly model and of a diffusion."""
    z = np.random.default_rng(1).standard_normal((3, 1000))
    shared = {"K": 260 * np.exp(0.25 * z[0]), "process_sd": 0.08 * np.exp(0.4 * z[1]), "biomass": 100}
    economics = fs.Economics(cost=40, price_slope=0.015, discount_rate=math.expm1(DISCOUNT))
    fits = {
        "schaefer": fs.assume(fs.models.schaefer(), shared | {"r": 0.3 * np.exp(0.35 * z[2])}),
        "diffusion": fs.assume(fs.models.diffusion(), shared | {"r": 0.9 * np.exp(0.35 * z[2])}),
    }
    return {name: seconds(lambda fit=fit: solve_draws(fit, economics)) for name, fit in fits.items()}


if __name__ == "__main__":
    pair = beside_quantecon()
    for name, times in (pair | {f"1,000 draws, {k}": v for k, v in thousand_draws().items()}).items():
        print(f"{name:24} {np.median(times):.4f} CPU-s ({times.min():.4f} to {times.max():.4f})")
    print(f"fishstate is {np.median(pair['quantecon']) / np.median(pair['fishstate']):.0f} times as fast")
