"""Several fits of one stock pooled into one, each giving a share of the draws in proportion to its weight.

Where the models differ, each draw keeps its own: the pooled equations switch on the number of its `scenario`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr, symbol
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import MODEL_ERRORS, System
from fishstate.core.results.added_surveys import present_values, with_surveys
from fishstate.core.results.family import Family
from fishstate.core.results.fit import Fit, labelled
from fishstate.core.results.model_error import with_error
from fishstate.support.errors import InputError, unknown
from fishstate.support.wording import listed

Weights = Sequence[float] | Mapping[str, float] | None
_SWITCH = "scenario"
_FEWEST_DRAWS = 1000


def ensemble(fits: Sequence[Fit] | Mapping[str, Fit], weights: Weights = None) -> Fit:
    """Pool several fits of one stock, to get a status, advice and a rule that allow for each.

    Each fit gives a share of the draws in proportion to its weight, and each draw keeps its own model.

    Parameters
    ----------
    fits
        A list of fits, or a mapping from labels to fits. They may differ in priors, surveys, catches, growth and
        states, but must end in the same year.
    weights
        Numbers in the order of the fits, or by label. Each is 1 unless given, and 0 leaves a fit out.

    Returns
    -------
    Fit
        The pooled draws of the present stock, without its history. `settings["weights"]` has each fit's share.

    Examples
    --------
    The stock is above BMSY only under Fox's model, which has three quarters of the weight.

    >>> import fishstate as fs
    >>> known = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400}
    >>> fits = [fs.assume(model, known) for model in (fs.models.schaefer(), fs.models.fox())]
    >>> round(float((fs.ensemble(fits, [1, 3]).draws["b_bmsy"] > 1).mean()), 2)
    0.75
    """
    named = labelled(fits, lambda fit: fit.stock.name if fit.stock else fit.system.name)
    shares = {name: share for name, share in shares_of(weights, list(named)).items() if share > 0}
    family, *others = {type(named[name].family) for name in shares}
    members, settings, notes = (Family if others else family)().members({k: named[k] for k in shares}, shares)
    _check_alike(members)
    unlike = _differ_in_states(members)
    members = _with_the_same_surveys(_with_common_surveys(members) if unlike else members)
    counts = draw_counts(list(shares.values()), max(_FEWEST_DRAWS, *(fit.size for fit in members.values())))
    system = _pooled_system(list(members.values()))
    columns = _pooled_columns(list(members.values()), counts)
    if _SWITCH in system.parameters:
        columns[_SWITCH] = np.repeat(np.arange(len(counts), dtype=float), counts)
    first = next(iter(members.values()))
    derived = [name for name in first.draws if all(name in fit.draws for fit in members.values())]
    if set(MODEL_ERRORS) <= set(columns):
        system = replace(
            system, parameters={**system.parameters, **dict.fromkeys(MODEL_ERRORS, Prior())}, fit_only=MODEL_ERRORS
        )
        columns = with_error(system, columns)
    warnings = by_member({name: fit.warnings for name, fit in members.items()}) + list(notes)
    if unlike:
        warnings.append(
            f"These models describe the stock by different states, so no one estimate serves them all. Quotas are set "
            f"from the estimates of {list(shares)[counts.argmax()]}, the first with most weight, and from the surveys "
            "that the models share. The rule, its buffer and its risk allow for every model."
        )
    if unsettled := [name for name, fit in members.items() if not fit.converged]:
        warnings.append(f"The ensemble includes {listed(unsettled)}, which did not converge. Mend it, or weight it 0.")
    return Fit(
        system,
        first.stock and replace(first.stock, name="ensemble"),
        "given",
        draws={name: columns[name][None] for name in (*system.free, *derived) if name not in system.fixed},
        states={name: columns[name][None, :, None] for name in system.states},
        converged=not unsettled,
        settings={"weights": shares, **settings},
        versions=first.versions,
        warnings=tuple(warnings),
    )


def assessing_draws(fit: Fit) -> np.ndarray | None:
    """If an ensemble's models describe the stock by different states, the draws of the one that a manager uses."""
    states = {*fit.system.states}
    if _SWITCH not in (used := fit.system.uses(["biomass"])) or len(used & states) < 2:
        return None
    models = fit.draws[_SWITCH].ravel().astype(int)
    return np.flatnonzero(models == np.bincount(models).argmax())


def shares_of(weights: Weights, names: Sequence[str]) -> dict[str, float]:
    """The weights by name, scaled to add up to 1."""
    if isinstance(weights, Mapping):
        for name in weights.keys() - set(names):
            raise unknown("scenario", name, names, "weights")
        weights = [weights.get(name, 1) for name in names]
    try:
        shares = np.ones(len(names)) if weights is None else np.array(weights, dtype=float)
    except (TypeError, ValueError):
        shares = np.empty(0)
    if shares.shape != (len(names),) or not (np.isfinite(shares).all() and shares.min() >= 0 and shares.any()):
        raise InputError(f"weights = {weights!r}: give {len(names)} numbers, none negative and not all zero.")
    return dict(zip(names, (shares / shares.sum()).tolist(), strict=True))


def draw_counts(shares: Sequence[float], total: int) -> np.ndarray:
    """Whole numbers in these proportions, which add up to `total`."""
    return np.diff(np.round(total * np.cumsum([0, *shares]))).astype(int)


def by_member(warnings: Mapping[str, Sequence[str]]) -> list[str]:
    """Each warning once: as it is if all have it, and otherwise after the names of those that do."""
    holders: dict[str, dict[str, None]] = {}
    for name, own in warnings.items():
        for warning in own:
            holders.setdefault(warning, {})[name] = None
    return [w if len(names) == len(warnings) else f"{', '.join(names)}: {w}" for w, names in holders.items()]


def _check_alike(members: Mapping[str, Fit]) -> None:
    (first_name, first), *others = members.items()
    for fit in members.values():
        fit.system.require_biomass("An ensemble")
        if _SWITCH in fit.system.parameters:
            raise InputError(f"{fit.system.name} is an ensemble of several models already. Pool its members instead.")
    for name, fit in others:
        ours, theirs = first.system, fit.system
        units = [one.stock.units if one.stock else "" for one in (first, fit)]
        mixed = [state for state, support in ours.states.items() if theirs.states.get(state, support) != support]
        if fit.next_year != first.next_year:
            reason = f"their catches end in {first.next_year - 1} and {fit.next_year - 1}"
        elif all(units) and units[0].lower() != units[1].lower():
            reason = f"their catches are in {units[0]} and {units[1]}"
        elif ours.step_length != theirs.step_length:
            reason = "their steps differ in length"
        elif mixed:
            reason = f"their states named {mixed[0]} are of different kinds"
        else:
            continue
        raise InputError(f"{first_name} and {name} cannot be pooled: {reason}. Give one of them a weight of 0.")


def _differ_in_states(members: Mapping[str, Fit]) -> bool:
    return len({frozenset(fit.system.uses(["biomass"]) & {*fit.system.states}) for fit in members.values()}) > 1


def _with_common_surveys(members: Mapping[str, Fit]) -> Mapping[str, Fit]:
    """Without the surveys that some lack, which may be of states that they lack too; unless that leaves none."""
    common = set.intersection(*({*fit.system.monitored} for fit in members.values()))
    kept = {}
    for name, fit in members.items():
        surveys = {k: seen for k, seen in fit.system.monitored.items() if k in (common or fit.system.indices)}
        kept[name] = replace(fit, system=replace(fit.system, observations=surveys))
    return kept


def _with_the_same_surveys(members: Mapping[str, Fit]) -> dict[str, Fit]:
    """Each fit with every survey that any of them has, on the scale of the first that has it."""
    lenders: dict[str, Fit] = {}
    for fit in members.values():
        lenders |= {index: fit for index in fit.system.indices if index not in lenders}
    equipped = {}
    for name, fit in members.items():
        for index, lender in lenders.items():
            fit = _rescaled(fit, lender, index) if index in fit.system.indices else with_surveys(fit, lender, [index])
        equipped[name] = fit
    return equipped


def _rescaled(fit: Fit, lender: Fit, name: str) -> Fit:
    """Two standardisations of an index may share a name and not a scale."""
    own, other = (one.stock.indices.get(name) if one.stock else None for one in (fit, lender))
    if own is None or other is None or f"q[{name}]" not in fit.draws:
        return fit
    _, ours, theirs = np.intersect1d(own.years, other.years, return_indices=True)
    factor = np.exp(np.log(other.value[theirs] / own.value[ours]).mean()) if len(ours) else 1.0
    return replace(fit, draws={**fit.draws, f"q[{name}]": factor * fit.draws[f"q[{name}]"]})


def _pooled_system(fits: Sequence[Fit]) -> System:
    systems = [fit.system for fit in fits]

    def union(field: str) -> dict:
        names = dict.fromkeys(name for system in systems for name in getattr(system, field))
        return {name: next(getattr(s, field)[name] for s in systems if name in getattr(s, field)) for name in names}

    # Knowledge of past years has done its work.
    past = {name for name, seen in union("observations").items() if seen.kind == "prior"}
    keys = [key for key in union("equations") if key.partition(":")[2] not in past]
    equations = {key: _switched([system.equations.get(key) for system in systems]) for key in keys}
    parameters = {
        name: _pooled_prior([system.parameters[name] for system in systems if name in system.parameters])
        for name in union("parameters")
    }
    if any(expr is not union("equations")[key] for key, expr in equations.items()):
        parameters[_SWITCH] = Prior(lower=-math.inf)
    observations = {
        name: replace(seen, timed=any(s.observations[name].timed for s in systems if name in s.observations))
        for name, seen in union("observations").items()
        if name not in past
    }
    return replace(
        systems[0],
        name=listed(list(dict.fromkeys(system.name for system in systems))),
        parameters=parameters,
        states=union("states"),
        shocks=tuple(dict.fromkeys(name for system in systems for name in system.shocks)),
        initial_shocks=tuple(dict.fromkeys(name for system in systems for name in system.initial_shocks)),
        equations=equations,
        covariates=union("covariates"),
        observations=observations,
        tables=union("tables"),
    )


def _switched(versions: Sequence[Expr | None]) -> Expr:
    """Each scenario's own version of an equation. One that has none never reads it, so any will do."""
    pooled = usual = next(version for version in versions if version is not None)
    for number, version in enumerate(versions):
        if version is not None and version is not usual:
            pooled = fn.where(abs(symbol(_SWITCH) - number) < 0.5, version, pooled)
    return pooled


def _pooled_prior(priors: Sequence[Prior]) -> Prior:
    """A value that all the scenarios hold fixed stays so. Anything else is known by its draws alone."""
    if priors[0].value is not None and len({prior.value for prior in priors}) == 1:
        return priors[0]
    lower, upper = min(prior.lower for prior in priors), max(prior.upper for prior in priors)
    return Prior(lower, upper, units=priors[0].units)


def _pooled_columns(fits: Sequence[Fit], counts: np.ndarray) -> dict[str, np.ndarray]:
    """So many draws of each fit, at random. A quantity that one lacks, and so never reads, comes from another."""
    values = [{k: np.broadcast_to(v, fit.size) for k, v in present_values(fit).items()} for fit in fits]
    if any(name in own for own in values for name in MODEL_ERRORS):  # A model that allows for no error has none.
        values = [dict.fromkeys(MODEL_ERRORS, np.ones(fit.size)) | own for fit, own in zip(fits, values, strict=True)]
    rng = np.random.default_rng(0)
    rows = [np.resize(rng.permutation(fit.size), count) for fit, count in zip(fits, counts, strict=True)]
    columns = {}
    for name in dict.fromkeys(name for own in values for name in own):
        spare = next(own[name] for own in values if name in own)
        parts = [
            own[name][kept] if name in own else np.resize(spare, len(kept))
            for own, kept in zip(values, rows, strict=True)
        ]
        columns[name] = np.concatenate(parts, dtype=float)
    return columns
