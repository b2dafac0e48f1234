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
    """Error in the reported B/BMSY and MSY. Each is a log sd, and 0 turns it off.

    That of the status is for a low stock, and fades towards 4 BMSY. By default they are the misses on assessed stocks.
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
