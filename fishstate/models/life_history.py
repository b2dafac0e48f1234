"""The public name of the life-history model. Its equations are with all else that knows of ages."""

from typing import Any

from fishstate.core.model.model import Model


def life_history(biology: Any = None, history: str | None = None) -> Model:
    """An age-structured production model, for catches, indices and any column `mean_weight`.

    Args:
        biology: A file, data frame or mapping with the columns `age`, `natural_mortality` (a year), `stock_weight`,
            `catch_weight` and `maturity` (0 to 1), whose last age is a plus group. Or a mapping of `natural_mortality`,
            von Bertalanffy's `growth_rate` (a year), `asymptotic_weight` and `age_at_maturity` (years), and perhaps
            `t0` (0) and `weight_exponent` (3). Weights are of one fish, in the unit of `mean_weight`.
        history: How hard the stock was fished before and during its records: "light", "moderate" or "heavy".

    Returns:
        The model. Its biomass is that of the spawners.
    """
    from fishstate.ages.life_history.model import declared  # It builds on the parts here.

    return declared(biology, history)
