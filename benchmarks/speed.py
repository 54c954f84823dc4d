"""Measure upo against its own targets, and check every count on the way. Use a quiet machine."""

import argparse
import math
import os
import runpy
import signal
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np

import upo
from upo import systems
from upo._kernels.jit import call, loop
from upo._kernels.vector import LANES, block

TESTS = Path(__file__).parents[1] / "tests"
KNOWN = runpy.run_path(str(TESTS / "reference.py"))
Rows = Iterator[tuple[str, str, str, bool]]  # What was measured, the result, the target, met?
Run = Callable[..., upo.Catalogue]


def timed(action: Callable[..., Any], *args: Any, **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = action(*args, **options)
    return time.perf_counter() - began, result


def counted(
    label: str, run: Run, system: Any, last: int, known: Sequence[int] | None, limit: float,
    seeds: int = 1, **options: Any,
) -> Rows:  # fmt: skip
    """Time the periods up to ``last``, compiled. Without ``known`` counts, the runs must agree."""
    run(system, range(1, min(last, 4)), progress=False, **options)
    times, right = [], True
    for seed in range(seeds):
        chosen = options | ({"random_seed": seed} if run is upo.find_cycles else {})
        seconds, found = timed(run, system, range(1, last + 1), progress=False, **chosen)
        counts = list(found.counts().values())
        known = known or counts
        right &= counts == list(known[:last]) and not any(c.reason for c in found.values())
        times.append(seconds)
    span = f"{min(times):.3g} to {max(times):.3g}" if seeds > 1 else f"{times[0]:.3g}"
    label += f", periods 1 to {last}" + (f", {seeds} random seeds" if seeds > 1 else "")
    result = f"{sum(counts):,} cycles in {span} s" + ("" if right else ", WRONG OR INCOMPLETE")
    target = f"{limit:g} s" if limit < math.inf else ""
    yield label, result, target, right and max(times) <= limit


def ikeda(x: float, y: float) -> tuple[float, float]:
    w = 0.4 - 6 / (1 + x * x + y * y)
    c, s = math.cos(w), math.sin(w)
    return 1 + 0.9 * (x * c - y * s), 0.9 * (x * s + y * c)


def kernel() -> Rows:
    step, steps = numba.njit(ikeda), 20_000

    @numba.njit
    def plain(x: np.ndarray, steps: int) -> None:
        for _ in range(steps):
            for lane in range(LANES):
                x[0, lane], x[1, lane] = step(x[0, lane], x[1, lane])

    @numba.njit
    def serial(x: np.ndarray, steps: int) -> None:
        a, b = x[0, 0], x[1, 0]
        for _ in range(steps * LANES):
            a, b = step(a, b)
        x[0, 0], x[1, 0] = a, b

    @loop
    def generated(x: np.ndarray, steps: int, address: int, params: np.ndarray) -> None:
        for _ in range(steps):
            call(address, LANES, x, x, x, params)

    system, x = systems.ikeda(), block(2)
    model = system._model()
    x[:] = upo.analysis.trajectory(system, LANES).T
    fast, one, many = (
        min(timed(f, x, steps, *rest)[0] for _ in range(5)) / steps / LANES * 1e9
        for f, *rest in ([generated, model.addresses[0], model.params], [serial], [plain])
    )
    for orbits, slow in (("one orbit", one), (f"{LANES} orbits", many)):
        label = f"Ikeda step on one core, against a numba loop over libm on {orbits}"
        result = f"{slow / fast:.1f} times ({fast:.2f} against {slow:.1f} ns)"
        yield label, result, "10 times", slow > 10 * fast


def threads() -> Rows:
    for label, run, period, options in (
        ('"sd"', upo.find_cycles, 10, {"method": "sd"}),
        ('"sd-flow"', upo.find_cycles, 13, {"method": "sd-flow"}),
        ('"auto"', upo.find_cycles, 22, {}),
        ("The proof", upo.prove_cycles, 18, {}),
    ):
        run(systems.ikeda(), 2, **options)
        ratios, same, periods = [], True, range(1, period + 1)
        for _ in range(3):
            (one, a), (two, b) = (
                timed(run, systems.ikeda(), periods, threads=n, progress=False, **options)
                for n in (1, 2)
            )
            ratios.append(one / two)
            same &= np.array_equal(a[period].points, b[period].points)
        ratio = statistics.median(ratios)
        result = f"{ratio:.2f} times, {'the same bits' if same else 'DIFFERENT'}"
        label += f" on two threads against one, Ikeda 1 to {period}"
        yield label, result, "1.7 times", same and ratio >= 1.7


def start() -> Rows:
    script = (
        "import math, upo; upo.find_cycles(upo.Map(lambda x, y: (y + math.sin(3 * x), {} * x), "
        "[(-3, 3), (-1, 1)]), range(1, 6))"
    )
    with tempfile.TemporaryDirectory() as folder:
        for label, factor, limit in (
            ("First result of a new process, with an empty cache", "0.3", 15),
            ("The same map in a later process", "0.3", 3),
            ("Another new map in a later process", "0.3 * math.cos(y)", 15),
        ):
            command = [sys.executable, "-c", script.format(factor)]
            environment = os.environ | {"UPO_CACHE_DIR": folder}
            seconds, _ = timed(subprocess.run, command, env=environment, check=True)
            yield label, f"{seconds:.1f} s", f"{limit} s", seconds <= limit


def paper() -> Rows:
    for method in ("sd", "sd-flow"):
        arguments = (upo.find_cycles, systems.ikeda(), 13, KNOWN["IKEDA"], math.inf, 5)
        yield from counted(f'Ikeda by "{method}"', *arguments, method=method)


def search() -> Rows:
    cat = upo.Map(lambda x, y: ((2 * x + y) % 1, (x + y) % 1), [(0, 1)] * 2, periodic=True)
    for label, *case in (
        ("Ikeda", systems.ikeda(), 13, KNOWN["IKEDA"], 1, 5),
        ("Ikeda", systems.ikeda(), 20, KNOWN["IKEDA"], 60, 5),
        ("Henon (6, -1)", systems.henon(6, -1), 12, KNOWN["BINARY"], 60),
        ("Logistic", systems.logistic(), 12, KNOWN["BINARY"], 60),
        ("Two uncoupled logistic", systems.coupled_logistic(e=0), 6, KNOWN["COUPLED_LOGISTIC"], 60),
        ("Cat", cat, 8, KNOWN["CAT"], 60),
        ("Ring of three Henon maps, coupling 0.01", systems.coupled_henon(), 4, None, 60, 5),
        ("Double rotor", systems.double_rotor(), 3, KNOWN["ROTOR"], 60),
    ):
        yield from counted(label, upo.find_cycles, *case)


def rotor() -> Rows:
    yield from counted("Double rotor", upo.find_cycles, systems.double_rotor(), 7, None, 600, 2)


def hard() -> Rows:
    discs = runpy.run_path(str(TESTS / "three_discs.py"))
    warnings.simplefilter("ignore", upo.SlowWarning)
    for distance in (6, 3):
        system = upo.Map(discs["bounce"], discs["REGION"], params={"distance": distance})
        label = f"Three discs at distance {distance}, a black box"
        yield from counted(label, upo.find_cycles, system, 8, discs["COUNTS"], 120, 3)


def piecewise() -> Rows:
    ricker = upo.Map(lambda x: x * math.exp(6 * (1 - x)), (0, 25))
    yield from counted("Ricker", upo.find_cycles, ricker, 8, KNOWN["BINARY"], 10)
    forms = (lambda x: 1.8 * x if x < 0.5 else 1.8 * (1 - x), lambda x: 0.9 - 1.8 * abs(x - 0.5))
    tents = [upo.Map(function, (0, 1)) for function in forms]
    by_if, by_abs = (
        min(timed(upo.find_cycles, tent, range(1, 17))[0] for _ in range(4)) for tent in tents
    )
    label = "Tent map by `if` against `abs`, periods 1 to 16"
    yield label, f"{by_if / by_abs:.2f} times the time", "2 times", by_if <= 2 * by_abs

    def lozi(x: float, y: float) -> tuple[float, float]:
        return 1 - 1.7 * x + y if x > 0 else 1 + 1.7 * x + y, 0.5 * x

    def baker(x: float, y: float) -> tuple[float, float]:
        return (2 * x, y / 2) if x < 0.5 else (2 * x - 1, (y + 1) / 2)

    system = upo.Map(lozi, [(-2, 2)] * 2)
    searched = list(upo.find_cycles(system, range(1, 15)).counts().values())
    yield from counted("Proof of Lozi by `if`", upo.prove_cycles, system, 14, searched, 60)
    system = upo.Map(baker, [(0, 1)] * 2)
    yield from counted(
        "Proof of the baker's map", upo.prove_cycles, system, 14, KNOWN["BINARY"], 60
    )


def lorenz() -> Rows:
    words = [0, *list(KNOWN["prime_counts"](lambda p: 2**p, 18).values())[1:]]
    yield from counted("Lorenz", upo.find_cycles, systems.lorenz(), 18, words, 600)


def stiff() -> Rows:
    def van_der_pol(t: float, u: np.ndarray) -> tuple[float, float]:
        return u[1], 1000 * (1 - u[0] ** 2) * u[1] - u[0]

    seconds, found = timed(lambda: upo.find_cycles(upo.Flow(van_der_pol, start=[2, 0]), 1)[1])
    result = f"T = {found.times.round(4).tolist()}, {found.status}, in {seconds:.3g} s"
    yield "Van der Pol at mu = 1000, from a start", result, "60 s", seconds <= 60


def modes() -> Rows:
    times = []
    # In 32 modes, checking on the table would take hours, so the seeds end before that.
    for count, limit, most in ((16, 240, None), (32, math.inf, 4096)):
        system = systems.kuramoto_sivashinsky(modes=count)
        seconds, found = timed(upo.find_cycles, system, range(1, 5), max_seeds=most, progress=False)
        times.append(np.sort(found.to_frame()["time"]))
        statuses = ", ".join({cycles.status for cycles in found.values()})
        result = f"{list(found.counts().values())} cycles, {statuses}, in {seconds:.3g} s"
        label = f"Kuramoto-Sivashinsky in {count} modes, periods 1 to 4"
        yield label, result, f"{limit} s" * (limit < math.inf), seconds <= limit
    gap = abs(times[0] - times[1]).max() if len(times[0]) == len(times[1]) else math.inf
    yield "The largest difference between their durations", f"{gap:.1e}", "", gap < math.inf


def proof() -> Rows:
    cat = upo.Map(lambda x, y: ((2 * x + y) % 1, (x + y) % 1), [(0, 1)] * 2, periodic=True)
    cubic = upo.Map(lambda x, y: (y, -0.2 * x + 2.77 * y - y**3), [(-2, 2)] * 2)
    plain = upo.Map(ikeda, systems.ikeda().region)
    searched = list(upo.find_cycles(cubic, range(1, 11)).counts().values())
    for label, *case in (
        ("Henon (6, -1)", systems.henon(6, -1), 10, KNOWN["BINARY"], 60),
        ("cat, no inverse", cat, 10, [*KNOWN["prime_counts"](cat_points, 10).values()], 60),
        ("Ikeda, no inverse", plain, 10, KNOWN["IKEDA"], 60),
        ("Holmes's cubic map, no inverse", cubic, 10, searched, 60),
    ):
        yield from counted(f"Proof of {label}", upo.prove_cycles, *case)


def cat_points(period: int) -> int:
    return int(np.linalg.matrix_power([[2, 1], [1, 1]], period).trace()) - 2


def interrupt() -> Rows:
    script = (
        "import signal, upo; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "print(flush=True)\ntry: upo.{}\nexcept upo.Interrupted: print('stopped', flush=True)"
    )
    delays = []
    for action in (
        "find_cycles(upo.systems.ikeda(), 26)",
        "find_cycles(upo.systems.ikeda(), 18, method='sd')",
        "find_cycles(upo.systems.lorenz(), 18)",
        "prove_cycles(upo.systems.ikeda(), 27)",
    ):
        command = [sys.executable, "-c", script.format(action)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            process.stdout.readline()
            time.sleep(10)
            process.send_signal(signal.SIGINT)
            seconds, line = timed(process.stdout.readline)
        delays.append(seconds if line == "stopped\n" else math.inf)
    result = f"{max(delays):.2f} s"
    yield "Ctrl-C, slowest of three searches and a proof", result, "2 s", max(delays) <= 2


PARTS = [
    kernel, threads, start, paper, search, rotor, hard, piecewise, lorenz, stiff, modes, proof,
    interrupt,
]  # fmt: skip


def main() -> None:
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    print("| Measurement | Result | Target |\n|---|---|---|")
    for name in parser.parse_args().only:
        for label, result, target, met in parts[name]():
            print(f"| {label} | {result} | {target}{'' if met else ' (missed)'} |", flush=True)


if __name__ == "__main__":
    main()
