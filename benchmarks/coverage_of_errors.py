"""How often does the error of a cycle expansion cover the value at a much longer period?

Each random map is searched as far as is quick. Its expansions are then cut off early, at up to
two thirds of that period, and compared with the last value. An attractor's Lyapunov exponent, at
every cut-off, is also compared with that of a long orbit, which owes nothing to cycles.
"""

import argparse
import itertools
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from tqdm import trange

import upo
from upo import expansions, systems

Draw = Callable[[float, float], float]
Expand = Callable[[upo.Catalogue], expansions.Estimate]

LONGEST, MOST_POINTS, SHORTEST_CUT = 27, 30_000, 4


def lozi(u: Draw) -> upo.Map:
    params = {"a": u(1.55, 1.9), "b": u(0.1, 0.5)}
    return upo.Map(lambda x, y, a, b: (1 - a * abs(x) + y, b * x), [(-4, 4)] * 2, params=params)


def cubic(u: Draw) -> upo.Map:
    params = {"a": u(2.6, 3.0), "b": u(0.05, 0.25)}
    return upo.Map(lambda x, y, a, b: (y, a * y - b * x - y**3), [(-2.4, 2.4)] * 2, params=params)


def sine(u: Draw) -> upo.Map:
    return upo.Map(lambda x, r: r * math.sin(math.pi * x), (0.001, 1), params={"r": u(0.9, 1.0)})


FAMILIES: dict[str, Callable[[Draw], upo.Map]] = {
    "Henon": lambda u: systems.henon(u(1.3, 1.7), u(0.1, 0.3)),
    "Ikeda": lambda u: systems.ikeda(b=u(0.7, 0.9)),
    "logistic": lambda u: systems.logistic(u(3.7, 4.0)),
    "sine": sine,
    "Lozi": lozi,
    "cubic": cubic,
    "Henon repeller": lambda u: systems.henon(u(2.0, 4.0), u(-0.3, 0.3)),
    "logistic repeller": lambda u: systems.logistic(u(4.05, 6.0)),
}
QUANTITIES: dict[str, Expand] = {
    "entropy": lambda found: expansions.topological_entropy(found, on_attractor=False),
    "escape rate": expansions.escape_rate,
    "Lyapunov exponent": expansions.lyapunov_exponent,
    "mean of x": lambda found: expansions.average(found, lambda v: np.ravel(v)[0]),
}


def search(system: upo.Map) -> upo.Catalogue | None:
    """Search as far as periods are complete and cycles few. None if there is no chaos to sum."""
    found = upo.find_cycles(system, range(1, 11), max_seeds=10**5, threads=1)
    entropy = math.log(1 + sum(p * n for p, n in found.counts().items())) / 10
    last = min(LONGEST, max(10, int(math.log(MOST_POINTS) / max(entropy, 0.1))))
    found = upo.find_cycles(system, range(1, last + 1), max_seeds=10**5, threads=1)
    periods = list(itertools.takewhile(lambda c: c.status != "incomplete", found.values()))
    if len(periods) < 9 or any((cycles.kinds == "sink").any() for cycles in periods):
        return None
    return upo.Catalogue(periods, found.provenance)


def trials(
    found: upo.Catalogue, expand: Expand, reference: float, cuts: range
) -> Iterator[dict[str, float]]:
    """Yield for each cut-off the error, and the distance to the reference value."""
    for cut in cuts if math.isfinite(reference) else ():
        try:
            early = expand(upo.Catalogue(list(found.values())[:cut], found.provenance))
        except ValueError:  # The attractor has no cycle as short as this.
            continue
        yield {"cut": cut, "error": early.error, "distance": abs(early.value - reference)}


def comparisons(system: upo.Map, found: upo.Catalogue) -> Iterator[dict]:
    early = range(SHORTEST_CUT, 2 * max(found) // 3 + 1)
    for quantity, expand in QUANTITIES.items():
        for row in trials(found, expand, expand(found).value, early):
            yield {"against": "later value", "quantity": quantity} | row
    if any(cycles.on_attractor.any() for cycles in found.values()):
        direct = upo.analysis.lyapunov_exponents(system, 10**7)[0]
        every = range(SHORTEST_CUT, max(found) + 1)
        for row in trials(found, expansions.lyapunov_exponent, direct, every):
            yield {"against": "long orbit"} | row


def summary(table: pd.DataFrame) -> pd.Series:
    """An infinite error covers anything, so only finite ones count towards the coverage."""
    finite = table[np.isfinite(table.error)]
    ratio = (finite.error / finite.distance)[finite.distance > 1e-12]
    return pd.Series(
        {
            "cut-offs": len(table),
            "finite error": f"{len(finite) / len(table):.0%}",
            "covered": f"{(finite.distance <= finite.error).mean():.1%}",
            "within 3 errors": f"{(finite.distance <= 3 * finite.error).mean():.1%}",
            "median error / distance": f"{ratio.median():.1f}",
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", type=int, default=80)
    parser.add_argument("--seed", type=int, default=2, help="the rule was chosen on seeds 0 and 1")
    args = parser.parse_args()
    warnings.simplefilter("ignore", upo.IncompleteWarning)
    rng, rows = np.random.default_rng(args.seed), []
    for n in trange(args.maps, disable=None):
        family = list(FAMILIES)[n % len(FAMILIES)]
        system = FAMILIES[family](rng.uniform)
        if found := search(system):
            rows += [{"map": n, "family": family} | row for row in comparisons(system, found)]
    table = pd.DataFrame(rows)
    print(f"{table['map'].nunique()} of {args.maps} maps had no sink, and 9 complete periods.")
    table["periods"] = pd.cut(table.cut, [SHORTEST_CUT - 1, 7, 11, LONGEST])
    later = table[table.against == "later value"]
    for some, key in [
        (table, "against"),
        *((later, key) for key in ("quantity", "family", "periods")),
    ]:
        groups = {name: summary(part) for name, part in some.groupby(key, observed=True)}
        print(pd.DataFrame(groups).T.to_string(), end="\n\n")


if __name__ == "__main__":
    main()
