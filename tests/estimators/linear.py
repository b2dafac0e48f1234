"""A linear Gaussian model, for which the exact answers are known."""

import math

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

import fishstate as fs

TRUTH = {"a": 0.7, "b": -0.3, "sd": 0.5, "error": 0.4}
YEARS = np.arange(2000, 2030)


def linear_model():
    """Two states with correlated noise, seen through two series."""
    real = {"lower": -math.inf}
    return fs.Model(
        parameters={
            "a": fs.Parameter((-1, 1), **real),
            "b": fs.Parameter((-1, 1), **real),
            "sd": fs.Parameter((0.1, 2)),
            "error": fs.Parameter((0.1, 2)),
        },
        shocks=["e", "f"],
        states={
            "x": fs.State(lambda e: 1 + 2 * e, lambda x, y, a, b, sd, e: a * x + b * y + sd * e, support="real"),
            "y": fs.State(lambda f: f, lambda x, y, e, f: 0.5 * x + 0.2 * y + 0.1 * e + 0.3 * f, support="real"),
        },
        observations={
            "first": fs.Observation(lambda x: x, lambda error: error),
            "second": fs.Observation(lambda x, y: x - 2 * y, lambda: 0.6),
        },
    )


def linear_stock(seed=0):
    """Series with single gaps, and a year in which neither was seen."""
    rng = np.random.default_rng(seed)
    seen = exact(np.zeros((len(YEARS) + 1, 2)), **TRUTH).ssm.simulate(
        len(YEARS) + 1, rng.normal(size=(31, 2)) * [0.4, 0.6], rng.multivariate_normal([0, 0], _noise(0.5), 31), [1, 0]
    )[0]
    seen[[0, 4, 11, 12], 0] = seen[[7, 12, 30], 1] = np.nan
    return fs.Stock(YEARS, np.zeros(len(YEARS)), covariates={"first": seen[:, 0], "second": seen[:, 1]}), seen


def _noise(sd):
    loading = np.array([[sd, 0], [0.1, 0.3]])
    return loading @ loading.T


def exact(seen, a, b, sd, error):
    model = MLEModel(
        seen, k_states=2, initialization="known", initial_state=[1, 0], initial_state_cov=np.diag([4.0, 1])
    )
    model["design"], model["obs_cov"] = np.array([[1.0, 0], [1, -2]]), np.diag([error**2, 0.36])
    model["transition"], model["selection"], model["state_cov"] = (
        np.array([[a, b], [0.5, 0.2]]),
        np.eye(2),
        _noise(sd),
    )
    model.ssm.tolerance = 0  # Never switch to the steady-state gain.
    return model
