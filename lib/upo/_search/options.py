"""What the user asked of a search, and how much is asked of each period."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

import numpy as np

from upo._search.claim import Claim
from upo._search.strategies import Method


@dataclass(frozen=True)
class Options:
    """The user's choices. See `upo.find_cycles`."""

    method: Method
    matrices: np.ndarray | None = None
    seeds: np.ndarray | None = None
    start: np.ndarray | None = None
    n_seeds: int | None = None
    max_seeds: int | None = None
    max_cycles: int | None = None
    max_instability: float | None = None
    max_time: float = math.inf
    checks: bool = True
    random_seed: int = 0

    @property
    def asked(self) -> Claim:
        """The cycles to return. Without ``max_instability`` they are more than are claimed."""
        return Claim(self.max_instability or math.inf, self.max_time)


class Depth(enum.Enum):
    """Why a period is searched."""

    BRIEF = enum.auto()  # To have cycles to join: one small round.
    LIGHT = enum.auto()  # To have an index sum to compare with.
    FULL = enum.auto()  # For its own sake.
