"""Limits of containers and jobs, clusters that grow, lazy values and large files."""

import collections
import concurrent.futures
import os
import pickle
import threading
import time

import numpy as np
import psutil
import pyarrow.parquet as pq
import pytest

import upo
from upo import _lazy
from upo._run import limits, memory, workers

GB = 2**30


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A machine of 64 cores, whose control groups are the files that the test writes."""

    def write(files):
        for name, text in files.items():
            path = tmp_path / ("proc/self/cgroup" if name == "self" else f"sys/fs/cgroup/{name}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")

    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    return write


@pytest.mark.parametrize(
    ("files", "cores", "size"),
    [
        ({}, 64, None),
        ({"self": "0::/", "cpu.max": "max 100000", "memory.max": "max"}, 64, None),
        ({"self": "0::/", "cpu.max": "250000 100000", "memory.max": GB}, 3, GB),
        ({"self": "0::/job/step", "job/cpu.max": "5000 100000", "job/memory.max": GB // 2,
          "job/step/memory.max": GB, "other/memory.max": 1}, 1, GB // 2),
        ({"self": "5:memory:/box\n3:cpu,cpuacct:/box\n0::/", "memory/memory.limit_in_bytes": GB,
          "cpu,cpuacct/cpu.cfs_quota_us": 400000, "cpu,cpuacct/cpu.cfs_period_us": 100000}, 4, GB),
        ({"self": "5:memory:/\n3:cpu:/", "memory/memory.limit_in_bytes": 2**63 - 4096,
          "cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64, None),
    ],
)  # fmt: skip
def test_control_groups(host, files, cores, size):
    host(files)
    assert (limits.cores(), limits.memory()) == (cores, size or psutil.virtual_memory().total)


@pytest.mark.parametrize(
    ("job", "cores", "size"),
    [
        ({"CPUS_PER_TASK": 2, "CPUS_ON_NODE": 8, "MEM_PER_NODE": 1024}, 2, GB),
        ({"CPUS_ON_NODE": 8, "MEM_PER_CPU": 64}, 8, GB // 2),
        ({"CPUS_ON_NODE": "", "MEM_PER_NODE": 0}, 64, None),  # --mem=0 asks for all.
    ],
)
def test_slurm_jobs(host, monkeypatch, job, cores, size):
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert (limits.cores(), limits.memory()) == (cores, size or psutil.virtual_memory().total)


def test_a_period_is_refused_by_the_containers_memory(host):
    host({"self": "0::/", "memory.max": GB // 8})
    assert memory.fits(10**4, 20, 2) and not memory.fits(2 * 10**5, 20, 2)
    with pytest.raises(ValueError, match=r"0\.1 GB available"):
        memory.refuse_if_hopeless({p: 2**p / p for p in range(8, 14)}, 26, 2)


def test_a_cluster_that_starts_empty_is_filled_as_it_grows(monkeypatch):
    class Growing(pytest.importorskip("distributed").Client):
        """It gets 100 threads once a job waits, and runs none until it has 100 jobs."""

        def __init__(self):
            self.waiting, self.done = [], 0

        def __del__(self):
            pass

        def nthreads(self):
            return dict.fromkeys(range(25), 4) if self.waiting else {}

        def submit(self, function, *args, pure):
            self.waiting.append(concurrent.futures.Future())
            while len(self.waiting) >= 100 and self.done < len(self.waiting):
                self.waiting[self.done].set_result(self.done)
                self.done += 1
            return self.waiting[-1]

    monkeypatch.setattr(workers, "_CENSUS", 0.0)
    jobs, results = collections.deque(range(150)), []
    with upo._clock.until(upo._clock.Deadline(30)):
        means = workers.Workers(upo.systems.henon()._model(), client=Growing())
    for result in means.run(None, None, jobs):
        results.append((jobs.popleft(), result))
    assert results == [(n, n) for n in range(150)]


def slowly():
    time.sleep(0.05)
    return [threading.get_ident()]


class Holder:
    @_lazy.cached_property
    def value(self):
        return slowly()


def test_threads_that_ask_at_once_get_one_lazy_value():
    holder, cached = Holder(), _lazy.cache(slowly)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        for get in (lambda _: holder.value, lambda _: cached()):
            assert len({id(x) for x in list(pool.map(get, range(4)))}) == 1
    assert pickle.loads(pickle.dumps(holder)).value == holder.value != Holder().value


@pytest.mark.parametrize("rows", [1, 3])
def test_results_load_by_row_groups_that_may_span_periods(tmp_path, monkeypatch, rows):
    path, found = tmp_path / "henon.parquet", upo.find_cycles(upo.systems.henon(), range(1, 9))
    found.save(path)
    pq.write_table(pq.read_table(path), path, row_group_size=rows)
    assert pq.ParquetFile(path).num_row_groups == -(-17 // rows)
    monkeypatch.delattr(pq.ParquetFile, "read")  # It would fail beyond 2^31 numbers.
    loaded = upo.load(path)
    assert loaded.counts() == found.counts()
    for period, cycles in found.items():
        assert np.array_equal(loaded[period].points, cycles.points)
        assert np.array_equal(loaded[period].multipliers, cycles.multipliers)
