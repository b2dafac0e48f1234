from . import models, plots
from .ages.advice.forecast import forecast
from .ages.advice.options import catch_options
from .ages.imports.importing import import_assessment
from .core.data.stock import Index, Stock
from .core.model.declaration import Observation, Parameter, Part, State, Survey
from .core.model.model import Model
from .core.results.ensemble import ensemble
from .core.results.fit import Fit
from .core.results.given import assume
from .core.results.loading import load
from .core.simulation.synthetic import simulate
from .decisions.advice.advice import advise
from .decisions.advice.tradeoffs import frontier
from .decisions.evaluation.truth import Truth
from .decisions.information.drivers import quota_drivers
from .decisions.information.value import value_of_information
from .decisions.monitoring.monitor import monitor
from .decisions.sensitivity.worlds import sensitivity
from .diagnostics import compare, diagnose, to_arviz
from .estimators import fit
from .estimators.bayes.graph import to_pymc
from .estimators.bayes.traces import from_pymc
from .estimators.kalman.profile import profile
from .models import parts
from .policy import Economics, Forecast, Management, Policy, load_policy, optimise, project, rules
from .policy.hjb import solve_draws
from .policy.lqg import linearise
from .readers import read
from .studies import reproduce
from .support.errors import InputError, UnsupportedError
from .workflows.assessment import assess
from .workflows.cases.case import case
from .workflows.cases.regressions import fit_demand, rescale
from .workflows.doctor import doctor
from .workflows.evaluation import evaluate
from .workflows.scenarios.running import scenarios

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
    "Truth",
    "UnsupportedError",
    "advise",
    "assess",
    "assume",
    "case",
    "catch_options",
    "compare",
    "diagnose",
    "doctor",
    "ensemble",
    "evaluate",
    "fit",
    "fit_demand",
    "forecast",
    "from_pymc",
    "frontier",
    "import_assessment",
    "linearise",
    "load",
    "load_policy",
    "models",
    "monitor",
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
    "scenarios",
    "sensitivity",
    "simulate",
    "solve_draws",
    "to_arviz",
    "to_pymc",
    "value_of_information",
]
