"""The classes of cycles that symmetries take to each other."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from upo import _progress
from upo._errors import IncompleteWarning, warn
from upo._flows.poincare import PoincareMap
from upo._formula.function import Function, coordinate_names
from upo._formula.observable import Observable
from upo._integrators.integrator import Task
from upo._maps.model import Model
from upo._maps.region import shortest, wrap
from upo._orbits.catalogue import Catalogue

if TYPE_CHECKING:
    import pandas as pd

_SAMPLES = 256  # A symmetry is tried at so many points of the region, and of the cycles.
_SHARE = 0.9  # It must hold at this share of each, since a jump or a seam may spoil a few.
_AGREE = 1e-7  # Relative to the region, or to a velocity.
_NUDGE = 1e-5  # Of the difference that carries a velocity through the symmetry.
_SAME = 1e-6  # An image lies so near to its cycle, in the region's units and in ln duration.
_MOST_ELEMENTS = 128  # Of the group that the symmetries generate.
_MOST_GROWTH = 100  # A product that magnifies an error by more is not followed.
_SHIFTS = sorted(
    {Fraction(k, n) for n in range(1, 13) for k in range(n)}, key=lambda x: x.denominator
)


class _Symmetry(NamedTuple):
    """Functions to apply in turn. The time t becomes ``way`` t + ``shift`` periods of a forcing."""

    functions: tuple[Observable, ...] = ()
    way: int = 1
    shift: Fraction = Fraction(0)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return functools.reduce(lambda y, function: function(y), self.functions, x)

    def then(self, other: _Symmetry) -> _Symmetry:
        shift = (other.way * self.shift + other.shift) % 1
        return _Symmetry(self.functions + other.functions, self.way * other.way, shift)


def _errors(model: Model, g: _Symmetry, x: np.ndarray) -> np.ndarray:
    """Return how far a symmetry is from holding at each point, or NaN where nothing is defined."""
    region = model.region
    if not isinstance(model, PoincareMap):
        y = model.step(x)
        before, after = (g(x), g(y)) if g.way > 0 else (g(y), g(x))
        errors = abs(shortest(model.step(wrap(before, region)) - after, region) / region.unit)
        return np.where(
            np.isfinite(y).all(axis=1), np.nan_to_num(errors.max(axis=1), nan=1), np.nan
        )

    def velocity(at: np.ndarray, time: np.ndarray) -> np.ndarray:
        return model.flyer.fly(Task(at, time, time)).velocity

    period = getattr(model, "duration", 0.0)
    times = period * np.random.default_rng(0).random(len(x))
    v = velocity(x, times)
    speed = abs(v / region.unit).max(axis=1, keepdims=True)
    step = _NUDGE * v / speed
    carried = shortest(g(x + step) - g(x - step), region) / (2 * _NUDGE)
    there = velocity(g(x), g.way * times + period * float(g.shift)) / speed
    errors = abs((g.way * carried - there) / region.unit).max(axis=1)
    return np.where(speed[:, 0] > 0, np.nan_to_num(errors, nan=1), np.nan)


@np.errstate(all="ignore")
def _confirmed(found: Catalogue, model: Model, function: Any, points: np.ndarray) -> _Symmetry:
    """Return how a function acts on the system, or say that it is no symmetry."""
    rng, region = np.random.default_rng(0), model.region
    some = points[:: 1 + len(points) // _SAMPLES]
    samples = region.sample(_SAMPLES, rng)
    given = {name: x for name, x in found.provenance.params.items() if np.isscalar(x)}
    tried = np.vstack([some, samples])
    try:
        read = Function(function, tried, given, role="symmetry", shared=True, complex=None)
    except ValueError:
        names, d = coordinate_names(function, given), model.dimension
        if isinstance(model, PoincareMap) and {"t", "time"} & set(names):
            advice = "Leave the time out: whether it is reversed or shifted is found out."
        elif len(names) not in (0, 1, d):
            advice = "Give any other argument a default value."
        else:
            raise
        raise ValueError(
            f"A symmetry takes the {d} coordinates, one by one or as a vector, and not "
            f"({', '.join(names)}). {advice}"
        ) from None
    observable, name = Observable(read), getattr(function, "__name__", "The function")
    if len(np.unique(observable(samples), axis=0)) < len(samples) / 2:
        raise ValueError(f"{name} is no symmetry: it takes different points to the same one.")
    tolerance, least = max(_AGREE, 1e3 * model.noise), np.inf
    for shift in _SHIFTS if hasattr(model, "duration") else _SHIFTS[:1]:
        for g in (_Symmetry((observable,), way, shift) for way in (1, -1)):
            errors = [x[~np.isnan(x)] for x in (_errors(model, g, y) for y in (some, samples))]
            worst = max((np.quantile(x, _SHARE) for x in errors if len(x)), default=np.inf)
            if worst <= tolerance:
                return g
            least = min(least, worst)
    raise ValueError(
        f"{name} is no symmetry of {found.provenance.name}: it takes orbits to orbits neither "
        f"forward nor backward in time, but misses by {least:.1g}, relatively. Check its signs."
    )


def _group(
    generators: list[_Symmetry], model: Model, lone: dict[_Symmetry, np.ndarray]
) -> Iterator[tuple[_Symmetry, np.ndarray]]:
    """Yield the generators and their products, each with the cycles to apply it to.

    Products magnify rounding, so they only carry on a chain of images that has left the list. The
    caller notes in ``lone`` the cycles whose images are not listed. The identity has them all.
    """
    region = model.region
    x = region.sample(4, np.random.default_rng(1))
    known = [(_Symmetry(), x)]
    for element, _ in known:
        for g in (element.then(generator) for generator in generators if lone[element].any()):
            y = g(x)
            alike = (z for other, z in known if other[1:] == g[1:])
            new = not any(np.allclose(shortest(y - z, region) / region.unit, 0) for z in alike)
            if (
                new
                and len(known) <= _MOST_ELEMENTS
                and (np.isfinite(y).all() or not element.functions)
            ):
                known.append((g, y))
                yield g, lone[element]


def _steady(model: Model, g: _Symmetry, x: np.ndarray, tolerance: float) -> np.ndarray:
    """Tell at which points a product keeps their errors well within the tolerance."""
    region = model.region
    nudge = tolerance / _MOST_GROWTH * region.unit * np.sqrt(np.arange(model.dimension) + 1)
    moved = abs(shortest(g(x + nudge) - g(x), region) / region.unit)
    return np.asarray((moved < tolerance).all(axis=1))


def _landed(model: Model, g: _Symmetry, points: np.ndarray) -> np.ndarray:
    """Return the images of points. For a flow they go on to where it is next sampled."""
    x = g(points)
    if isinstance(model, PoincareMap):
        task = model.flyer.task(x)
        if hasattr(model, "duration"):
            task = task._replace(time=model.duration * float(g.shift or 1))
        x = model.flyer.fly(task).x
    return wrap(x, model.region)


def _expected_periods(model: Model, x: np.ndarray, times: np.ndarray, longest: int) -> np.ndarray:
    """Return the period that the cycles through these points would be listed with, or else 0."""
    assert isinstance(model, PoincareMap)
    periods, passed, region = np.zeros(len(x), dtype=int), np.zeros(len(x)), model.region
    on_level = abs(shortest(model.flyer.depart(x)[0] - x, region) / region.unit).max(axis=1) < _SAME
    x = np.where(on_level[:, None], x, np.nan)
    for period in range(1, longest + 1):
        end = model.flyer.returns(np.where(region.contains(x)[:, None], x, np.nan), False)
        x, passed = wrap(end.x, region), passed + end.time
        periods[abs(passed / times - 1) < 1e-2 / longest] = period
    return periods


class _Points:
    """All points of a catalogue, to look images up among."""

    def __init__(self, found: Catalogue, model: Model) -> None:
        from scipy.spatial import KDTree

        orbits = [x._orbits("Symmetry classes") for x in found.values()]
        self.x = np.concatenate([x.reshape(-1, model.dimension) for x in orbits])
        self.periods = np.concatenate([np.full(len(x), p) for p, x in found.items()])
        self.times = np.concatenate([x.times for x in found.values()])
        self.owners, self.region = np.arange(len(self.times)).repeat(self.periods), model.region
        self._box = np.append(np.where(self.region.periodic, 1.0, 1e9), 1e9)
        self._tree = None
        if isinstance(model, PoincareMap):
            self._tree = KDTree(self._keys(self.x), boxsize=self._box)

    def _keys(self, x: np.ndarray) -> np.ndarray:
        """Return scaled points, and ln duration: equal durations count as nearness for a flow."""
        keys = np.column_stack(
            [(x - self.region.low) / self.region.width, np.log(self.times)[self.owners]]
        )
        return np.asarray(np.nan_to_num(keys, nan=-1e3) % self._box % self._box)

    def partners(self, images: np.ndarray, way: int, tolerance: float) -> np.ndarray:
        """Return for each cycle the one that its images form, or else -1."""
        if self._tree is None:
            return self._in_sequence(images, way, tolerance)
        return self._by_votes(images, tolerance)

    def _in_sequence(self, images: np.ndarray, way: int, tolerance: float) -> np.ndarray:
        """Compare a map's cycles whole and in order, since many may have a point in common."""
        from scipy.spatial import KDTree

        own, keys = self._keys(self.x)[:, :-1], self._keys(images)[:, :-1]
        result, least = np.full(len(self.times), -1), np.full(len(self.times), np.inf)
        for period in np.unique(self.periods):
            cycles, rows = (
                np.flatnonzero(self.periods == period),
                self.periods[self.owners] == period,
            )
            box = np.tile(self._box[:-1], period)
            tree = KDTree(own[rows].reshape(len(cycles), -1), boxsize=box)
            sequences = keys[rows].reshape(len(cycles), period, -1)[:, ::way]
            for turn in range(period):
                turned = np.roll(sequences, turn, axis=1).reshape(len(cycles), -1)
                gaps, nearest = tree.query(turned, p=np.inf, distance_upper_bound=tolerance)
                better = gaps < least[cycles]
                result[cycles[better]], least[cycles[better]] = (
                    cycles[nearest[better]],
                    gaps[better],
                )
        return result

    def _by_votes(self, images: np.ndarray, tolerance: float) -> np.ndarray:
        """Find the cycle of a flow that all images lie on. It may have other crossings too."""
        assert self._tree is not None
        keys, count = self._keys(images), len(self.times)
        nearest = self._tree.query(keys, k=4, distance_upper_bound=tolerance)[1]
        # A point may be as near to several long cycles. Only the true image is near to all points.
        near = np.sort(np.append(self.owners, count)[nearest], axis=1)
        near[:, 1:][near[:, 1:] == near[:, :-1]] = count
        pairs, votes = np.unique((self.owners[:, None] * (count + 1) + near), return_counts=True)
        cycles, others = np.divmod(pairs, count + 1)
        needed = np.bincount(self.owners, np.isfinite(images).all(axis=1), count)
        whole = (others < count) & (votes >= np.maximum(needed[cycles], 1))
        result = np.full(count, -1)
        result[cycles[whole]] = others[whole]
        return result


def _check_durations(found: Catalogue, times: np.ndarray, pairs: np.ndarray) -> None:
    """Refuse symmetries of a map that are none of its time. Only whole cycles need agree."""
    own, other = times[pairs]
    if len(odd := np.flatnonzero(abs(own - other) > _SAME * abs(own))):
        raise ValueError(
            f"A function is no symmetry of {found.provenance.name} with its time=: it takes a "
            f"cycle of duration {own[odd[0]]:.7g} to one of {other[odd[0]]:.7g}. For classes of "
            "the points alone, search the map without time=."
        )


@_progress.shown("Sorting cycles into classes")
@np.errstate(all="ignore")
def symmetry_classes(found: Catalogue, *symmetries: Callable[..., Any]) -> pd.DataFrame:
    """Return a row for each cycle: its ``period``, its number ``cycle``, and its ``class``.

    A symmetry is written like a map. It may reverse the time, or shift it by a simple fraction of a
    forcing's period. A function that is none is refused. The image of a flow's cycle may have
    another number of crossings. If an image belongs in the list and is not there, the list is
    incomplete: a warning says so, and ``attrs["missing"]`` has the period and the number of each
    cycle that lacks one.
    """
    import pandas as pd
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not (isinstance(found, Catalogue) and found and symmetries):
        raise TypeError(
            "Give a catalogue and at least one symmetry, such as lambda x, y: (-x, -y)."
        )
    model = found[max(found)]._origin.model()
    points = _Points(found, model)
    generators = [_confirmed(found, model, function, points.x) for function in symmetries]
    count, firsts = len(points.times), points.periods.cumsum() - points.periods
    links, missing = [np.tile(np.arange(count), (2, 1))], np.zeros(count, dtype=bool)
    tolerance, unlisted = min(_SAME, 64 * model.resolution), {_Symmetry(): np.ones(count, bool)}
    for g, chosen in _group(generators, model, unlisted):
        if len(g.functions) > 1:
            chosen = chosen & np.logical_and.reduceat(
                _steady(model, g, points.x, tolerance), firsts
            )
        images, rows = np.full_like(points.x, np.nan), chosen[points.owners]
        if chosen.any():
            images[rows] = _landed(model, g, points.x[rows])
        partners = points.partners(images, g.way, tolerance)
        links.append(np.array([np.arange(count), partners])[:, partners >= 0])
        unlisted[g] = chosen & (partners < 0)
        if isinstance(model, PoincareMap):
            lone = np.flatnonzero(unlisted[g])
            periods = _expected_periods(model, images[firsts[lone]], points.times[lone], max(found))
            missing[lone] |= np.isin(periods, list(found))
        else:
            _check_durations(found, points.times, links[-1])
            inside = model.region.contains(images, model.resolution)
            missing |= unlisted[g] & np.logical_and.reduceat(inside, firsts)
    ends = np.hstack(links)
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count, count))
    numbers = np.concatenate([np.arange(len(x)) for x in found.values()])
    classes = connected_components(graph, directed=False)[1].astype(int) if count else numbers
    table = pd.DataFrame({"period": points.periods, "cycle": numbers, "class": classes})
    table.attrs["missing"] = [(int(p), int(n)) for p, n in table[missing].to_numpy()[:, :2]]
    if missing.any():
        _report(found, table.attrs["missing"])
    return table


def _report(found: Catalogue, missing: list[tuple[int, int]]) -> None:
    some = ", ".join(f"found[{period}][{n}]" for period, n in missing[:4])
    beyond = all(found[p].instability[n] >= found[p].complete_below > 1 for p, n in missing)
    remedy = "They are more unstable than its status speaks of." if beyond else "Search again."
    warn(
        f"The list is incomplete: it lacks an image of {len(missing):,} of its cycles ({some}"
        f"{', ...' * (len(missing) > 4)}). {remedy} upo.refine makes a cycle of an image's points.",
        IncompleteWarning,
    )
