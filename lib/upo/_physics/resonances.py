"""The complex zeros of the spectral determinant, and how they move with the cut-off."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from upo import _progress
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._physics import estimate, zeros

if TYPE_CHECKING:
    import pandas as pd

Weight = Callable[[Cycles, int], Any]

_ROUNDING = 1e-15  # Of one term.
_NUMBERS = 2**20  # The exponentials in hand.
_MARGINS = (0.537, 0.711, 0.893)  # The contour lies so many spacings outside the rectangle.
_MOST_SPACINGS = 2e4
_COMPARED = 4  # The error looks at the zero's place at so many cut-offs.
_STEEP = 0.1  # Terms that keep falling by this ratio do not by chance, and one fewer is looked at.


def _usual_weight(cycles: Cycles, r: int) -> np.ndarray:
    """Return 1 / |det(1 - M^r)|, or 0 where that is beyond a float."""
    with np.errstate(all="ignore"):
        weights = 1 / abs(1 - cycles.multipliers**r).prod(axis=1)
    return np.where(np.isnan(weights), 0.0, weights)


class _Determinant:
    """exp(-sum of weight * exp(-s r T) / r), expanded by length."""

    def __init__(self, found: Catalogue, weight: Weight, on_attractor: bool | None) -> None:
        self.last = max(found)
        terms: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        for period, chosen in found._select(self.last, on_attractor, divisors=False).items():
            if not chosen.any():
                continue
            times, group = np.unique(found[period].times[chosen], return_inverse=True)
            for r in range(1, self.last // period + 1):
                sums = np.zeros(len(times), dtype=complex)
                np.add.at(sums, group, period * _checked(weight, found[period], r, chosen))
                terms.setdefault(r * period, []).append((r * times, sums))
        if not terms:
            raise ValueError("There are no cycles to expand in. Ask for more periods.")
        self.terms = {n: [*map(np.concatenate, zip(*x, strict=True))] for n, x in terms.items()}
        self.is_real = not any(weights.imag.any() for _, weights in self.terms.values())
        self.spacing = 1 / max(times.max() / n for n, (times, _) in self.terms.items()) / self.last

    def series(self, s: np.ndarray, cut_off: int) -> zeros.Values:
        """Return the terms of the lengths 0, 1, ..., as rows."""
        traces, slopes = np.zeros((2, cut_off + 1, len(s)), dtype=complex)
        sizes = np.zeros(traces.shape)
        for n, (times, weights) in self.terms.items():
            batch = max(1, _NUMBERS // len(times))
            for rows in (slice(k, k + batch) for k in range(0, len(s) * (n <= cut_off), batch)):
                factors = np.exp(-np.outer(s[rows], times))
                traces[n, rows], slopes[n, rows] = factors @ weights, -factors @ (weights * times)
                sizes[n, rows] = abs(factors) @ abs(weights) * (1 + abs(s[rows]) * times.max())
        # Newton's identities give the terms. Their moduli say how much cancels in them.
        terms, changes, scales = np.ones_like(traces), np.zeros_like(traces), np.ones_like(sizes)
        for n in range(1, cut_off + 1):
            own, back = slice(1, n + 1), slice(n - 1, None, -1)
            terms[n] = -(traces[own] * terms[back]).sum(axis=0) / n
            changes[n] = -(slopes[own] * terms[back] + traces[own] * changes[back]).sum(axis=0) / n
            scales[n] = (sizes[own] * abs(terms[back])).sum(axis=0) / n
        return zeros.Values(terms, changes, _ROUNDING * scales)

    def __call__(self, s: np.ndarray, cut_off: int) -> zeros.Values:
        return zeros.Values(*(rows.sum(axis=0) for rows in self.series(s, cut_off)))

    @np.errstate(all="ignore")
    def next_move(self, s: complex, cut_off: int) -> float:
        """Return how far the first term that is left out may move a zero at s.

        Where the grammar is pruned, the last terms may be small by chance. So each of the last few
        foretells that term, at the rate at which the terms had been falling until then.
        """
        terms, slopes, _ = self.series(np.array([s]), cut_off)
        bounds = np.maximum.accumulate(abs(terms[::-1, 0]))[: _COMPARED + 1]  # From the last back.
        rates = np.nan_to_num(bounds[:-1] / bounds[1:])
        foretold = bounds[:-1] * rates ** np.arange(1, len(bounds))
        size = foretold[: _COMPARED - int(rates.max() < _STEEP)].max()
        return float(size / abs(slopes.sum())) if size else 0.0

    def cut(self, cut_off: int) -> zeros.Analytic:
        """Return the function with the terms up to that length."""
        return functools.partial(self, cut_off=cut_off)


def _checked(weight: Weight, cycles: Cycles, r: int, chosen: np.ndarray) -> np.ndarray:
    values = np.asarray(weight(cycles, r))
    if values.shape not in ((), (len(cycles),)) or values.dtype.kind not in "biufc":
        raise ValueError(
            f"weight(cycles, r) must return one number for each of the {len(cycles):,} cycles, "
            f"and gave the shape {values.shape}."
        )
    if not np.isfinite(values := np.broadcast_to(values, len(cycles))[chosen]).all():
        raise ValueError(
            f"A cycle of period {cycles.period} has no finite weight in its repeat {r}. It may be "
            "marginal, which no determinant can hold."
        )
    return values


def _interval(given: Any, name: str) -> tuple[float, float]:
    ends = list(given) if isinstance(given, Sequence | np.ndarray) else []
    finite = all(isinstance(x, numbers.Real) and math.isfinite(x) for x in ends)
    if not (len(ends) == 2 and finite and ends[0] <= ends[1]):
        raise ValueError(f"{name} must be two finite numbers, low and high, not {given!r}.")
    return float(ends[0]), float(ends[1])


def _counted(f: _Determinant, low: complex, high: complex) -> tuple[int, list[zeros.Zero]]:
    """Return the longest cut-off that rounding allows about this rectangle, and its zeros there."""
    for cut_off in range(f.last, min(f.last, _COMPARED) - 1, -1):
        for margin in (x * f.spacing * (1 + 1j) for x in _MARGINS):
            _progress.tell(f"counting zeros at the cut-off {cut_off}")
            try:
                return cut_off, zeros.within(f.cut(cut_off), low - margin, high + margin, f.spacing)
            except zeros.Blurred:
                continue
    raise ValueError(
        f"At Re s = {low.real:g} the determinant's terms cancel beyond what doubles can follow. "
        "Raise the lower end of real=."
    )


def _settled(f: _Determinant, zero: zeros.Zero, cut_off: int, room: float) -> tuple[complex, float]:
    """Follow a zero to other cut-offs. Return it where its error is least, and that error.

    Toward longer ones it must keep within its ``room``, lest two zeros be led to one.
    """
    track = {cut_off: zero}
    shorter, longer = range(cut_off - 1, 0, -1)[: _COMPARED - 1], range(cut_off + 1, f.last + 1)
    for way, reach in ((shorter, math.inf), (longer, room)):
        place = zero.place
        for n in way:
            moved = zeros.newton(f.cut(n), place, f.spacing)
            if moved is None or abs(moved.place - zero.place) > reach:
                break
            track[n], place = moved, moved.place

    def error(n: int) -> float:
        places = [track[k].place for k in range(n - _COMPARED + 1, n + 1) if k in track]
        seen = estimate.error(np.array(places), _COMPARED, 8 * track[n].blur)
        return max(seen, 4 * f.next_move(track[n].place, n))

    best = min((n for n in track if n >= cut_off), key=error)
    return track[best].place, error(best)


@_progress.shown("Finding resonances")
def resonances(
    found: Catalogue,
    real: Sequence[float] = (-1, 0.25),
    imag: Sequence[float] = (0, 3),
    weight: Weight | None = None,
    *,
    on_attractor: bool | None = None,
) -> pd.DataFrame:
    """Return all zeros s of the spectral determinant in a closed rectangle, the rightmost first.

    The columns are ``value`` and ``error``. The error is an estimate from how the zero moves with
    the cut-off, and from how fast the terms fall. Cutting off also makes zeros of its own, far to
    the left. Their error is about their distance from each other, or infinite. A double zero splits
    into two, each with a large error. A zero just outside the rectangle is kept if its error
    reaches the edge.

    The determinant's terms carry exp(-s r T), for the r-th repeat of a cycle of duration T.
    ``weight(cycles, r)`` returns their weights, real or complex, for the cycles of one period. The
    default is 1 / |det(1 - M^r)|, which gives the Ruelle resonances.
    """
    import pandas as pd

    if not isinstance(found, Catalogue):
        raise TypeError("Resonances need a catalogue with the periods 1, 2, ..., and not one.")
    (left, right), (bottom, top) = _interval(real, "real"), _interval(imag, "imag")
    f = _Determinant(found, weight or _usual_weight, on_attractor)
    if (right - left + top - bottom) > _MOST_SPACINGS * f.spacing:
        raise ValueError(
            f"The determinant changes over a distance of {f.spacing:.2g} in s, so this rectangle "
            "would take too long. Ask for a smaller one."
        )
    cut_off, counted = _counted(f, complex(left, bottom), complex(right, top))
    rows = []
    for n, zero in enumerate(counted):
        _progress.tell(f"{n:,} of {len(counted):,} zeros", n, len(counted))
        others = (abs(x.place - zero.place) for k, x in enumerate(counted) if k != n)
        s, error = _settled(f, zero, cut_off, min(others, default=math.inf) / 3)
        s = complex(s.real) if f.is_real and abs(s.imag) <= 8 * zero.blur else s
        # A zero on the edge, as at s = 0 for an attractor, lies on either side of it by its error.
        slack = max(8 * zero.blur, min(error, _MARGINS[0] * f.spacing))
        if left - slack <= s.real <= right + slack and bottom - slack <= s.imag <= top + slack:
            rows.append((s, error))
    rows.sort(key=lambda row: (-round(row[0].real, 12), row[0].imag))
    table = pd.DataFrame(rows, columns=["value", "error"])
    return table.astype({"value": complex, "error": float})
