"""Maps and flows, as users define them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from upo._errors import SlowWarning, positive, unknown, warn, whole
from upo._formula.function import Formula, Function
from upo._formula.graph import Untraceable
from upo._system.blackbox import BlackBox
from upo._system.model import Model, TracedModel
from upo._system.poincare import SMOOTH, PoincareMap
from upo._system.region import Region

Bounds = Sequence[Sequence[float]] | Sequence[float] | np.ndarray
Periodic = Sequence[bool] | bool | None


class System:
    """What maps and flows share. Calling a system applies its map, or its Poincare map, once."""

    _function: Function

    def __init__(
        self, function: Callable[..., Any], region: Bounds, periodic: Periodic, name: str | None
    ) -> None:
        self._region = Region(region, periodic)
        self._samples = self._region.sample(64, np.random.default_rng(0))
        self.name = str(name or getattr(getattr(function, "func", function), "__name__", "system"))

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self._region.dimension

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

    def _points(self, points: ArrayLike) -> np.ndarray:
        x = np.asarray(points, dtype=float)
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

    def __repr__(self) -> str:
        params = "".join(f", {name}={value!r}" for name, value in self.params.items())
        return f"{type(self).__name__}({self.name}{params}, region={self.region})"


class Map(System):
    """A map x -> f(x), and the region in which its cycles are sought.

    Parameters
    ----------
    function
        Takes the coordinates, one by one or as a vector, and then any parameters. Returns the next
        point. One that cannot be traced into a formula is used as a black box, with a notice.
    region
        A (low, high) pair for each coordinate.
    params
        Values that replace the function's defaults.
    inverse
        The inverse map, with the same parameters. It only speeds up `prove_cycles`.
    periodic
        For each coordinate, whether it wraps around its interval.
    name
        For tables and files. By default the function's.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        region: Bounds,
        *,
        params: Mapping[str, Any] | None = None,
        inverse: Callable[..., Any] | None = None,
        periodic: Periodic = None,
        name: str | None = None,
    ) -> None:
        super().__init__(function, region, periodic, name)
        self._function = Function(function, self._samples, params or {}, role="map")
        self._inverse = None
        if inverse is not None:
            self._inverse = Function(
                inverse, self._samples, self.params, role="inverse", shared=True
            )
        self._noticed = False

    def _with_params(self, params: Mapping[str, Any]) -> Map:
        return Map(
            self._function.function,
            self.region,
            params=self.params | dict(params),
            inverse=self._inverse and self._inverse.function,
            periodic=self.periodic,
            name=self.name,
        )

    def _model(self) -> Model:
        try:
            return TracedModel(self._region, self._function.trace())
        except Untraceable as reason:
            if not self._noticed:
                self._noticed = True
                warn(
                    f"{self.name} cannot be traced ({reason}), so it runs as a black box, which is "
                    "slower. A formula traces: write np.where in place of if, for example.",
                    SlowWarning,
                )
            return BlackBox(self._region, self._function)


class Flow(System):
    """A system of differential equations, seen through a section or a stroboscope.

    Parameters
    ----------
    function
        Takes the coordinates and then any parameters, and returns their rates of change. A forced
        flow also takes the time: the argument named ``t``, else the one after the coordinates.
    region
        A (low, high) pair for each coordinate. It must hold a cycle's crossings.
    section
        A smooth function of the coordinates, zero on the section. It may name parameters too.
    direction
        +1 counts crossings where ``section`` rises, -1 where it falls, and 0 both.
    forcing_period
        In place of a section: the state is sampled at the multiples of this time.
    params, periodic, name
        As for `Map`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        region: Bounds,
        *,
        section: Callable[..., Any] | None = None,
        direction: int = 1,
        forcing_period: float | None = None,
        params: Mapping[str, Any] | None = None,
        periodic: Periodic = None,
        name: str | None = None,
    ) -> None:
        super().__init__(function, region, periodic, name)
        if (section is None) == (forcing_period is None):
            raise ValueError(
                "A flow needs either section= (a function that is zero on the section) or, if it "
                "is periodically forced, forcing_period=."
            )
        if direction not in (1, -1, 0):
            raise unknown("direction", direction, ["+1", "-1", "0"])
        self._direction, self._section, self._forcing_period = int(direction), None, None
        samples = self._samples
        if section is None:
            self._forcing_period = positive(forcing_period, "forcing_period")
            samples = np.column_stack([samples, np.linspace(0, self._forcing_period, len(samples))])
        self._function = Function(function, samples, params or {}, role="flow", timed=not section)
        if section is not None:
            self._section = Function(
                section, samples, self.params, role="section", outputs=1, shared=True
            )

    def _with_params(self, params: Mapping[str, Any]) -> Flow:
        return Flow(
            self._function.function,
            self.region,
            section=self._section and self._section.function,
            direction=self._direction,
            forcing_period=self._forcing_period,
            params=self.params | dict(params),
            periodic=self.periodic,
            name=self.name,
        )

    def _model(self) -> Model:
        order = self._function.numbers()
        field = _smooth(self._function, order)
        if self._section is None:
            return PoincareMap(self._region, field, None, 0, self._forcing_period or 0.0)
        section = _smooth(self._section, order)
        section = Formula(section.program, field.params)
        return PoincareMap(self._region, field, section, self._direction, 1e100)


def _smooth(function: Function, order: Sequence[str]) -> Formula:
    try:
        formula = function.trace(order)
        if rough := formula.program.operations - SMOOTH:
            raise Untraceable(f"it uses {', '.join(sorted(rough))}")
    except Untraceable as reason:
        raise ValueError(
            f"The {function.role} must be a smooth formula, but {reason}. Smooth it (tanh for a "
            "switch), or integrate it yourself and pass the return map to upo.Map."
        ) from None
    return formula


def checked(system: Any) -> System:
    """Return the system, or say how to make one."""
    if not isinstance(system, System):
        raise TypeError(
            f"Expected a system, not {type(system).__name__}. Wrap a function as "
            "upo.Map(function, region=[...]), or call a built-in: upo.systems.ikeda()."
        )
    return system
