"""Whole calls of upo.find_cycles, with the stopping rule and the shorter periods on the clock."""

import statistics
import time
import warnings

from timing import Record, Reference, read_task, repeat, report

import upo


def main(task: Record) -> None:
    warnings.simplefilter("ignore", upo.IncompleteWarning)
    system, period = getattr(upo.systems, task["system"])(), task["period"]
    options = task["settings"] | {"progress": False}
    reference = Reference(task["reference"])
    # The default method gets no time limit, because a limit spares it the forecast of its cost.
    limit = task["budget"] if options.get("method") == "sd" else None

    def call(seed: int, time_limit: float | None = limit) -> Record:
        start, cpu = time.perf_counter(), time.process_time()
        found = upo.find_cycles(system, period, random_seed=seed, time_limit=time_limit, **options)
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
        return {
            "seconds": seconds,
            "found": len(reference.cycles(found[period].points[:, 0])),
            "load": cpu / seconds,
            "status": found[period].status,
        }

    if limit:  # As for the peers: a short call that compiles, and then the first run.
        upo.find_cycles(system, 2, **options)
        ready = time.time() - task["started"]
        runs = repeat(call, task["budget"])
        first = runs[0]
    else:
        ready = time.time() - task["started"]
        first = call(0)
        runs = repeat(call, task["budget"])
    cold = ready + first["seconds"] if first["found"] == reference.count else None

    # A call shows no cycle until it returns, so the curve comes from calls that are cut short.
    middle = statistics.median_low(run["seconds"] for run in runs)
    fractions = (0.01, 0.05, 0.2) if limit else (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8)
    early = [call(0, middle * fraction) for fraction in fractions]
    for run in runs:
        calls = [c for c in early if c["seconds"] < run["seconds"]] + [run]
        run["curve"] = sorted((c["seconds"], c["found"]) for c in calls)
    report(task, runs, cold, ["upo", "numba", "numpy"])


if __name__ == "__main__":
    main(read_task())
