"""Tables in LaTeX, which need no packages."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

from upo import _display

_ESCAPES = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}

_LINE = 340  # Points. A line of the class article has 345.
_WIDTHS = {"\0": 12.3, "-": 7.8, "M": 7.8, "<": 10.6, "m": 8.4, "w": 7.3}
_WIDTHS |= dict.fromkeys(".,:il", 2.8) | dict.fromkeys("bdhnpu", 5.6) | dict.fromkeys(" rst", 3.9)
# Each size of type, how wide its letters are, and the points on each side of a column.
_STYLES = [("", 1.0, 6), ("small", 0.925, 4), ("footnotesize", 0.85, 3), ("scriptsize", 0.8, 2)]
_STYLES += [("tiny", 0.69, 2)]
_FOOTNOTE = 2


class Raw(str):
    """Text that is LaTeX already."""


def _character(c: str) -> str:
    if not c.isascii() and (greek := _display.symbol(c)):
        return f"${greek}$"
    return _ESCAPES.get(c, c if c.isprintable() else " ")


def escape(text: str) -> str:
    """Return LaTeX that prints ``text`` on one line."""
    return text if isinstance(text, Raw) else "".join(map(_character, text))


def name(text: str) -> str:
    """Return a coordinate's name, as mathematics if it is a symbol."""
    label = _display.label(text)
    return Raw(label) if label == f"${_display.symbol(text)}$" else text


def number(x: Any, digits: int = 6) -> Raw:
    """Return a real or complex number as mathematics."""
    return typeset(_display.number(x, digits))


def typeset(text: str) -> Raw:
    """Return the text of a number as mathematics."""
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    text = text.replace("inf", r"\infty").replace("nan", r"\mathrm{NaN}")
    return Raw("${}$".format(re.sub(r"(?<=[\d}])i\b", r"\\,i", text)))


def _width(cell: str) -> float:
    """Return about how many points a cell is wide, in type of ten points."""
    text = re.sub(r" ?\\times ?| [-+] ", "\0", cell)
    text = re.sub(r"\\math[a-z]+|\\,|\\(?=_)|[${}^]", "", text)
    return sum(_WIDTHS.get(c, 5.0) for c in re.sub(r"\\[A-Za-z]+", "M", text))


def _style(lines: Sequence[Sequence[str]]) -> int:
    """Return the first of the styles in which these rows fit on an article's page, or the last."""
    widths = [max(map(_width, column)) for column in zip(*lines, strict=False)]
    fitting = (
        n for n, (_, scale, gap) in enumerate(_STYLES)
        if scale * sum(widths) + 2 * gap * len(widths) <= _LINE
    )  # fmt: skip
    return next(fitting, len(_STYLES) - 1)


def fits(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> bool:
    """Tell whether a table fits on an article's page, in type no smaller than a footnote's."""
    return _style([heading, *rows]) <= _FOOTNOTE


def _with_math(text: str) -> str:
    """Escape all but what stands between dollar signs, and give negative numbers a minus sign."""
    parts = re.split(r"(\$[^$]+\$)", re.sub(r"\A-(?=\d)", "$-$", text))
    return "".join(part if i % 2 else escape(part) for i, part in enumerate(parts))


def table(
    caption: str, heading: Sequence[str], rows: Iterable[Sequence[str]], *, math: bool = False
) -> str:
    """Return a ``table`` environment. Its text is escaped, but with ``math`` not its formulas."""
    text = _with_math if math else escape
    cells = [[*map(text, row)] for row in [heading, *rows]]
    top, *body = (" & ".join(row) + r" \\" for row in cells)
    size, _, gap = _STYLES[_FOOTNOTE * (len(heading) > 8) if math else _style(cells)]
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{text(caption)}}}",
        *([rf"\smallskip\{size}\setlength{{\tabcolsep}}{{{gap}pt}}"] if size else []),
        rf"\begin{{tabular}}{{{'r' * len(heading)}}}",
        *[r"\hline", top, r"\hline", *body, r"\hline"],
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
