"""The result of a search or a proof: cycles by period, and where they came from."""

from __future__ import annotations

import html
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from upo._errors import IncompleteWarning, warn
from upo._orbits.cycles import Cycles

if TYPE_CHECKING:
    import pandas as pd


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


class Catalogue(Mapping[int, Cycles]):
    """A mapping from each period that was asked for to its `Cycles`."""

    def __init__(self, periods: Iterable[Cycles], provenance: Provenance) -> None:
        self._cycles = {cycles.period: cycles for cycles in periods}
        self.provenance = provenance

    def __getitem__(self, period: int) -> Cycles:
        if period not in self._cycles:
            raise KeyError(f"Period {period} was not asked for. This catalogue has {list(self)}.")
        return self._cycles[period]

    def __iter__(self) -> Iterator[int]:
        return iter(sorted(self._cycles))

    def __len__(self) -> int:
        return len(self._cycles)

    def counts(self) -> dict[int, int]:
        """Return the number of prime cycles of each period."""
        return {period: len(cycles) for period, cycles in self.items()}

    def _select(
        self, last: int, on_attractor: bool | None, divisors: bool
    ) -> dict[int, np.ndarray]:
        """Return, for a sum over the periods up to ``last`` or its divisors, which cycles count.

        None selects the attractor's cycles if there are any, and otherwise all.
        """
        periods = [q for q in range(1, last + 1) if not (divisors and last % q)]
        if missing := [q for q in periods if q not in self]:
            raise ValueError(
                f"This sum needs the cycles of period {missing[0]} too. Ask for range(1, {last + 1})."
            )
        if short := [str(q) for q in periods if self[q].status == "incomplete"]:
            warn(
                f"This sum uses incomplete periods ({', '.join(short)}) and may be wrong. "
                "Their .reason says what to change.",
                IncompleteWarning,
            )
        if on_attractor is None:
            on_attractor = any(cycles.on_attractor.any() for cycles in self.values())
        return {
            q: self[q].on_attractor if on_attractor else np.ones(len(self[q]), bool)
            for q in periods
        }

    def to_frame(self) -> pd.DataFrame:
        """Return a table with one row for each cycle, and of its points the first."""
        import pandas as pd

        return pd.concat([cycles.to_frame() for cycles in self.values()], ignore_index=True)

    def summary(self) -> pd.DataFrame:
        """Return a table with one row for each period: its count, its status and the evidence."""
        import pandas as pd

        shown = ["boxes"]
        if self.provenance.method != "proof":
            shown = ["seeds", "unseen", "index_sum", "index_expected"]
        rows = {
            period: {"cycles": len(cycles), "status": cycles.status}
            | {name: getattr(cycles.evidence, name) for name in shown}
            for period, cycles in self.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("period")
        return table.astype({name: "Int64" for name in shown if name != "unseen"})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a Parquet file for `upo.load`, or a table of all points if ``path`` ends in .csv.

        The file appears whole or not at all.
        """
        raise NotImplementedError

    def _title(self) -> str:
        about = self.provenance
        params = ", ".join(f"{name}={value}" for name, value in about.params.items())
        return f"Cycles of {about.name}({params}), by {about.method}"

    def __repr__(self) -> str:
        rows = (f"{p:>6} {len(cycles):>9}  {cycles.status}" for p, cycles in self.items())
        return "\n".join([self._title(), "period    cycles  status", *rows])

    def _repr_html_(self) -> str:
        table = self.summary().astype(object).fillna("")
        return f"<p>{html.escape(self._title())}</p>{table.to_html()}"
