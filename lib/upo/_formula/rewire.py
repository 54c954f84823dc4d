"""Copies of a user's functions that accept symbols.

``math.sin`` insists on a float, ``np.zeros`` makes an array that holds nothing else, and a function
under ``@njit`` wants machine types. So the tracer calls a copy of the function, in which every name
that it can reach leads to a version that takes symbols. Nothing of the user's is changed.
"""

from __future__ import annotations

import builtins
import functools
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from upo._formula.symbols import Complex, Symbol, array, call, is_symbolic

_LIBRARIES = {"numpy", "scipy", "numba", "pandas", "mpmath", "sympy", *sys.stdlib_module_names}


def _on_symbols(original: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    def either(*args: Any, **options: Any) -> Any:
        return (traced if is_symbolic(args) else original)(*args, **options)

    return either


def _holding_symbols(create: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function like ``np.zeros``, so that symbols can be stored in its float arrays."""

    def created(*args: Any, **options: Any) -> Any:
        if is_symbolic(args):
            options.pop("dtype", None)
            args = tuple(x for x in args if not isinstance(x, type))
        result = create(*args, **options)
        return array(result.astype(object) if result.dtype == np.float64 else result)

    return created


class _Cast:
    """Stands for ``float`` or ``complex``, both as a conversion and as a dtype."""

    def __init__(self, original: type, traced: Callable[..., Any]) -> None:
        self.dtype, self._convert = np.dtype(original), _on_symbols(original, traced)

    def __call__(self, *args: Any) -> Any:
        return self._convert(*args)


def _extreme(name: str) -> Callable[..., Any]:
    pair = functools.partial(call, name)
    return lambda *args: functools.reduce(pair, args if len(args) > 1 else args[0])


_CREATORS = ("array", "asarray", "zeros", "ones", "empty", "full", "zeros_like", "empty_like")
_REPLACED: dict[int, Any] = {
    **{id(getattr(np, name)): _holding_symbols(getattr(np, name)) for name in _CREATORS},
    id(np.where): _on_symbols(np.where, functools.partial(call, "where")),
    id(np.clip): _on_symbols(np.clip, functools.partial(call, "clip")),
    id(max): _on_symbols(max, _extreme("maximum")),
    id(min): _on_symbols(min, _extreme("minimum")),
    id(float): _Cast(float, lambda x: x if isinstance(x, Symbol) else x.item()),
    id(np.float64): _Cast(np.float64, lambda x: x),
    id(complex): _Cast(complex, Complex),
}


class _Attributes:
    """A module or an object, whose attributes are rewired as they are looked up."""

    def __init__(self, target: Any) -> None:
        self.__target = target

    def __getattr__(self, name: str) -> Any:
        return rewire(getattr(self.__target, name))

    def __call__(self, *args: Any, **options: Any) -> Any:
        return rewire(self.__target.__call__)(*args, **options)


class _Names(dict[str, Any]):
    """Globals that are rewired as they are looked up. Assignments stay in this copy."""

    def __init__(self, original: dict[str, Any]) -> None:
        imports = {"__import__": lambda *args: _Attributes(builtins.__import__(*args))}
        super().__init__(__builtins__={**vars(builtins), **imports})
        self.original = original

    def __missing__(self, name: str) -> Any:
        return rewire(self.original[name] if name in self.original else vars(builtins)[name])


def _copy(function: types.FunctionType) -> Callable[..., Any]:
    def rewired(*args: Any, **options: Any) -> Any:  # Lazy, because closures can be circular.
        cells = tuple(types.CellType(rewire(c.cell_contents)) for c in function.__closure__ or ())
        defaults = tuple(map(rewire, function.__defaults__ or ()))
        names = _Names(function.__globals__)
        copy = types.FunctionType(function.__code__, names, None, defaults, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy(*args, **options)

    vars(rewired).update(vars(function))
    return rewired


def _home(x: Any) -> str:
    return (getattr(x, "__module__", None) or "").partition(".")[0]


def _is_holder(x: Any) -> bool:
    """Is this an object of the user's that only holds values and methods, and is no value?"""
    homes = {_home(base) for base in type(x).__mro__[:-1]} or {"builtins"}
    operators = ("__getitem__", "__iter__", "__float__", "__add__", "__mul__", "__matmul__")
    return not (homes & _LIBRARIES or any(hasattr(x, op) for op in operators))


def rewire(x: Any) -> Any:
    """Return the version of ``x`` that takes symbols: ``x`` itself, where it needs none."""
    if id(x) in _REPLACED:
        return _REPLACED[id(x)]
    if isinstance(x, types.ModuleType):
        return _Attributes(x)
    if isinstance(x, np.ufunc):  # A list of symbols would not reach their __array_ufunc__.
        return x if x.signature else _on_symbols(x, functools.partial(call, x.__name__))
    if isinstance(x, functools.partial):
        keywords = {name: rewire(value) for name, value in x.keywords.items()}
        return functools.partial(rewire(x.func), *map(rewire, x.args), **keywords)
    if isinstance(x, (type, _Attributes)):
        return x
    if not callable(x):
        return _Attributes(x) if _is_holder(x) else x
    if hasattr(x, "py_func"):
        return rewire(x.py_func)
    if (home := _home(x)) in ("math", "cmath"):
        return _on_symbols(x, functools.partial(call, x.__name__))
    if home in _LIBRARIES:
        return x
    if isinstance(x, types.FunctionType):
        return _copy(x)
    if isinstance(x, types.MethodType):
        return functools.partial(rewire(x.__func__), _Attributes(x.__self__))
    return _Attributes(x) if isinstance(x.__call__, types.MethodType) else x
