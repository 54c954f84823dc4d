"""Every enclosure against Arb, and the same checks on copies that each lack one term."""

import functools
import itertools
import math
import operator
import sys
import types
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st

from upo._formula.graph import Program, apply, inputs, where
from upo._formula.operations import OPERATIONS
from upo._kernels import elementary
from upo._kernels.vector import Kernel, Layout, evaluate
from upo._proof import affine

EXACT = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": lambda a, b: (b * a.log()).exp(),
    "square": lambda a, _: a * a,
    "neg": lambda a, _: -a,
    "abs": lambda a, _: abs(a),
    **{
        name: lambda a, _, name=name: getattr(a, name)()
        for name in ["sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "expm1",
                     "log1p", "asin", "acos", "atan", "asinh", "acosh", "atanh"]
    },
    "cbrt": lambda a, _: a.sgn() * abs(a).root(3),
    "atan2": arb.atan2,
    "sign": lambda a, _: a.sgn(),
    "floor": lambda a, _: a.floor(),
    "rint": lambda a, _: 2 * (k / 2).floor() if (k := a + 0.5).is_integer() else k.floor(),
    "mod": lambda a, b: a - b * (a / b).floor(),
    "lt": lambda a, b: arb(a < b),
    "le": lambda a, b: arb(a <= b),
    "eq": lambda a, b: arb(a == b),
}  # fmt: skip
BINARY = {"add", "sub", "mul", "div", "pow", "atan2", "mod", "lt", "le", "eq"}


@pytest.fixture(autouse=True)
def _precision(monkeypatch):
    monkeypatch.setattr(ctx, "prec", 2400)  # Sums of any doubles are exact.


@functools.cache
def kernel(name, module=affine):
    """Two forms (centre, two slopes, curve, error) go in. One comes out, with its flags."""

    def function(given, result):
        a, b = (module.Form(x[0], x[1:3], x[4], x[3]) for x in given.forms)
        x = inputs(2)
        formula = x[0] * x[0] if name == "square" else apply(name, *x[: 1 + (name in BINARY)])
        (y,) = module.Evaluation().run(Program.of([formula]).written_for("enclosure"), [a, b], [])
        slopes, domain = [*y.slopes, 0.0, 0.0][:2], y.domain
        sides = [where(domain.is_open, math.nan, value) for value in (y.error, y.low, y.high)]
        result.y = [
            y.centre,
            *slopes,
            y.curve,
            *sides,
            domain.is_void * (1 - domain.is_open),
            domain.is_smooth,
        ]

    return Kernel(function, Layout(forms=(2, 5)), Layout(y=9), fuse=False).address


def breaches(name, cases, module=affine):
    """Yield the cases in which the true value, at a corner or the centre, escapes the enclosure."""
    cases = np.array(cases, dtype=float).reshape(-1, 10)
    for case, result in zip(
        cases, evaluate(kernel(name, module), np.zeros(1), cases, 9), strict=True
    ):
        centre, first, second, curve, error, low, high, void, smooth = map(arb, result.tolist())
        for t1, t2, e in [
            (0, 0, 0),
            (0, 1, 1),
            (0.75, -1, 1),
            *itertools.product((1, -1), repeat=3),
        ]:
            q = 2 * t1 * t1 - 1
            a, b = (
                arb(c) + arb(g1) * t1 + arb(g2) * t2 + arb(h) * q + arb(r) * e
                for c, g1, g2, h, r in case.reshape(2, 5).tolist()
            )
            true = EXACT[name](a, b)
            off = true - centre - first * t1 - second * t2 - curve * q
            escapes = abs(off) > error or true < low or true > high
            undefined = (name in ("sqrt", "log", "pow") and a < 0) or (name == "div" and b == 0)
            if escapes or (void > 0 and true.is_finite()) or (smooth > 0 and undefined):
                yield case
                break


anything = st.floats(allow_nan=False, allow_infinity=False)
edges = st.sampled_from(
    [0.0, 1.0, 700.0, -700.0, 709.9, -745.0, 2.0**20, 2.0**-1000, 5e-324, np.pi / 2]
)
centres = anything | st.floats(-50, 50) | st.builds(operator.mul, edges, st.floats(0.999, 1.001))
scales = st.sampled_from([0.0, 1e-17, 1e-12, 1e-6, 1e-2, 0.3, 1.0, 10.0])


@st.composite
def forms(draw):
    centre = draw(centres)
    size = draw(scales) * draw(st.sampled_from([1.0, min(abs(centre), 1e300)]))
    lead = size * draw(st.floats(-1, 1))
    size *= draw(st.sampled_from([1.0, 1e-3, 0.0]))
    other, curve, error = (size * draw(st.floats(-1, 1)) for _ in range(3))
    return [centre, lead, other, curve, abs(error)]


def test_every_operation_is_covered():
    enclosed = {op for op, operation in OPERATIONS.items() if operation.enclosure}
    assert set(EXACT) - {"square"} == enclosed - {"where", "given"}  # test_branches.py has these.


@pytest.mark.parametrize("name", EXACT)
@settings(max_examples=75)
@given(a=forms(), b=forms())
def test_enclosure_holds_the_true_value(name, a, b):
    assert not list(breaches(name, [a + b]))


def battery():
    """Moderate cases of every mix: points, slopes without errors, errors without slopes."""
    rng = np.random.default_rng(1)
    cases = rng.uniform(-1, 1, (300, 2, 5))
    cases[..., 0] *= 3
    cases[..., 1:] *= rng.choice([0, 1e-3, 0.1], (300, 1, 1)) * rng.integers(2, size=(300, 2, 4))
    cases[..., 4] = abs(cases[..., 4])
    return cases


@pytest.mark.parametrize("name", EXACT)
def test_enclosures_are_sound_and_tight_on_moderate_arguments(name):
    assert not list(breaches(name, battery()))
    point = [1.7 if name == "acosh" else 0.7, 0, 0, 0, 0, 1.3, 0, 0, 0, 0]
    assert evaluate(kernel(name), np.zeros(1), np.array([point]), 9)[0, 4] < 3e-14


@pytest.mark.parametrize("name", ["mul", "div", "exp", "sin", "cos"])
def test_the_error_on_a_line_is_of_third_order(name):
    line = [0.7, 1e-3, 0, 0, 0, 1.3, 1e-3, 0, 0, 0]
    assert evaluate(kernel(name), np.zeros(1), np.array([line]), 9)[0, 4] < 3e-9


@pytest.mark.parametrize(
    ("name", "term", "without"),
    [
        ("add", "self.error + other.error + rounding", "self.error + other.error"),
        ("add", "self.error + other.error + rounding", "self.error + rounding"),
        ("mul", "b * self.error + remainder + rounding", "b * self.error + remainder"),
        ("mul", "b * self.error + remainder + rounding", "b * self.error + rounding"),
        ("mul", "a * other.error + b * self.error", "b * self.error"),
        ("mul", "abs(self.lead) * other.rest + ", ""),
        ("mul", "other.centre * self.curve + half", "other.centre * self.curve"),
        ("mul", "up(self._minor + self.error)", "up(self._minor)"),
        ("square", "= half + middle,", "= half,"),
        ("square", "2 * abs(self.lead) * self.rest", "abs(self.lead) * self.rest"),
        ("sin", "= x.radius * (1 / 6)", "= x.radius * (1 / 8)"),
        ("sin", "(x.radius * x.radius) + beyond", "(x.radius * x.radius)"),
        ("exp", "largest * (x.radius * (1 / 6)", "value * (x.radius * (1 / 6)"),
        ("div", "(abs(value) * x.radius + 6 * U)", "(6 * U)"),
        ("neg", "self.spread + self.error + U * abs(self.centre)", "self.spread + self.error"),
        ("sin", "(8 * U, 8 * U)", "(0, 0)"),
        ("cos", "-0.5 * value)", "0.0)"),
        ("exp", "(8 * U * value, 8 * U * value)", "(0, 0)"),
        ("log", "16 * U * abs(value)", "0"),
        ("log", "0.5 / x.low / x.low", "0.5 / x.centre / x.centre"),
        ("sqrt", "(U * value, 3 * U * slope)", "(0, 0)"),
        ("sqrt", "0.125 / x.low", "0.1 / x.low"),
        ("atan", "32 * U * abs(value)", "0"),
        ("atan", "1 / least / least / least, 0.33", "1 / least / least / least, 0.2"),
        ("tanh", "(16 * U, 36 * U)", "(0, 0)"),
        ("tanh", "4 * decay(least), 0.39", "2 * decay(least), 0.39"),
        ("pow", "self.log(Form(up(abs(x.high))))", "self.log(Form(up(abs(x.centre))))"),
        ("pow", "(x.high < 0) * fractional", "(x.low < 0) * fractional"),
        ("lt", "difference.high < 0, diff", "difference.centre < 0, diff"),
        ("floor", 'apply("floor", x.low), apply', 'apply("floor", x.centre), apply'),
        ("div", "up(square) / least", "0.0"),
        ("sin", "abs(slope) * x.error + remainder", "remainder"),
    ],
)
def test_dropping_a_term_is_noticed(name, term, without, monkeypatch):
    source = Path(affine.__file__).read_text()
    assert source.count(term) == 1
    mutant = types.ModuleType("mutant")
    monkeypatch.setitem(sys.modules, "mutant", mutant)
    exec(source.replace(term, without), vars(mutant))
    wide = battery() * [[0.1, 9, 9, 9, 9], [1, 0, 0, 0, 0]]
    cases = np.concatenate([battery(), battery() * [1, *[1e-15] * 4], wide])
    assert next(breaches(name, cases, mutant), None) is not None


@given(st.decimals(-1000, 1000, places=6))
def test_a_constant_holds_the_double_and_the_decimal(decimal):
    form = affine.constant(float(decimal))
    assert abs(Fraction(decimal) - Fraction(form.centre.value)) <= Fraction(form.error.value)


def test_the_pieces_of_the_reductions():
    for pieces, true in ((elementary.HALF_PI, arb.pi() / 2), (elementary.LN_2, arb(2).log())):
        assert abs(sum(map(arb, pieces)) - true) < 2.0**-53 * pieces[-1]
        assert all(Fraction(piece).numerator < 2**33 for piece in pieces[:-1])


@pytest.mark.parametrize(
    ("name", "x", "roundings", "relative"),
    [
        ("sin", np.arange(1, 2**20, 997) * (np.pi / 4), 3, False),
        ("cos", np.linspace(-(2.0**20), 2.0**20, 2001), 3, False),
        ("exp", np.linspace(-700, 700, 2001), 4, True),
        (
            "atan",
            np.concatenate([np.geomspace(1e-50, 1e150, 999), np.linspace(-9, 9, 998)]),
            15,
            True,
        ),
        (
            "log",
            np.concatenate([np.geomspace(1e-300, 1e300, 1001), np.linspace(0.6, 1.5, 1001)]),
            6,
            True,
        ),
    ],
)
def test_elementary_functions_meet_the_derived_bounds(name, x, roundings, relative):
    """docs/proof.md derives these. The enclosures allow more than twice as much."""

    def function(given, result):
        sine, cosine = elementary.sincos(given.x)
        others = {"exp": elementary.exp(given.x), "log": elementary.log(given.x)}
        others["atan"] = elementary.atan(given.x)
        result.y = {"sin": sine, "cos": cosine, **others}[name]

    address = Kernel(function, Layout(x=()), Layout(y=()), fuse=False).address
    for argument, value in zip(x, evaluate(address, np.zeros(1), x[:, None], 1)[:, 0], strict=True):
        true = EXACT[name](arb(argument), None)
        assert abs(true - value) <= roundings * affine.U * (abs(true) if relative else 1)
