import math

import numpy as np
import pytest
from scipy.optimize import fsolve

import upo
from upo._follow.web import Web
from upo._newton.arclength import Linear, solve


def follow(*args, **options):
    return upo.follow(*args, threads=1, **{"checks": 2} | options)


def values(diagram, kind, period):
    table = diagram.bifurcations
    return table["value"][(table["kind"] == kind) & (table["period"] == period)].tolist()


def ends(diagram):
    table = diagram.branches
    return sorted(
        (end, value)
        for side in ("first", "last")
        for end, value in zip(table[f"{side}_end"], table[f"{side}_value"], strict=True)
        if end != "interval"
    )


def exactly(expected):
    return pytest.approx(expected, abs=1e-10, rel=0)


@pytest.fixture(scope="module")
def logistic():
    return follow(upo.systems.logistic(), "r", (3, 4), periods=range(1, 9))


@pytest.mark.parametrize(("period", "d"), [(1, 1), (2, 3), (7, 2), (12, 1)])
def test_the_cyclic_solver_agrees_with_a_dense_matrix(period, d):
    rng = np.random.default_rng(period)
    equations = Linear(*(rng.normal(size=(1, period, d, *more)) for more in ((), (d,), ())))
    matrix = -np.roll(np.eye(period * d), d, axis=1)
    for k, jacobian in enumerate(equations.jacobians[0]):
        matrix[k * d : (k + 1) * d, k * d : (k + 1) * d] += jacobian
    matrix = np.column_stack([matrix, equations.slopes.ravel()])
    (move,), (free,) = solve(equations)
    np.testing.assert_allclose(matrix @ move, equations.gaps.ravel(), atol=1e-12)
    np.testing.assert_allclose([*matrix @ free, free @ free - 1], 0, atol=1e-12)


def test_the_logistic_maps_bifurcations(logistic):
    assert (logistic.status, logistic.reason) == ("empirical", "")
    assert values(logistic, "doubling", 1) == exactly([3])
    assert values(logistic, "doubling", 2) == exactly([1 + math.sqrt(6)])
    assert values(logistic, "fold", 3) == exactly([1 + math.sqrt(8)])
    assert [len(values(logistic, "fold", p)) for p in range(1, 9)] == [0, 0, 1, 1, 3, 4, 9, 14]
    assert [len(values(logistic, "doubling", p)) for p in range(1, 9)] == [1, 1, 1, 2, 3, 5, 9, 16]


def test_each_doubling_is_linked_to_its_child(logistic):
    doublings = logistic.bifurcations.query("kind == 'doubling' and period <= 4")
    children = logistic.branches.loc[doublings["child"]]
    assert children["period"].tolist() == [2, 4, 6, 8, 8]
    assert children["parent"].tolist() == doublings["branch"].tolist()
    assert children["low"].tolist() == doublings["value"].tolist()


@pytest.mark.parametrize("r", [3.2, 1 + math.sqrt(8) + 1e-7, 3.9713, 4])
def test_a_cut_has_the_proven_cycles(logistic, r):
    ours = logistic.at(r)
    proof = upo.prove_cycles(
        upo.systems.logistic(r, region=logistic.region), range(1, 9), threads=1
    )
    assert ours.provenance.params == {"r": r}
    for period, cycles in proof.items():
        assert (ours[period].status, cycles.status) == ("empirical", "proven")
        np.testing.assert_allclose(ours[period].points, cycles.points, atol=1e-11)


def test_a_cut_claims_only_what_a_search_confirms(logistic, monkeypatch):
    assert {cycles.status for cycles in logistic.at(3.9, check=False).values()} == {"incomplete"}
    monkeypatch.setitem(logistic._web.branches, 3, [])
    with pytest.warns(upo.IncompleteWarning, match="Period 3 .* finds 2 more"):
        assert logistic.at(3.9)[3].status == "incomplete"


def test_the_tables_agree_with_the_paths(logistic):
    frame = logistic.to_frame().query("branch == 2")
    r, orbits, multipliers = logistic.path(2)
    np.testing.assert_allclose(multipliers[:, 0], 4 + 2 * r - r**2, atol=1e-10)
    np.testing.assert_array_equal(frame["x1"], orbits.min(axis=(1, 2)))
    np.testing.assert_array_equal(frame["unstable"], r > 1 + math.sqrt(6) + 1e-9)


def test_the_henon_maps_bifurcations_and_the_regions_edge():
    diagram = follow(upo.systems.henon(region=[(-5, 5)] * 2), "a", (-0.2, 1.4), periods=[1, 2])
    assert diagram.bifurcations["kind"].tolist() == ["fold", "doubling", "doubling"]
    assert diagram.bifurcations["value"].tolist() == exactly([-0.1225, 0.3675, 0.9125])
    # A fixed point has a x^2 + 0.7 x = 1, here at x = -5 and 5.
    assert ends(diagram)[1:] == [("region", pytest.approx(a, abs=1e-8)) for a in (-0.1, 0.18)]


def test_ikeda_against_the_proof_and_scipy():
    system = upo.systems.ikeda()
    diagram = follow(system, "b", (0.6, 0.9), periods=range(1, 6))
    for b in (0.7, 0.87):
        proof = upo.prove_cycles(upo.systems.ikeda(b=b, region=system.region), range(1, 6))
        for period, cycles in diagram.at(b, check=False).items():
            np.testing.assert_allclose(cycles.points, proof[period].points, atol=1e-11)

    def third(v):
        x, y, b = v
        for _ in range(3):
            w = 0.4 - 6 / (1 + x * x + y * y)
            x, y = 1 + b * (x * np.cos(w) - y * np.sin(w)), b * (x * np.sin(w) + y * np.cos(w))
        return np.array([x, y])

    def fold(v):
        jacobian = np.array([third(v + 1e-30j * e).imag / 1e-30 for e in np.eye(3)[:2]])
        return [*(third(v) - v[:2]), np.linalg.det(jacobian - np.eye(2))]

    (row,) = diagram.bifurcations.query("kind == 'fold' and period == 3")[
        ["x1", "x2", "value"]
    ].values
    assert fsolve(fold, row.round(4), xtol=1e-12) == exactly(row)


def test_a_torus_and_a_transcritical_point():
    delayed = upo.Map(lambda x, y, r=2.1: (r * x * (1 - y), x), [(-1.5, 1)] * 2)
    diagram = follow(delayed, "r", (0.5, 2.2), cycles=upo.refine(delayed, [0.5, 0.5]))
    table = diagram.bifurcations
    assert table["kind"].tolist() == ["branch", "torus"]
    assert table["value"].tolist() == exactly([1, 2])
    assert {table["branch"][0], table["child"][0]} == {0, 1}
    assert diagram.status == "incomplete" and "given cycles" in diagram.reason


@pytest.mark.parametrize("start", [0.0, 0.7])
def test_a_pitchfork_from_either_branch(start):
    cubic = upo.Map(lambda x, a=1.5: a * x - x**3, [(-2, 2)])
    diagram = follow(cubic, "a", (0.5, 2.3), cycles=upo.refine(cubic, start), doublings=1)
    assert values(diagram, "branch", 1) == exactly([1]) and not values(diagram, "fold", 1)
    assert values(diagram, "doubling", 1) == exactly([2, 2])
    assert values(diagram, "doubling", 2) == exactly([math.sqrt(5)] * 2)


def test_narrow_closed_branches_are_found_once():
    def circle(x, w=0.3):
        return x + w + 0.9 / (2 * np.pi) * np.sin(2 * np.pi * x)

    diagram = follow(upo.Map(circle, [(0, 1)], periodic=True), "w", (0.05, 0.95), periods=[4, 5, 6])
    assert diagram.branches["period"].tolist() == [4] * 2 + [5] * 4 + [6] * 2  # Fractions k / p.
    assert {end for end, _ in ends(diagram)} == {"closed"}
    assert diagram.bifurcations["kind"].tolist() == ["fold"] * 16


def test_a_parent_is_followed_without_being_asked_for():
    diagram = follow(upo.systems.henon(), "a", (0.5, 1.4), periods=4)
    assert diagram.branches["period"].tolist() == [2, 4] and list(diagram.at(1.0)) == [4]
    assert ends(diagram) == [("doubling", exactly(0.9125))]


def test_a_branch_ends_where_it_meets_a_shorter_cycle():
    diagram = follow(upo.systems.standard(), "k", (1.9, 2.2), periods=4)
    meetings = [value for end, value in ends(diagram) if end == "resonance"]
    assert meetings and meetings == pytest.approx([2] * len(meetings), abs=1e-3)


def test_an_if_on_the_parameter_is_not_frozen():
    def switched(x, r=3.1):
        return (r if r < 3.2 else r + 0.1) * x * (1 - x)

    system = upo.Map(switched, [(0.1, 1)])
    diagram = follow(system, "r", (2.9, 3.4), periods=[1, 2])
    assert values(diagram, "doubling", 2) == exactly([0.9 + math.sqrt(6)])
    assert ends(diagram)[1:] == [("jump", pytest.approx(3.2, abs=1e-8))] * 4


def test_a_whole_power_is_not_frozen():
    system = upo.Map(lambda x, n=2: 2 * x**n, [(0, 1)])
    diagram = follow(system, "n", (1.5, 3), periods=1)
    assert diagram.at(2.7)[1].points.ravel() == exactly([0, 2 ** (-1 / 1.7)])


def test_a_branch_goes_on_beyond_a_kink():
    system = upo.Map(lambda x, c=-0.5: c + (0.5 * x if x < 0 else -2 * x), [(-2, 2)])
    diagram = follow(system, "c", (-0.5, 0.5), cycles=upo.refine(system, -1.0))
    assert diagram.at(0.3)[1].points.ravel() == exactly([0.1]) and diagram.bifurcations.empty
    assert ends(diagram) == [("jump", pytest.approx(0, abs=1e-8))] * 2


def test_a_parameter_inside_a_library_routine_gets_differences():
    from scipy.special import gamma

    system = upo.Map(lambda x, c=3.4: float(gamma(c)) * x * (1 - x), [(0, 1)])
    with pytest.warns(upo.SlowWarning, match="differences"):
        diagram = follow(system, "c", (3.3, 3.6), cycles=upo.refine(system, 0.66))
    assert gamma(diagram.bifurcations["value"][:2]).tolist() == pytest.approx(
        [3, 1 + math.sqrt(6)], abs=1e-8
    )


def test_a_continuum_is_reported():
    lozi = upo.Map(lambda x, y, a=0.8: (1 - a * abs(x) + y, 0.5 * x), [(-3, 3)] * 2)
    with pytest.warns(upo.IncompleteWarning, match=r"continuum of cycles, near a = 0\.5 "):
        follow(lozi, "a", (0.3, 1), cycles=upo.refine(lozi, [0.8, 0.4]))


def test_the_check_notices_a_branch_that_is_missing(monkeypatch):
    monkeypatch.setattr(Web, "_add", lambda *args: None)
    with pytest.warns(upo.IncompleteWarning, match="2 cycles of period 3 are on no branch"):
        assert follow(upo.systems.logistic(), "r", (3.5, 4), periods=3).status == "incomplete"


def test_threads_change_nothing():
    one, two = (
        upo.follow(upo.systems.henon(), "a", (1, 1.4), periods=6, checks=1, threads=n)
        for n in (1, 2)
    )
    assert len(one.to_frame()) and one.to_frame().equals(two.to_frame())


def test_a_time_limit_and_an_interruption(monkeypatch, time_runs_out):
    system = upo.systems.logistic()
    time_runs_out(1, "checking")
    with pytest.warns(upo.IncompleteWarning, match="time limit"):
        diagram = follow(system, "r", (3, 4), periods=range(1, 20), time_limit=99)
    assert diagram.status == "incomplete" and diagram.bifurcations.empty

    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(Web, "comb", interrupt)
    with pytest.raises(upo.Interrupted) as caught:
        follow(system, "r", (3.5, 4), periods=3)
    assert "interrupted" in caught.value.found.reason and len(caught.value.found.branches) == 1


def test_bad_input(logistic):
    system, cycle = upo.systems.logistic(), upo.refine(upo.systems.logistic(3.5), 0.7)
    counted = upo.Map(lambda x, n=2: sum(x / 3 for _ in range(n)), [(0, 1)])
    for error, message, args, options in [
        (ValueError, "Did you mean 'r'", (system, "R", (3, 4)), {"periods": 1}),
        (ValueError, "two different finite", (system, "r", (3, 3)), {"periods": 1}),
        (ValueError, "two different finite", (system, "r", 3), {"periods": 1}),
        (TypeError, "either periods=", (system, "r", (3, 4)), {}),
        (TypeError, "belongs to cycles=", (system, "r", (3, 4)), {"periods": 1, "doublings": 1}),
        (TypeError, "turns a point", (system, "r", (3, 4)), {"cycles": [0.75]}),
        (ValueError, "Widen the interval", (system, "r", (3, 3.9)), {"cycles": cycle}),
        (ValueError, "not cycles of this", (system, "r", (3, 4)), {"cycles": cycle}),
        (ValueError, "any real number", (counted, "n", (1, 2)), {"periods": 1}),
    ]:
        with pytest.raises(error, match=message):
            follow(*args, **options)
    with pytest.raises(ValueError, match="in that interval"):
        logistic.at(2.5)
    with pytest.raises(IndexError, match="no branch 39"):
        logistic.path(39)


def test_the_plot_tells_stable_from_unstable(logistic):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    ax = upo.plot.diagram(logistic, periods=[2])
    stable, unstable = (line for line in ax.lines if len(line.get_xdata()) > 1)
    assert (stable.get_linestyle(), unstable.get_linestyle()) == ("-", "--")
    for line, span in ((stable, [3, 1 + math.sqrt(6)]), (unstable, [1 + math.sqrt(6), 4])):
        assert [np.nanmin(line.get_xdata()), np.nanmax(line.get_xdata())] == exactly(span)
    assert ax.get_legend_handles_labels()[1] == ["period 2", "stable", "unstable", "doubling"]
    plt.close("all")
