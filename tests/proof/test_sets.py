"""The geometry of the proof: pushed sets, halves, separation, the cover and Krawczyk's test."""

import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import upo
from upo._maps.region import Region
from upo._proof import cover, sets
from upo._proof.certify import _add_defects, _approximate_inverse, certify
from upo._proof.enclosures import set_blocks, set_type
from upo._proof.prepare import enclose, prepare

mp = mpmath.mp.clone()
mp.dps = 60
FIELDS = ("low", "high", "centre", "error", "axes")
CORNERS = [*itertools.product((1, -1), repeat=2), (1, 0), (0, 1), (0, 0), (0.5, 1), (-0.7, -1)]


def ikeda(x, y):
    w = mp.mpf("0.4") - 6 / (1 + x * x + y * y)
    z = 1 + mp.mpf("0.9") * mp.mpc(x, y) * mp.expj(w)
    return z.real, z.imag


def holds(piece, point):
    """Tell whether a set holds the point, in high precision."""
    low, high, centre, error, axes = (piece[name].tolist() for name in FIELDS)
    inverse = mp.matrix(axes) ** -1
    t, slack = (
        inverse * (mp.matrix(point) - mp.matrix(centre)),
        inverse.apply(abs) * mp.matrix(error),
    )
    return all(low[i] <= point[i] <= high[i] and abs(t[i]) <= 1 + slack[i] for i in range(2))


@pytest.fixture(scope="module")
def enclosures():
    return enclose(*prepare(upo.systems.ikeda()))[1]


@given(seed=st.integers(0, 10**6), length=st.floats(-17, -1), thinness=st.floats(-10, 0))
def test_a_pushed_set_holds_the_images(enclosures, seed, length, thinness):
    rng = np.random.default_rng(seed)
    centre, axes = rng.uniform(-1, 1, 2), rng.normal(size=(2, 2)) * 10**length * [1, 10**thinness]
    image = {name: x[0] for name, x in enclosures.push(centre[None], axes).items()}
    for t in CORNERS:
        assert holds(image, ikeda(*(mp.matrix(centre) + mp.matrix(axes) * mp.matrix(t))))


def piece(centre, axes):
    result, radius = np.zeros(1, set_type(2))[0], 1.001 * abs(axes).sum(axis=1)
    result["centre"], result["axes"] = centre, axes
    result["low"], result["high"] = centre - radius, centre + radius
    return result


@given(seed=st.integers(0, 10**6), length=st.floats(-16, -1))
def test_halves_hold_the_whole(seed, length):
    rng = np.random.default_rng(seed)
    centre, axes = rng.uniform(-1, 1, 2), rng.normal(size=(2, 2)) * 10**length
    block, other = set_blocks(2, 1)[0], piece(centre, axes)
    block["axes"][..., 0] = axes
    sets.halve(block, 0, other, sets.Frame.of(Region([(-1, 1)] * 2)))
    one = {name: block[name][..., 0] for name in FIELDS}
    for t in CORNERS:
        point = list(mp.matrix(centre) + mp.matrix(axes) * mp.matrix(t))
        assert holds(one, point) or holds(other, point)


@given(seed=st.integers(0, 10**6), turns=st.integers(-1, 1))
def test_sets_that_touch_are_not_apart_and_distant_ones_are(seed, turns):
    rng = np.random.default_rng(seed)
    frame = sets.Frame.of(Region([(0, 2)] * 2, [True, False]))
    along = rng.integers(1, 2**20, 2) / 2**26  # Few bits, so that the corners coincide exactly.
    axes = np.column_stack([along, along[::-1] * [-1, 1] / 8])
    centre = rng.integers(2**52, size=2) / 2**52
    for distance, expected in ((2, False), (2.001, True)):
        other = piece(centre - axes[:, 1] * distance + [2 * turns, 0], axes)
        assert sets.apart(piece(centre, axes), other, frame, sets.scratch(2)) == expected


def test_the_cover_holds_every_cycle_and_little_else(enclosures):
    boxes = cover.build(enclosures).boxes(slice(None))
    for point in upo.find_cycles(upo.systems.ikeda(), 9)[9].points.reshape(-1, 2):
        assert ((boxes[:, :2] <= point) & (point <= boxes[:, 2:])).all(axis=1).any()
    area = (boxes[:, 2:] - boxes[:, :2]).prod(axis=1).sum()
    assert area < 0.5 * enclosures.region.width.prod()


@pytest.mark.parametrize(("period", "d"), [(1, 1), (1, 3), (2, 2), (7, 3)])
def test_the_inverse_of_dg_and_its_defect_are_those_of_dense_matrices(period, d):
    rng, n = np.random.default_rng(period), period * d
    jacobians, unit = rng.normal(size=(1, period, d, d)), rng.uniform(1, 9, d)
    dg = block_diag(*jacobians[0]) - np.roll(np.eye(n), d, axis=1)
    np.testing.assert_allclose(_approximate_inverse(jacobians)[0].T @ dg, np.eye(n), atol=1e-10)
    y, defects = rng.normal(size=(1, n, n)), np.zeros((1, n))
    _add_defects(jacobians, y, unit, defects, np.empty(n))
    np.testing.assert_allclose(defects[0], abs(y[0].T @ dg - np.eye(n)) @ np.tile(unit, period))


def test_krawczyk_bounds_the_true_distance_and_refuses_a_false_orbit(enclosures):
    exact = np.array([[[0.532754622940790243, 0.246896772711013184]]])
    exists, alone = certify(enclosures, np.concatenate([exact, exact + 1e-10, exact + 1e-3]))
    assert exists[0] < 1e-14 and alone[0] > 1e-3
    assert exists[1] * enclosures.region.unit.min() >= 1e-10 * 0.999
    assert np.isnan(exists[2]) and np.isnan(alone[2])


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6])
def test_the_ball_of_uniqueness_leaves_out_a_neighbour(gap):
    system = upo.Map(lambda x, c: x + x * x - c, (-0.5, 0.5), params={"c": gap**2 / 4})
    _, alone = certify(enclose(*prepare(system))[1], np.array([[[gap / 2]]]))
    assert gap / 10 < alone[0] < gap
