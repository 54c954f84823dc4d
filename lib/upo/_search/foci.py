"""The equilibria of a flow about which orbits wind. Many cycles were born from one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo._curves.motion import Motion
from upo._flows.returns import ReturnMap
from upo._maps.cost import PROBES
from upo._maps.model import Model

_STEPS, _REACH = 24, 0.25  # Newton's method takes so many steps, none longer in the region's units.
_SETTLED, _DIGITS = 1e-6, 3  # Its last step is shorter. Equilibria are one if so many digits agree.
_MARGIN = 0.5  # The crossings of a cycle may lie in the region, and its focus outside.


class Foci(NamedTuple):
    """Equilibria, each with a complex eigenvector whose largest entry is one unit."""

    points: np.ndarray
    planes: np.ndarray


@np.errstate(all="ignore")
def find(model: Model, rng: np.random.Generator) -> Foci | None:
    """Return those that Newton's method reaches from random points, if any."""
    if not isinstance(model, ReturnMap) or model.trivial > 1:
        return None
    motion, region, unit = Motion.of(model), model.region, model.region.unit
    x = region.sample(2 * PROBES[model.cost], rng)
    for _ in range(_STEPS):
        f, slopes = motion.at_rest(np.column_stack([x, np.zeros(len(x))]))
        slopes = slopes[..., :-1] * unit / unit[:, None]
        regular = np.isfinite(np.linalg.slogdet(slopes)[1]) & np.isfinite(f).all(axis=1)
        x, slopes = x[regular], slopes[regular]
        steps = np.linalg.solve(slopes, (f[regular] / unit)[..., None])[..., 0]
        sizes = abs(steps).max(axis=1, keepdims=True)
        x = x - unit * steps / np.maximum(sizes / _REACH, 1)
        if not (sizes > _SETTLED).any():
            break
    rows = np.flatnonzero((sizes[:, 0] <= _SETTLED) & region.contains(x, _MARGIN))
    rows = rows[np.unique((x[rows] / unit).round(_DIGITS), axis=0, return_index=True)[1]]
    values, vectors = np.linalg.eig(slopes[rows])
    which, mode = np.nonzero(values.imag > 0)
    planes = vectors[which, :, mode]
    planes = unit * planes / abs(planes).max(axis=1, keepdims=True)
    return Foci(x[rows][which], planes) if len(which) else None
