"""Table I as Markdown and as LaTeX."""

from __future__ import annotations

import math

import pandas as pd

_HEADINGS = {
    "period": "$p$",
    "cycles": "cycles",
    "points": "$n(p)$",
    "status": "counts",
    "S_T": "$S_T$",
    "weight_sum": "$W$",
    "h_e": "$h_e$",
    "h_c": "$h_c$",
    "h_e_normalised": "$h_e/W$",
    "h_c_normalised": "$h_c/W$",
    "D_0": "$D_0$",
}


def _rows(table: pd.DataFrame, minus: str) -> list[list[str]]:
    def text(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{value:.4f}".replace("-", minus) if math.isfinite(value) else "n/a"

    body = table[list(_HEADINGS)].itertuples(index=False)
    return [list(_HEADINGS.values()), *([text(value) for value in row] for row in body)]


def markdown(table: pd.DataFrame) -> str:
    """Return `upo.analysis.table`, with a column "status" added, as Markdown."""
    head, *body = _rows(table, "-")
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, ["--:"] * len(head), *body])


def latex(table: pd.DataFrame) -> str:
    """Return the same as a tabular environment that needs no packages."""
    head, *body = (" & ".join(row) + r" \\" for row in _rows(table, "$-$"))
    begin, rule = r"\begin{tabular}{" + "r" * len(_HEADINGS) + "}", r"\hline"
    return "\n".join([begin, rule, head, rule, *body, rule, r"\end{tabular}", ""])
