"""The page figures/README.md, on which each figure and table has one entry."""

from __future__ import annotations

import re
from pathlib import Path

from upo._files.atomic import replacing

_HEAD = """\
# Figures and tables

The notebooks write this page. Each caption comes from the run that made its figure. The numbers of
equations, figures and tables are those of
[Schmelcher and Diakonos](https://arxiv.org/abs/chao-dyn/9711007).

"""


def enter(page: Path, name: str, entry: str) -> None:
    """Add or replace the entry ``name``, and leave the rest of the page as it is.

    The paper's own figures and tables come first, and the others in the order of their arrival.
    """
    text = page.read_text(encoding="utf-8") if page.exists() else _HEAD
    head, *parts = re.split(r"^<!-- entry: (.+) -->\n", text, flags=re.MULTILINE)
    entries = dict(zip(parts[::2], parts[1::2], strict=True)) | {name: entry}
    numbered = sorted(key for key in entries if re.fullmatch(r"(fig|table)\d", key))
    blocks = (
        f"<!-- entry: {key} -->\n{entries[key].strip()}"
        for key in dict.fromkeys([*numbered, *entries])
    )
    with replacing(page) as file:
        file.write(("\n\n".join([head.strip(), *blocks]) + "\n").encode())
