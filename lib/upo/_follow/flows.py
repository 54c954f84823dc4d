"""The families of a flow. The parameter is one more coordinate, whose rate is zero."""

from __future__ import annotations

import numpy as np

from upo._flows.equations import Equations
from upo._flows.poincare import PoincareMap
from upo._flows.returns import ReturnMap
from upo._flows.stroboscope import Stroboscope
from upo._follow.family import EQUILIBRIUM, SECTION, UNBOUNDED, Family, Opened
from upo._formula.function import Function
from upo._maps.region import shortest
from upo._system.flow import Flow

_SAMPLES = 64  # Of each return's curve.
_SMALL = 0.02  # A cycle that cannot be followed, and is this small, is shrinking to a point.
_LINGERING = 1e-3  # One that is this much slower somewhere than elsewhere lingers at a saddle.
_PAST = 1e-5  # So far past a change in the number of crossings, in units, the cycle is sought.
_MOST_GAINED = 2  # The crossings that it may gain there,
_SAME_TIME = 1e-3  # and the share by which its time may differ.


class FlowFamily(Family):
    """A flow's family, seen through the flow's own section or stroboscope at every value."""

    system: Flow
    model: PoincareMap

    def freeze(self) -> None:
        flow, interval = self.system, (self.low, self.high)
        rates = Opened(flow._function, self.name, interval, lambda value: 0.0)
        section, conserved = (
            Opened(x, self.name, interval, None) if isinstance(x, Function) else x
            for x in (flow._section, flow._conserved)
        )
        equations = Equations(rates, section, conserved, flow._forcing_period is not None)  # type: ignore[arg-type]
        self.refusal, hint = equations.refusal, None
        if flow._start is not None:
            hint = np.append(flow._start, np.clip(flow.params[self.name], *interval))
        if flow._forcing_period:
            self._check_forcing(rates, flow._forcing_period)
            self.model = Stroboscope(self.whole, equations, flow._forcing_period, hint)
        else:
            self.model = ReturnMap(self.whole, equations, flow._direction, flow._level, hint)

    def _check_forcing(self, rates: Function, period: float) -> None:
        with np.errstate(all="ignore"):
            now, later = (
                np.array([rates([*x[:-1], x[-1] + lag]) for x in rates.samples[:16].tolist()])
                for lag in (0, period)
            )
        if (abs(now - later) > 1e-8 * np.fmax.reduce(abs(now))).any():
            raise ValueError(
                f"The period of the forcing changes with {self.name}, and forcing_period does not. "
                "Measure the time in periods of the forcing, and scale the rates instead."
            )

    def _derivatives(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model would reach a moving section by changing the value too. Here only x moves."""
        if (section := self.model.flyer.section) is None:
            return super()._derivatives(points)
        x, unit = points.reshape(-1, points.shape[2]).copy(), self.whole.unit
        for _ in range(8):
            heights, gradients = map(np.nan_to_num, section.field.surfaces(x))
            normals = gradients * unit
            inverse = np.linalg.pinv(normals[..., :-1])
            step = (inverse @ (section.levels - heights)[..., None])[..., 0]
            x[:, :-1] += step * unit[:-1]
            if not (abs(step) > self.model.resolution).any():
                break
        images, jacobians = super()._derivatives(x.reshape(points.shape))
        flat = jacobians.reshape(len(x), len(unit), len(unit))
        return images, (flat - flat[..., :-1] @ inverse @ normals).reshape(jacobians.shape)

    def ending(self, state: np.ndarray) -> str | None:
        if self.model.flyer.section is None:
            return None
        orbit, unit = self._extended(state)[0], self.whole.unit
        curve, times = self.model.curve(orbit, _SAMPLES)
        steps = shortest(np.diff(curve, axis=0), self.whole) / unit
        speeds = np.linalg.norm(steps, axis=1) / np.diff(times)
        if np.ptp(steps.cumsum(axis=0), axis=0).max() < _SMALL:
            return EQUILIBRIUM
        if speeds.min() < _LINGERING * speeds.max():
            return UNBOUNDED
        return SECTION if len(self.beyond(state)) else None

    def beyond(self, state: np.ndarray) -> list[np.ndarray]:
        if self.model.flyer.section is None:
            return []
        orbit, unit = self._extended(state)[0], self.whole.unit
        period, time = len(orbit), self.model.flyer.returns(orbit, variational=False).time.sum()
        x = np.vstack([orbit + side * _PAST * unit * np.eye(len(unit))[-1] for side in (1, -1)])
        values, points, elapsed, guesses = x[:, -1], [], np.zeros(len(x)), []
        for count in range(1, period + _MOST_GAINED + 1):
            points.append(x[:, :-1])
            end = self.model.flyer.returns(x, variational=False)
            x, elapsed = end.x, elapsed + end.time
            if count != period and (back := abs(elapsed / time - 1) < _SAME_TIME).any():
                guesses.append(self.states(np.stack(points, axis=1)[back], values[back]))
        return guesses
