"""The user's names, errors in the user's function, displays, LaTeX and the line of progress."""

import functools
import pickle
import shutil
import subprocess
import sys
import threading
import warnings
from dataclasses import replace

import numpy as np
import pytest

import models
import upo
from upo import _display, _errors, _progress

BOX = [(-2, 2), (-1, 1)]


def henon(q, time, a=1.4):
    return 1 - a * q**2 + time, 0.3 * q


def unpacked(u):
    angle, speed = u
    return speed, angle


def indexed(u):
    first = u[0]
    second, scale = u[-1], 2
    return second / scale, first / scale


def delayed(u):
    x_next = 1 - 1.4 * u[0] ** 2 + 0.3 * u[1]
    y_next = u[0]
    return x_next, y_next


def pendulum(u):
    theta = u[0]
    dtheta = u[1]
    return np.array([dtheta, -np.sin(theta)])


def twice(u):
    ϕ, y = u
    old = u[0]
    return y, old / 2 + ϕ


def changed(u):
    u = u[::-1]
    a, b = u
    return a, b


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (henon, ("q", "time")),
        (functools.partial(henon, a=1.2), ("q", "time")),
        (unpacked, ("angle", "speed")),
        (indexed, ("first", "second")),
        (delayed, ("u[0]", "u[1]")),
        (pendulum, ("u[0]", "u[1]")),
        (twice, ("φ", "y")),
        (changed, ("u[0]", "u[1]")),
        (lambda v: v / 2, ("v[0]", "v[1]")),
        (lambda z: z * z - 1, ("Re z", "Im z")),
        (lambda *x: (x[1], x[0]), ("x", "y")),
    ],
)
def test_names_are_the_functions_own(function, names):
    assert upo.Map(function, BOX).names == names


def test_a_coordinate_is_found_by_its_name_as_typed():
    found = upo.find_cycles(upo.Map(twice, BOX), 1)
    assert upo.plot.cycles(found, coordinates=("y", "ϕ")).get_ylabel() == r"$\phi$"


def test_a_flows_time_is_no_coordinate():
    assert upo.Flow(models.fitzhugh_nagumo, [(-3, 3)] * 2, section=lambda u: u[0]).names == (
        "V",
        "R",
    )
    assert upo.Flow(lambda t, p, q: (q, np.cos(t) - p), BOX, forcing_period=2 * np.pi).names == (
        "p", "q",
    )  # fmt: skip


@pytest.mark.parametrize("names", [("a",), ("a", "a"), ("a", 2), ("a", ""), 5, "ab"])
def test_bad_names(names):
    with pytest.raises(ValueError, match="names must be 2 different words"):
        upo.Map(henon, BOX, names=names)


def test_names_reach_tables_plots_diagrams_and_files(tmp_path):
    system = upo.Map(henon, BOX, names="theta time")
    found = upo.find_cycles(system, [1, 2])
    found.save(tmp_path / "a.parquet")
    for cycles in (
        found,
        found[2],
        upo.load(tmp_path / "a.parquet"),
        upo.refine(system, [0.6, 0.2]),
    ):
        plain, named = cycles.to_frame(), cycles.to_frame(names=True)
        assert named[["theta", "time_", "time"]].equals(
            plain[["x1", "x2", "time"]].set_axis(["theta", "time_", "time"], axis=1)
        )
        assert (plain.multiplier1.dtype, named.multiplier1.dtype) == (complex, float)
        ax = upo.plot.cycles(cycles, coordinates=("time", "theta"))
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", r"$\theta$")
    diagram = upo.follow(system, "a", (0.2, 0.5), periods=1)
    assert {"theta", "theta_max"} <= set(diagram.to_frame(names=True))
    assert upo.plot.diagram(diagram, coordinate="theta").get_ylabel() == r"$\theta$"
    assert "theta in [-2, 2]" in diagram._repr_html_()


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("V", "$V$"), ("x12", "$x_{12}$"), ("u[0]", "$u_{0}$"), ("θ", r"$\theta$"),
        ("ϕ", r"$\phi$"), ("ϑ1", r"$\theta_{1}$"), ("ϵ", r"$\epsilon$"),
        ("prey", "prey"), ("Ca_i", "Ca_i"), ("V_max", r"$V_{\mathrm{max}}$"),
        ("Re z", r"$\mathrm{Re}\,z$"), (r"$\dot x$", r"$\dot x$"), ("a b", "a b"), ("ж", "ж"),
    ],
)  # fmt: skip
def test_labels(name, label):
    assert _display.label(name) == label


def test_displays_show_what_was_chosen():
    lorenz = upo.systems.lorenz()
    found = upo.find_cycles(lorenz, range(1, 5))
    for page in (repr(lorenz), repr(found), *(x._repr_html_() for x in (lorenz, found, found[2]))):
        assert "z - (rho - 1) = 0, rising" in page and "31.364189434" not in page
    page = found[2]._repr_html_()
    assert "<td>4.71295</td>" in page and "<td>1.55865</td>" in page and "0j" not in page
    assert "x in [-31.36, 31.36]" in page and "instability of 1e+04" in page
    assert upo.analysis.topological_entropy(found, 4).unit == "per crossing"
    assert repr(upo.expansions.topological_entropy(found)).endswith(" per unit time>")
    own = upo.find_cycles(upo.Map(henon, start=(0, 0)), 1)
    assert "chosen by upo" in repr(own) and "chosen by upo" not in repr(found)
    assert "forcing, 5.23599" in upo.systems.duffing()._repr_html_()


def test_an_estimate_has_sensible_digits_and_a_rate_is_a_float():
    found = upo.find_cycles(upo.systems.ikeda(), range(1, 14))
    entropy = upo.expansions.topological_entropy(found)
    assert repr(entropy) == "<Estimate: topological entropy 0.602 +- 0.021 per step>"
    rate = pickle.loads(pickle.dumps(upo.analysis.topological_entropy(found, 13)))
    assert rate == pytest.approx(np.log(2523) / 13) and repr(rate) == repr(float(rate))


def test_the_error_of_a_function_comes_first_and_is_the_cause():
    def rates(t, u):
        x, y = u
        return y, -np.sinn(x)

    with pytest.raises(
        ValueError, match=r"\AAttributeError.*`return y, -np.sinn\(x\)`\.\Z"
    ) as caught:
        upo.Flow(rates, start=(1, 0))
    assert isinstance(caught.value.__cause__, AttributeError)
    with pytest.raises(ValueError, match=r"to unpack.*`x, y = u`.*must take 3 coordinates"):
        upo.Flow(rates, start=(1, 0, 0))


@pytest.fixture(scope="module")
def lorenz():
    return upo.find_cycles(upo.systems.lorenz(), range(1, 5))


@pytest.fixture(scope="module")
def tables():
    odd = upo.Map(lambda θ, my_p, σ=1.5: (θ + my_p + σ * np.sin(θ), my_p + σ * np.sin(θ)),
                  [(0, 2 * np.pi)] * 2, periodic=True, name="50% & more")  # fmt: skip
    cases = ((upo.systems.lorenz(), range(1, 9)), (odd, [1, 2]), (upo.systems.henon(), 3))
    return [upo.find_cycles(*case).to_latex(cycles=True) for case in cases]


def test_the_table_of_cycles_has_a_row_for_each(tables):
    lorenz, standard, empty = tables
    assert r"$p$ & $T$ & $x$ & $y$ & $z$ & $\Lambda$ & kind \\" in lorenz
    assert "2 & $1.5586522$ &" in lorenz and r"& $27.000000$ & $4.71295$ & saddle \\" in lorenz
    assert lorenz.count("saddle") == 1 + 2 + 3 + 6 + 9 + 18 + 30 and lorenz.count("{table}") == 4
    assert "empirical for periods 1 to 8" in lorenz
    assert r"$\theta$ & my\_p" in standard and r"\,i$ & elliptic" in standard and standard.isascii()
    assert "saddle" not in empty


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_tables_compile(tables, lorenz, tmp_path):
    spiral = replace(lorenz[3], multipliers=lorenz[3].multipliers * (-1e7 + 2e7j))
    wide = upo.Catalogue([spiral], lorenz.provenance)
    tables = [*tables, lorenz.to_latex(), wide.to_latex(cycles=True)]
    text = r"\documentclass{article}\begin{document}" + "".join(tables) + r"\end{document}"
    (tmp_path / "a.tex").write_text(text)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log and "too large" not in log


def test_a_terminal_gets_one_line_that_is_erased(capsys, monkeypatch):
    drawn, draw = threading.Event(), _progress._InTerminal.draw
    monkeypatch.setattr(_progress, "_QUIET", 0.0)
    monkeypatch.setattr(
        _progress._InTerminal, "draw", lambda *args: (draw(*args), args[2].done and drawn.set())
    )
    with _progress.shown("Outer", True):
        _progress.tell("half", 1, 2)
        with _progress.shown("Inner", True):
            _progress.tell("hidden")
            assert drawn.wait(300)
    text = capsys.readouterr().err
    assert "Outer: half" in text and "hidden" not in text and "\n" not in text
    assert not text.rstrip("\r").rpartition("\r")[2].strip()
    upo.find_cycles(upo.systems.henon(), 8)
    assert not capsys.readouterr().err


def test_files_have_all_digits_of_the_parameters(tmp_path):
    found = upo.find_cycles(upo.Map(henon, BOX, params={"a": 4 / 3}), 1)
    for name in ("a.csv", "a.tex"):
        found.save(tmp_path / name)
        assert "henon(a=1.3333333333333333)" in (tmp_path / name).read_text()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (186151.253, 7.6e4, "1.86e+05 +- 0.76e+05"), (7.96, 5.6, "8.0 +- 5.6"),
        (2e-5, 1.8e-6, "2.00e-05 +- 0.18e-05"), (0.5, 0.0999, "0.50 +- 0.10"),
        (0.83149298, 2e-7, "0.83149298 +- 2.0e-07"), (-1e-9, 0.02, "0.000 +- 0.020"),
        (123.4, 12, "123 +- 12"), (0.25, np.inf, "0.25 +- inf"), (np.nan, np.inf, "nan +- inf"),
    ],
)  # fmt: skip
def test_an_estimate_ends_where_its_error_does(value, error, text):
    assert str(upo.expansions.Estimate(value, error, {})) == text


def test_a_pickled_rate_keeps_its_unit():
    assert pickle.loads(pickle.dumps(_display.Rate.of(0.5, "per step"))).unit == "per step"


def test_latex_digits_follow_the_data():
    found = upo.find_cycles(upo.Map(lambda x: 2 * x - 1.000566, [(-1e5, 1e5)]), 1)
    assert "1 & $1.0005660$ & $2.00000$ &" in found.to_latex(cycles=True)


def test_the_caption_is_prose(lorenz):
    text = lorenz.to_latex(cycles=True)
    assert r"Cycles of the flow lorenz with $\sigma$~=~10" in text
    assert r"below $1 \times 10^{4}$." in text and "auto" not in text and "e+0" not in text


def test_a_multiplier_at_the_floor_is_not_shown_as_measured(lorenz, tmp_path, monkeypatch):
    lorenz.save(tmp_path / "a.parquet")
    floor = np.full((1, 2), np.finfo(float).tiny, complex)
    cycles = replace(upo.load(tmp_path / "a.parquet")[2], multipliers=floor)
    found = upo.Catalogue([cycles], lorenz.provenance)
    assert "&lt; 1e-307" in cycles._repr_html_() and "$< 1 " in found.to_latex(cycles=True)
    logs = np.full((1, 2), np.log(2.5) - 400 * np.log(10) + np.pi * 1j)
    monkeypatch.setattr(upo.Cycles, "log_multipliers", logs)
    assert "<td>-2.50000e-400</td>" in cycles._repr_html_()
    assert r"$-2.50000 \times 10^{-400}$" in found.to_latex(cycles=True)


def test_a_flows_observable_may_take_the_time(lorenz):
    def mean(observable):
        return upo.expansions.average(lorenz, observable, on_attractor=False).value

    plain = mean(lambda x, y, z: z)
    assert mean(lambda t, u: u[2]) == mean(lambda u, s: u[2]) == plain
    with pytest.raises(ValueError, match="depends on the time"):
        mean(lambda t, u: t * u[2])
    with pytest.raises(ValueError, match=r"must take the 3 coordinates.*takes \(x, y\)"):
        mean(lambda x, y: x * y)


def test_a_warning_points_at_the_caller_and_has_its_own_line(capsys, monkeypatch):
    drawn, draw = threading.Event(), _progress._InTerminal.draw
    monkeypatch.setattr(_progress, "_QUIET", 0.0)
    monkeypatch.setattr(_progress._InTerminal, "draw", lambda *args: (draw(*args), drawn.set()))
    with warnings.catch_warnings(), _progress.shown("Outer", True):
        warnings.simplefilter("always")
        warnings.showwarning = lambda *args: print(args[2], file=sys.stderr)
        assert drawn.wait(300)
        _progress.shown("Inner")(_errors.warn)("slow", upo.SlowWarning)
    assert f"\r{__file__}\n" in capsys.readouterr().err and not _errors.lines_aside


def test_only_the_users_own_call_is_kept_at_an_interrupt(monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    system = upo.Map(henon, BOX)
    monkeypatch.setattr("upo._api._forecast", stop)
    with pytest.raises(upo.Interrupted) as first:
        upo.find_cycles(system, 1)
    with pytest.raises(KeyboardInterrupt), _progress.shown("Outer"):
        upo.find_cycles(system, 2)
    assert upo.last_interrupted() is first.value.found
    monkeypatch.setattr("upo._api._provenance", stop)
    with pytest.raises(KeyboardInterrupt):
        upo.find_cycles(system, 1)
    assert upo.last_interrupted() is None
