"""How two fits differ in what went into them, in words."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.results.fit import Fit
from fishstate.support.wording import figure, listed, spans

Series = Mapping[int, float]


def model_differences(old: Fit, new: Fit) -> list[str]:
    """The model, the method, and the priors and values that a user set. Default priors follow the data."""
    found = [
        f"{what} {after} (was {before})"
        for what, before, after in (("model", old.system.name, new.system.name), ("method", old.method, new.method))
        if before != after
    ]
    before, after = old.system.parameters, new.system.parameters
    for name in (name for name in after if name in before):
        pair = before[name], after[name]
        if str(pair[0]) != str(pair[1]) and any(prior.stated for prior in pair):
            found.append(f"{name} {pair[1]} (was {pair[0]})")
    if old.system.name == new.system.name:
        # An index's own parameters come and go with it.
        surveyed = old.system.indices.keys() ^ new.system.indices.keys()
        for verb, one, other in (("adds", new.system, old.system), ("drops", old.system, new.system)):
            names = [name for name in one.parameters if name not in other.parameters]
            names = [name for name in names if not any(f"[{index}" in name for index in surveyed)]
            names += [k for k, seen in one.observations.items() if seen.kind == "prior" and k not in other.observations]
            found += [f"{verb} {listed(names)}"] if names else []
        shared = new.system.observations.keys() & old.system.observations.keys()
        moved = [k for k in sorted(shared) if new.system.observations[k].values != old.system.observations[k].values]
        found += [f"another {name}" for name in moved]
    return found


def data_differences(old: Stock | None, new: Stock | None) -> list[str]:
    """Each series that gained, lost or changed values, with the years and the largest change."""
    before, after = _series(old), _series(new)
    found = [f"without {name}" for name in before if name not in after and not _is_detail(name, after)]
    for name, values in after.items():
        if name not in before:
            found += [] if _is_detail(name, before) else [f"with {name} ({spans(values)})"]
            continue
        earlier, parts = before[name], []
        changed = [year for year in values if year in earlier and not np.isclose(values[year], earlier[year], atol=0)]
        if changed:
            most = max(changed, key=lambda year: abs(values[year] - earlier[year]) / (abs(earlier[year]) or 1))
            where = f"most in {most}: " if len(changed) > 1 else ""
            parts.append(f"changed in {spans(changed)} ({where}{figure(earlier[most])} to {figure(values[most])})")
        if not _is_detail(name, {}):
            parts += [f"added for {spans(added)}"] if (added := values.keys() - earlier.keys()) else []
            parts += [f"left out in {spans(lost)}"] if (lost := earlier.keys() - values.keys()) else []
        found += [f"{name} {listed(parts)}"] if parts else []
    return found


def _is_detail(name: str, other: Mapping[str, Series]) -> bool:
    """Whether a series is the timing or errors of an index that the `other` stock lacks altogether."""
    kind, _, index = name.partition(" of ")
    return kind in ("the timing", "the standard errors") and index not in other


def _series(stock: Stock | None) -> dict[str, Series]:
    if stock is None:
        return {}
    arrays = {"catch": (stock.years, stock.catch)}
    for name, index in stock.indices.items():
        arrays[name] = (index.years, index.value)
        arrays[f"the timing of {name}"] = (index.years, (index.time - index.years).round(6))
        if index.se is not None:
            arrays[f"the standard errors of {name}"] = (index.years, index.se)
    arrays |= {name: (stock.state_years, values) for name, values in stock.covariates.items()}
    if stock.at_age:
        by_age = {name: fleet.values for name, fleet in stock.at_age.fleets.items()} | dict(stock.at_age.tables)
        for name, values in by_age.items():
            totals = np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))
            arrays[f"{name} (summed over ages)"] = (stock.state_years, totals)
    series = {
        name: {int(year): float(value) for year, value in zip(*pair, strict=True) if not np.isnan(value)}
        for name, pair in arrays.items()
    }
    return {name: values for name, values in series.items() if values}
