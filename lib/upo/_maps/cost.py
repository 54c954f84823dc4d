"""What a step of a model costs. Rules that spend steps have a budget for each class."""

from __future__ import annotations

import enum
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")


class Cost(enum.IntEnum):
    """A class of models. None changes what counts as a cycle."""

    FORMULA = 0  # A step takes nanoseconds.
    BLACK_BOX = 1  # It takes microseconds or more.
    FLOW = 2  # A compiled return takes microseconds, but a call for any number of them far longer.
    COSTLY = 3  # It takes milliseconds: a stiff, large or untraced flow, or a black box that loops.


class ByCost(NamedTuple, Generic[T]):
    """A value for each class, to be indexed with a model's ``cost``."""

    formula: T
    black_box: T
    flow: T
    costly: T


# The points that a quick look at the region can afford.
PROBES = ByCost(formula=256, black_box=32, flow=32, costly=16)
