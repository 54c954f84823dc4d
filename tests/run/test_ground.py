"""What must hold anywhere: among threads, short of memory or disk, or with another numba."""

import concurrent.futures
import gc
import os
import subprocess
import sys
import textwrap
import warnings
import weakref

import numpy as np
import pytest

import upo
from reference import BINARY, HENON, ROOT, by_period
from released.systems import ring
from upo._flows import referees
from upo._kernels import emit, vector
from upo._maps.doubts import noting
from upo._proof.register import Register
from upo._run import checkpoint, workers
from upo._search.tally import Tally


def run(script, **variables):
    script = f"import sys; sys.path[:0] = [{str(ROOT / 'tests')!r}]\n{textwrap.dedent(script)}"
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_sweep_in_threads_leaves_the_warning_filters_as_they_were():
    def count(b):
        roots = upo.find_roots(lambda x: x * x - b, (-1, 1))
        return len(roots), len(upo.find_cycles(upo.systems.henon(b=b / 4), 1)[1])

    count(0.9)  # Libraries add filters as they are imported.
    before = list(warnings.filters)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert set(pool.map(count, np.linspace(0.6, 0.75, 12))) == {(2, 2)}
    assert warnings.filters == before


def test_no_code_touches_the_warning_filters():
    for path in (ROOT / "lib").rglob("*.py"):
        for word in ("catch_warnings", "simplefilter", "filterwarnings", "showwarning"):
            assert word not in path.read_text(), path


@pytest.mark.filterwarnings("ignore::upo.IncompleteWarning")
def test_a_doubt_that_only_the_jobs_meet_is_kept_in_the_checkpoint(tmp_path):
    with noting() as notes:
        ring()._model().note_doubts()
    assert not notes.doubts
    for _ in range(2):
        cycles = upo.find_cycles(ring(), 1, checkpoint=tmp_path / "c")[1]
        assert cycles.status == "incomplete" and "slide" in cycles.reason


def test_and_comes_back_from_other_processes():
    script = """
        from distributed import Client
        import upo
        from released.systems import ring
        options = dict(n_workers=1, threads_per_worker=1, dashboard_address=None)
        with Client(host="127.0.0.1", **options) as client:
            print(upo.find_cycles(ring(), 1, client=client)[1].reason)
    """
    assert "Cycles that slide are missing" in run(script, PYTHONPATH=str(ROOT / "tests"))


def test_without_numbas_compiler_it_says_why_not():
    script = """
        import upo
        try:
            upo.find_cycles(upo.Map(lambda x: 4 * x * (1 - x), (0, 1)), 2)
        except RuntimeError as error:
            print(error)
    """
    assert "NUMBA_DISABLE_JIT is set" in run(script, NUMBA_DISABLE_JIT="1")


@pytest.mark.skipif(sys.platform != "linux", reason="sets a limit on the address space")
def test_a_limit_on_the_address_space_is_known_and_the_finished_periods_are_kept():
    script = """
        import resource, psutil, upo
        from upo._run import limits
        upo.find_cycles(upo.systems.logistic(), 15, threads=2)
        most = psutil.Process().memory_info().vms + 2**29
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
        print(limits.memory() <= 2**29)
        found = upo.find_cycles(upo.systems.logistic(), [*range(1, 19), 25], threads=2)
        print(len(found[12]), found[12].status, "emory ran short" in found[25].reason)
    """
    assert run(script).split() == ["True", str(BINARY[11]), "empirical", "True"]


@pytest.mark.parametrize("run", [upo.find_cycles, upo.prove_cycles])
def test_a_failed_allocation_keeps_the_finished_periods(run, monkeypatch):
    def show(self, label, *_):
        if label == "period 9":
            raise MemoryError

    monkeypatch.setattr(workers.Workers, "show", show)
    with pytest.warns(upo.IncompleteWarning, match="Periods 9, 10 .* Memory ran short"):
        found = run(upo.systems.henon(), range(1, 11))
    assert [len(found[p]) for p in range(1, 9)] == HENON[:8] and found[8].status != "incomplete"


@pytest.mark.parametrize(
    ("run", "owner", "name"),
    [
        (upo.prove_cycles, Register, "close"),
        (upo.prove_cycles, Register, "add"),
        (upo.find_cycles, Tally, "count"),
    ],
)
def test_a_period_that_a_failed_allocation_left_half_updated_is_neither_trusted_nor_saved(
    run, owner, name, tmp_path, monkeypatch
):
    real, horseshoe = getattr(owner, name), upo.systems.henon(6, -1)
    failures = iter([True])

    def failing(self, *args, **options):
        result = real(self, *args, **options)
        if self.period == 8 and next(failures, False):
            raise MemoryError
        return result

    monkeypatch.setattr(owner, name, failing)
    with pytest.warns(upo.IncompleteWarning, match="Period 8 .* Memory ran short"):
        assert len(run(horseshoe, [7, 8], checkpoint=tmp_path / "c")[7]) == BINARY[6]
    assert len(run(horseshoe, [7, 8], checkpoint=tmp_path / "c")[8]) == BINARY[7]


def test_a_resumed_run_that_is_stopped_before_it_knows_the_models_doubts_claims_nothing(
    tmp_path, monkeypatch
):
    def interrupt(*_):
        raise KeyboardInterrupt

    upo.find_cycles(upo.systems.henon(), 2, checkpoint=tmp_path / "c")
    monkeypatch.setattr("upo._search.ground.landmarks", interrupt)
    with pytest.raises(upo.Interrupted) as stop:
        upo.find_cycles(upo.systems.henon(), 2, checkpoint=tmp_path / "c")
    assert len(stop.value.found[2]) == 1 and "interrupted" in stop.value.found[2].reason


@pytest.mark.parametrize("run", [upo.find_cycles, upo.prove_cycles])
def test_a_checkpoint_that_can_no_longer_be_written_costs_no_cycle(run, tmp_path, monkeypatch):
    (folder := tmp_path / "gone").mkdir()
    monkeypatch.setattr(
        workers.Workers, "show", lambda *_: folder.exists() and folder.rename(tmp_path / "x")
    )
    with pytest.warns(RuntimeWarning, match="checkpoint is out of date.*Cannot write") as caught:
        found = run(upo.systems.henon(), range(1, 9), checkpoint=folder / "c")
    assert found.counts() == by_period(HENON, 8) and len(caught) == 1


def test_a_damaged_checkpoint_is_refused_or_read_as_it_was(tmp_path):
    upo.find_cycles(upo.systems.henon(), 2, checkpoint=(path := tmp_path / "c"))
    content, whole, refused = path.read_bytes(), checkpoint.Checkpoint(path, {}).states, 0
    rng = np.random.default_rng(0)
    for place in [*rng.integers(len(content), size=150), *range(len(content) - 200, len(content))]:
        damaged = bytearray(content)
        damaged[place] ^= int(rng.integers(1, 256))
        path.write_bytes(damaged)
        try:
            np.testing.assert_equal(checkpoint.Checkpoint(path, {}).states, whole)
        except ValueError as error:
            assert "or is damaged" in str(error)
            refused += 1
    assert refused > 100


def logistic(r):
    return upo.find_cycles(upo.Map(lambda x: r * x * (1 - x), (0, 1)), 1, checks=False)


def ellipse(r):

    def rates(x, y):
        return x - r * y - x * (x * x + y * y), r * x + y - y * (x * x + y * y)

    flow = upo.Flow(rates, [(-2, 2)] * 2, section=lambda x, y: y)
    return upo.refine(flow, [1.0, 0.0])


@pytest.mark.parametrize(("call", "enough"), [(logistic, 70), (ellipse, 35)])
def test_a_sweep_over_a_captured_parameter_unloads_its_old_code(call, enough, monkeypatch):
    alive, real = weakref.WeakSet(), vector.emit

    def watched(*args):
        address, engine = real(*args)
        alive.add(engine)
        return address, engine

    monkeypatch.setattr(vector, "emit", watched)
    counts = []
    for values in np.split(np.linspace(3.3, 3.4, enough + 5), [enough]):
        assert all(len(call(float(r))) for r in values)
        gc.collect()
        counts.append(len(alive))
    assert 0 < counts[1] <= counts[0]


def test_such_a_sweep_compiles_one_referee():
    pytest.importorskip("heyoka")
    assert upo.analysis.second_opinion(ellipse(1.1)).all()
    compiled = referees._taylor.cache_info().misses
    assert upo.analysis.second_opinion(ellipse(1.2)).all()
    assert referees._taylor.cache_info().misses == compiled


@pytest.mark.parametrize("terms", [200, 300, 3000])
def test_a_long_sum_of_sines_is_not_sent_to_the_compiler(terms, monkeypatch):
    lengths, real = [0], emit._text
    monkeypatch.setattr(emit, "_text", lambda *args: lengths.append(len(x := real(*args))) or x)
    system = upo.Map(lambda x: sum(np.sin(k * x) / k**3 for k in range(1, terms + 1)), (1, 3))
    k = np.arange(1, terms + 1)
    assert system.jacobian(2.0).item() == pytest.approx((np.cos(2 * k) / k**2).sum())
    assert max(lengths) < 10**5


SABOTAGE = {
    "import": "sys.modules['upo._kernels.pipeline'] = None",
    "compiler": "import numba.core.codegen as c; c.JITCodeLibrary.__init_subclass__ = classmethod("
    "lambda cls: setattr(cls, '_optimize_final_module', None))",
    "newer": "import numba, types; numba.version_info = types.SimpleNamespace(short=(9, 0))",
}


@pytest.mark.parametrize("kind", SABOTAGE)
def test_where_numbas_private_parts_differ_the_cycles_are_the_same(kind, tmp_path):
    script = f"""
        {SABOTAGE[kind]}
        import upo
        from upo._kernels import jit
        print(jit._pipeline() is None, len(upo.find_cycles(upo.systems.henon(), 8)[8]))
        if {kind == "import"}:
            print(upo.prove_cycles(upo.systems.henon(), 8)[8].status)
            print(len(upo.find_cycles(upo.systems.chua(), 1, max_cycles=1)[1]))
    """
    expected = ["True", "7", "proven", "1"] if kind == "import" else ["False", "7"]
    assert run(script, UPO_CACHE_DIR=str(tmp_path)).split() == expected
