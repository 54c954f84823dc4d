"""Leaving a section and arriving on it: what turns a flow's Jacobian into a return map's.

With a conserved quantity, the section is cut down to one of its level sets. Matrices here are in
the region's units.
"""

from __future__ import annotations

import numpy as np

from upo._integrators.field import Field

# A crossing is grazing, or an equilibrium, if at its speed across the section the state would
# cover less than this fraction of the region in the time of the whole return.
_GRAZING = 1e-6
_CLOSE = 1e-9  # After a Newton step as short as this, a point is on the section.
_MOST_STEPS = 20


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ni,ni->n", a, b)[:, None]


def complement(normals: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that are perpendicular to the rows of each of ``normals``."""
    frames = np.linalg.qr(np.nan_to_num(normals).transpose(0, 2, 1), mode="complete")[0]
    return frames[:, :, normals.shape[1] :]


class Section:
    """The points at which a field's surfaces have the values ``levels``.

    With fewer levels than surfaces, they belong to the last: a level set, without the section.
    """

    def __init__(self, field: Field, levels: tuple[float, ...], unit: np.ndarray) -> None:
        self.field, self.levels, self.unit = field, np.array(levels), unit

    def normals(self, x: np.ndarray) -> np.ndarray:
        """Return the gradients of the surfaces."""
        return self.field.surfaces(x)[1] * self.unit

    def _newton(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the shortest step onto the linearised surfaces, and their orthonormal normals.

        Here the points run along the last axis, since NumPy is slow along a short one.
        """
        values, gradients = (y[:, -len(self.levels) :] for y in self.field.surfaces(x.T))
        normals = np.multiply(gradients.transpose(1, 2, 0), self.unit[:, None], order="C")
        step = np.zeros(x.shape)
        for k, normal in enumerate(normals):
            height = values[:, k] - self.levels[k] + ((normal * step).sum(axis=0) if k else 0)
            for earlier in normals[:k]:
                normal -= (normal * earlier).sum(axis=0) * earlier
            length = np.sqrt((normal * normal).sum(axis=0))
            normal /= length
            step -= height / length * normal
        return step, normals

    def depart(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Move points onto the section, or else to NaN. Return them, and their normals."""
        step, normals = self._newton(x := x.T.copy())
        x += step * self.unit[:, None]
        rows = np.flatnonzero(abs(step).max(axis=0) > _CLOSE)
        for _ in range(_MOST_STEPS):
            if not len(rows):
                break
            step, normals[..., rows] = self._newton(moved := x.take(rows, axis=1))
            x[:, rows] = moved + step * self.unit[:, None]
            rows = rows[abs(step).max(axis=0) > _CLOSE]
        x[:, rows] = np.nan
        return x.T.copy(), normals.transpose(2, 0, 1)

    def arrive(
        self, x: np.ndarray, velocity: np.ndarray, time: np.ndarray, jacobian: np.ndarray | None
    ) -> np.ndarray:
        """Turn the flow's Jacobians into the return's, in place. Tell which crossings are clear."""
        normal, velocity = self.normals(x)[:, 0], velocity / self.unit
        across = _dot(normal, velocity)
        if jacobian is not None:  # A neighbour arrives earlier or later: slide it along the flow.
            jacobian -= (velocity / across)[:, :, None] * (normal[:, None] @ jacobian)
        return abs(across[:, 0]) * time > _GRAZING * abs(normal.T.copy()).max(axis=0)
