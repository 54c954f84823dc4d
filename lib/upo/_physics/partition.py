"""A partition of phase space that is found from the cycles alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from upo import _progress
from upo._errors import IncompleteWarning, warn, whole
from upo._maps.region import Region
from upo._orbits import facts
from upo._orbits.catalogue import Catalogue
from upo._physics import labelling

MOST_LETTERS = 10  # They are digits.
_FLAT = 1e-3  # A coordinate that varies by less of the region is not magnified further.
_NEVER = 1e9  # The box in which distances are measured is so long where it does not wrap.


class _Scale:
    """Coordinates in which the points span 1 each way."""

    def __init__(self, points: np.ndarray, region: Region) -> None:
        spans = np.maximum(np.ptp(points, axis=0), _FLAT * region.width)
        self.unit = np.where(region.periodic, region.width, spans)
        self.low = np.where(region.periodic, region.low, points.min(axis=0) - 1e3 * spans)
        self.box = np.where(region.periodic, 1.0, _NEVER)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray((x - self.low) / self.unit % self.box % self.box)


class Partition:
    """Call it on points of shape (..., N) for their letters: those of the nearest cycle points.

    Attributes
    ----------
    letters
        Their number. They are 0, 1, ...
    up_to
        No two of its cycles up to this period share a word, and no word is a repetition.
    reason
        Why that is less than the longest period, or nothing.
    points, labels
        The points of those cycles, and their letters.
    names
        Of the coordinates.
    """

    def __init__(
        self, points: np.ndarray, labels: np.ndarray, letters: int, up_to: int, reason: str,
        names: tuple[str, ...], scale: _Scale,
    ) -> None:  # fmt: skip
        self.points, self.labels, self.letters, self.names = points, labels, letters, names
        self.up_to, self.reason, self._scale = up_to, reason, scale
        self._tree = KDTree(scale(points), boxsize=scale.box, balanced_tree=False)

    def __call__(self, points: ArrayLike) -> np.ndarray:
        """Return the letters of points."""
        return np.asarray(self.labels[self._nearest(points)[1]])

    def _nearest(self, points: ArrayLike) -> tuple[Any, Any]:
        x, d = np.asarray(points, dtype=float), len(self.names)
        x = x[..., None] if d == 1 and x.shape[-1:] != (1,) else x
        if x.shape[-1:] != (d,) or not np.isfinite(x).all():
            raise ValueError(
                f"Points need {d} finite coordinates on their last axis. The shape is {x.shape}."
            )
        return self._tree.query(self._scale(x))  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        claim = f"{self.letters} letters, which tell all cycles apart up to period {self.up_to}"
        return f"<Partition: {claim}{'. It failed: ' + self.reason if self.reason else ''}>"


def _in_order(labels: np.ndarray, periods: list[labelling.Period], letters: int) -> np.ndarray:
    """Rename the letters from left to right, unless that would spoil the rule of reflections.

    With two letters the rule is that a word has an odd number of 1s if its cycle has a reflection.
    """
    if letters == 2 and any(x.reflected.any() for x in periods):
        return labels
    first = np.concatenate([x.points[..., 0].ravel() for x in periods])[: len(labels)]
    means = [first[labels == k].mean() if k in labels else np.inf for k in range(letters)]
    return np.asarray(np.argsort(np.argsort(means))[labels])


@_progress.shown("Finding a partition")
def partition(
    found: Catalogue, letters: int | None = None, *, on_attractor: bool | None = None
) -> Partition:
    """Return a partition under which the cycles have different words: for a flow, of its section.

    By default it has as few ``letters`` as will do, up to ten. If it cannot tell apart the cycles
    of some period, it warns, and its ``up_to`` and ``reason`` say so. That it does tell them apart
    is no proof that it is generating, or that it tells longer cycles apart.
    """
    if not isinstance(found, Catalogue):
        raise TypeError("A partition needs a catalogue with the periods 1, 2, ..., and not one.")
    if letters is not None and whole(letters, "letters", least=2) > MOST_LETTERS:
        raise ValueError(f"letters must be at most {MOST_LETTERS}, not {letters}.")
    chosen = found._select(max(found), on_attractor, divisors=False, subject="A partition")
    kept = {p: found[p][rows] for p, rows in chosen.items() if rows.any()}
    if not kept:
        raise ValueError("There are no cycles to find a partition from. Ask for more periods.")
    about, orbits = found.provenance, [x._orbits("A partition") for x in kept.values()]
    points = np.concatenate([x.reshape(-1, x.shape[2]) for x in orbits])
    scale = _Scale(points, Region(about.region, about.periodic))
    periods = [
        labelling.Period(scale(x), facts.reflected(cycles.multipliers))
        for x, cycles in zip(orbits, kept.values(), strict=True)
    ]
    counts = range(2, MOST_LETTERS + 1) if letters is None else [int(letters)]
    tries = ((n, x) for n in counts for x in labelling.attempts(periods, n, scale.box))
    count, best = counts[0], labelling.Labelling((np.zeros(orbits[0].shape[:2], int),), failure=0)
    for n, result in tries:
        if result.failure is None or result.failure > (best.failure or 0):
            count, best = n, result
            if result.failure is None:
                break
    up_to, reason = max(found), ""
    if best.failure is not None:
        up_to = (failed := list(kept)[best.failure]) - 1
        reason = (
            f"No partition with {letters or f'up to {MOST_LETTERS}'} letters was found that "
            f"tells the {len(kept[failed]):,} cycles of period {failed} apart. Try other letters, "
            "another section, or a function of your own."
        )
        warn(f"The partition holds only up to period {up_to}. {reason}", IncompleteWarning)
    labels = _in_order(best.flat().astype(int), periods, count)
    return Partition(points[: len(labels)], labels, count, up_to, reason, about._names, scale)
