"""Families of systems with random parameters, for the calibration."""

import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy

import upo
from upo import systems

Draw = Callable[[float, float], float]


class Case(NamedTuple):
    """A map, and its number of prime cycles of a period by a means that shares nothing with upo."""

    system: upo.Map
    count: Callable[[int], int]
    provable: bool = True


Families = dict[str, tuple[Callable[[Draw], upo.Map | Case], int]]


def cubic(u: Draw) -> upo.Map:
    return upo.Map(
        lambda x, y, a, b: (y, -b * x + a * y - y**3),
        [(-2.4, 2.4)] * 2,
        params={"a": u(2.3, 3.2), "b": u(0.05, 0.5)},
        inverse=lambda x, y, a, b: ((a * x - x**3 - y) / b, x),
    )


def tinkerbell(u: Draw) -> upo.Map:
    return upo.Map(
        lambda x, y, a, b: (x * x - y * y + a * x + b * y, 2 * x * y + 2 * x + 0.5 * y),
        [(-2, 1.5)] * 2,
        params={"a": u(0.75, 1.0), "b": u(-0.7, -0.5)},
    )


def lozi(u: Draw) -> upo.Map:
    params = {"a": u(1.3, 1.9), "b": u(0.1, 0.5)}
    return upo.Map(lambda x, y, a, b: (1 - a * abs(x) + y, b * x), [(-4, 4)] * 2, params=params)


def circle(u: Draw) -> upo.Map:
    params = {"w": u(0, 1), "k": u(0.2, 0.5)}
    return upo.Map(
        lambda x, w, k: x + w + k * math.sin(2 * math.pi * x), (0, 1), params=params, periodic=True
    )


def cut_ikeda(u: Draw) -> upo.Map:
    """The region cuts the attractor, so the index sum is no help."""
    return systems.ikeda(b=u(0.8, 0.9), region=[(u(-0.5, 0), 2), (u(-2.3, -1.2), 1)])


def iterated(system: upo.Map, times: int) -> upo.Map:
    """Several steps as one stretch as much as a forced flow does, so short cycles are hard too."""

    def several(x: float, y: float) -> tuple[float, float]:
        for _ in range(times):
            x, y = system._function.function(x, y, **system.params)
        return x, y

    return upo.Map(several, system.region)


def ikeda(u: Draw) -> upo.Map:
    return systems.ikeda(b=u(0.75, 0.92), kappa=u(0.2, 0.5), eta=u(5.5, 6.5))


# Each family draws its parameters. The number is its longest period.
SMOOTH: Families = {
    "ikeda": (ikeda, 15),
    "cut ikeda": (cut_ikeda, 16),
    "henon": (lambda u: systems.henon(u(1.05, 2.0), u(-0.3, 0.4)), 18),
    "area-preserving henon": (lambda u: systems.henon(u(1, 5), -1), 12),
    "cubic": (cubic, 10),
    "tinkerbell": (tinkerbell, 9),
    "lozi": (lozi, 12),
    "logistic": (lambda u: systems.logistic(u(3.57, 4.2)), 15),
    "coupled logistic": (lambda u: systems.coupled_logistic(u(3.7, 4), u(0, 0.2)), 9),
    "standard": (lambda u: systems.standard(u(0.8, 4)), 8),
    "circle": (circle, 9),
    "strong ikeda": (lambda u: systems.ikeda(b=u(0.7, 0.9), eta=u(8, 16)), 4),
    "three ikeda steps": (lambda u: iterated(ikeda(u), 3), 3),
    "four henon steps": (lambda u: iterated(systems.henon(u(1.2, 1.42), u(0.2, 0.3)), 4), 3),
}


def primes(fixed_points: Callable[[int], int]) -> Callable[[int], int]:
    """Turn the number of fixed points of f^p into that of prime cycles."""
    return lambda p: (
        int(sum(sympy.mobius(p // q) * fixed_points(q) for q in sympy.divisors(p))) // p
    )


def shift(letters: int) -> Callable[[int], int]:
    return primes(lambda p: letters**p)


def affine_pieces(pieces: Sequence[tuple[Any, ...]]) -> Callable[[int], int]:
    """Count by itineraries, in fractions. Each piece is low <= x < high -> slope * x + offset."""
    exact = [tuple(map(Fraction, piece)) for piece in pieces]

    def fixed_points(p: int) -> int:
        def below(low: Fraction, high: Fraction, a: Fraction, b: Fraction, steps: int) -> int:
            """The steps so far are x -> a x + b, on an interval that holds all x that take them."""
            if steps == p:
                x = y = b / (1 - a)
                for _ in range(p if low <= x <= high else 0):
                    y = next(
                        (s * y + o for left, right, s, o in exact if left <= y < right), math.nan
                    )
                return int(low <= x <= high and y == x)
            total = 0
            for left, right, slope, offset in exact:
                start, end = sorted(((left - b) / a, (right - b) / a))
                if max(start, low) < min(end, high):
                    span = max(start, low), min(end, high)
                    total += below(*span, slope * a, slope * b + offset, steps + 1)
            return total

        return below(exact[0][0], exact[-1][1], Fraction(1), Fraction(0), 0)

    return primes(fixed_points)


def beta(u: Draw) -> Case:
    b, a = u(1.2, 2.9), u(0.01, 1)
    system = upo.Map(lambda x, b, a: (b * x + a) % 1, (0, 1), params={"b": b, "a": a},
                     periodic=u(0, 1) < 0.5)  # fmt: skip
    ends = [max(0, min(1, (k - Fraction(a)) / Fraction(b))) for k in range(5)]
    pieces = [(ends[k], ends[k + 1], b, Fraction(a) - k) for k in range(4) if ends[k] < ends[k + 1]]
    return Case(system, affine_pieces(pieces))


def three_pieces(u: Draw) -> Case:
    """The middle piece may be a thousandth of the interval."""

    def function(x: float, c: float, d: float, s: float, o: float, t: float, q: float, v: float,
                 w: float) -> float:  # fmt: skip
        if x < c:
            return s * x + o
        return t * x + q if x < d else v * x + w

    c = u(0.3, 0.6)
    ends, pieces = [0, c, c + 10 ** u(-3, -0.7), 1], []
    for left, right in itertools.pairwise(ends):
        first, last = (u(0.01, 0.15), u(0.85, 0.99))[:: 1 if u(0, 1) < 0.5 else -1]
        slope = (last - first) / (right - left)
        pieces.append((left, right, slope, first - slope * left))
    values = [*ends[1:3], *(x for piece in pieces for x in piece[2:])]
    return Case(upo.Map(function, (0, 1), params=dict(zip("cdsotqvw", values, strict=True))),
                affine_pieces(pieces))  # fmt: skip


def baker(u: Draw) -> Case:
    def function(x: float, y: float, a: float, b: float) -> Any:
        return (x / a, b * y) if x < a else ((x - a) / (1 - a), 1 - b + b * y)

    params = {"a": u(0.25, 0.5), "b": u(0.1, 0.5)}
    return Case(upo.Map(function, [(0, 1)] * 2, params=params), shift(2))


def border_collision(u: Draw) -> upo.Map:
    """The normal form of Nusse and Yorke, with a jump added."""

    def function(x: float, y: float, s: float, t: float, d: float, jump: float) -> Any:
        return (s * x + y + 1, -d * x) if x < 0 else (t * x + y + 1 + jump, -d * x)

    params = {"s": u(1.2, 1.9), "t": u(-2.2, -1.4), "d": u(-0.4, 0.3), "jump": u(-0.3, 0.3)}
    return upo.Map(function, [(-8, 8)] * 2, params=params)


def lorenz_like(u: Draw) -> upo.Map:
    params = {"a": u(1.5, 1.99), "z": u(0.6, 0.95)}
    return upo.Map(
        lambda x, a, z: a * x**z - 1 if x > 0 else 1 - a * (-x) ** z, (-1, 1), params=params
    )


def thin_logistic(u: Draw) -> Case:
    return Case(systems.logistic(10 ** u(0.7, 3.5)), shift(2))


def thin_horseshoe(u: Draw) -> Case:
    return Case(systems.henon(10 ** u(0.8, 3), u(0.1, 1) * (-1) ** int(u(0, 2))), shift(2))


def strips(u: Draw) -> Case:
    """Two curved strips of unlike widths cross the square. Elsewhere the map has no value."""

    def function(x: float, y: float, w: float, v: float, bend: float) -> Any:
        first, second = (x - 0.2 - bend * y * y) / w, (x - 0.7 + bend * y) / v
        if abs(first) < 1:
            return 0.5 + 0.6 * math.sin(first * 1.5), 0.1 + 0.2 * y
        if abs(second) < 1:
            return 0.5 - 0.5 * second, 0.9 - 0.3 * y
        return math.nan, math.nan

    w = 10 ** u(-3, -1.3)
    params = {"w": w, "v": w * 10 ** u(-1, 0), "bend": u(0, 0.1)}
    return Case(upo.Map(function, [(0, 1)] * 2, params=params), shift(2))


def _bounce(s: float, p: float, discs: int, distance: float) -> tuple[float, float]:
    turn, radius = 2 * math.pi / discs, distance / 2 / math.sin(math.pi / discs)
    here = range(discs)[int(s / (2 * math.pi)) % discs]  # An index, so it is a black box.
    angle = s + turn * here
    x = radius * math.cos(turn * here) + math.cos(angle)
    y = radius * math.sin(turn * here) + math.sin(angle)
    for k in range(discs if abs(p) < 1 else 0):
        u, v = math.cos(angle + math.asin(p)), math.sin(angle + math.asin(p))
        dx, dy = radius * math.cos(turn * k) - x, radius * math.sin(turn * k) - y
        ahead, side = dx * u + dy * v, dy * u - dx * v
        if k != here and ahead > 0 and abs(side) < 1:
            length = ahead - math.sqrt(1 - side * side)
            landing = math.atan2(length * v - dy, length * u - dx) - turn * k
            return 2 * math.pi * k + landing % (2 * math.pi), side
    return math.nan, math.nan


def discs(u: Draw) -> Case:
    """So far apart, no disc shades another: each word with no letter twice in a row occurs."""
    n = int(u(3, 5))
    params = {"discs": n, "distance": 10 ** u(0.5, 1.4)}
    system = upo.Map(_bounce, [(0, 2 * math.pi * n), (-1, 1)], params=params)
    return Case(system, primes(lambda p: (n - 1) ** p + (n - 1) * (-1) ** p), provable=False)


def julia(u: Draw) -> Case:
    params = {"a": u(-1.8, 0.6), "b": u(-1, 1)}
    system = upo.Map(lambda z, a, b: z * z + complex(a, b), [(-2.2, 2.2)] * 2, params=params)
    return Case(system, shift(2))


def cubic_julia(u: Draw) -> Case:
    params = {"a": u(-1, 1), "b": u(-1, 1)}
    system = upo.Map(lambda z, a, b: z**3 + 1j * b * z + a, [(-2, 2)] * 2, params=params)
    return Case(system, shift(3))


def scaled_henon(u: Draw) -> Case:
    """The two coordinates have unrelated units, and one lies far from its origin."""

    def function(x: float, y: float, a: float, s: float, t: float, o: float) -> Any:
        return s * (o + 1 - a * (x / s - o) ** 2 + y / t), 0.3 * t * (x / s - o)

    a, s, t, o = u(1.1, 1.9), 10 ** u(-12, 12), 10 ** u(-12, 12), 10 ** u(-1, 2)
    region = [(s * (o - 2), s * (o + 2)), (-t, t)]
    system = upo.Map(function, region, params={"a": a, "s": s, "t": t, "o": o})
    return Case(system, lambda p: len(upo.prove_cycles(systems.henon(a), p)[p]))


def ricker(u: Draw) -> Case:
    """Cycles pass within 1e-20 of 0. In the logarithm they do not, and the proof counts them."""
    r = u(3, 6.5)
    top = 1.05 * math.exp(r - 1) / r
    logarithm = upo.Map(lambda v, r: v + r * (1 - math.exp(v)), (-80, 4), params={"r": r})
    system = upo.Map(lambda x, r: x * math.exp(r * (1 - x)), (0, top), params={"r": r})
    return Case(system, lambda p: len(upo.prove_cycles(logarithm, p)[p]) + (p == 1), False)


def hyperchaotic_henon(u: Draw) -> upo.Map:
    """Baier and Klein's map has two positive exponents."""
    return upo.Map(
        lambda x, y, z, a, b: (a - y * y - b * z, x, y),
        [(-2.5, 2.5)] * 3,
        params={"a": u(1.4, 2.2), "b": u(0.05, 0.3)},
        inverse=lambda x, y, z, a, b: (y, z, (a - z * z - x) / b),
    )


def three_torus(u: Draw) -> Case:
    """A linear map of the torus has |det(A^p - 1)| fixed points of f^p, wherever it is shifted."""
    matrix = sympy.Matrix([[0, 1, 0], [0, 0, 1], [1, 0, (1, 2)[int(u(0, 2))]]])
    rows = np.array(matrix, dtype=float)
    system = upo.Map(lambda v, c: (rows @ v + c) % 1, [(0, 1)] * 3, params={"c": u(0, 1)},
                     periodic=u(0, 1) < 0.5)  # fmt: skip
    return Case(system, primes(lambda p: abs((matrix**p - sympy.eye(3)).det())))


HARD: Families = {
    "beta": (beta, 8),
    "three pieces": (three_pieces, 4),
    "baker": (baker, 10),
    "border collision": (border_collision, 11),
    "lorenz-like": (lorenz_like, 10),
    "thin logistic": (thin_logistic, 4),
    "thin horseshoe": (thin_horseshoe, 7),
    "strips": (strips, 4),
    "discs": (discs, 4),
    "julia": (julia, 8),
    "cubic julia": (cubic_julia, 5),
    "scaled henon": (scaled_henon, 14),
    "ricker": (ricker, 9),
    "hyperchaotic henon": (hyperchaotic_henon, 9),
    "three-torus": (three_torus, 6),
}


def lu(u: Draw) -> upo.Flow:
    """Lu and Chen's flow has cycles off its attractor whose returns stretch by hundreds."""
    return upo.Flow(
        lambda x, y, z, c: (36 * (y - x), c * y - x * z, x * y - 3 * z),
        start=[10, 10, 20],
        params={"c": u(17, 22)},
    )


FLOWS: dict[str, tuple[Callable[[Draw], upo.Flow], int]] = {
    "rossler": (lambda u: systems.rossler(u(0.15, 0.3), u(0.15, 0.4), u(4.5, 8)), 8),
    "lorenz": (lambda u: systems.lorenz(rho=u(26, 60)), 7),
    "duffing": (lambda u: systems.duffing(gamma=u(0.28, 0.5)), 3),
    "lu": (lu, 4),
    "chua": (lambda u: systems.chua(beta=u(26, 34)), 5),
}
