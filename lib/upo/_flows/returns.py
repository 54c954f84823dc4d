"""The map between crossings of a section, and how it reaches cycles that a search could miss."""

from __future__ import annotations

import contextlib
import functools
import math
from typing import Self

import numpy as np

from upo import _clock, _lazy, _releases
from upo._flows import fates
from upo._flows.equations import Equations
from upo._flows.flights import Flyer
from upo._flows.poincare import EASY_STRETCH, MOST_ERROR, PoincareMap
from upo._flows.section import Section
from upo._integrators.integrator import Landing, Task
from upo._maps.cost import Cost
from upo._maps.doubts import Doubt, note, noting
from upo._maps.model import Prepared
from upo._maps.region import Region, shortest
from upo._maps.stretching import instabilities
from upo._maps.trajectories import iterate
from upo._newton.chains import Chains, Ends, close_chains

_MOST_USUAL_STRETCH = 1e4  # If half of all returns stretch more, guesses will not reach the cycles.
_SETTLING = 8  # Backward returns, after which an orbit has reached any very unstable repeller.
_PARTS = (4, 5, 7)  # Without a forcing, a return is cut into one of these numbers of flights,
_PLAIN = 16  # but for one guess in so many.
_DAMPINGS = (-1.7, 0.5)  # Powers of ten. Each damping favours other cycles.
_FOLLOWED = 1e-2  # Within this gap, plain steps can finish a cycle.
_SAMPLES = 256  # At so many points it is seen whether volumes grow.
_NEARLY = 1e-3  # The gaps at which a chain is handed on.


class NoCrossing(ValueError):
    """No sample orbit came to the section."""


class ReturnMap(PoincareMap):
    """The map from one counted crossing of a section to the next, on any ``level`` set."""

    def __init__(
        self, region: Region, equations: Equations, direction: int, level: float | None,
        hint: np.ndarray | None, lenient: bool = False,
    ) -> None:  # fmt: skip
        """Unless ``lenient``, it is an error if no sample orbit comes to the section."""
        self.levels = (0.0,) if level is None else (0.0, level)
        self.trivial = len(self.levels)
        self._reversed = equations.backward() if level is None and not equations.refusal else None
        field, (rates, section, *conserved) = equations.field(region.unit), equations.identity()
        flyer = Flyer(field, region, Section(field, self.levels, region.unit), direction)
        identity = rates, section, direction, _releases.NO_DURATION, *conserved, *self.levels[1:]
        super().__init__(flyer, equations, hint, identity)
        if not (lenient or self.flyer.usual_steps or self.jumps_over_section or _clock.expired()):
            raise NoCrossing(fates.why_no_crossing(self.flyer, on_level=level is not None))

    def without_value(self) -> str:
        """A blow-up is no evidence: it may carry off all but a thin sheet about a mild cycle."""
        return fates.common_fate(self.flyer, among={Landing.RESTING})

    @property
    def jumps_over_section(self) -> bool:
        """Whether orbits were seen to do so."""
        return Doubt.JUMP in self.trial.doubts

    @np.errstate(all="ignore")
    def first_crossing(self, x: np.ndarray) -> np.ndarray:
        end = self.flyer.fly(self.flyer.task(x[None])).x[0]
        return end if np.isfinite(end).all() else x

    @np.errstate(all="ignore")
    def prepare(self, guesses: np.ndarray, rng: np.random.Generator) -> Prepared:
        """Close most guesses as chains. One that fails, or strays, becomes NaN."""
        (count, period, d), parts = guesses.shape, int(rng.choice(_PARTS))
        rows, instability = np.flatnonzero(np.arange(count) % _PLAIN), np.full(count, np.nan)
        if d == 2 or not len(rows):  # In the plane, reversed time does more for less.
            return Prepared()
        x, durations = self.draft()._chains(guesses[rows], parts)
        coarse = functools.partial(self.draft()._flight, coarse=True)
        damping = 10 ** rng.uniform(*_DAMPINGS, len(x))
        chains = close_chains(coarse, self.region, x, durations, _NEARLY, damping)
        orbits, strays = self.draft()._crossings(chains, period)
        steps = period * (chains.passes + len(x))
        # A very unstable cycle must be placed far better, before one return can follow it.
        gaps = shortest(self.draft().step(orbits) - np.roll(orbits, -1, axis=1), self.region)
        near = (abs(gaps) <= _FOLLOWED * self.region.unit).all(axis=(1, 2))
        hard = np.flatnonzero(self.region.contains(orbits).all(axis=1) & ~near)
        again = close_chains(
            self._flight, self.region, chains.x[hard], chains.durations[hard], 1e4 * self.noise
        )
        orbits[hard], hard = np.nan, hard[again.rows]
        orbits[hard] = self._crossings(again, period)[0]
        guesses[rows], rows = np.nan, rows[chains.rows]
        guesses[rows], inside = orbits, self.region.contains(orbits[hard]).all(axis=1)
        instability[rows[hard[inside]]] = instabilities(again.jacobians[inside])
        return Prepared(steps + period * again.passes, instability, strays)

    def _crossings(self, chains: Chains, period: int) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """Return where closed chains cross the section, or NaN unless that is ``period`` times.

        Also return those that cross it in the region another number of times, by that number.
        """
        count, nodes, d = chains.x.shape
        x, left = chains.x.reshape(-1, d), chains.durations.ravel()
        flights, totals = np.arange(count * nodes), chains.durations.sum(axis=1)
        assert self.flyer.section is not None
        points, owners = [x[:0]], [flights[:0]]
        while len(x) and len(points) <= period + 1:
            end = self.flyer.fly(self.flyer.task(x)._replace(until=left))
            going = np.isfinite(end.x[:, 0]) & (end.time < left)
            x, left = self.flyer.depart(end.x[going])[0], (left - end.time)[going]
            flights = flights[going]
            # A cycle that lies in the section seems to cross it, by rounding.
            clear = self.flyer.section.arrive(
                x, end.velocity[going], totals[flights // nodes], None
            )
            points, owners = [*points, np.where(clear[:, None], x, np.nan)], [*owners, flights]
        order = np.argsort(flights := np.concatenate(owners), kind="stable")
        x, chain = np.concatenate(points)[order], flights[order] // nodes
        counts, orbits = np.bincount(chain, minlength=count), np.full((count, period, d), np.nan)
        orbits[counts == period] = x[counts[chain] == period].reshape(-1, period, d)
        others = (
            x[counts[chain] == q].reshape(-1, q, d) for q in np.unique(counts[chain]) if q != period
        )
        inside = (some[self.region.contains(some).all(axis=1)] for some in others)
        return orbits, tuple(some for some in inside if len(some))

    def _chains(self, guesses: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
        """Return points along the guesses' returns, none on the section, and the times between."""
        count, period, d = guesses.shape
        x = self.flyer.depart(guesses.reshape(-1, d))[0]
        times = self.flyer.returns(x, variational=False).time.reshape(count, period) / parts
        nodes = np.empty((len(x), parts, d))
        for k in range(parts):
            task = Task(
                x, until=times.ravel() * (1 if k else 0.5), most_steps=self.flyer.most_steps
            )
            x = nodes[:, k] = self.flyer.fly(task).x
        durations = np.repeat(times[..., None], parts, axis=2)
        durations[..., -1] = (times + np.roll(times, -1, axis=1)) / 2
        return nodes.reshape(count, -1, d), durations.reshape(count, -1)

    def _flight(self, x: np.ndarray, durations: np.ndarray, coarse: bool = False) -> Ends:
        shape, x = x.shape, x.reshape(-1, self.dimension)
        if self.trivial > 1:  # Keep to the level set.
            x, normals = Section(self.flyer.field, self.levels[1:], self.region.unit).depart(x)
        grade = self.trial.plan.coarse if coarse else None
        y, jacobians, velocity = self.flyer.short(x, np.zeros(len(x)), durations.ravel(), grade)
        if self.trivial > 1:
            jacobians -= (jacobians @ normals.mT) @ normals
        x, y, velocity = (values.reshape(shape) for values in (x, y, velocity))
        return Ends(x, y, jacobians.reshape(*shape, -1), velocity)

    def _usual_stretch(self) -> float:
        jacobians = self.trial.draft.returns(self.trial.typical[:16]).jacobian
        stretches = abs(jacobians).max(axis=(1, 2))  # type: ignore[arg-type]
        return float(np.median(stretches[stretches > 0])) if (stretches > 0).any() else 0.0

    def draft(self) -> Self:
        twin = super().draft()
        if "_backward" in vars(self):  # It need not be made again.
            vars(twin)["_backward"] = self._backward
        return twin

    @np.errstate(all="ignore")
    def _may_repel(self) -> bool:
        """Tell whether volumes grow in some part of the region."""
        if self.cost is Cost.COSTLY:
            return False
        x = self.region.sample(_SAMPLES, np.random.default_rng(0))
        volumes = self.draft().flyer.fly(Task(x, variational=True, most_steps=1)).volume
        return bool((np.asarray(volumes) > 0).any())

    @_lazy.cached_property
    def _backward(self) -> ReturnMap | None:
        """The map in reversed time, in which every repeller attracts."""
        if self._reversed is not None and (self.dimension == 2 or self._may_repel()):
            with noting(), contextlib.suppress(ValueError):  # No orbit may return.
                return ReturnMap(
                    self.region, self._reversed, -(self.flyer.direction or 0), None, None
                )
        return None

    def own_guesses(
        self, period: int, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        if self._backward is None:
            return super().own_guesses(period, count, rng)
        starts = self.region.sample(count, rng)
        with noting():  # What slides in reversed time does not in this flow.
            orbits = iterate(self._backward, starts, period, skip=_SETTLING * period)[:, ::-1]
        return orbits[self.region.contains(orbits).all(axis=1)], count * period * (_SETTLING + 1)

    @_lazy.cached_property
    def _repulsion(self) -> float:
        """The logarithm of the most that a return stretches on the flow's repellers."""
        if self._backward is None:
            return 0.0
        orbits = self.own_guesses(2, 32, np.random.default_rng(0))[0]
        with noting():
            end = self._backward.flyer.returns(orbits[:, 0])
        gaps = abs(shortest(end.x - orbits[:, 1], self.region) / self.region.unit).max(axis=1)
        assert end.volume is not None
        return float(-end.volume[gaps < 1e-6].min(initial=0.0))

    @property
    def has_own_guesses(self) -> bool:  # type: ignore[override]
        return math.log(EASY_STRETCH) < self._repulsion <= math.log(MOST_ERROR / self.noise)

    def note_doubts(self) -> None:
        super().note_doubts()
        if self._repulsion > math.log(MOST_ERROR / self.noise):
            note(unresolved=math.exp(min(self._repulsion, 700)))
        if (usual := self._usual_stretch()) > _MOST_USUAL_STRETCH:
            note(unresolved=usual)
