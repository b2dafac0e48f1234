"""Does memory stay flat over a long batch? The resident size of its main process + its workers, as stocks finish."""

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
            own = psutil.Process().memory_info().rss / 1e6
            workers = sum(child.memory_info().rss for child in psutil.Process().children(recursive=True)) / 1e6
            print(f"{done:6} stocks {time.monotonic() - start:4.0f} s: {own:4.0f} + {workers:4.0f} MB", flush=True)

    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "stocks.csv")
        pd.concat({f"stock {n}": made_up(n).stock.table() for n in range(settings.stocks)}, names=["stock"]).to_csv(
            table
        )
        start, cluster = time.monotonic(), {"scheduler": settings.scheduler, "workers": settings.workers}
        batch(fs.case(table, by="stock"), Path(folder, "out"), settings.method, finished=finished, **cluster)


if __name__ == "__main__":
    main()
