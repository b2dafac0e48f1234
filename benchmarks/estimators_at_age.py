"""The EKF and KS for the model at age: beside Laplace on real stocks, and against the truth on simulated ones.

Real stocks need FISHSTATE_OUTSIDE_DATA to name a folder that has them under `lowestoft`.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

import fishstate as fs
from benchmarks.stocks_at_age import SDS, simulated
from fishstate.ages.time_series import headline_record

METHODS = ("laplace", "ekf", "ks")
REAL = {"north_sea_cod": "2-4", "nea_haddock": "4-7", "nea_cod_2020": "5-10"}
_SDS = {"catch": "catch_sd[1-6]", "spring": "survey_sd[spring, 1-5]", "autumn": "survey_sd[autumn, 1-4]"}


def agreement() -> pd.DataFrame:
    """With the default options: the last SSB, the ratio of its interval's ends, and CPU seconds once compiled."""
    rows = []
    for name, fbar in REAL.items():
        stock = fs.read(Path(os.environ["FISHSTATE_OUTSIDE_DATA"], "lowestoft", name), format="at-age")
        system = fs.models.age_structured(fbar=fbar).bind(stock)
        for method in METHODS:
            seconds = []
            for _ in range(1 if method == "ks" else 4):
                start = time.process_time()
                fit = fs.fit(system, stock, method)
                seconds.append(time.process_time() - start)
            last = {key: values[-1] for key, values in headline_record(fit)["ssb"].items()}
            found = {"ssb": last["estimate"], "width": last["high"] / last["low"], "seconds": min(seconds)}
            rows.append({"stock": name, "method": method, "converged": fit.converged} | found)
    table = pd.DataFrame(rows).set_index(["stock", "method"])
    laplace = table.xs("laplace", level="method")
    return table.assign(ssb_ratio=table.ssb / laplace.ssb, time_ratio=table.seconds / laplace.seconds)


def coverage(count: int) -> pd.DataFrame:
    """How often the 95% intervals hold the truth, for 30 years and 6 ages. Every other stock departs from the model."""
    rows = []
    for seed in range(count):
        made = simulated(seed, 30, range(1, 7), walks=seed % 2 == 0)
        for method in METHODS:
            fit = fs.fit(fs.models.age_structured(fbar=made.fbar), made.stock, method, draws=1000)
            row = {"method": method, "converged": fit.converged}
            for name, truth in made.truth.items():
                table = fit.by_year(name)
                inside = truth.between(table.low, table.high).to_numpy()
                row |= {f"last {name}": inside[-1], f"all {name}": inside.mean()}
            sds = [(fit.estimates()[name], SDS[key]) for key, name in _SDS.items()]
            row["observation sds"] = np.mean([found["low"] < truth < found["high"] for found, truth in sds])
            rows.append(row | {"error of last ssb": abs(np.log(fit.best["biomass"] / made.truth.ssb.iloc[-1]))})
    return pd.DataFrame(rows).groupby("method", sort=False).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["agreement", "coverage"])
    parser.add_argument("--stocks", type=int, default=60)
    chosen = parser.parse_args()
    print((agreement() if chosen.what == "agreement" else coverage(chosen.stocks)).round(3).to_string())
