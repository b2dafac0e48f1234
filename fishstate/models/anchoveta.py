"""The stocks of Miller and others (2019), whose growth depends on a good or bad period Q.

The state is the biomass after growth. What the catch leaves, S, grows under the coming period:

    logistic    B′ = S + r_Q·S·(1 − S/K_Q),   with r and K both lower by `severity` in a bad period
    anchoveta   B′ = (α_Q·A·exp(−β_Q·A),  6.56·exp(−M1_Q/2)·S₁,  1.87·exp(−M2/2)·S₂),   A = S₂ + S₃

Both start one step after the unfished stock of normal conditions. A fit of the anchoveta holds the published rates,
and estimates what they leave open: `size` in the data's units, `initial_depletion`, and noise in recruitment.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.core.model.declaration import Parameter, State
from fishstate.core.model.model import Model
from fishstate.core.model.namespace import equation_of
from fishstate.models.aggregate import logistic
from fishstate.models.shocks import markov_chain
from fishstate.support.errors import unknown

_NAMES = ("alpha", "alpha_nino", "beta", "beta_nino", "young_mortality", "young_mortality_nino", "mortality")
ERAS = {
    "1961-1970": (0.71, 0.82, 0.0733, 0.128, 1.59, 1.89, 1.53),
    "1971-1990": (0.58, 0.65, 0.224, 0.386, 1.27, 1.50, 0.94),
    "1992-2009": (0.56, 0.63, 0.119, 0.205, 1.20, 1.42, 1.06),
}
_CONDITIONS = ("normal", "nino", "mortality", "size", "year_class")
_WEIGHT_GAINS = (6.56, 1.87)
_FISHED = np.array([0.0, 1.0, 1.0])


def bad_periods() -> Model:
    """The logistic stock of Miller and others (2019), whose only noise is a fair coin for each period.

    Returns
    -------
    Model
        In a bad period, `r` and `K` are both lower by the share `severity`. By default that is 0.1, and K is 150.

    Examples
    --------
    >>> import fishstate as fs
    >>> from fishstate.models.anchoveta import bad_periods
    >>> round(fs.assume(bad_periods(), {"r": 0.8}).estimates()["msy"]["estimate"])
    30
    """

    def grow(left: Any, regime: Any, r: Any, K: Any, severity: Any) -> Any:
        share = 1 - severity * regime
        return logistic(left, share * r, share * K)

    stock = Model(
        name="bad-periods",
        parameters={
            "r": Parameter((0.2, 1.0), units="per year"),
            "K": Parameter(value=150.0, units="biomass"),
            "severity": Parameter(value=0.1, upper=1),
        },
        states={
            "B": State(
                initial=lambda regime, r, K, severity: grow(K, regime, r, K, severity),
                step=lambda B, catch, coming_regime, r, K, severity: grow(B - catch, coming_regime, r, K, severity),
            )
        },
        equations={"available": lambda B: B},
    )
    return stock + markov_chain(0.5, 0.5)


def anchoveta(era: str = "1992-2009") -> Model:
    """Peruvian anchoveta in three ages and half-year steps, with El Niño, after Miller and others (2019).

    The older two ages are fished, and regime 1 is El Niño. A fit holds the published rates, and estimates `size`,
    `initial_depletion` and `recruitment_sd`.

    Parameters
    ----------
    era
        The years whose published rates to take: "1961-1970", "1971-1990" or "1992-2009".

    Returns
    -------
    Model
        At a `size` of 1, which `assume` takes, its biomass is in million tonnes.

    Examples
    --------
    >>> import fishstate as fs
    >>> round(fs.assume(fs.models.anchoveta("1971-1990")).estimates()["unfished"]["estimate"])
    7
    """
    if era not in ERAS:
        raise unknown("era", era, ERAS, "anchoveta")

    def gains(young_mortality: Any, mortality: Any) -> tuple[Any, Any]:
        return _WEIGHT_GAINS[0] * pt.exp(-young_mortality / 2), _WEIGHT_GAINS[1] * pt.exp(-mortality / 2)

    def grow(left: Any, regime: Any, normal: Any, nino: Any, mortality: Any, size: Any, year_class: Any) -> list[Any]:
        rates = normal + regime * (nino - normal)
        first, second = gains(rates[2], mortality)
        spawners = left[1] + left[2]
        recruits = rates[0] * spawners * pt.exp(-rates[1] * spawners / size) * year_class
        return [recruits, first * left[0], second * left[1]]

    def unfished(alpha: Any, beta: Any, young_mortality: Any, mortality: Any, size: Any) -> list[Any]:
        first, second = gains(young_mortality, mortality)
        per_recruit = first * (1 + second)
        recruits = size * pt.log(alpha * per_recruit) / (beta * per_recruit)
        return [recruits, recruits * first, recruits * first * second]

    stock = Model(
        name="anchoveta",
        step_length=0.5,
        parameters={
            **{name: Parameter(value=value) for name, value in zip(_NAMES, ERAS[era], strict=True)},
            # At a size of 1 the unfished stock is 7 to 19, and can yield 4 to 12 a year.
            "size": Parameter(lambda stock: (stock.catch.max() / 20, stock.catch.max()), 1.0, estimated=True),
            "initial_depletion": Parameter((0.3, 1.4), 1.0, penalised=True, estimated=True),
            "recruitment_sd": Parameter((0.05, 1.0), 0.0, penalised=True, estimated=True),
        },
        shocks=["eps"],
        equations={
            "normal": lambda alpha, beta, young_mortality: [alpha, beta, young_mortality],
            "nino": lambda alpha_nino, beta_nino, young_mortality_nino: [alpha_nino, beta_nino, young_mortality_nino],
            "year_class": lambda recruitment_sd, eps: pt.exp(recruitment_sd * eps),
            "virgin": unfished,
            "opening": lambda virgin, initial_depletion: virgin * initial_depletion,
            "biomass": lambda B: (_FISHED * B).sum(),
            "available": lambda biomass: biomass,
            "left": lambda B, catch, biomass: B * (1 - _FISHED * catch / biomass),
        },
        states={
            "B": State(
                initial=equation_of(["opening", "regime", *_CONDITIONS], grow),
                step=equation_of(["left", "coming_regime", *_CONDITIONS], grow),
                size=3,
            )
        },
    )
    return stock + markov_chain(onset=0.07, persistence=0.5, first=0)
