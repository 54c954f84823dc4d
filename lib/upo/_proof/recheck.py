"""A second opinion on cycles, in Arb's balls. It shares no arithmetic with the kernels."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from upo._errors import require, whole
from upo._formula.graph import ARITHMETIC, Program
from upo._orbits.catalogue import Catalogue
from upo._system.model import TracedModel

_PRECISION = 128


def verify_cycles(found: Catalogue, *, most: int | None = None) -> int:
    """Verify in Arb that each cycle exists within its radius, and has its prime period.

    This repeats Krawczyk's test with other arithmetic and other derivatives. It does not repeat the
    proof that no cycle is missing. Cycles from a search, which have no radius, are verified to the
    search's resolution. ``most`` limits each period to so many cycles, evenly spread.

    Return the number of cycles verified, or raise ArithmeticError at the first that fails.
    """
    flint = require("flint", "arb", "Verifying cycles")
    verified, before = 0, flint.ctx.prec
    flint.ctx.prec = _PRECISION
    try:
        for period, cycles in found.items():
            model, orbits = cycles._origin.model(), cycles._orbits("Verifying cycles")
            if not (isinstance(model, TracedModel) and model.lifted is not None):
                raise ValueError("Only a map with a continuous formula can be verified.")
            radii = cycles.radii
            if radii is None:
                radii = np.full(len(cycles), model.resolution * model.region.unit.max())
            count = len(cycles) if most is None else min(len(cycles), whole(most, "most"))
            for n in np.linspace(0, len(cycles) - 1, count).astype(int):
                if not _holds(flint, model, model.lifted, orbits[n], radii[n]):
                    raise ArithmeticError(f"Arb does not confirm cycle {n} of period {period}.")
            verified += count
    finally:
        flint.ctx.prec = before
    return verified


def _holds(
    flint: Any, model: TracedModel, program: Program, orbit: np.ndarray, radius: float
) -> bool:
    arb, (period, d) = flint.arb, orbit.shape
    n, turns = period * d, model.region.turn.tolist()
    gaps, slopes = [], flint.arb_mat(n, n)
    for k, point in enumerate(orbit.tolist()):
        following = (k + 1) % period
        for i, (image,) in enumerate(_taylor(flint, model, program, list(map(arb, point)), None)):
            gap = image - orbit[following, i].item()
            gaps.append([gap - arb(turns[i]) * round(float(gap) / turns[i]) if turns[i] else gap])
            slopes[k * d + i, following * d + i] -= 1
        for j in range(d):
            ball = [arb(x, radius) for x in point]
            for i, (_, slope) in enumerate(_taylor(flint, model, program, ball, j)):
                slopes[k * d + i, k * d + j] += slope
    middle = np.array([float(x.mid()) for x in slopes.entries()]).reshape(n, n)
    if not np.isfinite(middle).all():
        return False
    y = flint.arb_mat(np.linalg.pinv(middle, rcond=0).tolist())
    defect = flint.arb_mat(np.eye(n).tolist()) - y * slopes
    image = defect * flint.arb_mat([[arb(0, radius)]] * n) - y * flint.arb_mat(gaps)

    def repeats(shift: int) -> bool:
        pairs = zip(orbit.flat, np.roll(orbit, shift, axis=0).flat, turns * period, strict=True)
        gaps = (arb(a) - arb(b) - (arb(t) * round((a - b) / t) if t else 0) for a, b, t in pairs)
        return not any(abs(gap) > 2 * radius for gap in gaps)

    shorter = any(repeats(q) for q in range(1, period) if period % q == 0)
    return all(abs(x) < radius for x in image.entries()) and not shorter


def _taylor(
    flint: Any, model: TracedModel, program: Program, x: list[Any], along: int | None
) -> list[list[Any]]:
    """Return each output's value and its derivative ``along`` an input, by power series."""
    length, nan = 1 if along is None else 2, flint.arb("nan")

    def series(*coefficients: Any) -> Any:
        return flint.arb_series(list(coefficients[:length]), prec=length)

    def sign(a: Any) -> Any:
        return series(1 if a[0] > 0 else -1 if a[0] < 0 else nan)

    operations: dict[str, Any] = {
        **ARITHMETIC,
        **{
            op: operator.methodcaller(op)
            for op in ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "erf", "asin", "acos")
        },
        "pow": lambda a, b: (b * a.log()).exp(),
        "abs": lambda a: a * sign(a),
        "sinh": lambda a: (a.exp() - (-a).exp()) / 2,
        "cosh": lambda a: (a.exp() + (-a).exp()) / 2,
        "tanh": lambda a: 1 - 2 / ((2 * a).exp() + 1),
        "expm1": lambda a: a.exp() - 1,
        "log1p": lambda a: (a + 1).log(),
    }
    if missing := program.operations - set(operations):
        raise ValueError(
            f"The map uses operations that cannot be verified: {', '.join(sorted(missing))}."
        )
    inputs = [series(value, int(i == along)) for i, value in enumerate(x)]
    outputs = program.run(inputs, list(map(series, model.formula.params)), operations, series)
    return [[y[m] for m in range(length)] for y in outputs]
