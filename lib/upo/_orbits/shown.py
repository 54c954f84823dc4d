"""Cycles and catalogues as text, HTML and LaTeX."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from upo import _display
from upo._files import latex

if TYPE_CHECKING:
    import pandas as pd

    from upo._orbits.catalogue import Catalogue
    from upo._orbits.cycles import Cycles

_ROWS = 12  # Of a longer list, a notebook shows the two ends.
_COORDINATES, _MULTIPLIERS = 6, 3  # A table has room for so many.
_PAGE = 36  # Rows of a LaTeX table.
_DIGITS = 8  # Of a column's largest number, in LaTeX.


def with_names(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return a table with the system's names for x1, x2, ..., and real columns as real."""
    of_complex = table.select_dtypes("complex").items()
    real = {str(key): x.to_numpy().real for key, x in of_complex if not x.to_numpy().imag.any()}
    return table.assign(**real).rename(columns=_display.renamed(table.columns, names))


def _not_begun(cycles: Cycles, method: str) -> bool:
    worked = len(cycles) or cycles.evidence.seeds or cycles.evidence.boxes
    return cycles.status == "incomplete" and not worked and method != "follow"


def _title(found: Catalogue) -> str:
    about = found.provenance
    limits = f" that last at most {about.max_time:g}" if about.max_time else ""
    bounds = sorted(
        {x.complete_below for x in found.values() if x.status != "incomplete"} - {np.inf}
    )
    span = " to ".join(dict.fromkeys(f"{x:.3g}" for x in bounds[:1] + bounds[-1:]))
    claim = f", vouched for below an instability of {span}" if span else ""
    return f"Cycles of {about._system()}{limits}, by {about.method}{claim}"


def _summary(found: Catalogue) -> pd.DataFrame:
    """Return the summary as it is shown. A period that was never begun has no numbers."""
    table = found.summary().round(2).astype(object).fillna("")
    if all(cycles.complete_below == np.inf for cycles in found.values()):
        table = table.drop(columns="complete_below")
    else:
        table["complete_below"] = [f"{x:.3g}" if x > 1 else "" for x in table["complete_below"]]
    for period in (p for p, x in found.items() if _not_begun(x, found.provenance.method)):
        table.loc[period] = ""
        table.loc[period, "status"] = "incomplete: not begun"
    return table


def _reasons(found: Catalogue) -> list[str]:
    periods: dict[str, list[str]] = {}
    for period, cycles in found.items():
        periods.setdefault(cycles.reason, []).append(str(period))
    return [
        f"Period{'s' * (len(which) > 1)} {', '.join(which)}: {reason}"
        for reason, which in periods.items()
        if reason
    ]


def catalogue_in_text(found: Catalogue) -> str:
    """Return the repr."""
    lines = [f"{name.capitalize()}: {words}" for name, words in found.provenance._facts().items()]
    lines.append("period    cycles  status")
    for period, cycles in found.items():
        begun = not _not_begun(cycles, found.provenance.method)
        count, status = (len(cycles), cycles.status) if begun else ("", "incomplete: not begun")
        lines.append(f"{period:>6} {count:>9}  {status}")
    return "\n".join([_title(found), *lines])


def catalogue_in_html(found: Catalogue) -> str:
    """Return what a notebook shows."""
    table = _summary(found).to_html() if found else ""
    return _display.page(_title(found), found.provenance._facts(), table, _reasons(found))


def cycles_in_html(cycles: Cycles) -> str:
    """Return what a notebook shows."""
    import pandas as pd

    about, rows = cycles._origin.about, np.arange(len(cycles))
    if len(rows) > _ROWS:
        rows = np.r_[rows[: _ROWS // 2], rows[-_ROWS // 2 :]]
    some = cycles[rows]
    columns = [*zip(cycles._names[:_COORDINATES], some.points[:, 0].T, strict=False)]
    if about is None or about._is_timed:
        columns.append(("duration", some.times))
    columns += [(f"multiplier {i}", x) for i, x in enumerate(some.multipliers.T[:_MULTIPLIERS], 1)]
    texts = [("kind", some.kinds), *((name, [*map(_display.number, x)]) for name, x in columns)]
    errors = {"residual": some.residuals, "radius": some.radii}
    texts += [(name, [f"{y:.1e}" for y in x]) for name, x in errors.items() if x is not None]
    table = pd.DataFrame([x for _, x in texts], [name for name, _ in texts], rows).T
    note = "Each row has the first point of a cycle, and the multipliers of one whole round."
    if len(rows) < len(cycles):
        note += f" These are the first and the last {_ROWS // 2}."
    if some.points.shape[2] > _COORDINATES or some.multipliers.shape[1] > _MULTIPLIERS:
        note += " .to_frame() has all columns."
    facts = {"system": about._system(), **about._facts()} if about else {}
    body = table.rename_axis("cycle").to_html()
    return _display.page(repr(cycles)[1:-1], facts, body, [note * bool(len(rows)), cycles.reason])


def summary_in_latex(found: Catalogue) -> str:
    """Return a row for each period."""
    table = _summary(found).reset_index()
    return latex.table(_title(found), list(table.columns), table.astype(str).to_numpy().tolist())


def _aligned(column: np.ndarray, size: float) -> list[str]:
    """Return numbers of about that size with the same decimals, if that is readable."""
    power = math.floor(math.log10(size))
    if not -3 <= power < _DIGITS:
        return [latex.number(x, _DIGITS) for x in column]
    decimals = _DIGITS - 1 - power
    return [latex.Raw(f"${x + 0.0:.{decimals}f}$") for x in column.round(decimals)]


def _lists(found: Catalogue) -> str:
    """Say how sure it is that the rows are all."""
    periods: dict[str, list[int]] = {}
    for period, cycles in found.items():
        periods.setdefault(cycles.status, []).append(period)
    parts = []
    for status, which in periods.items():
        unbroken = len(which) > 2 and which[-1] - which[0] == len(which) - 1
        words = f"{which[0]} to {which[-1]}" if unbroken else ", ".join(map(str, which))
        parts.append(f"{status} for period{'s' * (len(which) > 1)} {words}")
    return f"The list is {', and '.join(parts)}."


def cycles_in_latex(found: Catalogue) -> str:
    """Return a row for each cycle: its period, duration, first point and largest multiplier."""
    about, periods = found.provenance, list(found.values())
    if not periods:
        raise ValueError("This catalogue has no periods, so there is nothing to list.")
    x, times = (
        np.concatenate(parts)
        for parts in zip(*((c.points[:, 0], c.times) for c in periods), strict=True)
    )
    columns: list[tuple[str, Sequence[str]]] = [
        (latex.Raw("$p$"), [str(c.period) for c in periods for _ in range(len(c))])
    ]
    if about._is_timed:
        columns.append((latex.Raw("$T$"), _aligned(times, times.max(initial=0) or 1.0)))
    names = about._names[: _COORDINATES - 2]
    for name, column, bounds in zip(names, x.T, about.region, strict=False):
        columns.append((latex.name(name), _aligned(column, max(map(abs, bounds)))))
    if periods[0].multipliers.shape[1]:
        largest = [latex.number(m) for c in periods for m in c.multipliers[:, 0]]
        columns.append((latex.Raw(r"$\Lambda$"), largest))
    columns.append(("kind", [kind.partition(" ")[0] for c in periods for kind in c.kinds]))
    counted = {"step": "steps", "crossing": "crossings"}.get(about._step, "periods of the forcing")
    facts = (f"{name.capitalize()}: {words}." for name, words in about._facts().items())
    meaning = f"$p$ is the number of {counted}, " + "$T$ the duration, " * about._is_timed
    meaning += r"and $\Lambda$ the largest multiplier. Each cycle is given by one point"
    meaning += f", with {len(names)} of its coordinates." if len(names) < x.shape[1] else "."
    caption = f"{latex.escape(' '.join([_title(found) + '.', *facts, _lists(found)]))} {meaning}"
    heading, rows = [name for name, _ in columns], [*zip(*(x for _, x in columns), strict=True)]
    pages = [
        latex.table(latex.Raw("Continued." if n else caption), heading, rows[n : n + _PAGE])
        for n in range(0, max(len(rows), 1), _PAGE)
    ]
    return "\\clearpage\n".join(pages)
