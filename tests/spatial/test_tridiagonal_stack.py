"""The stacked reduction against LAPACK's dense solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from krimi_engine.spatial.tridiagonal import TridiagonalStack


@pytest.mark.parametrize("size", [1, 2, 8, 19, 32])
def test_it_solves_as_the_dense_matrices_do_whatever_their_rank(size):
    rng = np.random.default_rng(size)
    root = rng.normal(size=(size, size))
    padded = root * (np.arange(size) < size // 2)[:, None]
    lags = np.subtract.outer(np.arange(size), np.arange(size))
    special = [np.zeros((size, size)), np.eye(size), np.ones((size, size)), np.exp(-230.0 * lags**2)]
    matrices = np.array([root @ root.T, padded @ padded.T, root[:, :1] @ root[:, :1].T, *special])
    ratios, columns = np.tile([1e-6, 0.7, 1e4], (7, 1)), rng.normal(size=(7, size, 3))
    dense = np.eye(size) + ratios[:, :, None, None] * matrices[:, None]
    stack = TridiagonalStack.of(matrices)

    expected = np.linalg.solve(dense, columns.mT[..., None])[..., 0].mT
    assert_allclose(stack.solve(columns, ratios), expected, atol=1e-6)
    assert_allclose(stack[2:4].solve(columns[2:4], ratios[2:4]), expected[2:4], atol=1e-6)
    vectors = columns[:, :, 0]
    log_determinant, squares = stack.evaluate(vectors, ratios)
    assert_allclose(log_determinant, np.linalg.slogdet(dense)[1], atol=1e-5)
    assert_allclose(squares, np.einsum("mi,mpij,mj->mp", vectors, np.linalg.inv(dense), vectors), rtol=1e-6)
