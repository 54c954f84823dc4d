"""Models from the literature, typed as their users type them."""

# ruff: noqa: E741

import numpy as np
from scipy.integrate import solve_ivp


def circle_with_slave(x, y, z, k=1e4):
    """One attracting cycle of duration 2 pi. The fast coordinate z feeds nothing back."""
    g = 0.1 * (1 - x * x - y * y)
    return g * x - y, g * y + x, k * (x * y - z)


def fitzhugh_nagumo(t, u, I=1.5):
    V, R = u
    return 10 * (V - V**3 / 3 - R + I), 0.8 * (1.25 * V + 1.5 - R)


def hindmarsh_rose(t, u, I=2.0):
    x, y, z = u
    return y - x**3 + 3 * x**2 + I - z, 1 - 5 * x**2 - y, 0.001 * (4 * (x + (1 + 5**0.5) / 2) - z)


def food_chain(x, y, z, e=0.25):
    return (
        x * (1 - x - 0.015 * y / (0.385 + x)),
        y * (e * (1 - y) + 0.1 * x / (0.385 + x) - 0.9 * z / (0.385 + y)),
        z * (0.9 * e * y / (0.385 + y) - 0.106),
    )


def enzyme(t, u, rho=4.0):
    s, a = u
    rate = rho * s * a / (1 + s + 0.1 * s * s)
    return 110 - s - rate, 0.2 * (500 - a) - rate


def soft_duffing(t, u, omega=0.7):
    return u[1], 0.05 * np.cos(omega * t) - 0.1 * u[1] - u[0] + u[0] ** 3


def peroxidase(t, u, k8=0.82):
    A, B, X, Y = u
    first, third, pair = 0.1631021 * A * B * X, 0.046875 * A * B * Y, 2500 * X * X
    return (
        1.5 - 0.1175 * A - first - third,
        k8 - first - third,
        first + 2 * third - pair - 20 * X + 0.001,
        pair - third - 1.104 * Y,
    )


MEASLES = {"beta0": 1250.0, "beta1": 0.25, "mu": 0.02, "sigma": 365 / 8, "gamma": 73.0}


def seir(y, t, p):
    """As for odeint, with a dict of parameters. Time is in years."""
    S, E, I, R = y
    new = p["beta0"] * (1 + p["beta1"] * np.cos(2 * np.pi * t)) * S * I
    return [
        p["mu"] * (1 - S) - new,
        new - (p["mu"] + p["sigma"]) * E,
        p["sigma"] * E - (p["mu"] + p["gamma"]) * I,
        p["gamma"] * I - p["mu"] * R,
    ]


MOON = 0.012150585609624


def three_bodies(t, u):
    x, y, z, vx, vy, vz = u
    a = (1 - MOON) * ((x + MOON) ** 2 + y * y + z * z) ** -1.5
    b = MOON * ((x - 1 + MOON) ** 2 + y * y + z * z) ** -1.5
    return (
        vx,
        vy,
        vz,
        2 * vy + x - (x + MOON) * a - (x - 1 + MOON) * b,
        y - 2 * vx - y * (a + b),
        -z * (a + b),
    )


def jacobi(t, u):
    x, y, z, vx, vy, vz = u
    earth, moon = (
        np.sqrt((x + MOON) ** 2 + y * y + z * z),
        np.sqrt((x - 1 + MOON) ** 2 + y * y + z * z),
    )
    return x * x + y * y + 2 * (1 - MOON) / earth + 2 * MOON / moon - vx * vx - vy * vy - vz * vz


def brusselator_with_slave(x, y, u, k=3e3):
    return 1 - 3.2 * x + u, 2.2 * x - u, k * (x * x * y - u)


def three_rings(x, y, z, m=2.0):
    """Exactly three cycles: the unit circle at z = 0 and at z = +-pi / 5."""
    g, w = 0.5 * (x * x + y * y - 1), 1 + 0.2 * z
    return g * x - w * y, g * y + w * x, m * np.sin(5 * z) / 5


def pulsed(x, y, t, width=0.001):
    return np.exp((np.cos(t - 2) - 1) / width**2) / width - x, np.cos(t) - y


def stride(theta, rate, slope=0.01):
    """The simplest walker, from one heel strike to the next. A call takes milliseconds."""

    def swing(t, u):
        pull = np.sin(u[0] - slope)
        return u[1], pull, u[3], pull + np.sin(u[2]) * (u[1] ** 2 - np.cos(u[0] - slope))

    def strike(t, u):
        return u[2] - 2 * u[0] if u[0] < -0.05 else 1.0

    strike.terminal, strike.direction = True, 1
    start = [theta, rate, 2 * theta, rate * (1 - np.cos(2 * theta))]
    step = solve_ivp(
        swing, (0, 6), start, "DOP853", events=strike, rtol=1e-10, atol=1e-12, max_step=0.3
    )
    if step.status != 1:
        return np.nan, np.nan  # It fell.
    return -step.y[0, -1], np.cos(2 * step.y[0, -1]) * step.y[1, -1]


def reduced_flight(angle, sine, distance=6.0):
    """Three unit discs' fundamental domain: the next angle and sine, the length, the letter."""
    x, y, heading = np.cos(angle), np.sin(angle), angle + np.arcsin(sine)
    dx, dy, letter = np.cos(heading), np.sin(heading), 1
    cx, cy = distance * 3**0.5 / 2, distance / 2
    if y + dy * (cx - x) / dx < 0:
        y, dy, letter = -y, -dy, 0
    along = (cx - x) * dx + (cy - y) * dy
    length = along - np.sqrt(along**2 - (cx - x) ** 2 - (cy - y) ** 2 + 1)
    nx, ny = x + length * dx - cx, y + length * dy - cy
    c, s = -0.5, -(3**0.5) / 2
    return np.arctan2(c * ny - s * nx, c * nx + s * ny), nx * dy - ny * dx, length, letter
