"""What does each strategy of the default search add? Leave them out, one at a time."""

import time
import warnings
from dataclasses import replace

import upo
from upo import systems
from upo._search.strategies import METHODS

CASES = {
    "Ikeda 19": (systems.ikeda(), 19),
    "Henon 24": (systems.henon(), 24),
    "Rotor 4": (systems.double_rotor(), 4),
    "Standard (k = 2) 10": (systems.standard(2.0), 10),
    "Coupled logistic 10": (systems.coupled_logistic(), 10),
    "Henon ring 7": (systems.coupled_henon(), 7),
}
SEEDS = range(5)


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
                len(upo.find_cycles(system, period, random_seed=seed, time_limit=10)[period])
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
