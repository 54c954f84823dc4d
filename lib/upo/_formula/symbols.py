"""Stand-ins for real and complex numbers, which record what Python's operators do to them.

Python's floats and NumPy's differ: one raises, or turns complex, where the other gives NaN. So a
symbol knows which type it stands for, and answers ``isinstance`` as that type would.
"""

from __future__ import annotations

import functools
import math
import numbers
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from upo._formula.graph import LEAVES, Node, apply, is_literal, node
from upo._formula.operations import COMPARISONS, OPERATIONS
from upo._formula.paths import (
    NeedsTypes,
    Undefined,
    Untraceable,
    is_asked_by_user,
    is_users,
    recording,
)

_NUMPY_TYPES = {bool: np.bool_, int: np.int64, float: np.float64, complex: np.complex128}


def _operator(rule: Callable[..., Any], swap: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if not isinstance(other, numbers.Number | np.bool_):
            numpy = self.numpy and isinstance(other, list | tuple)
            return recording().library.each(method, self, other) if numpy else NotImplemented
        return rule(lift(other), self) if swap else rule(self, lift(other))

    return method


def _both(rule: Callable[..., Any]) -> tuple[Callable[[Any, Any], Any], ...]:
    return _operator(rule), _operator(rule, swap=True)


def replace(x: Any, /, **changes: Any) -> Any:
    """Return a changed copy of a symbol. That of `dataclasses` would believe its ``__class__``."""
    return type(x)(**vars(x) | changes)


@dataclass(frozen=True, eq=False, repr=False)
class Number:
    """What real and complex symbols share. ``numpy`` tells whose number it is."""

    kind: type
    numpy: bool

    __add__, __radd__ = _both(lambda a, b: _arithmetic("add", a, b))
    __sub__, __rsub__ = _both(lambda a, b: _arithmetic("sub", a, b))
    __mul__, __rmul__ = _both(lambda a, b: _arithmetic("mul", a, b))
    __truediv__, __rtruediv__ = _both(lambda a, b: _arithmetic("div", a, b))
    __mod__, __rmod__ = _both(lambda a, b: _arithmetic("mod", real(a), real(b)))
    __floordiv__, __rfloordiv__ = _both(lambda a, b: _quotient(real(a), real(b)))
    __divmod__, __rdivmod__ = _both(lambda a, b: (a // b, a % b))
    __pow__, __rpow__ = _both(lambda a, b: power(a, b))
    __lt__, __gt__ = _both(lambda a, b: record("lt", real(a), real(b)))
    __le__, __ge__ = _both(lambda a, b: record("le", real(a), real(b)))
    __eq__ = _operator(lambda a, b: _equal(a, b))  # type: ignore[assignment]
    __ne__ = _operator(lambda a, b: choose(_equal(a, b), False, True))  # type: ignore[assignment]
    __and__, __rand__ = _both(lambda a, b: choose(_truths(a, b)[0], b, False))
    __or__, __ror__ = _both(lambda a, b: choose(_truths(a, b)[0], True, b))
    __xor__, __rxor__ = _both(lambda a, b: choose(_truths(a, b)[0], b == 0, b))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        if is_asked_by_user(sys._getframe(1)):
            typed(self)
        return _NUMPY_TYPES[self.kind] if self.numpy else self.kind

    def __getattr__(self, name: str) -> Any:
        if is_users(sys._getframe(1)) and not name.startswith("__array"):  # NumPy asks for those.
            typed(self)
        if self.numpy and name in ("shape", "ndim", "size", "item", "tolist"):
            plain = functools.partial(as_python, self)
            return {"shape": (), "ndim": 0, "size": 1}.get(name, plain)
        known = hasattr(self.__class__, name) or isinstance(getattr(np, name, 0), np.ufunc)
        if known and not name.startswith("_") and is_users(sys._getframe(1)):
            raise Untraceable(f"it uses .{name} of a coordinate")
        raise AttributeError(f"{self.__class__.__name__!r} object has no attribute {name!r}")

    def __pos__(self) -> Any:
        return self

    def __copy__(self) -> Any:
        return self

    def __deepcopy__(self, _: Any) -> Any:
        return self

    def __bool__(self) -> bool:
        test = lift(self if self.kind is bool else self != 0).node
        return recording().decide(test) if test.value is None else bool(test.value)

    def __hash__(self) -> int:
        return hash(concrete(self, "it uses a coordinate as a key, or in a set"))

    def __repr__(self) -> str:
        return repr(concrete(self)) if is_known(self) else "<coordinate>"

    def __format__(self, spec: str) -> str:
        return format(concrete(self), spec) if is_known(self) else "<coordinate>"

    def __float__(self) -> float:
        return float(concrete(self))

    def __complex__(self) -> complex:
        return complex(concrete(self))

    def __array_ufunc__(self, *args: Any, **options: Any) -> Any:
        return recording().library.ufunc(*args, **options)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        return recording().library.routine(function, *args, **options)


@dataclass(frozen=True, eq=False, repr=False)
class Symbol(Number):
    """A real number. One that depends on parameters alone also gives up its value when asked.

    It is ``wild`` if it may be NaN or infinite though nothing has raised. It is ``doubtful`` if
    Python has a complex number where it is NaN. It is ``vague`` if it is an int at some points and
    a float at others, and ``mixed`` if it is NumPy's at some and Python's at others.
    """

    node: Node
    wild: bool = False
    doubtful: bool = False
    vague: bool = False
    mixed: bool = False

    @property
    def real(self) -> Symbol:
        return settled(self)

    @property
    def imag(self) -> Any:
        return settled(self).__class__(0)

    def conjugate(self) -> Symbol:
        return self

    def __neg__(self) -> Symbol:
        return replace(self, node=recording().shared(-self.node), kind=_widest(self))

    def __abs__(self) -> Symbol:
        return record("abs", self)

    def __invert__(self) -> Any:
        return choose(self, False, True) if self.numpy and self.kind is bool else -1 - self

    def __floor__(self) -> Symbol:
        return _whole(record("floor", self))

    def __ceil__(self) -> Symbol:
        return -math.floor(-self)

    def __trunc__(self) -> Symbol:
        return _whole(truncated(self))

    def __round__(self, digits: int | None = None) -> Any:
        if digits is None:
            return _whole(record("rint", self))
        return round(concrete(self, "it rounds a coordinate to some digits"), digits)

    def __int__(self) -> int:
        return int(concrete(self))

    def __index__(self) -> int:
        value = concrete(self, "it uses a coordinate as an index")
        if value != int(value):
            raise Untraceable("it uses a fraction as an index")
        return int(value)


@dataclass(frozen=True, eq=False, repr=False)
class Complex(Number):
    """A complex number. Its parts ``x`` and ``y`` count as NumPy's, and so never raise."""

    x: Symbol
    y: Symbol

    @classmethod
    def of(cls, x: Any, y: Any = 0.0, numpy: bool = False) -> Complex:
        """Return x + iy."""
        parts = (replace(settled(lift(part)), kind=float, numpy=True) for part in (x, y))
        return cls(complex, numpy, *parts)

    @property
    def real(self) -> Symbol:
        return replace(self.x, numpy=self.numpy)

    @property
    def imag(self) -> Symbol:
        return replace(self.y, numpy=self.numpy)

    def conjugate(self) -> Complex:
        return replace(self, y=-self.y)

    def __neg__(self) -> Complex:
        return replace(self, x=-self.x, y=-self.y)

    def __abs__(self) -> Symbol:
        return replace(record("sqrt", self.x**2 + self.y**2), numpy=self.numpy)

    def exp(self) -> Complex:
        size = record("exp", self.x)
        return replace(self, x=size * record("cos", self.y), y=size * record("sin", self.y))

    def log(self) -> Complex:
        size = 0.5 * record("log", self.x**2 + self.y**2)
        if self.y.node.args != ((0.0).hex(),):  # That is the imaginary part of a real number.
            signed(self.y)
        return replace(self, x=size, y=record("atan2", self.y, self.x))


def lift(x: Any) -> Any:
    """Return a symbol as it is, and a number as a symbol."""
    if isinstance(x, Number):
        return x
    if isinstance(x, np.ndarray) and x.ndim == 0:
        return lift(x[()])
    if not isinstance(x, numbers.Number | np.bool_):
        raise Untraceable(f"it computes with a {type(x).__name__}, which is no number")
    numpy = isinstance(x, np.generic)
    if isinstance(x, complex | np.complexfloating):
        return Complex.of(x.real, x.imag, numpy)
    leaf = recording().shared(x)
    return Symbol(kind_of(x), numpy, leaf, wild=not math.isfinite(leaf.value or 0))


def kind_of(x: Any) -> type:
    """Return bool, int or float."""
    if isinstance(x, bool | np.bool_):
        return bool
    return int if isinstance(x, numbers.Integral) else float


def as_numpy(x: Any) -> Any:
    """Return a number as NumPy's."""
    return _whose(x, numpy=True)


def _whose(x: Any, numpy: bool) -> Any:
    return replace(x := lift(x), numpy=numpy, **{"mixed": False} if isinstance(x, Symbol) else {})


def as_python(x: Any) -> Any:
    """Return a number as Python's."""
    return _whose(x, numpy=False)


def is_known(x: Number) -> bool:
    """Tell whether a symbol depends on no coordinate."""
    return all(part.node.value is not None for part in _parts(x))


def concrete(x: Number, need: str = "it hands a coordinate to code that needs a number") -> Any:
    """Return the number that a symbol stands for, or refuse because of that ``need``."""
    if not is_known(x):
        raise Untraceable(need)
    return x.__class__(*(settled(part).node.value for part in _parts(x)))


def _parts(x: Any) -> tuple[Symbol, ...]:
    return (x.x, x.y) if isinstance(x, Complex) else (x,)


def real(x: Any) -> Symbol:
    """Return an argument that must be real. Python raises if it is complex."""
    if isinstance(x := lift(x), Complex):
        if x.numpy:
            raise Untraceable("it uses a complex number of NumPy's as a real one")
        _raise()
    return x


def _raise() -> NoReturn:
    recording().guard(nothing := node(math.nan), nothing)
    raise Undefined


def settled(x: Any) -> Any:
    """Return a number that is known to be real, or known to be complex."""
    if isinstance(x, Symbol) and x.doubtful:
        raise NeedsTypes("it takes a power of a negative number through complex numbers")
    return x


def typed(x: Any) -> Any:
    """Return a number that has the same type at all points of this path."""
    if isinstance(x, Symbol) and (x.vague or x.mixed):
        raise NeedsTypes("it depends on the type of a number, which varies from point to point")
    return settled(x)


def _is_numpys(*args: Any) -> bool:
    """Tell whether a result is NumPy's, and so is NaN or infinite where Python's would raise."""
    if any(x.numpy and not _is_mixed(x) for x in args):
        return True
    if recording().strict and any(map(_is_mixed, args)):
        raise NeedsTypes("it computes with NumPy's numbers at some points, and Python's at others")
    return any(x.numpy for x in args)


def _is_mixed(x: Any) -> bool:
    return isinstance(x, Symbol) and x.mixed


def _may_rest_at_zero(x: Node, depth: int = 32) -> bool:
    """Tell whether an expression may be exactly 0 on a whole piece, where its sign would count."""
    if x.value is not None or x.op in LEAVES or not depth:
        return x.value == 0
    if x.op in ("floor", "rint", "sign", *COMPARISONS):
        return True
    if x.op in ("add", "sub"):
        a, b = x.args
        kinked = any(p.op in ("abs", "where") and q in p.args for p, q in ((a, b), (b, a)))
        return a is b or kinked or all(_may_rest_at_zero(y, depth - 1) for y in x.args)
    carriers = x.args[1:] if x.op == "where" else x.args if x.op == "mul" else x.args[:1]
    with np.errstate(all="ignore"):
        keeps_zero = x.op == "where" or OPERATIONS[x.op].value(0.0, *[1.0] * (len(x.args) - 1)) == 0
    return bool(keeps_zero) and any(_may_rest_at_zero(y, depth - 1) for y in carriers)


def signed(x: Symbol) -> Symbol:
    """Return a number whose sign is read. Real numbers know nothing of the sign of a zero."""
    if _may_rest_at_zero(x.node):
        raise Untraceable("it reads the sign of a number that may be a signed zero")
    return x


def _quotient(a: Symbol, b: Symbol) -> Symbol:
    if b.wild and recording().strict:  # -1 // inf is -1, and not the floor of -0.
        raise Untraceable("it uses // with a divisor that may be infinite")
    floor = record("floor", a / b)
    return replace(floor, kind=_widest(a, b), vague=_is_vague(a, b))


def _is_vague(*args: Symbol) -> bool:
    """Tell whether the widest of these types varies."""
    return any(x.vague for x in args) and not any(x.kind is float and not x.vague for x in args)


def _widest(*args: Number) -> type:
    return float if any(x.kind is float for x in args) else int


def record(op: str, *operands: Any) -> Symbol:
    """Record an operation on real numbers, which gives NaN where it is undefined."""
    args, operation = [lift(x) for x in operands], OPERATIONS[op]
    if op not in ("add", "sub", "mul", "div"):
        args = [settled(x) for x in args]
    nodes, wild = [x.node for x in args], any(x.wild for x in args)
    if op == "mul" and wild and any(is_literal(x, 0) for x in nodes):  # 0 times NaN is NaN.
        op, nodes = "given", sorted(nodes, key=lambda x: not is_literal(x, 0))
    result = apply(op, *nodes)
    if op in ("lt", "le") and [math.isinf(x.value or 0) for x in nodes] == [x.wild for x in args]:
        result = apply(op, *(x.value or 0 for x in nodes)) if wild else result  # x < inf
    if result.value is not None and operation.jumps and op not in ("tan", "atan2"):
        # A proof lets parameters vary by a rounding error, which must not move them over a jump.
        result = nodes[0] - nodes[1] * (np.float64(nodes[0].value) // nodes[1].value) if (
            op == "mod" and nodes[1].value
        ) else node(result.value)  # fmt: skip
    keeps_kind = op in ("add", "sub", "mul", "mod", "abs", "sign")
    kind, vague = (_widest(*args), _is_vague(*args)) if keeps_kind else (float, False)
    if op in COMPARISONS:
        kind, wild = bool, False
    elif result.value is not None:
        wild = not math.isfinite(result.value)
    elif operation.partial and not (op in ("div", "mod") and nodes[1].value):
        wild = wild or not (op == "sqrt" and _never_negative(nodes[0]))
    numpy, doubtful = any(x.numpy for x in args), any(x.doubtful for x in args)
    mixed = any(x.mixed for x in args) and not any(x.numpy and not x.mixed for x in args)
    return Symbol(kind, numpy, recording().shared(result), wild, doubtful, vague, mixed)


def raising(result: Any, *args: Any) -> Any:
    """Return Python's version of a result: it raises where numbers lead to NaN or infinity."""
    if isinstance(result, Complex):
        return replace(result, numpy=False, x=as_numpy(raising(result.x, *args)),
                       y=as_numpy(raising(result.y, *args)))  # fmt: skip
    present, result = recording(), lift(result)
    if result.wild:
        witness, wild = result.node, [x for arg in args for x in _parts(lift(arg)) if x.wild]
        for x in wild:  # NaN passes in silence.
            witness = apply("where", apply("eq", x.node, x.node), witness, 0)
        present.guard(result.node, witness)
        result = replace(result, wild=bool(wild or present.compiled))
    return replace(result, numpy=False)


def _whole(x: Symbol) -> Symbol:
    """Return a whole number as an int, which cannot be NaN."""
    if x.wild:
        recording().guard(x.node, x.node)
    return Symbol(int, False, x.node)


def truncated(x: Any) -> Symbol:
    """Round toward zero."""
    return choose(x < 0, -record("floor", -x), record("floor", x))


def choose(test: Any, yes: Any, no: Any) -> Any:
    """Return ``yes`` where the test holds and else ``no``, without branching."""
    test, yes, no = lift(test), settled(lift(yes)), settled(lift(no))
    test = test if test.kind is bool else test != 0
    numpy = test.numpy or yes.numpy or no.numpy
    if complex in (yes.kind, no.kind):
        parts = choose(test, yes.real, no.real), choose(test, yes.imag, no.imag)
        return Complex.of(*parts, numpy)
    if test.node.value is not None:
        return replace(yes if test.node.value else no, numpy=numpy)
    result = recording().shared(apply("where", test.node, yes.node, no.node))
    kind = bool if yes.kind is no.kind is bool else _widest(yes, no)
    return Symbol(kind, numpy, result, yes.wild or no.wild)


def _truths(*args: Any) -> tuple[Symbol, ...]:
    if any(x.kind is not bool for x in args):
        raise Untraceable("it uses &, | or ^ on numbers that are no truth values")
    return args


def _equal(a: Any, b: Any) -> Symbol:
    if complex in (a.kind, b.kind):
        return (a.real == b.real) & (a.imag == b.imag)
    return record("eq", a, b)


def _arithmetic(op: str, a: Any, b: Any) -> Any:
    numpy = a.numpy or b.numpy
    if numpy and a.kind is b.kind is bool:
        if op != "mul":
            raise Untraceable("it adds or subtracts truth values of NumPy's")
        return a & b
    if complex not in (a.kind, b.kind):
        result = record(op, a, b)
    else:
        z, w = (x if x.kind is complex else Complex.of(x) for x in (a, b))
        if op == "div":
            product, scale = as_numpy(z * w.conjugate()), 1 / (w.x**2 + w.y**2)
            parts = product.x * scale, product.y * scale
        elif op == "mul":
            parts = z.x * w.x - z.y * w.y, z.x * w.y + z.y * w.x
        else:
            parts = record(op, z.x, w.x), record(op, z.y, w.y)
        result = Complex.of(*parts, numpy)  # type: ignore[assignment]
    doubtful = any(part.doubtful for part in (*_parts(a), *_parts(b)))
    if op in ("div", "mod") and any(part.wild for part in _parts(result)):
        numpy = _is_numpys(a, b)
    return raising(result, a, b) if op in ("div", "mod") and not (numpy or doubtful) else result


def _never_negative(x: Node, depth: int = 8) -> bool:
    if x.value is not None:
        return x.value >= 0
    if x.op in ("abs", "sqrt", "exp", "cosh") or (x.op == "mul" and x.args[0] is x.args[1]):
        return True
    return (
        x.op in ("add", "mul", "div", "pow")
        and depth > 0
        and all(_never_negative(arg, depth - 1) for arg in x.args[: 1 if x.op == "pow" else 2])
    )


def _value(x: Any) -> float | None:
    """Return a real number's value if, at the present parameters, it depends on no coordinate."""

    @functools.cache
    def folded(y: Node) -> Node:
        if y.value is not None:
            return node(y.value)
        return y if y.op in LEAVES else apply(y.op, *map(folded, y.args))

    return None if x.kind is complex or x.wild else folded(x.node).value


def _whole_power(base: Any, n: int) -> Any:
    if n < 0:
        return 1 / _whole_power(base, -n)
    if n < 2:
        return base if n else replace(lift(typed(base).kind(1)), numpy=base.numpy)
    if n % 2 == 0 and base.kind is float and base.node.op == "sqrt" and not base.wild:
        return _whole_power(replace(base, node=base.node.args[0]), n // 2)  # |z|^2 is smooth at 0.
    half = _whole_power(base, n // 2)
    return half * half * base if n % 2 else half * half


def power(base: Any, exponent: Any) -> Any:
    """Record ``base ** exponent``. Whole powers are products."""
    numpy, present, value = base.numpy or exponent.numpy, recording(), _value(exponent)
    if value is not None and value.is_integer():
        if exponent.kind is float and base.kind is not complex:
            base = replace(base, kind=float, vague=base.vague and exponent.vague)
        return _whole_power(as_numpy(base) if exponent.numpy else base, int(value))
    if value is not None and exponent.node.value is None:
        exponent = lift(value)
    numpy = _is_numpys(base, exponent)
    if complex in (base.kind, exponent.kind):
        z = as_numpy(base) if base.kind is complex else Complex.of(base, numpy=True)
        if value is not None and value > 0:  # This form is defined at 0 too.
            turn = Complex.of(0, exponent * z.log().y, numpy=True).exp()
            result = power(abs(z), exponent) * turn
        else:
            result = (exponent * z.log()).exp()
        return result if numpy else raising(result, base, exponent)

    doubtful = present.strict and not (numpy or present.compiled or _never_negative(base.node))
    if doubtful and present.exact_types:
        if value is None:
            raise Untraceable("it takes a negative number to a varying power")
        if base < 0:
            return as_python(power(as_numpy(-base), exponent) * (math.pi * 1j * exponent).exp())
        doubtful = False
    if value == 0.5:
        result = record("sqrt", base)
    elif value is None and base.node.value == 1:
        result = lift(1.0)
    elif value is None and ((base.node.value or 0) > 0 or not present.strict):
        result = record("exp", exponent * record("log", base))
    else:
        result = record("pow", base, exponent)
    if numpy or doubtful:
        return replace(result, numpy=numpy, doubtful=doubtful)
    return raising(result, base, exponent)
