"""Words, partitions and forbidden words."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import upo
from upo import symbols, systems
from upo._physics.labelling import necklaces

# ChaosBook's table of the cycles on the Henon attractor.
HENON_WORDS = """
1 01 0111 010111 011111 0011101 0011111 0101111 0111111
00011101 00011111 00111101 00111111 01010111 01011111 01111111
""".split()  # noqa: SIM905


def on_attractor(found, partition, last):
    some = (found[p][found[p].on_attractor] for p in range(1, last + 1))
    return [word for cycles in some for word in symbols.words(cycles, partition)]


@pytest.fixture(scope="module")
def henon():
    found = upo.find_cycles(systems.henon(), range(1, 23))
    return found, symbols.partition(found)


def test_henon_gets_its_published_words(henon):
    found, partition = henon
    assert sorted(on_attractor(found, partition, 8)) == sorted(HENON_WORDS)
    rates = dict(
        zip(symbols.words(found[8], partition), np.log(found[8].instability) / 8, strict=True)
    )
    assert (rates["00011101"], rates["00011111"]) == pytest.approx(
        (0.43876727, 0.43942101), abs=1e-7
    )
    words = on_attractor(found, partition, 22)
    assert len(set(words)) == len(words) > 3600 and (partition.up_to, partition.reason) == (22, "")


def test_the_sign_of_x_is_no_partition_for_henon(henon):
    assert len(set(symbols.words(henon[0][8], lambda x, y: x > 0))) < 7


def test_henons_forbidden_words_and_their_support(henon):
    words = symbols.forbidden(*henon, length=6)
    assert words == ["0000", "0010", "0110"] and words.supported >= 7
    short = upo.find_cycles(systems.henon(), range(1, 8))
    with pytest.warns(upo.IncompleteWarning, match="may yet occur"):
        assert "000" in symbols.forbidden(short, henon[1], length=4)
    assert not symbols.forbidden(short, henon[1])


def lozi():
    return upo.Map(lambda x, y: (1 - 1.7 * abs(x) + y, 0.5 * x), [(-2, 2), (-1, 1)])


@pytest.mark.parametrize(
    ("system", "last"),
    [(systems.ikeda, 20), (lozi, 14), (systems.lorenz, 10), (systems.rossler, 10)],
)
def test_two_letters_tell_all_cycles_apart(system, last):
    found = upo.find_cycles(system(), range(1, last + 1))
    partition = symbols.partition(found)
    words = on_attractor(found, partition, last)
    assert (partition.letters, partition.up_to) == (2, last) and len(set(words)) == len(words) > 40
    if system is systems.ikeda:
        assert sorted(symbols.words(found[5], partition)) == ["00001", "00011", "01011", "01111"]
        assert partition([[-0.25, -0.5], [-0.15, -0.9]]).tolist() == [1, 0]
    if system is systems.lorenz:
        assert symbols.words(found, partition) == symbols.words(found, lambda u: u[0] > 0)
        assert symbols.words(found[2], lambda x, y, z: "L" if x < 0 else "R") == ["LR"]


def test_more_letters_where_two_do_not_suffice():
    found = upo.find_cycles(upo.Map(lambda x: 4.2 * x**3 - 3.2 * x, (-1.1, 1.1)), range(1, 8))
    partition = symbols.partition(found)
    assert (partition.letters, partition.up_to) == (3, 7)
    assert partition([-0.9, 0, 0.9]).tolist() == [0, 1, 2] and not symbols.forbidden(
        found, partition
    )
    with pytest.warns(upo.IncompleteWarning, match="only up to period 0"):
        failed = symbols.partition(found, letters=2)
    assert "3 cycles of period 1" in failed.reason and "It failed" in repr(failed)


def test_the_golden_mean_forbids_one_word():
    pieces = upo.Map(lambda x: 2.5 * x - 0.1 if x < 0.6 else 2 * x - 1.45, (0, 1))
    found = upo.find_cycles(pieces, range(1, 13))
    assert symbols.forbidden(found, lambda x: x > 0.6, length=6) == ["11"]


@given(st.integers(2, 4), st.lists(st.integers(0, 1), min_size=1, max_size=70))
def test_necklaces(letters, word):
    rotations = [word[k:] + word[:k] for k in range(len(word))]
    code, primitive = necklaces(np.array([word]), letters)
    assert code[0] == int("".join(map(str, min(rotations))), letters)
    assert primitive[0] == (rotations.count(word) == 1)


def test_the_picture_has_each_letter_and_the_border(henon):
    plt.switch_backend("agg")
    ax = upo.plot.partition(henon[1])
    assert ax.get_legend_handles_labels()[1] == ["letter 0", "letter 1", "border"]
    border = np.vstack([*itertools.chain(*ax.collections[0].allsegs)])
    assert len(border) > 10 and abs(border[:, 1]).max() < 0.06  # The primary tangencies.
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda found, _: symbols.partition(found[3]), "needs a catalogue"),
        (lambda found, _: symbols.partition(found, letters=1), "at least 2"),
        (lambda found, _: symbols.words(found[2], lambda x, y: x), "A letter is one"),
        (lambda found, _: symbols.words(found[2], "01"), "Give a partition"),
        (lambda _, partition: partition([1, 2, 3]), "2 finite coordinates"),
    ],
)
def test_bad_input(henon, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(*henon)


def test_pieces_that_lie_apart_each_get_a_letter():
    found = upo.find_cycles(systems.coupled_logistic(4.5, 0.01), range(1, 6))
    partition = symbols.partition(found)
    assert (partition.letters, partition.up_to) == (4, 5)
    assert len(set(partition([[0.1, 0.1], [0.1, 0.9], [0.9, 0.1], [0.9, 0.9]]))) == 4


@pytest.mark.parametrize(("beta", "allowed"), [(1.3, "100001"), (1.45, "1001001")])
def test_a_word_that_a_typical_orbit_shows_is_not_supported(beta, allowed):
    found = upo.find_cycles(upo.Map(lambda x: beta * x % 1, (0, 1)), range(1, 13))
    words = symbols.forbidden(found, lambda x: int(beta * x))
    assert "11" in words and allowed not in words and words.supported == len(allowed) - 1
    with pytest.warns(upo.IncompleteWarning, match=f"a typical orbit shows {allowed}"):
        symbols.forbidden(found, lambda x: int(beta * x), len(allowed))


@pytest.mark.parametrize("last", [6, 10, 14])
def test_short_catalogues_support_only_what_long_ones_forbid(henon, last):
    found, partition = henon
    short = upo.Catalogue([found[p] for p in range(1, last + 1)], found.provenance)
    words = symbols.forbidden(short, partition)
    assert words == [x for x in symbols.forbidden(found, partition) if len(x) <= words.supported]


def test_cycles_beyond_a_partition_get_a_warning(henon):
    found = henon[0]
    partition = symbols.partition(upo.Catalogue([found[p] for p in range(1, 9)], found.provenance))
    with pytest.warns(upo.IncompleteWarning, match="only up to period 8"):
        symbols.words(found[9], partition)
    with pytest.warns(upo.IncompleteWarning, match="only up to period 8"):
        assert symbols.forbidden(found, partition).supported <= 4


def test_words_of_a_complex_map():
    found = upo.find_cycles(upo.Map(lambda z: z * z, [(-1.5, 1.5)] * 2), 3)
    for function in (lambda z: z.imag < 0, lambda w: np.angle(w) < 0, lambda z: z[1] < 0):
        assert sorted(symbols.words(found, function)) == ["001", "011"]


def test_complaints_speak_of_no_sum(henon):
    found, partition = henon
    with pytest.raises(ValueError, match="A partition needs the cycles of period 1"):
        symbols.partition(upo.Catalogue([found[2]], found.provenance))
    cut = upo.find_cycles(systems.henon(), range(1, 5), max_instability=5)
    with pytest.warns(upo.IncompleteWarning, match="A list of forbidden words"):
        symbols.forbidden(cut, partition)
