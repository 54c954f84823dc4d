import itertools
import types

import pytest
from hypothesis import settings

import upo
from upo._run.workers import Workers

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--random-seed", type=int, help="replaces upo's default random seed")


def pytest_configure(config):
    if (seed := config.getoption("--random-seed")) is not None:
        analysis = upo.analysis
        for function in (
            upo.find_cycles,
            upo.follow,
            analysis.trajectory,
            analysis.lyapunov_exponents,
        ):
            function.__kwdefaults__["random_seed"] = seed


@pytest.fixture
def time_runs_out(monkeypatch):
    """Stop the clock. Return a function that sets after which report of progress 100 s pass."""
    clock, show = types.SimpleNamespace(now=0.0), Workers.show
    monkeypatch.setattr("upo._clock.time", types.SimpleNamespace(monotonic=lambda: clock.now))

    def after(count, label):
        reports = itertools.count(1)

        def watched(self, shown, *details):
            if shown.partition(" at ")[0] == label and next(reports) == count:
                clock.now += 100
            show(self, shown, *details)

        monkeypatch.setattr(Workers, "show", watched)

    return after
