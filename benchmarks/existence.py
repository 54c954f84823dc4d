"""How fast upo.certify is on Lorenz's cycles, and for how many public flows it succeeds.

python benchmarks/existence.py            # Lorenz to 10 crossings, beside a proof of a map
python benchmarks/existence.py --dysts    # periods 1 and 2 of each flow (pip install dysts)
"""

import argparse
import collections
import time
import warnings

import dysts_flows
import numpy as np

import upo


def lorenz() -> None:
    """CAPD proved 116 such cycles in 0.8 times the time that the map's proof took at a49d486."""
    found, ikeda = upo.find_cycles(upo.systems.lorenz(), range(2, 11)), upo.systems.ikeda()
    upo.certify(found[2])
    upo.prove_cycles(ikeda, 8)
    began = time.process_time()
    table = upo.certify(found, threads=1).to_frame()
    middle = time.process_time()
    upo.prove_cycles(ikeda, range(1, 21), threads=1)
    ours, capd = (middle - began) / len(table), 0.8 * (time.process_time() - middle) / 116
    print(f"{table.radius.count()} of {len(table)} cycles, with radii to {table.radius.max():.1e}")
    print(f"{1e3 * ours:.1f} ms a cycle; CAPD by its yardstick {1e3 * capd:.1f} ms")


def outcome(name: str, limit: float) -> str:
    import dysts.flows

    system = getattr(dysts.flows, name)()
    try:
        flow = upo.Flow(lambda t, u: system.rhs(np.asarray(u), t), start=system.ic, name=name)
    except ValueError:
        return "the flow is refused"
    found = upo.find_cycles(flow, [1, 2], time_limit=limit, threads=1)
    reasons = upo.certify(found, time_limit=2 * limit, threads=1).to_frame().unproven
    if not len(reasons):
        return "no cycle was found"
    failures = reasons[reasons != ""]
    return failures.mode()[0] if len(failures) else "all proven"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dysts", action="store_true")
    parser.add_argument("--every", type=int, default=1, help="take every n-th flow")
    parser.add_argument("--limit", type=float, default=5, help="seconds for a flow's search")
    args = parser.parse_args()
    if not args.dysts:
        return lorenz()
    warnings.simplefilter("ignore")
    tally: collections.Counter[str] = collections.Counter()
    for name in dysts_flows.names()[:: args.every]:
        tally[words := outcome(name, args.limit)] += 1
        print(f"{name}: {words}", flush=True)
    for words, count in tally.most_common():
        print(f"{count:4} {words}")


if __name__ == "__main__":
    main()
