"""A flow with the parameter as one more coordinate, whose rate is zero."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from upo._curves import sampling
from upo._curves.curve import Curve
from upo._curves.motion import Motion
from upo._flows.equations import Equations
from upo._flows.poincare import PoincareMap
from upo._flows.returns import NoCrossing, ReturnMap
from upo._flows.stroboscope import Stroboscope
from upo._follow.maps import MapFamily
from upo._follow.parameter import Parameter, above_level, as_it_is, with_rest
from upo._formula.function import Function
from upo._formula.paths import Untraceable
from upo._formula.tracing import compare
from upo._maps.region import Region
from upo._system.flow import Flow
from upo._system.opened import Opened


class _Returns(MapFamily):
    """The flow's return map at every value. Random guesses are far cheaper here than as curves."""

    model: PoincareMap

    def _derivatives(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model would reach a moving section by changing the value too. Here only x moves."""
        if (section := self.model.flyer.section) is None:
            return super()._derivatives(points)
        x, unit = points.reshape(-1, points.shape[2]).copy(), self.whole.unit
        for _ in range(8):
            heights, gradients = map(np.nan_to_num, section.field.surfaces(x))
            inverse = unit[:-1, None] * np.linalg.pinv(gradients[..., :-1] * unit[:-1])
            step = (inverse @ (section.levels - heights)[..., None])[..., 0]
            x[:, :-1] += step
            if not (abs(step) > self.tiny * unit[:-1]).any():
                break
        images, jacobians = super()._derivatives(x.reshape(points.shape))
        flat = jacobians.reshape(len(x), len(unit), len(unit))
        return images, (flat - flat[..., :-1] @ inverse @ gradients).reshape(jacobians.shape)


class OpenedFlow:
    """The equations for all values. A forced flow's time is measured in periods of its forcing."""

    def __init__(self, parameter: Parameter, refusal: Untraceable | None) -> None:
        flow = parameter.system
        assert isinstance(flow, Flow)
        self.parameter, self._flow, self.forced = parameter, flow, flow._forcing is not None
        self._rates = Opened(flow._function, parameter, with_rest, flow._forcing)
        section: Any = flow._section
        if isinstance(section, Function):
            section = Opened(section, parameter, as_it_is)
        self._level = 0.0 if parameter.is_level else flow._level
        conserved = flow._conserved and Opened(
            flow._conserved, parameter, above_level if parameter.is_level else as_it_is
        )
        if self.forced:
            self._check_forcing()
        self._equations = Equations(self._rates, section, conserved, self.forced, refusal)
        self.refusal, self._returns = self._equations.refusal, dict[Region, _Returns | None]()
        self.motion = Motion(
            self._equations.field(parameter.beside(flow._region).unit), flow._region,
            forcing=1.0 if self.forced else None, level=self._level, direction=flow._direction,
            value_unit=parameter.unit,
        )  # fmt: skip

    def _check_forcing(self) -> None:
        self.time_units(np.array([self.parameter.low, self.parameter.high]))
        with np.errstate(all="ignore"):
            now, later = (
                np.array(
                    [
                        self._rates([*x[:-1], x[-1] + lag])
                        for x in self._rates.samples[1:17].tolist()
                    ]
                )
                for lag in (0, 1)
            )
        if (abs(now - later) > 1e-8 * np.fmax.reduce(abs(now))).any():
            name = self.parameter.name
            raise ValueError(
                f"The period of the forcing changes with {name}, and forcing_period does not "
                f"follow it. Give a function, as in forcing_period=lambda {name}: 2 * pi / {name}."
            )

    def time_units(self, values: np.ndarray) -> np.ndarray:
        """Return the user's time that one unit of ours is, at each value."""
        if (forcing := self._flow._forcing) is None:
            return np.ones(len(values))
        params = self._flow.params
        return np.array(
            [forcing.period(params | {self.parameter.name: x}) for x in values.tolist()]
        )

    def confirm(self, curves: list[Curve]) -> None:
        """Raise `Untraceable` if the formula is not the user's function on these curves."""
        if not self.refusal and curves:
            rows = np.vstack(
                [self.motion.rows(x, x.x, x.phases)[:: 1 + len(x.x) // 4, 1] for x in curves]
            )
            places = rows[:, : self._rates.samples.shape[1]]
            compare(self._rates, self._equations.formulas[0], places, strict=False)

    def _returns_in(self, region: Region) -> _Returns | None:
        parameter, flow, hint = self.parameter, self._flow, None
        if flow._start is not None:
            hint = np.append(flow._start, np.clip(parameter.own, parameter.low, parameter.high))
        whole = parameter.beside(region)
        try:
            if self.forced:
                model: PoincareMap = Stroboscope(whole, self._equations, 1.0, hint)
            else:
                model = ReturnMap(whole, self._equations, flow._direction, self._level, hint)
        except NoCrossing:
            return None
        return _Returns(parameter, region, False, model.draft())

    def sketches(self, period: int, region: Region, rng: np.random.Generator) -> Iterator[Curve]:
        """Yield the rough curves that random guesses lead to."""
        if region not in self._returns:
            self._returns[region] = self._returns_in(region)
        if (returns := self._returns[region]) is None:
            return
        states = returns.sketches(period, region, rng)
        for orbit in returns._extended(states[returns.clearance(states) > 16 * returns.tiny]):
            if curve := sampling.through(returns.model.flyer, orbit, sampling.ROUGH):
                x = np.ascontiguousarray(curve.x[..., :-1])
                yield curve._replace(x=x, turns=curve.turns[:-1], value=orbit[0, -1])
