"""upo.certify against closed forms, CAPD and 40-digit solutions, and what it must refuse."""

import dataclasses
import math

import mpmath
import numpy as np
import pytest

import upo
from upo._exist import balls, problem, steps, taylor
from upo._exist.balls import Balls
from upo._formula.graph import Program, apply, inputs

TURN = 2 * math.pi


def ring(x, y, size=1.0, speed=1.0, bend=0.0, pull=1.0):
    """In the coordinates (x, y - bend x^2), a circle that is run at a constant speed."""
    v = y - bend * x * x
    off = pull * (size * size - x * x - v * v)
    dx = off * x - speed * v
    return dx, off * v + speed * x + 2 * bend * x * dx


def holds(exact, value, radius):
    return abs(exact - mpmath.mpf(float(value))) <= float(radius) < 1e-9


@pytest.fixture(autouse=True)
def forty_digits():
    with mpmath.workdps(40):
        yield


@pytest.fixture(scope="module")
def circle():
    return upo.find_cycles(upo.Flow(ring, [(-2, 2)] * 2, section=lambda x, y: y), 1)


def test_a_ring_is_enclosed_saved_and_confirmed(circle, tmp_path):
    sure = upo.certify(circle)
    cycle = sure[1]
    assert holds(1, cycle.points[0, 0, 0], cycle.radii[0])
    assert holds(2 * mpmath.pi, cycle.times[0], cycle.time_radii[0])
    assert cycle.status == "empirical" and "no others is not proven" in sure._repr_html_()
    sure.save(tmp_path / "ring.parquet")
    assert upo.load(tmp_path / "ring.parquet").to_frame().equals(sure.to_frame())
    assert upo.verify_cycles(sure) == 1
    with pytest.raises(ArithmeticError):
        upo.verify_cycles(dataclasses.replace(cycle, points=cycle.points + 1e-10))


def test_a_pendulum_is_enclosed_on_its_level():
    flow = upo.Flow(
        lambda x, v: (v, -np.sin(x)), [(-3, 3)] * 2, section=lambda x, v: x,
        conserved=lambda x, v: v * v / 2 - np.cos(x), level=0,
    )  # fmt: skip
    cycle = upo.certify(upo.find_cycles(flow, 1)[1])
    assert holds(4 * mpmath.ellipk(0.5), cycle.times[0], cycle.time_radii[0])
    assert holds(mpmath.sqrt(2), cycle.points[0, 0, 1], cycle.radii[0])


def test_a_forced_oscillator_is_enclosed():
    flow = upo.Flow(
        lambda x, v, t: (v, np.cos(1.5 * t) - x - v / 2), [(-3, 3)] * 2, forcing_period=TURN / 1.5
    )
    cycle, response = upo.certify(upo.find_cycles(flow, 1)[1]), 1 / mpmath.mpc(-1.25, 0.75)
    assert holds(response.real, cycle.points[0, 0, 0], cycle.radii[0])
    assert holds(-1.5 * response.imag, cycle.points[0, 0, 1], cycle.radii[0])
    assert holds(2 * mpmath.pi / 1.5, cycle.times[0], cycle.time_radii[0])


def test_roesslers_durations_meet_those_of_capd():
    capd = [
        (5.8810884555537228, 5.881088455554079), (11.758626071659574, 11.758626071660617),
        (17.515791070334913, 17.515791070336615),
    ]  # fmt: skip
    table = upo.certify(upo.find_cycles(upo.systems.rossler(), [1, 2, 3])).to_frame()
    low, high = table.time - table.time_radius, table.time + table.time_radius
    assert all(((low <= b) & (a <= high)).sum() == 1 for a, b in capd)
    assert table.time_radius.max() < 1e-9


def test_random_rings_in_curved_coordinates_are_enclosed():
    flow = upo.Flow(ring, [(-3, 3)] * 2, section=lambda x, y: x)
    for size, speed, bend, pull in np.random.default_rng(0).uniform(0.3, 1.2, (20, 4)).tolist():
        params = {"size": size, "speed": speed, "bend": bend, "pull": pull}
        cycle = upo.certify(upo.refine(flow._with_params(params), [0, -size], period=1))
        assert holds(-size, cycle.points[0, 0, 1], cycle.radii[0])
        assert holds(2 * mpmath.pi / speed, cycle.times[0], cycle.time_radii[0])


def test_false_cycles_are_refused(circle):
    good = circle[1]
    twice = {"period": 2, "points": np.tile(good.points, (1, 2, 1)), "times": 2 * good.times}
    for changes, reason in [
        ({"points": good.points + np.array([1e-4, 0])}, "near its points"),
        (twice, "run more than once"),
        ({"points": 0 * good.points}, "do not return"),
    ]:
        cycle = upo.certify(dataclasses.replace(good, **changes))
        assert np.isnan([cycle.radii, cycle.time_radii]).all() and reason in cycle.unproven[0]


def test_a_member_of_a_continuum_is_refused(circle):
    model = upo.Flow(ring, [(-2, 2)] * 2, section=lambda x, y: y, params={"pull": 0.0})._model()
    cycle = upo.certify(dataclasses.replace(circle[1], _origin=type(circle[1]._origin)(model)))
    assert np.isnan(cycle.radii[0]) and "isolated" in cycle.unproven[0]


def test_a_piecewise_flow_and_a_time_limit_give_reasons(circle):
    flow = upo.Flow(lambda x, t: np.cos(t) - x - abs(x) / 2, (-2, 2), forcing_period=TURN)
    assert "piecewise" in upo.certify(upo.find_cycles(flow, 1))[1].unproven[0]
    assert "time_limit" in upo.certify(circle, time_limit=1e-9)[1].unproven[0]


def test_the_cycles_of_a_map_and_a_selection_of_them():
    found = upo.find_cycles(upo.systems.henon(), [1, 8])
    sure = upo.certify(found)
    root = (-mpmath.mpf("0.7") + mpmath.sqrt(mpmath.mpf("6.09"))) / mpmath.mpf("2.8")
    assert holds(root, sure[1].points[1, 0, 0], sure[1].radii[1])
    some = upo.certify(found[8][2:5])
    assert some.status == "incomplete" and some[1].radii == sure[8].radii[3]
    assert upo.verify_cycles(sure) == 9


@pytest.mark.parametrize("name", ["sin", "exp", "log", "sqrt", "atan", "tanh", "asinh"])
def test_coefficients_hold_those_of_40_digits(name):
    """With t' = 1 and y' = f(t) / (1 + t^2), they are the coefficients of that quotient."""
    t = inputs(1)[0]
    rates = Program.of([1, apply(name, t) / (1 + t * t)])
    found = taylor.coefficients(rates, (), Balls([[0.75, 0.0]]), Balls([1.0]), 9)[:, 0, 1]
    exact = mpmath.taylor(lambda t: getattr(mpmath, name)(t) / (1 + t * t), 0.75, 8)
    assert all(holds(x / (k + 1), found.mid[k], found.rad[k]) for k, x in enumerate(exact))


def steps_hold_the_ring(circle, tolerance):
    given = problem.prepared(circle[1]._origin.model())
    given = given._replace(arithmetic=problem.Arithmetic(tolerance=tolerance))
    returns = steps.Returns(np.array([[1.0, 0]]), Balls([6.0]), np.full(2, 1e-9), np.zeros(1))
    found = steps.enclosed(given, returns)
    for (x, y), share, mid, rad in zip(
        found.pieces.x, found.pieces.share, found.move.mid, found.move.rad, strict=True
    ):
        z, h = mpmath.mpc(x, y), 6 * mpmath.mpf(share)
        move = z * mpmath.expj(h) / mpmath.sqrt(abs(z) ** 2 + (1 - abs(z) ** 2) / mpmath.exp(2 * h))
        if abs((move - z).real - mid[0]) > rad[0] or abs((move - z).imag - mid[1]) > rad[1]:
            return False
    return len(found.side) > 0


def test_leaving_out_the_remainder_is_caught(circle, monkeypatch):
    monkeypatch.setattr(steps, "_ORDER", 5)
    assert steps_hold_the_ring(circle, 1.0)
    whole = problem.Problem.coefficients
    monkeypatch.setattr(
        problem.Problem, "coefficients", lambda *args: whole(*args) * (args[-1] != steps._ORDER)
    )
    assert not steps_hold_the_ring(circle, 1.0)


def test_leaving_out_the_rounding_errors_is_caught(monkeypatch):
    def sound():
        x, (t,) = Balls(np.array([[0.1, 0.7]])), inputs(1)
        a, b = map(mpmath.mpf, x.mid[0])
        series = taylor.coefficients(Program.of([t]), (), x[:, :1], Balls([0.3]), 3)
        found = [x[0, 0] + x[0, 1], x[0, 0] * x[0, 1], (x @ x.reshape(2, 1))[0, 0], x[0].sum()]
        exact = [a + b, a * b, a * a + b * b, a + b, a * mpmath.mpf(0.3) ** 3 / 6]
        pairs = zip(exact, [*found, series[2, 0, 0]], strict=True)
        return [holds(value, ball.mid, ball.rad) for value, ball in pairs]

    assert all(sound())
    monkeypatch.setattr(balls, "U", 0.0)
    monkeypatch.setattr(taylor, "U", 0.0)
    assert not any(sound())


@pytest.mark.parametrize(
    ("rates", "energy"),
    [
        (
            lambda x, v, a=2.0: (v, -x - 1e-12 * v),
            lambda x, v, a=2.0: np.log(x * x + v * v) + (a + np.sqrt(1 + np.sqrt(a))) * 1e-20,
        ),
        (
            lambda x, v: (v - 1e-12 * x, -x - 1e-12 * v),
            lambda x, v: np.log(x * x + v * v) / 2 + 1e-12 * np.arctan(x / v),
        ),
    ],
)
def test_a_slow_spiral_is_not_taken_for_a_conservative_flow(rates, energy):
    flow = upo.Flow(rates, [(-2, 2)] * 2, section=lambda x, v: x, conserved=energy, level=0)
    cycle = upo.certify(upo.refine(flow, [0, 1], period=1))
    assert np.isnan(cycle.radii[0]) and cycle.unproven[0]
