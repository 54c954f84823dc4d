"""Enclosures of the Taylor coefficients of a solution, by recurrences (Moore, 1966).

If y = f(a), then y' = f'(a) a'. So coefficient k of y is a sum of products of coefficients of a up
to k, and of f'(a) below k. Every operation thus becomes a list of products, which one loop adds up.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from upo import _lazy
from upo._exist.balls import Balls
from upo._formula.graph import LEAVES, RECORDER, Program, node, where
from upo._formula.operations import OPERATIONS
from upo._kernels.jit import loop
from upo._kernels.vector import LANES, Fields, Kernel, Layout, evaluate
from upo._proof.affine import INFLATE, TINY, Evaluation, Form, U, up

_LINEAR = {"add": (1.0, 1.0), "sub": (1.0, -1.0), "neg": (-1.0,)}
_ONE, _STEP, _FIRST = range(3)  # The table's rows: 1, the step's length, and the program's values.


@_lazy.cache
def _enclosing(program: Program, inputs: int, params: int) -> int:
    def enclose(x: Fields, y: Fields, given: Fields) -> None:
        forms = [Form(mid, (), rad) for mid, rad in zip(x.mid, x.rad, strict=True)]
        outputs = Evaluation().run(program, forms, given.values)
        y.mid = [z.centre for z in outputs]
        y.rad = [where(z.domain.is_smooth, up(z.spread + z.error), np.nan) for z in outputs]

    source, target = (Layout(mid=n, rad=n) for n in (inputs, len(program.outputs)))
    return Kernel(enclose, source, target, params=Layout(values=params), fuse=False).address


def values(program: Program, params: tuple[float, ...], x: Balls) -> Balls:
    """Enclose the outputs on each row of ``x``. One that may not be smooth knows nothing."""
    address, count = _enclosing(program, x.mid.shape[1], len(params)), len(program.outputs)
    rows = evaluate(address, np.array([*params, 0.0]), np.hstack([x.mid, x.rad]), 2 * count)
    return Balls(rows[:, :count], rows[:, count:])


def _varying(program: Program) -> list[bool]:
    varies: list[bool] = []
    for op, *args in program.steps:
        varies.append(op == "input" if op in LEAVES else any(varies[i] for i in args))
    return varies


def _with_slopes(program: Program) -> tuple[Program, dict[tuple[int, int], int]]:
    """Add steps until each function has its slope by each argument among them. Say which it is."""
    while True:
        steps, varies = program.steps, _varying(program)
        nodes = Program(steps, tuple(range(len(steps)))).run(program.inputs)
        slopes = {
            (n, place): node(slope)
            for n, (op, *args) in enumerate(steps)
            if op not in (*LEAVES, *_LINEAR, "mul")
            for place, slope in enumerate(
                OPERATIONS[op].slopes(RECORDER, nodes[n], *(nodes[i] for i in args))
            )
            if varies[args[place]]
        }
        larger = Program.of([*nodes, *slopes.values()])
        program = Program(larger.steps, tuple(larger.outputs[i] for i in program.outputs))
        if larger.steps == steps:
            return program, dict(zip(slopes, larger.outputs[len(steps) :], strict=True))


class _Recurrence(NamedTuple):
    """Each further row of the table is a sum of terms weight * row * row."""

    start: Program  # It gives the rows of order 0.
    ends: np.ndarray  # Where the terms of each row end.
    weights: np.ndarray
    factors: np.ndarray
    results: np.ndarray  # The rows of the solution's coefficients, from order 1 on.


@functools.lru_cache(maxsize=32)
def _recurrence(rates: Program, order: int) -> _Recurrence:
    program, slopes = _with_slopes(rates)
    steps, count = program.steps, len(program.steps)
    rows = {(n, 0): _FIRST + n for n in range(count)}  # A coefficient that is 0 has no row.
    terms: list[tuple[float, int, int]] = []
    ends, results = [], []

    def new_row(some: list[tuple[float, Any, Any]]) -> int:
        terms.extend(some)
        ends.append(len(terms))
        return _FIRST + count + len(ends) - 1

    def terms_of(n: int, k: int) -> list[tuple[float, Any, Any]]:
        op, *args = steps[n]
        if op in _LINEAR:
            return [(w, rows.get((a, k)), _ONE) for w, a in zip(_LINEAR[op], args, strict=True)]
        if op == "mul":
            return [(1.0, rows.get((args[0], i)), rows.get((args[1], k - i))) for i in range(k + 1)]
        return [
            (i / k, rows.get((a, i)), rows.get((slopes[n, place], k - i)))
            for place, a in enumerate(args)
            if (n, place) in slopes
            for i in range(1, k + 1)
        ]

    for k in range(1, order + 1):
        below = [rows.get((n, k - 1)) for n in program.outputs]
        results.append([new_row([] if x is None else [(1 / k, x, _STEP)]) for x in below])
        for n, (op, *args) in enumerate(steps if k < order else ()):
            if op == "input" and below[args[0]] is not None:
                rows[n, k] = results[-1][args[0]]
            elif op not in LEAVES and (some := [x for x in terms_of(n, k) if None not in x]):
                rows[n, k] = new_row(some)
    table = np.array(terms).reshape(-1, 3)
    return _Recurrence(
        Program(steps, tuple(range(count))), np.array(ends), table[:, 0].copy(),
        table[:, 1:].astype(np.int64), np.ravel(results),
    )  # fmt: skip


@loop
def _fill(
    ends: Any, weights: Any, factors: Any, unit: float, mid: Any, rad: Any, total: Any, error: Any
) -> None:
    """A term is rounded three times, with its weight, and once more in each addition."""
    first = 0
    for n in range(len(ends)):
        gamma, row = (ends[n] - first + 3) * unit, len(mid) - len(ends) + n
        for lane in range(LANES):
            total[lane] = error[lane] = 0.0
        for term in range(first, ends[n]):
            weight, i, j = weights[term], factors[term, 0], factors[term, 1]
            for lane in range(LANES):
                a, b = mid[i, lane], mid[j, lane]
                total[lane] += weight * (a * b)
                error[lane] += abs(weight) * (
                    abs(a) * (rad[j, lane] + gamma * abs(b))
                    + rad[i, lane] * (abs(b) + rad[j, lane])
                )
        for lane in range(LANES):
            mid[row, lane], rad[row, lane] = total[lane], error[lane] * INFLATE + TINY
        first = ends[n]


def coefficients(
    rates: Program, params: tuple[float, ...], x: Balls, h: Balls, order: int
) -> Balls:
    """Enclose h^k x^(k) / k!, for k from 1 to ``order``, of the solutions from each row of ``x``.

    The shape is (order, rows, coordinates). Where the field may not be smooth, nothing is known.
    """
    plan, (count, d) = _recurrence(rates, order), x.mid.shape
    start = values(plan.start, params, x)
    given = Balls.joined([Balls(np.ones((count, 1))), h[:, None], start], axis=1)
    mid, rad = np.zeros((2, given.mid.shape[1] + len(plan.ends), LANES))
    found, work = np.empty((2, order * d, count)), np.empty((2, LANES))
    for first in range(0, count, LANES):
        lanes, width = slice(first, first + LANES), min(LANES, count - first)
        for table, source in ((mid, given.mid), (rad, given.rad)):
            table[: source.shape[1], :width] = source[lanes].T
        _fill(plan.ends, plan.weights, plan.factors, U, mid, rad, *work)
        found[:, :, lanes] = mid[plan.results, :width], rad[plan.results, :width]
    found[1][:, ~np.isfinite(start.size).all(axis=1)] = np.nan
    return Balls(*found.reshape(2, order, d, count).swapaxes(2, 3))
