"""The family of a map. A state is a row of an orbit's p N coordinates, and then the value."""

from __future__ import annotations

import math

import numpy as np

from upo import _clock
from upo._attractors.attractor import SETTLING
from upo._follow.family import Care, Family, Fork
from upo._follow.parameter import Parameter
from upo._follow.points import (
    DOUBLING,
    JUMP,
    REGION,
    RESONANCE,
    STALLED,
    UNDEFINED,
    Event,
    Facts,
    Points,
)
from upo._formula.operations import OPERATIONS
from upo._formula.paths import Random, Untraceable
from upo._formula.tracing import compare, trace
from upo._integrators.modes import with_plain_kinks
from upo._maps.blackbox import BlackBox
from upo._maps.cost import PROBES, ByCost
from upo._maps.differences import differences
from upo._maps.model import Model, TracedModel
from upo._maps.region import Region, shortest, wrap
from upo._newton.arclength import REACH, Linear, close_in_planes, dot, length, solve
from upo._orbits.multipliers import multipliers
from upo._system.opened import Opened, moved, with_value

_BATCH = 2**18  # The coordinates that are compared at a time.
_KINK = 1e-3  # A smooth map's Jacobian changes far less, relatively, over a step of no length.
_MOST_STEPS = 16  # From a random guess to a branch.
_GUESSES = ByCost(formula=16, black_box=2, flow=4, costly=1)  # In each step of the parameter.
_MOST_GUESSES = 2**6  # Times the probes that the model can afford.


class _PlainBox(BlackBox):
    _compiled = None  # type: ignore[assignment]  # numba would not know where the parameter goes.


def of_map(parameter: Parameter, refusal: Untraceable | None) -> MapFamily:
    """Return a map's family. With a ``refusal`` it is not traced."""
    system, whole = parameter.system, parameter.beside(parameter.system._region)
    function = Opened(system._function, parameter, with_value)
    model: Model | None = None
    try:
        model = None if refusal else TracedModel(whole, trace(function))
    except Untraceable as reason:
        refusal = reason
    model = model or _PlainBox(whole, function, isinstance(refusal, Random))
    family = MapFamily(parameter, system._region, system._given["region"] is None, model)
    family.refusal, family.function = refusal, function
    return family


class MapFamily(Family):
    """The cycles of a ``model`` of the map (x, value) -> (f(x), value)."""

    function: Opened

    def __init__(self, parameter: Parameter, region: Region, grows: bool, model: Model) -> None:
        super().__init__(parameter, region, grows)
        self.model, self.whole, self.tiny = model, model.region, model.resolution
        self.noise = 1e3 * model.jacobian_noise
        self.accuracy = max(1e-10, self.noise)
        self._smooth = isinstance(model, TracedModel) and not any(
            OPERATIONS[op].jumps or op == "abs"
            for op in with_plain_kinks(model.formula.program).operations
        )

    def orbits(self, states: np.ndarray) -> np.ndarray:
        """Return the points, of shape (..., p, N)."""
        period = states.shape[-1] // self.dimension - (self.dimension == 1)
        return states[..., :-1].reshape(*states.shape[:-1], period, self.dimension)

    def states(self, orbits: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        """Return the states of n orbits."""
        count, period, d = orbits.shape
        states = np.empty((count, period * d + 1))
        states[:, :-1], states[:, -1] = orbits.reshape(count, period * d), values
        return states

    def _units(self, states: np.ndarray) -> np.ndarray:
        """Return the units of the coordinates and the value. They grow outside the region."""
        units = np.tile(self.whole.unit, (len(states), 1))
        if self.grows:
            away = abs(self.orbits(states) - (self.region.low + self.region.high) / 2).max(axis=1)
            units[:, :-1] = np.fmax(units[:, :-1], away)
        return units

    def unit(self, states: np.ndarray) -> np.ndarray:
        columns = np.append(np.arange(states.shape[1] - 1) % self.dimension, self.dimension)
        return self._units(states)[:, columns]

    def _extended(self, states: np.ndarray) -> np.ndarray:
        x = wrap(self.orbits(states), self.region)
        return np.dstack([x, np.broadcast_to(states[:, -1:], x.shape[:2])])

    def _derivatives(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the model's values and Jacobians."""
        return self.model.linearise(points)

    def linearise(self, states: np.ndarray) -> Linear:
        """Return the equations of these states."""
        points, unit = self._extended(states), self._units(states)[:, None]
        images, both = self._derivatives(points)
        slopes = both[..., :-1, -1]
        # The chain rule gives 0 log 0 for the derivative of x ** value at x = 0.
        lacking = ~np.isfinite(slopes).all(axis=2) & np.isfinite(images).all(axis=2)
        if lacking.any():
            moved, size = points[lacking], self.model.noise**0.5 * self.parameter.unit
            step = np.copysign(size, (self.low + self.high) / 2 - moved[:, -1:])
            change = differences(
                self.model.step, moved, (step * np.eye(self.dimension + 1)[-1])[None],
                both_sides=False, values=images[lacking], seams=self.whole,
            ).ahead[..., 0]  # fmt: skip
            slopes[lacking] = (change / step)[:, :-1]
        both = both * (unit[..., None, :] / unit[..., None])
        gaps = shortest(np.roll(points, -1, axis=1) - images, self.whole) / unit
        return Linear(gaps[..., :-1], both[..., :-1, :-1], both[..., :-1, -1])

    def _spectrum(self, jacobians: np.ndarray) -> np.ndarray:
        return multipliers(jacobians)

    def _points(self, states: np.ndarray, tangents: np.ndarray, jacobians: np.ndarray) -> Points:
        count = len(states)
        found = self._spectrum(jacobians) if count else np.empty((0, self.dimension), dtype=complex)
        # The determinant of the equations and the tangent is det(1 - Df^p) over the value's rate.
        odd = (found.real > 1).sum(axis=1) + (tangents[:, -1] < 0)
        return Points(states, tangents, found, (-1.0) ** odd, np.full(count, None))

    @np.errstate(all="ignore")
    def correct(
        self, guesses: np.ndarray, normals: np.ndarray | None = None, near: Points | None = None,
        care: Care = Care.PLACE,
    ) -> Points:  # fmt: skip
        if normals is None:
            normals = np.zeros(guesses.shape)
            normals[:, -1] = 1
        return self._points(
            *close_in_planes(self.model, self.linearise, guesses, normals, self.unit)
        )

    def measure(
        self, states: np.ndarray, tangents: np.ndarray, near: Points, singular: np.ndarray
    ) -> Points:
        return self._points(states, tangents, self.linearise(states).jacobians)

    def offset(self, states: np.ndarray, targets: np.ndarray) -> np.ndarray:
        x, y, units = self.orbits(states), self.orbits(targets), self._units(states)
        period = x.shape[1]
        turns = (np.arange(period)[:, None] + np.arange(period)) % period
        best, batch = np.empty(x.shape), max(1, _BATCH // (turns.size * self.dimension))
        for first in range(0, len(x), batch):
            rows = slice(first, first + batch)
            ways = shortest(y[rows, turns] - x[rows, None], self.region)
            ways /= units[rows, None, None, :-1]
            best[rows] = ways[np.arange(len(ways)), (ways**2).sum(axis=(2, 3)).argmin(axis=1)]
        return self.states(best, (targets[:, -1] - states[:, -1]) / units[:, -1])

    def keys(self, states: np.ndarray) -> np.ndarray:
        region, x = self.region, self.orbits(states)
        if self.grows:
            x = region.unit / 2 * np.arcsinh((x - (region.low + region.high) / 2) / region.unit)
        scale = np.where(region.periodic, region.width / (2 * np.pi), region.unit / 8)
        waves = np.exp(1j * x / scale) * scale / region.unit
        return waves.sum(axis=1) / np.sqrt(waves.shape[1])

    def _inside(self, states: np.ndarray) -> np.ndarray:
        return np.asarray(self.bounds.contains(self.orbits(states), self.tiny / 16).all(axis=-1))

    def inside(self, points: Points) -> np.ndarray:
        return self._inside(points.states)

    def _from_shorter(self, states: np.ndarray) -> dict[int, np.ndarray]:
        """Return, for each proper divisor of the period, how far the orbits are from having it."""
        x, unit = self.orbits(states), self._units(states)[:, None, :-1]
        divisors = (q for q in range(1, x.shape[1]) if x.shape[1] % q == 0)
        steps = np.arange(x.shape[1])
        gaps = {q: shortest(x - x[:, steps - q], self.region) / unit for q in divisors}
        return {q: np.sqrt((gap**2).sum(axis=(1, 2))) / 2 for q, gap in gaps.items()}

    def clearance(self, states: np.ndarray) -> np.ndarray:
        return np.min([np.full(len(states), np.inf), *self._from_shorter(states).values()], axis=0)

    def merger(self, point: Points, neutral: bool) -> str:
        if not neutral:
            return ""
        gaps = {q: gap[0] for q, gap in self._from_shorter(point.states).items()}
        period = min(q for q, gap in gaps.items() if gap <= 10 * min(gaps.values()))
        return DOUBLING if 2 * period == self.group(point) else RESONANCE

    def _differ(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if self._smooth:
            return np.zeros(len(a), dtype=bool)
        here, there = (
            np.hstack([x.reshape(len(a), -1) for x in self.linearise(y)]) for y in (a, b)
        )
        return (abs(there - here) > _KINK * (1 + abs(here))).any(axis=1)

    def kinked(self, here: Points, there: Points) -> np.ndarray:
        return self._differ(here.states, there.states)

    def obstacle(self, point: Points, reach: float) -> str:
        step = reach * point.tangents * self.unit(point.states)
        ahead, behind = point.states + step, point.states - step
        if not self._inside(ahead)[0]:
            return REGION
        if not np.isfinite(self.linearise(ahead).gaps).all():
            return UNDEFINED
        return JUMP if self._differ(behind, ahead)[0] else STALLED

    def group(self, points: Points) -> int:
        return int(self.orbits(points.states).shape[1])

    def seeds(self, orbits: np.ndarray, value: float, model: Model) -> Points:
        return self.correct(self.states(orbits, value))

    def _tries(self, x: np.ndarray, period: int) -> np.ndarray:
        """Return the states of the orbits from some points. Half of them first settle."""
        for _ in range(SETTLING[self.model.cost]):
            x[::2] = self.model.step(x[::2])
        points = [x]
        for _ in range(period - 1):
            points.append(self.model.step(points[-1]))
        return self.states(np.stack(points, axis=1)[..., :-1], x[:, -1])

    @np.errstate(all="ignore")
    def sketches(self, period: int, region: Region, rng: np.random.Generator) -> np.ndarray:
        """Return states on branches, from random guesses whose value is free to move.

        The shortest correction leads to the nearest branch, however narrow its range of values is.
        """
        cost, width = self.model.cost, self.high - self.low
        count = _GUESSES[cost] * math.ceil(width / self.parameter.resolution)
        count = min(count, _MOST_GUESSES * PROBES[cost])
        values = self.low + width * (np.arange(count) + rng.random(count)) / count
        states = self._tries(np.column_stack([region.sample(count, rng), values]), period)
        closed = [states[:0]]
        for _ in range(_MOST_STEPS):
            near = region.contains(self.orbits(states), REACH).all(axis=1)
            if not len(states := states[near]) or _clock.expired():
                break
            move, free = solve(self.linearise(states))
            move -= free * dot(free, move)
            size = abs(move).max(axis=1)
            states = states + move * self.unit(states) * np.minimum(1, REACH / size)[:, None]
            closed.append(states[size <= self.tiny])
            states = states[(size > self.tiny) & (self.low <= states[:, -1])]
            states = states[states[:, -1] <= self.high]
        states = np.vstack(closed)
        return states[region.contains(self.orbits(states)).all(axis=1)]

    def scout(self, period: int, region: Region, rng: np.random.Generator) -> Points:
        return self.correct(self.sketches(period, region, rng))

    def _twice(self, states: np.ndarray) -> np.ndarray:
        return self.states(np.tile(self.orbits(states), (1, 2, 1)), states[:, -1])

    def doubled(self, points: Points) -> np.ndarray:
        return self._twice(points.states)

    def halved(self, point: Points) -> Points:
        half = self.orbits(point.states)[:, : self.group(point) // 2]
        return self.correct(self.states(half, point.values))

    def joined(self, point: Points, parent: Points) -> Points:
        x, unit = self.orbits(point.states), self.unit(point.states)
        state = point.states + self.offset(point.states, self.doubled(parent)) * unit
        state[:, -1] = parent.values
        way = self.states(shortest(np.roll(x, x.shape[1] // 2, 1) - x, self.region), 0.0) / unit
        return point._replace(
            states=state, tangents=way / length(way), multipliers=parent.multipliers**2
        )

    @np.errstate(all="ignore")
    def fork(self, event: Event) -> Fork:
        state, tangent = event.point.states, event.point.tangents
        if event.kind == DOUBLING:
            state, tangent = self._twice(state), self._twice(tangent)
        # Here the free directions fill a plane. With an arbitrary vector in the place of the
        # slopes, the equations are regular again, and their two solutions span that plane.
        _, jacobians, slopes = self.linearise(state)
        arbitrary = np.random.default_rng(0).normal(size=slopes.shape)
        moving, resting = solve(Linear(-slopes, jacobians, arbitrary))
        moving[:, -1], resting[:, -1] = 1, 0
        moving -= resting * dot(moving, resting)
        across = resting * dot(moving, tangent) - moving * dot(resting, tangent)
        across /= length(across)

        def close(along: np.ndarray, aside: np.ndarray) -> Points:
            ways = along[:, None] * tangent + aside[:, None] * across
            normals = np.where((abs(along) > abs(aside))[:, None], tangent, across)
            return self.correct(state + ways * self.unit(state), normals)

        return close

    def periods(self, points: Points) -> np.ndarray:
        return np.full(points.count, self.group(points))

    def extent(self, points: Points) -> np.ndarray:
        x = self.orbits(points.states)
        return np.array([x.min(axis=(0, 1)), x.max(axis=(0, 1))])

    @np.errstate(all="ignore")
    def facts(self, points: Points) -> Facts:
        x, found = wrap(self.orbits(points.states), self.region), points.multipliers.copy()
        extremes = np.stack([x.min(axis=1), x.max(axis=1)], axis=1)
        times, system = self.periods(points).astype(float), self.parameter.system
        for n, value in enumerate(points.values if system._time else ()):
            time = moved(system, self.parameter.name, value)._time
            times[n] = sum(time(point)[0] for point in x[n].tolist()) if time else np.nan
        return Facts(x, found, np.log(found), times, extremes)

    def confirm(self, points: Points) -> None:
        if isinstance(self.model, TracedModel):
            compare(self.function, self.model.formula, self._extended(points.states)[:, 0])
