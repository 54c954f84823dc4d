"""Proofs for piecewise and complex maps, and for cycles on an edge or a border."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import upo
from reference import BINARY, CAT, by_period
from upo._formula.graph import Node, Program, where
from upo._proof import border

TENT = [2, 1, 2, 1, 4, 5, 8, 13]
SHIFT = [1, *BINARY[1:]]  # 2x mod 1 has no fixed point at 1.
SQUARE = [(0, 1)] * 2


@pytest.mark.parametrize(
    ("system", "counts"),
    [
        (upo.Map(lambda x: 1.8 * x if x < 0.5 else 1.8 * (1 - x), (0, 1)), TENT),
        (upo.Map(lambda x: 1.8 * min(x, 1 - x), (0, 1)), TENT),
        (upo.Map(lambda x: np.where(x < 0.5, 1.8 * x, 1.8 * (1 - x)), (0, 1)), TENT),
        (upo.Map(lambda x: 1.5 * x % 1, (0, 1)), [1, 0, 1, 1, 1, 1, 2, 2]),
        (upo.Map(lambda x: 4 * x * (1 - x), (0, 1)), BINARY[:6]),
        (upo.Map(lambda x: np.clip(4 * x * (1 - x), 0, 1), (0, 1)), BINARY[:6]),
        (upo.Map(lambda x: 2 * x - math.floor(2 * x), (0, 1)), SHIFT[:12]),
        (upo.Map(lambda x: 2.5 * x, (0, 1), periodic=True), [2, 2]),
        (upo.Map(lambda x: 1 - 2 * abs(x), (-1, 1)), BINARY[:6]),
        (upo.Map(lambda x: 2 * abs(x) if x < 0.5 else 2 - 2 * x, (-1, 1)), BINARY[:6]),
        (upo.Map(lambda x: 1 - 2 * x if x >= 0 else 1 + 2 * x, (-1, 0.9)), [2, 1]),
        (upo.Map(lambda x: x / 2 + 0.25 if x < 0.5 else x / 2 + 0.4, (0, 1)), [1, 0]),
        (upo.Map(lambda x: x / 2 + 0.25 if x <= 0.5 else x / 2 + 0.4, (0, 1)), [2, 0]),
        (upo.Map(lambda x: 0.2 * x + 0.8, (0, 1)), [1]),
        (upo.Map(lambda x: x + math.sin(x), (0, math.pi)), [2]),
        (upo.Map(lambda z: z * z - 1, [(-2, 2)] * 2), BINARY[:8]),
        (upo.Map(lambda x, y: (2 * x % 1, (y + (x >= 0.5)) / 2), SQUARE), SHIFT[:8]),
        (upo.Map(lambda x, y: ((2 * x + y) % 1, (x + y) % 1), SQUARE), CAT[:3]),
        (upo.Map(lambda x, a=2, b=3: max(a, b) * np.arctan(x), (-5, 5)), [3, 0]),
    ],
)
def test_exact_counts_are_proven_and_arb_agrees(system, counts):
    found = upo.prove_cycles(system, range(1, len(counts) + 1))
    assert found.counts() == by_period(counts)
    assert upo.verify_cycles(found, most=2) == sum(min(n, 2) for n in counts)


def test_a_factor_that_is_zero_on_the_region_does_not_fill_a_hole_in_the_domain():
    system = upo.Map(lambda x: (x / 2 if x < 0.6 else 0.8) + (x > 5) * math.sqrt(x - 0.3), (-1, 1))
    assert upo.prove_cycles(system, 1)[1].points.ravel() == pytest.approx([0.8])


def test_a_floor_of_something_undefined_is_not_lifted_away():
    def turn(x):
        return x + 0.1 * math.sin(2 * math.pi * (x - 0.1)) + math.floor(math.sqrt(x - 0.25))

    system = upo.Map(turn, (0, 1), periodic=True)
    assert upo.prove_cycles(system, 1)[1].points.ravel() == pytest.approx([0.6])


def test_a_test_that_holds_a_parameter_is_followed_into_its_branches():
    x, flag = Node("input", (0,)), Node("param", (0,))
    program = Program.of([where(where(x < 1, flag, 0), where(x < 0, -x, x), 5)])
    assert border._next_choice(program, (1.0,), np.array([1, np.nan])) == 1
    assert border._next_choice(program, (0.0,), np.array([1, np.nan])) is None


def test_a_steep_sigmoid():
    system = upo.Map(lambda x: 0.5 * x - 0.7 * np.tanh(30 * x) + 0.01, (-2, 2))
    assert upo.prove_cycles(system, 1)[1].points.ravel() == pytest.approx([0.0004651458], abs=1e-10)


def test_cycles_on_an_invariant_edge_need_only_one_exact_coordinate():
    system = upo.Map(lambda x, y: (3.9 * x * (1 - x), 0.5 * y * math.exp(-x)), SQUARE)
    found, alone = (upo.prove_cycles(s, range(1, 6)) for s in (system, upo.systems.logistic(3.9)))
    assert found.counts() == alone.counts() and not found[5].points[..., 1].any()


def test_a_border_at_no_simple_number_is_left_undecided():
    with pytest.warns(upo.IncompleteWarning, match="exact arithmetic cannot place"):
        cycles = upo.prove_cycles(upo.Map(lambda x: (1 + 5**0.5) / 2 * x % 1, (0, 1)), 2)[2]
    assert len(cycles) == 0 and cycles.status == "incomplete"


def test_a_branch_narrower_than_any_sample_is_not_missed():
    system = upo.Map(lambda x: 0.6 - x + 1e-7 if 0.3 < x < 0.3000001 else x / 2, (0.1, 1))
    assert upo.prove_cycles(system, 1)[1].points.ravel() == pytest.approx([0.30000005], abs=1e-13)


@settings(max_examples=4)
@given(a=st.floats(1.4, 1.9), b=st.floats(0.1, 0.5))
def test_the_lozi_map_is_the_same_by_if_and_by_abs(a, b):
    forms = (
        lambda x, y, a, b: (1 - a * x + y if x > 0 else 1 + a * x + y, b * x),
        lambda x, y, a, b: (1 - a * abs(x) + y, b * x),
    )
    systems = [upo.Map(f, [(-3, 3)] * 2, params={"a": a, "b": b}) for f in forms]
    runs = [upo.prove_cycles(s, 9)[9] for s in systems] + [upo.find_cycles(systems[0], 9)[9]]
    for other in runs[1:]:
        np.testing.assert_allclose(other.points, runs[0].points, atol=1e-11)


def test_an_inverse_with_branches_is_left_unused():
    def lozi(x, y):
        return 1 - 1.7 * x + y if x > 0 else 1 + 1.7 * x + y, 0.5 * x

    system = upo.Map(lozi, [(-2, 2)] * 2, inverse=lambda x, y: (2 * y, x - 1 + 3.4 * abs(y)))
    with pytest.warns(upo.SlowWarning, match="map with branches"):
        assert upo.prove_cycles(system, 2).counts() == {2: 1}


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: (math.asin(x / 2) + 0.1, math.acos(y / 2) - 1),
        lambda x, y: (math.asinh(3 * x), math.acosh(2 + y) + math.atanh(x / 3) - 1),
        lambda x, y: (math.atan2(y - 0.1, x - 0.2) / 2, np.cbrt(x + 2) - 1),
        lambda z: 0.3 + 0.9 * z * np.exp(2j * abs(z) ** 2),
    ],
)
def test_inverse_functions_are_proven_as_the_search_finds_them(function):
    system = upo.Map(function, [(-1.9, 1.9), (-0.9, 0.9)])
    proven, searched = (run(system, 1) for run in (upo.prove_cycles, upo.find_cycles))
    np.testing.assert_allclose(proven[1].points, searched[1].points, atol=1e-12)
    assert upo.verify_cycles(proven) > 0
