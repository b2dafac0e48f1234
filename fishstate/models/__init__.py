"""The bundled models. Each is a function that returns a `Model`, written with the public declaration alone."""

from collections.abc import Callable
from dataclasses import replace

from fishstate.ages.model.structured import age_structured
from fishstate.core.model.model import Model
from fishstate.models import parts as parts
from fishstate.models.aggregate import aggregate
from fishstate.models.anchoveta import anchoveta
from fishstate.models.cohort import cohort, recruitment
from fishstate.models.diffusion import diffusion
from fishstate.models.halibut import halibut, power_law
from fishstate.models.life_history import life_history
from fishstate.models.production.classic import fox, pella_tomlinson, schaefer
from fishstate.models.production.default import default
from fishstate.models.shocks import autoregressive

__all__ = [
    "age_structured",
    "aggregate",
    "anchoveta",
    "cohort",
    "default",
    "diffusion",
    "fox",
    "halibut",
    "life_history",
    "pella_tomlinson",
    "power_law",
    "recruitment",
    "schaefer",
]

# What `--model` and a case file can name.
BUNDLED: dict[str, tuple[Callable[..., Model], str]] = {
    "default": (default, "Logistic growth with learnt priors, fishing as a process, and model error"),
    "life-history": (life_history, "Ages from --biology, fitted to catches, indices and mean weights"),
    "schaefer": (schaefer, "Logistic surplus production, with catch taken as given"),
    "fox": (fox, "Gompertz surplus production"),
    "pella-tomlinson": (pella_tomlinson, "Surplus production with an estimated shape"),
    "aggregate": (aggregate, "Logistic growth of what escapes the catch"),
    "aggregate-ar2": (
        lambda: replace(aggregate() + autoregressive(), name="aggregate-ar2"),
        "The same, with AR(2) shocks",
    ),
    "power-law": (power_law, "A power of what escapes the catch"),
    "diffusion-linear": (
        lambda: diffusion("linear"),
        "Continuous time, depensatory growth, noise in proportion to the stock",
    ),
    "diffusion-convex": (lambda: diffusion("convex"), "The same, with noise a power of the stock"),
    "diffusion-concave": (lambda: diffusion("concave"), "The same, with noise that levels off"),
    "diffusion-logistic": (lambda: diffusion("linear", "logistic"), "Continuous time, logistic growth"),
    "halibut": (halibut, "Stock, landings, effort, season and price in five equations"),
    "recruitment": (recruitment, "Ricker recruitment at age 3, from spawners"),
    "age-structured": (age_structured, "Catch and surveys at age, with F and recruits as random walks"),
    "cohort": (cohort, "Northeast Arctic cod in 13 ages, in tonnes"),
    "anchoveta": (anchoveta, "Peruvian anchoveta in 3 ages and half years, with El Niño, as in 1992-2009"),
}
