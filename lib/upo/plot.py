"""Pictures of cycles, diagrams, fields and basins.

Each function draws on ``ax``, or on new axes, and returns them. Further keywords go to matplotlib.
Where cycles are wanted, a catalogue will do as well as one period. ``coordinates`` picks two or
three, by number or by name. Cycles know their names, and ``names`` gives those of an array. In one
dimension a point is drawn against the next. Axes have equal scales if their ranges are alike.
For the look of the paper's figures, call ``matplotlib.pyplot.style.use(upo.plot.STYLE)`` first.
"""

from upo._plots.basins import basins
from upo._plots.files import save
from upo._plots.look import STYLE, legend
from upo._plots.phase_space import curves, cycles, partition, trajectory, vector_field
from upo._plots.series import convergence, diagram

__all__ = [
    "STYLE", "basins", "convergence", "curves", "cycles", "diagram", "legend", "partition",
    "save", "trajectory", "vector_field",
]  # fmt: skip


def __dir__() -> list[str]:
    return __all__
