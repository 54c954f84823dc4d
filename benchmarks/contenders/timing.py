"""The clock and the check that all runners share. A runner takes one task, as JSON."""

import json
import resource
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

Record = dict[str, Any]
Search = Callable[[Record, np.random.Generator], Iterator[list[np.ndarray]]]

MATCH = 1e-6  # How near a returned point must be to a point of a reference cycle.
RUNS = 9  # The most random seeds for one contender and case.


def read_task() -> Record:
    return json.loads(sys.argv[1])


class Reference:
    """The true prime cycles of one case."""

    def __init__(self, path: str) -> None:
        with np.load(path) as data:
            self.count, self.period, dimension = data["points"].shape
            points, self.periodic = data["points"].reshape(-1, dimension), data["periodic"]
        self.order = np.argsort(points[:, -1])  # The last coordinate is never an angle.
        self.points, self.last = points[self.order], points[self.order, -1]

    def cycles(self, points: Any) -> set[int]:
        """Return the numbers of the cycles that these points lie on."""
        hit = set()
        for point in points:
            first, end = self.last.searchsorted([point[-1] - MATCH, point[-1] + MATCH])
            gaps = self.points[first:end] - point
            gaps[:, self.periodic] = (gaps[:, self.periodic] + np.pi) % (2 * np.pi) - np.pi
            distances = abs(gaps).max(axis=1)
            if distances.min(initial=np.inf) < MATCH:
                hit.add(int(self.order[first + distances.argmin()]) // self.period)
        return hit


def race(attempts: Iterator[list[np.ndarray]], reference: Reference, budget: float) -> Record:
    """Run until the last cycle appears or the budget is spent. Checking is off the clock."""
    seen: set[int] = set()
    curve, seconds, cpu = [], 0.0, 0.0
    while seconds < budget and len(seen) < reference.count:
        returned, start, cpu_start = [], time.perf_counter() - seconds, time.process_time()
        pause = min(budget, seconds + 0.05)
        while seconds < pause:
            points = next(attempts)
            seconds = time.perf_counter() - start
            returned.append((seconds, points))
        cpu += time.process_time() - cpu_start
        for moment, points in returned:
            if new := reference.cycles(points) - seen:
                seen |= new
                curve.append((moment, len(seen)))
    load = cpu / seconds
    if len(seen) == reference.count:
        seconds = curve[-1][0]
    return {"seconds": seconds, "found": len(seen), "load": load, "curve": curve}


def repeat(run: Callable[[int], Record], budget: float) -> list[Record]:
    """Run with random seeds 0, 1, ..., starting another while they have taken under 10 s
    and half the budget.
    """
    runs: list[Record] = []
    while len(runs) < RUNS and sum(r["seconds"] for r in runs) < min(budget, 20) / 2:
        runs.append(run(len(runs)))
    return runs


def report(task: Record, runs: list[Record], cold: float | None, packages: list[str]) -> None:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    versions = {"Python": sys.version.split()[0]}
    versions |= {name: sys.modules[name].__version__ for name in packages}
    result = {"runs": runs, "cold": cold, "megabytes": megabytes, "versions": versions}
    Path(task["out"]).write_text(json.dumps(result))


def measure(task: Record, search: Search, package: str) -> None:
    """Time a peer. Its cold time is its start, one attempt that compiles, and its first run."""
    settings, budget = task["settings"], task["budget"]
    next(search(settings, np.random.default_rng(RUNS)))
    ready = time.time() - task["started"]
    reference = Reference(task["reference"])
    runs = repeat(
        lambda seed: race(search(settings, np.random.default_rng(seed)), reference, budget), budget
    )
    cold = ready + runs[0]["seconds"] if runs[0]["found"] == reference.count else None
    report(task, runs, cold, [package, "numba", "numpy"])
