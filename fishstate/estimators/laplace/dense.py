"""The data whose correlations depend on the states, such as a catch that is summed over fleets.

Their density ties every pair of those states together, through a matrix's factors. Written out, its third derivatives
would fill many megabytes of code. So they get a term of their own, whose Hessian is found a column at a time.
"""

from __future__ import annotations

from dataclasses import replace

from fishstate.compiler.expression import ZERO, symbol, symbols_in
from fishstate.compiler.expression import replace as substitute
from fishstate.core.model import keys
from fishstate.core.model.correlated import given_earlier
from fishstate.core.model.latent import Latent
from fishstate.core.model.system import System
from fishstate.estimators.laplace.densities import Term, plain_logs


def dense_series(system: System) -> list[str]:
    varying = [
        name for name in system.observations if system.uses(system.correlation_keys(name)) & system.states.keys()
    ]
    return list(dict.fromkeys(one for name in varying for one in (*system.observations[name].joint, name)))


def apart(system: System, yearly: Term, reach: int) -> tuple[Term, Term | None]:
    """The yearly term without these series, and theirs."""
    if not (names := dense_series(system)):
        return yearly, None
    latent, predictions = system.built(Latent), system.built(given_earlier, reach)
    unseen = {symbol(keys.series(name).seen): 0 for name in names}
    loss, *scores = substitute([yearly.loss, *yearly.scores], unseen)
    own_scores = [score for score, left in zip(yearly.scores, scores, strict=True) if left is ZERO]
    (own,) = plain_logs([-sum((latent.log_density(name, predictions[name]) for name in names), ZERO)], set())
    used = symbols_in([own])
    unknowns = tuple(z for z in yearly.unknowns if z.data in used)
    return replace(yearly, loss=loss, scores=tuple(scores)), Term(own, unknowns, tuple(own_scores))
