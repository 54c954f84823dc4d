"""A flow as a map: from one crossing of a section to the next, or over one period of its forcing.

The map acts on full states. A state is first moved onto the section, so the Jacobian has one
eigenvalue 0 beside the Floquet multipliers, and nothing else need know about sections.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from upo import _clock, _releases
from upo._flows import floquet
from upo._flows.equations import Equations
from upo._flows.flights import Flyer
from upo._flows.trial import try_out
from upo._kernels.steer import Script
from upo._maps.cost import Cost
from upo._maps.doubts import note
from upo._maps.model import CallbackModel, Passage, digest

MOST_ERROR = 1e-7  # A cycle cannot be closed if one return stretches the noise beyond this.
EASY_STRETCH = 300.0  # A cycle that stretches less in a period is within reach of plain guesses.


class PoincareMap(CallbackModel):
    """What the return map of a section and the map over a period of the forcing have in common."""

    has_gaps = False  # Some orbits never return, in most flows.

    def __init__(
        self, flyer: Flyer, equations: Equations, hint: np.ndarray | None,
        identity: tuple[object, ...],
    ) -> None:  # fmt: skip
        """``hint`` is a point whose orbit is sampled beside those of the region."""
        super().__init__(region := flyer.region)
        self.trial, self.formulas = try_out(flyer, hint), equations.formulas
        self._fly_with(self.trial.exact)
        costly, self.stiff = self.trial.plan.costly, self.flyer.quality.state.scheme.implicit
        self.threads = None if flyer.field.differentiable else 1
        self.cost = Cost.COSTLY if costly else Cost.FLOW
        hard = self.stiff or costly  # For a Taylor method, and its compiler.
        self.referees = equations.referees(hard, region.unit, flyer.direction or 0)
        known = _releases.TRACER + digest(*identity, region.bounds, region.periodic.tolist())
        self.fingerprint = "" if equations.refusal and _clock.expired() else known

    def _fly_with(self, flyer: Flyer) -> Self:
        self.flyer = flyer
        self.noise, self.jacobian_noise = flyer.quality.noise, flyer.quality.jacobian_noise
        return self

    def draft(self) -> Self:
        return self if self.flyer.is_draft else copy.copy(self)._fly_with(self.trial.draft)

    def run(self, script: Script, source: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, int]:
        """Newton's method can do with the draft's Jacobian, where that has a flight of its own."""
        if (slopes := self.trial.draft.quality.slopes) is self.flyer.quality.slopes:
            return super().run(script, source, given)
        quality = self.flyer.quality._replace(slopes=slopes)
        twin = copy.copy(self)._fly_with(replace(self.flyer, quality=quality))
        return CallbackModel.run(twin, script, source, given)

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.flyer.returns(x, variational=False).x

    def values_and_jacobians(self, x: np.ndarray) -> np.ndarray:
        end, unit = self.flyer.returns(x), self.region.unit
        return np.hstack([end.x, (end.jacobian * (unit[:, None] / unit)).reshape(len(x), -1)])

    def first_crossing(self, x: np.ndarray) -> np.ndarray:
        """Return where the orbit of any state first crosses the section, or else that state."""
        return x

    def note_doubts(self) -> None:
        note(self.trial.doubts)

    @np.errstate(all="ignore")
    def passage(self, orbits: np.ndarray) -> Passage:
        end = self.flyer.returns(orbits.reshape(-1, self.dimension))
        factors, volume = floquet.factors(self.flyer, orbits, end)
        time = end.time.reshape(orbits.shape[:2]).sum(axis=1)
        stretch = abs(np.reshape(end.jacobian, (len(orbits), -1))).max(axis=1)  # type: ignore[arg-type]
        return Passage(end.x.reshape(orbits.shape), factors, time, volume, stretch)

    def curve(self, orbit: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
        return self.flyer.curve(orbit, samples)
