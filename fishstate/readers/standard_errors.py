"""An index's standard errors, put on the log scale from the scale that they are given on."""

import numpy as np

from fishstate.readers.tables import headings
from fishstate.readers.tables.series import Series
from fishstate.support.errors import InputError
from fishstate.support.wording import spans

LARGEST_USUAL = 1.5
SMALLEST_USUAL = 0.01


def log_errors(
    errors: Series, time: np.ndarray, index: np.ndarray, scale: str | None, notes: list[str]
) -> np.ndarray | None:
    """The standard error of the log `index` at each time. `scale` is the user's word for what `errors` holds."""
    about = f"{errors.place}: '{errors.name}'"
    given = dict(zip(*errors.points(notes), strict=True))
    se = np.array([given.get(t, np.nan) for t in time])
    # No survey is exact in some years and not in others, so a zero among real errors is a blank.
    known = se > 0 if (se > 0).any() else se == 0
    if not known.any():
        notes.append(f"{about} has no standard errors for the years observed, so none are used.")
        return None
    is_cv = "cv" in headings.words(errors.name)
    if scale == "percent" or (scale is None and is_cv and "%" in errors.name + errors.units):
        se = se / 100
    elif scale == "absolute":
        se = se / index
    elif scale == "variance":
        se = np.sqrt(np.where(known, se, np.nan))
    typical = float(np.median(se[known]))
    if typical > LARGEST_USUAL and scale != "log":
        raise InputError(
            f"{about} is typically {typical:g}, too large for the standard error of a log index. Give "
            "--errors absolute if it is in the index's units, or --errors percent if it is a CV in percent."
        )
    if scale is None:
        notes += _doubts(about, time[known], se[known], index[known])
    if is_cv:
        notes.append(f"{about} is a CV, and is used as the standard error of the log index.")
    if not known.all():
        notes.append(
            f"{about} has no standard error{', or 0,' if (se == 0).any() else ''} for {spans(time[~known])}; the "
            f"median of the others, {typical:.3g}, is used."
        )
    return np.where(known, se, typical)


def _doubts(about: str, time: np.ndarray, se: np.ndarray, index: np.ndarray) -> list[str]:
    typical = np.median(se)
    if SMALLEST_USUAL < np.median(se / index) < LARGEST_USUAL and (typical < SMALLEST_USUAL or _follows(se, index)):
        return [
            f"{about} is about {np.median(se / index):.0%} of the index, so the standard errors look like they are in "
            "the index's units. They are used as those of the log index. To have them divided by the index, give "
            "--errors absolute; if they are right as they are, --errors log."
        ]
    if len(large := time[se > max(2 * LARGEST_USUAL, 10 * typical)]):
        return [
            f"{about} is {se.max():g} or so in {spans(large)}, against {typical:.3g} in most years, so the index "
            "counts for next to nothing then. If those are percentages or in the index's units, convert them."
        ]
    if len(small := time[se < typical / 30]):
        return [
            f"{about} is {se.min():g} or so in {spans(small)}, against {typical:.3g} in most years, so those years "
            "count for the most. Check that all are on one scale."
        ]
    return []


def _follows(se: np.ndarray, index: np.ndarray) -> bool:
    """Whether the errors rise in proportion to the index. Those of its log are level, or fall."""
    if len(se) < 5 or se.min() <= 0 or np.ptp(se) == 0 or np.ptp(index) == 0:
        return False
    x, y = np.log(index), np.log(se)
    correlation = np.corrcoef(x, y)[0, 1]
    slope = correlation * y.std() / x.std()
    significant = correlation * np.sqrt(len(x) - 2) > 3.5 * np.sqrt(max(1 - correlation**2, 0))
    return bool(significant and 0.5 < slope < 2)
