"""The joint density of states and data, as one term for the first year and one for each year's step.

States that have no noise and on which no data bear, such as lags kept for the future, are left out and worked out
afterwards.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import NUMPY, ONE, ZERO, Expr, apply, as_expr, ordered, replace, symbol, symbols_in
from fishstate.core.model import keys
from fishstate.core.model.correlated import given_earlier
from fishstate.core.model.latent import Latent
from fishstate.core.model.observation import Prediction
from fishstate.core.model.system import TINY, System
from fishstate.core.model.transition import Transition


@dataclass(frozen=True)
class Term:
    """Minus a log density, in the symbols of `Latent`. Its `unknowns` are in their order in the whole vector.

    `integrated` is the part of the `loss` that integrating over the gaps in the data takes away again.
    `scores` are the standardised errors in it, whose slopes give its expected curvature.
    """

    loss: Expr
    unknowns: tuple[Expr, ...]
    scores: tuple[Expr, ...]
    integrated: Expr = ZERO


@dataclass(frozen=True)
class Densities:
    """`first` has the unknowns (spare shocks, z), and `yearly` has (z, spare shocks, next z), for these `states`."""

    states: tuple[str, ...]
    first: Term
    yearly: Term


def densities(system: System, zeros: tuple[str, ...], reach: int) -> Densities:
    """`zeros` are the parameters held at 0. A correlated error is at most `reach` places from the last one seen."""
    latent, states = system.built(Latent), informed_states(system)
    rows = [i for i, name in enumerate(system.states) if name in states]
    positive = {symbol(name) for name, prior in system.parameters.items() if prior.lower >= 0}

    def tidied(exprs: Iterable[Expr]) -> list[Expr]:
        return plain_logs(replace(exprs, {symbol(name): 0 for name in zeros}), positive)

    z, z_next = latent.z[rows], latent.z_next[rows]
    first_steps, steps = (dict(zip(states, tidied(x[rows]), strict=True)) for x in (latent.first, latent.following))
    start = Transition(first_steps, latent.first_shocks, z, system.flat)
    step = Transition(steps, latent.shocks, z_next)
    gaps = sum((symbol(keys.series(name).gap) * fn.log(latent.sds[name]) for name in varying_errors(system)), ZERO)
    predictions = system.built(given_earlier, reach)
    data, gaps, *scores = replace(
        tidied([latent.log_likelihood(predictions), gaps, *_data_scores(predictions)]), step.known
    )
    first_loss, first_spare = start.closed(ZERO)
    loss, spare = step.closed(gaps - data)
    first = Term(first_loss, (*first_spare, *z), (*start.scores, *first_spare))
    return Densities(states, first, Term(loss, (*z, *spare, *z_next), (*step.scores, *spare, *scores), gaps))


def varying_errors(system: System) -> list[str]:
    """The elements whose sd depends on the states.

    As in SAM, a gap within a series is an unknown that is integrated out with the states. That is the same as
    dropping it, except for these: the height of its density, 1/sd, then draws the states' mode a little.
    """
    elements = [name for name, seen in system.observations.items() if seen.kind == "element"]
    return [name for name in elements if system.uses([keys.series(name).sd]) & system.states.keys()]


def informed_states(system: System) -> tuple[str, ...]:
    """The states that have noise, and all others on which these or the data depend."""
    latent, names = system.built(Latent), list(system.states)
    reads = {name: symbols_in([step]) for name, step in zip(names, latent.following, strict=True)}
    needed = symbols_in([latent.log_likelihood()])
    found = {
        name
        for name in names
        if reads[name] & set(system.shocks) or {keys.state(name).latent, keys.state(name).next_latent} & needed
    }
    while more := {name for name in names if any(keys.state(name).latent in reads[other] for other in found)} - found:
        found |= more
    return tuple(name for name in names if name in found)


def _data_scores(predictions: Mapping[str, Prediction]) -> Iterator[Expr]:
    for name, (mean, sd, error) in predictions.items():
        score = math.sqrt(error.information) * (symbol(keys.series(name).value) - mean) / sd
        yield fn.where(symbol(keys.series(name).seen), score, 0.0)


def plain_logs(exprs: Iterable[Expr], positive: set[Expr]) -> list[Expr]:
    """The same values, with log(exp(a)·b) as a + log b, and no floor under what is surely `positive`.

    The derivatives of a model that is linear on the log scale then vanish as they are built.
    """
    exprs, positive = list(exprs), set(positive)
    new: dict[Expr, Expr] = {}
    for n in ordered(exprs):
        args = [new[arg] for arg in n.args]
        if n.op == "where" and args[1] is as_expr(TINY) and args[2] in positive:
            new[n] = args[2]
        elif n.op == "log":
            exponent, rest = _factored(args[0])
            new[n] = exponent + fn.log(rest)
        else:
            new[n] = apply(n.op, *args) if n.op in NUMPY else n
        of_positives = n.op in ("add", "mul", "div", "sqrt") and all(arg in positive for arg in args)
        if n.op == "exp" or of_positives or (n.op == "const" and n.data > 0):
            positive.add(new[n])
    return [new[expr] for expr in exprs]


def _factored(x: Expr) -> tuple[Expr, Expr]:
    """a and b such that x = exp(a)·b."""
    if x.op == "exp":
        return x.args[0], ONE
    if x.op not in ("mul", "div"):
        return ZERO, x
    (a, b), (c, d) = map(_factored, x.args)
    return (a + c, b * d) if x.op == "mul" else (a - c, b / d)
