"""Confirming a flow's closed orbits as curves, and telling them from its equilibria."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo._curves import floquet, marching
from upo._curves.shape import Shape
from upo._flows.poincare import PoincareMap
from upo._maps.region import shortest, wrap

# These distances are in the region's units.
_AGREEMENT = 1e-8  # Of a return with the curve's, if it does not stretch. Its noise may be more.
_NOISES = 100
_AT_WORST = 1e-3  # However much it stretches. The durations must agree as well, relatively.
_TOLERANCE = 1e-10  # Of an interval, at the first try.
_SAME_CYCLE = 1e-6  # A whole curve must cross the section so near to the orbit's points.
POINT = 1e-6  # An orbit that is smaller is an equilibrium.
TINY = 1e-4  # So is one of this size that cannot be counted, as about a Hopf point.
_LOOKS = 8
_EFFORT = {True: 8.0, False: 0.25}  # In most steps of a flight, by whether the field is traced.


@np.errstate(all="ignore")
def retraced(model: PoincareMap, orbits: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Tell from which orbits' points collocation leads to their next ones, in the same time.

    ``measured`` has the fields of `facts.measure`.
    """
    flyer, region, rows = model.flyer, model.region, np.arange(len(orbits))
    most = _EFFORT[flyer.field.differentiable] * flyer.most_steps
    allowed = np.minimum(
        max(_AGREEMENT, _NOISES * model.noise) * (1 + measured["stretch"]), _AT_WORST
    )
    for error in (_TOLERANCE, model.noise):  # Near a saddle, errors on the way count for more.
        if len(some := orbits[rows]):
            end = marching.returns(flyer, some.reshape(-1, model.dimension), error, most)
            gaps = shortest(end.x.reshape(some.shape) - np.roll(some, -1, axis=1), region)
            near = abs(gaps / region.unit).max(axis=(1, 2)) <= allowed[rows]
            delays = end.time.reshape(some.shape[:2]).sum(axis=1) / measured["time"][rows] - 1
            rows = rows[~(near & (abs(delays) <= _AT_WORST))]
    return ~np.isin(np.arange(len(orbits)), rows)


@np.errstate(all="ignore")
def extent(model: PoincareMap, orbits: np.ndarray) -> np.ndarray:
    """Return how far the returns of each orbit get from their starts, on the model or its draft.

    They are looked at after equal numbers of steps, since a brief spike takes many.
    """
    x, least = orbits.reshape(-1, model.dimension), np.full(len(orbits), np.inf)
    # A forced flow's constant orbit is a cycle.
    for flyer in (model.flyer, model.draft().flyer) if model.flyer.section and len(x) else ():
        steps = np.outer(flyer.fly(flyer.task(x)).steps, np.arange(1, _LOOKS) / _LOOKS).ravel()
        task = flyer.task(x.repeat(_LOOKS - 1, axis=0))._replace(most_steps=steps)
        ways = abs(flyer.integrator().fly(task).x - task.x) / model.region.unit
        least = np.fmin(least, ways.reshape(len(orbits), -1).max(axis=1))
    return least


class AsCurve(NamedTuple):
    """A closed curve's crossings, in the guess's order, and its facts."""

    orbit: np.ndarray
    multipliers: np.ndarray
    time: float
    distance: float  # From the guess. It is infinite if the numbers of crossings differ.

    @property
    def confirms(self) -> bool:
        """Whether the guess was this cycle already."""
        return self.distance <= _SAME_CYCLE


def as_curve(model: PoincareMap, guess: np.ndarray) -> AsCurve | None:
    """Close an orbit as one curve, which no stiffness or instability hinders, or return None."""
    if (shape := Shape.through(model, guess)) is None:
        return None
    region, orbit, distance = model.region, wrap(shape.orbit, model.region), np.inf
    if len(orbit) == len(guess):
        shifts = np.array([np.roll(orbit, -k, axis=0) for k in range(len(orbit))])
        distances = abs(shortest(shifts - guess, region) / region.unit).max(axis=(1, 2))
        orbit, distance = shifts[distances.argmin()], distances.min()
    return AsCurve(orbit, floquet.multipliers(shape.logs), shape.curve.time, distance)
