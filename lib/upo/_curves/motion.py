"""A flow's equations as a curve needs them: values and slopes at many states at once."""

from __future__ import annotations

import functools

import numpy as np

from upo._curves.curve import Curve
from upo._flows.poincare import PoincareMap
from upo._formula.derivative import with_jacobian
from upo._formula.graph import Node, Program, inputs
from upo._integrators.field import Field, TracedField
from upo._integrators.modes import Frozen
from upo._integrators.opaque import OpaqueField
from upo._kernels.vector import evaluate
from upo._maps.differences import differences
from upo._maps.model import compiled
from upo._maps.region import Region

_SPACING = 1e-6  # Of an untraced field's differences, in the region's units.
_TORN = 1e-5  # Those on the two sides of a smooth field differ by far less than this share of it.


@functools.lru_cache(maxsize=32)
def _kernel(name: str, frozen: Frozen, d: int, params: int) -> tuple[int, int]:
    """Return a kernel on rows of the state, the value, the time and the modes, and its outputs."""
    width, free = d + 2 + len(frozen.choices.outputs), len(frozen.rates.outputs) > d
    row = inputs(width)
    outputs = getattr(frozen, name).run([*row[: d + free], row[d + 1]])
    if name == "rates":
        program = with_jacobian(Program.of(outputs[:d]), d + 1, True)
    elif name == "guards":
        program = with_jacobian(Program.of(outputs[1:]), d + 2)
    else:
        program = Program.of(outputs)
    given = [*(Node("param", (i,)) for i in range(params)), *row[d + 2 :]]
    program = Program.of(program.run(row, given))  # Each row has modes of its own.
    return compiled(program, width, params), len(program.outputs)


class Motion:
    """A field in a region. If the field has one more coordinate, that is the free *value*.

    ``forcing`` is the period of any forcing. ``level`` is that of any conserved quantity.
    ``direction`` says which crossings of the section count.
    """

    def __init__(
        self, field: Field, region: Region, *, forcing: float | None = None,
        level: float | None = None, direction: int | None = None, value_unit: float = 1.0,
    ) -> None:  # fmt: skip
        self.field, self.region, self.dimension = field, region, region.dimension
        self.forcing, self.level, self.direction = forcing, level, direction
        self.value_unit = value_unit
        self.modes, self.traced = field.modes, isinstance(field, TracedField)
        self.smooth = self.traced and not self.modes  # As far as is known.
        self.trivial = 0 if forcing else 1 if level is None else 2  # Multipliers that are always 1.
        self._params = np.array([*field.values, 0.0])
        self._kernels: dict[str, tuple[int, int]] = {}  # Hashing a program at each call is slow.

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kernels": {}}

    @classmethod
    def of(cls, model: PoincareMap) -> Motion:
        """Return the equations behind a flow's map."""
        flyer, level = model.flyer, model.levels[1] if model.trivial == 2 else None  # type: ignore[attr-defined]
        forcing = None if flyer.section else flyer.duration
        return cls(
            flyer.field, model.region, forcing=forcing, level=level, direction=flyer.direction
        )

    def unit(self, curve: Curve) -> np.ndarray:
        """Return the units of the coordinates, which grow with a curve, and then the value's."""
        return np.append(np.maximum(self.region.unit, curve.ranges), self.value_unit)

    def rows(self, curve: Curve, x: np.ndarray, phases: np.ndarray | float) -> np.ndarray:
        """Return the kernels' rows for these states of a curve. The modes are left to fill."""
        d = self.dimension
        rows = np.zeros((*x.shape[:-1], d + 2 + self.modes))
        rows[..., :d], rows[..., d], rows[..., d + 1] = x, curve.value, curve.time * phases
        return rows

    def _run(self, name: str, rows: np.ndarray) -> np.ndarray:
        if name not in self._kernels:
            assert isinstance(self.field, TracedField)
            params = len(self.field.values)
            self._kernels[name] = _kernel(name, self.field.frozen, self.dimension, params)
        address, outputs = self._kernels[name]
        y = evaluate(address, self._params, rows.reshape(-1, rows.shape[-1]), outputs)
        return y.reshape(*rows.shape[:-1], outputs)

    def rates(self, rows: np.ndarray) -> np.ndarray:
        """Return f, and then by rows its derivatives by the state and the value."""
        if self.traced:
            return self._run("rates", rows)
        d, count, flat = self.dimension, self.field.dimension, rows.reshape(-1, rows.shape[-1])
        steps = _SPACING * np.append(self.region.unit, self.value_unit)[:count]
        found = differences(self.values, flat, np.eye(count, d + 2) * steps[:, None])
        slopes = np.zeros((len(flat), d, d + 1))
        # Next to a jump, the difference that does not straddle it is the smaller.
        torn = (
            abs(found.ahead - found.behind)
            > _TORN * np.fmax.reduce(abs(found.values), initial=0)[:, None]
        )
        smaller = np.where(abs(found.ahead) < abs(found.behind), found.ahead, found.behind)
        slopes[..., :count] = np.where(torn, smaller, found.mean) / steps
        both = np.hstack([found.values, slopes.reshape(len(flat), d * (d + 1))])
        return both.reshape(*rows.shape[:-1], d * (d + 2))

    def values(self, rows: np.ndarray) -> np.ndarray:
        """Return the f of a field that is not traced."""
        assert isinstance(self.field, OpaqueField)
        d = self.dimension
        places = rows.reshape(-1, d + 2)[:, [*range(self.field.dimension), d + 1]]
        return self.field.rule(places)[:, :d].reshape(*rows.shape[:-1], d)

    def parts(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the f and the derivatives, of shape (..., N, N + 1), that `rates` gave."""
        d = self.dimension
        return rates[..., :d], rates[..., d:].reshape(*rates.shape[:-1], d, d + 1)

    def at_rest(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `parts` at states with a value each, of a flow without forcing."""
        rows = np.zeros((*places.shape[:-1], self.dimension + 2 + self.modes))
        rows[..., : self.dimension + 1] = places
        if self.modes:
            rows[..., self.dimension + 2 :] = self.choices(rows)
        return self.parts(self.rates(rows))

    def choices(self, rows: np.ndarray) -> np.ndarray:
        """Return the modes that belong to these places."""
        return self._run("choices", rows)

    def guards(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what is positive while the modes hold, and its slopes by state, value and time."""
        both, count = self._run("guards", rows), self.field.guards - 1
        slopes = both[..., count:].reshape(*rows.shape[:-1], count, self.dimension + 2)
        return both[..., :count], slopes

    def surfaces(self, x: np.ndarray, value: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the section's function and any conserved one, and slopes by state and value."""
        d, count = self.dimension, self.field.dimension
        places = np.empty((*x.shape[:-1], d + 1))
        places[..., :d], places[..., d] = x, value
        heights, found = self.field.surfaces(places.reshape(-1, d + 1)[:, :count])
        slopes = np.zeros((*heights.shape, d + 1))
        slopes[..., :count] = found
        return heights.reshape(*x.shape[:-1], -1), slopes.reshape(*x.shape[:-1], -1, d + 1)
