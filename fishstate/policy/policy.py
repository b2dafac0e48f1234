"""A policy: a rule, the manager who feeds it, and how it did on fresh paths."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.policy import storage
from fishstate.policy.economics import Economics
from fishstate.policy.loop.manager import Manager, available
from fishstate.policy.loop.outcome import Outcome
from fishstate.policy.management import Management, limited_change
from fishstate.policy.results import Result
from fishstate.policy.rules import Rule
from fishstate.support.errors import InputError, unknown
from fishstate.support.files import plain, written_whole
from fishstate.support.settings import check_number
from fishstate.support.wording import figure

if TYPE_CHECKING:
    import pandas as pd

_CURVE_POINTS = 201


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Result):
    """`value` and `risk` come from paths and draws that the rule was not tuned on.

    `last_quota` is what `max_change` counts from, and it stands for `standing` more steps. `outcome` holds
    the scored paths, and is not saved. `held` and `bounds` are those of the search.
    """

    rule: Rule
    manager: Manager
    economics: Economics
    management: Management
    solver: str
    value: float
    value_se: float
    risk: float
    risk_se: float
    converged: bool = True
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    last_quota: float | None = None
    standing: int = 0
    held: tuple[str, ...] = ()
    bounds: Mapping[str, Any] = field(default_factory=dict)
    outcome: Outcome | None = None

    @property
    def year(self) -> float:
        """The year of the next quota: the first that has no interim catch."""
        year = float(self.manager.values["year"] + len(self.management.interim) * self.manager.system.step_length)
        return int(year) if year.is_integer() else year

    @property
    def estimate(self) -> float:
        """The biomass that the manager expects at the start of `year`."""
        return float(self._ahead().biomass)

    @property
    def catch(self) -> float:
        """The next quota. Any forecast counts as zero."""
        management, manager = self.management, self._ahead()
        last = management.interim[-1] if management.interim else self.last_quota
        if self.standing and last is not None:
            return last
        quota = self._quota(manager)
        if management.max_change and last is not None:
            reopening = manager.values["msy"] * manager.system.step_length
            quota = limited_change(quota, last, management.max_change, reopening)
        return float(min(quota, available(manager.system, manager.values)))

    def _ahead(self) -> Manager:
        manager = self.manager
        for catch in self.management.interim:
            manager = manager.advance(catch, {})
        return manager

    def _quota(self, manager: Manager) -> Any:
        rule = self.rule
        names = [name for name in rule.inputs if name not in self.management.forecasts]
        seen = dict(zip(names, manager.system.evaluate(names, manager.values), strict=True))
        stretch = manager.values["stretch"]
        seen |= {"biomass": seen["biomass"] * stretch} if "biomass" in seen else {}
        quota = rule(**dict.fromkeys(rule.inputs, 0.0) | seen) / stretch
        return quota if rule.capacity is None or self.economics.profit else np.minimum(quota, rule.capacity)

    def curve(self) -> dict[str, np.ndarray]:
        """The quota by estimated `biomass`, from none to unfished, before any cap on its change."""
        biomass = np.linspace(0, float(self.manager.values["unfished"]), _CURVE_POINTS)
        manager = self.manager.at(biomass[1:])
        catch = np.minimum(self._quota(manager), available(manager.system, manager.values))
        return {"biomass": biomass, "catch": np.append(0.0, np.broadcast_to(catch, _CURVE_POINTS - 1))}

    def update(self, catch: float, surveys: Mapping[str, float] | None = None, biomass: float | None = None) -> Policy:
        """The policy a step on, without refitting, given that step's landed `catch` and its surveys by name.

        A rule that sees biomass takes the new `biomass` instead. The result's `catch` is the new quota.
        """
        check_number("catch", catch, 0)
        management, indices = self.management, self.manager.system.indices
        for name, value in (surveys or {}).items():
            if name not in indices:
                raise unknown("survey", name, indices)
            check_number(f"survey '{name}'", value, 0)
            if value == 0:
                raise InputError(f"survey '{name}' = 0: an index must be above zero. Leave it out if not made.")
        logged = {name: (math.log(value), 1.0) for name, value in (surveys or {}).items()}
        manager = self.manager.advance(catch, logged, management.survey_noise)
        if biomass is not None:
            check_number("biomass", biomass, 1e-30)
            manager = manager.at(biomass)
        notes = list(self.warnings)
        expected = float(self.manager.advance(catch, {}).biomass)
        if not 0.5 < (ratio := float(manager.biomass) / expected) < 2:
            notes.append(
                f"The new estimate is {ratio:.2g} times what was expected. Check the units of the data, and fit again."
            )
        interim = management.interim
        return replace(
            self,
            manager=manager,
            management=replace(management, interim=interim[1:]),
            last_quota=interim[0] if interim else self.catch,
            standing=0 if interim else (self.standing - 1) % management.interval,
            warnings=tuple(notes),
        )

    def to_json(self) -> str:
        """All that is needed to apply the policy: numbers and equations, but no code."""
        return storage.to_json(**{f.name: getattr(self, f.name) for f in fields(self) if f.name != "outcome"})

    def save(self, path: str | Path) -> None:
        """Write `to_json` to a file, which `load_policy` opens."""
        with written_whole(path) as scratch:
            scratch.write_text(self.to_json(), encoding="utf-8")

    def table(self) -> pd.DataFrame:
        """`curve` as a table."""
        import pandas as pd

        return pd.DataFrame(self.curve())

    def _shown(self) -> pd.DataFrame:
        return self.table().iloc[:: _CURVE_POINTS // 10].rename(index=lambda _: "")

    def to_dict(self) -> dict[str, Any]:
        names = ("value", "value_se", "risk", "risk_se", "converged", "solver", "year", "catch", "estimate")
        found = {"rule": self.curve()} | {name: getattr(self, name) for name in names}
        found |= {"kind": self.rule.kind, "sees": self.management.sees, "parameters": self.rule.parameters}
        return plain({**self.details, **found, "warnings": self.warnings})

    def sentences(self) -> list[str]:
        curve = self.curve()
        fishing = curve["catch"] > 1e-3 * self.manager.values["msy"]
        shut = np.argmax(fishing) if fishing.any() else _CURVE_POINTS
        said = [
            f"The quota for {self.year} is {figure(self.catch)}, at an estimated biomass of {figure(self.estimate)}."
        ]
        said += drawdown(self)
        if shut == _CURVE_POINTS:
            said.append("The rule keeps the fishery closed.")
        elif shut > 1:
            said.append(f"The rule closes the fishery below a biomass of about {figure(curve['biomass'][shut - 1])}.")
        said.append(
            f"Over {self.economics.horizon:g} years it is worth {figure(self.value)} (standard error "
            f"{figure(self.value_se, 2)}), and the stock is under {self.management.limit:g} BMSY in "
            f"{self.risk:.1%} of years."
        )
        return said


def drawdown(policy: Policy) -> list[str]:
    """A sentence, if the next quota is more than the stock can keep giving."""
    times = policy.catch / (float(policy.manager.values["msy"]) * policy.manager.system.step_length)
    return [f"The quota is {times:.2f} times MSY, so it draws the stock down and cannot last."] if times > 1.005 else []
