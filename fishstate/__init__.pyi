from . import models, plots
from .core.declaration import Model, Observation, Parameter, Part, State, Survey
from .core.errors import InputError, UnsupportedError
from .core.fit import Fit
from .core.given import assume
from .core.scenarios import simulate
from .core.stock import Index, Stock
from .core.storage import load
from .decisions import advise, frontier, quota_drivers, sensitivity, value_of_information
from .diagnostics import compare, diagnose, to_arviz
from .estimators import fit
from .estimators.bayes.graph import to_pymc
from .estimators.profile import profile
from .models import parts
from .policy import Economics, Forecast, Management, Policy, load_policy, optimise, project, rules
from .policy.hjb import solve_draws
from .policy.lqg import linearise
from .readers import read
from .studies import reproduce
from .workflows.assessment import assess
from .workflows.cases import case
from .workflows.regressions import fit_demand, rescale

__version__: str
__all__ = [
    "Economics",
    "Fit",
    "Forecast",
    "Index",
    "InputError",
    "Management",
    "Model",
    "Observation",
    "Parameter",
    "Part",
    "Policy",
    "State",
    "Stock",
    "Survey",
    "UnsupportedError",
    "advise",
    "assess",
    "assume",
    "case",
    "compare",
    "diagnose",
    "fit",
    "fit_demand",
    "frontier",
    "linearise",
    "load",
    "load_policy",
    "models",
    "optimise",
    "parts",
    "plots",
    "profile",
    "project",
    "quota_drivers",
    "read",
    "reproduce",
    "rescale",
    "rules",
    "sensitivity",
    "simulate",
    "solve_draws",
    "to_arviz",
    "to_pymc",
    "value_of_information",
]
