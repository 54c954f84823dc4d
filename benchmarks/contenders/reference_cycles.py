"""Write one case's true cycles: those of upo, if their number is confirmed."""

import runpy
from pathlib import Path

import numpy as np
from timing import read_task

import upo

if __name__ == "__main__":
    task = read_task()
    known = runpy.run_path(str(Path(__file__).parents[2] / "tests" / "reference.py"))
    counts = {"ikeda": known["IKEDA"], "henon": known["HENON"], "double_rotor": known["ROTOR"]}
    system, period = getattr(upo.systems, task["system"])(), task["period"]
    points = upo.find_cycles(system, period)[period].points
    listed = counts[task["system"]][period - 1 : period]
    (count,) = listed or upo.find_cycles(system, period, random_seed=100).counts().values()
    if len(points) != count:
        raise SystemExit(f"upo found {len(points)} cycles, but there should be {count}.")
    np.savez(task["reference"], points=points, periodic=np.array(system.periodic, dtype=bool))
