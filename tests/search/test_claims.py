"""What the search of a flow or a black box claims, and that nothing is dropped in silence."""

import math
import warnings

import numpy as np
import pytest

import models
import upo
from upo._attractors.attractor import NoAttractor

TURN = 2 * math.pi
CUBE = [(-2, 2), (-2, 2), (-1, 1)]


def rossler_with_slave(x, y, z, w):
    return -y - z, x + 0.2 * y, 0.2 + z * (x - 5.7), 1e4 * (x * y - w)


@pytest.mark.parametrize(
    ("function", "start", "time"),
    [
        (models.circle_with_slave, (1, 0, 0), TURN),
        (rossler_with_slave, (1, 1, 0, 0), 5.881088456),
        (models.brusselator_with_slave, (1, 1, 1), 6.37332385),  # Its equilibrium is no cycle.
    ],
)
def test_a_stiff_slave_changes_no_cycle(function, start, time):
    cycles = upo.find_cycles(upo.Flow(function, start=start), 1)[1]
    assert cycles.status == "empirical" and cycles.times == pytest.approx([time], abs=1e-8)
    assert upo.analysis.second_opinion(cycles).all()


def test_a_cycle_that_crosses_beside_a_saddle_is_no_equilibrium():
    def rates(x, y):
        return y, x - x * x - 0.5 * y * (y * y / 2 - x * x / 2 + x**3 / 3 + 1e-10)

    flow = upo.Flow(rates, [(-0.5, 2), (-1, 1)], section=lambda x, y: y)
    with warnings.catch_warnings(action="ignore", category=upo.IncompleteWarning):
        assert upo.find_cycles(flow, 1)[1].times == pytest.approx([27.3025], abs=1e-3)


def test_the_cycle_of_start_is_found_however_small_its_basin():
    def rates(x, y, z):
        g, w = 1 - x * x - y * y, (z - 0.5) / 1e-5
        return (
            g * x - y,
            g * y + x,
            (z - 0.5) * (w * w - 1) / (w * w + 1),
        )

    flow = upo.Flow(rates, CUBE, start=(1, 0, 0.5 + 1e-6), section=lambda x, y, z: y)
    points = upo.find_cycles(flow, 1, checks=False)[1].points[:, 0]
    assert abs(points - [1, 0, 0.5]).max(axis=1).min() < 1e-9


def test_a_start_whose_cycle_misses_the_section_is_named():
    def rates(x, y):
        r = x * x + y * y
        g = -0.05 * (r - 0.25) * (r - 1) * (r - 2.25)
        return g * x - y, g * y + x

    flow = upo.Flow(rates, CUBE[:2], start=(0.5, 0), section=lambda x, y: x - 0.8)
    with pytest.warns(upo.IncompleteWarning, match="start= keeps moving"):
        assert upo.find_cycles(flow, 1, checks=False).counts() == {1: 2}


WIDTH = 1e-3
PULSES = {
    "exp": (lambda s: np.exp(-s * s), math.sqrt(math.pi)),
    "cosh": (lambda s: 1 / np.cosh(s) ** 2, 2),
    "tanh": (lambda s: np.tanh(s + 1) - np.tanh(s - 1), 4),
    "quotient": (lambda s: 1 / (1 + s**8), math.pi / 4 / math.sin(math.pi / 8)),
    "base": (lambda s: 2.0 ** (-s * s), math.sqrt(math.pi / math.log(2))),
    "power": (lambda s: np.cos(s * WIDTH) ** 2_000_000, math.sqrt(math.pi)),
}


@pytest.mark.parametrize("name", PULSES)
def test_no_step_passes_over_a_narrow_pulse(name):
    pulse, area = PULSES[name]
    flow = upo.Flow(lambda x, t: pulse((t - 1.3) / WIDTH) / WIDTH - x, (-9, 9), forcing_period=2.5)
    for model in (flow._model(), flow._model().draft()):
        assert model.step(np.zeros((1, 1))) == pytest.approx(area * math.exp(-1.2), rel=1e-5)


def test_the_cycle_of_a_pulsed_flow():
    cycles = upo.find_cycles(upo.Flow(models.pulsed, CUBE[:2], forcing_period=TURN), 1)[1]
    assert cycles.points.ravel() == pytest.approx([0.034653, 0.5], abs=1e-6)


def test_a_very_unstable_ring_is_found_or_not_claimed():
    flow = upo.Flow(models.three_rings, CUBE, section=lambda x, y, z: y)
    cycles = upo.find_cycles(flow, 1)[1]
    assert (cycles.status, cycles.complete_below) == ("empirical", 1e4)
    times = np.array([TURN / (1 + 0.04 * math.pi), TURN / (1 - 0.04 * math.pi)])
    assert np.sort(cycles.instability)[:2] == pytest.approx(np.exp(times))
    with pytest.warns(upo.IncompleteWarning, match="No sampling can vouch"):
        cycles = upo.find_cycles(flow, 1, max_instability=np.inf)[1]
    assert 1e4 <= cycles.complete_below < math.exp(3 * TURN)
    assert len(upo.find_cycles(flow, 1, max_instability=1e3)[1]) == 1


def test_a_repeller_in_space_is_found_in_reversed_time():
    flow = upo.Flow(models.three_rings, CUBE, section=lambda x, y, z: y, params={"m": 1.0})
    cycles = upo.find_cycles(flow, 1)[1]
    assert len(cycles) == 3 and cycles.instability.max() == pytest.approx(math.exp(2 * TURN))


def moore_spiegel(x, y, z):
    return y, 10 * z, -z + 9 * y - y * x * x - 4 * x


def test_random_seeds_agree_below_the_bound():
    flow = upo.Flow(moore_spiegel, start=(0.1, 0, 0))
    found = [upo.find_cycles(flow, range(1, 4), random_seed=seed) for seed in range(2)]
    below = [[t for x in f.values() for t in np.sort(x.times[x.instability < 1e4])] for f in found]
    assert below[0] and below[0] == pytest.approx(below[1])


def test_measles_stretches_on_the_way_but_its_cycles_are_mild():
    region = [(0, 0.15), (0, 0.03), (0, 0.02), (0.8, 1)]
    flow = upo.Flow(models.seir, region, args=(models.MEASLES,), forcing_period=1)
    assert upo.find_cycles(flow, range(5, 8)).counts() == {5: 4, 6: 3, 7: 4}


@pytest.mark.parametrize("system", [upo.systems.lorenz, upo.systems.ikeda])
def test_all_periods_get_their_easy_cycles_first(system, time_runs_out):
    periods, label = (range(2, 9), 4) if system is upo.systems.lorenz else (range(1, 25), 20)
    time_runs_out(3, f"period {label}")
    with warnings.catch_warnings(action="ignore", category=upo.IncompleteWarning):
        found = upo.find_cycles(system(), periods, time_limit=50, threads=1)
    assert found[max(periods)].status == "incomplete"
    assert all(len(cycles) for cycles in found.values())


def test_a_search_that_is_cut_short_gives_the_bound_that_it_reached():
    flow = upo.Flow(models.three_rings, CUBE, section=lambda x, y, z: y)
    with pytest.warns(upo.IncompleteWarning, match="max_seeds"):
        assert upo.find_cycles(flow, 1, max_seeds=100)[1].complete_below == 1


def test_the_bound_is_shown_and_saved(tmp_path):
    found = upo.find_cycles(upo.systems.lorenz(), [2, 10])
    assert found[2].complete_below == 1e4 and found[10].complete_below > 20 * math.exp(6.8)
    assert found.summary()["complete_below"].tolist() == [x.complete_below for x in found.values()]
    assert "1e+04" in repr(found) and "1e+04" in repr(found[2]) and "1e+04" in found.to_latex()
    found.save(tmp_path / "cycles.parquet")
    assert upo.load(tmp_path / "cycles.parquet").summary().equals(found.summary())
    for call in (upo.find_cycles, upo.prove_cycles):
        assert call(upo.systems.henon(), 3)[3].complete_below == math.inf


@pytest.mark.parametrize(
    "section", [None, lambda x, y, z: z - 27, lambda x, y, z: x * y - 8 / 3 * z]
)
def test_lorenz_has_21_cycles_that_last_at_most_5_on_any_section(section):
    def lorenz(x, y, z):
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    found = upo.find_cycles(upo.Flow(lorenz, start=(1, 1, 1), section=section), max_time=5)
    times = np.sort(found.to_frame()["time"])
    assert len(times) == 21 and times[:2] == pytest.approx([1.5586522107162, 2.3059072639398])
    assert found.provenance.max_time == 5
    with pytest.warns(upo.IncompleteWarning, match="needs whole periods"):
        upo.analysis.fixed_points(found, 2, on_attractor=False)


def test_max_time_reaches_a_quick_cycle_off_the_attractor():
    def rates(x, y, z):
        pull, speed = 1 - x * x - y * y, 1 + 9 * np.exp(-(((z - 1) / 0.15) ** 2))
        return pull * x - speed * y, pull * y + speed * x, 11 * z * (z - 1)

    def five_rays(x, y, z):
        return 5 * x**4 * y - 10 * x * x * y**3 + y**5

    flow = upo.Flow(rates, [(-2, 2), (-2, 2), (-1, 2)], section=five_rays)
    assert upo.find_cycles(flow, max_time=0.7).to_frame()["time"].tolist() == pytest.approx(
        [TURN / 10]
    )


def test_max_time_of_a_map_and_of_a_forced_flow():
    assert upo.find_cycles(upo.systems.henon(), max_time=4.5).counts() == {1: 2, 2: 1, 3: 0, 4: 1}
    flow = upo.Flow(lambda x, t: np.cos(t) - x, (-2, 2), forcing_period=TURN)
    assert upo.find_cycles(flow, max_time=2 * TURN).counts() == {1: 1, 2: 0}
    assert upo.find_cycles(flow, max_time=6).counts() == {1: 0}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "periods"), ({"max_time": -1}, "max_time"), ({"max_time": np.inf}, "Ask for less"),
        ({"periods": 1, "max_instability": 1}, "above 1"),
    ],
)  # fmt: skip
def test_bad_bounds(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        upo.find_cycles(upo.systems.henon(), **options)


@pytest.mark.filterwarnings("ignore::upo.SlowWarning")
def test_the_walker_costs_few_calls(monkeypatch):
    calls, first = [], []

    def stride(theta, rate):
        calls.append(1)
        return models.stride(theta, rate)

    def look_around(*args, usual=upo._search.search.look_around):
        first.append(len(calls))
        if len(first) == 1:
            raise KeyboardInterrupt
        return usual(*args)

    monkeypatch.setattr("upo._search.search.look_around", look_around)
    walker = upo.Map(stride, [(0.15, 0.3), (-0.3, -0.15)])
    gaits = [0.2006849422, -0.2103970918, 0.2073477396, -0.2061308452]
    with pytest.raises(upo.Interrupted) as stop:
        upo.find_cycles(walker, 1)
    assert stop.value.found[1].points.ravel() == pytest.approx(gaits, abs=1e-8) and first[0] < 2000
    calls.clear()
    assert upo.find_cycles(walker, 1)[1].points.ravel() == pytest.approx(gaits, abs=1e-8)
    assert len(calls) < 20_000


def test_a_flow_that_comes_to_rest_has_no_cycle():
    options = {"function": models.fitzhugh_nagumo, "params": {"I": 0.135}}
    cycles = upo.find_cycles(upo.Flow(region=[(-3, 3)] * 2, **options), 1)[1]
    assert (len(cycles), cycles.status) == (0, "empirical") and "comes to rest" in cycles.reason
    with pytest.raises(NoAttractor, match="come to rest"):
        upo.Flow(start=(2, 0), **options)


def test_a_section_that_never_changes_sign_is_named():
    flow = upo.Flow(
        lambda x, phi: (np.cos(phi) - x, 1), [(-2, 2), (0, TURN)], periodic=[False, True],
        section=lambda x, phi: phi % TURN,
    )  # fmt: skip
    with pytest.raises(ValueError, match=r"does not change sign.*sin\(phi\)"):
        upo.find_cycles(flow, 1)


def test_a_section_on_which_the_field_is_zero_over_zero_is_named():
    def rates(x, y):
        pull, turning = 1 - x * x - y * y, (x - 0.25) / (1 - np.exp(0.25 - x))
        return x * pull - y * turning, y * pull + x * turning

    with pytest.raises(ValueError, match="the field has no value there"):
        upo.find_cycles(upo.Flow(rates, CUBE[:2], section=lambda x, y: x - 0.25), 1)


def test_an_interval_that_is_no_whole_turn_is_refused():
    with pytest.raises(ValueError, match="does not repeat"):
        upo.Flow(lambda x, v: (v, -np.sin(x)), [(-3.14, 3.14), (-1, 1)], periodic=[True, False])


def test_a_map_that_is_zero_over_zero_is_named():
    quotient = upo.Map(lambda x, y: (y, y + (y**3 - y - x**3 + x) / (y - x)), CUBE[:2])
    with pytest.warns(upo.IncompleteWarning, match="is 0 / 0 where"):
        upo.find_cycles(quotient, 1)
