"""Machine code: vector kernels generated from formulas, numba loops around them, their cache."""
