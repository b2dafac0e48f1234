"""This year's assessment beside an earlier one, with the change in advice traced to its causes.

The earlier assessment is brought up to date a step at a time, and refitted and advised on after each:

    its data, its settings  →  its data, today's settings  →  today's data for its years  →  all of today's data

Each step's change is measured from the one before, so the three add up to the whole. Their order is a convention:
where two causes interact, the later step is credited.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishstate.core.data.stock import Index, Stock
from fishstate.core.results.contents import KINDS
from fishstate.core.results.differences import data_differences, model_differences
from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.options import advised_policy
from fishstate.diagnostics.fitted import status
from fishstate.policy import Policy, load_policy
from fishstate.report.previous import Previous
from fishstate.support.errors import InputError
from fishstate.support.files import plain
from fishstate.support.progress import announce
from fishstate.support.wording import figure, listed
from fishstate.workflows.cases.case import Case
from fishstate.workflows.outputs import fit_record
from fishstate.workflows.scenarios.plan import Job, job_of

SETTINGS, REVISED, NEW = CAUSES = ("changed settings", "revised data", "new data")
_QUANTITIES = ("b_bmsy", "f_fmsy", "msy", "bmsy", "fmsy", "biomass")
# These describe one year's circumstances, not how the fishery is run.
_OF_THE_YEAR = ("interim", "last_quota")


@dataclass(frozen=True)
class Earlier:
    """What `assess` wrote: the fit that its advice rested on, that advice as JSON, and its rule."""

    folder: Path
    fit: Fit
    advice: Mapping[str, Any] | None
    policy: Policy | None

    @classmethod
    def of(cls, folder: str | Path, stock: Stock | None) -> Earlier:
        """The assessment in `folder`, unless it cannot be an earlier one of today's `stock`."""
        folder = Path(folder)
        try:
            record = json.loads((folder / "results.json").read_bytes())
            method, advice = _main_method(folder, record), record["advice"]
        except (OSError, ValueError, KeyError, TypeError, AttributeError, StopIteration) as error:
            raise InputError(
                f"{folder}: holds no assessment to compare with. Give the folder that `fishstate assess` wrote."
            ) from error
        policy = load_policy(folder / "policy.json") if advice else None
        earlier = cls(folder, _saved_fit(folder, method), advice, policy)
        earlier._check(stock)
        return earlier

    def compared(self, case: Case, fit: Fit, policy: Policy | None, seed: int) -> Comparison:
        """`fit` and the advised `policy` are today's, on `case`."""
        return _comparison(self, case, fit, policy, seed)

    def _check(self, stock: Stock | None) -> None:
        old = self.fit.stock
        if old is None or stock is None:
            return
        if old.next_year > stock.next_year:
            raise InputError(
                f"{self.folder}: its catches run to {old.years[-1]}, and these only to {stock.years[-1]}. "
                "Give the earlier assessment as --previous."
            )
        if old.years[-1] < stock.years[0]:
            raise InputError(f"{self.folder}: has no year in common with these data. Give this stock's own assessment.")


def _saved_fit(folder: Path, method: str) -> Fit:
    from fishstate.core.results.loading import load

    return load(folder / f"{method}.nc")


def _main_method(folder: Path, record: Mapping[str, Any]) -> str:
    """The fit that the advice rested on. Older results do not say, but their rule starts from its biomass."""
    methods = [method for method in KINDS if record["fits"].get(method)]
    if record.get("method") in methods:
        return record["method"]
    if len(methods) < 2 or not record["advice"]:
        return next(iter(methods))
    estimate = load_policy(folder / "policy.json").estimate
    return min(methods, key=lambda method: abs(np.median(_saved_fit(folder, method).draws["biomass"]) - estimate))


@dataclass(frozen=True)
class Step:
    """The assessment after one step, and what that step changed. `fit` is None if it could not be made."""

    name: str
    fit: Fit | None
    catch: float | None
    changes: Sequence[str] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Previous):
    """`steps` are the earlier assessment, and then one for each of the three causes. The last is today's."""

    earlier: Earlier
    steps: Sequence[Step]
    warnings: tuple[str, ...] = ()

    @property
    def fits(self) -> dict[str, Fit]:
        now = self.steps[-1].fit
        assert now is not None
        return {f"Now ({now.next_year})": now, f"Previous ({self.earlier.fit.next_year})": self.earlier.fit}

    def change(self) -> dict[str, float | None]:
        """The change in the advised catch by cause. That of a step which failed is counted in the next."""
        found: dict[str, float | None] = dict.fromkeys(CAUSES)
        last = self.steps[0].catch
        for step in self.steps[1:]:
            if last is not None and step.catch is not None:
                found[step.name], last = step.catch - last, step.catch
        return found

    def table(self) -> pd.DataFrame:
        """The advice and estimates after each step. `b_bmsy_then` is for the year of the earlier advice."""
        return pd.DataFrame(self._rows()).set_index("step")

    def _rows(self) -> list[dict[str, Any]]:
        rows, change = [], self.change()
        for step in self.steps:
            row = {"step": step.name, "year": step.fit and step.fit.next_year, "catch": step.catch}
            row["change"] = change.get(step.name)
            if step.fit:
                estimates = step.fit.estimates()
                row |= {name: estimates[name]["estimate"] for name in _QUANTITIES if name in estimates}
                row["b_bmsy_then"] = _status_in(step.fit, self.earlier.fit.next_year)
            rows.append(row)
        return rows

    def sentences(self) -> list[str]:
        said, change, (first, *_, last) = [], self.change(), self._rows()
        if first["catch"] is not None and last["catch"] is not None:
            share = f" ({last['catch'] / first['catch'] - 1:+.0%})" if first["catch"] > last["catch"] / 10 else ""
            parts = [f"{_signed(value)} from {cause}" for cause, value in change.items() if value]
            said.append(
                f"The catch by the advised rule goes from {figure(first['catch'])} for {first['year']} to "
                f"{figure(last['catch'])} for {last['year']}{share}{': ' + listed(parts) if parts else ''}."
            )
        if last.get("b_bmsy_then") is not None and "b_bmsy" in first:
            since = f", and at {last['b_bmsy']:.2f} for {last['year']}" if last["year"] != first["year"] else ""
            said.append(
                f"B/BMSY in {first['year']} was put at {first['b_bmsy']:.2f}; it is now put at "
                f"{last['b_bmsy_then']:.2f}{since}. FMSY goes from {figure(first['fmsy'], 3)} to "
                f"{figure(last['fmsy'], 3)}, and MSY from {figure(first['msy'], 3)} to {figure(last['msy'], 3)}."
            )
        return said + [f"{step.name.capitalize()}: {'; '.join(step.changes) or 'none'}." for step in self.steps[1:]]

    def to_dict(self) -> dict[str, Any]:
        advice, earlier = self.earlier.advice, self.earlier.fit
        record = fit_record(earlier) | {"advice": advice, "year": earlier.next_year, "catch": self.steps[0].catch}
        record["change"] = {cause.replace(" ", "_"): value for cause, value in self.change().items()}
        record["steps"] = [row | {"changes": step.changes} for row, step in zip(self._rows(), self.steps, strict=True)]
        if earlier.states and earlier.system.has_biomass:
            record["biomass"] = earlier.by_year().reset_index().to_dict("list")
        return plain(record)


def _signed(value: float) -> str:
    return ("+" if value > 0 else "−") + figure(abs(value), 3)


def _status_in(fit: Fit, year: int) -> float | None:
    table = status(fit)
    rows = table[(table.quantity == "b_bmsy") & (table.year == year)]
    return float(rows.estimate.iloc[0]) if len(rows) else None


def _comparison(earlier: Earlier, case: Case, fit: Fit, policy: Policy | None, seed: int) -> Comparison:
    start = Step("previous", earlier.fit, earlier.advice["catch"] if earlier.advice else None)
    old, new, catch = earlier.fit.stock, fit.stock, policy.catch if policy else None
    if old is None or new is None or not (fit.is_estimated and earlier.fit.is_estimated):
        changes = [*model_differences(earlier.fit, fit), *data_differences(old, new)]
        note = "Values that were given cannot be refitted, so the change since the previous assessment is not split."
        return Comparison(earlier, [start, Step("all changes", fit, catch, changes)], (note,))

    job = replace(job_of(case, fit.method, seed), ready=None)
    if earlier.policy:
        theirs = {name: getattr(earlier.policy.management, name) for name in _OF_THE_YEAR}
        job = replace(job, management=replace(job.management, **theirs))
    kept, revised = _as_chosen_now(old, new), _as_far_as(new, old)
    settings = [*model_differences(earlier.fit, fit), *data_differences(old, kept)]
    settings += _other_settings(earlier, fit, policy, job)
    revisions, news = data_differences(kept, revised), data_differences(revised, new)
    news += [f"{name} is {value}" for name in _OF_THE_YEAR if (value := getattr(case.management, name))]

    steps, warnings = [start], _doubts(earlier, old, new)
    # With today's settings the old data are always refitted: defaults and the software may have changed too.
    for name, stock, changes, rest in (
        (SETTINGS, kept, settings, revisions + news),
        (REVISED, revised, revisions, news),
    ):
        if not rest:
            steps.append(Step(name, fit, catch, changes))
        elif name == REVISED and not changes:
            steps.append(replace(steps[-1], name=name, changes=()))
        else:
            announce(f"Updating the previous assessment: {name}")
            steps.append(_refitted(name, case, job, stock, changes, seed, warnings))
    if not settings and steps[1].catch is not None and steps[1].catch != start.catch:
        steps[1] = replace(steps[1], changes=["none in the case, so this is a change in the defaults or the software"])
    return Comparison(earlier, [*steps, Step(NEW, fit, catch, news)], tuple(warnings))


def _refitted(
    name: str, case: Case, job: Job, stock: Stock, changes: Sequence[str], seed: int, warnings: list[str]
) -> Step:
    try:
        fit = replace(job, system=case.system(stock), stock=stock).fit(seed)
        settings: dict[str, Any] = {"economics": job.economics, "management": job.management}
        catch = advised_policy(fit, seed=seed, **settings).catch if fit.system.has_biomass else None
    except InputError as error:
        warnings.append(f"The effect of the {name} is counted in the next step, as it could not be fitted: {error}")
        return Step(name, None, None, changes)
    if not fit.converged:
        warnings.append(f"The refit for the {name} did not converge, so the split of the change is unreliable.")
    return Step(name, fit, catch, changes)


def _as_chosen_now(old: Stock, new: Stock) -> Stock:
    """The old data, with the first year and the series that today's case chooses. One that they lack is empty."""
    cut, nothing = old.between(first=int(new.years[0])), Index(np.array([]), np.array([]))
    added = {name: values for name, values in _as_far_as(new, old).covariates.items() if name not in cut.covariates}
    covariates = {name: cut.covariates[name] for name in new.covariates if name in cut.covariates}
    covariates |= {
        name: np.append(np.full(len(cut.years), np.nan), v)[-len(cut.years) - 1 :] for name, v in added.items()
    }
    return replace(cut, indices={name: cut.indices.get(name, nothing) for name in new.indices}, covariates=covariates)


def _as_far_as(new: Stock, old: Stock) -> Stock:
    """Today's data, with each series ending where it ended in the old."""
    cut = new.between(last=int(old.years[-1]))
    indices = {}
    for name, index in new.indices.items():
        last = max(old.indices[name].years) if name in old.indices else old.years[-1]
        indices[name] = index.where(index.years <= last)
    covariates = {name: values.copy() for name, values in cut.covariates.items()}
    for name in covariates.keys() & old.covariates.keys():
        if not np.isnan(old.covariates[name][-1]):
            covariates[name][-1] = new.covariates[name][len(cut.years)]
    at_age = cut.at_age
    if new.at_age and old.at_age and any(survey.seen[-1].any() for survey in old.at_age.surveys.values()):
        at_age = new.at_age.rows(slice(len(cut.state_years)), np.ones(len(cut.state_years), dtype=bool))
    return replace(cut, indices=indices, covariates=covariates, at_age=at_age)


def _other_settings(earlier: Earlier, fit: Fit, policy: Policy | None, job: Job) -> list[str]:
    """Changes to the estimator's settings, the economics and the management."""
    pairs = {"seed": (earlier.fit.seed, fit.seed)}
    if earlier.fit.method == fit.method:
        pairs |= {name: (earlier.fit.settings.get(name, value), value) for name, value in fit.settings.items()}
    if earlier.policy and policy:
        now = replace(policy.management, **{name: getattr(job.management, name) for name in _OF_THE_YEAR})
        for old, new in ((earlier.policy.economics, policy.economics), (earlier.policy.management, now)):
            pairs |= {field.name: (getattr(old, field.name), getattr(new, field.name)) for field in fields(new)}
    # Rules for comparison do not move the advice.
    return [
        f"{name} {new} (was {old})" for name, (old, new) in pairs.items() if name != "rules" and str(old) != str(new)
    ]


def _doubts(earlier: Earlier, old: Stock, new: Stock) -> list[str]:
    _, ours, theirs = np.intersect1d(new.years, old.years, return_indices=True)
    totals = sorted([new.catch[ours].sum(), old.catch[theirs].sum()])
    found = [] if earlier.fit.converged else [f"The fit in {earlier.folder} did not converge."]
    if totals[1] > 3 * totals[0]:
        found.append(
            f"The catches in {earlier.folder} differ severalfold from these in the same years. Check that it is the "
            "same stock, in the same units."
        )
    return found
