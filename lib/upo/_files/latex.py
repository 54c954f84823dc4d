"""Tables in LaTeX, which need no packages."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

_ESCAPES = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def escape(text: str) -> str:
    """Return LaTeX that prints ``text`` on one line."""
    return "".join(_ESCAPES.get(c, c if c.isprintable() else " ") for c in text)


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
