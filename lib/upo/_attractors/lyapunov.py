"""Lyapunov exponents measured along trajectories, by carrying an orthogonal frame."""

from __future__ import annotations

import numpy as np

from upo import _lazy
from upo._attractors.attractor import TRANSIENT
from upo._formula.graph import apply
from upo._kernels.matrix import product, triangularise
from upo._kernels.steer import RESERVED, Script, Turn
from upo._kernels.vector import Fields, Kernel, Layout
from upo._maps.model import Model


def _carry(s: Fields) -> None:
    d = len(s.x)
    rotated = triangularise(np.hstack([product(s.jacobian, s.q), np.eye(d)]), d)
    s.q = rotated[:, d:].T
    s.sums += [apply("log", abs(stretch)) for stretch in rotated.diagonal()]
    s.left -= 1
    s.ended = s.left <= 0


def _layout(d: int) -> Layout:
    return Layout(ended=(), fresh=(), x=d, jacobian=(d, d), q=(d, d), sums=d, left=())


@_lazy.cache
def _kernel(d: int) -> int:
    return Kernel(_carry, _layout(d)).address


def exponents(model: Model, starts: np.ndarray, steps: int) -> np.ndarray:
    """Return the exponents of the orbits of ``starts``, over about ``steps`` steps."""
    d, layout = model.dimension, _layout(model.dimension)
    turns = [Turn(model.addresses[1], RESERVED, RESERVED, of_model=True), Turn(_kernel(d))]
    script = Script(turns, layout.size, range(RESERVED, layout.size), range(layout.size))
    states = np.zeros((len(starts), layout.size))
    s = Fields(layout, states)
    s.x, s.q, stage = starts, np.eye(d), TRANSIENT[model.cost] // 4
    stages = -(-steps // stage)
    for number in range(-1, stages):  # The first stage lets the frame settle.
        s.sums, s.left = s.sums if number else 0.0, stage
        states[:] = model.run(script, states[:, RESERVED:], model.params)[0]
    return s.sums / (stages * stage)
