"""The correlations in `covar.sso`.

Its rows have nine words. If the sixth is `Std`, the last is the sd of the seventh. Otherwise it is the correlation of
the seventh and the eighth. The file can be hundreds of megabytes, so it is never held whole.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fishstate.readers.formats.synthesis.files import AGAIN, blocks
from fishstate.readers.formats.synthesis.quantities import NO_HESSIAN
from fishstate.readers.formats.synthesis.sections import label, number
from fishstate.support.errors import InputError

_SAME = 0.005  # Two printings of one sd differ by less than this share.
_LEAST_EIGENVALUE = -0.05  # Rounding gives a thousandth of this.
_OTHER_RUN = "so it is of another run. Put this run's own beside the report, or remove it."


def read_correlations(path: Path, sds: Mapping[str, float]) -> np.ndarray:
    """Among the quantities in `sds`, in their order. The report's `sds` show whether the file is of the same run."""
    places = {name: i for i, name in enumerate(sds)}
    matrix, own, last, size = np.full((len(sds), len(sds)), np.nan), {}, [""], None
    known: dict[str, int | None] = {}

    def place(word: str) -> int | None:
        if word not in known:
            known[word] = places.get(label(word))
        return known[word]

    for block in filter(None, blocks(path)):
        size = size or _size(path, block)
        for line in block.split("\n"):
            if words := line.split():
                last = words
            if len(words) != 9 or (row := place(words[6])) is None:
                continue
            if words[5] == "Std":
                own[label(words[6])], matrix[row, row] = (words[6], number(words[8])), 1.0
            elif (column := place(words[7])) is not None:
                matrix[row, column] = matrix[column, row] = number(words[8])
    if size is None or len(last) != 9 or last[:2] != [str(size), str(size - 1)]:
        raise InputError(f"{path}: the file is cut off. {AGAIN}")
    for name, sd in sds.items():
        if name not in own:
            raise InputError(f"{path}: it lacks {name.upper()}, which the report has, {_OTHER_RUN}")
        if not math.isclose(own[name][1], sd, rel_tol=_SAME):
            raise InputError(
                f"{path}: the sd of {own[name][0]} is {own[name][1]:g} here and {sd:g} in the report, {_OTHER_RUN}"
            )
    if not (abs(matrix) <= 1.001).all() or np.linalg.eigvalsh(matrix)[0] < _LEAST_EIGENVALUE:
        raise InputError(f"{path}: some of its correlations are missing or impossible. {AGAIN}")
    return matrix


def _size(path: Path, opening: str) -> int:
    """The number of quantities, which stands above the headings."""
    if "Variances are 0.0" in opening[:2000]:
        raise InputError(f"{path}: it has no variances, as the run did not converge. {NO_HESSIAN}")
    found = re.search(r"^\s*\d+\s+(\d{1,7})\s+active-i\s", opening[:2000], re.M)
    if found is None:
        raise InputError(f"{path}: this is not a whole covar.sso of Stock Synthesis. {AGAIN}")
    return int(found[1])
