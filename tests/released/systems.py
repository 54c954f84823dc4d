"""The systems whose files, in this folder, the first release wrote. The files must not change."""

import math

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


# A name, the call, its system and its last period.
RUNS = {
    "search": (upo.find_cycles, upo.systems.ikeda, 6),
    "proof": (upo.prove_cycles, upo.systems.henon, 7),
    "torus-search": (upo.find_cycles, lambda: upo.Map(cat, [(0, 1)] * 2, periodic=True), 3),
    "torus-proof": (upo.prove_cycles, upo.systems.standard, 2),
    "branch": (upo.find_cycles, lambda: upo.Map(tent, (0, 1)), 4),
    "minimum": (upo.find_cycles, lambda: upo.Map(folded, (0, 1)), 4),
    "black-box": (upo.find_cycles, lambda: upo.Map(table, (0, 1)), 3),
    "sigmoid": (upo.prove_cycles, lambda: upo.Map(sigmoid, (-2, 2)), 2),
    "wrong-proof": (upo.prove_cycles, lambda: upo.Map(power, (-1.1, 1.1)), 4),
    "wrong-search": (upo.find_cycles, lambda: upo.Map(beta, (0, 1), periodic=True), 4),
    "flow": (
        upo.find_cycles,
        lambda: upo.Flow(lorenz, [(-25, 25), (-35, 35), (0, 55)], section=lambda x, y, z: z - 27),
        2,
    ),
    "forced": (
        upo.find_cycles,
        lambda: upo.Flow(forced, [(-2, 2)] * 2, forcing_period=2 * math.pi),
        1,
    ),
}
