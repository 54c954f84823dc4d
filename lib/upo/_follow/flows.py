"""The family of a flow. A cycle is a curve, and its state is the row of that curve's `Moments`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from upo._curves import floquet, hopf, marks, mesh, sampling, solve
from upo._curves.curve import Change, Curve
from upo._curves.linear import ONE, Linear
from upo._curves.shape import Shape
from upo._follow.family import Family, Fork
from upo._follow.moments import HARMONIC, LOG_TIME, Moments, units
from upo._follow.opened_flow import OpenedFlow
from upo._follow.points import (
    DOUBLING,
    EQUILIBRIUM,
    JUMP,
    REGION,
    RESONANCE,
    STALLED,
    UNBOUNDED,
    UNDEFINED,
    Event,
    Facts,
    Points,
)  # fmt: skip
from upo._maps.model import Model
from upo._maps.region import Region, shortest, wrap

_MOST_LOG = 300.0  # While walking, a multiplier's logarithm is cut off here.
_SMALL = 5e-4  # A cycle with a harmonic this small may be taken to its equilibrium.
_LEAVING = 4e-3 / 4.0 ** np.arange(5)  # Another branch is sought so far off, in units.
_ASIDE, _MOST_HOPS = 0.02, 8  # A guess may lie this share of the regularity off the tangent.
_ROUGHLY = 1e-5  # The last correction, at most.
_STEEP = 0.02  # Where the value has a lower rate, it is not held while a mesh is refined.
_AGREEING = 0.02  # The share by which a small cycle's time may differ from its centre's.
_MOST_REPEATS = 12  # A resonance of a higher order is not recognised.
_FLAT = 1e-7  # A time grows without bound if the value gains less, while the time gains a factor e,
_SLOW, _LINGERING = 1e-2, 0.25  # and the cycle moves by less than this, for this share of its time.


class Held(NamedTuple):
    """A point's curve, with the change along the branch that moves its state by ``heading``."""

    curve: Curve
    change: Change
    state: np.ndarray
    heading: np.ndarray
    unit: np.ndarray
    limit: Shape | Held | None = None  # At a singular end: what it is. The rest is its neighbour.


class _Closed(NamedTuple):
    """A curve with what `Points` needs of it."""

    held: Held
    logs: np.ndarray
    side: float = 1.0


def _lingers(curve: Curve, unit: np.ndarray) -> bool:
    slow = abs(curve.velocities / unit).max(axis=2) < _SLOW * (curve.ranges / unit).max()
    return bool(curve.weights[slow].sum() > _LINGERING)


def _objects(items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items))


class FlowFamily(Family):
    """A flow's cycles. The section only counts their crossings, and gives the points to report."""

    tiny, largest = 3e-8, 1e4

    def __init__(self, flow: OpenedFlow) -> None:
        system = flow.parameter.system
        super().__init__(flow.parameter, system._region, system._given["region"] is None)
        self.flow, self.motion, self.refusal = flow, flow.motion, flow.refusal
        self.noise, self.accuracy = (1e-7, 1e-6) if self.refusal else (1e-9, 1e-7)
        centre = (self.region.low + self.region.high) / 2
        still = hopf.Centre(centre, 0.0, 1.0, centre, centre).ellipse(0)
        self._size = len(Moments(self.motion, still).state)

    def unit(self, states: np.ndarray) -> np.ndarray:
        return units(states, self.parameter.unit)

    def _points(self, found: Iterable[_Closed | None]) -> Points:
        rows = list(found)
        states, tangents = np.full((2, len(rows), self._size), np.nan)
        logs = np.full((len(rows), self.dimension - self.motion.trivial), np.nan + 0j)
        sides, cycles = np.ones(len(rows)), np.full(len(rows), None)
        for n, row in enumerate(rows):
            if row is not None:
                cycles[n], logs[n], sides[n] = row
                states[n], tangents[n] = row.held.state, row.held.heading
        logs.real = np.clip(logs.real, -_MOST_LOG, _MOST_LOG)
        return Points(states, tangents, floquet.multipliers(logs), sides, cycles)

    def _held(self, curve: Curve, equations: Linear, free: np.ndarray) -> Held:
        moments, change = Moments(self.motion, curve), equations.change(free)
        heading = moments.rate(change) / self.unit(moments.state)
        size = np.sqrt(heading @ heading)
        return Held(curve, change.times(1 / size), moments.state, heading / size, equations.unit)

    def _plane(self, through: np.ndarray, normal: np.ndarray) -> solve.Plane | None:
        def plane(curve: Curve) -> tuple[float, Change]:
            moments = Moments(self.motion, curve)
            return scaled @ (moments.state - through), moments.gradient(scaled)

        scaled = normal / self.unit(through)
        return plane if normal[:-1].any() else None

    @np.errstate(all="ignore")
    def _close(
        self,
        guess: Curve | None,
        plane: solve.Plane | None = None,
        grade: mesh.Grade = mesh.WALKING,
        enough: float = solve.CLOSED,
    ) -> _Closed | None:
        if (
            guess is None
            or (found := solve.close(self.motion, guess, plane, grade, enough)) is None
        ):
            return None
        logs = floquet.logarithms(self.motion, found.curve, found.equations)
        if enough > solve.CLOSED and not abs(logs.real).min(initial=1) > enough / _ROUGHLY**0.5:
            return self._close(found.curve, plane, grade)
        held = self._held(found.curve, found.equations, found.free)
        return _Closed(held, logs, found.side)

    def _ahead(self, held: Held, step: float) -> Curve:
        return mesh.moved(held.curve, held.change.times(step), held.unit, self.flow.forced)[0]

    def _towards(self, held: Held, state: np.ndarray) -> Curve:
        return self._ahead(held, held.heading @ self.offset(held.state, state))

    def _nearer(self, held: Held, regularity: float, guess: np.ndarray) -> Held:
        """Walk most of the way to a guess, if the tangent would miss it by enough to stray."""
        way = self.offset(held.state, guess)
        aside = way - (way @ held.heading) * held.heading
        excess = np.sqrt(aside @ aside) / np.fmax(_ASIDE * regularity, self.tiny)
        for hops in range(min(_MOST_HOPS, int(excess**0.5)), 0, -1):
            state = held.state + (guess - held.state) / (hops + 1)
            if found := self._close(self._towards(held, state), self._plane(state, held.heading)):
                held = found.held
        return held

    def correct(
        self, guesses: np.ndarray, normals: np.ndarray | None, near: Points, fine: bool = False
    ) -> Points:
        rows: list[_Closed | None] = []
        regularity = abs(near.regularity)
        # While the multipliers keep clear of the unit circle, they need not be known to the end.
        margins = abs(abs(near.multipliers) - 1).min(axis=1, initial=1) * regularity
        enough = np.fmax(_ROUGHLY * margins, solve.CLOSED)
        for n, (guess, held) in enumerate(zip(guesses, near.cycles, strict=True)):
            if held is None or np.isnan(guess[-1]):
                rows.append(None)
                continue
            # Within one step the last result may be nearer, and it has the right mesh.
            if (
                n
                and normals is not None
                and (normals[n] == normals[n - 1]).all()
                and (last := rows[-1])
            ):
                ways = [abs(self.offset(guess, x.state)).max() for x in (last.held, held)]
                held = last.held if ways[0] < 2 * ways[1] else held
            held = self._nearer(held, regularity[n], guess)
            curve = self._towards(held, guess)
            plane = None if normals is None else self._plane(guess, normals[n])
            curve = curve if plane else curve._replace(value=guess[-1])
            grade = mesh.LOCATING if fine else mesh.WALKING
            rows.append(self._close(curve, plane, grade, solve.CLOSED if fine else enough[n]))
        return self._points(rows)

    def measure(self, states: np.ndarray, tangents: np.ndarray, near: Points) -> Points:
        found = self.correct(states, tangents, near, fine=True)
        astray = ~(abs(self.offset(states, found.states)).max(axis=1) <= self.tiny**0.5)
        for n in np.flatnonzero(astray & near.reached):  # Newton's method is singular here.
            held = near.cycles[n]
            if ready := solve.prepared(self.motion, self._towards(held, states[n])):
                logs = floquet.logarithms(self.motion, ready[0], ready[2])
                found.multipliers[n] = self._points([_Closed(held, logs)]).multipliers[0]
                found.cycles[n] = held._replace(
                    limit=held._replace(curve=ready[0], state=states[n])
                )
        return found._replace(states=states, tangents=tangents)

    def offset(self, states: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return (targets - states) / self.unit(states)

    def keys(self, states: np.ndarray) -> np.ndarray:
        return np.arcsinh(states[:, :-1][:, : 2 * (self.dimension + 2)]) / 4

    def _within(self, curve: Curve) -> bool:
        """The bounds must hold a cycle's crossings. One that has none must touch them."""
        within = self.bounds.contains(curve.x)
        if within.all() or self.grows:
            return bool(within.all())
        orbit = marks.orbit(self.motion, curve)
        return bool(
            self.bounds.contains(orbit, self.tiny / 16).all() if len(orbit) else within.any()
        )

    def inside(self, points: Points) -> np.ndarray:
        return np.array(
            [x is not None and self._within(x.curve) for x in points.cycles], dtype=bool
        )

    def clearance(self, states: np.ndarray) -> np.ndarray:
        shortest = self.flow.forced & (abs(states[:, LOG_TIME]) < self.tiny)
        return np.where(shortest, np.inf, states[:, HARMONIC])

    def room(self, points: Points) -> np.ndarray:
        rates = points.tangents[:, HARMONIC]
        return self.clearance(points.states) / (abs(rates) * np.where(rates < 0, 2, 0.5))

    def _centre(self, curve: Curve) -> hopf.Centre | None:
        """Return the equilibrium whose small cycles this is one of."""
        if self.flow.forced or curve.turns.any():
            return None
        mean, frequency = np.tensordot(curve.weights, curve.x, 2), 2 * np.pi / curve.time
        centre = hopf.centre(self.motion, mean, curve.value, frequency)
        return centre if centre and self._born_of(centre, curve) else None

    def _born_of(self, centre: hopf.Centre, curve: Curve) -> bool:
        mean, unit = np.tensordot(curve.weights, curve.x, 2), self.region.unit
        return bool(
            abs(curve.value - centre.value) <= self.parameter.resolution / 16
            and abs(curve.time * centre.frequency / (2 * np.pi) - 1) <= _AGREEING
            and abs((mean - centre.x) / unit).max() <= (curve.ranges / unit).max() / 8
        )

    def merger(self, point: Points, neutral: bool) -> str:
        curve, unit = point.cycles[0].curve, self.region.unit
        if (neutral or point.states[0, HARMONIC] < _SMALL) and self._centre(curve):
            return EQUILIBRIUM
        if not neutral:
            return ""
        phases, x = curve.phases[:, 0], curve.x[:, 0]
        counts = [
            n for n in range(2, _MOST_REPEATS + 1) if not self.flow.forced or not curve.time % n
        ]
        for count in counts:
            gaps = shortest(curve.at((phases + 1 / count) % 1) - x, self.region) / unit
            if curve.spans @ abs(gaps).max(axis=1) < (curve.ranges / unit).max() / 16:
                return DOUBLING if count == 2 else RESONANCE
        return ""

    def escapes(self, here: Points, there: Points) -> np.ndarray:
        growth = 2 * (there.states - here.states)[:, LOG_TIME]
        flat = abs(there.values - here.values) < _FLAT * self.parameter.unit * growth
        flat &= abs(there.tangents[:, -1]) < 2 * _FLAT * there.tangents[:, LOG_TIME]
        for n in np.flatnonzero(flat):
            flat[n] = _lingers(there.cycles[n].curve, self.region.unit)
        return flat

    def _switches(self, curve: Curve) -> tuple[int, set[bytes]] | None:
        """Return how many switches a curve has, and which modes."""
        if self.motion.smooth or (ready := solve.prepared(self.motion, curve)) is None:
            return None
        assert ready[1] is not None
        return len(ready[1].ends), {modes.tobytes() for modes in ready[1].modes}

    def kinked(self, here: Points, there: Points) -> np.ndarray:
        pairs = zip(here.cycles, there.cycles, strict=True)
        return np.array([self._switches(a.curve) != self._switches(b.curve) for a, b in pairs])

    def obstacle(self, point: Points, reach: float) -> str:
        held, step = point.cycles[0], reach * point.tangents[0] * self.unit(point.states[0])
        ahead, behind = (self._towards(held, held.state + way) for way in (step, -step))
        if not self._within(ahead):
            return REGION
        if _lingers(held.curve, self.region.unit) and abs(point.tangents[0, -1]) < _FLAT**0.5:
            return UNBOUNDED
        if self._switches(ahead) != self._switches(behind):
            return JUMP
        return UNDEFINED if solve.prepared(self.motion, ahead) is None else STALLED

    def _end(self, point: Points, curve: Curve, logs: np.ndarray, phases: np.ndarray) -> Points:
        """Return the singular point that ends a branch just beyond ``point``."""
        held = point.cycles[0]._replace(limit=Shape(curve, phases, logs))
        state, outward = Moments(self.motion, curve).state, -np.eye(1, self._size, HARMONIC)
        state[HARMONIC] = 0
        last = self._points([_Closed(held, logs, point.sides[0])])
        return last._replace(states=state[None], tangents=outward)

    def rest(self, point: Points) -> Points | None:
        if (centre := self._centre(curve := point.cycles[0].curve)) is None:
            return None
        centre = centre._replace(value=float(np.clip(centre.value, self.low, self.high)))
        logs = centre.logs(self.motion.trivial)
        return self._end(point, centre.ellipse(0), logs, marks.crossings(self.motion, curve))

    def group(self, points: Points) -> int:
        return 0

    def from_curves(self, curves: Iterable[Curve | None]) -> Points:
        """Return the points of rough curves, each closed at its own value."""
        return self._points(self._close(curve) for curve in curves)

    def _at_value(self, curve: Curve | None, value: float, period: int) -> Curve | None:
        """Return a curve of the system at one value as one of the family."""
        return curve and curve._replace(
            time=period if self.flow.forced else curve.time, value=value
        )

    def given(
        self, curves: list[Curve | None], value: float, period: int
    ) -> tuple[np.ndarray, Points]:
        """Return the states of the system's curves at one value, and the points they close on."""
        curves = [self._at_value(curve, value, period) for curve in curves]
        states = [
            Moments(self.motion, x).state if x else np.full(self._size, np.nan) for x in curves
        ]
        return np.array(states), self.from_curves(curves)

    def seeds(self, orbits: np.ndarray, value: float, model: Model) -> Points:
        curves = (sampling.through(model.flyer, orbit, sampling.ROUGH) for orbit in orbits)  # type: ignore[attr-defined]
        return self.from_curves(self._at_value(x, value, orbits.shape[1]) for x in curves)

    def scout(self, period: int, region: Region, rng: np.random.Generator) -> Points:
        return self.from_curves(self.flow.sketches(period, region, rng))

    def born_at(self, centre: hopf.Centre) -> Points:
        """Return a small cycle about a Hopf point."""
        for size in _LEAVING:
            state = Moments(self.motion, curve := centre.ellipse(size)).state
            found = self._close(curve, self._plane(state, np.eye(len(state))[HARMONIC]))
            if found and self._born_of(centre, found.held.curve):
                return self._points([found])
        return self._points([None])

    def _exact(self, held: Held) -> Held:
        return held.limit if isinstance(held.limit, Held) else held

    @np.errstate(all="ignore")
    def fork(self, event: Event) -> Fork:
        curve = self._exact(event.point.cycles[0]).curve.repeated(1 + (event.kind == DOUBLING))
        if (ready := solve.prepared(self.motion, curve)) is None:
            return lambda along, aside: self._points([None] * len(along))
        curve, _, equations = ready
        # Here the free directions fill a plane. That of a doubling leaves the moments as they are.
        free = np.linalg.svd(solve.conditions(self.motion, equations)[:-1, :ONE])[2][-2:]
        free, moments = np.column_stack([free, [0, 0]]), Moments(self.motion, curve)
        rates = np.array([moments.rate(equations.change(u)) for u in free]) / self.unit(
            moments.state
        )
        if event.kind == DOUBLING:
            across = np.linalg.svd(rates[:, LOG_TIME:], full_matrices=False)[0][:, 1]
            size = _LEAVING[0] / event.step / abs(equations.basis @ (across @ free)).max()
            shares, normals = np.array([[0, 0], size * across]), np.eye(1, self._size)[[0, 0]]
        else:
            frame, factor = np.linalg.qr(rates.T)
            cos, sin = event.point.tangents[0] @ frame
            turned = np.array([[cos, sin], [-sin, cos]])
            shares, normals = turned @ np.linalg.pinv(factor).T, turned @ frame.T

        def close(along: float, aside: float) -> _Closed | None:
            change = equations.change(np.array([along, aside]) @ shares @ free)
            guess = mesh.moved(curve, change, equations.unit, self.flow.forced)[0]
            normal = normals[int(abs(along) <= abs(aside))]
            return self._close(guess, self._plane(Moments(self.motion, guess).state, normal))

        return lambda along, aside: self._points(map(close, along, aside))

    def doubled(self, points: Points) -> np.ndarray:
        states = points.states.copy()
        for state, held in zip(states, points.cycles, strict=True):
            state[:-1] = Moments(self.motion, self._exact(held).curve.repeated(2)).state[:-1]
        return states

    def halved(self, point: Points) -> Points:
        return self.from_curves([point.cycles[0].curve.part(2)])

    def joined(self, point: Points, parent: Points) -> Points:
        curve, phases, logs = self._shape(parent.cycles[0])
        curve = curve.repeated(2)._replace(value=parent.values[0])
        squares = 2 * logs.real + 1j * np.angle(floquet.multipliers(1j * logs.imag) ** 2)
        return self._end(point, curve, squares, np.append(phases, phases + 1) / 2)

    def periods(self, points: Points) -> np.ndarray:
        counts = (
            len(
                x.limit.phases
                if isinstance(x.limit, Shape)
                else marks.crossings(self.motion, x.curve)
            )
            for x in points.cycles
        )
        return np.fromiter(counts, int, points.count)

    def extent(self, points: Points) -> np.ndarray:
        x = np.vstack([held.curve.x.reshape(-1, self.dimension) for held in points.cycles])
        return np.array([x.min(axis=0), x.max(axis=0)])

    @np.errstate(all="ignore")
    def _shape(self, held: Held) -> Shape:
        """Close a curve once more on a final mesh, unless it is singular."""
        if isinstance(held.limit, Shape):
            return held.limit
        held = self._exact(held)
        plane = self._plane(held.state, held.heading) if abs(held.heading[-1]) < _STEEP else None
        found = solve.close(self.motion, held.curve, plane, mesh.FINAL)
        if (
            found
            and abs(self.offset(held.state, Moments(self.motion, found.curve).state)).max()
            < 16 * self.tiny
        ):
            return Shape.of(self.motion, found.curve, found.equations)
        if ready := solve.prepared(self.motion, held.curve):
            return Shape.of(self.motion, ready[0], ready[2])
        raise RuntimeError(f"The flow can no longer be evaluated at {held.curve.value:g}.")

    def facts(self, points: Points) -> Facts:
        shapes = [self._shape(held) for held in points.cycles]
        logs = np.array([x.logs for x in shapes]).reshape(points.multipliers.shape)
        times = np.array([x.curve.time for x in shapes]) * self.flow.time_units(points.values)
        shapes = [
            x._replace(curve=x.curve._replace(time=t)) for x, t in zip(shapes, times, strict=True)
        ]
        extremes = np.array([marks.extremes(x.curve) for x in shapes]).reshape(
            -1, 2, self.dimension
        )
        orbits = [wrap(x.orbit, self.region) for x in shapes]
        for n in range(
            1, len(orbits)
        ):  # Along a branch, each crossing keeps its place in the list.
            if len(orbits[n]) and len(orbits[n - 1]):
                gaps = abs(shortest(orbits[n] - orbits[n - 1][0], self.region) / self.region.unit)
                orbits[n] = np.roll(orbits[n], -gaps.max(axis=1).argmin(), axis=0)
        return Facts(orbits, floquet.multipliers(logs), logs, times, extremes, _objects(shapes))

    def confirm(self, points: Points) -> None:
        self.flow.confirm([held.curve for held in points.cycles])
