"""Newton's method on a whole orbit (multiple shooting), for a block of orbits at a time.

The corrections d_k of the points x_k solve Df(x_k) d_k - d_(k+1) = x_(k+1) - f(x_k), cyclically.
Rotations eliminate them one by one, at a cost of p N^3. No product of Jacobians is ever formed, so
the accuracy does not depend on how unstable the cycle is.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from upo._formula.graph import maximum, where
from upo._kernels.jit import call, inner, loop
from upo._kernels.vector import LANES, Fields, Kernel, Layout, back_substitute, block, triangularise
from upo._system.model import Model
from upo._system.region import geometry, shortest, wrap

# Doubtful: the orbit closes, but its place is not determined.
FAILED, CONVERGED, DOUBTFUL = range(3)

_REACH = 0.25  # No point moves further in one step, in the region's units.
_PATIENCE = 4  # Give up after this many steps that do not halve the residual.


def _eliminate(carry: Fields, stage: Fields, following: Fields, region: Fields) -> None:
    """From a d_0 + b d_k = c and the equation of step k, get a d_0 + b d_(k+1) = c."""
    d = len(stage.x)
    gap = shortest(following.x - stage.y, region) * region.per_unit
    jacobian = stage.jacobian * np.outer(region.per_unit, region.unit)
    zero, one = np.zeros((d, d)), np.eye(d)
    rows = np.block(
        [[jacobian, -one, zero, gap[:, None]], [carry.b, zero, carry.a, carry.c[:, None]]]
    )
    stage.rows, rest = np.split(triangularise(rows, d), 2)
    carry.b, carry.a, carry.c = rest[:, d : 2 * d], rest[:, 2 * d : -1], rest[:, -1]
    carry.residual = maximum(*abs(gap), carry.residual) + (sum(gap) - sum(gap))  # Keeps NaN.


def _close(carry: Fields) -> None:
    """Solve (a + b) d_0 = c, damped just enough to make sense of a singular matrix."""
    d = len(carry.c)
    damping = np.eye(d, d + 1) * (1e-12 + 1e-6 * carry.residual)
    # Small rows are not singular ones: an orbit may be squeezed by 1e-20 and stretched again.
    sizes = np.array([maximum(1e-300, *abs(row)) for row in np.hstack([carry.a, carry.b])])
    equations = np.column_stack([carry.a + carry.b, carry.c]) * (1 / sizes)[:, None]
    rows = triangularise(np.vstack([equations, damping]), d)
    carry.first = carry.latest = back_substitute(rows[:d, :d], rows[:d, d])


def _substitute(carry: Fields, stage: Fields, region: Fields) -> None:
    """Get d_k from d_(k+1) and d_0, and move x_k."""
    d = len(stage.x)
    known = stage.rows[:, d:-1] @ np.concatenate([carry.latest, carry.first])
    carry.latest = back_substitute(stage.rows[:, :d], stage.rows[:, -1] - known)
    size = maximum(*abs(carry.latest))
    carry.size = maximum(carry.size, size)
    shrink = where(size > _REACH, _REACH / size, 1)
    stage.x = wrap(stage.x + carry.latest * shrink * region.unit, region)


@functools.cache
def _layouts(d: int) -> tuple[Layout, Layout]:
    carry = Layout(residual=(), size=(), a=(d, d), b=(d, d), c=d, first=d, latest=d)
    return carry, Layout(x=d, y=d, jacobian=(d, d), rows=(d, 3 * d + 1))


@functools.cache
def _kernels(d: int) -> tuple[int, int, int]:
    carry, stage = _layouts(d)
    return (
        Kernel(_eliminate, carry, stage, stage, params=geometry(d)).address,
        Kernel(_close, carry).address,
        Kernel(_substitute, carry, stage, params=geometry(d)).address,
    )


def polish(model: Model, orbits: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Turn guesses of shape (n, p, N) into orbits, in place.

    Return the outcome for each, how many of its points lie in the region, and the steps of f taken.
    """
    count, period, d = orbits.shape
    carry, stage = _layouts(d)
    start = np.concatenate([[0, 0], np.eye(d).flat, -np.eye(d).ravel(), np.zeros(d)])
    results = np.zeros((count, 2), dtype=np.int64)
    limits = (model.resolution / 16, model.resolution * 100, model.noise * 1e3)
    edges = model.region.widened(0.0)
    # Rounding may put a point just past an edge. An edge near 0, but not at it, is meant exactly.
    slack = np.where(edges, np.minimum(model.region.unit, 1e3 * abs(edges)), model.region.unit)
    farthest = np.where(model.region.periodic, model.region.width / 2, np.inf)
    bounds = np.vstack(
        [edges + np.array([[-1], [1]]) * slack * (model.resolution / 16), edges, farthest]
    )
    work = (block(carry.size), block(period, stage.size), block(2, period, d), np.zeros((4, LANES)))
    kernels = (model.addresses[1], *_kernels(d))
    fixed = (kernels, model.params, model.region.packed, limits, bounds, start)
    passes = _polish(*fixed, orbits, results, *work)
    model.check()
    return results[:, 0], results[:, 1], passes * period


@inner
def _retreat(stages: Any, tried: Any, good: Any, lane: int, bounds: Any, residual: float) -> bool:
    """After a step that made things far worse, go back into the region, or out of NaN halfway.

    A cycle may lie on an edge beyond which the map jumps, or near the end of its domain.
    """
    period, d, _ = tried.shape
    outside = False
    for k in range(period):
        for i in range(d):
            outside |= not bounds[2, i] <= tried[k, i, lane] <= bounds[3, i]
    if outside or not residual < np.inf:
        for k in range(period):
            for i in range(d):
                x, before = tried[k, i, lane], good[k, i, lane]
                if outside:
                    x = min(max(x, bounds[2, i]), bounds[3, i])
                elif abs(x - before) < bounds[4, i]:  # It has not gone round a seam.
                    x = (x + before) / 2
                stages[k, i, lane] = x
        return True
    return False


@loop
def _polish(
    kernels: Any, params: Any, region: Any, limits: Any, bounds: Any, start: Any, orbits: Any,
    results: Any, carry: Any, stages: Any, saved: Any, counters: Any,
) -> int:  # fmt: skip
    linearise, eliminate, close, substitute = kernels
    settled, closed, rounding = limits
    count, period, d = orbits.shape
    held, stalls, best = counters[0], counters[1], counters[2]  # held: 1 + the orbit's number, or 0
    latest = counters[3]  # The residual at ``good``, the last orbit at which the map was defined.
    tried, good = saved[0], saved[1]
    taken = passes = 0
    while True:
        lanes = 0
        for lane in range(LANES):
            if held[lane] == 0 and taken < count:
                for k in range(period):
                    for i in range(d):
                        stages[k, i, lane] = orbits[taken, k, i]
                taken += 1
                held[lane], stalls[lane], best[lane], latest[lane] = taken, 0, np.inf, np.inf
            if held[lane]:
                lanes, passes = lane + 1, passes + 1
        if lanes == 0:
            return passes

        for row in range(len(start)):
            for lane in range(LANES):
                carry[row, lane] = start[row]
        for k in range(period):
            for i in range(d):
                for lane in range(LANES):
                    tried[k, i, lane] = stages[k, i, lane]
            call(linearise, lanes, stages[k], stages[k, d:], carry, params)
            call(eliminate, lanes, carry, stages[k], stages[(k + 1) % period], region)
        call(close, lanes, carry, carry, carry, region)
        for k in range(period - 1, -1, -1):
            call(substitute, lanes, carry, stages[k], carry, region)

        for lane in range(lanes):
            residual, size = carry[0, lane], carry[1, lane]
            stalls[lane] += 1
            if residual < best[lane] / 2:
                best[lane], stalls[lane] = residual, 0
            converged = size <= settled and residual <= closed
            going = held[lane] and not converged and stalls[lane] < _PATIENCE
            worse = not residual < 100 * latest[lane] and latest[lane] < np.inf
            if going and worse and _retreat(stages, tried, good, lane, bounds, residual):
                continue
            if going and size < np.inf:
                latest[lane] = residual
                for k in range(period):
                    for i in range(d):
                        good[k, i, lane] = tried[k, i, lane]
            elif held[lane]:
                n, held[lane] = int(held[lane]) - 1, 0
                if converged or residual <= rounding:
                    results[n, 0] = CONVERGED if converged else DOUBTFUL
                    for k in range(period):
                        inside = True
                        for i in range(d):
                            x = stages[k, i, lane] if converged else tried[k, i, lane]
                            orbits[n, k, i] = x
                            inside &= (bounds[0, i] <= x) & (x <= bounds[1, i])
                        results[n, 1] += inside
                for k in range(period):  # A slow model skips a lane of NaN.
                    stages[k, 0, lane] = np.nan
