"""Simulated stocks with a known truth, and running a function over many of them."""

import argparse
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

import fishstate as fs
from fishstate.core.results.derived import assemble
from fishstate.core.simulation.replicates import simulate_like
from fishstate.core.simulation.synthetic import HISTORIES, Synthetic
from fishstate.workflows.cluster import run_each

DEPLETED = "depleted"
FAULTS = ("wrong shape", "creeping catchability")
# The usual ranges take in 90% of the estimates for CMSY's European stocks, but for their very precise indices,
# which are assessments' output. The calm ones fill only the middle of the default priors.
USUAL = {"r": (0.09, 0.8), "process_sd": (0.03, 0.3), "index_sd": (0.1, 0.45), "initial_depletion": (0.4, 1.1)}
CALM = {"r": (0.15, 0.8), "process_sd": (0.03, 0.15), "index_sd": (0.1, 0.35), "initial_depletion": (0.6, 1.1)}


def history_of(number: int) -> str:
    return list(HISTORIES)[number % len(HISTORIES)]


def made_up(number: int, kind: str = "usual") -> Synthetic:
    """A stock of 20 to 60 years, with log-uniform parameters. `kind` is "usual", "calm" or a constant above."""
    rng, ranges = np.random.default_rng([number, 7]), CALM if kind == "calm" else USUAL
    truth = {name: float(np.exp(rng.uniform(*np.log(ends)))) for name, ends in ranges.items()} | {"K": 1000.0}
    if kind == DEPLETED:
        return _held_down(truth | {"initial_depletion": rng.uniform(0.1, 0.2)}, int(rng.integers(20, 61)), rng)
    model = fs.models.fox() if kind == "wrong shape" else fs.models.schaefer()
    truth["r"] *= np.e / 4 if kind == "wrong shape" else 1  # The same MSY.
    made = fs.simulate(model, truth, int(rng.integers(20, 61)), history_of(number), seed=number)
    if kind != "creeping catchability":
        return made
    index = made.stock.indices["index"]
    crept = replace(index, value=index.value * 1.02 ** (index.time - index.time[0]))
    return replace(made, stock=replace(made.stock, indices={"index": crept}))


def _held_down(truth: dict[str, float], years: int, rng: np.random.Generator) -> Synthetic:
    """A stock fished at the rate that keeps it where it began, so that its index is flat but for noise."""
    span = np.arange(1981, 1981 + years)
    like = fs.Stock(span, np.ones(years), {"index": fs.Index(span, np.ones(years))})
    system, rate = (
        fs.models.schaefer().bind(like, values=truth | {"q": 1}),
        truth["r"] * (1 - truth["initial_depletion"]),
    )
    history = simulate_like(system, like, {}, rng, catch=lambda row, now: rate * now["biomass"])
    stock = history.stock()
    return Synthetic(stock, assemble(system, stock, "given", {}, {"B": history.series["B"][None]}))


def options(description: str | None, stocks: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--stocks", type=int, default=stocks)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler")
    return parser


def over(function: Callable[..., Any], jobs: Iterable[tuple], settings: argparse.Namespace) -> list[Any]:
    """The results of `function` on each job, in order, by the path that `fishstate batch` takes."""
    results = {}
    for number, result in run_each(function, enumerate(jobs), settings.scheduler, settings.workers):
        if isinstance(result, Exception):
            raise RuntimeError(f"job {number} failed") from result
        results[number] = result
        print(f"\r{len(results)} done", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    return [results[number] for number in sorted(results)]
