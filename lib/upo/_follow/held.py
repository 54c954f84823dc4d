"""A flow's curve on a branch: closing it in a plane of its moments, and moving along the branch."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from upo._curves import floquet, mesh, solve
from upo._curves.curve import Change, Curve
from upo._curves.linear import ONE
from upo._curves.motion import Motion
from upo._curves.shape import Shape
from upo._follow.moments import HARMONIC, LOG_TIME, Moments, offset, units

TINY = 3e-8  # States that are nearer cannot be told apart.
ROUGHLY = 1e-4  # The last correction of a step, at most.
_ASIDE, _MOST_HOPS = 0.02, 8  # A guess may lie this share of the regularity off the tangent.
_STEEP = 0.02  # Where the value has a lower rate, it is not held while a mesh is refined.


class Held(NamedTuple):
    """A closed curve, with the change along the branch that moves its state by ``heading``."""

    curve: Curve
    change: Change
    state: np.ndarray
    heading: np.ndarray
    unit: np.ndarray
    logs: np.ndarray  # Of the multipliers.
    side: float
    spare: mesh.Grade | None  # The grade that its mesh was seen to meet with room to spare.
    limit: Shape | Held | None = None  # At a singular point: what it is. The rest is a neighbour.

    @property
    def exact(self) -> Held:
        """The curve of a branch point, for which this one stands in. Else itself."""
        return self.limit if isinstance(self.limit, Held) else self

    def towards(self, motion: Motion, state: np.ndarray) -> Curve:
        """Return the guess on the tangent that is nearest to a state."""
        change = self.change.times(self.heading @ offset(motion, self.state, state))
        return mesh.moved(self.curve, change, self.unit, bool(motion.forcing))[0]

    def nearer(self, motion: Motion, state: np.ndarray, regularity: float) -> Held:
        """Walk most of the way to a state, if the tangent would miss it by enough to stray."""
        held, way = self, offset(motion, self.state, state)
        aside = way - (way @ self.heading) * self.heading
        excess = np.sqrt(aside @ aside) / np.fmax(_ASIDE * regularity, TINY)
        for hops in range(min(_MOST_HOPS, int(excess**0.5)), 0, -1):
            stop = held.state + (state - held.state) / (hops + 1)
            held = (
                close(motion, held.towards(motion, stop), plane(motion, stop, held.heading)) or held
            )
        return held

    def unclosed(self, motion: Motion, state: np.ndarray) -> Held | None:
        """Return the curve on the tangent that has a state, with its multipliers, as a `limit`."""
        if (ready := solve.prepared(motion, self.towards(motion, state))) is None:
            return None
        logs = floquet.logarithms(motion, ready[0], ready[2])
        return self._replace(logs=logs, limit=self._replace(curve=ready[0], state=state))

    @np.errstate(all="ignore")
    def shape(self, motion: Motion) -> Shape:
        """Close the curve once more on a final mesh, unless it is singular."""
        if isinstance(self.limit, Shape):
            return self.limit
        curve, state, heading = self.exact.curve, self.exact.state, self.heading
        across = plane(motion, state, heading) if abs(heading[-1]) < _STEEP else None
        if found := solve.close(motion, curve, across, mesh.FINAL):
            moved = offset(motion, state, Moments(motion, found.curve).state)
            if abs(moved).max() < 16 * TINY:
                return Shape.of(motion, found.curve, found.equations)
        if ready := solve.prepared(motion, curve):
            return Shape.of(motion, ready[0], ready[2])
        raise RuntimeError(f"The flow can no longer be evaluated at {curve.value:g}.")


def plane(
    motion: Motion, through: np.ndarray, normal: np.ndarray, exact: bool = True
) -> solve.Plane | None:
    """Return the plane of states that has a normal in units, or None if it only fixes the value.

    Unless it is ``exact``, only the first correction heeds it, and the others keep parallel.
    """
    scaled, gradients = normal / units(through, motion.value_unit), list[Change]()

    def height(curve: Curve) -> tuple[float, Change]:
        if not exact and gradients and gradients[-1].x.shape == curve.x.shape:
            return 0.0, gradients[-1]
        moments = Moments(motion, curve)
        gradients.append(moments.gradient(scaled))
        return scaled @ (moments.state - through), gradients[-1]

    return height if normal[:-1].any() else None


@np.errstate(all="ignore")
def close(
    motion: Motion, guess: Curve | None, across: solve.Plane | None = None,
    grade: mesh.Grade | None = mesh.WALKING, enough: float = solve.CLOSED,
) -> Held | None:  # fmt: skip
    """Do as `solve.close` does. ``enough`` is not, if a multiplier turns out near the circle."""
    if guess is None or (found := solve.close(motion, guess, across, grade, enough)) is None:
        return None
    logs = floquet.logarithms(motion, found.curve, found.equations)
    if enough > solve.CLOSED and not abs(logs.real).min(initial=1) > enough / ROUGHLY**0.5:
        return close(motion, found.curve, across, grade)
    moments, change = Moments(motion, found.curve), found.equations.change(found.free)
    heading = moments.rate(change) / units(moments.state, motion.value_unit)
    size, unit = np.sqrt(heading @ heading), found.equations.unit
    return Held(
        found.curve,
        change.times(1 / size),
        moments.state,
        heading / size,
        unit,
        logs,
        found.side,
        grade if found.roomy else None,
    )


@np.errstate(all="ignore")
def fork(
    motion: Motion, curve: Curve, tangent: np.ndarray | None
) -> Callable[[float, float], Held | None]:
    """Return one call of a `Fork`, at a branch point with a ``tangent``, or else at a doubling."""
    if (ready := solve.prepared(motion, curve.repeated(1 + (tangent is None)))) is None:
        return lambda along, aside: None
    curve, _, equations = ready
    # Here the free directions fill a plane. That of a doubling leaves the moments as they are.
    free = np.linalg.svd(solve.conditions(motion, curve, equations)[:-1, :ONE])[2][-2:]
    free, moments = np.column_stack([free, [0, 0]]), Moments(motion, curve)
    rates = np.array([moments.rate(equations.change(u)) for u in free])
    rates /= units(moments.state, motion.value_unit)
    if tangent is None:
        across = np.linalg.svd(rates[:, LOG_TIME:], full_matrices=False)[0][:, 1]
        across /= abs(equations.basis @ (across @ free)).max()
        shares, normals = np.array([[0, 0], across]), np.eye(1, rates.shape[1], HARMONIC)[[0, 0]]
    else:
        frame, factor = np.linalg.qr(rates.T)
        cos, sin = tangent @ frame
        turned = np.array([[cos, sin], [-sin, cos]])
        shares, normals = turned @ np.linalg.pinv(factor).T, turned @ frame.T

    def beside(along: float, aside: float) -> Held | None:
        change = equations.change(np.array([along, aside]) @ shares @ free)
        guess = mesh.moved(curve, change, equations.unit, bool(motion.forcing))[0]
        normal = normals[int(abs(along) <= abs(aside))]
        return close(motion, guess, plane(motion, Moments(motion, guess).state, normal))

    return beside
