"""What becomes of the orbits that do not return to a section, in words for the user."""

from __future__ import annotations

from collections.abc import Set

import numpy as np

from upo import _clock
from upo._flows.flights import Flyer
from upo._integrators.integrator import Landing, Task

_SAMPLES, _PATIENT = 256, 2**14  # So many orbits show, in so many steps, why none returns.
_FATES = {Landing.RESTING: "comes to rest", Landing.LOST: "runs away"}
_MOVING = 1e-3  # An orbit that stays within this part of the region is coming to rest.


def _samples(flyer: Flyer) -> np.ndarray:
    return flyer.region.sample(_SAMPLES, np.random.default_rng(0))


def _on_section(flyer: Flyer) -> np.ndarray:
    x = flyer.depart(_samples(flyer))[0]
    return x[flyer.region.contains(x)]


def _is_undefined_on_section(flyer: Flyer) -> bool:
    velocity = flyer.fly(Task(_on_section(flyer), until=0.0)).velocity
    return bool((~np.isfinite(velocity)).any(axis=1).sum() > len(velocity) / 2)


@np.errstate(all="ignore")
def common_fate(flyer: Flyer, among: Set[Landing] = _FATES.keys()) -> str:
    """Say how the orbits end that do not return. Say nothing if any ends for our own reasons."""
    task = flyer.task(_on_section(flyer))._replace(most_steps=min(flyer.most_steps, _PATIENT))
    fates = set(flyer.fly(task).outcome.tolist()) - {Landing.ARRIVED}
    if not fates or fates - among or _is_undefined_on_section(flyer) or _clock.expired():
        return ""
    return f"every orbit {' or '.join(_FATES[fate] for fate in sorted(fates))}"


@np.errstate(all="ignore")
def why_no_crossing(flyer: Flyer, on_level: bool) -> str:
    """Return the cause and the remedy."""
    heights = flyer.field.surfaces(_samples(flyer))[0][:, 0]
    if not ((heights < 0).any() and (heights > 0).any()):
        return (
            "No orbit from the region crosses the section, as its function does not change sign "
            "there. Correct it, or the region. For an angle phi, sin(phi) rises through 0 once in "
            "a turn, which phi % (2 * pi) does not."
        )
    if _is_undefined_on_section(flyer):
        return (
            "No orbit can leave the section, as the field has no value there. It may be 0 / 0, as "
            "x / (1 - exp(-x)) is at x = 0. Move the section slightly."
        )
    fate = common_fate(flyer)
    return (
        f"No orbit from the region{', at this level,' * on_level} crosses the section in the given "
        f"direction{f': {fate}' if fate else ''}. Choose a section through the attractor, or the "
        "other direction."
    )


@np.errstate(all="ignore")
def wanders(flyer: Flyer, x: np.ndarray) -> bool:
    """Tell whether an orbit runs out of steps before it returns, while still moving."""
    if flyer.fly(flyer.task(x[None])).outcome[0] != Landing.UNFINISHED:
        return False
    most, region = flyer.most_steps * np.linspace(1, 2, 8), flyer.region
    later = flyer.integrator().fly(Task(np.tile(x, (len(most), 1)), most_steps=most)).x
    moving = (np.ptp(later, axis=0) > _MOVING * region.unit).any()
    return bool(moving and region.contains(later).any())
