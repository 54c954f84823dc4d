"""What does each strategy of the default search add? Leave them out, one at a time."""

import time
import warnings
from dataclasses import replace

import upo
from upo import systems
from upo._search.strategies import METHODS

CASES = {
    "Ikeda 17": (systems.ikeda(), 17),
    "Henon 22": (systems.henon(), 22),
    "Rotor 4": (systems.double_rotor(), 4),
    "Standard (k = 2) 9": (systems.standard(2.0), 9),
    "Coupled logistic 9": (systems.coupled_logistic(), 9),
    "Henon ring 4": (systems.coupled_henon(), 4),
}
SEEDS = range(3)


def main() -> None:
    warnings.simplefilter("ignore", upo.IncompleteWarning)
    whole = METHODS["auto"]
    variants = {"nothing": whole} | {
        f"`{left.__name__}`": replace(
            whole, strategies=tuple(s for s in whole.strategies if s is not left)
        )
        for left in whole.strategies
    }
    cells: dict[str, list[str]] = {name: [] for name in variants}
    for system, period in CASES.values():
        upo.find_cycles(system, 2)
        runs = {}
        for name, METHODS["auto"] in variants.items():
            began = time.perf_counter()
            counts = [
                len(upo.find_cycles(system, period, random_seed=seed, time_limit=8)[period])
                for seed in SEEDS
            ]
            runs[name] = time.perf_counter() - began, counts
        METHODS["auto"], most = whole, max(max(counts) for _, counts in runs.values())
        for name, (seconds, counts) in runs.items():
            short = sum(count < most for count in counts)
            cells[name].append(
                f"{seconds / runs['nothing'][0]:.2f}" + f", {short} short" * (short > 0)
            )
    print(f"| Left out | {' | '.join(CASES)} |\n{'|---' * (len(CASES) + 1)}|")
    for name, row in cells.items():
        print(f"| {name} | {' | '.join(row)} |")


if __name__ == "__main__":
    main()
