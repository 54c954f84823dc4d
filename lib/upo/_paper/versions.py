"""The versions of everything that can change a number or a figure."""

from __future__ import annotations

import contextlib
import platform
from importlib import metadata

_PACKAGES = (
    "upo", "ipykernel", "ipywidgets", "llvmlite", "matplotlib", "numba", "numpy",
    "pandas", "papermill", "pillow", "pyarrow", "scipy", "sympy",
)  # fmt: skip


def versions() -> dict[str, str]:
    """Return the version of Python, and of each of these packages that is installed."""
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
