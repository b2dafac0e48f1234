"""What quantities and fits are called, in checks, plots and the report alike."""

from __future__ import annotations

from fishstate.core.results.fit import Fit

LABELS = {"b_bmsy": "B/BMSY", "f_fmsy": "F/FMSY", "msy": "MSY", "bmsy": "BMSY", "fmsy": "FMSY"}
LABELS |= {"ssb": "SSB", "fbar": "mean F"}


def quantity(name: str) -> str:
    return LABELS.get(name, name)


def catch_units(fit: Fit | None) -> str:
    return (fit.stock.units if fit and fit.stock else "") or "catch units"


def units_of(fit: Fit, name: str) -> str:
    """The units of a parameter or derived quantity; empty if it has none, or the model does not say."""
    declared = fit.system.parameters[name].units if name in fit.system.parameters else ""
    derived = {"msy": "biomass a year", "fmsy": "per year"} | dict.fromkeys(("biomass", "bmsy", "unfished"), "biomass")
    return (declared or derived.get(name, "")).replace("biomass", catch_units(fit))


def axis_name(fit: Fit, name: str) -> str:
    units = units_of(fit, name)
    return quantity(name) + (f" ({units})" if units else "")
