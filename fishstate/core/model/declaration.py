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
    """A constant of the model, estimated unless it has a `value` (a number, or a function of the `Stock`).

    `prior` is a central 95% interval `(low, high)`, a mapping such as `{"dist": "Gamma", "alpha": 2, "beta": 5}`,
    a PyMC `.dist()`, or a function from the `Stock` to one of these. The parameter lies between `lower` and
    `upper`. The EKF and KS estimators ignore a default prior unless it is `penalised`, which is for quantities
    that data seldom determine. `alternative` is the interval of a rival assumption, or a function from the `Stock` to
    one or to None. Unless the user states a prior, a fit is tried under it too, and warns if the answer depends on it.
    If it is `estimated`, its `value` serves only where nothing is fitted, and a fit starts from its `prior`.

    With a `size` or `labels` it is a vector. Elements with the same label are one parameter, so that ages can share
    a value. `prior` and `value` are then those of every element, or mappings by label.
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
    """A hidden quantity: its `initial` value, and its next (`step`) or its yearly `drift` and `diffusion`.

    A `positive` state is filtered and sampled as its logarithm. A `discrete` one takes a few values only, as
    a regime does. A state with a `size` or `labels` is a vector. In drift and diffusion, `catch` is a rate per year.
    With a `flat` start a fit assumes nothing of the first value, and `initial` is only a guess at it.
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
    """A series, named as in `Stock.covariates`, seen at the start of each year as `mean` plus normal error.

    With `log`, the error is on the log scale and `mean` is the median. `mean` may use the other observed
    series; the likelihood then has their Jacobian, unless the model's `simultaneous` is off. With `values`
    by year it stands for prior knowledge, and needs no data.

    The name `catch` observes the stock's own recorded catch, and `next_catch` that of the coming year, whose `mean`
    may use `next_biomass`. A series counts only `when` that function of the catches and fixed values holds.

    With a `size` or `labels` it is a vector, such as a fleet of `Stock.at_age`. `correlation` is then that of each
    element's error with the next one's; between elements further apart it is the product of those in between.
    It may instead be a whole matrix of correlations, which may depend on the states.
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
    """How an index is observed: as q × `of` at its time of year, with error on the log scale.

    `absolute` holds q at 1. In each year of `breaks` q changes by an estimated factor. `degrees` of freedom
    make the error Student's t, or `distribution` names another, such as "gamma". Unset fields keep what an earlier
    part set. With a `size` or `labels` it stands for the indices `name_label`, each of its own element of a vector
    `of`. A `planned` survey has no data: it is absolute, and is made every year from now on with this sd.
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

    An equation may take the name of an earlier parameter or equation. All others then see the new one, and it
    sees the earlier: `equations={"r": lambda r, warmth: r * pt.exp(warmth)}`. `shocks` lists names, or maps
    them to sizes. `surveys` is by index name, with "*" for every index. `tables` are known quantities that map
    each year to a number or a vector; in the future they stand at their mean of the last five years.

    `fitting` equations replace quantities in the fitted past only, and not in reference points or under a quota. One
    for `catch` makes it hidden. `links` scale default priors by other parameters: with `{"K": {"r": -1}}`, the prior
    declared for K is that of r·K. Links of a parameter that the model lacks have no effect.

    `same_as` makes one parameter of two: with `{"q[north]": "q[south]"}`, only the second is left. An equation may be
    named with a label, as `fleet_catch[trawl]`. It is then reported, and no other function can read it.

    `scenarios` are sets of default priors that the data cannot choose between. It is a function from the `Stock` to
    intervals by parameter, for each scenario's name. Advice shows the status under each.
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
