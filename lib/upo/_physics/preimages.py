"""Stepping a map backward without its inverse, by Newton's method."""

from __future__ import annotations

import collections
import contextlib

import numpy as np

from upo._flows.floquet import frames_at
from upo._flows.returns import ReturnMap
from upo._maps.model import Model
from upo._maps.region import shortest, wrap

_MOST_STEPS = 40
_LEAST_DAMPING = 2.0**-10
_CLOSED = 64.0  # An image must be met to so many times its rounding error.
_SAMPLES = 2**12  # The steps in memory: so many from all over the region,
_CALLS, _REMEMBERED = 64, 2**7  # and of each of the latest calls so many.


class Preimages:
    """Finds for each point one that the model takes to it, or NaN.

    It remembers steps of the map. Where a guess fails, the step that lands nearest is the next.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.wasted = 0  # Rounds of Newton's method, in calls that left some point unsolved.
        x = self._settled(model.region.sample(_SAMPLES, np.random.default_rng(0)))
        self._samples = np.stack([x, model.step(x)], axis=1)
        self._steps: collections.deque[np.ndarray] = collections.deque(maxlen=_CALLS)

    def _settled(self, x: np.ndarray) -> np.ndarray:
        """Bring points onto any section, and into the intervals of their angles."""
        model = self._model
        return wrap(model.flyer.depart(x)[0] if isinstance(model, ReturnMap) else x, model.region)

    def __call__(self, targets: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """Return the preimages that are reached from a guess, or failing that from any point."""
        from scipy.spatial import KDTree

        x = self._solved(targets, np.broadcast_to(guess, targets.shape).copy())
        unit = self._model.region.unit
        while len(failed := np.flatnonzero(np.isnan(x[:, 0]))):
            steps = np.concatenate([self._samples, *self._steps, np.stack([x, targets], axis=1)])
            if not len(steps := steps[np.isfinite(steps).all(axis=(1, 2))]):
                break
            tree = KDTree(steps[:, 1] / unit, balanced_tree=False, compact_nodes=False)
            x[failed] = self._solved(
                targets[failed], steps[tree.query(targets[failed] / unit)[1], 0]
            )
            if np.isnan(x[failed, 0]).all():
                break
        self._steps.append(np.stack([x, targets], axis=1)[:: -1 - len(x) // _REMEMBERED])
        return x

    def _inverses(self, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        if not isinstance(self._model, ReturnMap):
            with contextlib.suppress(np.linalg.LinAlgError):
                return np.linalg.inv(slopes)
            return np.linalg.pinv(slopes)
        frames = frames_at(self._model.flyer, x)
        return np.asarray(frames @ np.linalg.pinv(slopes @ frames, rcond=1e-300))

    @np.errstate(all="ignore")
    def _solved(self, targets: np.ndarray, x: np.ndarray) -> np.ndarray:
        """A step is taken again at a quarter of its length, unless less of it remains at its end.

        What remains is measured with the slopes at its start, as a strong contraction demands.
        """
        model, unit, (count, d) = self._model, self._model.region.unit, x.shape
        result, rows, steps = np.full(x.shape, np.nan), np.arange(count), np.zeros(x.shape)
        sizes, damping, inverses = np.full(count, np.inf), np.ones(count), np.zeros((count, d, d))
        rounds = 0
        while len(rows) and rounds < _MOST_STEPS:
            rounds += 1
            trial = self._settled(x + damping[:, None] * steps * unit)
            y, slopes = model.linearise(trial)
            gaps, slopes = (
                shortest(targets[rows] - y, model.region) / unit,
                slopes * unit / unit[:, None],
            )
            rounding = 1 + abs(y / unit) + np.einsum("nij,nj->ni", abs(slopes), abs(trial / unit))
            done = abs(gaps).max(axis=1) <= _CLOSED * model.noise * rounding.max(axis=1)
            rest = np.linalg.norm(np.einsum("nij,nj->ni", inverses, gaps), axis=1)
            better = ((rest < sizes) | done) & np.isfinite(slopes).all(axis=(1, 2))
            x[better], inverses[better] = (
                trial[better],
                self._inverses(trial[better], slopes[better]),
            )
            steps[better] = np.einsum("nij,nj->ni", inverses[better], gaps[better])
            sizes[better], done = np.linalg.norm(steps[better], axis=1), done & better
            damping = np.where(better, np.minimum(2 * damping, 1), damping / 4)
            result[rows[done]] = x[done] + steps[done] * unit
            going = ~done & (damping >= _LEAST_DAMPING) & (sizes < np.inf)
            rows, x, steps, sizes, damping, inverses = (
                a[going] for a in (rows, x, steps, sizes, damping, inverses)
            )
        self.wasted += rounds if np.isnan(result).any() else 0
        return self._settled(result)
