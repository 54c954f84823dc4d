"""Maps as people type them."""

import cmath
import functools
import math
import subprocess
import sys
from math import cos, sin

import numba
import numpy as np
import pytest

import upo
from reference import BINARY, HENON, IKEDA, by_period

BOX = [(-2, 2), (-1, 1)]
POINTS = np.random.default_rng(0).uniform(-1, 1, (20, 2))
A = np.array([[0.0, 1.0], [0.3, 0.0]])


def plain(x, y, a=1.4, b=0.3):
    return 1 - a * x**2 + y, b * x


def filled(v):
    out = np.zeros(2)
    out[0] = 1 + v[1]
    out[0] -= 1.4 * math.pow(v[0], 2)
    out[1] = 0.3 * float(v[0])
    return out


def unpacked(state, *, a=1.4):
    import math as m

    x, y = np.asarray(state, dtype=float)
    return np.array([1 - a * m.fabs(x) ** 2 + y, 0.3 * x], dtype=np.float64)


def in_place(v):
    w = A @ v
    w += [1 - 1.4 * np.square(v[0]), 0]
    return w


jitted = numba.njit(plain)


class Model:
    a = 1.4

    def bend(self, x):
        return self.a * math.sqrt(x**4 + 0.0)

    def __call__(self, x, y):
        return [1 - self.bend(x) + y, 0.3 * x]


class Holder:
    def step(self, x, y):
        return 1 - 1.4 * math.pow(x, 2) + y, 0.3 * x


def tagged(x, y):
    return plain(x, y, tagged.a)


model, holder, tagged.a = Model(), Holder(), 1.4


def counted(x, y, n=2, a=1.4):
    power = 1
    for _ in range(n):
        power = power * x
    return (1 - a * power + y, 0.3 * x) if a > 0 else (x, y)


@pytest.mark.parametrize(
    "function",
    [
        plain,
        filled,
        unpacked,
        in_place,
        jitted,
        Model(),
        Model().__call__,
        counted,
        tagged,
        lambda x, y: (1 - model.a * x * x + y, model(x, y)[1]),
        lambda x, y: holder.step(x, y),
        lambda x, y: jitted(x, y),
        lambda *v: plain(*v),
        lambda v: (
            np.full(2, v[0]) * [0, 0.3] + [math.fsum([1, v[1], -1.4 * np.vdot(v[0], v[0])]), 0]
        ),
        lambda x, y: (np.array(1 - 1.4 * math.prod([x, x]) + y), np.trapezoid([x, x]) * 0.3),
        lambda v, c=(1.4, 0.3): plain(*v, *c),
        lambda v: np.dot(A, v) + np.array([1 - 1.4 * np.sum(v[:1] ** 2), 0]),
        lambda x, y: (1 - 1.4 * np.where(x < 0, -x, x) * max(x, -x) + y, np.clip(0.3 * x, -9, 9)),
        lambda x, y: (1 - 1.4 * np.linalg.norm([x, 0]) ** 2 + y, (0.3 * x + 5) % 10 - 5),
        functools.partial(lambda x, y, a, b: plain(x, y, a, b), a=1.4, b=0.3),
        functools.partial(lambda a, x, y: plain(x, y, a), 1.4),
    ],
)
def test_ways_to_write_the_henon_map_are_all_traced(function):
    system = upo.Map(function, BOX)
    np.testing.assert_allclose(system(POINTS), np.transpose(plain(*POINTS.T)), atol=1e-14)
    expected = [[[-2.8 * x, 1], [0.3, 0]] for x in POINTS[:, 0]]
    np.testing.assert_allclose(system.jacobian(POINTS), expected, atol=1e-14)


@pytest.mark.parametrize("exp", [np.exp, cmath.exp])
def test_complex_arithmetic_inside_a_map(exp):
    def ikeda(x, y):
        z = complex(x, y)
        z = 1 + 0.9 * z * exp(1j * (0.4 - 6 / (1 + abs(z) ** 2)))
        return z.real, z.imag

    np.testing.assert_allclose(
        upo.Map(ikeda, BOX).jacobian(POINTS), upo.systems.ikeda().jacobian(POINTS), atol=1e-13
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 4 * x * (1 - x),
        lambda x: [4 * x * (1 - x)],
        lambda v: 4 * v[0] * (1 - v[0]),
        lambda v: np.array([4 * v[0] - 4 * v @ v]),
    ],
)
def test_ways_to_write_a_map_of_one_coordinate(function):
    assert upo.find_cycles(upo.Map(function, (0, 1)), range(1, 6)).counts() == by_period(BINARY, 5)


@pytest.mark.parametrize(
    "name",
    [
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "atanh",
        "exp",
        "expm1",
        "log",
        "log1p",
        "log2",
        "log10",
        "sqrt",
        "cbrt",
        "erf",
    ],
)
def test_functions_and_their_derivatives(name):
    function, x = getattr(math, name), np.linspace(0.1, 0.8, 9)
    system, values = upo.Map(lambda x: function(x), (0, 1)), np.vectorize(function)
    np.testing.assert_allclose(system(x).ravel(), values(x), rtol=1e-14)
    slopes = (values(x + 1e-6) - values(x - 1e-6)) / 2e-6
    np.testing.assert_allclose(system.jacobian(x).ravel(), slopes, rtol=1e-8)


STRENGTH = 1.4


def test_a_changed_global_is_noticed_by_an_existing_map(monkeypatch):
    system = upo.Map(lambda x, y: plain(x, y, STRENGTH), BOX)
    assert upo.find_cycles(system, 3).counts() == {3: 0}
    monkeypatch.setitem(globals(), "STRENGTH", 6.0)
    assert upo.find_cycles(system, 3).counts() == {3: 2}


def test_a_sweep_compiles_once():
    first, second = (upo.systems.henon(a, 0.3)._model() for a in (1, 1.3))
    assert first.addresses == second.addresses and first.fingerprint != second.fingerprint


def test_a_function_without_a_source_file():
    script = "import upo, math\nf = lambda x: 4 * math.fabs(x) * (1 - x)\n"
    script += "print(upo.find_cycles(upo.Map(f, (0, 1)), 6).counts())"
    run = subprocess.run(
        [sys.executable, "-W", "error", "-"], input=script, capture_output=True, text=True
    )
    assert run.stdout.strip() == "{6: 9}", run.stderr


def branching(x, y):
    if [0, 1][int(abs(x) / 100)]:
        return 0.0, 0.0
    w = 0.4 - 6 / (1 + x * x + y * y)
    return 1 + 0.9 * (x * cos(w) - y * sin(w)), 0.9 * (x * sin(w) + y * cos(w))


def outside(v):
    """Neither traced nor compiled."""
    return plain(*(float(repr(float(x))) for x in v.tolist()))


def noisy(x, y):
    return np.array(plain(x, y)).round(10).astype(float).tolist()


@pytest.mark.parametrize(
    ("function", "region", "counts"),
    [
        (branching, upo.systems.ikeda().region, IKEDA[:6]),
        (outside, BOX, HENON[:4]),
        (noisy, BOX, HENON[:2]),
        (lambda x: np.interp(x, [0, 0.5, 1], [0, 1, 0]), (0, 1), BINARY[:6]),
    ],
    ids=["branch", "python", "noisy", "table"],
)
def test_a_black_box_works_with_one_notice(function, region, counts):
    system = upo.Map(function, region)
    with pytest.warns(upo.SlowWarning, match="black box") as notices:
        found = upo.find_cycles(system, range(1, len(counts) + 1))
        system(found[1].points)
    assert found.counts() == by_period(counts) and len(notices) == 1


@pytest.mark.filterwarnings("ignore::upo.SlowWarning")
def test_a_black_box_has_a_good_jacobian_and_passes_on_its_errors():
    exact = upo.systems.ikeda().jacobian(POINTS)
    np.testing.assert_allclose(upo.Map(branching, BOX).jacobian(POINTS), exact, atol=1e-6)

    def failing(x):
        if abs(x - 0.75) < 1e-4:
            raise RuntimeError("the simulator died")
        return 4 * x * (1 - x)

    with pytest.raises(RuntimeError, match="simulator died"):
        upo.find_cycles(upo.Map(failing, (0, 1)), 1)


def test_a_function_that_treats_symbols_differently_is_not_trusted():
    system = upo.Map(lambda x: x / 2 if repr(x)[0].isdigit() else x / 3, (0, 1))
    with pytest.warns(upo.SlowWarning, match="does not reproduce"):
        assert system(1.0) == 0.5


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_an_annotation_may_name_what_only_a_type_checker_imports():
    def logistic(x: Real, r: Real = 4.0) -> Real:  # noqa: F821
        return r * x * (1 - x)

    def square(w: complex, c: Number = 0.0):  # noqa: F821
        return w * w + c

    assert upo.prove_cycles(upo.Map(logistic, (0, 1)), 3).counts() == {3: 2}
    assert upo.find_cycles(upo.Map(square, [(-2, 2)] * 2), 2).counts() == {2: 1}
