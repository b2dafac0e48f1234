"""The main job: three fits, their checks, the quota rule, and what is not known."""

from __future__ import annotations

import pickle
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fishstate.core.results.contents import DEFAULT_SEED, METHODS
from fishstate.core.results.family import ShortForecast
from fishstate.core.results.fit import Fit
from fishstate.core.results.regimes import regime_chances
from fishstate.decisions.advice.advice import Advice, advise
from fishstate.decisions.advice.robustness import rival_risks
from fishstate.decisions.advice.tradeoffs import Frontier, frontier
from fishstate.decisions.information.value import Information, value_of_information
from fishstate.decisions.monitoring.monitor import Monitoring, monitor
from fishstate.decisions.sensitivity.worlds import Sensitivity, sensitivity
from fishstate.diagnostics import Diagnosis, diagnose
from fishstate.policy import Policy
from fishstate.report import Figures, decision_figures, fit_figures, render
from fishstate.report.sheet import Sheet, data_notes, sheet_of
from fishstate.support.errors import InputError
from fishstate.support.progress import announce
from fishstate.workflows.cases import case as cases
from fishstate.workflows.outputs import ASSESSMENT, FILES, check_owner, fit_record, to_csv, to_json, write_folder
from fishstate.workflows.previous import Comparison, Earlier

# The side questions get fewer paths here than from their own commands.
_BRIEF_PATHS = 4096
_BRIEF_VOI: dict[str, Any] = {"paths": 1024, "test_paths": _BRIEF_PATHS}


@dataclass
class Assessment:
    """All that `fishstate assess` computes. `assess` makes it.

    A part that does not apply is None.

    Attributes
    ----------
    fit, fits
        The fit that the decisions rest on, and every estimator's fit by method.
    diagnosis
        The `Diagnosis` of that fit.
    advice, policy
        The `Advice`, and the advised `Policy`.
    catch_options
        For a stock at age, its reference points and catch options.
    frontier, information, monitoring
        The results of `frontier`, `value_of_information` and `monitor`. The last two use fewer paths than their
        defaults.
    sensitivity
        The result of `sensitivity`, with each estimator's fit as a world.
    previous
        The comparison with an earlier assessment. Its `table()` splits the change in the advised catch among changed
        settings, revised data and new data.
    refused
        The reason for each estimator that could not serve the model, and under "policy" the reason if there is no
        quota.
    warnings
        Those of every part, the most important first.
    """

    fit: Fit
    fits: Mapping[str, Fit]
    refused: dict[str, str] = field(default_factory=dict)
    diagnosis: Diagnosis | None = None
    policy: Policy | None = None
    advice: Advice | None = None
    information: Information | None = None
    sensitivity: Sensitivity | None = None
    frontier: Frontier | None = None
    figures: Figures = field(default_factory=dict, repr=False)
    catch_options: ShortForecast | None = None
    previous: Comparison | None = None
    monitoring: Monitoring | None = None
    _encoded: Mapping[Fit, bytes] = field(default_factory=dict, repr=False)  # Fits' files that are already made.

    @property
    def warnings(self) -> list[str]:
        """The most important first: those of the advice and its fit, then the rest, and last the notes on the data."""
        notes, own = data_notes(self.fit), self.fit.warnings
        first = [
            w for part in (self.advice, self.policy, self.catch_options) if part is not None for w in part.warnings
        ]
        others = [f"{method}: {w}" for method, fit in self.fits.items() for w in fit.warnings if w not in own]
        parts = (self.diagnosis, self.information, self.sensitivity, self.frontier, self.previous, self.monitoring)
        later = [w for part in parts if part is not None for w in part.warnings]
        found = _without_echoes([*own, *first, *others, *later], self.fits)
        return list(dict.fromkeys([*(w for w in found if w not in notes), *self.refused.values(), *notes]))

    @property
    def sheet(self) -> Sheet:
        return sheet_of(self.fit, self.diagnosis, self.policy, self.advice, self.refused.get("policy", ""))

    def to_dict(self) -> dict[str, Any]:
        parts = {
            "diagnosis": self.diagnosis,
            "policy": self.policy,
            "advice": self.advice,
            "voi": self.information,
            "sensitivity": self.sensitivity,
            "monitoring": self.monitoring,
            **({"catch_options": self.catch_options} if self.catch_options else {}),
            "previous": self.previous,
        }
        fits = dict.fromkeys(METHODS) | {method: fit_record(fit) for method, fit in self.fits.items()}
        records = {name: None if part is None else part.to_dict() for name, part in parts.items()}
        return {"method": self.fit.method, "fits": fits, **records, "warnings": self.warnings}

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"estimates": pd.concat({m: f.summary() for m, f in self.fits.items()}, names=["method", "quantity"])}
        if self.fit.stock is not None:
            tables["data"] = self.fit.stock.table()
        if self.fit.states and self.fit.system.has_biomass:
            tables["biomass"] = pd.concat({m: f.by_year() for m, f in self.fits.items()}, names=["method"])
        if regime_chances(self.fit):
            years = pd.Index(self.fit.years, name="year")
            chances = {method: pd.DataFrame(regime_chances(fit), years) for method, fit in self.fits.items()}
            tables["regimes"] = pd.concat(chances, names=["method"])
        if self.diagnosis is not None:
            tables["checks"] = pd.DataFrame(self.diagnosis.to_dict()["checks"])
        if self.advice is not None:
            tables |= {"rule": self.advice.policy.table(), "advice": self.advice.table()}
            tables |= {"projections": self.advice.by_year(), "kobe": self.advice.kobe()}
        tables |= self.catch_options.tables() if self.catch_options else {}
        parts: dict[str, Any] = {"monitoring": self.monitoring, "previous": self.previous, "voi": self.information}
        parts |= {"sensitivity": self.sensitivity, "frontier": self.frontier}
        return tables | {name: part.table() for name, part in parts.items() if part is not None}

    def files(self, command: str = "") -> dict[str, bytes]:
        """The content of each file of a results folder."""
        parts = {name: part for name, part in vars(self).items() if name not in ("fit", "_encoded")}
        texts = {"report.html": render(**parts, warnings=self.warnings, command=command)}
        texts["results.json"] = to_json(self.to_dict())
        if self.policy is not None:
            texts["policy.json"] = self.policy.to_json()
        files = {name: text.encode() for name, text in texts.items()}
        files |= {f"{method}.nc": self._encoded.get(fit) or _file_of(fit) for method, fit in self.fits.items()}
        return files | {f"{name}.csv": to_csv(table) for name, table in self.tables().items()}

    def write(self, folder: str | Path, command: str = "") -> None:
        """Write the report, tables, rule and fits, all of them or none.

        Parameters
        ----------
        folder
            The folder to write in, which is made if need be. It gets `report.html`, `results.json`, `policy.json`, a
            NetCDF file for each fit and a CSV file for each table. An earlier assessment there is replaced.
        command
            A command line to show in the report, as the way to make it again.

        Examples
        --------
        >>> import tempfile
        >>> from pathlib import Path
        >>> import fishstate as fs
        >>> known = "parameters = {r = 0.4, K = 1000, process_sd = 0.1, biomass = 400}"
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = Path(folder, "case.toml").write_text(f"model = 'schaefer'\\n{known}\\neconomics.horizon = 10")
        ...     fs.assess(f"{folder}/case.toml").write(f"{folder}/results")
        ...     Path(folder, "results", "report.html").exists()
        True
        """
        check_owner(Path(folder), ASSESSMENT)
        # Only an earlier assessment's leftovers are cleared away, never a stranger's file of the same name.
        earlier = all(Path(folder, name).exists() for name in ("report.html", "results.json"))
        write_folder(Path(folder), self.files(command), stale=FILES if earlier else ())


def _without_echoes(warnings: Iterable[str], methods: Collection[str]) -> Iterator[str]:
    """Leave out any warning under other fits' names that opens like an earlier one, but for its figures."""
    openings = set()
    for warning in warnings:
        names, _, rest = warning.partition(": ")
        is_echo = set(names.split(", ")) <= set(methods)
        opening = re.sub(r"\b\d[\d,.]*", "", (rest if is_echo else warning).partition(". ")[0])
        if not (is_echo and opening in openings):
            yield warning
        openings.add(opening)


def assess(
    source: str | Path | cases.Case, method: str = "bayes", seed: int = DEFAULT_SEED, previous: str | Path | None = None
) -> Assessment:
    """Do the whole job: fit a case by each estimator, check it, advise a quota, and value what is not known.

    With data, as in `fs.assess("albacore")`, it takes some tens of seconds.

    Parameters
    ----------
    source
        A `Case`, or anything that `case` takes: a data file or folder, a case file, a bundled name or a saved fit.
    method
        The estimator that the quota rests on: "bayes", "ekf", "ks" or "laplace". An imported run is used as it stands.
    seed
        The seed of the random numbers. The same seed gives the same result.
    previous
        The folder of an earlier assessment, to explain why the advice has changed. None makes no comparison.

    Returns
    -------
    Assessment
        The fits, checks and advice. Its `write(folder)` saves the report and the files.

    Examples
    --------
    This case gives its parameters as known, so nothing is fitted.

    >>> import tempfile
    >>> from pathlib import Path
    >>> import fishstate as fs
    >>> known = "parameters = {r = 0.4, K = 1000, process_sd = 0.1, biomass = 400}"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "case.toml").write_text(f"model = 'schaefer'\\n{known}\\neconomics.horizon = 10")
    ...     result = fs.assess(f"{folder}/case.toml")
    >>> round(result.advice.catch), result.advice.verdict
    (80, 'caution')
    """
    if not isinstance(source, str | Path | cases.Case):
        raise InputError(f"cannot assess a {type(source).__name__}. Give a path, a bundled name or fs.case(...).")
    case = source if isinstance(source, cases.Case) else cases.case(source)
    earlier = None if previous is None else Earlier.of(previous, case.stock)
    result = assessment_of(case, case.method_for(method), seed)
    if earlier:
        result.previous = earlier.compared(case, result.fit, result.policy, seed)
    return result


def assessment_of(case: cases.Fittable, method: str, seed: int, aside: Executor | None = None) -> Assessment:
    """With an executor `aside`, the fits are checked, drawn and encoded there while the rule is optimised here."""
    _ = case.questions  # So that a mistake in them shows before any fitting.
    main = case.fit(method, seed)
    fits, refused = cases.other_fits(case, main, seed)
    made = fits | {main.method: main}
    fits = {method: made[method] for method in sorted(made, key=_shown_last)}
    result, arguments = Assessment(main, fits, refused), (main.method, case.is_fitted, seed)
    announce("Checking the fits")
    reviewed: Callable[[], tuple[Diagnosis | None, Figures]]
    encoded: Callable[[], dict[str, bytes]]
    if aside:
        # Pickled here and now: the executor would do it in a thread, while this one is filling the fits' caches.
        pickled = pickle.dumps(fits)
        reviewed = aside.submit(_review_pickled, pickled, *arguments).result
        encoded = aside.submit(_encode_pickled, pickled).result
    else:
        reviewed, encoded = partial(_review, fits, *arguments), dict
    if main.system.has_biomass:
        _decide(result, case, seed)
    else:
        refused["policy"] = f"{main.system.name} has no biomass that a catch acts on, so there is no quota to set."
    announce("Drawing the report")
    sides = (result.information, result.sensitivity, result.frontier, result.monitoring)
    drawn = decision_figures(result.policy, result.advice, *sides)
    result.diagnosis, figures = reviewed()
    result.figures = figures | drawn
    result._encoded = {fits[method]: content for method, content in encoded().items()}
    if result.advice is not None:
        result.advice = replace(result.advice, diagnosis=result.diagnosis)
    return result


def _shown_last(method: str) -> tuple[bool, str]:
    """Bayes comes after the approximations that it is checked against."""
    return method == "bayes", method


def _review_pickled(fits: bytes, method: str, fitted: bool, seed: int) -> tuple[Diagnosis | None, Figures]:
    return _review(pickle.loads(fits), method, fitted, seed)


def _encode_pickled(fits: bytes) -> dict[str, bytes]:
    return {method: _file_of(fit) for method, fit in pickle.loads(fits).items()}


def _file_of(fit: Fit) -> bytes:
    from fishstate.core.results.storage import to_bytes

    return to_bytes(fit)


def _review(fits: Mapping[str, Fit], method: str, fitted: bool, seed: int) -> tuple[Diagnosis | None, Figures]:
    diagnosis = diagnose(fits[method], fits, seed=seed) if fitted else None
    return diagnosis, fit_figures(fits, diagnosis, fits[method])


def _decide(result: Assessment, case: cases.Fittable, seed: int) -> None:
    main, questions = result.fit, case.questions
    advice = advise(main, economics=case.economics, management=case.management, seed=seed)
    rivals = {method: fit for method, fit in result.fits.items() if fit is not main}
    result.advice = replace(advice, rival_risks=rival_risks(advice.policy, rivals, seed))
    result.policy, result.catch_options, policy = advice.policy, advice.catch_options, advice.searched
    result.frontier = frontier(main, advice.policy, seed=seed)
    groups, forecasts = questions.groups, questions.forecasts or False
    result.information = value_of_information(main, policy, groups=groups, forecast=forecasts, seed=seed, **_BRIEF_VOI)
    if advice.policy.management.sees == "survey":
        costs, creep = questions.costs, questions.creep
        result.monitoring = monitor(main, advice.policy, costs=costs, creep=creep, paths=_BRIEF_PATHS, seed=seed)
    if len(result.fits) > 1:
        policies = [policy if fit is main else None for fit in result.fits.values()]
        settings: dict[str, Any] = {"economics": case.economics, "management": policy.management}
        result.sensitivity = sensitivity(result.fits, policies, paths=_BRIEF_PATHS, seed=seed, **settings)
