"""The command that tests rules with the assessment in the loop: evaluate."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from fishstate.cli import views
from fishstate.cli.command import Answer, Method, Scheduler, Seed, Source, Sources, Workers, option
from fishstate.cli.managing import Advised, Interim, LastQuota, MaxChange, MaxRisk, PStar, managed
from fishstate.support.display import Table

if TYPE_CHECKING:
    from fishstate.decisions.evaluation.evaluation import Evaluation

_COLUMNS = ["rule", "value", "se", "mean catch", "risk", "worst year", "yearly change", "final B/BMSY", "failed fits"]


def evaluate(
    source: Source,
    sources: Sources,
    truth: Annotated[
        list[str] | None,
        option("A case or saved fit as the true stock; repeats.", metavar="SOURCE", show_default="SOURCE's own fit"),
    ] = None,
    truth_model: Annotated[
        list[str] | None, option("Another model of SOURCE's data as the true stock; repeats.", metavar="NAME")
    ] = None,
    creep: Annotated[
        list[float] | None, option("Also try catchability that rises by this share a year; repeats.", metavar="X")
    ] = None,
    unreported: Annotated[
        list[float] | None, option("Also try unreported catch, as a share of the recorded; repeats.", metavar="X")
    ] = None,
    productivity_loss: Annotated[
        list[float] | None,
        option("Also try a fall in productivity (at age, in recruits) by this share; repeats.", metavar="X"),
    ] = None,
    natural_mortality: Annotated[
        list[float] | None, option("At age, also try an M that is higher by this share; repeats.", metavar="X")
    ] = None,
    every: Annotated[int, option("Years from one refit to the next.", min=1, metavar="N")] = 1,
    replicates: Annotated[int, option("Simulated futures of each truth.", min=4, metavar="N")] = 200,
    years: Annotated[int | None, option("Years to simulate.", min=2, metavar="N", show_default="the horizon")] = None,
    refit: Annotated[
        str | None,
        option("The refits' estimator: ekf, ks, bayes or laplace.", metavar="NAME", show_default="ekf; laplace at age"),
    ] = None,
    only: Annotated[list[str] | None, option("Test just this option of `advise`; repeats.", metavar="NAME")] = None,
    method: Method = None,
    advice: Advised = None,
    max_risk: MaxRisk = None,
    max_change: MaxChange = None,
    interim: Interim = None,
    last_quota: LastQuota = None,
    p_star: PStar = None,
    out: Annotated[
        Path | None,
        option("The folder for the results. A rerun resumes there.", show_default="results/NAME-evaluation"),
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    seed: Seed = 1,
) -> Answer:
    """Test the rules on simulated stocks, refitting the model as the years pass."""
    from fishstate.decisions.evaluation.assessing import usual_refit
    from fishstate.decisions.evaluation.truth import Truth
    from fishstate.workflows import evaluation
    from fishstate.workflows.cases.case import case as case_of
    from fishstate.workflows.outputs import check_outputs

    flags = {"max_risk": max_risk, "max_change": max_change, "interim": interim, "last_quota": last_quota}
    case = managed(sources.case(source), advice=advice, p_star=p_star, **flags)
    others = {name: case_of(name) for name in truth or () if name != source}
    others |= {f"{source} as {name}": replace(sources, model=name).case(source) for name in truth_model or ()}
    out = out or Path("results") / f"{case.path.resolve().stem}-evaluation"
    inputs = [path for each in (case, *others.values()) for path in each.inputs]
    check_outputs([out / name for name in evaluation.FILES], inputs)

    fit = case.fit(method, seed)
    fits = {source: fit} if source in (truth or ()) or not others else {}
    fits |= {name: other.fit(None if other.saved else method, seed) for name, other in others.items()}
    sizes = {"creep": creep, "unreported": unreported, "productivity_loss": productivity_loss}
    sizes["natural_mortality"] = natural_mortality
    departures = [{}, *({kind: size} for kind, given in sizes.items() for size in given or ())]
    truths = [(name, Truth(each, **departure)) for name, each in fits.items() for departure in departures]
    result = evaluation.evaluate(
        fit,
        {one.label(name): one for name, one in truths},
        rules=only or None,
        every=every,
        replicates=replicates,
        years=years,
        refit=refit,
        refit_settings=case.file.estimators.get(refit or usual_refit(fit)),
        out=out,
        scheduler=scheduler,
        workers=workers,
        seed=seed,
        economics=case.economics,
        management=case.management,
    )
    record = result.to_dict() | {"warnings": [*fit.warnings, *result.warnings]}
    blocks = [*_tables(result), *result.sentences(), f"The tables and plots are in {out}"]
    return Answer(record, blocks, all(each.converged for each in (fit, *fits.values())))


def _tables(result: "Evaluation") -> views.Blocks:
    rows: dict[str, list] = {truth: [] for truth in result.outcomes}
    for row in result.results:
        shares = [f"{row[name]:.1%}" for name in ("risk", "worst_risk", "variability")]
        amounts = [row[name] for name in ("value", "value_se", "mean_catch")]
        rows[row["truth"]].append([row["rule"], *amounts, *shares, row["final_b_bmsy"], row["failed_fits"]])
    return [Table(_COLUMNS, own, f"Truth: {truth}") for truth, own in rows.items()]
