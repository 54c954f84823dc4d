"""A closed curve, as polynomials on the intervals of a mesh."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo._curves import radau


class Curve(NamedTuple):
    """States along one round of a cycle, or of a guess. A *phase* is a share of its ``time``.

    Each interval has its own first state, so a guess may have gaps.
    """

    x: np.ndarray  # Of shape (intervals, nodes, N). Angles are not wrapped.
    spans: np.ndarray  # The intervals' shares of the time.
    time: float
    turns: np.ndarray  # What the angles gain in a round.
    value: float = 0.0  # Of the parameter that is followed.

    @property
    def edges(self) -> np.ndarray:
        """The phases at which the intervals begin, and then 1."""
        return np.concatenate([[0.0], self.spans.cumsum()])

    @property
    def phases(self) -> np.ndarray:
        """The phase of each node."""
        return self.edges[:-1, None] + self.spans[:, None] * radau.NODES

    @property
    def weights(self) -> np.ndarray:
        """The weight of each node in a mean over time."""
        return self.spans[:, None] * radau.WEIGHTS

    @property
    def velocities(self) -> np.ndarray:
        """The derivative by the phase at each node."""
        return radau.SLOPES @ (self.x - self.x[:, :1]) / self.spans[:, None, None]

    @property
    def mean(self) -> np.ndarray:
        """The mean state over time."""
        return np.tensordot(self.weights, self.x, 2)

    @property
    def ranges(self) -> np.ndarray:
        """Roughly how far each coordinate swings."""
        across = self.x.reshape(-1, self.x.shape[2]).T.copy()  # NumPy likes long rows.
        return across.max(axis=1) - across.min(axis=1)

    def at(self, phases: np.ndarray) -> np.ndarray:
        """Return the states at these phases. A little outside [0, 1] it extrapolates."""
        edges, flat = self.edges, phases.ravel()
        rows = np.searchsorted(edges[1:-1], flat)
        weights = radau.weights_at((flat - edges[rows]) / self.spans[rows])
        return (weights[:, None] @ self.x[rows]).reshape(*phases.shape, self.x.shape[2])

    def on(self, edges: np.ndarray) -> Curve:
        """Return the curve on another mesh."""
        other = self._replace(spans=np.diff(edges))
        return other._replace(x=self.at(other.phases))

    def begun_at(self, interval: int) -> Curve:
        """Return the same curve, beginning with that interval."""
        x = np.concatenate([self.x[interval:], self.x[:interval] + self.turns])
        return self._replace(x=x, spans=np.roll(self.spans, -interval))

    def repeated(self, count: int) -> Curve:
        """Return the curve that goes round so many times."""
        x = np.concatenate([self.x + n * self.turns for n in range(count)])
        spans = np.tile(self.spans / count, count)
        return Curve(x, spans, count * self.time, count * self.turns, self.value)

    def part(self, count: int) -> Curve:
        """Undo `repeated`."""
        edges = self.edges * count
        edges = np.append(edges[edges < 1 - 1e-6], 1)
        x = self.on(edges / count).x
        return Curve(x, np.diff(edges), self.time / count, self.turns / count, self.value)


class Change(NamedTuple):
    """A small change of a curve: of its states at fixed phases, of ln time, and of the value."""

    x: np.ndarray
    log_time: float
    value: float

    def times(self, factor: float) -> Change:
        """Return a multiple."""
        return Change(factor * self.x, factor * self.log_time, factor * self.value)
