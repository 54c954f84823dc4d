"""Accuracy of points and multipliers, and telling cycles apart."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import upo
from upo._core.doubles import OrbitStore, prime_periods
from upo._maps.region import Region
from upo._orbits.multipliers import multipliers
from upo._orbits.order import standard_form

mp = mpmath.mp.clone()
mp.dps = 50


def ikeda(x, y, steps):
    z = mp.mpc(x, y)
    for _ in range(steps):
        z = 1 + mp.mpf("0.9") * z * mp.expj(mp.mpf("0.4") - 6 / (1 + z.real**2 + z.imag**2))
    return mp.matrix([z.real, z.imag])


@pytest.mark.parametrize("period", [1, 2, 8, 13])
def test_points_and_multipliers_agree_with_fifty_digits(period):
    cycles, h = (
        upo.find_cycles(upo.systems.ikeda(), period, method="sd-flow")[period],
        mp.mpf("1e-22"),
    )
    for orbit, values in zip(cycles.points, cycles.multipliers, strict=True):
        x = mp.matrix(orbit[0])
        for _ in range(3):
            columns = [
                ikeda(*(x + e), period) - ikeda(*(x - e), period)
                for e in map(mp.matrix, ([h, 0], [0, h]))
            ]
            jacobian = mp.matrix([list(column) for column in columns]).T / (2 * h)
            x -= mp.lu_solve(jacobian - mp.eye(2), ikeda(*x, period) - x)
        for point in orbit:
            assert mp.norm(x - mp.matrix(point), "inf") < 1e-13
            x = ikeda(*x, 1)
        exact = sorted(map(complex, mp.eig(jacobian, right=False)), key=abs, reverse=True)
        np.testing.assert_allclose(values, exact, rtol=1e-9)
    assert cycles.residuals.max() < 1e-14


@given(st.integers(1, 5), st.integers(1, 30), st.integers(0, 10**6))
def test_multipliers_keep_their_digits_over_any_range(d, period, seed):
    rng = np.random.default_rng(seed)
    rates = np.sort(rng.choice([9, 3, 1.5, 0.4, 0.1, 0.01], d, replace=False))[::-1] * rng.choice(
        [1, -1], d
    )
    frames = np.linalg.qr(rng.normal(size=(period, d, d)))[0]
    triangles = np.triu(rng.normal(size=(period, d, d)), 1) * abs(rates).min() + np.diag(rates)
    jacobians = np.roll(frames, -1, axis=0) @ triangles @ frames.swapaxes(1, 2)
    np.testing.assert_allclose(multipliers(jacobians[None])[0], rates**period, rtol=1e-8)


@given(st.integers(1, 9), st.integers(1, 3), st.integers(0, 10**6), st.booleans())
def test_the_store_knows_an_orbit_from_any_point_and_parts_close_ones(period, d, seed, periodic):
    rng, resolution = np.random.default_rng(seed), 2.0**-30
    store = OrbitStore(Region([(0, 1)] * d, periodic), period, resolution)
    orbits = rng.random((200, period, d))
    orbits[0, 0] = 0.0
    assert store.add(orbits).tolist() == list(range(200))
    again = np.roll(orbits, seed, axis=1) + rng.uniform(-0.99, 0.99, orbits.shape) * resolution
    assert store.add(again % 1 if periodic else again).tolist() == list(range(200))
    orbits[:, -1, -1] += 1.01 * resolution
    assert store.add(orbits).tolist() == list(range(200, 400))


@given(st.integers(1, 9), st.integers(1, 3), st.integers(0, 10**6))
def test_a_snapshot_finds_near_orbits_and_no_later_ones(period, d, seed):
    rng, store = np.random.default_rng(seed), OrbitStore(Region([(0, 1)] * d), period, 2.0**-30)
    orbits = rng.permutation(1500 * period * d).reshape(1500, period, d) / (1500 * period * d)
    store.add(orbits[:600])
    known = store.snapshot()
    store.add(orbits)
    near = np.roll(orbits, seed, axis=1) + rng.choice([-1e-8, 1e-8], orbits.shape)
    assert known.find(near, np.full(1500, 8e-8)).tolist() == [*range(600), *[-1] * 900]
    assert (known.find(near, np.full(1500, 0.9e-8)) == -1).all()


def test_prime_periods():
    orbits = np.array(
        [[1, 1, 1, 1, 1, 1], [1, 2, 1, 2, 1, 2], [1, 2, 3, 1, 2, 3], [1, 2, 1, 1, 2, 2]]
    )
    assert prime_periods(orbits[..., None] * 1.0, Region((0, 4)), 1e-9).tolist() == [1, 2, 3, 6]


def test_the_matrices_that_stabilise_each_point_include_the_papers_choice():
    ikeda = upo.systems.ikeda()
    cycles, matrices = upo.find_cycles(ikeda, 6)[6], upo.method.signed_permutations(2)
    table = cycles.stabilised_by().reshape(-1, 8)
    assert table.sum(axis=1).max() <= 4
    for row, jacobian in zip(
        table, ikeda.jacobian(cycles.points, 6).reshape(-1, 2, 2), strict=True
    ):
        assert (matrices[row] == upo.method.planar_matrix(jacobian)).all(axis=(1, 2)).any()


def test_tables():
    found = upo.find_cycles(upo.systems.henon(), range(1, 5))
    frame = found.to_frame()
    assert frame.period.tolist() == [1, 1, 2, 4] and set(frame.status) == {"empirical"}
    np.testing.assert_allclose(frame.multiplier1 * frame.multiplier2, (-0.3) ** frame.period)
    assert "saddle with reflection" in found[2]._repr_html_() and "<table" in found[3]._repr_html_()


@given(st.integers(2, 7), st.integers(1, 3), st.integers(0, 1000))
def test_the_standard_form_ignores_the_start_and_the_order_even_where_points_tie(period, d, seed):
    rng, region = np.random.default_rng(seed), Region([(0, 1)] * d)
    words = np.unique(rng.integers(2, size=(40, period - 1, d)), axis=0)
    orbits = np.concatenate([0.25 + words / 4, np.full((len(words), 1, d), 0.75)], axis=1)
    forms = []
    for _ in range(2):
        mixed = np.array(
            [np.roll(x, rng.integers(period), axis=0) for x in rng.permutation(orbits)]
        )
        mixed += rng.normal(0, 1e-13, mixed.shape)
        order = standard_form(mixed, region, 2.0**-30)
        forms.append(mixed[order])
    np.testing.assert_allclose(*forms, atol=1e-11)


@pytest.mark.parametrize("d", [3, 12])
def test_multipliers_beside_one_that_overflows_keep_their_values(d):
    rates = np.append([-3.0, 1.1], np.linspace(0.95, 0.8, d - 2))
    basis = np.random.default_rng(0).normal(size=(d, d))
    jacobians = np.tile(basis * rates @ np.linalg.inv(basis), (1, 1001, 1, 1))
    values = multipliers(jacobians)[0]
    assert values[0] == -np.inf and values[1:] == pytest.approx(rates[1:] ** 1001, rel=1e-8, abs=0)
