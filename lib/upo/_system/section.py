"""Leaving a section and arriving on it: what turns a flow's Jacobian into a return map's."""

from __future__ import annotations

import functools
import math

import numpy as np

from upo._formula.derivative import with_jacobian
from upo._formula.graph import Program, maximum, node, where
from upo._kernels.vector import Fields, Kernel, Layout, evaluate

# A crossing is grazing, or an equilibrium, if at its speed across the section the state would
# cover less than this fraction of the region in the time of the whole return.
_GRAZING = 1e-6


@functools.lru_cache(maxsize=32)
def _kernels(field: Program, section: Program, params: int) -> tuple[int, int]:
    d = len(field.outputs)

    def local(x: np.ndarray, given: Fields) -> tuple[np.ndarray, ...]:
        both = np.array(with_jacobian(section, d).run(x, given.values))
        return both[:1], both[1:], np.array(field.run([*x, node(0)], given.values))

    def depart(point: Fields, result: Fields, given: Fields) -> None:
        height, gradient, _ = local(point.x, given)
        normal = gradient * given.unit * given.unit
        normal = normal / (normal @ gradient)
        result.x, result.jacobian = (
            point.x - height * normal,
            np.eye(d) - np.outer(normal, gradient),
        )
        result.far = maximum(*abs(height * normal) / given.unit) > 1e-9
        # Rounding may leave a start just short of the section. That crossing is no return.
        result.time = 1e-9 / maximum(*abs(local(result.x, given)[2]) / given.unit)

    def arrive(end: Fields, result: Fields, given: Fields) -> None:
        _, gradient, velocity = local(end.x, given)
        across = velocity @ gradient
        clear = abs(across) * end.time > _GRAZING * maximum(*abs(gradient * given.unit))
        result.time, result.x = where(clear, end.time, math.nan), end.x
        # A neighbour arrives earlier or later: slide it along the flow.
        result.jacobian = (np.eye(d) - np.outer(velocity / across, gradient)) @ end.jacobian

    given, state = Layout(values=params, unit=d), {"time": (), "x": d, "jacobian": (d, d)}
    return (
        Kernel(depart, Layout(x=d), Layout(**state, far=()), params=given).address,  # type: ignore[arg-type]
        Kernel(arrive, Layout(**state), Layout(**state), params=given).address,  # type: ignore[arg-type]
    )


class Section:
    """Both ends of a return. They work on rows of a time, a point and its flattened Jacobian."""

    def __init__(
        self, field: Program, section: Program, values: tuple[float, ...], unit: np.ndarray
    ) -> None:
        self._depart, self._arrive = _kernels(field, section, len(values))
        self._params, self._d = np.append(values, unit), len(unit)

    def depart(self, x: np.ndarray) -> np.ndarray:
        """Move points onto the section by Newton's method. The time is the soonest return."""
        for _ in range(20):
            rows = evaluate(self._depart, self._params, x, 2 + self._d + self._d**2)
            x, far = rows[:, 1 : 1 + self._d], rows[:, -1] > 0
            if not far.any():
                break
        rows[far] = np.nan
        return rows[:, :-1]

    def arrive(self, rows: np.ndarray) -> np.ndarray:
        """Turn the flow's Jacobian into the return's. A grazing crossing gets NaN for its time."""
        return evaluate(self._arrive, self._params, rows, rows.shape[1])
