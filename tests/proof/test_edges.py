"""Python whose types vary from point to point, and cycles on a border or an edge."""

import math
import numbers

import numpy as np
import pytest

import upo
from upo._formula.paths import Untraceable
from upo._formula.tracing import trace

pytestmark = pytest.mark.filterwarnings("ignore::upo.AttractorWarning")


def prove(function, region, periods):
    return upo.prove_cycles(upo.Map(function, region), periods)


@pytest.mark.parametrize(
    "is_complex",
    [
        lambda s: isinstance(s, complex), np.iscomplexobj, lambda s: type(s) is complex,
        lambda s: not isinstance(s, numbers.Real), lambda s: np.array([s]).dtype == complex,
    ],
)  # fmt: skip
def test_a_question_about_a_type_is_answered_on_every_path(is_complex):
    found = prove(lambda x: 0.0 if is_complex(s := (1 - x) ** 0.5) else 1.001 * s, (0, 1.001), 2)
    assert (len(found[2]), found[2].status) == (2, "proven")


def into_whole_numbers(x, k=1):
    array = np.array([math.floor(x), k])
    array[0] = x
    return array[0]


@pytest.mark.parametrize(
    ("function", "construct"),
    [
        (lambda x: x * np.array([np.sqrt(x), 0.5]).argmax(), "argmax on numbers that may be NaN"),
        (into_whole_numbers, "assigns a float into an array of type int"),
        (lambda x: math.copysign(x, -max(x, 0.0)), "signed zero"),
        (lambda x: np.arctan2(0 * x, -1.0), "signed zero"),
        (lambda x: x / 2 if x.__class__ is float else x, "__class__"),
    ],
)
def test_a_construct_is_refused_without_the_samples(function, construct, monkeypatch):
    monkeypatch.setattr("upo._formula.tracing.compare", lambda *_: None)
    with pytest.raises(Untraceable, match=construct):
        trace(upo.Map(function, (-1, 1))._function)


def test_whose_number_max_returns_decides_what_a_division_does(monkeypatch):
    monkeypatch.setattr("upo._formula.tracing.compare", lambda *_: None)
    zero = np.float64(0)
    for function, value in (
        (lambda x: math.atan(1 / max(x, zero)), math.pi / 2),
        (lambda x: math.atan(1 / max(np.sin(x), 0.0)), math.nan),
    ):
        formula = trace(upo.Map(function, (-1, 1))._function)
        traced = formula.program.evaluate(np.array([[-0.5]]), formula.params).item()
        assert traced == pytest.approx(value, nan_ok=True)


def test_a_cycle_on_a_jump_has_its_own_branchs_multiplier():
    cycles = prove(lambda x: x / 2 + 0.1 if x <= 0.2 else 3 * x + 1, (0, 1), 1)[1]
    assert (cycles.points.item(), cycles.multipliers.item(), cycles.status) == (0.2, 0.5, "proven")
    assert cycles.residuals[0] < 1e-15


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (lambda x: max(0, 3.9 * x * (1 - x)), 3.9),
        (lambda x: max(3.9 * x * (1 - x), 0), 3.9),
        (lambda x: abs(math.sin(math.pi * x)), math.pi),
        (lambda x: 0.5 * x if x <= 0 else 0.1 + 0.5 * x * x, 0.5),  # Across a jump it is its own.
    ],
)
def test_a_cycle_on_the_edge_has_the_slope_from_inside(function, slope):
    assert prove(function, (0, 1), 1)[1].multipliers[0, 0] == pytest.approx(slope)


def test_so_the_escape_rate_is_right():
    found = prove(lambda x: max(0, 4.5 * x * (1 - x)), (0, 1), range(1, 10))
    assert upo.expansions.escape_rate(found).value == pytest.approx(0.36150967, abs=1e-8)


@pytest.mark.filterwarnings("ignore::upo.IncompleteWarning")
@pytest.mark.parametrize("r", [2.8, 2.6, 2.9, 1.7, 2.5])
def test_no_verdict_hangs_on_the_last_bit_of_a_computed_constant(r):
    edge = 1 - 1 / r
    for function, region in (
        (lambda x, r=r: r * x * (1 - x), (0, edge)),
        (lambda x, r=r: r * x * (1 - x) if x <= edge else 2.0, (0, 1)),
    ):
        cycles = prove(function, region, 1)[1]
        assert (len(cycles), cycles.status) in [(2, "proven"), (1, "incomplete")]


@pytest.mark.parametrize("root", [lambda x: math.sqrt(max(x, 0)), lambda x: np.sqrt(x * (x > 0))])
def test_the_root_of_a_part_that_is_zero_is_smooth(root):
    found = prove(lambda x: 0.8 * x + 0.02 - root(x), (-1, 1), range(1, 6))
    assert list(found.counts().values()) == [1, 1, 2, 3, 6]


def test_a_poor_copy_of_a_cycle_hides_no_good_one():
    cycles = upo.prove_cycles(upo.systems.standard(1.5), 5)[5]
    assert (len(cycles), cycles.status) == (12, "proven")
