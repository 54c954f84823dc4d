"""Flows as people type them: SciPy's forms, a start alone, any units, limit cycles."""

import functools
import math
import pickle
import threading

import numpy as np
import pytest
from scipy import special

import upo

LR = 1.5586522107162  # Viswanath's period of the shortest Lorenz cycle.


def search(flow, periods=1, **options):
    return upo.find_cycles(flow, periods, **{"checks": False, "threads": 1} | options)


def van_der_pol(t, u, mu=2.0):
    return [u[1], mu * (1 - u[0] ** 2) * u[1] - u[0]]


def lorenz(t, u, scale=(1.0, 1.0, 1.0), rate=1.0):
    x, y, z = u / np.array(scale)
    return rate * np.array(scale) * [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]


def filled(t, u):
    du = np.zeros(2)
    du[0], du[1] = u[1], 2 * (1 - u[0] ** 2) * u[1] - u[0]
    return du


@pytest.mark.parametrize(
    "function",
    [
        van_der_pol,
        filled,
        lambda u, t: van_der_pol(t, u),
        lambda s, state: van_der_pol(s, state),
        lambda state, s: van_der_pol(s, state),
        lambda u: van_der_pol(0, u),
        lambda x, v: van_der_pol(0, (x, v)),
        lambda t, x, v: van_der_pol(t, (x, v)),
        lambda x, v, t: van_der_pol(t, (x, v)),
    ],
)
def test_every_form_of_a_function_gives_the_same_flow(function):
    flow = upo.Flow(function, [(-3, 3), (-5, 5)], section=lambda x, v: v, direction=-1)
    assert flow([2.01989138467, 0]) == pytest.approx([2.01989138467, 0], abs=1e-10)


@pytest.mark.parametrize(
    ("mu", "period"), [(2, 7.6298745), (10, 19.078370), (100, 162.83707), (1000, 1614.4011)]
)
def test_a_limit_cycle_is_a_flow_with_one_cycle_however_stiff(mu, period):
    flow = upo.Flow(van_der_pol, start=[0.5, 0], params={"mu": mu})
    cycles = search(flow, checks=mu == 2)[1]
    assert cycles.times == pytest.approx([period], rel=4e-8)
    assert (cycles.status, cycles.kinds.tolist()) == ("empirical", ["sink"])
    assert flow._model().stiff == (mu >= 100)


def test_an_event_of_solve_ivp_is_a_section_with_its_direction():
    def event(t, u):
        return np.sum(u * [0, 1])  # It works on two numbers as well, and would then mean u + 0.

    flow = functools.partial(upo.Flow, van_der_pol, start=[2, 0], section=event)
    rising = search(flow())[1].points[0, 0]
    event.direction, event.terminal = -1.0, False
    assert rising == pytest.approx([-2.01989138467, 0], abs=1e-10)
    assert search(flow())[1].points[0, 0] == pytest.approx(-rising, abs=1e-10)
    assert search(flow(direction=1))[1].points[0, 0] == pytest.approx(rising, abs=1e-10)


def test_a_region_alone_holds_a_cycle_that_attracts_nothing():
    backward = upo.Flow(lambda t, u: -np.array(van_der_pol(t, u, 0.5)), [(-3, 3)] * 2)
    cycles = search(backward, n_seeds=512)[1]
    assert cycles.kinds.tolist() == ["repeller"]
    assert cycles.times == pytest.approx([6.3806758], abs=1e-7)


def test_a_forced_flow_needs_no_region():
    flow = upo.Flow(
        lambda time, u: [u[1], np.cos(time) - u[0] - u[1]], start=[3, 3], forcing_period=2 * math.pi
    )
    assert search(flow)[1].points[0, 0] == pytest.approx([0, 1], abs=1e-12)  # x = sin t


def test_what_was_chosen_is_shown_saved_and_always_the_same(tmp_path):
    flow, again = (upo.Flow(van_der_pol, start=[2, 0]) for _ in range(2))
    assert repr(flow) == repr(again) and flow._model().fingerprint == again._model().fingerprint
    assert repr(flow).endswith(f"region={flow.region}, start=[2.0, 0.0], section='maxima of u[0]')")
    search(flow).save(tmp_path / "cycles.parquet")
    stored = upo.load(tmp_path / "cycles.parquet", system=again)
    assert (stored.provenance.section, stored.provenance.start) == ("maxima of x1", [2, 0])
    assert stored.provenance.region == flow.region and stored[1].on_attractor.all()


@pytest.mark.parametrize(
    ("scale", "rate"), [((1e-6,) * 3, 1), ((1e-9,) * 3, 1), ((1e7, 1e-5, 1.0), 1e6)]
)
def test_results_do_not_depend_on_units(scale, rate):
    flow = upo.Flow(
        lorenz, start=scale, section=lambda t, u, scale: u[2] - 27 * scale[2],
        params={"scale": scale, "rate": rate},
    )  # fmt: skip
    cycles = search(flow, 2)[2]
    assert cycles.status == "empirical" and cycles.times * rate == pytest.approx([LR], abs=1e-11)
    assert cycles.multipliers[0, 0] == pytest.approx(4.712947, abs=1e-6)
    assert cycles.points[0, 0] / scale == pytest.approx([-13.7636107, -19.5787519, 27], abs=1e-6)


def test_a_start_alone_gives_the_published_lorenz_cycles():
    found = search(upo.Flow(lorenz, start=[1, 1, 1]), [1, 2, 3])
    times = np.sort(np.concatenate([cycles.times for cycles in found.values()]))
    assert times[:3] == pytest.approx([LR, 2.3059072639398, 2.3059072639398], abs=1e-11)


def test_the_chosen_section_is_crossed_least():
    """x follows cos 3t, and y and z go round once."""

    def rates(x, y, z):
        pull = 1 - y * y - z * z
        return 5 * (4 * y**3 - 3 * y - x), y * pull - z, z * pull + y

    assert "maxima of y" in repr(upo.Flow(rates, start=[0, 1, 0]))


def untraceable(t, u, mu=0.5):
    return [u[1], mu * (1 - special.eval_legendre(1, u[0]) ** 2) * u[1] - u[0]]


def test_a_field_that_cannot_be_traced_is_integrated_all_the_same():
    box, options = [(-3, 3)] * 2, {"section": lambda t, u: u[1], "params": {"mu": 0.5}}
    expected = upo.refine(upo.Flow(van_der_pol, box, **options), [-2, 0])
    with pytest.warns(upo.SlowWarning, match="cannot be traced"):
        cycles = upo.refine(upo.Flow(untraceable, box, **options), [-2, 0])
    assert cycles.times == pytest.approx(expected.times, abs=1e-9)
    assert cycles.multipliers == pytest.approx(expected.multipliers, abs=1e-6)


@pytest.mark.filterwarnings("ignore::upo.SlowWarning")
def test_an_untraced_field_s_own_error_reaches_the_caller():
    broken = threading.Event()

    def rates(t, u):
        if broken.is_set():
            raise KeyError("the table is gone")
        return untraceable(t, u)

    model = upo.Flow(rates, [(-3, 3)] * 2, section=lambda t, u: u[1])._model()
    broken.set()
    with pytest.raises(KeyError, match="the table is gone"):
        model.step(np.array([[1.0, 0.0]]))


def test_threads_and_copies_give_the_same_bits():
    flow = upo.systems.chua()  # Its model, like the one below, must not hold the function.
    one, two = (search(flow, 2, threads=n)[2] for n in (1, 2))
    assert np.array_equal(pickle.loads(pickle.dumps(one)).curve(0), one.curve(0))
    assert len(one) and np.array_equal(one.points, two.points)
    model = upo.Flow(lambda x, v: van_der_pol(0, (x, v)), [(-3, 3)] * 2)._model()
    x = model.trial.typical
    assert np.array_equal(model.step(x), pickle.loads(pickle.dumps(model)).step(x))
