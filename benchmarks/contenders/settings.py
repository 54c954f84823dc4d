"""The cases, the contenders, and the best settings that were found for each."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Case:
    key: str
    title: str
    system: str
    period: int
    budget: float = 10  # Seconds for a run.


@dataclass(frozen=True)
class Contender:
    """One row of the tables. With a ``version``, it is installed in an environment of its own."""

    name: str
    runner: str
    style: tuple[str, str, str]  # Colour (Okabe and Ito), dashes and marker.
    about: str
    settings: dict[str, dict[str, Any]]  # For each case in which it takes part.
    version: str | None = None
    python: int = 11  # The least minor version of Python 3.

    @property
    def is_peer(self) -> bool:
        return self.runner != "run_upo.py"


CASES = {
    case.key: case
    for case in (
        Case("ikeda-10", "Ikeda, period 10", "ikeda", 10),
        Case("ikeda-13", "Ikeda, period 13", "ikeda", 13),
        Case("ikeda-16", "Ikeda, period 16", "ikeda", 16, budget=250),
        Case("henon-18", "Henon (1.4, 0.3), period 18", "henon", 18),
        Case("rotor-3", "Double rotor, period 3", "double_rotor", 3),
        Case("rotor-5", "Double rotor, period 5", "double_rotor", 5, budget=60),
    )
}

METHOD = """\
- A cycle counts when a returned point lies within 1e-6 of it. The reference cycles are upo's. Their
  number must equal that in `tests/reference.py`, or else a second search's. Checking is off the
  clock.
- A peer's clock stops when its last cycle first appears, which a user could not know. upo's clock
  runs for the whole call, with the stopping rule and the shorter periods that it searches first.
  Its curve comes from further calls that `time_limit` cuts short.
- Warm is the median of up to nine random seeds; another starts in the first 5 to 10 s.
  Cold runs from the start of a new process with empty numba and upo caches, through imports and
  compilation, to the end of the first run. Peak memory is that whole process's.
- Cores used is CPU time over wall time. Each peer is one serial loop over seeds.
- The peers get numba-compiled maps and exact Jacobians. Their seeds, made on the clock, come from
  a `box`, a `trajectory`, or the `closest 1/N` of a trajectory's returns after p steps. All three
  were tried for each peer and case, with N = 10, 100 and 1000. Settings were varied one at a time,
  and compared by the time to finish, or else by the cycles found in one second of CPU time.
  The two long cases take the settings of the next shorter one. They leave out tsdynamics and
  upo-sd, which fall short there already."""

_NEWTON = {"convergence_threshold": 1e-6, "max_iter": 10}
_ORBITS = {"method": "newton", "tol": 1e-9, "max_iter": 15}

CONTENDERS = {
    contender.name: contender
    for contender in (
        Contender(
            "pynamicalsys",
            "run_pynamicalsys.py",
            ("#E69F00", "--", "s"),
            "`find_periodic_orbit` with one seed a call, which selects Newton's method, and with "
            "`periods=` for the rotor's angles. Tried: `max_iter` 6, 10, 15 and 30; "
            "`convergence_threshold` 1e-6, 1e-9 and 1e-12. Its grid search returns one point for "
            "a whole grid, and was not tried.",
            {
                "ikeda-10": _NEWTON | {"convergence_threshold": 1e-9, "seeds": "closest 1/100"},
                "ikeda-13": _NEWTON | {"seeds": "closest 1/1000"},
                "ikeda-16": _NEWTON | {"seeds": "closest 1/1000"},
                "henon-18": _NEWTON | {"max_iter": 15, "seeds": "closest 1/100"},
                "rotor-3": _NEWTON | {"max_iter": 15, "seeds": "box"},
                "rotor-5": _NEWTON | {"max_iter": 15, "seeds": "box"},
            },
            version="1.7.0",
        ),
        Contender(
            "tsdynamics",
            "run_tsdynamics.py",
            ("#CC79A7", "-.", "D"),
            "`analysis.periodic_orbits`, with 50 seeds a call from a box, or else with a tiny "
            "region about each of our seeds. It does not wrap residuals, so the rotor's map wraps "
            "its own angles. Tried: `max_iter` 6, 15 and 30; `tol` 1e-6 and 1e-9; and, with three "
            'matrices, `method="dl"` (`beta` 1 and 100) and `method="sd"` (`lam` 1e-3).',
            {
                "ikeda-10": _ORBITS | {"seeds": "closest 1/1000"},
                "ikeda-13": _ORBITS | {"max_iter": 30, "seeds": "closest 1/1000"},
                "henon-18": _ORBITS | {"tol": 1e-6, "seeds": "closest 1/100"},
                "rotor-3": _ORBITS | {"seeds": "box"},
            },
            version="6.1.1",
            python=12,
        ),
        Contender(
            "scipy",
            "run_scipy.py",
            ("#009E73", ":", "^"),
            "`optimize.root` on f^p(x) - x. Tried: `hybr` and `lm`; `maxfev` 15, 40 and the "
            "default; `factor` 0.1 and the default; `xtol` 1e-6 and the default.",
            {
                "ikeda-10": {"method": "hybr", "seeds": "trajectory"},
                "ikeda-13": {"method": "hybr", "seeds": "closest 1/1000"},
                "ikeda-16": {"method": "hybr", "seeds": "closest 1/1000"},
                "henon-18": {"method": "hybr", "xtol": 1e-6, "seeds": "closest 1/100"},
                "rotor-3": {"method": "hybr", "seeds": "box"},
                "rotor-5": {"method": "hybr", "seeds": "box"},
            },
        ),
        Contender(
            "upo-sd",
            "run_upo.py",
            ("#56B4E9", "--", "v"),
            '`find_cycles` with `method="sd"`, the paper\'s eq. (2), and the budget as its '
            "`time_limit`. One thread for each core.",
            {key: {"method": "sd"} for key in CASES if CASES[key].budget <= 10},
        ),
        Contender(
            "upo-1-thread",
            "run_upo.py",
            ("#0072B2", "-", "P"),
            "`find_cycles` with `threads=1`.",
            {key: {"threads": 1} for key in CASES},
        ),
        Contender(
            "upo",
            "run_upo.py",
            ("#000000", "-", "o"),
            "`find_cycles` with its defaults: one thread for each core.",
            {key: {} for key in CASES},
        ),
    )
}
