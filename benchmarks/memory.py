"""Does memory stay flat over a long batch? The resident size of all its processes, as stocks finish."""

import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

import fishstate as fs
from benchmarks.stocks import made_up, options
from fishstate.workflows.batch import batch


def main() -> None:
    parser = options(__doc__, 1000)
    parser.add_argument("--method", default="ekf")
    settings = parser.parse_args()

    def finished(done: int, total: int) -> None:
        if done % max(total // 10, 1) == 0:
            processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
            size = sum(process.memory_info().rss for process in processes) / 1e6
            print(f"{done:6} stocks {time.monotonic() - start:6.0f} s {size:6.0f} MB", flush=True)

    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "stocks.csv")
        pd.concat({f"stock {n}": made_up(n).stock.table() for n in range(settings.stocks)}, names=["stock"]).to_csv(
            table
        )
        start, cluster = time.monotonic(), {"scheduler": settings.scheduler, "workers": settings.workers}
        batch(fs.case(table, by="stock"), Path(folder, "out"), settings.method, finished=finished, **cluster)


if __name__ == "__main__":
    main()
