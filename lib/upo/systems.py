"""Built-in systems. Each is a plain function, and takes the same path as a user's.

All take their parameters, and ``region=`` in place of the default box. That box follows the
parameters, so that it goes on holding the attractor.
"""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable
from math import cos, exp, isfinite, pi, sin, sqrt
from typing import Any, ParamSpec, TypeVar

import numpy as np

from upo._attractors.attractor import hull
from upo._errors import positive, unknown, whole
from upo._maps.region import MOST_DIMENSIONS
from upo._system.flow import Flow
from upo._system.system import Bounds, Map

__all__ = [
    "chua", "coupled_henon", "coupled_logistic", "double_rotor", "duffing", "henon", "henon_heiles",
    "ikeda", "kuramoto_sivashinsky", "logistic", "lorenz", "rossler", "standard",
]  # fmt: skip


def __dir__() -> list[str]:
    return __all__


_P = ParamSpec("_P")
_S = TypeVar("_S")


def _checking(factory: Callable[_P, _S]) -> Callable[_P, _S]:
    """Check the parameters before a default region is computed from them."""
    signature = inspect.signature(factory)

    @functools.wraps(factory)
    def checked(*args: _P.args, **params: _P.kwargs) -> _S:
        for name in params:
            if name not in signature.parameters:
                raise unknown("parameter", name, signature.parameters)
        for name, value in signature.bind(*args, **params).arguments.items():
            if name != "region" and not (isinstance(value, numbers.Real) and isfinite(value)):
                raise ValueError(f"The parameter {name!r} is {value!r}. Give it a finite number.")
        return factory(*args, **params)

    return checked


def _either(region: Bounds | None, default: Callable[[], Any]) -> Bounds:
    return default() if region is None else region


def _ikeda(x: float, y: float, a: float, b: float, kappa: float, eta: float) -> Any:
    w = kappa - eta / (1 + x**2 + y**2)
    return a + b * (x * cos(w) - y * sin(w)), b * (x * sin(w) + y * cos(w))


def _ikeda_inverse(x: float, y: float, a: float, b: float, kappa: float, eta: float) -> Any:
    u, v = (x - a) / b, y / b
    w = kappa - eta / (1 + u**2 + v**2)
    return u * cos(w) + v * sin(w), v * cos(w) - u * sin(w)


@_checking
def ikeda(
    a: float = 1.0, b: float = 0.9, kappa: float = 0.4, eta: float = 6.0, *,
    region: Bounds | None = None,
) -> Map:  # fmt: skip
    """The Ikeda map, eq. (7): z' = a + b z exp(i w), w = kappa - eta / (1 + |z|^2).

    The default region is a tight box around the chaotic attractor, and leaves out the two fixed
    points that lie off it. Without such an attractor it is the box that holds every cycle.
    """
    params = {"a": a, "b": b, "kappa": kappa, "eta": eta}

    def default() -> Any:
        radius = 1.01 * max(abs(a), 1e-3) / max(abs(1 - abs(b)), 0.01)  # No cycle has a larger |z|.
        whole_map = Map(_ikeda, [(-radius, radius)] * 2, params=params)
        start = [(-abs(a) / 2 - 1e-3, abs(a) / 2 + 1e-3)] * 2
        return hull(whole_map._model(), start, margin=0.005, aperiodic=True) or whole_map.region

    inverse = _ikeda_inverse if b else None
    return Map(_ikeda, _either(region, default), params=params, inverse=inverse, name="ikeda")


def _henon_reach(a: float, b: float) -> float:
    """Return a little more than the largest |x| of a bounded orbit."""
    if a == 0:
        raise ValueError("With a = 0 the map is linear, and has no natural region. Pass region=.")
    return 1.05 * (1 + abs(b) + sqrt((1 + abs(b)) ** 2 + 4 * abs(a))) / (2 * abs(a))


def _henon_box(a: float, b: float, sites: int) -> list[tuple[float, float]]:
    x = _henon_reach(a, b)
    y = x * (abs(b) or 1)
    return [(-x, x)] * sites + [(-y, y)] * sites


@_checking
def henon(a: float = 1.4, b: float = 0.3, *, region: Bounds | None = None) -> Map:
    """The Henon map: x' = 1 - a x^2 + y, y' = b x. The default region holds every cycle."""
    return Map(
        lambda x, y, a, b: (1 - a * x**2 + y, b * x),
        _either(region, lambda: _henon_box(a, b, 1)),
        params={"a": a, "b": b},
        inverse=(lambda x, y, a, b: (y / b, x - 1 + a * (y / b) ** 2)) if b else None,
        name="henon",
    )


def _ring(x: np.ndarray, a: float, e: float) -> np.ndarray:
    g = 1 - a * x**2
    return (1 - e) * g + e / 2 * (np.roll(g, 1) + np.roll(g, -1))


@_checking
def coupled_henon(
    n: int = 3, a: float = 1.4, b: float = 0.3, e: float = 0.01, *, region: Bounds | None = None
) -> Map:
    """A ring of n Henon maps, with coordinates (x_1 .. x_n, y_1 .. y_n).

    x_i' = (1 - e) g_i + e (g_(i-1) + g_(i+1)) / 2 + y_i and y_i' = b x_i, where g_i = 1 - a x_i^2.
    """
    n = whole(n, "n")

    def forward(v: np.ndarray, a: float, b: float, e: float) -> Any:
        return np.concatenate([_ring(v[:n], a, e) + v[n:], b * v[:n]])

    def backward(v: np.ndarray, a: float, b: float, e: float) -> Any:
        return np.concatenate([v[n:] / b, v[:n] - _ring(v[n:] / b, a, e)])

    return Map(
        forward,
        _either(region, lambda: _henon_box(a * max(0.25, 1 - 2 * abs(e)), b, n)),
        params={"a": a, "b": b, "e": e},
        inverse=backward if b else None,
        name="coupled_henon",
        names=[f"{letter}{i + 1}" for letter in "xy" for i in range(n)],
    )


def _logistic_box(r: float) -> tuple[float, float]:
    """Return [0, 1] and what the fixed point 1 - 1/r adds to it, with room for a proof."""
    reach = 0.05 + (max(0.0, 1 / r - 1, -1 / r) if r else 0.0)
    return -reach, 1 + reach


@_checking
def logistic(r: float = 4.0, *, region: Bounds | None = None) -> Map:
    """The logistic map: x' = r x (1 - x). The default region holds every cycle."""
    box = _either(region, lambda: [_logistic_box(r)])
    return Map(lambda x, r: r * x * (1 - x), box, params={"r": r}, name="logistic")


@_checking
def coupled_logistic(r: float = 4.0, e: float = 0.1, *, region: Bounds | None = None) -> Map:
    """Two logistic maps g: x' = (1 - e) g(x) + e g(y), y' = (1 - e) g(y) + e g(x).

    The paper names a "2D-logistic map" without defining it. This is our reading.
    """

    def forward(x: float, y: float, r: float, e: float) -> Any:
        gx, gy = r * x * (1 - x), r * y * (1 - y)
        return (1 - e) * gx + e * gy, (1 - e) * gy + e * gx

    box = _either(region, lambda: [_logistic_box(r)] * 2)
    return Map(forward, box, params={"r": r, "e": e}, name="coupled_logistic")


@_checking
def standard(k: float = 0.971635, *, region: Bounds | None = None) -> Map:
    """Chirikov's standard map on the torus (t, p): p' = p + k sin t, t' = t + p'."""
    return Map(
        lambda t, p, k: (t + p + k * sin(t), p + k * sin(t)),
        _either(region, lambda: [(0, 2 * pi)] * 2),
        params={"k": k},
        inverse=lambda t, p, k: (t - p, p - k * sin(t - p)),
        periodic=_turns(region, 2),
        name="standard",
    )


def _turns(region: Bounds | None, angles: int, others: int = 0) -> list[bool]:
    """Mark the angles as periodic, except where a user's region is not one whole turn."""
    if region is None or np.shape(region) != (angles + others, 2):
        return [True] * angles + [False] * others
    widths = np.diff(np.array(region, dtype=float))[:angles, 0]
    return [bool(abs(width - 2 * pi) < 1e-14) for width in widths] + [False] * others


def _rotor_matrices(nu: float) -> tuple[np.ndarray, np.ndarray]:
    """Return L = exp(A) and M = A^-1 (L - I), from the two eigenvalues of A / nu."""
    a, one = np.array([[-2, 1], [1, -1]]), np.eye(2)
    slow, fast = (sqrt(5) - 3) / 2, (-sqrt(5) - 3) / 2
    damping = (exp(nu * slow) * (a - fast * one) - exp(nu * fast) * (a - slow * one)) / sqrt(5)
    return damping, np.array([[-1, -1], [-1, -2]]) @ (damping - one) / nu


def _rotor(v: np.ndarray, f: float, nu: float) -> Any:
    damping, drift = _rotor_matrices(nu)
    x = v[:2] + drift @ v[2:]
    return np.concatenate([x, damping @ v[2:] + np.array([f / sqrt(2), f]) * np.sin(x)])


def _rotor_inverse(v: np.ndarray, f: float, nu: float) -> Any:
    ((p, q), (r, s)), drift = _rotor_matrices(nu)
    w = v[2:] - np.array([f / sqrt(2), f]) * np.sin(v[:2])
    y = np.array([[s, -q], [-r, p]]) @ w / (p * s - q * r)
    return np.concatenate([v[:2] - drift @ y, y])


@_checking
def double_rotor(f: float = 8.0, nu: float = 1.0, *, region: Bounds | None = None) -> Map:
    """The kicked double rotor, with two angles x and then two velocities y.

    x' = x + M y and y' = L y + c sin x', where A = nu [[-2, 1], [1, -1]], L = exp(A),
    M = A^-1 (L - I) and c = (f / sqrt 2, f). The default region holds every cycle.
    """
    damping, _ = _rotor_matrices(positive(nu, "nu"))
    speeds = np.linalg.solve(np.eye(2) - damping, [abs(f) / sqrt(2), abs(f)])
    return Map(
        _rotor,
        _either(region, lambda: [(0, 2 * pi)] * 2 + [(-y, y) for y in np.ceil(speeds + 0.1)]),
        params={"f": f, "nu": nu},
        inverse=_rotor_inverse,
        periodic=_turns(region, 2, 2),
        name="double_rotor",
        names=("x1", "x2", "y1", "y2"),
    )


@_checking
def lorenz(
    sigma: float = 10.0, rho: float = 28.0, beta: float = 8 / 3, *, region: Bounds | None = None
) -> Flow:
    """The Lorenz equations, on the section z = rho - 1, crossed upward."""
    # Bounded orbits keep (y, z - rho) within this radius, and |x| below the largest |y|.
    radius = 1.05 * abs(rho) * (beta / (2 * sqrt(beta - 1)) if beta > 2 else 1) + 1
    return Flow(
        lambda x, y, z, sigma, rho, beta: (sigma * (y - x), x * (rho - z) - y, x * y - beta * z),
        _either(region, lambda: [(-radius, radius)] * 2 + [(rho - radius, rho + radius)]),
        section=lambda x, y, z, rho: z - (rho - 1),
        params={"sigma": sigma, "rho": rho, "beta": beta},
        name="lorenz",
    )


def _flow_hull(rates: Callable[..., Any], start: list[tuple[float, float]]) -> Any:
    """Return a roomy box about the attractors, by Runge-Kutta steps. ``rates`` takes t last."""

    def step(v: np.ndarray) -> Any:
        slope = total = np.zeros(len(v))
        for lead, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
            slope = np.array([*rates(*(v + 0.02 * lead * slope)), 1.0])
            total = total + weight * slope
        return v + 0.02 / 6 * total

    start = [*start, (0, 1e-9)]
    box = hull(Map(step, [(-1e6, 1e6)] * len(start))._model(), start, margin=0.2)
    if box is None:
        raise ValueError("No attractor was found at these parameters. Pass region=.")
    return box[:-1]


@_checking
def rossler(
    a: float = 0.2, b: float = 0.2, c: float = 5.7, *, region: Bounds | None = None
) -> Flow:
    """The Roessler equations, on the section x = 0, crossed with x falling."""

    def rates(x: float, y: float, z: float, a: float, b: float, c: float) -> Any:
        return -y - z, x + a * y, b + z * (x - c)

    start = [(-2.0, 2.0), (-2.0, 2.0), (0.0, 0.1)]
    return Flow(
        rates,
        _either(region, lambda: _flow_hull(lambda x, y, z, _: rates(x, y, z, a, b, c), start)),
        section=lambda x, y, z: x,
        direction=-1,
        params={"a": a, "b": b, "c": c},
        name="rossler",
    )


@_checking
def duffing(
    delta: float = 0.3, alpha: float = -1.0, beta: float = 1.0, gamma: float = 0.5,
    omega: float = 1.2, *, region: Bounds | None = None,
) -> Flow:  # fmt: skip
    """The Duffing oscillator, x'' + delta x' + alpha x + beta x^3 = gamma cos(omega t).

    The coordinates are x and x', sampled once in each period of the forcing.
    """

    def rates(
        x: float, v: float, t: float, delta: float, alpha: float, beta: float, gamma: float,
        omega: float,
    ) -> Any:  # fmt: skip
        return v, gamma * cos(omega * t) - delta * v - alpha * x - beta * x**3

    params = {"delta": delta, "alpha": alpha, "beta": beta, "gamma": gamma, "omega": omega}
    box = _either(
        region, lambda: _flow_hull(functools.partial(rates, **params), [(-2, 2), (-1, 1)])
    )
    positive(omega, "omega")
    return Flow(
        rates, box, forcing_period=lambda omega: 2 * pi / omega, params=params, name="duffing"
    )


@_checking
def chua(
    alpha: float = 15.6, beta: float = 35.0, m0: float = -1.143, m1: float = -0.714, *,
    region: Bounds | None = None,
) -> Flow:  # fmt: skip
    """Chua's circuit, x' = alpha (y - x - h(x)), y' = x - y + z, z' = -beta y.

    The diode's h has the slope m0 for |x| < 1, and m1 beyond. The section is y = 0, with y falling.
    The default region holds the attractors of both signs of x.
    """

    def rates(x: float, y: float, z: float, alpha: float, beta: float, m0: float, m1: float) -> Any:
        h = m1 * x + (m0 - m1) / 2 * (abs(x + 1) - abs(x - 1))
        return alpha * (y - x - h), x - y + z, -beta * y

    params = {"alpha": alpha, "beta": beta, "m0": m0, "m1": m1}
    flow = functools.partial(
        Flow, rates, section=lambda x, y, z: y, direction=-1, params=params, name="chua"
    )
    if region is None:
        region = [(-x, x) for x in np.abs(flow(start=[0.7, 0.0, 0.0]).region).max(axis=1)]
    return flow(region)


@_checking
def henon_heiles(energy: float = 1 / 8, *, region: Bounds | None = None) -> Flow:
    """The Henon-Heiles system at one energy, on the section x = 0, crossed with x rising.

    The coordinates are x, y, x' and y', and H = (x'^2 + y'^2 + x^2 + y^2) / 2 + x^2 y - y^3 / 3.
    The default region holds the well. Above the energy 1/6, orbits can leave it.
    """
    speed = 1.05 * sqrt(2 * positive(energy, "energy"))
    reach = min(sqrt(3) * speed, 1.05)  # In the well, the potential is at least r^2 / 6.
    return Flow(
        lambda x, y, u, v: (u, v, -x - 2 * x * y, -y - x * x + y * y),
        _either(region, lambda: [(-reach, reach)] * 2 + [(-speed, speed)] * 2),
        section=lambda x, y, u, v: x,
        conserved=lambda x, y, u, v: (u * u + v * v + x * x + y * y) / 2 + x * x * y - y**3 / 3,
        level=energy,
        name="henon_heiles",
    )


def _kuramoto_sivashinsky(a: np.ndarray, nu: float) -> Any:
    def rate(k: int) -> Any:
        """The terms of the sum with m and k - m both positive, and those with one negative."""
        below, above = a[: k - 1], a[k:]
        coupling = sum(below * below[::-1]) - 2 * sum(above * a[: len(above)])
        return (k**2 - nu * k**4) * a[k - 1] - k * coupling

    return [rate(k) for k in range(1, len(a) + 1)]


@_checking
def kuramoto_sivashinsky(
    nu: float = 0.02991, modes: int = 16, *, region: Bounds | None = None
) -> Flow:
    """The Kuramoto-Sivashinsky equation u_t = (u^2)_x - u_xx - nu u_xxxx, for odd u, in sine modes.

    a_k' = (k^2 - nu k^4) a_k - k sum_m a_m a_(k-m), with a_(-k) = -a_k, on the section a_1 = 0,
    crossed upward (Christiansen, Cvitanovic and Putkaradze, Nonlinearity 10, 55). The default
    region holds the attractor that a_k = sin(k) / k leads to.
    """
    if whole(modes, "modes", least=2) > MOST_DIMENSIONS:
        raise ValueError(f"modes must be at most {MOST_DIMENSIONS}, not {modes}.")
    k = np.arange(1, int(modes) + 1)
    return Flow(
        _kuramoto_sivashinsky,
        region,
        start=np.sin(k) / k,
        section=lambda a: a[0],
        params={"nu": positive(nu, "nu")},
        name="kuramoto_sivashinsky",
        names=[f"a{i}" for i in k],
    )
