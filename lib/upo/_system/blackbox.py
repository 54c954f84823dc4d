"""Maps that cannot be traced: compiled by numba where it can, with differences for the Jacobian."""

from __future__ import annotations

import contextlib
import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from upo._formula.function import Function
from upo._system.model import CallbackModel, digest
from upo._system.region import Region, shortest

_LOOP = """
def values(x, y, params):
    for i in range(len(x)):
        try:
            {targets} = function({arguments}, *params)
        except Exception:
            y[i] = nan
"""


class BlackBox(CallbackModel):
    """A map known only by its values."""

    threads = 1  # It may hold the GIL, and need not be safe to call twice at once.

    def __init__(self, region: Region, function: Function) -> None:
        super().__init__(region)
        self.function = function
        with np.errstate(all="ignore"):
            probe = self._in_python(function.samples)
            self.noise = max(self.noise, self._measure_noise(function.samples[:8]))
        self.spacing = self.noise ** (1 / 3)
        self.jacobian_noise = self.spacing**2
        values = probe.astype(np.float32).tolist()
        self.fingerprint = digest(values, function.params, region.bounds, region.periodic.tolist())

    def _in_python(self, x: np.ndarray) -> np.ndarray:
        y = np.full(x.shape, np.nan)
        for i, point in enumerate(x.tolist()):
            if self.halted[0]:
                break
            try:
                y[i] = self.function(point)
            except Exception:  # A table, say, may end where the region does.
                if self.region.contains(x[i], margin=-self.resolution):
                    raise
        return y

    def _measure_noise(self, centres: np.ndarray) -> float:
        """Return the size of the part of f that is not smooth, from its sixth differences."""
        line = np.arange(10)[:, None] * 1.2345e-5 * self.region.unit
        sizes = []
        for centre in centres:
            steps = shortest(np.diff(self._in_python(centre + line), axis=0), self.region)
            sizes.append(np.max(abs(np.diff(steps, 5, axis=0)) / self.region.unit) / 30)
        finite = [size for size in sizes if np.isfinite(size)]
        return float(np.median(finite)) if finite else 0.0

    @functools.cached_property
    def _compiled(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """The function under numba, if that compiles and gives the same values."""
        f, d = self.function, self.dimension
        targets = "y[i, 0]" if d == 1 else ", ".join(f"y[i, {j}]" for j in range(d))
        arguments = "x[i].copy()" if f.vector else ", ".join(f"x[i, {j}]" for j in range(d))
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            plain = f.function
            if inspect.isfunction(plain):
                plain = numba.njit(boundscheck=True)(plain)
            names: dict[str, Any] = {"function": plain, "nan": np.nan}
            exec(_LOOP.format(targets=targets, arguments=arguments), names)
            loop = numba.njit(names["values"])

            def values(x: np.ndarray) -> np.ndarray:
                y = np.empty(x.shape)
                loop(np.ascontiguousarray(x), y, tuple(f.params.values()))
                return y

            expected = self._in_python(f.samples)
            if np.allclose(values(f.samples), expected, 1e-12, 1e-12, equal_nan=True):
                return values
        return None

    def values(self, x: np.ndarray) -> np.ndarray:
        return (self._compiled or self._in_python)(x)

    def values_and_jacobians(self, x: np.ndarray) -> np.ndarray:
        y = self.values(x)
        jacobian, bent = self._differences(x, y, self.spacing)
        if bent.any():  # A kink, a jump or the end of the domain lies within the step.
            jacobian[bent] = self._differences(x[bent], y[bent], self.resolution * 4)[0]
        return np.hstack([y, jacobian.reshape(len(x), -1)])

    def _differences(
        self, x: np.ndarray, y: np.ndarray, spacing: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return Df, and for each point whether the slopes on its two sides disagree."""
        unit = self.region.unit
        shifted = x[:, None] + np.array([1, -1])[:, None, None, None] * np.diag(spacing * unit)
        moved = self.values(shifted.reshape(-1, self.dimension)).reshape(shifted.shape)
        ahead, behind = shortest(moved - y[:, None], self.region) / (spacing * unit)
        behind = -behind
        size = 1 + np.fmin(abs(ahead), abs(behind))
        agree = abs(ahead - behind) <= 1e3 * self.spacing * size
        gentler = np.where((abs(ahead) < abs(behind)) | np.isnan(behind), ahead, behind)
        slopes = np.where(agree, (ahead + behind) / 2, gentler) * unit / unit[:, None]
        return slopes.transpose(0, 2, 1), ~agree.all(axis=(1, 2)) & np.isfinite(y).all(axis=1)
