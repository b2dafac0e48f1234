"""How do the rules do on the true stock? Fit simulated stocks, set each rule, and run it where the truth is known."""

from dataclasses import replace
from typing import Any

import pandas as pd

import fishstate as fs
from benchmarks.stocks import history_of, made_up, options, over
from fishstate.decisions.advice.options import usual_options

_PATHS = 2048


def trial(number: int) -> list[dict[str, Any]]:
    made = made_up(number)
    policy = fs.optimise(fs.fit(fs.models.schaefer(), made.stock, seed=number), seed=number, test_paths=_PATHS)
    others = usual_options(policy.outcome.world, policy)
    rules = {"posterior": policy} | {
        name: replace(policy, rule=others[name].rule, manager=others[name].manager)
        for name in ("plug-in", "ices", "no catch")
    }
    # It knows the parameters and each year's biomass, and keeps the same limit on risk.
    rules["all-knowing"] = fs.optimise(made.truth, sees="biomass", seed=number, paths=1024, test_paths=_PATHS)
    outcomes = {name: fs.project(made.truth, rule, paths=_PATHS, seed=number) for name, rule in rules.items()}
    return [
        {
            "history": history_of(number),
            "stock": number,
            "rule": name,
            "value %": 100 * outcome.value / outcomes["all-knowing"].value,
            "risk %": 100 * outcome.risk,
        }
        for name, outcome in outcomes.items()
    ]


def main() -> None:
    settings = options(__doc__, 100).parse_args()
    rows = pd.DataFrame(
        [row for found in over(trial, ((n,) for n in range(settings.stocks)), settings) for row in found]
    )
    figures = ["value %", "risk %"]
    table = rows.groupby("rule", sort=False)[figures].agg(["mean", "sem"])
    table["stocks over 5% risk"] = rows["risk %"].gt(5).groupby(rows.rule).sum()
    print(table.round(2).to_string())
    print(rows.groupby(["history", "rule"], sort=False)[figures].mean().round(1).to_string())
    values = rows.pivot(index="stock", columns="rule", values="value %")
    for other in ("ices", "plug-in"):
        gain = values["posterior"] - values[other]
        print(f"posterior less {other}: {gain.mean():.2f} points of value (standard error {gain.sem():.2f})")


if __name__ == "__main__":
    main()
