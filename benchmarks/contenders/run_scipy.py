"""Multi-start scipy.optimize.root on a compiled f^p(x) - x, with its exact Jacobian."""

from collections.abc import Iterator
from math import pi
from typing import Any

import numpy as np
from maps import Problem
from numba import njit
from scipy.optimize import root
from timing import Record, Search, measure, read_task


def prepare(problem: Problem) -> Search:
    step, jacobian = problem.step, problem.jacobian
    period, d, angles = problem.period, problem.dimension, problem.angles

    @njit
    def residual(x: np.ndarray) -> np.ndarray:
        u = x.copy()
        for _ in range(period):
            for i, value in enumerate(step(u)):
                u[i] = value
        for i in range(d):
            u[i] = (u[i] - x[i] + pi) % (2 * pi) - pi if i < angles else u[i] - x[i]
        return u

    @njit
    def derivative(x: np.ndarray) -> Any:
        u, product, spare = x.copy(), np.eye(d), np.empty((d, d))
        for _ in range(period):
            local = jacobian(u)
            for i in range(d):
                for j in range(d):
                    spare[i, j] = 0.0
                    for k in range(d):
                        spare[i, j] += local[i][k] * product[k, j]
            product, spare = spare, product
            for i, value in enumerate(step(u)):
                u[i] = value
        for i in range(d):
            product[i, i] -= 1
        return product

    def search(settings: Record, rng: np.random.Generator) -> Iterator[list[np.ndarray]]:
        options = dict(settings)
        method = options.pop("method")
        for seed in problem.seeds(options.pop("seeds"), rng):
            result = root(residual, seed, jac=derivative, method=method, options=options)
            yield [result.x] if abs(result.fun).max() < 1e-6 else []

    return search


if __name__ == "__main__":
    task = read_task()
    measure(task, prepare(Problem(task["system"], task["period"])), "scipy")
