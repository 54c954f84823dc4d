"""Find, and prove, the unstable periodic orbits of chaotic systems.

`upo.plot` is loaded on first use, so that importing upo does not import matplotlib.
"""

import importlib as _importlib

from upo import _lazy

with _lazy.uncollected():
    from upo import analysis, expansions, method, systems
    from upo._api import VERSION as _VERSION
    from upo._api import find_cycles, prove_cycles
    from upo._basins import stabilise
    from upo._errors import AttractorWarning, IncompleteWarning, Interrupted, SlowWarning
    from upo._load import load
    from upo._orbits.catalogue import Catalogue, Provenance
    from upo._orbits.cycles import Cycles, Evidence
    from upo._proof.recheck import verify_cycles
    from upo._roots import find_roots
    from upo._system.flow import Flow
    from upo._system.system import Map

__version__ = _VERSION
__all__ = [
    "AttractorWarning", "Catalogue", "Cycles", "Evidence", "Flow", "IncompleteWarning",
    "Interrupted", "Map", "Provenance", "SlowWarning", "analysis", "expansions", "find_cycles",
    "find_roots", "load", "method", "prove_cycles", "stabilise", "systems", "verify_cycles",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name == "plot":
        return _importlib.import_module("upo.plot")
    raise AttributeError(f"module 'upo' has no attribute {name!r}")
