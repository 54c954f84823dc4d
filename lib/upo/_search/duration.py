"""How many crossings a cycle of a given duration may have."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from upo._core.seeds import trajectories
from upo._flows.returns import ReturnMap
from upo._maps.cost import PROBES
from upo._maps.model import Model
from upo._search.ground import Ground
from upo._search.options import Options
from upo._search.tally import Tally

LONGEST = 10_000  # No period is longer.
_STEPS = 32  # Of the trajectories that are timed. Longer periods go by their mean pace.


def _on_trajectories(model: ReturnMap, ground: Ground, time: float) -> float:
    """Return the most crossings that sample orbits make in the region within that time."""
    draft, rng = model.draft(), np.random.default_rng(0)
    x = trajectories(draft, ground.starts, 4 * PROBES[model.cost], _STEPS, rng)
    spans = draft.flyer.returns(x.reshape(-1, model.dimension), variational=False).time
    spans = np.where(model.region.contains(x), spans.reshape(x.shape[:2]), np.nan)
    for count in range(1, _STEPS + 1):
        totals = np.lib.stride_tricks.sliding_window_view(spans, count, axis=1).sum(axis=2)
        if not (totals <= time).any():
            return count - 1
    return _STEPS * time / np.nanmin(totals)


def longest_period(
    model: Model, ground: Ground, tallies: Mapping[int, Tally], options: Options
) -> int:
    """Return the last period to search for ``max_time``, by what is known so far.

    A long cycle follows trajectories or shorter cycles, and so is no quicker than the quickest of
    them. One period more is searched than that allows. If it has such a cycle, so is the next.
    """
    time = options.max_time * (1 + 1e-12)
    if isinstance(model, ReturnMap):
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
