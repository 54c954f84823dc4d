"""Seeing a narrow feature of a traced field from afar, where its values show nothing.

A pulse exp(-(t / w)^2) is 0 at every stage of a step that passes over it, so no estimate of the
error objects. But its exponent is smooth, and tells how far off the pulse is. So each operation
that can make a pulse has a *gauge*, which one step may change by no more than its own size.
"""

from __future__ import annotations

import functools

import numpy as np

from upo._formula.graph import NODES, Node, Program, apply, inputs, maximum, where
from upo._formula.operations import OPERATIONS

_WIDTH = 4.0  # Within so much of 0, an exponent's feature shows in the values.
_HIGH_POWER = 16  # From here on, a power is as good as an exponential.
_FINEST = 1e-7  # No gauge asks for a shorter step, in the region's units, as at a zero divisor.


def _of_power(base: Node, exponent: Node | int) -> tuple[Node, float]:
    """Near a modulus of 1 this is the power's logarithm, and it stays finite at 0."""
    return (base * base - 1) * exponent * 0.5, _WIDTH


@functools.lru_cache(maxsize=32)
def gauges(rates: Program) -> tuple[Program, tuple[float, ...]]:
    """Return the gauges of a field, and for each what is added to its modulus to give its size."""
    found: list[tuple[Node, float]] = []
    varying = set(map(id, x := inputs(len(rates.outputs) + 1)))

    powers: dict[int, tuple[Node, int]] = {}
    highest: dict[int, tuple[Node, int]] = {}

    def watched(op: str, *args: Node) -> Node:
        y, a, b = apply(op, *args), args[0], args[-1]
        fades, earlier = OPERATIONS[op].fades, len(found)
        power = b.value if b.op == "literal" else None
        (base, n), (other, m) = (powers.get(id(arg), (arg, 1)) for arg in (a, b))
        if op == "mul" and base is other and id(base) in varying:  # Whole powers are products.
            powers[id(y)] = base, n + m
            highest[id(base)] = base, max(n + m, highest.get(id(base), (base, 0))[1])
        elif fades:
            found.append((a, _WIDTH))
        elif op == "pow" and id(b) in varying:
            found.append((b * apply("log", a), _WIDTH))
        elif op == "pow" and (power is None or power >= _HIGH_POWER):
            found.append(_of_power(a, b))
        elif op == "div" or (op == "pow" and power is not None and power < 0):
            divisor = b if op == "div" else a
            if id(divisor) in varying:
                found.append((divisor, 0.0))
        if not any(id(arg) in varying for arg in args):
            del found[earlier:]
            return y
        varying.add(id(y))
        return y

    rates.run(x, operations={op: functools.partial(watched, op) for op in NODES})
    found += [_of_power(base, n) for base, n in highest.values() if n >= _HIGH_POWER]
    return Program.of(gauge for gauge, _ in found), tuple(width for _, width in found)


def haste(values: np.ndarray, rises: np.ndarray, widths: tuple[float, ...], speed: Node) -> Node:
    """Record the reciprocal of the shortest time in which a gauge changes by its own size."""
    rates = (
        abs(rise) / (abs(y) + width) for y, rise, width in zip(values, rises, widths, strict=True)
    )
    fastest, most = maximum(*rates, 0), speed / _FINEST
    return where(fastest < most, fastest, most) if widths else fastest
