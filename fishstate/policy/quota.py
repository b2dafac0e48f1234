"""From a rule to the quota that is set. The closed loop and a saved policy both go this way, so they agree.

wanted = rule(what is seen), within any buffer, in tonnes that follow the estimate of BMSY if it has `for_bmsy`
quota  = wanted, held within the cap on change, and then between the floor and the ceiling
"""

from __future__ import annotations

from typing import Any, NamedTuple

from fishstate.compiler import functions as fn
from fishstate.policy import buffer
from fishstate.policy.constants import USUAL_MAX_CHANGE
from fishstate.policy.management import Management
from fishstate.policy.rules import Precautionary, Rule
from fishstate.policy.rules.base import Seen

_UNLIMITED = 1e100


class Provisions(NamedTuple):
    """A rule's keywords as numbers, or as inputs of the compiled loop. One that is not set has no effect."""

    max_change: Any
    lifted_below: Any
    min_catch: Any
    max_catch: Any
    for_bmsy: Any
    closed_below: Any
    buffer_quantile: Any

    @classmethod
    def of(cls, rule: Rule, management: Management) -> Provisions:
        return cls(
            max_change=cap_of(rule, management) or _UNLIMITED,
            lifted_below=rule.lifted_below or 0.0,
            min_catch=rule.min_catch or 0.0,
            max_catch=_UNLIMITED if rule.max_catch is None else rule.max_catch,
            for_bmsy=rule.for_bmsy or 1.0,
            closed_below=management.closed_below,
            buffer_quantile=buffer.quantile(management.p_star),
        )


def cap_of(rule: Rule, management: Management) -> float | None:
    """The cap on change that applies to this rule."""
    return rule.max_change or management.max_change or (USUAL_MAX_CHANGE if isinstance(rule, Precautionary) else None)


def starts_capped(rule: Rule, management: Management) -> bool:
    """Whether the cap on change holds for the first quota.

    A cap is on the change from the last quota, which the data do not give, and which the last catch may be far below.
    So the last catch stands in for it only under a cap that the user set.
    """
    return bool(rule.max_change or management.max_change) or management.last_quota is not None


def is_limited(rule: Rule, management: Management) -> bool:
    return bool(cap_of(rule, management) or rule.min_catch) or rule.max_catch is not None


def wanted_quota(rule: Rule, seen: Seen, vector: Any, constants: Any, provisions: Provisions) -> Any:
    if buffer.is_buffered(rule):
        allowed = buffer.factor(provisions.buffer_quantile, seen["catch_sd"])
        vector = [fn.minimum(vector[0], allowed), *(vector[i] for i in range(1, len(vector)))]
    if rule.for_bmsy is None:
        return rule.quota(seen, vector, constants)
    growth = seen["bmsy"] / provisions.for_bmsy
    return growth * rule.quota({**seen, **{name: seen[name] / growth for name in rule.in_tonnes}}, vector, constants)


def limited_quota(rule: Rule, wanted: Any, seen: Seen, vector: Any, provisions: Provisions, has_last: Any) -> Any:
    """A closed fishery may reopen with `max_change` × MSY. The cap needs a last quota, which `has_last` tells of."""
    last, change = seen["last_quota"], provisions.max_change
    reopening = fn.where(last <= provisions.closed_below * seen["msy"], change * seen["msy"], 0.0)
    steadied = fn.clip(wanted, (1 - change) * last, fn.maximum((1 + change) * last, reopening))
    capped = fn.where(seen["biomass"] < provisions.lifted_below, wanted, rule.capped(wanted, steadied, seen, vector))
    return fn.clip(
        fn.where(has_last, capped, rule.opening(wanted, seen, change)), provisions.min_catch, provisions.max_catch
    )
