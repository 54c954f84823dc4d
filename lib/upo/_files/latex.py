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
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", _display.number(x, digits))
    text = text.replace("inf", r"\infty").replace("nan", r"\mathrm{NaN}")
    return Raw("${}$".format(re.sub(r"i$", r"\\,i", text)))


def _with_math(text: str) -> str:
    """Escape all but what stands between dollar signs, and give negative numbers a minus sign."""
    parts = re.split(r"(\$[^$]+\$)", re.sub(r"\A-(?=\d)", "$-$", text))
    return "".join(part if i % 2 else escape(part) for i, part in enumerate(parts))


def table(
    caption: str, heading: Sequence[str], rows: Iterable[Sequence[str]], *, math: bool = False
) -> str:
    """Return a ``table`` environment. Its text is escaped, but with ``math`` not its formulas."""
    text = _with_math if math else escape
    top, *body = (" & ".join(map(text, row)) + r" \\" for row in [heading, *rows])
    wide = len(heading) > 8  # More columns overrun an article's page at the usual size.
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{text(caption)}}}",
        *([r"\smallskip\footnotesize\setlength{\tabcolsep}{3pt}"] if wide else []),
        rf"\begin{{tabular}}{{{'r' * len(heading)}}}",
        *[r"\hline", top, r"\hline", *body, r"\hline"],
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
