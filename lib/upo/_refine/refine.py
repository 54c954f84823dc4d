"""`refine` and its arguments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from upo import _api, _clock, _progress
from upo._errors import whole
from upo._formula.paths import Untraceable
from upo._orbits.cycles import Cycles
from upo._refine.flows import of_flow
from upo._refine.maps import of_map
from upo._system.flow import Flow
from upo._system.system import System, checked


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


def _held(fixed: Any, dimension: int) -> np.ndarray:
    """Return a mask of the coordinates to hold."""
    chosen = np.atleast_1d([] if fixed is None else fixed)
    if chosen.size and not (
        chosen.dtype.kind in "iu" and set(chosen.flat) <= set(range(dimension))
    ):
        raise ValueError(
            f"fixed must list coordinates by number, from 0 to {dimension - 1}, not {fixed!r}."
        )
    return np.isin(np.arange(dimension), chosen)


@_progress.shown("Refining a cycle")
@np.errstate(all="ignore")
def refine(
    system: System,
    guess: ArrayLike | Cycles,
    *,
    period: int | None = None,
    time: float | ArrayLike | None = None,
    fixed: int | Sequence[int] | None = None,
    time_limit: float | None = None,
) -> Cycles:
    """Turn a rough point or orbit into a cycle, exact to rounding.

    The result holds one cycle, under its prime period, which may be a divisor of ``period``. It
    need not lie in the region. Of a flow's family of cycles, it is the nearest member. If no cycle
    is found, RuntimeError says how near the guess came.

    Parameters
    ----------
    guess
        A point, or an orbit with one point in each row.
    period
        The number of steps, or of crossings. By default it is the number of points in the guess.
    time
        For a flow that is not forced, in place of ``period``: the cycle's duration, roughly. An
        orbit is then states at equal steps of time, or ``time`` lists the time of each.
    fixed
        For such a flow: the coordinates of the first point that must not move, counted from 0.
    time_limit
        Seconds, after which it gives up.
    """
    system = checked(system)
    x, held = _guess(system, guess), _held(fixed, system.dimension)
    autonomous = isinstance(system, Flow) and not system._forcing_period
    if not autonomous and (time is not None or held.any()):
        raise TypeError(
            "time= and fixed= are for flows without forcing. Give period=, the number of steps of "
            "a map or of periods of the forcing."
        )
    if time is not None and period is not None:
        raise TypeError("Give either period=, the number of crossings, or time=, and not both.")
    default = guess.period if isinstance(guess, Cycles) else len(x) if time is None else 1
    (steps,) = _api._periods(whole(default if period is None else period, "period"))
    if time is None and len(x) not in (1, steps):
        raise ValueError(
            f"The guess has {len(x)} points, and period is {steps}. Give one point, or one for "
            "each step."
        )
    with _clock.until(_api._deadline(time_limit)):
        if isinstance(system, Flow):
            return of_flow(system, x, steps, time, held)
        try:
            return of_map(system, system._model(), x, steps)
        except Untraceable:  # It is a black box from now on.
            return of_map(system, system._model(), x, steps)
