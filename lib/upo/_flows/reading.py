"""Finding out how a flow's functions take their arguments: f(x, y), f(t, u), f(u, t) and so on.

Each possible reading is tried on sample points. A wrong one may work too, and would give false
cycles. So a name such as ``t`` decides, and where nothing does, the function is refused.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from upo._errors import warn
from upo._formula.function import Function, coordinate_names, signature
from upo._maps.region import Region

_TIME_NAMES = ("t", "time", "_t", "t_", "tau", "_")
_REPEATS = 1e-6  # Rates may differ by this part of their size after a whole turn.
_ROUNDED = 1e-3  # A period that is typed to a few digits changes them by no more than this.
_COMPARED = 16  # Readings are compared at so many points.


class _Form(NamedTuple):
    """A reading, in the terms of `Function`."""

    time_slot: int | None = None
    vector: bool | None = None
    column: bool = False
    in_order: bool = False


def depends_on_time(role: str) -> ValueError:
    """Return the complaint about a function of an autonomous flow."""
    remedy = "If it is periodic in time, pass forcing_period= and no section"
    return ValueError(
        f"The {role} depends on the time. "
        f"{remedy if role == 'flow' else 'Make it a function of the coordinates alone'}."
    )


def _time_slot(names: list[str]) -> int | None:
    """Return the argument that is named as a time. Among the coordinates, tau is one of them."""
    names = ["" if x == "tau" and 0 < n < len(names) - 1 else x for n, x in enumerate(names)]
    return next((names.index(name) for name in _TIME_NAMES if name in names), None)


def _forms(names: list[str], d: int, forced: bool) -> list[_Form]:
    """Return the readings of these arguments, the likeliest first."""
    slot = _time_slot(names)
    slots = [slot] if slot in (0, 1) else [0, 1] if len(names) == 2 else []
    vectors = [_Form(n, True, column) for column in (False, True) for n in slots]
    if slot is None:
        return (
            [_Form(min(d, len(names) - 1) if names else d), _Form(0), *vectors]
            if forced
            else [_Form(), *vectors]
        )
    singly = _Form(slot, False)
    fits = len(names) == d + 1 and (slot > 1 or len(names) > 3 or d == 1)
    forms = [singly, *vectors] if fits else [*vectors, singly]
    return forms if forced else [*forms, _Form()]


def _readings(
    function: Callable[..., Any], forms: list[_Form], points: np.ndarray, params: Mapping[str, Any],
    period: float | None, **options: Any,
) -> list[Function]:  # fmt: skip
    """Return those that work. If none does, the complaint is that of the first."""
    timed = np.column_stack([points, np.linspace(0, period or 1.0, len(points))])
    found, errors = [], []
    for patient in (False, True):  # The function may have a value at few points.
        for form in forms:
            samples = points if form.time_slot is None else timed
            try:
                found.append(
                    Function(
                        function, samples, params, patient=patient, **form._asdict(), **options
                    )
                )
            except ValueError as error:
                errors.append(error)
            if found and patient:
                break
        if found:
            return found
    raise errors[len(forms)]


def _values(function: Function, times: np.ndarray) -> np.ndarray:
    """Return the values at some samples. A wrong reading may fail at any of them."""
    places = zip(function.samples[:, : function.dimension].tolist(), times.tolist(), strict=False)
    with np.errstate(all="ignore"), contextlib.suppress(Exception):
        return np.array([function([*x, time]) for x, time in places])
    return np.full((1, 1), np.nan)


def _alike(a: np.ndarray, b: np.ndarray, within: float = 1e-9) -> bool:
    scale = np.nan_to_num(abs(a), posinf=0).max(axis=0)
    return bool(np.isclose(a, b, rtol=within, atol=within * scale, equal_nan=True).all())


def _fits_time(function: Function, period: float | None, within: float = 1e-9) -> bool:
    """Tell whether a reading has the forcing's period, or else does not depend on the time."""
    if function.time_slot is None:
        return True
    if period:
        times = np.random.default_rng(0).uniform(0, period, _COMPARED)
        return _alike(_values(function, times), _values(function, times + period), within)
    times = np.geomspace(1e-7, 1e7, _COMPARED)
    return _alike(_values(function, 0 * times), _values(function, times))


def _in_words(function: Function, names: list[str]) -> str:
    state = [name for n, name in enumerate(names) if n != function.time_slot]
    words = f"{', '.join(state)} as the {'state' if len(state) == 1 else 'coordinates'}"
    slot = function.time_slot
    return words if slot is None else f"{names[slot]} as the time and {words}"


def rates(
    function: Callable[..., Any], points: np.ndarray, params: Mapping[str, Any],
    forcing_period: float | None,
) -> Function:  # fmt: skip
    """Read the function of a flow."""
    names = coordinate_names(function, params) if isinstance(params, Mapping) else []
    forms = _forms(names, points.shape[1], bool(forcing_period))
    found = _readings(function, forms, points, params, forcing_period, role="flow")
    found = found if _time_slot(names) is None else found[:1]
    fitting = [x for x in found if _fits_time(x, forcing_period)]
    if forcing_period and found[0] not in fitting:  # It may be typed for one period only.
        fitting = found
    if not fitting:
        raise depends_on_time("flow")
    times = np.linspace(0, forcing_period or 0.0, _COMPARED)
    for other in fitting[1:] if names else ():
        if other.time_slot != fitting[0].time_slot and not _alike(
            _values(fitting[0], times), _values(other, times)
        ):
            raise ValueError(
                f"The flow can be read in two ways: with {_in_words(fitting[0], names)}, or with "
                f"{_in_words(other, names)}. Name the time t, or take the state as one vector u."
            )
    return fitting[0]


def check_forcing(flow: Function, period: float | None) -> None:
    """Warn unless the rates repeat after the period. They may be typed for one period only."""
    if period and not _fits_time(flow, period, _ROUNDED):
        warn(
            f"The flow does not repeat after forcing_period={period:g}, so its cycles will be "
            "those of a forcing that restarts then. For cos(omega * t) give 2 * np.pi / omega. If "
            "the restart is meant, write t % period.",
            UserWarning,
        )


def check_turns(flow: Function, region: Region) -> None:
    """Raise an error unless the rates repeat after a whole turn of each periodic coordinate."""
    x = flow.samples[:_COMPARED]
    for i in np.flatnonzero(region.periodic):
        turn = region.width[i] * (np.arange(x.shape[1]) == i)
        with np.errstate(all="ignore"), contextlib.suppress(LookupError):  # A table may end.
            here, there = (np.array([flow(point) for point in y.tolist()]) for y in (x, x + turn))
            differs = abs(there - here) > _REPEATS * np.fmax.reduce(abs(here))
            if differs.any(axis=1).mean() > 0.5:
                raise ValueError(
                    f"Coordinate {i + 1} is periodic=, but the flow does not repeat after its "
                    f"interval's width, {region.width[i]:g}. Give the whole turn exactly, as in "
                    "(-np.pi, np.pi)."
                )


def _as_event(flow: Function) -> Iterator[_Form]:
    """Yield the readings of SciPy, which passes an event all that it passes the flow."""
    if flow.vector and flow.time_slot is not None:
        for in_order in (False, True):
            for column in dict.fromkeys([False, flow.column]):
                yield _Form(flow.time_slot, True, column, in_order)


def surface(
    function: Callable[..., Any], points: np.ndarray, flow: Function, role: str
) -> Function:
    """Read a section or a conserved quantity. If it may be read like the flow, it is."""
    names, events = coordinate_names(function, flow.params), list(_as_event(flow))
    forms = _forms(names, points.shape[1], forced=False)
    if flow.time_slot is None:
        forms.sort(key=lambda form: form.time_slot is not None)
    forms = [*events, *forms] if len(names) == 2 else [*forms, *events]
    params = dict(flow.params)
    if flow.starred and flow.starred not in signature(function).parameters:
        params |= {f"{flow.starred}[{n}]": x for n, x in enumerate(params.pop(flow.starred))}
    found = _readings(function, forms, points, params, None, role=role, outputs=1, shared=True)
    found = found if _time_slot(names) is None else found[:1]
    for reading in found:
        if _fits_time(reading, None):
            return reading
    raise depends_on_time(role)
