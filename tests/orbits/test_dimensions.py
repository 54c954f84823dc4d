"""Newton's method, multipliers and whole searches in many dimensions."""

import os
import subprocess
import sys

import mpmath
import numpy as np
import pytest

import upo
from upo._attractors.lyapunov import exponents
from upo._core import stabilised
from upo._newton.outcome import Closure
from upo._newton.shooting import polish
from upo._orbits.multipliers import multipliers

N = 16


def hidden(v):
    return np.array(
        [1 - 1.4 * v[0] ** 2 + v[1], 0.3 * v[0], *(0.5 * v[2:] + 0.4 * np.sin(v[1:-1]))]
    )


@pytest.mark.parametrize(("d", "longest"), [(N, 5), (24, 2)])
def test_henon_hidden_in_many_dimensions(d, longest):
    periods = range(1, longest + 1)
    found = upo.find_cycles(upo.Map(hidden, [(-2, 2)] * d), periods)
    for p, plane in upo.find_cycles(upo.systems.henon(), periods).items():
        assert found[p].status == "empirical"
        np.testing.assert_allclose(found[p].points[..., :2], plane.points, atol=1e-13)
        expected = np.column_stack([plane.multipliers, np.full((len(plane), d - 2), 0.5**p)])
        np.testing.assert_allclose(np.sort(found[p].multipliers), np.sort(expected), rtol=1e-11)


@pytest.mark.parametrize("d", [2, N])
def test_a_cycle_that_stretches_by_1e30_is_closed_to_rounding(d):
    model, rng = upo.Map(hidden, [(-2, 2)] * d)._model(), np.random.default_rng(0)
    point = np.zeros(d)
    for _ in range(200):
        point[:2] = np.array([1, 0.3]) * (-0.7 - 6.09**0.5) / 2.8
        point[2:] = hidden(point)[2:]
    orbits = point + rng.normal(0, 0.01, (3, 60, d))  # The multiplier is 3.26 a step.
    outcomes, inside, steps = polish(model, orbits)
    assert outcomes.tolist() == [Closure.CONVERGED] * 3 and inside.tolist() == [60] * 3
    assert steps <= 3 * 60 * 6  # As quickly as Newton's method should.
    np.testing.assert_allclose(orbits, np.broadcast_to(point, orbits.shape), atol=1e-14)


@pytest.mark.parametrize("implicit", [False, True])
def test_seeds_are_followed_alike_in_any_company(implicit, monkeypatch):
    model, scheme = (
        upo.Map(hidden, [(-2, 2)] * N)._model(),
        stabilised.Pursuit(implicit, patience=30),
    )
    seeds, c = np.random.default_rng(0).uniform(0, 1, (150, N)), np.eye(N)[None]
    ends, converged, steps = stabilised.pursue(model, 1, seeds, c, scheme)
    assert converged.all() and abs(model.step(ends) - ends).max() < 4 * scheme.tolerance
    monkeypatch.setattr(stabilised, "_MOST_NUMBERS", 1)  # One block at a time.
    again = stabilised.pursue(model, 1, seeds[::-1], c, scheme)
    assert np.array_equal(again[0][::-1], ends) and again[2] == steps


def test_lyapunov_exponents_of_a_linear_map():
    rates = np.linspace(0.9, 0.3, N)
    frame = np.linalg.qr(np.random.default_rng(0).normal(size=(N, N)))[0]
    matrix = frame * rates @ frame.T
    model = upo.Map(lambda v: matrix @ v, [(-1, 1)] * N)._model()
    np.testing.assert_allclose(exponents(model, np.zeros((64, N)), 250)[0], np.log(rates), 1e-6)


@pytest.mark.parametrize(
    "rates",
    [
        1.1 ** -np.arange(N),  # With a long period these span 1e-25, and no two are far apart.
        np.repeat(4.0 ** -np.arange(N / 2), 2) * np.tile([1 + 1e-9, 1], N // 2),
    ],
)
@pytest.mark.parametrize("period", [1, 4, 40])
def test_close_multipliers_keep_their_digits(rates, period):
    frames = np.linalg.qr(np.random.default_rng(0).normal(size=(period, N, N)))[0]
    jacobians = np.roll(frames, -1, axis=0) * rates @ frames.swapaxes(1, 2)
    np.testing.assert_allclose(multipliers(jacobians[None])[0], rates**period, rtol=1e-10)


def test_multipliers_of_steps_that_contract_as_a_dissipative_field_does():
    modes = np.arange(N)
    rows = np.exp(1 - modes**4 / 400)[:, None]  # Down to 1e-55 in one step.
    jacobians = rows * np.random.default_rng(0).normal(size=(2, N, N))
    mp = mpmath.mp.clone()
    mp.dps = 150
    exact = mp.eig(mp.matrix(jacobians[1]) * mp.matrix(jacobians[0]), right=False)
    exact = sorted(map(complex, exact), key=lambda z: (-abs(z), -z.imag))
    np.testing.assert_allclose(multipliers(jacobians[None])[0], exact, rtol=1e-9)


def test_each_cycle_is_split_by_its_own_zeros():
    dense = np.random.default_rng(0).normal(size=(3, 4, 4))
    jacobians = np.array([dense, np.triu(dense), np.tril(dense), dense * np.nan])
    jacobians[2, :, 0, 1] = 1.0
    values = multipliers(jacobians)
    expected = np.linalg.eigvals(jacobians[:3, 2] @ jacobians[:3, 1] @ jacobians[:3, 0])
    np.testing.assert_allclose(np.sort(values[:3]), np.sort(expected), rtol=1e-9)
    assert np.isnan(values[3]).all()


SCRIPT = """
import threading, time
from upo._kernels import emit
from upo._kernels.vector import Kernel, Layout
from upo._run.threads import Pool

inside, usual = threading.Event(), emit._compile

def slowly(text):
    inside.set()
    time.sleep(0.3)
    print(len(usual(text)) > 0, flush=True)
    return usual(text)

def job():
    for n in range(10**6):
        Kernel(lambda s: setattr(s, "x", s.x + n), Layout(x=2))

emit._compile = slowly
Pool(1).submit(job)
inside.wait()
"""


def test_the_process_ends_cleanly_while_an_abandoned_job_compiles(tmp_path):
    environment = {**os.environ, "UPO_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stderr) == (0, "") and "True" in done.stdout
