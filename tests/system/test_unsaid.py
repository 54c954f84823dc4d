"""Flows whose cycles or multipliers could come out wrong with nothing said."""

import numpy as np
import pytest

import upo


def test_blow_ups_are_no_evidence_that_there_is_no_cycle():
    def rates(x, y, z):  # The unit circle at z = 0.3 is a cycle, with a multiplier of 535.
        pull, off = 0.2 * (1 - x * x - y * y), z - 0.3 * (x * x + y * y)
        return pull * x - y, pull * y + x, off + off**3 + 0.6 * pull * (x * x + y * y)

    flow = upo.Flow(rates, [(-2, 2), (-2, 2), (-100, 100)], section=lambda x, y, z: y)
    with pytest.warns(upo.IncompleteWarning, match="has a value at only"):
        found = upo.find_cycles(flow, 1, max_seeds=256)[1]
    assert found.status == "incomplete" and "No cycle" not in found.reason


def test_tau_among_the_coordinates_is_one_of_them():
    flow = upo.Flow(
        lambda x, tau, s: (np.cos(s) - x, x - tau), [(-2, 2)] * 2, forcing_period=2 * np.pi
    )
    assert upo.find_cycles(flow, 1)[1].points.ravel() == pytest.approx([0.5, 0], abs=1e-9)


def test_a_narrow_pulse_is_seen_in_a_divisor_that_holds_an_exponential():
    width, middle, period = 1e-4, 1.3, 2.5

    def rate(x, t):
        return 1 / (np.exp(0.01 * t) + ((t - middle) / width) ** 8) / width - x

    flow = upo.Flow(rate, (-2, 2), forcing_period=period)
    area = np.exp(-0.01 * middle * 7 / 8) * np.pi / 4 / np.sin(np.pi / 8)
    exact = area * np.exp(middle - period) / (1 - np.exp(-period))
    assert upo.find_cycles(flow, 1)[1].points.ravel() == pytest.approx([exact], rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_frequency_given_as_the_forcing_period_is_noticed():
    def rate(t, x):
        return np.sin(0.75 * t) - x

    upo.Flow(rate, (-2, 2), forcing_period=8.3776)
    with pytest.warns(UserWarning, match="does not repeat after forcing_period=0.75"):
        upo.Flow(rate, (-2, 2), forcing_period=0.75)


def test_a_chosen_section_tells_of_the_normal_mode_that_lies_in_it():
    def rates(x, y, u, v):  # Pullen and Edmonds (1981).
        return u, v, -x - 0.1 * x * y * y, -y - 0.1 * y * x * x

    def energy(x, y, u, v):
        return (x * x + y * y + u * u + v * v) / 2 + 0.05 * x * x * y * y

    with pytest.warns(UserWarning, match="Orbits with (x = u|y = v) = 0 stay so"):
        upo.Flow(rates, start=[1, 0, 3, 30**0.5], conserved=energy)


def test_a_continuous_field_does_not_slide():
    def circuit(v1, v2, i1, i2):  # Matsumoto, Chua and Kobayashi (1986).
        g = 3 * (v2 - v1) - 1.6 * (abs(v2 - v1 + 1) - abs(v2 - v1 - 1))
        return 2 * (g - i1), 20 * (-g - i2), v1 + i1, 1.5 * v2

    found = upo.find_cycles(upo.Flow(circuit, start=[0.1, 0.1, 0, 0.1]), 1)[1]
    assert len(found) and "slide" not in found.reason


def test_the_leading_multiplier_of_a_strong_sink_is_not_noise():
    def oregonator(x, y, z):
        return 77.27 * (y + x * (1 - 8.375e-6 * x - y)), (z - (1 + x) * y) / 77.27, 0.161 * (x - z)

    flow = upo.Flow(oregonator, start=[1, 2, 3])
    leading = upo.find_cycles(flow, 1)[1].multipliers[0, 0]
    assert np.log(leading.real) == pytest.approx(-152.033985, abs=1e-3)  # By Radau and LSODA.
    assert upo.analysis.lyapunov_exponents(flow, 20).tolist() == [0, -np.inf, -np.inf]
