"""True stocks at age, and the catches and surveys by age that are taken of them.

A replicate is one draw of a fit. Its recruits follow that draw's curve, and its survivors have the fitted noise, as in
the compiled closed loop. Unlike there, each year takes its biology and its selectivity from one of the recent years.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fishstate.ages.evaluation.sampling import fleets_of, sampled
from fishstate.ages.evaluation.tables import future_tables, usual_precisions
from fishstate.core.data.ages import fleet_and_label, is_catch
from fishstate.core.model.columns import data_columns
from fishstate.core.model.system import System, Values
from fishstate.core.model.vectors import RECENT_YEARS
from fishstate.core.results.fit import Fit
from fishstate.decisions.evaluation.truth import TrueStocks, Truth
from fishstate.policy.loop.paths import Paths

LIKE = "like year"  # Among the drivers, under a name that no model can have.


@dataclass(frozen=True)
class TrueAges(TrueStocks):
    """`system` is under a quota, and `observed` is the same model as it was fitted, which has the fleets' equations.

    The `drivers` include the tables and the states F, which set the selectivity of each year.
    """

    observed: System
    creep: float
    recruit_loss: float

    @classmethod
    def drawn(cls, truth: Truth, paths: Paths) -> TrueAges:
        """With the draws and shocks that the compiled closed loop would meet on these `paths`, and further chance."""
        fit, shared, rng = truth.fit, TrueStocks.of(truth, paths), np.random.default_rng(list(paths.key))
        assert fit.stock is not None
        system, shape = fit.family.future(fit.system), (paths.steps, paths.count)
        like = rng.choice(fit.stock.years[-RECENT_YEARS:], shape)
        tables = future_tables(fit.system, fit.next_year, like)
        tables |= _with_mortality(fit, tables, like, truth.natural_mortality)
        precisions = usual_precisions(fit.system, data_columns(fit.system, fit.stock))
        tables |= {name: np.full(shape, value) for name, value in precisions.items()}
        present = fit.present()
        draws = {name: present[name][paths.chosen] for name in fit.system.parameters}
        draws["fbar_msy"] = np.nan_to_num(present["fbar_msy"], nan=np.nanmedian(present["fbar_msy"]))[paths.chosen]
        draws |= {name: np.full(paths.count, mean) for name, mean in fit.system.covariates.items()}
        series = [name for names in fleets_of(fit.system).values() for name in names]
        errors = {name: fit.system.observations[name].error.draw(rng, shape) for name in series}
        own: dict[str, Any] = {
            "system": system,
            "profit": paths.om.economics.profit_expression(system),
            "draws": draws | dict(shared.draws),
            "drivers": {**shared.drivers, **tables, **_selectivities(fit, paths.chosen, like), LIKE: like},
            "survey_errors": errors | dict(shared.survey_errors),
        }
        kept = {field.name: getattr(shared, field.name) for field in fields(shared)}
        return cls(**kept | own, observed=fit.system, creep=truth.creep, recruit_loss=truth.productivity_loss)

    def year(self, now: Values, step: int, year: int) -> dict[str, Any]:
        """The stock `now`, with this step's biology, selectivity and shocks."""
        return {**now, **{name: series[step] for name, series in self.drivers.items()}, "year": year}

    def next(self, now: Values, states: Values, step: int) -> dict[str, Any]:
        """The stock after this step, which has led to `states`.

        A fall in recruits strikes the first new year class directly, and the later ones through the curve. Today's
        recruits are then not mistaken for a strong year class on a low curve, whose luck would last.
        """
        later = {**now, **states}
        if step == 0:
            for name in ("curve_level", self.system.expression("recruits").data):
                later[name] = later[name] * (1 - self.recruit_loss)
        return later

    def samples(self, step: int, now: Values, following: Values) -> dict[str, Any]:
        """What every fleet would report of this step, on the scale of its error. `now` has all that was landed."""
        (effort,) = self.system.evaluate(["effort"], now)
        fishing = {name: now[name] * effort for name in self.system.elements("F").values()}
        chance = {name: series[step] for name, series in self.survey_errors.items()}
        values = {}
        for fleet, names in fleets_of(self.observed).items():
            noise, bias = (
                (1.0, 1 / (1 + self.unreported)) if is_catch(fleet) else (self.survey_noise, self._crept(step))
            )
            found = sampled(self.observed, names, {**now, **fishing}, {**following, **fishing}, chance, noise)
            for name, value in found.items():
                values[name] = value + np.log(bias) if self.observed.observations[name].log else value * bias
        return values

    def index(self, name: str, step: int, now: Values, following: Values) -> Any:
        """A survey of the operating system, which a rule may read for itself, in its own units."""
        chance = self.survey_errors[name][step]
        value = self.system.observe(name, now, following).value_at(chance, self.survey_noise)
        return self.system.observations[name].natural(value) * self._crept(step)

    def _crept(self, step: int) -> float:
        return (1 + self.creep) ** (step + 1)


def _selectivities(fit: Fit, chosen: np.ndarray, like: np.ndarray) -> dict[str, np.ndarray]:
    """By step and replicate, the states F: today's at first, and then the draw's own in the year that each is `like`.

    All are scaled to today's mean F, since only the quota says how hard the stock is fished.
    """
    system, rows = fit.system, like - fit.years[0]
    rows[0] = len(fit.years) - 1
    fishing = {name: fit.states[name].reshape(fit.size, -1)[chosen, rows] for name in system.elements("F").values()}
    parameters = {name: draws[chosen] for name, draws in fit.present().items() if name in system.parameters}
    (fbar,) = system.evaluate(["usual_fbar"], {**system.covariates, **parameters, **fishing})
    return {name: F * fbar[0] / fbar for name, F in fishing.items()}


def _with_mortality(
    fit: Fit, tables: Mapping[str, np.ndarray], like: np.ndarray, excess: float
) -> dict[str, np.ndarray]:
    """The tables that change if M is higher by this share: M itself, and the weight that lives to spawn."""
    assert fit.stock is not None and fit.stock.at_age is not None
    data, changed = fit.stock.at_age, {}
    before = data.tables.get("m_before_spawning", np.zeros((len(fit.years), len(data.ages))))
    for column, age in enumerate(fleet_and_label(name)[1] for name in tables if name.startswith("M[")):
        M = tables[f"M[{age}]"]
        changed[f"M[{age}]"] = M * (1 + excess)
        survival = np.exp(-excess * M * np.nan_to_num(before[like - fit.years[0], column]))
        for name in {f"spawning_weight[{age}]", f"next_spawning_weight[{age}]"} & tables.keys():
            changed[name] = tables[name] * survival
    return dict(sorted(changed.items()))
