"""From a user's map to its enclosures, or to the reason why it cannot be proven."""

from __future__ import annotations

import contextlib

import numpy as np

from upo._errors import SlowWarning, warn
from upo._formula.function import Formula
from upo._formula.graph import Program, Untraceable
from upo._proof.affine import SUPPORTED
from upo._proof.enclosures import Enclosures
from upo._proof.inverse import is_inverse
from upo._system.model import TracedModel
from upo._system.region import shortest
from upo._system.system import Map, System
from upo._system.torus import lift

_MOST_DIMENSIONS = 12  # The cover has at least 3^N entries.


def prepare(system: System) -> tuple[TracedModel, Enclosures]:
    """Return the system's model and its enclosures."""

    def refusal(cause: str) -> ValueError:
        return ValueError(f"{system.name} cannot be proven: {cause}. Use find_cycles instead.")

    if not isinstance(system, Map):
        raise refusal("it is a flow, and the integrator's errors are not bounded")
    if system.dimension > _MOST_DIMENSIONS:
        raise refusal(f"a proof is limited to {_MOST_DIMENSIONS} dimensions")
    try:
        model = TracedModel(system._region, system._function.trace())
    except Untraceable as reason:
        raise refusal(f"a proof needs a formula, and it is a black box ({reason})") from None
    if model.lifted is None:
        raise refusal(
            "it jumps at a seam, a % or a floor. Coordinates that wrap must be marked with "
            "periodic=, and their intervals must be whole turns, to the last digit"
        )
    if missing := model.lifted.operations - SUPPORTED:
        raise refusal(f"it uses operations that have no enclosure ({', '.join(sorted(missing))})")
    return model, Enclosures(
        model.region, model.lifted, _inverse(system, model), model.formula.params
    )


def _inverse(system: Map, model: TracedModel) -> Program | None:
    """Return the inverse's program if it is shown to be one. Refuse one that is wrong."""
    inverse, x, values = system._inverse, system._samples, model.formula.params
    if inverse is None or model.lifted is None:
        return None
    with np.errstate(all="ignore"):
        images = model.step(x)
        x, images = (points[np.isfinite(images).all(axis=1)] for points in (x, images))
        back = np.array([inverse(y) for y in images.tolist()])
        errors = np.nan_to_num(
            abs(shortest(back - x, model.region) / model.region.unit), nan=np.inf
        ).max(axis=1)
    if np.median(errors) < 1e-3:
        with contextlib.suppress(Untraceable):
            program = inverse.trace(system._function.numbers()).program
            lifted = lift(Formula(program, values), model.region)
            if (
                lifted
                and lifted.operations <= SUPPORTED
                and is_inverse(model.lifted, lifted, len(values))
            ):
                return lifted
    if errors.max() > 1e-11:
        worst = errors.argmax()
        raise ValueError(
            f"The inverse of {system.name} is wrong: it takes the image of {x[worst].tolist()} to "
            f"{back[worst].tolist()}. Correct it, or leave out inverse=."
        )
    warn(
        f"The inverse of {system.name} looks right, but its formula could not be shown to undo the "
        "map exactly, so the proof goes without it, which is slower. Write it with the map's own "
        "constants: y / 0.3, not y * 3.3333333333333335.",
        SlowWarning,
    )
    return None
