"""Copies of a user's functions that accept symbols.

``math.sin`` insists on a float, ``np.zeros`` makes an array that holds nothing else, and a function
under ``@njit`` wants machine types. So the tracer calls a copy of the function, in which every name
that it can reach leads to a version that takes symbols. Nothing of the user's is changed.
"""

from __future__ import annotations

import builtins
import contextlib
import functools
import math
import random
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from upo._formula import library
from upo._formula.library import Array, is_symbolic
from upo._formula.paths import LIBRARIES, Random, Untraceable, catches, recording, watching
from upo._formula.symbols import Complex, Number, as_numpy, lift, real, replace, settled, typed

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def _on_symbols(original: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    def either(*args: Any, **options: Any) -> Any:
        return (traced if is_symbolic(args) else original)(*args, **options)

    return either


class _Type:
    """Stands for a type such as ``float``: as a conversion, as a dtype and in ``isinstance``."""

    def __init__(self, original: type, convert: Callable[..., Any]) -> None:
        self._original = original
        self._convert = convert if original is type else _on_symbols(original, convert)

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._convert(*args, **options)

    def __getattr__(self, name: str) -> Any:
        return np.dtype(self._original) if name == "dtype" else getattr(self._original, name)

    def __instancecheck__(self, x: Any) -> bool:
        return isinstance(typed(x), self._original)

    def __eq__(self, other: object) -> bool:
        return other is self or other is self._original

    def __hash__(self) -> int:
        return hash(self._original)

    def __or__(self, other: Any) -> Any:
        return self._original | getattr(other, "_original", other)

    __ror__ = __or__


def _single(x: Any) -> Any:
    return x.item() if isinstance(x, Array) else x


def _float(x: Any) -> Any:
    return replace(settled(real(_single(x))), kind=float, numpy=False, vague=False, mixed=False)


def _complex(a: Any, b: Any = 0.0) -> Complex:
    a, b = lift(_single(a)), lift(_single(b))
    return Complex.of(a.real - b.imag, a.imag + b.real)


def _type(x: Any, *more: Any) -> Any:
    if more:
        return type(x, *more)
    return rewire(np.ndarray if isinstance(x, Array) else typed(x).__class__)


def _errstate(**settings: Any) -> Any:
    if "raise" in settings.values():
        raise Untraceable("it makes NumPy raise errors")
    return np.errstate(**settings)


_REPLACED: dict[int, Any] = {
    id(max): functools.partial(library.builtin_extreme, max),
    id(min): functools.partial(library.builtin_extreme, min),
    id(float): _Type(float, _float),
    id(int): _Type(int, lambda x: math.trunc(real(_single(x)))),
    id(complex): _Type(complex, _complex),
    id(np.float64): _Type(np.float64, lambda x: library.each(lambda y: as_numpy(_float(y)), x)),
    id(np.complex128): _Type(np.complex128, lambda *z: as_numpy(_complex(*z))),
    id(type): _Type(type, _type),
    id(np.errstate): _errstate,
}


class _Attributes:
    """A module or an object, whose attributes are rewired as they are looked up."""

    def __init__(self, target: Any, call: Callable[..., Any] | None = None) -> None:
        self.__target, self.__call = target, call

    def __getattr__(self, name: str) -> Any:
        return rewire(getattr(self.__target, name))

    def __call__(self, *args: Any, **options: Any) -> Any:
        return (self.__call or rewire(self.__target.__call__))(*args, **options)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.__target)

    def __bool__(self) -> bool:
        return bool(self.__target)

    def __eq__(self, other: Any) -> Any:
        return self.__target == (other.__target if type(other) is _Attributes else other)

    def __hash__(self) -> int:
        return hash(self.__target)


class _Names(dict[str, Any]):
    """Globals that are rewired as they are looked up. Assignments stay in this copy."""

    def __init__(self, original: dict[str, Any]) -> None:
        imports = {"__import__": lambda *args: _Attributes(builtins.__import__(*args))}
        super().__init__(__builtins__={**vars(builtins), **imports})
        self.original = original

    def __missing__(self, name: str) -> Any:
        if name not in self.original and name not in vars(builtins):
            raise NameError(f"name {name!r} is not defined")
        return rewire(self.original[name] if name in self.original else vars(builtins)[name])


def _copy(function: types.FunctionType) -> Callable[..., Any]:
    def rewired(*args: Any, **options: Any) -> Any:  # Lazy, because closures can be circular.
        if "__class__" in function.__code__.co_names:  # It would not be the rewired type.
            raise Untraceable("it reads .__class__")
        cells = tuple(types.CellType(rewire(c.cell_contents)) for c in function.__closure__ or ())
        defaults = tuple(map(rewire, function.__defaults__ or ()))
        names = _Names(function.__globals__)
        copy = types.FunctionType(function.__code__, names, None, defaults, cells)
        copy.__kwdefaults__ = {k: rewire(x) for k, x in (function.__kwdefaults__ or {}).items()}
        with watching() if catches(function.__code__) else contextlib.nullcontext():
            return copy(*args, **options)

    vars(rewired).update(vars(function))
    return rewired


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under numba, math gives NaN where Python's raises, and a power is never complex."""

    def rewired(*args: Any, **options: Any) -> Any:
        recording().compiled += 1
        try:
            return rewire(function)(*args, **options)
        finally:
            recording().compiled -= 1

    return rewired


def _vectorised(function: np.vectorize) -> Callable[..., Any]:
    def rewired(*args: Any, **options: Any) -> Any:
        typed = function.otypes not in (None, "d") or function.signature
        if typed or (function.otypes is None and not all(map(np.isscalar, args))):
            raise Untraceable("it uses np.vectorize, whose first value sets the type of all")
        rule = functools.partial(rewire(function.pyfunc), **options)
        return library.each(lambda *x: as_numpy(rule(*map(library.as_python, x))), *args)

    return _on_symbols(function, rewired)


def _random(function: Callable[..., Any]) -> Callable[..., Any]:
    def rewired(*args: Any, **options: Any) -> Any:
        seed = [*args, *options.values(), None][0]
        if seed is None or not (function is np.random.default_rng or isinstance(function, type)):
            raise Random("it draws random numbers")
        return function(*args, **options)  # A generator with its own seed gives the same each time.

    return rewired


def _module(x: Any) -> str:
    owner = getattr(x, "__self__", None)
    return getattr(type(owner) if isinstance(owner, _GENERATORS) else x, "__module__", None) or ""


def _is_holder(x: Any) -> bool:
    """Is this an object of the user's that only holds values and methods, and is no value?"""
    homes = {base.__module__.partition(".")[0] for base in type(x).__mro__[:-1]} or {"builtins"}
    operators = ("__getitem__", "__iter__", "__float__", "__add__", "__mul__", "__matmul__")
    return not (homes & LIBRARIES or any(hasattr(x, op) for op in operators))


def rewire(x: Any) -> Any:
    """Return the version of ``x`` that takes symbols: ``x`` itself, where it needs none."""
    if id(x) in _REPLACED:
        return _REPLACED[id(x)]
    if type(x) in (_Attributes, _Type) or isinstance(x, Number):
        return x
    if isinstance(x, (types.ModuleType, types.SimpleNamespace, *_GENERATORS)):
        return _Attributes(x)
    if not callable(x):
        return _Attributes(x) if _is_holder(x) else x
    if isinstance(x, np.ufunc):  # A list of symbols would not reach their __array_ufunc__.
        return _Attributes(x, _on_symbols(x, functools.partial(library.ufunc, x, "__call__")))
    if isinstance(x, np.vectorize):
        return _vectorised(x)
    if isinstance(x, functools.partial):
        keywords = {name: rewire(value) for name, value in x.keywords.items()}
        return functools.partial(rewire(x.func), *map(rewire, x.args), **keywords)
    if hasattr(x, "py_func"):
        return _compiled(x.py_func)
    home = (module := _module(x)).partition(".")[0]
    if module.startswith("numpy.random") or home in ("random", "secrets"):
        return _random(x)
    if isinstance(x, type):
        return x
    if home in ("math", "cmath"):
        return _on_symbols(x, functools.partial(library.from_math, x))
    if home in sys.stdlib_module_names:  # It knows numbers by their operators alone.
        return x
    if home in LIBRARIES:
        return _Attributes(x, functools.partial(library.routine, x))
    if isinstance(x, types.FunctionType):
        return x if type(x.__globals__) is _Names else _copy(x)
    if isinstance(x, types.MethodType):
        return functools.partial(rewire(x.__func__), _Attributes(x.__self__))
    return _Attributes(x) if isinstance(x.__call__, types.MethodType) else x
