"""The Henon map hidden in many dimensions: is the search exact, and how long does it take?

python benchmarks/dimensions.py [DIMENSION] [--longest 8] [--threads N] [--dense]

The cache starts empty, so the time includes all compilation.
"""

import argparse
import os
import resource
import sys
import tempfile
import time

import numpy as np

import upo


def hidden(v):
    """Henon's map drives a chain that contracts, so the cycles are Henon's."""
    return np.array(
        [1 - 1.4 * v[0] ** 2 + v[1], 0.3 * v[0], *(0.5 * v[2:] + 0.4 * np.sin(v[1:-1]))]
    )


def densely_hidden(dimension):
    """Henon's map drives a network in which all coordinates act on each other, and contract."""
    weights = np.random.default_rng(0).normal(size=(dimension - 2, dimension))
    weights *= 0.5 / np.linalg.norm(weights, 2)
    return lambda v: np.array([*hidden(v[:2]), *(weights @ np.tanh(v))])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dimension", type=int, nargs="?", default=64)
    parser.add_argument("--longest", type=int, default=8)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--dense", action="store_true")
    args = parser.parse_args()
    periods, began = range(1, args.longest + 1), time.perf_counter()
    function = densely_hidden(args.dimension) if args.dense else hidden
    system = upo.Map(function, [(-2, 2)] * args.dimension, name="hidden Henon")
    found = upo.find_cycles(system, periods, threads=args.threads)
    print(found)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{time.perf_counter() - began:.1f} s, {time.process_time():.1f} s of processor time, "
        f"{peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB, "
        f"{sum(cycles.evidence.steps for cycles in found.values()):,} steps"
    )
    for period, known in upo.prove_cycles(upo.systems.henon(), periods).items():
        np.testing.assert_allclose(found[period].points[..., :2], known.points, atol=1e-12)
    print("These are the proven cycles of the Henon map.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["UPO_CACHE_DIR"]:
        main()
