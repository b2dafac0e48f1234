"""What a fit by age looks like in the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fishstate.ages.time_series import HEADLINES, curve_shares, estimates_by_age, headline_record, status_names
from fishstate.core.results.fit import Fit
from fishstate.support.display import Blocks, Table, interval

_YEARS_SHOWN = 10


def fits(by_method: Mapping[str, Fit], main: Fit) -> Blocks:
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
    blocks: Blocks = [Table(["parameter", ""], stated, "Stated priors and values")] if stated else []
    blocks += [
        Table(["", *by_method], rows({name: name for name in main.system.free}), "Parameters (95% intervals)"),
        Table(["year", "SSB", "mean F", "recruits"], years[-_YEARS_SHOWN:], f"The last years, by {main.method}{units}"),
        Table(["", *by_method], status, f"{main.system.name} for {main.stock.name} (95% intervals{units})"),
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
