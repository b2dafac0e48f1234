"""Parts to add to a biomass model, as in `schaefer() + uncertain_catch() + heavy_tails()`."""

import math

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.model.structured import stock_at_age
from fishstate.core.model.declaration import Observation, Parameter, Part, State, Survey
from fishstate.core.model.namespace import equation_of
from fishstate.core.model.priors import Z95
from fishstate.models.production.classic import estimated_shape
from fishstate.models.production.default import productivity
from fishstate.models.production.error import model_error
from fishstate.models.production.fishing import fishing_process
from fishstate.models.shocks import autoregressive, el_nino, hidden_regime
from fishstate.support.errors import InputError
from fishstate.support.settings import flat

__all__ = [
    "absolute_index",
    "autoregressive",
    "catchability_break",
    "covariate_productivity",
    "depletion_prior",
    "drifting_productivity",
    "el_nino",
    "estimated_shape",
    "fishing_process",
    "heavy_tails",
    "hidden_regime",
    "index_errors",
    "model_error",
    "productivity",
    "stock_at_age",
    "uncertain_catch",
]


def absolute_index(index: str = "*") -> Part:
    """The index (by default, each) is the biomass itself, in the units of the catch: q = 1."""
    return Part(surveys={index: Survey(absolute=True)})


def catchability_break(index: str, years: int | list[int]) -> Part:
    """From each of `years` on, the index's q is multiplied by an estimated `q_change`."""
    return Part(surveys={index: Survey(breaks=tuple(map(int, flat("years", years))))})


def heavy_tails(index: str = "*", degrees: float = 4.0) -> Part:
    """Student's t errors for the index (by default, each), so that an outlier pulls less."""
    return Part(surveys={index: Survey(degrees=degrees)})


def index_errors(distribution: str, index: str = "*") -> Part:
    """Errors of this `distribution`, such as "gamma", for the index (by default, each)."""
    return Part(surveys={index: Survey(distribution=distribution)})


def uncertain_catch(cv: float = 0.1) -> Part:
    """Each recorded catch is the median of a lognormal true one, with this coefficient of variation."""
    return Part(
        parameters={"catch_cv": Parameter(value=cv)},
        shocks=["catch_eps"],
        equations={"catch_error": lambda catch_cv, catch_eps: pt.exp(pt.sqrt(pt.log1p(catch_cv**2)) * catch_eps)},
    )


def depletion_prior(year: int, low: float, high: float) -> Part:
    """Biomass at the start of `year` lies between these shares of K, with 95% lognormal probability."""
    if not 0 < low < high < 5:
        raise InputError(f"the depletion in {year} is given as {low} to {high}. Give shares of K, such as 0.2 to 0.6.")
    sd = math.log(high / low) / (2 * Z95)
    prior = Observation(lambda biomass, K: biomass / K, lambda: sd, log=True, values={year: math.sqrt(low * high)})
    return Part(observations={f"depletion_{year}": prior})


def drifting_productivity(parameter: str = "r") -> Part:
    """The parameter's log follows a random walk with steps of `drift_sd`. Reference points use its present value."""
    return Part(
        parameters={"drift_sd": Parameter((0.01, 0.2), penalised=True)},
        shocks=["drift_eps"],
        states={
            "drift": State(
                initial=lambda drift_sd, drift_eps: drift_sd * drift_eps,
                step=lambda drift, drift_sd, drift_eps: drift + drift_sd * drift_eps,
                support="real",
            )
        },
        equations={parameter: equation_of([parameter, "drift"], lambda value, drift: value * pt.exp(drift))},
    )


def covariate_productivity(covariate: str, parameter: str = "r") -> Part:
    """The parameter is multiplied by exp(`<covariate>_effect`) for each sd that the covariate is above its mean."""
    effect, mean, sd = (f"{covariate}_{role}" for role in ("effect", "mean", "sd"))
    return Part(
        covariates=[covariate],
        parameters={
            effect: Parameter((-0.8, 0.8), lower=-math.inf),
            mean: Parameter(value=lambda stock: np.nanmean(stock.covariates[covariate]), lower=-math.inf),
            sd: Parameter(value=lambda stock: np.nanstd(stock.covariates[covariate]) or 1.0),
        },
        equations={
            parameter: equation_of(
                [parameter, effect, covariate, mean, sd],
                lambda value, b, x, mean, sd: value * pt.exp(b * (x - mean) / sd),
            )
        },
    )
