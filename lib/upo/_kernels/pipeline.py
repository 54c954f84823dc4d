"""numba's compiler, without the work that our loops do not need.

By default a loop is optimised three times over, and compiled once more inside its wrapper for
Python, and a loop that it calls is compiled to machine code of its own as well. This file
holds what we use of numba's private interfaces. If they fail, `jit` does without it.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import caching, ccallback, codegen, compiler, serialize, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.types import BaseTuple, unliteral

from upo._kernels import cache
from upo._lazy import uncollected

_WRAPPER = "_ZN7cpython"  # The names of wrappers for Python begin so.

# These serve with blocks, closures, array expressions and inlining by numba itself.
_IDLE_PASSES = {
    "with_lifting",
    "nopython_rewrites",
    "inline_overloads",
    "inline_inlinables",
    "inline_closure_likes",
}


@contextlib.contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Change a part of numba for a while. Its lock keeps other compilations out meanwhile."""
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


_resolve = types.Function.get_call_type
_call_types: dict[Any, Any] = {}


def _call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """Remember which form of + or [] fits which types. numba tries dozens at each occurrence."""
    key = (function, tuple(args), tuple(dict(kws).items()))
    if key not in _call_types:
        signature = _resolve(function, context, args, kws)
        _call_types[key] = signature, function.get_impl_key(signature)
    signature, function._impl_keys[signature.args] = _call_types[key]
    return signature


@functools.cache
def start() -> None:
    """Load numba's tables, start LLVM and show it where libm is."""
    with global_compiler_lock, uncollected():
        from numba.np import linalg

        # Just to see that it is installed, which we know, numba would import half of SciPy.
        with _replaced(linalg, "ensure_blas", lambda: None):
            from numba.np import arraymath
        arraymath.ensure_blas = linalg.ensure_blas
        cpu_target.target_context.refresh()


class _Library(codegen.JITCodeLibrary):
    """The LLVM module of one loop."""

    _wrapped = False

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if function.name.startswith(_WRAPPER):  # It is long, and runs once a call.
                function.attributes.add("noinline")
                function.attributes.add("optnone")
                self._wrapped = True
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        module = self._final_module
        self._shared_module = module.clone()  # Other loops inline this, and optimise it then.
        for own, shared in zip(module.functions, self._shared_module.functions, strict=True):
            if not own.is_declaration:
                shared.linkage = "linkonce_odr"
                if not (own.name.startswith(_WRAPPER) and own.linkage.name == "external"):
                    own.linkage = "internal"
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization, options.slp_vectorization = True, False
        options.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        if self._wrapped:
            passes = builder.getModulePassManager()
        else:
            passes = llvm.create_new_module_pass_manager()
            passes.add_global_dead_code_eliminate_pass()
        passes.run(module, builder)


class Compiler(compiler.CompilerBase):
    """Compiles one loop for one set of types."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [x for x in pipeline.passes if x[0].name() not in _IDLE_PASSES]
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        # numba's own small functions, such as min, are compiled in the same way meanwhile.
        with contextlib.suppress(Exception):
            library = _replaced(self.state.targetctx.codegen(), "_library_class", _Library)
            with uncollected(), library, _replaced(types.Function, "get_call_type", _call_type):
                return super().compile_extra(func)
        # numba's own compiler may cope. If the fault is the function's, it says so.
        return compiler.Compiler(*self._arguments).compile_extra(func)


@functools.cache
def _compiler() -> str:
    sources = (Path(__file__).with_name(name).read_bytes() for name in ("jit.py", "pipeline.py"))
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
        with contextlib.suppress(Exception):
            start()
            if code := cache.read(self._key(sig)):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(code))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(Exception):
            cache.write(self._key(sig), serialize.dumps(cres._reduce()))


def loop(function: Callable[..., Any], inner: bool) -> Any:
    """See `jit.loop`. Without numba's reference counting, a view of an array is free."""
    options = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    options |= {"no_cpython_wrapper": True, "forceinline": True} if inner else {}
    compiled = numba.njit(**options, pipeline_class=Compiler)(function)  # type: ignore[call-overload]
    compiled._cache = _Cache(function)
    # Else a call with a constant argument would compile a version for that very number.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return compiled


def callback(function: Callable[..., None], arguments: tuple[Any, ...]) -> Any:
    """See `jit.as_kernel`."""
    options: Any = {"error_model": "numpy", "_nrt": False}
    compiled: Any = ccallback.CFunc(function, (arguments, numba.void), {}, options)
    compiled._cache = _Cache(function)
    compiled.compile()
    return compiled
