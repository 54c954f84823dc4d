"""From a rough point or orbit to an exact cycle."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from upo import _api, _clock
from upo._core.doubles import prime_periods
from upo._errors import positive, whole
from upo._flows import loops
from upo._flows.poincare import PoincareMap
from upo._flows.returns import ReturnMap
from upo._formula.paths import Untraceable
from upo._maps.cost import PROBES
from upo._maps.model import Model
from upo._maps.region import shortest, wrap
from upo._newton.loop import Loop, close_loop
from upo._newton.outcome import Closure
from upo._newton.shooting import polish
from upo._orbits import facts, jumps
from upo._orbits.cycles import Cycles
from upo._orbits.origin import Origin
from upo._orbits.single import as_cycles
from upo._system.flow import Flow
from upo._system.system import System, checked

_SCATTER = 1e-4, 0.05  # Further guesses lie this far from the user's, in the region's units.
_UNKNOWNS, _LEAST_STATES = 600, 12  # A whole orbit is thinned to so many coordinates, or states.
_POINT = 1e-6  # A closed orbit that is smaller, in the region's units, is an equilibrium.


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


def _gaps(model: Model, orbits: np.ndarray) -> np.ndarray:
    """Return the largest gap of each orbit, in the region's units."""
    gaps = shortest(model.step(orbits) - np.roll(orbits, -1, axis=1), model.region)
    return abs(gaps / model.region.unit).max(axis=(1, 2))


def _scattered(model: Model, x: np.ndarray, period: int) -> np.ndarray:
    """Return orbits from the guess and from near it. The errors of a point grow along its orbit."""
    count, rng = max(1, min(PROBES[model.cost], 2**16 // period)), np.random.default_rng(0)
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


def _failure(what: str, gap: float) -> RuntimeError:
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


def _nearest(model: Model, x: np.ndarray, period: int) -> np.ndarray:
    """Return the closed orbit of so many steps that is nearest to the guess."""
    guesses = _scattered(model, x, period)
    for part in (guesses[:1], guesses) if len(x) > 1 else (guesses,):
        orbits = part.copy()
        orbits = orbits[polish(model, orbits).closed]
        if len(orbits) and len(orbits := orbits[~jumps.rule(model, orbits).false]):
            return orbits[_distances(model, orbits, x).argmin()]
    raise _failure(f"cycle of period {period}", np.fmin.reduce(_gaps(model, guesses)))


def _result(system: System, model: Model, orbit: np.ndarray, distance: float) -> Cycles:
    period = prime_periods(orbit[None], model.region, model.resolution)[0]
    reason = (
        f"This is one cycle, refined from a guess that lay {distance:.2g} of the region's width "
        "from it. upo.find_cycles looks for all."
    )
    cycle = as_cycles(model, orbit[None, :period], Origin(model, system._start), reason)
    if np.isnan(cycle.multipliers).any():
        if _clock.expired():
            raise _failure("the cycle", np.inf)
        raise RuntimeError(
            "An orbit closed, but its multipliers could not be computed or confirmed. It may touch "
            "a point where the system has no slope, or graze the section."
        )
    system._confirm(model, cycle.points[0])
    return cycle


def _loop(model: PoincareMap, x: np.ndarray, time: Any) -> Loop:
    """Return the loop of a state and a time, or of states at equal or at given times."""
    if np.ndim(time):
        moments = np.array(time, dtype=float)
        rising = moments.shape == (len(x),) and (np.diff(moments) > 0).all()
        if not (rising and len(x) > 2 and np.isfinite(moments).all()):
            raise ValueError(
                "time must be one number, or the rising times of all the guess's states, of which "
                "the last closes the orbit."
            )
        x, moments = x[:-1], moments - moments[0]
    elif not positive(time, "time") < np.inf:
        raise ValueError("time must be finite. Give the cycle's duration, roughly.")
    elif len(x) == 1:
        return loops.along(model, x[0], float(time))
    else:
        steps = abs(shortest(x - np.roll(x, 1, axis=0), model.region) / model.region.unit).max(1)
        x = x[:-1] if steps[0] < (steps[1] + steps[-1]) / 4 else x  # The first state came again.
        moments = np.linspace(0, time, len(x) + 1)
    count = min(len(x), max(_LEAST_STATES, _UNKNOWNS // model.dimension))
    rows = np.linspace(0, len(x), count + 1).astype(int)
    return Loop(x[rows[:-1]], np.diff(moments[rows]) / moments[-1], moments[-1])


def _returning(model: ReturnMap, x: np.ndarray, period: int) -> Loop:
    """Return the loop of a state that makes so many returns, or of all its crossings."""
    orbit = x if len(x) > 1 else _scattered(model, model.first_crossing(x[0])[None], period)[0]
    spans = model.flyer.returns(orbit, variational=False).time
    if not np.isfinite(spans).all():
        raise RuntimeError(
            "The orbit of the guess does not come back to the section, and may be an equilibrium. "
            "Give a closer guess, or time= to do without the section."
        )
    if len(x) == 1:
        return _loop(model, x, spans.sum())
    return Loop(x, spans / spans.sum(), spans.sum())


def _across(flow: Flow, model: PoincareMap, loop: Loop) -> Flow:
    """Return the flow with a region about the loop, and a section across it at its first state."""
    region, state = model.region, loop.x[0]
    ahead = loops.flown(model, loop.x[:1], np.array([1e-6 * loop.time]))[0]
    normal = (ahead - state) / region.unit**2 * ~region.periodic
    normal, origin = (normal / abs(normal).max()).tolist(), state.tolist()

    def plane(v: Any) -> Any:
        return sum(n * (v[i] - origin[i]) for i, n in enumerate(normal))

    low = np.where(region.periodic, region.low, np.minimum(region.low, loop.x.min(axis=0)))
    high = np.where(region.periodic, region.high, np.maximum(region.high, loop.x.max(axis=0)))
    level = flow._conserved and float(flow._conserved([*origin, 0.0])[0])
    given = {"start": state, "section": plane, "direction": 1, "level": level}
    twin = flow._with_params({}, region=np.column_stack([low, high]), **given)
    twin._noticed = True
    return twin


def _by_time(flow: Flow, model: ReturnMap, x: np.ndarray, guess: Loop, held: np.ndarray) -> Cycles:
    """Close a loop, and give it as its crossings of a section."""
    given, level = 1 if len(x) == 1 else len(guess.x), None if held.any() else flow._level
    equations = functools.partial(loops.linearised, model, level)
    outcome, loop, gap = close_loop(model, guess, given, held, equations)
    closed = outcome == Closure.CONVERGED
    before, size = (np.ptp(y.x / model.region.unit, axis=0).max() for y in (guess, loop))
    if size < max(_POINT, model.noise**0.5) or (size < 0.01 * before and not closed):
        raise RuntimeError(
            f"The orbit shrank to the point {loop.x[0].round(6).tolist()}, and an equilibrium is "
            "no cycle. Give a closer guess, or check time."
        )
    if not closed:
        raise _failure(f"cycle of a time near {guess.time:g}", gap)
    distance = _distances(model, loop.x[None, :given], guess.x[:given])[0]
    orbit = loops.crossings(model, loop)
    usable = len(orbit) > 0 and _gaps(model, orbit[None])[0] <= model.resolution
    if usable and held.any():
        usable = _distances(model, orbit[None], loop.x[:1])[0] <= model.resolution
    if not usable:
        flow = _across(flow, model, loop)
        orbit = loops.crossings(model := flow._return_map(loop.x[0]), loop)
    if not len(orbit):
        raise RuntimeError(
            f"A cycle of time {loop.time:.12g} passes through {loop.x[0].tolist()}, but crosses "
            "no section that was tried. Give the flow a section= through that point."
        )
    return _result(flow, model, orbit, distance)


def _of_flow(flow: Flow, x: np.ndarray, period: int, time: Any, held: np.ndarray) -> Cycles:
    """Refine on the section if that will do, and otherwise by time."""
    model = flow._model()
    assert isinstance(model, ReturnMap)
    if time is not None:
        return _by_time(flow, model, x, _loop(model, x, time), held)
    if not held.any():
        start, moved = x, _distances(model, model.flyer.depart(x)[0][None], x)[0]
        if len(x) == 1 and not moved <= _SCATTER[1]:
            start = model.first_crossing(x[0])[None]
        with contextlib.suppress(RuntimeError):
            cycle = _of_map(flow, model, start, period)
            if not facts.degenerate(model, cycle.multipliers)[0]:
                return cycle
    return _by_time(flow, model, x, _returning(model, x, period), held)


def _of_map(system: System, model: Model, x: np.ndarray, period: int) -> Cycles:
    orbit = _nearest(model, x, period)
    return _result(system, model, orbit, _distances(model, orbit[None], x)[0])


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
        if autonomous:
            assert isinstance(system, Flow)
            return _of_flow(system, x, steps, time, held)
        try:
            return _of_map(system, system._model(), x, steps)
        except Untraceable:  # It is a black box from now on.
            return _of_map(system, system._model(), x, steps)
