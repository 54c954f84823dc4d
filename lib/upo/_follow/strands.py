"""A diagram as lines and marks to draw."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from upo._follow.diagram import Diagram
from upo._follow.points import EQUILIBRIUM, NEUTRAL

HEIGHTS = ("points", "amplitude", "range", "min", "max", "time", "instability")
HOPF, CENTRE = "Hopf", "centre"  # The names of a branch's end at an equilibrium.


class Strands(NamedTuple):
    """Lines over the parameter, one a column, and for each of their steps how it is drawn."""

    values: np.ndarray
    heights: np.ndarray
    joined: np.ndarray  # For each step and column.
    stable: np.ndarray  # For each step.

    def line(self, stable: bool) -> np.ndarray:
        """Return the stable steps, or the others, as rows of x and y with NaN between runs.

        Each run goes from left to right. So the dashes of mirror images that coincide fall on
        each other, and do not add up to a solid line.
        """
        parts, chosen = [np.empty((0, 2))], self.joined & (self.stable == stable)[:, None]
        for strand, drawn in zip(self.heights.T, chosen.T, strict=True):
            ways = np.where(np.diff(self.values) < 0, -1, 1) * drawn
            for first, last in itertools.pairwise(np.flatnonzero(np.diff([0, *ways, 0]))):
                if ways[first]:
                    run = np.c_[self.values, strand][first : last + 1][:: ways[first]]
                    parts += [run, np.full((1, 2), np.nan)]
        return np.vstack(parts)

    def least(self) -> Strands:
        """Return only the strand that is lowest halfway along, or else the first."""
        column = [np.nan_to_num(self.heights[len(self.values) // 2], nan=np.inf).argmin()]
        return self._replace(heights=self.heights[:, column], joined=self.joined[:, column])


def of_branch(diagram: Diagram, number: int, y: str, coordinate: int) -> Strands:
    """Return one of the `HEIGHTS` along a branch."""
    branch, region = diagram._branches[number], diagram._family.region
    known, (values, orbits, _) = diagram._facts(branch), diagram.path(number)
    ends, sizes = known.extremes[..., coordinate], known.logs.real
    heights = {
        "points": orbits[..., coordinate] if orbits.size else np.full((len(values), 1), np.nan),
        "amplitude": np.diff(ends) / 2, "range": ends, "min": ends[:, :1], "max": ends[:, 1:],
        "time": known.times[:, None], "instability": known.instability[:, None],
    }[y]  # fmt: skip
    joined = np.isfinite(np.diff(heights, axis=0))
    if y == "points":  # Not across an angle's seam, or where a cycle gains a crossing.
        joined &= np.diff(np.isnan(heights).sum(axis=1))[:, None] == 0
    if region.periodic[coordinate] and y not in ("time", "instability"):
        joined &= abs(np.diff(heights, axis=0)) < region.width[coordinate] / 2
    largest = sizes.max(axis=1, initial=-1)
    # A step that begins at a bifurcation is as its other end.
    return Strands(values, heights, joined, largest[:-1] + largest[1:] <= 2 * NEUTRAL)


def marks(diagram: Diagram, number: int, strands: Strands) -> list[tuple[str, float, float]]:
    """Return the kind, the value and the height of what is to be marked on a branch."""
    branch, heights = diagram._branches[number], strands.heights
    found = []
    for row in (x for x in diagram._events if x["branch"] == number):
        states = np.repeat(row["event"].point.states, branch.points.count, axis=0)
        nearest = abs(diagram._family.offset(states, branch.points.states)).max(axis=1).argmin()
        found += [(row["kind"], row["value"], height) for height in heights[nearest]]
    ends = (end for end in (0, -1) if branch.ends[end] == EQUILIBRIUM)
    name = HOPF if getattr(diagram._family.parameter.system, "_level", None) is None else CENTRE
    return found + [(name, strands.values[end], heights[end, 0]) for end in ends]


def of_equilibria(diagram: Diagram, y: str, coordinate: int) -> list[Strands]:
    """Return the equilibria, for a height that they have."""
    found = []
    for _, rows in diagram.equilibria.groupby("branch") if y not in ("time", "instability") else ():
        heights = rows[[f"x{coordinate + 1}"]].to_numpy() * (y != "amplitude")
        stable = np.maximum(rows["unstable"].to_numpy()[1:], rows["unstable"].to_numpy()[:-1]) == 0
        found.append(
            Strands(rows["value"].to_numpy(), heights, np.ones((len(stable), 1), bool), stable)
        )
    return found
