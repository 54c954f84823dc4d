"""Stand-ins for numbers and arrays, which record what a user's function does to them."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from upo._formula.graph import LIBM, Node, Untraceable, apply, node


def _record(op: str, *args: Any) -> Symbol:
    return Symbol(apply(op, *(x.node if isinstance(x, Symbol) else x for x in args)))


def _operator(name: str, swap: bool = False) -> Callable[[Any, Any], Any]:
    return lambda self, other: call(name, other, self) if swap else call(name, self, other)


class _Number:
    """Sends operators and NumPy's functions to `call`."""

    __add__, __radd__ = _operator("add"), _operator("add", swap=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", swap=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", swap=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", swap=True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", swap=True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", swap=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", swap=True)
    __lt__, __gt__ = _operator("less"), _operator("greater")
    __le__, __ge__ = _operator("less_equal"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")  # type: ignore[assignment]
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")

    def __neg__(self) -> Any:
        return call("negative", self)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return call("absolute", self)

    def __invert__(self) -> Any:
        return call("logical_not", self)

    def conjugate(self) -> Any:
        return call("conjugate", self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, args, options)


class Symbol(_Number):
    """A real number. One that depends on parameters alone also gives up its value when asked."""

    imag = 0.0

    def __init__(self, expression: Node) -> None:
        self.node = expression

    @property
    def real(self) -> Symbol:
        return self

    def sqrt(self) -> Symbol:  # np.linalg.norm looks for this.
        return _record("sqrt", self)

    def __bool__(self) -> bool:
        return bool(self.node if self.node.value is None else self.node.value)

    def __float__(self) -> float:
        if self.node.value is None:
            raise Untraceable("it hands a coordinate to code that needs a plain number")
        return self.node.value

    def __int__(self) -> int:
        return int(float(self))

    def __index__(self) -> int:
        if float(self) != int(self):
            raise Untraceable("it uses a fraction as an index")
        return int(self)


class Complex(_Number):
    """A complex number, as two real ones."""

    def __init__(self, real: Any, imag: Any = 0.0) -> None:
        self.real, self.imag = real, imag


class Array(np.ndarray):
    """An array of symbols, on which NumPy's functions act element by element."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, args, options)

    def astype(self, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        if np.dtype(args[0] if args else options["dtype"]) not in (np.float64, object):
            raise Untraceable("it converts coordinates to another type")
        return self.copy()


def array(values: Any) -> Any:
    """Return an array of objects as an `Array`, and anything else as it is."""
    is_objects = isinstance(values, np.ndarray) and values.dtype == object
    return values.view(Array) if is_objects else values


def _plain(x: Any) -> Any:
    return np.asarray(x) if isinstance(x, np.ndarray | list | tuple) else np.array(x, dtype=object)


def _ufunc(ufunc: np.ufunc, method: str, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    (out,) = options.pop("out", (None,))
    if ufunc is np.matmul or (method != "__call__" and ufunc in (np.add, np.multiply)):
        result = array(getattr(ufunc, method)(*map(_plain, args), **options))
    elif method == "__call__" and not options:
        result = call(ufunc.__name__, *args)
    else:
        raise Untraceable(f"it uses {ufunc.__name__}.{method}")
    if out is None:
        return result
    out[...] = result
    return out


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Symbol) and exponent.node.value is None:
        return call("exp", exponent * call("log", base))
    value = float(exponent)
    if value == 0.5:
        return call("sqrt", base)
    if not value.is_integer():
        return _record("pow", base, exponent)
    if value < 0:
        return 1 / _power(base, -value)
    if value < 2:
        return base if value else 1.0
    half = _power(base, value // 2)
    return half * half * base if value % 2 else half * half


def _truncate(x: Any) -> Any:
    return call("sign", x) * call("floor", abs(x))


# By NumPy's names. Those of the math module are added below.
_REAL: dict[str, Callable[..., Any]] = {
    **{op: functools.partial(_record, op) for op in (*LIBM, "sqrt", "floor", "rint", "sign")},
    **{"arc" + op[1:]: functools.partial(_record, op) for op in LIBM if op[0] == "a"},
    **{
        name: functools.partial(_record, op)
        for name, op in {
            "add": "add", "subtract": "sub", "multiply": "mul", "divide": "div", "negative": "neg",
            "absolute": "abs", "fabs": "abs", "remainder": "mod", "less": "lt", "less_equal": "le",
            "equal": "eq", "where": "where",
        }.items()
    },
    **dict.fromkeys(("power", "float_power", "pow"), _power),
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
    **dict.fromkeys(("maximum", "fmax"), lambda a, b: call("where", a < b, b, a)),
    **dict.fromkeys(("minimum", "fmin"), lambda a, b: call("where", b < a, b, a)),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: call("where", a, b, 0.0)),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: call("where", a, 1.0, b)),
    **dict.fromkeys(("logical_not", "invert"), lambda a: a == 0),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    "greater": lambda a, b: call("less", b, a),
    "greater_equal": lambda a, b: call("less_equal", b, a),
    "not_equal": lambda a, b: 1 - (a == b),
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "hypot": lambda a, b: call("sqrt", a * a + b * b),
    "ceil": lambda x: -call("floor", -x),
    "trunc": _truncate,
    "floor_divide": lambda a, b: call("floor", a / b),
    "fmod": lambda a, b: a - b * _truncate(a / b),
    "copysign": lambda a, b: call("where", b < 0, -abs(a), abs(a)),
    "exp2": lambda x: call("exp", x * _record("log", 2)),
    "log": lambda x, base=None: (
        _record("log", x) if base is None else _record("log", x) / _record("log", base)
    ),
    "log2": lambda x: call("log", x, 2),
    "log10": lambda x: call("log", x, 10),
    "clip": lambda x, low, high: call("minimum", call("maximum", x, low), high),
}  # fmt: skip

_COMPLEX: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: Complex(a.real + b.real, a.imag + b.imag),
    "subtract": lambda a, b: Complex(a.real - b.real, a.imag - b.imag),
    "multiply": lambda a, b: Complex(
        a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real
    ),
    "divide": lambda a, b: a * b.conjugate() * (1 / (b.real**2 + b.imag**2)),
    "negative": lambda z: Complex(-z.real, -z.imag),
    "conjugate": lambda z: Complex(z.real, -z.imag),
    "absolute": lambda z: call("hypot", z.real, z.imag),
    "square": lambda z: z * z,
    "power": _power,
    "exp": lambda z: call("exp", z.real) * Complex(call("cos", z.imag), call("sin", z.imag)),
}


def is_symbolic(x: Any) -> bool:
    """Tell whether ``x`` is a symbol, or a container that may hold one."""
    if isinstance(x, list | tuple):
        return any(map(is_symbolic, x))
    return isinstance(x, _Number) or (isinstance(x, np.ndarray) and x.dtype == object)


def call(name: str, *args: Any) -> Any:
    """Record the function that NumPy or the math module knows by this name."""
    if any(isinstance(x, np.ndarray | list | tuple) for x in args):
        each = np.frompyfunc(functools.partial(call, name), len(args), 1)
        return array(each(*map(_plain, args)))
    rules = _COMPLEX if any(isinstance(x, Complex | complex) for x in args) else _REAL
    if name not in rules:
        raise Untraceable(f"it uses {name}, which has no traced form")
    if not all(isinstance(x, _Number | numbers.Number | np.bool_) for x in args):
        raise Untraceable(f"it applies {name} to something that is no number")
    return rules[name](*args)


def expression(x: Any) -> Node:
    """Return the node behind a real result."""
    if isinstance(x, Complex | complex):
        raise Untraceable("it returns a complex number")
    return x.node if isinstance(x, Symbol) else node(x)
