"""Maps that carry a time, and the zeros of the spectral determinant."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import upo
from models import reduced_flight
from upo import expansions
from upo._physics import zeros


def discs():
    return upo.Map(
        lambda angle, sine: reduced_flight(angle, sine)[:2], [(-0.6, 0.6), (-0.6, 0.6)],
        time=lambda angle, sine: reduced_flight(angle, sine)[2],
    )  # fmt: skip


@pytest.fixture(scope="module")
def found():
    return upo.find_cycles(discs(), range(1, 9))


def test_three_discs_escape_per_unit_length(found, tmp_path):
    assert list(found.counts().values()) == [2, 1, 2, 3, 6, 9, 18, 30]
    assert sorted([*found[1].times, *found[2].times]) == pytest.approx(
        [4, 4.267949192431, 8.316529485168]
    )
    found.save(tmp_path / "discs.parquet")
    for catalogue in (found, upo.load(tmp_path / "discs.parquet")):
        rate = expansions.escape_rate(catalogue)
        assert rate.value == pytest.approx(0.41033840776935, abs=1e-12)
        assert rate.unit == "per unit time"
    upo.load(tmp_path / "discs.parquet", system=discs())
    with pytest.raises(ValueError, match="not that system"):
        upo.load(tmp_path / "discs.parquet", system=discs()._with_params({}, time=lambda a, s: 4))


def test_the_resonances_of_three_discs(found):
    classical = expansions.resonances(found, real=(-0.5, 0), imag=(0, 2))
    assert classical.value.tolist() == pytest.approx([-0.41033841, -0.41547 + 1.51669j], abs=7e-6)
    assert classical.error.max() < 1e-8

    def weight(cycles, r):
        return (-1) ** (cycles.period * r) / abs(1 - cycles.multipliers**r).prod(axis=1) ** 0.5

    k = 1j * expansions.resonances(found, (-0.2, 0), (-2.5, 0), weight).value
    assert k[0] == pytest.approx(0.7583139 - 0.1228222j, abs=7e-8)
    assert k[1] == pytest.approx(2.27428 - 0.13306j, abs=7e-6) and len(k) == 2


def two_slopes(time):
    """Its determinant is the product over k of 1 - z_0 / 3^(k + 1) - z_1 / 4^(k + 1)."""
    return upo.Map(lambda x: 3 * x - 0.1 if x < 0.5 else 4 * x - 2.8, (0, 1), time=time)


def test_true_zeros_have_small_errors_and_artefacts_large_ones():
    found = upo.find_cycles(two_slopes(lambda x: 1 if x < 0.5 else 2**0.5), range(1, 8))
    table = expansions.resonances(found, (-7, 0), (0, 12))
    s, k = table.value.to_numpy()[:, None], np.arange(1, 12)
    misses = abs(1 - np.exp(-s) / 3.0**k - np.exp(-s * 2**0.5) / 4.0**k).min(axis=1)
    assert (misses <= 3 * table.error).all() and (table.error < 1e-6).sum() >= 5
    assert (misses > 0.1).any() and (table.error[misses > 0.1] > 0.1).all()


def test_a_zero_on_the_edge_is_kept():
    found = upo.find_cycles(
        upo.Map(lambda x: 2 * x + 0.05 * np.sin(6 * np.pi * x), (0, 1), periodic=True), range(1, 13)
    )
    assert abs(expansions.resonances(found, (-0.1, 0), (0, 1)).value).tolist() == pytest.approx(
        [0], abs=1e-3
    )


def test_time_reaches_all_that_makes_cycles_and_all_averages():
    system = upo.Map(lambda x, r=3.2: r * x * (1 - x), (0.1, 1), time=lambda x, r: r + x)
    x = (4.2 + np.array([-1, 1]) * (0.2 * 4.2) ** 0.5) / 6.4
    found, diagram = upo.find_cycles(system, [1, 2]), upo.follow(system, "r", (3.1, 3.3), periods=2)
    for cycles in (
        found[2],
        upo.prove_cycles(system, 2)[2],
        upo.refine(system, x[:, None]),
        diagram.at(3.2)[2],
    ):
        assert cycles.times == pytest.approx([6.4 + x.sum()])
    table = diagram.to_frame()
    assert table.time.to_numpy() == pytest.approx(2 * table.value + 1 + 1 / table.value)
    mean = expansions.average(found, lambda x: x, on_attractor=True)
    assert mean.value == pytest.approx(x @ (3.2 + x) / (6.4 + x.sum()))
    direct = upo.analysis.lyapunov_exponents(system, 10**5)
    assert direct == pytest.approx([np.log(0.16) / (6.4 + x.sum())], rel=1e-3)


def test_max_time_is_in_the_maps_own_time():
    found = upo.find_cycles(two_slopes(lambda x: 0.1 if x < 0.5 else 0.25), max_time=0.56)
    assert sorted(found.to_frame().time.round(9)) == [0.1, 0.25, 0.35, 0.45, 0.55]


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9)), max_size=6))
def test_every_zero_of_a_polynomial_is_counted_as_often_as_it_is_one(pairs):
    roots = np.array([complex(*pair) / 7 for pair in pairs])
    c = np.atleast_1d(np.poly(roots))

    def f(s):
        return zeros.Values(
            np.polyval(c, s),
            np.polyval(np.polyder(c), s),
            1e-15 * np.polyval(np.atleast_1d(np.poly(-abs(roots))), abs(s)),
        )

    found = zeros.within(f, -1.07 - 1.07j, 1.07 + 1.07j, 0.3)
    inside = roots[np.maximum(abs(roots.real), abs(roots.imag)) < 1.07]
    assert np.sort_complex([np.round(7 * x.place) for x in found]).tolist() == pytest.approx(
        np.sort_complex(np.round(7 * inside)).tolist()
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda found: expansions.resonances(found, real=(0, -1)), "low and high"),
        (lambda found: expansions.resonances(found, real=(-90, 0)), "cancel beyond"),
        (lambda found: expansions.resonances(found, imag=(0, 1e9)), "smaller one"),
        (lambda found: expansions.resonances(found, weight=lambda x, r: x.points), "one number"),
        (lambda found: two_slopes(lambda x: -1), "Make it positive"),
    ],
)
def test_bad_input(found, call, message):
    with pytest.raises(ValueError, match=message):
        call(found)


def test_no_zero_is_doubled_where_rounding_shortens_the_cut_off(found):
    wide, narrow = (expansions.resonances(found, (left, 0), (0, 8)) for left in (-2.4, -0.7))
    assert wide.value[wide.value.to_numpy().real > -0.7].tolist() == pytest.approx(
        narrow.value.tolist()
    )
    assert wide.value.round(6).is_unique and len(wide) > len(narrow) > 3


@pytest.mark.parametrize("beta", [1.9, 1.45, 1.3])
def test_a_last_term_that_is_small_by_chance_gives_no_small_error(beta):
    """The zeros solve 1 = sum of d_n (beta e^s)^-n, with the digits d_n of 1 in the base beta."""
    found = upo.find_cycles(upo.Map(lambda x: beta * x % 1, (0, 1)), range(1, 13))
    digits, x = [], 1.0
    for _ in range(50):
        digit, x = divmod(beta * x, 1)
        digits.append(digit)
    z = np.roots([*digits[::-1], -1])
    exact = -np.log(beta * z[abs(z) < 0.97] + 0j)
    table = expansions.resonances(found)
    misses = abs(table.value.to_numpy()[:, None] - exact).min(axis=1)
    assert (misses <= table.error)[table.error < 0.1].all()
    assert abs(table.value[0]) <= table.error[0]


def test_a_zero_that_is_outside_by_less_than_its_error_is_kept():
    found = upo.find_cycles(upo.Map(lambda x: 1.45 * x % 1, (0, 1)), range(1, 13))
    (s,) = expansions.resonances(found, (-0.1, 0), (0, 0.1)).value
    assert 0 < s.real < 0.01
