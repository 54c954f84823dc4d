"""What does each strategy of the default search add? Leave them out, one at a time.

Each cell is the steps of the map that three random seeds took, over those of the whole search.
"""

import warnings
from dataclasses import replace

import upo
from upo import systems
from upo._search.strategies import METHODS

CASES = {
    "Ikeda 17": (systems.ikeda(), 17),
    "Henon 22": (systems.henon(), 22),
    "Rotor 4": (systems.double_rotor(), 4),
    "Standard 13": (systems.standard(), 13),
    "Coupled logistic 9": (systems.coupled_logistic(), 9),
    "Henon (2, -1) 14": (systems.henon(2, -1), 14),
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
        runs = {}
        for name, method in variants.items():
            METHODS["auto"] = method
            runs[name] = [
                upo.find_cycles(system, period, random_seed=seed, max_seeds=2**19)[period]
                for seed in SEEDS
            ]
        most = max(len(cycles) for found in runs.values() for cycles in found)
        steps = {name: sum(c.evidence.steps for c in found) for name, found in runs.items()}
        for name, found in runs.items():
            short = sum(len(cycles) < most for cycles in found)
            cells[name].append(
                f"{steps[name] / steps['nothing']:.2f}" + f", {short} short" * (short > 0)
            )
    print(f"| Left out | {' | '.join(CASES)} |\n{'|---' * (len(CASES) + 1)}|")
    for name, row in cells.items():
        print(f"| {name} | {' | '.join(row)} |")


if __name__ == "__main__":
    main()
