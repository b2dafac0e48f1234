"""Opening a saved fit, in the format that `storage` describes."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.results import netcdf
from fishstate.core.results.checks import check_fit, require
from fishstate.core.results.fit import Fit
from fishstate.core.results.records import NewerFormatError, opening, rebuilt, system_from
from fishstate.core.results.storage import FORMAT_VERSION, RECORDED, digest, digest_of_draws, split_label
from fishstate.support.errors import InputError


def load(path: str | Path) -> Fit:
    """Open a saved fit. Nothing in the file is run, and the model's own file is not needed.

    Parameters
    ----------
    path
        A file that `Fit.save` or a command wrote.

    Returns
    -------
    Fit
        The fit as it was saved, with its model and data.

    Raises
    ------
    InputError
        If the file is damaged, is not a fit, or has a newer format than this release reads.

    Examples
    --------
    >>> import tempfile
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/albacore.nc")
    ...     again = fs.load(f"{folder}/albacore.nc")
    >>> again.method, again.next_year
    ('ekf', 1990)
    """
    if hasattr(path, "children"):
        raise InputError("load takes the path of a saved fit. For the result of pm.sample, use fs.from_pymc.")
    with opening(path, "fit", "fit again"):
        stored = netcdf.read(Path(path))
        if not stored.attributes:
            raise InputError(
                f"{path}: this NetCDF file is not a fishstate fit. For draws from PyMC, use fs.from_pymc; for others, "
                "`draws` in a case file."
            )
        return from_stored(stored)


def from_stored(stored: netcdf.Stored) -> Fit:
    version, text = np.asarray(stored.attributes["fishstate_format"]).item(), stored.attributes["fishstate"]
    if version > FORMAT_VERSION:
        raise NewerFormatError(version, FORMAT_VERSION)
    require(digest(text) == stored.attributes["fishstate_sha256"], "its record does not match its checksum")
    record = json.loads(text)
    stats = {name: values for name, values in stored.arrays.items() if name.startswith("sample_stats/")}
    fit = Fit(
        system=system_from(record["system"]),
        stock=record["stock"] and rebuilt(Stock, record["stock"]),
        draws={name: _element(stored, name) for name in record["draws"]},
        states={name: _element(stored, name, "_by_year") for name in record["states"]},
        best_states={name: np.array(values) for name, values in record["best_states"].items()},
        sample_stats={name.removeprefix("sample_stats/"): values for name, values in stats.items()},
        warnings=tuple(record["warnings"]),
        **{name: record[name] for name in RECORDED},
    )
    check_fit(fit)
    if version == 1 and "draws_sha256" not in record:
        _check_not_wiped(fit, stored.blank)
    else:
        require(digest_of_draws(fit) == record["draws_sha256"], "its draws do not match their checksum")
    return fit


def _element(stored: netcdf.Stored, name: str, suffix: str = "") -> np.ndarray:
    base, label = split_label(name)
    values = stored.arrays[f"posterior/{base}{suffix}"]
    return values if label is None else values[..., stored.labels[f"posterior/{base}_of"].index(label)]


def _check_not_wiped(fit: Fit, blank: list[str]) -> None:
    """Format 1 has only HDF5's checksums, which miss a chunk of zeros. Refuse one wherever a fit cannot give it."""
    possible = {"posterior/f_fmsy"} if fit.stock and fit.stock.catch[-1] == 0 else set()
    if fit.method == "given":
        possible |= {f"posterior/{split_label(name)[0]}" for name in fit.draws}
    signed = (split_label(name)[0] for name, support in fit.system.states.items() if support != "positive")
    possible |= {f"posterior/{name}_by_year" for name in signed}
    if "diverging" in fit.sample_stats and fit.sample_stats["diverging"].sum() == fit.diagnostics["divergences"]:
        possible.add("sample_stats/diverging")
    wiped = sorted(set(blank) - possible)
    require(not wiped, f"part of {', '.join(wiped)} is blank")
