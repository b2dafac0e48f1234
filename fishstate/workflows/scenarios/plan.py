"""From sources to named jobs. A source that cannot be read or bound becomes its error, and stops no other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.model.vectors import data_for
from fishstate.core.results.contents import ESTIMATORS
from fishstate.core.results.fit import Fit
from fishstate.estimators import fit
from fishstate.policy import Economics, Management
from fishstate.support.errors import InputError
from fishstate.workflows.cases import case as cases

type Source = str | Path | cases.Case | InputError


@dataclass(frozen=True)
class Job:
    """One scenario, as plain data that can travel to a worker. `ready` is a fit that needs no fitting."""

    system: System
    stock: Stock | None
    method: str
    economics: Economics
    management: Management
    settings: Mapping[str, Any] = field(default_factory=dict)
    ready: Fit | None = None
    description: str = ""
    dropped: str | None = None

    def fit(self, seed: int) -> Fit:
        if self.ready is not None:
            return self.ready
        assert self.stock is not None
        found = fit(self.system, self.stock, self.method, seed, **self.settings)
        expected = f"Index '{self.dropped}' has no values"
        return replace(found, warnings=tuple(w for w in found.warnings if not w.startswith(expected)))

    def without(self, name: str) -> Job:
        """The same priors and settings, with one index left out."""
        assert self.stock is not None
        index = self.stock.indices[name]
        stock = replace(self.stock, indices={**self.stock.indices, name: index.where(np.zeros(len(index.time), bool))})
        surveys = [survey for survey in self.management.surveys or () if survey != name]
        management = replace(self.management, surveys=surveys or None)
        return replace(self, stock=stock, management=management, ready=None, description="", dropped=name)


def named(sources: Sequence[Source] | Mapping[str, Source]) -> dict[str, Source]:
    """Sources by their files' names, with the folder or a number added where those repeat."""
    if isinstance(sources, Mapping):
        return {str(name): source for name, source in sources.items()}
    paths = [source.path if isinstance(source, cases.Case) else Path(str(source)) for source in sources]
    return dict(zip(labels(paths), sources, strict=True))


def labels(paths: Sequence[Path]) -> list[str]:
    full = [path.absolute() if path.name not in ("", "..") else path.resolve() for path in paths]
    names = [path.stem if path.suffix and not path.is_dir() else path.name for path in full]
    longer = [f"{path.parent.name}/{path.name}" for path in full]
    names = [
        name if names.count(name) == 1 or longer.count(long) > 1 else long
        for name, long in zip(names, longer, strict=True)
    ]
    return [name if names.count(name) == 1 else f"{name} ({i})" for i, name in enumerate(names, start=1)]


def plan(
    sources: Mapping[str, Source], drop_each_index: bool, method: str | None, seed: int
) -> tuple[dict[str, Job | InputError], list[str]]:
    """The jobs, in the order in which they are shown, and any warnings. Indices are dropped from the first source."""
    jobs: dict[str, Job | InputError] = {}
    opened: dict[str, cases.Case] = {}
    for name, source in sources.items():
        try:
            if isinstance(source, InputError):
                raise source
            opened[name] = source if isinstance(source, cases.Case) else cases.case(source)
            jobs[name] = job_of(opened[name], method, seed)
        except InputError as error:
            jobs[name] = error
    base_name, base = next(iter(jobs.items()))
    if not drop_each_index:
        return jobs, []
    if isinstance(base, InputError) or base.stock is None or base.method not in ESTIMATORS:
        return jobs, [f"No index is dropped, since {base_name} is not fitted to data here."]
    if at_age := data_for(base.system, base.stock).at_age:
        fitted = opened[base_name].fit("laplace")
        # The base's limit on the stock is kept, so that the risks can be compared.
        kept = replace(base, management=fitted.family.completed(fitted, base.management))
        dropped = {name: _without_survey(opened[base_name], kept, name) for name in at_age.surveys}
    else:
        dropped = {name: base.without(name) for name, index in base.stock.indices.items() if len(index.value)}
    if len(dropped) < 2:
        return jobs, [f"No index is dropped, since {base_name} has only one."]
    for name, job in dropped.items():
        if jobs.setdefault(f"without {name}", job) is not job:
            raise InputError(f"a source is called 'without {name}', as the base with that index dropped is. Rename it.")
    return jobs, []


def _without_survey(case: cases.Case, base: Job, name: str) -> Job | InputError:
    try:
        other = case.without(name)
        return replace(base, system=other.system(other.stock), stock=other.stock, description="")
    except InputError as error:
        return error


def job_of(case: cases.Case, method: str | None, seed: int) -> Job:
    about = case.file.description
    if case.saved is not None or not case.is_fitted:
        ready = case.fit(method, seed)
        return Job(ready.system, ready.stock, ready.method, case.economics, case.management, {}, ready, about)
    method = method or "bayes"
    system, settings = case.system(case.stock), case.file.estimators.get(method, {})
    return Job(system, case.stock, method, case.economics, case.management, settings, description=about)
