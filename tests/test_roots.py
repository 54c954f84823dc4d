import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import upo


@pytest.mark.parametrize("method", ["auto", "sd", "sd-flow"])
def test_himmelblau(method):
    def gradient(x, y):
        u, v = x**2 + y - 11, x + y**2 - 7
        return 4 * x * u + 2 * v, 2 * u + 4 * y * v

    roots = upo.find_roots(gradient, [(-5, 5)] * 2, method=method)
    assert roots.shape == (9, 2) and abs(np.array(gradient(*roots.T))).max() < 1e-12


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_scale_of_an_equation_does_not_matter(scale):
    roots = upo.find_roots(
        lambda v, r: [scale * (v @ v - r), v[0] - v[1]], [(-2, 2)] * 2, params={"r": 1}
    )
    np.testing.assert_allclose(roots, np.array([[-1, -1], [1, 1]]) / 2**0.5, atol=1e-15)


@settings(max_examples=15)
@given(st.sets(st.integers(-20, 20), min_size=1, max_size=6))
def test_a_polynomial_gives_back_its_roots(numbers):
    roots = upo.find_roots(lambda x: math.prod(x - n / 10 for n in numbers), (-2, 2))
    np.testing.assert_allclose(roots[:, 0], sorted(n / 10 for n in numbers), atol=1e-10)


def test_poles_are_no_roots_and_there_may_be_none():
    np.testing.assert_allclose(
        upo.find_roots(np.tan, (-4, 4))[:, 0], [-math.pi, 0, math.pi], atol=1e-15
    )
    assert upo.find_roots(lambda x: x * x + 1, (-4, 4)).shape == (0, 1)


def test_a_double_root_is_reported():
    with pytest.warns(upo.IncompleteWarning, match=r"near \[2.0\]"):
        assert upo.find_roots(lambda x: (x - 2) ** 2 * (x - 1), (0, 3)).ravel() == pytest.approx(
            [1]
        )


def test_the_roots_of_a_flow_are_its_equilibria():
    wing = 72**0.5
    expected = np.array([[-wing, -wing, 27], [0, 0, 0], [wing, wing, 27]])
    assert upo.find_roots(upo.systems.lorenz(), [(-30, 30)] * 3) == pytest.approx(expected)
    flow = upo.Flow(
        lambda t, u, a: (u[1], a - u[0] + (1 - u[0] ** 2) * u[1]), start=[2, 0], args=(0,)
    )
    assert upo.find_roots(flow, params={"a": 0.5}) == pytest.approx(np.array([[0.5, 0]]))
    for system in (upo.systems.duffing(), upo.systems.henon()):
        with pytest.raises((TypeError, ValueError), match="find_cycles"):
            upo.find_roots(system)


def test_an_equilibrium_on_the_seam_of_an_angle_comes_once():
    box = [(-np.pi, np.pi), (-3, 3)]
    flow = upo.Flow(lambda x, v: (v, -np.sin(x) - 0.1 * v), box, periodic=[True, False])
    assert upo.find_roots(flow)[:, 0] == pytest.approx([-np.pi, 0])
