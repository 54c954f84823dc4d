"""Each rule of the verdict by itself, on counts that no search had to produce."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reference import ROOT
from upo._maps.cost import ByCost
from upo._search import on_map, on_table
from upo._search.verdict import (
    Counts,
    Expectation,
    Goals,
    Standing,
    Verdict,
    binding_index,
    expectation,
    progress,
    verdict,
)

GOALS = Goals(fair=200, independent=100, hits=4, expected=Expectation(1, firm=True), benefit=4)
JUST_ENOUGH = Counts(
    rounds=2, seeds=200, fair=200, last_new=100, independent=100, least_hits=4, index_sum=1
)


@pytest.mark.parametrize(
    ("change", "result"),
    [
        ({}, Verdict.ENOUGH),
        ({"last_new": 101}, Verdict.RISING),
        ({"rounds": 1}, Verdict.TOO_FEW),
        ({"fair": 199, "last_new": 0}, Verdict.TOO_FEW),
        ({"independent": 99}, Verdict.TOO_FEW),
        ({"undescribed": 1}, Verdict.TOO_FEW),
        ({"seeds": 10**6, "fair": 24, "independent": 24}, Verdict.WASTED),
        ({"table_trusted": False}, Verdict.COARSE_TABLE),
        ({"least_hits": 3}, Verdict.RARE),
        ({"index_sum": -1}, Verdict.INDEX),
        ({"index_sum": -1, "fair": 10**9, "independent": 10**9}, Verdict.INDEX),
    ],
)
def test_each_rule_alone_can_withhold_the_status(change, result):
    assert verdict(JUST_ENOUGH._replace(**change), GOALS) is result


def test_without_checks_only_the_papers_rule_is_left():
    bare = Counts(2, seeds=20, fair=20, last_new=10, independent=1, least_hits=0, index_sum=7)
    assert verdict(bare, Goals()) is Verdict.ENOUGH
    assert verdict(bare._replace(last_new=11), Goals()) is Verdict.RISING


def test_a_loose_expectation_lapses_after_its_benefit():
    goals = GOALS._replace(expected=Expectation(1, firm=False))
    differing = JUST_ENOUGH._replace(index_sum=3, fair=800, independent=400)
    assert verdict(differing._replace(fair=799), goals) is Verdict.INDEX
    assert verdict(differing, goals) is Verdict.ENOUGH and binding_index(differing, goals) is None
    assert binding_index(differing._replace(index_sum=1), goals) == 1


def test_a_light_period_is_spared_the_papers_rule_but_not_the_hits():
    few = Counts(1, seeds=25, fair=25, last_new=25, independent=12, least_hits=4, index_sum=1)
    assert verdict(few, GOALS.lightly()) is Verdict.ENOUGH
    assert verdict(few._replace(least_hits=3), GOALS.lightly()) is Verdict.RARE


@pytest.mark.parametrize(
    ("period", "own", "finished", "continuous", "result"),
    [
        (1, 1, {}, True, None),
        (3, 5, {}, True, None),
        (3, 5, {1: 1}, True, (1, False)),
        (9, 1, {1: 1}, True, (1, False)),
        (9, 3, {1: 1, 2: 1, 3: 1, 4: 1}, True, (1, True)),
        (9, 3, {1: 1, 2: 1, 3: 1, 4: 1}, False, (1, False)),
        (9, 3, {1: 1, 2: 1, 4: 1}, True, None),
        (9, 3, {1: -1, 2: -5, 3: -16, 4: -45}, True, None),  # The cat map.
    ],
)
def test_what_the_first_periods_lead_one_to_expect(period, own, finished, continuous, result):
    assert expectation(period, own, finished, continuous) == result


NUMBERS = st.integers(0, 1000)


@given(st.builds(Counts, *[NUMBERS] * 6, st.integers(0, 1)), NUMBERS)
def test_more_seeds_that_find_nothing_never_undo_a_good_verdict(counts, more):
    grown = {name: getattr(counts, name) + more for name in ("seeds", "fair", "independent")}
    later = counts._replace(**grown)
    assert progress(later, GOALS) >= progress(counts, GOALS)
    assert verdict(later, GOALS) is Verdict.ENOUGH or verdict(counts, GOALS) is not Verdict.ENOUGH


def test_a_table_is_trusted_by_the_latest_points_only():
    assert on_table.is_trusted([]) and on_table.is_trusted(np.array([(7, 256), (500, 500)]))
    assert not on_table.is_trusted(np.array([(8, 256)]))
    assert not on_table.is_trusted(np.array([(0, 100), (20, 200)]))


@pytest.mark.parametrize(
    ("change", "limited", "fails"),
    [
        ({}, False, False),
        ({"table_trusted": False}, False, True),
        ({"table_trusted": False, "fair": 199}, False, False),
        ({"fair": 3001}, False, True),
        ({"fair": 3001}, True, False),
        ({"fair": 4801}, True, True),
    ],
)
def test_when_a_table_is_left(change, limited, fails):
    standing = Standing(JUST_ENOUGH._replace(**change), GOALS, most_seeds=6000)
    assert on_table.has_failed(standing, limited) == fails


def test_the_manual_gives_the_codes_numbers():
    manual = (ROOT / "docs" / "methods.md").read_text()
    budgets = [x for x in vars(on_map).values() if isinstance(x, ByCost)]
    assert len(budgets) == 7
    for budget in budgets:
        assert f" | {' | '.join(map(str, budget))} |\n" in manual
