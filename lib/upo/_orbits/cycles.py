"""The cycles of one period, and how sure it is that they are all."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from upo._curves import floquet, mesh, sampling
from upo._curves.curve import Curve
from upo._curves.shape import Shape
from upo._errors import whole
from upo._flows.poincare import PoincareMap
from upo._formula.names import numbered
from upo._maps.model import Model
from upo._orbits import facts, shown
from upo._orbits.origin import Origin
from upo._orbits.vectors import directions
from upo.method import signed_permutations, stabilises

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["proven", "empirical", "incomplete"]

_BY_CYCLE = (  # These have a row for each cycle.
    "points", "multipliers", "residuals", "times", "radii", "time_radii", "unproven", "_shapes",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The work done on one period, and the checks on it.

    Attributes
    ----------
    steps
        Evaluations of the map, or in a proof of its enclosure.
    seeds, boxes
        The seeds that a search tried, and the boxes that a proof visited.
    unseen
        The estimated number of cycles that no seed hit (Chao1). None if no seed was tried.
    index_sum
        The sum of sign det(I - Df^p) over the fixed points of f^p that were found.
    index_expected
        What that sum should be, or None where the check does not apply.
    history
        The seeds tried and the cycles found after each round.
    """

    steps: int = 0
    seeds: int = 0
    boxes: int = 0
    unseen: float | None = None
    index_sum: int | None = None
    index_expected: int | None = None
    history: tuple[tuple[int, int], ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cycles:
    """The prime cycles of one period, sorted, each starting from its least point.

    An index, a slice, a list of indices or a mask selects cycles, as in NumPy, and a loop takes
    them one by one. The result is always a `Cycles`. If it leaves any out, it is "incomplete".

    Attributes
    ----------
    status
        "proven": these cycles exist and there are no others, with rounding errors bounded.
        "empirical": the stopping rule was met and no check contradicts it.
        "incomplete": a limit was hit, a check failed or this is a selection, as ``reason`` says.
    complete_below
        The status speaks of the cycles whose `instability` is below this. More unstable ones may
        be listed, and others missing. It is infinite for a proof and for a map that is a formula.
        If a search with a bound is "incomplete", this is the lower bound that it did reach.
    points
        Shape (cycles, period, N), or (cycles, 1, N) after a proof with ``keep="first"``.
    multipliers
        The eigenvalues of Df^p, largest modulus first. A flow's trivial 1 is left out, and so is
        that of a conserved quantity.
    residuals
        The largest gap |f(x_k) - x_(k+1)| of each cycle.
    times
        The duration of each cycle: its flow period, or for a map the period itself.
    radii
        From a proof: no coordinate of the true cycle is further than this from ``points``.
    time_radii, unproven
        From `upo.certify`: the same for ``times``, and why a cycle's radii are NaN, or else "".
    undecided
        Boxes of shape (N, 2), low and high, that may hold points of further cycles.
    """

    period: int
    status: Status
    reason: str
    points: np.ndarray
    multipliers: np.ndarray
    residuals: np.ndarray
    times: np.ndarray
    undecided: np.ndarray
    evidence: Evidence
    radii: np.ndarray | None = None
    time_radii: np.ndarray | None = None
    unproven: np.ndarray | None = None
    complete_below: float = math.inf
    _shapes: np.ndarray | None = None  # A `Shape` for each, if they were closed as curves.
    _origin: Origin = field(default_factory=Origin)
    _selected: _Selection | None = None

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, key: int | slice | ArrayLike) -> Cycles:
        rows = _rows(key, len(self))
        source = self
        if self._selected is not None:
            source, rows = self._selected.source, self._selected.rows[rows]
        arrays = {name: getattr(source, name) for name in _BY_CYCLE}
        changes: dict[str, Any] = {name: x[rows] for name, x in arrays.items() if x is not None}
        if not len(rows) == len(source) == len(np.unique(rows)):  # More than a new order.
            changes["status"] = "incomplete"
            changes["reason"] = (
                f"This is a selection from the {len(source):,} cycles of period {self.period}, "
                f"whose list is {source.status}. Sum over that whole list. {source.reason}"
            ).strip()
            changes["complete_below"] = 1.0 if source.complete_below < math.inf else math.inf
            changes["evidence"] = replace(
                source.evidence, unseen=None, index_sum=None, index_expected=None
            )
        return replace(source, **changes, _selected=_Selection(source, rows))

    def __iter__(self) -> Iterator[Cycles]:
        return (self[i] for i in range(len(self)))

    def __contains__(self, cycles: object) -> bool:
        """Tell whether each of ``cycles`` is here, with exactly the same first point."""
        if not isinstance(cycles, Cycles):
            raise TypeError("Only cycles, such as found[8][0], can be in a Cycles. See .points.")
        alike = (cycles.period, cycles.points.shape[2]) == (self.period, self.points.shape[2])
        firsts = self.points[:, 0]
        return alike and all((firsts == x).all(axis=1).any() for x in cycles.points[:, 0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """Give NumPy the points. It would otherwise index ever deeper, in search of numbers."""
        return np.array(self.points, dtype=dtype, copy=copy)

    @property
    def kinds(self) -> np.ndarray:
        """The kind of each cycle, by name.

        One of "saddle with reflection" (an odd number of multipliers below -1), "saddle without
        reflection", "repeller", "sink", "elliptic", or "parabolic" (a multiplier at -1).
        """
        return facts.kinds(self.multipliers)

    @property
    def instability(self) -> np.ndarray:
        """For each cycle, the product of its multipliers' moduli above 1: the paper's mu_e."""
        return facts.instability(self.multipliers)

    @functools.cached_property
    def log_multipliers(self) -> np.ndarray:
        """ln |m| + i arg m for each multiplier m.

        A flow's are right even where m is too small for a float. For that, the cycles of a search
        are closed as curves when this is first read, which needs their system.
        """
        if self._shapes is not None:
            return np.array([x.logs for x in self._shapes]).reshape(self.multipliers.shape)
        with np.errstate(divide="ignore"):
            logs = np.log(self.multipliers)
        if self._origin.has_model and isinstance(model := self._origin.model(), PoincareMap):
            for n in np.flatnonzero((abs(self.multipliers) < 2 * floquet.LEAST).any(axis=1)):
                shape = Shape.through(model, self.points[n])
                logs[n] = logs[n] if shape is None else shape.logs
        return logs

    @property
    def on_attractor(self) -> np.ndarray:
        """Whether each cycle lies on the attractor: that of ``start``, or else the chaotic one."""
        if self._selected is not None:  # The origin remembers its answers for whole periods.
            return self._selected.source.on_attractor[self._selected.rows]
        return self._origin.on_attractor(self.period, self.points)

    @property
    def vectors(self) -> np.ndarray:
        """The stable and unstable directions, of shape (cycles, period, N, multipliers).

        At each point, column j is the unit eigenvector of Df^p for multiplier j. The array is real
        unless a multiplier is complex. A flow's vectors are tangent to its section.
        """
        return directions(self._origin.model(), self._orbits("vectors"), self.multipliers)

    def _orbits(self, purpose: str) -> np.ndarray:
        if self.points.shape[1] != self.period:
            raise ValueError(f'{purpose} needs whole orbits. Prove again with keep="all".')
        return self.points

    def stabilised_by(self, matrices: ArrayLike | None = None) -> np.ndarray:
        """Tell which matrices stabilise which points: booleans of shape (cycles, period, matrices).

        By default the matrices are ``upo.method.signed_permutations(N)``, up to N = 4.
        """
        orbits, d = self._orbits("stabilised_by"), self.points.shape[2]
        if matrices is None and d > 4:
            raise ValueError(f"{d} dimensions have too many signed permutations. Pass matrices=.")
        chosen = signed_permutations(d) if matrices is None else np.reshape(matrices, (-1, d, d))
        steps, product = self._origin.model().linearise(orbits)[1], np.eye(d)
        for k in range(self.period):
            product = np.roll(steps, -k, axis=1) @ product
        return np.stack([stabilises(product, matrix) for matrix in chosen], axis=-1)

    def _curves(
        self, fallback: Callable[[], Model] | None = None, error: float = mesh.FINAL.error
    ) -> list[Curve | None]:
        """Return a flow's cycles as curves. Without a model they use the fallback's."""
        if self._shapes is not None:
            return [x.curve for x in self._shapes]
        model = fallback() if fallback and not self._origin.has_model else self._origin.model()
        if not isinstance(model, PoincareMap):
            if fallback:
                return [None] * len(self)
            raise ValueError("Only the cycles of a flow have curves. Those of a map are .points.")
        return [sampling.through(model.flyer, orbit, error) for orbit in self.points]

    def curve(self, index: int, samples: int = 200) -> np.ndarray:
        """Return the closed curve of a flow's cycle, with ``samples`` states between crossings.

        Some returns last longer than others. For a mean over time, take `trajectory`.
        """
        samples = whole(samples, "samples")
        if self._shapes is None:
            return self._origin.model().curve(self.points[index], samples)[0]
        shape = self._shapes[index]
        shares = np.append((shape.phases - shape.phases[0]) % 1, 1)
        x = shape.after(
            np.interp(
                np.arange(self.period * samples) / samples, np.arange(self.period + 1), shares
            )
        )
        x += (self.points[index] - x[::samples]).repeat(samples, axis=0)  # Whole turns of angles.
        return np.vstack([x, self.points[index, 0]])

    def trajectory(self, index: int, samples: int = 500) -> tuple[np.ndarray, np.ndarray]:
        """Return times in equal steps over one round of a flow's cycle, and its states at them.

        The first state is the cycle's first point, and the last is that point again. Angles are
        not wrapped.
        """
        if not isinstance(index, numbers.Integral):
            raise TypeError(f"Give the number of one cycle, counted from 0, not {index!r}.")
        cycle, shares = self[index], np.linspace(0, 1, whole(samples, "samples", least=2))
        if cycle._shapes is not None:
            x = cycle._shapes[0].after(shares)
        elif (curve := cycle._curves()[0]) is not None:
            x = curve.at(shares)
        else:
            raise RuntimeError("The orbit from this cycle's points could not be integrated.")
        return shares * cycle.times[0], x + (cycle.points[0, 0] - x[0])

    def _columns(self) -> dict[str, Any]:
        columns = {
            "period": np.full(len(self), self.period),
            "cycle": np.arange(len(self)),
            "status": np.full(len(self), self.status),
            "kind": self.kinds,
            **{f"x{i}": x for i, x in enumerate(self.points[:, 0].T, 1)},
            **{f"multiplier{i}": x for i, x in enumerate(self.multipliers.T, 1)},
            "time": self.times,
            "residual": self.residuals,
        }
        bounds = {"radius": self.radii, "time_radius": self.time_radii, "unproven": self.unproven}
        return columns | {name: x for name, x in bounds.items() if x is not None}

    @property
    def _names(self) -> tuple[str, ...]:
        return self._origin.about._names if self._origin.about else numbered(self.points.shape[2])

    def to_frame(self, *, names: bool = False) -> pd.DataFrame:
        """Return a table with one row for each cycle, and of its points the first.

        With ``names`` the columns x1, x2, ... have the system's names, and a column of multipliers
        is real if they all are.
        """
        import pandas as pd

        table = pd.DataFrame(self._columns())
        return shown.with_names(table, self._names) if names else table

    def _claim(self) -> str:
        """Return the status, with its bound if it has one."""
        if not 1 < self.complete_below < math.inf:
            return self.status
        lead = "incomplete, but " if self.status == "incomplete" else ""
        return f"{lead}empirical below an instability of {self.complete_below:.3g}"

    def __repr__(self) -> str:
        status = self._claim()
        if self._selected is not None and len(source := self._selected.source) != len(self):
            status = f"{self.status}: selected from {len(source):,} ({source._claim()})"
        if self.unproven is not None:
            status += f", {(self.unproven == '').sum():,} proven to exist"
        return f"<Cycles: {len(self):,} of period {self.period}, {status}>"

    def _repr_html_(self) -> str:
        return shown.cycles_in_html(self)


class _Selection(NamedTuple):
    """The whole period that some cycles were taken from, and their places in it."""

    source: Cycles
    rows: np.ndarray


def _rows(key: Any, count: int) -> np.ndarray:
    """Return the indices that ``key`` selects among ``count`` cycles."""
    if isinstance(key, slice):
        return np.arange(*key.indices(count))
    rows = np.asarray([key] if isinstance(key, numbers.Integral) else key)
    if (
        isinstance(key, tuple | bool)
        or rows.ndim != 1
        or (rows.size and rows.dtype.kind not in "biu")
    ):
        raise TypeError(
            "Select cycles by an index, a slice, a list of indices or a mask with one value for "
            "each cycle. For coordinates index .points, and for columns .to_frame()."
        )
    if rows.dtype == bool:
        if len(rows) != count:
            raise IndexError(
                f"The mask has {len(rows):,} values for {count:,} cycles. Give one for each."
            )
        return np.flatnonzero(rows)
    if len(beyond := rows[(rows < -count) | (rows >= count)]):
        raise IndexError(f"There is no cycle {beyond[0]} among these {count:,}. They count from 0.")
    return rows.astype(np.intp)
