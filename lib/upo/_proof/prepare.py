"""From a user's map to its enclosures, or to the reason why it cannot be proven."""

from __future__ import annotations

import contextlib

import numpy as np

from upo._errors import SlowWarning, warn
from upo._formula.graph import Program
from upo._formula.operations import CHOICES
from upo._formula.paths import Untraceable
from upo._formula.tracing import Formula, trace
from upo._maps.model import TracedModel
from upo._maps.region import Region, shortest
from upo._maps.torus import cut_open, unrolled
from upo._proof.enclosures import Enclosures
from upo._proof.inverse import is_inverse
from upo._proof.restrict import restricted
from upo._system.system import Map, System

_MOST_DIMENSIONS = 12  # The cover has at least 3^N entries.


def _refusal(system: System, cause: str) -> ValueError:
    return ValueError(f"{system.name} cannot be proven: {cause}. Use find_cycles instead.")


def no_formula(system: System, reason: Untraceable) -> ValueError:
    """Return the refusal of a map that is a black box."""
    return _refusal(system, f"a proof needs a formula, and it is a black box ({reason})")


def prepare(system: System) -> tuple[TracedModel, Program | None]:
    """Return the system's model, and its inverse if that can be used."""
    if not isinstance(system, Map):
        raise _refusal(
            system, "it is a flow, whose cycles upo.certify shows to exist, but not to be all"
        )
    if system.dimension > _MOST_DIMENSIONS:
        raise _refusal(system, f"a proof is limited to {_MOST_DIMENSIONS} dimensions")
    try:
        model = system._traced()
    except Untraceable as reason:
        raise no_formula(system, reason) from None
    if missing := model.formula.program.lacks("enclosure"):
        raise _refusal(system, f"it uses operations that have no enclosure ({', '.join(missing)})")
    return model, _inverse(system, model)


def enclose(
    model: TracedModel, inverse: Program | None = None, everywhere: bool = False
) -> tuple[TracedModel, Enclosures]:
    """Return the model that the proof is about, which has the same cycles, and its enclosures.

    A torus on which the map jumps is cut open along its seams. Unless the enclosures are to hold
    ``everywhere``, branches that the region never takes are left out.
    """
    if model.lifted is None and model.region.wraps:
        opened = TracedModel(Region(model.region.bounds), cut_open(model.formula, model.region))
        model = opened.carrying(model.time)
    region, values = model.region, model.formula.params
    program = model.lifted or model.formula.program
    program = (
        program.written_for("enclosure") if everywhere else restricted(program, values, region)
    )
    return model, Enclosures(region, program, inverse, values)


def _one_branch(program: Program | None) -> bool:
    if program is None or program.lacks("enclosure"):
        return False
    return not program.written_for("enclosure").operations & set(CHOICES)


def _inverse(system: Map, model: TracedModel) -> Program | None:
    """Return the inverse's program if it is shown to be one. Refuse one that is wrong."""
    inverse, x, values = system._inverse, system._samples[:64], model.formula.params
    if inverse is None:
        return None
    with np.errstate(all="ignore"):
        images = model.step(x)
        x, images = (points[np.isfinite(images).all(axis=1)] for points in (x, images))
        back = np.array([inverse(y) for y in images.tolist()])
        errors = np.nan_to_num(
            abs(shortest(back - x, model.region) / model.region.unit), nan=np.inf
        ).max(axis=1)
    if np.median(errors) < 1e-3 and model.lifted and _one_branch(model.lifted):
        with contextlib.suppress(Untraceable):
            program = trace(inverse, system._function.numbers(), strict=False).program
            lifted = unrolled(Formula(program, values), model.region)
            if lifted and _one_branch(lifted) and is_inverse(model.lifted, lifted, len(values)):
                return lifted.written_for("enclosure")
    if errors.max() > 1e-11:
        worst = errors.argmax()
        raise ValueError(
            f"The inverse of {system.name} is wrong: it takes the image of {x[worst].tolist()} to "
            f"{back[worst].tolist()}. Correct it, or leave out inverse=."
        )
    advice = "Write it with the map's own constants: y / 0.3, not y * 3.3333333333333335."
    warn(
        f"The inverse of {system.name} looks right, but its formula could not be shown to undo the "
        "map exactly, so the proof goes without it, which is slower. "
        + (advice if _one_branch(model.lifted) else "That is so for every map with branches."),
        SlowWarning,
    )
    return None
