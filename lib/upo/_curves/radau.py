"""Polynomials on [0, 1], known by their values at 0 and at the nodes of Radau's rule IIA.

With m nodes the ends of the intervals are right to order 2m - 1 (Hairer and Wanner, 1996).
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

DEGREE = 7

_roots = np.sort(legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real)
NODES = np.array([0, *(_roots[:-1] + 1) / 2, 1])

_gaps = NODES[:, None] - NODES + np.eye(DEGREE + 1)
_products = _gaps.prod(axis=1)
SLOPES = _products[:, None] / _products / _gaps  # From the values to the derivatives.
SLOPES -= np.diag(SLOPES.sum(axis=1))

_series = np.linalg.inv(legendre.legvander(2 * NODES - 1, DEGREE))
WEIGHTS = np.append(0, _series[0, 1:])  # They give the mean,
HIGHEST = _series[-1]  # and these the last coefficient of the Legendre series.


def weights_at(places: np.ndarray) -> np.ndarray:
    """Return the weights of the values that give the polynomial there, on a last axis."""
    gaps = places[..., None] - NODES
    terms = 1 / (np.where(gaps == 0, 1e-100, gaps) * _products)  # The barycentric formula.
    return terms / terms.sum(axis=-1, keepdims=True)
