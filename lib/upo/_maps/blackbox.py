"""Maps that cannot be traced: compiled by numba where it can, with differences for the Jacobian."""

from __future__ import annotations

import contextlib
import inspect
import itertools
import sys
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from upo import _clock, _lazy, _releases
from upo._formula.blame import is_slip
from upo._formula.function import Function
from upo._maps.cost import Cost
from upo._maps.differences import differences
from upo._maps.model import CallbackModel, digest
from upo._maps.region import Region, shortest

_PROBES = 64  # The values at so many points make the fingerprint.
_AT_ONCE = 32  # Compiled calls between two looks at the clock.
_MANY_CALLS = 500  # A step that makes more calls, as one does that integrates, is costly.
_MOST_NOISE = 1e-6  # Two values at one point may differ by this much, in the region's units.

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

    threads = 1  # The function's lock lets one thread in at a time, so more would only wait.

    def __init__(self, region: Region, function: Function, random: bool = False) -> None:
        """With ``random``, the function is known to draw random numbers, perhaps to no effect."""
        super().__init__(region)
        self.function, self._probes = function, function.samples[:_PROBES]
        with np.errstate(all="ignore"):
            self._expected = self._in_python(self._probes)
            for _ in range(32 if random else 1):
                self._check_repeatable()
            self.noise = max(
                self.noise,
                self._measure_noise(self._probes[np.isfinite(self._expected).all(axis=1)][:8]),
            )
        if self._calls() > _MANY_CALLS:
            self.cost = Cost.COSTLY
        self.spacing = self.noise ** (1 / 3)
        self.jacobian_noise = self.spacing**2
        values = self._expected.astype(np.float32).tolist()
        known = digest(values, function.params, region.bounds, region.periodic.tolist())
        self.fingerprint = "" if _clock.expired() else _releases.TRACER + known

    def _calls(self) -> float:
        """Return how many Python calls a step makes. Unlike its time, that is always the same."""
        points, calls = self._probes[np.isfinite(self._expected).all(axis=1)][:2], itertools.count()
        points, deadline = points if len(points) else self._probes[:2], _clock.deadline()

        def watch() -> None:  # In a thread of its own, which leaves any profiler of this one alone.
            with _clock.until(deadline), np.errstate(all="ignore"), contextlib.suppress(Exception):
                sys.setprofile(lambda _, event, __: event == "call" and next(calls))
                self._in_python(points)

        (thread := threading.Thread(target=watch, daemon=True)).start()
        while thread.is_alive() and not _clock.expired():
            thread.join(0.05)
        return next(calls) / len(points)

    def _check_repeatable(self) -> None:
        """Go through the probes backward, which also shows a function that remembers its past."""
        first, second = self._expected, self._in_python(self._probes[::-1])[::-1]
        gaps = np.nan_to_num(abs(shortest(second - first, self.region)) / self.region.unit)
        differs = (gaps > _MOST_NOISE) | (np.isnan(first) != np.isnan(second))
        if differs.any() and not _clock.expired():
            n = int(differs.any(axis=1).argmax())
            raise ValueError(
                f"The function is not a map: at {self._probes[n].tolist()} it gave "
                f"{first[n].tolist()} and then {second[n].tolist()}. Take out what is random, or "
                "remembered from call to call, or make it a coordinate."
            )

    def _in_python(self, x: np.ndarray) -> np.ndarray:
        y = np.full(x.shape, np.nan)
        for i, point in enumerate(x.tolist()):
            if _clock.expired():
                break
            try:
                y[i] = self.function(point)
            except Exception as error:  # A table, say, may end where the region does.
                if is_slip(error) or self.region.contains(x[i], margin=-self.resolution):
                    raise
        return y

    def _measure_noise(self, centres: np.ndarray) -> float:
        """Return the size of the part of f that is not smooth, from its sixth differences."""
        sizes = []
        for centre in centres:
            size = np.inf
            for step in 1.2345e-5 / 8.0 ** np.arange(
                3
            ):  # Curvature fades with the step, noise not.
                line = centre + np.arange(10)[:, None] * step * self.region.unit
                steps = shortest(np.diff(self._in_python(line), axis=0), self.region)
                finer = np.max(abs(np.diff(steps, 5, axis=0)) / self.region.unit) / 30
                flat = size < np.inf and not steps.any(axis=1).all()  # Finer than its rounding.
                if flat or finer > size / 100:
                    break
                if (size := np.fmin(size, finer)) <= self.noise:
                    break
            sizes.append(size)
        finite = [size for size in sizes if np.isfinite(size)]
        return float(np.median(finite)) if finite else 0.0

    @_lazy.cached_property
    def _compiled(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """The function under numba, if that compiles and gives the same values."""
        f, d = self.function, self.dimension
        targets = "y[i, 0]" if d == 1 else ", ".join(f"y[i, {j}]" for j in range(d))
        arguments = "x[i].copy()" if f.vector else ", ".join(f"x[i, {j}]" for j in range(d))
        if f.complex:
            return None
        with contextlib.suppress(Exception):
            plain = f.function
            if inspect.isfunction(plain):
                plain = numba.njit(boundscheck=True)(plain)
            names: dict[str, Any] = {"function": plain, "nan": np.nan}
            exec(_LOOP.format(targets=targets, arguments=arguments), names)
            loop = numba.njit(names["values"])

            def values(x: np.ndarray) -> np.ndarray:
                y = np.empty(x.shape)
                f.alone(loop, (np.ascontiguousarray(x), y, tuple(f.params.values())), {})
                return y

            tolerance = 1e-12 * self.region.unit
            if np.isclose(values(self._probes), self._expected, 1e-12, tolerance, True).all():
                return values
        return None

    def values(self, x: np.ndarray) -> np.ndarray:
        if (compiled := self._compiled) is None:
            return self._in_python(x)
        y = np.full(x.shape, np.nan)
        for first in range(0, len(x), _AT_ONCE):
            if not _clock.expired():
                y[first : first + _AT_ONCE] = compiled(x[first : first + _AT_ONCE])
        return y

    def values_and_jacobians(self, x: np.ndarray) -> np.ndarray:
        y, jacobian = self.values(x), np.full((*x.shape, self.dimension), np.nan)
        rows = np.flatnonzero(np.isfinite(y).all(axis=1))
        # A kink, a jump or the end of the domain may lie within the first step.
        for spacing in (self.spacing, self.resolution * 4):
            if len(rows):
                jacobian[rows], bent = self._slopes(x[rows], y[rows], spacing)
                rows = rows[bent]
        return np.hstack([y, jacobian.reshape(len(x), -1)])

    def _slopes(
        self, x: np.ndarray, y: np.ndarray, spacing: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return Df, and for each point whether the slopes on its two sides disagree."""
        unit = self.region.unit
        changes = differences(self.values, x, np.diag(spacing * unit), values=y, seams=self.region)
        ahead, behind = (side / (spacing * unit[:, None]) for side in changes[1:])
        size = 1 + np.fmin(abs(ahead), abs(behind))
        agree = abs(ahead - behind) <= 1e3 * self.spacing * size
        gentler = np.where((abs(ahead) < abs(behind)) | np.isnan(behind), ahead, behind)
        slopes = np.where(agree, (ahead + behind) / 2, gentler) * unit[:, None] / unit
        return slopes, ~agree.all(axis=(1, 2))
