"""A prior is what PyMC means by it, or is refused by name."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import fishstate as fs
from fishstate.core.model.priors import Prior, resolve

SHARES = np.array([0.025, 0.5, 0.975])
REAL = Prior(lower=-math.inf)


def cut(distribution, low, high):
    return lambda p: distribution.ppf(distribution.cdf(low) + p * (distribution.cdf(high) - distribution.cdf(low)))


@pytest.mark.parametrize(
    ("spec", "base", "ends", "quantiles"),
    [
        (pm.Truncated.dist(pm.Gamma.dist(2, 1), 1, 3), Prior(), (1, 3), cut(stats.gamma(2), 1, 3)),
        (pm.Truncated.dist(pm.StudentT.dist(4, mu=2), 1, 5), Prior(), (1, 5), cut(stats.t(4, 2), 1, 5)),
        (pt.exp(pm.Uniform.dist(5, 7)), Prior(), np.exp([5, 7]), lambda p: np.exp(5 + 2 * p)),
        (1000 + 500 * pm.Uniform.dist(), REAL, (1000, 1500), stats.uniform(1000, 500).ppf),
        (pm.Normal.dist(1000, 10), REAL, (-math.inf, math.inf), stats.norm(1000, 10).ppf),
        (pm.TruncatedNormal.dist(100, 1, lower=1), Prior(), (1, math.inf), stats.norm(100).ppf),
        (pm.ExGaussian.dist(5, 0.1, nu=2), Prior(), (0, math.inf), stats.exponnorm(20, 5, 0.1).ppf),
        (pm.Flat.dist(), Prior(upper=1), (0, 1), stats.uniform().ppf),
    ],
)
def test_the_ends_and_quantiles_are_scipys(spec, base, ends, quantiles):
    prior = resolve("x", spec, base)
    np.testing.assert_allclose((prior.lower, prior.upper), ends, rtol=1e-10)
    np.testing.assert_allclose(prior.quantile(SHARES), quantiles(SHARES), rtol=1e-3)


@pytest.mark.parametrize("on", ["value", "variance", "precision"])
@pytest.mark.parametrize("family", ["Gamma", "InverseGamma"])
def test_the_vague_priors_of_bugs_are_proper(family, on):
    prior = resolve("x", {"dist": family, "alpha": 0.001, "beta": 0.001, "on": on}, Prior())
    assert (prior.lower, prior.upper) == (0, math.inf)


@pytest.mark.parametrize(
    ("spec", "base", "message"),
    [
        ({"dist": "HalfFlat"}, Prior(), "HalfFlat.*improper"),
        ({"dist": "HalfFlat", "on": "precision"}, Prior(), "HalfFlat.*improper"),
        (pm.Flat.dist(), REAL, "Flat.*improper"),
        (pt.exp(pm.Flat.dist()), Prior(), r"exp\(Flat\).*improper"),
        ({"dist": "Rice", "nu": 2, "sigma": 1}, Prior(), "Rice.*cannot compile"),
        (pm.Interpolated.dist(np.arange(3.0), np.array([0, 1.0, 0])), Prior(), "Interpolated.*cannot compile"),
        (pm.Censored.dist(pm.Normal.dist(2), 1, 3), Prior(), "Censored.*single values"),
        (pt.clip(pm.Normal.dist(2), 1, 3), Prior(), r"clip\(Normal\).*single values"),
        ({"dist": "Triangular", "lower": 1, "c": 9, "upper": 2}, Prior(), "Triangular.*no mass unless"),
    ],
)
def test_what_cannot_work_is_refused_by_name(spec, base, message):
    with pytest.raises(fs.InputError, match=f"the prior of x, {message}"):
        resolve("x", spec, base)
