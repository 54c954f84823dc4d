import math
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import upo
from reference import BINARY, CAT, COUPLED_LOGISTIC, HENON, IKEDA, ROTOR, by_period, prime_counts
from upo import systems
from upo._core.doubles import OrbitStore
from upo._newton.outcome import Closure
from upo._newton.shooting import polish
from upo._search import jobs
from upo._search.claim import Claim
from upo._search.splice import Pieces
from upo._search.strategies import joined, shaken
from upo._search.strategy import Job, Setting

CAT_MAP = upo.Map(lambda x, y: ((2 * x + y) % 1, (x + y) % 1), [(0, 1)] * 2, periodic=[True, True])


def ring(sites, last):
    """Uncoupled Henon maps have the product of their numbers of fixed points."""

    def fixed_points(p):
        return sum(q * HENON[q - 1] for q in range(1, p + 1) if p % q == 0) ** sites

    return systems.coupled_henon(sites, e=0), list(prime_counts(fixed_points, last).values())


@pytest.mark.parametrize(
    ("system", "counts"),
    [
        (systems.ikeda(), IKEDA[:17]),
        (systems.henon(), HENON[:20]),
        (systems.henon(region=[(-100, 100)] * 2), HENON[:12]),
        (systems.henon(6, -1), BINARY[:12]),
        (systems.logistic(region=(0, 1)), BINARY[:12]),
        (systems.logistic(100), BINARY[:10]),
        (systems.coupled_logistic(e=0), COUPLED_LOGISTIC),
        (CAT_MAP, CAT),
        (systems.double_rotor(), ROTOR),
        ring(3, 4),
        ring(4, 4),
        (
            upo.Map(
                lambda x, y: (1e6 - 1.4e-6 * x * x + 1e12 * y, 3e-13 * x),
                [(-2e6, 2e6), (-1e-6, 1e-6)],
            ),
            HENON[:12],
        ),
    ],
    ids=lambda x: getattr(x, "name", ""),
)
def test_known_counts(system, counts):
    found = upo.find_cycles(system, range(1, len(counts) + 1))
    assert found.counts() == by_period(counts)
    assert {cycles.status for cycles in found.values()} == {"empirical"}


@pytest.mark.parametrize(("method", "last"), [("sd", 10), ("sd-flow", 13), ("auto", 13)])
@pytest.mark.parametrize("seed", [1, 2])
def test_each_method_finds_the_same_ikeda_cycles_in_the_same_order(method, last, seed):
    found = upo.find_cycles(systems.ikeda(), range(1, last + 1), method=method, random_seed=seed)
    assert found.counts() == by_period(IKEDA, last)
    alone = upo.find_cycles(systems.ikeda(), last)
    np.testing.assert_allclose(found[last].points, alone[last].points, atol=1e-13)


@pytest.mark.parametrize("method", ["sd", "sd-flow"])
@pytest.mark.parametrize(
    ("system", "counts"),
    [
        (systems.coupled_logistic(e=0), COUPLED_LOGISTIC[:3]),
        (systems.logistic(), BINARY[:6]),
        ring(2, 2),
    ],
)
def test_the_papers_methods_find_repellers_in_any_dimension(method, system, counts):
    assert upo.find_cycles(system, range(1, len(counts) + 1), method=method).counts() == by_period(
        counts
    )


def test_a_symmetric_map_starts_its_cycles_alike_for_every_seed():
    first, second = (upo.find_cycles(systems.henon(6, -1), 10, random_seed=s)[10] for s in (1, 2))
    assert len(first) == BINARY[9]
    np.testing.assert_allclose(first.points, second.points, atol=1e-13)


def test_threads_do_not_change_one_bit():
    one, three = (upo.find_cycles(systems.ikeda(), 14, threads=n)[14] for n in (1, 3))
    assert len(one) == IKEDA[13]
    assert np.array_equal(one.points, three.points) and one.evidence == three.evidence


def test_slight_jobs_stay_on_the_calling_thread_unless_there_is_a_time_limit(monkeypatch):
    search, here = jobs.guess_and_close, []

    def watched(*args):
        here.append(threading.current_thread() is threading.main_thread())
        return search(*args)

    monkeypatch.setattr(jobs, "guess_and_close", watched)
    free = upo.find_cycles(systems.ikeda(), 8)[8]
    assert set(here) == {True}
    here.clear()
    limited = upo.find_cycles(systems.ikeda(), 8, time_limit=600)[8]
    assert set(here) == {False}
    assert np.array_equal(free.points, limited.points) and free.evidence == limited.evidence
    here.clear()
    upo.find_cycles(systems.ikeda(), 18)
    assert not here[-1]


def test_the_standard_map_has_an_elliptic_cycle_and_counts_the_seam_once():
    found = upo.find_cycles(systems.standard(), [1, 2])
    np.testing.assert_allclose(found[1].points[:, 0], [(0, 0), (math.pi, 0)], atol=1e-14)
    expected = [[(0, math.pi), (math.pi, math.pi)], [(1.3346, 2.6693), (4.9486, 3.6139)]]
    np.testing.assert_allclose(found[2].points, expected, atol=1e-4)
    assert found[2].kinds.tolist() == ["elliptic", "saddle without reflection"]


def test_a_set_lambda_and_matrix_find_only_what_they_stabilise():
    options = {"method": "sd", "checks": False, "n_seeds": 100, "tolerance": 1e-10}
    cycles = upo.find_cycles(systems.ikeda(), 4, matrices=upo.method.C1, lam=0.005, **options)[4]
    assert len(cycles) == 2 and set(cycles.kinds) == {"saddle with reflection"}
    assert cycles.evidence.history[0][0] == 100
    assert len(upo.find_cycles(systems.ikeda(), 4, lam=0.9, **options)[4]) == 0


def test_seeds_reach_a_cycle_that_random_points_miss():
    def needle(x):
        return x + 1 - 2 * math.exp(-(((x - 0.3) * 1e6) ** 2))

    found = upo.find_cycles(upo.Map(needle, (0, 1)), 1, seeds=0.3 + np.linspace(-1e-6, 1e-6, 50))
    assert found[1].points.ravel() == pytest.approx(
        0.3 + np.array([-1, 1]) * math.log(2) ** 0.5 / 1e6, abs=1e-12
    )


@pytest.mark.parametrize(
    ("system", "period", "count"),
    [
        (systems.standard(0), 1, 0),
        (systems.standard(0), 3, 0),
        (upo.Map(lambda x: x + 0.2, (0, 1), periodic=True), 5, 0),
        (upo.Map(lambda x: x + x * x, (-1, 1)), 1, 0),
        (systems.logistic(3), 2, 0),
        (systems.logistic(1 + 8**0.5), 3, 0),
        (upo.Map(lambda x: np.sqrt(x), (0, 2)), 1, 1),
    ],
    ids=["shear", "shear-3", "rotation", "fold", "doubling", "window", "no slope"],
)
def test_degenerate_cycles_are_reported_and_not_counted(system, period, count):
    with pytest.warns(upo.IncompleteWarning, match="parabolic"):
        cycles = upo.find_cycles(system, period)[period]
    assert (cycles.status, len(cycles)) == ("incomplete", count) and len(cycles.undecided)


def test_cycles_just_past_a_fold_are_both_found():
    system = upo.Map(lambda x: x + x * x - 1e-11, (-1, 1))
    assert upo.find_cycles(system, 1)[1].points.ravel() == pytest.approx(
        [-(1e-11**0.5), 1e-11**0.5]
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(50, 6000))
@pytest.mark.filterwarnings("ignore::upo.IncompleteWarning")
def test_a_starved_search_says_so(seed, budget):
    cycles = upo.find_cycles(systems.ikeda(), 13, random_seed=seed, max_seeds=budget)[13]
    assert cycles.evidence.seeds <= budget and 0 < len(cycles) <= 194
    assert len(cycles) == 194 or (cycles.status == "incomplete" and "max_seeds" in cycles.reason)


def test_the_index_sum_exposes_a_cycle_that_no_seed_reaches(monkeypatch):
    hidden = upo.find_cycles(systems.ikeda(), 7)[7].points[3, 0]

    def blind(model, guesses):
        outcomes, inside, steps = polish(model, guesses)
        outcomes[abs(guesses - hidden).max(axis=2).min(axis=1) < 1e-9] = Closure.FAILED
        return outcomes, inside * (outcomes != Closure.FAILED), steps

    monkeypatch.setattr(jobs, "polish", blind)
    with pytest.warns(upo.IncompleteWarning, match="index sum"):
        cycles = upo.find_cycles(systems.ikeda(), 7, max_seeds=50_000)[7]
    assert len(cycles) == 9 and cycles.evidence.seeds == 50_000
    assert cycles.evidence.index_expected == 1 != cycles.evidence.index_sum


def test_one_of_the_first_periods_earns_more_seeds_by_a_new_index_sum():
    steady, growing = (upo.find_cycles(system, 2)[2] for system in (systems.henon(), CAT_MAP))
    assert steady.evidence.index_expected == steady.evidence.index_sum == 0
    assert (growing.status, growing.evidence.index_sum) == ("empirical", -5)
    assert steady.evidence.seeds < 2**13 < 2**14 <= growing.evidence.seeds


def test_repeated_guesses_are_no_evidence(monkeypatch):
    """Henon's two fixed points can be joined in four ways."""
    counts, search = [], jobs.guess_and_close

    def counting(setting, job):
        counts.append(dict(job.counts).get(joined.STRATEGY, 0))
        return search(setting, job)

    monkeypatch.setattr(jobs, "guess_and_close", counting)
    upo.find_cycles(systems.henon(), 2)
    assert 0 < max(counts) <= 4


@pytest.mark.parametrize("top", [-0.3, 0.5, 0.75])
def test_a_region_that_cuts_the_attractor_raises_no_false_alarm(top):
    whole = upo.find_cycles(systems.ikeda(), range(1, 12))
    part = upo.find_cycles(systems.ikeda(region=[(-1, 2), (-2.25, top)]), range(1, 12))
    assert whole.counts() == by_period(IKEDA, 11)
    assert part.counts() == {p: (whole[p].points[..., 1] <= top).all(axis=1).sum() for p in whole}


def test_a_vast_region_is_not_passed_off_as_searched():
    with pytest.warns(upo.IncompleteWarning, match="Shrink region"):
        upo.find_cycles(systems.henon(region=[(-1e7, 1e7)] * 2), range(1, 9))


def test_a_time_limit_returns_true_cycles_of_any_period(time_runs_out):
    ikeda = systems.ikeda()
    time_runs_out(3, "period 80")
    with pytest.warns(upo.IncompleteWarning, match="time limit"):
        cycles = upo.find_cycles(ikeda, 80, time_limit=99.9)[80]
    assert cycles.status == "incomplete" and len(cycles) > 10
    np.testing.assert_allclose(ikeda(cycles.points), np.roll(cycles.points, -1, axis=1), atol=1e-13)


@pytest.mark.parametrize(
    ("system", "period", "count"),
    [(upo.systems.standard(2.0), 4, 4), (upo.systems.henon(1.25, -1), 6, 2)],
    ids=["multipliers +-i", "multipliers -1"],
)
def test_rounding_makes_no_cycles_around_a_resonant_one(system, period, count):
    with pytest.warns(upo.IncompleteWarning, match="cannot be counted"):
        found = upo.find_cycles(system, period, n_seeds=2**13)[period]
    assert upo.verify_cycles(upo.Catalogue([found], None)) == len(found) == count
    assert abs(found.multipliers - 1).min(initial=1) > 0.1


def test_cycles_that_are_nearly_marginal_are_still_counted():
    slow = upo.Map(lambda x, y: (x + 1e-4 * (x * x - 1), y - 1e-4 * y), [(-2, 2)] * 2)
    assert upo.find_cycles(slow, 1).counts() == {1: 2}
    # Poincare and Birkhoff: two cycles for each rotation number.
    assert upo.find_cycles(upo.systems.standard(0.1), [3, 4, 5]).counts() == {3: 4, 4: 4, 5: 8}


@pytest.mark.parametrize(
    ("system", "period", "count"),
    [(systems.ikeda(), 100, 50), (systems.ikeda(), 1000, 3), (systems.henon(6, -1), 200, 5)],
)
def test_just_so_many_cycles_of_any_length(system, period, count):
    found = upo.find_cycles(system, period, max_cycles=count)
    cycles = found[period]
    assert (len(cycles), cycles.status) == (count, "incomplete") and "max_cycles" in cycles.reason
    assert len(np.unique(cycles.points[..., 0].sum(axis=1).round(9))) == count
    np.testing.assert_allclose(system(cycles.points), np.roll(cycles.points, -1, 1), atol=1e-13)
    if period == 100:
        assert upo.verify_cycles(cycles, most=2) == 2


def test_a_period_with_fewer_cycles_than_max_cycles_is_searched_in_full():
    cycles = upo.find_cycles(systems.ikeda(), 7, max_cycles=50)[7]
    assert (len(cycles), cycles.status, cycles.evidence.index_expected) == (10, "empirical", 1)


def test_a_cycle_that_comes_back_from_itself_is_not_hit():
    ikeda = systems.ikeda()
    parent = upo.find_cycles(ikeda, 12)[12].points[:1]
    model, pieces = ikeda._model(), Pieces.of([parent])
    setting = Setting(model, 12, None, None, parent[0], pieces)
    job = Job(((shaken.STRATEGY, 200),), (0,), None, parent, np.full(1, 100), np.zeros(1, int))
    findings = jobs.guess_and_close((setting, None), job)
    own = abs(findings.orbits[:, :, None] - parent[0, 0]).max(axis=3).min(axis=(1, 2)) < 1e-9
    assert findings.closed[0] > 50 and findings.hits[0, own].tolist() == [0]
    known = OrbitStore(model.region, 12, model.resolution)
    known.add(parent)
    findings = jobs.guess_and_close((setting, known), job)
    assert findings.closed[0] > 50 and not len(findings.familiar)


def test_a_cycle_born_by_doubling_is_found_from_the_repeat_of_its_parent():
    """The logistic map's 2-cycle is born at r = 3, and lies within 0.03 of the fixed point here."""
    r = 3.004
    model = systems.logistic(r)._model()
    setting = Setting(model, 2, None, None, np.empty((0, 1)), None)
    repeat = np.full((1, 2, 1), 1 - 1 / r)
    job = Job(((shaken.STRATEGY, 16),), (0,), None, repeat, np.full(1, 100))
    findings = jobs.guess_and_close((setting, None), job)
    pair = (r + 1 + np.array([-1, 1]) * np.sqrt((r - 3) * (r + 1))) / (2 * r)
    hits = findings.hits[0, abs(np.sort(findings.orbits[..., 0]) - pair).max(axis=1) < 1e-12]
    assert hits.sum() >= 8


def test_a_guess_between_twins_is_not_taken_for_the_known_one():
    """Just past a fold, x + x^2 - gap^2 has its fixed points at +-gap."""
    for gap in (1e-2, 1e-4, 3e-6):
        model = upo.Map(lambda x, c: x + x * x - c, (-1, 1), params={"c": gap**2})._model()
        known = OrbitStore(model.region, 1, model.resolution)
        known.add(np.full((1, 1, 1), gap))
        guesses = np.linspace(-0.2, 0.2, 100).reshape(-1, 1, 1)
        closing = jobs.settle(model, guesses, known, model, Claim())
        ends = np.concatenate([known.orbits, closing.store.orbits])[closing.places]
        assert ends.ravel() == pytest.approx([-gap] * 50 + [gap] * 50, rel=1e-4)


@pytest.mark.parametrize("random_seed", range(3))
def test_the_rotors_close_pairs_are_found(random_seed):
    """Four cycles of period 5 lie in two pairs near folds. The first release finds 2,200 too."""
    found = upo.find_cycles(systems.double_rotor(), range(1, 6), random_seed=random_seed)
    assert len(found[5]) == 2200


@pytest.mark.parametrize("random_seed", [2, 16, 21])
def test_the_rotors_rare_pair_of_period_four_is_found(random_seed):
    """With these seeds, four hits on every other cycle come before the first on that pair."""
    found = upo.find_cycles(systems.double_rotor(), range(1, 5), random_seed=random_seed)
    assert len(found[4]) == 522


@pytest.mark.parametrize("period", [2000, 10_000])
def test_a_cycle_whose_multiplier_overflows_is_still_a_cycle(period):
    henon = systems.henon()
    cycles = upo.find_cycles(henon, period, max_cycles=2)[period]
    assert len(cycles) == 2 and not len(cycles.undecided)
    np.testing.assert_allclose(henon(cycles.points), np.roll(cycles.points, -1, 1), atol=1e-13)
    assert abs(cycles.multipliers).tolist() == [[math.inf, 0]] * 2
    for orbit, (largest, _) in zip(cycles.points, cycles.multipliers, strict=True):
        vector, jacobians = np.ones(2), henon.jacobian(orbit)
        for _ in range(2):
            start = vector
            for jacobian in jacobians:
                vector = jacobian @ vector / np.linalg.norm(vector)
        assert np.sign(largest.real) == np.sign(start @ vector)
