"""Running an evaluation: here or on Dask, with progress, and with each finished trial kept for a rerun.

A trial's file is named by a digest of all that went into it, so a rerun reuses exactly what would come out the same.
"""

from __future__ import annotations

import hashlib
import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from fishstate.compiler.expression import Expr, to_table
from fishstate.core.model.system import System
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.core.results.records import describe
from fishstate.decisions.evaluation.assessing import assessor_of, run
from fishstate.decisions.evaluation.design import (
    Design,
    Place,
    Rules,
    Truths,
    named_truths,
    operating_model_of,
    policies_for,
)
from fishstate.decisions.evaluation.evaluation import Evaluation
from fishstate.decisions.evaluation.feedback import Trajectories, Trial
from fishstate.policy import Policy
from fishstate.support.errors import InputError
from fishstate.support.files import written_whole
from fishstate.support.limits import check_limit
from fishstate.support.progress import announce
from fishstate.support.settings import check_count
from fishstate.workflows.cluster import SOURCE, run_each
from fishstate.workflows.outputs import check_outputs, to_csv, to_json, to_png, write_folder

FILES = ("evaluation.json", "performance.csv", "by_year.csv", "paths.csv", "tradeoffs.png", "paths.png")
_REPORTS = 20  # Of progress, at most.


def evaluate(
    fit: Fit,
    truths: Truths | None = None,
    *,
    rules: Rules | None = None,
    every: int = 1,
    replicates: int = 200,
    years: int | None = None,
    refit: str | None = None,
    refit_settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    scheduler: str | None = None,
    workers: int | None = 1,
    seed: int = DEFAULT_SEED,
    **settings: Any,
) -> Evaluation:
    """Test rules on true stocks, with the model of `fit` refitted to the simulated data once in `every` years.

    `truths` are fits, or `Truth`s with departures; by default, `fit` itself. `rules` are names of the options of
    `advise`, or rules and policies by name; by default, all. `settings` are those of `advise`. `years` is by
    default the economics' horizon. `refit` names the estimator: by default "ekf", or "laplace" for a model that no
    filter serves, such as one at age. The results go in the folder `out`, where a rerun resumes. With a `scheduler`,
    or other than one of `workers` (None is one a core), the work runs on Dask.
    """
    for name, count, least in (("every", every, 1), ("replicates", replicates, 4)):
        check_count(name, count, least)
    if workers is not None:
        check_count("workers", workers, 1)
    check_outputs([] if out is None else [Path(out, name) for name in FILES], [])
    om = operating_model_of(fit, rules, seed, settings)
    years = max(round(om.economics.horizon), 2) if years is None else years
    check_count("years", years, 2)
    check_limit("years", years + len(fit.years))
    assessor, warnings = assessor_of(om, refit, refit_settings or {})
    named = named_truths(fit if truths is None else truths)
    design = Design(om.changed(horizon=years), assessor, named, replicates, every)
    policies = policies_for(om, rules)

    folder = None if out is None else Path(out)
    trajectories, reused = _run_all(dict(design.trials(policies)), folder, scheduler, workers)
    outcomes = {
        truth: {rule: design.outcome(truth, rule, trajectories) for rule in policies} for truth in design.truths
    }
    notes = tuple(dict.fromkeys([*design.warnings, *warnings]))
    stated, controls = design.stated(policies), design.controls(policies)
    evaluation = Evaluation(outcomes, every, assessor.method, notes, reused, stated, controls, assessor.fallback)
    if folder:
        write_folder(folder, _files(evaluation), marker=FILES[0])
    return evaluation


def _run_all(
    trials: Mapping[Place, Trial], folder: Path | None, scheduler: str | None, workers: int | None
) -> tuple[dict[Place, Trajectories], int]:
    """The trajectories of every trial, and how many of them an earlier run had left."""
    kept = {place: folder / "trials" / f"{_digest(trial)}.npz" for place, trial in trials.items()} if folder else {}
    done = {place: found for place, path in kept.items() if (found := _read(path))}
    reused, waiting = len(done), [(place, trial) for place, trial in trials.items() if place not in done]
    announce(f"Running {len(waiting)} trials" + (f"; {reused} were already done" if reused else ""))
    for place, trajectories in _results(waiting, scheduler, workers):
        done[place] = trajectories
        if folder:
            with written_whole(kept[place]) as scratch:
                np.savez_compressed(scratch, allow_pickle=False, **trajectories)
        if len(done) * _REPORTS // len(trials) > (len(done) - 1) * _REPORTS // len(trials):
            announce(f"{len(done)} of {len(trials)} trials done")
    return done, reused


def _results(
    trials: Iterable[tuple[Place, Trial]], scheduler: str | None, workers: int | None
) -> Iterator[tuple[Place, Trajectories]]:
    if scheduler is None and workers == 1:
        yield from ((place, run(trial)) for place, trial in trials)
        return
    for place, result in run_each(run, ((place, (trial,)) for place, trial in trials), scheduler, workers):
        if isinstance(result, Exception):
            raise InputError(
                f"a trial of '{place.rule}' on {place.truth} was lost ({type(result).__name__}: {result}). Run again "
                "with the same folder for the results, to go on from the trials that are done."
            ) from result
        yield place, result


def _read(path: Path) -> Trajectories | None:
    """None if the file is missing or damaged: its trial is then run again."""
    try:
        with np.load(BytesIO(path.read_bytes()), allow_pickle=False) as stored:
            return dict(stored)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        return None


def _digest(trial: Trial) -> str:
    return hashlib.sha256(json.dumps([SOURCE, trial], default=_content).encode()).hexdigest()[:32]


def _content(part: Any) -> Any:
    """A part of a trial, exactly, in JSON's types."""
    match part:
        case Policy():
            return part.to_json()
        case System():
            return describe(part, None)
        case Expr():
            return to_table([part])
        case np.ndarray() | np.generic():
            return [part.shape, hashlib.sha256(part.tobytes()).hexdigest()]
    return [getattr(part, field.name) for field in fields(part)]


def _files(evaluation: Evaluation) -> dict[str, bytes]:
    from fishstate import plots

    contents = [to_json(evaluation.to_dict()).encode()]
    contents += map(to_csv, (evaluation.table(), evaluation.by_year(), evaluation.paths()))
    contents += [to_png(plot(evaluation)) for plot in (plots.tradeoffs, plots.sample_paths)]
    return dict(zip(FILES, contents, strict=True))
