"""Values to test against. None of them was computed by upo; docs/paper.md gives their sources."""

from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
IKEDA_TABLE = pd.read_csv(Path(__file__).with_name("ikeda-table.csv"), index_col="period")

# Prime cycles of period 1, 2, 3, ...
IKEDA = IKEDA_TABLE["cycles"].tolist()
HENON = [
    2, 1, 0, 1, 0, 2, 4, 7, 6, 10, 14, 19, 32, 44, 72, 102, 166, 233, 364, 535, 834, 1225, 1930,
    2902, 4498, 6806, 10518, 16031,
]  # fmt: skip
BINARY = [2, 1, 2, 3, 6, 9, 18, 30, 56, 99, 186, 335, 630, 1161]  # n(p) = 2^p
COUPLED_LOGISTIC = [4, 6, 20, 60, 204, 670]  # n(p) = 4^p
CAT = [1, 2, 5, 10, 24, 50, 120, 270]  # n(p) = tr A^p - 2
ROTOR = [12, 45, 152]
LORENZ = [0, *BINARY[1:]]
ROSSLER = [1, 1, 2, 1, 2, 3, 4]


def by_period(counts, last=None):
    return dict(enumerate(counts[:last], 1))


def prime_counts(fixed_points, last):
    """Return the prime cycles of each period from n(p), the number of fixed points of f^p."""
    counts = {}
    for p in range(1, last + 1):
        counts[p] = (fixed_points(p) - sum(q * counts[q] for q in counts if p % q == 0)) // p
    return counts
