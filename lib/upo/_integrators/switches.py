"""Piecewise fields: the kernels that take an orbit and its Jacobian across a switch.

A neighbouring orbit meets a switch earlier or later. So the Jacobian is multiplied there by the
saltation matrix I + (f_after - f_before) grad(g)^T / (dg/dt), where g = 0 is the switch. See
di Bernardo et al. (2008).
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from upo._formula.derivative import with_jacobian
from upo._formula.graph import Node, apply, maximum, select, where
from upo._integrators.control import NUDGE
from upo._integrators.field import given_layout, lane_layout
from upo._integrators.integrator import Landing
from upo._integrators.modes import Frozen
from upo._kernels.vector import Fields, Kernel, Layout

_STEPS_A_SWITCH = 8  # A switch counts as so many steps, which ends endless chatter sooner.


class Switching(NamedTuple):
    """Kernels on a column, on a `saltation_layout`, and on the orbits' own numbers."""

    enter: int  # Gives an orbit that starts the modes that lie just ahead of it.
    cross: int  # Takes the state across a switch on which the step has landed,
    kick: int  # and then a column of its Jacobian.


def saltation_layout(d: int) -> Layout:
    """Return the layout of the two vectors whose product is added to the unit matrix."""
    return Layout(change=d, normal=d)


@functools.lru_cache(maxsize=32)
def kernels(frozen: Frozen, params: int) -> Switching:
    """Return the kernels of a field. A place is the coordinates and then the time."""
    d, guards = len(frozen.rates.outputs), len(frozen.guards.outputs)

    def modes_at(place: np.ndarray, given: Fields) -> list[Node]:
        return frozen.choices.run(place, given.values)

    def velocity(place: np.ndarray, modes: Any, given: Fields) -> np.ndarray:
        return np.array([*frozen.rates.run(place, [*given.values, *modes]), 1])

    def moment(rates: np.ndarray, given: Fields) -> Node:
        """Return the time that takes an orbit clear of a surface that it is on."""
        speed = maximum(given.pace, *abs(rates[:d] * given.per_unit))
        return where(speed > 0, NUDGE / speed, 0)

    def enter(point: Fields, _: Fields, lane: Fields, given: Fields) -> None:
        place = np.append(point.x, lane.time)
        rates = velocity(place, modes_at(place, given), given)
        ahead = modes_at(place + rates * moment(rates, given), given)
        lane.modes = select(lane.steps, lane.modes, ahead)

    def cross(point: Fields, saltation: Fields, lane: Fields, given: Fields) -> None:
        # The step's last velocity is from before its hop, and may even point the other way.
        # It serves only where the field ends at the switch, as a square root does.
        before = velocity(place := np.append(point.x, lane.time), lane.modes, given)
        before = np.append(select(sum(abs(before)) < np.inf, before[:d], lane.velocity), 1)
        both = with_jacobian(frozen.guards, d + 1).run(place, [*given.values, *lane.modes])
        normal, *others = np.array(both[guards:]).reshape(guards, d + 1)
        for g, gradient in enumerate(others, 1):
            normal = select(apply("eq", lane.guard, g), gradient, normal)
        normal, short = normal * (1 / (normal @ before)), moment(before, given)
        modes = modes_at(ahead := place + before * short, given)
        after = velocity(ahead, modes, given)
        onward = normal @ after  # The ratio of the speeds across the switch.
        now = apply("eq", lane.outcome, Landing.SWITCHED)
        *point.x[:], lane.time = select(now, place + after * short, place)
        saltation.change = select(now, (after - before)[:d], 0)
        saltation.normal, lane.modes = select(now, normal[:d], 0), select(now, modes, lane.modes)
        lane.volume += apply("log", where(now & (onward > 0), onward, 1))
        lane.steps += now * _STEPS_A_SWITCH
        lane.smooth, lane.aim = where(now, 0, lane.smooth), where(now, 0, lane.aim)
        ending = where(
            onward <= 0,
            Landing.SLIDING,
            where(lane.steps >= lane.most_steps, Landing.UNFINISHED, 0),
        )
        lane.outcome = where(now, ending, lane.outcome)

    def kick(column: Fields, saltation: Fields, lane: Fields, given: Fields) -> None:
        column.x += saltation.change * (saltation.normal @ column.x)

    blocks = Layout(x=d), saltation_layout(d), lane_layout(d, len(frozen.choices.outputs))
    layout = given_layout(d, params)
    return Switching(*(Kernel(f, *blocks, params=layout).address for f in (enter, cross, kick)))
