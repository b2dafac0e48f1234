"""The model's own error: a production model misses a full assessment by more than its intervals allow.

Two lognormal factors carry that miss. The data see a stock that differs from the true one:

    true B/BMSY = status_error · the B/BMSY that the data show
    true MSY    = msy_error · the MSY that the data show

So in the fitted past the capacity is K · status_error, and a tonne caught removes status_error · msy_error tonnes.
The default priors describe the stock that the data show, and follow the factors. The data then say nothing of the
factors, which widen every result and move none. A prior or value that the user states is about the true stock.
"""

from __future__ import annotations

from fishstate.core.model.declaration import Parameter, Part
from fishstate.models.production.learnt import LEARNT, Learnt, LogNormal, for_start
from fishstate.support.settings import check_number


def model_error(status: float | None = None, msy: float | None = None) -> Part:
    """Error in B/BMSY and in MSY, for a model with a capacity K. Each is a log sd, and 0 turns it off.

    By default they are the misses on assessed stocks.
    """
    return learnt_error(LEARNT, status, msy)


def learnt_error(learnt: Learnt, status: float | None = None, msy: float | None = None) -> Part:
    status_sds = learnt.status_error if status is None else (status, status)
    msy_sd = learnt.msy_error if msy is None else msy
    return Part(
        parameters={"status_error": _factor("status", status_sds), "msy_error": _factor("msy", (msy_sd, msy_sd))},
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


def _factor(name: str, log_sds: tuple[float, float]) -> Parameter:
    check_number(name, log_sds[0], 0, 2, percent=True)
    if not any(log_sds):
        return Parameter(value=1.0)
    return Parameter(lambda stock: LogNormal(1.0, for_start(log_sds, stock)).interval(), penalised=True)
