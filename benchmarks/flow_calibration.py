"""How often is the status of a flow wrong? Each row of the output is one period.

    python benchmarks/flow_calibration.py exact --cases 60     # flows whose cycles are known
    python benchmarks/flow_calibration.py dysts --cases 55     # public flows (pip install dysts)

A public flow is compared with the union of four searches with five times the least seeds: three
with other random seeds, and one on another section. An integrator of another library checks each
cycle below the bound. --first and --step share the cases among processes.
"""

import argparse
import collections
import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import dysts_flows
import numpy as np

import upo
from upo._flows import scout
from upo._search import on_map

SAME = 1e-6  # Points are one if they are so near, in widths of the region.


class Known(NamedTuple):
    """A true cycle."""

    points: np.ndarray
    instability: float


class Case(NamedTuple):
    name: str
    flow: upo.Flow
    periods: range
    cycles: Callable[[], list[Known]]
    exact: bool


def disguised(rates: Callable[..., Any], rng: np.random.Generator) -> tuple[Any, Any, Any]:
    """Bend the second coordinate, and in half of all cases add a stiff slave.

    Return the new rates, the new point of an old one, and the old second coordinate of a new one.
    """
    bend, stiffness = rng.uniform(-0.4, 0.4), 10 ** rng.uniform(2, 4.5) * (rng.random() < 0.5)

    def straight(u: Any) -> Any:
        return u[1] - bend * np.sin(2 * u[0])

    def field(t: float, u: Any) -> list[Any]:
        old = [u[0], straight(u), *u[2 : len(u) - bool(stiffness)]]
        first, second, *rest = rates(t, old)
        slave = [stiffness * (np.sin(old[0] + old[1]) - u[-1])] if stiffness else []
        return [first, second + 2 * bend * np.cos(2 * u[0]) * first, *rest, *slave]

    def bent(x: np.ndarray) -> np.ndarray:
        return x + bend * np.sin(2 * x[..., :1]) * (np.arange(x.shape[-1]) == 1)

    field.slaves = [(-1.5, 1.5)] * bool(stiffness)
    return field, bent, straight


def suspension(rng: np.random.Generator) -> Case:
    """A shear, a quarter turn and a squeeze, one after another, make Henon's map."""
    a, b, forced = rng.uniform(1.7, 3.2), rng.uniform(0.1, 0.4), rng.random() < 0.5

    def rates(t: float, u: Any) -> list[Any]:
        x, y, phase = u[0], u[1], (t if forced else u[2]) % 1
        pace = 1 if forced else 1 + 0.3 * np.sin(x)
        strength = 6 * np.sin(3 * np.pi * phase) ** 2 * pace
        if phase < 1 / 3:
            change = 0.0, 1 - a * x * x
        else:
            change = (np.pi / 2 * y, -np.pi / 2 * x) if phase < 2 / 3 else (0.0, np.log(b) * y)
        return [strength * change[0], strength * change[1], *([] if forced else [pace])]

    def henon(x: float, y: float) -> tuple[float, float]:
        return 1 - a * x * x + y, -b * x

    def cycles() -> list[Known]:
        proof = upo.prove_cycles(upo.Map(henon, [(-2, 2), (-1, 1)]), periods)
        assert all(x.status == "proven" for x in proof.values())
        return [Known(bent(c.points[0]), c.instability[0]) for x in proof.values() for c in x]

    (field, bent, _), periods = disguised(rates, rng), range(1, 6)
    region = [(-2, 2), (-1.5, 1.5), *([] if forced else [(-0.5, 0.5)]), *field.slaves]
    if forced:
        flow = upo.Flow(field, region, forcing_period=1.0)
    else:
        turning = [i == 2 for i in range(len(region))]
        flow = upo.Flow(field, region, section=lambda u: np.sin(2 * np.pi * u[2]), periodic=turning)
    return Case(f"suspension a={a:.3f} b={b:.3f}", flow, periods, cycles, True)


def rings(rng: np.random.Generator) -> Case:
    """Circles of radius 0.6, 1.2 and 1.8 or fewer, at each of three heights."""
    signs = rng.choice([-1, 1], 2)
    (radial, vertical), count = signs * 10 ** rng.uniform(-1.3, 0.3, 2), int(rng.integers(1, 4))
    radii, twist = 0.6 * np.arange(1, count + 1), rng.uniform(-0.3, 0.3)

    def rates(t: float, u: Any) -> list[Any]:
        x, y, z = u
        square = x * x + y * y
        g = radial * np.prod([(square - r * r) / (square + r * r) for r in radii])
        return [
            g * x - (1 + twist * z) * y,
            g * y + (1 + twist * z) * x,
            vertical * np.sin(5 * z) / 5,
        ]

    def cycles() -> Iterator[Known]:
        for r in radii:
            slope = radial * np.prod([(r * r - s * s) / (r * r + s * s) for s in radii if s != r])
            for z in (-np.pi / 5, 0, np.pi / 5):
                growth = max(slope, 0) + max(vertical * np.cos(5 * z), 0)
                yield Known(
                    bent(np.array([[r, 0, z]])), np.exp(2 * np.pi * growth / (1 + twist * z))
                )

    field, bent, straight = disguised(rates, rng)
    flow = upo.Flow(field, [(-2.5, 2.5), (-2.5, 2.5), (-1, 1), *field.slaves], section=straight)
    name = f"{count} rings radial={radial:.3f} vertical={vertical:.3f}"
    return Case(name, flow, range(1, 3), lambda: list(cycles()), True)


@contextlib.contextmanager
def five_times() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for name in ("LEAST_SEEDS", "LEAST_POINTS"):
            usual = getattr(on_map, name)
            stack.enter_context(mock.patch.object(on_map, name, usual._make(5 * n for n in usual)))
        yield


def crossings(flow: upo.Flow, cycles: upo.Cycles) -> Iterator[Known]:
    """Yield cycles of another section as their crossings of the flow's, if in its region."""
    model = flow._model()
    for x, time, size in zip(cycles.points[:, 0], cycles.times, cycles.instability, strict=True):
        points, passed = [model.first_crossing(x)], 0.0
        while passed < time * (1 - SAME) and len(points) <= max(dysts_flows.PERIODS):
            end = model.flyer.returns(points[-1][None], variational=False)
            points, passed = [*points, end.x[0]], passed + end.time[0]
        closed = (abs(points[-1] - points[0]) < SAME * model.region.unit).all()
        if (
            closed
            and abs(passed / time - 1) < SAME
            and model.region.contains(np.array(points)).all()
        ):
            yield Known(np.array(points[:-1]), size)


def public(name: str, random_seed: int, limit: float) -> Case:
    import dysts.flows

    system, periods = getattr(dysts.flows, name)(), dysts_flows.PERIODS

    def rates(t: float, u: Any) -> Any:
        return system.rhs(np.asarray(u), t)

    def cycles() -> Iterator[Known]:
        search = functools.partial(upo.find_cycles, periods=periods, time_limit=limit, threads=1)
        with five_times():
            for seed in range(random_seed + 1, random_seed + 4):
                for found in search(flow, random_seed=seed).values():
                    yield from map(Known, found.points, found.instability)
            i = next(i for i in scout.ranking(flow._survey()) if i != flow._section)
            with contextlib.suppress(ValueError):  # No orbit may cross it.
                other = upo.Flow(
                    rates, flow.region, start=system.ic, section=lambda t, u: -rates(t, u)[i]
                )
                for found in search(other).values():
                    yield from crossings(flow, found)

    flow = upo.Flow(rates, start=system.ic)
    return Case(name, flow, periods, lambda: list(cycles()), False)


def outcome(case: Case, found: upo.Cycles, known: list[Known]) -> tuple[str, str]:
    """Judge one period. Only the first coordinates are known of a flow with a slave."""
    known, width = [x for x in known if len(x.points) == found.period], np.ptp(case.flow.region, 1)

    def places(points: np.ndarray) -> np.ndarray:
        d = points.shape[1]
        shifts = np.array([np.roll(points, k, axis=0) for k in range(len(points))])
        gaps = abs(found.points[:, None, :, :d] - shifts) / width[:d]
        return np.flatnonzero(gaps.max(axis=(2, 3)).min(axis=1) < SAME)

    matches = [places(x.points) for x in known]
    missing = [x.instability for x, rows in zip(known, matches, strict=True) if not len(rows)]
    claimed = sorted({float(f"{x:.4g}") for x in missing if x < found.complete_below * (1 - SAME)})
    # A cycle and its image in reversed time may be nearer than that, but differ in their stability.
    twins = (found.multipliers[places(x), :1] for x in found.points)
    if any(len(x) > 1 and np.ptp(abs(x)) <= 1e-4 * abs(x).max() for x in twins):
        return "doubled", ""
    if case.exact and len({row for rows in matches for row in rows}) < len(found):
        return "false", ""
    vouched = found[found.instability < found.complete_below]
    if not case.exact and not upo.analysis.second_opinion(vouched).all():
        return "disputed by the other integrator", ""
    lacking = "short below its bound" if claimed else "short above it" if missing else "all found"
    return f"{found.status}, {lacking}", f"{claimed or ''} {found.reason}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("kind", choices=["exact", "dysts"])
    parser.add_argument("--cases", type=int, default=60)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--step", type=int, default=1)
    parser.add_argument("--limit", type=float, default=30, help="seconds for each search")
    parser.add_argument("--random-seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    outcomes: collections.Counter[str] = collections.Counter()
    if args.kind == "dysts":
        names = np.random.default_rng(args.random_seed).permutation(dysts_flows.names()).tolist()
    for n in range(args.first, args.cases, args.step):
        try:
            if args.kind == "dysts":
                case = public(names[n], args.random_seed, args.limit)
            else:
                case = (suspension, rings)[n // 2 % 2](np.random.default_rng([args.random_seed, n]))
        except ValueError as error:
            print(n, "refused", error, sep=" | ")
            continue
        options = {"time_limit": args.limit, "threads": 1, "random_seed": args.random_seed}
        found, known = upo.find_cycles(case.flow, case.periods, **options), case.cycles()
        for period, cycles in found.items():
            verdict, details = outcome(case, cycles, known)
            outcomes[verdict] += 1
            about = f"{case.name}, {case.flow.dimension} coordinates, period {period}"
            count = f"{len(cycles)}, bound {cycles.complete_below:.0e}"
            print(n, about, verdict, count, details, sep=" | ", flush=True)
    for verdict, count in sorted(outcomes.items()):
        print(f"| {verdict} | {count} |")


if __name__ == "__main__":
    main()
