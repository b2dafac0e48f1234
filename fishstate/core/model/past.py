"""Models whose fitted past differs from their managed future.

In the past the fishery chose its own catch, and the model may have misread the stock. In the future a quota sets the
catch. So a declaration with `fitting` equations is traced twice. The `System` is the past one; it keeps the future's
equations under `managed:`, and lists in `fit_only` whatever the future has no use for.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr, ordered, symbol, symbols_in
from fishstate.compiler.expression import replace as substitute
from fishstate.core.model import keys
from fishstate.core.model.declaration import Equation, Observation, Part
from fishstate.core.model.namespace import Namespace, argument_names, symbols
from fishstate.core.model.observation import Observed
from fishstate.core.model.system import CATCH_SERIES, System

_CATCH = symbol("catch")


def without_catch_series(layers: Sequence[Part]) -> tuple[list[Part], dict[str, Observation]]:
    """The layers less their observations of the stock's own catch, and the last of those: a catch is seen once."""
    found = [{name: seen} for layer in layers for name, seen in layer.observations.items() if name in CATCH_SERIES]
    rest = [
        replace(layer, observations={k: seen for k, seen in layer.observations.items() if k not in CATCH_SERIES})
        for layer in layers
    ]
    return rest, found[-1] if found else {}


def quota_for_removals(layers: Sequence[Part]) -> list[Part]:
    """For a model that never uses `catch`, but says what the fishery `removed`: the part that lets a quota do so."""
    equations = [(name, function) for layer in layers for name, function in layer.equations.items()]
    steps = [function for layer in layers for s in layer.states.values() for function in (s.step, s.drift) if function]
    removals = [function for name, function in equations if name == "removed"]
    functions = [*steps, *(function for _, function in equations)]
    if not removals or any("catch" in argument_names(function, "the model") for function in functions):
        return []
    return [Part(equations={"removed": lambda catch: catch}, fitting={"removed": removals[-1]})]


def past_layers(layers: Sequence[Part]) -> list[Part]:
    """The layers with their `fitting` equations on top. Of two for one name, the later stands alone."""
    fitting = {name: function for layer in layers for name, function in layer.fitting.items() if name != "catch"}
    return [Part(equations={"catch_error": lambda: 1.0}), *layers, Part(equations=fitting)]


def with_catch(
    system: System, names: Namespace, hidden: Equation | None, observations: dict[str, Observation]
) -> System:
    """The past system with its observation of the catch, and with any `hidden` catch in place of the recorded one."""
    equations, observed = dict(system.equations), dict(system.observations)
    later = {"next_catch": symbols("next_catch"), "next_biomass": symbols("next_biomass")}
    ahead = Namespace(names.model, {**names.given, **later}, names.defined)
    (next_biomass,) = substitute([equations["biomass"]], {symbol(s): symbol(keys.state(s).next) for s in system.states})
    for name, seen in observations.items():
        for kind, key in zip(("mean", "sd"), keys.moments([name]), strict=True):
            traced = ahead.call(getattr(seen, kind), f"the {kind} of '{name}'").item()
            traced = fn.log(traced) if seen.log and kind == "mean" else traced
            (equations[key],) = substitute([traced], {symbol("next_biomass"): next_biomass})
        if seen.when:
            equations[keys.series(name).when] = ahead.call(seen.when, f"the `when` of '{name}'").item()
        timed = not symbols_in([equations[keys.series(name).mean]]).isdisjoint(keys.steps(system.states))
        observed[name] = Observed(name, log=seen.log, timed=timed)
    if hidden:
        caught = fn.where(_CATCH, names.call(hidden, "the catch when fitting").item(), 0.0)
        wanted = keys.moments(observed)
        equations |= zip(wanted, substitute([equations[key] for key in wanted], {_CATCH: caught}), strict=True)
        equations["fitting:catch"] = caught
        # As a factor on the recorded catch, it reaches every step through the one guard against overfishing.
        equations["catch_error"] *= caught / fn.where(_CATCH, _CATCH, 1.0)
    return replace(system, equations=equations, observations=observed)


def joined(past: System, future: System) -> System:
    """The past system, carrying the future one."""
    # A parameter that only the past replaces keeps its own meaning by name.
    equations = {k: e for k, e in past.equations.items() if k in future.equations or k not in past.parameters}
    # First states and prior knowledge are statements about the stock itself, not about how a fit reads it.
    beliefs = [name for name, seen in past.observations.items() if seen.kind == "prior"]
    shared = [*keys.starts(past.states), *keys.means(beliefs)]
    equations |= {key: future.equations[key] for key in shared}

    needed = _states_behind(future, ["biomass", "available", "landed", *keys.means(future.indices)])
    fitted = [*keys.steps(needed), "catch_error", *keys.means(past.observations)]
    states = _states_behind(past, fitted) - needed
    series = {
        name
        for name, seen in past.observations.items()
        if seen.kind not in ("index", "prior")
        and (name in CATCH_SERIES or seen.kind == "element" or future.uses(keys.moments([name])) & {*states, "catch"})
    }
    kept = {key: expr for key, expr in future.equations.items() if key.partition(":")[2] not in states | series}
    # What only the likelihood needs goes too, with every equation that reads it.
    essential = [expr for key, expr in kept.items() if ":" in key or key in ("biomass", "available", "landed")]
    idle = _symbols(expr for key, expr in equations.items() if ":" in key) - _symbols(essential)
    dropped = _readers(kept.values(), states | (idle & {*past.parameters, *past.shocks}))
    kept = {key: expr for key, expr in kept.items() if expr not in dropped}
    unused = _symbols(equations.values()) - _symbols(kept.values())
    gone = states | series | (set(equations) - set(kept)) | (unused & {*past.parameters, *past.covariates})
    equations |= {f"managed:{key}": expr for key, expr in kept.items() if expr is not equations.get(key)}
    parameters = {**past.parameters, **{k: p for k, p in future.parameters.items() if k not in past.parameters}}
    return replace(past, parameters=parameters, equations=equations, fit_only=tuple(sorted(gone - {"catch"})))


def _readers(exprs: Iterable[Expr], names: set[str]) -> set[Expr]:
    """The nodes that read any of these symbols."""
    found: set[Expr] = set()
    for node in ordered(exprs):
        if (node.op == "symbol" and node.data in names) or not found.isdisjoint(node.args):
            found.add(node)
    return found


def _symbols(exprs: Iterable[Expr]) -> set[str]:
    return {name.removeprefix("next:") for name in symbols_in(exprs)}


def _states_behind(system: System, wanted: Iterable[str]) -> set[str]:
    """The states that these equations read, now or through other states."""
    found: set[str] = set()
    while fresh := (_symbols(map(system.expression, wanted)) & set(system.states)) - found:
        found |= fresh
        wanted = keys.steps(fresh)
    return found
