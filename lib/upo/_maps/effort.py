"""How much work a model can afford. None of these numbers changes what counts as a cycle."""

from __future__ import annotations

from typing import NamedTuple


class Effort(NamedTuple):
    """Counts of points, steps and seeds."""

    starts: tuple[int, int]  # Orbits that look for an attractor: at first, and if none stays.
    offspring: int  # The points that each of them gives as landmarks.
    transient: int  # Steps until an orbit is on its attractor,
    settling: int  # and until one that starts near it is.
    trajectory: int  # The steps that sample an attractor.
    margin: float  # The room that a box leaves about such a sample, as a fraction of its width.
    probes: int  # Points for a quick look at the region.
    exponents: int  # The steps that measure Lyapunov exponents.
    survey: tuple[int, int]  # Samples of a thin domain: at a time, and at most.
    first_round: int  # Seeds in a period's first round.
    least_seeds: int  # The fewest independent seeds for a status,
    least_points: int  # and the fewest points in their guesses.
    # A cycle that was hit less often suggests others that were not hit at all. The second number
    # is for more than two dimensions, where a map's rarest cycles are far rarer than the next.
    least_hits: tuple[int, int]
    table: tuple[int, ...]  # The numbers of entries to try for a table that stands in for it.
    most_seeds: tuple[int, int]  # The default limit, and what each cycle adds to it.
    job: int  # The most points in the guesses of one job.
    smallest_job: float = 1 / 16  # The part of that which is still worth sending.
    benefit: int = 4  # An index sum that may differ for good reason earns so many times the seeds.
    patient: bool = True  # Can it afford guesses that take a hundred steps, one after another?
    # If it may jump, the share of guesses at steep places: with an attractor, and on a thin set.
    steep: tuple[float, float] = (0.1, 0.0)


# A step takes nanoseconds.
QUICK = Effort(
    starts=(2**11, 2**14), offspring=1, transient=1000, settling=24, trajectory=2**17, margin=0.05,
    probes=2**8, exponents=10**8, survey=(2**15, 2**22), first_round=2**11, least_seeds=2**12,
    least_points=2**12, least_hits=(4, 12), table=(), most_seeds=(2**20, 2**12), job=2**18,
)  # fmt: skip

# A step takes microseconds or more: a black box. With fewer seeds, each cycle needs more hits.
SLOW = Effort(
    starts=(16, 128), offspring=32, transient=100, settling=4, trajectory=2**12, margin=0.1,
    probes=2**5, exponents=10**5, survey=(2**12, 2**17), first_round=2**6, least_seeds=2**9,
    least_points=2**12, least_hits=(8, 12), table=(2**11, 2**13, 2**15), most_seeds=(2**15, 2**10),
    job=2**11,
)  # fmt: skip

# A step takes microseconds, but a call for any number of them far longer: a compiled flow's return.
BRISK = SLOW._replace(
    starts=(64, 256), offspring=16, first_round=2**9, job=2**14, smallest_job=1 / 32, benefit=2,
    least_hits=(8, 8), patient=False, steep=(0.45, 0.2),
)  # fmt: skip

# A step takes milliseconds: the return of a flow that is stiff, large or cannot be traced.
COSTLY = Effort(
    starts=(8, 32), offspring=16, transient=24, settling=2, trajectory=2**9, margin=0.2,
    probes=2**4, exponents=10**4, survey=(2**9, 2**13), first_round=2**6, least_seeds=2**6,
    least_points=2**9, least_hits=(8, 8), table=(2**9, 2**11), most_seeds=(2**12, 2**8), job=2**11,
    smallest_job=1 / 32, benefit=2, patient=False, steep=BRISK.steep,
)  # fmt: skip
