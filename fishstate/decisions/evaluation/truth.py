"""The true stock of an evaluation: the draws of a fit, and the ways in which the future departs from its model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from fishstate.compiler.expression import Expr
from fishstate.core.model.system import System, Values
from fishstate.core.results.added_surveys import with_surveys
from fishstate.core.results.fit import Fit
from fishstate.policy.loop.departure import departed
from fishstate.policy.loop.paths import Paths
from fishstate.policy.loop.surveys import Reading, SurveyError, observed, usable, with_regressors
from fishstate.support.errors import InputError, UnsupportedError
from fishstate.support.settings import check_number


@dataclass(frozen=True)
class Truth:
    """A true stock for `evaluate`: the draws of a fit, and the ways in which the future departs from it.

    Each departure starts now and lasts, and the manager is not told of it.

    Parameters
    ----------
    fit
        Each replicate takes one of its draws as true. Its catches must end in the same year as those of the fit that is
        tested.
    creep
        The yearly rise in every survey's catchability, as a share from −0.2 to 0.2.
    unreported
        What is caught and not recorded, as a share of the recorded catch. It does not count towards the value.
    productivity_loss
        The share of each year's surplus production that fails, from 0 to 0.99. If the refits are at age, it is the
        share of the recruits.
    natural_mortality
        The share by which M exceeds what the assessment assumes. A negative share makes it lower. It needs refits at
        age.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> truths = {"as fitted": fit, "poorer": fs.Truth(fit, productivity_loss=0.5)}
    >>> result = fs.evaluate(fit, truths, rules={"fmsy": fs.rules.FmsyRule()}, every=3, replicates=4, years=6)
    >>> result.table().final_b_bmsy.idxmin()
    ('poorer', 'fmsy')
    """

    fit: Fit
    creep: float = field(default=0.0, kw_only=True)
    unreported: float = field(default=0.0, kw_only=True)
    productivity_loss: float = field(default=0.0, kw_only=True)
    natural_mortality: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.fit, Fit):
            raise InputError(f"a truth is a Fit, not a {type(self.fit).__name__}. Make one with fit or assume.")
        check_number("creep", self.creep, -0.2, 0.2, percent=True)
        check_number("unreported", self.unreported, 0, 4, percent=True)
        check_number("productivity_loss", self.productivity_loss, 0, 0.99, percent=True)
        check_number("natural_mortality", self.natural_mortality, -0.9, 2, percent=True)

    def future(self, fit: Fit) -> Fit:
        """`fit`, with the departures that are in the stock and its surveys."""
        if self.natural_mortality:
            raise UnsupportedError(
                "a wrong natural mortality needs an assessment at age. For this one, give productivity_loss."
            )
        if not (self.creep or self.productivity_loss):
            return fit
        return departed(
            fit, creep=dict.fromkeys(fit.system.indices, self.creep), productivity_loss=self.productivity_loss
        )

    def label(self, name: str) -> str:
        """`name`, followed by the departures."""
        departures = {
            f"catchability {100 * self.creep:+.3g}% a year": self.creep,
            f"{100 * self.unreported:.3g}% unreported catch": self.unreported,
            f"productivity down {100 * self.productivity_loss:.3g}%": self.productivity_loss,
            f"natural mortality {100 * self.natural_mortality:+.3g}%": self.natural_mortality,
        }
        return ", ".join([name, *(words for words, size in departures.items() if size)])


@dataclass(frozen=True)
class TrueStocks:
    """Some replicates of a truth with all their chance, as plain data that can travel to a worker.

    `draws` are by replicate, and the series by step and replicate. `catch_errors` are factors on the quota.
    """

    system: System
    profit: Expr
    draws: Mapping[str, np.ndarray]
    drivers: Mapping[str, np.ndarray]
    survey_errors: Mapping[str, np.ndarray]
    forecasts: Mapping[str, np.ndarray]
    catch_errors: np.ndarray
    unreported: float
    survey_noise: float

    @classmethod
    def of(cls, truth: Truth, paths: Paths) -> TrueStocks:
        """With the chance that the compiled closed loop would meet on these `paths`."""
        om, system, management = paths.om, paths.system, paths.om.management
        return cls(
            system,
            om.economics.profit_expression(system),
            paths.draws,
            {name: paths.driver(name) for name in (*system.shocks, *system.covariates)},
            {name: paths.survey_error(name) for name in with_regressors(system, om.surveys)},
            {name: paths.forecast(name, forecast) for name, forecast in management.forecasts.items()},
            paths.lognormal("error:", management.implementation_sd, sign=-1),
            truth.unreported,
            management.survey_noise,
        )

    @property
    def steps(self) -> int:
        return len(self.catch_errors)

    @property
    def count(self) -> int:
        return self.catch_errors.shape[1]

    def taking(self, replicates: slice) -> Self:
        def part(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: array[..., replicates].copy() for name, array in arrays.items()}

        return replace(
            self,
            draws=part(self.draws),
            drivers=part(self.drivers),
            survey_errors=part(self.survey_errors),
            forecasts=part(self.forecasts),
            catch_errors=self.catch_errors[:, replicates].copy(),
        )

    def harvest(self, now: Values, sought: np.ndarray) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
        """One step, in which the fleet seeks this recorded catch, and the unreported catch on top of it.

        It gives the next states, what was landed in all, and the part of that which the quota accounts for.
        """
        states, landed = self.system.harvest(now, sought * (1 + self.unreported))
        return states, landed, landed / (1 + self.unreported)

    def surveys(self, step: int, now: Values, following: Values, made: Mapping[str, float]) -> dict[str, Reading]:
        errors = {name: SurveyError(chance[step], self.survey_noise) for name, chance in self.survey_errors.items()}
        values = observed(self.system, now, following, errors)
        return usable(self.system, {name: Reading(value, made.get(name, 0.0)) for name, value in values.items()})


def with_surveys_of(assessed: Fit, fit: Fit, names: Iterable[str]) -> tuple[Fit, list[str]]:
    """The future of `fit`, able to make these surveys of the `assessed` fit, and the names of those that were added."""
    future = fit.operating
    added = [name for name in names if name not in assessed.system.series and not _has_survey(future, assessed, name)]
    kept = {name: seen for name, seen in future.system.observations.items() if name not in added}
    if added:
        future = replace(future, system=replace(future.system, observations=kept))
    return with_surveys(future, assessed.operating, added), added


def _has_survey(fit: Fit, assessed: Fit, name: str) -> bool:
    """Whether the fit models this very series, and not another of the same name."""
    own, index = (each.stock.indices.get(name) if each.stock else None for each in (fit, assessed))
    if name not in fit.system.indices or own is None or index is None:
        return name in fit.system.indices
    _, theirs, ours = np.intersect1d(own.years, index.years, return_indices=True)
    return bool(np.allclose(own.value[theirs], index.value[ours], rtol=1e-6, atol=0))
