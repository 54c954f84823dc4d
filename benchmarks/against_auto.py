"""Branches beside AUTO-07p: do the bifurcations agree, and how long does each program take?

python benchmarks/against_auto.py [NAME ...]

It needs Debian's packages auto-07p and gfortran. Both programs start from the same cycle at one end
of the interval, run on one thread, and take steps of at most a 50th of the interval in the
parameter. Both are compiled beforehand, and the best of up to 15 runs counts. AUTO gets the
exact Jacobian, computes multipliers, looks for folds, doublings and tori, and writes no solutions.
Its mesh and its longest step are given with each case, and its accuracy is what doubling that mesh
changes. Our time includes tracing the function and locating the events.
"""

import functools
import gc
import os
import re
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy

import upo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import models

AUTO = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"))


class Case(NamedTuple):
    """A flow f(t, u, value), and a guess of its cycle at the interval's first value."""

    function: Any
    parameter: str
    interval: tuple[float, float]
    region: list[tuple[float, float]]
    point: list[float]
    time: float
    intervals: int  # AUTO's NTST. Its NCOL is 4.
    step: float  # AUTO's DSMAX.
    most_steps: int = 1000


def rossler(t, u, c=2.5):
    return -u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - c)


def food_chain(t, u, e=0.9):
    return models.food_chain(*u, e)


CASES = {
    "enzyme": Case(
        models.enzyme, "rho", (3.6, 5.5), [(0, 100), (0, 300)], [30, 100], 7.4, 50, 0.64
    ),
    "canard": Case(
        models.fitzhugh_nagumo, "I", (1.5, 0), [(-3, 3), (-1, 3)], [2, 0], 3.1, 50, 0.07
    ),
    "burst": Case(
        models.hindmarsh_rose,
        "I",
        (2, 2.2),
        [(-3, 3), (-16, 4), (1, 4)],
        [-1, 0, 2],
        452,
        600,
        0.3,
        4000,
    ),
    "food chain": Case(
        food_chain, "e", (0.9, 0.05), [(0.9, 1.1), (0, 1.2), (0, 2)], [0.8, 0.7, 0.4], 44, 50, 0.03
    ),
    "peroxidase": Case(
        models.peroxidase,
        "k8",
        (0.8, 0.85),
        [(0, 15), (0, 20), (0, 0.1), (0, 4)],
        [2, 10, 0.01, 0.1],
        13,
        80,
        0.012,
    ),
    "Roessler": Case(
        rossler, "c", (2.5, 9), [(-20, 20), (-20, 20), (0, 40)], [0, 4, 1], 5.8, 50, 0.2
    ),
}


def settled(case):
    """Return the flow at the interval's first value, and its stable cycle."""
    from scipy.integrate import solve_ivp

    value, span = case.interval[0], (0, 40 * case.time)
    x = solve_ivp(case.function, span, case.point, "LSODA", args=(value,), rtol=1e-9, atol=1e-12).y[
        :, -1
    ]
    flow = upo.Flow(case.function, case.region, params={case.parameter: value})
    return flow, upo.refine(flow, x, time=case.time)


def fortran(case):
    """Return AUTO's file of equations."""
    d, p = len(case.region), sympy.Symbol("PAR(1)")
    u = [sympy.Symbol(f"U({i + 1})") for i in range(d)]
    f = sympy.Matrix(case.function(0, u, p))

    def lines(name, matrix, index):
        code = functools.partial(sympy.fcode, source_format="free", standard=95)
        places = np.ndindex(matrix.shape)
        return [f"{name}({index(*n)}) = {code(sympy.N(matrix[n], 17))}" for n in places]

    body = [
        "SUBROUTINE FUNC(NDIM, U, ICP, PAR, IJAC, F, DFDU, DFDP)", "INTEGER NDIM, ICP(*), IJAC",
        "DOUBLE PRECISION U(NDIM), PAR(*), F(NDIM), DFDU(NDIM, NDIM), DFDP(NDIM, *)",
        *lines("F", f, lambda i, j: i + 1), "IF (IJAC == 0) RETURN",
        *lines("DFDU", f.jacobian(u), lambda i, j: f"{i + 1}, {j + 1}"), "IF (IJAC == 1) RETURN",
        *lines("DFDP", f.diff(p), lambda i, j: f"{i + 1}, 1"), "END",
        *(f"SUBROUTINE {name}\nEND" for name in ("STPNT", "BCND", "ICND", "FOPT", "PVLS")),
    ]  # fmt: skip
    return "\n".join(body) + "\n"


def build(case, cycle, folder):
    (folder / "flow.f90").write_text(fortran(case))
    objects = sorted(map(str, (AUTO / "lib").glob("*.o")))
    command = ["gfortran", "-O2", "-fopenmp", "-ffree-line-length-none", "-w", "flow.f90", *objects]
    subprocess.run([*command, "-o", "flow"], cwd=folder, check=True)
    np.savetxt(folder / "cycle.dat", np.column_stack(cycle.trajectory(0, 20 * case.intervals)))


def run_auto(case, folder, intervals, steps):
    """Return AUTO's seconds, its events as (kind, value), and its rows of value and time."""
    first, last = case.interval
    low, high = (-1e9, last) if last > first else (last, 1e9)
    (folder / "fort.2").write_text(
        f"NDIM={len(case.region)}, IPS=2, IRS=0, ILP=1, ICP=[1, 11], NTST={intervals}, NCOL=4\n"
        f"IAD=3, ISP=2, ISW=1, IPLT=0, NBC=0, NINT=0, NMX={steps}, NPR={steps}, MXBF=0, IID=0\n"
        "ITMX=12, ITNW=7, NWTN=3, JAC=1, EPSL=1e-9, EPSU=1e-9, EPSS=1e-7, IADS=1, NPAR=11\n"
        f"DS={np.copysign(case.step / 10, last - first)}, DSMIN=1e-9, DSMAX={case.step}\n"
        f"THL={{11: {1 / case.time}}}, THU={{}}, RL0={low}, RL1={high}, SP=['BP0']\n"
        f"PAR={{1: {first}}}, dat='cycle'\n"
    )
    began = time.perf_counter()
    done = subprocess.run(
        ["./flow"], cwd=folder, capture_output=True, text=True, env={"OMP_NUM_THREADS": "1"}
    )
    seconds = time.perf_counter() - began
    rows = np.array(
        [
            x.split()
            for x in (folder / "fort.7").read_text().splitlines()
            if re.match(r"\s*-?[1-9]", x)
        ],
        dtype=float,
    )
    kinds = {5: "fold", 7: "doubling", 8: "torus"}
    if not len(rows):
        raise RuntimeError(done.stdout + done.stderr)
    return seconds, [(kinds[x[2]], x[4]) for x in rows if x[2] in kinds], rows[:, [4, -1]]


def steps_to(rows, value, duration, width):
    """Return how many of AUTO's rows lead to the branch's end. At a Hopf point it turns round."""
    away = np.hypot((rows[:, 0] - value) / width, rows[:, 1] / duration - 1)
    turning = np.flatnonzero((away[:-1] < 0.003) & (away[1:] >= away[:-1]))
    return (turning[0] + 1, True) if len(turning) else (len(rows), away[-1] < 0.02)


def best_times(*works):
    """Return the least time of each, from runs in turn, so that the machine's mood is shared."""
    rounds = []
    while len(rounds) < 15 and np.sum(rounds) < 20:
        rounds.append([work() for work in works])
    return np.min(rounds, axis=0)


def compare(name, case):
    flow, cycle = settled(case)
    first, last = case.interval

    def follow():
        return upo.follow(flow, case.parameter, case.interval, cycles=cycle, doublings=0, threads=1)

    diagram = follow()
    frame = diagram.to_frame().query("branch == 0")[["value", "time"]]
    end = frame.iloc[-1 if frame["value"].iloc[0] == first else 0]
    with tempfile.TemporaryDirectory() as place:
        build(case, cycle, folder := Path(place))
        runs = []
        for intervals in (2 * case.intervals, case.intervals):
            _, events, rows = run_auto(case, folder, intervals, case.most_steps)
            steps, arrived = steps_to(rows, end["value"], end["time"], abs(last - first))
            runs.append(events)
        finer, (_, events, rows) = runs[0], run_auto(case, folder, case.intervals, steps)
        ours, theirs = best_times(
            lambda: timeit.timeit(follow, gc.enable, number=1),
            lambda: run_auto(case, folder, case.intervals, steps)[0],
        )
    fraction = abs(last - first) / abs(np.diff(rows[:, 0])).max()
    print(
        f"{name}: {ours:.3f} s for {len(frame)} points, AUTO {theirs:.3f} s for {steps}"
        f"{'' if arrived else ' without reaching the end'}. Ratio {ours / theirs:.2f}. "
        f"AUTO's longest step is 1/{fraction:.0f} of the interval."
    )
    table = diagram.bifurcations
    for kind, value in events[:3]:
        own = table["value"][table["kind"] == kind].to_numpy()
        closer = min(
            (x for other, x in finer if other == kind), key=lambda x: abs(x - value), default=np.nan
        )
        gaps = [abs(own - x).min(initial=np.inf) for x in (value, closer)]
        print(
            f"  {kind} at {value:.10f}: ours is {gaps[0]:.0e} off, on the finer mesh {gaps[1]:.0e}"
        )
    print(f"  We have {len(table)} events, and AUTO {len(events)}.", flush=True)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or CASES:
        compare(chosen, CASES[chosen])
