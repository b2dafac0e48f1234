"""Opening a saved fit, in the format that `storage` describes."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fishstate.core.results.fit import Fit
from fishstate.core.results.records import NewerFormatError, opening, stock_from, system_from
from fishstate.core.results.storage import FORMAT_VERSION, RECORDED, digest, split_label
from fishstate.support.errors import InputError


def load(path: str | Path) -> Fit:
    """Open a fit that `Fit.save` wrote. Nothing in the file is run, and the model's own file is not needed."""
    with opening(path, "fit", "fit again"), xr.open_datatree(Path(path), engine="h5netcdf") as tree:
        version = tree.attrs.get("fishstate_format")
        if version is None:
            raise InputError(
                f"{path}: this NetCDF file is not a fishstate fit. For other draws, use `draws` in a case file."
            )
        if version > FORMAT_VERSION:
            raise NewerFormatError(version, FORMAT_VERSION)
        return from_tree(tree)


def from_tree(tree: xr.DataTree) -> Fit:
    if digest(tree.attrs["fishstate"]) != tree.attrs["fishstate_sha256"]:
        raise ValueError("the record does not match its checksum")
    record, posterior = json.loads(tree.attrs["fishstate"]), tree["posterior"]
    stats = tree["sample_stats"].data_vars if "sample_stats" in tree.children else {}
    return Fit(
        system=system_from(record["system"]),
        stock=record["stock"] and stock_from(record["stock"]),
        draws={name: _element(posterior, name) for name in record["draws"]},
        states={name: _element(posterior, name, "_by_year") for name in record["states"]},
        best_states={name: np.array(values) for name, values in record["best_states"].items()},
        sample_stats={str(name): variable.values for name, variable in stats.items()},
        warnings=tuple(record["warnings"]),
        **{name: record[name] for name in RECORDED},
    )


def _element(group: Any, name: str, suffix: str = "") -> np.ndarray:
    base, label = split_label(name)
    variable = group[base + suffix]
    return (variable if label is None else variable.sel({f"{base}_of": label})).values
