"""The map over one period of a forcing, and how it reaches very unstable cycles."""

from __future__ import annotations

import itertools
import math

import numpy as np

from upo import _lazy
from upo._flows.equations import Equations
from upo._flows.flights import Flyer
from upo._flows.poincare import EASY_STRETCH, MOST_ERROR, PoincareMap
from upo._integrators.integrator import Task
from upo._maps.doubts import note, noting
from upo._maps.region import Region
from upo._maps.stretching import instabilities
from upo._newton.chains import Ends, close_chains

_GROWTH, _MOST_PARTS = 1.5, 64  # A short flight stretches by about exp(_GROWTH).
_CLOSED = 1e-7  # The gaps at which a chain is handed on.


class Stroboscope(PoincareMap):
    """The map over one period of the forcing."""

    has_own_guesses = True

    def __init__(
        self, region: Region, equations: Equations, duration: float, hint: np.ndarray | None
    ) -> None:
        self.duration, field = duration, equations.field(region.unit)
        identity = equations.identity()[0], None, 0, duration
        super().__init__(Flyer(field, region, duration=duration), equations, hint, identity)
        smooth = field.differentiable and not field.modes
        self.continuous = smooth and not region.wraps
        with noting() as notes:
            self._most_stretch, growth = MOST_ERROR / self.noise, self._growth()
            if growth > 2 * _GROWTH * _MOST_PARTS:  # Not even chains could follow such a cycle.
                note(unresolved=math.exp(2 * _GROWTH * _MOST_PARTS))
        self._first_notes = notes
        self._is_steep = growth > math.log(EASY_STRETCH)
        self._parts = int(np.clip(math.ceil(growth / _GROWTH), 2, _MOST_PARTS))

    def _flight(self, x: np.ndarray, durations: np.ndarray) -> Ends:
        began = (durations.cumsum(axis=1) - durations).ravel()
        y, jacobians, _ = self.flyer.short(x.reshape(-1, self.dimension), began, durations.ravel())
        return Ends(x, y.reshape(x.shape), jacobians.reshape(*x.shape, -1), np.zeros(x.shape))

    @np.errstate(all="ignore")
    def _growth(self) -> float:
        """Return ln of the stretch of an orbit that stayed at the most unstable place."""
        x = self.region.sample(2 * _MOST_PARTS, np.random.default_rng(0))[None]
        end = self.draft()._flight(x, np.full(x.shape[:2], self.duration / _MOST_PARTS))
        sound = np.isfinite(end.x[..., 0]) & np.isfinite(end.jacobian).all(axis=(2, 3))
        jacobians = end.jacobian[sound]
        return _MOST_PARTS * math.log(abs(np.linalg.eigvals(jacobians)).max(initial=1.0))

    @np.errstate(all="ignore")
    def own_guesses(
        self, period: int, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        draft, parts = self.draft(), self._parts
        x = draft._chains(count, parts * period, rng)
        durations = np.full(x.shape[:2], self.duration / parts)
        chains = close_chains(draft._flight, self.region, x, durations, _CLOSED)
        inside = self.region.contains(chains.x[:, ::parts]).all(axis=1)
        product = np.eye(self.dimension)
        for k in range(parts):
            product = chains.jacobians[inside, k::parts] @ product
        if (beyond := (abs(product) > self._most_stretch).any(axis=(1, 2, 3))).any():
            note(unresolved=instabilities(chains.jacobians[inside][beyond]).min())
        return chains.x[inside, ::parts], period * (chains.passes + count // 2)

    def _chains(self, count: int, nodes: int, rng: np.random.Generator) -> np.ndarray:
        """Return chains of points that stay where they are, follow the flow or jump at random."""
        x = self.region.sample(count * nodes, rng).reshape(count, nodes, -1)
        jumps = rng.random((count, nodes)) < rng.random((count, 1)) * 2 / self._parts
        follows, span = rng.random(count) < 0.5, self.duration / self._parts
        for k in range(1, nodes):
            onward = x[:, k - 1].copy()
            task = Task(onward[follows], (k - 1) * span, k * span, most_steps=self.flyer.most_steps)
            onward[follows] = self.flyer.fly(task).x
            kept = ~jumps[:, k] & self.region.contains(onward, margin=1.0)
            x[kept, k] = onward[kept]
        return x

    def note_doubts(self) -> None:
        note(self.trial.doubts | self._first_notes.doubts, self._first_notes.unresolved)
        if self._is_steep:  # The paper's methods would never meet those cycles.
            self.own_guesses(1, 128, np.random.default_rng(0))

    @_lazy.cached_property
    def _is_trapping(self) -> bool:
        """Whether samples of the region's surface all land inside. Then so does the region."""
        region, d = self.region, self.dimension
        if not self.continuous or d > 3:  # In more dimensions, samples would miss too much.
            return False
        marks = np.array(list(itertools.product(np.linspace(0, 1, 64 if d < 3 else 12), repeat=d)))
        surface = region.low + region.width * marks[((marks == 0) | (marks == 1)).any(axis=1)]
        return bool(region.contains(self.draft().step(surface), margin=-0.01).all())

    def expected_index(self, period: int) -> int | None:
        """By Lefschetz's theorem, the indices of a map of a box into itself add up to 1."""
        return 1 if self._is_trapping else None
