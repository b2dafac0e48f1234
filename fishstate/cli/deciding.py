"""Commands that set a quota, or ask what it rests on: policy, advise, voi, monitor and apply."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fishstate.cli import views
from fishstate.cli.command import Answer, Method, Seed, Source, Sources, assignments, option
from fishstate.cli.managing import Advised, Interim, KobeCatch, LastQuota, MaxChange, MaxRisk, PStar, managed
from fishstate.support.display import Table, frame
from fishstate.support.errors import unknown
from fishstate.support.settings import check_number

if TYPE_CHECKING:
    from fishstate.core.results.fit import Fit

Solver = Annotated[str, option("The optimiser: sops, hjb or lqg.", metavar="NAME")]
SavedRule = Annotated[Path | None, option("Save the rule, for `fishstate apply`.", metavar="FILE.json")]


def _answer(result: Any, blocks: views.Blocks, *fits: "Fit") -> Answer:
    warnings = [*(warning for fit in fits for warning in fit.warnings), *result.warnings]
    return Answer(result.to_dict() | {"warnings": warnings}, blocks, all(fit.converged for fit in fits))


def _check_solver(solver: str, case: Any) -> None:
    """So that a refusal does not wait for the fit."""
    from fishstate.policy.solvers import SOLVERS

    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    if solver == "hjb" and case.is_fitted and case.saved is None:
        from fishstate.policy.hjb.draws import structure_of

        structure_of(case.system(case.stock).operating, case.economics)


def policy(
    source: Source,
    sources: Sources,
    solver: Solver = "sops",
    method: Method = None,
    out: SavedRule = None,
    seed: Seed = 1,
) -> Answer:
    """Find the economic optimum: the quota rule that earns most over the fit's draws."""
    from fishstate.policy import optimise
    from fishstate.workflows.outputs import check_outputs

    case = sources.case(source)
    check_outputs([out] if out else [], case.inputs)
    _check_solver(solver, case)
    fit = case.fit(method, seed)
    found = optimise(fit, solver, case.economics, case.management, seed=seed)
    blocks: views.Blocks = [frame("The rule", found.table().iloc[::10].set_index("biomass")), *found.sentences()]
    if out:
        found.save(out)
        blocks.append(f"Saved {out}")
    return _answer(found, blocks, fit)


def advise(
    source: Source,
    sources: Sources,
    solver: Solver = "sops",
    method: Method = None,
    interim: Interim = None,
    quota: Annotated[
        list[float] | None, option("A constant catch of your own to compare; repeats.", metavar="CATCH")
    ] = None,
    rate: Annotated[list[float] | None, option("A harvest rate of your own to compare; repeats.", metavar="X")] = None,
    advice: Advised = None,
    max_risk: MaxRisk = None,
    max_change: MaxChange = None,
    last_quota: LastQuota = None,
    p_star: PStar = None,
    kobe_catch: KobeCatch = None,
    out: SavedRule = None,
    seed: Seed = 1,
) -> Answer:
    """Next year's quota by the precautionary rule, beside the other options."""
    from fishstate.decisions.advice.advice import advise as advise_on
    from fishstate.policy import ConstantCatch, ConstantRate, Rule, optimise
    from fishstate.report.sheet import sheet_of
    from fishstate.workflows.outputs import check_outputs

    own: dict[str, Rule] = {f"catch {value:g}": ConstantCatch(value) for value in quota or ()}
    own |= {f"rate {value:g}": ConstantRate(value) for value in rate or ()}
    flags = {"max_risk": max_risk, "max_change": max_change, "interim": interim, "last_quota": last_quota}
    case = managed(sources.case(source), advice=advice, p_star=p_star, kobe_catches=kobe_catch, **flags)
    check_outputs([out] if out else [], case.inputs)
    _check_solver(solver, case)
    fit = case.fit(method, seed)
    # Asking for another solver is asking for its rule, unless the advice is named too.
    optimum = None if solver == "sops" else optimise(fit, solver, case.economics, case.management, seed=seed)
    result = advise_on(fit, optimum, rules=own, economics=case.economics, management=case.management, seed=seed)
    sheet = sheet_of(fit, policy=result.policy, advice=result)
    blocks = views.sheet(sheet)
    blocks += views.long_run(result) if sheet.quota else []
    if sheet.quota and not sheet.sections:
        kobe = result.kobe().iloc[:, :10].map("{:.0%}".format)
        blocks.append(frame("Chance of B ≥ BMSY and F ≤ FMSY under constant catches", kobe))
    answer = _answer(result, blocks, fit)
    if options := result.catch_options:
        answer.record["catch_options"] = options.to_dict()
        answer.record["warnings"] += options.warnings
    if out:
        result.policy.save(out)
        blocks.append(f"Saved {out}")
    return replace(answer, said=sheet.warnings)


def voi(
    source: Source,
    sources: Sources,
    method: Method = None,
    survey_cv: Annotated[float, option("The error of a proposed survey, as a CV.", metavar="X")] = 0.2,
    seed: Seed = 1,
) -> Answer:
    """What knowing more is worth, and what a new survey may cost."""
    from fishstate.decisions.information.value import value_of_information

    case = sources.case(source)
    check_number("--survey-cv", survey_cv, 0.01, 2, percent=True)
    settings: dict[str, Any] = {"groups": case.questions.groups, "forecast": case.questions.forecasts or True}
    fit = case.fit(method, seed)
    settings |= {"economics": case.economics, "management": case.management}
    information = value_of_information(fit, survey_cv=survey_cv, seed=seed, **settings)
    return _answer(information, views.information(information), fit)


def monitor(
    source: Source,
    sources: Sources,
    cost: Annotated[
        list[str] | None, option("The cost of one survey, or of an assessment; repeats.", metavar="SURVEY=X")
    ] = None,
    creep: Annotated[
        list[str] | None, option("A yearly rise in an index's catchability, as a share; repeats.", metavar="INDEX=X")
    ] = None,
    method: Method = None,
    advice: Advised = None,
    max_risk: MaxRisk = None,
    max_change: MaxChange = None,
    last_quota: LastQuota = None,
    p_star: PStar = None,
    out: Annotated[Path | None, option("A folder for the table and the figure.")] = None,
    seed: Seed = 1,
) -> Answer:
    """What each survey is worth under the advised rule, and which can be cut."""
    from fishstate.decisions.monitoring.monitor import monitor as monitor_on
    from fishstate.workflows.outputs import MONITORING_FILES, check_outputs, monitoring_files, write_folder

    flags = {"max_risk": max_risk, "max_change": max_change, "last_quota": last_quota, "p_star": p_star}
    case = managed(sources.case(source), advice=advice, **flags)
    costs, creeps = (
        {**case.questions.costs, **assignments(cost, "--cost")},
        {**case.questions.creep, **assignments(creep, "--creep")},
    )
    case.checked(replace(case.questions, costs=costs, creep=creeps))
    check_outputs([out / name for name in MONITORING_FILES] if out else [], case.inputs)
    fit = case.fit(method, seed)
    result = monitor_on(fit, costs=costs, creep=creeps, economics=case.economics, management=case.management, seed=seed)
    blocks = views.monitoring(result)
    if out:
        write_folder(out, monitoring_files(result))
        blocks.append(f"Wrote {', '.join(MONITORING_FILES)} in {out}")
    return _answer(result, blocks, fit)


def apply(
    rule: Annotated[Path, typer.Argument(metavar="POLICY.json", help="A rule saved by `policy --out` or `assess`.")],
    landed: Annotated[float, option("The catch landed in the rule's year.", metavar="CATCH")],
    survey: Annotated[
        list[str] | None, option("That year's index or covariate, as cpue=31.0; repeats.", metavar="INDEX=X")
    ] = None,
    biomass: Annotated[float | None, option("The new biomass, for a rule that sees it.", metavar="X")] = None,
    out: Annotated[Path | None, option("Save the rule a year on.", metavar="FILE.json")] = None,
) -> Answer:
    """Apply a saved rule to a new year's catch and surveys, without refitting."""
    from fishstate.policy import load_policy
    from fishstate.workflows.outputs import check_outputs

    check_outputs([out] if out else [], [rule])
    later = load_policy(rule).update(landed, assignments(survey, "--survey"), biomass)
    if out:
        later.save(out)
    record = {"year": later.year, "catch": later.catch, "estimate": later.estimate, "warnings": later.warnings}
    points = later.reference_points
    row = [later.estimate, points["bmsy"], points["fmsy"], later.catch]
    table = Table(["estimated biomass", "BMSY", "FMSY", "quota"], [row], f"Advice for {later.year}")
    return Answer(record | {"reference_points": points}, [table, later.in_words(), *later.assumptions()])
