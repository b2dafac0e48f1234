"""A case file's `[monitoring]` and `[information]` tables, checked against its model before anything is fitted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fishstate.support.errors import InputError, unknown

if TYPE_CHECKING:
    from fishstate.core.data.stock import Stock
    from fishstate.core.model.system import System
    from fishstate.policy import Forecast

_FORECAST_KEYS = ("of", "horizon", "skill", "binary")


@dataclass(frozen=True)
class Questions:
    """The arguments of `monitor` and of `value_of_information`."""

    costs: Mapping[str, float] = field(default_factory=dict)
    creep: Mapping[str, float] = field(default_factory=dict)
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    forecasts: Sequence[Forecast] = ()

    def check(self, fitted: System, stock: Stock | None) -> None:
        from fishstate.core.results.family import family_of
        from fishstate.decisions.information.topics import named_sets
        from fishstate.decisions.monitoring.changes import check_settings

        system, assessed = fitted.operating, family_of(fitted).assessed_surveys(fitted, stock) if stock else {}
        check_settings(
            self.costs, self.creep, list({**assessed, **system.monitored}), list({**assessed, **system.indices})
        )
        named_sets(system, self.groups)
        for forecast in self.forecasts:
            system.expression(forecast.of)


def forecast_of(table: Mapping[str, Any]) -> Forecast:
    from fishstate.policy import Forecast

    for key in table.keys() - set(_FORECAST_KEYS):
        raise unknown("key of a forecast", key, _FORECAST_KEYS)
    if not isinstance(table.get("of"), str) or not isinstance(table.get("binary", False), bool):
        raise InputError('write a forecast as { of = "temperature", horizon = 1, skill = 0.7 }.')
    return Forecast(**table)
