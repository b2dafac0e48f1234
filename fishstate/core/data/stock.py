"""The data on one stock: yearly catches, abundance indices and covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.core.data.ages import AgeData, fleet_and_label, frozen
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import spans

if TYPE_CHECKING:
    import pandas as pd

MEAN_WEIGHT = "mean_weight"  # The covariate that holds the mean weight of a fish in the catch.


@dataclass(frozen=True, eq=False)
class Index:
    """One abundance index: its observed points only, at most one a year, oldest first.

    Parameters
    ----------
    time
        The time of each point in decimal years, so 1990 is the start of that year and 1990.75 is October.
    value
        The index at each time, above zero and in any units.
    se
        The standard error of the log of each value, which is about its CV. None means that they are not known.
    assessed
        Whether the series is another assessment's output, and so not independent data. A fit then warns of it.

    Examples
    --------
    >>> import fishstate as fs
    >>> autumn = fs.Index(time=[2001.75, 2003.75], value=[12.0, 9.5], se=[0.2, 0.3])
    >>> autumn.years.tolist()
    [2001, 2003]
    """

    time: np.ndarray
    value: np.ndarray
    se: np.ndarray | None = None
    assessed: bool = False

    def __post_init__(self) -> None:
        for name in ("time", "value", "se"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, frozen(getattr(self, name)))

    @property
    def years(self) -> np.ndarray:
        return np.floor(self.time).astype(int)

    def where(self, keep: np.ndarray) -> Index:
        """The points picked by a boolean mask."""
        se = None if self.se is None else self.se[keep]
        return Index(self.time[keep], self.value[keep], se, self.assessed)


@dataclass(frozen=True, eq=False)
class Stock:
    """The data on one stock: yearly catches, with any indices and covariates. `read` makes one from a file.

    Each argument is also an attribute. `next_year` is the year after the last catch, at whose start the present stock
    is estimated.

    Parameters
    ----------
    years
        Whole, consecutive years, oldest first.
    catch
        The catch in each year, with 0 for no fishing. Every biomass and quota is in its units.
    indices
        An `Index` for each name. It may reach one year past the last catch.
    covariates
        By name, a value for each catch year, and perhaps for the year after. NaN is a gap.
    name
        What to call the stock in results and messages.
    units
        The catch's units, such as "t". They only serve as labels.
    warnings
        Sentences on whatever was left out or assumed while reading.
    at_age
        Any data by age, as `read` makes them. Only a model that is written for them uses them.
    unknown_years
        The years whose catch is only a placeholder, for a model to estimate.

    Examples
    --------
    >>> import fishstate as fs
    >>> survey = fs.Index(time=[2001.5, 2003.5], value=[12.0, 9.5])
    >>> stock = fs.Stock(years=[2001, 2002, 2003], catch=[120, 150, 140], indices={"survey": survey}, name="sole")
    >>> stock, stock.next_year
    (Stock(sole: catches 2001-2003; indices: survey (2)), 2004)
    """

    years: np.ndarray
    catch: np.ndarray
    indices: Mapping[str, Index] = field(default_factory=dict)
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    name: str = "stock"
    units: str = ""
    warnings: tuple[str, ...] = ()
    at_age: AgeData | None = None
    unknown_years: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        years = frozen(self.years)
        check_limit("years", len(years), self.name)
        check_limit("indices", len(self.indices), self.name)
        self._require(len(years) > 0, "there are no catches. Give a catch for each year.")
        self._require(
            bool(np.all(np.isfinite(years) & (years == np.round(years))) and np.all(np.diff(years) == 1)),
            "the years must be whole and consecutive, oldest first. Give a catch for every year.",
        )
        object.__setattr__(self, "years", years.astype(int))
        object.__setattr__(self, "catch", frozen(self.catch))
        object.__setattr__(self, "indices", dict(self.indices))
        object.__setattr__(self, "covariates", {k: self._padded(k, v) for k, v in self.covariates.items()})
        object.__setattr__(self, "warnings", tuple(self.warnings))
        object.__setattr__(self, "unknown_years", tuple(int(y) for y in self.unknown_years if y in self.years))
        self._require(self.catch.shape == years.shape, "give exactly one catch for each year.")
        bad = self.years[~(np.isfinite(self.catch) & (self.catch >= 0))]
        self._require(not len(bad), f"the catch is missing or negative in {spans(bad)}. Give it, or 0 for no fishing.")
        for name, index in self.indices.items():
            self._check_index(name, index)
        if self.at_age is not None:
            self.at_age.check(self.state_years, self.name)

    def _require(self, condition: bool, message: str) -> None:
        if not condition:
            raise InputError(f"{self.name}: {message}")

    def _padded(self, name: str, values: Any) -> np.ndarray:
        array = frozen(values)
        self._require(
            array.ndim == 1 and len(array) - len(self.years) in (0, 1) and not np.isinf(array).any(),
            f"covariate '{name}' needs one finite value, or NaN, for each catch year.",
        )
        return frozen(np.append(array, np.nan)[: len(self.years) + 1])

    def _check_index(self, name: str, index: Index) -> None:
        shapes = {a.shape for a in (index.time, index.value, index.se) if a is not None}
        self._require(len(shapes) == 1, f"index '{name}' needs as many times and errors as values.")
        self._require(
            bool(np.isfinite(index.time).all() and np.all(np.diff(index.years) > 0)),
            f"index '{name}' must have at most one value a year, oldest first. Split it into two indices.",
        )
        outside = index.years[(index.years < self.years[0]) | (index.years > self.next_year)]
        self._require(
            not len(outside),
            f"index '{name}' has values in {spans(outside)}, where catches are unknown. "
            "Add the catches or remove the values.",
        )
        bad = index.years[~(np.isfinite(index.value) & (index.value > 0))]
        self._require(not len(bad), f"index '{name}' is not positive in {spans(bad)}. Leave those out.")
        if index.se is not None:
            bad = index.years[~(np.isfinite(index.se) & (index.se >= 0))]
            self._require(not len(bad), f"index '{name}' has no valid standard error in {spans(bad)}. Give one, or 0.")

    @property
    def next_year(self) -> int:
        """The year after the last catch, at whose start the present stock is estimated."""
        return int(self.years[-1]) + 1

    @property
    def state_years(self) -> np.ndarray:
        """The years at whose start the stock is estimated: the catch years and the next."""
        return np.append(self.years, self.next_year)

    def series(self, name: str) -> np.ndarray | None:
        """A covariate, or an element such as `survey[3]`: from the data at age, or the covariate `survey_3`."""
        found = self.at_age.series(name) if self.at_age else None
        if found is not None:
            return found
        return self.covariates.get(name, self.covariates.get(name.removesuffix("]").replace("[", "_", 1)))

    def made(self, name: str) -> np.ndarray:
        """1 in the years when a series' fleet runs, so that a value which it lacks is a gap in a sample."""
        fleet = self.at_age and self.at_age.fleets.get(fleet_and_label(name)[0])
        return fleet.made if fleet else np.zeros(len(self.state_years))

    def between(self, first: int | None = None, last: int | None = None) -> Stock:
        """The data of some years only.

        Parameters
        ----------
        first, last
            The first and last years to keep. None keeps all at that end.

        Returns
        -------
        Stock
            A copy that is cut by year. An index may be left empty.

        Examples
        --------
        >>> import fishstate as fs
        >>> stock = fs.case("albacore").stock
        >>> stock.between(last=1980)
        Stock(albacore: catches 1967-1980; indices: cpue (14))
        """
        start = int(self.years[0]) if first is None else max(first, int(self.years[0]))
        end = self.next_year if last is None else last
        keep = (self.years >= start) & (self.years <= end)
        rows = np.flatnonzero(keep)
        self._require(len(rows) > 0, f"there are no catches from {start} to {end}. Choose other years.")
        span = slice(rows[0], rows[-1] + 2)
        return replace(
            self,
            years=self.years[keep],
            catch=self.catch[keep],
            indices={k: i.where((i.years >= start) & (i.years <= end)) for k, i in self.indices.items()},
            covariates={
                k: np.where(self.state_years[span] <= end, v[span], np.nan) for k, v in self.covariates.items()
            },
            at_age=self.at_age and self.at_age.rows(span, self.state_years[span] <= end),
        )

    def table(self) -> pd.DataFrame:
        """The data as one table.

        Returns
        -------
        pandas.DataFrame
            A row for each year, with the `catch`, each index and its standard errors, and the covariates.
        """
        import pandas as pd

        columns = [pd.Series(self.catch, self.years, name="catch")]
        for name, index in self.indices.items():
            columns.append(pd.Series(index.value, index.years, name=name))
            if index.se is not None:
                columns.append(pd.Series(index.se, index.years, name=f"{name}_se"))
        columns += [pd.Series(v, self.state_years, name=k) for k, v in self.covariates.items()]
        return pd.concat(columns, axis=1).sort_index().dropna(how="all").rename_axis("year")

    def __repr__(self) -> str:
        indices = ", ".join(f"{name} ({len(index.value)})" for name, index in self.indices.items())
        ages = f"; ages {self.at_age.ages[0]}-{self.at_age.ages[-1]}" if self.at_age else ""
        return f"Stock({self.name}: catches {self.years[0]}-{self.years[-1]}; indices: {indices or 'none'}{ages})"


def recorded(stock: Stock, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The years and values of an index or a covariate, without its gaps. They are empty if there is none."""
    if name in stock.indices:
        return stock.indices[name].years, stock.indices[name].value
    values = stock.covariates.get(name, np.full(len(stock.state_years), np.nan))
    return stock.state_years[~np.isnan(values)], values[~np.isnan(values)]
