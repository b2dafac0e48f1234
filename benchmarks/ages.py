"""The age-structured model beside the same model in TMB, in CPU seconds on one core.

Both start from the same values, and must reach the same likelihood and standard error. The stocks are simulated.
Real ones are added if FISHSTATE_OUTSIDE_DATA names a folder that has them under `lowestoft` and `accepted`.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fishstate as fs
from benchmarks.peers import external
from benchmarks.stocks_at_age import simulated
from fishstate.core.data.ages import CATCH, catch_of
from fishstate.core.model.history import known_by_year
from fishstate.core.model.system import System
from fishstate.estimators.laplace.marginal import Marginal
from fishstate.estimators.laplace.search import estimate
from fishstate.estimators.laplace.states import standard_errors

REAL = {"north_sea_cod": "2-4", "nea_haddock": "4-7", "nea_cod_2020": "5-10"}


def stocks() -> Iterator[tuple[str, fs.Stock, str]]:
    for years, ages in ((40, 8), (70, 15)):
        made = simulated(1, years, range(1, ages + 1))
        yield f"Simulated, {years} years and {ages} ages", made.stock, made.fbar
    made = simulated(1, fleets=3)
    yield "Simulated, 40 years, 8 ages and 3 fleets", made.stock, made.fbar
    folder = Path(os.environ.get("FISHSTATE_OUTSIDE_DATA", "absent"), "lowestoft")
    for name, fbar in REAL.items():
        if (folder / name).is_dir():
            yield name, fs.read(folder / name, format="at-age"), fbar
    if (herring := folder.parent / "accepted" / "sam" / "wbss_four_fleets").is_dir():
        yield herring.name, fs.read(herring, format="at-age"), "3-7"


def cpu_seconds(function: Callable[[], Any], repeats: int = 5) -> float:
    function()
    times = []
    for _ in range(repeats):
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return float(np.median(times))


def with_errors(system: System, stock: fs.Stock) -> tuple[float, float]:
    """What TMB does: the optimum, and standard errors of the parameters, the states and the yearly quantities."""
    marginal = Marginal(system, stock)
    found = estimate(marginal, 1, np.random.default_rng(0))
    return found.nll, standard_errors(marginal, found.mode, found.response, found.root)["ssb"][-1]


def tmb_inputs(system: System, stock: fs.Stock) -> dict[str, Any]:
    ages, known = stock.at_age.ages, known_by_year(system, stock)
    qs, fishing = [name for name in system.free if name.startswith("q[")], list(system.elements("F").values())
    rows = []
    catches = [catch_of(name) for name in stock.at_age.catches] or [CATCH]
    fleets = {name: stock.at_age.fleets[name] for name in (*catches, *stock.at_age.surveys)}
    for number, (name, fleet) in enumerate(fleets.items()):
        for column, age in enumerate(fleet.ages):
            seen = np.flatnonzero(fleet.seen[:, column])
            q = 0 if name in catches or not len(seen) else qs.index(*system.uses([f"mean:{name}[{age}]"]) & set(qs))
            rows += [(np.log(fleet.values[year, column]), year, ages.index(age), number, q) for year in seen]
    first, in_fbar = system.deterministic_initial(system.covariates | system.fixed), system.uses(["fbar"])
    states = [system.uses([f"usual_F[{age}]"]) for age in ages]
    prefixes = [f"F[{name}, " for name in stock.at_age.catches] or ["F["]
    own = [[state for state in of_age if state.startswith(prefix)] for prefix in prefixes for of_age in states]
    return dict(zip(("observed", "year", "age", "fleet", "which_q"), np.array(rows).T, strict=True)) | {
        "timing": [fleet.time for fleet in fleets.values()],
        "which_F": [fishing.index(found[0]) if found else -1 for found in own],
        "in_fbar": [1.0 * (of_age <= in_fbar) for of_age in states],
        "correlated": 1.0 * any(name.startswith("F_correlation") for name in system.free),
        "early_F": system.covariates.get(f"early_F[{ages[-1]}]", 0.0),
        "log_F": np.log([first[state] for state in fishing]),
        "log_q": [system.free[name].centre for name in qs],
        "log_N": np.log([first[f"N[{age}]"] for age in ages]),
        **{name: np.column_stack([known[f"{name}[{age}]"] for age in ages]) for name in ("M", "spawning_weight")},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="where to keep TMB's compiled model between runs")
    parser.add_argument("--only", default="", help="a part of the names of the stocks to fit")
    kept, only = (settings := parser.parse_args()).folder, settings.only
    os.environ["FISHSTATE_THREADS"] = "1"
    print("| Stock | TMB, s | fishstate, s | Ratio | With 1,000 draws and their MSY, s | Ratio |")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for name, stock, fbar in (one for one in stocks() if only in one[0]):
            system = fs.models.age_structured(fbar=fbar).bind(stock)
            *answers, theirs = external.tmb_by_age(tmb_inputs(system, stock), kept or Path(scratch))
            np.testing.assert_allclose(with_errors(system, stock), answers, atol=0.002)
            ours, whole = (
                cpu_seconds(partial(job, system, stock)) for job in (with_errors, partial(fs.fit, method="laplace"))
            )
            print(
                f"| {name} | {theirs:.2f} | {ours:.3f} | {theirs / ours:.0f} | {whole:.3f} | {theirs / whole:.0f} |",
                flush=True,
            )
    times = []
    for years in (40, 400):
        made = simulated(1, years)
        system = fs.models.age_structured(fbar=made.fbar).bind(stock := made.stock)
        times.append(cpu_seconds(partial(fs.fit, system, stock, "laplace")))
    print(f"\nTen times the years take {times[1] / times[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
