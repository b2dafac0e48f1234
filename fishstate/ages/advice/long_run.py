"""The stock at age in the long run under a steady target F, simulated as ICES's EqSim does.

Each path has a draw's curve of recruits. Every year takes its biology from one of the last five years, and its
selectivity from another. The F that is realised is

    F × min(1, SSB / trigger) × exp(e),      e′ = 0.423 e + noise of sd 0.212

where e stands for the errors of assessment and forecast, at its customary size. Of 200 years the last 50 are kept.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.ages.per_recruit import fished_at
from fishstate.compiler import functions as fn
from fishstate.compiler.program import Program
from fishstate.core.model import keys
from fishstate.core.model.history import known_by_year
from fishstate.core.model.system import System
from fishstate.core.model.vectors import RECENT_YEARS
from fishstate.core.results.fit import Fit

_YEARS, _KEPT, _PATHS = 200, 50, 1000
_ERROR_SD, _ERROR_CORRELATION = 0.212, 0.423


@dataclass(frozen=True)
class LongRun:
    """For each target `fbar`: the median landings and SSB, and the chance of an SSB under the limit."""

    fbar: np.ndarray
    landings: np.ndarray
    ssb: np.ndarray
    risk: np.ndarray


def _moving(system: System) -> list[str]:
    return [name for name in system.operating.states if name not in system.elements("F").values()]


def _program(system: System) -> Program:
    program, moving, fishing = Program(lanes=16), _moving(system), list(system.elements("F").values())
    names = [*system.parameters, *moving]
    draw = dict(zip(names, program.input("draw", len(names), paths=True), strict=True))
    biology = program.input("biology", RECENT_YEARS * len(system.covariates))
    selectivity = program.input("selectivity", RECENT_YEARS * len(fishing), paths=True)
    target, trigger, error_sd, year = program.input("settings", 4)
    recruit_noise, f_noise, biology_year, selectivity_year = program.series("noise", 4, paths=True)

    loop = program.loop({"states": {name: draw[name] for name in moving}, "error": 0.0})
    now: dict[str, Any] = draw | loop.carry["states"] | dict.fromkeys(system.shocks, 0.0) | {"year": year}
    now |= {name: biology[biology_year + i * RECENT_YEARS] for i, name in enumerate(system.covariates)}
    now |= {name: selectivity[selectivity_year + i * RECENT_YEARS] for i, name in enumerate(fishing)}
    now |= fished_at(system, now, target) | {"curve_eps": recruit_noise}
    error = _ERROR_CORRELATION * loop.carry["error"] + error_sd * f_noise
    now |= fished_at(system, now, target * fn.minimum(system.biomass(now) / trigger, 1.0) * fn.exp(error) + 1e-12)
    following = dict(zip(moving, system.evaluate(keys.deterministic_steps(moving), now), strict=True))
    (following[system.expression("recruits").data],) = system.evaluate(["curve_recruits"], now)
    loop.record("trajectory", system.evaluate(["ssb", "landings"], now))
    loop.close({"states": following, "error": error})
    return program


class Simulator:
    """Every run meets the same noise. `curves` replace the draws' own parameters of the curve."""

    def __init__(self, fit: Fit, seed: int, curves: Mapping[str, np.ndarray] | None = None) -> None:
        system, rng, recent = fit.system, np.random.default_rng(seed), slice(-RECENT_YEARS - 1, -1)
        rows = np.resize(rng.permutation(fit.size), _PATHS)
        present = fit.present() | {name: values.ravel() for name, values in (curves or {}).items()}
        known = known_by_year(system, fit.stock)
        fishing = [fit.states[name][..., recent].reshape(fit.size, -1)[rows] for name in system.elements("F").values()]
        noise = [*rng.standard_normal((2, _PATHS, _YEARS)), *rng.integers(RECENT_YEARS, size=(2, _PATHS, _YEARS))]
        self._year = fit.next_year
        self._bound = system.built(_program).bind(
            _YEARS,
            draw=np.column_stack([present[name][rows] for name in (*system.parameters, *_moving(system))]),
            biology=np.concatenate([known[name][recent] for name in system.covariates]),
            selectivity=np.hstack(fishing),
            settings=0.0,
            noise=np.stack(noise, axis=-1),
        )

    def run(self, targets: np.ndarray, limit: float, trigger: float = 0.0, error: bool = True) -> LongRun:
        rows = []
        for target in targets:
            self._bound.update(settings=[max(target, 1e-12), max(trigger, 1e-30), _ERROR_SD * error, self._year])
            ssb, landings = np.moveaxis(self._bound.run()["trajectory"][:, -_KEPT:], -1, 0)
            rows.append((np.median(landings), np.median(ssb), np.mean(~(ssb >= limit))))
        return LongRun(targets, *np.array(rows).T)
