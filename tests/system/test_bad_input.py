import math
import sys

import numpy as np
import pytest

import upo

BOX = [(-2, 2), (-1, 1)]


def henon(x, y, alpha=1.4, beta=0.3):
    return 1 - alpha * x**2 + y, beta * x


def find(periods=1, **options):
    return upo.find_cycles(upo.Map(henon, BOX), periods, **options)


def flow(**options):
    return upo.Flow(lambda x, y: (y, -x - y), BOX, **options)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: upo.Map(lambda x, y: (x, y, x), BOX), "returns 3 values where 2 are needed"),
        (lambda: upo.Map(lambda x, y: x, BOX), "returns 1 values where 2"),
        (lambda: upo.Map(lambda x, y: None, BOX), "returns None"),
        (lambda: upo.Map(lambda x, y: (x + 1j, y), BOX), "complex numbers.*z.real"),
        (lambda: upo.Map(lambda x, y: (x, math.nan), BOX), "NaN or infinity"),
        (lambda: upo.Map(lambda x, y, z: (x, y, z), BOX), "'z' has no value"),
        (lambda: upo.Map(lambda x, y: (x, y), BOX * 2), "takes 2 arguments.*4 intervals"),
        (lambda: upo.Map("henon", BOX), "must be a function"),
        (lambda: upo.Map(henon, [(2, -2), (-1, 1)]), r"reversed. Write \(-2, 2\)"),
        (lambda: upo.Map(henon, [(-2, 2), (1, 1)]), "Interval 2.*empty"),
        (lambda: upo.Map(henon, [(0, math.inf), (0, 1)]), "not finite"),
        (lambda: upo.Map(henon, []), r"one \(low, high\) pair"),
        (lambda: upo.Map(henon, BOX, periodic=[True]), "each of the 2 coordinates"),
        (lambda: upo.Map(henon, BOX, params={"alpa": 1}), "Did you mean 'alpha'"),
        (lambda: upo.Map(henon, BOX, params={"alpha": math.nan}), "finite value"),
        (lambda: upo.Map(henon, BOX, params=(1.3, 0.3)), "params must name its values"),
        (lambda: upo.Map(henon, BOX)(0.1, 0.1), r"one list, as in system\(\[0.1, 0.1\]\)"),
        (lambda: find(seeds=5000), "n_seeds=5000"),
        (lambda: upo.Map(henon), "region=.*or start="),
        (lambda: upo.Map(henon, start=[5, 5]), "runs away"),
        (lambda: upo.Map(lambda x: x + 1, start=0), "runs away"),
        (lambda: upo.Map(henon, BOX, start=[0, 0, 0]), "start has 3 coordinates"),
        (lambda: upo.Map(henon, start=[0, 0], periodic=True), "periodic= needs region="),
        (lambda: upo.systems.ikeda(kapa=0.4), "Did you mean 'kappa'"),
        (lambda: upo.systems.henon(a=math.nan), "finite"),
        (lambda: upo.find_cycles(henon, 1), "upo.Map"),
        (lambda: find(0), "whole number of at least 1, not 0"),
        (lambda: find(2.5), "whole number of at least 1, not 2.5"),
        (lambda: find("3"), "whole number"),
        (lambda: find([]), "No periods"),
        (lambda: find(range(1, 10**12)), "beyond the limit"),
        (lambda: find(method="sdflow"), "Did you mean 'sd-flow'"),
        (lambda: find(lam=0.1), 'method="sd"'),
        (lambda: find(time_limit=-1), "time_limit must be a positive"),
        (lambda: find(threads=0), "threads must be"),
        (lambda: find(client="127.0.0.1"), "Client"),
        (lambda: find(matrices=np.zeros((2, 2))), "invertible 2 x 2"),
        (lambda: find(seeds=np.zeros((5, 3))), "2 coordinates"),
        (lambda: find(seeds=[[0, 0], [0, math.nan]]), "seeds=: row 1"),
        (lambda: find(seeds=[[9, 9]]), "None of the seeds"),
        (lambda: find()[2], "Period 2 was not asked for"),
        (
            lambda: upo.find_cycles(upo.systems.ikeda(), 80),
            r"about 1e(1[89]|20) cycles.*time_limit",
        ),
        (lambda: upo.prove_cycles(upo.systems.ikeda(), range(1, 81)), "Period 80 has about"),
        (lambda: upo.Flow(lambda x, y: (y, -x)), "needs start=.* or region="),
        (lambda: flow(section=lambda x, y: x, forcing_period=1), "either section="),
        (lambda: flow(direction=1), "belongs to a section"),
        (lambda: flow(start=[1, 2, 3]), "start has 3 coordinates"),
        (lambda: flow(start="here"), "start must be one point"),
        (lambda: flow(level=1), "Give conserved="),
        (lambda: flow(conserved=lambda x, y: x), "needs level="),
        (lambda: flow(conserved=lambda x, y: x * x + y * y, level=1), "conserved= changes"),
        (lambda: flow(section=lambda t, u: u[0] - t), "section depends on the time"),
        (lambda: upo.Flow(lambda t, u: [u[1], t - u[0]], start=[1, 0]), "pass forcing_period="),
        (lambda: upo.Flow(lambda t, u, k: [u[1], -k * u[0]], start=[1, 0]), "'k' has no value"),
        (lambda: upo.Flow(lambda t, u: [u[1], -u[0], 0], start=[1, 0]), "returns 3 values"),
        (lambda: upo.Flow(lambda x, y: (y, -x - y), start=[1, 0]), "come to rest"),
        (lambda: upo.Flow(lambda x, y: (y, -x + y), start=[1, 0]), "run away"),
        (lambda: upo.Flow(lambda x, y, a: (y, -x, 1), start=[1, 0, 0]), "run away.*periodic="),
        (lambda: flow(section=lambda x, y: x, direction=2), "direction"),
        (lambda: upo.find_cycles(flow(section=lambda x, y: x - 50), 1), "crosses the section"),
        (lambda: upo.find_cycles(flow(section=lambda x, y: abs(x) + 1), 1), "crosses the section"),
    ],
)
def test_one_line_names_the_cause(action, message):
    with pytest.raises((ValueError, TypeError, KeyError), match=message) as caught:
        action()
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 2 * math.sqrt(x) - 0.75,
        lambda x: 2 * x**0.5 - 0.75,
        lambda x: x + (x - 0.25) * (x - 2.25) * (1 + math.exp(-1000 * x)),
        lambda x: 2 * math.sqrt(x) - 0.75 + [0][int(x / 99)],
    ],
)
@pytest.mark.filterwarnings("ignore::upo.SlowWarning")
def test_the_rest_is_searched_where_the_map_is_undefined_or_overflows(function):
    assert upo.find_cycles(upo.Map(function, (-3, 3)), 1)[1].points.ravel() == pytest.approx(
        [0.25, 2.25]
    )


@pytest.mark.parametrize(
    ("module", "extra", "action"),
    [
        ("flint", "arb", lambda: upo.verify_cycles(find())),
        ("distributed", "cluster", lambda: find(client=object())),
    ],
)
def test_a_missing_extra_is_named(module, extra, action, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install.*\[{extra}\]"):
        action()
