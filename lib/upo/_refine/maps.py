"""Closing a guess as an orbit of a map, which may be a flow's return map."""

from __future__ import annotations

import numpy as np

from upo import _api, _clock
from upo._core.doubles import prime_periods
from upo._curves.shape import Shape
from upo._maps.cost import PROBES
from upo._maps.model import Model
from upo._maps.region import shortest, wrap
from upo._newton.shooting import polish
from upo._orbits import jumps
from upo._orbits.cycles import Cycles
from upo._orbits.origin import Origin
from upo._orbits.single import as_cycles
from upo._system.system import System

SCATTER = 1e-4, 0.05  # Further guesses lie this far from the user's, in the region's units.


def _gaps(model: Model, orbits: np.ndarray) -> np.ndarray:
    """Return the largest gap of each orbit, in the region's units."""
    gaps = shortest(model.step(orbits) - np.roll(orbits, -1, axis=1), model.region)
    return abs(gaps / model.region.unit).max(axis=(1, 2))


def scattered(model: Model, x: np.ndarray, period: int) -> np.ndarray:
    """Return orbits from the guess and from near it. The errors of a point grow along its orbit."""
    count, rng = max(1, min(PROBES[model.cost], 2**16 // period)), np.random.default_rng(0)
    sizes = np.append(0, np.geomspace(*SCATTER, count - 1))[:, None, None]
    orbits = np.empty((count, period, model.dimension))
    orbits[:, : len(x)] = x + sizes * model.region.unit * rng.normal(size=(count, *x.shape))
    for k in range(len(x), period):
        orbits[:, k] = model.step(orbits[:, k - 1])
    return wrap(orbits, model.region)


def distances(model: Model, orbits: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return how far the guess is from each orbit: from any of its points, if it is one point."""
    gaps = abs(shortest(orbits - x, model.region) / model.region.unit).max(axis=2)
    return gaps.min(axis=1) if len(x) == 1 else gaps.max(axis=1)


def failure(what: str, gap: float) -> RuntimeError:
    """Return the error for a guess that did not close, with the least gap that was reached."""
    if _clock.deadline().left < 0:
        return RuntimeError(
            f"The time limit was reached before {what} had closed. Raise time_limit."
        )
    if not gap < np.inf:
        return RuntimeError(
            f"No {what} was found: the orbit of the guess runs away or leaves the system's domain. "
            "Give a closer guess, or the whole orbit."
        )
    return RuntimeError(
        f"No {what} was found near the guess. The best orbit fails to close by {gap:.2g} of the "
        "region's width. Give a closer guess or the whole orbit, or check its length. "
        "upo.find_cycles needs no guess."
    )


def nearest(model: Model, x: np.ndarray, period: int) -> np.ndarray:
    """Return the closed orbit of so many steps that is nearest to the guess."""
    guesses = scattered(model, x, period)
    for part in (guesses[:1], guesses) if len(x) > 1 else (guesses,):
        orbits = part.copy()
        orbits = orbits[polish(model, orbits).closed]
        if len(orbits) and len(orbits := orbits[~jumps.rule(model, orbits).false]):
            return orbits[distances(model, orbits, x).argmin()]
    raise failure(f"cycle of period {period}", np.fmin.reduce(_gaps(model, guesses)))


def result(
    system: System, model: Model, orbit: np.ndarray, distance: float, shape: Shape | None = None
) -> Cycles:
    """Return a closed orbit as a cycle of its prime period."""
    period = prime_periods(orbit[None], model.region, model.resolution)[0]
    reason = (
        f"This is one cycle, refined from a guess that lay {distance:.2g} of the region's width "
        "from it. upo.find_cycles looks for all."
    )
    shapes = None if shape is None else np.fromiter([shape], object, 1)
    origin = Origin(model, system._start, _api._provenance(system, model, "refine", None))
    cycle = as_cycles(model, orbit[None, :period], origin, reason, shapes)
    if np.isnan(cycle.multipliers).any():
        if _clock.expired():
            raise failure("the cycle", np.inf)
        raise RuntimeError(
            "An orbit closed, but its multipliers could not be computed or confirmed. It may touch "
            "a point where the system has no slope, or graze the section."
        )
    system._confirm(model, cycle.points[0])
    return cycle


def of_map(system: System, model: Model, x: np.ndarray, period: int) -> Cycles:
    """Return the cycle of a map that is nearest to the guess."""
    orbit = nearest(model, x, period)
    return result(system, model, orbit, distances(model, orbit[None], x)[0])
