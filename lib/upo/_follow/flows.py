"""The family of a flow. A cycle is a curve, and its state is the row of that curve's `Moments`."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from upo._curves import floquet, hopf, likeness, marks, mesh, sampling, solve
from upo._curves.curve import Curve
from upo._curves.shape import Shape
from upo._flows.poincare import PoincareMap
from upo._follow.family import Care, Family, Fork
from upo._follow.held import ROUGHLY, TINY, Held, close, fork, plane
from upo._follow.moments import HARMONIC, LOG_TIME, Moments, offset, units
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
)
from upo._maps.model import Model
from upo._maps.region import Region, shortest, wrap

_MOST_LOG = 300.0  # While walking, a multiplier's logarithm is cut off here.
_SMALL = 5e-4  # A cycle with a harmonic this small may be taken to its equilibrium.
_LEAVING = 4e-3 / 4.0 ** np.arange(5)  # A newborn cycle is sought at these sizes, in units.
_AGREEING = 0.02  # The share by which a small cycle's time may differ from its centre's.
_FLAT = 1e-7  # A time grows without bound if the value gains less, while the time gains a factor e.
_RESTING = 1e-6  # A cycle that gets this slow, and then defeats the solver, has met a saddle.
_DELICATE = 0.03  # With a multiplier so near to 1, the mesh is that of a bifurcation.
_MESHES = 2e-5  # One cycle on two meshes may differ by this much, in its state and in its curve.


class FlowFamily(Family):
    """A flow's cycles. The section only counts their crossings, and gives the points to report."""

    tiny, largest = TINY, 1e4

    def __init__(self, flow: OpenedFlow) -> None:
        system = flow.parameter.system
        super().__init__(flow.parameter, system._region, system._given["region"] is None)
        self.flow, self.motion, self.refusal = flow, flow.motion, flow.refusal
        self.noise, self.accuracy = (1e-7, 1e-6) if self.refusal else (1e-9, 1e-7)
        anywhere = self.region.low
        still = hopf.Centre(anywhere, 0.0, 1.0, anywhere, anywhere).ellipse(0)
        self._size = len(Moments(self.motion, still).state)

    def _points(self, found: Iterable[Held | None]) -> Points:
        cycles = np.fromiter(found, object)
        states, tangents = np.full((2, len(cycles), self._size), np.nan)
        logs = np.full((len(cycles), self.dimension - self.motion.trivial), np.nan + 0j)
        sides = np.ones(len(cycles))
        for n, x in enumerate(cycles):
            if x is not None:
                states[n], tangents[n], logs[n], sides[n] = x.state, x.heading, x.logs, x.side
        logs.real = np.minimum(np.maximum(logs.real, -_MOST_LOG), _MOST_LOG)
        return Points(states, tangents, floquet.multipliers(logs), sides, cycles)

    # Walking

    def unit(self, states: np.ndarray) -> np.ndarray:
        return units(states, self.parameter.unit)

    def correct(
        self, guesses: np.ndarray, normals: np.ndarray | None, near: Points, care: Care = Care.PLACE
    ) -> Points:
        motion, regularity, found = self.motion, abs(near.regularity), list[Held | None]()
        fine = care is Care.REPORT
        # While the multipliers keep clear of the unit circle, they need not be known to the end.
        margins = abs(abs(near.multipliers) - 1).min(axis=1, initial=1) * regularity
        enough = np.fmax(0 if fine else ROUGHLY * margins, np.full(near.count, solve.CLOSED))
        # A mesh breaks symmetries by its error, which a pitchfork or a doubling magnifies.
        delicate = near.from_one < _DELICATE
        for n, (guess, held) in enumerate(zip(guesses, near.cycles, strict=True)):
            if held is None or np.isnan(guess[-1]):
                found.append(None)
                continue
            # Within one step the last result may be nearer, and it has the right mesh.
            in_step = n and normals is not None and (normals[n] == normals[n - 1]).all()
            if in_step and (last := found[-1]):
                ways = [abs(self.offset(guess, x.state)).max() for x in (last, held)]
                held = last if ways[0] < 2 * ways[1] else held
            held = held if care is Care.STEP else held.nearer(motion, guess, regularity[n])
            across = (
                None if normals is None else plane(motion, guess, normals[n], care is not Care.STEP)
            )
            grade = mesh.LOCATING if fine or delicate[n] else mesh.WALKING
            curve = held.towards(motion, guess)
            curve = curve if across else curve._replace(value=guess[-1])
            # A mesh that had room to spare will do for one more step.
            trusted = care is Care.STEP and held.spare == grade
            found.append(close(motion, curve, across, None if trusted else grade, enough[n]))
        return self._points(found)

    def measure(
        self, states: np.ndarray, tangents: np.ndarray, near: Points, singular: np.ndarray
    ) -> Points:
        found = self.correct(states, tangents, near, Care.REPORT)
        astray = ~(abs(self.offset(states, found.states)).max(axis=1) <= self.tiny**0.5)
        for n in np.flatnonzero((astray | singular) & near.reached):
            # Such a curve has no heading of its own, so guesses beside it come from its neighbour.
            held, closed = near.cycles[n], found.cycles[n]
            stand_in = (
                held.unclosed(self.motion, states[n])
                if astray[n]
                else held._replace(logs=closed.logs, limit=closed)
            )
            found.put(np.array([n]), self._points([stand_in]))
        return found._replace(states=states, tangents=tangents)

    def offset(self, states: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return offset(self.motion, states, targets)

    def same(self, a: Points, b: Points, tolerance: float) -> np.ndarray:
        """The curves decide: twins far smaller than the region have much the same moments."""
        alike = super().same(a, b, max(tolerance, _MESHES))
        for n in np.flatnonzero(alike):
            ours, theirs = a.cycles[n].exact.curve, b.cycles[n].exact.curve
            alike[n] = likeness.distance(self.motion, ours, theirs) <= max(4 * tolerance, _MESHES)
        return alike

    def keys(self, states: np.ndarray) -> np.ndarray:
        return np.arcsinh(states[:, :-1][:, : 2 * (self.dimension + 2)]) / 4

    def _within(self, curve: Curve) -> bool:
        """The bounds must hold a cycle's crossings. One that has none must touch them."""
        within = self.bounds.contains(curve.x)
        if within.all() or self.grows:
            return bool(within.all())
        if len(orbit := marks.orbit(self.motion, curve)):
            return bool(self.bounds.contains(orbit, self.tiny / 16).all())
        return bool(within.any())

    def inside(self, points: Points) -> np.ndarray:
        return np.array([x is not None and self._within(x.curve) for x in points.cycles], bool)

    # Ends

    def clearance(self, states: np.ndarray) -> np.ndarray:
        once = self.flow.forced & (abs(states[:, LOG_TIME]) < self.tiny)
        return np.where(once, np.inf, states[:, HARMONIC])

    def room(self, points: Points) -> np.ndarray:
        rates = points.tangents[:, HARMONIC]
        return self.clearance(points.states) / (abs(rates) * np.where(rates < 0, 2, 0.5))

    def _born_of(self, centre: hopf.Centre, curve: Curve) -> bool:
        unit = self.region.unit
        return bool(
            abs(curve.value - centre.value) <= self.parameter.resolution / 16
            and abs(curve.time * centre.frequency / (2 * np.pi) - 1) <= _AGREEING
            and abs((curve.mean - centre.x) / unit).max() <= (curve.ranges / unit).max() / 8
        )

    def _centre(self, curve: Curve) -> hopf.Centre | None:
        """Return the equilibrium whose small cycles this is one of."""
        if self.flow.forced or curve.turns.any():
            return None
        centre = hopf.centre(self.motion, curve.mean, curve.value, 2 * np.pi / curve.time)
        return centre if centre and self._born_of(centre, curve) else None

    def merger(self, point: Points, neutral: bool) -> str:
        curve = point.cycles[0].curve
        if (neutral or point.states[0, HARMONIC] < _SMALL) and self._centre(curve):
            return EQUILIBRIUM
        count = likeness.repeats(self.motion, curve) if neutral else 1
        return {1: "", 2: DOUBLING}.get(count, RESONANCE)

    def escapes(self, here: Points, there: Points) -> np.ndarray:
        growth = 2 * (there.states - here.states)[:, LOG_TIME]
        flat = abs(there.values - here.values) < _FLAT * self.parameter.unit * growth
        flat &= abs(there.tangents[:, -1]) < 2 * _FLAT * there.tangents[:, LOG_TIME]
        for n in np.flatnonzero(flat):
            # A canard's value is as flat. But near a saddle-node the least speed falls like one
            # over the time, and near a saddle faster.
            before, now = (likeness.slowest(self.motion, x.cycles[n].curve) for x in (here, there))
            slowing = now < before * np.exp(-growth[n] / 2)
            flat[n] = slowing and likeness.lingers(self.motion, there.cycles[n].curve)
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
        ahead, behind = (held.towards(self.motion, held.state + way) for way in (step, -step))
        if not self._within(ahead):
            return REGION
        resting = likeness.slowest(self.motion, held.curve) < _RESTING
        if resting and abs(point.tangents[0, -1]) < _FLAT**0.5:
            return UNBOUNDED
        if self._switches(ahead) != self._switches(behind):
            return JUMP
        return UNDEFINED if solve.prepared(self.motion, ahead) is None else STALLED

    def _end(self, point: Points, shape: Shape) -> Points:
        """Return the singular point that ends a branch just beyond ``point``."""
        last = self._points([point.cycles[0]._replace(logs=shape.logs, limit=shape)])
        state, outward = Moments(self.motion, shape.curve).state, -np.eye(1, self._size, HARMONIC)
        state[HARMONIC] = 0
        return last._replace(states=state[None], tangents=outward, sides=point.sides)

    def rest(self, point: Points) -> Points | None:
        if (centre := self._centre(curve := point.cycles[0].curve)) is None:
            return None
        centre = centre._replace(value=float(np.clip(centre.value, self.low, self.high)))
        phases, logs = marks.crossings(self.motion, curve), centre.logs(self.motion.trivial)
        return self._end(point, Shape(centre.ellipse(0), phases, logs))

    # Other branches

    def group(self, points: Points) -> int:
        return 0

    def _closed(self, curves: Iterable[Curve | None]) -> Points:
        return self._points(close(self.motion, curve) for curve in curves)

    def given(
        self, curves: Iterable[Curve | None], value: float, period: int
    ) -> tuple[np.ndarray, Points]:
        """Return the states of the system's curves at one value, and the points they close on."""
        changes = {"value": value} | ({"time": period} if self.flow.forced else {})
        own = [curve and curve._replace(**changes) for curve in curves]  # type: ignore[arg-type]
        states = [Moments(self.motion, x).state if x else np.full(self._size, np.nan) for x in own]
        return np.array(states), self._closed(own)

    def seeds(self, orbits: np.ndarray, value: float, model: Model) -> Points:
        assert isinstance(model, PoincareMap)
        curves = (sampling.through(model.flyer, orbit, sampling.ROUGH) for orbit in orbits)
        return self.given(curves, value, orbits.shape[1])[1]

    def scout(self, period: int, region: Region, rng: np.random.Generator) -> Points:
        return self._closed(self.flow.sketches(period, region, rng))

    def born_at(self, centre: hopf.Centre) -> Points:
        """Return a small cycle about a Hopf point."""
        for curve in map(centre.ellipse, _LEAVING):
            state, normal = Moments(self.motion, curve).state, np.eye(1, self._size, HARMONIC)[0]
            found = close(self.motion, curve, plane(self.motion, state, normal))
            if found and self._born_of(centre, found.curve):
                return self._points([found])
        return self._points([None])

    def fork(self, event: Event) -> Fork:
        tangent = None if event.kind == DOUBLING else event.point.tangents[0]
        beside = fork(self.motion, event.point.cycles[0].exact.curve, tangent)
        # A doubling's child may be far larger than the window in which its parent was stable.
        scale = _LEAVING[0] / event.step if tangent is None else 1
        return lambda along, aside: self._points(map(beside, along, scale * aside))

    def doubled(self, points: Points) -> np.ndarray:
        curves = (held.exact.curve.repeated(2) for held in points.cycles)
        states = np.array([Moments(self.motion, curve).state for curve in curves])
        return np.column_stack([states[:, :-1], points.values])

    def halved(self, point: Points) -> Points:
        return self._closed([point.cycles[0].curve.part(2)])

    def joined(self, point: Points, parent: Points) -> Points:
        curve, phases, logs = parent.cycles[0].shape(self.motion)
        curve = curve.repeated(2)._replace(value=parent.values[0])
        squares = 2 * logs.real + 1j * np.angle(floquet.multipliers(1j * logs.imag) ** 2)
        return self._end(point, Shape(curve, np.append(phases, phases + 1) / 2, squares))

    # Reports

    def _phases(self, held: Held) -> np.ndarray:
        if isinstance(held.limit, Shape):
            return held.limit.phases
        return marks.crossings(self.motion, held.curve)

    def periods(self, points: Points) -> np.ndarray:
        return np.array([len(self._phases(held)) for held in points.cycles], dtype=int)

    def extent(self, points: Points) -> np.ndarray:
        x = np.vstack([held.curve.x.reshape(-1, self.dimension) for held in points.cycles])
        return np.array([x.min(axis=0), x.max(axis=0)])

    def facts(self, points: Points) -> Facts:
        shapes, extremes = np.full(points.count, None), np.empty((points.count, 2, self.dimension))
        logs, times, orbits = (
            np.empty_like(points.multipliers),
            self.flow.time_units(points.values),
            [],
        )
        for n, held in enumerate(points.cycles):
            shape = held.shape(self.motion)
            times[n] *= shape.curve.time
            shapes[n] = shape._replace(curve=shape.curve._replace(time=times[n]))
            logs[n], extremes[n] = shape.logs, marks.extremes(shape.curve)
            extremes[n] = np.where(
                shape.curve.turns, [self.region.low, self.region.high], extremes[n]
            )
            orbits.append(orbit := wrap(shape.orbit, self.region))
            if n and len(orbit) and len(orbits[n - 1]):  # A crossing keeps its place in the list.
                gaps = abs(shortest(orbit - orbits[n - 1][0], self.region) / self.region.unit)
                orbits[n] = np.roll(orbit, -gaps.max(axis=1).argmin(), axis=0)
        return Facts(orbits, floquet.multipliers(logs), logs, times, extremes, shapes)

    def confirm(self, points: Points) -> None:
        self.flow.confirm([held.curve for held in points.cycles])
