"""The paper's stopping rule: end when a multiple of the seeds has brought no new cycle.

It is evidence and no proof, since a cycle may have a far smaller basin than all others.
`_search.verdict` adds checks against that.
"""

from __future__ import annotations

MULTIPLE = 2


def seeds_needed(last_new: int) -> int:
    """Return the seeds after which to stop, if the latest cycle turned up after ``last_new``."""
    return MULTIPLE * last_new
