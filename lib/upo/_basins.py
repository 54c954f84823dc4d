"""Where the transformed system takes each point."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from upo import _progress
from upo._api import _matrices
from upo._core.stabilised import Pursuit, pursue
from upo._errors import positive, whole
from upo._maps.trajectories import iterate
from upo._newton.outcome import Closure
from upo._newton.shooting import polish
from upo._system.system import System, checked


@_progress.shown("Stabilising")
def stabilise(
    system: System, period: int, matrix: ArrayLike, points: ArrayLike, *, lam: float | None = None
) -> np.ndarray:
    """Return the fixed point of f^period that each point is led to, or NaN if there is none.

    With ``lam`` this iterates eq. (2), and without it integrates eq. (6). On a grid of points it
    shows the basins of attraction.
    """
    model, x, p = checked(system)._model(), system._points(points), whole(period, "period")
    pursuit = Pursuit(True, tolerance=1e-6, patience=100, steps=5000, accuracy=1e-3, longest=0.1)
    if lam is not None:
        pursuit = Pursuit(False, tolerance=1e-6, patience=100, lam=positive(lam, "lam"))
    seeds, chosen = x.reshape(-1, model.dimension), _matrices(matrix, model.dimension)
    if chosen is None or len(chosen) != 1:
        raise ValueError("Pass one matrix, such as upo.method.C1.")
    result = np.full(seeds.shape, np.nan)
    for first in range(0, len(seeds), 256):  # Short calls, so that Ctrl-C is heard.
        _progress.tell(f"{first:,} of {len(seeds):,} points", first, len(seeds))
        ends, converged, _ = pursue(model, p, seeds[first : first + 256], chosen, pursuit)
        orbits = iterate(model, ends[converged], p)
        finished = polish(model, orbits).outcomes == Closure.CONVERGED
        result[first + np.flatnonzero(converged)[finished]] = orbits[finished, 0]
    return result.reshape(x.shape)
