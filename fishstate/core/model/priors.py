"""A parameter's support and prior, resolved to numbers.

Estimators work on an unbounded scale: the log of a positive parameter, the logit of one between two bounds.
An interval prior is normal on that scale, so it is lognormal for a positive parameter.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr, evaluate, symbol
from fishstate.compiler.expression import replace as substitute
from fishstate.core.model import prior_units, pymc_distributions
from fishstate.support.errors import InputError, unknown
from fishstate.support.wording import listed

Z95 = NormalDist().inv_cdf(0.975)
_POWERS = {"value": 1, "variance": 2, "precision": -2}


@dataclass(frozen=True)
class Prior:
    """What is assumed of one parameter: a fixed `value`, or a distribution between `lower` and `upper`.

    `centre` and `spread` are on the unbounded scale. They are the prior itself unless there is a `density`
    (the log density of the symbol x, in natural units), and then only guide the search. A `stated` prior is
    the user's own; it and a `penalised` one count in every estimator.

    With `links`, the parameter is its `own` prior's draw times other parameters to those powers. `centre` and `spread`
    then describe it with the others unknown. `alternative` is the interval of a rival assumption.
    A fit frees one that is `estimated`, unless its value was `stated`.
    """

    lower: float = 0.0
    upper: float = math.inf
    value: float | None = None
    centre: float = 0.0
    spread: float = 1.0
    density: Expr | None = None
    family: str = ""
    penalised: bool = False
    stated: bool = False
    units: str = ""
    links: Mapping[str, float] = field(default_factory=dict)
    own_centre: float = 0.0
    own_spread: float = 1.0
    alternative: Sequence[float] | None = None
    estimated: bool = False

    @property
    def when_fitted(self) -> Prior:
        return replace(self, value=None) if self.estimated and not self.stated else self

    @property
    def own(self) -> Prior:
        """The prior of what is left when the `shift` is taken off, which is independent of every other."""
        return replace(self, centre=self.own_centre, spread=self.own_spread, links={}) if self.links else self

    def shift(self, values: Mapping[str, Any]) -> Any:
        """How far the linked parameters, at `values`, move this one on the unbounded scale."""
        return sum(power * fn.log(values[name]) for name, power in self.links.items())

    def natural(self, u: Any) -> Any:
        """From the unbounded scale. Takes numbers, arrays or expressions."""
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return self.lower + (self.upper - self.lower) * fn.sigmoid(u)
        if math.isfinite(self.lower):
            return self.lower + fn.exp(u)
        return self.upper - fn.exp(-u) if math.isfinite(self.upper) else u

    def unbounded(self, x: Any) -> Any:
        """The inverse of `natural`."""
        if not (math.isfinite(self.lower) or math.isfinite(self.upper)):
            return x
        above = fn.log(x - self.lower) if math.isfinite(self.lower) else 0.0
        return above - (fn.log(self.upper - x) if math.isfinite(self.upper) else 0.0)

    def log_density(self, u: Any, centre: Any = None, spread: Any = None) -> Any:
        """The log density on the unbounded scale. A kernel passes its inputs for `centre` and `spread`."""
        if self.density is None:
            centre, spread = (self.centre, self.spread) if centre is None else (centre, spread)
            return -0.5 * ((u - centre) / spread) ** 2 - fn.log(spread) - 0.5 * math.log(2 * math.pi)
        x = self.natural(u)
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            slope = math.log(self.upper - self.lower) - fn.softplus(u) - fn.softplus(-u)
        else:
            slope = u * (math.isfinite(self.lower) - math.isfinite(self.upper))
        if isinstance(u, Expr):
            return substitute([self.density], {symbol("x"): x})[0] + slope
        return evaluate([self.density], {"x": x})[0] + slope

    def quantile(self, share: Any) -> Any:
        """Prior quantiles, in natural units."""
        return self.natural(self.unbounded_quantile(share))

    def unbounded_quantile(self, share: Any) -> Any:
        if self.density is None:
            return self.centre + self.spread * np.vectorize(NormalDist().inv_cdf)(share)
        reach = 6.0 if math.isfinite(self.lower) or math.isfinite(self.upper) else 40.0
        coarse = np.sinh(np.linspace(-reach, reach, 40_001))
        span = np.interp([1e-7, 1 - 1e-7], self._cumulative(coarse), coarse)
        grid = np.union1d(coarse, np.linspace(span[0], span[1], 20_001))
        return np.interp(share, self._cumulative(grid), grid)

    def _cumulative(self, grid: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            height = np.nan_to_num(self.log_density(grid), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
            height = np.exp(height - height.max())
            mass = np.append(0, np.cumsum((height[1:] + height[:-1]) * np.diff(grid)))
            return mass / mass[-1]

    def __str__(self) -> str:
        if self.value is not None:
            return f"fixed at {self.value:.6g}"
        if not self.family:
            return "no prior"
        low, high = self.quantile([0.025, 0.975])
        return f"{self.family}, 95% in {low:.3g} to {high:.3g}" + (
            f", jointly with {listed(list(self.links))}" if self.links else ""
        )


def resolve(name: str, spec: Any, base: Prior) -> Prior:
    """`base` with the distribution that `spec` describes."""
    prior = _described(name, spec, base)
    if base.stated:
        prior_units.check_fraction(name, prior, base)
    return prior


def _described(name: str, spec: Any, base: Prior) -> Prior:
    if isinstance(spec, Mapping) and "dist" not in spec:
        for key in set(spec) - {"low", "high"}:
            raise unknown("key", key, ["low", "high", "dist"], f"the prior of {name}")
        spec = (spec.get("low"), spec.get("high"))
    if isinstance(spec, tuple | list | np.ndarray):
        return _from_interval(name, spec, base)
    if isinstance(spec, Mapping) and set(spec) == {"dist", "mu", "sigma"}:
        direct = (spec["dist"], base.lower, base.upper) in (("LogNormal", 0, math.inf), ("Normal", -math.inf, math.inf))
        if direct and _is_number(spec["mu"]) and _is_number(spec["sigma"]) and spec["sigma"] > 0:
            family = spec["dist"].lower()
            if base.stated and family == "lognormal":
                prior_units.check_logged(name, spec["mu"], spec["sigma"], base)
            return replace(base, centre=float(spec["mu"]), spread=float(spec["sigma"]), density=None, family=family)
    return _from_pymc(name, spec, base)


def check_range(name: str, value: Any, base: Prior) -> None:
    if not (_is_number(value) and base.lower <= value <= base.upper):
        raise InputError(f"{name} cannot be {value}. Give a number from {base.lower:g} to {base.upper:g}.")


def fixed(name: str, value: Any, base: Prior) -> Prior:
    check_range(name, value, base)
    prior = replace(base, value=float(value))
    if base.stated:
        prior_units.check_fraction(name, prior, base)
    return prior


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool) and math.isfinite(value)


def _from_interval(name: str, interval: Any, base: Prior) -> Prior:
    if not (
        len(interval) == 2 and all(map(_is_number, interval)) and base.lower < interval[0] < interval[1] < base.upper
    ):
        raise InputError(
            f"the prior of {name} is {tuple(interval)}. Give low and high, in that order, "
            f"strictly between {base.lower:g} and {base.upper:g}."
        )
    low, high = (float(base.unbounded(end)) for end in interval)
    family = ("normal", "lognormal", "logit-normal")[math.isfinite(base.lower) + math.isfinite(base.upper)]
    return replace(base, centre=(low + high) / 2, spread=(high - low) / (2 * Z95), density=None, family=family)


def _from_pymc(name: str, spec: Any, base: Prior) -> Prior:
    import pymc as pm
    import pytensor.tensor as pt

    from fishstate.compiler.tensors import UntranslatableError, from_tensors

    place, on, family = f"the prior of {name}", "value", repr(spec)[:40]
    if isinstance(spec, Mapping):
        arguments = dict(spec)
        kind, on = str(arguments.pop("dist")), str(arguments.pop("on", on))
        families = [k for k in pm.distributions.__all__ if hasattr(getattr(pm, k, None), "dist")]
        if kind not in families:
            raise unknown("distribution", kind, families, place)
        if on not in _POWERS:
            raise unknown("scale", on, _POWERS, place)
        family = f"{kind}({', '.join(f'{k}={v}' for k, v in arguments.items())})"
    try:
        if isinstance(spec, Mapping):
            spec = getattr(pm, kind).dist(**arguments)
        else:
            family = pymc_distributions.name_of(spec)
        pymc_distributions.check_continuous(spec)
        x, power = pt.dscalar(), _POWERS[on]
        graph = pm.logp(spec, x**power) + math.log(abs(power)) + (0 if power == 1 else (power - 1) * pt.log(x))
        graphs = [graph, *pymc_distributions.declared_ends(spec)]
        density, *ends = (array.item() for array in from_tensors(graphs, {x: np.array(symbol("x"))}))
        lower, upper = (end.data for end in ends)
        if power != 1:
            with np.errstate(divide="ignore"):
                lower, upper = sorted(float(np.float64(max(end, 0)) ** (1 / power)) for end in (lower, upper))
        family += "" if on == "value" else f" on the {on}"
        prior = replace(
            base, lower=max(base.lower, lower), upper=min(base.upper, upper), density=density, family=family
        )
        if prior.lower < prior.upper:
            prior = replace(prior, **pymc_distributions.support(prior.log_density, prior.natural))
            pymc_distributions.check_arguments(spec)
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
        reason = "fishstate cannot compile its density" if isinstance(error, UntranslatableError) else error
        raise InputError(
            f"{place}, {family}, cannot be used: {reason}. Give (low, high), or another PyMC distribution."
        ) from error
    low, centre, high = prior.unbounded_quantile([0.16, 0.5, 0.84]) if prior.lower < prior.upper else [np.nan] * 3
    if not high > low:
        raise InputError(f"{place} has no mass between {base.lower:g} and {base.upper:g}. Check its arguments.")
    same_scale = base.family and (prior.lower, prior.upper) == (base.lower, base.upper)
    if same_scale and high - low > 6 * base.spread:
        return prior  # Too vague to say where to look, so the default still guides the search.
    return replace(prior, centre=float(centre), spread=float(high - low) / 2)
