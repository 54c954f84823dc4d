import math

import numpy as np
import pandas as pd
import pytest

import upo
from reference import ROOT
from upo import expansions, systems
from upo._physics import estimate


@pytest.fixture(scope="module")
def logistic():
    return upo.find_cycles(systems.logistic(), range(1, 13))


def covers(estimate, value, within):
    return abs(estimate.value - value) <= estimate.error < within


@pytest.mark.parametrize("method", ["zeta", "determinant"])
def test_escape_rate_of_the_repeller(method):
    estimate = expansions.escape_rate(
        upo.find_cycles(systems.logistic(6), range(1, 9)), method=method
    )
    assert round(estimate.value, 6) == 0.831493 and estimate.error < 1e-6


def test_the_logistic_map_has_closed_forms(logistic):
    assert covers(expansions.lyapunov_exponent(logistic), math.log(2), 1e-3)
    assert covers(expansions.topological_entropy(logistic), math.log(2), 1e-3)
    assert expansions.topological_entropy(logistic).value == pytest.approx(math.log(2), abs=1e-12)
    assert covers(expansions.average(logistic, lambda x: x * x), 3 / 8, 1e-2)
    assert covers(expansions.average(logistic, lambda x: 1.0 if x < 0.5 else 0.0), 0.5, 1e-2)


def test_the_zeta_functions_have_closed_forms(logistic):
    np.testing.assert_allclose(
        expansions.topological_zeta(logistic).coef, [1, -2] + [0] * 11, atol=1e-12
    )
    assert expansions.dynamical_zeta(logistic)(0.3) == pytest.approx(
        0.7 * (1 - 0.3 / 4) / (1 - 0.3 / 2)
    )
    assert expansions.spectral_determinant(logistic).coef[1] == pytest.approx(-2 / 3)


@pytest.mark.parametrize(
    ("name", "last", "direct"),
    [("ikeda", 13, 0.5076), ("ikeda", 17, 0.5076), ("henon", 12, 0.41922), ("henon", 20, 0.41922)],
)
def test_the_estimates_cover_the_direct_exponents(name, last, direct):
    found = upo.find_cycles(getattr(systems, name)(), range(1, last + 1))
    assert covers(expansions.lyapunov_exponent(found), direct, 0.4)
    if (name, last) == ("ikeda", 13):
        assert expansions.topological_entropy(found).value == pytest.approx(0.60194, abs=1e-5)


def test_the_error_of_a_long_expansion_is_small_and_covers():
    values = pd.read_csv(ROOT / "data" / "ikeda-long.csv").entropy_zeta.to_numpy()
    errors = {n: estimate.error(values[:n], estimate.MEMORY_OF_COUNTS) for n in range(4, 31)}
    assert len(values) >= 30 and 1e-5 < errors[30] < 5e-5
    for cut, error in errors.items():
        assert abs(values[cut - 1] - values[-1]) < error


def test_counts_that_break_their_rule_later_are_covered():
    found = upo.find_cycles(systems.logistic(3.999, region=(0, 1)), range(1, 13))
    first = upo.Catalogue([found[p] for p in range(1, 6)], found.provenance)
    early = expansions.topological_entropy(first, on_attractor=False)
    later = expansions.topological_entropy(found, on_attractor=False).value
    assert early.value == pytest.approx(math.log(2), abs=1e-12) and later < math.log(2) - 1e-3
    assert covers(early, later, 0.05)


def test_a_pause_is_no_convergence_and_few_values_have_no_error():
    assert estimate.error(np.array([0.9, 0.7, 0.6, 0.55, 0.55, 0.55]), 5) >= 0.05
    for values in ([0.5, 0.6, 0.61], [0.5, 0.6, 0.61, 0.611, math.nan]):
        assert estimate.error(np.array(values), 5) == math.inf


def test_a_flow_is_averaged_over_time():
    found = upo.find_cycles(systems.lorenz(), range(1, 7))
    assert covers(expansions.lyapunov_exponent(found), 0.9056, 0.2)  # Sprott's value
    balance = expansions.average(found, lambda x, y, z: x * y - 8 / 3 * z)  # The mean of dz/dt.
    assert abs(balance.value) < 1e-2


def test_incomplete_periods_give_a_warning():
    with pytest.warns(upo.IncompleteWarning):
        found = upo.find_cycles(systems.ikeda(), range(1, 9), max_seeds=200)
    with pytest.warns(upo.IncompleteWarning, match="uses incomplete periods"):
        expansions.topological_entropy(found)


def test_a_series_may_be_cut_off_by_stability():
    """A tent with the slopes 3 and 5 keeps 1/3 + 1/5 of an interval, and spends 5/8 on the left."""
    tent = upo.Map(lambda x: 3 * x if x < 0.625 else 5 * (1 - x), (-0.1, 1.1))
    found = upo.find_cycles(tent, range(1, 10), max_instability=3e4)
    assert found[7].instability.max() < 3e4 == found[9].complete_below
    options = {"method": "zeta", "max_instability": 3e4}
    rate = upo.expansions.escape_rate(found, **options)
    assert rate.value == pytest.approx(-np.log(8 / 15), abs=2e-2) and max(rate.by_period) == 3e4
    exponent = upo.expansions.lyapunov_exponent(found, **options)
    assert exponent.value == pytest.approx((5 * np.log(3) + 3 * np.log(5)) / 8, abs=2e-2)
    with pytest.raises(ValueError, match="complete only below"):
        upo.expansions.escape_rate(found, max_instability=1e5)
    with pytest.warns(upo.IncompleteWarning, match="needs whole periods"):
        upo.expansions.escape_rate(found)
    with pytest.warns(upo.IncompleteWarning, match="Cycles longer than 3"):
        upo.expansions.escape_rate(upo.find_cycles(tent, range(1, 4)), **options)
