"""What a search learns about its model before the first period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo import _clock
from upo._attractors.attractor import landmarks
from upo._maps.doubts import Doubt, noting
from upo._maps.model import Model
from upo._search.first_table import first_entries
from upo._search.options import Options
from upo._search.survey import Survey, if_needed
from upo._search.table import Entries


class Ground(NamedTuple):
    """It depends only on the model and the options, so a resumed search finds the same."""

    starts: np.ndarray  # Points on the attractors, or the user's seeds. There may be none.
    survey: Survey | None = None  # Of a map that may live on a thin set.
    entries: Entries | None = None  # The first table of a slow map.
    doubts: Doubt = Doubt.NONE
    finished: bool = False  # If it was cut short, it may lack a doubt, and no period can be final.


def look_around(model: Model, options: Options) -> Ground:
    """Find the attractors. Survey a map of a thin set, and tabulate a slow one."""
    rng, survey, entries = np.random.default_rng(options.random_seed), None, None
    with noting() as notes:
        starts = landmarks(model, rng, options.start) if options.seeds is None else options.seeds
        if options.checks:
            survey = if_needed(model, len(starts) > 0, rng)
            if not survey and any(x.table_weight for x in options.method.strategies):
                entries = first_entries(model, starts, rng)
    return Ground(starts, survey, entries, model.doubts | notes.doubts, _clock.deadline().left > 0)
