"""How many crossings a cycle of a given duration may have."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from upo import _clock
from upo._flows.returns import ReturnMap
from upo._maps.cost import ByCost
from upo._maps.model import Model
from upo._maps.region import wrap
from upo._search.ground import Ground
from upo._search.options import Options
from upo._search.tally import Tally

LONGEST = 10_000  # No period is longer.
_SAMPLES = ByCost(formula=2**12, black_box=2**8, flow=2**12, costly=2**8)
_STEPS = 16  # All are followed for so many crossings, and then the quickest.
_GUESSES = 16  # So many of those are tried as guesses.
_SLACK = 1 + 1e-12


def _varies(model: Model, time: float) -> bool:
    """Tell whether the number of steps within that time depends on the orbit."""
    return bool(isinstance(model, ReturnMap) or model.time) and time < math.inf


def _steps(model: Model, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the next points, and the times to them."""
    if isinstance(model, ReturnMap):
        return model.draft().flyer.returns(x, variational=False)[:2]
    return model.step(x), model.durations(x)


def quickest(model: Model, ground: Ground, time: float) -> np.ndarray:
    """Return the sample orbits that make the most crossings in the region within that time.

    They pass where the flow is fast, which may be a small place, and so are good guesses too.
    """
    region, count = model.region, _SAMPLES[model.cost]
    if not _varies(model, time):
        return np.empty((0, 0, model.dimension))
    time *= _SLACK
    x = np.vstack([ground.starts[:count], region.sample(count, np.random.default_rng(0))])
    passed, orbits = np.zeros(len(x)), np.empty((len(x), 0, model.dimension))
    for crossings in range(LONGEST + 1):
        y, times = _steps(model, x)
        before, x, passed = x, wrap(y, region), passed + times
        orbits = np.hstack([orbits, before[:, None]])
        going = region.contains(x) & (passed <= time)
        if not going.any() or _clock.expired():
            break
        # Orbits come together on the attractors, where ever fewer of them tell as much.
        kept = np.flatnonzero(going)[passed[going].argsort()][
            : 1 + _STEPS * count // (crossings + 1)
        ]
        x, passed, orbits = x[kept], passed[kept], orbits[kept]
    return orbits[:_GUESSES]


def longest_period(
    model: Model, quick: np.ndarray, tallies: Mapping[int, Tally], options: Options
) -> int:
    """Return the last period to search for ``max_time``, by what is known so far.

    A long cycle follows trajectories or shorter cycles, and so is no quicker than the quickest of
    them. One period more is searched than that allows. If it has such a cycle, so is the next.
    """
    time = options.max_time * _SLACK
    if _varies(model, time):
        paces = [q / x.rows["time"][x.sound()].min(initial=np.inf) for q, x in tallies.items()]
        most = max(1 + time * max(paces, default=0), quick.shape[1])
    else:
        most = time / getattr(model, "duration", 1.0)
    if most > LONGEST:
        raise ValueError(
            f"max_time={options.max_time:g} reaches periods beyond the limit of {LONGEST:,}. "
            "Ask for less."
        )
    return max(1, math.floor(most))
