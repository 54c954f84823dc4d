import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import mathieu_a

import upo

LR = 1.5586522107162


@pytest.fixture(scope="module")
def lorenz():
    return upo.systems.lorenz()


@pytest.fixture(scope="module")
def shortest(lorenz):
    return upo.refine(lorenz, [-14, -20, 27], time=1.6)


def three_bodies(t, u, mu=0.012150584395416):
    x, y, z, vx, vy, vz = u
    earth = (1 - mu) / ((x + mu) ** 2 + y**2 + z**2) ** 1.5
    moon = mu / ((x - 1 + mu) ** 2 + y**2 + z**2) ** 1.5
    ax = x + 2 * vy - earth * (x + mu) - moon * (x - 1 + mu)
    return vx, vy, vz, ax, y - 2 * vx - (earth + moon) * y, -(earth + moon) * z


def hopf(x, y, c=0.5):
    return (c - x * x - y * y) * x - y, (c - x * x - y * y) * y + x


def ends(diagram):
    table = diagram.branches
    pairs = [*table[["first_end", "first_value"]].values, *table[["last_end", "last_value"]].values]
    return sorted((end, value) for end, value in pairs if end != "interval")


def test_lorenz_from_two_digits(lorenz, shortest):
    assert shortest.period == 2 and shortest.times[0] == pytest.approx(LR, abs=1e-11)
    assert shortest.multipliers[0, 0] == pytest.approx(4.712947, abs=1e-6)
    curve = shortest.curve(0, 20).round(1)
    for guess, options in [
        (curve[0], {"period": 2}),
        (curve[7], {"period": 2}),
        (curve[7], {"time": 2 * 1.56}),
        (np.roll(curve[:-1], 5, axis=0), {"time": 1.5}),
        (curve, {"time": np.linspace(3, 4.6, len(curve))}),
    ]:
        cycle = upo.refine(lorenz, guess, **options)
        np.testing.assert_allclose(cycle.points, shortest.points, atol=1e-9)


def test_a_flows_vectors_lie_in_the_section(lorenz, shortest):
    vectors, product = shortest.vectors[0], lorenz.jacobian(shortest.points[0], 2)
    assert vectors.shape == (2, 3, 2) and abs(vectors[:, 2]).max() < 1e-12
    np.testing.assert_allclose(product @ vectors, vectors * shortest.multipliers.real, atol=1e-9)


def test_an_equilibrium_is_no_cycle(lorenz):
    for guess in ([72**0.5, 72**0.5, 27], [8.5, 8.5, 27]):
        with pytest.raises(RuntimeError, match="equilibrium"):
            upo.refine(lorenz, guess, time=0.6)


@pytest.mark.parametrize("options", [{"time": 6.3}, {"time": 12}, {}])
def test_the_nearest_member_of_a_family(options):
    cycle = upo.refine(upo.Flow(lambda x, v: (v, -x), start=[1, 0]), [0.3, 0.4], **options)
    assert cycle.period == 1 and cycle.times[0] == pytest.approx(2 * np.pi, abs=1e-11)
    assert np.hypot(*cycle.points[0, 0]) == pytest.approx(0.5, abs=1e-10)


def test_the_level_of_a_conserved_quantity_is_kept():
    flow = upo.Flow(
        lambda x, v: (v, -np.sin(x)), [(-3, 3)] * 2, section=lambda x, v: x,
        conserved=lambda x, v: v * v / 2 - np.cos(x), level=-0.5,
    )  # fmt: skip
    np.testing.assert_allclose(upo.refine(flow, [0, 0.9], time=6.7).points, [[[0, 1]]], atol=1e-11)
    held = upo.refine(flow, [0.5, 0], time=6.4, fixed=[0, 1])
    np.testing.assert_allclose(held.points, [[[0.5, 0]]], atol=1e-11)


def test_a_halo_orbit_at_a_given_height():
    guess = [1.021335, 0, -0.181619, 0, -0.101756, 0]
    flow = upo.Flow(three_bodies, [(0.8, 1.2)] + [(-0.5, 0.5)] * 5)
    cycle = upo.refine(flow, guess, time=1.5, fixed=[1, 2])
    assert cycle.times[0] == pytest.approx(1.50205343, abs=1e-8)
    exact = [1.0213344454, 0, -0.181619, 0, -0.1017547994, 0]
    assert abs(cycle.points[0] - exact).max(axis=1).min() < 1e-10


def test_bad_input(lorenz):
    for error, message, options in [
        (TypeError, "not both", {"time": 1, "period": 1}),
        (ValueError, "positive", {"time": -1}),
        (ValueError, "rising times", {"time": [1, 2]}),
        (ValueError, "from 0 to 2", {"fixed": 3}),
    ]:
        with pytest.raises(error, match=message):
            upo.refine(lorenz, [1, 1, 1], **options)
    with pytest.raises(TypeError, match="flows without forcing"):
        upo.refine(upo.systems.logistic(), 0.7, time=1)


def test_roesslers_doublings_against_scipy():
    flow = upo.systems.rossler()
    cycle = upo.refine(flow, [0, 6.1, 1.3], time=5.9)
    diagram = upo.follow(flow, "c", (2.5, 5.7), cycles=cycle, doublings=1, threads=1)
    table = diagram.bifurcations
    assert table[["kind", "period"]].values.tolist() == [["doubling", 1], ["doubling", 2]]
    for row in table.itertuples():

        def rates(t, u, c=row.value):
            x, y, z = u[:3]
            slopes = np.array([[0, -1, -1], [1, 0.2, 0], [z, 0, x - c]]) @ u[3:].reshape(3, 3)
            return [-y - z, x + 0.2 * y, 0.2 + z * (x - c), *slopes.flat]

        start, time = [row.x1, row.x2, row.x3], diagram.at(row.value)[row.period].times[0]
        end = solve_ivp(
            rates, (0, time), [*start, *np.eye(3).flat], "DOP853", rtol=1e-13, atol=1e-13
        )
        np.testing.assert_allclose(end.y[:3, -1], start, atol=1e-9)
        assert np.linalg.eigvals(end.y[3:, -1].reshape(3, 3)).min() == pytest.approx(-1, abs=1e-9)


def test_a_section_that_moves_and_a_period_without_bound(lorenz, shortest):
    diagram = upo.follow(lorenz, "rho", (10, 28), cycles=shortest, threads=1)
    assert ends(diagram) == [("unbounded", pytest.approx(13.926557, abs=1e-5))]
    rho, _, multipliers = diagram.path(0)
    np.testing.assert_allclose(multipliers[rho == 28][:, 0], shortest.multipliers[:, 0])


def test_a_branch_shrinks_to_an_equilibrium():
    flow = upo.Flow(hopf, [(-2, 2)] * 2, section=lambda x, y: y)
    diagram = upo.follow(flow, "c", (-0.5, 1), cycles=upo.refine(flow, [0.7, 0]), threads=1)
    assert diagram.bifurcations.empty
    assert ends(diagram) == [("equilibrium", pytest.approx(0, abs=1e-12))]
    np.testing.assert_allclose(diagram.at(0.25)[1].points, [[[0.5, 0]]], atol=1e-11)


def test_a_branch_stays_one_when_it_gains_a_crossing():
    flow = upo.Flow(hopf, [(-2, 2)] * 2, section=lambda x, y: y * (y - 0.9))
    diagram = upo.follow(flow, "c", (0.3, 1), cycles=upo.refine(flow, [-0.7, 0]), threads=1)
    assert diagram.branches[["period", "longest_period"]].values.tolist() == [[1, 2]]
    frame, (values, orbits, _) = diagram.to_frame(), diagram.path(0)
    assert not ends(diagram) and (frame["period"] == 1 + (frame["value"] > 0.81)).all()
    assert (np.isnan(orbits[:, 1, 0]) == (values < 0.81)).all()
    assert diagram.at(0.8).counts() == {1: 1, 2: 0} and diagram.at(0.82).counts() == {1: 0, 2: 1}


def test_a_forced_flow():
    flow = upo.Flow(
        lambda x, t, c=1.0, w=1.0: c - x * x + 0.1 * np.cos(w * t), [(-2, 2)],
        forcing_period=2 * np.pi,
    )  # fmt: skip
    cycle = upo.refine(flow, 1.0)
    (fold,) = upo.follow(flow, "c", (-0.5, 1), cycles=cycle, threads=1).bifurcations.itertuples()
    # x = u' / u gives Mathieu's equation, whose least characteristic value is the fold.
    assert (fold.kind, fold.value) == ("fold", pytest.approx(-mathieu_a(0, 0.2) / 4, abs=1e-10))
    with pytest.raises(ValueError, match="forcing changes with w"):
        upo.follow(flow, "w", (1, 2), cycles=cycle)
