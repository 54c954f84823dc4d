"""A flow as a map: from one crossing of a section to the next, or over one period of its forcing.

The map acts on full states. A state is first moved onto the section, so the Jacobian has one
eigenvalue 0 beside the Floquet multipliers, and nothing else need know about sections.
"""

from __future__ import annotations

import copy
import functools
import operator
import threading
from typing import Any

import numpy as np

from upo._errors import require
from upo._formula.derivative import with_jacobian
from upo._formula.function import Formula
from upo._formula.graph import ARITHMETIC, LIBM, Program
from upo._kernels.vector import evaluate
from upo._system.model import CallbackModel, compiled, digest
from upo._system.region import Region

SMOOTH = {*ARITHMETIC, *LIBM, "sqrt"} - {"cbrt"}

# A crossing is grazing, or an equilibrium, if at its speed across the section the state would
# cover less than this fraction of the region in the time of the whole return.
_GRAZING = 1e-6
_MOST_STEPS = 100_000


@functools.lru_cache(maxsize=32)
def _integrator(field: Program, section: Program | None, direction: int, variational: bool) -> Any:
    """Return heyoka's integrator of the state, or of state, Jacobian and log of its determinant."""
    hy = require("heyoka", "flows", "Integrating a flow")
    hy.set_logger_level_critical()
    d = len(field.outputs)
    operations = {
        **ARITHMETIC,
        **{op: getattr(hy, op, None) for op in SMOOTH - set(ARITHMETIC)},
        "pow": operator.pow,
        "expm1": lambda x: hy.exp(x) - 1.0,
        "log1p": lambda x: hy.log(x + 1.0),
    }
    x = [hy.expression(f"x{i}") for i in range(d)]

    def build(program: Program) -> list[Any]:
        return program.run([*x, hy.time], hy.par, operations, hy.expression)  # type: ignore[arg-type]

    rates = build(with_jacobian(field, d))
    equations = list(zip(x, rates, strict=False))
    if variational:
        a = np.array(rates[d:]).reshape(d, d)
        phi = np.array([hy.expression(f"phi{i}") for i in range(d * d)]).reshape(d, d)
        equations += zip(phi.flat, (a @ phi).flat, strict=True)
        equations.append((hy.expression("volume"), a.trace()))
    events = []
    if section is not None:
        way = hy.event_direction.positive if direction > 0 else hy.event_direction.negative
        events.append(hy.t_event(build(section)[0], direction=way if direction else type(way).any))
    state = np.zeros(len(equations))
    return hy.taylor_adaptive(equations, state, t_events=events, compact_mode=d > 3)


class PoincareMap(CallbackModel):
    """The return map to ``section``, or without one the map over the time ``duration``."""

    noise = jacobian_noise = 1e-14

    def __init__(
        self,
        region: Region,
        field: Formula,
        section: Formula | None,
        direction: int,
        duration: float,
    ) -> None:
        super().__init__(region)
        self.field, self.section, self.direction = field, section, direction
        self.duration = duration
        self.fingerprint = digest(
            field, section, direction, duration, region.bounds, region.periodic.tolist()
        )
        self.continuous = section is None and not region.periodic.any()
        self.most_steps = _MOST_STEPS
        if section is not None:
            self.most_steps = self._allowance()

    def _allowance(self) -> int:
        """Return the number of steps after which an orbit counts as never returning."""
        steps = []
        for x in self.region.sample(64, np.random.default_rng(0)):
            for _ in range(3):
                x, time, count = self._fly(x, variational=False)
                if not np.isfinite(time):
                    break
                steps.append(count)
            if len(steps) >= 24:
                break
        if not steps:
            raise ValueError(
                "No orbit from the region crosses the section in the given direction. Choose a "
                "section through the attractor, or the other direction."
            )
        return int(max(1000, 50 * np.median(steps), 4 * max(steps)))

    @functools.cached_property
    def _local(self) -> threading.local:
        return threading.local()

    def _start(self, x: np.ndarray, variational: bool) -> Any:
        """Return this thread's integrator, set to the state ``x`` at time 0."""
        name = f"integrator{variational}"
        if not hasattr(self._local, name):
            section = self.section and self.section.program
            made = copy.deepcopy(
                _integrator(self.field.program, section, self.direction, variational)
            )
            made.pars[:] = self._values[: len(made.pars)]
            setattr(self._local, name, made)
        integrator = getattr(self._local, name)
        integrator.time, integrator.state[:] = 0.0, x
        if self.section is not None:
            integrator.reset_cooldowns()
        return integrator

    @property
    def _values(self) -> tuple[float, ...]:
        return (self.section or self.field).params  # The section's begin with the field's.

    def _fly(
        self, x: np.ndarray, variational: bool, soonest: float = 0.0
    ) -> tuple[Any, float, int]:
        """Integrate to the first return after the time ``soonest``: state, time and steps taken."""
        integrator = self._start(x, variational)
        outcome, _, _, steps, *_ = integrator.propagate_until(self.duration, self.most_steps)
        if self.section is not None and int(outcome) == -1 and integrator.time <= soonest:
            outcome, _, _, steps, *_ = integrator.propagate_until(self.duration, self.most_steps)
        arrived = integrator.time == self.duration if self.section is None else int(outcome) == -1
        return integrator.state.copy(), integrator.time if arrived else np.nan, steps

    def _apply(self, program: Program, x: np.ndarray) -> np.ndarray:
        address = compiled(program, self.dimension, len(self._values))
        return evaluate(address, np.array([*self._values, 0.0]), x, len(program.outputs))

    @functools.cached_property
    def _gradient(self) -> Program:
        assert self.section is not None
        return with_jacobian(self.section.program, self.dimension)

    def _project(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Move points onto the section by Newton's method. Return them and the move's Jacobian."""
        for _ in range(20):
            both = self._apply(self._gradient, x)
            normal = both[:, 1:] * self.region.unit**2
            normal /= (normal * both[:, 1:]).sum(axis=1, keepdims=True)
            move = both[:, :1] * normal
            x, far = x - move, (abs(move) > 1e-9 * self.region.unit).any(axis=1)
            if not far.any():
                break
        x[far] = np.nan
        return x, np.eye(self.dimension) - normal[:, :, None] * both[:, None, 1:]

    def returns(self, x: np.ndarray, variational: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return, by rows, f, Df and the log of the flow's determinant; and the times of flight."""
        d, unit, count = self.dimension, self.region.unit, len(x)
        soonest = np.zeros(count)
        if self.section is not None:
            x, projection = self._project(x)
            # Rounding may leave a start just short of the section. That crossing is no return.
            soonest = 1e-9 / abs(self._apply(self.field.program, x) / unit).max(axis=1)
        if variational:
            x = np.hstack([x, np.tile(np.append(np.eye(d), 0.0), (count, 1))])
        y, times = np.full(x.shape, np.nan), np.full(count, np.nan)
        for i in np.flatnonzero(self.region.contains(x[:, :d], margin=2.0)).tolist():
            if self.halted[0]:
                break
            y[i], times[i], _ = self._fly(x[i], variational, soonest[i])
        if self.section is not None:
            velocity = self._apply(self.field.program, y[:, :d])
            gradient = self._apply(self._gradient, y[:, :d])[:, 1:]
            across = (velocity * gradient).sum(axis=1)
            times[~(abs(across) * times > _GRAZING * abs(gradient * unit).max(axis=1))] = np.nan
            if variational:  # A neighbour arrives earlier or later: slide it along the flow.
                slide = np.eye(d) - (velocity / across[:, None])[:, :, None] * gradient[:, None]
                jacobian = slide @ y[:, d:-1].reshape(-1, d, d) @ projection
                y[:, d:-1] = jacobian.reshape(count, -1)
        y[np.isnan(times)] = np.nan
        return y, times

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.returns(x, variational=False)[0]

    def values_and_jacobians(self, x: np.ndarray) -> np.ndarray:
        return self.returns(x)[0][:, :-1]

    def curve(self, orbit: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the closed curve through a cycle, ``samples`` states a return, and its times."""
        states, times, elapsed = [], [], 0.0
        for x, time in zip(orbit, self.returns(orbit, variational=False)[1], strict=True):
            integrator = self._start(x, variational=False)
            for moment in np.linspace(0, time, samples, endpoint=False):
                while integrator.time < moment:  # A crossing stops it on the way.
                    integrator.propagate_until(moment)
                states.append(integrator.state.copy())
                times.append(elapsed + moment)
            elapsed += time
        return np.array([*states, orbit[0]]), np.array([*times, elapsed])
