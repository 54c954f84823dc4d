"""Nonlinear equations, as the paper proposes: a root of f is a fixed point of f + x."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from upo._api import find_cycles
from upo._errors import IncompleteWarning, diverted, warn
from upo._system.system import Bounds, Map


def find_roots(
    function: Callable[..., Any],
    region: Bounds,
    *,
    params: Mapping[str, Any] | None = None,
    **options: Any,
) -> np.ndarray:
    """Return the roots of N equations in a box of N intervals, sorted, with shape (roots, N).

    ``function`` is written like a map. ``options`` are those of `find_cycles`. If roots may be
    missing, or some are not simple, an `IncompleteWarning` says so; those are then left out.
    """
    equations = Map(function, region, params=params)
    unit, values, vector = equations._region.unit, equations.params, equations._function.vector
    # Each equation is scaled to a typical slope of 1, so that adding x does not drown it.
    slopes = abs(equations.jacobian(equations._samples[:64]) * unit).sum(axis=2).T
    typical = [np.median(row[(row > 0) & (row < np.inf)].tolist() or 1.0) for row in slopes]
    weights, is_complex = unit / typical, equations._function.complex

    def shifted(*x: float) -> Any:
        if is_complex:
            z = np.array([function(*map(complex, x[::2], x[1::2]), **values)]).ravel()
            f = np.column_stack([z.real, z.imag])
        else:
            f = function(np.array(x), **values) if vector else function(*x, **values)
        return np.array(x) + weights * np.ravel(f)

    system = Map(shifted, region, name=equations.name)
    system._noticed, system._has_attractors = equations._noticed, False
    with diverted(IncompleteWarning):
        roots = find_cycles(system, 1, **options)[1]
    if len(roots.undecided):
        places = ", ".join(str(x.round(4).tolist()) for x in roots.undecided.mean(axis=2)[:5])
        warn(
            f"The roots are incomplete: the equations also vanish, to rounding, near {places}. A "
            "multiple root, a continuum or a jump is left out. Perturb them, or shrink region=.",
            IncompleteWarning,
        )
    elif roots.reason:
        warn(f"The roots are incomplete. {roots.reason}", IncompleteWarning)
    return roots.points[:, 0]
