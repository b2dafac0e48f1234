import numpy as np
import pytensor.tensor as pt

from fishstate.compiler.expression import evaluate, symbol
from fishstate.compiler.tensors import from_tensors


def test_a_sum_may_have_more_terms_than_a_ufunc_has_operands():
    x, numbers = pt.matrix("x"), np.arange(160.0).reshape(2, 80)
    symbols = np.array([symbol(f"x{i}") for i in range(160)], dtype=object).reshape(2, 80)
    (sums,) = from_tensors([x.sum(axis=1)], {x: symbols})
    found = evaluate(list(sums), {f"x{i}": float(i) for i in range(160)})
    np.testing.assert_allclose(found, numbers.sum(axis=1))
