"""What every result shows: a table, a few plain sentences and its warnings."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from fishstate.support.wording import figure

if TYPE_CHECKING:
    import pandas as pd


class Result:
    warnings: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        raise NotImplementedError

    def sentences(self) -> list[str]:
        """What the result means, for a manager.

        Returns
        -------
        list of str
            A few plain sentences.
        """
        raise NotImplementedError

    def _shown(self) -> pd.DataFrame:
        return self.table()

    def __repr__(self) -> str:
        table = self._shown().to_string(float_format=figure)
        return "\n".join([*self.sentences(), table, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings)
        table = self._shown().to_html(float_format=figure)
        return f"<p>{escape(' '.join(self.sentences()))}</p>{table}<ul>{notes}</ul>"
