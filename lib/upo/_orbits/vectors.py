"""The eigenvectors of Df^p at every point of a cycle, without forming that product.

Carrying an eigenvector round a long cycle loses it, unless it is the most unstable one. But a frame
that is carried forward settles on the spaces of the largest multipliers, and one that is carried
backward by the transposes settles on what is orthogonal to those of the smallest. Each vector lies
where two such spaces meet (Kuptsov and Parlitz, 2012).
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from upo._flows.floquet import frames_at
from upo._flows.returns import ReturnMap
from upo._maps.model import Model

_APART = math.log(4)  # Multipliers whose moduli are closer than this factor are parted by `eig`.
_SETTLED = 45.0  # A frame has settled when the unwanted parts have shrunk by exp(-_SETTLED).
_BATCH = 2**18  # The entries of the Jacobians in hand.


def _frames(jacobians: np.ndarray, sweeps: int) -> np.ndarray:
    """Return the frame before each step, in the last of some sweeps."""
    count, period, d, _ = jacobians.shape
    frame = np.linalg.qr(np.random.default_rng(0).normal(size=(d, d)))[0]
    frames = np.empty((count, period, d, d))
    for _, k in itertools.product(range(sweeps), range(period)):
        frames[:, k] = frame
        frame = np.linalg.qr(jacobians[:, k] @ frame)[0]
    return frames


def _parted(jacobians: np.ndarray, bases: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the eigenvectors in an invariant space, whose multipliers are alike in modulus."""
    count, period, _, size = bases.shape
    steps = np.roll(bases, -1, axis=1).mT @ jacobians @ bases
    product = np.eye(size)
    for k in range(period):
        product = steps[:, k] @ product
        product /= np.maximum(abs(product).max(axis=(1, 2), keepdims=True), 1e-300)
    found, vectors = np.linalg.eig(product)
    ours, theirs = (x / np.maximum(abs(x).max(axis=1)[:, None], 1e-300) for x in (found, values))
    gaps, order = abs(theirs[:, :, None] - ours[:, None]), np.empty((count, size), dtype=int)
    for j in range(size):
        order[:, j] = gaps[:, j].argmin(axis=1)
        gaps[np.arange(count), :, order[:, j]] = np.inf
    vectors = np.take_along_axis(vectors, order[:, None], axis=2)
    result = np.empty(bases.shape, dtype=complex)
    for k in range(period):
        result[:, k] = bases[:, k] @ vectors
        vectors = steps[:, k] @ vectors
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return result


def _alike(jacobians: np.ndarray, values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return the vectors of cycles whose multipliers fall into the same groups."""
    d, apart = values.shape[1], gaps[0] >= _APART
    sweeps = 1 + max(1, math.ceil(_SETTLED / gaps[:, apart].min(initial=np.inf)))
    forward = _frames(jacobians, sweeps)
    backward = np.roll(_frames(jacobians[:, ::-1].mT, sweeps)[:, ::-1], 1, axis=1)
    result = np.empty(jacobians.shape, dtype=complex)
    for start, end in itertools.pairwise([0, *(np.flatnonzero(apart) + 1), d]):
        bases = forward[..., :end]
        if start:
            bases = (
                bases @ np.linalg.qr(bases.mT @ backward[..., :start], "complete")[0][..., start:]
            )
        single = end - start == 1
        result[..., start:end] = (
            bases if single else _parted(jacobians, bases, values[:, start:end])
        )
    return result


@np.errstate(all="ignore")
def _eigenvectors(jacobians: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for (n, p, N, N) Jacobians and their multipliers, a column for each at each point."""
    # Two multipliers that have both overflowed, or both underflowed, are taken to be far apart.
    gaps = np.nan_to_num(-np.diff(np.log(abs(values)), axis=1), nan=np.inf, posinf=np.inf)
    groups = np.unique(gaps >= _APART, axis=0, return_inverse=True)[1].ravel()
    result = np.full(jacobians.shape, np.nan, dtype=complex)
    defined = np.isfinite(jacobians).all(axis=(1, 2, 3))
    for group in np.unique(groups[defined]):
        members = np.flatnonzero(defined & (groups == group))
        for rows in np.array_split(members, min(len(members), 1 + jacobians.size // _BATCH)):
            result[rows] = _alike(jacobians[rows], values[rows], gaps[rows])
    return result


@np.errstate(all="ignore")
def _normalised(vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Give each column the length 1 and a positive largest entry. Real values give reals."""
    largest = np.take_along_axis(vectors, abs(vectors).argmax(axis=2)[:, :, None], axis=2)
    vectors = vectors * (abs(largest) / largest) / np.linalg.norm(vectors, axis=2, keepdims=True)
    return vectors if values.imag.any() else vectors.real.copy()


def directions(model: Model, orbits: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the vectors of a model's cycles, which have these multipliers."""
    unit = model.region.unit[:, None]
    jacobians = model.linearise(orbits)[1] * (unit.T / unit)
    if not (isinstance(model, ReturnMap) and len(orbits)):
        return _normalised(unit * _eigenvectors(jacobians, values), values)[..., : values.shape[1]]
    frames = frames_at(model.flyer, orbits.reshape(-1, model.dimension))
    frames = frames.reshape(*orbits.shape, -1)  # They span the section.
    within = _eigenvectors(np.roll(frames, -1, axis=1).mT @ jacobians @ frames, values)
    return _normalised(unit * (frames @ within), values)
