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
_ROOM = 8  # A return may take so many times the steps of any sample.
_RETURNS = 3  # Each sample makes so many.
_FEW, _FINER = 4, 16  # So many fly at the finest tolerance, with so many times the most steps.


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
        if hint is not None and flyer.usual_steps:
            flyer = _with_room_for(flyer, hint)
    task, usual = flyer.task(typical), flyer.usual_steps
    plan = choice.plan(field, scheme, region.unit, pace, task, usual)
    draft = replace(flyer, quality=plan.draft, is_draft=True)
    exact = replace(flyer, quality=plan.exact)
    if len(typical):  # The draft's steps are fewer, and so is its limit.
        share = min(1.0, np.median(draft.fly(task).steps) / (usual or 1))
        draft = replace(draft, most_steps=flyer.most_steps * share)
    if len(typical) and field.differentiable:  # At the finest tolerance they may be far more.
        task = exact.task(typical[:_FEW], variational=plan.exact.slopes is None)
        end = exact.fly(task._replace(most_steps=_FINER * flyer.most_steps))
        steps = end.steps[end.outcome == Landing.ARRIVED].max(initial=0)
        exact = replace(exact, most_steps=max(flyer.most_steps, _ROOM * steps))
    return Trial(exact, draft, plan, typical, notes.doubts)


def _with_room_for(flyer: Flyer, start: np.ndarray) -> Flyer:
    """Allow a return the steps that those of ``start`` need, however few the others take."""
    x, most = start[None], _MOST_STEPS[1 + flyer.field.differentiable]
    for _ in range(_RETURNS):
        end = flyer.fly(flyer.task(x)._replace(most_steps=most))
        if end.outcome[0] != Landing.ARRIVED:
            break
        flyer = replace(flyer, most_steps=max(flyer.most_steps, _ROOM * end.steps[0]))
        x = flyer.depart(wrap(end.x, flyer.region))[0]
    return flyer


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
            limit = max(1000, 50 * usual, _ROOM * max(steps))
            return replace(flyer, usual_steps=usual, most_steps=limit), x
        if Landing.UNFINISHED not in landings:
            break
    if Landing.SLIDING in landings:
        raise ValueError(f"The orbits from the region {SLIDES}")
    return flyer, starts
