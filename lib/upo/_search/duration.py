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


def _steps(model: Model, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the next points, and the times to them."""
    if isinstance(model, ReturnMap):
        return model.draft().flyer.returns(x, variational=False)[:2]
    return model.step(x), model.durations(x)


def _on_trajectories(model: Model, ground: Ground, time: float) -> int:
    """Return the most crossings that sample orbits make in the region within that time."""
    region, count = model.region, _SAMPLES[model.cost]
    x = np.vstack([ground.starts[:count], region.sample(count, np.random.default_rng(0))])
    passed = np.zeros(len(x))
    for crossings in range(LONGEST):
        y, times = _steps(model, x)
        x, passed = wrap(y, region), passed + times
        going = region.contains(x) & (passed <= time)
        if not going.any() or _clock.expired():
            return crossings
        # Orbits come together on the attractors, where ever fewer of them tell as much.
        kept = np.flatnonzero(going)[passed[going].argsort()][
            : 1 + _STEPS * count // (crossings + 1)
        ]
        x, passed = x[kept], passed[kept]
    return LONGEST


def longest_period(
    model: Model, ground: Ground, tallies: Mapping[int, Tally], options: Options
) -> int:
    """Return the last period to search for ``max_time``, by what is known so far.

    A long cycle follows trajectories or shorter cycles, and so is no quicker than the quickest of
    them. One period more is searched than that allows. If it has such a cycle, so is the next.
    """
    time = options.max_time * (1 + 1e-12)
    if (isinstance(model, ReturnMap) or model.time) and time < math.inf:
        paces = [q / x.rows["time"][x.sound()].min(initial=np.inf) for q, x in tallies.items()]
        most = 1 + max(time * max(paces, default=0), _on_trajectories(model, ground, time))
    else:
        most = time / getattr(model, "duration", 1.0)
    if most > LONGEST:
        raise ValueError(
            f"max_time={options.max_time:g} reaches periods beyond the limit of {LONGEST:,}. "
            "Ask for less."
        )
    return max(1, math.floor(most))
