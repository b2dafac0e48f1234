"""The tables of biology on a stock's years and ages, with the gaps that can be filled safely filled."""

from __future__ import annotations

import numpy as np

from fishstate.readers.ages.pieces import Notes
from fishstate.readers.formats.vpa_files import fill_zero_weights
from fishstate.support.wording import listed, spans

WEIGHTS = ("stock_weight", "catch_weight")
_NEVER_ALL_ZERO = (*WEIGHTS, "maturity", "natural_mortality")
_SHARES = ("f_before_spawning", "m_before_spawning")
_MISMATCH = 0.01


class Tables:
    """`values` has each table, with a row for each of `years`. The first `past` of those have a catch."""

    def __init__(self, values: dict[str, np.ndarray], years: range, ages: range, past: int, notes: Notes) -> None:
        self.values, self.past, self.notes = values, past, notes
        self.years, self.ages = np.array(years), np.array(ages)

    def cells(self, mask: np.ndarray) -> str:
        """Where a mask is true, in words."""
        return f"at ages {spans(self.ages[mask.any(axis=0)])} in {spans(self.years[: len(mask)][mask.any(axis=1)])}"

    def mend(self, caught: np.ndarray) -> None:
        """`caught` is the catch in numbers, with 0 for a gap."""
        for name, table in self.values.items():
            self._blank_future_zeros(name, table)
        for name in WEIGHTS:
            if (filled := fill_zero_weights(self.values[name], caught > 0)).any():
                self.notes.add(
                    f"the {name} is 0, though fish were caught, {self.cells(filled)}. That age's weight in the "
                    "nearest years is used."
                )
        for name in (name for name in _NEVER_ALL_ZERO if name in self.values):
            self._fill_rows_of_zeros(name, self.values[name][: self.past])
        self._fill_shares_before_spawning()
        if "landed_share" in self.values:
            self._fill_landed_share(caught)
            self._balance_landings_and_discards(caught)

    def _blank_future_zeros(self, name: str, table: np.ndarray) -> None:
        """Rows for the years to come are often added before their figures are known."""
        coming, usual = table[self.past :], (table[: self.past][-3:] > 0).all(axis=0)
        empty = ~(coming > 0).any(axis=1, keepdims=True)
        blank = (coming == 0) & (usual if name in (*WEIGHTS, "natural_mortality") else False)
        if usual.any() and name != "discard_weight":
            blank |= (coming == 0) & empty
        if blank.any():
            coming[blank] = np.nan
            where = self.cells(np.vstack([np.zeros((self.past, len(self.ages)), bool), blank]))
            self.notes.add(f"the {name} is 0 {where}. It is taken as not yet known, so its recent mean is used.")

    def _fill_rows_of_zeros(self, name: str, table: np.ndarray) -> None:
        empty = ~(table > 0).any(axis=1, keepdims=True)
        if (filled := fill_zero_weights(table, np.broadcast_to(empty, table.shape))).any():
            self.notes.add(
                f"the {name} is 0 at every age in {spans(self.years[: self.past][filled.any(axis=1)])}. It is taken "
                "as unknown, and that of the nearest years is used."
            )

    def _fill_shares_before_spawning(self) -> None:
        """Spawning has one season, so an age without its share takes that of the nearest age."""
        lacking: dict[str, list[str]] = {}
        for name in (name for name in _SHARES if name in self.values):
            table = self.values[name]
            absent = np.isnan(table[: self.past]).all(axis=0)
            if absent.all():
                self.notes.leave_out(name, "has no values in the years of the catch, and is taken as 0. Give some.")
            elif absent.any():
                given = np.flatnonzero(~absent)
                table[:, absent] = table[:, given[np.abs(np.flatnonzero(absent)[:, None] - given).argmin(axis=1)]]
                lacking.setdefault(spans(self.ages[absent]), []).append(name)
        for ages, tables in lacking.items():
            self.notes.add(f"there is no {listed(tables)} at ages {ages}. The share of the nearest age is used.")

    def _fill_landed_share(self, caught: np.ndarray) -> None:
        share = self.values["landed_share"][: self.past]
        gaps = np.isnan(share)
        for column in np.flatnonzero(~gaps.all(axis=0)):
            known = np.flatnonzero(~gaps[:, column])
            share[:, column] = np.interp(np.arange(self.past), known, share[known, column])
        if (gaps := gaps & (caught[: self.past] > 0)).any():
            self.notes.add(
                f"the landed_share is missing {self.cells(gaps)}. That of the nearest years is used, or 1 if the age "
                "has none."
            )

    def _balance_landings_and_discards(self, caught: np.ndarray) -> None:
        """The catch weight is the mean of the landed and discarded weights, so any two of them give the third."""
        tables, share, whole = self.values, self.values["landed_share"], self.values["catch_weight"]
        given = [name for name in ("landed_weight", "discard_weight") if name in tables]
        if not given or not (share < 1).any():
            return
        shares = {"landed_weight": share, "discard_weight": 1 - share}
        for name in shares.keys() - given:
            rest = whole - shares[given[0]] * tables[given[0]]
            tables[name] = np.divide(rest, shares[name], out=whole.copy(), where=shares[name] > 0).clip(min=0)
        total = sum(part * np.where(np.isnan(tables[name]), whole, tables[name]) for name, part in shares.items())
        excess, catch = np.nansum(caught * (total - whole), axis=1), np.nansum(caught * whole, axis=1)
        if (off := np.abs(excess) > _MISMATCH * catch).any():
            factor = np.divide(whole, total, out=np.ones_like(whole), where=(total > 0) & off[:, None])
            for name in shares:
                tables[name] = factor * np.where(np.isnan(tables[name]) & off[:, None], whole, tables[name])
            self.notes.add(
                f"the landed weights and discard weights (lw.dat, dw.dat) do not add up to the catch weights in "
                f"{spans(self.years[off])}. Both are scaled so that they do; check them, and the landed_share."
            )
