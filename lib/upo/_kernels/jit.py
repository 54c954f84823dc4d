"""The numba loops that steer the vector kernels: how they are compiled, and how they call.

These loops take kernels by address, so each is compiled once for all systems.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import caching, ccallback, cgutils, compiler, serialize
from numba.core.types import BaseTuple, unliteral
from numba.extending import intrinsic

from upo._kernels import cache, pipeline


@functools.cache
def _compiler() -> str:
    sources = (Path(name).read_bytes() for name in (__file__, pipeline.__file__))
    return hashlib.sha256(b"".join(sources)).hexdigest()


def _fields(kinds: Any) -> list[Any]:
    """Return the names of the named tuples' fields, which numba's names for their types omit."""
    return [(getattr(x, "fields", ()), _fields(x)) for x in kinds if isinstance(x, BaseTuple)]


@functools.cache
def _identity(function: Callable[..., Any]) -> str:
    """Hash all that numba builds into a loop: its code, and the numbers and loops that it names."""
    code = function.__code__
    parts: list[Any] = [_compiler(), code.co_code, code.co_consts, code.co_names]
    named = [function.__globals__.get(name) for name in code.co_names]
    modules = [x for x in named if inspect.ismodule(x) and x.__name__.startswith("upo.")]
    for x in named + [vars(module).get(name) for module in modules for name in code.co_names]:
        if hasattr(x, "py_func") or isinstance(x, int | float):
            parts.append(x if isinstance(x, int | float) else _identity(x.py_func))  # type: ignore[union-attr]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


class _Cache(caching.NullCache):
    """Keeps numba's code in our cache. Its own crashes on a damaged entry or a read-only home."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def _key(self, sig: Any) -> str:
        name = f"{self.function.__module__}.{self.function.__name__}"
        return f"{name}{sig}{_fields(getattr(sig, 'args', sig))}{_identity(self.function)}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        pipeline.start()
        if code := cache.read(self._key(sig)):
            with contextlib.suppress(Exception):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(code))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(Exception):
            cache.write(self._key(sig), serialize.dumps(cres._reduce()))


def loop(function: Callable[..., Any], **extra: bool) -> Any:
    """Compile with numba: strict IEEE arithmetic, no GIL, and no memory of its own.

    Without numba's reference counting a view of an array is free, but callers must bring all
    work space.
    """
    options = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    compiled = numba.njit(**options, **extra, pipeline_class=pipeline.Compiler)(function)  # type: ignore[call-overload]
    compiled._cache = _Cache(function)
    # Else a call with a constant argument would compile a version for that very number.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """A `loop` that only other loops may call. It compiles sooner without a wrapper for Python."""
    return loop(function, no_cpython_wrapper=True, forceinline=True)


def as_kernel(function: Callable[..., None]) -> Any:
    """Compile ``function(lanes, a, b, c, params)``, whose blocks are flat pointers, as a kernel.

    This serves where a kernel must look things up. The result has an ``address`` while it lives.
    """
    arguments = (numba.int64, *[numba.types.CPointer(numba.float64)] * 4)
    options: Any = {"error_model": "numpy", "_nrt": False}
    compiled: Any = ccallback.CFunc(function, (arguments, numba.void), {}, options)
    compiled._cache = _Cache(function)
    compiled.compile()
    return compiled


@intrinsic(prefer_literal=True)
def _scratch(_: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size.literal_value)

    return numba.types.CPointer(numba.float64)(size), generate


# In a loop, scratch(size) is room on the stack for a constant number of floats.
scratch: Any = _scratch


@intrinsic
def _call(_: Any, address: Any, lanes: Any, a: Any, b: Any, c: Any, params: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        blocks = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[2:], args[2:], strict=True)
        ]
        prototype = ir.FunctionType(ir.VoidType(), [args[1].type, *(x.type for x in blocks)])
        builder.call(builder.inttoptr(args[0], prototype.as_pointer()), [args[1], *blocks])

    return numba.void(numba.int64, numba.int64, a, b, c, params), generate


# In a loop, call(address, lanes, a, b, c, params) runs a kernel on the first lanes of three blocks.
call: Any = _call
