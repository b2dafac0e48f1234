"""Speed beside JAGS, TMB, hand-written Numba and QuantEcon, as ratios within one run.

Every comparison first checks that the answers agree. The first row, JAGS on Meyer and Millar's albacore, is the
yardstick for times on another machine.
"""

import argparse
import os
import sys
import tempfile
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fishstate as fs
from benchmarks.commands import timed_command
from benchmarks.peers import by_hand, external
from fishstate.compiler.binding import thread_count
from fishstate.estimators.bayes.convergence import rhat_and_ess
from fishstate.estimators.bayes.density import Density
from fishstate.estimators.kalman.ekf import Likelihood
from fishstate.models.diffusion import diffusion_values
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.sops.tuning import Tuning

Figures = Iterator[tuple[str, float]]


def seconds(function: Callable[[], Any], repeats: int = 5) -> float:
    function()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


@contextmanager
def one_core() -> Iterator[None]:
    os.environ["FISHSTATE_THREADS"] = "1"
    try:
        yield
    finally:
        del os.environ["FISHSTATE_THREADS"]


def least_ess(draws: Any) -> float:
    return float(rhat_and_ess(np.array(list(draws)))[1].min())


def bayes(folder: Path, seed: int) -> Figures:
    case = fs.case("albacore-meyer-millar")
    spent, theirs = external.jags(case.stock, folder, seed)
    rate, system = least_ess(theirs.values()) / spent, case.system(case.stock)
    yield "JAGS, seconds for a least bulk ESS of 400", 400 / rate
    with one_core():
        fs.fit(system, case.stock)
        began = time.process_time()
        fit = fs.fit(system, case.stock, seed=seed)
        spent = time.process_time() - began
    np.testing.assert_allclose(np.median(fit.draws["msy"]), np.median(theirs["r"] * theirs["K"] / 4), rtol=0.02)
    yield (
        "Bayes, least ESS a CPU-second over JAGS's",
        least_ess(fit.draws[k] for k in system.free) / spent / rate,
    )


def ekf(folder: Path) -> Figures:
    stock = fs.case("albacore").stock
    system = fs.models.schaefer().bind(stock)

    def estimate() -> tuple[float, float]:
        likelihood = Likelihood(system, stock)
        point = likelihood.maximise(likelihood.box.centre[None])[0].point
        return np.exp(point[0] + point[1]) / 4, np.linalg.norm(likelihood.box.root(likelihood.curvature(point), 2)[0])

    *theirs, spent = external.tmb(system, stock, folder)
    np.testing.assert_allclose(estimate(), theirs, rtol=0.05)
    yield "EKF optimum and standard errors, times faster than TMB", spent / seconds(estimate, 20)
    yield (
        "  with 2,000 draws of states and reference points too",
        spent / seconds(lambda: fs.fit(system, stock, "ekf", starts=1)),
    )


def _cod_loop(paths: int, horizon: int = 50) -> Any:
    def profit(biomass: Any, catch: Any) -> Any:
        return 6 * catch - 7.5 * (biomass**0.4 - (biomass - catch) ** 0.4)

    values = {"r": 0.75, "K": 0.75 / 0.18, "process_sd": 0.15, "floor": 0.05, "refuge": 0.001, "biomass": 3}
    rule = fs.rules.Grid({"biomass": [1, 2, 3, 4, 5]}, [-1.3, -0.16, 0.86, 1.87, 2.87])
    om = OperatingModel(
        fs.assume(fs.models.aggregate("proportional"), values),
        fs.Economics(profit=profit, discount_rate=1 / 0.95 - 1, horizon=horizon),
        fs.Management(rule=rule, sees="biomass", max_risk=1),
        1,
    )
    return Tuning(om, rule, paths).loop


def sops() -> Figures:
    loop = _cod_loop(8192)
    vector, shocks = loop.rule.vector, np.ascontiguousarray(loop.paths.driver("eps").T)
    with one_core():
        alone, spent = loop.value_and_gradient(vector), seconds(lambda: loop.value_and_gradient(vector), 30)
    np.testing.assert_allclose(
        np.append(*alone), np.append(*by_hand.cod_value_and_gradient(vector, 3.0, shocks)), atol=1e-7
    )
    np.testing.assert_array_equal(np.append(*alone), np.append(*loop.value_and_gradient(vector)))
    yield (
        "SOPS gradient, time over hand-written Numba's",
        spent / seconds(lambda: by_hand.cod_value_and_gradient(vector, 3.0, shocks)),
    )
    gains, limits = zip(*(_gains(lambda: loop.value_and_gradient(vector)) for _ in range(7)), strict=True)
    yield "SOPS gradient, times faster on all cores", float(np.median(gains))
    yield "  with a separate gradient on each core: the machine's limit", float(np.median(limits))
    larger = _cod_loop(65536)
    gains = tuple(_gains(lambda: larger.value_and_gradient(vector), 5)[0] for _ in range(7))
    yield "  with eight times the paths", float(np.median(gains))


def _gains(function: Callable[[], Any], repeats: int = 30) -> tuple[float, float]:
    """The gain from sharing each call among the cores, and from giving each core calls of its own."""
    cores, shared = thread_count(), seconds(function, repeats)
    with one_core(), ThreadPoolExecutor(cores) as pool:
        alone = seconds(function, repeats)
        apart = np.mean(list(pool.map(seconds, [function] * cores, [repeats] * cores)))
    return alone / shared, cores * alone / apart


def hjb() -> Figures:
    economics = fs.Economics(price=10.527, price_slope=0.005973, cost=8864, discount_rate=np.expm1(0.05))
    values = diffusion_values("linear", r=6.31818e-4, K=2648.4, sigma0=0.49204) | {"biomass": 2000}
    known, points, top = fs.assume(fs.models.diffusion(), values), 4001, 8000
    # Catches 2 apart put its rule within 1 of the exact one, the accuracy asked of this solver.
    problem, at = by_hand.cod_chain(points, top, np.arange(0, 900, 2.0)), np.array([1500, 2000, 2500])
    theirs, ours = problem.solve("policy_iteration"), fs.solve_draws(known, economics, points=points, top=top)
    np.testing.assert_allclose(ours.value(at)[0], theirs.v[at // 2], rtol=1e-3)
    np.testing.assert_allclose(ours.catch(at)[0], 2 * theirs.sigma[at // 2], atol=1.5)
    spent = seconds(lambda: fs.solve_draws(known, economics, points=points, top=top))
    yield (
        "HJB, times faster than QuantEcon",
        seconds(lambda: problem.solve("policy_iteration"), 3) / spent,
    )
    for name in ("cod-diffusion", "albacore"):
        case = fs.case(name)
        fit = case.fit("ekf", draws=1000)
        spent = seconds(partial(fs.solve_draws, fit, case.economics), 1)
        yield f"HJB, 1,000 draws of {name}, in seconds", spent


def commands(folder: Path) -> Figures:
    with tempfile.TemporaryDirectory(dir=folder) as name:
        cache, out = Path(name, "cache"), Path(name, "out")
        yield "The first assess, in seconds", timed_command("assess", "albacore", "--out", out, cache=cache)[0]
        # Only albacore has been seen, so hake is a new stock.
        spent, memory = timed_command("assess", "hake", "--out", out, cache=cache)
        yield "assess, in seconds", spent
        yield "assess, peak GB", memory
        yield "fit --method bayes, in seconds", timed_command("fit", "hake", cache=cache)[0]
        yield "fit --method ekf, in seconds", timed_command("fit", "hake", "--method", "ekf", cache=cache)[0]
        yield "--help, in seconds", timed_command("--help", cache=cache)[0]
        yield "check, in seconds", timed_command("check", "hake", cache=cache)[0]
        timed_command("voi", "albacore", cache=cache)
        yield "voi albacore, in seconds", timed_command("voi", "albacore", cache=cache)[0]


def scaling() -> Figures:
    def gradient(years: int, indices: int) -> Callable[[], Any]:
        stock = fs.simulate(fs.models.schaefer(), years=years, history="light").stock
        stock = replace(stock, indices={f"index {n}": stock.indices["index"] for n in range(indices)})
        bound = Density.from_filter(fs.models.schaefer().bind(stock), stock, np.random.default_rng(0)).bound(100)
        return lambda: bound.value_and_gradient(np.zeros((100, bound.size)))

    def draws(count: int) -> Callable[[], Any]:
        values = {"r": np.linspace(0.1, 0.9, count), "K": 1000, "process_sd": 0.1, "biomass": 500}
        return lambda: fs.assume(fs.models.schaefer(), values)

    def paths(count: int) -> Callable[[], Any]:
        loop = _cod_loop(count)
        return lambda: loop.value_and_gradient(loop.rule.vector)

    def peak(make: Callable[[int], Callable[[], Any]], size: int) -> int:
        tracemalloc.start()
        make(size)()
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    sizes = {
        "years": (lambda n: gradient(n, 1), 30),
        "indices": (lambda n: gradient(40, n), 2),
        "draws": (draws, 4000),
        "paths": (paths, 4096),
    }
    with one_core():
        for name, (make, size) in sizes.items():
            yield f"Ten times the {name}, time", seconds(make(10 * size)) / seconds(make(size))
            # At sizes not run before, so that nothing kept from the timing is reused.
            yield f"Ten times the {name}, memory", peak(make, 30 * size) / peak(make, 3 * size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=["ekf", "sops", "hjb", "commands", "scaling"])
    settings = parser.parse_args()
    found: dict[str, list[float]] = defaultdict(list)

    def keep(figures: Figures) -> None:
        for name, figure in figures:
            found[name].append(figure)
            print(f"{name}: {figure:.3g}", file=sys.stderr, flush=True)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for seed in range(1, settings.rounds + 1):
            keep(bayes(folder, seed))
            parts = {
                "ekf": ekf(folder),
                "sops": sops(),
                "hjb": hjb(),
                "commands": commands(folder),
                "scaling": scaling(),
            }
            for part in settings.only:
                keep(parts[part])
    print(f"| Measure | Median | Range of {settings.rounds} |\n|---|---|---|")
    for name, figures in found.items():
        print(f"| {name} | {np.median(figures):.3g} | {min(figures):.3g} to {max(figures):.3g} |")


if __name__ == "__main__":
    main()
