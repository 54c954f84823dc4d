"""A user's function: how to call it, and what it must return."""

from __future__ import annotations

import contextlib
import inspect
import itertools
import numbers
import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from upo import _clock
from upo._errors import unknown
from upo._formula import blame
from upo._formula.paths import UNDEFINED

_LOCKS: dict[Any, threading.RLock] = {}  # One for each function, held while it runs.
_FURTHER = 2**15, 1.0  # So many more points, or seconds, are tried if no sample has a value.


def _identity(function: Any) -> Any:
    """Return what a function has in common with its copies, such as those that Dask unpacks."""
    while hasattr(function, "func") or hasattr(function, "py_func"):
        function = getattr(function, "func", None) or function.py_func
    code = getattr(function, "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else type(function).__qualname__


def signature(function: Callable[..., Any]) -> inspect.Signature:
    """Return a user's signature, whose annotations may name what only a type checker imports."""
    if sys.version_info >= (3, 14):
        import annotationlib

        return inspect.signature(function, annotation_format=annotationlib.Format.STRING)
    return inspect.signature(function)


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    if not isinstance(function, np.ufunc):
        with contextlib.suppress(TypeError, ValueError):  # Compiled code may have no signature.
            return list(signature(getattr(function, "py_func", function)).parameters.values())
    return [inspect.Parameter("x", inspect.Parameter.VAR_POSITIONAL)]


def coordinate_names(function: Callable[..., Any], params: Mapping[str, Any]) -> list[str]:
    """Return the names of the positional arguments that have no value."""
    positional = [a for a in _arguments(function) if a.kind <= a.POSITIONAL_OR_KEYWORD]
    return [a.name for a in positional if a.default is a.empty and a.name not in params]


def extra_arguments(
    function: Callable[..., Any], values: Sequence[Any], others: Any
) -> dict[str, Any]:
    """Return by name the values that SciPy would pass after the time and the state.

    The names among ``others`` get their values elsewhere.
    """
    if not isinstance(values, tuple | list):
        raise TypeError(f"args must be a tuple, such as args=({values!r},).")
    rest = [a for a in _arguments(function)[2:] if a.kind <= a.VAR_POSITIONAL]
    named: dict[str, Any] = {}
    for n, a in enumerate(rest[: len(values)]):
        if a.kind == a.VAR_POSITIONAL:
            return named | {a.name: tuple(values[n:])}
        named[a.name] = values[n]
    if len(named) < len(values):
        raise ValueError(
            f"args has {len(values)} values, and the function takes {len(rest)} after the time and "
            "the state. Correct one of them, or use params=."
        )
    if named and (left := [x for x in coordinate_names(function, named)[2:] if x not in others]):
        raise ValueError(
            f"args gives the values after the time and the state, and has none for {left[0]!r}. "
            "Add it, or if the function takes its coordinates one by one, use params=."
        )
    return named


def defaults(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the arguments that have a value."""
    return {a.name: a.default for a in _arguments(function) if a.default is not a.empty}


def _is_named_complex(argument: inspect.Parameter) -> bool:
    named = re.fullmatch(r"z[\d_n]*", argument.name, re.IGNORECASE)
    return bool(named) or str(argument.annotation) in ("complex", str(complex))


def is_number(x: Any) -> bool:
    """Tell whether a parameter is a plain real number."""
    return isinstance(x, numbers.Real) and not isinstance(x, bool)


def _is_undefined(error: Exception) -> bool:
    """Tell whether an error only says that there is no value, as math.sin((-1) ** 0.5) does."""
    return isinstance(error, UNDEFINED) or (
        isinstance(error, TypeError) and "complex" in str(error)
    )


class Function:
    """A function of ``dimension`` coordinates, taken one by one or as a vector, then parameters.

    ``samples`` are points to try it on, with the time as a last column if that is the argument
    number ``time_slot``. Of ``shared`` parameters the function takes those that it names, or else
    all of them ``in_order``. A ``complex`` function takes and returns pairs of coordinates as
    complex numbers. With None that is found out, as is ``vector``, which may be a ``column``.
    If no sample has a value, a ``patient`` one is tried at more points.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        samples: np.ndarray,
        params: Mapping[str, Any],
        *,
        role: str,
        outputs: int | None = None,
        time_slot: int | None = None,
        vector: bool | None = None,
        column: bool = False,
        shared: bool = False,
        in_order: bool = False,
        patient: bool = True,
        complex: bool | None = False,
    ) -> None:
        if not callable(function):
            raise TypeError(f"The {role} must be a function, not {function!r}.")
        if not isinstance(params, Mapping):
            raise TypeError(
                f"params must name its values, as in params={{'a': 1.3, 'b': 0.3}}, not {params!r}."
            )
        self.function, self.role, self.samples = function, role, samples
        self._identity = _identity(function)
        self.time_slot, self.column, timed = time_slot, column, time_slot is not None
        self.dimension = samples.shape[1] - timed
        self.outputs = outputs or self.dimension
        arguments = _arguments(function)
        positional = [a for a in arguments if a.kind <= a.POSITIONAL_OR_KEYWORD]
        free = coordinate_names(function, params)
        spread = any(a.kind == a.VAR_POSITIONAL for a in arguments)
        self.vector = len(free) == 1 + timed and self.dimension > 1 and not spread
        self.vector = self.vector if vector is None else vector
        self.complex = False
        self.compared: object = None  # The last formula that agreed with it on all samples.
        paired = complex is not False and 2 * len(free) == self.dimension and not spread
        named = paired and bool(complex or _is_named_complex(positional[0]))
        if named and not self.vector:
            self.complex = True
        count = (1 if self.vector else self.dimension // (1 + self.complex)) + timed
        if len(positional) < count and not spread:
            raise ValueError(
                f"The {role} takes {len(positional)} arguments, but the region has "
                f"{self.dimension} intervals{' and time is one more' if timed else ''}. Give one "
                "interval for each coordinate."
            )
        names = [a.name for a in positional[:count]]
        self._take_parameters([a for a in arguments if a.name not in names], params, in_order)
        self._check_parameters(() if shared else params)
        if paired and self.vector:  # z * z - 1 works on both, and then the name decides.
            self.complex = self._works(as_complex=True) and (named or not self._works(False))
            self.vector = not self.complex
        self._check_outputs(patient)

    def _take_parameters(
        self, rest: list[inspect.Parameter], given: Mapping[str, Any], in_order: bool
    ) -> None:
        """Note the parameters' values, and which of them cannot be passed by name."""
        rest = [a for a in rest if a.kind != a.VAR_POSITIONAL or a.name in given]
        named = [a for a in rest if a.kind != a.VAR_KEYWORD]
        self.params = {a.name: given.get(a.name, a.default) for a in named}
        if len(named) < len(rest):
            self.params.update(given)
        self.starred = next((a.name for a in rest if a.kind == a.VAR_POSITIONAL), None)
        last = (
            inspect.Parameter.VAR_POSITIONAL if self.starred else inspect.Parameter.POSITIONAL_ONLY
        )
        self._placed = [a.name for a in rest if a.kind <= last]
        if in_order:
            places = sum(a.kind <= a.POSITIONAL_OR_KEYWORD for a in rest) or len(given)
            self.params = dict(itertools.islice(given.items(), places))
            self._placed, self.starred = list(self.params), None

    @property
    def scale(self) -> np.ndarray:
        """The range of each argument."""
        return np.ptp(self.samples, axis=0)

    def _works(self, as_complex: bool) -> bool:
        self.complex, self.vector = as_complex, not as_complex
        try:
            value = self._first_value()
        except (TypeError, ValueError):
            return False
        return value.size == self.outputs and not np.iscomplexobj(value)

    def _check_parameters(self, given: Any) -> None:
        for name in given:
            if name not in self.params:
                raise unknown("parameter", name, self.params)
        if self.starred and not isinstance(self.params[self.starred], tuple | list):
            raise TypeError(
                f"*{self.starred} takes a tuple, as in params={{{self.starred!r}: (2,)}}."
            )
        for name, value in self.params.items():
            if value is inspect.Parameter.empty:
                raise ValueError(
                    f"The {self.role}'s argument {name!r} has no value. If it is a parameter, pass "
                    f"params={{{name!r}: ...}}; if it is a coordinate, add its interval to region."
                )
            if is_number(value) and not np.isfinite(float(value)):
                raise ValueError(f"The parameter {name!r} is {value}. Give it a finite value.")

    def _check_outputs(self, patient: bool) -> None:
        if self.dimension == 1 and not self.vector:  # One argument: a number, or a vector of one?
            try:
                self._first_value()
            except (TypeError, ValueError):
                self.vector = True
                try:
                    self._first_value()
                except (TypeError, ValueError):
                    self.vector = False
        further = self._further_points() if patient else ()
        value = self._first_value(itertools.chain(self.samples, further))
        if np.iscomplexobj(value):
            raise ValueError(
                f"The {self.role} returns complex numbers. Take one complex argument z, or "
                "return z.real and z.imag as two coordinates. Give an interval of region for each."
            )
        if value.size != self.outputs:
            raise ValueError(
                f"The {self.role} returns {value.size} values where {self.outputs} are needed for "
                f"a region of {self.dimension} intervals. Correct the function or the region."
            )

    def _further_points(self) -> Iterator[np.ndarray]:
        """The function may be defined on a small part of the region only."""
        rng, patience = np.random.default_rng(1), _clock.Deadline(_FURTHER[1])
        shares = rng.random((_FURTHER[0], self.samples.shape[1]))
        points = self.samples.min(axis=0) + self.scale * shares
        yield from itertools.takewhile(lambda _: patience.left > 0, points)

    def _first_value(self, points: Iterable[np.ndarray] | None = None) -> np.ndarray:
        """Return the value at the first sample where there is one, preferring a real value."""
        problem: Exception | str = "It gives NaN or infinity."
        complex_value = None
        for x in self.samples if points is None else points:
            try:
                with np.errstate(all="ignore"):
                    raw = self._raw(x.tolist())
                if raw is None:
                    problem = "It returns None. Is the return statement missing?"
                    continue
                value = np.hstack(raw) if isinstance(raw, list | tuple) else np.asarray(raw)
                if np.iscomplexobj(value):
                    complex_value = value
                elif np.isfinite(value.astype(float)).all():
                    return value
            except Exception as error:
                problem = error
                if not _is_undefined(error):
                    break
        if complex_value is not None:
            return complex_value
        raise self._complaint(problem)

    def _complaint(self, problem: Exception | str) -> ValueError:
        """Return the error for a function without a value: its own, and any advice that applies."""
        nowhere = f"The {self.role} has no value at any point that was tried."
        if isinstance(problem, str):
            return ValueError(f"{nowhere} {problem}")
        own, advice = blame.own_part(problem), ""
        if own is None or isinstance(problem, IndexError) or "to unpack" in str(problem):
            advice = (
                f"The {self.role} must take {self.dimension} coordinates, as many as the region or "
                f"the start has, then its parameters, and return {self.outputs} numbers."
            )
        elif _is_undefined(problem):
            advice = f"{nowhere} Check the region or the start."
        error = ValueError(f"{blame.sentence(problem)} {advice}".strip())
        blame.shorten(error, problem, advice)
        error.__cause__ = problem.with_traceback(own)
        return error

    def alone(self, function: Callable[..., Any], args: Any, options: Mapping[str, Any]) -> Any:
        """Call the function, or a version of it, while no other thread does."""
        lock = _LOCKS.get(self._identity) or _LOCKS.setdefault(self._identity, threading.RLock())
        while not (lock.acquire(False) or lock.acquire(timeout=0.1)):
            if _clock.expired():
                raise ValueError("The time ran out while an earlier call was still running.")
        try:
            result = function(*args, **options)  # An array may be the function's own work space.
            return result.copy() if isinstance(result, np.ndarray) else result
        finally:
            lock.release()

    def arguments(
        self, x: Sequence[Any], params: Mapping[str, Any], vector: Callable[[Any], Any],
        pair: Callable[[Any, Any], Any] = complex,
    ) -> tuple[list[Any], Mapping[str, Any]]:  # fmt: skip
        """Return what the function takes by position and by name, for coordinates and any time."""
        args = list(x[: self.dimension])
        if self.complex:
            args = list(map(pair, args[::2], args[1::2]))
        elif self.vector:
            args = [vector(args).reshape(self.dimension, -1) if self.column else vector(args)]
        if self.time_slot is not None:
            args.insert(self.time_slot, x[-1])
        if self._placed:
            params = dict(params)
            for name in self._placed:
                args += params.pop(name) if name == self.starred else [params.pop(name)]
        return args, params

    def invoke(
        self,
        function: Callable[..., Any],
        x: Sequence[Any],
        params: Mapping[str, Any],
        vector: Callable[[Any], Any] = np.array,
        pair: Callable[[Any, Any], Any] = complex,
    ) -> Any:
        """Call the function, or a stand-in for it, and return complex numbers as their parts."""
        args, params = self.arguments(x, params, vector, pair)
        result = self.alone(function, args, params)
        if not self.complex or result is None:
            return result
        values = np.array(result, dtype=object).ravel()
        if len(values) == self.outputs:  # It has taken them apart itself.
            return result
        return [part for z in values for part in (z.real, z.imag)]

    def _raw(self, x: Sequence[float]) -> Any:
        return self.invoke(self.function, x, self.params)

    def __call__(self, x: Sequence[float]) -> np.ndarray:
        """Evaluate in Python at one point. Where the function is undefined, return NaN."""
        try:
            raw = self._raw(x)
        except Exception as error:
            if not _is_undefined(error):
                blame.shorten(error, error)
                raise
            raw = None
        value = np.asarray(raw)
        if value.dtype.char == "d" and value.shape == (self.outputs,):
            return value
        if raw is None or value.dtype.kind == "c":  # (-1.0) ** 0.5
            return np.full(self.outputs, np.nan)
        if value.size == 1 < self.outputs and not np.isfinite(value).all():
            return np.full(self.outputs, np.nan)
        return value.astype(float, copy=False).reshape(self.outputs)

    def numbers(self) -> list[str]:
        """Return the names of the parameters that are plain numbers."""
        return [name for name, value in self.params.items() if is_number(value)]
