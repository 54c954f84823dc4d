"""What a search learns about its model before the first period."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from upo import _clock
from upo._attractors.attractor import TRANSIENT, landmarks
from upo._flows import fates
from upo._flows.returns import ReturnMap
from upo._maps.cost import Cost
from upo._maps.doubts import Doubt, note, noting
from upo._maps.model import Model
from upo._maps.region import shortest
from upo._maps.trajectories import iterate
from upo._search import foci
from upo._search.claim import rate_on_attractors
from upo._search.first_table import first_entries
from upo._search.foci import Foci
from upo._search.options import Options
from upo._search.survey import Survey, if_needed
from upo._search.table import Entries

_FIRST_STEPS, _FIRST_GUESSES = 256, 12  # What a black box spends on a period before it is surveyed.


class Ground(NamedTuple):
    """It depends only on the model and the call, so a resumed search finds the same."""

    starts: np.ndarray  # Points on the attractors, or the user's seeds. There may be none.
    survey: Survey | None = None  # Of a map that may live on a thin set.
    entries: Entries | None = None  # The first table of a slow map.
    foci: Foci | None = None  # Of a flow.
    end_of_start: np.ndarray = np.empty((0, 0))  # The last points of the orbit of ``start``.
    rate: float | None = None  # How much a step on the attractors stretches, as a logarithm.
    barren: str = ""  # See `Model.without_value`.
    doubts: Doubt = Doubt.NONE
    unresolved: float = math.inf  # See `Notes`.
    finished: bool = False  # If it was cut short, it may lack a doubt, and no period can be final.


def _end_of(model: Model, start: np.ndarray | None) -> np.ndarray:
    if start is None:
        return np.empty((0, model.dimension))
    orbit = iterate(model, start[None], TRANSIENT[model.cost])[0]
    if isinstance(model, ReturnMap) and np.isnan(orbit[-1, 0]):
        known = orbit[np.isfinite(orbit[:, 0])]
        if len(known) and fates.wanders(model.flyer, known[-1]):
            note(Doubt.START)
    return orbit


def near_returns(model: Model, period: int, options: Options) -> np.ndarray:
    """Return the orbits, from a few points of the region and from ``start``, that close best."""
    region, rng = model.region, np.random.default_rng([options.random_seed, period])
    starts = region.sample(max(_FIRST_GUESSES, _FIRST_STEPS // period), rng)
    starts[0] = starts[0] if options.start is None else options.start
    x = iterate(model, starts, period + 1)
    gaps = abs(shortest(x[:, -1] - x[:, 0], region) / region.unit).max(axis=1)
    best = np.argsort(gaps, kind="stable")[:_FIRST_GUESSES]
    return x[best[np.isfinite(gaps[best])], :-1]


def look_around(model: Model, options: Options, tabulate: bool = True) -> Ground:
    """Find the attractors. Survey a map of a thin set, and tabulate a slow one."""
    rng, survey, entries, rate = np.random.default_rng(options.random_seed), None, None, None
    with noting() as notes:
        starts = landmarks(model, rng, options.start) if options.seeds is None else options.seeds
        if options.checks:
            survey = if_needed(model, len(starts) > 0, rng)
            if tabulate and not survey and any(x.table_weight for x in options.method.strategies):
                entries = first_entries(model, starts, rng)
        if model.cost is not Cost.FORMULA and len(starts):
            rate = rate_on_attractors(model.draft(), starts)
        model.note_doubts()
        barren = model.without_value() if survey and not survey.defined else ""
        survey = None if barren else survey
        end, centres = _end_of(model.draft(), options.start), foci.find(model, rng)
    finished = _clock.deadline().left > 0
    return Ground(
        starts,
        survey,
        entries,
        centres,
        end,
        rate,
        barren,
        notes.doubts,
        notes.unresolved,
        finished,
    )
