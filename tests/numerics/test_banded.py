import numpy as np
import pytest

from fishstate.numerics.banded import Banded


def filled(size, width, seed):
    rows, columns = np.nonzero(np.tri(size) - np.tri(size, k=-width - 1))
    root = np.zeros((size, size))
    root[rows, columns] = np.random.default_rng(seed).normal(0, 0.5 / (1 + width) ** 0.5, len(rows))
    dense = (root + 2 * np.eye(size)) @ (root + 2 * np.eye(size)).T
    matrix = Banded(size, width)
    matrix.entries[matrix.places(rows, columns)] = dense[rows, columns]
    return matrix, dense, rows, columns


@pytest.mark.parametrize(("size", "width"), [(1, 1), (30, 1), (40, 7), (40, 8), (5, 9), (90, 37)])
def test_the_algebra_is_that_of_a_dense_matrix(size, width):
    matrix, dense, rows, columns = filled(size, width, seed=size + width)
    right, inverse = np.random.default_rng(0).normal(size=size), np.linalg.inv(dense)
    assert matrix.factor()
    assert matrix.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(matrix.solve(right), inverse @ right, atol=1e-12)
    for i, j in ((rows, columns), (columns, rows)):
        np.testing.assert_allclose(matrix.inverse()[matrix.inverse_places(i, j)], inverse[i, j], atol=1e-12)
    root = matrix.correlated(np.eye(size))
    np.testing.assert_allclose(root.T @ root, inverse, atol=1e-12)


@pytest.mark.parametrize("entry", [-1.0, np.nan])
def test_a_matrix_that_is_not_positive_definite_is_found(entry):
    matrix, *_ = filled(20, 7, seed=1)
    matrix.diagonal[11] = entry
    assert not matrix.factor()
