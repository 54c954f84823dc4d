"""A period's result, and the sentences that say why it may be incomplete and what to change."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from upo._maps.cost import Cost
from upo._maps.doubts import Doubt
from upo._orbits.cycles import Cycles, Evidence
from upo._orbits.order import standard_form
from upo._search.claim import MOST_RAISED, Claim, lower_bounds
from upo._search.ground import Ground
from upo._search.jury import Jury
from upo._search.survey import LEAST_DEFINED
from upo._search.tally import Tally
from upo._search.verdict import Verdict, binding_index, verdict

_MARGIN = 10  # A lower bound is reached if the rules hold up to so many times it.
_MOST_UNDECIDED = 100  # Of a continuum of cycles, this many points are reported.
# Cycles that together span only so many times the resolution, and less than this part of the
# region, are likely to include some that are closer than the resolution.
_CRAMPED, _SPECK = 1e4, 0.01


class Ending(NamedTuple):
    """How the work on a period ended."""

    doubts: Doubt  # Those of all periods.
    limit: str  # The one that it reached and its remedy, with {} for the verdict; or nothing.
    cut_short: str  # What to say if the whole search was stopped.


def result(tally: Tally, jury: Jury, ending: Ending) -> Cycles:
    """Return a period's cycles. If they may be incomplete, say why, and which bound was reached."""
    claim = jury.claim(tally)
    reason, reached = _reason(tally, jury, claim, ending), claim.instability
    if reason and (reached < np.inf or tally.model.cost is not Cost.FORMULA):

        def holds(bound: float) -> bool:
            """Rare cycles just above a bound suggest unseen ones below it."""
            above = claim._replace(instability=min(_MARGIN * bound, claim.instability))
            met = verdict(*jury.standing(tally, above)[:2]) is Verdict.ENOUGH
            return met and not _reason(tally, jury, claim._replace(instability=bound), ending)

        reached = next(filter(holds, lower_bounds(reached)), 1.0)
    return _cycles(tally, jury, reason, reached)


def _reason(tally: Tally, jury: Jury, claim: Claim, ending: Ending) -> str:
    """Return why the cycles of this claim may not be all, or nothing."""
    if jury.has_enough(tally):
        return f"Only {jury.options.max_cycles:,} cycles were asked for, by max_cycles."
    (counts, goals, _), sentences = jury.standing(tally, claim), ending.doubts.sentences()
    if (found := verdict(counts, goals)) is not Verdict.ENOUGH:
        words = found.value.format(
            index_sum=counts.index_sum, expected=binding_index(counts, goals)
        )
        sentences.append((ending.limit or ending.cut_short).format(words))
    elif not jury.ground.finished:
        sentences.append(ending.cut_short)
    if claim.instability > (most := MOST_RAISED * jury.usual_bound(tally)):
        sentences.append(
            f"No sampling can vouch for cycles above an instability of {most:.0e} here. "
            "Lower max_instability."
        )
    return " ".join([*sentences, *_obstacles(tally, claim, jury.ground, jury.tallies.values())])


def _obstacles(
    tally: Tally, claim: Claim, ground: Ground, tallies: Iterable[Tally]
) -> Iterator[str]:
    """Say what no number of seeds would mend."""
    undecided, survey = tally.rows[tally.undecided(claim)], ground.survey
    if undecided["unconfirmed"].any():
        yield (
            "Some orbits close on the section, but not as curves with the same crossings, and are "
            "left in .undecided. They may graze the section: try another."
        )
    firsts = tally.store.orbits[tally.undecided(claim)[:_MOST_UNDECIDED]]
    if len(undecided) and any(map(tally.model.indeterminate, firsts.swapaxes(0, 1))):
        yield (
            "The map is 0 / 0 where some of its orbits close, which are left in .undecided. Write "
            "the quotient so that it has a value there, as by cancelling the common factor."
        )
    elif not undecided["unconfirmed"].all():
        yield (
            "Some orbits close but cannot be counted, and are left in .undecided: they are "
            "parabolic, belong to a continuum, or touch a point where the map has no slope or "
            "a jump that cannot be placed. Move a parameter slightly."
        )
    if (unresolved := min(tally.notes.unresolved, ground.unresolved)) < claim.instability:
        yield (
            f"There are signs of a cycle with an instability of about {unresolved:.0e}, but one of "
            "its returns grazes the section or stretches by more than double precision can follow. "
            "Another section may hold it, or a lower max_instability leave it out."
        )
    if survey and survey.defined < LEAST_DEFINED and survey.finished and not ground.barren:
        yield (
            f"The map has a value at only {survey.defined} of {survey.samples:,} "
            "points of the region, so parts of its domain may be unseen. Shrink region=."
        )
    if _lost_in_region(tally, tallies):
        yield (
            "The cycles fill so little of the region that distinct ones may have been taken "
            "for one. Shrink region=."
        )


def _lost_in_region(tally: Tally, tallies: Iterable[Tally]) -> bool:
    model, some = tally.model, (x.store.orbits[x.sound()[:64]] for x in tallies)
    points = np.concatenate([x.reshape(-1, model.dimension) for x in some])
    if len(points) < 3:
        return False
    extent = np.ptp(points.T.copy(), axis=1) / model.region.unit
    return bool(extent.max() < min(_CRAMPED * model.resolution, _SPECK))


def _cycles(tally: Tally, jury: Jury, reason: str, reached: float) -> Cycles:
    """Return the cycles that were asked for. A ``reason`` makes them "incomplete"."""
    options, claim, (counts, goals, _) = jury.options, jury.claim(tally), jury.standing(tally)
    # The expected index sum is reported also without checks.
    expected = binding_index(counts, goals._replace(expected=jury.expected(tally)))
    remark = (
        f"No cycle: {jury.ground.barren}." if jury.ground.barren and not len(tally.rows) else ""
    )
    region, resolution = tally.model.region, tally.model.resolution
    kept = tally.claimed(options.asked)[: options.max_cycles]
    orbits = tally.store.orbits.take(kept, axis=0)
    order = standard_form(orbits, region, resolution)
    kept = kept[order]
    doubtful = tally.undecided(claim)
    doubtful = doubtful[np.argsort(tally.rows["residual"][doubtful], kind="stable")]
    centres = np.empty((0, region.dimension))
    reach = resolution**0.4 * region.unit  # A triple root is placed no better than this.
    for orbit in tally.store.orbits[doubtful[: 20 * _MOST_UNDECIDED]]:
        near = (abs(centres[:, None] - orbit) <= reach).all(axis=2).any()
        if not near and len(centres) < _MOST_UNDECIDED:
            centres = np.vstack([centres, orbit[0]])
    history = tuple((seeds, cycles) for seeds, cycles in tally.history.tolist())
    return Cycles(
        period=tally.period,
        status="incomplete" if reason else "empirical",
        reason=reason or remark,
        complete_below=reached,
        points=orbits.take(order, axis=0),
        multipliers=tally.rows["multipliers"][kept],
        residuals=tally.rows["residual"][kept],
        times=tally.rows["time"][kept],
        undecided=np.stack([centres - reach, centres + reach], axis=2),
        evidence=Evidence(
            steps=tally.steps,
            seeds=tally.seeds,
            unseen=tally.unseen(claim) if tally.seeds else None,
            index_sum=tally.index_sum,
            index_expected=expected,
            history=history,
        ),
    )
