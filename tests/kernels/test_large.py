"""Kernels that are interpreted, and their loops of linear algebra."""

import numpy as np
import pytest

import upo
from upo._kernels import vector
from upo._kernels.matrix import product, triangularise
from upo._kernels.vector import Kernel, Layout, evaluate


def test_interpreted_and_compiled_kernels_give_the_same_bits(monkeypatch):
    def function(s, given):  # In place, with outputs that are other rows' inputs.
        x, y, z = s.x
        wave = vector.Node("sin", (x * given.k,)) + vector.Node("atan2", (y, z))
        s.x = y, vector.Node("where", (x < y, wave * wave, -z / 0.3)), x

    before, results = np.random.default_rng(0).normal(size=(3, vector.LANES)) ** 21, []
    for most in (2**12, 0):
        monkeypatch.setattr(vector, "_MOST_COMPILED", most)
        kernel = Kernel(function, Layout(x=3), params=Layout(unused=(), k=()), fuse=False)
        results.append(before.copy())
        vector.run(kernel.address, np.array([0.0, 1.7]), results[-1])
    assert results[0].tolist() == results[1].tolist()
    assert results[1][[0, 2]].tolist() == before[[1, 0]].tolist()


def test_the_loops_agree_with_lapack_and_no_lane_depends_on_another():
    def function(source, result):
        result.r = triangularise(product(source.a, source.b), 8)

    address = Kernel(function, Layout(a=(10, 9), b=(9, 11)), Layout(r=(10, 11))).address
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(70, 10, 9)), rng.normal(size=(70, 9, 11))
    a[::2], b[::2] = np.triu(a[::2], -1), np.triu(b[::2])
    a[5, 3, 3] = np.nan
    x = np.hstack([a.reshape(70, -1), b.reshape(70, -1)])
    r = evaluate(address, np.zeros(1), x, 110).reshape(70, 10, 11)
    assert np.isnan(r[5]).any()
    assert (
        r[::2].tolist() == evaluate(address, np.zeros(1), x[::2], 110).reshape(-1, 10, 11).tolist()
    )
    r, expected = r[6:, :8], np.linalg.qr(a[6:] @ b[6:], mode="r")[:, :8]
    signs = np.sign(expected.diagonal(axis1=1, axis2=2))[..., None]
    np.testing.assert_allclose(r, expected * signs, atol=1e-9)


def test_a_dense_jacobian_in_64_dimensions():
    rng = np.random.default_rng(0)
    weights, x = rng.normal(size=(64, 64)), rng.normal(size=(9, 64))
    y, jacobians = upo.Map(lambda v: weights @ np.tanh(v), [(-3, 3)] * 64)._model().linearise(x)
    np.testing.assert_allclose(y, np.tanh(x) @ weights.T, atol=1e-13)
    np.testing.assert_allclose(jacobians, weights / np.cosh(x)[:, None] ** 2, atol=1e-14)


def test_too_many_dimensions_are_refused_before_the_function_is_called():
    with pytest.raises(ValueError, match=r"129 coordinates.*at most 128"):
        upo.Map(lambda v: pytest.fail("called"), [(0, 1)] * 129)
