"""Commands that fit: assess, fit, diagnose, batch and reproduce."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from fishstate.cli import views
from fishstate.cli.command import Answer, Method, Scheduler, Seed, Source, Sources, Workers, option
from fishstate.cli.managing import Advised, Interim, KobeCatch, LastQuota, MaxChange, MaxRisk, PStar, managed
from fishstate.cli.second_process import second_process
from fishstate.support.display import Heading, Table, frame
from fishstate.support.errors import InputError
from fishstate.support.progress import announce
from fishstate.support.wording import command_line


def assess(
    source: Source,
    sources: Sources,
    out: Annotated[Path | None, option("The folder for the results.", show_default="results/NAME")] = None,
    method: Annotated[
        str, option("The fit that the quota rests on: ekf, ks, laplace or bayes.", metavar="NAME")
    ] = "bayes",
    advice: Advised = None,
    max_risk: MaxRisk = None,
    max_change: MaxChange = None,
    interim: Interim = None,
    last_quota: LastQuota = None,
    p_star: PStar = None,
    kobe_catch: KobeCatch = None,
    previous: Annotated[Path | None, option("An earlier assessment's folder, to compare with.", metavar="DIR")] = None,
    seed: Seed = 1,
) -> Answer:
    """The main job: three fits, their checks, a quota rule and a report."""
    flags = {"max_risk": max_risk, "max_change": max_change, "interim": interim, "last_quota": last_quota}
    case = managed(sources.case(source), advice=advice, p_star=p_star, kobe_catches=kobe_catch, **flags)
    out, _ = out or Path("results") / case.path.resolve().stem, case.stock
    with second_process() as aside:
        from fishstate.workflows import assessment
        from fishstate.workflows.outputs import ASSESSMENT, FILES, check_outputs, check_owner

        earlier = assessment.Earlier.of(previous, case.stock) if previous else None
        check_outputs([out / name for name in FILES], [*case.inputs, *filter(None, [previous])])
        check_owner(out, ASSESSMENT)
        result = assessment.assessment_of(case, case.method_for(method), seed, aside)
    if earlier:
        result.previous = earlier.compared(case, result.fit, result.policy, seed)
    result.write(out, command_line(["fishstate", *sys.argv[1:]]))
    sheet = result.sheet
    since = views.decision("Since the previous assessment", result.previous) if result.previous else []
    blocks = [*views.sheet(sheet), *since, Heading("Technical part"), "", *views.fits(result.fits, result.fit)]
    if result.diagnosis is not None:
        blocks += views.checks(result.diagnosis, failed_only=True)
    if result.advice is not None and sheet.quota:
        blocks += views.long_run(result.advice)
        for part in filter(None, (result.information, result.monitoring, result.sensitivity)):
            blocks += [*part.sentences(), ""]
    blocks.append(f"The report is {out / 'report.html'}")
    return Answer(result.to_dict(), blocks, result.fit.converged, sheet.warnings)


def fit(
    source: Source,
    sources: Sources,
    method: Method = None,
    out: Annotated[Path | None, option("Save the fit in this NetCDF file.", metavar="FILE.nc")] = None,
    profile: Annotated[
        str | None, option("With ekf, also the profile likelihood of this parameter.", metavar="NAME")
    ] = None,
    seed: Seed = 1,
) -> Answer:
    """Fit one way; given a saved fit, show its summary."""
    from fishstate.workflows.outputs import check_outputs, fit_record

    if sources.sampler and method not in (None, "bayes"):
        raise InputError(f"--sampler is for bayes, and has no use with --method {method}. Leave one out.")
    case = sources.case(source)
    check_outputs([out] if out else [], case.inputs)
    result = case.fit(method or case.ages.method, seed)
    record, blocks = fit_record(result), views.fits({result.method: result}, result)
    if profile:
        from fishstate.estimators.kalman.profile import profile as profile_of

        table = profile_of(result, profile)
        low, high = table.attrs["interval"]
        record["profile"] = {"value": table.index, "deviance": table["deviance"], "low": low, "high": high}
        blocks.append(
            frame(
                f"Profile likelihood (95%: {low:.4g} to {high:.4g})",
                table.filter(["deviance", "inside", "msy", "b_bmsy"]),
            )
        )
    if out:
        result.save(out)
        blocks.append(f"Saved {out}")
    return Answer(record, blocks, result.converged)


def diagnose(
    source: Source,
    sources: Sources,
    method: Method = None,
    peels: Annotated[int, option("Years to peel off in the retrospective.", min=0, max=50)] = 5,
    seed: Seed = 1,
) -> Answer:
    """Check whether a fit can be trusted."""
    from fishstate import diagnostics
    from fishstate.workflows.cases.case import other_fits

    case = sources.case(source)
    result = case.fit(method, seed)
    others, refused = other_fits(case, result, seed)
    announce("Checking the fit")
    diagnosis = diagnostics.diagnose(result, list(others.values()), peels=peels, seed=seed)
    warnings = [*result.warnings, *diagnosis.warnings, *refused.values()]
    return Answer(diagnosis.to_dict() | {"warnings": warnings}, views.checks(diagnosis), result.converged)


def batch(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A table of many stocks, or a case file that names one.")],
    sources: Sources,
    out: Annotated[Path, option("The folder for the results. A rerun resumes there.")] = Path("results/batch"),
    method: Method = None,
    whole: Annotated[bool, option("Run the whole assessment, not just a fit.", "--assess")] = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    seed: Seed = 1,
) -> Answer:
    """Fit or assess each stock of a table, in parallel."""
    from fishstate.workflows import batch as many

    def finished(done: int, total: int) -> None:
        if done == total or done % max(total // 50, 1) == 0:
            announce(f"{done} of {total} stocks done")

    record = many.batch(sources.case(file), out, method or "bayes", seed, whole, scheduler, workers, finished)
    table = many.summary(record["stocks"]).filter(["converged", "msy", "b_bmsy", "f_fmsy", "quota", "error"])
    closing = f"Wrote {out / 'summary.csv'}; {record['reused']} stocks were already done."
    return Answer(record, [frame("Stocks", table), closing], all(s.get("converged") for s in record["stocks"].values()))


def reproduce(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="One of those that `fishstate list` names.")],
    out: Annotated[Path | None, option("A folder for the study's table and main figures.")] = None,
    seed: Seed = 1,
) -> Answer:
    """Compute a published study afresh."""
    import pandas as pd

    from fishstate import studies
    from fishstate.workflows.outputs import check_outputs, to_csv, to_png, write_folder

    check_outputs([out / f"{study}.csv"] if out else [], [])
    result = studies.reproduce(study, seed)
    rows = [asdict(row) for row in result.rows]
    figures = [
        [r.key, *("" if x is None else f"{x:.6g}" for x in (r.published, r.computed)), r.se, r.note]
        for r in result.rows
    ]
    blocks: views.Blocks = [Table(["", "published", "computed", "se", "note"], figures, result.source), *result.notes]
    if out:
        files = {f"{study}.csv": to_csv(pd.DataFrame(rows))}
        for name, draw in result.figures.items():
            announce(f"Drawing {name}")
            files[f"{study}-{name}.png"] = to_png(draw())
        write_folder(out, files)
        blocks.append(f"Wrote {', '.join(files)} in {out}")
    return Answer({"study": study, "rows": rows, "notes": result.notes, "warnings": result.warnings}, blocks)
