"""What is reported of a closed curve, to full accuracy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo._curves import floquet, marks, mesh, sampling, solve
from upo._curves.curve import Curve
from upo._curves.linear import Linear
from upo._curves.motion import Motion
from upo._flows.poincare import PoincareMap


class Shape(NamedTuple):
    """A cycle's curve, the phases of its crossings, and the logarithms of its multipliers."""

    curve: Curve
    phases: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(cls, motion: Motion, curve: Curve, equations: Linear) -> Shape:
        """Return the shape of a closed curve."""
        logs = floquet.logarithms(motion, curve, equations, final=True)
        return cls(curve, marks.crossings(motion, curve), logs)

    @classmethod
    def through(cls, model: PoincareMap, orbit: np.ndarray) -> Shape | None:
        """Return the shape of a cycle of a flow's map, if it closes as a curve."""
        curves = (sampling.through(x.flyer, orbit, sampling.ROUGH) for x in (model.draft(), model))
        motion, rough = Motion.of(model), next(filter(None, curves), None)
        found = None if rough is None else solve.close(motion, rough, None, mesh.FINAL)
        return None if found is None else cls.of(motion, found.curve, found.equations)

    @property
    def orbit(self) -> np.ndarray:
        """The crossings. Angles are not wrapped."""
        return self.curve.at(self.phases)

    def after(self, shares: np.ndarray) -> np.ndarray:
        """Return the states at these shares of the time, from the first crossing on."""
        rounds, phases = np.divmod(self.phases[0] + shares, 1)
        return self.curve.at(phases) + rounds[..., None] * self.curve.turns
