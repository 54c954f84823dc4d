"""How a solve ends."""

from __future__ import annotations

import enum


class Closure(enum.IntEnum):
    """What became of a guess."""

    FAILED = 0
    CONVERGED = 1
    DOUBTFUL = 2  # The orbit closes, but its place is not determined.
