"""Signs that a model has cycles which no search of it can find, however long.

They turn up deep inside a step, whose only result is a point. So a job runs within `noting`, and
returns what was noted with its findings. Nothing is left behind in the model.
"""

from __future__ import annotations

import contextlib
import contextvars
import enum
import math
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
    START = 4
    CONTINUUM = 8

    def sentences(self) -> list[str]:
        """Return the cause and the remedy of each."""
        return [_SENTENCES[doubt] for doubt in self]


_SENTENCES = {
    Doubt.SLIDING: f"Some orbits from the region {SLIDES} Cycles that slide are missing.",
    Doubt.JUMP: (
        "The section's function jumps over zero at a switch of the field, and cycles that cross it "
        "so are missing. Give a section= that is continuous."
    ),
    Doubt.CONTINUUM: (
        "Some closed orbits have a multiplier of 1, as in a continuum of cycles. If the flow has a "
        "conserved quantity, pass conserved= and level= to search one of its level sets."
    ),
    Doubt.START: (
        "The orbit of start= keeps moving, but does not come back to the section, so a cycle that "
        "it leads to is missing. Give a section= that it crosses, or none."
    ),
}


@dataclass
class Notes:
    """What has been noted so far."""

    doubts: Doubt = Doubt.NONE
    unresolved: float = math.inf  # The least instability of a cycle that was seen but not closed.

    def add(self, other: Notes) -> None:
        """Take in other notes."""
        self.doubts, self.unresolved = (
            self.doubts | other.doubts,
            min(self.unresolved, other.unresolved),
        )


_notes: contextvars.ContextVar[Notes | None] = contextvars.ContextVar("notes", default=None)


@contextlib.contextmanager
def noting() -> Iterator[Notes]:
    """Collect the doubts that this thread meets within the block. No outer block gets them."""
    token = _notes.set(notes := Notes())
    try:
        yield notes
    finally:
        _notes.reset(token)


def note(doubt: Doubt = Doubt.NONE, unresolved: float = math.inf) -> None:
    """Report to the work in hand, if that makes a claim of completeness."""
    if notes := _notes.get():
        notes.add(Notes(doubt, unresolved))
