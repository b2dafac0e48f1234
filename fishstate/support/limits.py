"""Sizes past which work is refused before any large allocation. All lie well above real use."""

from fishstate.support.errors import InputError

LIMITS = {
    "years": 1_000,
    "indices": 200,
    "ages": 80,
    "file bytes": 200_000_000,
    "unpacked workbook bytes": 1_000_000_000,
    "unpacked run bytes": 2_000_000_000,
    "draws": 1_000_000,
    "paths": 1_000_000,
    "horizon": 2_000,
    "grid points": 1_000_000,
}


def check_limit(kind: str, count: float, place: str = "") -> None:
    """Refuse a `count` above the limit for this `kind` of thing."""
    if count > LIMITS[kind]:
        prefix = f"{place}: " if place else ""
        raise InputError(f"{prefix}too large ({kind}: {count:,.0f}). The limit is {LIMITS[kind]:,}; use a smaller one.")
