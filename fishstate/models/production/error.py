"""The model's own error: a production model misses a full assessment by more than its intervals allow.

Two lognormal factors carry that miss. The data see a stock that differs from the true one:

    true B/BMSY = status_error · the B/BMSY that the data show
    true MSY    = msy_error · the MSY that the data show

So in the fitted past the capacity is K · status_error, and a tonne caught removes status_error · msy_error tonnes.
The default priors describe the stock that the data show, and follow the factors. The data then say nothing of the
factors, which reach every result unchanged. A prior or value that the user states is about the true stock.
"""

from __future__ import annotations

from dataclasses import replace

from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Parameter, Part
from fishstate.models.production.learnt import LEARNT, Learnt, LogNormal, early_share
from fishstate.support.settings import check_number

_NONE = Parameter(value=1.0)


def model_error(status: float | None = None, msy: float | None = None) -> Part:
    """Error in B/BMSY and in MSY, for a model with a capacity K. Each is a log sd, and 0 turns it off.

    By default they are the misses on assessed stocks, which have a small bias too.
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

    factors = {
        "status_error": Parameter(status_prior, penalised=True) if learnt.status_error[1].log_sd else _NONE,
        "msy_error": Parameter(learnt.msy_error.interval(), penalised=True) if learnt.msy_error.log_sd else _NONE,
    }
    return Part(
        parameters=factors,
        fitting={
            "K": lambda K, status_error: K * status_error,
            "catch_error": lambda catch_error, status_error, msy_error: catch_error * status_error * msy_error,
        },
        links={
            "K": {"msy_error": 1},
            "initial_depletion": {"status_error": 1},
            "usual_rate": {"status_error": -1, "msy_error": -1},
        },
    )
