import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import upo
from reference import BINARY, CAT, COUPLED_LOGISTIC, HENON, IKEDA, ROTOR, by_period
from upo import systems


def statuses(found):
    return {cycles.status for cycles in found.values()}


def henon(x, y, a=1.4, b=0.3):
    return 1 - a * x**2 + y, b * x


def cat(x, y):
    return (2 * x + y) % 1, (x + y) % 1


@pytest.mark.parametrize(
    ("system", "counts"),
    [
        (systems.ikeda(), IKEDA[:14]),
        (systems.henon(), HENON[:18]),
        (systems.henon(6, -1), BINARY[:12]),
        (upo.Map(henon, [(-1, 1)] * 2, params={"a": 6, "b": -1}), BINARY[:10]),
        (upo.Map(henon, [(-2000, 2000), (-1, 1)]), HENON[:6]),
        (upo.Map(cat, [(0, 1)] * 2, periodic=True), CAT),
        (systems.logistic(), BINARY[:12]),
        (systems.coupled_logistic(e=0), COUPLED_LOGISTIC[:5]),
        (systems.double_rotor(), ROTOR[:1]),
    ],
    ids=lambda x: getattr(x, "name", ""),
)
def test_known_counts_are_proven_and_arb_agrees(system, counts):
    found = upo.prove_cycles(system, range(1, len(counts) + 1))
    assert found.counts() == by_period(counts)
    assert statuses(found) == {"proven"}
    assert upo.verify_cycles(found, most=3) == sum(min(n, 3) for n in counts)


@pytest.mark.parametrize(
    ("function", "region"),
    [
        (lambda x, y: (y, -0.2 * x + 2.77 * y - y**3), [(-2.1, 2.1)] * 2),
        (
            lambda x, y: (x * x - y * y + 0.9 * x - 0.6013 * y, 2 * x * y + 2 * x + 0.5 * y),
            [(-2, 1)] * 2,
        ),
        (lambda x, y: (1 - 1.7 * abs(x) + y, 0.5 * x), [(-2, 2)] * 2),
        (lambda x: x * math.exp(3.2 * (1 - x)), (0.001, 4)),
        (lambda x: 1 - 1.9 * abs(x) ** 1.5, (-1.1, 1.1)),
        (lambda x: 2.7 * math.sqrt(x) * (1 - x) - 0.04, (-0.5, 1.5)),
        (lambda x: -2.6 * x * math.log(x), (0.01, 1.2)),
    ],
    ids=["cubic", "tinkerbell", "lozi", "ricker", "power", "root", "log"],
)
def test_proof_and_search_give_the_same_cycles_in_the_same_order(function, region):
    system = upo.Map(function, region)
    proven, searched = (run(system, range(1, 9)) for run in (upo.prove_cycles, upo.find_cycles))
    assert statuses(proven) == {"proven"} and sum(proven.counts().values()) > 8
    for period in proven:
        np.testing.assert_allclose(proven[period].points, searched[period].points, atol=1e-11)
    assert upo.verify_cycles(proven, most=2) > 4


@settings(max_examples=6)
@given(a=st.floats(1.05, 2.5), b=st.floats(0.05, 0.6), sign=st.sampled_from([1, -1]))
@pytest.mark.filterwarnings("ignore::upo.IncompleteWarning")
def test_the_inverse_changes_nothing_but_the_speed(a, b, sign):
    system = systems.henon(a, b * sign)
    plain = upo.Map(henon, system.region, params=system.params)
    quick, slow = (upo.prove_cycles(s, 7)[7] for s in (system, plain))
    np.testing.assert_allclose(quick.points, slow.points, atol=1e-11)


def test_the_radius_holds_the_true_point():
    cycles = upo.prove_cycles(systems.logistic(), 5)[5]
    exact = np.concatenate([np.sin(np.pi * np.arange(n) / n) ** 2 for n in (31, 33)])
    errors = abs(cycles.points[..., 0, None] - exact).min(axis=2).max(axis=1)
    assert (errors <= cycles.radii + 4e-16).all() and cycles.radii.max() < 1e-13


def fold(gap):
    """Return a map whose fixed points are 0.3 +- gap / 2."""
    return upo.Map(
        lambda x, y, c: (x + (x - 0.3) ** 2 - c, y / 2),
        [(0, 1), (-1, 1)],
        params={"c": gap * abs(gap) / 4},
    )


@pytest.mark.parametrize("gap", [1e-7, 1e-9, 0.0])
def test_cycles_at_a_fold_are_never_merged(gap):
    with pytest.warns(upo.IncompleteWarning, match="undecided"):
        cycles = upo.prove_cycles(fold(gap), 1)[1]
    assert cycles.status == "incomplete" and len(cycles) == 0
    for point in ([0.3 - gap / 2, 0], [0.3 + gap / 2, 0]):
        assert (
            ((cycles.undecided[..., 0] <= point) & (point <= cycles.undecided[..., 1]))
            .all(axis=1)
            .any()
        )
    assert np.ptp(cycles.undecided[:, 0]) < 0.05


@pytest.mark.parametrize(("gap", "count"), [(1e-5, 2), (-1e-5, 0)])
def test_a_little_further_from_the_fold_is_decided(gap, count):
    cycles = upo.prove_cycles(fold(gap), 1)[1]
    assert (cycles.status, len(cycles)) == ("proven", count)


def test_a_cycle_too_near_the_edge_to_place_is_undecided_and_the_others_are_kept():
    system = upo.Map(lambda x: x * x - 1, ((1 - 5**0.5) / 2, 2))
    with pytest.warns(upo.IncompleteWarning, match="Period 1 of"):
        found = upo.prove_cycles(system, [1, 2])
    assert found[1].points.ravel() == pytest.approx([(1 + 5**0.5) / 2])
    assert found[1].undecided == pytest.approx((1 - 5**0.5) / 2) and found[2].status == "proven"


@pytest.mark.parametrize(
    "system",
    [
        systems.standard(0),
        upo.Map(lambda x, y: (x, y), [(0, 1)] * 2),
        upo.Map(lambda x, y: (0.5 / (x - y), y / 2), [(-2, 2)] * 2),
    ],
    ids=["shear", "identity", "pole"],
)
def test_a_continuum_or_a_singular_curve_ends_as_incomplete(system):
    with pytest.warns(upo.IncompleteWarning, match="undecided"):
        cycles = upo.prove_cycles(system, 1)[1]
    assert cycles.status == "incomplete" and 0 < len(cycles.undecided) <= 1024


def test_a_time_limit_leaves_the_rest_undecided(time_runs_out):
    time_runs_out(12, "period 20")
    with pytest.warns(upo.IncompleteWarning, match="time limit"):
        cycles = upo.prove_cycles(systems.ikeda(), 20, time_limit=99.9)[20]
    assert cycles.status == "incomplete" and len(cycles.undecided) and len(cycles)


def test_a_region_without_cycles_is_proven_empty():
    found = upo.prove_cycles(upo.Map(henon, [(5, 6), (0, 1)]), [1, 2])
    assert found.counts() == {1: 0, 2: 0} and statuses(found) == {"proven"}


def test_keeping_one_point_and_other_threads_give_the_same_bits():
    whole = upo.prove_cycles(systems.ikeda(), 12, threads=2)[12]
    first = upo.prove_cycles(systems.ikeda(), 12, threads=1, keep="first")[12]
    assert np.array_equal(first.points, whole.points[:, :1])
    assert np.array_equal(first.multipliers, whole.multipliers)


@pytest.mark.parametrize("slip", [0.1, 1e-9])
def test_a_wrong_inverse_is_refused(slip):
    system = upo.Map(
        henon, [(-2, 2)] * 2, inverse=lambda x, y, a, b: (y / b, x - 1 + a * (y / b) ** 2 + slip)
    )
    with pytest.raises(ValueError, match="inverse of henon is wrong"):
        upo.prove_cycles(system, 2)


def test_an_inverse_that_is_wrong_only_between_the_samples_is_not_used():
    def inverse(x, y, a, b):
        return y / b + math.exp(-1e6 * ((x - 0.6313) ** 2 + (y - 0.1894) ** 2)), x - 1 + a * (
            y / b
        ) ** 2

    with pytest.warns(upo.SlowWarning, match="goes without it"):
        found = upo.prove_cycles(upo.Map(henon, [(-2, 2)] * 2, inverse=inverse), [1, 8])
    assert found.counts() == {1: 2, 8: 7}


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (systems.lorenz(), "it is a flow"),
        (upo.Map(lambda x: np.interp(x, [0, 0.5, 1], [0, 1, 0]), (0, 1)), "black box.*interp"),
        (upo.Map(lambda x: math.erf(x), (-1, 1)), r"no enclosure \(erf\)"),
    ],
)
def test_what_cannot_be_proven_is_refused(system, cause):
    with pytest.raises(ValueError, match=f"cannot be proven.*{cause}.*find_cycles"):
        upo.prove_cycles(system, 1)


def test_arb_rejects_a_moved_cycle_and_a_repeated_one():
    found = upo.prove_cycles(systems.henon(), [1, 2])
    for points in (found[2].points + 1e-9, np.tile(found[1].points[:1], (1, 2, 1))):
        forged = upo.Catalogue([dataclasses.replace(found[2], points=points)], found.provenance)
        with pytest.raises(ArithmeticError, match="cycle 0 of period 2"):
            upo.verify_cycles(forged)
