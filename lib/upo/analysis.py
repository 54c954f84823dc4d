"""The quantities of the paper's Table I, and the directly computed values to set beside them.

Sums run over the fixed points of f^p: the points of the cycles whose period divides p. With
``on_attractor=None`` they take the attractor's cycles if there are any, and otherwise all.
As in the paper, their rates are per step of the map, and so for a flow per crossing.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from upo import _display, _progress
from upo._attractors import attractor, lyapunov
from upo._curves import direct
from upo._errors import positive, whole
from upo._flows import referees
from upo._flows.poincare import PoincareMap
from upo._integrators.runge_kutta import EXPLICIT
from upo._kernels.vector import LANES
from upo._maps.cost import ByCost, Cost
from upo._maps.model import Model
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._physics.symmetry import symmetry_classes
from upo._system.system import System, checked

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "fixed_points", "fractal_dimension", "kaplan_yorke_dimension", "lyapunov_exponents",
    "lyapunov_sums", "second_opinion", "symmetry_classes", "table", "topological_entropy",
    "trajectory",
]  # fmt: skip


def __dir__() -> list[str]:
    return __all__


_FORMULA_STEPS, _OTHER_STEPS = 10**8, 10**5  # The default length of a direct measurement.
_INTEGRATOR_STEPS = 2 * 10**6  # A flow gets no more returns than so many explicit steps make,
_LEAST_RETURNS, _FEW_ORBITS = 2**8, 8  # but this many. Few returns are shared among few orbits.
_APART = ByCost(formula=100, black_box=100, flow=8, costly=8)  # Their starts, on one trajectory.


def _terms(found: Catalogue, period: int, on_attractor: bool | None) -> tuple[np.ndarray, ...]:
    """Return for each cycle its number of points, and ln|mu_e| and ln|mu_c| of Df^period."""
    counts, expanding, contracting = [], [], []
    for q, chosen in found._select(whole(period, "period"), on_attractor, divisors=True).items():
        logs = found[q].log_multipliers[chosen].real * (period // q)
        counts.append(np.full(len(logs), q))
        expanding.append(np.maximum(logs, 0).sum(axis=1))
        contracting.append(np.minimum(logs, 0).sum(axis=1))
    return tuple(map(np.concatenate, (counts, expanding, contracting)))


def _unit(found: Catalogue) -> str:
    return f"per {found.provenance._step}"


def fixed_points(found: Catalogue, period: int, *, on_attractor: bool | None = None) -> int:
    """Return n(p), the number of fixed points of f^p."""
    return int(_terms(found, period, on_attractor)[0].sum())


def topological_entropy(
    found: Catalogue, period: int, *, on_attractor: bool | None = None
) -> float:
    """Return S_T = ln n(p) / p, eq. (8), or NaN if n(p) = 0.

    For a flow that is per crossing. `upo.expansions.topological_entropy` is per unit time.
    """
    n = fixed_points(found, period, on_attractor=on_attractor)
    return _display.Rate.of(math.log(n) / period if n else math.nan, _unit(found))


def lyapunov_sums(
    found: Catalogue, period: int, *, normalised: bool = False, on_attractor: bool | None = None
) -> tuple[float, float]:
    """Return h_e and h_c = sum of ln|mu_e,c| / |mu_e| / p: eq. (9), with the 1/p that it lacks.

    At a finite period the weights 1 / |mu_e| do not add up to 1; ``normalised`` divides by their
    sum. Beyond the plane, mu_e and mu_c are the products of all expanding and all contracting
    multipliers.
    """
    points, expanding, contracting = _terms(found, period, on_attractor)
    if not len(points):
        return math.nan, math.nan
    weights = points * np.exp(-expanding)
    weights /= period * (weights.sum() if normalised else 1)
    h_e, h_c = (_display.Rate.of(weights @ x, _unit(found)) for x in (expanding, contracting))
    return h_e, h_c


def fractal_dimension(found: Catalogue, period: int, *, on_attractor: bool | None = None) -> float:
    """Return the D_0 of a planar attractor that solves sum |mu_c|^(D_0 - 1) = 1, eq. (10).

    It is NaN where there is no solution: without fixed points, or with a repeller among them.
    """
    from scipy.optimize import brentq

    points, _, contracting = _terms(found, period, on_attractor)
    if not (len(points) and np.isfinite(contracting).all() and contracting.max() < 0):
        return math.nan
    beyond = 1 + math.log(points.sum()) / -contracting.max()
    return 1 + brentq(lambda s: points @ np.exp(s * contracting) - 1, 0, beyond, xtol=1e-14)


def table(found: Catalogue, *, on_attractor: bool | None = None) -> pd.DataFrame:
    """Return Table I, with a row for each period of the catalogue."""
    import pandas as pd

    rows = []
    for p in found:
        points, expanding, _ = _terms(found, p, on_attractor)
        plain, normalised = (
            lyapunov_sums(found, p, normalised=flag, on_attractor=on_attractor)
            for flag in (False, True)
        )
        rows.append({
            "period": p,
            "cycles": int((points == p).sum()),
            "points": int(points.sum()),
            "S_T": topological_entropy(found, p, on_attractor=on_attractor),
            "weight_sum": float(points @ np.exp(-expanding)),
            "h_e": plain[0],
            "h_c": plain[1],
            "h_e_normalised": normalised[0],
            "h_c_normalised": normalised[1],
            "D_0": fractal_dimension(found, p, on_attractor=on_attractor),
        })  # fmt: skip
    return pd.DataFrame(rows)


@_progress.shown("Following a trajectory")
def trajectory(
    system: System,
    steps: int,
    *,
    dt: float | None = None,
    start: ArrayLike | None = None,
    random_seed: int = 0,
) -> np.ndarray:
    """Return ``steps`` successive points on the attractor.

    For a flow they are its crossings, or with ``dt`` its states at such steps of time. A plain mean
    over those is a mean over time.

    The attractor is the one that ``start`` leads to, or the system's own start. Without either it
    is the chaotic one, or else the one that most of the region leads to.
    """
    model, steps = checked(system)._model(), whole(steps, "steps")
    if dt is None:
        return _points(system, model, steps, start, random_seed)
    if not isinstance(model, PoincareMap):
        raise TypeError("dt= is for flows. A map's trajectory has one point for each step.")
    if positive(dt, "dt") == math.inf:
        raise ValueError("dt must be finite.")
    return direct.states(model, _points(system, model, 1, start, random_seed)[0], steps, dt)


def _points(
    system: System, model: Model, steps: int, start: ArrayLike | None, random_seed: int
) -> np.ndarray:
    first = system._start if start is None else system._points(start).ravel()
    if isinstance(model, PoincareMap) and first is not None and start is not None:
        first = model.first_crossing(first)
    rng = np.random.default_rng(whole(random_seed, "random_seed", least=0))
    return attractor.trajectory(model, steps, rng, first)


def _usual_steps(model: Model) -> int:
    if not isinstance(model, PoincareMap):
        return _FORMULA_STEPS if model.cost is Cost.FORMULA else _OTHER_STEPS
    work = model.flyer.usual_steps * model.flyer.quality.state.scheme.cost / EXPLICIT.cost
    affordable = 0 if model.cost is Cost.COSTLY else _INTEGRATOR_STEPS / max(work, 1)
    return int(np.clip(affordable, _LEAST_RETURNS, _OTHER_STEPS))


@_progress.shown("Measuring Lyapunov exponents")
def lyapunov_exponents(
    system: System,
    steps: int | None = None,
    *,
    start: ArrayLike | None = None,
    random_seed: int = 0,
) -> np.ndarray:
    """Return the Lyapunov exponents, largest first, measured over ``steps`` steps in all.

    A map's are per step, unless it has ``time=``. A flow's are per unit time,
    one for each coordinate, and its steps are
    crossings. If several of a stiff flow's are too negative to be measured, they are -inf.

    The error falls as 1 / sqrt(steps). The default is 10^8 steps, 10^5 for a black box, and for a
    flow from 256 to 10^5, as its returns cost.
    """
    model = checked(system)._model()
    model = model.draft() if model.cost is Cost.COSTLY else model
    total = _usual_steps(model) if steps is None else whole(steps, "steps")
    few = isinstance(model, PoincareMap) and total < LANES**2
    count, apart = _FEW_ORBITS if few else LANES, _APART[model.cost]
    starts = _points(system, model, apart * count, start, random_seed)[::apart]
    measure = direct.exponents if isinstance(model, PoincareMap) else lyapunov.exponents
    measured = measure(model, starts, -(-total // count))  # type: ignore[arg-type]
    measured = measured[(measured < np.inf).all(axis=1)]
    if len(measured) < count // 2:
        raise ValueError("Most orbits escaped, so the chaos is transient. Use upo.expansions.")
    pace = 1.0
    if model.time is not None:
        orbit = _points(system, model, min(total, _OTHER_STEPS * 10), start, random_seed)
        pace = 1 / model.durations(orbit).mean()
    return np.sort(pace * measured.mean(axis=0))[::-1]


@_progress.shown("Asking another integrator")
def second_opinion(cycles: Cycles) -> np.ndarray:
    """Tell for each of a flow's cycles whether an integrator of another library agrees with it.

    That is heyoka's Taylor method if it is installed and the field is smooth and not stiff.
    Otherwise it is SciPy's LSODA, which takes some milliseconds for each return.
    """
    if not isinstance(cycles, Cycles):
        raise TypeError("Give the cycles of one period, such as found[3].")
    if not isinstance(model := cycles._origin.model(), PoincareMap):
        raise ValueError("This is for flows. For a map, upo.prove_cycles gives certainty.")
    if not len(cycles):
        return np.zeros(0, dtype=bool)
    end = model.flyer.returns(cycles.points.reshape(-1, model.dimension))
    return referees.confirmed(model.referees, model.region, cycles.points, end)


def kaplan_yorke_dimension(exponents: ArrayLike) -> float:
    """Return j + (h_1 + ... + h_j) / |h_(j+1)|, for the largest j whose sum is not negative."""
    h = np.sort(np.asarray(exponents, dtype=float))[::-1]
    j = int((h.cumsum() >= 0).sum())
    return float(j if j == len(h) else j + h[:j].sum() / abs(h[j]))
