"""The user's names, errors in the user's function, displays, LaTeX and the line of progress."""

import functools
import pickle
import shutil
import subprocess
import threading

import numpy as np
import pytest

import models
import upo
from upo import _display, _progress

BOX = [(-2, 2), (-1, 1)]


def henon(q, time, a=1.4):
    return 1 - a * q**2 + time, 0.3 * q


def unpacked(u):
    angle, speed = u
    return speed, angle


def indexed(u):
    first = u[0]
    second, scale = u[-1], 2
    return second / scale, first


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
        (changed, ("u[0]", "u[1]")),
        (lambda v: v / 2, ("v[0]", "v[1]")),
        (lambda z: z * z - 1, ("Re z", "Im z")),
        (lambda *x: (x[1], x[0]), ("x", "y")),
    ],
)
def test_names_are_the_functions_own(function, names):
    assert upo.Map(function, BOX).names == names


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
def test_the_tables_compile(tables, tmp_path):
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
