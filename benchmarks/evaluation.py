"""Full feedback: its `speed` beside the same refits in TMB, and how near the simulated manager's `shortcut` comes."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fishstate as fs
from benchmarks.peers import external
from fishstate.decisions.advice.options import advised_policy
from fishstate.policy.loop.outcome import Outcome

_YEARS, _REPLICATES = 30, 200
_IN_TMB = 4  # Replicates, since TMB would need minutes for them all.
# A one-way trip, a long decline to a small stock, a stock that has risen and fallen, and one that recovers.
_STOCKS = ("albacore", "lobster", "halibut", "hake")


def _timed(fit: fs.Fit) -> tuple[float, Outcome]:
    """The CPU seconds for the advised rule with yearly refits, once the code is compiled."""
    rules = {"advised": advised_policy(fit)}
    fs.evaluate(fit, rules=rules, replicates=4, years=2)
    began = time.process_time()
    outcome = fs.evaluate(fit, rules=rules, replicates=_REPLICATES, years=_YEARS).first
    return time.process_time() - began, outcome


def speed(folder: Path) -> None:
    stock = fs.case("albacore").stock
    fit = fs.fit(fs.models.schaefer(), stock, "ekf")
    seconds, outcome = _timed(fit)
    refits = outcome.trajectories["refitted"].sum()
    # The last refit comes before the last year's catch.
    courses = {name: course[: 2 * _IN_TMB : 2, :-1] for name, course in outcome.trajectories.items()}
    landed = np.array([np.append(stock.catch, row) for row in courses["catch"]])
    index = np.array([np.append(stock.indices["cpue"].value, row) for row in courses["survey[cpue]"]])
    *theirs, each = external.tmb_refits(fit.system, len(stock.years), landed, index, folder)
    np.testing.assert_allclose(outcome.trajectories["estimated_msy"][: 2 * _IN_TMB : 2, -1], theirs, rtol=0.02)
    print(f"Schaefer: {seconds:.1f} CPU seconds for {refits} refits and all else, {1e3 * seconds / refits:.2f} ms each")
    print(f"TMB: {1e3 * each:.0f} ms a refit, which is {each * refits / seconds:.0f} times as long")
    print(f"The default model: {_timed(fs.fit(fs.models.default(), stock, 'ekf'))[0]:.1f} CPU seconds")


def shortcut(stocks: list[str], model: str, method: str, replicates: int) -> Iterator[dict[str, Any]]:
    """The advised rule as the sheet states it, and as `evaluate` finds it."""
    for name in stocks:
        fit = fs.case(name, model).fit(method)
        policy = advised_policy(fit)
        evaluation = fs.evaluate(fit, rules={"advised": policy}, replicates=replicates)
        full, (row,) = evaluation.first, evaluation.results
        yield {
            "stock": name,
            "value over the stated, %": 100 * (row["value"] / policy.value - 1),
            "se": 100 * row["value_se"] / policy.value,
            "risk, %": 100 * full.risk,
            "stated risk": 100 * policy.risk,
            "worst year, %": 100 * full.worst_risk,
            "stated worst": 100 * policy.worst_risk,
            "failed fits": full.trajectories["failed"].sum(),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "shortcut"])
    parser.add_argument("--stocks", nargs="+", default=list(_STOCKS))
    parser.add_argument("--model", default="default")
    parser.add_argument("--method", default="bayes", help="of the first fit; the refits are by the EKF")
    parser.add_argument("--replicates", type=int, default=_REPLICATES)
    settings = parser.parse_args()
    if settings.part == "shortcut":
        rows = shortcut(settings.stocks, settings.model, settings.method, settings.replicates)
        print(pd.DataFrame(rows).round(1).to_string(index=False))
        return
    with tempfile.TemporaryDirectory() as folder:
        speed(Path(folder))


if __name__ == "__main__":
    main()
