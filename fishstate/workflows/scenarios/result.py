"""Scenarios side by side: their table, their JSON and their folder of results."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.core.results.ensemble import by_member
from fishstate.core.results.fit import Fit
from fishstate.core.results.storage import to_bytes
from fishstate.decisions.advice.brief import BriefAdvice
from fishstate.decisions.advice.verdict import UNRELIABLE
from fishstate.policy.results import Result
from fishstate.support.files import plain
from fishstate.support.wording import figure, listed
from fishstate.workflows.outputs import (
    SCENARIOS,
    check_outputs,
    check_owner,
    file_stem,
    fit_record,
    to_csv,
    to_json,
    write_folder,
)

if TYPE_CHECKING:
    import pandas as pd

ENSEMBLE = "ensemble"
QUANTITIES = ("b_bmsy", "f_fmsy", "msy", "bmsy", "fmsy", "biomass")
_FILES = (
    "report.html",
    "results.json",
    "scenarios.csv",
    "options.csv",
    "trajectories.csv",
    "ensemble.nc",
    "policy.json",
)
_OPTION_FIGURES = ("catch", "value", "value_se", "risk", "worst_risk")


@dataclass(frozen=True)
class Scenario:
    """A fit with its `advice`, or else the `error` that stopped it.

    `unadvised` says why a fit has no advice. `weight` is its share of an ensemble, if there is one.
    """

    fit: Fit | None = None
    description: str = ""
    advice: BriefAdvice | None = None
    error: str = ""
    unadvised: str = ""
    weight: float | None = None

    @property
    def warnings(self) -> list[str]:
        own = [*(self.fit.warnings if self.fit else ()), *(self.advice.warnings if self.advice else ())]
        return list(dict.fromkeys([*own, *([f"There is no advice: {self.unadvised}"] if self.unadvised else [])]))

    @property
    def options(self) -> list[dict[str, Any]]:
        policies = self.advice.options if self.advice else {}
        return [{"rule": rule, **{k: getattr(policy, k) for k in _OPTION_FIGURES}} for rule, policy in policies.items()]

    @property
    def standing(self) -> str:
        """The advice's verdict, or what stands in the way of one."""
        if self.fit is None:
            return "failed"
        if not self.fit.converged:
            return "not converged"
        return self.advice.verdict.grade if self.advice else "no advice"

    def to_dict(self) -> dict[str, Any]:
        if self.fit is None:
            return {"error": self.error}
        advised: dict[str, Any] = dict.fromkeys(("year", "catch", "rule", "verdict", "reasons"))
        if advice := self.advice:
            advised = {"year": advice.policy.year, "catch": advice.catch, "rule": advice.rule}
            advised |= {"verdict": advice.verdict.grade, "reasons": advice.verdict.reasons}
        return (
            fit_record(self.fit) | advised | {"options": self.options, "weight": self.weight, "warnings": self.warnings}
        )

    def row(self) -> dict[str, Any]:
        if self.fit is None:
            return {"verdict": self.standing, "error": self.error}
        estimates = self.fit.estimates()
        row: dict[str, Any] = {}
        for name in (name for name in QUANTITIES if name in estimates):
            found = estimates[name]
            row |= {name: found["estimate"], f"{name}_low": found["low"], f"{name}_high": found["high"]}
        for column, name, sign in (("overfished", "b_bmsy", -1), ("overfishing", "f_fmsy", 1)):
            if name in self.fit.draws and (draws := self.fit.draws[name][np.isfinite(self.fit.draws[name])]).size:
                row[column] = float(np.mean(sign * (draws - 1) > 0))
        row |= {"year": self.advice.policy.year, "catch": self.advice.catch} if self.advice else {}
        return row | {"verdict": self.standing} | ({} if self.weight is None else {"weight": self.weight})


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(Result):
    """Several scenarios side by side. `scenarios` makes it.

    Attributes
    ----------
    scenarios
        By name, with the base case first, each one's `fit` and `advice`, or else the `error` that stopped it.
    fits
        The fits by name, as the plots, `sensitivity` and `ensemble` take them.
    ensemble
        The pooled scenario, with its own `fit` and `advice`. It is None unless weights were given.
    is_complete
        Whether every scenario was fitted, and converged.
    warnings
        The failures, and each of the scenarios' warnings once.
    """

    scenarios: Mapping[str, Scenario]
    ensemble: Scenario | None = None
    notes: tuple[str, ...] = ()

    @property
    def fits(self) -> dict[str, Fit]:
        """Those that were fitted, as the plots and `sensitivity` take them."""
        return {name: scenario.fit for name, scenario in self.scenarios.items() if scenario.fit}

    @property
    def everything(self) -> dict[str, Scenario]:
        name = ENSEMBLE if ENSEMBLE not in self.scenarios else f"{ENSEMBLE} of these"
        return {**self.scenarios, **({name: self.ensemble} if self.ensemble else {})}

    @property
    def is_complete(self) -> bool:
        """Whether every scenario was fitted, and converged."""
        return all(one.fit is not None and one.fit.converged for one in self.everything.values())

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        failures = [f"{name} failed: {one.error}" for name, one in self.everything.items() if one.error]
        fitted = {name: one.warnings for name, one in self.scenarios.items() if one.fit}
        found = [*failures, *self.notes, *by_member(fitted)]
        if self.ensemble and self.ensemble.fit:
            said = {warning for own in fitted.values() for warning in own}
            found += [f"{ENSEMBLE}: {w}" for w in self.ensemble.warnings if not any(w.endswith(s) for s in said)]
        if len({fit.next_year for fit in self.fits.values()}) > 1:
            found.append(
                "The scenarios' catches end in different years, so their status and advice are not for one year."
            )
        return tuple(found)

    def table(self) -> pd.DataFrame:
        """Each scenario's status and advice.

        Returns
        -------
        pandas.DataFrame
            A row for each scenario, and one for any ensemble.

            - `b_bmsy`, `f_fmsy`, `msy`, `bmsy`, `fmsy`, `biomass`: the estimates, with 95% intervals as in `msy_low`
              and `msy_high`.
            - `overfished`, `overfishing`: the chances of B < BMSY and of F > FMSY.
            - `year`, `catch`, `verdict`: the advice. The catch of an unreliable scenario is only for comparison.
            - `weight`, `error`: its share of the ensemble, and why it failed, where there are any.
        """
        import pandas as pd

        last = ["verdict", "weight", "error"]
        table = pd.DataFrame(
            [one.row() for one in self.everything.values()], pd.Index(self.everything, name="scenario")
        )
        return table[[*table.columns.difference(last, sort=False), *table.filter(last)]]

    def _shown(self) -> pd.DataFrame:
        return self.table().filter([*QUANTITIES, "catch", "verdict", "weight"])

    def options(self) -> pd.DataFrame:
        """Each option of each scenario's advice, the managers' own rules among them."""
        import pandas as pd

        return pd.DataFrame([{"scenario": name, **row} for name, one in self.everything.items() for row in one.options])

    def sentences(self) -> list[str]:
        said = []
        status = [fit.estimates()["b_bmsy"]["estimate"] for fit in self.fits.values() if "b_bmsy" in fit.draws]
        if len(status) > 1:
            under = sum(value < 1 for value in status)
            said.append(
                f"B/BMSY runs from {min(status):.2f} to {max(status):.2f}, and is under 1 in {under or 'none'} of the "
                f"{len(status)} scenarios."
            )
        catches = {name: one.advice.catch for name, one in self.scenarios.items() if one.advice}
        if len(catches) > 1:
            base = next(iter(catches))
            least, most = min(catches, key=catches.__getitem__), max(catches, key=catches.__getitem__)
            said.append(
                f"The advised catch is {figure(catches[base])} in {base}, and runs from {figure(catches[least])} "
                f"({least}) to {figure(catches[most])} ({most})."
            )
        if self.ensemble and self.ensemble.advice:
            said.append(f"With the scenarios pooled by weight, it is {figure(self.ensemble.advice.catch)}.")
        if unsettled := [name for name, fit in self.fits.items() if not fit.converged]:
            said.append(f"Do not rely on {listed(unsettled)}, which did not converge.")
        if doubted := [name for name, one in self.everything.items() if one.standing == UNRELIABLE]:
            said.append(f"The catch shown for {listed(doubted)} is not advice, since the verdict is unreliable.")
        return said

    def reasons(self) -> list[str]:
        """Why the verdicts are as they are, each reason once."""
        return by_member({name: one.advice.verdict.reasons for name, one in self.everything.items() if one.advice})

    def to_dict(self) -> dict[str, Any]:
        records = {name: one.to_dict() for name, one in self.scenarios.items()}
        return plain(
            {"scenarios": records, ENSEMBLE: self.ensemble and self.ensemble.to_dict(), "warnings": self.warnings}
        )

    def files(self, command: str = "") -> dict[str, bytes]:
        """The content of each file of a results folder."""
        from fishstate.plots import trajectories
        from fishstate.report.scenarios import render_scenarios

        stems = _stems(self.fits)
        files = {f"{stems[name]}.nc": to_bytes(fit) for name, fit in self.fits.items()}
        record = self.to_dict()
        for name, stem in stems.items():
            record["scenarios"][name]["file"] = f"{stem}.nc"
        if self.ensemble and self.ensemble.fit:
            files["ensemble.nc"] = to_bytes(self.ensemble.fit)
        if self.ensemble and self.ensemble.advice:
            files["policy.json"] = self.ensemble.advice.policy.to_json().encode()
        tables = {"scenarios": self.table(), "options": self.options(), "trajectories": trajectories.table(self.fits)}
        page = render_scenarios(
            fits={name: one.fit for name, one in self.everything.items() if one.fit},
            descriptions={name: one.description for name, one in self.everything.items()},
            table=tables["scenarios"],
            options=tables["options"],
            sentences=self.sentences(),
            reasons=self.reasons(),
            warnings=self.warnings,
            command=command,
        )
        files |= {f"{name}.csv": to_csv(table) for name, table in tables.items()}
        return files | {"report.html": page.encode(), "results.json": to_json(record).encode()}

    def write(self, folder: str | Path, command: str = "", inputs: Iterable[Path] = ()) -> None:
        """Write the report, the tables and the fits, all of them or none.

        Parameters
        ----------
        folder
            The folder to write in, which is made if need be. It gets `report.html`, `results.json`, `scenarios.csv`,
            `options.csv`, `trajectories.csv` and each fit. An ensemble adds `ensemble.nc` and `policy.json`.
        command
            A command line to show in the report, as the way to make it again.
        inputs
            Paths that must not be written over.

        Examples
        --------
        >>> import os, tempfile
        >>> import fishstate as fs
        >>> found = fs.scenarios({"base": fs.case("albacore", "schaefer")}, method="ekf")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     found.write(folder)
        ...     sorted(os.listdir(folder))
        ['fit-base.nc', 'options.csv', 'report.html', 'results.json', 'scenarios.csv', 'trajectories.csv']
        """
        folder, files, inputs = Path(folder), self.files(command), list(inputs)
        stale = check_folder(folder, inputs)
        check_outputs([folder / name for name in files], inputs)
        write_folder(folder, files, stale, marker="results.json")


def check_folder(folder: Path, inputs: Iterable[Path]) -> list[str]:
    """Refuse a folder where writing would lose an input or other results. Returns an earlier run's files."""
    check_owner(folder, SCENARIOS)
    try:
        earlier = json.loads((folder / "results.json").read_bytes())
        fits = [one.get("file", "") for one in earlier["scenarios"].values()]
        stale = [*_FILES, *(name for name in fits if re.fullmatch(r"fit-[\w-]+\.nc", name))]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        stale = []
    check_outputs([folder / name for name in {*_FILES, *stale}], inputs)
    return stale


def _stems(names: Iterable[str]) -> dict[str, str]:
    """File names that are readable, and differ even where case is ignored."""
    short = {name: re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:60] for name in names}
    taken = list(short.values())
    return {name: f"fit-{stem if stem and taken.count(stem) == 1 else file_stem(name)}" for name, stem in short.items()}
