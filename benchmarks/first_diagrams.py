"""How long does a user wait for a first diagram, with no cycle given and nothing compiled?

python benchmarks/first_diagrams.py [NAME ...]

Each diagram has a process of its own and an empty cache. The clock runs from before the imports.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import upo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import models


def bump(x, p=0.0):
    return x**3 - (0.5 + np.exp(-(((p - 0.41) / 0.003) ** 2))) * x


def food_chain(**options):
    return upo.Flow(models.food_chain, start=(0.8, 0.7, 0.4), **options), "e", (0.05, 0.9)


def spring():
    flow = upo.Flow(
        models.soft_duffing, start=(0.1, 0), forcing_period=lambda omega: 2 * np.pi / omega
    )
    return flow, "omega", (0.5, 1.6)


def measles():
    start, params = (0.06, 0.001, 0.001, 0.938), {"p": models.MEASLES}
    return upo.Flow(models.seir, start=start, params=params, forcing_period=1), "beta1", (0, 0.3)


def peroxidase():
    return upo.Flow(models.peroxidase, [(0, 15), (0, 20), (0, 0.1), (0, 4)]), "k8", (0.8, 0.85)


CASES = {
    "coupled logistic": lambda: (upo.systems.coupled_logistic(r=3, e=0.01), "r", (2.5, 4)),
    "bump": lambda: (upo.Map(bump, [(-0.9, 0.9)]), "p", (0, 1)),
    "canard": lambda: (upo.Flow(models.fitzhugh_nagumo, start=(2, 0)), "I", (0, 1.5)),
    "enzyme": lambda: (upo.Flow(models.enzyme, [(0, 100), (0, 300)]), "rho", (2.5, 5.5)),
    "food chain": food_chain,
    "food chain by maxima": lambda: food_chain(
        section=lambda x, y, z, e: models.food_chain(x, y, z, e)[2], direction=-1
    ),
    "spring": spring,
    "measles": measles,
    "peroxidase": peroxidase,
}


def main():
    if sys.argv[1:2] == ["--inside"]:
        print(upo.follow(*CASES[sys.argv[2]](), periods=1, progress=False).status)
        return
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as cache:
            began = time.perf_counter()
            status = subprocess.check_output(
                [sys.executable, __file__, "--inside", name],
                env=os.environ | {"UPO_CACHE_DIR": cache, "NUMBA_CACHE_DIR": cache},
                text=True,
            )
            print(f"{name}: {time.perf_counter() - began:.1f} s, {status.strip()}", flush=True)


if __name__ == "__main__":
    main()
