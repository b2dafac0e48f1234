"""What the HJB and LQG solvers share: they see a fishery that is the same in every year, for ever."""

from __future__ import annotations

import numpy as np

from fishstate.compiler.expression import Expr, symbols_in
from fishstate.core.model import keys
from fishstate.core.model.system import System
from fishstate.core.results.added_surveys import present_values
from fishstate.core.results.fit import Fit
from fishstate.policy.economics import Economics
from fishstate.policy.management import Management
from fishstate.support.errors import UnsupportedError

LEAST_RATE = 1e-5  # Without discounting an endless stream has no value, though its best rule has a limit.


def stationary_profit(system: System, economics: Economics, solver: str) -> Expr:
    """A step's profit, in the model's symbols and `catch`."""
    profit = economics.profit_expression(system)
    if "capacity" in symbols_in([profit]):
        raise UnsupportedError(
            f"{solver} cannot serve {system.name} with these economics: profit depends on fleet capacity, "
            "which is a second decision. Use the solver 'sops'."
        )
    return profit


def _changing(system: System) -> list[str]:
    return sorted(system.uses(keys.steps(system.states)) & {*system.covariates, "year"})


def stationary_rate(system: System, economics: Economics, solver: str) -> tuple[float, tuple[str, ...]]:
    """The yearly discount rate, and warnings of what had to be held still."""
    notes = []
    if economics.discount_rate < LEAST_RATE:
        notes.append(f"{solver} looks infinitely far ahead, so it discounts at {LEAST_RATE:g} a year, not less.")
    if changing := system.built(_changing):
        notes.append(f"{solver} holds {' and '.join(changing)} still: a covariate at its mean, the year at the next.")
    return max(economics.discount_rate, LEAST_RATE), tuple(notes)


def present_draws(fit: Fit) -> dict[str, np.ndarray]:
    """Draws of all that a step reads, but for shocks and catch. States not given are the model's first."""
    values = present_values(fit)
    return {name: np.broadcast_to(np.asarray(value, dtype=float), fit.size) for name, value in values.items()}


def unplanned(economics: Economics, management: Management, solver: str) -> list[str]:
    """A warning of the settings that the closed loop applies, but that the rule was not shaped for."""
    settings = {
        "risk_aversion": economics.risk_aversion,
        "max_change": management.max_change,
        "implementation_sd": management.implementation_sd,
        "interval": management.interval > 1,
        "forecasts": management.forecasts,
    }
    names = ", ".join(name for name, value in settings.items() if value)
    if not names:
        return []
    return [f"{solver} takes no account of {names} in finding its rule, only in scoring it. SOPS does."]
