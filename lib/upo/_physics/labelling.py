"""Giving letters to the points of cycles, so that each cycle spells a word of its own.

A good partition has a short border, so most points have the letter of their neighbours. The points
of short cycles therefore tell the letters of longer ones. Where two cycles would get one word, a
point beside the border changes its letter.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from upo import _progress

_RIVALS = 128  # So many labellings of the first cycles are grown side by side,
_SETTLED = 600  # and the worse half is dropped at each period. At so many points one is left.
_MOST_WORDS = 2**10  # A period with more is not labelled in every way.
_NEIGHBOURS = 6  # The border's length is the number of links to so many neighbours that it cuts.
_DOUBTFUL = 4  # Of a cycle's points, so many may change their letter,
_BESIDE = math.log(8)  # if the other letter is at most 8 times as far from them as their own.
# If more than this share of a period's words must be changed, the neighbours tell nothing. A few
# always may be, since shorter cycles place the border only roughly.
_CHANGED, _FEW = 0.1, 4


class Period(NamedTuple):
    """The cycles of one period: points of shape (n, p, N), and which have a reflection."""

    points: np.ndarray
    reflected: np.ndarray


class Labelling(NamedTuple):
    """The letters of the first periods' points, each of shape (n, p).

    ``failure`` is the place of the first period whose cycles have no words of their own.
    """

    letters: tuple[np.ndarray, ...] = ()
    failure: int | None = None

    def flat(self) -> np.ndarray:
        """Return the letters of all points, in order."""
        return np.concatenate([np.zeros(0, dtype=int), *(x.ravel() for x in self.letters)])


def necklaces(words: np.ndarray, letters: int) -> tuple[np.ndarray, np.ndarray]:
    """Return for words along the last axis a number that their rotations share.

    Also tell which are primitive, and so no shorter word repeated.
    """
    period = words.shape[-1]
    kind = np.int64 if letters**period < 2**63 else object
    first = np.zeros(words.shape[:-1], dtype=kind)
    for k in range(period):
        first = first * letters + words[..., k].astype(kind)
    least, code, primitive = first, first, np.ones(first.shape, dtype=bool)
    for _ in range(period - 1):
        code = code // letters + code % letters * letters ** (period - 1)
        least, primitive = np.minimum(least, code), primitive & (code != first)
    return least, primitive


def _fresh_in_order(spelt: Sequence[int], kept: int) -> bool:
    """Tell whether the letters of each kind first occur in order. Renaming them gives nothing new.

    The letters below ``kept`` are of one kind, and the rest of the other.
    """
    firsts = list(dict.fromkeys(spelt))
    kinds = ([x for x in firsts if x < kept], [x - kept for x in firsts if x >= kept])
    return all(kind == list(range(len(kind))) for kind in kinds)


def _beginnings(periods: Sequence[Period], letters: int, reversing: int | None) -> list[Labelling]:
    """Return every labelling, by different words, of as many of the first periods as is cheap.

    The last ``reversing`` letters turn the unstable direction round, so a cycle has a reflection
    if it has an odd number of them. With None there is no such rule.
    """
    kept, found = letters - (reversing or 0), [Labelling()]
    for period in periods:
        count, p, _ = period.points.shape
        if letters**p > _MOST_WORDS:
            break
        words = np.array(list(itertools.product(range(letters), repeat=p)))
        codes, primitive = necklaces(words, letters)
        odd = (words >= kept).sum(axis=1) % 2 == 1
        ways: list[tuple[Labelling, list[int]]] = [(x, []) for x in found]
        for reflected in period.reflected:
            fits = primitive & ((odd == reflected) | (reversing is None))
            fitting: list[int] = np.flatnonzero(fits).tolist()
            longer = (
                (x, [*way, n])
                for x, way in ways
                for n in fitting
                if codes[n] not in codes[way]
                and _fresh_in_order([*x.flat().tolist(), *words[[*way, n]].flat], kept)
            )
            if len(ways := list(itertools.islice(longer, _RIVALS + 1))) > _RIVALS:
                return found
        found = [Labelling((*x.letters, words[way].reshape(count, p))) for x, way in ways]
    return found


def _by_neighbours(prices: np.ndarray) -> tuple[np.ndarray, int, bool]:
    """Give cycles different primitive words at the least total price of their letters.

    Return the letters, how many words are not the cheapest, and whether all cycles have one.
    """
    count, period, letters = prices.shape
    order = prices.argsort(axis=2, kind="stable")
    best, second = order[..., 0], order[..., 1]
    margins = np.diff(np.take_along_axis(prices, order[..., :2], axis=2), axis=2)[..., 0]
    doubtful = margins.argsort(axis=1, kind="stable")[:, :_DOUBTFUL]
    choices = np.array(list(itertools.product([False, True], repeat=doubtful.shape[1])))
    changes = np.zeros((count, len(choices), period), dtype=bool)
    np.put_along_axis(changes, doubtful[:, None], choices, axis=2)
    words = np.where(changes, second[:, None].astype(np.int8), best[:, None].astype(np.int8))
    codes, allowed = necklaces(words, letters)
    extra = np.take_along_axis(margins, doubtful, axis=1)[:, None] * choices
    allowed &= (extra <= _BESIDE).all(axis=2)
    rows, options = np.nonzero(allowed)
    costs, columns = extra.sum(axis=2)[allowed], np.unique(codes[allowed], return_inverse=True)[1]
    # Two choices may spell one word. A further column for each cycle stands for no word at all.
    cheapest, spelt = costs.argsort(kind="stable"), columns.max(initial=-1) + 1
    pairs, first = np.unique((rows * spelt + columns)[cheapest], return_index=True)
    kept, every = cheapest[first], np.arange(count)
    places = (np.r_[rows[kept], every], np.r_[columns[kept], spelt + every])
    weights = np.r_[1 + costs[kept], np.full(count, 1e3 * _BESIDE)]
    graph = csr_array((weights, np.array(places, dtype=np.int32)), shape=(count, spelt + count))
    matched = min_weight_full_bipartite_matching(graph)[1]
    named, picks = matched < spelt, np.zeros(count, dtype=int)
    picks[named] = options[kept[pairs.searchsorted((every * spelt + matched)[named])]]
    return words[every, picks], int((picks > 0).sum()), bool(named.all())


class _Growth:
    """Periods whose points lie in a box of this size, in which coordinates wrap."""

    def __init__(self, periods: Sequence[Period], letters: int, box: np.ndarray) -> None:
        self.periods, self.letters, self.box = periods, letters, box
        self.points = np.concatenate([x.points.reshape(-1, len(box)) for x in periods])

    def grown(self, labelling: Labelling, until: int) -> Labelling:
        """Return the labelling of the periods before that place. It ends at a failure."""
        while len(labelling.letters) < until and labelling.failure is None:
            place = len(labelling.letters)
            x = self.periods[place].points
            known = labelling.flat()
            prices = np.empty((*x.shape[:2], self.letters))
            for letter in range(self.letters):
                own = self.points[: len(known)][known == letter]
                # A letter that is not yet in use is as near as a typical other point.
                distances = self._distances(own, x) if len(own) else (1 + len(known)) ** -0.5
                prices[..., letter] = np.log(distances + 1e-15)
            letters, changed, whole = _by_neighbours(prices)
            sound = whole and changed <= _FEW + _CHANGED * len(x)
            labelling = Labelling((*labelling.letters, letters), None if sound else place)
        return labelling

    def _distances(self, own: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return those to the nearest point. Far ones matter little, and are slow to get right."""
        tree = KDTree(own, boxsize=self.box, balanced_tree=False)
        return np.asarray(tree.query(x, eps=0.1)[0])

    def best(self, rivals: list[Labelling]) -> Labelling:
        """Grow rivals, and return the one that comes furthest, with the shortest border."""
        for place in range(1, len(self.periods) + 1):
            _progress.tell(f"{self.letters} letters", place - 1, len(self.periods))
            grown = [self.grown(x, place) for x in rivals]
            rivals = [x for x in grown if x.failure is None]
            if not rivals:
                return grown[0]
            count = sum(x.points[..., 0].size for x in self.periods[:place])
            if len(rivals) > 1 and place >= max(len(x.letters) for x in rivals):
                x, k = self.points[:count], min(_NEIGHBOURS, count - 1)
                near = KDTree(x, boxsize=self.box).query(x, k=list(range(1, k + 2)))[1]
                rivals.sort(key=lambda x: (x.flat()[near] != x.flat()[:, None]).sum())
                # The border of a few points says little, so none is dropped for it.
                if count > _SETTLED // 16:
                    rivals = rivals[: 1 if count > _SETTLED else max(4, len(rivals) // 2)]
        return rivals[0]


def attempts(periods: Sequence[Period], letters: int, box: np.ndarray) -> Iterator[Labelling]:
    """Yield a labelling that obeys the rule of reflections, as the usual ones do, and then any."""
    growth = _Growth(periods, letters, box)
    for rules in (range(letters + 1), [None]):
        rivals = [x for rule in rules for x in _beginnings(periods, letters, rule)]
        if rivals:
            yield growth.best(rivals)
