"""Checkpoints, Ctrl-C and clusters."""

import functools
import os
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import upo
from upo._run import workers

RUNS = [("find_cycles", 18), ("prove_cycles", 17)]
posix = pytest.mark.skipif(os.name != "posix", reason="sends signals")


def same(a, b):
    return all(
        np.array_equal(a[p].points, b[p].points) and a[p].evidence == b[p].evidence for p in a
    )


# The process sends itself a signal at a report of progress, however fast the machine is.
SIGNAL = """
import itertools, os, signal, upo
from upo._run import checkpoint, workers
signal.signal(signal.SIGINT, signal.default_int_handler)
reports, keep = itertools.count(), checkpoint.Checkpoint.keep

def show(self, label, *_):
    if label == "period {period}" and next(reports) == 5:
        os.kill(os.getpid(), signal.{signal})

workers.Workers.show = show
checkpoint.Checkpoint.keep = lambda self, *args: (keep(self, *args), self.write())
"""


def stopped(signal, period, script):
    script = SIGNAL.format(signal=signal, period=period) + textwrap.dedent(script)
    return subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True)


@posix
@pytest.mark.parametrize(("name", "period"), RUNS)
def test_a_killed_run_resumes_to_the_same_bits(name, period, tmp_path):
    seed = {"random_seed": 0} if name == "find_cycles" else {}  # The same in both processes.
    path, run = tmp_path / "run.checkpoint", functools.partial(getattr(upo, name), **seed)
    expected = run(upo.systems.ikeda(), [5, period])
    options = seed | {"checkpoint": str(path), "threads": 1}
    script = f"upo.{name}(upo.systems.ikeda(), [5, {period}], **{options})"
    assert stopped("SIGKILL", period, script).returncode == -signal.SIGKILL
    assert f"{period}/rows" in np.load(path)
    assert same(expected, run(upo.systems.ikeda(), [5, period], checkpoint=path))


@pytest.mark.parametrize(("name", "period"), RUNS)
def test_a_run_cut_short_goes_on_and_a_finished_one_does_no_work(
    name, period, tmp_path, monkeypatch
):
    def run(**options):
        return getattr(upo, name)(upo.systems.ikeda(), period, **options)

    expected, jobs, real = run(), iter(range(10**6)), workers.Workers.show
    with monkeypatch.context() as patch, pytest.raises(upo.Interrupted) as stop:

        def show(self, label, *args):
            if label == f"period {period}" and next(jobs) == 4 + 10 * (name == "find_cycles"):
                raise KeyboardInterrupt
            real(self, label, *args)

        patch.setattr(workers.Workers, "show", show)
        run(checkpoint=tmp_path / "c")
    assert stop.value.found[period].status == "incomplete"
    assert 0 < len(stop.value.found[period]) < len(expected[period])
    assert same(expected, run(checkpoint=tmp_path / "c"))
    monkeypatch.setattr(
        workers._Threads, "__init__", lambda self, n: vars(self).update(count=n, share=id)
    )
    monkeypatch.setattr(workers._Threads, "close", lambda self: None)
    assert same(expected, run(checkpoint=tmp_path / "c", time_limit=1e9))


@posix
@pytest.mark.parametrize("name", ["find_cycles", "prove_cycles"])
def test_ctrl_c_keeps_what_is_finished(name):
    script = f"""
        try:
            upo.{name}(upo.systems.ikeda(), [8, 20])
        except KeyboardInterrupt as stop:
            print(len(stop.found[8]), stop.found[8].status != "incomplete", stop.found[20].status)
    """
    assert stopped("SIGINT", 20, script).stdout.split() == ["14", "True", "incomplete"]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda path: upo.find_cycles(upo.systems.henon(a=1.3), 2, checkpoint=path), "its params"),
        (
            lambda path: upo.find_cycles(
                upo.systems.henon(), 2, checkpoint=path, random_seed=2**31
            ),
            "its random_seed",
        ),
        (lambda path: upo.prove_cycles(upo.systems.henon(), 2, checkpoint=path), "its method"),
        (
            lambda path: upo.find_cycles(
                upo.Map(
                    lambda x, y, a=1.4, b=0.3: (1 - a * x**2 - y, b * x), upo.systems.henon().region
                ),
                2,
                checkpoint=path,
            ),
            "its fingerprint",
        ),
    ],
)
def test_the_checkpoint_of_another_run_is_refused(other, message, tmp_path):
    upo.find_cycles(upo.systems.henon(), 2, checkpoint=tmp_path / "c")
    before = (tmp_path / "c").read_bytes()
    with pytest.raises(ValueError, match=f"another run: {message}"):
        other(tmp_path / "c")
    assert (tmp_path / "c").read_bytes() == before


def test_another_file_is_not_overwritten(tmp_path):
    (tmp_path / "thesis.tex").write_text("precious")
    with pytest.raises(ValueError, match="not a checkpoint"):
        upo.find_cycles(upo.systems.henon(), 2, checkpoint=tmp_path / "thesis.tex")
    assert (tmp_path / "thesis.tex").read_text() == "precious"


CLUSTER = """
import faulthandler, logging, os, signal
import dask, numpy as np
from distributed import Client, LocalCluster
import upo

def ikeda(x, y, b=0.9):
    w = 0.4 - 6 / (1 + x * x + y * y)
    return 1 + b * (x * np.cos(w) - y * np.sin(w)), b * (x * np.sin(w) + y * np.cos(w))

def tent(x):
    return np.interp(x, [0, 0.5, 1], [0, 1, 0])

class Fatal(Client):
    "Kills its busiest worker when a number of tasks have been handed in."
    countdown, killed = -1, 0

    def submit(self, *args, **options):
        future = super().submit(*args, **options)
        self.countdown -= 1
        if self.countdown == 0:
            pids, tasks = self.run(os.getpid), self.processing()
            os.kill(pids[max(pids, key=lambda worker: len(tasks[worker]))], signal.SIGKILL)
            self.killed += 1
        return future

if __name__ == "__main__":
    faulthandler.dump_traceback_later(300, exit=True)
    # By default a cluster gives up a worker that is away 15 s after any of its deaths.
    dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    options = dict(host="127.0.0.1", dashboard_address=None, silence_logs=logging.CRITICAL)
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options |= dict(n_workers=2, threads_per_worker=1)
    with LocalCluster(**options) as cluster, Fatal(cluster) as client:
        system = upo.Map(ikeda, [(-0.5, 1.9), (-2.25, 1.0)])
        for run, what, period, tasks in [
            (upo.find_cycles, system, 14, 20),
            (upo.prove_cycles, system, 10, 3),
            (upo.find_cycles, upo.Map(tent, (0, 1)), 3, 12),
            (upo.find_cycles, upo.systems.rossler(), 1, -1),
        ]:
            local = run(what, period)[period]
            client.wait_for_workers(2)
            client.countdown = tasks
            remote = run(what, period, client=client)[period]
            same = np.array_equal(local.points, remote.points)
            print(len(remote), remote.status, same, client.killed)
"""


@posix
def test_two_dask_workers_give_the_local_result_though_one_is_killed(tmp_path):
    (tmp_path / "script.py").write_text(CLUSTER)
    run = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=400
    )
    expected = [
        "317 empirical True 1",
        "46 proven True 2",
        "2 empirical True 3",
        "1 empirical True 3",
    ]
    assert run.stdout.splitlines() == expected, run.stderr
