"""What was computed, and how: as data, and in words."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from upo import _display
from upo._formula.names import numbered


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What was computed, and how. It holds plain data only.

    ``fingerprint`` is equal for systems with the same formula, parameters and region.
    """

    name: str
    kind: str  # "map" or "flow"
    params: dict[str, Any]
    region: list[tuple[float, float]]
    periodic: list[bool]
    fingerprint: str
    method: str  # "auto", "sd", "sd-flow" or "proof"
    random_seed: int | None
    version: str
    start: list[float] | None = None
    section: str | None = None  # In words, if it was chosen for the user.
    level: float | None = None  # Of a flow's conserved quantity.
    max_instability: float | None = None  # If only some of each period's cycles were asked for.
    max_time: float | None = None
    names: list[str] | None = None  # Of the coordinates.
    region_chosen: bool = False  # Whether upo chose the region, from ``start``.
    surface: str | None = None  # Any flow's section, in the user's names.
    forcing_period: float | None = None
    timed: bool = False  # Whether a map's steps have durations of their own.

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self.names or numbered(len(self.region)))

    @property
    def _step(self) -> str:
        """What a period counts."""
        if self.kind == "map":
            return "step"
        return "period of the forcing" if self.forcing_period else "crossing"

    @property
    def _is_timed(self) -> bool:
        """Whether a cycle's duration is more than its number of steps."""
        return self.kind == "flow" or self.timed

    @property
    def _rate(self) -> str:
        """The unit of a rate."""
        return "per unit time" if self._is_timed else "per step"

    def _system(self, exact: bool = False) -> str:
        return _display.call(self.name, self.params, exact)

    def _facts(self) -> dict[str, str]:
        return _display.setting(self.region, self.periodic, self._names, vars(self))
