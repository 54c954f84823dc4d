"""Every autonomous flow of the dysts package, from its function and its starting point alone.

    pip install dysts
    python benchmarks/dysts_flows.py                  # all, in turn
    python benchmarks/dysts_flows.py Lorenz Chua      # some, by name
    python benchmarks/dysts_flows.py --every 10       # a tenth

Flows with a delay, a conserved energy or an unbounded coordinate are left out. Each runs in its own
process with an empty kernel cache, so its time includes compilation. SciPy then integrates the
returns of the cycles again. Results are appended to --out as they come, and a later run skips them.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from importlib import resources, util
from pathlib import Path

import numpy as np

PERIODS = range(1, 5)
EXCLUDED = ("delay", "hamiltonian", "nonautonomous", "unbounded_indices")
AGREEMENT = 1e-6  # Of a return with SciPy's, in widths of the region, times its stretch.
# SciPy's longest step, as a part of the cycle. A long one may pass over a shallow maximum.
STRIDES = (np.inf, 2e-4)
FAULTS = ("crashed", "hung", "unconfirmed")


def names():
    if util.find_spec("dysts") is None:
        sys.exit("This benchmark needs the flows of another package. Run: pip install dysts")
    listed = json.loads((resources.files("dysts") / "data/chaotic_attractors.json").read_text())
    return [name for name, about in listed.items() if not any(map(about.get, EXCLUDED))]


def unconfirmed(rates, flow, found, most):
    """Return how many cycles SciPy rejects, and how many it tried: at most so many a period."""
    from scipy.integrate import solve_ivp

    width, model = np.ptp(flow.region, axis=1), found[1]._origin.model()
    coordinate = int(found.provenance.section.rpartition("x")[2]) - 1
    options = {"method": "LSODA" if model.stiff else "DOP853", "rtol": 1e-11, "atol": 1e-12 * width}

    def peak(t, u):
        return rates(t, u)[coordinate]

    def closes(points, duration, stride):
        total = 0.0
        stretches = abs(model.linearise(points)[1] * width / width[:, None]).max(axis=(1, 2))
        for x, target, stretch in zip(points, np.roll(points, -1, axis=0), stretches, strict=True):
            away = solve_ivp(rates, (0, 1e-7 * duration), x, **options)
            span = (away.t[-1], 1.01 * duration)
            end = solve_ivp(
                rates, span, away.y[:, -1], events=peak, max_step=stride * duration, **options
            )
            if (
                end.status != 1
                or (abs(end.y[:, -1] - target) > AGREEMENT * (1 + stretch) * width).any()
            ):
                return False
            total += end.t[-1]
        return abs(total - duration) <= AGREEMENT * (1 + stretches.max()) * duration

    peak.terminal, peak.direction = True, -1
    verdicts = [
        any(closes(cycles.points[n], cycles.times[n], stride) for stride in STRIDES)
        for cycles in found.values()
        for n in range(0, len(cycles), 1 + len(cycles) // most)
    ]
    return verdicts.count(False), len(verdicts)


def run(name, args):
    """Search one flow, in this process."""
    import dysts.flows

    import upo

    system = getattr(dysts.flows, name)()

    def rates(t, u):
        return system.rhs(np.asarray(u), t)

    began = time.monotonic()
    try:
        flow = upo.Flow(rates, start=system.ic, name=name)
        left = max(args.limit - (time.monotonic() - began), 0.1)
        options = {"threads": args.threads, "random_seed": args.random_seed, "progress": False}
        found = upo.find_cycles(flow, PERIODS, time_limit=left, **options)
    except ValueError as error:
        return {"verdict": "refused", "reason": str(error), "seconds": time.monotonic() - began}
    seconds = time.monotonic() - began
    reason = next((cycles.reason for cycles in found.values() if cycles.reason), "")
    wrong, tried = unconfirmed(rates, flow, found, args.confirm)
    verdict = "incomplete" if reason else "finished" if seconds <= args.limit else "late"
    return {
        "verdict": "unconfirmed" if wrong else verdict,
        "seconds": seconds,
        "counts": list(found.counts().values()),
        "confirmed": tried - wrong,
        "section": found.provenance.section,
        "traced": found[1]._origin.model().flyer.field.differentiable,
        "reason": reason,
    }


def run_apart(name, args):
    command = [sys.executable, __file__, name, "--here", "--limit", str(args.limit)]
    command += ["--confirm", str(args.confirm), "--threads", str(args.threads)]
    command += ["--random-seed", str(args.random_seed)]
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ if args.warm else os.environ | {"UPO_CACHE_DIR": cache}
        try:
            done = subprocess.run(
                command, env=env, capture_output=True, text=True, timeout=args.timeout
            )
        except subprocess.TimeoutExpired:
            return {"verdict": "hung", "reason": f"No answer in {args.timeout:g} s."}
    if done.returncode:
        return {"verdict": "crashed", "reason": f"{done.returncode}: {done.stderr[-400:]}"}
    return json.loads(done.stdout.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("flows", nargs="*", help="by default all")
    add("--every", type=int, default=1, help="take every n-th flow,")
    add("--first", type=int, default=0, help="beginning with this one")
    add("--limit", type=float, default=30, help="seconds for a flow's search")
    add("--timeout", type=float, default=300, help="seconds after which its process counts as hung")
    add("--confirm", type=int, default=100, help="the most cycles of a period that SciPy checks")
    add("--threads", type=int, default=1)
    add("--random-seed", type=int, default=0, help="another needs an --out of its own")
    add("--warm", action="store_true", help="keep the kernel cache")
    add("--out", type=Path, default=Path("dysts-flows.jsonl"))
    add("--here", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.here:
        return print(json.dumps(run(args.flows[0], args)))
    if strangers := set(args.flows) - set(names()):
        parser.error(f"dysts has no such flow, or it is left out: {', '.join(sorted(strangers))}")
    chosen = (args.flows or names())[args.first :: args.every]
    lines = args.out.read_text().splitlines() if args.out.exists() else []
    results = {row["flow"]: row for row in map(json.loads, lines)}
    for name in chosen:
        if name not in results:
            results[name] = {"flow": name} | run_apart(name, args)
            with args.out.open("a") as file:
                print(json.dumps(results[name]), file=file)
        row = results[name]
        print(
            f"{name:<24}{row['verdict']:<12}{row.get('seconds', np.nan):6.1f} s  "
            f"{row.get('counts', '')} {row['reason']}",
            flush=True,
        )
    verdicts = Counter(results[name]["verdict"] for name in chosen)
    print(f"{verdicts['finished']} of {len(chosen)} finished. {dict(verdicts)}")
    sys.exit(any(verdicts[fault] for fault in FAULTS))


if __name__ == "__main__":
    main()
