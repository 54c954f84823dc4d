"""What NumPy's functions, the math modules and Python's built-ins do to symbols.

A routine that is not listed here is refused. NumPy passes objects through many unchanged, where it
would have changed a number.
"""

from __future__ import annotations

import contextvars
import functools
import math
import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from upo._formula.operations import OPERATIONS
from upo._formula.paths import Untraceable, is_users, recording
from upo._formula.symbols import (
    Complex,
    Number,
    Symbol,
    as_numpy,
    as_python,
    choose,
    concrete,
    is_known,
    lift,
    raising,
    real,
    record,
    replace,
    settled,
    signed,
    truncated,
    typed,
)

Rules = dict[Any, Callable[..., Any]]


_KINDS = (bool, int, float, complex)


def _ordering(name: str) -> Any:
    """Guard a method in which NumPy puts NaN last, but on objects goes by their comparisons."""

    def method(self: np.ndarray, *args: Any, **options: Any) -> Any:
        if any(x.wild if isinstance(x, Symbol) else x != x for x in np.asarray(self).flat):
            raise Untraceable(f"it uses .{name} on numbers that may be NaN")
        return getattr(np.ndarray, name)(self, *args, **options)

    return method


class Array(np.ndarray):
    """An array of symbols, which stands for one of floats."""

    def __array_ufunc__(self, *args: Any, **options: Any) -> Any:
        return ufunc(*args, **options)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        return routine(function, *args, **options)

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(_mask(key))
        return as_numpy(item) if isinstance(item, Number) else _numpy_number(item)

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(_mask(key), value if _inside.get() else _stored(self, value))

    argmax, argmin, sort, argsort = map(_ordering, ("argmax", "argmin", "sort", "argsort"))
    partition, argpartition = map(_ordering, ("partition", "argpartition"))
    searchsorted = _ordering("searchsorted")

    @property  # type: ignore[misc]
    def dtype(self) -> Any:  # type: ignore[override]
        return np.dtype(_kind(self, typed) if is_users(sys._getframe(1)) else object)

    @property  # type: ignore[misc]
    def real(self) -> Any:  # type: ignore[override]
        return each(lambda z: as_numpy(z).real, self)

    @property  # type: ignore[misc]
    def imag(self) -> Any:  # type: ignore[override]
        return each(lambda z: as_numpy(z).imag, self)

    def tolist(self) -> Any:  # type: ignore[override]
        return np.asarray(each(as_python, self)).tolist()

    def item(self, *args: Any) -> Any:  # type: ignore[override]
        return as_python(super().item(*args))

    def astype(self, dtype: Any, **_: Any) -> Any:  # type: ignore[override]
        return converted(self.copy(), dtype)


def _kind(values: Any, look: Callable[[Any], Any] = lambda x: x) -> type:
    """Return the type of the array that these numbers stand for: the widest of theirs."""
    codes = {"b": bool, "i": int, "u": int, "c": complex}
    kinds = (
        look(x).kind if isinstance(x, Number) else codes.get(np.asarray(x).dtype.kind, float)
        for x in leaves(values)
    )
    return max(kinds, key=_KINDS.index, default=float)


def _whole_or_not(x: Any) -> Any:
    return typed(x) if getattr(x, "vague", False) and recording().strict else x


def _as_float(x: Any) -> Any:
    if isinstance(x, Symbol):
        return replace(x, kind=float, vague=False)
    return float(x) if isinstance(x, int | np.integer | np.bool_) else x


def _stored(target: Array, value: Any) -> Any:
    """Return a value as an array would hold it. One that it would cut down is refused."""
    entries = np.asarray(target).ravel()
    held = _kind(entries[:1])
    held = held if held in (float, complex) else _kind(entries, _whole_or_not)
    if _KINDS.index(given := _kind(value)) > _KINDS.index(held):
        raise Untraceable(f"it assigns a {given.__name__} into an array of type {held.__name__}")
    return each(_as_float, value) if held is float else value


def _numpy_number(x: Any) -> Any:
    return np.array(x)[()] if isinstance(x, float | complex) else x


def _mask(key: Any) -> Any:
    """An array of truth values as an index is decided entry by entry."""
    is_mask = isinstance(key, Array) and all(lift(x).kind is bool for x in key.flat)
    return np.asarray(key).astype(bool) if is_mask else key


def array(values: Any) -> Any:
    """Return an array of objects as an `Array`, a symbol as NumPy's, and all else as it is."""
    if isinstance(values, np.ndarray) and values.dtype == object:
        return values.view(Array)
    return as_numpy(values) if isinstance(values, Number) else values


def converted(values: Array, dtype: Any) -> Any:
    """Return an array as one of the given type, or of the type that NumPy would choose."""
    if dtype is None:  # One float that is sure to be one makes an array of floats.
        sure = any(isinstance(x, float) and not getattr(x, "vague", False) for x in values.flat)
        if (dtype := _kind(values) if sure else _kind(values, _whole_or_not)) in (bool, int):
            return values
    kind = np.dtype(dtype)
    if kind == np.complex128:
        return each(lambda z: Complex.of(z.real, z.imag, numpy=True), values)
    if kind == np.float64 and values.ndim:
        return each(_as_float, values)
    if kind in (np.float64, object):
        return values
    need = f"it converts coordinates to {kind}"
    return np.asarray(each(lambda x: concrete(lift(x), need), values)).astype(kind)


def leaves(x: Any) -> Iterator[Any]:
    """Yield what containers and arrays of objects hold."""
    if isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.dtype == object):
        for item in x.flat if isinstance(x, np.ndarray) else x:
            yield from leaves(item)
    else:
        yield x


def is_symbolic(x: Any) -> bool:
    """Tell whether ``x`` is a symbol or an `Array`, or holds one."""
    if isinstance(x, list | tuple):
        return any(map(is_symbolic, x))
    return isinstance(x, Number) or (isinstance(x, np.ndarray) and x.dtype == object)


def _deeply(change: Callable[[Any], Any], x: Any) -> Any:
    """Change the symbols in nested lists and arrays."""
    if isinstance(x, list | tuple) and is_symbolic(x):
        return (list if isinstance(x, list) else tuple)(_deeply(change, item) for item in x)
    return change(x) if is_symbolic(x) else x


def _plain(x: Any) -> np.ndarray:
    """Return an array of objects. Constants stay NumPy's."""
    return np.asarray(x, dtype=object) if is_symbolic(x) else np.asarray(x).astype(object)


def each(rule: Callable[..., Any], *args: Any) -> Any:
    """Apply a rule entry by entry, as NumPy broadcasts."""
    if not any(isinstance(x, np.ndarray | list | tuple) for x in args):
        return rule(*args)
    return array(np.frompyfunc(rule, len(args), 1)(*map(_plain, args)))


def _extreme(beats: Callable[[Any, Any], Any], keeps_nan: bool) -> Callable[..., Any]:
    """Return the rule of np.maximum, np.fmax and their like."""

    def rule(a: Any, b: Any) -> Any:
        if a.wild and b.wild:
            return choose(a == a, *([choose(beats(a, b), a, b), a] if keeps_nan else
                                    [choose(beats(b, a), b, a), b]))  # fmt: skip
        first, second = (b, a) if (b if keeps_nan else a).wild else (a, b)
        return choose(beats(second, first), second, first)  # NaN fails the test.

    return rule


def _clip(x: Any, low: Any, high: Any) -> Any:
    for name, bound, none in (("maximum", low, -math.inf), ("minimum", high, math.inf)):
        if bound is not None and not (is_known(lift(bound)) and bound == none):
            x = _number(name, x, bound)
    return x


def _copysign(a: Any, b: Any) -> Any:
    if b.wild:
        raise Untraceable("it copies the sign of a number that may be NaN")
    return choose(signed(b) < 0, -abs(a), abs(a))


def _finite(x: Any) -> Any:
    return (difference := x - x) == difference if x.wild else np.True_


_ANY: Rules = {  # By NumPy's names, for real and complex numbers alike.
    "add": operator.add, "subtract": operator.sub, "multiply": operator.mul,
    "divide": operator.truediv, "negative": operator.neg, "positive": operator.pos,
    "power": operator.pow, "float_power": operator.pow, "absolute": abs, "equal": operator.eq,
    "not_equal": operator.ne, "conjugate": lambda z: z.conjugate(), "square": lambda z: z * z,
    "reciprocal": lambda z: 1 / z if z.kind in (float, complex) else np.reciprocal(concrete(z)),
    "exp2": lambda z: _number("exp", z * record("log", 2)),
    "log2": lambda z: _number("log", z) / record("log", 2),
    "log10": lambda z: _number("log", z) / record("log", 10),
    "isnan": lambda z: z != z,
}  # fmt: skip

_REAL: Rules = {
    **{x.numpy: functools.partial(record, op) for op, x in OPERATIONS.items() if x.numpy},
    **_ANY,
    "less": operator.lt, "less_equal": operator.le, "greater": operator.gt,
    "greater_equal": operator.ge, "floor_divide": operator.floordiv, "fabs": abs,
    "bitwise_and": operator.and_, "bitwise_or": operator.or_, "bitwise_xor": operator.xor,
    "invert": operator.invert, "logical_not": lambda a: a == 0,
    "logical_and": lambda a, b: (a != 0) & (b != 0),
    "logical_or": lambda a, b: (a != 0) | (b != 0),
    "logical_xor": lambda a, b: (a != 0) ^ (b != 0),
    "maximum": _extreme(operator.gt, True), "fmax": _extreme(operator.gt, False),
    "minimum": _extreme(operator.lt, True), "fmin": _extreme(operator.lt, False),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / math.pi)),
    "hypot": lambda *sides: record("sqrt", functools.reduce(operator.add, (a * a for a in sides))),
    "ceil": lambda x: -record("floor", -x), "trunc": truncated,
    "fmod": lambda a, b: a - b * truncated(a / b), "copysign": _copysign, "clip": _clip,
    "heaviside": lambda x, half: choose(x > 0, 1.0, choose(x < 0, 0.0, choose(x == 0, half, x))),
    "arctan2": lambda y, x: record("atan2", signed(y), x),
    "isfinite": _finite, "expit": lambda x: 1 / (1 + record("exp", -x)),
}  # fmt: skip


def _sine(z: Complex, turned: bool = False) -> Complex:
    """Return sin z, or cos z."""
    sine, cosine = record("sin", z.x), record("cos", z.x)
    a, b = (cosine, -sine) if turned else (sine, cosine)
    return Complex.of(a * record("cosh", z.y), b * record("sinh", z.y), numpy=True)


_COMPLEX: Rules = {
    **_ANY, "exp": Complex.exp, "log": Complex.log, "sqrt": lambda z: z**0.5,
    "sin": _sine, "cos": lambda z: _sine(z, True), "tan": lambda z: _sine(z) / _sine(z, True),
    "sinh": lambda z: -1j * _sine(1j * z), "cosh": lambda z: _sine(1j * z, True),
    "tanh": lambda z: -1j * _sine(1j * z) / _sine(1j * z, True),
}  # fmt: skip


def _number(name: str, *numbers: Any) -> Any:
    """Apply the function that NumPy knows by this name to single numbers."""
    args = [as_numpy(x) for x in numbers]
    rules = _COMPLEX if any(x.kind is complex for x in args) else _REAL
    if name in rules:
        return rules[name](*args)
    kind = " of a complex number" if rules is _COMPLEX else ""
    raise Untraceable(f"it uses {name}{kind}, which has no traced form")


def ufunc(function: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
    """Stand in for a ufunc, or for its method."""
    name, out = function.__name__, options.pop("out", None)
    (out,) = out if isinstance(out, tuple) else (out,)
    rule = functools.partial(_number, name)
    if function is np.matmul:
        result = array(function(*map(_plain, args), **options))
    elif method == "__call__" and not options and function.signature is None:
        if not all(is_known(x) for x in leaves(args) if isinstance(x, Number)) or name in _REAL:
            result = each(rule, *args)
        else:
            result = _on_numbers(function, args, {})
    elif method in ("reduce", "accumulate", "outer") and options.pop("dtype", None) is None:
        pairwise = np.frompyfunc(rule, 2, 1, identity=function.identity)
        result = array(getattr(pairwise, method)(*map(_plain, args), **options))
    else:
        raise Untraceable(f"it uses np.{name}.{method} with {', '.join(options) or 'a type'}")
    if out is None:
        return result
    out[...] = result
    return out


_BY_MATH_NAME: Rules = {
    **{x.math: functools.partial(record, op) for op, x in OPERATIONS.items() if x.math},
    **{
        name: _REAL[name]
        for name in ("exp2", "log2", "log10", "radians", "degrees", "hypot", "fmod", "copysign",
                     "isnan", "isfinite")
    },
    "atan2": _REAL["arctan2"], "pow": operator.pow,
    "remainder": lambda a, b: a - b * record("rint", a / b),
    "log": lambda x, base=None: (
        record("log", x) if base is None else record("log", x) / record("log", base)
    ),
}  # fmt: skip


def from_math(function: Any, *args: Any) -> Any:
    """Stand in for a function of math or cmath, which raises where NumPy gives NaN."""
    if (name := function.__name__) in ("prod", "fsum"):
        return function(*args) if name == "prod" else as_python(sum(*args))
    args = tuple(x.item() if isinstance(x, Array) and x.size == 1 else x for x in args)
    if name in ("floor", "ceil", "trunc"):  # These ask the number itself.
        return function(*map(real, args))
    if function.__module__ == "math" and name in _BY_MATH_NAME:
        result = _BY_MATH_NAME[name](*(as_numpy(settled(real(x))) for x in args))
    elif function.__module__ == "cmath" and name in (*_COMPLEX, "phase", "polar", "rect"):
        z, *more = (Complex.of(x.real, x.imag, numpy=True) for x in map(lift, args))
        if name in ("phase", "polar"):
            angle = as_python(z.log().y)
            return angle if name == "phase" else (as_python(abs(z)), angle)
        result = z * (1j * more[0]).exp() if name == "rect" else _number(name, z, *more)
    else:
        return _on_numbers(function, args, {})
    return raising(result, *args)


def builtin_extreme(function: Any, *args: Any, **options: Any) -> Any:
    """Stand in for max or min, without branching. The first of equal values wins, as NaN does."""
    values = list(args if args[1:] else args[0])
    if options or not values or not all(isinstance(x, float | int | np.generic) for x in values):
        return function(values, **options)
    if not any(isinstance(x, Number) for x in values):
        return function(values)
    best, *others = map(lift, values)
    for other in others:
        if recording().compiled and (best.wild or other.wild):
            raise Untraceable(f"it uses numba's {function.__name__} on a number that may be NaN")
        vague = best.kind is not other.kind or best.vague or other.vague
        mixed = best.numpy != other.numpy or best.mixed or other.mixed
        wins = other > best if function is max else other < best
        if is_known(wins) or ((vague or mixed) and recording().exact_types):
            best = other if wins else best
        else:
            numpy = (other if is_known(best) else best).numpy
            best = replace(choose(wins, other, best), numpy=numpy, vague=vague, mixed=mixed)
    return best


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    points = array(np.atleast_1d(_plain(x)))
    masks = np.reshape(_plain(condlist), (-1, *points.shape)).astype(bool)
    if len(funclist) == len(masks) + 1:
        masks = np.concatenate([masks, [~masks.any(axis=0)]])
    y = array(np.zeros(points.shape).astype(object))
    for mask, piece in zip(masks, funclist, strict=True):
        if mask.any():
            y[mask] = piece(points[mask], *args, **options) if callable(piece) else piece
    return y if isinstance(x, np.ndarray | list | tuple) else y[0]


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(test, choice, default)
    return default


def _where(test: Any, yes: Any, no: Any) -> Any:
    return each(lambda *args: as_numpy(choose(*args)), test, yes, no)


def _clip_routine(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None,
                  max: Any = None) -> Any:  # fmt: skip
    bounds = (min if a_min is None else a_min, max if a_max is None else a_max)
    return each(lambda *args: as_numpy(_clip(*args)), a, *bounds)


def _norm(x: Any, ord: Any = None, axis: Any = None) -> Any:
    x = array(_plain(x))
    if ord is None or (ord == 2 and x.ndim == 1):
        return np.sqrt(np.add.reduce(x.real**2 + x.imag**2, axis=axis))
    if x.ndim == 1 and ord in (1, math.inf):
        return (np.add if ord == 1 else np.maximum).reduce(abs(x))
    raise Untraceable(f"it uses np.linalg.norm with ord={ord}")


def _reduction(function: np.ufunc) -> Callable[..., Any]:
    return lambda a, axis=None, **more: ufunc(function, "reduce", a, axis=axis, **more)


def _sinc(x: Any) -> Any:
    return _where(np.equal(x, 0), 1.0, np.sin(np.multiply(np.pi, x)) / np.multiply(np.pi, x))


def _round(a: Any, decimals: int = 0) -> Any:
    if decimals:
        raise Untraceable("it rounds a coordinate to some digits")
    return ufunc(np.rint, "__call__", a)


_ROUTINES: Rules = {
    np.where: _where, np.clip: _clip_routine, np.piecewise: _piecewise, np.select: _select,
    np.linalg.norm: _norm, np.sinc: _sinc, np.round: _round, np.around: _round,
    np.real: lambda z: each(lambda x: as_numpy(x).real, z),
    np.imag: lambda z: each(lambda x: as_numpy(x).imag, z),
    np.angle: lambda z: each(lambda x: Complex.of(x.real, x.imag).log().y, z),
    np.vdot: lambda a, b: np.dot(np.conj(np.ravel(a)), np.ravel(b)),
    np.correlate: lambda a, v, mode="valid": np.convolve(a, np.conj(v)[::-1], mode),
    np.isscalar: lambda x: isinstance(x, Number),
    np.iscomplexobj: lambda z: _kind(z, settled) is complex,
    **dict.fromkeys((np.max, np.amax), _reduction(np.maximum)),
    **dict.fromkeys((np.min, np.amin), _reduction(np.minimum)),
    np.any: _reduction(np.logical_or), np.all: _reduction(np.logical_and),
}  # fmt: skip

# These only move entries about, or add and multiply them, so NumPy's own code will do.
_TRANSPARENT = {
    operator.attrgetter(name)(np)
    for name in """
    append array_split asanyarray ascontiguousarray atleast_1d atleast_2d average block
    broadcast_arrays broadcast_to column_stack concatenate convolve copy cross cumprod cumsum delete
    diag diagonal diff dot einsum expand_dims flip fliplr flipud hsplit hstack inner insert kron
    linalg.matrix_power linalg.multi_dot mean moveaxis ndim outer pad polyval prod ravel repeat
    reshape roll shape size split squeeze stack sum swapaxes take tensordot tile trace transpose
    tril triu vsplit vstack polynomial.polynomial.polyval polynomial.chebyshev.chebval
    copyto diagflat ediff1d fill_diagonal gradient meshgrid resize rot90 take_along_axis trapezoid
    """.split()  # noqa: SIM905
}
_POLYNOMIALS = (np.poly1d, np.polynomial.Polynomial, np.polynomial.Chebyshev)
_inside = contextvars.ContextVar("inside a transparent routine", default=False)

_CREATORS = {
    np.array, np.asarray, np.zeros, np.ones, np.empty, np.full, np.zeros_like, np.ones_like,
    np.empty_like, np.full_like,
}  # fmt: skip


def _transparent(function: Any, *args: Any, **options: Any) -> Any:
    """Run NumPy's own code, and let it call what it likes."""
    token = _inside.set(True)
    try:
        return function(*args, **options)
    finally:
        _inside.reset(token)


def _create(function: Any, *args: Any, **options: Any) -> Any:
    """Stand in for a function like np.zeros, so that symbols can be stored in its float arrays."""
    original = getattr(function, "_implementation", function)
    if function not in (np.array, np.asarray, np.full) and is_symbolic(args[:1]):
        like: Any = np.zeros(np.shape(_plain(args[0])), _kind(args[0], settled))
        args = (like if function.__name__.endswith("like") else _numbers(args[0]), *args[1:])
    if not is_symbolic(args):
        result = original(*args, **options)
        return array(result.astype(object) if result.dtype == np.float64 else result)
    count = 2 if function in (np.full, np.full_like) else 1
    dtype = options.pop("dtype", args[count] if args[count:] else None)
    values = [_deeply(array, x) for x in args[:count]]
    if count == 2:
        values[0] = _numbers(values[0])
    return converted(array(_transparent(original, *values, dtype=object, **options)), dtype)


def _numbers(x: Any, need: str = "it needs a number") -> Any:
    """Return the numbers that symbols stand for."""

    def change(y: Any) -> Any:
        if isinstance(y, Number):
            return concrete(y, need)
        return np.array([_numbers(item, need) for item in y.flat]).reshape(y.shape)

    return _deeply(change, x)


def _on_numbers(function: Any, args: Any, options: Any) -> Any:
    """Call a function that has no traced form, which is possible if it gets no coordinate."""
    name = getattr(function, "__name__", type(function).__name__)
    need = f"it uses {name}, which has no traced form"
    plain = {key: _numbers(value, need) for key, value in options.items()}
    return function(*_numbers(args, need), **plain)


def routine(function: Any, *args: Any, **options: Any) -> Any:
    """Stand in for any function of NumPy, SciPy or another numerical library."""
    original = getattr(function, "_implementation", function)
    if _inside.get():
        return original(*args, **options)
    listed = getattr(function, "__hash__", None) and function
    if listed in _CREATORS:
        return _create(function, *args, **options)
    if not is_symbolic([*args, *options.values()]):
        return function(*args, **options)
    if listed in _ROUTINES:
        return _ROUTINES[function](*args, **options)
    if not (listed in _TRANSPARENT or isinstance(function, _POLYNOMIALS)) or "dtype" in options:
        return _on_numbers(function, args, options)
    return _deeply(array, _transparent(original, *_deeply(array, args), **options))
