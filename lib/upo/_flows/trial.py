"""Trying a flow on sample orbits, to settle how it is integrated and how long a return may take."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from upo._flows.flights import Flyer
from upo._integrators import choice
from upo._integrators.integrator import Landing
from upo._maps.doubts import SLIDES, Doubt, noting
from upo._maps.region import wrap

_MOST_STEPS = 2**11, 2**14, 2**17  # Tried in turn for a return, until sample orbits arrive.
_RETURNS = 3  # Each sample makes so many.


class Trial(NamedTuple):
    """What the samples have shown."""

    exact: Flyer
    draft: Flyer
    plan: choice.Plan
    typical: np.ndarray  # Where they last arrived.
    doubts: Doubt


@np.errstate(all="ignore")
def try_out(flyer: Flyer, hint: np.ndarray | None) -> Trial:
    """Follow orbits from all over the region, and from ``hint``."""
    field, region, pace = flyer.field, flyer.region, flyer.pace
    count = 64 if field.differentiable and region.dimension <= 8 else 16
    x = region.sample(4 * count, np.random.default_rng(0))
    x = flyer.depart(x if hint is None else np.vstack([hint, x]))[0]
    x = x[np.isfinite(x[:, 0])][:count]
    scheme = choice.cheaper_scheme(field, region.unit, pace, flyer.task(x))
    with noting() as notes:
        flyer, typical = _count_steps(replace(flyer, quality=choice.rough(scheme)), x)
    task, usual = flyer.task(typical), flyer.usual_steps
    plan = choice.plan(field, scheme, region.unit, pace, task, usual)
    draft = replace(flyer, quality=plan.draft, is_draft=True)
    if len(typical):  # The draft's steps are fewer, and so is its limit.
        share = min(1.0, np.median(draft.fly(task).steps) / (usual or 1))
        draft = replace(draft, most_steps=flyer.most_steps * share)
    return Trial(replace(flyer, quality=plan.exact), draft, plan, typical, notes.doubts)


def _count_steps(flyer: Flyer, starts: np.ndarray) -> tuple[Flyer, np.ndarray]:
    """Return the flyer with the usual and the most steps of a return, and the last arrivals."""
    steps, landings = [], set()
    for most in _MOST_STEPS[flyer.field.differentiable :][:2]:
        flyer, x = replace(flyer, most_steps=most), starts
        for _ in range(_RETURNS):
            end = flyer.fly(flyer.task(x))
            landings.update(end.outcome.tolist())
            if not (arrived := end.outcome == Landing.ARRIVED).any():
                break
            steps += end.steps[arrived].tolist()
            x = flyer.depart(wrap(end.x[arrived], flyer.region))[0]
        if steps:
            usual = float(np.median(steps))
            limit = max(1000, 50 * usual, 8 * max(steps))
            return replace(flyer, usual_steps=usual, most_steps=limit), x
        if Landing.UNFINISHED not in landings:
            break
    if Landing.SLIDING in landings:
        raise ValueError(f"The orbits from the region {SLIDES}")
    return flyer, starts
