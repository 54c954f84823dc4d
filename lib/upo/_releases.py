"""All that is known of the formats of earlier releases. Other code sees only the present ones.

| Release | Results | Checkpoints | Fingerprints begin with |
|---|---|---|---|
| 77a9f79 | 1 | 1 | nothing |
| a49d486 | 2 | 2 | "2:" |

tests/released has files from each.
"""

from __future__ import annotations

from typing import Any

import numpy as np

# The versions that are written now. Results of version 1 lack the provenance's start, section and
# level. Up to version 2 they lack its fields from max_instability on, and each period's
# complete_below, which was infinite. They need no migration, since all these are optional.
RESULTS, CHECKPOINTS = 3, 3

TRACER = "2:"  # Fingerprints begin with this. Change it when the same system gets another formula.
NO_DURATION = 1e100  # In a fingerprint, the forcing period of a flow that has none.

# Up to version 2, a checkpoint held the strategies' scores in this order, without their names.
_STRATEGIES = (
    "joined", "recurrent", "scattered", "shaken", "stabilised", "chained", "mutated", "shot",
    "returning", "steep",
)  # fmt: skip


def same_formula(stored: str, present: str) -> bool | None:
    """Compare fingerprints. None if that says nothing, as when another tracer made one of them."""
    (tracer, _, old), (_, _, new) = stored.rpartition(":"), present.rpartition(":")
    if old and old == new:
        return True
    return False if present and f"{tracer}:" == TRACER else None


def search_state(
    state: dict[str, Any], version: int, *, continuous: bool, flow: bool
) -> dict[str, Any]:
    """Return one period of a search's checkpoint in the present format.

    If its cycles cannot be relied on, it is marked ``foreign``, and they are closed anew.
    The flags are those of the model.
    """
    if version == CHECKPOINTS:
        return state
    state = dict(state)
    # Version 1 misjudged jumps and thin sets. Rewriting a file kept the periods that a run did not
    # touch, so the fields tell the version.
    # Both versions could lose a flow's cycles and doubts, or keep false cycles.
    if flow or not ("fair" in state or continuous):
        state["foreign"] = np.array(True)
    for name in ("fair", "independent"):
        state.setdefault(name, state["seeds"])
    state.setdefault("primed", np.array(True))
    state["restarted"] = state["last_new"]
    # It did not say how unstable the cycle was that it could not close.
    state["unresolved"] = np.where(state.get("unresolved", False), 1.0, np.inf)
    count = len(state["yields"])
    state["strategies"] = np.array(_STRATEGIES[:count] if count > 1 else ["stabilised"])
    state["on_table"] = (state.get("sketched", np.array(0)) > 0) & ~state.pop(
        "off_table", np.False_
    )
    return state
