"""The method of Schmelcher and Diakonos, with the equation numbers of their paper.

P. Schmelcher and F. K. Diakonos, "A general approach to the localization of unstable periodic
orbits in chaotic dynamical systems", arXiv:chao-dyn/9711007.

A point of period p is a fixed point of U: r -> f^p(r), eq. (1). The transformed map S_k, eq. (2),
has the same fixed points, and for a suitable matrix C_k and a small lambda they are stable.
Points are arrays whose last axis is the coordinate.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from upo._core.matrices import C1, C2, C3, C4, C5, signed_permutations
from upo._errors import whole
from upo._maps.region import shortest
from upo._system.system import System, checked

__all__ = [
    "C1", "C2", "C3", "C4", "C5", "involutory_matrix", "planar_matrix", "signed_permutations",
    "stabilises", "stability_matrix", "transformed_flow", "transformed_map", "vector_field",
]  # fmt: skip

Field = Callable[[ArrayLike], np.ndarray]


def __dir__() -> list[str]:
    return __all__


def stability_matrix(jacobian: ArrayLike, matrix: ArrayLike, lam: float) -> np.ndarray:
    """Return T_S = 1 + lambda C (T_U - 1), eq. (3), from the Jacobian T_U of f^p."""
    one = np.eye(np.shape(jacobian)[-1])
    return one + lam * np.asarray(matrix) @ np.subtract(jacobian, one)


def stabilises(jacobian: ArrayLike, matrix: ArrayLike) -> np.ndarray:
    """Tell whether all eigenvalues of C (T_U - 1) have negative real parts.

    Then the fixed point is stable under eq. (6), and under eq. (2) for a small enough lambda.
    """
    one = np.eye(np.shape(jacobian)[-1])
    rates = np.linalg.eigvals(np.asarray(matrix) @ np.subtract(jacobian, one))
    return np.asarray((rates.real < 0).all(axis=-1))


def planar_matrix(jacobian: ArrayLike) -> np.ndarray:
    """Return the one of C1 to C5 that the paper's rule picks for a saddle in the plane."""
    t = np.asarray(jacobian, dtype=float)
    if t.shape != (2, 2):
        raise ValueError(f"The rule is for a 2 x 2 Jacobian, not {t.shape}. Use involutory_matrix.")
    small, large = sorted(np.linalg.eigvals(t), key=abs)
    if not (small.imag == 0 and abs(small) < 1 < abs(large)):
        raise ValueError(
            f"The rule is for saddles, but the multipliers are {large:.4g} and {small:.4g}. "
            "Use involutory_matrix."
        )
    if large.real < 0:
        return C1
    if t[0, 0] != t[1, 1]:
        return C2 if t[0, 0] > t[1, 1] else C3
    return C4 if t[0, 1] + t[1, 0] > 0 else C5


def involutory_matrix(jacobian: ArrayLike) -> np.ndarray:
    """Return a stabilising C with C^2 = 1: the paper's P C_D P^-1, where P diagonalises T_U - 1."""
    b = np.asarray(jacobian, dtype=float)
    values, p = np.linalg.eig(b - np.eye(len(b)))
    signs = -np.sign(values.real)
    if not signs.all():
        raise ValueError("A multiplier has real part 1, and no change of signs can stabilise that.")
    if (signs == signs[0]).all():  # No need for P, which a double multiplier may not have.
        return signs[0] * np.eye(len(b))
    if np.linalg.cond(p) > 1e12:
        raise ValueError("The Jacobian is not diagonalisable. Try the signed_permutations.")
    return (p * signs @ np.linalg.inv(p)).real


def transformed_flow(system: System, period: int, matrix: ArrayLike) -> Field:
    """Return the function r -> C (f^p(r) - r): the velocity of eq. (6), which has no lambda."""
    model, p = checked(system)._model(), whole(period, "period")
    c = np.asarray(matrix, dtype=float)
    if c.shape != (system.dimension,) * 2:
        raise ValueError(f"matrix must have the shape {(system.dimension,) * 2}, not {c.shape}.")

    def velocity(points: ArrayLike) -> np.ndarray:
        image = r = system._points(points)
        for _ in range(p):
            image = model.step(image)
        return shortest(image - r, model.region) @ c.T

    return velocity


def vector_field(system: System, period: int, matrix: ArrayLike, lam: float) -> Field:
    """Return the function r -> V_S(r) = lambda C V_U(r), eq. (5), where V_U(r) = f^p(r) - r."""
    velocity = transformed_flow(system, period, matrix)
    return lambda points: lam * velocity(points)


def transformed_map(system: System, period: int, matrix: ArrayLike, lam: float) -> Field:
    """Return S_k, the function r -> r + lambda C (f^p(r) - r) of eq. (2)."""
    field = vector_field(system, period, matrix, lam)
    return lambda points: system._points(points) + field(points)
