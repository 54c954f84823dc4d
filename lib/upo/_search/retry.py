"""A second chance for a flow's guesses, so that none that is a cycle is dropped in silence."""

from __future__ import annotations

import numpy as np

from upo import _clock
from upo._core.doubles import OrbitStore
from upo._flows.poincare import PoincareMap
from upo._maps.doubts import note
from upo._newton.outcome import Closure
from upo._newton.shooting import polish
from upo._orbits import confirm, facts
from upo._search.claim import Claim


def as_curves(
    model: PoincareMap, guesses: np.ndarray, instability: np.ndarray, claim: Claim
) -> np.ndarray:
    """Close as curves those failed guesses that close as chains or on the draft. Others are NaN.

    Such a guess failed for our own reasons. If it fails again, or is not claimed, that is noted.
    """
    draft, region, result = model.draft(), model.region, np.full(guesses.shape, np.nan)
    orbits = guesses[rows := np.flatnonzero(by_draft := np.isnan(instability))]
    outcomes, inside, _ = polish(draft, orbits)
    closed = (outcomes == Closure.CONVERGED) & (inside == guesses.shape[1])
    rows, orbits = rows[closed], orbits[closed]
    # With a multiplier near 1, the draft's errors can make a cycle where the model has none.
    measured = facts.measure(draft, orbits)["multipliers"]
    real = ~facts.marginal(measured) | np.isnan(model.step(orbits)).any(axis=(1, 2))
    guesses[rows] = orbits
    instability[rows[real]] = np.nan_to_num(facts.instability(measured[real]), nan=1.0)
    note(unresolved=instability[instability >= claim.instability].min(initial=np.inf))
    rows = np.flatnonzero(instability < claim.instability)
    rows = rows[~(confirm.extent(model, guesses[rows]) < confirm.TINY)]
    groups = OrbitStore(region, guesses.shape[1], draft.resolution).add(guesses[rows])
    for alike in (rows[groups == group] for group in np.unique(groups)):
        curve = confirm.as_curve(model, guesses[alike[0]])
        if curve is not None and curve.distance < np.inf:
            result[alike] = curve.orbit
        # The draft may miscount crossings that the model and the curve count alike.
        elif (curve is None or not by_draft[alike].all()) and not _clock.expired():
            note(unresolved=instability[alike].min())
    return result
