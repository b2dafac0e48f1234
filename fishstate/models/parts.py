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
    """An index that measures the biomass itself, in the catch's units.

    Parameters
    ----------
    index
        The name of the index, or "*" for every index.

    Returns
    -------
    Part
        It holds that index's q at 1.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> (fs.models.schaefer() + fs.parts.absolute_index("cpue")).bind(stock).fixed["q[cpue]"]
    1.0
    """
    return Part(surveys={index: Survey(absolute=True)})


def catchability_break(index: str, years: int | list[int]) -> Part:
    """A sudden change in an index's catchability, as when the gear changes.

    Parameters
    ----------
    index
        The name of the index.
    years
        The first year of the new catchability, or a list of such years.

    Returns
    -------
    Part
        From each of those years on, q is multiplied by an estimated `q_change`.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> system = (fs.models.schaefer() + fs.parts.catchability_break("cpue", 1984)).bind(stock)
    >>> [name for name in system.free if name.startswith("q")]
    ['q[cpue]', 'q_change[cpue, 1984]']
    """
    return Part(surveys={index: Survey(breaks=tuple(map(int, flat("years", years))))})


def heavy_tails(index: str = "*", degrees: float = 4.0) -> Part:
    """Student's t errors for an index, so that an outlier pulls less.

    Parameters
    ----------
    index
        The name of the index, or "*" for every index.
    degrees
        The degrees of freedom. Fewer make the tails heavier.

    Returns
    -------
    Part
        With it, `index_sd` is the scale of the errors on the log scale, and not their sd.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> (fs.models.schaefer() + fs.parts.heavy_tails(degrees=5)).bind(stock).observations["cpue"].error
    StudentT(degrees=5)
    """
    return Part(surveys={index: Survey(degrees=degrees)})


def index_errors(distribution: str, index: str = "*") -> Part:
    """Errors of another distribution for an index.

    Parameters
    ----------
    distribution
        "gamma", for an index that is more often far too low than far too high.
    index
        The name of the index, or "*" for every index.

    Returns
    -------
    Part
        It changes that index's errors, and adds no parameter.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> (fs.models.schaefer() + fs.parts.index_errors("gamma")).bind(stock).observations["cpue"].error
    Gamma()
    """
    return Part(surveys={index: Survey(distribution=distribution)})


def uncertain_catch(cv: float = 0.1) -> Part:
    """Error in the recorded catches: each is the median of a lognormal true one.

    Parameters
    ----------
    cv
        The coefficient of variation of the true catch, as a share.

    Returns
    -------
    Part
        It adds the fixed parameter `catch_cv`, and a shock for each year's error.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> (fs.models.schaefer() + fs.parts.uncertain_catch(0.15)).bind(stock).fixed["catch_cv"]
    0.15
    """
    return Part(
        parameters={"catch_cv": Parameter(value=cv)},
        shocks=["catch_eps"],
        equations={"catch_error": lambda catch_cv, catch_eps: pt.exp(pt.sqrt(pt.log1p(catch_cv**2)) * catch_eps)},
    )


def depletion_prior(year: int, low: float, high: float) -> Part:
    """What you know of the stock's depletion in one year.

    Parameters
    ----------
    year
        The year at whose start it holds.
    low, high
        A central 95% interval for the biomass then, as shares of K. It is lognormal.

    Returns
    -------
    Part
        It adds that knowledge to the fit, as one more observation.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> fit = fs.fit(fs.models.schaefer() + fs.parts.depletion_prior(1975, 0.45, 0.5), stock, "ekf")
    >>> round(float(fit.by_year().loc[1975, "median"] / fit.estimates()["K"]["estimate"]), 1)
    0.5
    """
    if not 0 < low < high < 5:
        raise InputError(f"the depletion in {year} is given as {low} to {high}. Give shares of K, such as 0.2 to 0.6.")
    sd = math.log(high / low) / (2 * Z95)
    prior = Observation(lambda biomass, K: biomass / K, lambda: sd, log=True, values={year: math.sqrt(low * high)})
    return Part(observations={f"depletion_{year}": prior})


def drifting_productivity(parameter: str = "r") -> Part:
    """A parameter whose log follows a random walk. Reference points use its present value.

    Parameters
    ----------
    parameter
        The name of the parameter that drifts.

    Returns
    -------
    Part
        It adds the state `drift`, which is the log of the factor on the parameter, and `drift_sd`, the sd of its steps.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> list((fs.models.schaefer() + fs.parts.drifting_productivity()).bind(stock).states)
    ['B', 'drift']
    """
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
    """A parameter that follows a covariate, such as the temperature.

    Parameters
    ----------
    covariate
        The name of one of the stock's covariates.
    parameter
        The name of the parameter that it acts on.

    Returns
    -------
    Part
        It adds `<covariate>_effect`. The parameter is multiplied by the exponential of that for each sd that the
        covariate is above its mean.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.Stock(years=[2001, 2002, 2003], catch=[120, 150, 140], covariates={"warmth": [9.1, 10.4, 9.8]})
    >>> "warmth_effect" in (fs.models.schaefer() + fs.parts.covariate_productivity("warmth")).bind(stock).free
    True
    """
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
