"""The family of models whose reference points come from spawners per recruit and the recruits seen so far.

Catches and indices hardly show the top of a stock's production curve. So FMSY is stood in for by the fishing that
leaves 35% of the unfished spawners per recruit, and BMSY and MSY are what the mean past recruitment gives at it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fishstate.core.data.stock import MEAN_WEIGHT, recorded
from fishstate.core.model.history import Arrays
from fishstate.core.model.system import System, Values
from fishstate.core.results.family import Family, Past
from fishstate.numerics.one_dimension import boundary
from fishstate.support.wording import figure, spans

SPAWNERS_LEFT = 0.35
_PER_RECRUIT = ("spawners_per_recruit", "catch_per_recruit", "steady_recruits")
_WEIGHTS_APART = 1.5  # Two prior sds of `weight_bias`.


def family_of(system: System) -> Family | None:
    return PerRecruit() if system.equations.keys() >= {*_PER_RECRUIT, "recruits"} else None


class PerRecruit(Family):
    measure = (
        f"The stock is its spawning biomass. FMSY is taken as the fishing that leaves {SPAWNERS_LEFT:.0%} of the "
        "unfished spawners per recruit, and BMSY and MSY as what the mean past recruitment gives at it."
    )

    def reference_points(self, system: System, present: Values, past: Past | None) -> dict[str, np.ndarray]:
        """Without a past, the recruits are the steady ones of the model's curve."""
        values = {name: np.ravel(value) for name, value in present.items()}
        (available,) = system.operating.evaluate(["available"], values)

        def taking(share: np.ndarray) -> list[np.ndarray]:
            return system.operating.evaluate(_PER_RECRUIT, values | {"catch": share * available})

        ones = np.ones_like(available)
        unfished, _, unfished_recruits = taking(0 * ones)
        share, _ = boundary(lambda share: taking(share)[0] > SPAWNERS_LEFT * unfished, 1e-4 * ones, ones)
        spawners, caught, recruits = taking(share)
        if past:  # The last year's recruits are only a prediction.
            recruits = past.by_year("recruits")[..., :-1].mean(axis=-1).ravel()
        recruits = np.where(recruits > 0, recruits, np.nan)
        points = {"msy": recruits * caught, "bmsy": recruits * spawners}
        return points | {"fmsy": points["msy"] / points["bmsy"], "unfished": unfished_recruits * unfished}

    def warnings(self, past: Past, points: Arrays) -> list[str]:
        return [*_out_of_reach(past, points), *_weight_warnings(past)]


def _out_of_reach(past: Past, points: Mapping[str, Any]) -> list[str]:
    if "unfished_per_recruit" not in past.system.equations:
        return []
    unfished = (past.by_year("recruits") * past.by_year("unfished_per_recruit"))[..., :-1].mean(axis=-1)
    # The model's own error in BMSY has a median of 1.
    if not np.nanmedian(points["bmsy"] / unfished) > 1.15 * SPAWNERS_LEFT:
        return []
    return [
        f"The fish spawn so long before they are caught that no fishing leaves as few as {SPAWNERS_LEFT:.0%} of the "
        "spawners per recruit. FMSY is then the hardest fishing possible. Check the maturity and selectivity_age."
    ]


def _weight_warnings(past: Past) -> list[str]:
    if not {"expected_weight", "first_weight_year"} <= {*past.system.equations, *past.system.fixed}:
        return []
    years, weights = recorded(past.stock, MEAN_WEIGHT)
    used, notes = years >= past.system.fixed["first_weight_year"], []
    if not used.all():
        notes.append(
            f"The mean weights of {spans(years[~used])} are not used, since growth and selectivity change. To use "
            "them, set the parameter first_weight_year."
        )
    if used.any():
        expected = np.median(past.by_year("expected_weight"), axis=(0, 1))[years[used] - past.stock.years[0]]
        if abs(np.log(ratio := np.median(weights[used] / expected))) > np.log(_WEIGHTS_APART):
            notes.append(
                f"The model cannot produce these mean weights: they are {figure(ratio, 2)} times those of the fitted "
                "stock. Check that they are of the same catch as catch_weight, or give a prior for selectivity_age."
            )
    return notes
