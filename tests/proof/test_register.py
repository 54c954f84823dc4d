"""No cycle is doubled or lost, whether it is held whole or as a sketch."""

import numpy as np
import pytest

import upo
from upo._proof import proof
from upo._proof.register import Register, row_type


def register(keep, period=5):
    system = upo.Map(lambda x, y: (2 * x, y / 2), [(0, 1), (-1, 1)], periodic=[True, False])
    return Register(system._model(), period, keep)


def add(cycles, orbits, alone):
    rows = np.zeros(len(orbits), row_type(cycles.model))
    rows["radius"] = 2.0**-28
    cycles.add(orbits, rows, np.full(len(orbits), alone))
    return len(cycles)


@pytest.mark.parametrize("keep", ["all", "first"])
@pytest.mark.parametrize("alone", [2.0**-24, 2.0**-14])
def test_a_cycle_is_known_from_any_point_and_its_nearest_neighbour_is_not(keep, alone):
    rng = np.random.default_rng(0)
    orbits, cycles = rng.uniform(0.01, 0.99, (1500, 5, 2)), register(keep)
    orbits[:500, 2, 0] = 0.0  # On the seam.
    assert add(cycles, orbits, alone) == 1500
    resumed = register(keep)
    resumed.restore(cycles.state())
    for each in (cycles, resumed):
        again = np.roll(orbits, 2, axis=1) + rng.choice([-1, 1], orbits.shape) * 2.0**-27 * [1, 2]
        again[..., 0] %= 1
        assert add(each, again, 2.0**-24) == add(each, again, 2.0**-6) == 1500


@pytest.mark.parametrize("alone", [2.0**-24, 2.0**-18, 2.0**-14])
def test_cycles_with_one_key_and_one_first_point_are_kept_apart(alone):
    orbit, cycles = np.full((1, 5, 2), 0.5), register("first")
    orbit[0, 0, 0], orbit[0, 1, 0] = 0.1, 0.5 + alone
    assert add(cycles, orbit, alone) == 1
    assert add(cycles, orbit[:, [0, 2, 1, 3, 4]], alone) == 2


def test_sketches_take_a_quarter_of_the_room():
    cycles = register("first", 40)
    add(cycles, orbits := np.random.default_rng(0).uniform(0, 1, (100, 40, 2)), 2.0**-8)
    state = cycles.state()
    assert state["sketches"].nbytes == orbits.nbytes / 4 and not len(state["whole"])


def test_first_points_that_tie_come_in_the_order_of_whole_orbits():
    system = upo.Map(lambda x, y: ((2 * x + y) % 1, (x + y) % 1), [(0, 1)] * 2, periodic=True)
    for each, period in ((system, 4), (upo.systems.logistic(), 13)):
        whole, first = (upo.prove_cycles(each, period, keep=x)[period] for x in ("all", "first"))
        assert np.array_equal(first.points, whole.points[:, :1])


def test_a_proof_that_holds_sketches_resumes_to_the_same_bits(tmp_path, monkeypatch):
    def run(**options):
        return upo.prove_cycles(upo.systems.henon(6, -1), 10, keep="first", **options)[10]

    with monkeypatch.context() as patch:
        patch.setattr(proof.Proof, "_may_go_on", lambda _, ledger: ledger.jobs < 4)
        with pytest.warns(upo.IncompleteWarning):
            assert 0 < len(run(checkpoint=tmp_path / "state")) < 99
    resumed, direct = run(checkpoint=tmp_path / "state"), run()
    assert (resumed.status, len(resumed)) == ("proven", 99)
    for name in ("points", "multipliers", "radii"):
        assert np.array_equal(getattr(resumed, name), getattr(direct, name))
