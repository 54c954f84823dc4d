"""Numbers, names and facts as people read them: in reprs, notebooks, plots and LaTeX."""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

_GREEK = """
alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon
phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega
""".split()  # noqa: SIM905
_LONGEST = 80  # A parameter with a longer text, such as a table, is cut short.


def number(x: Any, digits: int = 6) -> str:
    """Return a number to so many digits. A real one has no imaginary part."""
    if np.iscomplexobj(x) and x.imag:
        return f"{x.real:.{digits}g} {'-' if x.imag < 0 else '+'} {abs(x.imag):.{digits}g}i"
    return f"{x.real + 0.0:.{digits}g}"


def rounded(x: Any) -> Any:
    """Return a number or a list of them to ten digits, so that a repr shows no rounding errors."""
    return [*map(rounded, x)] if np.ndim(x) else float(number(x, 10))


def value(x: Any, exact: bool = False) -> str:
    """Return a parameter's value, on one short line. For a file a number must be ``exact``."""
    text = number(x, 10) if isinstance(x, float) and not exact else " ".join(str(x).split())
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def box(region: Iterable[Sequence[float]], names: Sequence[str]) -> str:
    """Return a region in words: "x in [-2, 2], y in [-1, 1]"."""
    parts = []
    for name, (low, high) in zip(names, region, strict=True):
        digits = 4 + max(0, int(np.log10(max(abs(low), abs(high)) / (high - low))))
        parts.append(f"{name} in [{number(low, digits)}, {number(high, digits)}]")
    return ", ".join(parts if len(parts) <= 6 else [*parts[:4], f"... ({len(parts)} coordinates)"])


def call(name: str, params: Mapping[str, Any], exact: bool = False) -> str:
    """Return a system's name with its parameters."""
    return f"{name}({', '.join(f'{key}={value(x, exact)}' for key, x in params.items())})"


def setting(
    region: Sequence[Sequence[float]], periodic: Sequence[bool], names: Sequence[str],
    choices: Mapping[str, Any],
) -> dict[str, str]:  # fmt: skip
    """Return where a system's cycles are sought. ``choices`` has the keys of a provenance."""
    facts = {"region": box(region, names)}
    if angles := [name for name, wraps in zip(names, periodic, strict=False) if wraps]:
        facts["region"] += f", periodic in {', '.join(angles)}"
    if choices.get("region_chosen"):
        facts["region"] += " (chosen by upo, about the attractor of start)"
    if words := choices.get("surface") or choices.get("section"):
        facts["section"] = words + " (chosen by upo)" * bool(choices.get("section"))
    if period := choices.get("forcing_period"):
        facts["section"] = f"once in each period of the forcing, {number(period)}"
    if choices.get("timed"):
        facts["time"] = "each step has a duration of its own"
    if (level := choices.get("level")) is not None:
        facts["level of the conserved quantity"] = value(level)
    return facts


def _symbol(word: str) -> str:
    word = unicodedata.normalize("NFKC", word)  # As Python does to names. Phi has two forms.
    if len(word) == 1 and (name := unicodedata.name(word, "")).startswith("GREEK"):
        letter = name.split()[-1].lower().replace("lamda", "lambda")
        word = letter.title() if "CAPITAL" in name else letter
    if word in _GREEK:
        return f"\\{word}"
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


def symbol(name: str) -> str | None:
    """Return a name as mathematics, if it is a symbol: theta1, V_m, u[0], Re z, or a formula."""
    if typed := re.fullmatch(r"\$([^$]+)\$", name):
        return typed[1]
    parts = re.fullmatch(r"(?:(Re|Im) )?([^\W\d_]+)(?:_([^\W_]+)|(\d+)|\[(\d+)\])?", name)
    if not parts:
        return None
    part, base, index = parts[1], parts[2], parts[3] or parts[4] or parts[5]
    text = _symbol(base) + (f"_{{{_symbol(index)}}}" if index else "")
    return (rf"\mathrm{{{part}}}\,{text}" if part else text) if text.isascii() else None


def label(name: str) -> str:
    """Return a name for an axis or a heading, between dollar signs if it is a symbol."""
    text = symbol(name)
    return (
        name
        if text is None or text.startswith(rf"\mathrm{{{name.split('_')[0]}}}")
        else f"${text}$"
    )


def renamed(columns: Iterable[str], names: Sequence[str]) -> dict[str, str]:
    """Return new names for the columns x1, x2_max and so on. One that is taken gains a _."""
    found = {column: re.fullmatch(r"x(\d+)(_min|_max|)", column) for column in columns}
    taken, result = {column for column, parts in found.items() if not parts}, {}
    for column, parts in found.items():
        if parts:
            name = names[int(parts[1]) - 1] + parts[2]
            while name in taken:
                name += "_"
            taken.add(name)
            result[column] = name
    return result


def page(title: str, facts: Mapping[str, str], table: str = "", notes: Iterable[str] = ()) -> str:
    """Return HTML: a title, named facts, a table that is HTML already, and notes below it."""
    lines = [f"<b>{html.escape(title)}</b>"]
    lines += [f"{name.capitalize()}: {html.escape(words)}" for name, words in facts.items()]
    below = "".join(f"<p>{html.escape(note)}</p>" for note in notes if note)
    # These classes keep Jupyter from typesetting what stands between dollar signs.
    frame = '<div class="tex2jax_ignore mathjax_ignore"><p>{}</p>{}{}</div>'
    return frame.format("<br>".join(lines), table, below)


class Rate(float):
    """A float that a notebook shows with its unit. To programs it is any other float."""

    unit = ""

    @classmethod
    def of(cls, x: float, unit: str) -> Rate:
        """Return the number with that unit."""
        rate = cls(x)
        rate.unit = unit
        return rate

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"{number(self)} {self.unit}")
