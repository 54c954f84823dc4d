"""What following asks of a system: its cycles as points, at every value of an interval."""

from __future__ import annotations

import abc
import enum
from collections.abc import Callable

import numpy as np

from upo._follow.parameter import Parameter
from upo._follow.points import Event, Facts, Points
from upo._formula.paths import Untraceable
from upo._maps.model import Model
from upo._maps.region import Region
from upo._newton.arclength import length

_FAR = 1e4  # A branch may leave upo's own region by so many times its size, or its distance from 0.

# It closes guesses that lie so far along a branch, and so far across it toward the other one. Each
# stays in the plane across the larger of the two.
Fork = Callable[[np.ndarray, np.ndarray], Points]


class Care(enum.Enum):
    """What a point is wanted for."""

    STEP = enum.auto()  # Any point of the branch near the guess will do.
    PLACE = enum.auto()  # It must be the one in the plane,
    REPORT = enum.auto()  # and as accurate as a bifurcation needs.


class Family(abc.ABC):
    """The systems for all values of a parameter. Lengths are in the `unit` of a state's entries.

    If the ``region`` is one that upo chose, branches may leave it for the far wider ``bounds``.
    """

    tiny: float  # States that are nearer cannot be told apart.
    noise: float  # The error of a multiplier near the unit circle that is far from the others.
    accuracy: float  # A bifurcation is reported only if the error of its value is below this.
    largest = np.inf  # Beyond this modulus, the steps do not watch a multiplier.
    refusal: Untraceable | None = None  # Why there is no formula.

    def __init__(self, parameter: Parameter, region: Region, grows: bool) -> None:
        self.parameter, self.low, self.high = parameter, parameter.low, parameter.high
        self.region, self.bounds, self.dimension = region, region, region.dimension
        if grows:
            reach = _FAR * np.maximum(region.width, abs(region.low))
            self.bounds = Region(np.column_stack([region.low - reach, region.high + reach]))
        self.grows = grows

    # Walking

    @abc.abstractmethod
    def unit(self, states: np.ndarray) -> np.ndarray:
        """Return the unit of each entry of these states."""

    @abc.abstractmethod
    def correct(
        self, guesses: np.ndarray, normals: np.ndarray | None, near: Points, care: Care = Care.PLACE
    ) -> Points:
        """Close each guess within the plane that has its normal, or else at its own value.

        Each lies ``near`` a point of its branch.
        """

    @abc.abstractmethod
    def measure(
        self, states: np.ndarray, tangents: np.ndarray, near: Points, singular: np.ndarray
    ) -> Points:
        """Return the points of states that lie on a branch. Another crosses at the ``singular``."""

    @abc.abstractmethod
    def offset(self, states: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the way in units from each state to the nearest state of its target's cycle."""

    @abc.abstractmethod
    def keys(self, states: np.ndarray) -> np.ndarray:
        """Return numbers that depend on the cycle alone, and move no further than its state."""

    @abc.abstractmethod
    def inside(self, points: Points) -> np.ndarray:
        """Tell which cycles lie within the bounds."""

    # Ends

    @abc.abstractmethod
    def clearance(self, states: np.ndarray) -> np.ndarray:
        """Return the distance from the nearest singular state, such as a shorter cycle's repeat."""

    def room(self, points: Points) -> np.ndarray:
        """Return the longest steps that keep clear of those."""
        return self.clearance(points.states) / 2

    @abc.abstractmethod
    def merger(self, point: Points, neutral: bool) -> str:
        """Name what a point has all but reached, if anything. Is a multiplier ``neutral``?"""

    def escapes(self, here: Points, there: Points) -> np.ndarray:
        """Tell which steps show that the time grows without bound."""
        return np.zeros(here.count, dtype=bool)

    @abc.abstractmethod
    def kinked(self, here: Points, there: Points) -> np.ndarray:
        """Tell between which neighbouring points the system or its slope jumps."""

    @abc.abstractmethod
    def obstacle(self, point: Points, reach: float) -> str:
        """Say what lies within ``reach`` ahead of one point, from which no step succeeds."""

    def rest(self, point: Points) -> Points | None:
        """Return the equilibrium that a cycle is about to shrink to."""
        return None

    # Other branches

    @abc.abstractmethod
    def group(self, points: Points) -> int:
        """Return a number that all points of a branch share, and that a doubling doubles."""

    @abc.abstractmethod
    def seeds(self, orbits: np.ndarray, value: float, model: Model) -> Points:
        """Return the points of cycles of the ``model``, which is the system at that value."""

    @abc.abstractmethod
    def scout(self, period: int, region: Region, rng: np.random.Generator) -> Points:
        """Return points that random guesses lead to, from all over the region and the interval."""

    @abc.abstractmethod
    def fork(self, event: Event) -> Fork:
        """Return a way to look about a doubling or a branch point."""

    @abc.abstractmethod
    def doubled(self, points: Points) -> np.ndarray:
        """Return the states that go round twice."""

    @abc.abstractmethod
    def halved(self, point: Points) -> Points:
        """Return the point of the cycle that one has nearly become the repeat of."""

    @abc.abstractmethod
    def joined(self, point: Points, parent: Points) -> Points:
        """Return the last point of a branch, at its parent's doubling, with an outward tangent."""

    # Reports

    @abc.abstractmethod
    def periods(self, points: Points) -> np.ndarray:
        """Return the number of points, or of crossings, of each cycle."""

    @abc.abstractmethod
    def extent(self, points: Points) -> np.ndarray:
        """Return about the least and the greatest value of each coordinate, over all the cycles."""

    @abc.abstractmethod
    def facts(self, points: Points) -> Facts:
        """Return what the tables show."""

    def confirm(self, points: Points) -> None:  # noqa: B027
        """Raise `Untraceable` if the formula is not the user's function on these cycles."""

    # What follows from those

    def errors(self, multipliers: np.ndarray, caution: float = 1.0) -> np.ndarray:
        """Return the error of each multiplier. Two that meet move by the root of the noise."""
        noise, others = caution * self.noise, np.eye(multipliers.shape[1])
        gaps = abs(multipliers[:, :, None] - multipliers[:, None]) + others
        return noise / np.maximum(gaps.min(axis=2, initial=1), noise**0.5)

    def same(self, a: Points, b: Points, tolerance: float) -> np.ndarray:
        """Tell which points are those of the same cycle."""
        return np.array((abs(self.offset(a.states, b.states)) <= tolerance).all(axis=1))

    def between(self, a: Points, b: Points, share: np.ndarray) -> np.ndarray:
        """Return the states that far from a to b, on the cubic that has the tangents of both."""
        unit, s, chord = self.unit(a.states), share[:, None], b.states - a.states
        reach = length(chord / unit)[:, None] * unit
        bend = (1 - s) * (a.tangents * reach - chord) - s * (b.tangents * reach - chord)
        return a.states + s * chord + s * (1 - s) * bend

    def chords(self, a: Points, b: Points) -> np.ndarray:
        """Return the steps from a to b, in units."""
        return (b.states - a.states) / self.unit(a.states)


def nearer(a: Points, b: Points, share: np.ndarray) -> Points:
    """Return, of each step from a to b, the end that is nearer to that share of it."""
    return Points.join([a, b]).take(np.arange(a.count) + a.count * (share > 0.5))
