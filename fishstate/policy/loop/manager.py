"""The manager: one for all paths, who knows the fit's draws and then only catches, surveys and covariates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.core.data.stock import recorded
from fishstate.core.model.system import TINY, System, Values
from fishstate.core.results.fit import Fit
from fishstate.core.results.model_error import catch_error_sd
from fishstate.policy.loop.learning import LearningFilter
from fishstate.policy.loop.regimes import averaged, tracked_states
from fishstate.policy.loop.size_filter import SizeFilter
from fishstate.policy.loop.stock import REFERENCE_POINTS, normal_scores
from fishstate.policy.loop.surveys import Readings, expected
from fishstate.policy.rules import Rule
from fishstate.policy.rules.index import MOST_READINGS, readings

_ALWAYS_SEEN = ("biomass", "b_bmsy", "catch_sd", *REFERENCE_POINTS)


@dataclass(frozen=True, eq=False)
class Manager:
    """`values` holds the estimated parameters, states and reference points, the covariates and `year`, each survey's
    last readings, and the numbers of the `filter`. Each may be an array, with a manager for each path.
    Of a hidden regime it holds the chance, as `regimes.py` describes.

    `catch_sd` is the log sd of the catch at FMSY: the filter's present doubt, and the model's error, `model_sd`.
    """

    system: System
    values: Mapping[str, Any]
    filter: SizeFilter | LearningFilter = field(default_factory=SizeFilter)

    @property
    def biomass(self) -> Any:
        return self.system.biomass(self.values)

    @property
    def learns(self) -> bool:
        return isinstance(self.filter, LearningFilter) and bool(self.filter.joint.parameters)

    def at(self, biomass: Any) -> Manager:
        """The same manager with another estimate."""
        return replace(self, values={**self.values, **self.filter.resized(self.system, self.values, biomass)})

    def taking(self, rows: Any) -> Manager:
        """Of several managers, those in these `rows`."""
        return replace(self, values={k: value[rows] if np.ndim(value) else value for k, value in self.values.items()})

    def advance(self, catch: Any, surveys: Readings, noise: Any = 1.0, covariates: Values | None = None) -> Manager:
        """A step on, given the recorded `catch`. `noise` is a factor on the surveys' error.

        `covariates` may have a shock's expected value too. Any that is not given stands at its mean, and a series that
        another's equation reads at its last value.
        """
        system = self.system
        new = {name: system.observations[name].natural(one.value) for name, one in surveys.items()}
        step = {name: self.values[last] for name in system.series if (last := readings(name)[0]) in self.values}
        step |= {name: value for name, value in new.items() if name in system.series}
        step |= {**dict.fromkeys(system.shocks, 0.0), **(covariates or {}), "catch": catch}
        later = self.filter.advance(system, {**self.values, **step}, catch, surveys, noise)
        values = {name: value if name in step else later[name] for name, value in self.values.items()}
        for index, reading in surveys.items():
            kept = [name for name in readings(index) if name in values]
            newer = [new[index], *(values[name] for name in kept)]
            values |= {name: fn.where(reading.made, one, values[name]) for name, one in zip(kept, newer, strict=False)}
        return replace(self, values=values | {"year": values["year"] + system.step_length}).with_catch_sd()

    def with_catch_sd(self) -> Manager:
        variance = self.filter.catch_variance(self.system, self.values) + self.values["model_sd"] ** 2
        return replace(self, values={**self.values, "catch_sd": fn.sqrt(variance + TINY)})

    def sees(self, names: Iterable[str], stock: Values | None = None) -> dict[str, Any]:
        """The named inputs of a rule, and those that any rule may need. `msy` and `fmsy` are for one step.

        The model's quantities are those of the true `stock`, if that is given.
        """
        system, values = self.system, self.values
        seen = {name: values[name] * system.step_length for name in ("msy", "fmsy")}
        seen |= {name: values[name] for name in ("bmsy", "unfished", "catch_sd")}
        seen["biomass"] = system.biomass(stock or values)
        seen["b_bmsy"] = seen["biomass"] / seen["bmsy"]
        wanted = [name for name in names if name not in seen]
        seen |= {name: values[reading] for name in wanted if (reading := reading_named(system, name))}
        wanted = [name for name in wanted if name not in seen]
        return seen | dict(zip(wanted, system.evaluate(wanted, stock or values), strict=True))


def reading_named(system: System, name: str) -> str | None:
    """The survey reading that a rule's input stands for, if any.

    An index's own name is its latest, unless every rule is given an estimate of that name, such as `biomass`.
    """
    if name in system.monitored and name not in _ALWAYS_SEEN:
        return readings(name)[0]
    index = name.rpartition("[")[0]
    return name if index in system.monitored and name in readings(index) else None


def central(fit: Fit) -> dict[str, float]:
    """The median of each parameter, reference point and present state, with the covariates and `year`."""
    system = fit.system
    values = {name: float(middle(draws, system.states.get(name))) for name, draws in fit.present().items()}
    values |= {**system.covariates, "year": float(fit.next_year)}
    if not fit.states:
        first = system.deterministic_initial(values)
        values |= {name: float(state) for name, state in first.items()}
    return values


def middle(draws: np.ndarray, support: str | None = None) -> Any:
    """The median along the last axis, leaving out NaN; for a discrete state, a value that it takes."""
    ordered = np.sort(draws, axis=-1)
    last = np.maximum(np.sum(~np.isnan(ordered), axis=-1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(ordered, at, -1)[..., 0] for at in (last // 2, (last + 1) // 2))
    return low if support == "discrete" else (low + high) / 2


def manager_of(
    fit: Fit,
    draws: Mapping[str, np.ndarray],
    learns: bool,
    like: SizeFilter | LearningFilter | None = None,
    shocks: int = 512,
) -> Manager:
    """The manager who knows these joint draws of a fit. Given rows of draws, it is a manager for each row.

    If it `learns`, its filter is on the parameters that differ between the draws, unless it is to be `like` another.
    The noise of a step is found from at least this many `shocks`.
    """
    system, known = averaged(fit.system), {**fit.system.covariates, "year": float(fit.next_year)}
    repeats = -(-shocks // draws["bmsy"].shape[-1])
    names = [*system.parameters, *REFERENCE_POINTS, *fit.states]
    members = {name: np.repeat(draws[name], repeats, axis=-1) for name in names}
    shape = members["bmsy"].shape
    if not fit.states:
        first = system.initial(members | known | normal_scores(system.initial_shocks, shape[-1]))
        members |= {name: np.broadcast_to(state, shape) for name, state in first.items()}
    medians = {name: middle(column, system.states.get(name)) for name, column in members.items()} | known
    medians |= {name: members[name].mean(axis=-1) for name in tracked_states(system)}
    chosen = like or LearningFilter.of(system, members | known, learns) or SizeFilter()
    values = medians | chosen.start(system, members | known, medians) | _readings(fit, medians)
    return Manager(system, values | {"model_sd": catch_error_sd(fit.draws)}, chosen).with_catch_sd()


def _readings(fit: Fit, medians: Values) -> dict[str, Any]:
    """Each survey's last readings. A short series repeats its first, and one without data has what is expected now."""
    found: dict[str, Any] = {}
    for name in fit.system.monitored:
        series = list(recorded(fit.stock, name)[1][::-1]) if fit.stock else []
        series = series or [fit.system.observations[name].natural(expected(fit.system, medians)[name])]
        found |= zip(readings(name), series + [series[-1]] * MOST_READINGS, strict=False)
    return found


class Procedure(NamedTuple):
    """A management procedure: how the surveys become estimates, and the rule that turns those into a quota."""

    rule: Rule
    manager: Manager
