"""The time and memory that a long seeds file takes, beside np.loadtxt. The aim is at most twice."""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from upo._seed_files.seeds import read_seeds


def seconds(read: Callable[[], np.ndarray]) -> float:
    began = time.process_time()
    read()
    return time.process_time() - began


def megabytes(read: Callable[[], np.ndarray]) -> float:
    """Return the peak of what Python and NumPy allocate."""
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**6)
    parser.add_argument("--repeats", type=int, default=5, help="the least time counts")
    args = parser.parse_args()
    points = np.random.default_rng(0).normal(size=(args.rows, 2))
    forms = {
        "np.savetxt": (points, "%.18e", None, ""),
        "CSV, 6 decimals": (points, "%.6f", ",", ""),
        "CSV, t,x,y": (np.c_[np.arange(args.rows), points], "%.17g", ",", "t,x,y"),
    }
    print("| File | upo | np.loadtxt | Ratio of times | Ratio of memory |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "seeds.txt"
        for name, (table, spelling, delimiter, header) in forms.items():
            np.savetxt(path, table, spelling, delimiter or " ", header=header)
            readers = partial(read_seeds, path, 2), partial(np.loadtxt, path, delimiter=delimiter)
            assert np.array_equal(readers[0](), readers[1]()[:, -2:])
            times = np.min([list(map(seconds, readers)) for _ in range(args.repeats)], axis=0)
            sizes = list(map(megabytes, readers))
            both = " | ".join(f"{t:.2f} s, {m:.0f} MB" for t, m in zip(times, sizes, strict=True))
            print(f"| {name} | {both} | {times[0] / times[1]:.2f} | {sizes[0] / sizes[1]:.2f} |")


if __name__ == "__main__":
    main()
