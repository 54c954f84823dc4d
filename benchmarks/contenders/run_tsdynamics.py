"""The periodic_orbits of tsdynamics, on compiled kernels, in short calls."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import tsdynamics
from maps import Problem
from numba import njit
from timing import Record, Search, measure, read_task


def prepare(problem: Problem) -> Search:
    step, jacobian = problem.step, problem.jacobian
    step_array, jacobian_array = (
        njit(lambda u: np.array(step(u))),
        njit(lambda u: np.array(jacobian(u))),
    )

    class Compiled(tsdynamics.DiscreteMap):
        params: ClassVar[dict[str, float]] = {}
        dim = problem.dimension

        @staticmethod
        def _step(u: np.ndarray) -> Any:
            return step_array(u)

        @staticmethod
        def _jacobian(u: np.ndarray) -> Any:
            return jacobian_array(u)

    system = Compiled()

    def search(settings: Record, rng: np.random.Generator) -> Iterator[list[np.ndarray]]:
        options = dict(settings)
        source = options.pop("seeds")
        for seed in problem.seeds(source, rng):
            # It draws its own seeds from a box, so a tiny box is the way to hand it one.
            region = problem.box if source == "box" else [(x, x + 1e-12) for x in seed]
            orbits = tsdynamics.analysis.periodic_orbits(
                system, problem.period, region, seed=int(rng.integers(2**31)),
                n_seeds=50 if source == "box" else 1, **options,
            )  # fmt: skip
            yield [np.asarray(orbit)[0] for orbit in orbits]

    return search


if __name__ == "__main__":
    task = read_task()
    np.seterr(all="ignore")
    measure(task, prepare(Problem(task["system"], task["period"])), "tsdynamics")
