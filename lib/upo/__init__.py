"""Find, and prove, the unstable periodic orbits of chaotic systems.

What a search does not need is loaded on first use. So importing upo does not import matplotlib.
"""

import importlib as _importlib
import typing as _typing

from upo import _lazy

with _lazy.uncollected():
    from upo import method, systems
    from upo._api import VERSION as _VERSION
    from upo._api import find_cycles, prove_cycles
    from upo._errors import (
        AttractorWarning,
        IncompleteWarning,
        Interrupted,
        SlowWarning,
        last_interrupted,
    )
    from upo._orbits.catalogue import Catalogue
    from upo._orbits.cycles import Cycles, Evidence
    from upo._orbits.provenance import Provenance
    from upo._system.system import Map

if _typing.TYPE_CHECKING:
    from upo import analysis, expansions, symbols
    from upo._basins import stabilise
    from upo._exist.certify import certify
    from upo._exist.recheck import verify_cycles
    from upo._follow.diagram import Diagram
    from upo._follow.follow import follow
    from upo._load import load
    from upo._physics.manifolds import manifold
    from upo._refine.refine import refine
    from upo._roots import find_roots
    from upo._system.flow import Flow

_MODULES = ("analysis", "expansions", "plot", "symbols")
_HOMES = {
    "Diagram": "_follow.diagram", "Flow": "_system.flow", "find_roots": "_roots",
    "follow": "_follow.follow", "load": "_load", "refine": "_refine.refine", "stabilise": "_basins",
    "manifold": "_physics.manifolds", "verify_cycles": "_exist.recheck",
    "certify": "_exist.certify",
}  # fmt: skip

__version__ = _VERSION
__all__ = [
    "AttractorWarning", "Catalogue", "Cycles", "Diagram", "Evidence", "Flow", "IncompleteWarning",
    "Interrupted", "Map", "Provenance", "SlowWarning", "analysis", "certify", "expansions",
    "find_cycles", "find_roots", "follow", "last_interrupted", "load", "manifold", "method",
    "prove_cycles", "refine", "stabilise", "symbols", "systems", "verify_cycles",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _importlib.import_module(f"upo.{name}")
    if name in _HOMES:
        return getattr(_importlib.import_module(f"upo.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'upo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
