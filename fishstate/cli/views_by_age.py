"""What a fit by age and its catch options look like in the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fishstate.cli.terminal import Table, interval

if TYPE_CHECKING:
    from fishstate.core.data.stock import Stock
    from fishstate.core.results.fit import Fit
    from fishstate.decisions.ages.options import CatchOptions

_YEARS_SHOWN = 10


def fits(by_method: Mapping[str, Fit], main: Fit) -> list[str | Table]:
    from fishstate.core.results.courses import HEADLINES, curve_shares, estimates_by_age, headline_record, status_names

    estimates = [estimates_by_age(fit) for fit in by_method.values()]

    def rows(labels: Mapping[str, str]) -> list[list[Any]]:
        return [[label, *(interval(e[name]) for e in estimates)] for name, label in labels.items()]

    assert main.stock is not None
    units = f"; biomass in {main.stock.units}" if main.stock.units else ""
    stated = [[name, str(prior)] for name, prior in main.system.parameters.items() if prior.stated]
    record = headline_record(main)
    years = [
        [str(year), *(interval({key: float(x[i]) for key, x in record[name].items()}) for name in HEADLINES)]
        for i, year in enumerate(record["year"])
    ]
    status = [*rows(status_names(main)), ["converged", *("yes" if f.converged else "NO" for f in by_method.values())]]
    blocks: list[str | Table] = [Table("Stated priors and values", ["parameter", ""], stated)] if stated else []
    blocks += [
        Table("Parameters (95% intervals)", ["", *by_method], rows({name: name for name in main.system.free})),
        Table(f"The last years, by {main.method}{units}", ["year", "SSB", "mean F", "recruits"], years[-_YEARS_SHOWN:]),
        Table(f"{main.system.name} for {main.stock.name} (95% intervals{units})", ["", *by_method], status),
        curve_shares(main),
    ]
    for fit in by_method.values():
        found = fit.diagnostics
        if fit.method == "laplace":
            blocks.append(f"Laplace: the negative log likelihood is {found['nll']:.3f}.")
        elif fit.method == "bayes":
            blocks.append(
                f"Bayes ({fit.kind}): R-hat {found['rhat_max']:.3f}, least bulk ESS {found['ess_bulk_min']:.0f}, "
                f"{found['divergences']} divergences in {fit.size} draws."
            )
    return [*blocks, ""]


def catch_options(result: CatchOptions | None) -> list[str | Table]:
    if result is None:
        return []
    points = [[name, row.value, row.basis] for name, row in result.reference_table().iterrows()]
    rows = [
        [basis, *amounts, f"{ssb_change:+.0%}", f"{catch_change:+.0%}", f"{risk:.1%}"]
        for basis, *amounts, ssb_change, catch_change, risk in result.options.dropna(subset="catch").itertuples()
    ]
    columns = ["basis", "catch", "landings", "discards", "mean F", f"SSB {result.year + 1}"]
    columns += ["SSB change", "catch change", "under Blim"]
    tables = [Table("Reference points", ["", "value", "basis"], points)]
    return [*tables, Table(f"Catch options for {result.year}", columns, rows), *result.sentences(), ""]


def data(stock: Stock) -> list[str | Table]:
    """What each fleet of the data at age covers."""
    if stock.at_age is None:
        return []
    rows = []
    for name, fleet in stock.at_age.fleets.items():
        years = stock.state_years[fleet.seen.any(axis=1)]
        ages = f"{fleet.ages[0]}-{fleet.ages[-1]}" if fleet.ages else "biomass"
        time = f"{fleet.time:.2f}" if name in stock.at_age.surveys else ""
        rows.append([name, f"{years[0]}-{years[-1]}" if len(years) else "", ages, time, int(fleet.seen.sum())])
    return [Table("Data at age", ["fleet", "years", "ages", "time of year", "values"], rows)]
