"""How often is a status wrong? Compare searches, proofs and exact counts."""

import argparse
import collections
import copy
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from families import HARD, SMOOTH, Case
from scipy.spatial import KDTree
from tqdm import tqdm

import upo
from upo._maps.cost import Cost
from upo._maps.model import Model

FALSE = "false or doubled"


def black_box(system: upo.Map) -> upo.Map:
    """The same map, untraceable. It gets smaller budgets."""
    function = system._function
    return upo.Map(
        lambda *x: function([float.__float__(value) for value in x]),
        system.region,
        periodic=system.periodic,
    )


def tabled(system: Any) -> Any:
    """The same formula with the budgets of a black box. It gets a table, and is yet quick."""

    def model() -> Model:
        (changed := system._model()).cost = Cost.BLACK_BOX
        return changed

    twin = copy.copy(system)
    twin._model = model
    return twin


def are_cycles(system: upo.Map, cycles: upo.Cycles) -> bool:
    """Tell whether the user's function closes each orbit, and no shift of one is another."""
    (count, period, d), (low, high) = cycles.points.shape, np.transpose(system.region)
    if not count:
        return True
    images = np.array([system._function(x) for x in cycles.points.reshape(-1, d).tolist()])
    gaps = (images.reshape(count, period, d) - np.roll(cycles.points, -1, axis=1)) / (high - low)
    gaps -= np.rint(gaps) * system.periodic
    scaled = (cycles.points - low) / (high - low)
    shifts = np.concatenate([np.roll(scaled, k, axis=1) for k in range(period)])
    tree = KDTree(shifts.reshape(len(shifts), -1))
    return bool(abs(gaps).max() < 1e-9) and not tree.query_pairs(1e-9, p=np.inf)


def are_among(system: upo.Map, cycles: upo.Cycles, proven: upo.Cycles) -> bool:
    """Match whole orbits, from any of their points."""
    if not (len(cycles) and len(proven)):
        return not len(cycles)
    width = np.ptp(system.region, axis=1)
    shifts = np.concatenate([np.roll(proven.points, k, axis=1) for k in range(proven.period)])
    tree = KDTree((shifts / width).reshape(len(shifts), -1))
    return tree.query((cycles.points / width).reshape(len(cycles), -1), p=np.inf)[0].max() < 1e-9


def run(case: int, random_seed: int) -> Iterator[tuple[str, str, str, str]]:
    """Yield the group of families, the kind of run, its outcome and a description."""
    rng = np.random.default_rng([random_seed, case])
    group, families = (("smooth", SMOOTH), ("hard", HARD))[case % 2]
    name = list(families)[case // 2 % len(families)]
    family, longest = families[name]
    drawn = family(rng.uniform)
    system, count, provable = drawn if isinstance(drawn, Case) else (drawn, None, True)
    period = max(1, round(longest * rng.random() ** 0.4))
    budget = int(10 ** rng.uniform(2.5, 4.7)) if rng.random() < 1 / 3 else None

    runs = {}
    if provable:
        runs["proof"] = upo.prove_cycles(system, period, time_limit=20)[period]
    proven = runs["proof"] if provable and runs["proof"].status == "proven" else None
    right = count(period) if count else None if proven is None else len(proven)
    found = upo.find_cycles(system, period, random_seed=case, max_seeds=budget)
    runs["starved" if budget else "default"] = found[period]
    if period <= 4 and name != "discs" and rng.random() < 0.2:
        runs["black box"] = upo.find_cycles(black_box(system), period, random_seed=case)[period]
    if period > 4 and rng.random() < 0.3:
        runs["tabled"] = upo.find_cycles(tabled(system), period, random_seed=case)[period]
    for kind, cycles in runs.items():
        matched = proven is None or are_among(system, cycles, proven)
        if not (matched and are_cycles(system, cycles)) or (
            right is not None and len(cycles) > right
        ):
            outcome = FALSE
        elif right is None:
            outcome = "nothing to compare with"
        else:
            outcome = f"{cycles.status}, {'all found' if len(cycles) == right else 'short'}"
        about = (
            f"{name} {system.params}, period {period}: {len(cycles)} of {right}. {cycles.reason}"
        )
        yield group, kind, outcome, about


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--step", type=int, default=1, help="2 takes one group of families only")
    parser.add_argument("--random-seed", type=int, default=0)
    args = parser.parse_args()
    for category in (upo.IncompleteWarning, upo.SlowWarning, upo.AttractorWarning):
        warnings.simplefilter("ignore", category)
    outcomes: collections.Counter[tuple[str, str, str]] = collections.Counter()
    for case in tqdm(range(args.first, args.cases, args.step), disable=None):
        for group, kind, outcome, about in run(case, args.random_seed):
            outcomes[group, kind, outcome] += 1
            print(case, group, kind, outcome, about, sep=" | ", flush=True)
    for key, count in sorted(outcomes.items()):
        print("|", " | ".join(key), f"| {count} |")


if __name__ == "__main__":
    main()
