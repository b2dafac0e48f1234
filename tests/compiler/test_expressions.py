import json
import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import evaluate, from_table, symbol, to_table
from fishstate.compiler.tensors import UntranslatableError, from_tensors, to_tensors

PYTHON = pytensor.Mode(linker="py", optimizer=None)
GRAPHS = {
    "arithmetic": lambda x: x[0] * x[1] / (1 + x[2] ** 2) - x[1] ** x[0] + pt.sqrt(x[2]) + pt.exp(2.0),
    "functions": lambda x: pt.tanh(x) + pt.log1p(x) * pt.sigmoid(x) + pt.erf(x) + pt.sin(x) + pt.gammaln(x),
    "kinks": lambda x: pt.switch(x > 0.8, pt.maximum(x, x[1]), pt.clip(x, 0.4, 0.6)) + abs(x - 1),
    "reductions": lambda x: pt.stack([x.sum(), x.prod(), x.max(), x.mean(), x @ np.arange(3.0)]),
    "matrices": lambda x: (pt.outer(x, x) @ x + pt.cumsum(x)).reshape((3, 1)).sum(axis=1),
    "ageing": lambda x: pt.concatenate([x[-1:] * 2, [0.5], x[:-1][::-1], x[[0, 0]]])[-1].inc(x[2]),
    "setting": lambda x: pt.zeros_like(x)[1:].set(x[:2]) + pt.ones(3),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_values_and_derivatives_equal_pytensors_own(name):
    x = pt.tensor("x", shape=(3,))
    y = GRAPHS[name](x).ravel()
    symbols = np.array([symbol(k) for k in "abc"])
    (exprs,) = from_tensors([y], {x: symbols})
    weights = np.random.default_rng(0).normal(size=len(exprs))
    reference = pytensor.function([x], [y, pytensor.grad(y @ weights, x)], mode=PYTHON)
    for point in np.random.default_rng(1).uniform(0.2, 1.5, (5, 3)):
        values = dict(zip("abc", point, strict=True))
        expected, slope = reference(point)
        np.testing.assert_allclose(evaluate(exprs, values), expected, rtol=1e-9)
        np.testing.assert_allclose(evaluate(weights @ jacobian(exprs, symbols), values), slope, atol=1e-8)


def test_expressions_return_to_pytensor_elementwise():
    a = symbol("a")
    x = pt.dvector()
    (y,) = to_tensors([fn.maximum(a, 1.0) * fn.exp(-a) + (a < 2)], {"a": x})
    point = np.array([0.5, 1.5, 2.5])
    expected = np.maximum(point, 1) * np.exp(-point) + (point < 2)
    np.testing.assert_allclose(y.eval({x: point}, mode=PYTHON), expected)


def test_an_operation_without_a_scalar_form_is_named():
    x = pt.tensor("x", shape=(2,))
    with pytest.raises(UntranslatableError, match="Sort"):
        from_tensors([pt.sort(x)], {x: np.array([symbol("a"), symbol("b")])})


def test_special_functions_match_scipy():
    x = np.linspace(-30, 8, 400)
    np.testing.assert_allclose(fn.erfc(-x / np.sqrt(2)) / 2, special.ndtr(x), rtol=1e-9)
    x = np.geomspace(1e-6, 1e4, 200)
    np.testing.assert_allclose(fn.gammaln(x), special.gammaln(x), rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(fn.log1p(x), np.log1p(x), rtol=1e-11)


def test_expressions_survive_json_and_pickle():
    expr = fn.where(symbol("a") < np.inf, symbol("a") ** 0.3, -np.inf)
    assert from_table(*json.loads(json.dumps(to_table([expr]), allow_nan=False)))[0] is expr
    assert pickle.loads(pickle.dumps(expr)) is expr


def test_a_stored_table_cannot_reach_memory():
    with pytest.raises(ValueError, match="unknown operation"):
        from_table([["cell", [], [0, 10**9]]], [0])
