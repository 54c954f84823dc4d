"""Whether the cycles of a period can be held in memory."""

from __future__ import annotations

import math
from collections.abc import Mapping

import psutil

_COPIES = 3  # While the store grows and the result is sorted, an orbit is held this many times.
ENOUGH = 100  # With this many cycles of one period, their growth can be extrapolated.


def _bytes(period: int, dimension: int) -> int:
    return _COPIES * 8 * (period * dimension + 2 * dimension + 8)


def fits(cycles: int, period: int, dimension: int) -> bool:
    """Tell whether there is room to go on with this many cycles."""
    need = cycles * _bytes(period, dimension)
    return need < 2**28 or need < psutil.virtual_memory().total


def refuse_if_hopeless(counts: Mapping[int, int], period: int, dimension: int) -> None:
    """Raise if the growth of the counts so far leads to more cycles than the machine can hold."""
    ample = [q for q in counts if q < period and counts[q] >= ENOUGH]
    if not ample:
        return
    late = min(ample)
    early = max((q for q in counts if q <= late // 2 and counts[q]), default=0)
    entropy = math.log(late * counts[late] / (early * counts.get(early, 0) or 1)) / (late - early)
    digits = (math.log(late * counts[late] / period) + entropy * (period - late)) / math.log(10)
    total = psutil.virtual_memory().total
    # The estimate is rough, so only a tenfold excess is refused.
    if (excess := digits + math.log10(_bytes(period, dimension) / total)) > 1:
        reach = period - math.ceil(excess * math.log(10) / entropy)
        raise ValueError(
            f"Period {period} has about 1e{digits:.0f} cycles, judging by the shorter ones, and this "
            f"machine's {total / 2**30:.0f} GB hold them up to about period {reach}. Ask for a "
            "shorter period, or set time_limit to get as many as that time allows."
        )
