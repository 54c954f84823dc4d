"""Long orbits of a flow: its states at equal steps of time, and its Lyapunov exponents."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from upo import _progress
from upo._attractors.attractor import NoAttractor
from upo._curves import sampling
from upo._flows import floquet
from upo._flows.poincare import PoincareMap
from upo._maps.region import wrap
from upo._maps.trajectories import iterate

_RETURNS = 32  # So many are handled at a time.
_ERROR = 1e-9  # Of a state between two crossings, relative to the orbit's size.
_SETTLING = 8  # The returns in which a frame finds its directions.


def _onward(model: PoincareMap, x: np.ndarray, returns: int) -> Iterator[np.ndarray]:
    """Yield the next crossings of orbits again and again. Each part ends as the next begins."""
    while True:
        orbits = iterate(model, x, returns + 1)
        yield orbits
        x = orbits[:, -1]


def states(model: PoincareMap, start: np.ndarray, count: int, dt: float) -> np.ndarray:
    """Return the states of one orbit at the times 0, dt, 2 dt, ... after a crossing."""
    result, done, passed = np.empty((count, model.dimension)), 0, 0.0
    for (orbit,) in _onward(model, start[None], _RETURNS):
        _progress.tell(f"{done:,} of {count:,} states", done, count)
        if (curve := sampling.through(model.flyer, orbit[:-1], _ERROR)) is None:
            raise NoAttractor("The orbit left the region, or ceased to cross the section.")
        rows = np.arange(done, min(count, math.ceil((passed + curve.time) / dt)))
        result[rows] = curve.at((rows * dt - passed) / curve.time)
        done, passed = done + len(rows), passed + curve.time
        if done == count:
            break
    return wrap(result, model.region)


@np.errstate(all="ignore")
def exponents(model: PoincareMap, starts: np.ndarray, returns: int) -> np.ndarray:
    """Return the exponents per unit time of the orbits of ``starts``, or NaN for one that escapes.

    A frame is carried along and made orthogonal again and again (Benettin et al., 1980).
    The directions along the flow and across a level set have the exponent 0. One that shrinks too
    fast to be measured has -inf, unless it is the only one, which the flow's divergence then gives.
    """
    count, size = len(starts), model.dimension - model.trivial
    frames = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    growth, time, volume, steps = np.zeros((count, size)), np.zeros(count), np.zeros(count), 0
    length = min(_RETURNS, max(returns, _SETTLING))
    total = -(-returns // length)
    for part, orbits in zip(range(-1, total), _onward(model, starts, length), strict=False):
        _progress.tell(f"{max(part, 0) * length * count:,} returns", max(part, 0), total)
        end = model.flyer.returns(orbits.reshape(-1, model.dimension))
        factors = floquet.factors(model.flyer, orbits, end)[0]
        # These are for closed orbits. Only the last return would lead back to the first point.
        factors = factors[:, : factors.shape[1] // (length + 1) * length]
        lost, logs = ~np.isfinite(factors).all(axis=(1, 2, 3)), np.zeros((count, size))
        for factor in np.nan_to_num(factors).swapaxes(0, 1) if size else ():
            frames, triangle = np.linalg.qr(factor @ frames)
            logs += np.log(abs(triangle.diagonal(axis1=1, axis2=2)).clip(min=1e-300))
        if part >= 0:
            growth, steps = growth + np.where(lost[:, None], np.nan, logs), steps + factors.shape[1]
            time += end.time.reshape(count, -1)[:, :-1].sum(axis=1)
            volume += np.nan if end.volume is None else end.volume.reshape(count, -1)[:, :-1].sum(1)
    # A return that stretches on its way has more than the usual noise, hence the square root.
    faint = growth - growth[:, :1].clip(min=0) < steps * math.log(model.jacobian_noise) / 2
    growth[faint] = -np.inf
    rest = volume - growth[:, :-1].sum(axis=1)
    growth[:, -1:] = np.where(np.isfinite(rest)[:, None], rest[:, None], growth[:, -1:])
    return np.hstack([growth, np.zeros((count, model.trivial))]) / time[:, None]
