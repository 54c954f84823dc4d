"""What a period's status speaks of: the cycles below an instability, and within a duration.

Many flows have ever rarer and more unstable cycles, which no sampling can vouch for. They weigh
1 / instability in any average. So the verdict looks only at the cycles that are claimed.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from upo._maps.cost import PROBES
from upo._maps.model import Model
from upo._maps.stretching import growth
from upo._maps.trajectories import iterate
from upo._orbits import facts

LEAST_BOUND = 1e4
_ABOVE_TYPICAL = 30.0  # The default bound is the next power of ten above so many times that.
# A higher bound may be asked for, but no sampling vouches for more than so many times the default.
MOST_RAISED = 1e3
_SETTLING, _STEPS = 4, 16  # Of the trajectories on which the typical stretching is measured.


class Claim(NamedTuple):
    """The cycles that are less unstable than ``instability``, and last at most ``time``."""

    instability: float = math.inf
    time: float = math.inf

    def covers(self, rows: np.ndarray) -> np.ndarray:
        """Tell which orbits of a tally are meant. One that could not be measured may be."""
        covered = ~(rows["time"] > self.time * (1 + 1e-12))
        if self.instability < math.inf:
            covered &= ~(facts.instability(rows["multipliers"]) >= self.instability)
        return covered


def default_bound(rate: float, period: int) -> float:
    """Return the bound for orbits that typically stretch by exp(rate) in a step."""
    digits = math.ceil(rate * period / math.log(10) + math.log10(_ABOVE_TYPICAL))
    return max(LEAST_BOUND, 10.0 ** min(digits, 308))


def lower_bounds(bound: float) -> list[float]:
    """Return the bounds that a period may have reached, if not this one, the highest first."""
    return [10.0**digits for digits in range(math.ceil(math.log10(min(bound, 1e30))) - 1, 0, -1)]


def rate_on_attractors(model: Model, landmarks: np.ndarray) -> float:
    """Return the sum of the positive Lyapunov exponents, per step.

    Beside sinks it is that of the chaotic attractor, if a quarter of the landmarks lie on one.
    """
    starts = landmarks[np.linspace(0, len(landmarks) - 1, PROBES[model.cost] // 2).astype(int)]
    jacobians = model.linearise(iterate(model, starts, _SETTLING + _STEPS))[1]
    logs = growth(jacobians * model.region.unit / model.region.unit[:, None], _SETTLING)
    logs = logs[np.isfinite(logs)]
    return float(np.quantile(logs, 0.75)) / _STEPS if len(logs) else 0.0


def rate_of_cycles(periods: Iterable[tuple[int, np.ndarray]]) -> float:
    """Return the same for a repeller, from its cycles' multipliers, with the natural weights."""
    total = weight = 0.0
    for period, multipliers in periods:
        sizes = facts.instability(multipliers)
        sizes = sizes[(sizes > 1) & (sizes < np.inf)]
        total, weight = total + np.log(sizes) @ (1 / sizes), weight + period * (1 / sizes).sum()
    return float(total / weight) if weight else 0.0
