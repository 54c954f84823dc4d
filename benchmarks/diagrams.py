"""Calibration of `follow`: random diagrams whose bifurcations are known in closed form.

python benchmarks/diagrams.py [--cases N] [--random-seed S] [--only NAME] [--first K]

Each system is a normal form with random constants, seen in curved coordinates. Half of the flows
get a stiff coordinate too. Features are from a third of the interval down to 1e-4 of it wide.
An event is false if no true one of its kind is within 1e-7. A true one is *resolved* if no other
lies within the diagram's resolution. The exit status is 1 if an event is false, or if a resolved
one is missed while the diagram says "empirical".
"""

import argparse
import collections
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np

import upo

TOLERANCE = 1e-7


class Form(NamedTuple):
    """What a normal form is made of, and its events as (kind, value). "equilibrium" is an end."""

    name: str
    params: dict
    events: list


def width(rng):
    return 10 ** rng.uniform(-4, -0.8)


def growth(p, k):
    """A rate with a simple zero, a close pair of zeros, or a narrow bump through zero."""
    s = p - k["centre"]
    return (
        k["line"] * s
        + k["dip"] * (k["w"] ** 2 - s * s)
        + k["bump"] * (np.exp(-((s / k["w"]) ** 2)) - 0.5)
    )


def random_growth(rng):
    """Return the constants of `growth`, and its zeros."""
    k = {"centre": rng.uniform(0.2, 0.8), "w": width(rng), "line": 0.0, "dip": 0.0, "bump": 0.0}
    shape = rng.choice(["line", "dip", "bump"])
    k[shape] = rng.choice([-1, 1]) * rng.uniform(0.1, 0.5)
    offsets = {"line": [0], "dip": [-1, 1], "bump": np.log(2) ** 0.5 * np.array([-1, 1])}[shape]
    return k, [k["centre"] + k["w"] * x for x in offsets]


def profile(s, p, k):
    """Its zeros in s are a cubic with two folds, or an ellipse."""
    q = p - k["centre"]
    return k["cusp"] * (q - s**3 + k["e"] * s) + k["isola"] * (k["w"] ** 2 - q * q - k["e"] * s * s)


def random_profile(rng):
    """Return the constants of `profile`, and its folds. Both lie within |s| < 0.9."""
    k = {"centre": rng.uniform(0.3, 0.6), "w": width(rng), "cusp": 0.0, "isola": 0.0}
    if rng.random() < 0.5:
        k |= {"cusp": 1.0, "e": 3 * (min(k["w"], 0.1) / 2) ** (2 / 3), "w": min(k["w"], 0.1)}
    else:
        k |= {"isola": 1.0, "e": (k["w"] / rng.uniform(0.1, 0.6)) ** 2}
        k["isola"] = 0.1 / k["w"] ** 2 / (1 + (0.3 / k["w"]) ** 2 / 400)
    return k, [("fold", k["centre"] + side * k["w"]) for side in (-1, 1)]


# Maps of (x, y). Each returns the next point.


def folds(x, y, p, k):
    return x + 0.3 * np.tanh(profile(x, p, k)), 0.5 * y


def flips(x, y, p, k):
    return -np.exp(growth(p, k)) * x, -np.exp(growth(p - k["lag"], k)) * y


def turns(x, y, p, k):
    size, c, s = np.exp(growth(p, k) - x * x - y * y), np.cos(k["angle"]), np.sin(k["angle"])
    return size * (c * x - s * y), size * (s * x + c * y)


def forks(x, y, p, k):
    return x + 0.4 * x * (growth(p, k) - x * (k["odd"] * x + 1 - k["odd"])), -0.5 * y


def twins(rng, k, zeros):
    """Give a second multiplier the same crossings: at once, just after, or well after."""
    k["lag"] = rng.choice([0, 10 ** rng.uniform(-5, -1)])
    return sorted({*zeros, *(x + k["lag"] for x in zeros)})


def random_map(rng):
    function = rng.choice([folds, flips, turns, forks])
    if function is folds:
        k, events = random_profile(rng)
    else:
        k, zeros = random_growth(rng)
        k |= {"angle": rng.uniform(0.2, 3), "odd": float(rng.integers(2))}
        zeros = twins(rng, k, zeros) if function is flips else zeros
        events = [
            ({flips: "doubling", turns: "torus", forks: "branch"}[function], x) for x in zeros
        ]
    k |= {"shear": rng.uniform(-0.3, 0.3), "wave": rng.uniform(-0.3, 0.3)}

    def curved(u, v, p=0.5, **k):
        y = v - k["wave"] * np.sin(2 * u + p)
        x, y = function(u - k["shear"] * y * y, y, p, k)
        u = x + k["shear"] * y * y
        return u, y + k["wave"] * np.sin(2 * u + p)

    return upo.Map(curved, [(-1.3, 1.3), (-1, 1)], params=k), Form(function.__name__, k, events)


# Flows. In (x, y) a state turns about the origin, and each returns ln r's rate and the other rates.


def rings(x, y, rest, p, k):
    return 0.3 * np.tanh(profile(x * x + y * y - 1.5, p, k)), []


def births(x, y, rest, p, k):
    return growth(p, k) - (x * x + y * y), []


def bautin(x, y, rest, p, k):
    s = x * x + y * y
    return p - k["centre"] + 2 * k["w"] ** 0.5 * s - s * s, []


def moebius(x, y, rest, p, k):
    """A band with half a twist. The cycle's multipliers are -exp(2 pi a) and -exp(2 pi b)."""
    (u, v), off = rest, x * x + y * y - 1
    a, b = growth(p, k), growth(p - k["lag"], k)
    mean, half = (a + b) / 2 + 2 * off - u * u - v * v, (a - b) / 2
    return -off, [
        mean * u + half * (x * u + y * v) - v / 2,
        mean * v + half * (y * u - x * v) + u / 2,
    ]


def spirals(x, y, rest, p, k):
    (u, v), off = rest, x * x + y * y - 1
    a, turn = growth(p, k) + 2 * off - u * u - v * v, k["angle"] / (2 * np.pi)
    return -off, [a * u - turn * v, a * v + turn * u]


def splits(x, y, rest, p, k):
    (z,), off = rest, x * x + y * y - 1
    return -off, [z * (growth(p, k) - z * (k["odd"] * z + 1 - k["odd"]))]


def random_form(rng):
    """Return a flow's normal form, its number of coordinates, and its constants and events."""
    function = rng.choice([rings, rings, births, bautin, moebius, spirals, splits])
    if function is rings:
        return function, 2, *random_profile(rng)
    k, zeros = random_growth(rng)
    k |= {"angle": rng.uniform(0.2, 3), "odd": float(rng.integers(2))}
    if function is bautin:
        return function, 2, k, [("equilibrium", k["centre"]), ("fold", k["centre"] - k["w"])]
    zeros = twins(rng, k, zeros) if function is moebius else zeros
    kind, d = {
        births: ("equilibrium", 2),
        moebius: ("doubling", 4),
        spirals: ("torus", 4),
        splits: ("branch", 3),
    }[function]
    return function, d, k, [(kind, x) for x in zeros]


def random_flow(rng):
    function, d, k, events = random_form(rng)
    stiff = rng.random() < 0.5
    k |= {"shear": rng.uniform(-0.3, 0.3), "fast": 10 ** rng.uniform(2, 6)}

    def curved(state, p=0.5, **k):
        y = state[1]
        x = state[0] - k["shear"] * y * y - 0.1 * p
        g, rest = function(x, y, state[2:d], p, k)
        dx, dy = g * x - y, g * y + x
        slave = [k["fast"] * (x * y - state[d])] if stiff else []
        return [dx + 2 * k["shear"] * y * dy, dy, *rest, *slave]

    region = [(-2.5, 2.5), (-2, 2)] + [(-1, 1)] * (d - 2) + [(-2, 2)] * stiff
    flow = upo.Flow(curved, region, params=k, section=lambda state: state[1])
    return flow, Form(function.__name__ + " stiff" * stiff, k, events)


def random_forced(rng):
    """A cubic or an ellipse of cycles, carried along by a drive whose frequency moves too."""
    k, events = random_profile(rng)
    k |= {"swing": rng.uniform(0.1, 0.5)}

    def driven(u, v, t, p=0.5, **k):
        omega = 1 + p
        x = u - k["swing"] * np.sin(omega * t)
        return 0.3 * np.tanh(profile(x, p, k)) + k["swing"] * omega * np.cos(omega * t), u * u - v

    flow = upo.Flow(
        driven, [(-1.3, 1.3), (-1, 3)], params=k, forcing_period=lambda p: 2 * np.pi / (1 + p)
    )
    return flow, Form("forced", k, events)


def reported(diagram):
    found = list(diagram.bifurcations[["kind", "value"]].itertuples(index=False, name=None))
    for row in diagram.branches.itertuples():
        ends = (row.first_end, row.first_value), (row.last_end, row.last_value)
        found += [end for end in ends if end[0] == "equilibrium"]
    return found


def judge(diagram, form):
    """Return the false events, the missed ones that are resolved and not, and the errors."""
    left, false, errors = [x for x in form.events if 0 < x[1] < 1], [], []
    for kind, value in reported(diagram):
        alike = [x for x in left if x[0] == kind and abs(x[1] - value) <= TOLERANCE]
        if alike:
            left.remove(nearest := min(alike, key=lambda x: abs(x[1] - value)))
            errors.append(abs(nearest[1] - value))
        else:
            false.append((kind, value))
    values = np.array([value for _, value in form.events])
    resolved = [x for x in left if (abs(values - x[1]) <= diagram.resolution).sum() == 1]
    return false, resolved, [x for x in left if x not in resolved], errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--random-seed", type=int, default=0)
    parser.add_argument("--only", default="")
    parser.add_argument("--first", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", upo.IncompleteWarning)
    totals, worst = collections.defaultdict(collections.Counter), collections.defaultdict(float)
    for case in range(args.first, args.first + args.cases):
        rng = np.random.default_rng([args.random_seed, case])
        make = [random_map, random_flow, random_map, random_flow, random_map, random_forced][
            case % 6
        ]
        system, form = make(rng)
        if args.only not in form.name:
            continue
        began = time.perf_counter()
        diagram = upo.follow(
            system, "p", (0, 1), periods=1, random_seed=case, threads=1, time_limit=60
        )
        false, resolved, narrow, errors = judge(diagram, form)
        sure, kind = diagram.status == "empirical", type(system).__name__
        totals[kind].update(
            {
                "diagrams": 1,
                "incomplete": int(not sure),
                "events found": len(errors),
                "FALSE": len(false),
                "MISSED while empirical": len(resolved) * sure,
                "missed below the resolution": len(narrow) * sure,
                "missed while incomplete": len(resolved + narrow) * (not sure),
                "seconds": time.perf_counter() - began,
            }
        )
        worst[kind] = max([worst[kind], *errors])
        if false or resolved or not sure:
            title = f"{case} {form.name}, width {form.params['w']:.1e}"
            print(f"{title}: false {false}, missed {resolved}. {diagram.reason}", flush=True)
    for kind, counts in totals.items():
        print(
            f"{kind}s:",
            *(f"{name} {count:g};" for name, count in counts.items()),
            f"largest error {worst[kind]:.1e}",
        )
    sys.exit(any(x["FALSE"] or x["MISSED while empirical"] for x in totals.values()))


if __name__ == "__main__":
    main()
