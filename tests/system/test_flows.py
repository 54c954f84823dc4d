import math

import numpy as np
import pytest

import upo
from reference import LORENZ, ROSSLER, by_period
from upo._flows.flights import Flyer


def lorenz(x, y, z):
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z


BOX = [(-25, 25), (-35, 35), (0, 55)]


@pytest.fixture(scope="module")
def butterfly():
    return upo.find_cycles(upo.Flow(lorenz, BOX, section=lambda x, y, z: z - 27), range(1, 6))


def test_lorenz_counts_and_periods(butterfly):
    assert butterfly.counts() == by_period(LORENZ, 5)
    times = np.sort(np.concatenate([butterfly[p].times for p in (2, 3, 4)]))
    expected = [1.5586522107162, *[2.3059072639398] * 2, *[3.0235837034339] * 2, 3.0842767758221]
    np.testing.assert_allclose(times, expected, atol=1e-12, rtol=0)


def test_lorenz_multipliers_obey_liouville(butterfly):
    assert butterfly[2].multipliers[0, 0] == pytest.approx(4.712947, abs=1e-6)
    volumes = np.exp(-41 / 3 * butterfly[5].times)
    np.testing.assert_allclose(butterfly[5].multipliers.prod(axis=1), volumes, rtol=1e-10)


def test_the_curve_is_closed_and_follows_the_flow(butterfly):
    curve = butterfly[3].curve(0, samples=500)
    assert curve.shape == (1501, 3) and np.array_equal(curve[0], curve[-1])
    np.testing.assert_allclose(curve[:-1:500], butterfly[3].points[0])
    chords, velocity = (
        np.diff(curve, axis=0),
        np.transpose(lorenz(*((curve[1:] + curve[:-1]) / 2).T)),
    )
    cosines = (
        (chords * velocity).sum(axis=1)
        / np.linalg.norm(chords, axis=1)
        / np.linalg.norm(velocity, axis=1)
    )
    assert cosines.min() > 0.99999


def test_a_curved_section_gives_the_same_cycle():
    peaks = upo.Flow(lorenz, BOX, section=lambda x, y, z: x * y - 8 / 3 * z, direction=-1)
    cycles = upo.find_cycles(peaks, 2)[2]
    assert cycles.times == pytest.approx([1.5586522107162], abs=1e-11)
    assert cycles.multipliers[0, 0] == pytest.approx(4.712947, abs=1e-6)


def test_rossler():
    found = upo.find_cycles(upo.systems.rossler(), range(1, 8))
    assert found.counts() == by_period(ROSSLER)
    times = np.concatenate([found[1].times, found[2].times, np.sort(found[3].times)])
    np.testing.assert_allclose(
        times[:3], [5.881088455554, 11.758626071660, 17.515791070336], atol=1e-10, rtol=0
    )
    assert times[3] == pytest.approx(17.595866, abs=1e-6)
    assert sorted(found[3].multipliers[:, 0].real) == pytest.approx([-2.341923, 5.344908], abs=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, v, t: (v, math.cos(t) - x - v),
        lambda t, x, v: (v, math.cos(t) - x - v),
        lambda t, u: [u[1], np.cos(t) - u[0] - u[1]],
    ],
)
def test_a_forced_linear_oscillator_has_the_closed_form(function):
    cycles = upo.find_cycles(upo.Flow(function, [(-2, 2)] * 2, forcing_period=2 * math.pi), 1)[1]
    np.testing.assert_allclose(cycles.points, [[[0, 1]]], atol=1e-13)  # x = sin t
    np.testing.assert_allclose(abs(cycles.multipliers), math.exp(-math.pi), rtol=1e-12)
    assert cycles.times == pytest.approx([2 * math.pi]) and cycles.kinds == ["sink"]


@pytest.mark.parametrize("seed", range(3))
def test_a_flow_that_stretches_much_gives_all_its_short_cycles(seed):
    """The region holds an attracting disc, so by Lefschetz's theorem each index sum is 1."""
    found = upo.find_cycles(upo.systems.duffing(), [1, 2], random_seed=seed)
    assert found.counts() == {1: 3, 2: 6}
    assert [cycles.evidence.index_sum for cycles in found.values()] == [1, 1]


def circle(x, y):
    return x - y - x * (x * x + y * y), x + y - y * (x * x + y * y)


@pytest.mark.parametrize(
    ("height", "direction", "counts"), [(0, 1, [1, 0]), (0.5, 0, [0, 1]), (0.999, -1, [1, 0])]
)
def test_an_equilibrium_on_the_section_is_no_cycle(height, direction, counts):
    flow = upo.Flow(circle, [(-2, 2)] * 2, section=lambda x, y: y - height, direction=direction)
    found = upo.find_cycles(flow, [1, 2])
    assert found.counts() == by_period(counts)
    cycles = found[1 + counts.index(1)]
    assert cycles.times == pytest.approx([2 * math.pi])
    assert cycles.multipliers[0] == pytest.approx([math.exp(-4 * math.pi)])


@pytest.mark.filterwarnings("ignore::upo.IncompleteWarning")
def test_a_grazing_orbit_is_no_cycle():
    flow = upo.Flow(circle, [(-3, 3)] * 2, section=lambda x, y: y - 1)
    assert upo.find_cycles(flow, 1).counts() == {1: 0}


def test_a_family_of_closed_orbits_is_degenerate():
    flow = upo.Flow(lambda x, v: (v, -x - x**3), [(-1, 1)] * 2, section=lambda x, v: v)
    with pytest.warns(upo.IncompleteWarning, match="continuum"):
        assert upo.find_cycles(flow, 1).counts() == {1: 0}


@pytest.mark.parametrize("name", ["lorenz", "rossler", "duffing"])
def test_the_draft_has_the_returns_of_the_model(name):
    system = getattr(upo.systems, name)()
    model, x = system._model(), upo.analysis.trajectory(system, 200)
    assert model.draft() is not model
    pairs = zip(model.linearise(x), model.draft().linearise(x), (1e-5, 1e-2), strict=True)
    for exact, rough, tolerance in pairs:
        assert np.abs(rough - exact).max() < tolerance * np.abs(exact).max()


@pytest.mark.parametrize("direction", [1, -1, 0])
@pytest.mark.parametrize("depth", [1e-2, 1e-5])
def test_a_brief_crossing_is_seen(depth, direction):
    """A circle of radius 1 dips over the line x = 1 - depth, for the angle 2 acos(1 - depth)."""
    flow = upo.Flow(
        lambda x, y: (-y, x), [(-2, 2)] * 2, section=lambda x, y: x - 1 + depth, direction=direction
    )
    angle = np.arccos(1 - depth)
    starts = np.array([[1 - depth, -np.sin(angle)], [1 - depth, np.sin(angle)]])
    brief, whole = 2 * angle, 2 * np.pi
    expected = {1: [whole, whole - brief], -1: [brief, whole], 0: [brief, whole - brief]}
    for model in (flow._model(), flow._model().draft()):
        times = model.flyer.returns(starts, variational=False).time
        assert times == pytest.approx(expected[direction], abs=1e-5)


def distort(monkeypatch, where):
    """Shift the ends of flights a little: the draft's, or the model's too."""
    fly = Flyer.fly

    def wrong(self, *args):
        end = fly(self, *args)
        return end._replace(x=end.x + np.array([1e-3, 0, 0]) * where(self, *args))

    monkeypatch.setattr(Flyer, "fly", wrong)


@pytest.mark.filterwarnings("ignore:.*signs of a cycle:upo.IncompleteWarning")
def test_a_wrong_draft_gives_no_false_cycle(butterfly, monkeypatch):
    distort(monkeypatch, lambda flyer, *_: flyer.is_draft)
    found = upo.find_cycles(upo.Flow(lorenz, BOX, section=lambda x, y, z: z - 27), 2)[2]
    assert found.points == pytest.approx(butterfly[2].points, abs=1e-11)


@pytest.mark.parametrize("rates", [lorenz, lambda x, y, z: lorenz(x, y, abs(z))])
def test_an_orbit_that_no_curve_confirms_is_no_cycle(rates, monkeypatch):
    flow = upo.Flow(rates, BOX, section=lambda x, y, z: z - 27)
    distort(monkeypatch, lambda flyer, task, grade=None: 30 * (grade is None))
    with pytest.warns(upo.IncompleteWarning):
        found = upo.find_cycles(flow, 2, checks=False)[2]
    assert len(found) == 0 < len(found.undecided)
    assert "not as curves" in found.reason
