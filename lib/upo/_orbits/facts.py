"""What is computed about each closed orbit: stability, residual, and whether it can be trusted."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from upo._curves import floquet
from upo._flows.poincare import PoincareMap
from upo._maps.model import Model
from upo._maps.region import shortest
from upo._maps.trajectories import iterate
from upo._newton.shooting import polish
from upo._orbits.multipliers import multipliers


def fields(model: Model) -> np.dtype:
    """Return the fields of `measure`."""
    count = model.dimension - model.trivial
    stretch = [("stretch", float)] if isinstance(model, PoincareMap) else []
    return np.dtype(
        [("multipliers", complex, (count,)), ("residual", float), ("time", float), *stretch]
    )


def measure(model: Model, orbits: np.ndarray) -> np.ndarray:
    """Return the multipliers, the largest gap |f(x_k) - x_(k+1)| and the duration of each orbit."""
    facts = np.zeros(len(orbits), dtype=fields(model))
    period, d = orbits.shape[1:]
    batch = max(1, 2**20 // (period * d * d))
    for first in range(0, len(orbits), batch):
        x, part = orbits[first : first + batch], facts[first : first + batch]
        images, factors, part["time"], volume, stretch = model.passage(x)
        if stretch is not None:
            part["stretch"] = stretch
        # A level set of one degree of freedom is its own cycle, and has no multiplier left.
        values = multipliers(factors) if factors.size else part["multipliers"]
        if volume is not None and factors.size:
            # One return can contract by more than doubles resolve. Liouville's formula knows it.
            with np.errstate(all="ignore"):
                last = floquet.multipliers(volume - np.log(values[:, :-1]).sum(axis=1))
            last = np.where(values[:, -1].imag == 0, last.real, last)
            # It is of no use where another multiplier has underflowed.
            lost = abs(last) > 2 * abs(values[:, :-1]).min(axis=1, initial=np.inf)
            values[:, -1] = np.where(lost, values[:, -1], last)
        part["multipliers"] = values
        gaps = shortest(images - np.roll(x, -1, axis=1), model.region)
        part["residual"] = abs(gaps).max(axis=(1, 2))
    return facts


def degenerate(model: Model, values: np.ndarray) -> np.ndarray:
    """Tell which orbits have a multiplier that cannot be told from 1, or that is not a number.

    A double multiplier moves by the square root of the Jacobian's error.
    """
    return ~(abs(values - 1).min(axis=1, initial=np.inf) > 30 * model.jacobian_noise**0.5)


def marginal(values: np.ndarray) -> np.ndarray:
    """Tell which orbits have a multiplier so near to 1 that small errors move them far."""
    return np.asarray(abs(values - 1).min(axis=1, initial=np.inf) < 0.01)


def adrift(model: Model, orbits: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Tell which orbits are not found again from a little way off.

    Around a degenerate cycle lies a flat valley, in which rounding alone lets some orbits close.
    """
    region, result = model.region, np.zeros(len(orbits), dtype=bool)
    suspects = np.flatnonzero(~degenerate(model, values) & marginal(values))
    for seed in range(3 if len(suspects) else 0):
        nudge = np.random.default_rng(seed).normal(0, 64 * model.resolution, orbits.shape[1:])
        again = orbits[suspects] + nudge * region.unit
        polish(model, again)
        moved = abs(shortest(again - orbits[suspects], region) / region.unit).max(axis=(1, 2))
        result[suspects] |= ~(moved <= model.resolution)
    return result


def belong(model: Model, stored: Mapping[int, np.ndarray]) -> bool:
    """Tell whether most of these cycles, by period, are the model's. Each may be one point."""
    region, verdicts = model.region, []
    for period, points in stored.items():
        some = points[:: 1 + len(points) // 8]
        if points.shape[2:] != (model.dimension,):
            return False
        orbits = some.copy() if some.shape[1] == period else iterate(model, some[:, 0], period)
        closed = polish(model, orbits).closed
        moved = abs(shortest(orbits[:, 0] - some[:, 0], region) / region.unit).max(axis=1)
        verdicts += (closed & (moved <= model.resolution)).tolist()
    return not verdicts or 2 * sum(verdicts) > len(verdicts)


@np.errstate(over="ignore")
def instability(values: np.ndarray) -> np.ndarray:
    """Return the product of the moduli above 1, from the multipliers."""
    return np.asarray(np.maximum(abs(values), 1).prod(axis=1))


def index(values: np.ndarray) -> np.ndarray:
    """Return the sign of det(I - Df^p) from the multipliers."""
    beyond = (values.imag == 0) & (values.real > 1)
    return 1 - 2 * (np.ascontiguousarray(beyond.T).sum(axis=0) & 1)


def reflected(values: np.ndarray) -> np.ndarray:
    """Tell which cycles have an odd number of multipliers below -1."""
    return np.asarray(((values.imag == 0) & (values.real < -1 - 1e-6)).sum(axis=1) % 2 == 1)


def kinds(values: np.ndarray) -> np.ndarray:
    """Name each cycle's kind from its multipliers, which come largest modulus first."""
    growth = abs(values) - 1
    stretching, shrinking = growth > 1e-6, growth < -1e-6
    neutral = ~stretching & ~shrinking
    rules = {
        "sink": shrinking.all(axis=1) & shrinking.any(axis=1),
        "repeller": stretching.all(axis=1) & stretching.any(axis=1),
        "saddle with reflection": reflected(values),
        "saddle without reflection": stretching.any(axis=1),
        "parabolic": (neutral & (abs(values.imag) < 1e-7)).any(axis=1),
    }
    return np.select(list(rules.values()), list(rules), default="elliptic")
