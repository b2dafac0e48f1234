"""How long the whole `fishstate assess` command takes on real stocks, kind and hard alike."""

import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import timed_command
from benchmarks.real_stocks.assessed import Assessed
from fishstate.compiler.kernel import cache_folder

_EVERY = 10  # By name, so the choice is blind to how a stock behaves.


def seconds_to_assess(assessed: Assessed) -> pd.Series:
    """By stock. The first is run twice, so that the usual kernels are compiled before any is timed."""
    names, seconds = sorted(assessed.answers.index)[::_EVERY], {}
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "stock.csv"), Path(folder, "results")
        for name in [names[0], *names]:
            assessed.years.loc[assessed.years.stock == name, ["year", "catch", "index"]].to_csv(data, index=False)
            seconds[name], _ = timed_command("assess", data, "--out", out, cache=cache_folder())
            print(f"{name}: {seconds[name]:.1f} seconds", file=sys.stderr, flush=True)
    return pd.Series(seconds)
