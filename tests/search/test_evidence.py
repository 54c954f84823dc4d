"""Maps on which a guess says little: thin sets, jumps, and orbits that pass near zero."""

import math

import numpy as np
import pytest

import three_discs
import upo
from reference import BINARY, CAT, by_period

pytestmark = pytest.mark.filterwarnings("ignore::upo.SlowWarning")

GOLDEN = (1 + 5**0.5) / 2


def hidden(function):
    """The same map as a black box."""
    return lambda *x: function(*(float.fromhex(float.hex(value)) for value in x))


def assert_complete(system, counts, function=None):
    found = upo.find_cycles(system, range(1, len(counts) + 1))
    assert found.counts() == by_period(counts)
    assert {cycles.status for cycles in found.values()} == {"empirical"}
    for cycles in found.values() if function else ():
        images = [[function(*x) for x in orbit] for orbit in cycles.points.tolist()]
        following = np.roll(cycles.points, -1, axis=1)
        np.testing.assert_allclose(np.reshape(images, following.shape), following, atol=1e-12)
    return found


def test_three_discs():
    found = assert_complete(upo.Map(three_discs.bounce, three_discs.REGION), three_discs.COUNTS[:4])
    # To and fro between two discs, one bounce stretches by R - 1 + sqrt(R^2 - 2 R).
    assert abs(found[2].multipliers[:, 0]) == pytest.approx((5 + 24**0.5) ** 2, rel=1e-5)


@pytest.mark.parametrize("escape", [math.nan, 99.0])
def test_a_map_that_is_defined_on_a_thousandth_of_the_region(escape):
    def strips(x, y):
        for centre, height in ((0.2, 0.1), (0.7, 0.6)):
            if abs(x - centre) < 2.5e-4:
                return 0.5 + 2000 * (x - centre), height + 0.2 * y
        return escape, escape

    assert_complete(upo.Map(strips, [(0, 1)] * 2), BINARY[:7])


def test_a_domain_too_small_to_sample_is_the_reason():
    def speck(x, y):
        return (2 * x - 0.3, y / 2) if abs(x - 0.3) < 1e-5 and abs(y) < 0.05 else (math.nan,) * 2

    system = upo.Map(speck, [(0, 1), (-1, 1)], start=[0.3, 0])
    with pytest.warns(upo.IncompleteWarning, match=r"has a value at only \d+ of.*Shrink region"):
        assert upo.find_cycles(system, 1, max_seeds=20_000)[1].status == "incomplete"


@pytest.mark.parametrize(
    ("function", "periodic", "counts"),
    [
        (lambda x: GOLDEN * x % 1, True, [1, 0, 1, 1, 2, 2, 4, 5]),
        (lambda x: GOLDEN * x % 1, False, [1, 0, 1, 1, 2, 2, 4, 5]),
        (lambda x: 3 * x % 1, False, [2, 3, 8, 18]),
        (lambda x: 2 * x if x < 0.5 else 2 * x - 1, False, BINARY[:6]),
        (lambda x: (2.5 * x - 0.5 * x * x) % 1, False, [1, *BINARY[1:6]]),
        (lambda x: 0.5 * x + 0.25 if x < 0.5 else 0.5 * x + 0.4, False, [1]),
        (lambda x: 0.5 * x + 0.25 if x <= 0.5 else 0.5 * x + 0.4, False, [2]),
        (hidden(lambda x: GOLDEN * x % 1), True, [1, 0, 1]),
        (hidden(lambda x: 2 * x % 1), False, [1, 1, 2]),
    ],
)
def test_an_orbit_that_closes_only_across_a_jump_is_no_cycle(function, periodic, counts):
    assert_complete(upo.Map(function, (0, 1), periodic=periodic), counts, function)


@pytest.mark.parametrize("seed", range(4))
def test_the_cat_map_needs_no_torus(seed):
    def cat(x, y):
        return (2 * x + y) % 1, (x + y) % 1

    found = upo.find_cycles(upo.Map(cat, [(0, 1)] * 2), range(1, 6), random_seed=seed)
    assert found.counts() == by_period(CAT, 5)


def test_a_black_box_that_closes_on_a_jump_at_no_simple_point_is_undecided():
    with pytest.warns(upo.IncompleteWarning, match="jump"):
        cycles = upo.find_cycles(upo.Map(hidden(lambda x: GOLDEN * x % 1), (0, 1)), 2)[2]
    assert len(cycles) == 0 and len(cycles.undecided)


@pytest.mark.parametrize("low", [0, -1])
def test_ricker_cycles_that_pass_very_near_zero(low):
    found = assert_complete(upo.Map(lambda x: x * math.exp(6 * (1 - x)), (low, 25)), BINARY[:8])
    points = found[8].points[..., 0]
    assert 0 < points.min() < 1e-15
    assert points.mean(axis=1) == pytest.approx(1, abs=1e-12)  # The exponents add up to 0.
    np.testing.assert_allclose(points * np.exp(6 * (1 - points)), np.roll(points, -1, 1), 1e-9)


@pytest.mark.filterwarnings("ignore::upo.AttractorWarning")
def test_an_edge_near_zero_is_meant_exactly():
    whole, part = (
        upo.find_cycles(upo.Map(lambda x: x * math.exp(6 * (1 - x)), (low, 25)), 8)[8]
        for low in (0, 1e-10)
    )
    assert len(part) == (whole.points.min(axis=(1, 2)) >= 1e-10).sum() < len(whole)


def test_a_cycle_where_a_root_is_flat_is_found():
    system = upo.Map(lambda x: 2 * np.sqrt(max(x, 0)) - 0.5, (-1, 4))
    assert upo.find_cycles(system, 1)[1].points[0, 0, 0] == -0.5


@pytest.mark.parametrize("width", [1e-3, 4e-3])
def test_cycles_that_return_to_a_narrow_steep_piece_are_found(width):
    def pieces(x):
        if x < 0.4:
            return 0.02 + 0.96 * x / 0.4
        if x < 0.4 + width:
            return 0.9 - 0.8 * (x - 0.4) / width
        return 0.02 + 0.96 * (x - 0.4 - width) / (0.6 - width)

    system = upo.Map(pieces, (0, 1))
    proven = upo.prove_cycles(system, range(1, 4))
    assert_complete(system, list(proven.counts().values()), pieces)
    assert any(((x > 0.4) & (x < 0.4 + width)).sum() == 2 for x in proven[3].points)


@pytest.mark.parametrize("seed", range(30, 36))
def test_a_small_budget_finds_cycles_that_mostly_lie_in_a_narrow_piece(seed):
    def pieces(x):
        x = float.__float__(x)
        if x < 0.3937:
            return 0.93935 - 2.05788 * x
        return 88.79876 * x - 34.83702 if x < 0.40339 else 1.51257 - 1.39655 * x

    with pytest.warns(upo.SlowWarning):
        cycles = upo.find_cycles(upo.Map(pieces, (0, 1)), 4, random_seed=seed)[4]
    assert len(cycles) == 12  # Of the 18 words, as the pieces' images allow.
