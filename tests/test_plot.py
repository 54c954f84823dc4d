import subprocess
import sys
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import models
import upo
from upo import plot
from upo.method import C1

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def styled():
    with plt.style.context(plot.STYLE):
        yield
    plt.close("all")


@pytest.fixture(scope="module")
def ikeda():
    return upo.systems.ikeda()


@pytest.fixture(scope="module")
def found(ikeda):
    return upo.find_cycles(ikeda, range(1, 5))


def drawn(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_cycles_draws_every_point_in_a_labelled_plane(found):
    ax = plot.cycles(found)
    expected = np.concatenate([cycles.points.reshape(-1, 2) for cycles in found.values()])
    assert len(expected) == 21
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), expected)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("$x$", "$y$", 1)


def test_cycles_by_period_differ_in_marker_and_colour(found):
    ax = plot.cycles(found, by="period")
    sizes = {label: len(xy) for label, xy in drawn(ax).items()}
    assert sizes == {"period 1": 1, "period 2": 2, "period 3": 6, "period 4": 12}
    assert len({line.get_marker() for line in ax.lines}) == 4
    assert len({line.get_color() for line in ax.lines}) == 4


def test_cycles_by_kind_shows_the_kinds_that_occur(found):
    lines = drawn(plot.cycles(found[3], by="kind"))
    assert list(lines) == ["saddle with reflection", "saddle without reflection"]
    reflected = found[3].points[found[3].multipliers[:, 0].real < 0][0]
    np.testing.assert_array_equal(lines["saddle with reflection"], reflected)


def test_given_axes_coordinates_and_style_are_used(found):
    _, ax = plt.subplots()
    assert plot.cycles(found[2], ax, coordinates=(1, 0), c="red", ms=9) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), found[2].points[0, :, ::-1])
    assert (ax.lines[0].get_color(), ax.lines[0].get_markersize()) == ("red", 9)
    assert ax.get_xlabel() == "$y$"


def test_a_period_without_cycles_draws_nothing():
    assert not plot.cycles(upo.find_cycles(upo.systems.henon(), 3)).lines


def test_one_dimension_is_drawn_against_the_next_point():
    logistic = upo.systems.logistic()
    cycles = plot.cycles(upo.find_cycles(logistic, [1, 2, 3]))
    trajectory = plot.trajectory(upo.analysis.trajectory(logistic, 50))
    for ax, count in ((cycles, 10), (trajectory, 49)):
        x, y = ax.lines[0].get_data()
        assert len(x) == count
        np.testing.assert_allclose(y, 4 * x * (1 - x), atol=1e-12)
        assert ax.get_ylabel() == "$x_{n+1}$"


def test_trajectory_is_projected_and_unjoined():
    points = np.arange(20.0).reshape(5, 4)
    ax = plot.trajectory(points, coordinates=(0, 3))
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), points[:, [0, 3]])
    assert (ax.lines[0].get_linestyle(), ax.get_ylabel()) == ("None", "$x_{4}$")


def test_curves_share_one_legend_entry():
    paths = np.arange(18.0).reshape(2, 3, 3)
    ax = plot.curves(paths, coordinates=(0, 2), label="paths")
    np.testing.assert_array_equal([line.get_xydata() for line in ax.lines], paths[..., [0, 2]])
    assert ax.get_legend_handles_labels()[1] == ["paths"]


def test_arrowheads_point_along_their_paths():
    ax = plot.curves([[[0, 0], [3, 0], [3, 9]], [[1, 0], [0, 0]], [[2, 2], [2, 2]]], arrow_at=4)
    np.testing.assert_allclose([head.xy for head in ax.texts], [[3, 1], [0.5, 0]])
    steps = [np.subtract(head.xy, head.xyann) for head in ax.texts]
    np.testing.assert_array_equal(np.sign(steps), [[0, 1], [-1, 0]])


def test_small_groups_are_not_hidden():
    short, *_, long = plot.cycles(upo.find_cycles(upo.systems.ikeda(), [1, 10]), by="period").lines
    assert short.get_zorder() > long.get_zorder()
    assert short.get_markersize() > long.get_markersize()


@pytest.mark.parametrize("xlabel", ["", "$x$"])
def test_the_legend_covers_nothing_and_its_dots_can_be_seen(found, xlabel):
    ax = plot.cycles(found, by="period", markersize=0.5)
    ax.set_xlabel(xlabel)
    legend = plot.legend(ax, ncols=2).get_legend()
    ax.figure.draw_without_rendering()
    assert 0 <= legend.get_window_extent().y0 < legend.get_window_extent().y1
    assert legend.get_window_extent().y1 <= ax.xaxis.get_tightbbox().y0
    assert [handle.get_markersize() for handle in legend.legend_handles] == [4] * 4


def test_the_curve_of_a_flow_closes():
    (line,) = plot.curves(upo.find_cycles(upo.systems.rossler(), 1)[1]).lines
    xy = line.get_xydata()
    np.testing.assert_allclose(xy[0], xy[-1], atol=1e-8)
    assert np.ptp(xy, axis=0).min() > 10


def test_arrows_are_steps_of_the_transformed_map(ikeda):
    points = upo.analysis.trajectory(ikeda, 20)
    field = upo.method.vector_field(ikeda, 1, C1, 0.1)
    (arrows,) = plot.vector_field(field, points).collections
    heads = np.column_stack([arrows.X + arrows.U, arrows.Y + arrows.V])
    np.testing.assert_allclose(heads, 0.9 * points + 0.1 * ikeda(points), atol=1e-14)
    assert (arrows.scale, arrows.scale_units, arrows.angles) == (1, "xy", "xy")


def test_arrows_of_one_length_keep_their_direction():
    (arrows,) = plot.vector_field(lambda x: -x, [[3, 4], [0, 0], [0, -9]], length=0.5).collections
    np.testing.assert_allclose([arrows.U, arrows.V], [[-0.3, 0, 0], [-0.4, 0, 0.5]])


def shades(ax):
    return np.asarray(ax.collections[0].get_array())


def test_each_basin_has_one_shade_and_the_rest_is_blank(ikeda, found):
    grid = np.stack(np.meshgrid(np.linspace(-0.4, 1.7, 30), np.linspace(-2.2, 0.9, 40)), axis=-1)
    ends = upo.stabilise(ikeda, 2, C1, grid)
    image = shades(plot.basins(grid, ends))
    basins = [abs(ends - point).max(axis=2) < 1e-9 for point in found[2].points[0]]
    first, second = (np.unique(image[basin], axis=0) for basin in basins)
    assert len(first) == len(second) == 1 and (first != second).any()
    lost = np.isnan(ends[..., 0])
    assert lost.any()
    np.testing.assert_array_equal(image[..., 3], ~lost)


def test_labelled_basins_name_each_shade_that_occurs():
    grid = np.stack(np.meshgrid([5.0, 6.0, 7.0], [5.0, 6.0]), axis=-1)
    ends = np.array([[[1, -2], [3, 4], [np.nan] * 2]] * 2)
    ax = plot.basins(grid, ends, targets=[[0, 0], [1, -2], [3, 4]], labelled=True)
    swatches, labels = ax.get_legend_handles_labels()
    assert labels == ["basin of ($1$, $-2$)", "basin of ($3$, $4$)", "reaches no point"]
    np.testing.assert_allclose([s.get_facecolor() for s in swatches[:2]], shades(ax)[0, :2])
    assert ax.get_xlim() == (4.5, 7.5)


def test_ends_that_differ_by_rounding_are_one_basin():
    grid = np.stack(np.meshgrid(np.linspace(0, 1, 300), np.linspace(0, 1, 300)), axis=-1)
    assert len(np.unique(shades(plot.basins(grid, 0.5 + 1e-12 * grid)).reshape(-1, 4), axis=0)) == 1


@pytest.mark.parametrize("columns", [3, 40])
def test_targets_keep_their_shades_between_panels(columns):
    grid = np.stack(np.meshgrid(np.arange(float(columns)), [0.0, 1.0]), axis=-1)
    targets = grid.reshape(-1, 2)
    everywhere = shades(plot.basins(grid, grid, targets=targets))
    only_last = shades(plot.basins(grid, 0 * grid + targets[-1], targets=targets))
    assert len(np.unique(everywhere.reshape(-1, 4), axis=0)) == 2 * columns
    np.testing.assert_array_equal(only_last[0, 0], everywhere[-1, -1])


def test_convergence_takes_mappings_and_columns():
    ax = plot.convergence({1: 0.9, 2: 0.6}, reference=0.5, reference_label="direct", label="a")
    plot.convergence(pd.Series([0.4, 0.45], index=[2, 3]), ax, label="b")
    lines = drawn(ax)
    assert lines["a"].tolist() == [[1, 0.9], [2, 0.6]]
    assert lines["b"].tolist() == [[2, 0.4], [3, 0.45]]
    assert lines["direct"][:, 1].tolist() == [0.5, 0.5]
    assert ax.lines[0].get_marker() != ax.lines[2].get_marker()
    assert (ax.get_xticks() % 1 == 0).all()


def test_saving_again_later_gives_the_same_bytes(found, tmp_path):
    first = plot.save(plot.cycles(found), tmp_path / "b=0.9")
    time.sleep(1.1)  # A PDF's dates count seconds.
    second = plot.save(plot.cycles(found).figure, tmp_path / "again")
    assert [path.name for path in first] == ["b=0.9.png", "b=0.9.pdf"]
    png, pdf = (path.read_bytes() for path in first)
    assert png.startswith(b"\x89PNG") and pdf.startswith(b"%PDF")
    assert [png, pdf] == [path.read_bytes() for path in second]


def test_an_ending_picks_one_format(found, tmp_path):
    assert plot.save(plot.cycles(found), tmp_path / "a.pdf") == list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda found: plot.cycles(found, by="periods"), "Did you mean 'period'"),
        (lambda found: plot.cycles(found, coordinates=(0, 2)), "two numbers from 0 to 1"),
        (lambda found: plot.vector_field(abs, [[1.0], [2.0]]), "two or more coordinates"),
        (lambda found: plot.basins(np.zeros((4, 2)), np.zeros((4, 2))), "rows, columns, 2"),
    ],
)
def test_bad_arguments_are_explained(found, call, message):
    with pytest.raises(ValueError, match=message):
        call(found)


def test_matplotlib_is_loaded_late_and_its_settings_are_left_alone():
    script = (
        "import sys, upo; assert 'matplotlib' not in sys.modules; import matplotlib;"
        "before = matplotlib.rcParams['font.family']; upo.plot;"
        "assert matplotlib.rcParams['font.family'] == before"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.fixture(scope="module")
def spikes():
    flow = upo.Flow(models.fitzhugh_nagumo, start=(2, 0))
    return upo.find_cycles(flow, [1, 2])


def test_a_catalogue_is_drawn_as_smooth_curves_with_its_own_names(spikes):
    ax = plot.curves(spikes, by="period")
    (line,) = ax.lines
    assert (ax.get_xlabel(), ax.get_ylabel(), line.get_label()) == ("$V$", "$R$", "period 1")
    steps = np.diff(line.get_xydata(), axis=0) @ [1, 1j]
    steps = steps[abs(steps) > 1e-6]
    assert abs(np.angle(steps[1:] / steps[:-1])).max() < 0.1
    assert plot.trajectory([[0, 0], [1, 1]], ax).get_xlabel() == "$V$"


def test_a_curve_against_time_and_in_space(spikes):
    ax = plot.curves(spikes[1], coordinates=("time", "R"))
    t, u = spikes[1].trajectory(0, samples=50)
    np.testing.assert_allclose(np.interp(t, *ax.lines[0].get_data()), u[:, 1], atol=1e-3)
    assert (ax.get_xlabel(), ax.get_aspect()) == ("time", "auto")
    ax = plot.curves(upo.find_cycles(upo.systems.lorenz(), 2), coordinates=(0, 1, 2))
    assert ax.get_zlabel() == "$z$" and np.ptp(ax.lines[0].get_data_3d(), axis=1).min() > 20
    with pytest.raises(ValueError, match="cannot show 2 coordinates"):
        plot.cycles(spikes, ax)


def test_a_curve_breaks_at_the_seam_of_an_angle():
    flow = upo.Flow(
        lambda x, phi: (np.cos(phi) - x, 1), [(-2, 2), (-np.pi, np.pi)], periodic=[False, True],
        section=lambda x, phi: np.sin(phi),
    )  # fmt: skip
    x, phi = plot.curves(upo.find_cycles(flow, 1)).lines[0].get_data()
    assert np.isnan(phi).sum() == 1 and np.nanmax(abs(np.diff(phi))) < 0.5
    assert np.nanmax(abs(x - (np.cos(phi) + np.sin(phi)) / 2)) < 1e-4


def test_scales_are_equal_only_if_the_ranges_are_alike():
    assert plot.trajectory([[0, 0], [1, 1.5]]).get_aspect() == 1
    assert plot.trajectory([[0, 0], [1, 15]]).get_aspect() == "auto"


def test_every_plot_takes_a_catalogue(ikeda, found):
    assert len(plot.trajectory(found).lines[0].get_xdata()) == 21
    assert plot.vector_field(ikeda, found).collections[0].N == 21
    assert plot.convergence(found).lines[0].get_ydata().tolist() == [1, 1, 2, 3]
    assert "per step" in plot.convergence(upo.expansions.topological_entropy(found)).get_ylabel()
    grid = np.stack(np.meshgrid([0.0, 1.0], [0.0, 1.0]), axis=-1)
    assert shades(plot.basins(grid, grid, targets=found)).all()


def test_the_dashes_of_mirror_branches_begin_together():
    pitchfork = upo.Map(lambda x, y, r=0.5: (x + r * x - x**3, 2 * y), [(-2, 2), (-1, 1)])
    ax = plot.diagram(upo.follow(pitchfork, "r", (-0.3, 0.6), periods=1), y="instability")
    values = max((line.get_xdata() for line in ax.lines), key=len)
    assert np.isnan(values).sum() >= 3 and np.nanmin(np.diff(values)) >= 0
