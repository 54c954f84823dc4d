"""A part of a period has the right cycles, and never passes for the whole."""

import pickle

import numpy as np
import pytest

import upo

HENON = upo.systems.henon()


@pytest.fixture(scope="module")
def found():
    return upo.prove_cycles(HENON, range(1, 9))


@pytest.mark.parametrize(
    ("key", "rows"),
    [
        (2, [2]),
        (np.int64(-1), [6]),
        (slice(1, 3), [1, 2]),
        (slice(None, None, -3), [6, 3, 0]),
        (slice(9, None), []),
        ([], []),
        ([4, -7], [4, 0]),
        ([0] * 7, [0] * 7),
        (np.arange(7) % 3 == 1, [1, 4]),
    ],
)
def test_a_part_has_its_rows_and_is_incomplete(found, key, rows):
    whole, part = found[8], found[8][key]
    for name in ("points", "multipliers", "residuals", "times", "radii", "kinds", "on_attractor"):
        assert np.array_equal(getattr(part, name), getattr(whole, name)[rows]), name
    assert np.array_equal(part.stabilised_by(), whole.stabilised_by()[rows])
    assert (whole.status, part.status) == ("proven", "incomplete")
    assert "selection from the 7 cycles of period 8, whose list is proven" in part.reason
    assert part.to_frame().status.tolist() == ["incomplete"] * len(rows)


def test_all_cycles_in_any_order_keep_their_status(found):
    order = np.argsort(abs(found[8].multipliers[:, 0]))
    for part in (found[8][:], found[8][order], found[2][0]):
        assert (part.status, part.reason) == ("proven", "")
    assert found[8][order][0].multipliers.tolist() == [found[8].multipliers[order[0]].tolist()]
    assert repr(found[8][:3][:]) == "<Cycles: 3 of period 8, incomplete: selected from 7 (proven)>"


def test_a_loop_takes_one_cycle_at_a_time(found):
    cycles = found[8]
    assert np.array_equal(np.concatenate([one.points for one in cycles]), cycles.points)
    assert np.array_equal(np.asarray(cycles[1:]), cycles.points[1:])
    assert list(found[3]) == []
    assert cycles[1] in cycles and cycles[1] not in cycles[2:] and found[7][0] not in cycles


def test_a_part_asked_first_leaves_the_marks_of_the_whole_right():
    cycles = upo.find_cycles(HENON, 1)[1]
    assert cycles[1].on_attractor.tolist() == [True]
    assert cycles.on_attractor.tolist() == [False, True]
    assert cycles[::-1][1].on_attractor.tolist() == [False]
    assert cycles.evidence.index_sum == 0 and cycles[0].evidence.index_sum is None


def test_a_part_is_saved_as_a_part_and_a_sum_over_it_warns(found, tmp_path):
    part = found[1][found[1].on_attractor]
    upo.Catalogue([part], found.provenance).save(tmp_path / "part.parquet")
    loaded = upo.load(tmp_path / "part.parquet")
    assert (loaded[1].status, loaded[1].reason) == ("incomplete", part.reason)
    assert loaded[1].points.tolist() == found[1].points[1:].tolist()
    assert pickle.loads(pickle.dumps(loaded[1][0])).on_attractor.tolist() == [True]
    with pytest.warns(upo.IncompleteWarning, match="uses incomplete periods"):
        upo.analysis.fixed_points(loaded, 1)


def test_a_catalogue_loses_no_selected_cycles(found):
    assert upo.Catalogue(found[8][:3], found.provenance).counts() == {8: 3}
    with pytest.raises(ValueError, match="Period 8 is given twice"):
        upo.Catalogue(list(found[8]), found.provenance)


def test_a_part_is_drawn(found):
    from matplotlib.figure import Figure

    ax = upo.plot.cycles(found[8][3], Figure().subplots())
    drawn = [line.get_xydata() for line in ax.lines] + [c.get_offsets() for c in ax.collections]
    assert sorted(np.concatenate(drawn).tolist()) == sorted(found[8].points[3].tolist())


def test_a_part_of_a_flow_has_its_own_curve():
    cycles = upo.find_cycles(upo.systems.lorenz(), 3)[3]
    assert cycles[1].curve(0).tolist() == cycles.curve(1).tolist()


@pytest.mark.parametrize(
    ("key", "error", "message"),
    [
        (7, IndexError, "no cycle 7 among these 7"),
        ([0, -8], IndexError, "no cycle -8"),
        ([True, False], IndexError, "mask has 2 values for 7 cycles"),
        *((key, TypeError, r"index \.points") for key in [(0, 1), "x1", 1.0, True, [[0]], None]),
    ],
)
def test_a_bad_key_is_explained(found, key, error, message):
    with pytest.raises(error, match=message):
        found[8][key]
