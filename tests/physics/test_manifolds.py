"""Stable and unstable manifolds, and the derivative by a parameter."""

import numpy as np
import pytest

import upo
from upo import systems
from upo._physics import manifolds

BOX = [(-2, 2), (-2, 2)]


def length(curve):
    return np.linalg.norm(np.diff(curve, axis=0), axis=1).sum()


def straight(x, y):
    """Coordinates in which the curved map is linear."""
    v = y - 0.4 * np.sin(3 * x)
    return x - 0.3 * v * v, v


def curved(x, y, a=2.0, b=0.4):
    u, v = straight(x, y)
    x = a * u + 0.3 * (b * v) ** 2
    return x, b * v + 0.4 * np.sin(3 * x)


@pytest.mark.parametrize(("a", "b"), [(2, 0.4), (-1.2, 0.7), (50, -1e-3)])
@pytest.mark.parametrize(("kind", "across"), [("unstable", 1), ("stable", 0)])
def test_against_a_closed_form(a, b, kind, across):
    cycle = upo.refine(upo.Map(curved, BOX, params={"a": a, "b": b}), [0, 0])
    curves = upo.manifold(cycle, kind, length=5)
    assert [length(x) for x in curves] == pytest.approx([5, 5], abs=0.05)
    assert straight(*curves[0][-1])[1 - across] * straight(*curves[1][-1])[1 - across] < 0
    for x in curves:
        steps = np.diff(x, axis=0) @ [1, 1j]
        assert abs(straight(*x.T)[across]).max() < 4e-8 and abs(x[0]).max() < 1e-12
        assert abs(steps).max() <= 0.04 and abs(np.angle(steps[1:] / steps[:-1])).max() < 0.1


@pytest.mark.parametrize("kind", ["stable", "unstable"])
@pytest.mark.parametrize("system", [systems.henon, systems.ikeda])
def test_the_points_of_a_longer_cycles_manifold_come_to_it(system, kind):
    system = system()
    cycle, inverse = upo.find_cycles(system, 2)[2], system._inverse
    curves = upo.manifold(cycle, kind, length=3)
    assert [length(x) for x in curves] == pytest.approx([3] * 4, abs=0.06)
    x, nearest = np.vstack(curves)[::7], np.inf
    with np.errstate(all="ignore"):
        for _ in range(25):
            nearest = np.fmin(nearest, abs(x[:, None] - cycle.points[0]).max(axis=2).min(axis=1))
            x = system(x) if kind == "stable" else np.array([inverse(y) for y in x])
    assert nearest.max() < 1e-2 and np.median(nearest) < 1e-3


@pytest.mark.parametrize("gap", [0.5, 1e-3])
@pytest.mark.parametrize("way", [(0, 1), (1, 0)])
def test_a_jump_is_not_bridged(gap, way):
    jumping = upo.Map(lambda x, y: np.array([2 * x, y / 2]) + gap * np.array(way) * (x > 0.5), BOX)
    left, *pieces = sorted(
        upo.manifold(upo.refine(jumping, [0, 0]), length=1.4), key=lambda x: x[-1, 0]
    )
    assert length(left) == pytest.approx(1.4, abs=0.05) and len(pieces) == 2
    assert pieces[0][-1] == pytest.approx([1, 0], abs=1e-6)
    assert pieces[1][0] == pytest.approx(np.array([1, 0]) + gap * np.array(way), abs=1e-6)


@pytest.mark.parametrize("kind", ["stable", "unstable"])
def test_a_kink_is_no_jump(kind):
    lozi = upo.Map(lambda x, y: (1 - 1.7 * abs(x) + y, 0.5 * x), BOX)
    curves = upo.manifold(upo.refine(lozi, [0.45, 0.23]), kind, length=8)
    assert [length(x) for x in curves] == pytest.approx([8, 8], abs=0.05)


@pytest.mark.parametrize(("kind", "slope"), [("unstable", 0.6180339887), ("stable", -1.6180339887)])
def test_a_manifold_of_a_torus_breaks_at_the_seams(kind, slope):
    cat = upo.Map(lambda x, y: (2 * x + y, x + y), [(-0.5, 0.5)] * 2, periodic=True)
    curves = upo.manifold(upo.refine(cat, [0, 0]), kind, length=4)
    steps = np.vstack([np.diff(x, axis=0) for x in curves])
    assert len(curves) > 8 and steps[:, 1] / steps[:, 0] == pytest.approx(slope, abs=1e-6)


def test_a_branch_may_end_at_a_sink():
    system = upo.Map(lambda x, y: (x + 0.3 * np.sin(np.pi * x), y / 2), BOX)
    curves = upo.manifold(upo.refine(system, [0, 0]), length=10)
    assert [length(x) for x in curves] == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("kind", ["stable", "unstable"])
def test_the_manifolds_of_a_flow_lie_in_its_section(kind):
    def rates(x, y, z):
        r = np.hypot(x, y)
        pull, w = 0.2 * (1 - r), z - (r - 1) ** 2
        return pull * x / r - y, pull * y / r + x, 0.3 * w + 2 * (r - 1) * pull

    flow = upo.Flow(rates, [*BOX, (-1, 1)], section=lambda x, y, z: y)
    x, y, z = np.vstack(upo.manifold(upo.refine(flow, [1, 0, 0]), kind, length=0.6)).T
    assert abs(y).max() < 1e-9 and np.ptp(x if kind == "stable" else z) > 0.9
    assert abs(z - (x - 1) ** 2 if kind == "stable" else x - 1).max() < 1e-8


def test_only_curves_are_drawn():
    found = upo.find_cycles(systems.coupled_logistic(4, 0), 1)[1]
    with pytest.raises(ValueError, match="has 2 unstable directions"):
        upo.manifold(found[0])
    with pytest.raises(ValueError, match="one cycle, not 4"):
        upo.manifold(found)


@pytest.mark.filterwarnings("ignore::upo.SlowWarning")
@pytest.mark.parametrize("hide", [lambda x: x, float.__float__])
def test_the_derivative_by_a_parameter(hide):
    def henon(x, y, a=1.4, b=0.3):
        return 1 - (a * a if a > 1 else 0) * hide(x) ** 2 + y, b * x

    system, x = upo.Map(henon, BOX), np.array([[0.5, 0.2], [-1, 0.1]])
    assert system.derivative(x, "a") == pytest.approx(-2.8 * x[:, :1] ** 2 * [1, 0], abs=1e-9)
    assert system.derivative(x[0], "b", period=2) == pytest.approx([0.5, 0.71], abs=1e-8)
    with pytest.raises(ValueError, match="Unknown parameter 'c'"):
        system.derivative(x, "c")


def test_the_derivative_of_a_flows_map():
    flow = upo.Flow(lambda x, t, k=0.5: -k * x + 0 * t, (-2, 2), forcing_period=lambda k: 4 * k)
    assert flow.derivative(1.0, "k") == pytest.approx([-4 * np.exp(-1)], abs=1e-7)


def test_jumps_add_no_length_so_that_a_branch_ends_without_a_false_step():
    def baker(x, y):
        return (0.25 * x, y / 0.4) if y < 0.4 else (0.65 + 0.35 * x, (y - 0.4) / 0.6)

    curves = upo.manifold(upo.find_cycles(upo.Map(baker, [(0, 1)] * 2), 2)[2], "unstable", 3)
    assert max(np.ptp(x[:, 0]) for x in curves) < 1e-12
    assert sum(map(length, curves)) == pytest.approx(12, abs=0.05)


def test_a_branch_goes_on_beyond_a_long_gap_in_the_domain():
    def holed(x, y):
        return (np.nan, np.nan) if 2e-4 < abs(x) < 0.03 else (1000 * x, y / 2)

    cycle = upo.refine(upo.Map(holed, [(-0.5, 0.5)] * 2), [0, 0])
    curves = sorted(upo.manifold(cycle, length=1), key=lambda x: x[-1, 0])
    assert [x[0, 0] for x in curves] == pytest.approx([-30, 0, 0, 30], abs=1e-6)


def test_the_search_for_missing_preimages_is_bounded(monkeypatch):
    def tinkerbell(x, y):
        return x * x - y * y + 0.9 * x - 0.6013 * y, 2 * x * y + 2 * x + 0.5 * y

    monkeypatch.setattr(manifolds, "_MOST_WASTED", 1000)
    cycle = upo.refine(upo.Map(tinkerbell, BOX), [-0.73670809, -0.62003098], period=10)
    with pytest.warns(upo.IncompleteWarning, match="shorter than length=4"):
        assert upo.manifold(cycle, "stable", 4)
