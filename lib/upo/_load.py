"""Turning a stored result back into a catalogue."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

from upo._api import _provenance
from upo._files.records import Record
from upo._orbits import facts
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles, Evidence
from upo._orbits.origin import Origin
from upo._orbits.provenance import Provenance
from upo._releases import same_formula
from upo._system.system import System, checked


def load(path: str | os.PathLike[str], *, system: System | None = None) -> Catalogue:
    """Read the Parquet file that `Catalogue.save` wrote. The result is equal to it bit for bit.

    A file holds no code. What evaluates the map again (`Cycles.stabilised_by`, `Cycles.curve`, an
    average over a flow) needs ``system``, which must be the one that the cycles came from.
    """
    from upo._files import parquet

    stored, records = parquet.read(path)
    try:
        about = Provenance(region=[tuple(pair) for pair in stored.pop("region")], **stored)
        evidence = [_evidence(**record.pop("evidence")) for record in records]
    except (TypeError, KeyError):
        raise ValueError(
            f"{path} is damaged: its metadata is not upo's. Copy or compute it again."
        ) from None
    origin = Origin() if system is None else _origin(checked(system), about, records, path)
    origin.about = about
    origin.marks = {record["period"]: record.pop("on_attractor") for record in records}
    pairs = zip(records, evidence, strict=True)
    return Catalogue((Cycles(**record, evidence=e, _origin=origin) for record, e in pairs), about)


def _evidence(history: list[list[int]], **rest: Any) -> Evidence:
    return Evidence(history=tuple((seeds, cycles) for seeds, cycles in history), **rest)


def _origin(
    system: System, stored: Provenance, records: list[Record], path: str | os.PathLike[str]
) -> Origin:
    if stored.start == system._choices().get("start") and len(stored.region) == system.dimension:
        system = system._within(stored.region)
    model = system._model()
    given = _provenance(system, model, stored.method, stored.random_seed)
    if (same := same_formula(stored.fingerprint, model.fingerprint)) is None:
        cycles = {record["period"]: record["points"] for record in records}
        same = not any(_differences(stored, given)) and facts.belong(model, cycles)
    if not same:
        other = "its formula, or a value that the formula reads, differs"
        if stored.kind == "flow":
            other = "its formula, section, direction or forcing period differs"
        raise ValueError(
            f"{path} holds cycles of {stored.name}, and system= is not that system: "
            f"{'; '.join(_differences(stored, given)) or other}. Pass the same system, or none."
        )
    return Origin(model)


def _differences(stored: Provenance, given: Provenance) -> Iterator[str]:
    def traits(about: Provenance) -> dict[str, Any]:
        params = {f"parameter {name}": value for name, value in about.params.items()}
        return {"kind": about.kind, **params, "region": about.region, "periodic": about.periodic}

    old, new = traits(stored), traits(given)
    for name in old | new:
        if old.get(name) != new.get(name):
            yield f"{name} is {new.get(name, 'absent')} (in the file, {old.get(name, 'absent')})"
