"""Tables in LaTeX, which need no packages."""

from __future__ import annotations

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


def table(caption: str, heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a ``table`` environment, with all of its text escaped."""
    top, *body = (" & ".join(map(escape, row)) + r" \\" for row in [heading, *rows])
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escape(caption)}}}",
        rf"\begin{{tabular}}{{{'r' * len(heading)}}}",
        *[r"\hline", top, r"\hline", *body, r"\hline"],
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
