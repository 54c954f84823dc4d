"""Functions that are slow, that hang, or that must not run twice at once."""

import subprocess
import sys
import textwrap
import time

import numpy as np
import pytest

import upo
from reference import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::upo.SlowWarning")

STATE = np.zeros(1)


def simulator(x):
    STATE[0] = x
    time.sleep(0)  # Lets other threads in.
    return 4 * STATE[0] * (1 - STATE[0])


def test_a_black_box_is_called_once_at_a_time():
    cycles = upo.find_cycles(upo.Map(simulator, (0, 1)), 1, threads=3, checks=False)[1]
    assert cycles.multipliers.ravel() == pytest.approx([4, -2], abs=1e-6)


def run(script):
    script = f"import sys; sys.path[:0] = [{str(ROOT / 'tests')!r}]\n{textwrap.dedent(script)}"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_so_it_is_on_dask_workers_with_several_threads():
    script = """
        from distributed import Client
        import upo
        from run.test_black_boxes import simulator
        options = dict(processes=False, n_workers=2, threads_per_worker=2, dashboard_address=None)
        with Client(host="127.0.0.1", protocol="tcp", **options) as client:
            found = upo.find_cycles(upo.Map(simulator, (0, 1)), 1, client=client, checks=False)
        print(*found[1].multipliers.real.round(5).ravel())
    """
    assert run(script) == ["4.0", "-2.0"]


@pytest.mark.parametrize("seconds_a_call", [0.001, 0.02, 0.3])
def test_no_call_begins_long_after_the_time_limit(seconds_a_call, monkeypatch):
    """The function itself advances the clock, so the test does not depend on the machine."""
    now = [0.0]
    monkeypatch.setattr("upo._clock.time", type("Clock", (), {"monotonic": lambda: now[0]}))

    def slow(x):
        now[0] += seconds_a_call
        return np.interp(x, [0, 0.5, 1], [0, 1, 0])

    system = upo.Map(slow, (0, 1))
    began = now[0]
    with pytest.warns(upo.IncompleteWarning, match="time limit"):
        found = upo.find_cycles(system, range(1, 9), time_limit=5)
    assert found[8].status == "incomplete" and 5 < now[0] - began < 6.5


def test_the_process_exits_though_a_call_never_returns():
    script = """
        import threading, types, numpy as np, upo
        now = [0.0]
        upo._clock.time = types.SimpleNamespace(monotonic=lambda: now[0])

        def hangs(x):
            if threading.current_thread() is not threading.main_thread():
                now[0] = 100.0
                threading.Event().wait()
            return np.interp(x, [0, 0.5, 1], [0, 1, 0])

        print(upo.find_cycles(upo.Map(hangs, (0, 1)), 3, time_limit=4)[3].status)
    """
    assert run(script) == ["incomplete"]
