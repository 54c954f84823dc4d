import numpy as np
import pytest
from scipy.linalg import expm

import upo
from upo import systems
from upo._proof.prepare import prepare


@pytest.mark.parametrize(
    ("name", "params", "start"),
    [
        ("ikeda", {}, [0.1, 0.1]),
        ("ikeda", {"b": 0.85}, [0.1, 0.1]),
        ("ikeda", {"a": 2.5, "b": 0.6, "eta": 12}, [0.1, 0.1]),
        ("ikeda", {"b": 0.95}, [0.1, 0.1]),
        ("henon", {"a": 0.3, "b": 0.6}, [0.1, 0.1]),
        ("logistic", {"r": -1.9}, [0.1]),
        ("coupled_logistic", {"r": 3.9, "e": 0.05}, [0.1, 0.3]),
        ("coupled_henon", {"n": 4, "e": 0.1}, np.linspace(0, 0.1, 8)),
        ("double_rotor", {"f": 12}, [1, 2, 0, 0]),
        ("standard", {"k": 5}, [1, 2]),
        ("lorenz", {"rho": 60}, [8, 12, 59]),
        ("rossler", {"a": 0.1, "b": 0.1, "c": 14}, [0, 5, 0]),
        ("chua", {"beta": 28}, [0.7, 0, 0]),
        ("henon_heiles", {"energy": 0.16}, [0, 0.1, 0.5, 0.2]),
        ("duffing", {"gamma": 8, "alpha": 1, "delta": 0.1}, [0.1, 0.1]),
    ],
)
def test_the_region_follows_the_parameters(name, params, start):
    system = getattr(systems, name)(**params)
    x = [system(start, period=300)]
    for _ in range(100):
        x.append(system(x[-1]))
    low, high = np.transpose(system.region)
    assert ((low <= x) & (x <= high)).all()


def test_the_ikeda_region_leaves_out_the_two_fixed_points_off_the_attractor():
    assert upo.find_cycles(systems.ikeda(), 1).counts() == {1: 1}
    cycles = upo.find_cycles(systems.ikeda(region=[(-10, 10)] * 2), 1)[1]
    expected = [
        (0.532754622940790, 0.246896772711013),
        (1.114269614581411, -2.285694460986160),
        (2.972131617910556, 4.145946421395890),
    ]
    np.testing.assert_allclose(cycles.points[:, 0], expected, atol=1e-13)
    assert cycles.kinds.tolist() == ["saddle with reflection", "saddle without reflection", "sink"]


def test_the_rotor_is_the_published_one():
    a, (x, y) = np.array([[-2, 1], [1, -1]]), np.array([[1.0, 2.0], [0.3, -0.4]])
    x = x + np.linalg.solve(a, expm(a) - np.eye(2)) @ y
    expected = [*x, *(expm(a) @ y + [8 / 2**0.5, 8] * np.sin(x))]
    np.testing.assert_allclose(systems.double_rotor()([1, 2, 0.3, -0.4]), expected, rtol=1e-13)


@pytest.mark.parametrize("name", ["ikeda", "henon", "coupled_henon", "standard", "double_rotor"])
def test_each_inverse_is_shown_to_be_one(name):
    assert prepare(getattr(systems, name)())[1] is not None
