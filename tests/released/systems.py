"""The systems whose files the releases wrote, each into the folder named after its commit.

The files must not change. To add those of a release, run this file with that release installed.
"""

import contextlib
import functools
import itertools
import math
import sys
from pathlib import Path

import numpy as np

import upo


def tent(x):
    return 1.8 * x if x < 0.5 else 1.8 * (1 - x)


def sigmoid(x):
    return 0.5 * x - 1.4 / (1 + math.exp(-20 * x)) + 0.71


def power(x):
    return 1 - 2 * abs(x**1.5)


def folded(x):
    return 1.9 * np.minimum(x, 1 - x)


def cat(x, y):
    return (2 * x + y) % 1, (x + y) % 1


def table(x):
    return np.interp(x, [0, 0.5, 1], [0, 1, 0])


def beta(x):
    return (1 + 5**0.5) / 2 * x % 1


def lorenz(x, y, z):
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z


def forced(x, v, t):
    return v, math.cos(t) - x - v


def sliding_ring(x, y, z):
    """A smooth cycle at z = 0, and one that slides along z = 0.5."""
    g = 1 - x * x - y * y
    sliding = abs(z - 0.5) < 0.01 and abs(g) < 0.01
    return g * x - y, g * y + x, -np.sign(z - 0.5) if sliding else -z


def ring():
    return upo.Flow(sliding_ring, [(-2, 2), (-2, 2), (-1, 1)], section=lambda x, y, z: y)


def strips(x, y):
    for centre, height in ((0.2, 0.1), (0.7, 0.6)):
        if abs(x - centre) < 0.01:
            return 0.5 + 50 * (x - centre), height + 0.2 * y
    return math.nan, math.nan


def pendulum():
    return upo.Flow(
        lambda x, v: (v, -math.sin(x)),
        [(-2, 2)] * 2,
        section=lambda x, v: x,
        conserved=lambda x, v: v * v / 2 - math.cos(x),
        level=-0.5,
    )


search = functools.partial(upo.find_cycles, random_seed=0)  # A checkpoint belongs to its seed.

# A name, the call, its system and its last period.
RUNS = {
    "search": (search, upo.systems.ikeda, 6),
    "proof": (upo.prove_cycles, upo.systems.henon, 7),
    "torus-search": (search, lambda: upo.Map(cat, [(0, 1)] * 2, periodic=True), 3),
    "torus-proof": (upo.prove_cycles, upo.systems.standard, 2),
    "branch": (search, lambda: upo.Map(tent, (0, 1)), 4),
    "minimum": (search, lambda: upo.Map(folded, (0, 1)), 4),
    "black-box": (search, lambda: upo.Map(table, (0, 1)), 3),
    "sigmoid": (upo.prove_cycles, lambda: upo.Map(sigmoid, (-2, 2)), 2),
    "wrong-proof": (upo.prove_cycles, lambda: upo.Map(power, (-1.1, 1.1)), 4),
    "wrong-search": (search, lambda: upo.Map(beta, (0, 1), periodic=True), 4),
    "flow": (
        search,
        lambda: upo.Flow(lorenz, [(-25, 25), (-35, 35), (0, 55)], section=lambda x, y, z: z - 27),
        2,
    ),
    "forced": (
        search,
        lambda: upo.Flow(forced, [(-2, 2)] * 2, forcing_period=2 * math.pi),
        1,
    ),
}
# Those that a49d486 added.
LATER = {
    "thin": (search, lambda: upo.Map(strips, [(0, 1)] * 2), 3),
    "start": (search, lambda: upo.Flow(lorenz, start=(1, 1, 20)), 2),
    "level": (search, pendulum, 1),
    "sliding": (search, ring, 1),
    "sd": (functools.partial(search, method="sd"), upo.systems.ikeda, 3),
    "first": (functools.partial(upo.prove_cycles, keep="first"), upo.systems.ikeda, 6),
}


def write(folder):
    """Save a result and a checkpoint of each kind, and checkpoints of runs that were cut short."""
    for name, (run, make, last) in (RUNS | LATER).items():
        found = run(make(), range(1, last + 1), checkpoint=folder / f"{name}.checkpoint")
        found.save(folder / f"{name}.parquet")
    ikeda = upo.systems.ikeda(region=[(-0.5, 1.9), (-2.25, 1.0)])
    search(ikeda, 12, max_seeds=2500, checkpoint=folder / "search-unfinished.checkpoint")
    flow = RUNS["flow"][1]()
    search(flow, 5, max_seeds=2500, checkpoint=folder / "flow-unfinished.checkpoint")
    reports, show = itertools.count(), upo._run.workers.Workers.show

    def interrupt(*_):
        if next(reports) == 3:
            raise KeyboardInterrupt

    upo._run.workers.Workers.show = interrupt
    with contextlib.suppress(upo.Interrupted):
        path = folder / "proof-unfinished.checkpoint"
        upo.prove_cycles(upo.systems.henon(6, -1), 8, checkpoint=path)
    upo._run.workers.Workers.show = show


if __name__ == "__main__":
    write(Path(sys.argv[1]))
