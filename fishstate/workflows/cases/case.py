"""A case: the data, model, priors, economics and policy settings that a source stands for."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from fishstate import readers
from fishstate.ages.case import AgeTable
from fishstate.core.data.stock import Stock
from fishstate.core.results.contents import DEFAULT_SEED, ESTIMATORS, METHODS
from fishstate.core.results.family import ShortForecast, family_of
from fishstate.core.results.fit import Fit
from fishstate.readers.ages.life_table import OfStock
from fishstate.readers.formats.synthesis.files import is_run
from fishstate.support.errors import InputError, UnsupportedError, unknown
from fishstate.support.files import bundled
from fishstate.support.progress import announce
from fishstate.support.wording import argument
from fishstate.workflows.cases.bases import read_with_bases
from fishstate.workflows.cases.model_files import for_unknown_catches, made_with, make_part
from fishstate.workflows.cases.questions import Questions, forecast_of
from fishstate.workflows.cases.schema import CaseFile
from fishstate.workflows.cases.shaping import shaped

if TYPE_CHECKING:
    from fishstate.core.model.model import Model
    from fishstate.core.model.system import System
    from fishstate.policy import Economics, Management
    from fishstate.workflows.cases.regressions import Demand

_DEPLETION = re.compile(r"depletion_(\d+)")


def bundled_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("models").glob("*.toml"), key=lambda path: path.stem)}


def case(
    source: str | Path,
    model: str | None = None,
    sampler: str | None = None,
    fbar: str | None = None,
    biology: Any = None,
    history: str | None = None,
    **read: Any,
) -> Case:
    """Open a case: the data, model, priors, economics and policy of one assessment. Nothing is fitted yet.

    A case file can name a Python file as its model, which is then run. Read a case that someone sent you first.

    Parameters
    ----------
    source
        A data file or folder, a case file (".toml"), a saved fit (".nc"), or the name of a bundled case. The command
        `fishstate list` gives those names.
    model
        The name of a bundled model, such as "schaefer", or a ".py" file that defines `model`. None keeps the case's
        own, or else takes the default model.
    sampler
        The sampler for Bayes, as `fit` takes it. None keeps the case's own.
    fbar
        For a stock at age, the ages of the mean F, such as "2-4". None keeps the case's own.
    biology
        The biology of the life-history model, as `models.life_history` takes it. None keeps the case's own.
    history
        How hard the stock has been fished: "light", "moderate" or "heavy". None keeps the case's own.
    **read
        Options of `read`, such as `index="cpue"`, in place of the case's own.

    Returns
    -------
    Case
        It has the `stock`, `model`, `economics` and `management`, and its `fit(method)` fits it.

    Examples
    --------
    >>> import fishstate as fs
    >>> case = fs.case("albacore", model="schaefer")
    >>> case.stock
    Stock(albacore: catches 1967-1989; indices: cpue (23))
    >>> case.model.name, case.economics.discount_rate
    ('schaefer', 0.05)
    """
    path, known = Path(source), bundled_cases()
    # A folder of results may well be named after its case.
    if str(source) in known and not (path.is_file() or (path.is_dir() and not _holds_results(path))):
        path = known[str(source)]
    elif not path.exists():
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"{path}: there is no such file or folder. Check the path.")
        raise unknown("file, folder or bundled case", str(source), known)
    if is_run(path):
        raise InputError(
            f"{path}: this is a run of Stock Synthesis. Make a fit of it with `fishstate import {argument(str(path))} "
            "--out fit.nc`, and give that."
        )
    return Case(path, model, _given(read), sampler, fbar, _given({"biology": biology, "history": history}))


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


class Fittable(Protocol):
    """What an assessment needs of a case."""

    @property
    def is_fitted(self) -> bool: ...

    @property
    def economics(self) -> Economics: ...

    @property
    def management(self) -> Management: ...

    @property
    def questions(self) -> Questions: ...

    def fit(self, method: str, seed: int) -> Fit: ...


def other_fits(source: Fittable, main: Fit, seed: int) -> tuple[dict[str, Fit], dict[str, str]]:
    """A case's fits by the estimators other than `main`'s, and the reasons of those that refuse its model."""
    fits, refused = {}, {}
    # About a smoothed path KS can take a minute, so it runs only when it is asked for.
    methods = METHODS if main.system.filterable else ("ekf", "bayes", "laplace")
    for method in (m for m in methods if m != main.method and source.is_fitted):
        try:
            fits[method] = source.fit(method, seed)
        except UnsupportedError as error:
            refused[method] = str(error)
    return fits, refused


def _holds_results(folder: Path) -> bool:
    return (folder / "report.html").exists() or not any(folder.iterdir())


class Case:
    """The description of one assessment. `case` makes it.

    Each attribute is read or built when it is first used, so a model file runs only if the model is needed.

    Attributes
    ----------
    stock
        The data, or None if the case has none.
    model
        The model with the case's parts. The case's priors and fixed values are added only by `Case.fit`.
    economics, management
        The `[economics]` and `[policy]` tables, as `advise` and `optimise` take them.
    path
        The file or folder that the case was read from.
    """

    def __init__(
        self,
        path: Path,
        model: str | None,
        read: Mapping[str, Any],
        sampler: str | None = None,
        fbar: str | None = None,
        arguments: Mapping[str, Any] | None = None,
    ) -> None:
        self.path, self._model, self._read, self._sampler = path, model, read, sampler
        self._kind = path.suffix.lower()
        self.file = (
            read_with_bases(path)
            if self._kind == ".toml"
            else CaseFile(data=None if self._kind == ".nc" else path.name)
        )
        if sampler:
            self.file.estimators.setdefault("bayes", {})["sampler"] = sampler
        self._folder = path.parent
        with self._located():
            self.ages = AgeTable.of(self.file.ages, self.file.model, model, fbar)
        if self._kind == ".nc" and read:
            raise InputError(f"{path}: a saved fit carries its data, so --{next(iter(read))} has no use. Leave it out.")
        biology = self._folder / self.file.biology if isinstance(self.file.biology, str) else self.file.biology
        self.model_arguments = _given({"biology": biology, "history": self.file.history}) | dict(arguments or {})
        if self._kind == ".nc" and arguments and not model:
            raise InputError(f"{path}: a saved fit carries its model, so --{next(iter(arguments))} needs a --model.")
        if "biology" in self.model_arguments and not (model or self.file.model):
            raise InputError(f"{path}: the default model has no use for biology. Name the model life-history.")
        if self._kind == ".toml":
            self._check()

    def _check(self) -> None:
        for method in set(self.file.estimators) - set(ESTIMATORS):
            raise unknown("method", method, ESTIMATORS, f"{self.path}, [estimators]")
        if self.file.priors and (self.file.draws or self.file.data is None or "biomass" in self.file.parameters):
            raise InputError(
                f"{self.path}: with `draws`, a given `biomass` or no `data`, nothing is fitted, so [priors] would "
                "have no effect. Remove them, or fit to data."
            )
        if self.file.economics or self.file.policy or self.file.rules:
            from fishstate.workflows.cases.settings import economics_of

            # Made now, so that a mistake in them is found before any fitting.
            with self._located("economics"):
                economics_of(self.file.economics)
            _ = self._policy
        with self._located("ages.advice"):
            self.ages.agreed()

    @contextmanager
    def _located(self, table: str = "") -> Iterator[None]:
        """Name this case's file in any refusal."""
        try:
            yield
        except InputError as error:
            if self.path.name in str(error):
                raise
            message = str(error).removeprefix(f"{self.path.stem}: ")
            raise type(error)(f"{self.path}{table and f', [{table}]'}: {message}") from error

    @property
    def read_options(self) -> dict[str, Any]:
        options = {key: value for key, value in self.file.read.model_dump().items() if value is not None}
        options |= self.ages.read_options
        if join := options.get("join"):
            options["join"] = [self._folder / name for name in ([join] if isinstance(join, str) else join)]
        if isinstance(settings := options.get("configuration"), str):
            options["configuration"] = self._folder / settings
        return {k: v for k, v in options.items() if k in ("by", *readers.Keywords.__annotations__)} | dict(self._read)

    @property
    def inputs(self) -> list[Path]:
        """The files and folders that this case reads."""
        named = [self._folder / name for name in (self.file.data, self.file.draws, self.file.model) if name]
        named += [Path(file) for file in [self.model_arguments.get("biology")] if isinstance(file, str | Path)]
        return [self.path, *named, *map(Path, [*self.read_options.get("join", ()), *filter(None, [self._model])])]

    @cached_property
    def saved(self) -> Fit | None:
        if self._kind != ".nc":
            return None
        from fishstate.core.results.loading import load

        return load(self.path)

    @cached_property
    def reading(self) -> readers.Reading | None:
        data = self.file.data
        if data is None:
            return None
        return readers.inspect(self._folder / data if self._kind == ".toml" else self.path, **self.read_options)

    def stocks(self) -> dict[str, Stock | InputError]:
        """Each stock of a many-stock table."""
        if self.file.data is None:
            raise InputError(
                f"{self.path}: there is no table of stocks here. Give a data file, or a case file with `data`."
            )
        found = readers.read_many(self._folder / self.file.data, **self.read_options)
        for name, stock in found.items():
            try:
                found[name] = shaped(stock, self.file.read) if isinstance(stock, Stock) else stock
            except InputError as error:
                found[name] = error
        return found

    @cached_property
    def stock(self) -> Stock | None:
        """The data, if there are any."""
        if self.saved is not None:
            stock = self.saved.stock
            # An imported run's catches at age are its own estimates, and no data for another model.
            return replace(stock, at_age=None) if stock and self.saved.method == "imported" and self._model else stock
        if self.reading is None:
            return None
        stock = self.reading.stock
        if self._kind == ".toml":
            # Warnings are saved and shared, so they name files as the case file does, not by their place on this disk.
            def local(warning: str) -> str:
                return warning.removeprefix(f"{self._folder}{os.sep}").removeprefix(f"..{os.sep}")

            at_age = stock.at_age and replace(stock.at_age, warnings=tuple(map(local, stock.at_age.warnings)))
            stock = replace(stock, name=self.path.stem, warnings=tuple(map(local, stock.warnings)), at_age=at_age)
        with self._located("read"):
            return shaped(stock, self.file.read)

    @cached_property
    def model(self) -> Model | System:
        """The declaration with the case's parts; for a saved fit, its stored equations."""
        if self.saved is not None and self._model is None:
            return self.saved.system
        model = self._named[0]
        with self._located():
            model = self.ages.model(self._folder) or model
            tables = list(self.file.parts)
            for key, prior in self.file.priors.items():
                if match := _DEPLETION.fullmatch(key):
                    tables.append({"part": "depletion_prior", "year": int(match[1]), **prior})
            return replace(model, parts=(*model.parts, *map(make_part, tables)))

    @cached_property
    def _named(self) -> tuple[Model, list[str]]:
        """The model that is named, and those of `model_arguments` that it has no use for."""
        arguments, stock = dict(self.model_arguments), self.read_options.get("stock")
        is_bundled = not (self._model or self.file.model or "").lower().endswith(".py")
        if stock and is_bundled and isinstance(biology := arguments.get("biology"), str | Path):
            arguments["biology"] = OfStock(biology, stock)
        if self._model:
            return made_with(self._model, Path(), arguments)
        with self._located():
            return made_with(self.file.model or "default", self._folder, arguments)

    def system(self, stock: Stock | None) -> System:
        from fishstate.core.model.system import System

        if isinstance(self.model, System):
            return self.model
        priors = {key: prior for key, prior in self.file.priors.items() if not _DEPLETION.fullmatch(key)}
        with self._located():
            if both := set(priors) & set(self.file.parameters):
                raise InputError(f"{min(both)} is under both [parameters] and [priors]. Keep one.")
            return for_unknown_catches(self.model, stock).bind(stock, priors, self.file.parameters)

    @property
    def is_fitted(self) -> bool:
        """Whether there are data to fit, and not just values to take as known."""
        if self.saved is not None and not self.saved.is_estimated:
            # An imported run's catches and indices can be fitted by another model.
            return self.saved.method == "imported" and not self.is_imported
        return self.stock is not None and not self.file.draws and "biomass" not in self.file.parameters

    @property
    def is_imported(self) -> bool:
        """Whether its fit is an imported run, which it names as its `draws` or is itself."""
        source = self._drawn_from or self
        return source.saved is not None and source.saved.method == "imported" and self._model is None

    def method_for(self, method: str) -> str:
        """An assessment rests on Bayes unless told otherwise, but on an imported run as it stands."""
        return "imported" if self.is_imported and method == "bayes" else method

    @cached_property
    def _drawn_from(self) -> Case | None:
        """The case or saved fit that `draws` names."""
        path = self._folder / (self.file.draws or "")
        return Case(path, None, {}) if self.file.draws and path.suffix.lower() in (".toml", ".nc") else None

    def fit(self, method: str | None = None, seed: int = DEFAULT_SEED, **settings: Any) -> Fit:
        """Fit the case's model to its data, with its priors, fixed values and settings.

        A saved fit is returned as it is, unless another method, model or setting is asked for. A case with `draws`, or
        without data, gives its values as a fit.

        Parameters
        ----------
        method
            "bayes", "ekf", "ks" or "laplace". None is "bayes", or the method of a saved fit.
        seed
            The seed of the random numbers. The same seed gives the same result.
        **settings
            The estimator's settings, as `fishstate.fit` takes them, in place of the case's own.

        Returns
        -------
        Fit
            The draws of the parameters and states.

        Examples
        --------
        >>> import fishstate as fs
        >>> fit = fs.case("albacore", "schaefer").fit("ekf", draws=500)
        >>> fit.converged, fit.size
        (True, 500)
        """
        from fishstate.estimators import fit

        saved, stock = self.saved, self.stock
        if self.is_imported and (method not in (None, "imported") or settings):
            raise UnsupportedError(
                f"{self.path}: an imported run cannot be refitted. Leave out --method, or give a --model to fit to its "
                "catches and indices."
            )
        if (
            saved is not None
            and self._model is None
            and not settings
            and self._sampler in (None, saved.settings.get("sampler"))
            and (method in (None, saved.method) or not self.is_fitted)
        ):
            return saved
        if stock is None or not self.is_fitted:
            with self._located():
                return self._given(method, seed)
        method, system = method or "bayes", self.system(stock)
        announce(f"Fitting {system.name} by {method}")
        with self._located():
            result = fit(system, stock, method, seed, **self.file.estimators.get(method, {}) | settings)
        unused = [f"{system.name} does not use the {name}." for name in self.model_arguments and self._named[1]]
        return replace(result, warnings=(*result.warnings, *unused, *(self._demand.warnings if self._demand else ())))

    def check_priors(self) -> None:
        """Refuse priors that the data rule out at a glance."""
        from fishstate.estimators.requirements import check_scale

        system = self.system(self.stock)
        if self.stock is not None and system.has_biomass:
            with self._located():
                check_scale(system, self.stock)

    def _given(self, method: str | None, seed: int) -> Fit:
        from fishstate.workflows.cases.outside_draws import given_fit

        draws = self.file.draws
        if draws is None:
            return given_fit(self.model, self.stock, self.file.parameters, {})
        path = self._folder / draws
        if (other := self._drawn_from) is None:
            return given_fit(self.model, self.stock, self.file.parameters, readers.read_columns(path), path)
        if other.file.draws:
            raise InputError(f"`draws` names {draws}, which has `draws` itself. Name a case that is fitted.")
        if not (self._model or self.file.model or self.file.data or self.file.parts or self.file.parameters):
            return other.fit(method, seed)  # Only the economics and policy are this case's own.
        return given_fit(self.model, self.stock, self.file.parameters, other.fit(method, seed), path)

    @cached_property
    def _demand(self) -> Demand | None:
        if not (column := self.file.economics.get("demand")):
            return None
        from fishstate.workflows.cases.settings import demand_of

        with self._located("economics"):
            return demand_of(str(column), self.stock)

    @cached_property
    def economics(self) -> Economics:
        from fishstate.workflows.cases.settings import economics_of

        with self._located("economics"):
            return economics_of(self.file.economics, self._demand)

    @cached_property
    def asked(self) -> Questions:
        """The `[monitoring]` and `[information]` tables."""
        monitoring, information = self.file.monitoring, self.file.information
        with self._located("information"):
            forecasts = tuple(map(forecast_of, information.forecasts))
        return Questions(monitoring.costs, monitoring.creep, information.groups, forecasts)

    @cached_property
    def questions(self) -> Questions:
        """What is `asked`, once it has been checked against this stock's model."""
        return self.checked(self.asked)

    def checked(self, questions: Questions) -> Questions:
        """Values that are given cost nothing to load, and are checked when the questions are put."""
        if questions != Questions() and self.is_fitted:
            with self._located():
                questions.check(self.system(self.stock), self.stock)
        return questions

    @cached_property
    def management(self) -> Management:
        """The `[policy]` table; for a stock at age, with what `[ages.advice]` says is agreed."""
        is_fitted_by_age = self.stock and self.stock.at_age and self.is_fitted
        if is_fitted_by_age or self.is_imported or (self.file.draws and self.ages.agreed()):
            return self.ages.management(self._policy)
        return self._policy

    def catch_options(self, seed: int = DEFAULT_SEED) -> ShortForecast | None:
        """Fit the case, and give its reference points and catch options if the stock is assessed by age."""
        if not (self.is_fitted and family_of(self.system(self.stock)).learnt):
            return None
        fit = self.fit("laplace")
        return fit.family.catch_options(fit, self.management, {}, seed)

    def without(self, survey: str) -> Case:
        """The case with one of its surveys at age left out. Its model is built again, for those that remain."""
        if self.saved is not None:
            raise InputError(f"{self.path}: a survey cannot be dropped from a saved fit by age. Give its case file.")
        assert self.stock is not None and self.stock.at_age is not None
        other, fleets = copy(self), {name: fleet for name, fleet in self.stock.at_age.fleets.items() if name != survey}
        indices = {name: index for name, index in self.stock.indices.items() if name != survey}
        other.stock = replace(self.stock, indices=indices, at_age=replace(self.stock.at_age, fleets=fleets))
        other.ages = self.ages.without(survey)
        vars(other).pop("model", None)
        return other

    @cached_property
    def _policy(self) -> Management:
        """The `[policy]` table, with the rules of `[rules.NAME]`."""
        from fishstate.workflows.cases.settings import management_of, rule_of

        rules = {}
        for name, table in self.file.rules.items():
            with self._located(f"rules.{name}"):
                rules[name] = rule_of(table)
        with self._located("policy"):
            return management_of(self.file.policy, rules)

    def __repr__(self) -> str:
        return f"Case({self.path.name})"
