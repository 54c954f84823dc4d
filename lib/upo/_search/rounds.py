"""Planning a round: how many seeds, for which strategies, in which jobs.

A plan depends on the tally alone, and so is the same on any machine.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from upo._kernels.vector import LANES
from upo._maps.effort import QUICK, Effort
from upo._search.strategies import (
    Job,
    Method,
    Setting,
    Strategy,
    chained,
    joined,
    mutated,
    recurrent,
    returning,
    scattered,
    shaken,
    shot,
    stabilised,
    steep,
)
from upo._search.table import Table
from upo._search.tally import Tally

_EVEN = 0.2  # This much of the effort is spread evenly. The rest goes where rare cycles turn up.
_AMPLE = 2**13  # Beyond so many seeds, that effort grows only as their square root.
_PRIOR = 0.1  # The score that a strategy is granted before it has been tried.
_FAVOUR = 6.0  # Scores look back, and underrate mutations, which do best at the very end.
# What a guess costs in steps for each point, until that is measured.
_PASSES: dict[Strategy, float] = {stabilised: 40.0}
_USUAL_PASSES = 6.0
_CHAINED = 0.6  # On a thin set, this share of the seeds goes to the one strategy made for it.
_RETURNING = 0.12  # That of close returns, whose finds are too few and far between to be scored.
_SHAKEN = 0.1  # The same holds for twins.
_SHOT = 0.25  # The share of a model's own guesses, if it makes any.
_MOST_FIXED = 0.8  # All these together leave room for the rest.
# Among fewer cycles, a pair may be no mutation of any other. Mutations would then make all the
# others look easy to find, and the search would end without it.
_FEWEST_CYCLES = 128
_FEWEST_PARENTS = 32  # A job has at least so many parents,
_CHILDREN = 8  # and about so many guesses from each.
_LATE = 4  # As a parent, a cycle has at most so many times the hits that its arrival suggests.
_ATTESTED = 8  # The twin of a cycle with so many hits is as easy to find.
_PAIRS = 3  # A round is cut into so many pairs of jobs, unless that makes them too small.
_SLIGHT = 2**20  # Points times the operations for each, that take some milliseconds to close.
_OVERHEAD = 0.5  # To call a strategy costs this part of the smallest job.
_LOOK_UP = 4  # A step on a table costs as much as so many of a formula.
_ON_TABLE: dict[Strategy, float] = {
    joined: 1.0,
    recurrent: 0.5,
    returning: 0.7,
    scattered: 1.0,
    mutated: 4.0,
    shaken: 0.5,
}


@dataclass(frozen=True)
class Options:
    """The user's choices. See `upo.find_cycles`."""

    method: Method
    matrices: np.ndarray | None = None
    seeds: np.ndarray | None = None
    start: np.ndarray | None = None
    n_seeds: int | None = None
    max_seeds: int | None = None
    max_cycles: int | None = None
    checks: bool = True
    random_seed: int = 0


def _limits(tally: Tally, setting: Setting) -> dict[Strategy, float]:
    """Return the most guesses that strategies can make in a round, where that is limited."""
    cycles = len(tally.sound())
    return {
        # Few cycles can be joined in few ways, and a repeated guess would pass for evidence.
        joined: len(setting.cycles) * tally.period,
        mutated: math.inf if cycles >= _FEWEST_CYCLES and tally.period > 1 else 0,
    }


def _weights(tally: Tally, strategies: tuple[Strategy, ...], usable: np.ndarray) -> np.ndarray:
    """Return weights for the seeds, so that the effort follows the recent finds for each step."""
    scores, steps, tried = tally.yields.T
    guessed = np.array([_PASSES.get(strategy, _USUAL_PASSES) for strategy in strategies])
    cost = (steps + guessed * tally.period) / (tried + 1)
    rates = usable * ((scores + _PRIOR) / (steps + _PRIOR * steps.sum() + 1)) ** 2
    rates *= [_FAVOUR if x is mutated else 1 for x in strategies]
    even = _EVEN * min(1, math.sqrt(_AMPLE / max(1, tally.seeds)))
    return (even * usable / usable.sum() + (1 - even) * rates / rates.sum()) / cost


def _divide(
    seeds: int, weights: Mapping[Strategy, float], limits: Mapping[Strategy, float]
) -> dict[Strategy, int]:
    """Divide seeds in proportion. A strategy that would pass its limit gets just that."""
    total = sum(weights.values())
    for strategy, weight in weights.items():
        if seeds * weight > (limit := limits.get(strategy, math.inf)) * total:
            others = {other: x for other, x in weights.items() if other is not strategy}
            return {strategy: int(limit)} | _divide(seeds - int(limit), others, limits)
    ends = np.rint(np.cumsum([0, *weights.values()]) * seeds / total).astype(int)
    return dict(zip(weights, np.diff(ends).tolist(), strict=True))


def _parents(tally: Tally, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the rows of orbits, so that the rarer each is, the more often it has been drawn in all.

    The repeat of a shorter cycle counts too: a cycle that was born from it by doubling stays close.
    """
    if not count:
        return np.zeros(0, dtype=np.int64)
    rows = tally.rows
    usable = ~rows["doubtful"] & (rows["prime"] > 0)
    # A rare cycle's twin is soon hit often. That it came late still shows how rare it is.
    hits = np.minimum(rows["hits"], _LATE * tally.fair / (rows["arrival"] + 1))
    due = usable / (1.0 + hits)
    due *= (rows["tried"].sum() + count) / due.sum()
    weights = np.cumsum(np.maximum(due - rows["tried"], 0))
    evenly = (np.arange(count) + rng.random()) * (weights[-1] / count)
    chosen = np.searchsorted(weights, evenly)
    rows["tried"] += np.bincount(chosen, minlength=len(rows))
    return rng.permutation(chosen)


def is_slight(tally: Tally, guesses: float) -> bool:
    """Tell whether so many guesses are too little work to share out."""
    return guesses * tally.period * (tally.model.operations + tally.model.dimension**3) <= _SLIGHT


def _cut(
    tally: Tally,
    counts: dict[Strategy, int],
    effort: Effort,
    key: tuple[int, ...],
    table: Table | None = None,
) -> list[Job]:
    """Lay guesses end to end, and cut them into jobs that end soon and are yet worth sending."""
    rng, alone = np.random.default_rng(key), len(counts) == 1
    weights = [1 if alone else _PASSES.get(x, _USUAL_PASSES) / _USUAL_PASSES for x in counts]
    loads = np.multiply(list(counts.values()), weights)
    bulk = 1 + tally.model.dimension**2 // 64  # A step costs more in many dimensions.
    largest = max(
        min(LANES, effort.first_round), effort.job // (2**9 if alone else tally.period) // bulk
    )
    smallest = max(min(LANES // 2, effort.first_round), largest * effort.smallest_job)
    slight = not (alone or table) and is_slight(tally, loads.sum())
    pairs = 0 if slight else min(_PAIRS, round(math.sqrt(loads.sum() / smallest) / 2))
    jobs = max(2 * math.ceil(loads.sum() / largest / 2) * (loads.sum() > largest), 2 * pairs, 1)
    ends = np.cumsum(loads + _OVERHEAD * smallest * (loads > 0) * (not alone))
    cuts = np.clip(np.linspace(0, ends[-1], jobs + 1)[:, None] - (ends - loads), 0, loads)
    shares = np.diff(np.rint(cuts / weights), axis=0).astype(int)
    shares = shares[shares.any(axis=1)]
    children = shares @ [strategy in (mutated, shaken) for strategy in counts]
    broods = np.where(children, np.maximum(_FEWEST_PARENTS, children // _CHILDREN), 0)
    parents = np.split(_parents(tally, broods.sum(), rng), broods.cumsum())
    return [
        Job(
            tuple((x, share) for x, share in zip(counts, own, strict=True) if share), (*key, n),
            parents=tally.store.orbits.take(parents[n], axis=0),
            attested=tally.rows["hits"][parents[n]] >= _ATTESTED, table=table, slight=slight,
        )
        for n, own in enumerate(shares.tolist())
    ]  # fmt: skip


def on_the_map(
    tally: Tally, setting: Setting, options: Options, seeds: int, without: tuple[Strategy, ...]
) -> list[Job]:
    """Return the jobs for so many seeds, by the method's strategies ``without`` some."""
    model, strategies, number = tally.model, options.method.strategies, len(tally.history)
    key, jobs = (options.random_seed, tally.period, number), []
    if tally.seeds == tally.sketched and options.seeds is not None:
        own = options.seeds[:: math.ceil(len(options.seeds) / seeds)]
        parts = np.array_split(own, math.ceil(len(own) / max(LANES, model.effort.job // 2**9)))
        jobs = [Job(((stabilised, len(x)),), (*key, 0, n), x) for n, x in enumerate(parts)]
        seeds -= len(own)

    special = {
        chained: _CHAINED * bool(setting.survey and len(setting.survey.points)),
        returning: _RETURNING * bool(len(setting.starts) and not setting.survey),
        shaken: _SHAKEN * bool(len(tally.sound())),
        steep: model.effort.steep[setting.survey is not None] * (not model.continuous),
        shot: _SHOT * model.has_own_guesses,
    }
    scale = min(1.0, _MOST_FIXED / (sum(special.values()) or 1))
    limits = _limits(tally, setting) | dict.fromkeys((*without, *special), 0)
    usable = np.array([limits.get(strategy, 1) > 0 for strategy in strategies])
    weights = dict(zip(strategies, _weights(tally, strategies, usable), strict=True))
    fixed = {
        x: int(special[x] * scale * seeds) for x in strategies if x in special and x not in without
    }
    counts = _divide(seeds - sum(fixed.values()), weights, limits) | fixed
    return jobs + _cut(tally, counts, model.effort, (*key, 1))


def on_a_table(
    tally: Tally, setting: Setting, options: Options, seeds: int, table: Table
) -> list[Job]:
    """Return the jobs for so many seeds on a table."""
    idle = {shaken: not len(tally.sound()), scattered: table.dimension > 2}
    limits = _limits(tally, setting) | {strategy: 0 for strategy in idle if idle[strategy]}
    counts = _divide(seeds, _ON_TABLE, limits)
    key = (options.random_seed, tally.period, len(tally.history), 2)
    return _cut(tally, counts, QUICK._replace(job=QUICK.job // _LOOK_UP), key, table=table)
