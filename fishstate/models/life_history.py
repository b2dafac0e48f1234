"""The public name of the life-history model. Its equations are with all else that knows of ages."""

from typing import Any

from fishstate.core.model.model import Model


def life_history(biology: Any = None, history: str | None = None) -> Model:
    """An age-structured production model, for catches, indices and any column `mean_weight`.

    It follows ages and year classes from the stock's biology, though the data have no ages.

    Parameters
    ----------
    biology
        A file, data frame or mapping with the columns `age`, `natural_mortality` (a year), `stock_weight`,
        `catch_weight` and `maturity` (0 to 1). Its last age is a plus group.

        It may instead be a mapping of `natural_mortality`, von Bertalanffy's `growth_rate` (a year),
        `asymptotic_weight` and `age_at_maturity` (years), and perhaps `t0` (0) and `weight_exponent` (3).

        Weights are of one fish, in the unit of `mean_weight`. None is refused.
    history
        How hard the stock was fished before and during its records: "light", "moderate" or "heavy". With None,
        the advice shows the status under each.

    Returns
    -------
    Model
        Its biomass is that of the spawners.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> growth = {"natural_mortality": 0.3, "growth_rate": 0.2, "asymptotic_weight": 40, "age_at_maturity": 5}
    >>> "steepness" in fs.models.life_history(growth, history="moderate").bind(stock).free
    True
    """
    from fishstate.ages.life_history.model import declared  # It builds on the parts here.

    return declared(biology, history)
