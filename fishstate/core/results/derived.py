"""From draws of parameters and states to a `Fit`: status, reference points and the warnings that all share."""

from __future__ import annotations

import platform
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from fishstate import __version__
from fishstate.core.data.stock import Stock
from fishstate.core.model.history import Arrays, by_year
from fishstate.core.model.system import TINY, System
from fishstate.core.results import information
from fishstate.core.results.contents import KINDS
from fishstate.core.results.family import Past, family_of
from fishstate.core.results.fit import Fit
from fishstate.core.results.model_error import with_error
from fishstate.core.results.regimes import regime_notes


def derive(system: System, stock: Stock | None, draws: Arrays, states: Arrays) -> dict[str, np.ndarray]:
    """Reference points and status for each draw of a biomass model, with any error of the model's own."""
    if not system.has_biomass:
        return {}
    shape = np.shape(next(iter(draws.values()))) if draws else (1, 1)
    values: dict[str, Any] = {**system.fixed, **system.covariates, **draws, "year": stock.next_year if stock else 1}
    if states:
        present = {name: history[..., -1] for name, history in states.items()}
        shape = next(iter(present.values())).shape
    else:
        present = system.deterministic_initial(values)
    values = {name: np.broadcast_to(value, shape) for name, value in (values | present).items()}
    family, past = family_of(system), _past(system, stock, draws, states)
    found = {name: points.reshape(shape) for name, points in family.reference_points(system, values, past).items()}
    if states:
        now = by_year(system, stock, "biomass", draws, states)[..., -1]
        found |= {"biomass": now, "b_bmsy": now / found["bmsy"], "depletion": now / found["unfished"]}
    found |= family.fishing(past, found) if past else {}
    reported = with_error(system, {**draws, **found})
    return {name: reported[name] for name in found}


def _past(system: System, stock: Stock | None, draws: Arrays, states: Arrays) -> Past | None:
    return Past(system, stock, draws, states) if stock and any(x.shape[-1] > 1 for x in states.values()) else None


def assemble(
    system: System,
    stock: Stock | None,
    method: str,
    draws: Arrays,
    states: Arrays,
    best: Mapping[str, float] | None = None,
    best_states: Arrays | None = None,
    warnings: Iterable[str] = (),
    least_sds: Mapping[str, float] | None = None,
    **details: Any,
) -> Fit:
    """A `Fit` from draws of the free parameters, (chain, draw), and of the states, (chain, draw, year).

    `least_sds` are for parameters known to be less certain, on the unbounded scale, than their draws show.
    """
    notes = [*(stock.warnings if stock else ()), *warnings]
    if KINDS[method] not in ("posterior", "given"):
        draws, states, refused = _viable(system, draws, states)
        notes += refused
    derived = derive(system, stock, draws, states)
    optimum = dict(best or {})
    if best_states:
        found = derive(system, stock, _single(optimum), _single(best_states))
        optimum = {name: value.item() for name, value in found.items()} | optimum
    if stock is not None and method != "given":
        said = " ".join(note for note in notes if "not independent data" in note)
        if assessed := [name for name, index in stock.indices.items() if index.assessed and name not in said]:
            notes.append(
                f"{', '.join(assessed)}: this is another assessment's output, not independent data. "
                "The fit repeats that assessment's assumptions, and its intervals are too narrow."
            )
        sds = information.own_sds(system, draws)
        # A linked parameter's own part is not what the least sds describe.
        sds |= {name: max(sd, sds[name]) for name, sd in (least_sds or {}).items() if not system.free[name].links}
        notes += information.weak_data_warnings(system, method, sds)
        notes += information.loose_size_warnings(system, {**draws, **derived})
    family = family_of(system)
    if past := _past(system, stock, draws, states):
        notes += family.warnings(past, derived)
    notes += regime_notes(system, {**draws, **derived}, states, stock.next_year if stock else 1)
    declared = family.future(system).fixed | system.free
    if "msy" in derived and (share := np.isnan(derived["msy"]).mean()):
        notes.append(f"{share:.1%} of the draws have no maximum sustainable yield, and are left out of its estimates.")
    return Fit(
        system,
        stock,
        method,
        draws=dict(draws) | {name: values for name, values in derived.items() if name not in declared},
        states=dict(states),
        best=optimum,
        best_states=dict(best_states or {}),
        versions=_versions(),
        warnings=tuple(dict.fromkeys(notes)),
        **details,
    )


def _viable(system: System, draws: Arrays, states: Arrays) -> tuple[Arrays, Arrays, list[str]]:
    """Approximate draws, with any under which the stock died out replaced by repeats of the others."""
    floors = {name: 1e6 * TINY if support == "positive" else -np.inf for name, support in system.states.items()}
    alive = np.all([((x > floors[name]) & np.isfinite(x)).all(axis=-1)[0] for name, x in states.items()], axis=0)
    if alive.all() or not alive.any():
        return draws, states, []
    rows = np.arange(len(alive))
    rows[~alive] = np.resize(rows[alive], (~alive).sum())
    note = f"{(~alive).sum()} of {len(alive)} draws are left out: under them the stock could not give the catches."
    return {k: x[:, rows] for k, x in draws.items()}, {k: x[:, rows] for k, x in states.items()}, [note]


def _single(values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.asarray(value)[None, None] for name, value in values.items()}


@cache
def _versions() -> dict[str, str]:
    packages = ("numpy", "scipy", "pytensor", "pymc", "nutpie", "llvmlite")
    return {"python": platform.python_version(), "fishstate": __version__} | {name: version(name) for name in packages}
