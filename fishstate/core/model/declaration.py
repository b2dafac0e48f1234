"""Declaring a model: named quantities, each a short PyTensor function of others.

A function receives the quantities that its arguments name: parameters, states, shocks, equations, covariates,
observed series, `catch` (this step's, never more than `available`) and `year`. Arguments with defaults are
left alone. Every shock is a standard normal, drawn afresh each step and once more for the first state.

Four names among the equations have a meaning, and all are optional:

    biomass      what is surveyed and managed, at the start of the step; by default the first state
    available    the most that can be caught in the step; by default the biomass, or less if it is shrinking
    landed       what the step really yields; by default `catch`
    catch_error  true catch over recorded catch, when fitting; by default 1
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

Equation = Callable[..., Any]


@dataclass(frozen=True)
class Parameter:
    """A constant of a model, which is estimated unless it has a value.

    Parameters
    ----------
    prior
        The default prior: a central 95% interval `(low, high)`, a mapping such as
        `{"dist": "Gamma", "alpha": 2, "beta": 5}`, a PyMC `.dist()`, or a function from the `Stock` to one of these.
        With None, it needs a `value`, or a prior or value when it is fitted.
    value
        A number, or a function from the `Stock` to one, at which it is held. With None it is estimated.
    lower, upper
        The ends of its range. By default it is positive.
    penalised
        Whether the EKF, KS and Laplace use the default prior, as Bayes always does. Otherwise it only bounds their
        search. It is for quantities that data seldom determine.
    units
        Its units, for labels. "biomass" stands for the catch's units.
    size, labels
        Either makes it a vector. Elements with the same label are one parameter, so that ages can share a value.
        `prior` and `value` are then those of every element, or mappings by label.
    alternative
        The interval of a rival assumption, or a function from the `Stock` to one or to None. Unless the user states a
        prior, each fit is tried under it too, and warns if the answer depends on it.
    estimated
        Whether a fit estimates it from its `prior` although it has a `value`. The value then serves only `assume` and
        `simulate`.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> capacity = fs.Parameter(lambda stock: (4 * stock.catch.max(), 20 * stock.catch.max()), units="biomass")
    >>> model = fs.models.schaefer() + fs.Part(parameters={"K": capacity, "r": fs.Parameter(value=0.3)})
    >>> system = model.bind(stock)
    >>> "K" in system.free, system.fixed["r"]
    (True, 0.3)
    """

    prior: Any = None
    value: Any = None
    lower: float = 0.0
    upper: float = math.inf
    penalised: bool = False
    units: str = ""
    size: int | None = None
    labels: Sequence[Any] | None = None
    alternative: Any = None
    estimated: bool = False


@dataclass(frozen=True)
class State:
    """A hidden quantity of a model, which moves from each step to the next.

    Each function gets the quantities that its arguments name. Give either a `step`, or a `drift` and a `diffusion`.

    Parameters
    ----------
    initial
        A function for its first value.
    step
        A function for its next value.
    drift, diffusion
        In continuous time, functions for its drift a year and for the factor on its Wiener noise, in Itô's form. In
        them `catch` is a rate a year.
    support
        "positive" for a state that is filtered and sampled as its logarithm, "real", or "discrete" for one that takes a
        few values only, as a regime does.
    size, labels
        Either makes it a vector, whose elements are named as in `B[north]`.
    flat
        Whether a fit assumes nothing of its first value. `initial` is then only a guess at it.

    Examples
    --------
    >>> import fishstate as fs
    >>> biomass = fs.State(initial=lambda K: K, step=lambda B, r, K, catch: B + r * B * (1 - B / K) - catch)
    >>> model = fs.Model(parameters={"r": fs.Parameter(), "K": fs.Parameter()}, states={"B": biomass})
    >>> round(fs.assume(model, {"r": 0.4, "K": 1000}).estimates()["bmsy"]["estimate"])
    500
    """

    initial: Equation
    step: Equation | None = None
    drift: Equation | None = None
    diffusion: Equation | None = None
    support: str = "positive"  # or "real" or "discrete"
    size: int | None = None
    labels: Sequence[Any] | None = None
    flat: bool = False


@dataclass(frozen=True)
class Observation:
    """A series that a model predicts, seen at the start of each year with normal error.

    Its data are the stock's covariate of the same name. The name `catch` observes the stock's own recorded catch. The
    name `next_catch` observes that of the coming year, and its mean may use `next_biomass`.

    Parameters
    ----------
    mean
        A function for its expected value. It may use other observed series. The likelihood then has their Jacobian,
        unless the model's `simultaneous` is off.
    sd
        A function for the sd of its error: in the series' own units or, with `log`, on the log scale.
    log
        Whether the error is on the log scale. `mean` is then the median.
    values
        Values by year, which stand for prior knowledge and need no data. None takes the values from the stock.
    size, labels
        Either makes it a vector. It then reads the covariates `name_label`, or a fleet of the data at age.
    correlation
        For a vector, a function for the correlation of each element's error with the next one's. Between elements
        further apart it is the product of those in between. The function may instead give a whole matrix, which may
        depend on the states. With None the errors are independent.
    when
        A function of the catches and fixed values. The series counts only in the years when it holds. With None it
        always counts.

    Examples
    --------
    A census found a biomass of 150 in 1985, with a log sd of 0.05.

    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> census = fs.Observation(lambda biomass: biomass, lambda: 0.05, log=True, values={1985: 150})
    >>> fit = fs.fit(fs.models.schaefer() + fs.Part(observations={"census": census}), stock, "ekf")
    >>> round(float(fit.by_year().loc[1985, "median"]), -1)
    150.0
    """

    mean: Equation
    sd: Equation
    log: bool = False
    values: Mapping[int, float] | None = None
    size: int | None = None
    labels: Sequence[Any] | None = None
    correlation: Equation | None = None
    when: Equation | None = None


@dataclass(frozen=True)
class Survey:
    """How an index is observed: as q times a quantity at its time of year, with error on the log scale.

    A field that is None keeps what an earlier part set, or else has its usual meaning.

    Parameters
    ----------
    of
        The quantity of the model that the index follows. It is usually the biomass.
    absolute
        Whether q is held at 1. Usually it is estimated.
    breaks
        Years from each of which q changes by an estimated factor.
    degrees
        The degrees of freedom of a Student's t error. The usual error is normal.
    size, labels
        Either makes it stand for the indices `name_label`, each of its own element of a vector `of`.
    planned
        The log sd of a survey that has no data yet. It is absolute, and is made in every year from now on.
    distribution
        Another distribution of the error: "gamma".

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> model = fs.models.schaefer() + fs.Part(surveys={"cpue": fs.Survey(absolute=True)})
    >>> model.bind(stock).fixed["q[cpue]"]
    1.0
    """

    of: str | None = None
    absolute: bool | None = None
    breaks: Sequence[int] | None = None
    degrees: float | None = None
    size: int | None = None
    labels: Sequence[Any] | None = None
    planned: float | None = None
    distribution: str | None = None

    def __add__(self, later: Survey) -> Survey:
        return replace(self, **{key: value for key, value in vars(later).items() if value is not None})


@dataclass(frozen=True, kw_only=True)
class Part:
    """Quantities to add to a model, as `model + part`.

    Parameters
    ----------
    parameters, states
        A `Parameter` or a `State` for each name.
    shocks
        The names of standard normals, or a mapping from names to the sizes of vectors.
    equations
        A function for each name. One that takes the name of an earlier parameter or equation replaces it everywhere,
        and itself sees the earlier one. One that is named with a label, as `fleet_catch[trawl]`, is reported, but no
        other function can read it.
    covariates
        The names of the stock's covariates that the functions read.
    observations
        An `Observation` for each series that the model predicts.
    surveys
        A `Survey` by the name of an index. "*" stands for every index.
    tables
        Known quantities by name, each a mapping from years to numbers or vectors. In later years that a table lacks, it
        stands at its mean of the last five.
    fitting
        Functions that replace quantities in the fitted past only, and not in reference points or under a quota. One for
        `catch` makes the catch hidden.
    links
        Powers of other parameters that scale a default prior. With `{"K": {"r": -1}}`, the prior declared for K is that
        of r·K. Links of a parameter that the model lacks have no effect.
    same_as
        Pairs of parameters that are one. With `{"q[north]": "q[south]"}`, only the second is left.
    scenarios
        Sets of default priors that the data cannot choose between, under each of which the advice shows the status. It
        is a function from the `Stock` to intervals by parameter, for each scenario's name. None is no scenarios.

    Examples
    --------
    Halving r halves MSY.

    >>> import fishstate as fs
    >>> slower = fs.Part(
    ...     parameters={"slowing": fs.Parameter(value=0.5)}, equations={"r": lambda r, slowing: r * slowing}
    ... )
    >>> known = fs.assume(fs.models.schaefer() + slower, {"r": 0.4, "K": 1000, "process_sd": 0.1, "B": 500})
    >>> round(known.estimates()["msy"]["estimate"])
    50
    """

    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    states: Mapping[str, State] = field(default_factory=dict)
    shocks: Sequence[str] | Mapping[str, int | None] = ()
    equations: Mapping[str, Equation] = field(default_factory=dict)
    covariates: Sequence[str] = ()
    observations: Mapping[str, Observation] = field(default_factory=dict)
    surveys: Mapping[str, Survey] = field(default_factory=dict)
    tables: Mapping[str, Mapping[int, Any]] = field(default_factory=dict)
    fitting: Mapping[str, Equation] = field(default_factory=dict)
    links: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    same_as: Mapping[str, str] = field(default_factory=dict)
    scenarios: Callable[[Any], Mapping[str, Mapping[str, tuple[float, float]]]] | None = None


@dataclass(frozen=True, kw_only=True)
class Declaration(Part):
    """A whole model as it was written: its own quantities, its `parts`, and how it steps.

    A part may be a function of the `Stock` that returns one or a list, for quantities that depend on the data.
    """

    name: str = "model"
    step_length: float = 1.0
    substeps: int = 12
    simultaneous: bool = True
    parts: tuple[Part | Callable[[Any], Part | list[Part]], ...] = ()
