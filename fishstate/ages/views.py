"""What a fit by age looks like in the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fishstate.ages.time_series import HEADLINES, curve_shares, estimates_by_age, headline_record, status_names
from fishstate.core.results.fit import Fit
from fishstate.support.display import Blocks, Table, interval

_YEARS_SHOWN = 10


def fits(by_method: Mapping[str, Fit], main: Fit) -> Blocks:
    stated = [[name, str(prior)] for name, prior in main.system.parameters.items() if prior.stated]
    parameters = _rows(by_method, {name: name for name in main.system.free})
    blocks: Blocks = [Table(["parameter", ""], stated, "Stated priors and values")] if stated else []
    blocks += [
        Table(["", *by_method], parameters, "Parameters (95% intervals)"),
        *status(by_method, main, {}),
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


def status(by_method: Mapping[str, Fit], main: Fit, more: Mapping[str, str]) -> Blocks:
    """The last years, and then the present stock with any `more` estimates, under their labels."""
    assert main.stock is not None
    units = f"; biomass in {main.stock.units}" if main.stock.units else ""
    record, source = headline_record(main), f"by {main.method}" if main.is_estimated else f"as {main.method}"
    years = [
        [str(year), *(interval({key: float(x[i]) for key, x in record[name].items()}) for name in HEADLINES)]
        for i, year in enumerate(record["year"])
    ]
    rows = _rows(by_method, {**status_names(main), **more})
    rows.append(["converged", *("yes" if fit.converged else "NO" for fit in by_method.values())])
    return [
        Table(["year", "SSB", "mean F", "recruits"], years[-_YEARS_SHOWN:], f"The last years, {source}{units}"),
        Table(["", *by_method], rows, f"{main.system.name} for {main.stock.name} (95% intervals{units})"),
    ]


def _rows(by_method: Mapping[str, Fit], labels: Mapping[str, str]) -> list[list[Any]]:
    estimates = [estimates_by_age(fit) for fit in by_method.values()]
    return [[label, *(interval(e[name]) for e in estimates)] for name, label in labels.items()]
