"""Cycles and catalogues as text, HTML and LaTeX."""

from __future__ import annotations

import cmath
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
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
# In LaTeX, the digits of a column's largest number and of a multiplier: the first pair that fits.
_DIGITS = (8, 6), (7, 5), (6, 4)
_NOISE = 1e-13  # A coordinate below this part of its interval's bounds is rounding error.
_FLOOR = 1e-307  # A multiplier below this has lost its digits.
_METHODS = {
    "proof": "found with interval arithmetic",
    "follow": "found by continuation",
    "sd": "found by the method of Schmelcher and Diakonos",
    "sd-flow": "found by the flow of Schmelcher and Diakonos",
}


def with_names(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return a table with the system's names for x1, x2, ..., and real columns as real."""
    of_complex = table.select_dtypes("complex").items()
    real = {str(key): x.to_numpy().real for key, x in of_complex if not x.to_numpy().imag.any()}
    return table.assign(**real).rename(columns=_display.renamed(table.columns, names))


def _not_begun(cycles: Cycles, method: str) -> bool:
    worked = len(cycles) or cycles.evidence.seeds or cycles.evidence.boxes
    return cycles.status == "incomplete" and not worked and method != "follow"


def _bounds(found: Catalogue) -> list[str]:
    """Return the least and the greatest instability below which a period is vouched for."""
    bounds = sorted(
        {x.complete_below for x in found.values() if x.status != "incomplete"} - {np.inf}
    )
    return [*dict.fromkeys(f"{x:.3g}" for x in bounds[:1] + bounds[-1:])]


def _title(found: Catalogue, exact: bool = False) -> str:
    about = found.provenance
    limits = f" that last at most {about.max_time:g}" if about.max_time else ""
    span = " to ".join(_bounds(found))
    claim = f", vouched for below an instability of {span}" if span else ""
    return f"Cycles of {about._system(exact)}{limits}, by {about.method}{claim}"


def _padded(x: complex, digits: int) -> str:
    """Return a number with all of so many digits, zeros too."""
    real, imag = (re.sub(r"\.(?!\d)", "", f"{y:z#.{digits}g}") for y in (x.real, abs(x.imag)))
    return f"{real} {'-' if x.imag < 0 else '+'} {imag}i" if x.imag else real


def _multipliers(cycles: Cycles, place: int, digits: int = 6) -> list[str]:
    """Return one multiplier of each cycle. One too small for a float is taken from its log."""
    texts = [_padded(m, digits) for m in cycles.multipliers[:, place].tolist()]
    for n in np.flatnonzero(abs(cycles.multipliers[:, place]) < _FLOOR).tolist():
        size, log = abs(cycles.multipliers[n, place]), cycles[n].log_multipliers[0, place]
        if not math.isfinite(log.real):
            texts[n] = "0"
        elif size and math.isclose(log.real, math.log(size), rel_tol=1e-14):  # No more is known.
            texts[n] = f"< {_FLOOR:g}"
        else:
            power, rest = divmod(log.real / math.log(10), 1)
            m = cmath.rect(10**rest, log.imag)
            is_real = abs(m.imag) < 1e-12
            lead = _padded(m.real, digits) if is_real else f"({_padded(m, digits)})"
            texts[n] = f"{lead}e{power:.0f}"
    return texts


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


def _existence(lists: Iterable[Cycles]) -> list[str]:
    """Say what `upo.certify` has shown, and what not."""
    reasons = Counter(why for x in lists if x.unproven is not None for why in x.unproven)
    if not (total := reasons.total()):
        return []
    proven = f"Proven to exist: {reasons.pop('', 0):,} of {total:,} cycles."
    failures = (f"Not proven for {count:,}: {why}." for why, count in reasons.items())
    return [f"{proven} That there are no others is not proven.", *failures]


def _reasons(found: Catalogue) -> list[str]:
    periods: dict[str, list[str]] = {}
    for period, cycles in found.items():
        periods.setdefault(cycles.reason, []).append(str(period))
    return [
        f"Period{'s' * (len(which) > 1)} {', '.join(which)}: {reason}"
        for reason, which in periods.items()
        if reason
    ]


def catalogue_in_text(found: Catalogue, plain: bool = False) -> str:
    """Return the repr. Scripts read the ``plain`` one: a title, a heading and three columns."""
    facts = {} if plain else found.provenance._facts()
    lines = [f"{name.capitalize()}: {words}" for name, words in facts.items()]
    lines.append("period    cycles  status")
    for period, cycles in found.items():
        begun = plain or not _not_begun(cycles, found.provenance.method)
        count, status = (len(cycles), cycles.status) if begun else ("", "incomplete: not begun")
        lines.append(f"{period:>6} {count:>9}  {status}")
    return "\n".join([_title(found), *lines, *_existence(found.values())])


def catalogue_in_html(found: Catalogue) -> str:
    """Return what a notebook shows."""
    table = _summary(found).to_html() if found else ""
    return _display.page(
        _title(found),
        found.provenance._facts(),
        table,
        [*_reasons(found), *_existence(found.values())],
    )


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
    texts = [("kind", some.kinds), *((name, [*map(_display.number, x)]) for name, x in columns)]
    places = range(min(some.multipliers.shape[1], _MULTIPLIERS))
    texts += [(f"multiplier {i + 1}", _multipliers(some, i)) for i in places]
    errors = {"residual": some.residuals, "radius": some.radii, "time radius": some.time_radii}
    texts += [(name, [f"{y:.1e}" for y in x]) for name, x in errors.items() if x is not None]
    table = pd.DataFrame([x for _, x in texts], [name for name, _ in texts], rows).T
    note = "Each row has the first point of a cycle, and the multipliers of one whole round."
    if len(rows) < len(cycles):
        note += f" These are the first and the last {_ROWS // 2}."
    if some.points.shape[2] > _COORDINATES or some.multipliers.shape[1] > _MULTIPLIERS:
        note += " .to_frame() has all columns."
    facts = {"system": about._system(), **about._facts()} if about else {}
    body = table.rename_axis("cycle").to_html()
    return _display.page(
        repr(cycles)[1:-1],
        facts,
        body,
        [note * bool(len(rows)), cycles.reason, *_existence([cycles])],
    )


def summary_in_latex(found: Catalogue) -> str:
    """Return a row for each period."""
    table = _summary(found).reset_index()
    rows = table.astype(str).to_numpy().tolist()
    return latex.table(_title(found, exact=True), list(table.columns), rows)


def _aligned(column: np.ndarray, digits: int, noise: float = 0.0) -> list[str]:
    """Return numbers with the same decimals, if they are of about one size and that is readable."""
    column = np.where(abs(column) < noise, 0.0, column)
    sizes = abs(column[np.isfinite(column) & (column != 0)])
    power = math.floor(math.log10(sizes.max())) if len(sizes) else 0
    typical = np.quantile(sizes, 0.25, method="lower") if len(sizes) else 1.0
    if not -3 <= power < digits or typical < 10.0 ** (power - 2):
        return [latex.typeset(_padded(x, digits) if x else "0") for x in column.tolist()]
    return [latex.typeset(f"{x:z.{digits - 1 - power}f}") for x in column]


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
    span = " to ".join(map(latex.typeset, _bounds(found)))
    claim = f" This holds for the cycles whose instability is below {span}." if span else ""
    return f"The list is {', and '.join(parts)}.{claim}"


def _in_prose(words: str) -> str:
    """Return LaTeX for plain text, with its powers of ten as mathematics."""
    parts = re.split(r"((?<![\w.])-?\d[\d.]*e[-+]\d+|(?<=\[)-[\d.]+|(?<=, )-[\d.]+)", words)
    return "".join((latex.typeset if n % 2 else latex.escape)(x) for n, x in enumerate(parts))


def _caption(found: Catalogue, listed: int) -> str:
    """Say in sentences what the table holds, with so many coordinates ``listed``."""
    about = found.provenance
    name = f" {latex.escape(about.name)}" * (about.name != "<lambda>")
    values = [
        f"{latex.escape(latex.name(key))}~=~{_in_prose(_display.value(x))}"
        for key, x in about.params.items()
    ]
    text = f"Cycles of the {about.kind}{name}"
    if values:
        text += f" with {' and '.join(filter(None, [', '.join(values[:-1]), values[-1]]))}"
    if about.max_time:
        text += f" that last at most {latex.number(about.max_time)}"
    sentences = [f"{text}, {_METHODS.get(about.method, 'found numerically')}."]
    for what, words in about._facts().items():
        words = _in_prose(re.sub(r" \(chosen by upo[^)]*\)", "", words))
        if what == "time":
            sentences.append(f"{words.capitalize()}.")
        elif what == "section" and about.forcing_period:
            sentences.append(f"The flow is sampled {words}.")
        else:
            link = {"region": "has", "section": "is given by"}.get(what, "is")
            sentences.append(f"The {what} {link} {words.replace('maxima of', 'the maxima of')}.")
    counted = {"step": "steps", "crossing": "crossings"}.get(about._step, "periods of the forcing")
    meaning = f"Here $p$ is the number of {counted}, " + "$T$ the duration, " * about._is_timed
    meaning += r"and $\Lambda$ the largest multiplier. Each cycle is given by one point"
    meaning += f", with {listed} of its coordinates." if listed < len(about._names) else "."
    return " ".join([*sentences, _lists(found), meaning])


def cycles_in_latex(found: Catalogue) -> str:
    """Return a row for each cycle: its period, duration, first point and largest multiplier."""
    about, periods = found.provenance, list(found.values())
    if not periods:
        raise ValueError("This catalogue has no periods, so there is nothing to list.")
    x, times = (
        np.concatenate(parts)
        for parts in zip(*((c.points[:, 0], c.times) for c in periods), strict=True)
    )
    names = about._names[: _COORDINATES - 2]
    for digits, of_multipliers in _DIGITS:
        columns: list[tuple[str, Sequence[str]]] = [
            (latex.Raw("$p$"), [str(c.period) for c in periods for _ in range(len(c))])
        ]
        if about._is_timed:
            columns.append((latex.Raw("$T$"), _aligned(times, digits)))
        for name, column, bounds in zip(names, x.T, about.region, strict=False):
            noise = _NOISE * max(map(abs, bounds))
            columns.append((latex.name(name), _aligned(column, digits, noise)))
        if periods[0].multipliers.shape[1]:
            largest = (m for c in periods for m in _multipliers(c, 0, of_multipliers))
            columns.append((latex.Raw(r"$\Lambda$"), [*map(latex.typeset, largest)]))
        columns.append(("kind", [kind.partition(" ")[0] for c in periods for kind in c.kinds]))
        heading = [name for name, _ in columns]
        rows = [*zip(*(texts for _, texts in columns), strict=True)]
        if latex.fits(heading, rows):
            break
    caption = _caption(found, len(names))
    pages = [
        latex.table(latex.Raw("Continued." if n else caption), heading, rows[n : n + _PAGE])
        for n in range(0, max(len(rows), 1), _PAGE)
    ]
    return "\\clearpage\n".join(pages)
