"""What quantities and fits are called, in checks, plots and the report alike."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from fishstate.core.errors import InputError
from fishstate.core.fit import Fit

LABELS = {"b_bmsy": "B/BMSY", "f_fmsy": "F/FMSY", "msy": "MSY", "bmsy": "BMSY", "fmsy": "FMSY"}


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


def labelled(fits: Sequence[Fit] | Mapping[str, Fit], name_of: Callable[[Fit], str]) -> dict[str, Fit]:
    """Fits by label: their own if they have them, or else their names, numbered where those repeat."""
    members = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Sequence) else ())
    if not (members and all(isinstance(fit, Fit) for fit in members)):
        raise InputError("this takes several fits. Give a list of them, or a mapping from labels to fits.")
    names = list(fits) if isinstance(fits, Mapping) else [name_of(fit) for fit in members]
    numbered = [name if names.count(name) == 1 else f"{name} ({i + 1})" for i, name in enumerate(names)]
    return dict(zip(numbered, members, strict=True))
