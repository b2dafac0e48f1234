"""Robust regressions that prepare a case: surveys onto an assessment's scale, and a demand curve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.core.data.stock import Index, Stock
from fishstate.support.errors import InputError, unknown

_FEWEST = 5
_LINK = 0.3  # The least correlation at which a survey is taken to follow the reference.


def _robust(x: np.ndarray, y: np.ndarray, degree: int) -> Any:
    """Huber's M-estimate of a polynomial, lowest power first."""
    from statsmodels.robust.robust_linear_model import RLM

    return RLM(y, np.vander(x, degree + 1, increasing=True)).fit()


def rescale(stock: Stock, reference: str, degree: int = 1) -> Stock:
    """Put every index on the scale of one, by a robust polynomial regression of that one on each other.

    The results are fitted values, so they vary less than the surveys did and are not independent of the reference. They
    are marked as an assessment's output, and their standard errors are dropped.

    Parameters
    ----------
    stock
        The data. Each index must share five years with the reference, and one more for each degree above 1.
    reference
        The name of the index whose scale to take, such as an assessment's biomass. It stays as it is.
    degree
        The degree of the polynomial. 1 is a straight line with an intercept.

    Returns
    -------
    Stock
        A copy with the other indices in the reference's units. A value that rescales to zero or less is left out, with
        a warning.

    Examples
    --------
    >>> import fishstate as fs
    >>> years = range(2000, 2006)
    >>> biomass, trawl = fs.Index(years, [510, 390, 305, 195, 305, 400]), fs.Index(years, [5, 4, 3, 2, 3, 4])
    >>> stock = fs.Stock(years=years, catch=[50] * 6, indices={"biomass": biomass, "trawl": trawl})
    >>> fs.rescale(stock, "biomass").indices["trawl"].value.round(-2).tolist()
    [500.0, 400.0, 300.0, 200.0, 300.0, 400.0]
    """
    if reference not in stock.indices:
        raise unknown("index", reference, stock.indices, stock.name)
    target, indices, warnings = stock.indices[reference], {}, list(stock.warnings)
    for name, index in stock.indices.items():
        if name == reference:
            indices[name] = index
            continue
        _, here, there = np.intersect1d(index.years, target.years, return_indices=True)
        if len(here) < _FEWEST + degree - 1 or not np.ptp(index.value[here]):
            raise InputError(
                f"{stock.name}: '{name}' shares {len(here)} years with '{reference}', too few or too even "
                "to rescale it. "
                "Leave it out, or use more years."
            )
        x = index.value / index.value.mean()
        fitted = np.polynomial.polynomial.polyval(x, _robust(x[here], target.value[there], degree).params)
        if (link := np.corrcoef(x[here], target.value[there])[0, 1]) < _LINK:
            warnings.append(
                f"'{name}' hardly follows '{reference}' (correlation {link:.2f}), so rescaled it says little."
            )
        if (lost := index.years[fitted <= 0]).size:
            warnings.append(f"'{name}' is left out in {', '.join(map(str, lost))}, where it rescales to zero or less.")
        indices[name] = Index(index.time, fitted, assessed=True).where(fitted > 0)
    return replace(stock, indices=indices, warnings=tuple(warnings))


@dataclass(frozen=True)
class Demand:
    """A straight demand curve, on which a year's price is `price` − `price_slope` × catch. `fit_demand` makes it.

    Attributes
    ----------
    price, price_slope
        The price at no catch, and its fall for each unit of catch, as `Economics` takes them.
    price_se, price_slope_se
        Their standard errors.
    warnings
        A sentence if prices rise with landings. The price is then constant.
    """

    price: float
    price_slope: float
    price_se: float
    price_slope_se: float
    warnings: tuple[str, ...] = ()


def fit_demand(landings: Any, prices: Any) -> Demand:
    """Fit a straight demand curve by robust regression.

    Parameters
    ----------
    landings
        The landings of each year, in the catch's units. NaN is a gap.
    prices
        The price of a unit of catch in the same years, with inflation removed. Five years must have both.

    Returns
    -------
    Demand
        The `price` and `price_slope` for `Economics`, with their standard errors. If prices rise with landings, the
        slope is 0 and there is a warning.

    Examples
    --------
    >>> import fishstate as fs
    >>> demand = fs.fit_demand([10, 20, 30, 40, 50, 60], [9.1, 7.9, 7.0, 6.1, 4.9, 4.0])
    >>> round(demand.price), round(demand.price_slope, 2)
    (10, 0.1)
    """
    landings, prices = np.asarray(landings, float), np.asarray(prices, float)
    known = np.isfinite(landings + prices) if landings.shape == prices.shape else np.zeros(0, bool)
    if known.sum() < _FEWEST or not np.ptp(landings[known]):
        raise InputError(f"a demand curve needs a price and differing landings in {_FEWEST} years or more. Add years.")
    scale = landings[known].mean()
    result = _robust(landings[known] / scale, prices[known], 1)
    (price, slope), (price_se, slope_se) = result.params / [1, -scale], result.bse / [1, scale]
    if slope >= 0:
        return Demand(float(price), float(slope), float(price_se), float(slope_se))
    level = _robust(landings[known], prices[known], 0)
    warning = "Prices rise with landings, which no demand curve does, so a constant price is used. Are they deflated?"
    return Demand(float(level.params[0]), 0.0, float(level.bse[0]), float(slope_se), (warning,))
