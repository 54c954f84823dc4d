"""Results made of orbits that no search has counted."""

from __future__ import annotations

import numpy as np

from upo._maps.model import Model
from upo._maps.region import Region
from upo._orbits import facts
from upo._orbits.cycles import Cycles, Evidence
from upo._orbits.order import standard_form
from upo._orbits.origin import Origin


def least_first(orbits: np.ndarray, region: Region, resolution: float) -> np.ndarray:
    """Do as `standard_form` does, but leave alone what lies outside the region."""
    if not region.contains(orbits, resolution).all():
        reach = np.where(region.periodic, 0, abs(orbits - region.low).max(axis=(0, 1)))
        region = Region(np.column_stack([region.low - reach, region.high + reach]), region.periodic)
    return standard_form(orbits, region, resolution)


def as_cycles(model: Model, orbits: np.ndarray, origin: Origin, reason: str) -> Cycles:
    """Return closed orbits of one prime period as cycles, "incomplete" for that ``reason``."""
    orbits = orbits.copy()
    orbits = orbits[least_first(orbits, model.region, model.resolution)]
    measured = facts.measure(model, orbits)
    return Cycles(
        period=orbits.shape[1],
        status="incomplete",
        reason=reason,
        points=orbits,
        multipliers=measured["multipliers"],
        residuals=measured["residual"],
        times=measured["time"],
        undecided=np.empty((0, model.dimension, 2)),
        evidence=Evidence(),
        _origin=origin,
    )
