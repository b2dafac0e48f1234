"""Fitting scenarios and advising on each, in this process or on a cluster."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from fishstate.core.results.contents import DEFAULT_SEED, ESTIMATORS
from fishstate.core.results.ensemble import Weights, ensemble, shares_of
from fishstate.decisions.advice.brief import brief_advice
from fishstate.decisions.advice.verdict import CAUTION, UNRELIABLE, Verdict
from fishstate.support.errors import InputError, unknown
from fishstate.support.progress import announce
from fishstate.workflows.cluster import run_each
from fishstate.workflows.scenarios.plan import Job, Source, named, plan
from fishstate.workflows.scenarios.result import Scenario, Scenarios


def scenarios(
    sources: Source | Sequence[Source] | Mapping[str, Source],
    *,
    drop_each_index: bool = False,
    weights: Weights | bool = None,
    method: str | None = None,
    seed: int = DEFAULT_SEED,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Scenarios:
    """Fit several variations of an assessment, advise on each, and set them side by side.

    A scenario that fails is recorded with its reason, and the rest go on. To save time, the economic optimum is not
    among the options, and each verdict rests on the checks that need no refit.

    Parameters
    ----------
    sources
        Cases, or anything that `case` takes, as a list or by name. The first is the base case.
    drop_each_index
        Whether to add a fit of the base case without each index in turn.
    weights
        Weights in order or by name, or True for equal ones. The scenarios are then also pooled into an ensemble, which
        is advised on under the base case's settings. None makes no ensemble.
    method
        "bayes", "ekf", "ks" or "laplace". None is "bayes", or the method of a saved fit.
    seed
        The seed of every scenario, so that its figures are those that its source would give alone.
    workers
        The number of processes on this machine, or None for one a core. Any but 1 starts a Dask cluster, so a script
        must then make the call under `if __name__ == "__main__":`. The results are the same for any number.
    scheduler
        The address of a Dask scheduler to run on. None runs on this machine.

    Returns
    -------
    Scenarios
        Their `table()` and their `fits`. Its `write(folder)` saves the report and the files.

    Examples
    --------
    >>> import fishstate as fs
    >>> cases = {name: fs.case("albacore", name) for name in ("schaefer", "fox")}
    >>> table = fs.scenarios(cases, method="ekf").table()
    >>> table.b_bmsy.round(1).to_dict(), table.catch.idxmax()
    ({'schaefer': 0.6, 'fox': 0.8}, 'fox')
    """
    if method not in (None, *ESTIMATORS):
        raise unknown("method", str(method), ESTIMATORS)
    by_name = named(sources if isinstance(sources, Sequence | Mapping) and not isinstance(sources, str) else [sources])
    if not by_name:
        raise InputError("there are no scenarios. Give at least one case or data file.")
    jobs, warnings = plan(by_name, drop_each_index, method, seed)
    shares = (
        None if weights is None or weights is False else shares_of(None if weights is True else weights, list(jobs))
    )
    done = {name: Scenario(error=str(job)) for name, job in jobs.items() if isinstance(job, InputError)}
    sound = {name: job for name, job in jobs.items() if isinstance(job, Job)}
    for name, scenario in _finished(sound, seed, workers, scheduler):
        done[name] = scenario
        announce(f"{len(done)} of {len(jobs)} scenarios done")
    members = {name: done[name] for name in jobs}
    if not any(scenario.fit for scenario in members.values()):
        reasons = dict.fromkeys(scenario.error for scenario in members.values())
        raise InputError(f"no scenario could be fitted. {' '.join(reasons)}")
    pooled = None
    if shares is not None:
        announce("Advising on the ensemble")
        members, pooled = _pooled(members, shares, next(iter(sound.values())), seed)
    return Scenarios(members, pooled, tuple(warnings))


def _finished(
    jobs: Mapping[str, Job], seed: int, workers: int | None, scheduler: str | None
) -> Iterator[tuple[str, Scenario]]:
    if scheduler is None and (workers == 1 or len(jobs) < 2):
        yield from ((name, run(job, seed)) for name, job in jobs.items())
        return
    arguments = ((name, (job, seed)) for name, job in jobs.items())
    for name, result in run_each(run, arguments, scheduler, workers and min(workers, len(jobs))):
        yield name, Scenario(error=_reason(result)) if isinstance(result, Exception) else result


def run(job: Job, seed: int) -> Scenario:
    """Every scenario has the same seed, so that its figures are those of `fit` and `advise` on its source alone."""
    try:
        fit = job.fit(seed)
    except Exception as error:
        return Scenario(description=job.description, error=_reason(error))
    try:
        advice = brief_advice(fit, job.economics, job.management, seed)
    except Exception as error:
        return Scenario(fit, job.description, unadvised=_reason(error))
    return Scenario(fit, job.description, advice)


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _pooled(
    members: Mapping[str, Scenario], shares: Mapping[str, float], base: Job, seed: int
) -> tuple[dict[str, Scenario], Scenario]:
    """The members with their weights, of which failed ones have none, and the ensemble."""
    fits = {name: scenario.fit for name, scenario in members.items() if scenario.fit and shares[name] > 0}
    try:
        if not fits:
            raise InputError("every scenario that has a weight failed.")
        fit = ensemble(fits, {name: shares[name] for name in fits})
    except InputError as error:
        return dict(members), Scenario(error=str(error))
    weights = fit.settings["weights"]
    job = replace(base, ready=fit, description=f"The draws of {len(fits)} scenarios, pooled by weight")
    weighted = {name: replace(one, weight=weights.get(name, 0.0)) for name, one in members.items()}
    pooled = run(job, seed)
    if pooled.advice and pooled.advice.verdict.grade != UNRELIABLE:
        doubted = sum(one.weight or 0 for one in weighted.values() if one.standing == UNRELIABLE)
        if doubted:
            reason = f"Scenarios that are unreliable have {doubted:.0%} of the weight."
            verdict = Verdict(UNRELIABLE if doubted >= 0.5 else CAUTION, (reason,))
        else:
            verdict = Verdict(CAUTION, ("It is as good as its scenarios and their weights.",))
        pooled = replace(pooled, advice=replace(pooled.advice, verdict=verdict))
    return weighted, pooled
