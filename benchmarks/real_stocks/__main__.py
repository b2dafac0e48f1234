"""Real stocks against their full assessments.

python -m benchmarks.real_stocks score FOLDER                   the default model as it is shipped
python -m benchmarks.real_stocks score FOLDER --cross-validate  each species under figures learnt from others
python -m benchmarks.real_stocks learn FOLDER                   prints the figures that are shipped
python -m benchmarks.real_stocks rules FOLDER                   the advised rule and ICES's, on assessed production
python -m benchmarks.real_stocks time FOLDER                    the whole `assess` command, on every tenth stock
"""

import argparse
import time
from pathlib import Path
from pprint import pprint
from typing import Any

import pandas as pd

from benchmarks.real_stocks import advice, learning, scoring, timing, truths
from benchmarks.real_stocks.assessed import FOLDS, Assessed, fitted
from benchmarks.stocks import over
from fishstate.models.production.default import default_from
from fishstate.workflows.cases.model_files import find_model


def _without_error(assessed: Assessed, out: Path, **cluster: Any) -> dict[str, Any]:
    """Each stock fitted under priors from other species, so that its miss is that of a new stock."""
    models = [default_from(learning.priors(assessed.without(fold))) for fold in range(FOLDS)]
    return fitted(
        assessed, lambda name: models[assessed.answers.fold[name]], out / "without-error", quick=True, **cluster
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=("score", "learn", "rules", "time"))
    parser.add_argument("folder", type=Path, help="holds assessed_inputs.csv, _answers.csv and _histories.csv")
    parser.add_argument("--cross-validate", action="store_true")
    parser.add_argument("--advice", action="store_true", help="score the advised catch too")
    parser.add_argument("--model", default="default")
    parser.add_argument("--method", default="bayes")
    parser.add_argument("--out", type=Path, default=Path("results/real-stocks"), help="a rerun skips what is there")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler")
    settings = parser.parse_args()
    assessed, cluster = Assessed.read(settings.folder), {"workers": settings.workers, "scheduler": settings.scheduler}

    if settings.job == "time":
        print(timing.seconds_to_assess(assessed).describe().round(1).to_string())
        return
    if settings.job == "rules":
        rows = pd.DataFrame([row for found in over(truths.trial, truths.chosen(assessed), settings) for row in found])
        settings.out.mkdir(parents=True, exist_ok=True)
        rows.to_csv(settings.out / "rules.csv", index=False)
        print(truths.report(rows))
        return
    if settings.job == "learn":
        records = _without_error(assessed, settings.out, **cluster)
        print(scoring.against_assessments(records, assessed).to_string())
        pprint(learning.with_error(learning.priors(assessed), assessed, records), width=120, sort_dicts=False)
        return
    models, label = [find_model(settings.model, Path())] * FOLDS, f"{Path(settings.model).stem}-{settings.method}"
    if settings.cross_validate:
        records, label = _without_error(assessed, settings.out, **cluster), f"cross-validated-{settings.method}"
        others = [assessed.without(fold) for fold in range(FOLDS)]
        models = [default_from(learning.with_error(learning.priors(some), some, records)) for some in others]
    started = time.perf_counter()
    records = fitted(
        assessed,
        lambda name: models[assessed.answers.fold[name]],
        settings.out / label,
        method=settings.method,
        **cluster,
    )
    print(f"{(time.perf_counter() - started) / len(records):.2f} seconds a stock, counting any that were skipped")
    print(scoring.convergence(records))
    print(scoring.against_assessments(records, assessed).to_string())
    if settings.advice:
        found = advice.advised(assessed, settings.out / label, settings.method, **cluster)
        found.to_csv(settings.out / label / "advice.csv")
        print(advice.by_verdict(found, assessed).to_string())


if __name__ == "__main__":
    main()
