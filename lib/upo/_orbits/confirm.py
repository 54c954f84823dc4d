"""Confirming a flow's closed orbits as curves, and telling them from its equilibria."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo._curves import floquet, marching
from upo._curves.motion import Motion
from upo._curves.shape import Shape
from upo._flows.poincare import PoincareMap
from upo._maps.region import shortest, wrap

# These distances are in the region's units.
_AGREEMENT = 1e-8  # Of a return with the curve's, if it does not stretch. Its noise may be more.
_NOISES = 100
_SAME_CYCLE = 1e-6  # A whole curve must cross the section so near to the orbit's points.
POINT = 1e-6  # An orbit that keeps so near to an equilibrium is that equilibrium.
TINY = 1e-4  # So is one this near with a multiplier of 1, as about a Hopf point.
_EFFORT = {True: 8.0, False: 0.25}  # In most steps of a flight, by whether the field is traced.


@np.errstate(all="ignore")
def retraced(model: PoincareMap, orbits: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Tell from which orbits' points collocation leads to their next ones.

    ``stretch`` is the most that one return of each magnifies an error.
    """
    flyer, region = model.flyer, model.region
    most = _EFFORT[flyer.field.differentiable] * flyer.most_steps
    ends = marching.returns(flyer, orbits.reshape(-1, model.dimension), most).x
    gaps = shortest(ends.reshape(orbits.shape) - np.roll(orbits, -1, axis=1), region) / region.unit
    return abs(gaps).max(axis=(1, 2)) <= max(_AGREEMENT, _NOISES * model.noise) * (1 + stretch)


@np.errstate(all="ignore")
def from_rest(model: PoincareMap, orbits: np.ndarray) -> np.ndarray:
    """Return how far each orbit gets from an equilibrium, by a step of Newton's method on f = 0.

    Where the Jacobian is singular, the way covered in a return counts instead.
    """
    if not (model.flyer.section and len(orbits)):  # A forced flow's constant orbit is a cycle.
        return np.full(len(orbits), np.inf)
    x, unit = orbits.reshape(-1, model.dimension), model.region.unit
    f, slopes = Motion.of(model).at_rest(np.column_stack([x, np.zeros(len(x))]))
    frames, rates, _ = np.linalg.svd(np.nan_to_num(slopes[..., :-1] * unit / unit[:, None]))
    pace = np.nan_to_num(1 / model.draft().flyer.returns(x, variational=False).time)
    steps = np.einsum("ni,nij->nj", f / unit, frames) / np.maximum(rates, pace[:, None])
    return abs(steps).reshape(len(orbits), -1).max(axis=1)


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
