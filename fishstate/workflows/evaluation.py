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
    """Test rules with the assessment in the loop: a management strategy evaluation with full feedback.

    It simulates a true stock, records its catches and surveys, and refits the model to those records as the years pass.
    Each rule acts on the new fits and keeps its own numbers. Every rule meets the same true stocks.

    Parameters
    ----------
    fit
        Today's assessment, whose model and priors are refitted.
    truths
        The true stocks: a fit or a `Truth`, a list of them, or a mapping from names to them. None is `fit` itself.
    rules
        Names of the options of `advise`, or a mapping from names to rules, functions or policies. None takes all the
        options, with the advised one first.
    every
        The years between refits. Between them the manager corrects the last assessment by the new surveys.
    replicates
        The number of simulated stocks for each truth, at least 4. Use 1,000 to judge a rule against a risk of 5%.
    years
        The years to simulate, at least 2. None is the economics' horizon.
    refit
        The estimator of the refits: "ekf", "laplace", "bayes" or "ks". None is "ekf", or "laplace" for a model that no
        filter serves, such as one at age.
    refit_settings
        That estimator's settings, as `fit` takes them.
    out
        A folder for the tables and figures. Each finished trial is kept there too, so a rerun resumes. None writes
        nothing.
    scheduler
        The address of a Dask scheduler to run on. None runs on this machine.
    workers
        The number of processes on this machine, or None for one a core. Any but 1 starts a Dask cluster, so a script
        must then make the call under `if __name__ == "__main__":`. The results are the same for any number.
    seed
        The seed of the random numbers. The same seed gives the same result.
    **settings
        `economics` and `management`, or any of the fields of `Economics` and `Management`, as for `advise`. What they
        leave open is taken from the first policy in `rules`, if there is one.

    Returns
    -------
    Evaluation
        Its `table()` has a row for each truth and rule. `by_year()` and `paths()` show the years.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> rules = {"full": fs.rules.FmsyRule(1.0), "half": fs.rules.FmsyRule(0.5)}
    >>> result = fs.evaluate(fit, rules=rules, every=3, replicates=4, years=6)
    >>> table = result.table().loc["schaefer by ekf"]
    >>> table.mean_catch.idxmax(), table.final_b_bmsy.idxmax(), table.refits.tolist()
    ('full', 'half', [4, 4])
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
