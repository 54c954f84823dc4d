"""Dividing a round's seeds among the strategies, and choosing the parents that some start from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from upo._search.strategy import Share, Situation, Strategy
from upo._search.tally import Tally

_EVEN = 0.2  # This much of the effort is spread evenly. The rest goes where rare cycles turn up.
_PRIOR = 0.1  # The score that a strategy is granted before it has been tried.
_MOST_FIXED = 0.8  # All fixed shares together leave room for the rest.
_LATE = 4  # As a parent, a cycle has at most so many times the hits that its arrival suggests.


def _claims(strategies: Sequence[Strategy], situation: Situation) -> dict[Strategy, Share]:
    return {x: share for x in strategies if (share := x.applies(situation)) is not None}


def by_scores(tally: Tally, situation: Situation, seeds: int) -> dict[Strategy, int]:
    """Give out the fixed shares. The other effort follows the recent finds for each step."""
    claims = _claims(tally.strategies, situation)
    scale = min(1.0, _MOST_FIXED / (sum(share.fixed for share in claims.values()) or 1))
    fixed = {x: int(share.fixed * scale * seeds) for x, share in claims.items() if share.fixed}
    scores, steps, tried = tally.yields.T
    rivals = np.array([x in claims and x not in fixed for x in tally.strategies])
    cost = (steps + np.array([x.cost for x in tally.strategies]) * tally.period) / (tried + 1)
    rates = rivals * ((scores + _PRIOR) / (steps + _PRIOR * steps.sum() + 1)) ** 2
    rates *= [x.favour for x in tally.strategies]
    weights = (_EVEN * rivals / rivals.sum() + (1 - _EVEN) * rates / rates.sum()) / cost
    named = {x: weight for x, weight in zip(tally.strategies, weights, strict=True) if weight}
    return _divide(seeds - sum(fixed.values()), named, claims) | fixed


def by_table_weights(tally: Tally, situation: Situation, seeds: int) -> dict[Strategy, int]:
    """Divide seeds that are too cheap to be worth scoring."""
    claims = _claims([x for x in tally.strategies if x.table_weight], situation)
    return _divide(seeds, {x: x.table_weight for x in claims}, claims)


def _divide(
    seeds: int, weights: Mapping[Strategy, float], claims: Mapping[Strategy, Share]
) -> dict[Strategy, int]:
    """Divide seeds in proportion. A strategy that would pass its limit gets just that."""
    total = sum(weights.values())
    for strategy, weight in weights.items():
        if seeds * weight > (limit := claims[strategy].most) * total:
            others = {other: x for other, x in weights.items() if other is not strategy}
            return {strategy: int(limit)} | _divide(seeds - int(limit), others, claims)
    ends = np.rint(np.cumsum([0, *weights.values()]) * seeds / total).astype(int)
    return dict(zip(weights, np.diff(ends).tolist(), strict=True))


def draw_parents(tally: Tally, count: int, rng: np.random.Generator) -> np.ndarray:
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
