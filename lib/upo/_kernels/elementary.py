"""sin, cos, exp, log and atan from additions and multiplications, which vectorise as libm's do not.

Each holds only on the domain given with it. docs/proof.md derives the error bounds, on which the
proof rests.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import factorial

from upo._formula.graph import Node, apply, node, where

TRIG_LIMIT = 2.0**20
EXP_LIMIT = 700.0
ATAN_LIMIT = 2.0**500
LOG_LIMITS = (2.0**-1000, 2.0**1000)

# pi / 2 and ln 2 in pieces. All but the last have at most 33 bits, so that their products with
# a whole number below 2^20 are exact.
HALF_PI = tuple(map(float.fromhex, ("0x1.921fb544p0", "0x1.0b4611a6p-34", "0x1.3198a2e037073p-69")))
LN_2 = tuple(map(float.fromhex, ("0x1.62e42feep-1", "0x1.a39ef35793c76p-33")))


def _horner(x: Node, coefficients: Sequence[float]) -> Node:
    total = node(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def sincos(x: Node) -> tuple[Node, Node]:
    """Return sin x and cos x for |x| <= TRIG_LIMIT, each within 8 * 2^-53."""
    k = apply("rint", x * 0.6366197723675814)
    r = x - k * HALF_PI[0] - k * HALF_PI[1] - k * HALF_PI[2]
    z = r * r
    sine = r + r * z * _horner(z, [(-1) ** n / factorial(2 * n + 1) for n in range(1, 9)])
    cosine = 1 + z * _horner(z, [(-1) ** n / factorial(2 * n) for n in range(1, 9)])
    quarter = k - 4 * apply("rint", k * 0.25)  # -2, -1, 0, 1 or 2
    along, across = 1 - abs(quarter), quarter * (2 - abs(quarter))  # One is 0 and the other +-1.
    return along * sine + across * cosine, along * cosine - across * sine


def exp(x: Node) -> Node:
    """Return exp x for |x| <= EXP_LIMIT, within a relative 8 * 2^-53."""
    k = apply("rint", x * 1.4426950408889634)
    r = x - k * LN_2[0] - k * LN_2[1]
    return _horner(r, [1 / factorial(n) for n in range(15)]) * apply("pow2", k)


def tanh(x: Node) -> Node:
    """Return tanh x for x other than 0, within a few roundings. No proof rests on this one."""
    twice = -2 * where(abs(x) > 20, 20, abs(x))
    k = apply("rint", twice * 1.4426950408889634)
    r, scale = twice - k * LN_2[0] - k * LN_2[1], apply("pow2", k)
    less_one = scale * r * _horner(r, [1 / factorial(n) for n in range(1, 15)]) + (scale - 1)
    return where(x < 0, less_one, -less_one) / (2 + less_one)


def log(x: Node) -> Node:
    """Return ln x for x within LOG_LIMITS, within a relative 16 * 2^-53."""
    k = apply("exponent", x * 1.4142135623730951)
    m = x * apply("pow2", -k)
    s = (m - 1) / (m + 1)
    z = s * s
    series = 2 * s + 2 * s * z * _horner(z, [1 / (2 * n + 1) for n in range(1, 12)])
    return k * LN_2[0] + (series + k * LN_2[1])


def atan(x: Node) -> Node:
    """Return atan x for |x| <= ATAN_LIMIT, within a relative 32 * 2^-53."""
    for _ in range(3):  # Each time the angle is halved.
        x = x / (1 + apply("sqrt", 1 + x * x))
    z = x * x
    return 8 * (x + x * z * _horner(z, [(-1) ** n / (2 * n + 1) for n in range(1, 13)]))
