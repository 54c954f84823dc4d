"""Time this checkout beside an earlier commit, in one run. Use a quiet machine."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[1]

# A label, a call that compiles all that is needed, the calls to time, and how often to repeat them.
CASES = {
    "ikeda": ("Search, Ikeda 1 to 22", "find(ikeda(), 12)", ["find(ikeda(), up(22))"], 1),
    "other": (
        "Search, Ikeda at b = 0.8, 1 to 24", "find(ikeda(b=0.8), 12)",
        ["find(ikeda(b=0.8), up(24))"], 1,
    ),
    "henon": ("Search, Henon 1 to 26", "find(henon(), 12)", ["find(henon(), up(26))"], 1),
    "single": (
        "Search, Ikeda 1 to 22 on one thread", "find(ikeda(), 12)",
        ["find(ikeda(), up(22), threads=1)"], 1,
    ),
    "further": (
        "Search, logistic at 3.95, 1 to 20, and the standard map at 2.3, 1 to 9",
        "find(a := logistic(3.95), 8); find(b := standard(2.3), 3)",
        ["find(a, up(20))", "find(b, up(9))"], 3,
    ),
    "short": ("Search, Ikeda period 10 alone", "find(s := ikeda(), 10)", ["find(s, 10)"], 15),
    "rotor": ("Search, double rotor 1 to 6", "find(s := double_rotor(), 3)", ["find(s, up(6))"], 1),
    "flows": (
        "Search, Lorenz 1 to 12 and Roessler 1 to 10",
        "find(a := lorenz(), 2, max_seeds=600); find(b := rossler(), 1, max_seeds=600)",
        ["find(a, up(12))", "find(b, up(10))"], 1,
    ),
    "proof": ("Proof, Ikeda 1 to 22", "prove(ikeda(), 8)", ["prove(ikeda(), up(22))"], 1),
    "henon-proof": ("Proof, Henon 1 to 28", "prove(henon(), 8)", ["prove(henon(), up(28))"], 1),
}  # fmt: skip

PRELUDE = """
import json, resource, statistics, time, warnings
from upo import find_cycles as find, prove_cycles as prove
from upo.systems import *
up = lambda last: range(1, last + 1)
"""
TIMED = """
with warnings.catch_warnings(action="ignore"):
    {warm}
times = []
for _ in range({repeats}):
    began = time.perf_counter()
    found = [{calls}]
    times.append(time.perf_counter() - began)
counts = [[len(c), c.status] for catalogue in found for c in catalogue.values()]
print(json.dumps([statistics.median(times), counts]))
"""
MEMORY = """
cycles = prove(ikeda(), {period}, keep="first")[{period}]
print(json.dumps([resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, len(cycles)]))
"""


def python(library: Path, *arguments: str, **variables: str) -> str:
    environment = os.environ | {"PYTHONPATH": str(library)} | variables
    return subprocess.check_output([sys.executable, *arguments], env=environment, text=True)


def first_call(library: Path) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        table = python(
            library, "-m", "upo", "find", "henon", "--periods", "1-8", UPO_CACHE_DIR=cache
        )
        return time.perf_counter() - began, table


def memory(library: Path, period: int) -> tuple[float, int]:
    _, small, large = (
        json.loads(python(library, "-c", PRELUDE + MEMORY.format(period=p)))
        for p in (10, 10, period)
    )  # The first run compiles.
    return large[0] - small[0], large[1]


def measure(name: str, library: Path, memory_period: int) -> tuple[float, object]:
    """Return the seconds or the MiB, and what was found."""
    if name == "first":
        return first_call(library)
    if name == "memory":
        return memory(library, memory_period)
    _, warm, calls, repeats = CASES[name]
    script = PRELUDE + TIMED.format(warm=warm, calls=", ".join(calls), repeats=repeats)
    return json.loads(python(library, "-c", script))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*CASES, "first", "memory"]
    parser.add_argument("--commit", default="a49d486")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--memory-period", type=int, default=26)
    parser.add_argument("--rounds", type=int, default=3, help="how often the two take turns")
    args = parser.parse_args()
    labels = {name: case[0] for name, case in CASES.items()} | {
        "first": "`upo find henon --periods 1-8` with an empty cache",
        "memory": f"Peak memory, proof of Ikeda period {args.memory_period} above period 10",
    }
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", args.commit, "lib"], cwd=ROOT)
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")  # noqa: SIM115
        both = Path(folder, "lib"), ROOT / "lib"
        print(f"| Work | {args.commit} | Now | Ratio | Range of the rounds |\n{'|---' * 5}|")
        for name in args.only:
            rounds = [
                [measure(name, library, args.memory_period) for library in both]
                for _ in range(args.rounds)
            ]
            old, new = (median(pair[side][0] for pair in rounds) for side in (0, 1))
            ratios = [before / now for (before, _), (now, _) in rounds]
            differences = "".join(f", BUT {a} {b}" for (_, a), (_, b) in rounds if a != b)
            unit = "MiB" if name == "memory" else "s"
            print(
                f"| {labels[name]} | {old:.3g} {unit} | {new:.3g} {unit} | {median(ratios):.2f} "
                f"| {min(ratios):.2f} to {max(ratios):.2f}{differences} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
