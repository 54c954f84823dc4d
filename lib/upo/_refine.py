"""From a rough point or orbit to an exact cycle."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from upo import _api, _clock
from upo._errors import whole
from upo._formula.paths import Untraceable
from upo._orbits import jumps
from upo._orbits.cycles import Cycles
from upo._orbits.origin import Origin
from upo._orbits.shooting import FAILED, polish
from upo._orbits.single import as_cycles
from upo._orbits.store import prime_periods
from upo._system.model import Model
from upo._system.region import shortest, wrap
from upo._system.system import System, checked

_SCATTER = 1e-4, 0.05  # Further guesses lie this far from the user's, in the region's units.


def _guess(system: System, guess: Any) -> np.ndarray:
    """Return the guess as rows of points."""
    if isinstance(guess, Cycles) and len(guess) != 1:
        raise ValueError(f"refine takes one cycle, not {len(guess):,}. Select one, as cycles[0].")
    try:
        x = system._points(guess)
    except TypeError:
        x = np.empty(0)
    x = x[0] if x.ndim == 3 and len(x) == 1 else x
    if not (x.size and x.ndim <= 2 and np.isfinite(x).all()):
        raise ValueError(
            f"The guess must be one point of {system.dimension} finite coordinates, or an orbit "
            "with one such point in each row."
        )
    return np.atleast_2d(x)


def _gaps(model: Model, orbits: np.ndarray) -> np.ndarray:
    """Return the largest gap of each orbit, in the region's units."""
    gaps = shortest(model.step(orbits) - np.roll(orbits, -1, axis=1), model.region)
    return abs(gaps / model.region.unit).max(axis=(1, 2))


def _scattered(model: Model, x: np.ndarray, period: int) -> np.ndarray:
    """Return orbits from the guess and from near it. The errors of a point grow along its orbit."""
    count, rng = max(1, min(model.effort.probes, 2**16 // period)), np.random.default_rng(0)
    sizes = np.append(0, np.geomspace(*_SCATTER, count - 1))[:, None, None]
    orbits = np.empty((count, period, model.dimension))
    orbits[:, : len(x)] = x + sizes * model.region.unit * rng.normal(size=(count, *x.shape))
    for k in range(len(x), period):
        orbits[:, k] = model.step(orbits[:, k - 1])
    return wrap(orbits, model.region)


def _distances(model: Model, orbits: np.ndarray, x: np.ndarray) -> np.ndarray:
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
        "region's width. Give a closer guess or the whole orbit, or check the period. "
        "upo.find_cycles needs no guess."
    )


def _nearest(model: Model, x: np.ndarray, period: int) -> np.ndarray:
    """Return the closed orbit of so many steps that is nearest to the guess."""
    guesses = _scattered(model, x, period)
    for part in (guesses[:1], guesses) if len(x) > 1 else (guesses,):
        orbits = part.copy()
        orbits = orbits[polish(model, orbits)[0] != FAILED]
        if len(orbits) and len(orbits := orbits[~jumps.rule(model, orbits).false]):
            return orbits[_distances(model, orbits, x).argmin()]
    raise failure(f"cycle of period {period}", np.fmin.reduce(_gaps(model, guesses)))


def _result(system: System, model: Model, orbit: np.ndarray, distance: float) -> Cycles:
    period = prime_periods(orbit[None], model.region, model.resolution)[0]
    reason = (
        f"This is one cycle, refined from a guess that lay {distance:.2g} of the region's width "
        "from it. upo.find_cycles looks for all."
    )
    cycle = as_cycles(model, orbit[None, :period], Origin(model, system._start), reason)
    if np.isnan(cycle.multipliers).any():
        if _clock.expired():
            raise failure("the cycle", np.inf)
        raise RuntimeError(
            "An orbit closed, but its multipliers could not be computed or confirmed. It may touch "
            "a point where the system has no slope, or graze the section."
        )
    system._confirm(model, cycle.points[0])
    return cycle


@np.errstate(all="ignore")
def refine(
    system: System,
    guess: ArrayLike | Cycles,
    *,
    period: int | None = None,
    time_limit: float | None = None,
) -> Cycles:
    """Turn a rough point or orbit into a cycle, exact to rounding.

    The result holds one cycle, under its prime period, which may be a divisor of ``period``. It
    need not lie in the region. If no cycle is found, RuntimeError says how near the guess came.

    Parameters
    ----------
    guess
        A point, or an orbit with one point in each row.
    period
        The number of steps. By default it is the number of points in the guess.
    time_limit
        Seconds, after which it gives up.
    """
    system = checked(system)
    x = _guess(system, guess)
    default = guess.period if isinstance(guess, Cycles) else len(x)
    (period,) = _api._periods(whole(default if period is None else period, "period"))
    if len(x) not in (1, period):
        raise ValueError(
            f"The guess has {len(x)} points, and period is {period}. Give one point, or one for "
            "each step."
        )

    def attempt() -> Cycles:
        model = system._model()
        orbit = _nearest(model, x, period)
        return _result(system, model, orbit, _distances(model, orbit[None], x)[0])

    with _clock.until(_api._deadline(time_limit)):
        try:
            return attempt()
        except Untraceable:  # It is a black box from now on.
            return attempt()
