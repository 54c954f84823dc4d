"""Planning a round: how many seeds, and in which jobs.

A plan depends on the tally alone, and so is the same on any machine.
"""

from __future__ import annotations

import math

import numpy as np

from upo._kernels.vector import LANES
from upo._maps.cost import ByCost, Cost
from upo._search.options import Depth, Options
from upo._search.shares import draw_parents
from upo._search.strategy import USUAL_COST, Job, Strategy
from upo._search.table import Table
from upo._search.tally import Tally
from upo._search.verdict import Counts

FIRST_ROUND = ByCost(formula=2**11, black_box=2**6, flow=2**9, costly=2**6)
_MINOR_ROUND = {Depth.BRIEF: 2**8, Depth.LIGHT: 2**9}  # The most, for the sake of other periods.
_RARE_ROUNDS, _LAST_ROUNDS = 6, 32  # Past the goal and before it, the least part that a round adds.
_LIVELY_ROUNDS = 8  # The most that it adds just after a find.
_LEAP = 3  # Later it may add so many times the seeds since that find.
_TURNS = 4  # It may always have so many seeds for each known cycle.

# The points in the guesses of a job: the most, so that it ends soon, and the least worth sending.
LARGEST_JOB = ByCost(formula=2**18, black_box=2**11, flow=2**14, costly=2**11)
_SMALLEST_JOB = ByCost(formula=1 / 16, black_box=1 / 16, flow=1 / 32, costly=1 / 32)
_PAIRS = 3  # A round is cut into so many pairs of jobs, unless that makes them too small.
_SLIGHT = 2**20  # Points times the operations for each, that take some milliseconds to close.
_OVERHEAD = 0.5  # To call a strategy costs this part of the smallest job.
_LOOK_UP = 4  # A step on a table costs as much as so many of a formula.
_FEWEST_PARENTS = 32  # A job has at least so many parents,
_CHILDREN = 8  # and about so many guesses from each.


def size(
    tally: Tally, counts: Counts, options: Options, depth: Depth, cost: Cost, lacking: int
) -> int:
    """Return the seeds of the next round, if the goals are ``lacking`` so many."""
    first = min(FIRST_ROUND[cost], _MINOR_ROUND.get(depth, FIRST_ROUND[cost]))
    if options.max_cycles:
        first = min(first, max(LANES, 2 * options.max_cycles))
    if not len(tally.history):
        return options.n_seeds or first
    if not options.checks:  # The paper doubles.
        return tally.seeds
    # Aim at the goal, to stop near the right moment. It may move away, so do not leap at it.
    done = tally.seeds_in_phase
    least = max(first // 2, done // (_RARE_ROUNDS if lacking <= 0 else _LAST_ROUNDS))
    # A late find leads to others, so it should soon be a parent.
    stride = min(done, max(done // _LIVELY_ROUNDS, _LEAP * (counts.fair - counts.last_new)))
    return max(least, min(lacking, max(stride, 2 * first, _TURNS * len(tally.sound()))))


def is_slight(tally: Tally, guesses: float) -> bool:
    """Tell whether so many guesses are too little work to share out."""
    return guesses * tally.period * (tally.model.operations + tally.model.dimension**3) <= _SLIGHT


def cut(
    tally: Tally, counts: dict[Strategy, int], key: tuple[int, ...], table: Table | None = None
) -> list[Job]:
    """Lay guesses end to end, and cut them into jobs that end soon and are yet worth sending."""
    rng, alone = np.random.default_rng(key), len(tally.strategies) == 1
    cost = Cost.FORMULA if table else tally.model.cost
    weights = [1 if alone else x.cost / USUAL_COST for x in counts]
    loads = np.multiply(list(counts.values()), weights)
    bulk = 1 + tally.model.dimension**2 // 64  # A step costs more in many dimensions.
    points = LARGEST_JOB[cost] // (_LOOK_UP if table else 1)
    largest = max(LANES, points // (2**9 if alone else tally.period) // bulk)
    smallest = max(LANES // 2, largest * _SMALLEST_JOB[cost])
    slight = not (alone or table) and is_slight(tally, loads.sum())
    pairs = 0 if slight else min(_PAIRS, round(math.sqrt(loads.sum() / smallest) / 2))
    jobs = max(2 * math.ceil(loads.sum() / largest / 2) * (loads.sum() > largest), 2 * pairs, 1)
    ends = np.cumsum(loads + _OVERHEAD * smallest * (loads > 0) * (not alone))
    cuts = np.clip(np.linspace(0, ends[-1], jobs + 1)[:, None] - (ends - loads), 0, loads)
    shares = np.diff(np.rint(cuts / weights), axis=0).astype(int)
    shares = shares[shares.any(axis=1)]
    children = shares @ [strategy.needs_parents for strategy in counts]
    broods = np.where(children, np.maximum(_FEWEST_PARENTS, children // _CHILDREN), 0)
    parents = np.split(draw_parents(tally, broods.sum(), rng), broods.cumsum())
    return [
        Job(
            tuple((x, share) for x, share in zip(counts, own, strict=True) if share), (*key, n),
            parents=tally.store.orbits.take(parents[n], axis=0), parent_rows=parents[n],
            parent_hits=tally.rows["hits"][parents[n]], table=table, slight=slight,
        )
        for n, own in enumerate(shares.tolist())
    ]  # fmt: skip


def from_seeds(tally: Tally, seeds: np.ndarray, key: tuple[int, ...]) -> list[Job]:
    """Return the jobs for the user's own seeds."""
    strategy = next(x for x in tally.strategies if x.takes_seeds)
    most = max(LANES, LARGEST_JOB[tally.model.cost] // 2**9)
    parts = np.array_split(seeds, math.ceil(len(seeds) / most))
    return [Job(((strategy, len(x)),), (*key, n), x) for n, x in enumerate(parts)]


def batches(tally: Tally, orbits: np.ndarray) -> list[np.ndarray]:
    """Cut orbits that are to be finished or measured into parts whose work is worth sending."""
    load = orbits[..., 0].size * 16 / LARGEST_JOB[tally.model.cost]
    parts = 2 * math.ceil(load / 2) if load > 1 / 4 else 1
    return np.array_split(orbits, min(parts, len(orbits))) if len(orbits) else []
