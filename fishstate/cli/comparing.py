"""Commands that set several cases side by side: scenarios and sensitivity."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fishstate.cli import views
from fishstate.cli.command import Answer, Method, Scheduler, Seed, Sources, Workers, assignments, option
from fishstate.cli.managing import Advised, Interim, LastQuota, MaxChange, MaxRisk, PStar, managed
from fishstate.support.display import Table, frame, interval
from fishstate.support.errors import InputError
from fishstate.support.wording import command_line

if TYPE_CHECKING:
    from fishstate.workflows.cases.case import Case
    from fishstate.workflows.scenarios.result import Scenarios


def scenarios(
    cases: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="The base case, and then its variations.")],
    sources: Sources,
    drop_each_index: Annotated[bool, option("Also fit the base without each index.", "--drop-each-index")] = False,
    pooled: Annotated[bool, option("Also pool the scenarios, and advise on the pool.", "--ensemble")] = False,
    weight: Annotated[
        list[str] | None, option("A scenario's weight in the ensemble, if not 1; repeats.", metavar="NAME=X")
    ] = None,
    out: Annotated[Path, option("The folder for the results.")] = Path("results/scenarios"),
    method: Method = None,
    advice: Advised = None,
    max_risk: MaxRisk = None,
    max_change: MaxChange = None,
    interim: Interim = None,
    last_quota: LastQuota = None,
    p_star: PStar = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    seed: Seed = 1,
) -> Answer:
    """Fit and advise on several cases in parallel, with one table and one report."""
    from fishstate.compiler.binding import thread_count
    from fishstate.workflows.scenarios import plan, result, running

    flags = {"max_risk": max_risk, "max_change": max_change, "interim": interim, "last_quota": last_quota}
    flags |= {"p_star": p_star}
    names = plan.labels([Path(case) for case in cases])
    opened = {name: _opened(sources, case, flags | {"advice": advice}) for name, case in zip(names, cases, strict=True)}
    inputs = [path for case in opened.values() if not isinstance(case, InputError) for path in case.inputs]
    result.check_folder(out, inputs)
    found = running.scenarios(
        opened,
        drop_each_index=drop_each_index,
        weights=_weights(weight) or pooled,
        method=method,
        seed=seed,
        workers=workers or thread_count(),
        scheduler=scheduler,
    )
    found.write(out, command_line(["fishstate", *sys.argv[1:]]), inputs)
    blocks: views.Blocks = [_table(found), *found.sentences(), "", "Reasons for the verdicts:"]
    blocks += [*(f"- {reason}" for reason in found.reasons()), "", f"The report is {out / 'report.html'}"]
    return Answer(found.to_dict(), blocks, found.is_complete)


def _opened(sources: Sources, source: str, flags: dict[str, Any]) -> "Case | InputError":
    try:
        return managed(sources.case(source), **flags)
    except InputError as error:
        return error


def _weights(texts: list[str] | None) -> list[float] | dict[str, float]:
    """Weights by name or, as `sensitivity` takes them, in order."""
    try:
        return [float(text) for text in texts or ()]
    except ValueError:
        return assignments(texts, "--weight")


def _table(found: "Scenarios") -> Table:
    from fishstate.decisions.advice.verdict import IN_WORDS

    rows = []
    for name, scenario in found.everything.items():
        row = scenario.row()
        estimates = scenario.fit.estimates() if scenario.fit else {}
        cells: list[Any] = [interval(estimates["b_bmsy"]) if "b_bmsy" in estimates else None]
        cells += [row.get(key) for key in ("f_fmsy", "msy", "bmsy", "fmsy", "catch")]
        verdict = IN_WORDS.get(scenario.standing, scenario.standing)
        rows.append([name, *cells, verdict, *([row.get("weight", "")] if found.ensemble else [])])
    columns = ["scenario", "B/BMSY", "F/FMSY", "MSY", "BMSY", "FMSY", "catch", "verdict"]
    return Table(
        [*columns, *(["weight"] if found.ensemble else [])], rows, "Status, reference points and advised catch"
    )


def sensitivity(
    worlds: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help="The worlds. One alone stands for its three fits.")
    ],
    sources: Sources,
    method: Method = None,
    weight: Annotated[list[float] | None, option("Each world's weight, in order; repeats.", metavar="X")] = None,
    seed: Seed = 1,
) -> Answer:
    """Optimise a rule in each world, and run it in every other."""
    from fishstate.core.results.ensemble import by_member, shares_of
    from fishstate.decisions.sensitivity.worlds import check_comparable
    from fishstate.decisions.sensitivity.worlds import sensitivity as compare_worlds
    from fishstate.policy import optimise
    from fishstate.workflows.cases.case import other_fits

    names = [world if worlds.count(world) == 1 else f"{world} ({i})" for i, world in enumerate(worlds, start=1)]
    cases = {name: sources.case(world) for name, world in zip(names, worlds, strict=True)}
    if len(cases) > 1:
        # Values that are given cost nothing to load, and whatever is wrong with the rest shows before they are fitted.
        check_comparable(
            {k: c.system(c.stock) if c.is_fitted else c.fit(method, seed).system for k, c in cases.items()}
        )
        shares_of(weight, names)
    fits = main = {name: case.fit(method, seed) for name, case in cases.items()}
    if len(cases) == 1:
        (case,), (fit,) = cases.values(), main.values()
        fits = other_fits(case, fit, seed)[0] | {fit.method: fit}
        cases = dict.fromkeys(fits, case)
    if len(fits) < 2:
        raise InputError(f"{worlds[0]} gives only one world. Name a second source to compare it with.")
    policies = []
    for name, case in cases.items():
        # A rule with given numbers is not tuned to a world, so the precautionary one sets the quota that is shown.
        rule = case.management.rule if case.management.advised == "optimised" else "precautionary"
        policies.append(optimise(fits[name], "sops", case.economics, replace(case.management, rule=rule), seed=seed))
    result = compare_worlds(fits, policies, weights=weight, seed=seed)
    warnings = [*by_member({name: fit.warnings for name, fit in main.items()}), *result.warnings]
    blocks = [
        frame("The worlds", result.status()),
        *views.decision("Loss in percent (row: rule, column: world)", result),
    ]
    return Answer(result.to_dict() | {"warnings": warnings}, blocks, all(fit.converged for fit in main.values()))
