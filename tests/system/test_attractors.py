"""Which attractor is meant, whether the region holds it, and maps without a region."""

import numpy as np
import pytest

import upo
from reference import BINARY, HENON, IKEDA, by_period
from upo import analysis, systems


def henon(x, y, a=1.4, b=0.3):
    return 1 - a * x**2 + y, b * x


@pytest.mark.parametrize("reach", [5, 300])
def test_the_chaotic_attractor_is_taken_before_a_sink(reach):
    found = upo.find_cycles(systems.ikeda(region=[(-reach, reach)] * 2), range(1, 7))
    assert analysis.table(found).cycles.tolist() == IKEDA[:6]


def test_start_picks_the_sink_and_the_sums_say_what_they_leave_out():
    ikeda = systems.ikeda()._function
    system = upo.Map(ikeda.function, [(-5, 5)] * 2, params=ikeda.params, start=[3, 4])
    found = upo.find_cycles(system, range(1, 7))
    with pytest.warns(upo.AttractorWarning, match="the 1 of 20 cycles"):
        assert analysis.table(found).cycles.tolist() == [1, 0, 0, 0, 0, 0]
    assert np.ptp(analysis.trajectory(system, 10), axis=0).max() < 1e-9


@pytest.mark.parametrize("run", [upo.find_cycles, upo.prove_cycles])
def test_a_region_that_cuts_the_attractor_gets_a_notice_and_a_box_that_holds_it(run):
    with pytest.warns(upo.AttractorWarning, match="sticks out of the region") as notices:
        found = run(systems.henon(region=[(-1, 1)] * 2), range(3, 9))
    assert not any(found.counts().values())
    box = eval(str(notices[0].message).partition("region=")[2].partition(" would")[0])
    assert run(systems.henon(region=box), 8).counts() == {8: 7}


@pytest.mark.parametrize(
    ("function", "start", "counts"),
    [
        (henon, [0.1, 0.1], HENON[:9]),
        (lambda x, y: (1e-9 - 1.4e9 * x * x + 1e-15 * y, 3e14 * x), [0, 0], HENON[:9]),
        (lambda x: 4 * x * (1 - x), 0.5, BINARY[:6]),
        (lambda x: 2 * x if x < 0.5 else 2 - 2 * x, 0.3, BINARY[:6]),
        (lambda w: 1 + 0.9 * w * np.exp(0.4j - 6j / (1 + abs(w) ** 2)), 0.1j, [2, *IKEDA[1:7]]),
        (lambda x, y: (x / 2, y / 2 + 1), [1, 1], [1, 0]),
    ],
)
def test_a_start_is_enough(function, start, counts):
    system = upo.Map(function, start=start)
    assert upo.find_cycles(system, range(1, len(counts) + 1)).counts() == by_period(counts)
    assert system.region == upo.Map(function, start=start).region
    assert f"region={system.region}" in repr(system)


@pytest.mark.parametrize(
    ("function", "is_complex"),
    [
        (lambda z: z * z - 1, True),
        (lambda w, c=-1 + 0j: w * w + c, True),
        (lambda v: v * v - 1, False),
        (lambda z: (z[0] * z[0] - 1, z[1] * z[1] - 1), False),
    ],
)
def test_one_argument_for_two_intervals_is_a_vector_or_a_complex_number(function, is_complex):
    system = upo.Map(function, [(-2, 2)] * 2)
    assert system([0.5, 1.0]).tolist() == ([-1.75, 1.0] if is_complex else [-0.75, 0.0])
    assert ("complex" in repr(system)) == is_complex


def test_roots_of_a_complex_function():
    roots = upo.find_roots(lambda z: z**3 - 1, [(-2, 2)] * 2)
    np.testing.assert_allclose(roots, [[-0.5, -(0.75**0.5)], [-0.5, 0.75**0.5], [1, 0]], atol=1e-14)
