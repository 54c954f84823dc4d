import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import upo
from upo import method

FIXED_POINT = [0.532754622940790243, 0.246896772711013184]
PERIOD_2 = [
    (0.509837250389425104, -0.608369928649171574),
    (0.621604323246527157, 0.605933647612815552),
]


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_signed_permutations(n):
    matrices = method.signed_permutations(n)
    assert len(np.unique(matrices, axis=0)) == len(matrices) == math.factorial(n) * 2**n
    assert (matrices @ matrices.swapaxes(1, 2) == np.eye(n)).all()


@given(
    st.floats(1.05, 50),
    st.sampled_from([1, -1]),
    st.floats(-0.95, 0.95),
    st.floats(0, 3),
    st.floats(0.1, 3),
)
def test_the_planar_rule_stabilises_every_saddle(large, sign, small, angle, opening):
    directions = np.array([[math.cos(a), math.sin(a)] for a in (angle, angle + opening)]).T
    jacobian = directions * [large * sign, small] @ np.linalg.inv(directions)
    assume(abs(jacobian[0, 0] - jacobian[1, 1]) > 1e-6)
    assert method.stabilises(jacobian, method.planar_matrix(jacobian))


@pytest.mark.parametrize(("corner", "matrix"), [(1, method.C4), (-1, method.C5)])
def test_equal_diagonal_entries_need_c4_or_c5(corner, matrix):
    jacobian = [[1.5, corner], [corner, 1.5]]
    assert method.planar_matrix(jacobian) is matrix and method.stabilises(jacobian, matrix)


def test_the_planar_rule_refuses_a_repeller():
    with pytest.raises(ValueError, match="for saddles"):
        method.planar_matrix(2 * np.eye(2))


@given(st.integers(1, 6), st.integers(0, 10**6))
def test_the_involutory_matrix_stabilises(n, seed):
    jacobian = np.random.default_rng(seed).normal(0, 2, (n, n))
    matrix = method.involutory_matrix(jacobian)
    np.testing.assert_allclose(matrix @ matrix, np.eye(n), atol=1e-9)
    assert method.stabilises(jacobian, matrix)


def test_equation_2_converges_at_the_rate_of_equation_3():
    ikeda = upo.systems.ikeda()
    step, x = method.transformed_map(ikeda, 1, method.C1, 0.1), [np.array([1.0, -1.0])]
    for _ in range(400):
        x.append(step(x[-1]))
    np.testing.assert_allclose(x[-1], FIXED_POINT, atol=1e-14)
    jacobian = ikeda.jacobian(FIXED_POINT)
    assert jacobian.trace() == pytest.approx(-2.728643346988751, abs=1e-13)
    rate = abs(np.linalg.eigvals(method.stability_matrix(jacobian, method.C1, 0.1))).max()
    assert np.linalg.norm(x[101] - x[-1]) / np.linalg.norm(x[100] - x[-1]) == pytest.approx(
        rate, abs=1e-4
    )


def test_equations_5_and_6():
    ikeda, x = upo.systems.ikeda(), np.array([[0.2, 0.3], [1.0, -1.0]])
    velocity = (ikeda(x, period=2) - x) * [-1, 1]
    np.testing.assert_allclose(method.transformed_flow(ikeda, 2, method.C2)(x), velocity)
    np.testing.assert_allclose(method.vector_field(ikeda, 2, method.C2, 0.02)(x), 0.02 * velocity)


@pytest.mark.parametrize("lam", [None, 0.02])
def test_stabilise_leads_to_the_nearby_point(lam):
    ends = upo.stabilise(upo.systems.ikeda(), 2, method.C1, np.add(PERIOD_2, 0.03), lam=lam)
    np.testing.assert_allclose(ends, PERIOD_2, atol=1e-14)


def test_stabilise_fails_with_the_wrong_matrix_or_too_large_a_lambda():
    ikeda, start = upo.systems.ikeda(), np.add(FIXED_POINT, 0.03)
    assert np.isnan(upo.stabilise(ikeda, 1, -method.C1, start)).all()
    assert np.isnan(upo.stabilise(ikeda, 1, method.C1, start, lam=0.9)).all()
