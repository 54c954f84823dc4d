"""What a way of guessing orbits is: one record. The folder `strategies` has a file for each."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from upo._core.stabilised import Pursuit
from upo._maps.model import Model
from upo._search.claim import Claim
from upo._search.foci import Foci
from upo._search.splice import Pieces
from upo._search.survey import Survey
from upo._search.table import Table

USUAL_COST = 6.0  # Newton's method goes round a guess about so many times.


@dataclass(frozen=True)
class Setting:
    """What all the jobs of one period share."""

    model: Model
    period: int
    pursuit: Pursuit
    matrices: np.ndarray | None
    starts: np.ndarray  # Points on the attractors, or the user's seeds. There may be none.
    shorter: Pieces  # The points of shorter cycles.
    survey: Survey | None = None  # Of a map that may live on a thin set.
    foci: Foci | None = None  # Of a flow.
    claim: Claim = Claim()  # noqa: RUF009


class Situation(NamedTuple):
    """What decides whether a strategy takes part in a round."""

    setting: Setting
    cycles: int  # Those of this period that are known.
    alone: bool = False  # The method has no other strategy.
    minor: bool = False  # The period is searched only for the sake of others.
    on_table: bool = False  # The guesses will be closed on a table of known steps.
    checking: bool = False  # They are to check on such a table, and so must owe nothing to it.


class Share(NamedTuple):
    """A strategy's claim on a round. By default it gets the more seeds, the more it has found."""

    fixed: float = 0.0  # A set part of the seeds instead, if its finds are too rare to be scored.
    most: float = math.inf  # The number of different guesses that it can make.


@dataclass(frozen=True)
class Job:
    """So many guesses by each of some strategies. ``key`` seeds their random numbers."""

    counts: tuple[tuple[Strategy, int], ...]
    key: tuple[int, ...]
    seeds: np.ndarray | None = None  # The user's.
    parents: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0)))  # Mostly rare cycles,
    parent_hits: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # their hits,
    parent_rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # and their places.
    table: Table | None = None  # It works on this in place of the model.
    slight: bool = False  # It will be over in some milliseconds.


class Guesses(NamedTuple):
    """Orbits of shape (n, p, N), and the steps of f that they cost."""

    orbits: np.ndarray
    steps: int = 0
    parents: np.ndarray | None = None  # Which of the job's each is from. A hit on that is none.
    telling: np.ndarray | bool = True  # Whose hits show that a cycle is easy to find.


@dataclass(frozen=True)
class Strategy:
    """A way to guess. All that the search knows of it is here."""

    name: str  # Checkpoints keep its score under this.
    guess: Callable[[Setting, Job, int, np.random.Generator], Guesses]
    applies: Callable[[Situation], Share | None]

    cost: float = USUAL_COST  # In steps of f for each point of a guess, until that is measured.
    favour: float = 1.0  # Its score is multiplied by this.
    table_weight: float = 0.0  # On a table nothing is scored, and the seeds go by these weights.

    needs_shorter: bool = False  # Does it read `Setting.shorter`,
    needs_parents: bool = False  # or `Job.parents`?
    takes_seeds: bool = False  # Can it start from `Job.seeds`?

    independent: bool = True  # Could it find a cycle that resembles no known one of its period?
    made_for_thin_sets: bool = False  # There, other strategies' guesses count only if they close.
