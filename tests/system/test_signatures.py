"""Every form of function that SciPy's integrators take, and those that have two readings."""

import math

import numpy as np
import pytest

import upo

TURN, BOX = 2 * math.pi, [(-2, 2)] * 2


def circle(y, radius=1.0, speed=1.0):
    return (radius**2 - np.sum(y**2)) * y + speed * np.array([-1, 1]) * np.flip(y)


def starred(t, y, *args):
    radius, speed = args
    return circle(y, radius, speed)


def by_place(t, y, radius, speed=7, /):
    return circle(y, radius, speed)


def columns(t, y, radius, speed):
    pull = radius**2 - y[0, :] ** 2 - y[1, :] ** 2
    return np.array([pull * y[0, :] - speed * y[1, :], pull * y[1, :] + speed * y[0, :]])


def named(time, state, radius, speed):
    return circle(state, radius, speed)


def cycle(flow):
    cycles = upo.find_cycles(flow, 1, checks=False)[1]
    return [*cycles.points.ravel(), *cycles.times]


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (lambda t, y: circle(y, 1.5, 2), {}),
        (lambda y, tau: circle(y, 1.5, 2), {}),
        (lambda t, y, *args: circle(y, 1.5, 2), {}),
        (starred, {"args": (1.5, 2)}),
        (starred, {"params": {"args": (1.5, 2)}}),
        (by_place, {"params": {"speed": 2, "radius": 1.5}}),
        (by_place, {"args": (1.5, 2)}),
        (columns, {"args": (1.5, 2)}),
        (lambda y, t, a, b: circle(y, a, b), {"args": [1.5, 2]}),
    ],
)
def test_forms_of_the_function(function, options):
    assert cycle(upo.Flow(function, BOX, **options)) in [
        pytest.approx([1.5, 0, math.pi], abs=1e-9), pytest.approx([0, 1.5, math.pi], abs=1e-9),
    ]  # fmt: skip


@pytest.mark.parametrize("function", [named, starred, by_place, columns])
@pytest.mark.parametrize(
    "event",
    [lambda s, v, a, b: v[1] - 0.6 * a, lambda t, y, *args: y[1] - 0.3 * args[0] * args[1]],
)
def test_an_event_gets_the_arguments_in_order(function, event):
    flow = upo.Flow(function, BOX, section=event, args=(1.5, 2))
    assert cycle(flow) == pytest.approx([1.2, 0.9, math.pi], abs=1e-9)


@pytest.mark.parametrize(
    "function",
    [
        lambda time, y: np.sin(time) + 0.5 - np.sin(y),
        lambda tau, y: np.sin(tau) + 0.5 - np.sin(y),
        lambda y, time: np.sin(time) + 0.5 - np.sin(y),
    ],
)
def test_the_time_may_have_other_names(function):
    cycles = upo.find_cycles(upo.Flow(function, (-3, 3), forcing_period=TURN), 1)[1]
    assert cycles.points.ravel() == pytest.approx([0.025092, 1.815278], abs=1e-6)


def test_the_last_argument_is_the_time_if_only_it_has_the_forcing_s_period():
    flow = upo.Flow(lambda x, s: np.cos(s) - x, (-2, 2), forcing_period=TURN)
    assert cycle(flow) == pytest.approx([0.5, TURN])
    for function in (lambda s, x, v: (v, np.cos(s) - x), lambda x, v, s: (v, s - np.sin(x))):
        with pytest.raises(ValueError, match="two ways"):
            upo.Flow(function, BOX, forcing_period=TURN)


def test_two_readings_are_refused_and_named():
    with pytest.raises(ValueError, match=r"two ways: with y as the time.*or with s as the time"):
        upo.Flow(lambda s, y: np.sin(s) + 0.5 - np.sin(y), (-3, 3), forcing_period=TURN)
    with pytest.raises(ValueError, match=r"s, y as the coordinates, or with s as the time"):
        upo.Flow(lambda s, y: circle(y), BOX)


@pytest.mark.parametrize(
    ("args", "words"),
    [(2, "must be a tuple"), ((1, 2, 3), "has 3 values"), ((1,), "none for 'speed'")],
)
def test_bad_args(args, words):
    with pytest.raises((TypeError, ValueError), match=words):
        upo.Flow(named, BOX, args=args)
