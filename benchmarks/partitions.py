"""For how many random planar maps of the calibration is a partition found?

Each is searched to the period that the calibration uses for its family. The words are then read
with the finished partition and compared, so a claim that does not hold would show.
"""

import argparse
import collections
import itertools
import warnings

import numpy as np
from families import HARD, SMOOTH, Case

import upo

LEAST_CYCLES = 20  # Any partition tells fewer apart, so such maps are passed over.


def holds(found: upo.Catalogue, partition: upo.symbols.Partition) -> bool:
    anywhere = not any(x.on_attractor.any() for x in found.values())
    some = [x[x.on_attractor | anywhere] for p, x in found.items() if p <= partition.up_to]
    words = [word for x in some for word in upo.symbols.words(x, partition)]
    return len(set(words)) == len(words) and not any(word in (2 * word)[1:-1] for word in words)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=50)
    parser.add_argument("--random-seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rng, outcomes = np.random.default_rng(args.random_seed), collections.Counter()
    for name, (family, longest) in itertools.cycle((SMOOTH | HARD).items()):
        drawn = family(rng.uniform)
        system = drawn.system if isinstance(drawn, Case) else drawn
        if system.dimension != 2:
            continue
        found = upo.find_cycles(system, range(1, longest + 1), time_limit=20)
        kept = sum(x.on_attractor.sum() for x in found.values()) or len(found.to_frame())
        if kept < LEAST_CYCLES:
            continue
        partition = upo.symbols.partition(found)
        outcome = "failed, and said so" if partition.reason else f"{partition.letters} letters"
        outcomes[outcome := outcome if holds(found, partition) else "A FALSE CLAIM"] += 1
        print(f"{name}: {kept} cycles to {longest}, {outcome}, up to {partition.up_to}", flush=True)
        if outcomes.total() == args.cases:
            break
    for outcome, count in sorted(outcomes.items()):
        print(f"| {outcome} | {count} |")


if __name__ == "__main__":
    main()
