"""numba's compiler, without the work that our loops do not need.

By default a loop is optimised three times over, and compiled once more inside its wrapper for
Python, and a loop that it calls is compiled to machine code of its own as well. This file and `jit`
hold what we use of numba's private interfaces. tests/kernels/test_numba.py checks each.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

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

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [x for x in pipeline.passes if x[0].name() not in _IDLE_PASSES]
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        # numba's own small functions, such as min, are compiled in the same way meanwhile.
        library = _replaced(self.state.targetctx.codegen(), "_library_class", _Library)
        with uncollected(), library, _replaced(types.Function, "get_call_type", _call_type):
            return super().compile_extra(func)
