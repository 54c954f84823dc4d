"""Lyapunov exponents measured along trajectories, by carrying an orthogonal frame."""

from __future__ import annotations

from typing import Any

import numpy as np

from upo import _lazy
from upo._formula.graph import apply
from upo._kernels.jit import call, loop
from upo._kernels.matrix import product, triangularise
from upo._kernels.vector import LANES, Fields, Kernel, Layout, block
from upo._system.model import Model


def _carry(s: Fields) -> None:
    d = len(s.x)
    rotated = triangularise(np.hstack([product(s.jacobian, s.q), np.eye(d)]), d)
    s.q = rotated[:, d:].T
    s.sums += [apply("log", abs(stretch)) for stretch in rotated.diagonal()]


@_lazy.cache
def _kernel(d: int) -> int:
    return Kernel(_carry, Layout(x=d, jacobian=(d, d), q=(d, d), sums=d)).address


def exponents(model: Model, starts: np.ndarray, steps: int) -> np.ndarray:
    """Return the exponents of each of LANES orbits of about ``steps`` steps."""
    d = model.dimension
    work = block(2 * d + 2 * d * d)
    work[:d], work[d:] = (
        starts.T,
        np.concatenate([np.eye(d).flat, np.eye(d).flat, np.zeros(d)])[:, None],
    )
    stage = model.effort.transient // 4
    stages = -(-steps // stage)
    for number in range(-1, stages):  # The first stage lets the frame settle.
        if number == 0:
            work[-d:] = 0.0
        _advance(model.addresses[1], _kernel(d), model.params, stage, work)
        model.check()
    return work[-d:].T / (stages * stage)


@loop
def _advance(linearise: int, carry: int, params: Any, steps: int, work: Any) -> None:
    for _ in range(steps):
        call(linearise, LANES, work, work, work, params)
        call(carry, LANES, work, work, work, params)
