"""Full feedback at age: its `refits` beside the same in TMB, a whole `run`, and how near the `shortcut` comes.

`surveys` checks what `monitor` says of dropping each survey.
Real stocks are added if FISHSTATE_OUTSIDE_DATA names a folder that has them under `lowestoft`.
"""

import argparse
import os
import resource
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import fishstate as fs
from benchmarks.ages import REAL, tmb_inputs
from benchmarks.peers import external
from fishstate.ages.evaluation import feedback
from fishstate.ages.evaluation.reassessment import Reassessments
from fishstate.ages.evaluation.records import Records
from fishstate.core.data.ages import CATCH, fleet_and_label
from fishstate.core.model import keys
from fishstate.decisions.advice.options import advised_policy
from fishstate.decisions.evaluation.assessing import assessor_of
from fishstate.decisions.evaluation.design import Design, operating_model_of
from fishstate.decisions.evaluation.feedback import Trial
from fishstate.estimators.laplace.marginal import Marginal

YEARS = 20
RULES = ("ices", "fmsy", "precautionary", "optimised", "present catch")
_IN_TMB = 2  # Replicates.


def fits(only: list[str] | None) -> Iterator[tuple[str, fs.Fit]]:
    if not only or "simulated-ages" in only:
        yield "simulated-ages", fs.case("simulated-ages").fit("laplace")
    folder = Path(os.environ.get("FISHSTATE_OUTSIDE_DATA", "absent"), "lowestoft")
    for name, fbar in REAL.items():
        if (folder / name).is_dir() and (not only or name in only):
            yield name, fs.fit(fs.models.age_structured(fbar=fbar), fs.read(folder / name, format="at-age"), "laplace")


def advised_trial(fit: fs.Fit, replicates: int) -> Trial:
    rules = {"ices": advised_policy(fit, paths=64)}
    om = operating_model_of(fit, rules, 1, {"horizon": YEARS})
    design = Design(om, assessor_of(om, None, {})[0], {"as fitted": fs.Truth(fit)}, replicates, 1)
    return next(design.trials(rules))[1]


def tmb_records(fit: fs.Fit, records: Records, replicate: int, refits: int) -> dict[str, Any]:
    """One replicate's records, with the number of the first refit that sees each observation."""
    system, ages, fleets = fit.system, fit.stock.at_age.ages, list(fit.stock.at_age.fleets)
    qs = [name for name in system.free if name.startswith("q[")]
    tables = [records.by_name(records.until(step)[replicate]) for step in range(refits + 1)]
    rows = []
    for name in system.observations:
        (fleet, age), key = fleet_and_label(name), keys.series(name)
        q = 0 if fleet == CATCH else qs.index(*system.uses([key.mean]) & set(qs))
        for year in np.flatnonzero(tables[-1][key.seen]):
            arrives = next(i for i, table in enumerate(tables) if table[key.seen][year : year + 1].any())
            rows.append((tables[-1][key.value][year], year, ages.index(int(age)), fleets.index(fleet), q, arrives))
    inputs = dict(zip(("observed", "year", "age", "fleet", "which_q", "arrives"), np.array(rows).T, strict=True))
    for table in ("M", "spawning_weight"):
        inputs[table] = np.column_stack([tables[-1][f"{table}[{age}]"] for age in ages])
    return tmb_inputs(system, fit.stock) | inputs


def refits(name: str, fit: fs.Fit, replicates: int, folder: Path) -> None:
    """Each side starts from its last optimum and makes no standard errors. They must end at the same likelihood."""
    trial = advised_trial(fit, replicates)
    knowledge, count = feedback.Knowledge(trial), YEARS - 2
    feedback.run(trial, knowledge)
    records = knowledge.records
    again = Reassessments(trial.assessor.system, fit.stock, trial.assessor.start, records, trial.truth.count)
    began = time.process_time()
    for step in range(1, count + 1):
        again.refit(step)
    ours, theirs = (time.process_time() - began) / (count * trial.truth.count), []
    for replicate in range(0, 2 * _IN_TMB, 2):
        nll, seconds = external.tmb_refits_by_age(tmb_records(fit, records, replicate, count), folder)
        marginal = Marginal(trial.assessor.system, fit.stock, columns=records.by_name(records.until(count)[replicate]))
        np.testing.assert_allclose(marginal.at(*again.starts[replicate][:2]).nll, nll, atol=0.002)
        theirs.append(seconds)
    print(f"| {name} | {1000 * np.mean(theirs):.0f} | {1000 * ours:.1f} | {np.mean(theirs) / ours:.0f} |", flush=True)


def run(name: str, fit: fs.Fit, replicates: int, _: Path) -> None:
    """All that `evaluate` does for the advised rule, in one process. The memory is the peak since that began."""
    began = time.process_time()
    (row,) = fs.evaluate(fit, rules={"ices": advised_policy(fit)}, replicates=replicates, years=YEARS).results
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"| {name} | {row['refits']:,} | {row['failed_fits']} | {seconds:.0f} | {peak:.0f} |", flush=True)


def shortcut(name: str, fit: fs.Fit, replicates: int, _: Path) -> None:
    """The short cut's risk is on the replicates' own draws and shocks, so that few replicates bias both alike."""
    result = fs.evaluate(fit, rules=RULES, replicates=replicates, years=YEARS)
    (controls,) = result.controls.values()
    for row in result.results:
        control, stated = controls[row["rule"]], row["stated_value"]
        cells = [f"{100 * (row['value'] / stated - 1):+.1f}% ± {100 * row['value_se'] / stated:.1f}"]
        cells += [f"{row['risk']:.1%}, {control.risk:.1%}", f"{row['worst_risk']:.1%}, {control.worst_risk:.1%}"]
        print("", name, row["rule"], *cells, f"{row['failed_fits']} |", sep=" | ", flush=True)


def surveys(name: str, fit: fs.Fit, replicates: int, _: Path) -> None:
    """With refits, the error is that of the SSB which the rule read, over the later half of the years."""
    policy = advised_policy(fit, horizon=YEARS)
    stated = fs.monitor(fit, policy)
    dropped = [option for option in stated.options if option.change == "dropped"]

    def evaluated(kept: list[str] | None) -> tuple[Any, float]:
        own = replace(policy, management=replace(policy.management, surveys=kept))
        outcome = fs.evaluate(fit, rules={"it": own}, replicates=replicates, years=YEARS).first
        errors = np.log(outcome.trajectories["estimate"] / outcome.trajectories["biomass"])[:, YEARS // 2 :]
        return outcome, errors.std()

    now, error = evaluated(None)
    for row in dropped:
        outcome, wider = evaluated([other.survey for other in dropped if other is not row])
        gain = outcome.gain(now)
        cells = [f"{row.percent:+.2f}%, {gain.percent:+.2f}% ± {100 * gain.se / now.value:.2f}"]
        cells += [f"{row.worst_risk:.1%}, {outcome.worst_risk:.1%}"]
        cells += [f"{row.assessment_sd / stated.assessment_sd:.2f}, {wider / error:.2f}"]
        print("", name, row.label, *cells, "", sep=" | ", flush=True)


_JOBS = {
    "surveys": (
        surveys,
        200,
        ["Stock", "Change", "Value: monitor, refits", "Risk in the worst year", "Factor on the error"],
    ),
    "refits": (refits, 50, ["Stock", "TMB, ms", "fishstate, ms", "Ratio"]),
    "run": (run, 1000, ["Stock", "Refits", "Failed", "CPU seconds", "Peak MB"]),
    "shortcut": (
        shortcut,
        200,
        ["Stock", "Rule", "Value, full over short", "Risk: full, short", "Worst year", "Failed"],
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=_JOBS)
    parser.add_argument("--stocks", nargs="+", choices=["simulated-ages", *REAL])
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--folder", type=Path, help="where to keep TMB's compiled model between runs")
    given = parser.parse_args()
    os.environ["FISHSTATE_THREADS"] = "1"
    job, replicates, columns = _JOBS[given.job]
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for name, fit in fits(given.stocks):
            job(name, fit, given.replicates or replicates, given.folder or Path(scratch))


if __name__ == "__main__":
    main()
