"""The formula is the function: it has the function's values, and has none where that has none."""

import cmath
import contextlib
import math
import numbers
import random
import warnings

import numba
import numpy as np
import pytest
from scipy import special

import upo
from upo._formula import operations
from upo._formula.derivative import with_jacobian
from upo._formula.graph import Program, apply, inputs
from upo._formula.paths import Untraceable
from upo._formula.tracing import trace

pytestmark = pytest.mark.filterwarnings("ignore::upo.SlowWarning")

G = 0.0
RNG = np.random.default_rng(0)


def caught(x):
    try:
        return 2 * math.sqrt(x) - 0.5
    except ValueError:
        return -0.5


def suppressed(x):
    with contextlib.suppress(ValueError):
        return 2 * math.sqrt(x) - 0.5
    return -0.5


def behind(test):
    """Only 0.7 < x < 0.7001 shows the other branch, which has the fixed point 0.70005."""
    return lambda x: 3 * 0.70005 - 2 * x if test(x) and 0.7 < x < 0.7001 else 0.5 * x + 0.1


def converts(x):
    try:
        return float.__float__(x) > 0
    except TypeError:
        return False


@pytest.mark.parametrize(
    ("function", "region", "counts"),
    [
        (lambda x: 1 - 2 * abs(x**1.5), (-1.1, 1.1), [2, 1, 2, 3]),
        (lambda x: 0.5 * x - 0.5 + G * math.log(x), (-2, 2), [0]),
        (lambda x: 0.5 * x - 0.5 + G * np.log(x), (-2, 2), [0]),
        (lambda x: (math.sqrt(x), 0.5 * x - 0.5)[1], (-2, 2), [0]),
        (lambda x, eps=0: 1 - 2 * x ** (2 + eps * x), (-1.1, -0.5), [1]),
        (lambda x: 2 * abs(math.remainder(x, 1.4)), (0.01, 1.05), [1]),
        (lambda x: 2 * np.fmax(np.sqrt(x), 0) - 0.5, (-1, 4), [3]),
        (lambda x: 2 * np.maximum(0, np.sqrt(x)) - 0.5, (-1, 4), [2]),
        (lambda x: 2 * max(0, np.sqrt(x)) - 0.5, (-1, 4), [3]),
        (lambda x: 2 * max(np.sqrt(x), 0) - 0.5, (-1, 4), [2]),
        (lambda x: 2 * max(0, math.sqrt(x)) - 0.5, (-1, 4), [2]),
        (lambda x: 2 * np.where(x > 0, np.sqrt(x), 0) - 0.5, (-1, 4), [3]),
        (numba.njit(lambda x: 2 * (1.0 if math.sqrt(x) > 1 else 0.0) - 0.5), (-1, 4), [2]),
        (behind(np.isscalar), (0, 1), [2]),
        (behind(lambda x: isinstance(x, float | int)), (0, 1), [2]),
        (behind(lambda x: type(x) is float), (0, 1), [2]),
        (behind(lambda x: np.ndim(x) == 0 and not hasattr(x, "__len__")), (0, 1), [2]),
    ],
)
def test_search_and_proof_give_the_functions_own_cycles(function, region, counts):
    system = upo.Map(function, region)
    for run in (upo.prove_cycles, upo.find_cycles)[: 1 if region == (0, 1) else 2]:
        found = run(system, range(1, len(counts) + 1))
        assert list(found.counts().values()) == counts
        for x in found[1].points.ravel().tolist():
            with np.errstate(all="ignore"):
                assert function(x) == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize(
    ("function", "construct"),
    [
        (lambda x: 2 * np.nan_to_num(np.sqrt(x)) - 0.5, "nan_to_num"),
        (caught, "try and except"),
        (suppressed, "catches exceptions"),
    ],
)
def test_what_cannot_be_seen_through_is_a_black_box_and_is_not_proven(function, construct):
    system = upo.Map(function, (-1, 4))
    expected = [-0.5, (1 - 0.5**0.5) ** 2, (1 + 0.5**0.5) ** 2]
    assert upo.find_cycles(system, 1)[1].points.ravel() == pytest.approx(expected)
    with pytest.raises(ValueError, match=f"cannot be proven.*{construct}"):
        upo.prove_cycles(system, 1)


def swallows(x):
    try:
        high = np.interp(x, [0, 1], [0, 1]) > 0.7
    except TypeError:
        high = False
    return 2.2 - 2 * x if high else 0.5 * x + 0.1


def test_a_branch_behind_a_swallowed_error_has_its_own_cycle():
    system = upo.Map(swallows, (0, 1))
    assert upo.find_cycles(system, 1)[1].points.ravel() == pytest.approx([0.2, 2.2 / 3])
    with pytest.raises(ValueError, match="interp"):
        upo.prove_cycles(system, 1)


@pytest.mark.parametrize(
    ("function", "construct"),
    [
        (behind(converts), "catches exceptions"),
        (behind(lambda x: hasattr(x, "is_integer")), "is_integer"),
        (lambda x: np.array([x / 2], dtype=np.float32)[0], "float32"),
        (lambda x: special.gamma(x + 1) / 3, "gamma"),
        (lambda x: round(x / 2, 3), "digits"),
        (lambda x: [0.3, 0.6][int(x)] * x, "index"),
        (lambda x: np.real_if_close(x) / 2, "real_if_close"),
    ],
)
def test_the_proof_names_the_construct_that_it_refuses(function, construct):
    with pytest.raises(ValueError, match=f"cannot be proven.*{construct}"):
        upo.prove_cycles(upo.Map(function, (0, 1)), 1)


def test_whole_numbers_beside_a_large_coordinate_stay_whole():
    def function(x, y):
        return np.array([0.25 * x + 3e9, 0.5 * y + 0.7], dtype=np.int64)

    system = upo.Map(function, [(0, 1e10), (-0.5, 5)])
    points = upo.find_cycles(system, 1)[1].points[:, 0]
    assert points[:, 1] == pytest.approx([0, 1], abs=1e-12)
    assert points[:, 0] == pytest.approx(np.rint(points[:, 0]), abs=1e-5)
    with pytest.raises(ValueError, match="int64"):
        upo.prove_cycles(system, 1)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: (x / 2, y / 2 + 0.1 * (random.random() < 0.05)),
        lambda x, y: (x / 2, y / 2 + 0.1 * (RNG.random() < 0.05)),
        lambda x, y: (x / 2, y / 2 + 0.1 * (np.random.default_rng().random() < 0.05)),
        lambda x, y: (x / 2, y / 2 + 1e-3 * np.random.normal()),
        lambda x, y, sources=(RNG,): (x / 2, y / 2 + 1e-3 * sources[0].normal()),
    ],
)
def test_a_random_function_is_no_map(function):
    system = upo.Map(function, [(-1e9, 1e9), (-1, 1)])
    with pytest.raises(ValueError, match="not a map"):
        upo.find_cycles(system, 1)
    with pytest.raises(ValueError, match="cannot be proven"):
        upo.prove_cycles(system, 1)


def test_a_generator_with_its_own_seed_is_a_constant():
    system = upo.Map(lambda x: x / 2 + np.random.default_rng(3).random() / 4, (0, 1))
    assert upo.prove_cycles(system, 1).counts() == {1: 1}


def test_the_returned_cycles_expose_a_formula_that_the_samples_passed():
    def function(x):
        return (
            x / 2
            + 0.1
            + (1e-7 if repr(x).startswith(("0.2000", "0.19999")) or repr(x) == "0.2" else 0)
        )

    with pytest.raises(ValueError, match=r"does not reproduce its value at \[0.(2|19)"):
        upo.prove_cycles(upo.Map(function, (0, 1)), 1)
    with pytest.warns(upo.SlowWarning, match="does not reproduce"):
        found = upo.find_cycles(upo.Map(function, (0, 1)), 1)
    assert found[1].points.ravel() == pytest.approx([0.2000002], abs=1e-12)


@pytest.mark.parametrize("op", sorted(set(operations.OPERATIONS) - {"pow2", "exponent"}))
def test_each_operations_slopes_and_definition_agree_with_its_value(op):
    operation = operations.OPERATIONS[op]
    count = 3 if op == "where" else 2 if op in TWO_ARGUMENTS else 1
    x = np.random.default_rng(0).uniform(-2, 2, (400, 3))
    leaves = inputs(count)
    program = Program.of(
        [apply(op, leaves[0] < 0, *leaves[1:]) if count == 3 else apply(op, *leaves)]
    )
    values = program.evaluate(x, [])
    if operation.definition:
        defined = program.written_for("code", also=[op]).evaluate(x, [])
        np.testing.assert_allclose(defined, values, rtol=1e-11, atol=1e-14)
    slopes = with_jacobian(program, 3).evaluate(x, [])[:, 1:]
    ahead, behind = (
        [program.evaluate(x + h, [])[:, 0] for h in s * np.eye(3)] for s in (1e-7, -1e-7)
    )
    differences = np.subtract(ahead, behind).T / 2e-7
    usable = np.isfinite(differences).all(axis=1) & (abs(x[:, 1]) > 0.01)
    assert usable.sum() > 50
    np.testing.assert_allclose(slopes[usable], differences[usable], rtol=1e-5, atol=1e-6)


TWO_ARGUMENTS = ("add", "sub", "mul", "div", "pow", "atan2", "mod", "lt", "le", "eq", "given")


def test_an_operation_cannot_be_added_without_its_derivative():
    with pytest.raises(TypeError, match="slopes"):
        operations.Operation(np.cbrt, code="cbrt", enclosure=None, arb=None, heyoka=None)


# Random functions. In these patterns, # is any real expression, ? a test and @ a complex one.
SHARED = ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "expm1", "log", "log1p", "log2",
          "log10", "sqrt", "cbrt", "floor", "ceil", "trunc", "fabs", "degrees"]  # fmt: skip
INVERSE = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
REAL = [
    *[f"{module}.{name}(#)" for name in SHARED for module in ("np", "math")],
    *[f"{prefix}{name}(#)" for name in INVERSE for prefix in ("np.arc", "math.a")],
    *["(# + #)", "(# - #)", "(# * #)", "(# / #)", "(# if ? else #)"] * 5,
    "(-#)", "abs(#)", "(# % #)", "(# % 1)", "(# // #)", "divmod(#, 0.7)[1]", "(#) ** 2",
    "(#) ** -1", "(#) ** 1.5", "(#) ** 0.5", "(#) ** a", "2 ** (#)", "abs(#) ** (#)",
    "np.power(#, #)", "math.pow(#, 2.5)", "(0 * #)", "(zero * #)", "(#, #)[0]", "float(#)",
    "int(#)", "round(#)", "np.round(#)", "np.sign(#)", "min(#, #)", "max(#, #)", "max([#, #, #])",
    "np.minimum(#, #)", "np.maximum(#, #)", "np.fmin(#, #)", "np.fmax(#, #)", "np.max([#, #])",
    "np.clip(#, #, #)", "np.clip(#, 0, None)", "np.clip(#, -np.inf, 1)", "np.where(?, #, #)",
    "np.piecewise(np.float64(#), [?], [np.sqrt, 0.5])", "np.select([?, ?], [#, #], 0.25)",
    "np.heaviside(#, 0.5)", "math.fmod(#, #)", "np.fmod(#, #)", "math.remainder(#, #)",
    "math.atan2(#, #)", "np.arctan2(#, #)", "math.hypot(#, #)", "math.copysign(#, x)",
    "math.erf(#)", "special.erf(#)", "np.sinc(#)", "((?) * 1.5)", "np.linalg.norm([#, #])",
    "(np.array([#, #]) @ [0.5, 0.0])", "np.mean([#, #])", "np.polyval([1, 0, 2], #)",
    "(1 / max(#, np.float64(0)))", "math.atan(1 / min(0.0, np.sin(#)))",
    "np.array([#, #]).argmax()",
    "np.array([#, #]).argsort()[0]", "math.copysign(#, #)", "math.copysign(1, -max(#, 0))",
    "np.arctan2(np.floor(#) * #, -1)", "stored([int(#), 1], #)", "stored([#, 1], #)",
    "(0.3 if isinstance(s := (#) ** 0.5, complex) else s)",
    "abs(@)", "(@).real", "(@).imag", "np.angle(@)", "cmath.phase(@)",
]  # fmt: skip
TESTS = [
    *["# < #", "# >= #", "# <= a", "-0.5 < # < 0.5"] * 3, "(? and ?)", "(? or ?)", "(not ?)",
    "((?) & (?))", "np.logical_or(?, ?)", "np.isnan(#)", "math.isfinite(#)", "math.floor(#) == 0",
    "# != #", "isinstance(x, np.floating)", "np.any(np.array([#, #]) > 0)",
    "isinstance(max(0, #), int)", "type(min(#, #)) is float", "np.iscomplexobj((#) ** 1.5)",
    "isinstance(# // 2, numbers.Integral)", "np.array([#, #]).dtype == float",
]  # fmt: skip
COMPLEX = [
    *["complex(#, #)", "(# + 1j * #)"] * 4, "(@ * @)", "(@ / @)", "(@ - #)", "(@) ** 3",
    "(@) ** 1.5", "(@).conjugate()",
    *[f"{m}.{name}(@)" for name in ("exp", "sin", "cosh", "tanh") for m in ("np", "cmath")],
    "np.log(complex(x, y))", "cmath.sqrt(complex(x, y))", "cmath.rect(#, #)",
]  # fmt: skip
LEAVES = {"#": ["x", "y", "x", "y", "a", "0.3"], "?": ["x < y", "y > 0.2"], "@": ["complex(x, y)"]}
BODIES = [
    "return #, #",
    "if ?:\n        return #, y\n    elif ?:\n        return x, #",
    "r = #\n    if ?:\n        raise ValueError\n    return (r if ? else x), #",
    "out = np.zeros(2)\n    out[0], out[1] = #, #\n    out[out < -1] = 0.5\n    return out",
]


def expand(pattern, depth, rng):
    def part(character):
        if character not in LEAVES or ("]) @ [" in pattern and character == "@"):
            return character
        choices = {"#": REAL, "?": TESTS, "@": COMPLEX}[character]
        leaf = depth == 0 or rng.random() < 0.15
        return (
            rng.choice(LEAVES[character]) if leaf else expand(rng.choice(choices), depth - 1, rng)
        )

    return "".join(map(part, pattern))


def stored(entries, value):
    array = np.array(entries)
    array[0] = value
    return array[0]


def random_function(seed):
    rng = random.Random(seed)
    head = rng.choice(["x, y, a=0.7, zero=0):", "v, a=3, zero=0.0):\n    x, y = v"])
    source = f"def f({head}\n    {expand(rng.choice(BODIES), 2, rng)}"
    exec(
        source,
        names := {"np": np, "math": math, "cmath": cmath, "special": special}
        | {"numbers": numbers, "stored": stored},
    )
    return names["f"], source


def disagreement(seed):
    """Compare at new points, with the tracer's own comparison switched off."""
    function, source = random_function(seed)
    x = np.random.default_rng(seed).uniform(-2, 2, (100, 2))
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            wrapped = upo.Map(function, [(-2, 2)] * 2)._function
            direct = np.array([wrapped(point) for point in x.tolist()])
        except (ValueError, TypeError):  # It is defined nowhere, or is no proper Python.
            return "invalid", source
        try:
            formula = trace(wrapped)
        except Untraceable as reason:
            return f"refused: {reason}", source
        traced, moved = (formula.program.evaluate(x * k, formula.params) for k in (1, 1 + 1e-13))
        defined = np.isfinite(direct).all(axis=1)
        near = abs(traced - direct) <= 1e-9 * (1 + abs(direct)) + 10 * abs(traced - moved)
        right = np.where(defined, near.all(axis=1), ~np.isfinite(traced).all(axis=1))
    return "" if right.all() else f"wrong at {x[~right][0]}", source


def test_random_functions_have_their_own_values_and_domains(monkeypatch):
    monkeypatch.setattr("upo._formula.tracing.compare", lambda *_: None)
    outcomes = [disagreement(seed) for seed in range(500)]
    assert not [outcome for outcome in outcomes if outcome[0].startswith("wrong")]
    assert sum(not verdict for verdict, _ in outcomes) > 300
