"""Which of a file's sheets and tables are read."""

from collections.abc import Sequence
from dataclasses import dataclass

from fishstate.readers.tables import headings
from fishstate.readers.tables.grid import Grid
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.layout import find_table
from fishstate.readers.tables.regions import Region, continues_below, find_regions, has_numbers_outside
from fishstate.readers.tables.table import Table
from fishstate.support.errors import InputError
from fishstate.support.wording import SHOWN, flags, quoted


@dataclass(frozen=True)
class Found:
    """A table, and its cells if it has a sheet's other contents around it."""

    table: Table
    region: Region | None = None

    @property
    def address(self) -> str:
        return f"{self.table.grid.sheet}!{self.region or ''}".strip("!")

    @property
    def has_catch(self) -> bool:
        return bool({Role.CATCH, Role.LANDINGS} & set(map(headings.role, self.table.headings)))

    def __str__(self) -> str:
        return f"{self.address} ({quoted(filter(None, self.table.headings[:6]))})"


@dataclass(frozen=True)
class Workbook:
    """A file's sheets; text has one. `year` and `decimal` are the user's options."""

    place: str
    grids: list[Grid]
    year: str | None
    decimal: str | None

    def chosen(self, sheets: Sequence[str], ranges: Sequence[str]) -> list[Table]:
        """The tables asked for, or else the one that holds the catches."""
        if ranges:
            return self._ranges(sheets, ranges)
        if sheets:
            return [self._only(self._tables(self._sheet(name))) for name in sheets]
        found = self._everything()
        with_catch = found if len(found) == 1 else [one for one in found if one.has_catch]
        names = {one.table.grid.sheet for one in with_catch}
        if len(names) != 1:
            if any(one.region for one in found):
                raise self._several(found)
            raise InputError(
                f"{self.place}: has the sheets {quoted(g.sheet for g in self._filled)}. Choose with --sheet."
            )
        if len([one for one in found if one.table.grid.sheet in names]) > 1:
            raise self._several(found)
        table = with_catch[0].table
        if others := quoted(grid.sheet for grid in self._filled if grid.sheet not in names):
            table.notes.append(f"{table.place}: other sheets are not read ({others}). Name each with --sheet.")
        return [table]

    def joined(self) -> list[Table]:
        """The tables of a joined file. No option can choose among them, so if in doubt all are offered."""
        try:
            return self.chosen((), ())
        except InputError:
            if found := self._everything():
                return [one.table for one in found]
            raise

    @property
    def _filled(self) -> list[Grid]:
        return [grid for grid in self.grids if grid.rows] or self.grids[:1]

    def _sheet(self, name: str) -> Grid:
        return self.grids[headings.find(name, [grid.sheet for grid in self.grids], self.place, "sheet")]

    def _everything(self) -> list[Found]:
        found = []
        for grid in self._filled:
            try:
                found += self._tables(grid)
            except InputError:
                if len(self._filled) == 1:
                    raise  # Among several sheets it is a cover or notes, and is named with the others.
        return found

    def _tables(self, grid: Grid) -> list[Found]:
        """The tables of one sheet. Text is searched for them only if it cannot be read as one."""
        if grid.delimiter:
            try:
                return [Found(find_table(grid, self.year, self.decimal))]
            except InputError:
                if len(regions := find_regions(grid)) < 2:
                    raise
        else:
            regions = find_regions(grid)
        if not regions or (len(regions) == 1 and not has_numbers_outside(grid, regions[0])):
            try:
                return [Found(find_table(grid, self.year, self.decimal))]
            except InputError:
                if not regions:
                    raise
        if len(regions) > 1:
            return [Found(find_table(region.of(grid), None, self.decimal), region) for region in regions]
        table = find_table(regions[0].of(grid), self.year, self.decimal)
        table.notes.append(f"{table.place}: this is taken as the table, and the sheet's other cells are not read.")
        return [Found(table, regions[0])]

    def _only(self, found: list[Found]) -> Table:
        if len(found) > 1:
            raise self._several(found)
        return found[0].table

    def _several(self, found: list[Found]) -> InputError:
        listing = "; ".join(map(str, found[:SHOWN])) + ("; and more" if len(found) > SHOWN else "")
        first = next((one for one in found if one.has_catch), found[0])
        return InputError(
            f"{self.place}: holds {len(found)} tables: {listing}. Choose the one with the catches, as with "
            f"{flags('range', [first.address])}, and repeat the option for each table to join to it."
        )

    def _ranges(self, sheets: Sequence[str], ranges: Sequence[str]) -> list[Table]:
        """A range without a sheet's name is on the first of `sheets`. The others are joined whole."""
        tables: list[Table] = []
        unused = list(sheets)
        for text in ranges:
            name, _, cells = text.rpartition("!") if ":" in text or "!" in text else (text, "", "")
            if name and not cells and name.casefold() not in (grid.sheet.casefold() for grid in self.grids):
                name, cells = "", text
            if not (name or sheets) and len(self._filled) > 1:
                example = flags("range", [f"{self._filled[0].sheet}!{cells}"])
                raise InputError(f"{self.place}: has several sheets. Say which one, as with {example}")
            grid = self._sheet(name.strip("'") or sheets[0]) if name or sheets else self._filled[0]
            unused = [sheet for sheet in unused if self._sheet(sheet) is not grid]
            tables.append(self._cells(grid, cells, main=not tables) if cells else self._only(self._tables(grid)))
        return tables + [self._only(self._tables(self._sheet(name))) for name in unused]

    def _cells(self, grid: Grid, cells: str, main: bool) -> Table:
        region = Region.parse(cells, grid)
        try:
            table = find_table(region.of(grid), self.year, self.decimal)
        except InputError:
            if main or self.year is None:
                raise
            table = find_table(region.of(grid), None, self.decimal)
        if continues_below(grid, region):
            table.notes.append(f"{table.place}: the table goes on below this range. Extend it to read the rest.")
        return table
