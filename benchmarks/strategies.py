"""What does each strategy and each special rule of the search add? Switch them off, one at a time.

Each cell has the processor time and the steps of the map over those of the whole search, as
geometric means of a group's cases. Then come the searches that lacked a cycle which another found:
those that said "empirical" are "missed", and the others "short". A dash means that the switch
changed no search of the group.
"""

import argparse
import contextlib
import math
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from calibration import tabled
from families import FLOWS, HARD, SMOOTH, Case, several

import upo
from upo import systems
from upo._maps.cost import Cost
from upo._search.strategies import METHODS

Switch = Callable[[], Any]  # It returns a context within which something is switched off.


def with_strategies(change: Callable[[Any], Any]) -> Switch:
    whole = METHODS["auto"]
    changed = tuple(filter(None, map(change, whole.strategies)))
    return lambda: mock.patch.dict(METHODS, auto=replace(whole, strategies=changed))


def setting(name: str, value: Any) -> Switch:
    return lambda: mock.patch(f"upo.{name}", value)


SWITCHES: dict[str, Switch] = {
    f"`{left.name}`": with_strategies(lambda x, left=left: x is not left and x)
    for left in METHODS["auto"].strategies
} | {
    "Favouring mutations": with_strategies(lambda x: replace(x, favour=1.0)),
    "Mutating only many cycles": setting("_search.strategies.mutated._FEWEST_CYCLES", 1),
    "Discounting twins' hits": setting("_search.strategies.shaken._ATTESTED", 0),
    "Preferring late parents": setting("_search.shares._LATE", math.inf),
    "Short rounds after a find": setting("_search.rounds._LIVELY_ROUNDS", 1),
    "A turn for each cycle": setting("_search.rounds._TURNS", 0),
    "Shorter periods to join": setting("_search.search.Search._ladder", lambda *_: set()),
    "Few seeds for period 1": setting("_search.verdict._LIGHT", 1),
    "Dropping guesses early": setting("_search.jobs._NEARER", 0),
    "Surveying steep pieces": setting("_search.survey._STEEP_SHARE", 1),
    "Pruning the survey": setting("_search.survey._recurrent", lambda _, x, __: np.arange(len(x))),
    "The table": setting("_search.first_table.SIZES", [()] * 4),
    "Moving a table's jumps": setting("_search.table._MOST_SKEW", 0),
    "Refining a table": setting("_search.first_table._HALVINGS", 0),
    "Leaving a stalled table": setting("_search.on_table._STALLED", math.inf),
    "Leaving a surprised table": setting("_search.on_table._SURPRISES", 1),
    "Chains of short flights": setting("_flows.returns._PLAIN", 1),
}

LARGE = [
    (systems.ikeda, 18),
    (systems.henon, 23),
    (systems.double_rotor, 4),
    (systems.standard, 12),
]
# Each has a few cycles that are far harder to hit than the rest.
RARE = {
    "rotor": (lambda _: systems.double_rotor(), 5),
    "coupled logistic": (lambda _: systems.coupled_logistic(3.81553459, 0.01982892), 9),
    "several": (lambda _: several(np.random.default_rng([0, 26]).uniform), 3),
    "cut ricker": (lambda _: upo.Map(lambda x: x * math.exp(6 * (1 - x)), (1e-10, 25)), 8),
}
GROUPS = {
    "smooth": SMOOTH,
    "hard": HARD,
    "large": {make.__name__: (lambda _, make=make: make(), period) for make, period in LARGE},
    "rare": RARE,
    "tabled": SMOOTH | HARD,
    "flows": FLOWS,
}


class Run(NamedTuple):
    seconds: float
    cycles: int
    status: str
    steps: int


def cases(group: str, draws: int, random_seed: int) -> Iterator[tuple[Any, int, int]]:
    """Yield systems of each family, a period near its longest, and a random seed."""
    for n, (family, longest) in enumerate(list(GROUPS[group].values()) * draws):
        drawn = family(np.random.default_rng([random_seed, n]).uniform)
        system = drawn.system if isinstance(drawn, Case) else drawn
        slow = group == "tabled" or system._model().cost is not Cost.FORMULA
        period = math.ceil(longest * (0.7 if slow else 1))
        yield tabled(system) if group == "tabled" else system, period, random_seed * 1000 + n


def run(system: Any, period: int, seed: int, switch: Switch) -> Run:
    limits = {"time_limit": 5} if isinstance(system, upo.Flow) else {"max_seeds": 2**21}
    with switch():
        began = time.process_time()
        cycles = upo.find_cycles(system, period, random_seed=seed, threads=1, **limits)[period]
    return Run(time.process_time() - began, len(cycles), cycles.status, cycles.evidence.steps)


def cell(rows: list[dict[str, Run]], name: str) -> str:
    changed = [row for row in rows if row[name].steps != row["Nothing"].steps]
    if not changed and name != "Nothing":
        return "-"
    pairs = [(row[name], row["Nothing"]) for row in changed]
    logs = np.log([(1, 1), *((x.seconds / y.seconds, x.steps / y.steps) for x, y in pairs)])
    lacking = [row[name] for row in rows if row[name].cycles < max(x.cycles for x in row.values())]
    missed = sum(x.status == "empirical" for x in lacking)
    counts = {"missed": missed, "short": len(lacking) - missed}
    ratios = " / ".join(f"{ratio:.2f}" for ratio in np.exp(logs.sum(axis=0) / len(rows)))
    return ", ".join([ratios, *(f"{n} {word}" for word, n in counts.items() if n)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the switches' names")
    parser.add_argument("--draws", type=int, default=3, help="the cases of each family")
    parser.add_argument("--random-seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    switches: dict[str, Switch] = {"Nothing": contextlib.nullcontext}
    switches |= {name: x for name, x in SWITCHES.items() if any(y in name for y in args.only)}
    results: dict[str, list[dict[str, Run]]] = {group: [] for group in args.groups}
    for group, rows in results.items():
        for case in cases(group, args.draws, args.random_seed):
            run(*case, contextlib.nullcontext)  # This compiles.
            rows.append({name: run(*case, switch) for name, switch in switches.items()})
    heads = [f"{group} ({len(rows)})" for group, rows in results.items()]
    print(f"| Switched off | {' | '.join(heads)} |\n{'|---' * (len(heads) + 1)}|")
    for name in switches:
        print(f"| {name} | {' | '.join(cell(rows, name) for rows in results.values())} |")


if __name__ == "__main__":
    main()
