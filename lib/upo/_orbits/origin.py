"""What results remember of their system, for the questions that are asked of them later."""

from __future__ import annotations

import numpy as np

from upo import _lazy, _progress
from upo._attractors.attractor import Attractor
from upo._maps.model import Model
from upo._orbits.provenance import Provenance


class Origin:
    """The model that the cycles came from. Results read from a file may have none.

    ``start`` picks the attractor. Without one it is also sought near ``hints``, which are points of
    cycles. ``marks`` holds by period which cycles lie on it.
    """

    about: Provenance | None = None

    def __init__(
        self, model: Model | None = None, start: np.ndarray | None = None,
        about: Provenance | None = None,
    ) -> None:  # fmt: skip
        self._model, self.start, self.about = model, start, about
        self.hints: np.ndarray | None = None
        self.marks: dict[int, np.ndarray] = {}

    @property
    def has_model(self) -> bool:
        """Whether `model` has one to return."""
        return self._model is not None

    def model(self) -> Model:
        """Return the model, or say how to supply it."""
        if self._model is None:
            raise ValueError(
                "This needs the system, and a file holds no code. Use upo.load(path, system=...)."
            )
        return self._model

    @_lazy.cached_property
    def _attractor(self) -> Attractor:
        with _progress.shown("Sampling the attractor"):
            return Attractor(self.model(), self.start, self.hints)

    def on_attractor(self, period: int, points: np.ndarray) -> np.ndarray:
        """Tell which of a period's cycles lie on the attractor."""
        if period not in self.marks:
            self.marks[period] = self._attractor.holds(points) if len(points) else np.zeros(0, bool)
        return self.marks[period]
