"""State-space stock assessment: one model, three estimators, and a quota rule."""

from importlib import import_module
from typing import Any

# Each public name and its home. They load on first use, since the numerical libraries take seconds to import.
_HOMES = {
    "InputError": "core.errors",
    "UnsupportedError": "core.errors",
    "Index": "core.stock",
    "Stock": "core.stock",
    "Model": "core.declaration",
    "Observation": "core.declaration",
    "Parameter": "core.declaration",
    "Part": "core.declaration",
    "State": "core.declaration",
    "Survey": "core.declaration",
    "Fit": "core.fit",
    "assume": "core.given",
    "load": "core.storage",
    "read": "readers",
    "simulate": "core.scenarios",
    "fit": "estimators",
    "case": "workflows.cases",
    "assess": "workflows.assessment",
    "rescale": "workflows.regressions",
    "fit_demand": "workflows.regressions",
    "reproduce": "studies",
    "Economics": "policy",
    "Management": "policy",
    "Forecast": "policy",
    "Policy": "policy",
    "solve_draws": "policy.hjb",
    "linearise": "policy.lqg",
    "quota_drivers": "decisions",
    "optimise": "policy",
    "project": "policy",
    "load_policy": "policy",
    "diagnose": "diagnostics",
    "compare": "diagnostics",
    "advise": "decisions",
    "value_of_information": "decisions",
    "sensitivity": "decisions",
    "frontier": "decisions",
    "profile": "estimators.profile",
    "to_pymc": "estimators.bayes.graph",
}
_PACKAGES = {"models": "models", "parts": "models.parts", "plots": "plots", "rules": "policy.rules"}
__all__ = sorted([*_HOMES, *_PACKAGES])


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"fishstate.{_PACKAGES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"fishstate.{_HOMES[name]}"), name)
    if name == "__version__":
        return import_module("importlib.metadata").version("fishstate")
    raise AttributeError(f"module 'fishstate' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
