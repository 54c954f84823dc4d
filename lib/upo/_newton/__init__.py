"""Adds Newton's method, which finishes to rounding what the paper's method only approaches.

Each solver takes whole orbits, so that its accuracy does not depend on their instability.

- `shooting`: the points of a map's cycle;
- `arclength`: the same, with a parameter as one more unknown;
- `chains`, `chain_step`: many rough guesses of a flow's cycles, as short flights of free duration.
"""
