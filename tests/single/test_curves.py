"""A flow's cycle as a curve, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import models
import upo
from upo._curves import radau


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1, 1), min_size=2 * radau.DEGREE - 1, max_size=2 * radau.DEGREE - 1))
def test_the_rule_is_exact_on_polynomials(coefficients):
    long, places = np.polynomial.Polynomial(coefficients), np.array([0, 0.3, 1, 1.01])
    short = long.cutdeg(radau.DEGREE)
    assert radau.WEIGHTS @ long(radau.NODES) == pytest.approx(long.integ()(1), abs=1e-12)
    np.testing.assert_allclose(
        radau.weights_at(places) @ short(radau.NODES), short(places), atol=1e-12
    )
    np.testing.assert_allclose(
        radau.SLOPES @ short(radau.NODES), short.deriv()(radau.NODES), atol=1e-11
    )


@pytest.mark.parametrize("k", [30, 1e4, 1e8])
@pytest.mark.parametrize("options", [{}, {"time": 6.0}])
def test_a_stiff_slave(k, options):
    flow = upo.Flow(
        models.circle_with_slave, [(-2, 2)] * 3, section=lambda x, y, z: y, params={"k": k}
    )
    cycle = upo.refine(flow, [1.05, 0, 0], **options)
    assert cycle.times[0] == pytest.approx(2 * np.pi, abs=1e-11)
    np.testing.assert_allclose(cycle.log_multipliers[0], [-0.4 * np.pi, -2 * np.pi * k], rtol=1e-9)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.floats(-2, 0.5), st.floats(-110, -3), st.floats(3, 5), st.floats(5.5, 7))
def test_multipliers_keep_their_sign_and_logarithm(a, b, fast, faster):
    """A band with half a twist has two negative multipliers. Two slaves add positive ones."""

    def rates(x, y, u, v, z, w, a, b, k, m):
        g, mean, half = 1 - x * x - y * y, (a + b) / 2, (a - b) / 2
        du, dv = (
            mean * u + half * (x * u + y * v) - v / 2,
            mean * v + half * (y * u - x * v) + u / 2,
        )
        return g * x - y, g * y + x, du, dv, k * (x * y - z), m * (z + u - w)

    params = {"a": a, "b": b, "k": 10**fast, "m": 10**faster}
    flow = upo.Flow(rates, [(-2, 2)] * 6, section=lambda x, y, u, v, z, w: y, params=params)
    logs = upo.refine(flow, [1, 0, 0, 0, 0, 0], time=6.3).log_multipliers[0]
    exact = sorted([(-2, 1), (a, -1), (b, -1), (-params["k"], 1), (-params["m"], 1)], reverse=True)
    np.testing.assert_allclose(logs.real / (2 * np.pi), [x for x, _ in exact], rtol=1e-6, atol=1e-6)
    if abs(a + 2) > 1e-3:
        np.testing.assert_allclose(np.cos(logs.imag), [sign for _, sign in exact])


def test_a_relaxation_oscillation():
    flow = upo.Flow(lambda x, y, mu=1000.0: (y, mu * (1 - x * x) * y - x), start=[2, 0])
    # Dorodnitsyn's expansion, whose next term is of the order mu^(-4/3).
    exact = (3 - 2 * np.log(2)) * 1e3 + 3 * 2.338107410 / 10 - 2 / 3 * np.log(1e3) / 1e3 - 1.3246e-3
    assert upo.refine(flow, [2, 0]).times[0] == pytest.approx(exact, abs=1e-3)


def test_the_trajectory_of_a_searchs_cycle():
    flow = upo.Flow(lambda x, t: np.cos(t) - x, [(-2, 2)], forcing_period=2 * np.pi)
    t, u = upo.find_cycles(flow, 1, threads=1)[1].trajectory(0)
    assert (t.shape, u.shape, t[-1]) == ((500,), (500, 1), pytest.approx(2 * np.pi))
    np.testing.assert_allclose(u[:, 0], (np.cos(t) + np.sin(t)) / 2, atol=1e-9)


def test_a_slow_orbit_of_a_stiff_flow_reaches_the_section():
    flow = upo.Flow(models.peroxidase, [(0, 15), (0, 20), (0, 0.1), (0, 4)], params={"k8": 0.85})
    spread = np.random.default_rng(0).normal(size=(40, 4)) * [0.01, 0.01, 1e-4, 1e-3]
    assert np.isfinite(
        flow._model().draft().step(spread + np.array([5.5, 7.1, 0.0213, 0.381]))
    ).all()
