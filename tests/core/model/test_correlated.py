import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.stats import multivariate_normal

import fishstate as fs
from fishstate.compiler.expression import evaluate
from fishstate.core.model.correlated import correlated_scores, given_earlier

MATRIX = np.array([[1, 0.6, -0.3, 0.1], [0.6, 1, 0.2, 0.5], [-0.3, 0.2, 1, 0.4], [0.1, 0.5, 0.4, 1]])
SDS, NAMES = np.array([0.5, 1.0, 2.0, 0.3]), [f"y[{i}]" for i in range(4)]


def model(**more):
    """Its correlations fade as the state grows."""
    seen = fs.Observation(lambda x: x, lambda sd: sd, size=4, correlation=lambda x: MATRIX * pt.exp(-x))
    return fs.Model(
        parameters={"sd": fs.Parameter((0.1, 2), size=4), "log_step": fs.Parameter((-2, 0), lower=-np.inf)},
        shocks=["e"],
        states={"x": fs.State(lambda e: e, lambda x, log_step, e: x + pt.exp(log_step) * e, support="real")},
        observations={"y": seen},
        **more,
    )


def faded(x):
    return np.where(np.eye(4), 1, MATRIX * np.exp(-x))


@pytest.mark.parametrize("seen", [[1, 1, 1, 1], [0, 1, 1, 1], [1, 0, 0, 1], [1, 1, 0, 1]])
def test_a_matrix_of_correlations_gives_the_joint_density_of_what_was_seen(seen):
    y, kept = np.array([0.3, -1.0, 2.5, 0.1]), np.flatnonzero(seen)
    values = {"z:x": 0.2} | {f"sd[{i}]": sd for i, sd in enumerate(SDS)}
    values |= {f"{kind}:{name}": x[i] for kind, x in (("value", y), ("seen", seen)) for i, name in enumerate(NAMES)}
    predictions = given_earlier(model().bind(), 1)
    found = sum(evaluate([predictions[NAMES[i]].log_density(y[i]) for i in kept], values))
    covariance = (faded(0.2) * np.outer(SDS, SDS))[np.ix_(kept, kept)]
    assert found == pytest.approx(multivariate_normal(cov=covariance).logpdf(y[kept] - 0.2))


def test_errors_are_drawn_with_a_matrix_of_correlations():
    root = np.array(
        list(correlated_scores(model().bind(), dict(zip(NAMES, np.eye(4), strict=True)), {"x": 0.2}).values())
    )
    np.testing.assert_allclose(root @ root.T, faded(0.2))


def test_shared_parameters_are_one_on_the_unbounded_scale():
    system = model(same_as={"sd[1]": "sd[0]", "sd[3]": "log_step"}).bind()
    assert list(system.free) == ["sd[0]", "sd[2]", "log_step"]
    values = {"sd[0]": 0.4, "sd[2]": 0.7, "log_step": -1.0, "x": 0.0}
    np.testing.assert_allclose([system.observe(name, values).sd for name in NAMES], [0.4, 0.4, 0.7, np.exp(-1)])
    with pytest.raises(fs.InputError, match=r"sd\[9\]"):
        model(same_as={"sd[9]": "sd[0]"}).bind()


def test_an_equation_may_have_a_label():
    system = model(equations={"share[long line]": lambda x: x / 2}).bind()
    assert system.evaluate(system.elements("share").values(), {"x": 3.0}) == [1.5]
