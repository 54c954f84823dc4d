"""Piecewise, conservative, very unstable and large flows."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, expm

import upo
from upo._maps.doubts import Doubt, noting
from upo._newton.chain_step import shortest_step
from upo._newton.outcome import Closure


def search(flow, periods=1, **options):
    return upo.find_cycles(flow, periods, **{"checks": False, "threads": 1} | options)


def chua(diode):
    return lambda x, y, z: (15.6 * (y - x - diode(x)), x - y + z, -35 * y)


CHUA = [1.9812904, 0, -3.6240529]


def test_chua():
    cycles = search(upo.systems.chua())[1]
    nearest = cycles[int(abs(cycles.points[:, 0] - CHUA).max(axis=1).argmin())]
    assert nearest.points[0, 0] == pytest.approx(CHUA, abs=1e-7)
    assert nearest.times == pytest.approx([1.33557325], abs=1e-8)
    assert nearest.multipliers[0, 0] == pytest.approx(-1.189248, abs=1e-6)


@pytest.mark.parametrize(
    "diode",
    [
        lambda x: -0.714 * x - 0.429 * max(-1, min(1, x)),
        lambda x: -1.143 * x if abs(x) < 1 else -0.714 * x - 0.429 * np.sign(x),
        lambda x: -0.714 * x - 0.2145 * (np.sqrt((x + 1) ** 2) - np.sqrt((x - 1) ** 2)),
    ],
)
def test_a_kink_gives_the_right_multiplier_however_it_is_written(diode):
    flow = upo.Flow(
        chua(diode), [(1.8, 2.2), (-1, 1), (-4, -3)], section=lambda x, y, z: y, direction=-1
    )
    cycles = search(flow)[1]
    assert cycles.times == pytest.approx([1.33557325], abs=1e-8)
    assert cycles.multipliers[0, 0] == pytest.approx(-1.189248, abs=1e-6)


@pytest.mark.parametrize("section", [lambda x, v: x, lambda x, v: v, None])
def test_a_jump_gives_the_closed_form(section):
    """x'' + 2 z x' + x = sign x'. A half turn takes x to -q x - 1 - q, with q = exp(-z pi / w)."""
    z = 0.1
    w = math.sqrt(1 - z * z)
    flow = upo.Flow(lambda x, v: (v, np.sign(v) - x - 2 * z * v), start=[3, 0], section=section)
    cycles, q = search(flow)[1], math.exp(-z * math.pi / w)
    assert cycles.times == pytest.approx([2 * math.pi / w], abs=1e-10)
    assert cycles.multipliers[0] == pytest.approx([q * q], rel=1e-8)
    assert cycles.curve(0, 2000)[:, 0].max() == pytest.approx((1 + q) / (1 - q), rel=1e-5)


def test_the_jacobian_across_jumps_is_that_of_differences():
    def rates(x, y, z):
        return y, -x - np.sign(z) * y, y * y - math.exp(-x * x)

    flow = upo.Flow(rates, [(-4, 4)] * 3, section=lambda x, y, z: x)
    x, h = np.array([0, 1.5, -0.3]), 1e-6 * np.eye(3)
    assert flow.jacobian(x) == pytest.approx((flow(x + h) - flow(x - h)).T / 2e-6, abs=1e-6)
    model = upo.Flow(rates, [(-4, 4)] * 3, section=lambda x, y, z: y, direction=-1)._model()
    with noting() as notes:  # Some cross just by a switch.
        model.step(model.region.sample(2048, np.random.default_rng(0)))
        model.note_doubts()
    assert Doubt.JUMP not in notes.doubts


def test_a_continuous_section_does_not_jump_where_it_meets_a_switch():
    def rates(x, y, z):
        return y, z, -0.6 * z - y - 1.2 * x + 2 * np.sign(x)

    model = upo.Flow(rates, [(-5, 5)] * 3, section=lambda x, y, z: z)._model()
    with noting() as notes:  # A few in 100,000 pass the section in the step to the switch.
        model.draft().step(model.region.sample(200_000, np.random.default_rng(0)))
    assert not notes.doubts


def test_an_orbit_may_run_along_a_kink():
    def rates(x, y, z):
        pull = 1 - x * x - y * y
        return pull * x - y, pull * y + x, abs(pull) - z

    flow = upo.Flow(rates, [(-2, 2)] * 3, section=lambda x, y, z: y)
    starts = [[1 + k * 2.0**-52, 0, 0] for k in range(-20, 20)]
    assert flow(starts) == pytest.approx(np.array(starts), abs=1e-11)


def test_a_square_wave_is_a_switch_in_time():
    flow = upo.Flow(lambda x, t: np.sign(np.sin(t)) - x, (-2, 2), forcing_period=2 * math.pi)
    cycles = search(flow)[1]
    assert cycles.points.ravel() == pytest.approx([-math.tanh(math.pi / 2)], abs=1e-10)
    assert cycles.multipliers.ravel() == pytest.approx([math.exp(-2 * math.pi)])


def test_a_switch_just_before_the_end_of_the_period_is_seen():
    def rates(x, t):
        return 1.0 * (t < 0.9999) - x

    flow = upo.Flow(rates, (-2, 2), forcing_period=1.0)
    assert flow(0.0) == pytest.approx(-math.expm1(-0.9999) * math.exp(-1e-4), abs=1e-10)


def test_a_field_may_end_at_its_switch():
    def rates(x, v):
        return v, -x - max(x, 0) ** 1.5

    flow = upo.Flow(rates, [(-2, 2)] * 2, section=lambda x, v: v)
    assert flow([-1, 0]) == pytest.approx([-1, 0], abs=1e-9)  # The energy is conserved.


def test_a_field_with_zero_over_zero_is_confirmed_all_the_same():
    """The rate laws of nerve cells have this form, at which a Taylor method stalls."""

    def rates(x, y):
        pull, turning = 1 - x * x - y * y, (x - 0.3) / (1 - np.exp(0.3 - x))
        return x * pull - y * turning, y * pull + x * turning

    x = np.cos(np.linspace(0, 2 * math.pi, 64, endpoint=False))
    cycle = upo.refine(upo.Flow(rates, [(-2, 2)] * 2, section=lambda x, y: y), [1.1, 0])
    assert cycle.times == pytest.approx([2 * math.pi * np.mean(-np.expm1(0.3 - x) / (x - 0.3))])


def dry_friction(x, v):
    return v, -x - 0.3 * np.sign(v)


def test_sliding_is_named():
    with pytest.raises(ValueError, match=r"slide along a switch.*smooth the switch"):
        upo.Flow(dry_friction, start=[2, 0])
    with pytest.warns(upo.IncompleteWarning, match="Cycles that slide are missing"):
        found = search(upo.Flow(dry_friction, [(-3, 3)] * 2, section=lambda x, v: x))
    assert (found[1].status, len(found[1])) == ("incomplete", 0)


def test_a_rate_that_jumps_is_not_taken_for_the_section():
    def rates(x, y, z):
        pull = 1 - y * y - z * z
        return np.sign(y) - x / 2, y * pull - z, z * pull + y

    flow = upo.Flow(rates, start=[0, 1, 0])
    assert f"maxima of {flow.names[1]}" in repr(flow)
    assert search(flow)[1].times == pytest.approx([2 * math.pi])


def henon_heiles(t, u):
    x, y, p, q = u
    return p, q, -x - 2 * x * y, -y - x * x + y * y


def energy(u):
    x, y, p, q = u
    return (p * p + q * q + x * x + y * y) / 2 + x * x * y - y**3 / 3


@pytest.mark.parametrize(
    "make",
    [
        upo.systems.henon_heiles,
        lambda: upo.Flow(
            henon_heiles, start=[0, 0, 0.5, 0], section=lambda u: u[0], conserved=energy
        ),
    ],
)
def test_henon_heiles(make):
    found = search(make(), checks=True)
    cycles = found[1]
    expected = [6.07561578] * 2 + [6.90059945] * 3 + [7.54325941] * 2
    assert np.sort(cycles.times) == pytest.approx(expected, abs=1e-8)
    assert energy(cycles.points[:, 0].T) == pytest.approx(1 / 8, abs=1e-13)
    assert cycles.multipliers.shape == (7, 2) and (cycles.kinds == "elliptic").sum() >= 2
    assert found.provenance.level == 1 / 8


def test_a_level_of_one_freedom_is_its_cycle():
    flow = upo.Flow(
        lambda x, v: (v, -4 * x), start=[1, 0], conserved=lambda x, v: v * v + 4 * x * x, level=16
    )
    cycles = search(flow)[1]
    assert cycles.points.ravel() == pytest.approx([2, 0]) and cycles.multipliers.shape == (1, 0)
    assert cycles.times == pytest.approx([math.pi]) and cycles.kinds.tolist() == ["elliptic"]


def test_a_continuum_is_told_of_conserved():
    flow = upo.Flow(henon_heiles, [(-0.5, 0.5)] * 4, section=lambda u: u[0])
    with pytest.warns(upo.IncompleteWarning, match="pass conserved="):
        assert search(flow).counts() == {1: 0}


def double_well(frequency):
    return upo.Flow(
        lambda x, v, t: (v, 0.06 * math.sin(frequency * t) - 0.1 * v + x - x**3),
        [(-2, 2), (-1.5, 1.5)],
        forcing_period=2 * math.pi / frequency,
    )


def test_the_saddle_of_the_forced_double_well():
    cycles = search(double_well(0.5), checks=True)[1]
    assert cycles.status == "empirical" and cycles.evidence.index_sum == 1
    assert cycles.kinds.tolist() == ["sink", "saddle without reflection", "sink"]
    assert cycles.points[1, 0] == pytest.approx([-0.0019208332, -0.0239821683], abs=1e-10)


def test_stretching_beyond_doubles_is_not_claimed():
    cycles = search(double_well(0.1))[1]  # The saddle has a multiplier of 1e26.
    assert (cycles.status, cycles.complete_below) == ("empirical", 1e4)
    with pytest.warns(upo.IncompleteWarning, match="stretches by more"):
        assert search(double_well(0.1), max_instability=1e30)[1].complete_below < 1e26


def reversed_van_der_pol(mu):
    return upo.Flow(
        lambda x, v, mu: (-v, x - mu * (1 - x * x) * v), [(-3, 3), (-8, 8)], params={"mu": mu}
    )


def test_a_very_unstable_repeller_is_found_or_missed_aloud():
    cycles = search(reversed_van_der_pol(1.5))[1]
    assert cycles.times == pytest.approx([7.0963736], abs=1e-7) and cycles.multipliers[0, 0] > 1e5
    with pytest.warns(upo.IncompleteWarning, match="stretches by more"):
        assert search(reversed_van_der_pol(3), max_instability=1e20)[1].complete_below < 1e15


def unstable_ring(rate):
    """The unit circle is a cycle of duration 2 pi, with a multiplier of exp(2 pi rate)."""

    def field(x, y, z, rate):
        outward = rate * (x * x + y * y - 1) / (x * x + y * y + 1)
        return outward * x - y, outward * y + x, -z

    return upo.Flow(field, [(-2, 2)] * 3, section=lambda x, y, z: y, params={"rate": rate})


def test_a_very_unstable_cycle_in_space_is_found():
    cycles = search(unstable_ring(2.2), checks=True)[1]
    assert cycles.times == pytest.approx([2 * math.pi], abs=1e-9)
    assert cycles.multipliers[0, 0] == pytest.approx(math.exp(4.4 * math.pi), rel=1e-6)


def test_a_cycle_that_closes_only_as_a_chain_is_retried_as_a_curve_or_missed_aloud(monkeypatch):
    def failing(model, guesses):
        return np.full(len(guesses), Closure.FAILED), np.zeros(len(guesses), dtype=int), 0

    monkeypatch.setattr("upo._search.jobs.polish", failing)
    options = {"max_instability": 5e6, "checks": True}
    assert search(unstable_ring(2.2), **options)[1].times == pytest.approx([2 * math.pi])
    monkeypatch.setattr("upo._orbits.confirm.as_curve", lambda model, guess: None)
    with pytest.warns(upo.IncompleteWarning, match=r"signs of a cycle .* about 1e\+06"):
        cycles = search(unstable_ring(2.2), **options)[1]
    assert (len(cycles), cycles.status, cycles.complete_below) == (0, "incomplete", 1e6)


def test_cycles_whose_returns_stretch_by_hundreds_are_found_off_the_attractor():
    """Lu and Chen's flow has two mirror images with one maximum of z. SciPy closes them."""

    def field(t, u):
        x, y, z = u
        return 36 * (y - x), 18 * y - x * z, x * y - 3 * z

    def peak(t, u):
        return field(t, u)[2]

    peak.direction = -1
    flow = upo.Flow(field, [(-25, 25), (-28, 28), (-3, 42)], section=peak)
    cycles = search(flow, checks=True)[1]
    assert len(cycles) == 2 and cycles.status == "empirical"
    assert cycles.points[0, 0] == pytest.approx(cycles.points[1, 0] * [-1, -1, 1])
    end = solve_ivp(field, (0, cycles.times[0]), cycles.points[0, 0], "DOP853", rtol=1e-12, atol=0)
    assert end.y[:, -1] == pytest.approx(cycles.points[0, 0], abs=1e-6)


def test_orbits_that_run_away_do_not_widen_the_region():
    """From this start some neighbours stay within 300 of the origin, and others swell for ever."""

    def field(x, y, z, w):
        return 36 * (y - x) + w, 20 * y - x * z, x * y - 3 * z, 1.3 * w + x * z

    flow = upo.Flow(field, start=[8.11348619, 10.55664382, 18.44590719, -28.38151717])
    assert np.abs(flow.region).max() < 500


@given(st.sampled_from([1, 2, 3, 4, 7]), st.integers(2, 9), st.integers(0, 10**6))
def test_the_correction_of_a_chain_is_the_shortest_that_closes_it(d, nodes, seed):
    rng = np.random.default_rng(seed)
    jacobians, ways = rng.normal(size=(1, nodes, d, d)), rng.normal(size=(1, nodes, d))
    gaps = 1e-4 * rng.normal(size=ways.shape)
    moves, delays = shortest_step(jacobians, ways, gaps, np.zeros(1))
    onward = np.roll(np.eye(nodes * d), d, axis=1)
    matrix = np.hstack([block_diag(*jacobians[0]) - onward, block_diag(*ways[0, ..., None])])
    shortest = np.linalg.lstsq(matrix, gaps.ravel())[0]
    assert np.append(moves, delays) == pytest.approx(shortest, abs=1e-6 * abs(shortest).max())


def test_a_time_limit_that_ends_before_the_first_return_is_no_error(monkeypatch):
    flow = upo.systems.lorenz()
    monkeypatch.setattr("upo._clock._GRACE", 0.0)
    with pytest.warns(upo.IncompleteWarning, match="time limit"):
        assert upo.find_cycles(flow, 2, time_limit=1e-300).counts() == {2: 0}


def test_every_multiplier_has_its_own_accuracy():
    """A circle with linear coordinates beside it, all turned, whose multipliers are far apart."""
    decay, turn = np.array([0.3, 6, 14]), expm(np.triu(np.ones((5, 5))) - np.tril(np.ones((5, 5))))

    def rates(u):
        x, y, *rest = turn @ u
        pull = 1 - x * x - y * y
        return turn.T @ np.array([x * pull - y, y * pull + x, *(-decay * rest)])

    cycles = search(upo.Flow(rates, start=np.ones(5)))[1]
    assert np.log(cycles.multipliers[0].real) / (-2 * math.pi) == pytest.approx([0.3, 2, 6, 14])


@pytest.mark.parametrize(("growth", "radii"), [(0.0, [1.0]), (1e-4, [1e-2, 1.0])])
def test_an_equilibrium_at_a_hopf_point_is_no_cycle(growth, radii):
    def field(x, y, z):
        rate = (growth - x * x - y * y) * (1 - x * x - y * y)
        return rate * x - y, rate * y + x, -z

    flow = upo.Flow(field, [(-1.2, 1.2)] * 3, section=lambda x, y, z: y)
    cycles = upo.find_cycles(flow, 1)[1]
    assert cycles.status == "empirical"
    assert cycles.points[:, 0, 0] == pytest.approx(radii, rel=1e-6)


def test_kuramoto_sivashinsky():
    """The guesses are close returns of a trajectory, since a whole search takes minutes."""
    flow = upo.systems.kuramoto_sivashinsky()
    x = upo.analysis.trajectory(flow, 200)
    spans = flow._model().flyer.returns(x, variational=False).time
    for period, time, multiplier in [
        (1, 0.870729479, -2.014327), (1, 0.897653443, 3.298183), (2, 1.751810704, -3.801854),
    ]:  # fmt: skip
        misses = abs(x[period:] - x[:-period]).max(axis=1)
        misses += 10 * abs(np.convolve(spans, np.ones(period), "valid")[:-1] - time)
        cycle = upo.refine(flow, x[misses.argmin() :][:period])
        assert cycle.times == pytest.approx([time], abs=1e-9)
        assert cycle.multipliers[0, 0] == pytest.approx(multiplier, abs=1e-6)


def test_a_return_in_many_dimensions_is_scipy_s():
    def lorenz96(t, u):
        return (np.roll(u, -1) - np.roll(u, 2)) * np.roll(u, 1) - u + 5

    flow = upo.Flow(lorenz96, [(-8, 12)] * 64, section=lambda u: u[0] - 2)
    x, nudge = 2 + 2 * np.sin(np.arange(64.0) ** 2), 1e-5 * np.append(0, np.cos(np.arange(63)))

    def event(t, u):
        return u[0] - 2

    def exact(x):
        ends = solve_ivp(lorenz96, (1e-3, 3), x, "DOP853", events=event, rtol=1e-12, atol=1e-12)
        return ends.y_events[0][ends.t_events[0] > 2e-3][0]

    event.direction = 1
    assert flow(x) == pytest.approx(exact(x), abs=1e-9)
    assert flow.jacobian(x) @ nudge == pytest.approx(
        (exact(x + nudge) - exact(x - nudge)) / 2, abs=1e-9
    )
