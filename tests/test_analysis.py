import math

import numpy as np
import pandas as pd
import pytest

import upo
from reference import IKEDA_TABLE, ROOT
from upo import analysis, systems


def test_table_one():
    table = analysis.table(upo.find_cycles(systems.ikeda(), range(1, 17))).set_index("period")
    pd.testing.assert_frame_equal(table, IKEDA_TABLE[:16], atol=1e-6, rtol=0)


def test_the_committed_long_table_continues_the_reference():
    table = pd.read_csv(ROOT / "data" / "ikeda-long.csv", index_col="period")
    pd.testing.assert_frame_equal(table[IKEDA_TABLE.columns][:22], IKEDA_TABLE, atol=2e-6, rtol=0)
    assert set(table.status) == {"proven"}


def test_cycles_off_the_attractor_are_left_out():
    found = upo.find_cycles(systems.henon(), range(1, 15))
    assert found[1].on_attractor.tolist() == [False, True]
    assert all(found[p].on_attractor.all() for p in range(2, 15))
    assert (
        analysis.fixed_points(found, 4),
        analysis.fixed_points(found, 4, on_attractor=False),
    ) == (7, 8)


@pytest.mark.parametrize(
    ("seeds", "marks"), [([[0.1, 0.1]], [True, False, False]), ([[3, 4]], [False, False, True])]
)
def test_seeds_pick_one_of_two_attractors(seeds, marks):
    found = upo.find_cycles(systems.ikeda(region=[(-10, 10)] * 2), 1, seeds=seeds)
    assert found[1].on_attractor.tolist() == marks


def test_a_repeller_has_no_attractor_and_all_its_cycles_count():
    found = upo.find_cycles(systems.logistic(6), range(1, 7))
    assert not found[6].on_attractor.any()
    assert analysis.topological_entropy(found, 6) == pytest.approx(math.log(2))
    with pytest.raises(ValueError, match="no attractor"):
        analysis.trajectory(systems.logistic(6), 10)


def test_the_tent_map_does_not_collapse_in_binary():
    tent = upo.Map(lambda x: 1 - abs(2 * x - 1), (0, 1))
    assert analysis.trajectory(tent, 10**5).mean() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("name", "exponent", "volume"), [("ikeda", 0.5076, 0.81), ("henon", 0.41922, 0.3)]
)
def test_direct_exponents(name, exponent, volume):
    exponents = analysis.lyapunov_exponents(getattr(systems, name)(), 10**7)
    assert exponents[0] == pytest.approx(exponent, abs=1e-3)
    assert exponents.sum() == pytest.approx(np.log(volume), abs=1e-9)


@pytest.mark.parametrize(
    ("exponents", "dimension"), [([1, -4], 1.25), ([-1, -2], 0), ([2, 1], 2), ([-4, 0, 1], 2.25)]
)
def test_kaplan_yorke(exponents, dimension):
    assert analysis.kaplan_yorke_dimension(exponents) == dimension


def test_a_sum_names_the_period_that_it_lacks():
    with pytest.raises(ValueError, match=r"period 1 too.*range\(1, 7\)"):
        analysis.table(upo.find_cycles(systems.ikeda(), 6))


def test_a_flows_exponents_are_per_unit_time():
    h = upo.analysis.lyapunov_exponents(upo.systems.lorenz(), 20_000)
    assert h == pytest.approx([0.9056, 0, -14.5723], abs=0.01)
    assert h.sum() == pytest.approx(-41 / 3)
    forced = upo.Flow(
        lambda x, y, t: (np.cos(t) - x / 2, x - 3 * y), start=(0, 0), forcing_period=2 * np.pi
    )
    assert upo.analysis.lyapunov_exponents(forced, 200) == pytest.approx([-0.5, -3], abs=1e-3)


@pytest.mark.parametrize(("rates", "last"), [((3, 20), [-3, -20]), ((3e3, 1e4), [-np.inf] * 2)])
def test_exponents_that_cannot_be_measured_are_not_made_up(rates, last):
    def ring(x, y, z, w):
        g = 0.1 * (1 - x * x - y * y)
        return g * x - y, g * y + x, -rates[0] * z, -rates[1] * w

    flow = upo.Flow(ring, [(-2, 2)] * 4, start=(1, 0, 0, 0), section=lambda x, y, z, w: y)
    assert upo.analysis.lyapunov_exponents(flow, 64) == pytest.approx([0, -0.2, *last], abs=0.01)


def test_a_flows_trajectory_has_equal_steps_of_time():
    def uneven(x, y):  # The angle turns at 1 + 0.8 x, so the mean of x over time is -1 / 2.
        g, w = 1 - x * x - y * y, 1 + 0.8 * x
        return g * x - w * y, g * y + w * x

    flow, time = (
        upo.Flow(uneven, start=(1, 0), section=lambda x, y: y, direction=0),
        2 * np.pi / 0.6,
    )
    u = upo.analysis.trajectory(flow, 4000, dt=time / 100)
    np.testing.assert_allclose(u[100:], u[:-100], atol=1e-6)
    assert u[:, 0].mean() == pytest.approx(-0.5, abs=1e-6)
    mean = upo.expansions.average(upo.find_cycles(flow, [1, 2]), lambda x, y: x)
    assert mean.value == pytest.approx(-0.5, abs=1e-7)
    with pytest.raises(TypeError, match="is for flows"):
        upo.analysis.trajectory(upo.systems.henon(), 5, dt=0.1)
