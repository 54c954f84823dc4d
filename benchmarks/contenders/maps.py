"""The compiled maps, exact Jacobians and seeds that the peers share. Nothing here uses upo."""

from collections.abc import Callable, Iterator
from math import cos, pi, sin, sqrt
from typing import Any

import numpy as np
from numba import njit

# The double rotor: L = exp(A) and M = A^-1 (L - I), with A symmetric.
_RATES, _AXES = np.linalg.eigh([[-2.0, 1.0], [1.0, -1.0]])
L = _AXES * np.exp(_RATES) @ _AXES.T
M = _AXES * (np.expm1(_RATES) / _RATES) @ _AXES.T
C0, C1 = 8 / sqrt(2), 8.0


def ikeda(u: np.ndarray) -> Any:
    x, y = u[0], u[1]
    w = 0.4 - 6 / (1 + x * x + y * y)
    c, s = 0.9 * cos(w), 0.9 * sin(w)
    return 1 + x * c - y * s, x * s + y * c


def ikeda_jacobian(u: np.ndarray) -> Any:
    x, y = u[0], u[1]
    r = 1 + x * x + y * y
    c, s = 0.9 * cos(0.4 - 6 / r), 0.9 * sin(0.4 - 6 / r)
    p, q = (x * c - y * s) * 12 / r**2, (x * s + y * c) * 12 / r**2
    return (c - q * x, -s - q * y), (s + p * x, c + p * y)


def henon(u: np.ndarray) -> Any:
    return 1 - 1.4 * u[0] ** 2 + u[1], 0.3 * u[0]


def henon_jacobian(u: np.ndarray) -> Any:
    return (-2.8 * u[0], 1.0), (0.3, 0.0)


def rotor(u: np.ndarray) -> Any:
    a = (u[0] + M[0, 0] * u[2] + M[0, 1] * u[3]) % (2 * pi)
    b = (u[1] + M[1, 0] * u[2] + M[1, 1] * u[3]) % (2 * pi)
    v, w = L[0, 0] * u[2] + L[0, 1] * u[3], L[1, 0] * u[2] + L[1, 1] * u[3]
    return a, b, v + C0 * sin(a), w + C1 * sin(b)


def rotor_jacobian(u: np.ndarray) -> Any:
    a = C0 * cos(u[0] + M[0, 0] * u[2] + M[0, 1] * u[3])
    b = C1 * cos(u[1] + M[1, 0] * u[2] + M[1, 1] * u[3])
    return (
        (1.0, 0.0, M[0, 0], M[0, 1]),
        (0.0, 1.0, M[1, 0], M[1, 1]),
        (a, 0.0, L[0, 0] + a * M[0, 0], L[0, 1] + a * M[0, 1]),
        (0.0, b, L[1, 0] + b * M[1, 0], L[1, 1] + b * M[1, 1]),
    )


# The step, its Jacobian, the number of leading coordinates that are angles, and a box of seeds.
MAPS = {
    "ikeda": (ikeda, ikeda_jacobian, 0, [(-0.4, 1.8), (-2.25, 0.95)]),
    "henon": (henon, henon_jacobian, 0, [(-1.3, 1.3), (-0.4, 0.4)]),
    "double_rotor": (rotor, rotor_jacobian, 2, [(0, 2 * pi)] * 2 + [(-13, 13), (-20, 20)]),
}
BATCH = 64


class Problem:
    """One map and one period."""

    def __init__(self, system: str, period: int) -> None:
        step, jacobian, self.angles, self.box = MAPS[system]
        self.period, self.dimension = period, len(self.box)
        self.step, self.jacobian = njit(step), njit(jacobian)
        self._returns = _returns(self.step, self.angles, period)

    def seeds(self, source: str, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield seeds without end: from the "box", a "trajectory", or its "closest 1/N" returns."""
        while source == "box":
            yield from rng.uniform(*np.transpose(self.box), (BATCH, self.dimension))
        ratio = 1 if source == "trajectory" else int(source.removeprefix("closest 1/"))
        points, _ = self._returns(rng.uniform(0, 0.1, self.dimension), 200)
        while True:
            points, gaps = self._returns(points[-1], BATCH * ratio)
            yield from points[np.argpartition(gaps, BATCH - 1)[:BATCH]]


def _returns(step: Any, angles: int, period: int) -> Callable[..., Any]:
    @njit
    def returns(start: np.ndarray, n: int) -> Any:
        """Return n points of a trajectory, and |f^p(x) - x|^2 at each."""
        points, gaps = np.empty((n + period, len(start))), np.zeros(n)
        u = start.copy()
        for k in range(n + period):
            for i, value in enumerate(step(u)):
                points[k, i] = u[i] = value
        for k in range(n):
            for i in range(len(u)):
                gap = points[k + period, i] - points[k, i]
                gaps[k] += ((gap + pi) % (2 * pi) - pi if i < angles else gap) ** 2
        return points[:n], gaps

    return returns
