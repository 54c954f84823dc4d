"""A flow's equilibria along the interval, and the points on them at which cycles are born.

They are followed as the fixed points of x + s f(x), with a small constant s for each coordinate.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from upo._curves import hopf
from upo._curves.motion import Motion
from upo._follow.maps import MapFamily
from upo._follow.parameter import Parameter
from upo._follow.points import TORUS, Branch
from upo._maps.cost import Cost
from upo._maps.model import Model
from upo._maps.region import Region

_SAMPLES = 64
_ACCURACY = 1e-5  # Rounding grows with stiffness. So much will do to start `hopf.centre` from.
_ON_AXIS = 1e-6  # An eigenvalue is imaginary if its real part is below this share of it.


def _typical(sizes: np.ndarray) -> float:
    return float(np.median(sizes[(sizes > 0) & (sizes < np.inf)].tolist() or 1))


class _Nudge(Model):
    """The map (x, value) -> (x + s f(x), value). Each s makes a typical slope about 1."""

    def __init__(self, motion: Motion, whole: Region) -> None:
        super().__init__(whole)
        self.motion, unit = motion, whole.unit[:-1]
        if not motion.traced:
            self.cost, self.noise, self.jacobian_noise = Cost.BLACK_BOX, 1e-14, 1e-10
        slopes = motion.at_rest(whole.sample(_SAMPLES, np.random.default_rng(0)))[1][..., :-1]
        rates = abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)))
        # The slowest rate that is typical, and the fastest.
        self.slow, self.fast = (
            _typical(x) for x in (np.where(rates > 0, rates, np.inf).min(axis=1), rates.max(axis=1))
        )
        sizes = abs(slopes * unit / unit[:, None]).max(axis=2).T
        self.steps = 1 / np.array([_typical(x) for x in sizes])

    def step(self, x: np.ndarray) -> np.ndarray:
        return self.linearise(x)[0]

    def linearise(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        f, slopes = self.motion.at_rest(x)
        images, jacobians = x.copy(), np.tile(np.eye(self.dimension), (*x.shape[:-1], 1, 1))
        images[..., :-1] += self.steps * f
        jacobians[..., :-1, :] += self.steps[:, None] * slopes
        return images, jacobians


class Equilibria(MapFamily):
    """Their "multipliers" lie outside the unit circle where the eigenvalues have real parts > 0."""

    model: _Nudge

    def __init__(self, parameter: Parameter, motion: Motion, region: Region) -> None:
        super().__init__(parameter, region, False, _Nudge(motion, parameter.beside(region)))
        self._smooth = motion.smooth
        self.noise = min(self.noise * max(1, self.model.fast / self.model.slow / 100), _ACCURACY)
        self.accuracy = max(self.accuracy, min(100 * self.noise, _ACCURACY))

    def _tries(self, x: np.ndarray, period: int) -> np.ndarray:
        return x

    def _spectrum(self, jacobians: np.ndarray) -> np.ndarray:
        steps = self.model.steps
        slopes = (jacobians[:, 0] - np.eye(self.dimension)) / steps[:, None]
        known = np.isfinite(slopes).all(axis=(1, 2))
        rates = np.full(slopes.shape[:2], np.nan + 0j)
        rates[known] = np.linalg.eigvals(slopes[known])
        found = np.exp(rates / (abs(rates) + 0.1 * self.model.slow))
        return np.take_along_axis(found, np.lexsort((-found.imag, -abs(found))), axis=1)

    def rates(self, states: np.ndarray) -> np.ndarray:
        """Return the eigenvalues, those with the largest real part first."""
        slopes = np.nan_to_num(self.model.motion.at_rest(states)[1][..., :-1])
        return np.sort(np.linalg.eigvals(slopes).astype(complex))[:, ::-1]

    def centres(self, branch: Branch) -> Iterator[tuple[float, hopf.Centre | None]]:
        """Yield a branch's Hopf points, or those of its centres that have the flow's level.

        Each comes with a value near it, and is None if it could not be located.
        """
        motion, states = self.model.motion, branch.points.states
        tori = (x for x in (*branch.events, *branch.unplaced) if x.kind == TORUS)
        places = [event.point.states[0] for event in tori]
        if motion.level is not None:
            above = motion.surfaces(states[:, :-1], states[:, -1])[0][:, -1] > motion.level
            places = list(states[:-1][above[:-1] != above[1:]])
        for place in places:
            rates = (rates := self.rates(place[None])[0])[rates.imag > 0]
            slants = abs(rates.real) / rates.imag
            least = slants.min(initial=np.inf) if motion.level is None else 0
            for rate in rates[slants <= max(least, _ON_AXIS)]:
                yield place[-1], hopf.centre(motion, place[:-1], place[-1], rate.imag)
