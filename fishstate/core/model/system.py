"""A model bound to a stock: its equations as expressions, and its priors as numbers.

Estimators and solvers see only this. It holds no Python code, so a saved fit carries it whole.

All methods take `values`, a mapping from the names of parameters, states, shocks, covariates, `catch` and
`year` to numbers, arrays or expressions, and answer in kind. Elements of a vector are named `N[0]`, `N[1]`.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr, evaluate, symbol, symbols_in, to_table
from fishstate.compiler.expression import replace as substitute
from fishstate.core.model import keys
from fishstate.core.model import priors as prior_tools
from fishstate.core.model.links import with_marginals
from fishstate.core.model.observation import Observed, Prediction
from fishstate.core.model.priors import Prior
from fishstate.support.errors import UnsupportedError, unknown

Values = Mapping[str, Any]
TINY = 1e-30  # The floor of a positive state: extinct, but with a logarithm.
SUPPORTS = ("positive", "real", "discrete")
CATCH_SERIES = ("catch", "next_catch")  # Observations of the stock's own catch. Each name is its own kind.
MODEL_ERRORS = ("status_error", "msy_error")  # Parameters that widen what is reported. No equation reads them.
_BUILT: dict[tuple, Any] = {}


def compute(exprs: Iterable[Expr], values: Values) -> list[Any]:
    """Expressions at `values`: new expressions if any value is one, or else numbers."""
    if any(isinstance(value, Expr) for value in values.values()):
        return substitute(exprs, {symbol(name): value for name, value in values.items()})
    return evaluate(exprs, values)


@dataclass(frozen=True, eq=False)
class System:
    """`states` maps each name to its support, and `covariates` each name to its mean in the data.

    `equations` has the model's named quantities, and those of each state and series under the names in `keys`.

    `flat` names the states whose first value has no prior. `tables` gives the years and values of those covariates
    that the model itself holds; their means are those of the last years.
    `fit_only` names all that `operating` leaves out. `scenarios` are those of a `Part`, for this stock.
    """

    name: str
    parameters: Mapping[str, Prior]
    states: Mapping[str, str]
    shocks: tuple[str, ...]
    initial_shocks: tuple[str, ...]
    equations: Mapping[str, Expr]
    covariates: Mapping[str, float] = field(default_factory=dict)
    observations: Mapping[str, Observed] = field(default_factory=dict)
    step_length: float = 1.0
    simultaneous: bool = True
    flat: tuple[str, ...] = ()
    tables: Mapping[str, tuple[tuple[int, float], ...]] = field(default_factory=dict)
    fit_only: tuple[str, ...] = ()
    scenarios: Mapping[str, Mapping[str, tuple[float, float]]] = field(default_factory=dict)

    @cached_property
    def operating(self) -> System:
        """That of the operating model, in which a quota sets the catch. It differs only if the model has `fitting`."""
        if not (self.fit_only or any(key.startswith("managed:") for key in self.equations)):
            return self

        def kept(things: Mapping[str, Any]) -> dict[str, Any]:
            return {name: thing for name, thing in things.items() if name not in self.fit_only}

        own = kept({key: expr for key, expr in self.equations.items() if not key.startswith("managed:")})
        equations = own | {k.removeprefix("managed:"): e for k, e in self.equations.items() if k.startswith("managed:")}
        observations = {name: seen for name, seen in kept(self.observations).items() if name not in CATCH_SERIES}
        planned = [key.removeprefix("mean:") for key in equations if key.startswith("mean:") and key not in own]
        parameters = {name: replace(prior, links={}) for name, prior in kept(self.parameters).items()}
        starts = set(keys.starts(self.states))
        first = symbols_in(expr for key, expr in equations.items() if key in starts)
        later = symbols_in(expr for key, expr in equations.items() if key not in starts)
        return replace(
            self,
            parameters=parameters,
            states=kept(self.states),
            shocks=tuple(shock for shock in self.shocks if shock in later),
            initial_shocks=tuple(shock for shock in self.initial_shocks if shock in first),
            equations=equations,
            covariates=kept(self.covariates),
            observations=observations | dict.fromkeys(planned, Observed("index")),
            flat=tuple(name for name in self.flat if name not in self.fit_only),
            tables=kept(self.tables),
            fit_only=(),
            scenarios={},
        )

    @property
    def free(self) -> dict[str, Prior]:
        return {name: prior for name, prior in self.parameters.items() if prior.value is None}

    @property
    def fixed(self) -> dict[str, float]:
        return {name: prior.value for name, prior in self.parameters.items() if prior.value is not None}

    @property
    def indices(self) -> dict[str, Observed]:
        return {name: seen for name, seen in self.observations.items() if seen.kind == "index"}

    @property
    def series(self) -> dict[str, Observed]:
        return {name: seen for name, seen in self.observations.items() if seen.kind == "series"}

    @property
    def observed_symbols(self) -> list[str]:
        """The observations that an equation may read. An index is not one, so it may share a state's name."""
        return [name for name in self.observations if name not in self.indices]

    @property
    def monitored(self) -> dict[str, Observed]:
        """What can be observed in the years to come: the indices, and the series with equations of their own."""
        return self.indices | self.series

    @cached_property
    def latest(self) -> dict[str, float]:
        """`time:name` and `se:name` of each index's latest point, which future surveys repeat."""
        times = {keys.series(name).time: seen.time for name, seen in self.indices.items()}
        return times | {keys.series(name).se: seen.se for name, seen in self.indices.items()}

    @property
    def has_biomass(self) -> bool:
        return "biomass" in self.equations

    @property
    def filterable(self) -> bool:
        """Whether one pass through the years can serve it: its first states have a prior, and its errors are apart."""
        return not (self.flat or self.correlated)

    @property
    def correlated(self) -> bool:
        """Whether any series' errors are correlated with another's."""
        return any(seen.follows or seen.joint for seen in self.observations.values())

    def correlation_keys(self, name: str) -> list[str]:
        """The equations that correlate a series' error with those before it."""
        seen = self.observations[name]
        return [keys.series(name).correlation] if seen.follows else keys.joint_correlations(name, len(seen.joint))

    def elements(self, name: str) -> dict[str, str]:
        """The elements of a vector state or equation, by label; none if it is not one."""
        known = [key for key in (*self.states, *self.equations) if key.startswith(f"{name}[")]
        return {key[len(name) + 1 : -1]: key for key in known}

    @property
    def continuous(self) -> bool:
        return any(keys.state(name).drift in self.equations for name in self.states)

    def require_biomass(self, job: str) -> None:
        if not self.has_biomass:
            raise UnsupportedError(f"{job} cannot serve {self.name}: it has no biomass that a catch acts on.")

    def expression(self, name: str) -> Expr:
        """An equation, or the symbol of a parameter, state, shock or covariate."""
        if name in self.equations:
            return self.equations[name]
        known = [*self.parameters, *self.states, *self.shocks, *self.covariates]
        if name not in known:
            raise unknown("quantity", name, [*(key for key in self.equations if ":" not in key), *known], self.name)
        return symbol(name)

    def evaluate(self, names: Iterable[str], values: Values) -> list[Any]:
        return compute(map(self.expression, names), values)

    def uses(self, names: Iterable[str]) -> set[str]:
        """The symbols that these equations read."""
        if (key := tuple(names)) not in self._used:
            self._used[key] = symbols_in(map(self.expression, key))
        return set(self._used[key])

    @cached_property
    def _used(self) -> dict[tuple[str, ...], set[str]]:
        return {}

    @cached_property
    def table_arrays(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The years and the values of each of the `tables`."""
        arrays = {name: np.array(column).T for name, column in self.tables.items()}
        return {name: (years.astype(int), values) for name, (years, values) in arrays.items()}

    def _by_state(self, named: Callable[[Iterable[str]], list[str]], values: Values) -> dict[str, Any]:
        return dict(zip(self.states, self.evaluate(named(self.states), values), strict=True))

    def initial(self, values: Values) -> dict[str, Any]:
        """The first states, from the parameters and `initial_shocks`."""
        return self._by_state(keys.starts, values)

    def deterministic_initial(self, values: Values) -> dict[str, Any]:
        """The first states without any noise."""
        return self.initial({**values, **dict.fromkeys(self.initial_shocks, 0.0)})

    def step(self, values: Values) -> dict[str, Any]:
        """The next states. `catch` must not exceed `available`."""
        return self._by_state(keys.steps, values)

    def deterministic_step(self, values: Values) -> dict[str, Any]:
        """The next states without any noise."""
        return self._by_state(keys.deterministic_steps, values)

    def biomass(self, values: Values) -> Any:
        return self.evaluate(["biomass"], values)[0]

    def harvest(self, values: Values, quota: Any) -> tuple[dict[str, Any], Any]:
        """The next states and what was landed under `quota`, which is never more than was there."""
        catch = fn.clip(quota, 0.0, self.evaluate(["available"], values)[0])
        *following, landed = self.evaluate([*keys.steps(self.states), "landed"], {**values, "catch": catch})
        return dict(zip(self.states, following, strict=True)), landed

    def observe(self, name: str, values: Values, following: Values | None = None) -> Prediction:
        """The distribution of a series, on its own scale. A timed index also needs the `following` states.

        `time:name` and `se:name` are those of the latest point, unless `values` has them.
        """
        later = {keys.state(s).next: (following or values)[s] for s in self.states}
        mean, sd = self.evaluate(keys.moments([name]), {**self.latest, **later, **values})
        return Prediction(mean, sd, self.observations[name].error)

    def matching(self, key: str, place: str = "") -> list[str]:
        """The parameters that a user's key means: `r`, `q[cpue]` (or `q_cpue`), or `q` for every index.

        Where labels have several parts, as in `q[survey, 3]`, `q[survey]` means all that start so.
        """
        if key in self.parameters:
            return [key]
        found = [
            name
            for name in self.parameters
            if name.partition("[")[0] == key
            or name.removesuffix("]").replace("[", "_", 1) == key
            or name.startswith(f"{key.removesuffix(']')}, ")
        ]
        if not found:
            raise unknown("parameter", key, self.parameters, place or self.name)
        return found

    def assuming(self, priors: Values | None = None, values: Values | None = None) -> System:
        """The same equations with other priors, or with some parameters held fixed."""
        if not (priors or values):
            return self
        parameters = dict(self.parameters)
        settings = [(key, spec, False) for key, spec in (priors or {}).items()]
        settings += [(key, value, True) for key, value in (values or {}).items()]
        # A setting for one index overrides one for all.
        for key, spec, held in sorted(settings, key=lambda setting: -len(self.matching(setting[0]))):
            for name in self.matching(key):
                base = replace(self.parameters[name], value=None, stated=True, links={})
                parameters[name] = (prior_tools.fixed if held else prior_tools.resolve)(name, spec, base)
        return replace(self, parameters=with_marginals(parameters))

    def prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draws of every parameter from its prior."""
        own = {name: prior.own.unbounded_quantile(rng.uniform(1e-9, 1, count)) for name, prior in self.free.items()}
        draws = {name: prior.natural(own[name]) for name, prior in self.free.items()}
        draws |= {name: np.full(count, value) for name, value in self.fixed.items()}
        return draws | {name: p.natural(own[name] + p.shift(draws)) for name, p in self.free.items() if p.links}

    def own_values(self, values: Values) -> dict[str, Any]:
        """Each free parameter on the unbounded scale, less its links' shift: what `Prior.own` describes."""
        known = {**self.fixed, **values}
        return {name: prior.unbounded(known[name]) - prior.shift(known) for name, prior in self.free.items()}

    @cached_property
    def _structure(self) -> str:
        densities = {name: prior.density for name, prior in self.free.items() if prior.density is not None}
        outline = (
            [(name, p.lower, p.upper, p.value is None, dict(p.links)) for name, p in self.parameters.items()],
            [(name, o.kind, o.log, o.error, o.timed, o.follows, o.joint) for name, o in self.observations.items()],
            (self.states, self.shocks, self.initial_shocks, list(self.covariates), self.step_length),
            (self.simultaneous, list(self.equations), list(densities), self.flat),
            to_table([*self.equations.values(), *densities.values()]),
        )
        return hashlib.sha256(repr(outline).encode()).hexdigest()

    def built[T](self, builder: Callable[..., T], *options: Any) -> T:
        """`builder(self, *options)`, made once for all systems with these equations and free parameters.

        The builder must not depend on the numbers in priors, fixed values, covariate means or `latest`.
        """
        key = (self._structure, builder, options)
        if key not in _BUILT:
            if len(_BUILT) > 200:
                del _BUILT[next(iter(_BUILT))]
            _BUILT[key] = builder(self, *options)
        return _BUILT[key]

    def __str__(self) -> str:
        width = max(map(len, self.parameters), default=0)
        lines = [f"  {name:{width}}  {prior}" for name, prior in self.parameters.items()]
        return "\n".join([f"{self.name} (states: {', '.join(self.states)})", *lines])

    __repr__ = __str__
