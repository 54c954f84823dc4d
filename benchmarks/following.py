"""Following, refining and long cycles: are the answers right, and how long do they take?

python benchmarks/following.py [--threads N]

Each case runs once to compile, and is timed on its second run. The comparisons are not timed.
"""

import argparse
import math
import time

import numpy as np

import upo


def timed(label, work):
    work()
    began, used = time.perf_counter(), time.process_time()
    result = work()
    wall, cpu = time.perf_counter() - began, time.process_time() - used
    print(f"{label}: {wall:.2f} s, {cpu:.2f} s of processor time", flush=True)
    return result


def logistic(threads):
    system = upo.systems.logistic()
    table = timed(
        "Logistic, periods 1 to 8, r from 3 to 4",
        lambda: upo.follow(system, "r", (3, 4), periods=range(1, 9), threads=threads),
    ).bifurcations
    errors = table["value"][:3] - [3, 1 + math.sqrt(6), 1 + math.sqrt(8)]
    folds = table.query("kind == 'fold'").groupby("period").size().tolist()
    print(f"  Folds of periods 3 to 8: {folds}. Largest error: {errors.abs().max():.1e}")


def ikeda(threads):
    system, periods = upo.systems.ikeda(), range(1, 11)
    diagram = timed(
        "Ikeda, periods 1 to 10, b from 0.6 to 0.9",
        lambda: upo.follow(system, "b", (0.6, 0.9), periods=periods, threads=threads),
    )
    print(f"  {diagram}")
    for b in (0.65, 0.75, 0.81, 0.86, 0.895):
        assert b not in diagram.checks["value"].tolist()
        ours = diagram.at(b, check=False)
        there = upo.systems.ikeda(b=b, region=diagram.region)
        for period, proven in upo.prove_cycles(there, periods, threads=threads).items():
            assert proven.status == "proven"
            np.testing.assert_allclose(ours[period].points, proven.points, rtol=0, atol=1e-10)
        print(f"  At b = {b} its {sum(ours.counts().values())} cycles are those of the proof.")


def long_cycles(threads):
    system = upo.systems.ikeda()
    for period, count in ((100, 50), (1000, 10)):
        found = timed(
            f"{count} Ikeda cycles of period {period}",
            lambda p=period, n=count: upo.find_cycles(system, p, max_cycles=n, threads=threads),
        )
        confirmed = f", and Arb confirms {upo.verify_cycles(found)}" if period == 100 else ""
        print(f"  It found {len(found[period])}{confirmed}.")


def flows(threads):
    rossler, lorenz = upo.systems.rossler(), upo.systems.lorenz()
    cycle = timed("Lorenz's shortest cycle", lambda: upo.refine(lorenz, [-14, -20, 27], time=1.6))
    print(f"  Its time is {cycle.times[0]:.13f}.")
    cycle = upo.refine(rossler, [0, 6.1, 1.3], time=5.9)
    table = timed(
        "Roessler's shortest cycle and its children, c from 2.5 to 5.7",
        lambda: upo.follow(rossler, "c", (2.5, 5.7), cycles=cycle, threads=threads),
    ).bifurcations
    for row in table.itertuples():
        print(f"  A {row.kind} of period {row.period} at c = {row.value:.10f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int)
    threads = parser.parse_args().threads
    for case in (logistic, ikeda, long_cycles, flows):
        case(threads)


if __name__ == "__main__":
    main()
