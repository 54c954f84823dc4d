"""A second opinion on cycles, in the balls of Arb (Johansson, 2017). It shares no arithmetic."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from upo import _progress
from upo._errors import require, whole
from upo._formula.graph import NODES, Program, forms, inputs
from upo._formula.operations import CHOICES
from upo._maps.model import TracedModel
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._proof import border
from upo._proof.prepare import enclose

_PRECISION = 128


@_progress.shown("Verifying in Arb")
def verify_cycles(found: Catalogue | Cycles, *, most: int | None = None) -> int:
    """Verify in Arb that each cycle exists within its radius, and has its prime period.

    This repeats Krawczyk's test with other arithmetic and other derivatives. It does not repeat the
    proof that no cycle is missing. Cycles from a search, which have no radius, are verified to the
    search's resolution. Which branches a cycle on a border takes is left to the proof's exact
    arithmetic. ``most`` limits each period to so many cycles, evenly spread.

    A flow's cycles must come from `upo.certify`, and take seconds each. Unproven ones are skipped.

    Return the number of cycles verified, or raise ArithmeticError at the first that fails.
    """
    flint = require("flint", "arb", "Verifying cycles")
    verified, before = 0, flint.ctx.prec
    flint.ctx.prec = _PRECISION
    try:
        for period, cycles in (
            {found.period: found} if isinstance(found, Cycles) else found
        ).items():
            model, orbits = cycles._origin.model(), cycles._orbits("Verifying cycles")
            if not isinstance(model, TracedModel) and cycles.time_radii is None:
                raise ValueError(
                    "Only a map with a formula can be verified, or a flow after upo.certify."
                )
            radii = cycles.radii
            if radii is None:
                radii = np.full(len(cycles), model.resolution * model.region.unit.max())
            rows = np.flatnonzero(np.isfinite(radii))
            count = len(rows) if most is None else min(len(rows), whole(most, "most"))
            for done, n in enumerate(rows[np.linspace(0, len(rows) - 1, count).astype(int)]):
                _progress.tell(f"period {period}, {done:,} of {count:,} cycles", done, count)
                if not (
                    _verified(flint, model, orbits[n], radii[n])
                    if isinstance(model, TracedModel)
                    else _flow_verified(cycles[n])
                ):
                    raise ArithmeticError(f"Arb does not confirm cycle {n} of period {period}.")
            verified += count
    finally:
        flint.ctx.prec = before
    return verified


def _flow_verified(cycle: Cycles) -> bool:
    from upo._exist import in_arb, problem, shooting

    with in_arb.arithmetic() as arithmetic:
        again = problem.prepared(cycle._origin.model())._replace(arithmetic=arithmetic)  # type: ignore[arg-type]
        found = shooting.bounds(again, cycle.points, cycle.times)
    # Each radius is twice what was needed, and so half of Arb's is enough.
    return bool(found.radii / 2 <= cycle.radii and found.time_radii <= cycle.time_radii)  # type: ignore[operator]


def _verified(flint: Any, model: TracedModel, orbit: np.ndarray, radius: float) -> bool:
    whole = model.lifted or not model.region.wraps
    if whole and _holds(flint, model, model.lifted or model.formula.program, orbit, radius, None):
        return True
    if model.formula.program.lacks("enclosure"):
        return False
    model, enclosures = enclose(model)
    verdict = border.examine(enclosures, orbit)
    if verdict is None or verdict.picks is None:
        return False
    branch = _with_given_choices(enclosures.branching, model.dimension)
    return _holds(flint, model, branch, orbit, radius, verdict.picks.tolist())


def _with_given_choices(program: Program, d: int) -> Program:
    """Return the program that takes the values of its choices as further inputs."""
    picks = iter(inputs(len(program.steps), start=d))
    rules = {**NODES, **dict.fromkeys(CHOICES, lambda *_: next(picks))}
    return Program.of(program.run(inputs(d), operations=rules))


def _holds(
    flint: Any, model: TracedModel, program: Program, orbit: np.ndarray, radius: float, picks: Any
) -> bool:
    arb, (period, d) = flint.arb, orbit.shape
    n, turns = period * d, model.region.turn.tolist()
    gaps, slopes = [], flint.arb_mat(n, n)
    for k, point in enumerate(orbit.tolist()):
        following = (k + 1) % period
        taylor = functools.partial(
            _taylor, flint, program, model.formula.params, picks and picks[k]
        )
        for i, (image,) in enumerate(taylor(list(map(arb, point)), None)):
            if not (gap := image - orbit[following, i].item()).is_finite():
                return False
            gaps.append([gap - arb(turns[i]) * round(float(gap) / turns[i]) if turns[i] else gap])
            slopes[k * d + i, following * d + i] -= 1
        for j in range(d):
            ball = [arb(x, radius) for x in point]
            for i, (_, slope) in enumerate(taylor(ball, j)):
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


class _Choices:
    """Choices on power series. One that its ball leaves open is NaN."""

    def __init__(self, series: Callable[..., Any]) -> None:
        self.series = series

    def lt(self, a: Any, b: Any) -> Any:
        return self.series(1 if a[0] < b[0] else 0 if a[0] > b[0] else math.nan)

    le = lt

    def eq(self, a: Any, b: Any) -> Any:
        same = a is b and a[0].is_finite()
        return self.series(1 if same else 0 if a[0] < b[0] or a[0] > b[0] else math.nan)

    def floor(self, a: Any) -> Any:
        return self.series(k if (k := a[0].floor()).is_exact() else math.nan)

    def where(self, test: Any, yes: Any, no: Any) -> Any:
        return (no if test[0] == 0 else yes) if test[0].is_finite() else test

    def given(self, value: Any, witness: Any) -> Any:
        return value if witness[0].is_finite() else self.series(math.nan)


def _taylor(
    flint: Any, program: Program, params: Any, picks: Any, x: list[Any], along: int | None
) -> list[list[Any]]:
    """Return each output's value and its derivative ``along`` an input, by power series."""
    length = 1 if along is None else 2

    def series(*coefficients: Any) -> Any:
        return flint.arb_series(list(coefficients[:length]), prec=length)

    def total(rule: Callable[..., Any], *args: Any) -> Any:
        try:
            return rule(*args)
        except (ValueError, ArithmeticError):  # A branch that is not taken may be undefined.
            return series(math.nan, math.nan)

    if missing := program.lacks("arb"):
        raise ValueError(f"The map uses operations that cannot be verified: {', '.join(missing)}.")
    rules = {op: functools.partial(total, x) for op, x in forms("arb", _Choices(series)).items()}
    given = [series(value, int(i == along)) for i, value in enumerate([*x, *(picks or ())])]
    outputs = program.written_for("arb").run(given, list(map(series, params)), rules, series)
    return [[y[m] for m in range(length)] for y in outputs]
