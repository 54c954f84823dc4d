"""The level sets of a conserved quantity, before a flow has a model."""

from __future__ import annotations

import numpy as np

from upo._attractors.attractor import NoAttractor
from upo._flows import scout
from upo._flows.equations import Equations
from upo._flows.section import Section
from upo._formula.function import Function
from upo._integrators.integrator import Landing
from upo._integrators.opaque import ByRows, OpaqueField
from upo._maps.region import Region

_LEAK = 1e-5  # The cosine between the field and the gradient that is put down to differences.
_WIDENINGS = 4  # So often the orbits are started anew, from all over the box of the earlier ones.


def _surface(conserved: Function, unit: np.ndarray) -> OpaqueField:
    rule = ByRows(conserved)
    return OpaqueField(rule, [rule], unit)


def check_conserved(rates: Function, conserved: Function, region: Region) -> None:
    """Raise an error unless the quantity's gradient is perpendicular to the field."""
    points, d = rates.samples[:32], region.dimension
    with np.errstate(all="ignore"):
        normals = _surface(conserved, region.unit).surfaces(points[:, :d])[1][:, 0] * region.unit
        velocities = ByRows(rates)(points) / region.unit
        sizes = np.linalg.norm(normals, axis=1) * np.linalg.norm(velocities, axis=1)
        leaks = abs((normals * velocities).sum(axis=1)) > _LEAK * sizes
    if leaks.sum() > len(points) // 8:  # A few may lie by a kink or a pole.
        raise ValueError(
            f"The quantity of conserved= changes, as at {points[leaks][0, :d].tolist()}. "
            "Correct it or the equations, or leave conserved= out."
        )


def onto(conserved: Function, level: float, x: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Return those of the points that can be moved onto the level set, so moved."""
    with np.errstate(all="ignore"):
        x = Section(_surface(conserved, unit), (level,), unit).depart(x)[0]
    if not len(x := x[np.isfinite(x).all(axis=1)]):
        raise NoAttractor(
            f"No point was found at which the conserved quantity is {level:g}. Check level=, or "
            "give a start= at that level."
        )
    return x


def roam(equations: Equations, conserved: Function, level: float, start: np.ndarray) -> scout.Tour:
    """Return bounded orbits from all over a level set. One orbit may keep to a small part of it."""
    unit = np.where(start, abs(start), abs(start).max() or 1.0)
    seen = scout.from_start(equations, onto(conserved, level, start[None], unit)[0], 0.0)
    size, rng = scout.extent(equations)._replace(settling=0), np.random.default_rng(0)
    for _ in range(_WIDENINGS):
        box = Region(scout.box(seen))
        starts = onto(conserved, level, box.sample(size.orbits, rng), box.unit)
        more = scout.tour(equations, starts, box.unit, 0.0, size)
        kept = (more.outcome == Landing.UNFINISHED) & box.contains(more.x, margin=2.0).all(axis=0)
        x, velocity = (
            np.concatenate([old, new[:, kept]], axis=1)
            for old, new in zip(seen[:2], more[:2], strict=True)
        )
        seen = seen._replace(x=x, velocity=velocity)
    return seen
