"""Second opinions on the returns of a cycle, from integrators that share no code with ours."""

from __future__ import annotations

import contextlib
import copy
import functools
import importlib
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from upo import _clock
from upo._flows.flights import Returns
from upo._formula.graph import Node, Program, forms, node
from upo._kernels.vector import evaluate
from upo._maps.model import compiled
from upo._maps.region import Region, shortest

Pointwise = Callable[[Sequence[float]], np.ndarray]

_SOONEST, _LATEST = 1e-7, 1.001  # A return is sought between these multiples of its supposed time.
_LONGEST_UNROLLED = 60  # A longer formula compiles sooner in heyoka's compact mode.
_MOST_STEPS = 2**12  # Of the Taylor method, for one return.
_CAREFUL = 2.0**-12  # The longest step at a second try, as a fraction of the return.
_ONE_LSODA = threading.Lock()  # SciPy's Fortran LSODA keeps its state in global variables.


class Breakdown(Exception):
    """The method is not installed, or stalls, as Taylor's does at x / (1 - exp(-x)) for x = 0."""


class Referee(Protocol):
    """A library's integrator."""

    error: float  # What it may differ by, in units, for a return that does not stretch.

    def returns(self, x: np.ndarray, times: np.ndarray, stride: float = math.inf) -> np.ndarray:
        """Return the next counted crossings, or with no section the states at ``times``, or NaN.

        No step is longer than the fraction ``stride`` of a return. The first choice of referee may
        raise `Breakdown`.
        """
        ...


@functools.lru_cache(maxsize=32)
def _taylor(rates: Program, section: Program | None, direction: int, params: int) -> Any:
    """Return an integrator in the region's units, since its tolerance is absolute below 1."""
    try:
        hy = importlib.import_module("heyoka")
    except ImportError:
        raise Breakdown from None
    hy.set_logger_level_critical()
    d, operations = len(rates.outputs), forms("heyoka", hy)
    scaled, unit = (
        [hy.expression(f"x{i}") for i in range(d)],
        [hy.par[params + i] for i in range(d)],
    )
    x = [*(u * size for u, size in zip(scaled, unit, strict=True)), hy.time]

    def build(program: Program) -> list[Any]:
        return program.written_for("heyoka").run(x, hy.par, operations, hy.expression)  # type: ignore[arg-type]

    events = []
    if section is not None:
        ways = hy.event_direction
        way = {1: ways.positive, -1: ways.negative, 0: ways.any}[direction]
        events.append(hy.t_event(build(section)[0], direction=way))
    equations = [(u, rate / size) for u, rate, size in zip(scaled, build(rates), unit, strict=True)]
    compact = len(rates.steps) > _LONGEST_UNROLLED
    return hy.taylor_adaptive(
        equations, np.zeros(d), t_events=events, compact_mode=compact, tol=1e-13, opt_level=1
    )


def _opened(program: Program, values: list[float]) -> Program:
    """Turn constants into further parameters, whose values are appended, unless they are round.

    heyoka keeps all the code that it has ever compiled. So a sweep over a constant must share one.
    """

    def constant(value: float) -> Node:
        if (2 * value).is_integer():  # As an exponent, it must be known.
            return node(value)
        values.append(value)
        return Node("param", (len(values) - 1,))

    return Program.of(program.run(program.inputs, literal=constant))


class Taylor:
    """heyoka's Taylor method (Biscani and Izzo, 2021 and 2022), for smooth formulas.

    It sees a crossing however brief.
    """

    error = 1e-8

    def __init__(
        self, rates: Program, section: Program | None, direction: int, values: tuple[float, ...],
        unit: np.ndarray,
    ) -> None:  # fmt: skip
        self._values, self._unit, self._rates = list(values), unit, AtPoint(rates, values)
        rates, section = _opened(rates, self._values), section and _opened(section, self._values)
        self._key = rates, section, direction, len(self._values)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_spare"}

    def returns(self, x: np.ndarray, times: np.ndarray, stride: float = math.inf) -> np.ndarray:
        """See `Referee`."""
        # While it is in use, no other thread finds it.
        integrator = vars(self).pop("_spare", None) or copy.deepcopy(_taylor(*self._key))
        integrator.pars[:] = [*self._values, *self._unit][: len(integrator.pars)]
        state, ends = integrator.state, np.full(x.shape, np.nan)
        for n, (start, time) in enumerate(zip(x / self._unit, times.tolist(), strict=True)):
            if _clock.expired():
                break
            integrator.time, state[:] = 0.0, start
            limits = _MOST_STEPS + int(2 / stride), stride * time
            if self._key[1] is None:
                outcome = integrator.propagate_until(time, *limits)[0]
                arrived = integrator.time == time
            else:
                integrator.reset_cooldowns()
                state += (
                    _SOONEST * time * self._rates([*x[n], 0.0]) / self._unit
                )  # Off the section.
                outcome = integrator.propagate_until(_LATEST * time, *limits)[0]
                arrived = int(outcome) == -1
            if not arrived and outcome != type(outcome).time_limit:
                raise Breakdown
            if arrived:
                ends[n] = state
        self._spare = integrator
        return ends * self._unit


class AtPoint:
    """A formula of the coordinates and the time. Unlike a user's function, it can be pickled."""

    def __init__(self, program: Program, values: tuple[float, ...]) -> None:
        self._program, self._params, self._address = program, np.array([*values, 0.0]), 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_address": 0}

    def __call__(self, x: Sequence[float]) -> np.ndarray:
        self._address = self._address or compiled(self._program, len(x), len(self._params) - 1)
        return evaluate(self._address, self._params, np.array([x]), len(self._program.outputs))[0]


class _Abandoned(Exception):
    """The time, or the referee's patience, has run out."""


class Lsoda:
    """SciPy's LSODA (Petzold, 1983), for stiff, piecewise and untraceable fields."""

    error = 1e-5
    _MOST_CALLS = 10**6

    def __init__(
        self, rates: Pointwise, section: Pointwise | int | None, direction: int, unit: np.ndarray
    ) -> None:
        self._rates, self._section, self._direction, self._unit = rates, section, direction, unit

    def _return(self, x: np.ndarray, time: float, stride: float) -> np.ndarray:
        from scipy.integrate import solve_ivp

        calls = 0

        def rates(t: float, u: np.ndarray) -> np.ndarray:
            nonlocal calls
            if (calls := calls + 1) > self._MOST_CALLS or _clock.expired():
                raise _Abandoned
            return self._rates([*u.tolist(), t])

        def event(t: float, u: np.ndarray) -> float:
            section = self._section
            return rates(t, u)[section] if isinstance(section, int) else section([*u, t])[0]  # type: ignore[misc]

        options = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-12 * self._unit}
        options["max_step"] = stride * time
        if self._section is None:
            return solve_ivp(rates, (0, time), x, **options).y[:, -1]
        vars(event).update(terminal=True, direction=self._direction)
        away = solve_ivp(rates, (0, _SOONEST * time), x, **options).y[:, -1]
        found = solve_ivp(rates, (0, _LATEST * time), away, events=event, **options).y_events[0]
        return found[0] if len(found) else np.full(len(x), np.nan)

    def returns(self, x: np.ndarray, times: np.ndarray, stride: float = math.inf) -> np.ndarray:
        """See `Referee`."""
        ends = np.full(x.shape, np.nan)
        for n, time in enumerate(times.tolist()):
            with (
                _ONE_LSODA,
                contextlib.suppress(_Abandoned, ValueError),
                np.errstate(all="ignore"),
            ):
                ends[n] = self._return(x[n], time, stride)
        return ends


def confirmed(
    referees: Sequence[Referee], region: Region, orbits: np.ndarray, end: Returns
) -> np.ndarray:
    """Tell which orbits the first referee that works agrees with."""
    (count, period, d), referee = orbits.shape, referees[0]
    assert end.jacobian is not None
    flown = np.isfinite(end.time.reshape(count, period)).all(axis=1)
    disputed, targets = (
        np.flatnonzero(flown.repeat(period)),
        np.roll(orbits, -1, axis=1).reshape(-1, d),
    )
    for stride in (math.inf, _CAREFUL):  # A long step may leap a steep front, as of tanh(1e3 x).
        try:
            theirs = referee.returns(orbits.reshape(-1, d)[disputed], end.time[disputed], stride)
        except Breakdown:
            return confirmed(referees[1:], region, orbits, end)
        gaps = abs(shortest(theirs - targets[disputed], region) / region.unit).max(axis=1)
        stretches = 1 + abs(end.jacobian[disputed]).max(axis=(1, 2))
        if not len(disputed := disputed[~(gaps <= referee.error * stretches)]):
            break
    return flown & ~np.isin(np.arange(count), disputed // period)
