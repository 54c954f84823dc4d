"""Cycle expansions: zeta functions, the spectral determinant, and the averages that they give.

Each is exp(-sum over prime cycles and their repeats r of weight * z^(r p) / r), cut off at the
catalogue's longest period. The weight is 1 for the topological zeta function, 1 / |mu_e|^r for the
dynamical one, and 1 / |det(1 - M^r)| for the spectral determinant. See Cvitanovic and others,
Chaos: Classical and Quantum (ChaosBook.org). Rates are per unit time, which for a map without
``time=`` is one step.

All functions need the periods 1, 2, ... without a gap, and warn if one is incomplete. With
``on_attractor=None`` they take the attractor's cycles if there are any, and otherwise all.

With ``max_instability`` a series is cut off by stability instead: it keeps the products of cycles
whose instabilities multiply to at most that. ChaosBook calls this stability ordering.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from upo import _progress
from upo._errors import IncompleteWarning, positive, unknown, warn
from upo._formula.observable import observe
from upo._maps.region import wrap
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._physics.estimate import MEMORY_OF_COUNTS, Estimate, of_cut_offs
from upo._physics.resonances import resonances

__all__ = [
    "Estimate", "average", "dynamical_zeta", "escape_rate", "lyapunov_exponent", "resonances",
    "spectral_determinant", "topological_entropy", "topological_zeta",
]  # fmt: skip


def __dir__() -> list[str]:
    return __all__


# To order by stability, ln max_instability is cut into so many grades, which take the place of
# lengths. Values are reported at so many cut-offs.
_GRADES, _CUT_OFFS = 240, 12

_CURVE_ERROR, _PIECES = 1e-8, 64  # Of a curve that is averaged over, and its least mesh a return.

_WEIGHTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "topological": lambda mu: np.ones(len(mu)),
    "zeta": lambda mu: 1 / np.maximum(abs(mu), 1).prod(axis=1),
    "determinant": lambda mu: 1 / abs(1 - mu).prod(axis=1),
}


class _Expansion:
    """The traces of one weight, by length, as functions of s in the factor exp(-s * time)."""

    def __init__(
        self,
        found: Catalogue,
        weight: str,
        on_attractor: bool | None,
        total: Callable[[Cycles], np.ndarray] = lambda cycles: cycles.times,
        max_instability: float | None = None,
    ) -> None:
        below = np.inf if max_instability is None else _cut_off(found, max_instability)
        selection = found._select(max(found), on_attractor, divisors=False, below=below)
        self.last = max(found)
        self.cut_offs: dict[int, float] = {n: n for n in selection}
        if below < np.inf:
            _check_length(found, selection, below)
            steps = range(_GRADES // _CUT_OFFS, _GRADES + 1, _GRADES // _CUT_OFFS)
            self.last, self.cut_offs = _GRADES, {n: below ** (n / _GRADES) for n in steps}
        parts = [np.empty((5, 0))]
        for period, chosen in selection.items():
            cycles = found[period]
            totals = total(cycles) if chosen.any() else np.zeros(len(cycles))
            grades = np.full(len(cycles), period)
            if below < np.inf:
                shares = np.log(cycles.instability) / math.log(below)
                grades = np.ceil(np.clip(_GRADES * shares, 1, _GRADES + 1)).astype(int)
            for grade in np.unique(grades[chosen]).tolist():
                rows = chosen & (grades == grade)
                times, group = np.unique(cycles.times[rows], return_inverse=True)  # One, for a map.
                for r in range(1, self.last // grade + 1):
                    with np.errstate(all="ignore"):
                        w = np.nan_to_num(grade * _WEIGHTS[weight](cycles.multipliers[rows] ** r))
                    sums = (np.bincount(group, x, len(times)) for x in (w, w * r * totals[rows]))
                    sizes = np.outer([r * grade, r * period], np.ones(len(times)))
                    parts.append(np.vstack([sizes, r * times, *sums]))
        lengths, self.steps, self.times, self.weights, self.totals = np.concatenate(parts, axis=1)
        self.lengths = lengths.astype(int)

    def coefficients(self, s: complex, tilt: complex = 0.0) -> np.ndarray:
        """Return the terms of the expansion by length. ``tilt`` brings in the observable."""
        traces = np.zeros(self.last + 1, dtype=complex)
        np.add.at(
            traces, self.lengths, (self.weights + tilt * self.totals) * np.exp(-s * self.times)
        )
        terms = np.ones(self.last + 1, dtype=complex)
        for n in range(1, self.last + 1):
            terms[n] = -(traces[1 : n + 1] @ terms[n - 1 :: -1]) / n
        return terms

    def zeros(self) -> dict[int, float]:
        """Return for each cut-off the leading zero in s, or NaN if it has no real one."""
        from scipy.optimize import brentq

        def values(s: float) -> np.ndarray:
            return self.coefficients(s).real.cumsum()

        if not self.weights.any():
            raise ValueError("There are no cycles to expand in. Ask for more periods.")
        live = self.weights > 0
        rates = np.log(self.weights[live] * len(self.weights)) / self.times[live]
        pace = float(np.mean(self.steps / self.times))
        top = rates.max() + pace  # Above this, the traces are too small for a zero.
        grid = top - 0.02 * pace * np.arange(1, 1500)
        zeros = dict.fromkeys(self.cut_offs, math.nan)
        with np.errstate(all="ignore"):
            for s in grid:
                negative = values(s) < 0
                for n in (n for n in zeros if negative[n] and math.isnan(zeros[n])):
                    zeros[n] = brentq(lambda x, n=n: values(x)[n], s, s + 0.0201 * pace, xtol=1e-15)
                if not any(map(math.isnan, zeros.values())):
                    break
        return zeros

    def means(self) -> dict[int, float]:
        """Return for each cut-off how that zero moves with the tilt: the observable's mean."""
        h, means = 1e-30, {}  # Derivatives by an imaginary step have no cancellation.
        for n, s in self.zeros().items():
            by_tilt, by_s = (
                self.coefficients(*x)[: n + 1].sum().imag for x in ((s, h * 1j), (s + h * 1j,))
            )
            means[n] = -by_tilt / by_s if math.isfinite(s) else math.nan
        return means

    def estimate(self, values: dict[int, float], name: str, unit: str = "") -> Estimate:
        """Return the estimate from the values at the cut-offs."""
        result = of_cut_offs({self.cut_offs[n]: value for n, value in values.items()})
        return replace(result, name=name, unit=unit)


def _cut_off(found: Catalogue, max_instability: float) -> float:
    if not 1 < (below := positive(max_instability, "max_instability")) < np.inf:
        raise ValueError("max_instability must be finite and above 1.")
    if (reached := min(cycles.complete_below for cycles in found.values())) < below:
        raise ValueError(
            f"These cycles are complete only below an instability of {reached:g}. Cut off there, "
            f"or search with max_instability={below:g}."
        )
    return below


def _check_length(found: Catalogue, selection: dict[int, np.ndarray], below: float) -> None:
    """Warn if cycles beyond the longest period would count, were they as mild as the mildest."""
    least = (
        found[q].instability[rows].min(initial=np.inf) ** (1 / q) for q, rows in selection.items()
    )
    if (reach := min(least) ** (max(found) + 1)) < below:
        warn(
            f"Cycles longer than {max(found)} may have instabilities from {reach:.3g} on, and this "
            "sum lacks them. Ask for more periods, or lower max_instability.",
            IncompleteWarning,
        )


def _weight(method: str) -> str:
    if method not in ("zeta", "determinant"):
        raise unknown("method", method, ("zeta", "determinant"))
    return method


def _polynomial(found: Catalogue, weight: str, on_attractor: bool | None) -> Polynomial:
    return Polynomial(_Expansion(found, weight, on_attractor).coefficients(0.0).real, symbol="z")


def topological_zeta(found: Catalogue, *, on_attractor: bool | None = None) -> Polynomial:
    """Return 1 / zeta_top(z), the product of 1 - z^p over the prime cycles."""
    return _polynomial(found, "topological", on_attractor)


def dynamical_zeta(found: Catalogue, *, on_attractor: bool | None = None) -> Polynomial:
    """Return 1 / zeta(z), the product of 1 - z^p / |mu_e| over the prime cycles."""
    return _polynomial(found, "zeta", on_attractor)


def spectral_determinant(found: Catalogue, *, on_attractor: bool | None = None) -> Polynomial:
    """Return det(1 - z L), where L is the Perron-Frobenius operator."""
    return _polynomial(found, "determinant", on_attractor)


def topological_entropy(found: Catalogue, *, on_attractor: bool | None = None) -> Estimate:
    """Return the topological entropy, from the leading zero of the topological zeta function."""
    expansion = _Expansion(found, "topological", on_attractor)
    zeros = expansion.zeros()
    # The counts may follow a simple rule so far and break it in the next period. One cycle more
    # or less there moves the zero by about exp(-entropy * duration) / (the duration of a step).
    # That first-order shift fails near zero entropy, where the cut-off resolves 1 / duration.
    step = float(np.mean(expansion.times / expansion.lengths))
    duration = step * (expansion.last + 1)
    shift = 2 * math.exp(-zeros[expansion.last] * duration) / step
    result = of_cut_offs(zeros, MEMORY_OF_COUNTS, min(shift, 1 / duration))
    return replace(result, name="topological entropy", unit=found.provenance._rate)


def escape_rate(
    found: Catalogue, *, method: str = "determinant", max_instability: float | None = None
) -> Estimate:
    """Return the rate at which orbits leave the region, from all of its cycles.

    ``method`` is "determinant" or "zeta", here and below. On a hyperbolic set the determinant
    converges far faster.
    """
    expansion = _Expansion(found, _weight(method), False, max_instability=max_instability)
    rates = {n: -s for n, s in expansion.zeros().items()}
    return expansion.estimate(rates, "escape rate", found.provenance._rate)


def lyapunov_exponent(
    found: Catalogue,
    *,
    method: str = "zeta",
    on_attractor: bool | None = None,
    max_instability: float | None = None,
) -> Estimate:
    """Return the largest Lyapunov exponent of the natural measure."""

    def stretching(cycles: Cycles) -> np.ndarray:
        return np.log(np.maximum(abs(cycles.multipliers[:, 0]), 1e-300))

    expansion = _Expansion(found, _weight(method), on_attractor, stretching, max_instability)
    return expansion.estimate(expansion.means(), "Lyapunov exponent", found.provenance._rate)


@_progress.shown("Averaging")
def average(
    found: Catalogue,
    observable: Callable[..., Any],
    *,
    method: str = "zeta",
    on_attractor: bool | None = None,
    max_instability: float | None = None,
) -> Estimate:
    """Return the time average of ``observable``, a real function of the coordinates.

    For a flow it may also be written f(t, u), but must not depend on the time.
    """

    def total(cycles: Cycles) -> np.ndarray:
        orbits = cycles._orbits("The average of an observable")
        if found.provenance.kind == "map":
            timed = found.provenance.timed  # Each point then stands for the step that it begins.
            durations = cycles._origin.model().durations(orbits) if timed else 1
            return (observe(observable, orbits, of_flow=False) * durations).sum(axis=1)
        _progress.tell(f"period {cycles.period} of {max(found)}")
        return _integrals(observable, cycles)

    expansion = _Expansion(found, _weight(method), on_attractor, total, max_instability)
    return expansion.estimate(expansion.means(), "mean")


def _integrals(observable: Callable[..., Any], cycles: Cycles) -> np.ndarray:
    """Return the integral over each of a flow's cycles, by the quadrature of its curve."""
    states, weights = [], []
    for curve in cycles._curves(error=_CURVE_ERROR):
        if curve is None:
            raise RuntimeError(f"A cycle of period {cycles.period} could not be integrated.")
        # The observable may change where the curve does not, as at a jump.
        curve = curve.on(np.union1d(curve.edges[:-1], np.linspace(0, 1, _PIECES * cycles.period)))
        states.append(curve.x.reshape(-1, curve.x.shape[2]))
        weights.append(curve.time * curve.weights.ravel())
    points = wrap(np.concatenate(states), cycles._origin.model().region)
    values = observe(observable, points, of_flow=True)
    firsts = np.cumsum([0, *map(len, weights[:-1])])
    return np.add.reduceat(values * np.concatenate(weights), firsts)
