"""Systems as users define them: what all share, and maps."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from upo import _clock, _display, _progress
from upo._attractors.attractor import surroundings
from upo._errors import SlowWarning, warn, whole
from upo._formula import names as naming
from upo._formula.function import Function
from upo._formula.observable import Observable
from upo._formula.paths import Random, Untraceable
from upo._formula.tracing import compare, trace
from upo._maps.blackbox import BlackBox
from upo._maps.model import Model, TracedModel
from upo._maps.region import Region

Bounds = Sequence[Sequence[float]] | Sequence[float] | np.ndarray
Periodic = Sequence[bool] | bool | None

_SAMPLES = 512  # A formula is compared with its function at so many points of the region.
_TIMED = 32  # A map's time is tried at so many.
_M = TypeVar("_M", bound=Model)


def _real(points: ArrayLike) -> np.ndarray:
    """Return points as floats. A complex number is two coordinates."""
    x = np.asarray(points)
    return np.stack([x.real, x.imag], axis=-1) if np.iscomplexobj(x) else x.astype(float)


def starting_point(start: ArrayLike | None) -> np.ndarray | None:
    """Return the coordinates of ``start=``."""
    if start is None:
        return None
    try:
        x = _real(start).ravel()
    except (TypeError, ValueError):
        x = np.empty(0)
    if not (x.size and np.isfinite(x).all()):
        raise ValueError(f"start must be one point with finite coordinates, not {start!r}.")
    return x


def near(start: np.ndarray) -> Region:
    """Return a tiny box about a point, which stands in for a region that is not yet known."""
    reach = 1e-6 * np.where(start, abs(start), 1.0)
    return Region(np.column_stack([start - reach, start + reach]))


class System:
    """What maps and flows share. Calling a system applies its map, or its Poincare map, once."""

    _function: Function
    _given: dict[str, Any]  # The arguments, as the user gave them.
    _start: np.ndarray | None = None  # It picks the attractor.
    _time: Function | None = None  # Of a map's step.
    _has_attractors = True  # Do its trajectories mean anything? Those of equations do not.

    def __init__(
        self, function: Callable[..., Any], region: Bounds, periodic: Periodic, name: str | None
    ) -> None:
        self._region, names = Region(region, periodic), self._given["names"]
        self._given["names"] = None if names is None else naming.checked(names, self.dimension)
        if self._start is not None and len(self._start) != self.dimension:
            raise ValueError(
                f"start has {len(self._start)} coordinates, and region has {self.dimension} "
                "intervals. Correct one of them."
            )
        self._samples = self._region.sample(_SAMPLES, np.random.default_rng(0))
        self.name = str(name or getattr(getattr(function, "func", function), "__name__", "system"))

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self._region.dimension

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the coordinates: those that were given, or else the function's own."""
        return self._given["names"] or naming.of_coordinates(self._function)

    @property
    def region(self) -> list[tuple[float, float]]:
        """The closed box in which cycles are sought."""
        return self._region.bounds

    @property
    def periodic(self) -> list[bool]:
        """For each coordinate, whether it wraps around its interval."""
        return self._region.periodic.tolist()

    @property
    def params(self) -> dict[str, Any]:
        """The parameters' values, defaults included."""
        return dict(self._function.params)

    def _model(self) -> Model:
        """Freeze the system as it is now. Tracing anew each time notices changed globals."""
        raise NotImplementedError

    def _choices(self) -> dict[str, Any]:
        """Return what else the repr and the provenance show."""
        chosen = {"region_chosen": self._given["region"] is None}
        return chosen if self._start is None else chosen | {"start": self._start.tolist()}

    def _within(self, region: Bounds) -> Self:
        """Return the system in another region, if upo chose its own. Otherwise return it as it is.

        That choice comes from a chaotic orbit, and so differs a little between processors.
        """
        if self._given["region"] is not None:
            return self
        twin = copy.copy(self)
        twin._region = Region(region, self.periodic)
        return twin

    def _about_attractor(self) -> Bounds:
        """Return a box about the attractor that ``start`` leads to, or raise `NoAttractor`."""
        raise NotImplementedError

    def _confirm(self, model: Model, points: np.ndarray) -> None:
        """Raise `Untraceable` if the model is not the user's function at these points."""

    def _points(self, points: ArrayLike) -> np.ndarray:
        x = _real(points)
        if x.shape[-1:] != (self.dimension,):
            if self.dimension > 1:
                raise ValueError(
                    f"Points need {self.dimension} coordinates on their last axis, but the shape "
                    f"is {x.shape}."
                )
            x = x[..., None]
        return x

    def __call__(self, points: ArrayLike, period: int = 1) -> np.ndarray:
        """Return f^period at points whose last axis is the coordinate."""
        if self.dimension > 1 and np.ndim(points) == 0 and np.isrealobj(points):
            raise ValueError(
                f"Pass the {self.dimension} coordinates as one list, as in "
                f"system([{points!r}, {period}{', ...' * (self.dimension > 2)}])."
            )
        model, x = self._model(), self._points(points)
        for _ in range(whole(period, "period")):
            x = model.step(x)
        return x

    def jacobian(self, points: ArrayLike, period: int = 1) -> np.ndarray:
        """Return the Jacobian of f^period, the paper's T_U, with two coordinate axes last."""
        model, x = self._model(), self._points(points)
        product = np.eye(self.dimension)
        for _ in range(whole(period, "period")):
            x, jacobian = model.linearise(x)
            product = jacobian @ product
        return product

    def derivative(self, points: ArrayLike, parameter: str, period: int = 1) -> np.ndarray:
        """Return the derivative of f^period by one parameter, in the shape of the points.

        For a map that is a formula it is exact. Otherwise it comes from differences.
        """
        from upo._system.opened import by_parameter

        x, slope = self._points(points), by_parameter(self, parameter)
        model, total = self._model(), np.zeros(x.shape)
        for _ in range(whole(period, "period")):
            y, jacobian = model.linearise(x)
            x, total = y, (jacobian @ total[..., None])[..., 0] + slope(x)
        return total

    def __repr__(self) -> str:
        name, chosen = (
            self.name + " of a complex argument" * self._function.complex,
            self._choices(),
        )
        parts = [f"{key}={_display.value(x)}" for key, x in self.params.items()]
        region = [tuple(_display.rounded(pair)) for pair in self.region]
        parts += [f"names={self.names}", f"region={region}"]
        shown = {"start": "start", "section": "surface", "forcing_period": "forcing_period"}
        for key, field in (shown | {"level": "level"}).items():
            if (x := chosen.get(field)) is not None:
                parts.append(f"{key}={x if isinstance(x, str) else _display.rounded(x)!r}")
        return f"{type(self).__name__}({', '.join([name, *parts])})"

    def _repr_html_(self) -> str:
        facts = _display.setting(self.region, self.periodic, self.names, self._choices())
        return _display.page(
            f"{type(self).__name__} {_display.call(self.name, self.params)}", facts
        )


class Map(System):
    """A map x -> f(x), and the region in which its cycles are sought.

    Parameters
    ----------
    function
        Takes the coordinates (one by one, as a vector, or two as a complex number z) and then any
        parameters. Returns the next point. One that cannot be traced into a formula is used as a
        black box, with a notice.
    region
        A (low, high) pair for each coordinate.
    start
        A point that leads to the attractor. Without a region, a box about that attractor is taken.
    params
        Values that replace the function's defaults.
    inverse
        The inverse map, with the same parameters. It only speeds up `prove_cycles`.
    time
        The duration of the step from a point, as a function that is written like the map and takes
        the parameters that it names. Durations, averages and rates are then per unit time.
    periodic
        For each coordinate, whether it wraps around its interval.
    name
        For tables and files. By default the function's.
    names
        Of the coordinates, for plots and tables. By default the function's own.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        region: Bounds | None = None,
        *,
        start: ArrayLike | None = None,
        params: Mapping[str, Any] | None = None,
        inverse: Callable[..., Any] | None = None,
        time: Callable[..., Any] | None = None,
        periodic: Periodic = None,
        name: str | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._given = {"region": region, "start": start, "names": names}
        self._given |= {"inverse": inverse, "time": time, "periodic": periodic}
        self._noticed = False
        self._refuted: Untraceable | None = None  # Why a formula that traces is not to be used.
        params = {} if params is None else params
        is_complex = np.iscomplexobj(np.asarray(start)) or None
        self._start = starting_point(start)
        if region is None:
            region = self._box_about_attractor(function, params, is_complex)
        super().__init__(function, region, periodic, name)
        if self._start is not None:  # The map is defined there, if at few other points.
            self._samples = np.vstack([self._samples, self._start])
        self._function = Function(function, self._samples, params, role="map", complex=is_complex)
        self._inverse = inverse and Function(
            inverse, self._samples, self.params, role="inverse", shared=True,
            complex=self._function.complex,
        )  # fmt: skip
        if time is not None:
            self._time = self._read_time(time)

    def _read_time(self, time: Callable[..., Any]) -> Function:
        function = Function(
            time, self._samples, self.params, role="time", outputs=1, shared=True,
            complex=self._function.complex,
        )  # fmt: skip
        with np.errstate(all="ignore"):
            points = self._samples[:_TIMED].tolist()
            values = np.array(
                [function(x)[0] for x in points if np.isfinite(self._function(x)).all()]
            )
        if len(values) and not (values > 0).any():
            raise ValueError(
                f"time= must be the duration of a step, and gives {values[0]:g}. Make it positive."
            )
        return function

    def _timed(self, model: _M) -> _M:
        return model.carrying(Observable(self._time) if self._time else None)

    def _choices(self) -> dict[str, Any]:
        return super()._choices() | {"timed": self._time is not None}

    def _box_about_attractor(
        self, function: Callable[..., Any], params: Mapping[str, Any], is_complex: bool | None
    ) -> Bounds:
        if self._start is None:
            raise TypeError(
                "A map needs region=, a (low, high) pair for each coordinate, or start=, a point "
                "that leads to its attractor."
            )
        if np.any(self._given["periodic"]):
            raise ValueError("periodic= needs region=, whose intervals are the whole turns.")
        self._region = near(self._start)
        samples = np.vstack([self._start, self._region.sample(15, np.random.default_rng(0))])
        self._function = Function(function, samples, params, role="map", complex=is_complex)
        with _progress.shown("Choosing a region"):
            return self._about_attractor()

    def _about_attractor(self) -> Bounds:
        assert self._start is not None
        return surroundings(self._frozen()[0], self._start)

    def _with_params(self, params: Mapping[str, Any], **given: Any) -> Map:
        changed = self.params | dict(params)
        return Map(self._function.function, params=changed, name=self.name, **self._given | given)

    def _traced(self) -> TracedModel:
        """Return the model of the formula, or raise `Untraceable`."""
        if self._refuted:
            raise self._refuted
        return self._timed(TracedModel(self._region, trace(self._function)))

    def _frozen(self) -> tuple[Model, Untraceable | None]:
        try:
            return self._traced(), None
        except Untraceable as reason:
            box = BlackBox(self._region, self._function, isinstance(reason, Random))
            return self._timed(box), reason

    def _model(self) -> Model:
        model, reason = self._frozen()
        if reason and not self._noticed and not _clock.expired():
            self._noticed = True
            warn(
                f"{self.name} cannot be traced ({reason}), so it runs as a black box, which is "
                "slower and cannot be proven.",
                SlowWarning,
            )
        return model

    def _confirm(self, model: Model, points: np.ndarray) -> None:
        if isinstance(model, TracedModel):
            try:
                compare(self._function, model.formula, points)
            except Untraceable as reason:
                self._refuted = reason
                raise


def checked(system: Any) -> System:
    """Return the system, or say how to make one."""
    if not isinstance(system, System):
        raise TypeError(
            f"Expected a system, not {type(system).__name__}. Wrap a function as "
            "upo.Map(function, region=[...]), or call a built-in: upo.systems.ikeda()."
        )
    return system
