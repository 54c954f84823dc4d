"""Write one case's true cycles: those of upo, if their number is that of tests/reference.py."""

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
    if len(points) != (count := counts[task["system"]][period - 1]):
        raise SystemExit(f"upo found {len(points)} cycles, but tests/reference.py has {count}.")
    np.savez(task["reference"], points=points, periodic=np.array(system.periodic, dtype=bool))
