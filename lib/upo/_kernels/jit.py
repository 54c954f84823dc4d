"""The numba loops that steer the vector kernels: how they are compiled, and how they call.

These loops take kernels by address, so each is compiled once for all systems.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from upo._kernels import cache

_TESTED = (0, 68)  # The newest numba with which tests/kernels/test_numba.py has passed.
_KERNEL = (numba.int64, *[numba.types.CPointer(numba.float64)] * 4)
_DISABLED = (
    "NUMBA_DISABLE_JIT is set, but upo's loops call machine code by address, which Python cannot "
    "do. Unset it. To debug your own function, call it directly: it is plain Python."
)

try:  # LLVM is not thread-safe, and numba shares it.
    LOCK: Any = importlib.import_module("numba.core.compiler_lock").global_compiler_lock
except (ImportError, AttributeError):
    LOCK = threading.RLock()


def _twice(n: int) -> int:
    return 2 * n


def _passes_trial(pipeline: Any) -> bool:
    """Tell whether a loop that calls another compiles, and loads again, to the right result."""
    twice = pipeline.loop(_twice, inner=True)

    def trial(x: Any) -> float:
        return min(x[0] / 0.0, 1.0) + twice(3) + twice(len(x))

    return all(pipeline.loop(trial, inner=False)(np.ones(2)) == 11 for _ in range(2))


@functools.cache
def _pipeline() -> Any:
    """Return our quicker way to compile, or None if this numba's private parts do not suit it."""
    with contextlib.suppress(Exception):
        pipeline = importlib.import_module("upo._kernels.pipeline")
        pipeline.loop(_twice, inner=True)
        if numba.version_info.short <= _TESTED or cache.read("trial"):
            return pipeline
        if _passes_trial(pipeline):
            cache.write("trial", b"passed")
            return pipeline
    return None


@functools.cache
def start() -> None:
    """Start LLVM, and show it where libm is."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RuntimeError(_DISABLED)
    with contextlib.suppress(Exception):
        return _pipeline().start()
    numba.njit(_twice)(1)


def loop(function: Callable[..., Any], inner: bool = False) -> Any:
    """Compile with numba: strict IEEE arithmetic and no GIL. Callers must bring all work space."""
    if pipeline := _pipeline():
        return pipeline.loop(function, inner)
    return numba.njit(nogil=True, error_model="numpy")(function)


def inner(function: Callable[..., Any]) -> Any:
    """A `loop` that only other loops may call. It compiles sooner without a wrapper for Python."""
    return loop(function, inner=True)


def as_kernel(function: Callable[..., None]) -> Any:
    """Compile ``function(lanes, a, b, c, params)``, whose blocks are flat pointers, as a kernel.

    This serves where a kernel must look things up. The result has an ``address`` while it lives.
    """
    with contextlib.suppress(Exception):
        return _pipeline().callback(function, _KERNEL)
    return numba.cfunc(numba.void(*_KERNEL), error_model="numpy")(function)


@intrinsic(prefer_literal=True)
def _scratch(_: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, *_: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(ir.DoubleType(), size.literal_value)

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
