"""The priors of the model's own error: a production model misses a full assessment by more than its intervals allow.

`core/results/model_error.py` says what the two factors do.
"""

from __future__ import annotations

from dataclasses import replace

from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Parameter, Part
from fishstate.models.production.learnt import LEARNT, Learnt, LogNormal, early_share
from fishstate.support.settings import check_number

_NONE = Parameter(value=1.0)


def model_error(status: float | None = None, msy: float | None = None) -> Part:
    """The model's own error: two lognormal factors that widen the reported status and reference points.

    They also set the buffer. No equation reads them, so no survey can teach them.

    Parameters
    ----------
    status
        The log sd of the error in B/BMSY, from 0 to 2. It holds for a low stock, and fades towards 4 BMSY. None takes
        the miss on assessed stocks, and 0 turns it off.
    msy
        The log sd of the error in MSY and BMSY, from 0 to 2. None takes the miss on assessed stocks, and 0 turns it
        off.

    Returns
    -------
    Part
        It adds or replaces the parameters `status_error` and `msy_error`.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> system = (fs.models.default() + fs.parts.model_error(status=0.3, msy=0)).bind(stock)
    >>> "status_error" in system.free, "msy_error" in system.free
    (True, False)
    """
    learnt = LEARNT
    if status is not None:
        check_number("status", status, 0, 2, percent=True)
        learnt = replace(learnt, status_error=(LogNormal(1.0, status), LogNormal(1.0, status)))
    if msy is not None:
        check_number("msy", msy, 0, 2, percent=True)
        learnt = replace(learnt, msy_error=LogNormal(1.0, msy))
    return learnt_error(learnt)


def learnt_error(learnt: Learnt) -> Part:
    def status_prior(stock: Stock) -> tuple[float, float]:
        # The more of the fishery's growth the records miss, the less a fit knows of the unfished stock.
        share = early_share(stock.catch)
        return LogNormal(*(a + share * (b - a) for a, b in zip(*learnt.status_error, strict=True))).interval()

    return Part(
        parameters={
            "status_error": Parameter(status_prior, penalised=True) if learnt.status_error[1].log_sd else _NONE,
            "msy_error": Parameter(learnt.msy_error.interval(), penalised=True) if learnt.msy_error.log_sd else _NONE,
        }
    )
