"""Slow maps, whose guesses are closed on a table of known steps."""

import functools

import numpy as np
import pytest

import upo
from reference import HENON, IKEDA, by_period
from upo._attractors.attractor import landmarks
from upo._maps.cost import Cost
from upo._maps.model import TracedModel
from upo._newton.outcome import Closure
from upo._newton.shooting import polish
from upo._search import first_table, table
from upo._search.first_table import first_entries


@pytest.fixture
def slow(monkeypatch):
    """Formulas get the budgets and the table of a slow map."""
    monkeypatch.setattr(TracedModel, "cost", Cost.BLACK_BOX)
    sizes = first_table.SIZES
    monkeypatch.setattr(first_table, "SIZES", sizes._replace(black_box=sizes.black_box[:2]))


def test_a_table_has_the_values_of_its_entries_and_is_linear_between():
    model = upo.systems.henon()._model()
    x = upo.analysis.trajectory(upo.systems.henon(), 3000)
    quick = table.Table(model, table.Entries(table.Table.entries(model, x[:2500]), 0.7))
    for ours, theirs in zip(quick.linearise(x[:2500]), model.linearise(x[:2500]), strict=True):
        assert np.array_equal(ours, theirs)
    assert np.median(abs(quick.step(x[2500:]) - model.step(x[2500:]))[:, 0]) < 1e-5
    assert np.isnan(quick.step(np.array([50.0, 50.0]))).all()


def test_a_slow_map_is_asked_little_and_loses_no_cycle_off_the_attractor(slow):
    found = upo.find_cycles(upo.systems.henon(), range(1, 19))
    assert found.counts() == by_period(HENON, 18)
    assert found[18].evidence.steps < 20 * found[18].points[..., 0].size


def test_close_pairs_of_cycles_that_a_coarse_table_lacks_are_found(slow):
    assert upo.find_cycles(upo.systems.ikeda(), range(1, 13)).counts() == by_period(IKEDA, 12)


def test_cycles_off_the_attractor_make_the_search_give_up_its_table(slow):
    """Here the attractor has a few thin bands, and most cycles lie on a saddle around them."""
    draw = np.random.default_rng([5, 60]).uniform
    system = upo.systems.ikeda(b=draw(0.75, 0.92), kappa=draw(0.2, 0.5), eta=draw(5.5, 6.5))
    assert upo.find_cycles(system, 10).counts() == upo.prove_cycles(system, 10).counts() == {10: 30}


@pytest.mark.parametrize(("a", "b", "period"), [(2.69555, 0.13872, 8), (2.34352, 0.41413, 10)])
def test_a_saddle_beside_a_small_attractor_is_not_overlooked(a, b, period, slow):
    system = upo.Map(
        lambda x, y: (y, -b * x + a * y - y**3),
        [(-2.4, 2.4)] * 2,
        inverse=lambda x, y: ((a * x - x**3 - y) / b, x),
    )
    proven = upo.prove_cycles(system, period)[period]
    assert proven.status == "proven"
    assert len(upo.find_cycles(system, period)[period]) == len(proven) > 50


@pytest.mark.parametrize("random_seed", [996, 0, 1])
def test_a_few_lone_cycles_off_the_attractor_are_found(random_seed, slow):
    system = upo.systems.coupled_logistic(r=3.8869358430513383, e=0.02358135949139735)
    assert len(upo.find_cycles(system, 6, random_seed=random_seed)[6]) == 58  # As proven.


def test_a_table_holds_the_cycles_that_pass_nearest_to_a_saddle():
    """Lorenz's cycle with 15 turns on one wing and one on the other, and its mirror image."""
    lorenz = upo.systems.lorenz()
    cycle = upo.refine(lorenz, [-9.742862269328, -11.090597561508, 27.0], period=16).points[0]
    assert (cycle[:, 0] > 0).sum() == 1
    model, guesses = lorenz._model(), np.repeat([cycle, cycle * [-1, -1, 1]], 128, axis=0)
    for rng in map(np.random.default_rng, range(12)):
        quick = table.Table(model, first_entries(model, landmarks(model, rng, None), rng))
        outcomes = polish(quick.askew(rng), closed := guesses.copy())[0]
        kept = (outcomes != Closure.FAILED) & (abs(closed - guesses).max(axis=(1, 2)) < 0.05)
        assert kept.reshape(2, -1).mean(axis=1).min() > 0.1


def test_cycles_that_pass_a_jump_between_two_entries_are_found(slow):
    def baker(x, y, a=0.43363, b=0.2803):
        return (x / a, b * y) if x < a else ((x - a) / (1 - a), 1 - b + b * y)

    system = upo.Map(baker, [(0, 1)] * 2)
    assert [len(upo.find_cycles(system, 9, random_seed=n)[9]) for n in range(4)] == [56] * 4


@pytest.mark.parametrize("reports", [1, 4])
def test_a_run_with_a_table_resumes_to_the_same_bits(tmp_path, slow, time_runs_out, reports):
    run = functools.partial(upo.find_cycles, upo.systems.henon(), range(1, 11))
    expected = run()[10]
    time_runs_out(reports, "period 9")
    with pytest.warns(upo.IncompleteWarning, match="time limit"):
        run(checkpoint=tmp_path / "c", time_limit=50)
    resumed = run(checkpoint=tmp_path / "c")[10]
    assert len(resumed) == HENON[9]
    assert np.array_equal(resumed.points, expected.points) and resumed.evidence == expected.evidence


def test_a_run_with_a_table_goes_on_to_longer_periods(tmp_path, slow):
    run = functools.partial(upo.find_cycles, upo.systems.henon(), checkpoint=tmp_path / "c")
    run(range(1, 9))
    assert list(run(range(1, 11)).counts().values()) == HENON[:10]
