"""Do the errors of `voi` hold over `seeds`, and does `monitor` agree with real `refits`?"""

import argparse
from typing import Any

import pandas as pd

import fishstate as fs
from benchmarks.stocks import over
from fishstate.decisions.advice.options import advised_policy

# A one-way trip, a depleted stock on which the limit on risk matters, and one that has risen and fallen.
_STOCKS, _SEEDS = ("albacore", "lobster", "halibut"), 20
_CHANGES: dict[str, dict[str, Any]] = {
    "survey_index dropped": {"surveys": ["cpue_circle_hook"]},
    "assessed every 3 years": {"interval": 3},
}


def gains(name: str, seed: int) -> pd.DataFrame:
    """As `fishstate voi --seed` gives them, so the fit's draws are new too."""
    found = fs.value_of_information(fs.case(name).fit(None, seed), seed=seed)
    return found.in_words()[["kind", "value", "se", "percent"]].reset_index().assign(stock=name, seed=seed)


def seeds(settings: argparse.Namespace) -> None:
    rows = pd.concat(over(gains, [(name, seed) for name in _STOCKS for seed in range(1, _SEEDS + 1)], settings))
    table = rows.groupby(["stock", "question"], sort=False).agg(
        percent=("percent", "mean"), spread=("value", "std"), stated=("se", lambda se: (se**2).mean() ** 0.5)
    )
    table["ratio"] = table.spread / table.stated
    print(table.round(2).to_string(), table.groupby("stock").ratio.agg(["min", "median", "max"]).round(2), sep="\n")
    whole = rows[rows.kind == "evpi"].set_index(["stock", "seed"])[["value", "se"]]
    parts = rows[rows.kind == "evppi"].join(whole.add_suffix("_all"), on=["stock", "seed"])
    negative = parts.value < -2 * parts.se
    too_large = parts.value - parts.value_all > 2 * (parts.se**2 + parts.se_all**2) ** 0.5
    print(f"Of {len(parts)} EVPPIs, {negative.sum()} are over two errors below 0, and {too_large.sum()} above EVPI.")


def refits(replicates: int) -> None:
    fit = fs.case("halibut").fit()
    policy = advised_policy(fit)
    stated = fs.monitor(fit, policy).table()

    def evaluated(**change: Any) -> Any:
        changed = advised_policy(fit, advice="it", management=fs.Management(rules={"it": policy.rule}), **change)
        return fs.evaluate(fit, rules={"it": changed}, replicates=replicates, every=change.get("interval", 1)).first

    now = evaluated()
    for label, change in _CHANGES.items():
        gain, row = evaluated(**change).gain(now), stated.loc[label]
        print(
            f"{label}: monitor {row.value:.2f} ± {row.se:.2f} and {100 * row.risk_change:+.2f} points of risk; "
            f"with refits {gain.value:.2f} ± {gain.se:.2f} and {100 * gain.risk_change:+.2f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["seeds", "refits"])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler")
    settings = parser.parse_args()
    if settings.part == "seeds":
        seeds(settings)
    else:
        refits(settings.replicates)


if __name__ == "__main__":
    main()
