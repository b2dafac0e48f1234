"""From a declared `Model` and a stock to a `System`, checking the declaration on the way."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ONE, ZERO, Expr, as_expr, symbol, symbols_in
from fishstate.compiler.expression import replace as substitute
from fishstate.core.data.stock import Index, Stock
from fishstate.core.model import keys, past, surveys, vectors
from fishstate.core.model.declaration import Declaration, Equation, Observation, Parameter, Part, State, Survey
from fishstate.core.model.diffusion import milstein
from fishstate.core.model.links import linked
from fishstate.core.model.namespace import Namespace, argument_names, elements, equation_of, symbols
from fishstate.core.model.observation import Observed
from fishstate.core.model.priors import Prior, fixed, resolve
from fishstate.core.model.sharing import with_shared
from fishstate.core.model.system import MODEL_ERRORS, SUPPORTS, TINY, System
from fishstate.support.errors import InputError, unknown

_CATCH = symbol("catch")
_LABELLED = re.compile(r"\w+\[[^:]+\]")


def bind(model: Declaration, stock: Stock | None, priors: Mapping[str, Any], values: Mapping[str, Any]) -> System:
    declared = [model, *(made for part in model.parts for made in _parts_for(model, part, stock))]
    layers, catch_series = past.without_catch_series([*declared, *past.quota_for_removals(declared)])

    def traced(tracer: _Tracer) -> System:
        system = tracer.dynamics(stock)
        scenarios = [part.scenarios(stock) for part in declared if part.scenarios and stock and stock.catch.any()]
        system = replace(
            system,
            parameters=linked(system.parameters, declared, model.name),
            scenarios={name: intervals for named in scenarios for name, intervals in named.items()},
        )
        indices = vectors.data_for(system, stock).indices if stock else {}
        if not indices and "index_sd" in values and "index_sd" not in system.parameters:
            indices = {"survey": Index(np.empty(0), np.empty(0))}  # No data, but a survey to simulate.
        return with_shared(tracer.with_indices(system, indices, stock), tracer.merged("same_as"))

    system = traced(_Tracer(model, layers))
    planned = any(survey.planned is not None for layer in layers for survey in layer.surveys.values())
    if catch_series or planned or any(layer.fitting for layer in layers):
        system.require_biomass("A part about fishing")
        tracer = _Tracer(model, past.past_layers(layers), fitting=True)
        hidden = tracer.merged("fitting").get("catch")
        system = past.joined(past.with_catch(traced(tracer), tracer.names, hidden, catch_series), system)
    if set(MODEL_ERRORS) <= system.parameters.keys() - symbols_in(system.equations.values()):
        system.require_biomass("The model's error")
        system = replace(system, fit_only=(*system.fit_only, *MODEL_ERRORS))
    return system.assuming(priors, values)


def _parts_for(model: Declaration, part: Any, stock: Stock | None) -> list[Part]:
    if callable(part) and stock is None:
        raise InputError(f"{model.name}: its equations depend on the data. Give a stock.")
    made = part(stock) if callable(part) else part
    parts = made if isinstance(made, list) else [made]
    if not all(isinstance(one, Part) for one in parts):
        raise InputError(f"{model.name}: a part is {made!r}. Add a Part(...), or a function from the stock to one.")
    return parts


class _Tracer:
    def __init__(self, model: Declaration, layers: Sequence[Part], fitting: bool = False) -> None:
        self.model, self.layers, self.fitting = model, layers, fitting
        self.parameters: dict[str, Parameter] = self.merged("parameters")
        self.states: dict[str, State] = self.merged("states")
        self.observations = self.merged("observations")
        self.tables = self.merged("tables")
        self.covariates = [name for layer in self.layers for name in layer.covariates]
        self.shocks: dict[str, int | None] = {}
        self.defined: dict[str, list[Equation]] = {}
        for layer in self.layers:
            shocks = [layer.shocks] if isinstance(layer.shocks, str) else layer.shocks
            self.shocks |= shocks if isinstance(shocks, Mapping) else dict.fromkeys(shocks)
            for name, function in layer.equations.items():
                self.defined.setdefault(name, []).append(function)
        self.check_names()
        self.unsettle_flat_starts()
        steps = [function for state in self.states.values() for function in (state.step, state.drift) if function]
        functions = [*steps, *(function for layered in self.defined.values() for function in layered)]
        fished = any("catch" in argument_names(function, model.name) for function in functions)
        if fished and "biomass" not in (*self.states, *self.defined):
            self.defined["biomass"] = [equation_of([next(iter(self.states))], lambda state: state.sum())]
        declared = self.parameters | self.states | self.observations
        self.labels = {name: vectors.labels_of(name, one) for name, one in declared.items()}
        self.labels |= {name: self.labels_for(vectors.table_width(name, t)) for name, t in self.tables.items()}
        self.supports = {e: state.support for name, state in self.states.items() for e in self.elements(name)}
        series = [name for name, seen in self.observations.items() if seen.values is None and not self.labels[name]]
        leaves = [*self.parameters, *self.covariates, *self.tables, *series, "catch", "year"]
        given = {name: symbols(name, self.labels.get(name)) for name in leaves}
        given |= {name: symbols(name, size) for name, size in self.shocks.items()}
        now = {name: symbols(name, self.labels[name]) for name in self.states}
        self.names = Namespace(model, given | now, self.defined)
        self.first = Namespace(model, given, self.defined | {k: [s.initial] for k, s in self.states.items()}, now)
        self.equations: dict[str, Expr] = {}

    def elements(self, name: str) -> list[str]:
        return elements(name, self.labels[name])

    def labels_for(self, size: int | None) -> list[str] | None:
        """An equation or a table takes the labels of the first state of its size."""
        if size is None:
            return None
        like = (labels for name in self.states if (labels := self.labels[name]) and len(labels) == size)
        return next(like, [str(i) for i in range(size)])

    def merged(self, kind: str) -> dict[str, Any]:
        return {name: value for layer in self.layers for name, value in getattr(layer, kind).items()}

    def refuse(self, message: str) -> InputError:
        return InputError(f"{self.model.name}: {message}")

    def check_names(self) -> None:
        leaves = [*self.states, *self.shocks, *dict.fromkeys(self.covariates), *self.observations, "catch", "year"]
        leaves += self.tables
        # No function reads a vector of observations, so a survey's name may be any text, even an equation's.
        free_text = [name for name, seen in self.observations.items() if vectors.labels_of(name, seen)]
        for name in [*leaves, *self.parameters, *self.defined]:
            defined = name in self.defined and name not in free_text
            if leaves.count(name) + (name in self.parameters or defined) > 1:
                raise self.refuse(f"'{name}' has two meanings. Rename one of them.")
            labelled = name in self.defined and _LABELLED.fullmatch(name)
            if not (name.isidentifier() or name in free_text or labelled):
                raise self.refuse(f"'{name}' cannot name an argument. Use letters, digits and underscores.")
        if not self.states:
            raise self.refuse("there are no states. Declare at least one, as states={'B': State(...)}.")
        for kind, declared in ((Parameter, self.parameters), (State, self.states)):
            for name, value in declared.items():
                if not isinstance(value, kind):
                    raise self.refuse(f"'{name}' is {value!r}. Declare it as a {kind.__name__}(...).")
        for name, state in self.states.items():
            if state.support not in SUPPORTS:
                raise unknown("support", state.support, SUPPORTS, f"{self.model.name}, state '{name}'")
            if (state.step is None) == (state.drift is None) or (state.step and state.diffusion):
                raise self.refuse(f"state '{name}' needs either a step, or a drift and a diffusion.")

    def unsettle_flat_starts(self) -> None:
        """Give each flat start a shock of its own. A fit drops its density, and a simulation scatters by it."""
        for name, state in self.states.items():
            if state.flat:
                labels = vectors.labels_of(name, state)
                self.shocks[f"{name}_start"] = len(labels) if labels else None
                self.states[name] = replace(state, initial=vectors.scattered(state, f"{name}_start"))

    def by_element(self, name: str, array: np.ndarray, what: str) -> dict[str, Expr]:
        names = self.elements(name)
        if array.shape not in ((), (len(self.labels[name] or ()),)):
            kind = "state" if name in self.states else "observation"
            raise self.refuse(f"the {what} of '{name}' has shape {array.shape}. Give the {kind} a matching size.")
        return dict(zip(names, np.broadcast_to(array, len(names)), strict=True))

    def scalar(self, array: np.ndarray, what: str) -> Expr:
        if array.size != 1:
            raise self.refuse(f"{what} has {array.size} values. Make it one number, with a sum for instance.")
        return array.item()

    def store(self, kind: str, states: Mapping[str, Expr]) -> None:
        """`kind` is a field of `keys.StateKeys`."""
        for name, expr in states.items():
            floored = kind in ("initial", "next", "deterministic") and self.supports[name] == "positive"
            self.equations[getattr(keys.state(name), kind)] = fn.maximum(expr, TINY) if floored else expr

    def dynamics(self, stock: Stock | None) -> System:
        model, equations = self.model, self.equations
        for name in self.defined:
            array = self.names[name]
            labels = self.labels_for(array.size if array.ndim else None)
            equations |= zip(elements(name, labels), array.flat, strict=True)
        stepped: dict[str, Expr] = {}
        terms: dict[str, tuple[Expr, Expr]] = {}
        for name, state in self.states.items():
            self.store("initial", self.by_element(name, self.first[name], "initial value"))
            traced = {
                kind: self.by_element(name, self.names.call(function, f"the {kind} of '{name}'"), kind)
                for kind in ("step", "drift", "diffusion")
                if (function := getattr(state, kind)) is not None
            }
            stepped |= traced.get("step", {})
            terms |= {e: (f, traced.get("diffusion", {}).get(e, ZERO)) for e, f in traced.get("drift", {}).items()}
        self.store("drift", {name: f for name, (f, _) in terms.items()})
        self.store("diffusion", {name: sigma for name, (_, sigma) in terms.items()})
        diffused, landed = milstein(terms, self.supports, model.step_length, model.substeps)
        drifted, _ = milstein(
            {k: (f, ZERO) for k, (f, _) in terms.items()}, self.supports, model.step_length, model.substeps
        )
        self.store("next", stepped | diffused)
        shocks = [e for name, size in self.shocks.items() for e in elements(name, size)]
        shocks += [e for name in terms for e in elements(f"dW_{name}", model.substeps)]
        noiseless = {symbol(shock): 0 for shock in shocks}
        moved = stepped | drifted
        self.store("deterministic", dict(zip(moved, substitute(moved.values(), noiseless), strict=True)))
        equations.setdefault("landed", landed)
        equations.setdefault("catch_error", ONE)
        self.fishery(noiseless, bool(terms))
        observations = self.series()

        starts = set(keys.starts(self.supports))
        first = symbols_in(equations[key] for key in starts)
        later = symbols_in(expr for key, expr in equations.items() if key not in starts)
        if "catch" in first:
            raise self.refuse("an initial state uses `catch`. Write it in terms of parameters and shocks.")
        for key in ("biomass", *keys.moments(observations)):
            unknowns = {*shocks, "catch"} if key == "biomass" else set(shocks)
            if key in equations and (used := symbols_in([equations[key]]) & unknowns):
                raise self.refuse(f"'{key}' uses {min(used)}, unknown at the start of a step. Carry it in a state.")
        covariates = {name: self.covariate_mean(name, stock) for name in self.covariates}
        tables: dict[str, vectors.Yearly] = {}
        for name, table in self.tables.items():
            tables |= vectors.table_columns(self.elements(name), table, stock)
        covariates |= {name: vectors.recent_mean(column, stock) for name, column in tables.items()}
        singles = (vectors.single_parameters(name, parameter) for name, parameter in self.parameters.items())
        return System(
            name=model.name,
            parameters={name: self.prior(name, one, stock) for family in singles for name, one in family.items()},
            states=self.supports,
            shocks=tuple(shock for shock in shocks if shock in later),
            initial_shocks=tuple(shock for shock in shocks if shock in first),
            equations=equations,
            covariates=covariates,
            observations=observations,
            step_length=model.step_length,
            simultaneous=model.simultaneous,
            flat=tuple(e for name, state in self.states.items() if state.flat for e in self.elements(name)),
            tables=tables,
        )

    def fishery(self, noiseless: Mapping[Expr, int], continuous: bool) -> None:
        """Settle `biomass` and `available`."""
        equations = self.equations
        fished = "catch" in symbols_in(equations[keys.state(name).next] for name in self.supports)
        if "biomass" in self.names:
            equations["biomass"] = self.scalar(self.names["biomass"], "'biomass'")
        if "biomass" in equations and not (fished or self.fitting):
            raise self.refuse(
                "no step uses `catch`, so fishing would cost the stock nothing. Subtract it or, if fishing is a "
                "hidden state, name what it takes `removed`."
            )
        if "available" in equations:
            if "catch" in symbols_in([equations["available"]]):
                raise self.refuse("'available' uses `catch`. It is what is there before any is caught.")
            equations["available"] = fn.maximum(equations["available"], 0.0)
        elif continuous or not fished:
            equations["available"] = as_expr(np.inf)
        else:
            # The catch that would leave nothing, were the step linear in catch.
            biomass = equations["biomass"]
            following = {name: equations[keys.state(name).deterministic] for name in self.supports}
            (after,) = substitute([biomass], {symbol(name): expr for name, expr in following.items()})
            # Unless the model says what is landed, no catch may empty any part of the biomass, such as one area.
            parts = [name for name in symbols_in([biomass]) if self.supports.get(name) == "positive"]
            parts = parts if len(parts) > 1 and "landed" not in self.defined else []
            most = fn.maximum(biomass, 0.0)
            for end in (*(following[name] for name in sorted(parts)), after):
                left, slope = substitute([end, jacobian([end], [_CATCH])[0, 0]], {_CATCH: 0})
                if end is after or slope is not ZERO:
                    most = fn.clip(left / fn.maximum(-slope, 1e-9), 0.0, most)
            equations["available"] = most

    def series(self) -> dict[str, Observed]:
        found: dict[str, Observed] = {}
        for name, seen in self.observations.items():
            if self.labels[name]:
                found |= self.vector_series(name, seen)
                continue
            if seen.correlation:
                raise self.refuse(f"'{name}' is one series, so has no correlation. Give it a size, or leave that out.")
            for kind, key in zip(("mean", "sd"), keys.moments([name]), strict=True):
                what = f"the {kind} of '{name}'"
                expr = self.scalar(self.names.call(getattr(seen, kind), what), what)
                self.equations[key] = fn.log(expr) if seen.log and kind == "mean" else expr
            if seen.when:
                self.equations[keys.series(name).when] = self.names.call(seen.when, f"the `when` of '{name}'").item()
            values = tuple((int(year), float(value)) for year, value in (seen.values or {}).items())
            found[name] = Observed("prior" if values else "series", log=seen.log, values=values)
        return found

    def vector_series(self, name: str, seen: Observation) -> dict[str, Observed]:
        names = self.elements(name)
        for kind in ("mean", "sd"):
            array = self.names.call(getattr(seen, kind), f"the {kind} of '{name}'")
            for element, expr in self.by_element(name, array, kind).items():
                key = getattr(keys.series(element), kind)
                self.equations[key] = fn.log(expr) if seen.log and kind == "mean" else expr
        earlier: dict[str, str] = {}
        if seen.correlation:
            array = self.names.call(seen.correlation, f"the correlation of '{name}'")
            used = symbols_in(array.flat)
            if array.shape == (len(names), len(names)) and not used & set(self.shocks):
                for place, element in enumerate(names):
                    self.equations |= zip(keys.joint_correlations(element, place), array[place], strict=False)
                return {e: Observed("element", log=seen.log, joint=tuple(names[:i])) for i, e in enumerate(names)}
            if array.shape not in ((), (len(names) - 1,)) or used & {*self.supports, *self.shocks}:
                raise self.refuse(
                    f"the correlation of '{name}' must be one constant, one for each of its gaps, or a matrix."
                )
            earlier = dict(zip(names[1:], names, strict=False))
            links = zip(earlier, np.broadcast_to(array, len(earlier)), strict=True)
            self.equations |= {keys.series(element).correlation: expr for element, expr in links}
        return {element: Observed("element", log=seen.log, follows=earlier.get(element)) for element in names}

    def prior(self, name: str, parameter: Parameter, stock: Stock | None) -> Prior:
        prior = Prior(
            float(parameter.lower), float(parameter.upper), penalised=parameter.penalised, units=parameter.units
        )
        scaled_to_catches = callable(parameter.prior) or callable(parameter.value)
        if scaled_to_catches and stock is not None and not stock.catch.any() and "biomass" in self.equations:
            raise InputError(f"{stock.name}: every catch is zero, so nothing sets the stock's scale. Give catches.")
        spec, value = (self.for_stock(name, given, stock) for given in (parameter.prior, parameter.value))
        if spec is not None:
            prior = resolve(name, spec, prior)
        prior = replace(
            prior, alternative=self.for_stock(name, parameter.alternative, stock), estimated=parameter.estimated
        )
        return prior if value is None else fixed(name, value, prior)

    def for_stock(self, name: str, given: Any, stock: Stock | None) -> Any:
        """A prior, value or alternative, which may be a function of the data."""
        if not callable(given) or stock is None:
            return None if callable(given) else given
        try:
            return given(stock)
        except (KeyError, AttributeError, TypeError) as error:
            raise self.refuse(
                f"'{name}' cannot be scaled to {stock.name} ({error!r}). Check the data's columns."
            ) from error

    def covariate_mean(self, name: str, stock: Stock | None) -> float:
        if stock is None:
            return 0.0
        if name not in stock.covariates or np.isnan(stock.covariates[name]).all():
            raise InputError(
                f"{stock.name}: {self.model.name} needs the covariate '{name}'. Add that column as a covariate."
            )
        return float(np.nanmean(stock.covariates[name]))

    def with_indices(self, system: System, indices: Mapping[str, Index], stock: Stock | None) -> System:
        parameters, equations = dict(system.parameters), dict(system.equations)
        observations = dict(system.observations)
        known = [*system.states, *(key for key in equations if ":" not in key)]
        layers = [
            vectors.single_surveys(name, survey, known, list(indices))
            for layer in self.layers
            for name, survey in layer.surveys.items()
        ]
        for name, survey in (item for layer in layers for item in layer.items()):
            if survey.planned is not None and name not in indices:
                if not self.fitting:
                    observations[name] = Observed("index")
                    equations |= surveys.planned_equations(name, system.expression(survey.of or "biomass"))
                    parameters |= surveys.planned_priors(name, survey.planned)
            elif name != "*" and name not in indices and stock is not None:
                raise unknown("index", name, indices, self.model.name)
        for name, index in indices.items():
            if name in observations:
                raise self.refuse(f"'{name}' has its own observation equation. Read it as a covariate, not an index.")
            chosen = [layer[key] for key in ("*", name) for layer in layers if key in layer]
            survey = sum(chosen, Survey(of="biomass"))
            of = system.expression(str(survey.of))
            observations[name] = surveys.describe_index(survey, index)
            equations |= surveys.index_equations(name, survey, of, system.states, observations[name].timed)
            parameters |= surveys.index_priors(name, survey, index, _typical(system, str(survey.of), stock))
        return replace(system, parameters=parameters, equations=equations, observations=observations)


def _typical(system: System, quantity: str, stock: Stock | None) -> float:
    """A quantity's first value at the default priors' centres."""
    if stock is None:
        return 1.0
    priors = {name: prior.when_fitted for name, prior in system.parameters.items()}
    values = {name: p.natural(p.centre) if p.value is None else p.value for name, p in priors.items()}
    values |= dict(system.covariates) | {"year": stock.years[0]}
    level = float(system.evaluate([quantity], values | system.deterministic_initial(values))[0])
    return level if 0 < level < np.inf else 1.0
