"""Planning a round: how many seeds, for which strategies, in which jobs.

A plan depends on the tally alone, and so is the same on any machine.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from upo._kernels.vector import LANES
from upo._search.strategies import (
    Job,
    Method,
    Setting,
    Strategy,
    chained,
    joined,
    shaken,
    stabilised,
)
from upo._search.tally import Tally

_EVEN = 0.2  # This much of the effort is spread evenly. The rest goes where rare cycles turn up.
_CHAINED = 0.6  # On a thin set, this share of the seeds goes to the one strategy made for it.
_BRIEF = 256  # The most seeds of a period that is searched only to have cycles to join.
_RARE = 256  # So many of the least hit cycles are shaken.
_EXACT = 256  # The first seeds never use a draft, on which a continuum of cycles would not close.


@dataclass(frozen=True)
class Options:
    """The user's choices. See `upo.find_cycles`."""

    method: Method
    matrices: np.ndarray | None = None
    seeds: np.ndarray | None = None
    start: np.ndarray | None = None
    n_seeds: int | None = None
    max_seeds: int | None = None
    checks: bool = True
    random_seed: int = 0


def size(tally: Tally, options: Options, briefly: bool) -> int:
    """Return the number of seeds for the next round."""
    first = min(tally.model.effort.first_round, _BRIEF if briefly else 2**30)
    if not len(tally.history):
        return options.n_seeds or first
    # The paper doubles. A long search looks up more often, to stop nearer to the right moment.
    return tally.seeds if tally.seeds < 4 * first or not options.checks else tally.seeds // 4


def _counts(
    tally: Tally, strategies: Sequence[Strategy], most: np.ndarray, seeds: int
) -> list[int]:
    """Divide the seeds among the strategies, of which one may have a limit in ``most``."""
    (scores, steps, tried), usable = tally.yields.T, most > 0
    typical = np.array([40.0 if strategy is stabilised else 6.0 for strategy in strategies])
    cost = (steps + typical * tally.period) / (tried + 1)
    rates = usable * (scores + 0.1) / (steps + 0.1 * steps.sum() + 1)
    shares = (_EVEN * usable / usable.sum() + (1 - _EVEN) * rates / rates.sum()) / cost
    others = shares.sum() - shares
    shares = np.where(most < seeds, np.minimum(shares, others * most / (seeds + 1 - most)), shares)
    return np.diff(np.rint(np.cumsum([0, *shares]) * seeds / shares.sum())).astype(int).tolist()


def plan(tally: Tally, setting: Setting, options: Options, seeds: int) -> list[Job]:
    """Return the jobs of a round with this many seeds."""
    strategies, period, number = options.method.strategies, tally.period, len(tally.history)
    # A job is small enough to end within a moment, and large enough to be worth sending.
    largest = max(LANES, tally.model.effort.job // (period if len(strategies) > 1 else 2**9))
    known = None
    if tally.seeds >= _EXACT and tally.model.draft() is not tally.model:
        largest, known = min(2**9, max(largest, seeds // 8)), tally.store.orbits
    blocks: list[tuple[Strategy, int, np.ndarray | None]] = []
    if number == 0 and options.seeds is not None:
        own = options.seeds[:: math.ceil(len(options.seeds) / seeds)]
        parts = np.array_split(own, math.ceil(len(own) / largest))
        blocks, seeds = [(stabilised, len(part), part) for part in parts], seeds - len(own)

    rare = tally.store.orbits[tally.sound()[np.argsort(tally.hits, kind="stable")[:_RARE]]]
    # Few cycles can be joined in few ways, and a guess that is repeated would pass for evidence.
    limits: dict[Strategy, int] = {joined: len(setting.cycles) * period, shaken: len(rare) * seeds}
    most = np.array([min(seeds, (limits | {chained: 0}).get(x, seeds)) for x in strategies])
    thin = chained in strategies and setting.survey is not None and len(setting.survey.points) > 0
    walks = int(_CHAINED * seeds) if thin else 0
    counts = _counts(tally, strategies, most, seeds - walks)
    for strategy, count in zip(strategies, counts, strict=True):
        count = walks if strategy is chained else count
        jobs = max(math.ceil(count / largest), min(4, math.ceil(count / 2**11)))
        orbits = rare if strategy is shaken else None
        blocks += [(strategy, (count + n) // jobs, orbits) for n in range(jobs)]
    return [
        Job(strategy, count, (options.random_seed, period, number, n), given, known)
        for n, (strategy, count, given) in enumerate(blocks)
    ]
