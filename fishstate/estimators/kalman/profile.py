"""Profile likelihoods, which show what the Hessian's normal approximation hides."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fishstate.core.results.derived import derive
from fishstate.core.results.fit import Fit
from fishstate.estimators.kalman.ekf import Likelihood
from fishstate.estimators.kalman.iterated import IteratedLikelihood
from fishstate.filters import data
from fishstate.filters.extended import in_one_pass
from fishstate.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_CHI_SQUARED_95 = 3.841458820694124


def profile(fit: Fit, parameter: str, points: int = 41) -> pd.DataFrame:
    """The profile likelihood of one parameter: the likelihood at each of its values, maximised over the others.

    It shows what the normal approximation hides.

    Parameters
    ----------
    fit
        A fit by the EKF.
    parameter
        The name of one estimated parameter.
    points
        About the most values to try. Each side ends sooner, once the likelihood has fallen well outside the interval.

    Returns
    -------
    pandas.DataFrame
        A row for each value. It has the `deviance`, which is twice the fall in the penalised log likelihood, whether
        the value is `inside` the 95% interval, and the other estimates there. `attrs["interval"]` is that interval. An
        end of it is NaN if the likelihood does not fall so far within the search's bounds.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> low, high = fs.profile(fit, "K").attrs["interval"]
    >>> low < fit.estimates()["K"]["estimate"] < high
    True
    """
    import pandas as pd

    system, stock = fit.system, fit.stock
    if fit.method != "ekf" or stock is None:
        raise InputError(
            f"a profile likelihood needs an EKF fit, and this one is '{fit.method}'. Fit with method 'ekf'."
        )
    name, *others = system.matching(parameter)
    if others or name not in system.free:
        raise InputError(f"'{parameter}' is not one estimated parameter. Choose from: {', '.join(system.free)}.")
    best = data.unbounded_values(system, fit.best)[0]
    likelihood = Likelihood(system, stock) if in_one_pass(system) else IteratedLikelihood(system, stock, best)
    held, peak = np.array([key == name for key in system.free]), likelihood.criterion(best)[0]
    # Steps widen outwards: fine where the Hessian puts the interval, yet reaching far along a ridge.
    steps = np.std(system.free[name].unbounded(fit.draws[name])) * np.sinh(
        np.linspace(0, 3.2, max(points, 5) // 2 + 1)[1:]
    )
    found = {best[held][0]: (best, peak)}
    for direction in (-1, 1):
        start = best
        for step in steps:
            optimum = likelihood.box.maximise(
                likelihood.criterion, np.where(held, best + direction * step, start), held
            )
            start = optimum.point
            found[start[held][0]] = start, optimum.value
            if peak - optimum.value > 2 * _CHI_SQUARED_95:
                break
    grid = np.array(sorted(found))
    optima = np.array([found[u][0] for u in grid])
    deviance = 2 * (peak - np.array([found[u][1] for u in grid]))
    values = data.natural_values(system, optima[None])
    values |= derive(system, stock, values, {name: x[None] for name, x in likelihood.smoothed(optima).items()})
    table = pd.DataFrame(
        {"deviance": deviance, "inside": deviance < _CHI_SQUARED_95} | {k: v[0] for k, v in values.items()}
    )
    # The signed root of the deviance is nearly linear, so it interpolates well.
    root = np.maximum.accumulate(np.sign(grid - best[held]) * np.sqrt(np.maximum(deviance, 0)))
    ends = np.interp(np.sqrt(_CHI_SQUARED_95) * np.array([-1, 1]), root, grid, left=np.nan, right=np.nan)
    table = table.set_index(name)
    table.attrs["interval"] = tuple(system.free[name].natural(ends).tolist())
    return table
