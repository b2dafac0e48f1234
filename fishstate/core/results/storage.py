"""A `Fit` as an ArviZ data tree, and as a NetCDF file. The file holds numbers and JSON, never code.

Groups: `posterior` (the draws, whatever their kind; histories are named `B_by_year`), `sample_stats`,
`observed_data`, `constant_data` and, for Bayes, `log_prior` and `log_likelihood`. The root's attribute `fishstate` is
the JSON record of all else, and `fishstate_format` its version. Since format 2 the record has a digest of the draws,
and the file ends with the seal that `netcdf` describes. Since format 3 the states are free of the model's own error.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path

import dask
import numpy as np
import xarray as xr

from fishstate.core.results.contents import Contents
from fishstate.core.results.densities import has_pointwise_likelihood, log_likelihood, log_prior
from fishstate.core.results.netcdf import sealed
from fishstate.core.results.records import describe
from fishstate.support.files import written_whole

FORMAT_VERSION = 3
RECORDED = ("method", "best", "converged", "diagnostics", "settings", "seed", "versions")


def to_bytes(fit: Contents) -> bytes:
    """The content of a NetCDF file."""
    tree = to_tree(fit)
    # HDF5's own checksums, for the other programs that open the file.
    encoding = {
        node.path: {str(name): {"fletcher32": True} for name, v in node.data_vars.items() if v.size}
        for node in tree.children.values()
    }
    # Near a Dask cluster, xarray would otherwise ask the scheduler to lock this buffer.
    with dask.config.set(scheduler="synchronous"):
        return sealed(bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding)))


def save(fit: Contents, path: str | Path) -> None:
    content = to_bytes(fit)
    with written_whole(path) as scratch:
        scratch.write_bytes(content)


def to_tree(fit: Contents) -> xr.DataTree:
    histories = dict(fit.states)
    if fit.states and fit.system.has_biomass:
        histories["biomass"] = fit.history()
    chains, draws = next(iter(fit.draws.values())).shape
    sample = {"chain": np.arange(chains), "draw": np.arange(draws)}
    posterior = _grouped(fit.draws, ("chain", "draw")) | _grouped(histories, ("chain", "draw", "year"), "_by_year")
    groups = {"posterior": xr.Dataset(posterior, sample | {"year": fit.years}, {"kind": fit.kind})}
    if fit.sample_stats:
        groups["sample_stats"] = xr.Dataset({k: (("chain", "draw"), v) for k, v in fit.sample_stats.items()}, sample)
    if fit.kind == "posterior" and fit.states:
        groups["log_prior"] = xr.Dataset(_grouped(log_prior(fit), ("chain", "draw")), sample)
        if has_pointwise_likelihood(fit.system):
            groups["log_likelihood"] = _log_likelihood(fit).assign_coords(sample)
    if (stock := fit.stock) is not None:
        years = {"year": stock.state_years}
        values = np.full((len(stock.state_years), len(stock.indices)), np.nan)
        for column, index in enumerate(stock.indices.values()):
            values[index.years - stock.years[0], column] = index.value
        if stock.indices:
            groups["observed_data"] = xr.Dataset(
                {"index": (("year", "series"), values)}, years | {"series": list(stock.indices)}
            )
        groups["constant_data"] = xr.Dataset({"catch": ("year", np.append(stock.catch, np.nan))}, years)
    record = {name: getattr(fit, name) for name in RECORDED} | {
        "warnings": fit.warnings,
        "draws": list(fit.draws),
        "states": list(fit.states),
        "best_states": fit.best_states,
        "draws_sha256": digest_of_draws(fit),
    }
    text = describe(fit.system, fit.stock, **record)
    root = xr.Dataset(attrs={"fishstate_format": FORMAT_VERSION, "fishstate": text, "fishstate_sha256": digest(text)})
    return xr.DataTree.from_dict({"/": root} | groups)


def _log_likelihood(fit: Contents) -> xr.Dataset:
    series, years, values = log_likelihood(fit)
    labels = {"point": np.arange(len(years)), "series": ("point", series), "time": ("point", years)}
    return xr.Dataset({"observed": (("chain", "draw", "point"), values)}, labels)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def digest_of_draws(fit: Contents) -> str:
    found = hashlib.sha256()
    for arrays in (fit.draws, fit.states, fit.sample_stats):
        for name in sorted(arrays):
            found.update(repr((name, arrays[name].shape)).encode())
            found.update(np.ascontiguousarray(arrays[name], dtype="<f8"))
    return found.hexdigest()


def split_label(name: str) -> tuple[str, str | None]:
    base, bracket, label = name.partition("[")
    return base, label[:-1] if bracket else None


def _grouped(arrays: Mapping[str, np.ndarray], dims: tuple[str, ...], suffix: str = "") -> dict[str, xr.DataArray]:
    """`q[a]` and `q[b]` become one variable with a labelled axis, so any text can name an index."""
    families: dict[str, dict[str | None, np.ndarray]] = {}
    for name, values in arrays.items():
        base, label = split_label(name)
        families.setdefault(base, {})[label] = values
    return {
        base + suffix: xr.DataArray(members[None], dims=dims)
        if None in members
        else xr.DataArray(np.stack(list(members.values()), -1), {f"{base}_of": list(members)}, (*dims, f"{base}_of"))
        for base, members in families.items()
    }
