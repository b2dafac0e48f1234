"""An extended Kalman filter on the states x and the uncertain parameters θ together.

Positive states are logged, and parameters are on their unbounded scale. The estimate starts at the draws' medians,
and its covariance P at theirs. It has the steps of `filters/kalman.py`, with F = ∂x′/∂(x, θ) at the recorded catch.

A survey within the year sees both ends of the step, so it updates (x, θ, x′) together. Q is
the covariance that the shocks give a step, averaged over the draws; variances are not learnt. The log reference points
move along their regression on θ over the draws, which is exact for Schaefer's and Fox's models.

A large model gets a reduced filter. Many states become one x, the log of the stock's size, and the model's own step
carries their proportions. Many parameters become three θ (log FMSY, log BMSY and the surveys' mean log catchability),
and each parameter moves along its regression on these.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO, Expr, as_expr, symbol
from fishstate.compiler.expression import replace as substitute
from fishstate.core.model import keys
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import TINY, System, Values, compute
from fishstate.filters.kalman import Gaussian, predict, symmetric, update
from fishstate.policy import constants
from fishstate.policy.loop.regimes import tracked_states
from fishstate.policy.loop.stock import (
    REFERENCE_POINTS,
    available,
    fished_states,
    log_catch_at_fmsy,
    normal_scores,
    scaled,
    surviving,
)
from fishstate.policy.loop.surveys import Readings

_SUMMARIES = 3  # The θ of a reduced filter.
_CATCH = "catch at FMSY"  # Its log is regressed on all of (x, θ), only to give its variance.


class Learnt(NamedTuple):
    """A parameter that the filter moves, with its bounds. None is no bound."""

    name: str
    lower: float | None
    upper: float | None

    @classmethod
    def of(cls, name: str, prior: Prior) -> Learnt:
        return cls(name, *(end if math.isfinite(end) else None for end in (prior.lower, prior.upper)))

    @property
    def scale(self) -> Prior:
        return Prior(-math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper)

    def moved(self, value: Any, shift: Any) -> Any:
        return self.scale.natural(self.scale.unbounded(value) + shift)


class Misfit(NamedTuple):
    """Of a step's surveys: the sum of the squared standardised innovations, and the product of their variances."""

    squares: Any = 0.0
    variances: Any = 1.0


@dataclass(frozen=True)
class JointFilter:
    """`states` is empty if x is reduced to the stock's size, and `summarised` tells that θ is reduced.

    `lasting` are the states that never revert, such as a random walk in productivity. Reference points follow them.
    The manager's values hold the matrices P as `covariance[i,j]` and Q as `noise[i,j]`, and the regressions as `slope`.
    """

    states: tuple[str, ...]
    parameters: tuple[Learnt, ...]
    summarised: bool
    lasting: tuple[str, ...] = ()

    @classmethod
    def of(cls, system: System, draws: Values, learns: bool = True) -> JointFilter | None:
        """For these draws, or None if there are neither parameters that it `learns` nor a regime to track."""
        tracked = tracked_states(system)
        # A linear filter would learn next to nothing of the chances that regimes change.
        steps = keys.deterministic_steps(name for name in system.states if name not in tracked)
        read = system.uses([*steps, *keys.means(system.monitored)]) if learns else ()
        with np.errstate(all="ignore"):
            parameters = tuple(
                Learnt.of(name, prior)
                for name, prior in system.parameters.items()
                if name in read and np.ptp(draws[name]) > 0 and np.isfinite(prior.unbounded(draws[name])).all()
            )
        if not ((parameters or tracked) and system.monitored):
            return None
        states = tuple(name for name, support in system.states.items() if support != "discrete" or name in tracked)
        states = states if len(states) <= constants.MOST_STATES else ()
        if not (parameters or states):
            return None
        following = system.deterministic_step({**draws, "catch": 0.0})
        lasting = [k for k in states if k not in fished_states(system) and np.allclose(following[k], draws[k], atol=0)]
        return cls(states, parameters, len(parameters) > constants.MOST_PARAMETERS, tuple(lasting))

    @property
    def is_reduced(self) -> bool:
        return self.summarised or not self.states

    def reduction(self) -> str:
        """What a reduced filter leaves out, as a sentence."""
        parts = [] if self.states else ["the stock's size, and not its make-up"]
        parts += ["FMSY, BMSY and the surveys' overall catchability, and not each parameter"] * self.summarised
        return (
            "The model is large, so the simulated manager has a reduced filter. The surveys correct "
            f"{'; and '.join(parts)}. A full reassessment would learn more."
        )

    @property
    def state_count(self) -> int:
        return len(self.states) or 1

    @property
    def size(self) -> int:
        return self.state_count + (_SUMMARIES if self.summarised else len(self.parameters))

    @property
    def _regressors(self) -> list[int]:
        """The coordinates that reference points, and a reduced filter's parameters, are regressed on."""
        return [*map(self.states.index, self.lasting), *range(self.state_count, self.size)]

    def _followers(self, system: System) -> list[Learnt]:
        """What moves along a regression."""
        points = [Learnt(name, 0.0, None) for name in REFERENCE_POINTS if name not in system.parameters]
        return [*points, *(self.parameters if self.summarised else ())]

    def estimated(self, system: System) -> list[Learnt]:
        """The states, parameters and reference points that a step changes."""
        states = [Learnt(name, 0.0 if kind == "positive" else None, None) for name, kind in system.states.items()]
        return list(dict.fromkeys([*states, *self.parameters, *self._followers(system)]))

    def changing(self, system: System) -> list[str]:
        """The manager's values that a step changes."""
        return [*(moving.name for moving in self.estimated(system)), *_entries("covariance", self.size)]

    def constant(self, system: System) -> list[str]:
        """The further values that this filter reads."""
        slopes = [_slope(follower.name, i) for follower in self._followers(system) for i in self._regressors]
        slopes += [_slope(_CATCH, i) for i in range(self.size)]
        return [*_entries("noise", self.state_count), *slopes, "lasting_variance"]

    def start(self, system: System, members: Values) -> dict[str, Any]:
        """P, Q and the regressions, from joint draws along the last axis of `members`."""
        coordinates = self.coordinates(system, members)
        values = _stored("covariance", covariance_of(coordinates, coordinates))
        values |= _stored("noise", self._process_noise(system, members))
        followers = {f.name: f.scale.unbounded(members[f.name]) for f in self._followers(system)}
        values |= _regression(followers, {i: coordinates[i] for i in self._regressors})
        catch = log_catch_at_fmsy(system, members)
        values |= _regression({_CATCH: catch}, dict(enumerate(coordinates))) | {"lasting_variance": 0.0}
        return values | {"lasting_variance": np.var(catch, axis=-1) - self.catch_variance(values)}

    def narrowed(self, values: Values, shift: np.ndarray) -> dict[str, Any]:
        """`values` with the outer product of `shift` taken from P."""
        taken = _stored("covariance", shift[:, None] * shift[None, :])
        return {**values, **{name: values[name] - part for name, part in taken.items()}}

    def coordinates(self, system: System, members: Values) -> list[np.ndarray]:
        """(x, θ) in each draw."""
        return [*self._latent(system, members), *self._parameter_coordinates(system, members)]

    def _latent(self, system: System, values: Values) -> list[Any]:
        """x."""
        if not self.states:
            return [fn.log(fn.maximum(system.biomass(values), TINY))]
        return [fn.log(values[k]) if system.states[k] == "positive" else values[k] for k in self.states]

    def _parameter_coordinates(self, system: System, members: Values) -> list[np.ndarray]:
        """θ."""
        if not self.summarised:
            return [parameter.scale.unbounded(members[parameter.name]) for parameter in self.parameters]
        size = np.log(system.biomass(members))
        levels = np.mean([system.observe(name, members).mean for name in system.indices] or [size], axis=0)
        return [np.log(members["fmsy"]), np.log(members["bmsy"]), levels - size]

    def _process_noise(self, system: System, members: Values) -> np.ndarray:
        """Q, for a catch at FMSY. It includes any error in the recorded catch."""
        catch = members["fmsy"] * system.biomass(members) * system.step_length
        shocked = {**members, **normal_scores(system.shocks, catch.shape[-1])}
        noiseless = {**members, **dict.fromkeys(system.shocks, 0.0)}
        ends = []
        for now in (shocked, noiseless):
            following, _ = system.harvest(now, catch * system.evaluate(["catch_error"], now)[0])
            ends.append(self._latent(system, {**members, **following}))
        most = math.log(constants.MOST_GROWTH)
        errors = [
            np.clip(a - b, -most, most) if logged else a - b
            for a, b, logged in zip(*ends, self._logged(system), strict=False)
        ]
        errors = [np.broadcast_to(error, catch.shape) for error in errors]
        return covariance_of(errors, errors)

    def _logged(self, system: System) -> list[bool]:
        """For each coordinate, whether it is free of units."""
        states = [system.states[name] == "positive" for name in self.states] or [True]
        if self.summarised:
            return states + [True] * _SUMMARIES
        return states + [parameter.lower is not None for parameter in self.parameters]

    def moved(self, system: System, values: Values, shift: Any) -> dict[str, Any]:
        """`values` with `shift` added to (x, θ)."""
        changes = {} if self.states else scaled(system, values, fn.exp(shift[0]))
        for name, by in zip(self.states, shift, strict=False):
            changes[name] = (
                fn.exp(fn.log(values[name]) + by) if system.states[name] == "positive" else values[name] + by
            )
        if not self.summarised:
            for parameter, by in zip(self.parameters, shift[self.state_count :], strict=True):
                changes[parameter.name] = parameter.moved(values[parameter.name], by)
        for follower in self._followers(system):
            by = sum(values[_slope(follower.name, i)] * shift[i] for i in self._regressors)
            changes[follower.name] = follower.moved(values[follower.name], by)
        return {**values, **changes}

    def log_variance(self, system: System, values: Values, name: str) -> Any:
        """The variance of the log of a reference point."""
        slopes = np.zeros(self.size, dtype=object)
        if name in system.parameters and not self.summarised:
            slopes[self.state_count :] = [1.0 * (parameter.name == name) for parameter in self.parameters]
        else:
            slopes[self._regressors] = np.fromiter([values[_slope(name, i)] for i in self._regressors], object)
        return fn.maximum(slopes @ _matrix(values, "covariance", self.size) @ slopes, 0.0)

    def catch_variance(self, values: Values) -> Any:
        """The variance of the log of the catch at FMSY. What (x, θ) does not explain of it is never learnt."""
        slopes = np.fromiter([values[_slope(_CATCH, i)] for i in range(self.size)], object)
        return fn.maximum(slopes @ _matrix(values, "covariance", self.size) @ slopes + values["lasting_variance"], 0.0)

    def advance(
        self, system: System, values: Values, catch: Any, surveys: Readings, noise: Any
    ) -> tuple[dict[str, Any], Misfit]:
        count, size, misfit = self.state_count, self.size, Misfit()
        timed = {name: reading for name, reading in surveys.items() if system.observations[name].timed}
        at_start = {name: reading for name, reading in surveys.items() if name not in timed}
        covariance = _matrix(values, "covariance", size)

        if at_start:
            shift, covariance, misfit = self._update(system, values, values, covariance, at_start, noise, misfit)
            values = self.moved(system, values, shift)

        following, transition = self._predict(system, values, catch)
        joint = predict(covariance, transition, _matrix(values, "noise", count))

        kept = [*range(size, size + count), *range(count, size)]  # x′ and θ.
        estimate = {**values, **following}
        if timed:
            shift, joint, misfit = self._update(system, values, following, joint, timed, noise, misfit)
            estimate = self.moved(system, estimate, shift[kept])
        return estimate | _stored("covariance", joint[np.ix_(kept, kept)]), misfit

    def _update(
        self,
        system: System,
        values: Values,
        following: Values,
        covariance: np.ndarray,
        surveys: Readings,
        noise: Any,
        misfit: Misfit,
    ) -> tuple[np.ndarray, np.ndarray, Misfit]:
        """The shift of the estimate, its covariance and the step's misfit, after these surveys."""
        shift = Gaussian.unshifted(covariance)
        point = {**system.latest, **values, **{keys.state(name).next: following[name] for name in system.states}}
        for name, reading in surveys.items():
            expected = system.observe(name, values, following)
            slopes = np.fromiter(compute(system.built(_survey_slopes, self, name)[: len(covariance)], point), object)
            least = constants.LEAST_SURVEY_SD * (1.0 if system.observations[name].log else abs(expected.mean) + TINY)
            residual, error = reading.value - expected.mean, expected.variance(noise * reading.noise) + least * least
            shift, (innovation, variance) = update(
                shift, slopes, residual, error, reading.made, constants.MOST_SURPRISE
            )
            misfit = Misfit(
                misfit.squares + innovation * innovation * (reading.made / variance),
                misfit.variances * fn.where(reading.made, variance, 1.0),
            )
        return shift.mean, shift.cov, misfit

    def _predict(self, system: System, values: Values, catch: Any) -> tuple[dict[str, Any], np.ndarray]:
        """The next states, and F."""
        taken = fn.minimum(catch, constants.MOST_TAKEN * available(system, values))
        now = {**dict.fromkeys(system.shocks, 0.0), **values, "catch": taken}
        slopes = system.built(_step_slopes, self)
        transition = np.fromiter(compute(slopes.flat, now), object).reshape(slopes.shape)
        logged = self._logged(system)
        for row, column in np.ndindex(transition.shape):
            if logged[row] and logged[column]:
                transition[row, column] = fn.clip(transition[row, column], -constants.MOST_SLOPE, constants.MOST_SLOPE)
        return surviving(system, values, system.step(now)), transition


def _shifted(system: System, joint: JointFilter, label: str) -> tuple[list[Expr], dict[str, Any]]:
    """Symbols for a shift of (x, θ), and the model's symbols moved by it."""
    shift = [symbol(f"{label} {i}") for i in range(joint.size)]
    names = [*system.parameters, *system.covariates, "year", *joint.changing(system), *joint.constant(system)]
    return shift, joint.moved(system, {name: symbol(name) for name in names}, shift)


def _slopes_at_zero(outputs: list[Any], shift: list[Expr]) -> np.ndarray:
    slopes = jacobian(outputs, shift)
    return np.fromiter(substitute(slopes.flat, dict.fromkeys(shift, ZERO)), object).reshape(slopes.shape)


def _step_slopes(system: System, joint: JointFilter) -> np.ndarray:
    """F, in the model's symbols."""
    shift, now = _shifted(system, joint, "shift")
    following = system.step(now | dict.fromkeys(system.shocks, ZERO))
    return _slopes_at_zero(joint._latent(system, now | following), shift)


def _survey_slopes(system: System, joint: JointFilter, name: str) -> np.ndarray:
    """H by (x, θ, x′), in the model's symbols and those of the next states."""
    shift, now = _shifted(system, joint, "shift")
    later_shift, later = _shifted(system, joint, "later shift")
    swaps = {symbol(state): symbol(keys.state(state).next) for state in system.states}
    swaps |= dict.fromkeys(later_shift[joint.state_count :], ZERO)
    following = substitute([as_expr(later[state]) for state in system.states], swaps)
    point = now | {keys.state(state).next: value for state, value in zip(system.states, following, strict=True)}
    mean = system.evaluate([keys.series(name).mean], point)
    return _slopes_at_zero(mean, shift + later_shift[: joint.state_count])[0]


def _regression(responses: Mapping[str, np.ndarray], regressors: Mapping[int, np.ndarray]) -> dict[str, Any]:
    """The slope of each response on each numbered coordinate, over the last axis."""
    if not regressors:
        return {}
    columns = list(regressors.values())
    among = covariance_of(columns, columns).T + 1e-10 * np.eye(len(columns))
    slopes = np.linalg.solve(among, covariance_of(list(responses.values()), columns).T).T
    return {
        _slope(name, i): slope
        for name, row in zip(responses, slopes, strict=True)
        for i, slope in zip(regressors, row, strict=True)
    }


def _slope(name: str, coordinate: int) -> str:
    return f"slope[{name},{coordinate}]"


def _entries(name: str, size: int) -> list[str]:
    """The names of a symmetric matrix's upper triangle."""
    return [f"{name}[{i},{j}]" for i, j in zip(*np.triu_indices(size), strict=True)]


def _stored(name: str, matrix: np.ndarray) -> dict[str, Any]:
    return dict(zip(_entries(name, len(matrix)), matrix[np.triu_indices(len(matrix))], strict=True))


def _matrix(values: Values, name: str, size: int) -> np.ndarray:
    matrix = np.zeros((size, size), dtype=object)
    matrix[np.triu_indices(size)] = np.fromiter([values[entry] for entry in _entries(name, size)], object)
    return symmetric(matrix)


def covariance_of(rows: list[np.ndarray], columns: list[np.ndarray]) -> np.ndarray:
    """Over the last axis, with the shape (rows, columns), or (rows, columns, managers)."""
    a, b = (np.array([x - x.mean(axis=-1, keepdims=True) for x in side]) for side in (rows, columns))
    return np.einsum("i...n,j...n->ij...", a, b) / a.shape[-1]
