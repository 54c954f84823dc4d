"""Each private interface of numba that `pipeline` relies on, and what happens without them.

If these pass with a new release of numba, raise `jit._TESTED`.
"""

import gc
import subprocess
import sys
import threading
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core import codegen, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from upo._kernels import cache, jit
from upo._kernels.jit import call, inner, loop
from upo._kernels.vector import LANES, Kernel, Layout, block

pipeline = jit._pipeline()
if numba.version_info.short > jit._TESTED and pipeline is None:
    pytest.skip("this numba is used through its public interface", allow_module_level=True)


@inner
def _twice(n):
    return 2 * n


def _sample(address, rows, params):
    call(address, LANES, rows, rows, rows, params)
    return _twice(3) + _twice(len(rows)) + min(rows[0, 0] / 0.0, 1.0)


def use(compiled):
    def square(s):
        s.x = s.x * s.x

    rows = block(1)
    rows[:] = 3.0
    return compiled(Kernel(square, Layout(x=1)).address, rows, np.zeros(1)), set(rows[0])


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """The same loop twice: compiled, and then loaded from an empty cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("UPO_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        pair = loop(_sample), loop(_sample)
        assert [use(x) for x in pair] == [(9.0, {9.0})] * 2
    return pair


def test_a_loop_goes_through_our_cache(twins):
    assert [(len(x.stats.cache_misses), len(x.stats.cache_hits)) for x in twins] == [(1, 0), (0, 1)]


def test_a_loop_is_one_function_without_the_gil_or_reference_counts(twins):
    (result,) = twins[0].overloads.values()
    assert isinstance(result.library, pipeline._Library)
    text = result.library.get_llvm_str()
    assert "PyEval_SaveThread" in text and "optnone" in text
    assert "NRT_" not in text and "_twice" not in "".join(
        x.name for x in result.library._final_module.functions
    )


def test_an_inner_loop_has_no_machine_code_and_one_version_for_all_constants(twins):
    (result,) = _twice.overloads.values()
    assert result.signature.args == (types.int64,)
    assert not list(result.library.get_defined_functions())


def test_the_passes_that_are_left_out_exist():
    class Spy(compiler.Compiler):
        def define_pipelines(self):
            pipelines = super().define_pipelines()
            names.update(x.name() for x, _ in pipelines[0].passes)
            return pipelines

    names = set()
    assert numba.njit(pipeline_class=Spy)(lambda: 1)() == 1
    assert names > pipeline._IDLE_PASSES


def test_numba_is_left_as_it_was_also_after_an_error(twins):
    with pytest.raises(numba.TypingError):
        loop(lambda x: x + "text")(1.0)
    assert pipeline._call_types and gc.isenabled()
    assert types.Function.get_call_type is pipeline._resolve
    assert cpu_target.target_context.codegen()._library_class is codegen.JITCodeLibrary
    assert numba.njit(lambda x: min(x[0], 1.0) + np.dot(x, x))(np.full(2, 3.0)) == 19.0


def test_starting_does_not_import_scipys_linear_algebra():
    code = (
        "import sys; from upo._kernels import pipeline; pipeline.start(); "
        "from numba.np import arraymath; print('scipy.linalg' in sys.modules, arraymath._HAVE_BLAS)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False True\n"


def test_kernels_are_for_numbas_processor_and_wait_for_its_lock():
    assert cache.processor() == cpu_target.target_context.codegen().magic_tuple()[1:]
    thread = threading.Thread(target=Kernel, args=(lambda s: setattr(s, "x", 1), Layout(x=1)))
    with global_compiler_lock:
        thread.start()
        thread.join(0.1)
        assert thread.is_alive()
    thread.join()


def test_named_tuples_with_other_fields_get_other_code():
    first = loop(lambda pair: pair.a)
    pairs = [NamedTuple("Pair", [(x, int) for x in names])(1, 2) for names in ("ab", "ba")]
    assert len({first._cache._key((numba.typeof(x),)) for x in pairs}) == 2
