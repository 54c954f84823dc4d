"""The two kinds of Poincare map, and what each knows about cycles that a search could miss."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from typing import Self

import numpy as np

from upo import _clock, _lazy
from upo._system import short_flights
from upo._system.attractor import iterate
from upo._system.equations import Equations
from upo._system.integrator import Flights
from upo._system.poincare import PoincareMap
from upo._system.region import Region, shortest
from upo._system.section import Section

_MOST_USUAL_STRETCH = 1e4  # If half of all returns stretch more, guesses will not reach the cycles.
_MOST_ERROR = 1e-7  # A cycle cannot be closed if one return stretches the noise beyond this.
_EASY_STRETCH = 300.0  # A cycle that stretches less in a period is within reach of plain guesses.
_SETTLING = 8  # Backward returns, after which an orbit has reached any very unstable repeller.
_GROWTH, _MOST_PARTS = 1.5, 64  # A short flight stretches by about exp(_GROWTH).


class NoCrossing(ValueError):
    """No sample orbit came to the section."""


class ReturnMap(PoincareMap):
    """The map from one counted crossing of a section to the next, on any ``level`` set."""

    def __init__(
        self, region: Region, equations: Equations, direction: int, level: float | None,
        hint: np.ndarray | None,
    ) -> None:  # fmt: skip
        self.direction, self.levels = direction, (0.0,) if level is None else (0.0, level)
        self.trivial = len(self.levels)
        planar = region.dimension == 2 and level is None and not equations.refusal
        self._reversed = equations.backward() if planar else None
        super().__init__(region, equations, hint)
        if not (self.usual_steps or "jump" in self._seen or _clock.expired()):
            raise NoCrossing(
                f"No orbit from the region{'' if level is None else ', at this level,'} crosses "
                "the section in the given direction. Choose a section through the attractor, or "
                "the other direction."
            )

    def _place(self) -> None:
        self.section = Section(self.field, self.levels, self.region.unit)

    def _identity(self, equations: Equations) -> tuple[object, ...]:
        rates, section, *conserved = equations.identity()
        # The first release wrote 1e100 for a flight with no end, and files hold its fingerprints.
        return rates, section, self.direction, 1e100, *conserved, *self.levels[1:]

    @property
    def jumps_over_section(self) -> bool:
        """Whether orbits were seen to do so."""
        return "jump" in self._seen

    @np.errstate(all="ignore")
    def first_crossing(self, x: np.ndarray) -> np.ndarray:
        """Return where the orbit of any state first crosses the section, or else that state."""
        end = self._fly(self._task(x[None])).x[0]
        return end if np.isfinite(end).all() else x

    def _review(self, factors: np.ndarray) -> None:
        product = functools.reduce(lambda before, step: step @ before, factors.swapaxes(0, 1))
        values = np.linalg.eigvals(product[(abs(product) < 1e6).all(axis=(1, 2))])
        if self.trivial == 1 and (abs(values - 1) < 30 * self.jacobian_noise**0.5).any():
            self._seen.add("continuum")

    @_lazy.cached_property
    def _usual_stretch(self) -> float:
        jacobians = self.draft().returns(self.typical[:16]).jacobian
        stretches = abs(jacobians).max(axis=(1, 2))  # type: ignore[arg-type]
        return float(np.median(stretches[stretches > 0])) if (stretches > 0).any() else 0.0

    def draft(self) -> Self:
        twin = super().draft()
        if "_backward" in vars(self):  # It need not be made again.
            vars(twin)["_backward"] = self._backward
        return twin

    @_lazy.cached_property
    def _backward(self) -> ReturnMap | None:
        """The map of a planar flow in reversed time, in which every unstable cycle attracts."""
        if self._reversed is not None:
            with contextlib.suppress(ValueError):  # No orbit returns.
                return ReturnMap(self.region, self._reversed, -(self.direction or 0), None, None)
        return None

    def own_guesses(
        self, period: int, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        if self._backward is None:
            return super().own_guesses(period, count, rng)
        starts = self.region.sample(count, rng)
        orbits = iterate(self._backward, starts, period, skip=_SETTLING * period)[:, ::-1]
        return orbits[self.region.contains(orbits).all(axis=1)], count * period * (_SETTLING + 1)

    @_lazy.cached_property
    def _repulsion(self) -> float:
        """The logarithm of the most that a return stretches on a planar flow's repellers."""
        if self._backward is None:
            return 0.0
        orbits = self.own_guesses(2, 32, np.random.default_rng(0))[0]
        end = self._backward.returns(orbits[:, 0])
        gaps = abs(shortest(end.x - orbits[:, 1], self.region) / self.region.unit).max(axis=1)
        assert end.volume is not None
        return float(-end.volume[gaps < 1e-6].min(initial=0.0))

    @property
    def has_own_guesses(self) -> bool:  # type: ignore[override]
        return math.log(_EASY_STRETCH) < self._repulsion <= math.log(_MOST_ERROR / self.noise)

    def doubts(self) -> list[str]:
        beyond_doubles = self._repulsion > math.log(_MOST_ERROR / self.noise)
        if beyond_doubles or self._usual_stretch > _MOST_USUAL_STRETCH:
            self._seen.add("stretching")
        return super().doubts()


class Stroboscope(PoincareMap):
    """The map over one period of the forcing."""

    def __init__(
        self, region: Region, equations: Equations, duration: float, hint: np.ndarray | None
    ) -> None:
        self.duration = duration
        super().__init__(region, equations, hint)
        smooth = self.field.differentiable and not self.field.modes
        self.continuous = smooth and not region.periodic.any()
        self._most_stretch, growth = _MOST_ERROR / self.noise, self._growth()
        self.has_own_guesses = growth > math.log(_EASY_STRETCH)
        self._parts = int(np.clip(math.ceil(growth / _GROWTH), 1, _MOST_PARTS))
        if growth > 2 * _GROWTH * _MOST_PARTS:
            self._seen.add("forced stretching")

    def _identity(self, equations: Equations) -> tuple[object, ...]:
        return equations.identity()[0], None, 0, self.duration

    @np.errstate(all="ignore")
    def _flight(self, parts: int, x: np.ndarray, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fly over these ``parts`` of the period. Return the ends, and the Jacobians in units."""

        def fly(points: np.ndarray, copies: int, variational: bool = False) -> Flights:
            began, ended = (np.tile(part + k, copies) * self.duration / parts for k in (0, 1))
            task = self._task(self._depart(points)[0], variational)
            return self._fly(task._replace(time=began, until=ended))

        if not self.field.differentiable:
            return self._differences(lambda points, copies: fly(points, copies).x, x)
        end = fly(x, 1, variational=True)
        assert end.jacobian is not None
        return end.x, end.jacobian

    def _growth(self) -> float:
        """Return ln of the stretch of an orbit that stayed at the most unstable place."""
        x = self.region.sample(2 * _MOST_PARTS, np.random.default_rng(0))
        ends, jacobians = self.draft()._flight(_MOST_PARTS, x, np.arange(len(x)) % _MOST_PARTS)
        jacobians = jacobians[np.isfinite(ends[:, 0]) & np.isfinite(jacobians).all(axis=(1, 2))]
        return _MOST_PARTS * math.log(abs(np.linalg.eigvals(jacobians)).max(initial=1.0))

    @np.errstate(all="ignore")
    def own_guesses(
        self, period: int, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        fly = functools.partial(self.draft()._flight, self._parts)
        orbits, stretches, steps = short_flights.close(
            fly, self.region, self._parts, period, count, rng
        )
        if (stretches > self._most_stretch).any():
            self._seen.add("forced stretching")
        return orbits, steps

    def doubts(self) -> list[str]:
        if self.has_own_guesses and "looked" not in self._seen:
            self._seen.add("looked")  # What workers have seen may have stayed in their processes.
            self.own_guesses(1, 128, np.random.default_rng(0))
        return super().doubts()

    @_lazy.cached_property
    def _is_trapping(self) -> bool:
        """Whether samples of the region's surface all land inside. Then so does the region."""
        region, d = self.region, self.dimension
        if not self.continuous or d > 3:  # In more dimensions, samples would miss too much.
            return False
        marks = np.array(list(itertools.product(np.linspace(0, 1, 64 if d < 3 else 12), repeat=d)))
        surface = region.low + region.width * marks[((marks == 0) | (marks == 1)).any(axis=1)]
        return bool(region.contains(self.draft().step(surface), margin=-0.01).all())

    def expected_index(self, period: int) -> int | None:
        """By Lefschetz's theorem, the indices of a map of a box into itself add up to 1."""
        return 1 if self._is_trapping else None
