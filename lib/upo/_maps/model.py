"""A system frozen at one moment, in the one form that the numerics use: two kernels.

A model does not change once it is made, so any number of threads and processes can share it.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from upo import _clock, _lazy, _releases
from upo._formula.derivative import with_jacobian
from upo._formula.graph import FLOATS, Program
from upo._formula.observable import Observable
from upo._formula.operations import OPERATIONS
from upo._formula.tracing import Formula
from upo._kernels.steer import Script
from upo._kernels.vector import Fields, Kernel, Layout, evaluate
from upo._maps.cost import Cost
from upo._maps.region import Region, wrap
from upo._maps.torus import unrolled

_MOST_NUMBERS = 2**18  # In the result of one call to a map that Python evaluates.
_USUAL, _VANISHING = 64, 1e-6  # A term is 0 if it is that part of its median at so many points.
_TIE = 2.0**-44  # Numbers that differ by less, relatively, are taken as meant to be equal.


def digest(*parts: object) -> str:
    """Return a short hash of the parts' representations."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


class Passage(NamedTuple):
    """One round of each of n closed orbits of p points."""

    images: np.ndarray
    factors: np.ndarray  # Shape (n, m, K, K). Their product has the multipliers as its eigenvalues.
    time: np.ndarray | int
    volume: np.ndarray | None = None  # The logarithm of the multipliers' product, if it is known.
    stretch: np.ndarray | None = None  # The most that one of a flow's returns magnifies an error.


class Prepared(NamedTuple):
    """What `Model.prepare` cost in steps, and the instability of each guess that is a cycle.

    That is NaN for those that it does not know to be cycles of the region. ``strays`` are guesses
    that have nearly closed with other periods. A cycle that nearly grazes a section is found more
    often so than from guesses of its own period.
    """

    steps: int = 0
    instability: np.ndarray | float = np.nan
    strays: tuple[np.ndarray, ...] = ()


class Model:
    """A map x -> f(x) of a region.

    ``addresses`` are two kernels that take x in their first block and ``params``. One writes f(x)
    to the second block, the other f(x) and then Df(x) by rows. NaN stands for "undefined".
    """

    noise = 1e-15  # The error of f, in the region's units,
    jacobian_noise = 1e-15  # and the relative error of Df.
    continuous = False  # True only if f is known to have no jumps.
    has_gaps = True  # Do undefined points suggest cycles between them, beside any attractor's?
    trivial = 0  # How many of the N multipliers are left out.
    has_own_guesses = False  # Has it cycles that only `own_guesses` can be expected to reach?
    cost = Cost.FORMULA
    operations = np.inf  # In one step, if they are known.
    threads: int | None = None  # How many threads may work on it, if not any number.
    time: Observable | None = None  # How long a map's step from each point takes, if not 1.
    params: np.ndarray
    addresses: tuple[int, int]
    fingerprint: str  # Equal for models with the same cycles. Empty if time ran out before it.

    def __init__(self, region: Region) -> None:
        self.region, self.dimension = region, region.dimension

    @property
    def resolution(self) -> float:
        """The distance, in the region's units, within which two orbits are the same."""
        return max(2.0**-30, self.noise**0.6)

    def step(self, x: np.ndarray) -> np.ndarray:
        """Return f at the points ``x``, whose last axis is the coordinate."""
        return self._evaluate(0, x, self.dimension)

    def linearise(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return f and Df at the points ``x``."""
        d = self.dimension
        both = self._evaluate(1, x, d + d * d)
        return both[..., :d], both[..., d:].reshape(*x.shape, d)

    def _evaluate(self, kernel: int, x: np.ndarray, outputs: int) -> np.ndarray:
        y = evaluate(self.addresses[kernel], self.params, x.reshape(-1, self.dimension), outputs)
        return y.reshape(*x.shape[:-1], outputs)

    def run(self, script: Script, source: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, int]:
        """Run a script that has turns for this model's kernels."""
        return script.run(source, self.params, given)

    def passage(self, orbits: np.ndarray) -> Passage:
        """Go round closed orbits, of shape (n, p, N)."""
        time = orbits.shape[1] if self.time is None else self.durations(orbits).sum(axis=1)
        return Passage(*self.linearise(orbits), time=time)

    def durations(self, x: np.ndarray) -> np.ndarray:
        """Return how long a map's step from each point takes."""
        return (
            np.ones(x.shape[:-1]) if self.time is None else self.time(wrap(x, self.region))[..., 0]
        )

    def carrying(self, time: Observable | None) -> Self:
        """Give a map that has just been made its time, which is part of what it is."""
        if time is not None:
            self.time, x = time, self.region.sample(_USUAL, np.random.default_rng(0))
            self.fingerprint += self.fingerprint and digest(time.identity(x))
        return self

    def curve(self, orbit: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the closed curve through a cycle, ``samples`` states a return, and its times."""
        raise ValueError("Only the cycles of a flow have curves. Those of a map are .points.")

    def own_guesses(
        self, period: int, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        """Return at most ``count`` guesses of shape (period, N), and the steps that they cost."""
        return np.empty((0, period, self.dimension)), 0

    def prepare(self, guesses: np.ndarray, rng: np.random.Generator) -> Prepared:
        """Bring guesses nearer to cycles, in place, if there is a surer way than `polish`."""
        return Prepared()

    def note_doubts(self) -> None:
        """Note why any list of its cycles may be incomplete, as far as is known before a search."""

    def without_value(self) -> str:
        """Say why hardly any point has an image, if that is no failure of ours."""
        return ""

    def indeterminate(self, x: np.ndarray) -> bool:
        """Tell whether the formula divides 0 by 0, as near as matters, at most of these points."""
        return False

    def expected_index(self, period: int) -> int | None:
        """Return the sum of the indices of the fixed points of f^period, if it is known."""
        return None

    def on_border(self, x: np.ndarray) -> np.ndarray | None:
        """Return f at points that may lie on a jump, as exact arithmetic would, if known."""
        return None

    def draft(self) -> Model:
        """Return a quicker and rougher model, or this one. Its finds are finished on this one."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached, which belongs to this process."""
        cached = functools.cached_property
        return {
            k: v for k, v in vars(self).items() if not isinstance(getattr(type(self), k, 0), cached)
        }


@functools.lru_cache(maxsize=32)
def compiled(program: Program, inputs: int, params: int, wrapped: tuple[bool, ...] = ()) -> int:
    """Return the address of a program's kernel. Its first outputs are wrapped where marked.

    The kernel's parameters are the program's, then a region's low, turn and per_turn.
    """
    d = len(wrapped)

    def function(source: Fields, result: Fields, given: Fields) -> None:
        result.y = program.run(source.x, given.values)
        if any(wrapped):
            result.y[:d] = np.where(wrapped, wrap(result.y[:d], given), result.y[:d])

    layout = Layout(values=params, low=d, turn=d, per_turn=d)
    return Kernel(function, Layout(x=inputs), Layout(y=len(program.outputs)), params=layout).address


class TracedModel(Model):
    """A map whose formula is known."""

    def __init__(self, region: Region, formula: Formula) -> None:
        super().__init__(region)
        self.formula, self.operations = formula, len(formula.program.steps)
        self.params = np.concatenate([formula.params, region.low, region.turn, region.per_turn])
        self.lifted = unrolled(formula, region)
        self.continuous = self.lifted is not None and not any(
            OPERATIONS[op].jumps for op in self.lifted.operations
        )
        self.fingerprint = _releases.TRACER + digest(
            formula, region.bounds, region.periodic.tolist()
        )

    def on_border(self, x: np.ndarray) -> np.ndarray:
        def tied(a: Any, b: Any) -> Any:
            return abs(a - b) <= _TIE * np.minimum(abs(a), abs(b))

        rules: dict[str, Callable[..., Any]] = {
            "lt": lambda a, b: 1.0 * ((a < b) & ~tied(a, b)),
            "le": lambda a, b: 1.0 * ((a < b) | tied(a, b)),
            "eq": lambda a, b: 1.0 * ((a == b) | tied(a, b)),
            "floor": lambda a: np.where(tied(a, np.rint(a)), np.rint(a), np.floor(a)),
        }
        program = self.formula.program.written_for("enclosure")  # All its jumps are choices.
        y = program.evaluate(
            x.reshape(-1, self.dimension), self.formula.params, {**FLOATS, **rules}
        )
        return y.reshape(x.shape)

    def indeterminate(self, x: np.ndarray) -> bool:
        usual, found = self.region.sample(_USUAL, np.random.default_rng(0)), []

        def divide(a: Any, b: Any) -> Any:
            sizes = abs(np.array([np.broadcast_to(y, len(x) + _USUAL) for y in (a, b)]))
            tiny = (
                sizes[:, _USUAL:]
                < _VANISHING * np.median(np.nan_to_num(sizes[:, :_USUAL]), axis=1)[:, None]
            )
            found.append(tiny.all(axis=0).mean() > 0.5)
            return a / b

        self.formula.program.evaluate(
            np.vstack([usual, x]), self.formula.params, {**FLOATS, "div": divide}
        )
        return any(found)

    @_lazy.cached_property
    def addresses(self) -> tuple[int, int]:  # type: ignore[override]
        program, d = self.formula.program, self.dimension
        shape = (d, len(self.formula.params), tuple(self.region.periodic.tolist()))
        return compiled(program, *shape), compiled(with_jacobian(program, d, True), *shape)


class CallbackModel(Model):
    """A map that Python evaluates, for many points at a time. It has no kernels of its own."""

    cost = Cost.BLACK_BOX
    params, addresses = np.zeros(1), (0, 1)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return f for each row of ``x``."""
        raise NotImplementedError

    def values_and_jacobians(self, x: np.ndarray) -> np.ndarray:
        """Return f and the flattened Df for each row of ``x``."""
        raise NotImplementedError

    @np.errstate(all="ignore")
    def _evaluate(self, kernel: int, x: np.ndarray, outputs: int) -> np.ndarray:
        rows, d = x.reshape(-1, self.dimension), self.dimension
        y = np.full((len(rows), outputs), np.nan)
        live = np.flatnonzero(np.isfinite(rows @ np.full(d, 2.0**-8)))  # Quicker than `all`.
        for first in range(0, len(live), batch := _MOST_NUMBERS // outputs):
            if not _clock.expired():
                some = live[first : first + batch]
                y[some] = (self.values_and_jacobians if kernel else self.values)(rows[some])
        y[:, :d] = wrap(y[:, :d], self.region)
        return y.reshape(*x.shape[:-1], outputs)

    def run(self, script: Script, source: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, int]:
        def evaluate(kernel: int, x: np.ndarray) -> np.ndarray:
            return self._evaluate(kernel, x, d + kernel * d * d)

        d = self.dimension
        return script.serve(source, evaluate, d, given)
