"""Where the notebooks and the long tables are, in a checkout or in an installed package."""

from __future__ import annotations

from pathlib import Path

LONG_TABLES = ("ikeda-long.csv", "ikeda-marginal.csv")

_PACKAGE = Path(__file__).resolve().parents[1]


def folder(name: str) -> Path:
    """Return the checkout's "notebooks" or "data", or else the copy that the wheel carries."""
    root = _PACKAGE.parents[1]
    if _PACKAGE.parent.name == "lib" and (root / "pyproject.toml").is_file():
        return root / name
    return _PACKAGE / f"_{name}"
