"""Nonlinear equations, as the paper proposes: a root of f is a fixed point of f + x."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from upo._api import find_cycles
from upo._errors import IncompleteWarning, diverted, unknown, warn
from upo._system.flow import Flow
from upo._system.system import Bounds, Map, System

_SEAM = 1e-9


def _rates(flow: System, params: Mapping[str, Any]) -> Callable[..., Any]:
    """Return an autonomous flow's rates as a function of the coordinates alone."""
    if not isinstance(flow, Flow):
        raise TypeError(
            "A map's fixed points are find_cycles(system, 1). For roots, give a function."
        )
    if flow._forcing:
        raise ValueError(
            "A forced flow has no equilibria. Its simplest orbits are find_cycles(flow, 1)."
        )
    form = flow._function
    if strangers := set(params) - set(form.params):
        raise unknown("parameter", min(strangers), form.params)
    function, values = form.function, form.params | dict(params)

    def rates(*x: Any) -> Any:
        args, named = form.arguments([*x, 0.0], values, np.array)
        return function(*args, **named)

    rates.__name__ = flow.name
    return rates


def find_roots(
    function: Callable[..., Any] | Flow,
    region: Bounds | None = None,
    *,
    params: Mapping[str, Any] | None = None,
    **options: Any,
) -> np.ndarray:
    """Return the roots of N equations in a box of N intervals, sorted, with shape (roots, N).

    ``function`` is written like a map. For a `Flow` the roots are its equilibria, by default in
    its own region. ``options`` are those of `find_cycles`. If roots may be missing, or some are
    not simple, an `IncompleteWarning` says so; those are then left out.
    """
    turns: Any = False
    if isinstance(function, System):
        turns = function._region.periodic & (region is None)
        region = function.region if region is None else region
        function, params = _rates(function, params or {}), None
    if region is None:
        raise TypeError("Give the region, a (low, high) pair for each unknown.")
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
    # The upper end of a flow's angle is its lower end again.
    x, box = roots.points[:, 0], equations._region
    return x[~(turns & (box.high - x < _SEAM * unit)).any(axis=1)]
