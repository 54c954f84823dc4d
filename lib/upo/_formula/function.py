"""A user's function: how to call it, what it must return, and its formula."""

from __future__ import annotations

import contextlib
import inspect
import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from upo._errors import unknown
from upo._formula.graph import FLOATS, Node, Program, Untraceable, inputs
from upo._formula.rewire import rewire
from upo._formula.symbols import Symbol, array, expression

# What a function raises where it is undefined, as math.sqrt(-1) and math.exp(1000) do.
UNDEFINED = (ArithmeticError, ValueError)


@dataclass(frozen=True)
class Formula:
    """A traced function: its program, and the values of the program's parameters."""

    program: Program
    params: tuple[float, ...]


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    if not isinstance(function, np.ufunc):
        with contextlib.suppress(TypeError, ValueError):  # Compiled code may have no signature.
            signature = inspect.signature(getattr(function, "py_func", function))
            return list(signature.parameters.values())
    return [inspect.Parameter("x", inspect.Parameter.VAR_POSITIONAL)]


def _is_number(x: Any) -> bool:
    return isinstance(x, numbers.Real) and not isinstance(x, bool)


class Function:
    """A function of ``dimension`` coordinates, taken one by one or as a vector, then parameters.

    ``samples`` are points to try it on, with the time as a last column if ``timed``. Time is the
    argument named ``t``, else the one after the coordinates. Of ``shared``, the function takes the
    parameters that it names.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        samples: np.ndarray,
        params: Mapping[str, Any],
        *,
        role: str,
        outputs: int | None = None,
        timed: bool = False,
        shared: bool = False,
    ) -> None:
        if not callable(function):
            raise TypeError(f"The {role} must be a function, not {function!r}.")
        self.function, self.role, self.samples = function, role, samples
        self.dimension = samples.shape[1] - timed
        self.outputs = outputs or self.dimension
        arguments = _arguments(function)
        positional = [a for a in arguments if a.kind <= a.POSITIONAL_OR_KEYWORD]
        free = [a.name for a in positional if a.default is a.empty and a.name not in params]
        spread = any(a.kind == a.VAR_POSITIONAL for a in arguments)
        self.vector = len(free) == 1 + timed and self.dimension > 1 and not spread
        count = (1 if self.vector else self.dimension) + timed
        if len(positional) < count and not spread:
            raise ValueError(
                f"The {role} takes {len(positional)} arguments, but the region has "
                f"{self.dimension} intervals{' and time is one more' if timed else ''}. Give one "
                "interval for each coordinate."
            )
        names = [a.name for a in positional[:count]]
        self.time_slot = (names.index("t") if "t" in names else count - 1) if timed else None
        rest = [a for a in arguments if a.name not in names]
        rest = [a for a in rest if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]
        self.params = {a.name: params.get(a.name, a.default) for a in rest}
        if any(a.kind == a.VAR_KEYWORD for a in arguments):
            self.params.update(params)
        self._check_parameters(() if shared else params)
        self._check_outputs()

    def _check_parameters(self, given: Any) -> None:
        for name in given:
            if name not in self.params:
                raise unknown("parameter", name, self.params)
        for name, value in self.params.items():
            if value is inspect.Parameter.empty:
                raise ValueError(
                    f"The {self.role}'s argument {name!r} has no value. If it is a parameter, pass "
                    f"params={{{name!r}: ...}}; if it is a coordinate, add its interval to region."
                )
            if _is_number(value) and not np.isfinite(float(value)):
                raise ValueError(f"The parameter {name!r} is {value}. Give it a finite value.")

    def _check_outputs(self) -> None:
        if self.dimension == 1 and not self.vector:  # One argument: a number, or a vector of one?
            try:
                self._first_value()
            except (TypeError, ValueError):
                self.vector = True
                try:
                    self._first_value()
                except (TypeError, ValueError):
                    self.vector = False
        value = self._first_value()
        if np.iscomplexobj(value):
            raise ValueError(
                f"The {self.role} returns complex numbers. Return z.real and z.imag as two "
                "coordinates, with an interval of region for each."
            )
        if value.size != self.outputs:
            raise ValueError(
                f"The {self.role} returns {value.size} values where {self.outputs} are needed for "
                f"a region of {self.dimension} intervals. Correct the function or the region."
            )

    def _first_value(self) -> np.ndarray:
        """Return the value at the first sample where there is one, preferring a real value."""
        problem, complex_value = "it gives NaN or infinity", None
        for x in self.samples:
            try:
                with np.errstate(all="ignore"):
                    raw = self._invoke(self.function, x.tolist(), np.array, self.params)
                if raw is None:
                    raise TypeError("it returns None")
                value = np.hstack(raw) if isinstance(raw, list | tuple) else np.asarray(raw)
                if np.iscomplexobj(value):
                    complex_value = value
                elif np.isfinite(value.astype(float)).all():
                    return value
            except Exception as error:
                problem = f"{type(error).__name__}: {error}".partition("\n")[0]
                if not isinstance(error, UNDEFINED):
                    break
        if complex_value is not None:
            return complex_value
        raise ValueError(
            f"The {self.role} cannot be evaluated in the region ({problem}). It must take "
            f"{self.dimension} coordinates, then its parameters, and return {self.outputs} numbers."
        )

    def _invoke(
        self,
        function: Callable[..., Any],
        x: Sequence[Any],
        pack: Callable[[Any], Any],
        params: Mapping[str, Any],
    ) -> Any:
        point = x[: self.dimension]
        args = [pack(point)] if self.vector else list(point)
        if self.time_slot is not None:
            args.insert(self.time_slot, x[-1])
        return function(*args, **params)

    def __call__(self, x: Sequence[float]) -> np.ndarray:
        """Evaluate in Python at one point. Where the function is undefined, return NaN."""
        try:
            value = np.asarray(self._invoke(self.function, x, np.array, self.params))
        except UNDEFINED:
            return np.full(self.outputs, np.nan)
        if value.dtype.kind == "c":  # (-1.0) ** 0.5
            return np.full(self.outputs, np.nan)
        return value.astype(float, copy=False).reshape(self.outputs)

    def trace(self, order: Sequence[str] | None = None) -> Formula:
        """Record the formula as it is now, or raise `Untraceable` with the reason.

        The numbers among the parameters stay open, numbered as in ``order``, so that a sweep
        compiles once. If the function cannot bear that, their values become part of the formula.
        """
        order = self.numbers() if order is None else order
        values = tuple(float(self.params.get(name, 0.0)) for name in order)
        symbols = {
            name: Symbol(Node("param", (i,), values[i]))
            for i, name in enumerate(order)
            if name in self.params
        }
        try:
            return self._record(symbols, values)
        except Untraceable:
            if not symbols:
                raise
            return self._record({}, values)

    def numbers(self) -> list[str]:
        """Return the names of the parameters that are plain numbers."""
        return [name for name, value in self.params.items() if _is_number(value)]

    def _record(self, symbols: Mapping[str, Symbol], values: tuple[float, ...]) -> Formula:
        x = [Symbol(leaf) for leaf in inputs(self.samples.shape[1])]
        params = {name: rewire(value) for name, value in self.params.items()} | dict(symbols)
        try:
            with warnings.catch_warnings(action="ignore"):
                raw = self._invoke(rewire(self.function), x, _pack_symbols, params)
            program = Program.of(map(expression, np.array(raw, dtype=object).ravel()))
        except Untraceable:
            raise
        except Exception as error:
            cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
            raise Untraceable(str(cause).partition("\n")[0] or type(cause).__name__) from None
        self._compare(program, values)
        return Formula(program, values)

    def _compare(self, program: Program, values: tuple[float, ...]) -> None:
        """Catch functions that treat symbols and numbers differently, or draw random numbers."""
        with np.errstate(all="ignore"):
            for x in self.samples[:4].tolist():
                try:
                    traced = np.array(program.run(x, values, FLOATS, float), dtype=float)
                except UNDEFINED:
                    continue
                direct = self(x)
                if traced.shape != direct.shape or np.any(
                    abs(traced - direct) > 1e-10 * (abs(direct).max() + max(map(abs, x)))
                ):
                    raise Untraceable("its recorded formula does not reproduce its values")


def _pack_symbols(x: Sequence[Symbol]) -> np.ndarray:
    return array(np.array(x, dtype=object))
