"""The main job: three fits, their checks, the quota rule, and what is not known."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from fishstate.core.fit import DEFAULT_SEED, METHODS, Fit
from fishstate.core.progress import announce
from fishstate.core.storage import to_bytes
from fishstate.decisions import advise, frontier, sensitivity, value_of_information
from fishstate.diagnostics import diagnose
from fishstate.policy import optimise
from fishstate.workflows.cases import other_fits
from fishstate.workflows.outputs import fit_record, to_csv, to_json, write_folder

_TABLES = (
    "data",
    "estimates",
    "biomass",
    "checks",
    "rule",
    "advice",
    "projections",
    "kobe",
    "voi",
    "sensitivity",
    "frontier",
)
FILES = (
    "report.html",
    "results.json",
    "policy.json",
    *(f"{method}.nc" for method in (*METHODS, "given")),
    *(f"{table}.csv" for table in _TABLES),
)


@dataclass
class Assessment:
    """`fit` is the one that the decisions rest on. A part that does not apply is None, and `refused` says why."""

    fit: Fit
    fits: Mapping[str, Fit]
    refused: dict[str, str] = field(default_factory=dict)
    diagnosis: Any = None
    policy: Any = None
    advice: Any = None
    information: Any = None
    sensitivity: Any = None
    frontier: Any = None

    @property
    def warnings(self) -> list[str]:
        shared = set.intersection(*(set(fit.warnings) for fit in self.fits.values()))
        found = [
            w if w in shared else f"{method}: {w}" for method, fit in self.fits.items() for w in fit.warnings
        ]
        own = {w for fit in self.fits.values() for w in fit.warnings}
        parts = (self.diagnosis, self.policy, self.advice, self.information, self.sensitivity, self.frontier)
        found += [w for part in parts if part is not None for w in part.warnings if w not in own]
        return list(dict.fromkeys([*found, *self.refused.values()]))

    def to_dict(self) -> dict[str, Any]:
        parts = {
            "diagnosis": self.diagnosis,
            "policy": self.policy,
            "advice": self.advice,
            "voi": self.information,
            "sensitivity": self.sensitivity,
        }
        fits = dict.fromkeys(METHODS) | {method: fit_record(fit) for method, fit in self.fits.items()}
        records = {name: None if part is None else part.to_dict() for name, part in parts.items()}
        return {"fits": fits, **records, "warnings": self.warnings}

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "estimates": pd.concat(
                {m: f.summary() for m, f in self.fits.items()}, names=["method", "quantity"]
            )
        }
        if self.fit.stock is not None:
            tables["data"] = self.fit.stock.table()
        if self.fit.states and self.fit.system.has_biomass:
            tables["biomass"] = pd.concat({m: f.by_year() for m, f in self.fits.items()}, names=["method"])
        if self.diagnosis is not None:
            tables["checks"] = pd.DataFrame(self.diagnosis.to_dict()["checks"])
        if self.advice is not None:
            tables |= {"rule": self.policy.table(), "advice": self.advice.table()}
            tables |= {"projections": self.advice.by_year(), "kobe": self.advice.kobe()}
        parts = {"voi": self.information, "sensitivity": self.sensitivity, "frontier": self.frontier}
        return tables | {name: part.table() for name, part in parts.items() if part is not None}

    def files(self, command: str = "") -> dict[str, bytes]:
        """The content of each file of a results folder."""
        from fishstate.report import render

        announce("Drawing the report")
        parts = (
            "fits",
            "refused",
            "diagnosis",
            "policy",
            "advice",
            "information",
            "sensitivity",
            "frontier",
            "warnings",
        )
        texts = {"report.html": render(**{name: getattr(self, name) for name in parts}, command=command)}
        texts["results.json"] = to_json(self.to_dict())
        if self.policy is not None:
            texts["policy.json"] = self.policy.to_json()
        files = {name: text.encode() for name, text in texts.items()}
        files |= {f"{method}.nc": to_bytes(fit) for method, fit in self.fits.items()}
        return files | {f"{name}.csv": to_csv(table) for name, table in self.tables().items()}

    def write(self, folder: str | Path, command: str = "") -> None:
        """Write the report, tables, rule and fits, all of them or none."""
        write_folder(Path(folder), self.files(command), stale=FILES)


def assess(case: Any, method: str = "bayes", seed: int = DEFAULT_SEED) -> Assessment:
    """Assess a `case`, resting the quota on the fit by `method`. Another estimator that refuses the model is noted."""
    main = case.fit(method, seed)
    fits, refused = other_fits(case, main, seed)
    fits[main.method] = main
    result = Assessment(main, {m: fits[m] for m in (*METHODS, "given") if m in fits}, refused)
    if case.is_fitted:
        announce("Checking the fit")
        result.diagnosis = diagnose(main, [fit for fit in fits.values() if fit is not main], seed=seed)
    if not main.system.has_biomass:
        refused["policy"] = (
            f"{main.system.name} has no biomass that a catch acts on, so there is no quota to set."
        )
        return result
    announce("Optimising the quota rule")
    policy = result.policy = optimise(main, economics=case.economics, management=case.management, seed=seed)
    result.advice = advise(main, policy, seed=seed)
    result.frontier = frontier(main, policy, seed=seed)
    announce("Valuing information")
    result.information = value_of_information(main, policy, seed=seed)
    if len(fits) > 1:
        announce("Trying each fit's rule in the others")
        policies = [policy if fit is main else None for fit in result.fits.values()]
        result.sensitivity = sensitivity(
            result.fits, policies, economics=case.economics, management=case.management, seed=seed
        )
    return result
