"""Commands for getting ready: check, init, simulate and list."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fishstate.cli.command import Answer, Seed, Source, Sources, assignments, option
from fishstate.support.display import Table
from fishstate.support.errors import InputError
from fishstate.support.wording import argument

if TYPE_CHECKING:
    from fishstate.core.data.stock import Stock


def check(source: Source, sources: Sources) -> Answer:
    """Show what was read, and which column became what."""
    case = sources.case(source)
    stock, reading = case.stock, case.reading
    if stock is None:
        fit = case.fit()
        empty = {"catch": {"year": [], "value": []}, "indices": {}, "warnings": fit.warnings}
        return Answer(empty, [f"There are no data. The case gives {fit.size} draws of {fit.system.name}."])
    if case.is_fitted and (case.file.priors or case.file.parameters):
        case.check_priors()
    columns = [[column.name, column.use, column.file] for column in reading.columns] if reading else []
    record = {
        "format": reading.format if reading else "fit",
        "columns": [dict(zip(("name", "use", "file"), column, strict=True)) for column in columns],
        "catch": {"year": stock.years, "value": stock.catch},
        "indices": {
            name: {
                "time": index.time,
                "value": index.value,
                "se": [None] * len(index.time) if index.se is None else index.se,
            }
            for name, index in stock.indices.items()
        },
        "covariates": {name: {"year": stock.state_years, "value": values} for name, values in stock.covariates.items()},
        "unknown_years": stock.unknown_years,
        "warnings": stock.warnings,
    }
    series = {"catch": dict(zip(stock.years, stock.catch, strict=True))}
    for name, index in stock.indices.items():
        within = index.time - index.years
        label = f"{name} (at {within.mean():.2f} of the year)" if within.any() else name
        series[f"{label} "] = dict(zip(index.years, index.value, strict=True))
        if index.se is not None:
            series[f"{name} se"] = dict(zip(index.years, index.se, strict=True))
    series |= {name: dict(zip(stock.state_years, values, strict=True)) for name, values in stock.covariates.items()}
    rows = [[str(year), *(_exactly(values.get(year)) for values in series.values())] for year in stock.state_years]
    title = f"{stock.name}: catches {stock.years[0]}-{stock.years[-1]}, in all {stock.catch.sum():,.10g} {stock.units}"
    tables: list[str | Table] = [Table(["year", *series], [row for row in rows if any(row[1:])], title)]
    tables += _fleets(stock)
    if columns:
        tables.append(Table(["column", "use", "file"], columns, f"Columns (format: {record['format']})"))
    return Answer(record, tables, folds_notes=False)


def _fleets(stock: "Stock") -> list[Table]:
    """What each fleet of the data at age covers."""
    if stock.at_age is None:
        return []
    rows = []
    for name, fleet in stock.at_age.fleets.items():
        years = stock.state_years[fleet.seen.any(axis=1)]
        ages = f"{fleet.ages[0]}-{fleet.ages[-1]}{'+' * fleet.plus_group}" if fleet.ages else "biomass"
        times = [time for _, time in fleet.times]
        time = f"{min(times):.2f}-{max(times):.2f}" if times else f"{fleet.time:.2f}"
        time = time if name in stock.at_age.surveys else ""
        rows.append([name, f"{years[0]}-{years[-1]}" if len(years) else "", ages, time, int(fleet.seen.sum())])
    return [Table(["fleet", "years", "ages", "time of year", "values"], rows, "Data at age")]


def _exactly(value: float | None) -> str:
    return "" if value is None or value != value else f"{value:.10g}"


def init(
    source: Source,
    sources: Sources,
    out: Annotated[Path | None, option("The case file to write.", show_default="the data's name, .toml")] = None,
) -> Answer:
    """Write a commented case file for your data."""
    from fishstate.support.files import written_whole
    from fishstate.workflows.cases.starter import starter

    case = sources.case(source)
    out = out or Path(f"{case.path.resolve().stem}.toml")
    text = starter(case, sources.model, out)
    if out.exists():
        raise InputError(f"{out}: this exists already, and may hold your edits. Choose another --out.")
    with written_whole(out) as scratch:
        scratch.write_text(text, encoding="utf-8")
    record = {"file": str(out), "warnings": case.stock.warnings if case.stock else ()}
    return Answer(record, [f"Wrote {out}. Edit it, then run: fishstate assess {argument(str(out))}"])


def simulate(
    sources: Sources,
    source: Annotated[
        str | None,
        typer.Argument(
            metavar="[SOURCE]",
            help="A case that lends its model, years and surveys; if a saved fit, its estimates too.",
        ),
    ] = None,
    out: Annotated[Path, option("The CSV file to write.")] = Path("synthetic.csv"),
    years: Annotated[int, option("Years of catch, if there is no SOURCE with data.")] = 40,
    history: Annotated[str, option("The course of fishing: rebuilt, one-way or light.")] = "rebuilt",
    parameter: Annotated[
        list[str] | None, option("A true value, as r=0.4; repeats.", "--set", metavar="NAME=X")
    ] = None,
    seed: Seed = 1,
) -> Answer:
    """Write synthetic data with a known truth. Without a SOURCE or --model, the stock follows `schaefer`."""
    from fishstate.core.simulation import synthetic as scenarios
    from fishstate.support.files import written_whole
    from fishstate.workflows.cases.model_files import find_model
    from fishstate.workflows.outputs import check_outputs, to_csv

    case = sources.case(source) if source else None
    check_outputs([out], case.inputs if case else [Path(sources.model or "")] * bool(sources.model))
    values = {k: v for k, v in case.file.parameters.items() if k != "biomass"} if case else {}
    if case and case.saved and sources.model is None:
        estimates = case.saved.estimates()
        values = {name: estimates[name]["estimate"] for name in case.saved.system.free}
    model = case.model if case else find_model(sources.model or "schaefer", Path(), biology=sources.biology)
    made = scenarios.simulate(
        model, values | assignments(parameter, "--set"), years, history, seed, case.stock if case else None
    )
    with written_whole(out) as scratch:
        scratch.write_bytes(to_csv(made.stock.table()))
    truth = made.truth.system.fixed | {name: draws.item() for name, draws in made.truth.draws.items()}
    timed = [name for name, seen in made.truth.system.indices.items() if seen.timed]
    warnings = (
        [f"The file does not hold the time of year of {', '.join(timed)}. Give it with --timing."] if timed else []
    )
    table = Table(["quantity", "truth"], list(truth.items()), f"Wrote {out}: synthetic data from {model.name}")
    return Answer({"file": str(out), "truth": truth, "warnings": warnings}, [table])


def list_() -> Answer:
    """Name the bundled models, cases and studies."""
    from fishstate.models import BUNDLED
    from fishstate.studies import STUDIES
    from fishstate.workflows.cases.case import bundled_cases
    from fishstate.workflows.cases.schema import read_case_file

    found = {
        "models": {name: about for name, (_, about) in BUNDLED.items()},
        "cases": {name: read_case_file(path).description for name, path in bundled_cases().items()},
        "studies": STUDIES,
    }
    uses = {"models": "Models, for --model", "cases": "Cases, for SOURCE", "studies": "Studies, for reproduce"}
    return Answer(found, [Table(["name", ""], list(names.items()), uses[kind]) for kind, names in found.items()])
