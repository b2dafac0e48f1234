"""Reference points of a model by age, from what one recruit gives in its life.

The selectivity is that of the states F, all scaled alike, and the biology that of the last five years. With the
curve of recruits, the spawners per recruit fix a steady stock at each F, and the yield per recruit its catch.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fishstate.ages.recruitment import CURVE_PARAMETERS, steady_spawners
from fishstate.compiler.program import Program
from fishstate.core.model.system import System, Values
from fishstate.numerics.one_dimension import boundary, maximise

HIGHEST_F = 3.0
_LOWEST_F = 1e-3
_COLUMNS = ("ssb_per_recruit", "yield_per_recruit", "ssb", "yield")


def fished_at(system: System, values: Values, fbar: Any) -> dict[str, Any]:
    """The states F in `values`, scaled to this mean."""
    factor = fbar / system.evaluate(["usual_fbar"], values)[0]
    return {name: values[name] * factor for name in system.elements("F").values()}


def at_mean_recruits(values: Values) -> dict[str, Any]:
    """`values` with the curve raised from the median of the recruits to their mean."""
    return {**values, "curve_level": values["curve_level"] * np.exp(values["curve_sd"] ** 2 / 2)}


def _inputs(system: System) -> list[str]:
    return sorted(system.uses(["usual_fbar", "ssb_per_recruit", "yield_per_recruit"]) | set(CURVE_PARAMETERS))


def _program(system: System) -> Program:
    program, names = Program(lanes=16), _inputs(system)
    values: dict[str, Any] = dict(zip(names, program.input("values", len(names), paths=True), strict=True))
    values |= fished_at(system, values, program.input("fbar", 1, paths=True)[0])
    spawning, caught = system.evaluate(["ssb_per_recruit", "yield_per_recruit"], values)
    ssb = steady_spawners(values, spawning)
    program.output("steady", [spawning, caught, ssb, ssb / spawning * caught])
    return program


class PerRecruit:
    """The steady states at any mean F, for each draw in `values` (parameters, states and `year`)."""

    def __init__(self, system: System, values: Values) -> None:
        known = {**system.covariates, **system.fixed, **values}
        table = np.column_stack(np.broadcast_arrays(*(np.ravel(known[name]) for name in _inputs(system))))
        self._bound, self._ones = system.built(_program).bind(1, values=table, fbar=0.0), np.ones(len(table))

    def at(self, fbar: Any) -> dict[str, np.ndarray]:
        """`ssb_per_recruit`, `yield_per_recruit`, and the steady `ssb` and `yield`."""
        self._bound.update(fbar=np.reshape(fbar, (-1, 1)))
        return dict(zip(_COLUMNS, self._bound.run()["steady"].T, strict=True))

    def best(self, name: str) -> np.ndarray:
        """The mean F at which a quantity is highest; NaN if it still rises at the highest F, or is never positive."""
        grid = np.log(np.geomspace(_LOWEST_F, HIGHEST_F, 13))
        heights = np.array([self.at(np.exp(u))[name] for u in grid])
        peak, step = grid[heights.argmax(axis=0)], grid[1] - grid[0]
        fbar = np.exp(maximise(lambda u: self.at(np.exp(u))[name], peak - step, peak + step))
        return np.where((heights.max(axis=0) > 0) & (fbar < HIGHEST_F), fbar, np.nan)

    @np.errstate(invalid="ignore")
    def reference_points(self) -> dict[str, np.ndarray]:
        """Those of every model, with the spawners as its biomass; and `fbar_msy`, the mean F that gives MSY."""
        fbar = self.best("yield")
        steady = self.at(fbar)
        points = {"msy": steady["yield"], "bmsy": steady["ssb"], "fmsy": steady["yield"] / steady["ssb"]}
        points |= {"unfished": self.at(0.0)["ssb"], "fbar_msy": fbar}
        return {name: np.where(np.isnan(fbar), np.nan, value) for name, value in points.items()}

    def per_recruit_points(self) -> dict[str, np.ndarray]:
        """`fmax` gives the most yield per recruit, and at `f01` its slope is a tenth of that at no fishing. `f35`
        leaves 35% of `unfished_per_recruit`, the spawning biomass that a recruit gives if none is caught."""

        def slope(fbar: Any, step: float = 1e-6) -> np.ndarray:
            return (self.at(fbar + step)["yield_per_recruit"] - self.at(fbar)["yield_per_recruit"]) / step

        unfished, steepest = self.at(0.0)["ssb_per_recruit"], slope(0.0)
        conditions = {
            "f01": lambda fbar: slope(fbar) > 0.1 * steepest,
            "f35": lambda fbar: self.at(fbar)["ssb_per_recruit"] > 0.35 * unfished,
        }
        points = {"fmax": self.best("yield_per_recruit")}
        for name, holds in conditions.items():
            fbar, _ = boundary(holds, _LOWEST_F * self._ones, HIGHEST_F * self._ones)
            points[name] = np.where(holds(HIGHEST_F), np.nan, fbar)
        return points | {"unfished_per_recruit": unfished}
