"""Whether the cycles of a period can be held in memory, and how memory is reused."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from upo._run import limits

_COPIES = 3  # While the store grows and the result is sorted, an orbit is held this many times.
_TRIFLE = 2**26  # So many bytes fit under any limit that lets upo start.
_WORTH_KEEPING = 2**23  # With so many found, it is better to go on until memory is full.
_LARGE_BLOCK = 2**24  # More bytes than any array of a job.
AMPLE_CYCLES = 100  # With this many cycles of one period, their growth can be extrapolated.


def reuse_pages() -> None:
    """Spare the jobs' arrays their page faults, which can take a seventh of a search.

    glibc gives freed memory back to the system, unless it has seen a larger block freed before
    (mallopt(3), on M_MMAP_THRESHOLD). This block is never touched, and elsewhere does no harm.
    """
    np.empty(_LARGE_BLOCK, dtype=np.uint8)


def _bytes(period: int, dimension: int) -> int:
    return _COPIES * 8 * (period * dimension + 2 * dimension + 8)


def fits(cycles: int, period: int, dimension: int) -> bool:
    """Tell whether there is room to go on with this many cycles."""
    need = cycles * _bytes(period, dimension)
    return need < _TRIFLE or need < limits.memory()


def refuse_if_hopeless(counts: Mapping[int, float], period: int, dimension: int) -> None:
    """Raise if the growth of the counts so far leads to more cycles than memory can hold."""
    ample = [q for q in counts if q < period and counts[q] >= AMPLE_CYCLES]
    if not ample:
        return
    late = max(ample)
    if counts[late] * _bytes(late, dimension) > _WORTH_KEEPING:
        return
    recent = [q for q in counts if late // 2 <= q <= late and counts[q]]
    points = np.log([q * counts[q] for q in recent])
    entropy, start = np.polyfit(recent, points, 1) if recent[1:] else (points[0] / late, 0.0)
    digits = (start + entropy * period - math.log(period)) / math.log(10)
    if digits < math.log10(_TRIFLE / _bytes(period, dimension)):
        return
    total = limits.memory()
    # The estimate is rough, so only a tenfold excess is refused.
    if (excess := digits + math.log10(_bytes(period, dimension) / total)) > 1:
        reach = period - math.ceil(excess * math.log(10) / entropy)
        room = f"{total / 2**30:,.1f} GB" if total > 10**8 else f"{total / 2**20:.0f} MB"
        raise ValueError(
            f"Period {period} has about 1e{digits:.0f} cycles, judging by the shorter ones, and "
            f"the {room} available hold them up to about period {reach}. Ask for "
            "a shorter period, or set time_limit to get as many as that time allows."
        )
