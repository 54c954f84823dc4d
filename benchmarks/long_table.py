"""Prove the Ikeda map to a long period, and write the two small tables that notebook 09 reads."""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd

import upo

DATA = Path(__file__).parents[1] / "data"


def expansions(found: upo.Catalogue, last: int) -> dict[str, float]:
    """Return the zeta functions' estimates from the periods up to ``last``."""
    part = upo.Catalogue([found[p] for p in range(1, last + 1)], found.provenance)
    entropy = upo.expansions.topological_entropy(part)
    exponent = upo.expansions.lyapunov_exponent(part)
    return {
        "entropy_zeta": entropy.value,
        "entropy_zeta_error": entropy.error,
        "lyapunov_zeta": exponent.value,
        "lyapunov_zeta_error": exponent.error,
    }


def least_unstable(cycles: upo.Cycles, weight_sum: float) -> pd.DataFrame:
    """Return the three cycles of the attractor that weigh most in eq. (9)."""
    chosen = np.flatnonzero(cycles.on_attractor)
    chosen = chosen[np.argsort(abs(cycles.multipliers[chosen, 0]), kind="stable")[:3]]
    multiplier = cycles.multipliers[chosen, 0]
    return pd.DataFrame(
        {
            "period": cycles.period,
            "x": cycles.points[chosen, 0, 0],
            "y": cycles.points[chosen, 0, 1],
            "multiplier": multiplier.real,
            "exponent": np.log(abs(multiplier)) / cycles.period,
            "weight_share": cycles.period / np.maximum(abs(multiplier), 1) / weight_sum,
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-period", type=int, default=30)
    parser.add_argument("--out", type=Path, default=DATA)
    parser.add_argument("--checkpoint", type=Path, help="a file from which a killed run resumes")
    args = parser.parse_args()

    began = time.perf_counter()
    periods = range(1, args.max_period + 1)
    found = upo.prove_cycles(upo.systems.ikeda(), periods, keep="first", checkpoint=args.checkpoint)
    print(found.summary().to_string())
    print(f"Proof: {time.perf_counter() - began:.0f} s, {time.process_time():.0f} s of processor.")
    off = {p: int((~found[p].on_attractor).sum()) for p in periods}
    sinks = {p: int((found[p].kinds == "sink").sum()) for p in periods}
    print("Off the attractor:", {p: n for p, n in off.items() if n})
    print("Sinks:", {p: n for p, n in sinks.items() if n})

    table = upo.analysis.table(found).set_index("period")
    marginal = pd.concat(least_unstable(found[p], table.weight_sum[p]) for p in periods)
    table["status"] = [found[p].status for p in periods]
    table = table.join(pd.DataFrame([expansions(found, p) for p in periods], index=table.index))
    table["largest_weight_share"] = marginal.groupby("period").weight_share.max()
    args.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(args.out / "ikeda-long.csv", float_format="%.6f")
    marginal.to_csv(args.out / "ikeda-marginal.csv", float_format="%.9g", index=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"In all: {time.perf_counter() - began:.0f} s, and {peak:.2f} GiB at the peak.")


if __name__ == "__main__":
    main()
