"""The Newton solver of pynamicalsys, with an exact Jacobian, looped over seeds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from maps import Problem
from numba import njit
from pynamicalsys import DiscreteDynamicalSystem
from timing import Record, Search, measure, read_task


def prepare(problem: Problem) -> Search:
    step, local, d = problem.step, problem.jacobian, problem.dimension

    @njit
    def mapping(u: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return np.array(step(u))

    @njit
    def jacobian(u: np.ndarray, parameters: np.ndarray, *args: Any) -> np.ndarray:
        return np.array(local(u))

    system = DiscreteDynamicalSystem(
        mapping=mapping, jacobian=jacobian, system_dimension=d, parameters=[0.0]
    )
    turns = np.where(np.arange(d) < problem.angles, 2 * np.pi, np.inf) if problem.angles else None

    def search(settings: Record, rng: np.random.Generator) -> Iterator[list[np.ndarray]]:
        options = dict(settings)
        for seed in problem.seeds(options.pop("seeds"), rng):
            try:
                yield [system.find_periodic_orbit(seed, problem.period, periods=turns, **options)]
            except (RuntimeError, np.linalg.LinAlgError):  # How it says that a seed failed.
                yield []

    return search


if __name__ == "__main__":
    task = read_task()
    measure(task, prepare(Problem(task["system"], task["period"])), "pynamicalsys")
