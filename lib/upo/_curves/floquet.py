"""The multipliers of a closed curve, as complex logarithms, so that none is too small to keep.

An orthogonal frame is carried round until it returns to itself (Bojanczyk, Golub and Van Dooren,
1992). It is kept across the flow, and within a level set, which leaves out the trivial multipliers.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from upo._curves import mesh, radau
from upo._curves.curve import Curve
from upo._curves.linear import Linear
from upo._curves.motion import Motion
from upo._kernels.jit import inner, loop

LEAST = float(np.finfo(float).tiny)
_SWEEPS = 4  # They part multipliers that are a factor of 1e4 apart. Closer ones need no parting.
_SPLIT = 1e-12  # The frame has split where less than this leaks from one part to the other,
_APART = 20.0  # or where the parts' logarithms differ by more.
_UNRESOLVED = 8.0  # A mode that decays by more within one interval is only damped there.


@inner
def _orthonormalise(frame: Any, fixed: int, factor: Any) -> None:
    """Apply Gram and Schmidt twice to the rows. Note the factor of those after the ``fixed``."""
    count, d = frame.shape
    for i in range(count):
        for n in range(2 * i):
            j, along = n % i, 0.0
            for a in range(d):
                along += frame[i, a] * frame[j, a]
            for a in range(d):
                frame[i, a] -= along * frame[j, a]
            if j >= fixed:
                factor[j - fixed, i - fixed] = along + (
                    factor[j - fixed, i - fixed] if n >= i else 0
                )
        length = 0.0
        for a in range(d):
            length += frame[i, a] * frame[i, a]
        length = np.sqrt(length)
        for a in range(d):
            frame[i, a] /= length
        if i >= fixed:
            factor[i - fixed, i - fixed] = length


@loop
def _sweep(transfers: Any, across: Any, frames: Any, factors: Any, sweeps: int) -> None:
    """Carry the first frame round. Leave it as the last sweep began, and the second as it ended."""
    count, fixed, d = across.shape
    for step in range(-1, sweeps * count):
        k = step % count
        for i in range(d):
            for a in range(d):
                frames[2, i, a] = frames[1, i, a]
                if k == 0:
                    frames[0, i, a] = frames[1, i, a]
        for i in range(d):
            for a in range(d):
                total = frames[2, i, a]
                if i < fixed:
                    total = across[(k + 1) % count, i, a]
                elif step >= 0:
                    total = 0.0
                    for b in range(d):
                        total += transfers[k, a, b] * frames[2, i, b]
                frames[1, i, a] = total
        _orthonormalise(frames[1], fixed, factors[k])


@functools.cache
def _generic(d: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(3, d, d))


def _of_block(factors: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Return the logarithms of the eigenvalues of turn times the product of triangular factors."""
    sizes = np.log(factors.diagonal(axis1=1, axis2=2)).mean(axis=1)
    product = factors * np.exp(-sizes)[:, None, None]
    while len(product) > 1:
        pairs = len(product) // 2 * 2
        product = np.concatenate([product[1:pairs:2] @ product[:pairs:2], product[pairs:]])
    if not np.isfinite(product).all():
        return np.full(len(turn), np.nan + 0j)
    return np.log(np.linalg.eigvals(turn @ product[0]) + 0j) + sizes.sum()


def _carried(motion: Motion, equations: Linear) -> np.ndarray:
    """Return the logarithms that the transfers give, the largest first."""
    d, fixed, count = motion.dimension, motion.trivial, len(equations.transfers)
    across = np.empty((count, fixed, d))
    if fixed:
        across[:, 0] = equations.rates[:, 0, :d] / equations.unit[:d]
    if equations.normals is not None:
        across[:, 1] = equations.normals
    frames, factors = _generic(d).copy(), np.zeros((count, d - fixed, d - fixed))
    _sweep(np.ascontiguousarray(equations.transfers), across, frames, factors, _SWEEPS)
    turn = frames[0, fixed:] @ frames[1, fixed:].T
    sums = np.log(factors.diagonal(axis1=1, axis2=2)).sum(axis=0)
    cuts = [
        i
        for i in range(1, len(turn))
        if abs(turn[i:, :i]).max() < _SPLIT or sums[:i].min() - sums[i:].max() > _APART
    ]
    blocks = map(slice, [0, *cuts], [*cuts, len(turn)])
    logs = sums + 1j * np.pi * (turn.diagonal() < 0)
    for part in (part for part in blocks if part.stop - part.start > 1):
        logs[part] = _of_block(factors[:, part, part], turn[part, part])
    return logs[np.lexsort((-logs.imag, -logs.real))]


@np.errstate(all="ignore")
def logarithms(motion: Motion, curve: Curve, equations: Linear, final: bool = False) -> np.ndarray:
    """Return ln |m| + i arg m for each multiplier m, the largest first.

    The last comes from Liouville's formula. If the result is ``final``, any other that is too stiff
    for the mesh is estimated by the integral of its local rate. Otherwise it is merely small.
    """
    d = motion.dimension
    if not (count := d - motion.trivial):
        return np.empty(0, dtype=complex)
    jacobians, weights = motion.parts(equations.rates)[1][..., :d], curve.time * curve.weights
    volume = np.vdot(weights, np.einsum("knaa->kn", jacobians)) + equations.kicked
    if count == 1:
        return np.array([volume + 0j])
    logs = _carried(motion, equations)
    if final:
        rates = mesh.local_rates(jacobians)
        decays = -curve.time * curve.spans[:, None] * rates[:, len(radau.NODES) // 2].real
        stiff = min(count, int((decays.max(axis=0) > _UNRESOLVED).sum()))
        if stiff > 1:
            sums = np.tensordot(weights, rates, 2)[:stiff][::-1]
            logs[-stiff:] = sums.real + 1j * np.angle(np.exp(1j * sums.imag))
    if abs(logs[-1].imag) in (0, np.pi):
        negative = (abs(logs[:-1].imag) == np.pi).sum() % 2
        logs[-1] = volume - logs[:-1].real.sum() + 1j * np.pi * negative
    else:
        logs[-2:] += (volume - logs.real.sum()) / 2
    return logs


def multipliers(logs: np.ndarray) -> np.ndarray:
    """Return the numbers that have these logarithms. Real ones come out exactly real.

    A modulus that would underflow becomes `LEAST`, so that the multiplier keeps its sign.
    """
    with np.errstate(all="ignore"):
        sizes, values = np.maximum(np.exp(logs.real), LEAST), np.empty(logs.shape, dtype=complex)
        values.real = sizes * np.cos(logs.imag)
        values.imag = np.where(abs(logs.imag) % np.pi == 0, 0, sizes * np.sin(logs.imag))
    return values
