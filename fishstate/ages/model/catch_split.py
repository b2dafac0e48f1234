"""How a model tells the forecast of its fleets.

Each has two equations, `fleet_catch[NAME]` and `fleet_fbar[NAME]`, which add up over the fleets to `catch_mass` and
`fbar`. One factor scales F in all fleets, so each keeps its share of F at age under any catch option.
"""

from __future__ import annotations

import numpy as np

from fishstate.core.model.declaration import Equation
from fishstate.core.model.namespace import equation_of


def fleet_equations(name: str, share: str, weight: str, fbar: np.ndarray) -> dict[str, Equation]:
    """`share` and `weight` name two vectors by age: the fleet's share of F, and its weights in the catch.

    `fbar` is true for the ages of the mean F.
    """
    ages, label = np.flatnonzero(fbar), name.replace(":", " ")
    return {
        f"fleet_catch[{label}]": equation_of(["caught", share, weight], lambda caught, p, w: (caught * p * w).sum()),
        f"fleet_fbar[{label}]": equation_of(["F_at_age", share], lambda F, p: (F * p)[ages].sum() / len(ages)),
    }
