"""A model that steps by seasons, as one that steps by years, so that it can be fitted to yearly data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import ZERO, Expr, symbol
from fishstate.compiler.expression import replace as substitute
from fishstate.core.model import keys
from fishstate.core.model.diffusion import soft_floor
from fishstate.core.model.system import TINY, System

_MOST_SEASONS = 12
_CATCH = symbol("catch")


def seasons_of(system: System) -> int | None:
    """How many steps make a year. None unless that is a whole number, up to 12."""
    count = round(1 / system.step_length)
    return count if 1 <= count <= _MOST_SEASONS and abs(count * system.step_length - 1) < 1e-6 else None


def by_whole_years(system: System) -> System:
    """Each step is a year of seasons, which share its catch evenly. Named equations are those of the first season."""
    if (count := seasons_of(system)) in (None, 1):
        return system
    assert count is not None
    past, future = _composed(system, count), _composed(system.operating, count)
    managed = {f"managed:{key}": expr for key, expr in future.items() if expr is not past.get(key)}
    later = [_in_season(shock, season) for season in range(1, count) for shock in system.shocks]
    return replace(system, step_length=1.0, equations=past | managed, shocks=(*system.shocks, *later))


def _in_season(shock: str, season: int) -> str:
    return f"{shock}, season {season + 1}" if season else shock


def _composed(system: System, count: int) -> dict[str, Expr]:
    equations = {key: expr for key, expr in system.equations.items() if not key.startswith("managed:")}
    named = [key for key in equations if ":" not in key and key != "catch_error"]
    equations |= zip(named, substitute([equations[key] for key in named], {_CATCH: _CATCH / count}), strict=True)
    shocked, landed = _through(system, count, keys.steps, lambda shock, season: symbol(_in_season(shock, season)))
    calm, _ = _through(system, count, keys.deterministic_steps, lambda shock, season: ZERO)
    equations |= {**shocked, **calm, "landed": landed}
    if (available := equations["available"]).op != "const":
        equations["available"] = fn.maximum(available * count, 0.0)
    return equations


def _through(
    system: System, count: int, steps: Callable[[Iterable[str]], list[str]], shock_in: Callable[[str, int], Expr]
) -> tuple[Mapping[str, Expr], Expr]:
    """The states after a year of these `steps`, and what was landed."""
    states, landed = [symbol(name) for name in system.states], ZERO
    for season in range(count):
        now = dict(zip(map(symbol, system.states), states, strict=True))
        now |= {symbol(shock): shock_in(shock, season) for shock in system.shocks}
        now[symbol("year")] = symbol("year") + season / count
        taken, (available,) = _CATCH / count, substitute([system.expression("available")], now)
        if season and available.op != "const":
            # The year's limit is that of its first season, so a later one may fall short.
            left = 1 - taken / fn.maximum(available, TINY)
            taken = fn.where(left < 0.05, available * (1 - soft_floor(left)), taken)
        *states, own = substitute(map(system.expression, [*steps(system.states), "landed"]), now | {_CATCH: taken})
        landed += own
    return dict(zip(steps(system.states), states, strict=True)), landed
