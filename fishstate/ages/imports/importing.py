"""From a run's files to a `Fit`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from fishstate.ages.imports import checks, model
from fishstate.ages.imports.pooling import Pooled, pooled
from fishstate.ages.imports.surveys import RECENT_YEARS, ImportedSurvey, surveys_of
from fishstate.ages.imports.uncertainty import factors
from fishstate.ages.model.options import label, span
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.readers.formats.synthesis.files import RunFiles
from fishstate.readers.formats.synthesis.run import Run, read_run
from fishstate.support.files import plain
from fishstate.support.settings import check_count

_DRAWS = 1000


def import_assessment(source: str | Path, fbar: str | None = None, seed: int = DEFAULT_SEED) -> Fit:
    """Make a fit at age from a run of Stock Synthesis, with 1,000 draws that carry its uncertainty.

    Nothing is refitted. Sexes, areas and seasons are pooled into one stock. Catches and the SSB keep the run's units.

    Parameters
    ----------
    source
        The run's folder, or its `Report.sso`. A `covar.sso` beside it is read too, and either may be gzipped.
    fbar
        The ages of the mean F, such as "2-4". None takes the run's own, or else the most fished ages.
    seed
        The seed of the draws.

    Returns
    -------
    Fit
        A fit whose `method` is "imported". In its `diagnostics`, `checks` says how close it is to the run,
        `approximations` what was simplified, and `surveys` how each index goes on.

    Raises
    ------
    InputError
        If the run is damaged, did not converge, or cannot be represented closely enough.

    Examples
    --------
    A simulated run is kept with the bundled data.

    >>> import fishstate as fs
    >>> from fishstate.support.files import bundled
    >>> fit = fs.import_assessment(bundled("data") / "simulated_runs" / "base", fbar="3-6")
    >>> fit.method, fit.size, fit.settings["fbar"]
    ('imported', 1000, '3-6')
    """
    check_count("seed", seed, 0)
    files = RunFiles.at(source)
    run = read_run(files.report)
    chance, pool = factors(run, files.covar, _DRAWS, seed), pooled(run)
    agreements = checks.of_the_tables(run, pool)
    ages, surveys = _fbar_ages(run, pool, fbar), surveys_of(run, pool)
    stock = model.stock_of(run, pool, surveys, files.name)
    system = model.system_of(run, pool, stock, surveys, ages)
    draws, states = model.drawn(run, pool, system, surveys, ages, chance)
    best, best_states = model.drawn(run, pool, system, surveys, ages, chance.at_estimates(run))
    fit = assemble(
        system,
        stock,
        "imported",
        {name: values[None] for name, values in draws.items()},
        {name: values[None] for name, values in states.items()},
        {name: values.item() for name, values in best.items()},
        {name: values[0] for name, values in best_states.items()},
        checks.warnings(run, surveys, files.covar is not None),
        seed=seed,
        settings={"fbar": label(ages), "version": run.quantities.version, "covar": files.covar is not None},
    )
    fit = _with_the_runs_own(fit, run, chance.unfished, chance.steepness)
    diagnostics = {
        "nll": run.quantities.nll,
        "gradient": run.quantities.gradient,
        "checks": [one._asdict() for one in (*agreements, *checks.of_the_fit(run, fit))],
        "approximations": list(checks.approximations(run, pool, surveys)),
        "surveys": [_survey_record(survey) for survey in surveys],
        "standard_errors": {"by_year": chance.sds},
    }
    return replace(fit, diagnostics=plain(diagnostics))


def _fbar_ages(run: Run, pool: Pooled, fbar: str | None) -> list[int]:
    ages = list(range(pool.N.shape[1]))
    recent = model.selectivity(pool)[-RECENT_YEARS:].mean(axis=0)
    most_fished = np.flatnonzero(recent >= recent.max() / 2).tolist()
    first, last = run.quantities.fbar or (most_fished[0], most_fished[-1])
    chosen = span(f"{first}-{last}" if fbar is None else fbar, ages, f"{run.path}, the ages of the mean F")
    if not recent[chosen].any():
        raise run.refusal(f"the ages {label(chosen)} are not fished. Give others, as in --fbar {label(most_fished)}.")
    return chosen


def _with_the_runs_own(fit: Fit, run: Run, scale: np.ndarray, steepness: np.ndarray) -> Fit:
    """Its steepness, and its unfished SSB in place of the pooled stock's, so that depletion is as the run states it."""
    unfished, own = run.quantities.value("ssb_unfished"), run.quantities.value(checks.STEEPNESS)
    draws = {"unfished": unfished * scale[None], "steepness": steepness[None]}
    draws["depletion"] = fit.draws["biomass"] / draws["unfished"]
    best = {"unfished": unfished, "steepness": own, "depletion": fit.best["biomass"] / unfished}
    return replace(fit, draws={**fit.draws, **draws}, best={**fit.best, **best})


def _survey_record(survey: ImportedSurvey) -> dict[str, object]:
    record = {"name": survey.name, "points": len(survey.index.value), "goes_on": survey.weights is not None}
    return record | {"follows": survey.follows, "sd": survey.sd, "misfit": survey.misfit}
