import mpmath
import numpy as np
import pytest

import upo


@pytest.fixture(scope="module")
def ikeda():
    return upo.systems.ikeda()


@pytest.fixture(scope="module")
def sevens(ikeda):
    return upo.prove_cycles(ikeda, 7, threads=1)[7]


def long_cycle(system, period):
    """Close the piece of a trajectory whose ends are nearest."""
    x = upo.analysis.trajectory(system, 20_000)
    first = np.linalg.norm(x[period:] - x[:-period], axis=1).argmin()
    return upo.refine(system, x[first : first + period])


def test_a_rough_point_or_orbit_gives_its_own_cycle(ikeda, sevens):
    assert len(sevens) == 10
    for cycle in sevens:
        for guess in (cycle.points[0, 3].round(4), np.roll(cycle.points[0], 2, axis=0).round(2)):
            found = upo.refine(ikeda, guess, period=7)
            np.testing.assert_allclose(found.points, cycle.points, atol=1e-13)
            np.testing.assert_allclose(found.multipliers, cycle.multipliers, rtol=1e-10)
    assert found.status == "incomplete" and "one cycle" in found.reason


def test_the_prime_period_is_returned(ikeda):
    cycle = upo.refine(ikeda, [0.533, 0.247], period=6)
    assert cycle.period == 1
    np.testing.assert_allclose(cycle.points, [[[0.532754622940790243, 0.246896772711013184]]])


def test_a_cycle_outside_the_region_is_not_clipped(ikeda):
    sink = upo.refine(ikeda, [3, 4])
    np.testing.assert_allclose(sink.points[0, 0], [2.972131617910556, 4.145946421395890])


def test_one_dimension_and_a_cycle_as_the_guess():
    cycle = upo.refine(upo.systems.logistic(3.2), [0.5, 0.8])
    moved = upo.refine(upo.systems.logistic(3.3), cycle)
    np.testing.assert_allclose(moved.multipliers, [[4 + 2 * 3.3 - 3.3**2]])


def test_failure_says_how_far_it_got():
    with pytest.raises(RuntimeError, match=r"fails to close by 0\.0[78]\d* of the region"):
        upo.refine(upo.Map(lambda x: x * x + 0.4, [(-1, 1)]), 0.5)
    with pytest.raises(RuntimeError, match="leaves the system's domain"):
        upo.refine(upo.Map(np.sqrt, [(0, 2)]), -5.0)


def test_an_orbit_that_closes_only_across_a_jump_is_no_cycle():
    system = upo.Map(lambda x: x / 2 + 0.25 if x < 0.5 else 0.1, [(0, 1)])
    with pytest.raises(RuntimeError, match="No cycle of period 1"):
        upo.refine(system, 0.49)


@pytest.mark.parametrize(
    ("guess", "options", "message"),
    [
        ([0.5, 0.2, 0.1], {}, "2 coordinates"),
        ([0.5, np.nan], {}, "finite"),
        ([[0.5, 0.2]] * 3, {"period": 5}, "has 3 points"),
        ([0.5, 0.2], {"period": 0}, "whole number"),
    ],
)
def test_bad_input(ikeda, guess, options, message):
    with pytest.raises(ValueError, match=message):
        upo.refine(ikeda, guess, **options)


@pytest.mark.parametrize(
    ("system", "period"),
    [
        (upo.systems.logistic, 5),
        (upo.systems.standard, 3),
        (upo.systems.coupled_logistic, 4),
        (upo.systems.double_rotor, 2),
        (lambda: upo.systems.henon(b=0), 4),
    ],
)
def test_each_vector_belongs_to_its_multiplier(system, period):
    system = system()
    cycles = upo.find_cycles(system, period, threads=1)[period]
    vectors, product = cycles.vectors, system.jacobian(cycles.points, cycles.period)
    assert len(cycles) and vectors.shape == product.shape
    assert np.iscomplexobj(vectors) == cycles.multipliers.imag.any()
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=2), 1)
    np.testing.assert_allclose(
        product @ vectors, vectors * cycles.multipliers[:, None, None], atol=1e-9
    )


def test_the_vectors_of_a_long_cycle_agree_with_many_digits(ikeda):
    cycle = long_cycle(ikeda, 150)
    jacobians, vectors = ikeda.jacobian(cycle.points[0]), cycle.vectors[0]
    assert cycle.period == 150
    with mpmath.workdps(150):
        for k in (0, 77):
            product = mpmath.eye(2)
            for jacobian in np.roll(jacobians, -k, axis=0):
                product = mpmath.matrix(jacobian.tolist()) * product
            values, exact = mpmath.eig(product)
            for j, i in enumerate(sorted(range(2), key=lambda i: -abs(values[i]))):
                slope = float(mpmath.re(exact[1, i] / exact[0, i]))
                assert vectors[k, 1, j] / vectors[k, 0, j] == pytest.approx(slope, rel=1e-11)
