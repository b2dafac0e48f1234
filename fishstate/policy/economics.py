"""What a catch is worth.

    profit = (price − price_slope · C − cost / B) · C − capacity_cost · capacity
    value  = Σ profit_t / (1 + discount_rate)^t,   t = 0, …, horizon − 1

C is the landed catch, as a yearly rate, and B the biomass at the start of the step. With risk aversion γ, each
step's profit counts as its utility, s · ((1 + profit/s)^(1 − γ) − 1) / (1 − γ), and a loss at face value. The
shift s keeps the utility of a closed fishery finite.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr, as_expr, symbol
from fishstate.compiler.expression import replace as substitute
from fishstate.core.model import keys
from fishstate.core.model.namespace import argument_names, trace
from fishstate.core.model.system import TINY, System
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.settings import check_number

PRICES = ("price", "price_slope", "cost", "capacity_cost")
PRICE_SYMBOLS = tuple(f"economics:{name}" for name in PRICES)  # Under names that no model can have.
_LONGEST_TAIL = 1000  # Years that stand for "for ever" when the future is not discounted.


@dataclass(frozen=True, kw_only=True)
class Economics:
    """What a catch is worth: the `[economics]` table of a case file.

    For a landed catch C and a biomass B at the start of the year, that year's profit is::

        (price − price_slope · C − cost / B) · C − capacity_cost · capacity

    A rule's value is the mean of its discounted profits. The defaults value the catch itself, so that the value is in
    the catch's units.

    Parameters
    ----------
    price
        Money for each unit of catch. It may instead name an equation or observed series of the model, whose mean is
        then the price.
    price_slope
        The fall in the price for each unit of yearly catch.
    cost
        The yearly cost, in money, of fishing at a harvest rate C/B of 1. So a unit of catch costs `cost` / B.
    discount_rate
        A share a year, from 0 to 0.99.
    horizon
        The years that the value and the risk cover. Nothing after them counts in the value.
    discount_first_year
        Whether the first year is discounted once. Otherwise it counts in full.
    capacity_cost
        The yearly cost of each unit of the rule's `capacity`, which caps the catch. The economic optimum chooses that
        capacity.
    risk_aversion
        The relative aversion to swings in yearly profit, from 0 to 5. 1 is the logarithm. The value is then that of the
        sure profit which is as good.
    profit
        A PyTensor function that replaces the formula, and the prices and costs with it. Its arguments name one step's
        landed `catch`, the rule's `capacity` or any quantities of the model, as in
        `lambda catch, biomass: (6 - 3 / biomass) * catch`. None keeps the formula.

    Examples
    --------
    Ten undiscounted years, each with a catch of 50 at a price of 2 − 0.01 × 50, are worth 750.

    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> economics = fs.Economics(price=2, price_slope=0.01, discount_rate=0, horizon=10)
    >>> round(fs.project(known, fs.rules.ConstantCatch(50), economics, paths=100).value)
    750
    """

    price: float | str = 1.0
    price_slope: float = 0.0
    cost: float = 0.0
    discount_rate: float = 0.05
    horizon: float = 50
    discount_first_year: bool = False
    capacity_cost: float = 0.0
    risk_aversion: float = 0.0
    profit: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        for name, value in zip(PRICES, self.prices.values(), strict=True):
            check_number(name, value, 0)
        check_number("discount_rate", self.discount_rate, 0, 0.99, percent=True)
        check_number("risk_aversion", self.risk_aversion, 0, 5)
        check_number("horizon", self.horizon, 1)
        check_limit("horizon", self.horizon)
        if self.price == 0:
            raise InputError("price = 0: no catch would be worth taking. Give a price above zero.")
        if self.profit is not None:
            argument_names(self.profit, "profit")
            if self.price != 1 or self.price_slope or self.cost or self.capacity_cost:
                raise InputError("`profit` replaces the prices and costs. Write them into it, or leave it out.")

    def discounts(self, step_length: float) -> np.ndarray:
        """The weight of each step."""
        steps = max(1, round(self.horizon / step_length))
        check_limit("horizon", steps)
        return (1 + self.discount_rate) ** (-step_length * (np.arange(steps) + self.discount_first_year))

    def tail(self, step_length: float) -> float:
        """The summed weights of all steps after the horizon."""
        factor = (1 + self.discount_rate) ** -step_length
        return self.discounts(step_length)[-1] * factor / max(1 - factor, step_length / _LONGEST_TAIL)

    @property
    def has_costs(self) -> bool:
        return bool(self.cost or self.capacity_cost or self.profit)

    @property
    def prices(self) -> dict[str, float]:
        numbers = {name: getattr(self, name) for name in PRICES} | ({"price": 1.0} if self._prices_by_name else {})
        return dict(zip(PRICE_SYMBOLS, numbers.values(), strict=True))

    @property
    def _prices_by_name(self) -> bool:
        return isinstance(self.price, str) and self.price.isidentifier()

    def formula(self, system: System) -> Expr:
        """One step's profit, in the model's symbols, `catch`, `capacity` and the names of `prices`."""
        catch, length = symbol("catch"), system.step_length
        if self.profit is None:
            price, slope, cost, upkeep = map(symbol, self.prices)
            price = _quantity(system, str(self.price)) if self._prices_by_name else price
            margin = price - slope * catch / length - cost / fn.maximum(system.expression("biomass"), TINY)
            return margin * catch - upkeep * symbol("capacity") * length
        arguments = {name: _quantity(system, name) for name in argument_names(self.profit, "profit")}
        result = trace(self.profit, arguments, "profit")
        if result.size != 1:
            raise InputError(f"profit has {result.size} values. Make it one number, with a sum for instance.")
        return as_expr(result)

    def profit_expression(self, system: System) -> Expr:
        """`formula` with the prices filled in."""
        return substitute([self.formula(system)], {symbol(k): v for k, v in self.prices.items()})[0]


def _quantity(system: System, name: str) -> Any:
    if name in ("catch", "capacity", "year"):
        return symbol(name)
    if name in system.series:
        mean = system.expression(keys.series(name).mean)
        return fn.exp(mean) if system.series[name].log else mean
    elements = [key for key in (*system.states, *system.equations, *system.shocks) if key.startswith(f"{name}[")]
    return np.array([system.expression(key) for key in elements]) if elements else system.expression(name)


def utility_power(risk_aversion: float) -> float:
    """1 − γ, kept off zero, where the limit is the logarithm."""
    return 1 - risk_aversion or 1e-7


def utility(profit: Any, power: Any, shift: Any) -> Any:
    curved = shift * fn.expm1(power * fn.log(1 + fn.maximum(profit, 0.0) / shift)) / power
    return fn.where(profit < 0, profit, curved)


def certainty_equivalent(mean_utility: float, power: float, shift: float) -> tuple[float, float]:
    """The sure profit that has this utility, and its derivative."""
    if mean_utility <= 0:
        return mean_utility, 1.0
    logged = np.log1p(power * mean_utility / shift) / power
    return shift * np.expm1(logged), np.exp((1 - power) * logged)
