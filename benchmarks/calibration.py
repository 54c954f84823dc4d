"""How often is "empirical" wrong? Compare searches with proofs on random cases."""

import argparse
import collections
import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from tqdm import trange

import upo
from upo import systems

Draw = Callable[[float, float], float]


def cubic(u: Draw) -> upo.Map:
    return upo.Map(
        lambda x, y, a, b: (y, -b * x + a * y - y**3),
        [(-2.4, 2.4)] * 2,
        params={"a": u(2.3, 3.2), "b": u(0.05, 0.5)},
        inverse=lambda x, y, a, b: ((a * x - x**3 - y) / b, x),
    )


def tinkerbell(u: Draw) -> upo.Map:
    return upo.Map(
        lambda x, y, a, b: (x * x - y * y + a * x + b * y, 2 * x * y + 2 * x + 0.5 * y),
        [(-2, 1.5)] * 2,
        params={"a": u(0.75, 1.0), "b": u(-0.7, -0.5)},
    )


def lozi(u: Draw) -> upo.Map:
    params = {"a": u(1.3, 1.9), "b": u(0.1, 0.5)}
    return upo.Map(lambda x, y, a, b: (1 - a * abs(x) + y, b * x), [(-4, 4)] * 2, params=params)


def circle(u: Draw) -> upo.Map:
    params = {"w": u(0, 1), "k": u(0.2, 0.5)}
    return upo.Map(
        lambda x, w, k: x + w + k * math.sin(2 * math.pi * x), (0, 1), params=params, periodic=True
    )


def cut_ikeda(u: Draw) -> upo.Map:
    """The region cuts the attractor, so the index sum is no help."""
    return systems.ikeda(b=u(0.8, 0.9), region=[(u(-0.5, 0), 2), (u(-2.3, -1.2), 1)])


def iterated(system: upo.Map, times: int) -> upo.Map:
    """Several steps as one stretch as much as a forced flow does, so short cycles are hard too."""

    def several(x: float, y: float) -> tuple[float, float]:
        for _ in range(times):
            x, y = system._function.function(x, y, **system.params)
        return x, y

    return upo.Map(several, system.region)


def black_box(system: upo.Map) -> upo.Map:
    """The same map, untraceable. It gets the smaller budgets that flows also get."""
    function, params = system._function.function, system.params
    return upo.Map(
        lambda x: function(*map(float, x), **params), system.region, periodic=system.periodic
    )


def ikeda(u: Draw) -> upo.Map:
    return systems.ikeda(b=u(0.75, 0.92), kappa=u(0.2, 0.5), eta=u(5.5, 6.5))


# Each family draws its parameters. The number is its longest period.
FAMILIES: dict[str, tuple[Callable[[Draw], upo.Map], int]] = {
    "ikeda": (ikeda, 15),
    "cut ikeda": (cut_ikeda, 16),
    "henon": (lambda u: systems.henon(u(1.05, 2.0), u(-0.3, 0.4)), 18),
    "area-preserving henon": (lambda u: systems.henon(u(1, 5), -1), 12),
    "cubic": (cubic, 10),
    "tinkerbell": (tinkerbell, 9),
    "lozi": (lozi, 12),
    "logistic": (lambda u: systems.logistic(u(3.57, 4.2)), 15),
    "coupled logistic": (lambda u: systems.coupled_logistic(u(3.7, 4), u(0, 0.2)), 9),
    "standard": (lambda u: systems.standard(u(0.8, 4)), 8),
    "circle": (circle, 9),
    "strong ikeda": (lambda u: systems.ikeda(b=u(0.7, 0.9), eta=u(8, 16)), 4),
    "three ikeda steps": (lambda u: iterated(ikeda(u), 3), 3),
    "four henon steps": (lambda u: iterated(systems.henon(u(1.2, 1.42), u(0.2, 0.3)), 4), 3),
}


def verdict(searched: upo.Cycles, proven: upo.Cycles) -> str:
    """Match whole orbits, from any of their points, and name the outcome."""
    matches = np.zeros(0, dtype=int)
    if len(searched):
        if not len(proven):
            return "false or doubled"
        shifts = [np.roll(proven.points, k, axis=1) for k in range(proven.period)]
        tree = KDTree(np.concatenate(shifts).reshape(len(proven) * proven.period, -1))
        distances, matches = tree.query(searched.points.reshape(len(searched), -1), p=np.inf)
        if distances.max() > 1e-9 or len(set(matches % len(proven))) < len(searched):
            return "false or doubled"
    return f"{searched.status}, {'all found' if len(matches) == len(proven) else 'short'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=560)
    parser.add_argument("--random-seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", upo.IncompleteWarning)
    warnings.simplefilter("ignore", upo.SlowWarning)
    outcomes: collections.Counter[tuple[str, str]] = collections.Counter()
    for case in trange(args.cases):
        rng = np.random.default_rng([args.random_seed, case])
        name = list(FAMILIES)[case % len(FAMILIES)]
        family, longest = FAMILIES[name]
        system = family(rng.uniform)
        period = max(1, round(longest * rng.random() ** 0.4))
        budget = int(10 ** rng.uniform(2.5, 4.7)) if rng.random() < 1 / 3 else None
        proven = upo.prove_cycles(system, period, time_limit=30)[period]
        runs = [("starved" if budget else "default", system, budget)]
        if period <= 4:
            runs.append(("black box", black_box(system), None))
        for kind, searched, most in runs:
            found = upo.find_cycles(searched, period, random_seed=case, max_seeds=most)[period]
            outcome = verdict(found, proven) if proven.status == "proven" else "no proof"
            outcomes[kind, outcome] += 1
            if outcome != "empirical, all found" and not (most and found.status == "incomplete"):
                counts = f"period {period}: {len(found)} of {len(proven)}"
                print(case, kind, name, system.params, counts, outcome, found.reason, flush=True)
    for (kind, outcome), count in sorted(outcomes.items()):
        print(f"| {kind} | {outcome} | {count} |")


if __name__ == "__main__":
    main()
