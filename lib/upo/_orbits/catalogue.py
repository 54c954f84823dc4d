"""The result of a search or a proof: cycles by period, and where they came from."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from upo._errors import AttractorWarning, IncompleteWarning, warn
from upo._files import formats
from upo._files.atomic import replacing
from upo._files.records import Record
from upo._orbits import shown
from upo._orbits.cycles import Cycles
from upo._orbits.provenance import Provenance

if TYPE_CHECKING:
    import pandas as pd


class Catalogue(Mapping[int, Cycles]):
    """A mapping from each period that was asked for to its `Cycles`.

    To save or draw a selection, make ``Catalogue([found[8][:3]], found.provenance)``.
    """

    def __init__(self, periods: Iterable[Cycles], provenance: Provenance) -> None:
        self._cycles: dict[int, Cycles] = {}
        for cycles in [periods] if isinstance(periods, Cycles) else periods:
            if cycles.period in self._cycles and cycles._selected is not None:
                raise ValueError(
                    f"Period {cycles.period} is given twice. Select its cycles in one step, with a "
                    "mask or a list of indices."
                )
            self._cycles[cycles.period] = cycles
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
        self,
        last: int,
        on_attractor: bool | None,
        divisors: bool,
        below: float = np.inf,
        subject: str = "This sum",
    ) -> dict[int, np.ndarray]:
        """Return, for a sum over the periods up to ``last`` or its divisors, which cycles count.

        None selects the attractor's cycles if there are any, and otherwise all. The sum needs none
        whose instability is not ``below`` that. A complaint speaks of ``subject``.
        """
        periods = [q for q in range(1, last + 1) if not (divisors and last % q)]
        if missing := [q for q in periods if q not in self]:
            raise ValueError(
                f"{subject} needs the cycles of period {missing[0]} too. "
                f"Ask for range(1, {last + 1})."
            )
        about = self.provenance
        if about.timed and not all((self[q].times > 0).all() for q in periods):
            raise ValueError("Some cycles have no positive duration. Correct the map's time=.")
        if about.max_time or (about.max_instability or np.inf) < below:
            warn(
                f"{subject} needs whole periods, but max_time or max_instability has left cycles "
                "out. Search without them, or cut an expansion off by max_instability= too.",
                IncompleteWarning,
            )
        reached = {q for q in periods if below <= self[q].complete_below < np.inf}
        if short := [
            str(q) for q in periods if self[q].status == "incomplete" and q not in reached
        ]:
            warn(
                f"{subject} uses incomplete periods ({', '.join(short)}) and may be wrong. "
                "Their .reason says what to change.",
                IncompleteWarning,
            )
        if on_attractor is None:
            kept = sum(int(cycles.on_attractor.sum()) for cycles in self.values())
            on_attractor, total = kept > 0, sum(self.counts().values())
            if 0 < 2 * kept < total:
                warn(
                    f"{subject} takes the {kept:,} of {total:,} cycles that lie on the attractor, "
                    "and leaves out the rest. Pass on_attractor=False for all, or True to go on "
                    "in silence; start= picks another attractor.",
                    AttractorWarning,
                )
        return {
            q: self[q].on_attractor if on_attractor else np.ones(len(self[q]), bool)
            for q in periods
        }

    def to_frame(self, *, names: bool = False) -> pd.DataFrame:
        """Return a table with one row for each cycle. See `Cycles.to_frame`."""
        import pandas as pd

        table = pd.concat([cycles.to_frame() for cycles in self.values()], ignore_index=True)
        return shown.with_names(table, self.provenance._names) if names else table

    def summary(self) -> pd.DataFrame:
        """Return a table with one row for each period: its count, its status and the evidence."""
        import pandas as pd

        listed = ["boxes"]
        if self.provenance.method != "proof":
            listed = ["seeds", "unseen", "index_sum", "index_expected"]
        rows = {
            period: {"cycles": len(cycles), "status": cycles.status}
            | {name: getattr(cycles.evidence, name) for name in listed}
            | {"complete_below": cycles.complete_below}
            for period, cycles in self.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("period")
        return table.astype({name: float if name == "unseen" else "Int64" for name in listed})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the name ends in. The file appears whole or not at all.

        .csv gets a table of all points, .tsv and .txt the same with tabs, and .tex `to_latex`.
        The ending of another format, such as .xlsx, is refused. Any other name gets Parquet, which
        holds the whole result and is what `upo.load` opens.
        """
        from upo._files import parquet, spreadsheet

        form = formats.check(path)
        if not self:
            raise ValueError("This catalogue has no periods, so there is nothing to save.")
        if form == "latex":
            with replacing(path) as file:
                file.write(self.to_latex().encode())
            return
        records = [_record(cycles) for cycles in self.values()]
        if form == "parquet":
            parquet.write(path, asdict(self.provenance), records)
        else:
            system = self.provenance._system(exact=True)
            spreadsheet.write(path, system, records, "," if form == "csv" else "\t")

    def to_latex(self, *, cycles: bool = False) -> str:
        """Return the `summary` as a LaTeX table, or with ``cycles`` a row for each cycle.

        The caption names the system. A long list is cut into tables of a page each.
        """
        return shown.cycles_in_latex(self) if cycles else shown.summary_in_latex(self)

    def __str__(self) -> str:
        return shown.catalogue_in_text(self, plain=True)

    def __repr__(self) -> str:
        return shown.catalogue_in_text(self)

    def _repr_html_(self) -> str:
        return shown.catalogue_in_html(self)


def _record(cycles: Cycles) -> Record:
    record = {name: value for name, value in vars(cycles).items() if not name.startswith("_")}
    derived = {"kinds": cycles.kinds, "on_attractor": cycles.on_attractor}
    return record | derived | {"evidence": asdict(cycles.evidence)}
