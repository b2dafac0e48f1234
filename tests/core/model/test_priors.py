import math

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import fishstate as fs
from fishstate.core.model.priors import Prior, resolve

SHARES = np.array([0.025, 0.5, 0.975])


@pytest.mark.parametrize("bounds", [(0, math.inf), (-math.inf, math.inf), (0, 1), (-math.inf, 1)])
def test_an_interval_holds_95_percent(bounds):
    prior = resolve("x", {"low": 0.13, "high": 0.48}, Prior(*bounds))
    np.testing.assert_allclose(prior.quantile([0.025, 0.975]), [0.13, 0.48])


@pytest.mark.parametrize(
    ("spec", "quantiles"),
    [
        ({"dist": "LogNormal", "mu": 5.04, "sigma": 0.52}, stats.lognorm(0.52, scale=math.exp(5.04)).ppf),
        ({"dist": "LogNormal", "mu": 15, "tau": 400}, stats.lognorm(0.05, scale=math.exp(15)).ppf),
        ({"dist": "Gamma", "alpha": 2, "beta": 5}, stats.gamma(2, scale=0.2).ppf),
        ({"dist": "Uniform", "lower": 200, "upper": 900}, stats.uniform(200, 700).ppf),
        ({"dist": "Beta", "alpha": 5, "beta": 2}, stats.beta(5, 2).ppf),
        ({"dist": "HalfNormal", "sigma": 0.2}, stats.halfnorm(scale=0.2).ppf),
        ({"dist": "HalfCauchy", "beta": 0.2}, stats.halfcauchy(scale=0.2).ppf),
        ({"dist": "Normal", "mu": 1, "sigma": 2}, stats.truncnorm(-0.5, np.inf, 1, 2).ppf),
        ({"dist": "TruncatedNormal", "mu": 1, "sigma": 2, "lower": 2}, stats.truncnorm(0.5, np.inf, 1, 2).ppf),
        ({"dist": "Triangular", "lower": 1, "c": 2, "upper": 5}, stats.triang(0.25, 1, 4).ppf),
        ({"dist": "Weibull", "alpha": 2, "beta": 3}, stats.weibull_min(2, scale=3).ppf),
        (
            {"dist": "InverseGamma", "alpha": 4, "beta": 0.01, "on": "variance"},
            lambda p: stats.invgamma(4, scale=0.01).ppf(p) ** 0.5,
        ),
        (
            {"dist": "Gamma", "alpha": 4, "beta": 0.01, "on": "precision"},
            lambda p: stats.invgamma(4, scale=0.01).ppf(p) ** 0.5,
        ),
        (pm.Exponential.dist(3), stats.expon(scale=1 / 3).ppf),
    ],
)
def test_pymc_distributions_match_scipys(spec, quantiles):
    np.testing.assert_allclose(resolve("x", spec, Prior()).quantile(SHARES), quantiles(SHARES), rtol=1e-3)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"low": 3, "high": 1}, "in that order"),
        ({"low": 0, "high": 1}, "strictly between"),
        ({"low": 1}, "Give low and high"),
        ({"lo": 1, "high": 2}, "Did you mean 'low'"),
        ({"dist": "Lognorml", "mu": 1}, "Did you mean"),
        ({"dist": "Gamma", "alpha": 2}, "cannot be used"),
        ({"dist": "LogNormal", "mean": 5, "sigma": 1}, "cannot be used"),
        ({"dist": "Poisson", "mu": 2}, "not a continuous"),
        ({"dist": "Uniform", "lower": -3, "upper": -1}, "no mass"),
        ({"dist": "LogNormal", "mu": 1, "sigma": -1}, "no mass"),
        (0.3, "cannot be used"),
    ],
)
def test_a_bad_prior_is_refused(spec, message):
    with pytest.raises(fs.InputError, match=message):
        resolve("x", spec, Prior())


def test_a_prior_for_one_index_overrides_that_for_all():
    case = fs.case("cod")
    system = case.model.bind(case.stock, {"index_sd_ecosystem": (0.5, 0.6), "index_sd": (0.1, 0.2)})
    assert system.free["index_sd[ecosystem]"].quantile(0.025) == pytest.approx(0.5)
    assert system.free["index_sd[winter_trawl]"].quantile(0.025) == pytest.approx(0.1)
