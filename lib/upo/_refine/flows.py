"""Closing a guess of a flow's cycle as a curve, and giving it as its crossings of a section."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np

from upo._core.doubles import prime_periods
from upo._curves import marks, sampling, solve
from upo._curves.curve import Curve
from upo._curves.motion import Motion
from upo._curves.nearest import nearest
from upo._curves.shape import Shape
from upo._errors import positive
from upo._flows.poincare import PoincareMap
from upo._flows.returns import ReturnMap
from upo._maps.region import shortest, wrap
from upo._orbits import confirm, facts
from upo._orbits.cycles import Cycles
from upo._refine import maps
from upo._system.flow import Flow

_MOST_STATES = 200  # A whole orbit is thinned to so many.
_MARGIN = 2.0  # The flow's own section serves for crossings up to so many units outside the region.


class _Guess(NamedTuple):
    """States, and the time from each to the next."""

    x: np.ndarray
    durations: np.ndarray


def _timed(model: PoincareMap, x: np.ndarray, time: Any) -> _Guess:
    """Return the guess of a state and a time, or of states at equal or at given times."""
    if np.ndim(time):
        moments = np.array(time, dtype=float)
        rising = moments.shape == (len(x),) and (np.diff(moments) > 0).all()
        if not (rising and len(x) > 2 and np.isfinite(moments).all()):
            raise ValueError(
                "time must be one number, or the rising times of all the guess's states, of which "
                "the last closes the orbit."
            )
        x = x[:-1]
    elif not positive(time, "time") < np.inf:
        raise ValueError("time must be finite. Give the cycle's duration, roughly.")
    else:
        steps = abs(shortest(x - np.roll(x, 1, axis=0), model.region) / model.region.unit).max(1)
        if len(x) > 1 and steps[0] < (steps[1] + steps[-1]) / 4:  # The first state came again.
            x = x[:-1]
        moments = np.linspace(0, time, len(x) + 1)
    rows = np.linspace(0, len(x), min(len(x), _MOST_STATES) + 1).astype(int)
    return _Guess(x[rows[:-1]], np.diff(moments[rows]))


def _returning(model: PoincareMap, x: np.ndarray, period: int) -> _Guess:
    """Return the guess of a state that makes so many returns, or of all its crossings."""
    draft, orbit = model.draft(), x
    if len(x) == 1:
        first = draft.first_crossing(x[0])[None] if isinstance(draft, ReturnMap) else x
        orbit = maps.scattered(draft, first, period)[0]
    spans = draft.flyer.returns(orbit, variational=False).time
    if not draft.flyer.section:
        spans = np.full(period, draft.flyer.duration)
    if not np.isfinite(spans).all():
        raise RuntimeError(
            "The orbit of the guess does not come back to the section, and may be an equilibrium. "
            "Give a closer guess, or time= to do without the section."
        )
    return _Guess(x, spans if len(x) > 1 else spans.sum(keepdims=True))


def _across(flow: Flow, model: PoincareMap, curve: Curve) -> Flow:
    """Return the flow with a region about the curve, and a section across it at its first state."""
    region, state, (low, high) = model.region, curve.x[0, 0], marks.extremes(curve)
    normal = curve.velocities[0, 0] / region.unit**2 * ~region.periodic
    normal, origin = (normal / abs(normal).max()).tolist(), state.tolist()

    def plane(v: Any) -> Any:
        return sum(n * (v[i] - origin[i]) for i, n in enumerate(normal))

    low = np.where(region.periodic, region.low, np.minimum(region.low, low))
    high = np.where(region.periodic, region.high, np.maximum(region.high, high))
    level = flow._conserved and float(flow._conserved([*origin, 0.0])[0])
    given = {"start": state, "section": plane, "direction": 1, "level": level}
    twin = flow._with_params({}, region=np.column_stack([low, high]), **given)
    twin._noticed = True
    return twin


def _fits(model: PoincareMap, curve: Curve, held: np.ndarray) -> bool:
    """Tell whether the model's section suits a closed curve, and has any point that was held."""
    orbit = marks.orbit(Motion.of(model), curve)
    if not (len(orbit) and model.region.contains(orbit, _MARGIN).all()):
        return False
    first = model.flyer.depart(curve.x[:1, 0])[0]
    gaps = [maps.distances(model, x[None], curve.x[:1, 0])[0] for x in (first, orbit)]
    return not held.any() or all(gap <= model.resolution for gap in gaps)


def _closed(model: PoincareMap, guess: _Guess, held: np.ndarray) -> tuple[Curve, float]:
    """Return the closed curve that is nearest to a guess, and how far that lies from it."""
    motion, unit, time = Motion.of(model), model.region.unit, guess.durations.sum()
    if held.any() and motion.level is not None:
        motion = Motion(motion.field, motion.region, direction=motion.direction)
    rough = sampling.flown(model.draft().flyer, *guess, sampling.ROUGH)
    if rough is None:
        raise maps.failure(f"cycle of a time near {time:g}", np.inf)
    phases = (guess.durations.cumsum() - guess.durations) / time
    curve, gap, neutral = nearest(motion, rough, phases, held)
    before, size = ((x.ranges / unit).max() for x in (rough, curve))
    if not motion.forcing and (size < confirm.POINT or (size < 0.01 * before and neutral is None)):
        raise RuntimeError(
            f"The orbit shrank to the point {curve.x[0, 0].round(6).tolist()}, and an equilibrium "
            "is no cycle. Give a closer guess, or check time."
        )
    if neutral is None:
        raise maps.failure(f"cycle of a time near {time:g}", gap)
    return curve, maps.distances(model, curve.at(phases)[None], guess.x)[0]


def _result(
    flow: Flow, model: PoincareMap, curve: Curve, held: np.ndarray, distance: float
) -> Cycles:
    if isinstance(model, ReturnMap) and not _fits(model, curve, held):
        flow = _across(flow, model, curve)
        model = flow._return_map(curve.x[0, 0], lenient=True)
    orbit = marks.orbit(motion := Motion.of(model), curve)
    if not len(orbit):
        raise RuntimeError(
            f"A cycle of time {curve.time:.12g} passes through {curve.x[0, 0].tolist()}, but "
            "crosses no section that was tried. Give the flow a section= through that point."
        )
    repeats = len(orbit) // prime_periods(orbit[None], model.region, model.resolution)[0]
    if (ready := solve.prepared(motion, curve.part(repeats) if repeats > 1 else curve)) is None:
        raise maps.failure("the cycle", np.inf)
    shape = Shape.of(motion, ready[0], ready[2])
    return maps.result(flow, model, wrap(shape.orbit, model.region), distance, shape)


def _on_section(model: PoincareMap, x: np.ndarray, period: int) -> np.ndarray | None:
    """Return the nearest orbit of the flow's map, which many guesses reach at little cost."""
    moved = maps.distances(model, model.flyer.depart(x)[0][None], x)[0]
    if isinstance(model, ReturnMap) and len(x) == 1 and not moved <= maps.SCATTER[1]:
        x = model.first_crossing(x[0])[None]
    with contextlib.suppress(RuntimeError):
        orbit = maps.nearest(model, x, period)
        if not facts.degenerate(model, facts.measure(model, orbit[None])["multipliers"])[0]:
            return orbit
    return None


def of_flow(flow: Flow, x: np.ndarray, period: int, time: Any, held: np.ndarray) -> Cycles:
    """Return the cycle that is nearest to the guess."""
    model = flow._model()
    assert isinstance(model, PoincareMap)
    if time is None and not held.any() and (orbit := _on_section(model, x, period)) is not None:
        distance = maps.distances(model, orbit[None], x)[0]
        with contextlib.suppress(RuntimeError):
            curve = _closed(model, _returning(model, orbit, period), held)[0]
            return _result(flow, model, curve, held, distance)
        if confirm.retraced(model, orbit[None], facts.measure(model, orbit[None]))[0]:
            return maps.result(flow, model, orbit, distance)
    guess = _returning(model, x, period) if time is None else _timed(model, x, time)
    curve, distance = _closed(model, guess, held)
    return _result(flow, model, curve, held, distance)
