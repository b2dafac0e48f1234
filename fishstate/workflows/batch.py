"""Many stocks from one table.

Each stock has its own folder, written when it finishes. Its `record.json` comes last and carries a digest of the
data, model, settings and fishstate's own code, so a rerun skips exactly the stocks that would come out the same.
"""

from __future__ import annotations

import hashlib
import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.results.contents import DEFAULT_SEED, ESTIMATORS
from fishstate.core.results.fit import Fit
from fishstate.core.results.records import describe
from fishstate.core.results.storage import to_bytes
from fishstate.estimators import fit
from fishstate.support.errors import InputError, unknown
from fishstate.workflows.cases.case import Case
from fishstate.workflows.cluster import SOURCE, run_each
from fishstate.workflows.outputs import (
    BATCH,
    FILES,
    check_outputs,
    check_owner,
    file_stem,
    fit_record,
    to_csv,
    to_json,
    write_folder,
)

_STATUS = ("msy", "bmsy", "fmsy", "biomass", "b_bmsy", "f_fmsy")


def seed_for(name: str, seed: int) -> int:
    """A seed that follows the name, so that results depend on neither order nor the number of workers."""
    return int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()[:4])


@dataclass(frozen=True)
class _Job:
    """One stock's case, as plain data that can travel to a worker."""

    system: System
    stock: Stock
    estimators: Mapping[str, Mapping[str, Any]]
    economics: Any
    management: Any
    questions: Any
    is_fitted = True

    def fit(self, method: str, seed: int) -> Fit:
        return fit(self.system, self.stock, method, seed, **self.estimators.get(method, {}))


def _work(job: _Job, method: str, seed: int, whole: bool) -> tuple[dict[str, Any], dict[str, bytes]]:
    if not whole:
        result = job.fit(method, seed)
        return fit_record(result), {f"{method}.nc": to_bytes(result)}
    from fishstate.workflows.assessment import assessment_of

    assessment = assessment_of(job, method, seed)
    advice = assessment.advice and {"year": assessment.advice.year, "catch": assessment.advice.catch}
    return fit_record(assessment.fit) | {"advice": advice, "warnings": assessment.warnings}, assessment.files()


def batch(
    case: Case,
    out: Path,
    method: str = "bayes",
    seed: int = DEFAULT_SEED,
    whole: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    finished: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, Any]:
    """Fit each stock of the case's table or, if `whole`, assess it. A bad stock is recorded with its `error`."""
    if method not in ESTIMATORS:
        raise unknown("method", method, ESTIMATORS)
    check_outputs([out / "summary.csv"], case.inputs)
    check_owner(out, BATCH)
    stocks, _ = case.stocks(), case.model  # A fault in the model is the whole run's, not each stock's.
    settings = (case.file.estimators, *((case.economics, case.management, case.asked) if whole else (None,) * 3))
    packed: dict[str, bytes] = {}  # Small, while the workers need the memory.
    skipped: list[str] = []

    def keep(name: str, record: dict[str, Any], files: Mapping[str, bytes], digest: str = "") -> None:
        folder = out / "stocks" / file_stem(name)
        sums = {file: _checksum(content) for file, content in files.items()}
        marker = to_json(
            {"stock": name, "digest": digest, "files": sums, "result": record, "sum": _checksum_of(record)}
        )
        write_folder(folder, {**files, "record.json": marker.encode()}, stale=FILES, marker="record.json")
        note(name, json.loads(marker)["result"])

    def note(name: str, record: dict[str, Any]) -> None:
        packed[name] = zlib.compress(json.dumps(record).encode())
        finished(len(packed), len(stocks))

    def jobs() -> Iterator[tuple[tuple[str, str], tuple]]:
        for name, stock in stocks.items():
            try:
                if isinstance(stock, InputError):
                    raise stock
                job = _Job(case.system(stock), stock, *settings)
            except InputError as error:
                keep(name, {"error": str(error)}, {})
                continue
            arguments = (job, method, seed_for(name, seed), whole)
            outline = (describe(job.system, stock), settings, arguments[1:], SOURCE)
            digest = hashlib.sha256(repr(outline).encode()).hexdigest()
            if (record := _finished_earlier(out / "stocks" / file_stem(name), digest)) is None:
                yield (name, digest), arguments
            else:
                skipped.append(name)
                note(name, record)

    for (name, digest), result in run_each(_work, jobs(), scheduler, workers):
        if isinstance(result, InputError):
            keep(name, {"error": str(result)}, {}, digest)
        elif isinstance(result, Exception):
            keep(name, {"error": f"{type(result).__name__}: {result}"}, {})  # No digest, so a rerun tries again.
        else:
            keep(name, *result, digest)
    records = {name: json.loads(zlib.decompress(packed[name])) for name in stocks}
    write_folder(out, {"summary.csv": to_csv(summary(records))})
    return {"stocks": records, "reused": len(skipped), "warnings": _warnings(records)}


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _checksum_of(record: Mapping[str, Any]) -> str:
    return _checksum(to_json(record).encode())


def _finished_earlier(folder: Path, digest: str) -> dict[str, Any] | None:
    """The result of the same job, if it and each of its files are still as they were written."""
    try:
        marker = json.loads((folder / "record.json").read_bytes())
        if marker["digest"] != digest or marker["sum"] != _checksum_of(marker["result"]):
            return None
        whole = all(_checksum((folder / name).read_bytes()) == found for name, found in marker["files"].items())
        return marker["result"] if whole else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def summary(records: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    rows = {}
    for name, record in records.items():
        row = {"converged": record.get("converged", False)}
        for quantity in (q for q in _STATUS if q in record.get("estimates", ())):
            found = record["estimates"][quantity]
            row |= {quantity: found["estimate"], f"{quantity}_low": found["low"], f"{quantity}_high": found["high"]}
        row |= {"quota": record["advice"]["catch"]} if record.get("advice") else {}
        rows[name] = row | {"error": record.get("error", ""), "warnings": " ".join(record.get("warnings", ()))}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("stock")
    last = ["error", "warnings"]
    return table.drop(columns=last).join(table[last]).assign(folder=[f"stocks/{file_stem(name)}" for name in rows])


def _warnings(records: Mapping[str, Mapping[str, Any]]) -> list[str]:
    groups = {
        "could not be fitted": [name for name, record in records.items() if "error" in record],
        "did not converge": [name for name, record in records.items() if record.get("converged") is False],
    }
    return [
        f"{len(names)} of {len(records)} stocks {fault} ({', '.join(names[:5])}{', ...' * (len(names) > 5)}). "
        "summary.csv gives the reasons."
        for fault, names in groups.items()
        if names
    ]
