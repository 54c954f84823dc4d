"""Signs that a model has cycles which no search of it can find, however long.

They turn up deep inside a step, whose only result is a point. So a job runs within `noting`, and
returns what was noted with its findings. Nothing is left behind in the model.
"""

from __future__ import annotations

import contextlib
import contextvars
import enum
from collections.abc import Iterator
from dataclasses import dataclass

SLIDES = (
    "slide along a switch of the field, which points into it from both sides. Sliding is not "
    "supported: smooth the switch, as by tanh(x / 1e-3) for sign(x)."
)


class Doubt(enum.Flag):
    """Any number of such signs. Checkpoints hold these values."""

    NONE = 0
    SLIDING = 1
    JUMP = 2
    REFEREE = 4
    CONTINUUM = 8
    STRETCHING = 16
    FORCED_STRETCHING = 32

    def sentences(self) -> list[str]:
        """Return the cause and the remedy of each."""
        return [_SENTENCES[doubt] for doubt in self]


_SENTENCES = {
    Doubt.SLIDING: f"Some orbits from the region {SLIDES} Cycles that slide are missing.",
    Doubt.JUMP: (
        "The section's function jumps over zero at a switch of the field, and cycles that cross it "
        "so are missing. Give a section= that is continuous."
    ),
    Doubt.REFEREE: (
        "A second integrator did not confirm some closed orbits, which are left in .undecided. "
        "They may graze the section: try another."
    ),
    Doubt.CONTINUUM: (
        "Some closed orbits have a multiplier of 1, as in a continuum of cycles. If the flow has a "
        "conserved quantity, pass conserved= and level= to search one of its level sets."
    ),
    Doubt.STRETCHING: (
        "One return stretches by more than the search can resolve, so very unstable cycles may be "
        "missing. A section that is crossed more often stretches less, and a repeller is a sink of "
        "the flow with its rates negated."
    ),
    Doubt.FORCED_STRETCHING: (
        "Some cycles stretch by more in one period of the forcing than double precision can "
        "resolve, and may be missing. A shorter forcing_period stretches less."
    ),
}


@dataclass
class Notes:
    """What has been noted so far."""

    doubts: Doubt = Doubt.NONE


_notes: contextvars.ContextVar[Notes | None] = contextvars.ContextVar("notes", default=None)


@contextlib.contextmanager
def noting() -> Iterator[Notes]:
    """Collect the doubts that this thread meets within the block. No outer block gets them."""
    token = _notes.set(notes := Notes())
    try:
        yield notes
    finally:
        _notes.reset(token)


def note(doubt: Doubt) -> None:
    """Report a doubt to the work in hand, if that makes a claim of completeness."""
    if notes := _notes.get():
        notes.doubts |= doubt
