"""Diagrams of published models. The values are closed forms, or come from SciPy or AUTO."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipk, j0, mathieu_a, mathieu_b

import models
import upo


def follow(*args, **options):
    return upo.follow(*args, threads=1, **{"checks": 2} | options)


def events(diagram):
    return sorted(diagram.bifurcations[["kind", "value"]].itertuples(index=False, name=None))


def ends(diagram):
    table = diagram.branches
    pairs = [*table[["first_end", "first_value"]].values, *table[["last_end", "last_value"]].values]
    return sorted((end, value) for end, value in pairs if end != "interval")


def at(kind, *values, error=1e-9):
    return [(kind, pytest.approx(value, abs=error, rel=0)) for value in values]


def times(diagram, value):
    return sorted(
        time for cycles in diagram.at(value, check=False).values() for time in cycles.times
    )


def untraced(x):
    """Return a number, through a routine that cannot be traced."""
    return x + 0 * j0(x)


@pytest.fixture(scope="module")
def canard():
    return follow(upo.Flow(models.fitzhugh_nagumo, start=(2, 0)), "I", (0, 1.5), periods=1)


@pytest.mark.parametrize("section", [None, lambda x, y, z, e: models.food_chain(x, y, z, e)[2]])
def test_a_food_chain_has_no_fold_at_its_hopf_point(section):
    flow = upo.Flow(
        models.food_chain, start=(0.8, 0.7, 0.4), section=section, direction=section and -1
    )
    diagram = follow(flow, "e", (0.05, 0.9), periods=1)
    assert (diagram.status, len(diagram.branches), events(diagram)) == ("empirical", 1, [])
    assert ends(diagram) == at("equilibrium", 0.2129749334)
    assert times(diagram, 0.25) + times(diagram, 0.9) == pytest.approx(
        [63.5376256768, 43.8735094708], abs=1e-8
    )


def test_an_enzyme_whose_cycles_no_search_at_the_ends_can_find():
    diagram = follow(upo.Flow(models.enzyme, [(0, 100), (0, 300)]), "rho", (2.5, 5.5), periods=1)
    assert diagram.status == "empirical" and not diagram.checks["missing"].any()
    assert events(diagram) == at("fold", 2.7596874555, 5.0078397608)
    assert ends(diagram) == at("equilibrium", 3.49995, 4.65046, error=1e-5)
    assert diagram.hopf_points["value"].tolist() == pytest.approx([x for _, x in ends(diagram)])
    rests = diagram.equilibria
    between = rests["value"].between(3.5, 4.65)
    assert (rests["unstable"] == 2 * between).all() and between.sum() > 10
    rates = models.enzyme(0, rests[["x1", "x2"]].to_numpy().T, rests["value"].to_numpy())
    np.testing.assert_allclose(rates, 0, atol=1e-9)


def test_two_close_doublings():
    diagram = follow(upo.systems.coupled_logistic(r=3, e=0.01), "r", (2.5, 4), periods=1)
    diagonal = diagram.bifurcations.query("abs(x1 - x2) < 1e-9")
    assert diagonal["kind"].tolist() == ["doubling"] * 2
    assert diagonal["value"].tolist() == pytest.approx([3, 2 + 1 / 0.98], abs=1e-10)


@pytest.mark.parametrize(("e", "values"), [(0, [3]), (1e-6, [3, 2 + 1 / (1 - 2e-6)])])
def test_twins_cross_as_one_and_near_twins_do_not(e, values):
    system = upo.systems.coupled_logistic(r=2.8, e=e)
    diagram = follow(system, "r", (2.5, 3.3), cycles=upo.refine(system, [0.64, 0.64]), doublings=0)
    assert events(diagram) == at("doubling", *values, error=1e-10)


def test_the_halo_family_against_its_jacobi_constant():
    point = (0.8353696, 0, 0.1418721, 0, 0.2523559, 0)
    flow = upo.Flow(
        models.three_bodies, [(0.7, 1.2)] + [(-0.6, 0.6)] * 5, section=lambda t, u: u[1],
        conserved=models.jacobi, level=models.jacobi(0, point),
    )  # fmt: skip
    halo = upo.refine(flow, point, time=2.75)
    diagram = follow(flow, "level", (3.005, 3.17), cycles=halo, doublings=0)
    assert events(diagram) == at("doubling", 3.020665, 3.021619, error=1e-6) and not ends(diagram)
    between = diagram.at(3.0211)
    assert between.provenance.level == 3.0211
    assert models.jacobi(0, between[1].points[0, 0]) == pytest.approx(3.0211, abs=1e-11)
    assert between[1].multipliers.real.min() == pytest.approx(-1.017, abs=1e-3)


def test_a_narrow_pair_is_below_the_stated_resolution_or_found():
    def bump(x, p=0.0):
        return x**3 - (0.5 + np.exp(-(((p - 0.41) / 0.003) ** 2))) * x

    system, half = upo.Map(bump, [(-0.9, 0.9)]), 0.003 * math.sqrt(math.log(2))
    coarse = follow(system, "p", (0, 1), periods=1)
    assert coarse.resolution == 0.02 and "resolution of 0.02" in repr(coarse)
    fine = follow(system, "p", (0, 1), periods=1, max_step=0.004)
    assert fine.resolution == 0.004 >= abs(np.diff(fine.path(0)[0])).max()
    assert events(fine) == at("doubling", 0.41 - half, 0.41 + half, error=1e-10)


def test_a_canard(canard):
    assert (canard.status, events(canard)) == ("empirical", at("fold", 0.9573221843))
    assert ends(canard) == at("equilibrium", 0.9660640904)
    assert times(canard, 0.963) == pytest.approx([2.2040621352, 4.1446697767], abs=1e-9)
    assert canard.at(0.963)[1].status == "empirical" and not times(canard, 0.1)
    assert not times(canard, ends(canard)[0][1])[
        1:
    ]  # At the Hopf point there is only the large one.


def test_the_table_has_what_people_plot(canard):
    row = canard.to_frame().select_dtypes(float).query("value == 1.5").iloc[0]
    start, time = row[["x1", "x2"]].to_numpy(float), row["time"]
    flown = solve_ivp(
        models.fitzhugh_nagumo,
        (0, time),
        start,
        "DOP853",
        dense_output=True,
        rtol=1e-12,
        atol=1e-12,
    )
    x = flown.sol(np.linspace(0, time, 200_001))
    np.testing.assert_allclose(x[:, -1], start, atol=1e-9)
    extremes = row[["x1_min", "x2_min", "x1_max", "x2_max"]].to_numpy(float)
    np.testing.assert_allclose(extremes, [*x.min(axis=1), *x.max(axis=1)], atol=1e-7)
    frame = canard.to_frame()
    np.testing.assert_allclose(frame["instability"], np.maximum(abs(frame["multiplier1"]), 1))
    t, u = canard.at(1.5, check=False)[1].trajectory(0, samples=101)
    np.testing.assert_allclose(u, flown.sol(t).T, atol=1e-8)
    np.testing.assert_allclose(t, np.linspace(0, time, 101))


@pytest.mark.parametrize(
    ("y", "columns"),
    [
        ("amplitude", ["(x2_max - x2_min) / 2"]),
        ("range", ["x2_min", "x2_max"]),
        ("time", ["time"]),
        ("instability", ["instability"]),
    ],
)
def test_the_heights_of_a_plot(canard, y, columns):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    ax, frame = upo.plot.diagram(canard, y=y, coordinate=1), canard.to_frame()
    drawn = np.vstack([line.get_xydata() for line in ax.lines[:2]])
    rows = np.vstack([np.c_[frame["value"], frame.eval(column)] for column in columns])
    np.testing.assert_allclose(
        np.unique(drawn[np.isfinite(drawn[:, 0])], axis=0), np.unique(rows, axis=0)
    )
    labels = ax.get_legend_handles_labels()[1]
    assert labels[-2:] == ["fold", "Hopf"] and ("equilibria" in labels) == (
        y in ("amplitude", "range")
    )
    plt.close("all")


def test_a_burst_gains_a_spike():
    flow = upo.Flow(models.hindmarsh_rose, [(-3, 3), (-16, 4), (1, 4)], section=lambda t, u: u[0])
    settled = solve_ivp(models.hindmarsh_rose, (0, 2000), [-1, 0, 2], rtol=1e-7).y[:, -1]
    burst = upo.refine(flow, settled, time=453)
    assert (burst.period, burst.times[0]) == (9, pytest.approx(452.84206362, abs=1e-7))
    diagram = follow(flow, "I", (2, 2.2), cycles=burst, doublings=0)
    assert len(diagram.branches) == 1 and not ends(diagram)
    # SciPy's bursts approach these durations slowly, and are still 2e-5 off after five.
    for value, spikes, time in ((2.1318, 9, 473.8757), (2.132, 10, 502.6008)):
        assert diagram.at(value)[spikes].times.tolist() == pytest.approx([time], abs=1e-4)


def test_a_response_curve_outgrows_the_region_that_upo_chose():
    options = {"forcing_period": lambda omega: 2 * np.pi / omega}
    flow = upo.Flow(models.soft_duffing, start=(0.1, 0), **options)
    diagram = follow(flow, "omega", (0.5, 1.6), periods=1)
    assert (diagram.status, events(diagram)) == (
        "empirical",
        at("fold", 0.8627056001, 0.8927792131),
    )
    frame = diagram.to_frame()
    assert flow.region[0][1] < 0.2 < frame["x1_max"].max() < diagram.region[0][1]
    np.testing.assert_allclose(frame["time"], 2 * np.pi / frame["value"])
    assert diagram.at(0.88).counts() == {1: 3} and "leave" not in repr(diagram)

    kept = follow(
        upo.Flow(models.soft_duffing, flow.region, **options), "omega", (0.5, 1.6), periods=1
    )
    assert kept.region == flow.region and "leave the region" in kept._repr_html_()


def test_a_maps_region_grows_too():
    system = upo.Map(lambda x, r=3.1: r * x * (1 - x), start=0.3)
    diagram = follow(system, "r", (3.1, 4), cycles=upo.refine(system, 0.56, period=2), doublings=0)
    assert not ends(diagram) and diagram.region[0][0] < 0.3455 < system.region[0][0]
    exact = [(5 - 5**0.5) / 8, (5 + 5**0.5) / 8]
    np.testing.assert_allclose(diagram.at(4)[2].points.ravel(), exact, atol=1e-12)


def test_the_built_in_duffing_against_its_frequency():
    system = upo.systems.duffing(delta=0.2, alpha=1, beta=0, gamma=0.3, region=[(-3, 3)] * 2)
    frame = follow(system, "omega", (0.5, 2), cycles=upo.refine(system, [0, 0])).to_frame()
    np.testing.assert_allclose(
        frame["x1_max"], 0.3 / np.hypot(1 - frame["value"] ** 2, 0.2 * frame["value"])
    )


def test_a_key_of_a_dict(tmp_path):
    given = dict(models.MEASLES)
    flow = upo.Flow(
        models.seir, start=(0.06, 0.001, 0.001, 0.938), params={"p": given}, forcing_period=1
    )
    diagram = follow(flow, "beta1", (0, 0.3), periods=1)
    assert events(diagram) == at("doubling", 0.04543726, error=1e-8) and given == models.MEASLES
    diagram.at(0.25, check=False).save(tmp_path / "cut.parquet")
    assert upo.load(tmp_path / "cut.parquet", system=flow).counts() == {1: 1}
    assert diagram.at(0.1, check=False).provenance.params == {"p": given | {"beta1": 0.1}}
    with pytest.raises(ValueError, match="Did you mean 'beta1'"):
        follow(flow, "beta11", (0, 0.3), periods=1)


def test_the_peroxidase_reaction_keeps_its_least_multiplier():
    flow = upo.Flow(models.peroxidase, [(0, 15), (0, 20), (0, 0.1), (0, 4)], params={"k8": 0.8})
    cycle = upo.refine(flow, [8.07, 11.38, 2.2e-4, 2.7e-5], time=13)
    diagram = follow(flow, "k8", (0.8, 0.85), cycles=cycle)
    assert events(diagram) == at("fold", 0.8439136115) + at("torus", 0.825202, error=1e-6)
    assert np.isfinite(diagram.to_frame()["log_multiplier3"]).all()
    searched = upo.find_cycles(flow, 1, max_cycles=1, threads=1)[1]
    for cycle in [*diagram.at(0.82)[1], searched]:
        assert cycle.multipliers.prod().real > 0
        t, (a, b, x, y) = (part.T for part in cycle.trajectory(0, samples=20_001))
        trace = (
            -(a + b) * (0.1631021 * x + 0.046875 * y) + a * b * (0.1631021 - 0.046875) - 1e4 * x / 2
        )
        volume = np.mean((trace - 0.1175 - 21.104)[:-1]) * t[-1]
        logs = cycle.log_multipliers[0]
        assert logs.real.sum() == pytest.approx(volume, rel=1e-8) and np.cos(logs.imag.sum()) > 0.99


def test_a_stalled_branch_of_a_smooth_map_is_no_jump():
    def steep(x, p=0.0):
        return 0.5 * x + 0.2 * np.tanh((p - 0.5) * 1e13)

    system = upo.Map(steep, [(-1, 1)])
    with pytest.warns(upo.IncompleteWarning, match="could not be followed"):
        diagram = follow(system, "p", (0, 1), cycles=upo.refine(system, -0.4))
    assert ends(diagram) == at("stalled", 0.5, error=1e-6)


def test_a_pendulums_family_ends_at_its_centre_and_its_separatrix():
    flow = upo.Flow(
        lambda x, v: (v, -np.sin(x)), [(-3.5, 3.5), (-2.5, 2.5)], section=lambda x, v: x,
        conserved=lambda x, v: v * v / 2 - np.cos(x), level=0,
    )  # fmt: skip
    diagram = follow(flow, "level", (-1.5, 1.5), periods=1)
    assert ends(diagram) == at("equilibrium", -1) + at("unbounded", 1, error=1e-6)
    frame = diagram.to_frame().query("value < 0.99")
    np.testing.assert_allclose(frame["time"], 4 * ellipk((1 + frame["value"]) / 2), rtol=1e-9)


def test_a_symmetric_cycle_of_lorenz_forks_and_its_children_double():
    flow = upo.systems.lorenz(rho=350, region=[(-400, 400)] * 2 + [(0, 800)])
    x = solve_ivp(
        lambda t, u: (10 * (u[1] - u[0]), u[0] * (350 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]),
        (0, 50),
        [1, 1, 300],
        rtol=1e-8,
    ).y[:, -1]
    diagram = follow(flow, "rho", (220, 350), cycles=upo.refine(flow, x, time=0.39), doublings=1)
    assert events(diagram) == at("branch", 313, error=0.1) + at(
        "doubling", 229.4, 229.4, error=0.05
    )
    assert diagram.branches["parent"].notna().sum() == 2 and len(diagram.branches) == 4


def test_a_piecewise_flow_through_a_grazing():
    """Beyond x = 1 there is a pull, and the cycle first touches that kink at c = 1."""

    def rates(t, u, c=0.5):
        x, y = u
        g = c - x * x - y * y
        return g * x - y - 2 * max(x - 1, 0), g * y + x

    flow = upo.Flow(rates, [(-2, 2)] * 2, section=lambda t, u: u[1])
    diagram = follow(flow, "c", (0.5, 2), cycles=upo.refine(flow, [0.7, 0]))
    assert (len(diagram.branches), ends(diagram), events(diagram)) == (1, [], [])
    cycle = diagram.at(1.7)[1]
    flown = solve_ivp(
        rates,
        (0, cycle.times[0]),
        cycle.points[0, 0],
        "DOP853",
        args=(1.7,),
        rtol=1e-13,
        atol=1e-13,
    )
    np.testing.assert_allclose(flown.y[:, -1], cycle.points[0, 0], atol=1e-9)


@pytest.mark.filterwarnings("ignore::upo.SlowWarning")
@pytest.mark.parametrize("wrap", [lambda v: v, untraced], ids=["traced", "untraced"])
def test_a_relay_has_the_multiplier_of_its_jumps(wrap):
    """x'' + 2 z x' + x = sign(x'). Half a swing takes a to e^(-pi z / w) (a + 1) + 1."""
    flow = upo.Flow(
        lambda x, v, z=0.2: (v, np.sign(wrap(v)) - 2 * z * v - x),
        [(-9, 9)] * 2,
        section=lambda x, v: x,
    )
    frame = follow(flow, "z", (0.1, 0.6), cycles=upo.refine(flow, [3.2, 0], time=6.4)).to_frame()
    z = frame["value"]
    decay = np.exp(-np.pi * z / np.sqrt(1 - z * z))
    assert (z.min(), z.max()) == (0.1, 0.6)
    np.testing.assert_allclose(frame["x1_max"], (1 + decay) / (1 - decay), rtol=1e-9)
    np.testing.assert_allclose(frame["multiplier1"], decay**2, rtol=1e-6)


def test_chuas_first_doubling_against_its_return_map():
    flow = upo.systems.chua(alpha=8.0, beta=100 / 7, region=[(-4, 4), (-1, 1), (-6, 6)])
    cycle = upo.find_cycles(flow, 1, max_cycles=1, threads=1)[1]
    ((kind, value),) = events(diagram := follow(flow, "alpha", (8, 8.6), cycles=cycle, doublings=0))
    there = upo.systems.chua(alpha=value, beta=100 / 7, region=flow.region)
    jacobian = there.jacobian(diagram.at(value)[1].points[0, 0])
    assert (kind, np.linalg.eigvals(jacobian).real.min()) == (
        "doubling",
        pytest.approx(-1, abs=1e-8),
    )


def test_a_square_wave():
    flow = upo.Flow(
        lambda x, t, w=1.0: np.sign(np.sin(w * t)) - x,
        [(-2, 2)],
        forcing_period=lambda w: 2 * np.pi / w,
    )
    frame = follow(flow, "w", (0.5, 3), cycles=upo.refine(flow, 0.0)).to_frame()
    assert len(frame) > 50
    np.testing.assert_allclose(frame["x1"], -np.tanh(np.pi / frame["value"] / 2), atol=1e-9)


def test_an_untraced_flow():
    def rates(x, y, c=0.2):
        g = c - (untraced(x) ** 2 + y * y - 1) ** 2
        return g * x - y, g * y + x

    with pytest.warns(upo.SlowWarning):
        flow = upo.Flow(rates, [(-2, 2)] * 2, section=lambda x, y: y)
        diagram = follow(flow, "c", (-0.5, 1.5), cycles=upo.refine(flow, [1.2, 0], time=6.3))
    assert events(diagram) == at("fold", 0, error=1e-7)
    assert ends(diagram) == at("equilibrium", 1, error=1e-7)


def test_an_angle_that_turns():
    """A driven phase turns once in 2 pi / sqrt(a^2 - 1), and stops at a = 1."""
    flow = upo.Flow(
        lambda x, y, a=2.0: (a - np.sin(x), np.cos(x) - y), [(0, 2 * np.pi), (-2, 2)],
        periodic=[True, False], section=lambda x, y: np.sin(x),
    )  # fmt: skip
    diagram = follow(flow, "a", (0.5, 3), cycles=upo.refine(flow, [0, 0.3], time=3.6))
    assert ends(diagram) == at("unbounded", 1, error=1e-5)
    frame = diagram.to_frame().query("value > 1.001")
    np.testing.assert_allclose(
        frame["time"], 2 * np.pi / np.sqrt(frame["value"] ** 2 - 1), rtol=1e-8
    )


def test_mathieus_tongues_on_a_cycle_that_never_moves():
    flow = upo.Flow(
        lambda x, v, t, a=0.0: (v, (2 * np.cos(2 * t) - a) * x - x**3),
        [(-1, 1)] * 2,
        forcing_period=np.pi,
    )
    diagram = follow(flow, "a", (-0.3, 3), cycles=upo.refine(flow, [0, 0]), doublings=0)
    assert events(diagram) == at("doubling", mathieu_b(1, 1), mathieu_a(1, 1))


def test_twins_with_the_same_first_and_second_moments():
    """A figure of eight and its reverse. They are born together at a pitchfork."""

    def energy(x, y, u, v, k):
        return (u * u + v * v + x * x + k * y * y + x**4 / 2 + x * x * y * y / 2) / 2

    flow = upo.Flow(
        lambda x, y, u, v, k=5.0: (u, v, -x - x**3 - x * y * y / 2, -k * y - x * x * y / 2),
        [(-1.2, 1.2), (-0.6, 0.6), (-1.3, 1.3), (-1.3, 1.3)], section=lambda x, y, u, v: x,
        conserved=energy, level=0.5,
    )  # fmt: skip
    found = upo.find_cycles(flow, 1, threads=1)[1]
    eights = found[(abs(found.points[:, 0, 1]) < 1e-6) & (abs(found.points[:, 0, 3]) > 1e-3)]
    both = follow(flow, "k", (4.9, 5.1), cycles=eights, doublings=0)
    assert len(eights) == len(both.branches) == len(both.at(5)[1]) == 2
    assert at("branch", 5.988272555)[0] in events(
        follow(flow, "k", (5, 8), cycles=eights[0], doublings=0)
    )


@pytest.mark.parametrize("k", [1e5, 1e7])
def test_hopf_points_where_a_fast_mode_enters_every_equation(k):
    def rates(a, b, c, p=0.5, k=k):
        x, z = (a + c) / 2, (a - c) / 2
        y = b - z
        g = 10 * (p - 0.52) * (p - 0.56) + 500 * (x * x + y * y)
        return g * x - y - k * z, x + g * y - k * z, g * x - y + k * z

    flow = upo.Flow(rates, [(-2, 2)] * 3, section=lambda a, b, c: b)
    diagram = follow(flow, "p", (0, 1), periods=1, checks=1)
    assert ends(diagram) == at("equilibrium", 0.52, 0.56, error=1e-7)


def test_a_conservative_pair_on_the_circle_makes_no_torus():
    def spring(x, y, u, v):
        pull = 4 * (1 / np.sqrt(x * x + y * y) - 1)
        return u, v, pull * x, pull * y - 1

    def energy(x, y, u, v):
        return (u * u + v * v) / 2 + y + 2 * (np.sqrt(x * x + y * y) - 1) ** 2 + 9 / 8

    region = [(-3, 3), (-4, 1), (-3, 3), (-3, 3)]
    flow = upo.Flow(spring, region, section=lambda x, y, u, v: v, conserved=energy, level=0.01)
    bouncing = upo.refine(flow, [0, -1.18, 0, 0], time=3.1)
    diagram = follow(flow, "level", (0, 1.5), cycles=bouncing, doublings=1)
    assert len(diagram.branches) > 1 and "torus" not in dict(events(diagram))


def test_a_region_from_start_takes_in_the_attractor_at_other_values():
    delayed = upo.Map(lambda x, y, r=2.1: (r * x * (1 - y), x), start=[0.3, 0.3])
    table = follow(delayed, "r", (1.5, 2.27), periods=7).bifurcations.query("kind == 'fold'")
    assert table["value"].tolist() == pytest.approx([2.1763981144, 2.2006609293], abs=1e-9)


def test_a_driven_pendulum_breaks_its_symmetry():
    flow = upo.Flow(
        lambda x, v, t, w=0.75: (v, 0.6 * np.cos(w * t) - 0.2 * v - np.sin(x)),
        [(-np.pi, np.pi), (-4, 4)], periodic=[True, False], forcing_period=lambda w: 2 * np.pi / w,
    )  # fmt: skip
    diagram = follow(flow, "w", (0.6, 1.2), periods=1)
    assert diagram.status == "empirical" and at("branch", 0.689385744734)[0] in events(diagram)


@pytest.mark.filterwarnings("ignore::upo.IncompleteWarning")
def test_a_hop_between_nearly_tangent_branches_is_no_bifurcation():
    centre, width = 0.5819592007824335, 0.00025455858160541205

    def field(u, y, z, p=0.5):
        x = u - 0.057 * y * y - 0.1 * p
        g = 1 - x * x - y * y
        dx, dy = g * x - y, g * y + x
        return dx + 0.114 * y * dy, dy, z * (0.1356 * (width**2 - (p - centre) ** 2) - z)

    flow = upo.Flow(field, [(-2.5, 2.5), (-2, 2), (-1, 1)], section=lambda u, y, z: y)
    true = at("branch", centre - width, centre + width, error=1e-7)
    diagram = follow(flow, "p", (0, 1), periods=1)
    assert all(event in true for event in events(diagram))
    assert diagram.status == "incomplete" or events(diagram) == true


def test_a_flows_diagram_can_be_pickled(canard):
    assert times(pickle.loads(pickle.dumps(canard)), 0.963) == pytest.approx(times(canard, 0.963))


def test_bad_input(canard):
    flow = upo.Flow(models.fitzhugh_nagumo, start=(2, 0))
    for message, name, options in [
        ("names none", "level", {}),
        ("max_step must be", "I", {"max_step": 0}),
        ("over 1,000,000 steps", "I", {"max_step": 1e-9}),
    ]:
        with pytest.raises(ValueError, match=message):
            follow(flow, name, (0, 1.5), periods=1, **options)
    with pytest.raises(ValueError, match="Did you mean 'omega'"):
        upo.Flow(models.soft_duffing, start=(0.1, 0), forcing_period=lambda omeg: 1 / omeg)
    with pytest.raises(ValueError, match="Did you mean 'amplitude'"):
        upo.plot.diagram(canard, y="amplitud")
    with pytest.raises(ValueError, match="Only the cycles of a flow"):
        upo.refine(upo.systems.logistic(), 0.7).trajectory(0)
