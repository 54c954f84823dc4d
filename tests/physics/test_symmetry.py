"""Classes of cycles under symmetries."""

import numpy as np
import pytest

import upo
from upo import systems
from upo.analysis import symmetry_classes


def mirror(x, y, z):
    return -x, -y, z


def sizes(table, period):
    return sorted(table[table.period == period].groupby("class").size())


@pytest.fixture(scope="module")
def lorenz():
    return upo.find_cycles(systems.lorenz(), range(1, 7))


def test_lorenz(lorenz):
    table = symmetry_classes(lorenz, mirror)
    assert list(table) == ["period", "cycle", "class"] and sizes(table, 6) == [1, 2, 2, 2, 2]
    words = upo.symbols.words(lorenz, lambda x, y, z: x > 0)
    images = upo.symbols.words(lorenz, lambda x, y, z: x < 0)
    assert table["class"].tolist() == [table["class"][words.index(word)] for word in images]
    assert table["class"].nunique() == len({min(pair) for pair in zip(words, images, strict=True)})


def test_a_deleted_cycle_is_noticed(lorenz):
    fewer = upo.Catalogue([lorenz[4], lorenz[5][1:]], lorenz.provenance)
    with pytest.warns(upo.IncompleteWarning, match="lacks an image of 1 of"):
        ((period, n),) = symmetry_classes(fewer, mirror).attrs["missing"]
    assert fewer[period].times[n] == pytest.approx(lorenz[5].times[0])


def test_an_image_may_have_another_number_of_crossings():
    def rates(x, y, z):
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    one_wing = upo.Flow(rates, systems.lorenz().region, section=lambda x, y, z: x - 72**0.5)
    found = upo.find_cycles(one_wing, max_time=3.1)
    table = symmetry_classes(found, mirror).assign(time=found.to_frame()["time"].round(6))
    assert table.groupby("class")["time"].nunique().tolist() == [1] * 4
    assert sorted(table.groupby("class")["period"].agg(list)) == [[1], [1, 2], [1, 3], [2]]
    with pytest.warns(upo.IncompleteWarning, match="lacks an image"):
        symmetry_classes(upo.Catalogue([found[1], found[3][:0]], found.provenance), mirror)


def test_several_symmetries_of_a_map_and_a_reversed_time():
    found = upo.find_cycles(systems.standard(3.3), range(1, 5))
    tables = [
        symmetry_classes(found, *chosen)
        for chosen in (
            [lambda t, p: (-t, -p)], [lambda t, p: (t - p, -p)],
            [lambda t, p: (-t, -p), lambda v: (v[0] - v[1], -v[1])],
        )
    ]  # fmt: skip
    counts = [x["class"].nunique() for x in tables]
    assert len(tables[0]) > max(counts) and counts[2] <= min(counts[:2])
    for table in tables:
        spreads = found.to_frame().multiplier1.abs().groupby(table["class"]).agg(np.ptp)
        assert spreads.max() < 1e-8


@pytest.mark.filterwarnings("ignore::upo.AttractorWarning")
def test_a_missing_cycle_of_a_map_is_noticed_unless_it_lies_outside():
    found = upo.find_cycles(systems.coupled_logistic(4, 0), [1, 2])
    assert sizes(symmetry_classes(found, lambda x, y: (y, x)), 1) == [1, 1, 2]
    with pytest.warns(upo.IncompleteWarning, match=r"found\[1\]\[1\]"):
        symmetry_classes(upo.Catalogue(found[1][[0, 2, 3]], found.provenance), lambda x, y: (y, x))
    cut = upo.find_cycles(systems.coupled_logistic(4, 0, region=[(-0.1, 1), (-0.1, 0.5)]), 1)
    assert symmetry_classes(cut, lambda x, y: (y, x))["class"].tolist() == [0, 1]


def test_a_forced_flow_is_symmetric_after_half_a_period():
    found = upo.find_cycles(systems.duffing(gamma=0.1), 1)  # A cycle in each well, and the hilltop.
    assert symmetry_classes(found, lambda x, v: (-x, -v))["class"].tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    "function", [lambda x, y, z: (-x, y, z), lambda x, y, z: (-x, -y, z + 1e-3), lambda u: 0 * u]
)
def test_a_function_that_is_no_symmetry_is_refused(lorenz, function):
    with pytest.raises(ValueError, match="is no symmetry"):
        symmetry_classes(lorenz, mirror, function)


def test_nor_is_it_one_of_a_map():
    with pytest.raises(ValueError, match="is no symmetry of henon"):
        symmetry_classes(upo.find_cycles(systems.henon(), [1, 2]), lambda x, y: (-x, -y))


def test_two_reversors_generate_an_infinite_group():
    cat = upo.Map(lambda x, y: ((2 * x + y) % 1, (x + y) % 1), [(0, 1)] * 2, periodic=True)
    found = upo.find_cycles(cat, range(1, 6))
    table = symmetry_classes(found, lambda x, y: (x, -x - y), lambda x, y: (x - y, -y))
    assert len(table) == 42 and table.attrs["missing"] == []


@pytest.mark.parametrize("top", [4, 2.9])
def test_reversors_that_are_not_linear(top):
    henon = upo.Map(lambda x, y: (6 - x * x - y, x), [(-4, 4), (-4, top)])
    found = upo.find_cycles(henon, range(1, 7))
    table = symmetry_classes(found, lambda x, y: (y, x), lambda x, y: (6 - y * y - x, y))
    assert table.attrs["missing"] == []
    assert top < 4 or sizes(table, 6) == [1] * 7 + [2]


@pytest.mark.filterwarnings("ignore::upo.AttractorWarning")
def test_a_chain_of_images_may_leave_the_region():
    def cubic(x, y):
        return 4 * x**3 - 3 * x, 4 * y**3 - 3 * y

    found = upo.find_cycles(upo.Map(cubic, [(-1.1, 1.1), (-0.1, 0.1)]), 1)
    assert sizes(symmetry_classes(found, lambda x, y: (-y, x)), 1) == [1, 2]


def test_cycles_whose_points_nearly_coincide():
    found = upo.find_cycles(upo.Map(lambda x: 200 * (x**3 - x), (-1.1, 1.1)), 8)
    table = symmetry_classes(found, lambda x: -x)
    assert table.attrs["missing"] == [] and sizes(table, 8) == [1] * 10 + [2] * 400


def test_a_symmetry_must_keep_a_maps_durations():
    def classes(time):
        timed = upo.Map(lambda x: 3 * x if x < 0.5 else 3 * x - 2, (0, 1), time=time)
        return symmetry_classes(upo.find_cycles(timed, range(1, 4)), lambda x: 1 - x)

    assert sizes(classes(lambda x: 1 + x * (1 - x)), 3) == [2]
    with pytest.raises(ValueError, match="duration 1 to one of 2"):
        classes(lambda x: 1 if x < 0.5 else 2)


def test_a_symmetry_takes_no_time(lorenz):
    with pytest.raises(ValueError, match=r"not \(t, u\). Leave the time out"):
        symmetry_classes(lorenz, lambda t, u: (-u[0], -u[1], u[2]))


def test_a_symmetry_of_a_complex_map():
    found = upo.find_cycles(upo.Map(lambda z: z * z, [(-1.5, 1.5)] * 2), 3)
    assert sizes(symmetry_classes(found, lambda z: z.conjugate()), 3) == [2]
