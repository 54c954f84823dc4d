"""The command line: its tables, its files, its exit codes and its one-line errors."""

import shlex
import subprocess
import sys
import types
from pathlib import Path

import pytest

import upo
from reference import BINARY, HENON, by_period
from upo._cli import main

MINE = """
import upo
from sibling_of_mine import parabola

def plain(x, y, a=1.4, b=0.3):
    return parabola(x, a) + y, b * x

ready = upo.Map(plain, [(-2, 2), (-1, 1)])

def factory(a=1.4, region=((-2, 2), (-1, 1))):
    return upo.Map(plain, region, params={"a": a})

def rates(t, u, mu=2):
    return u[1], mu * (1 - u[0] ** 2) * u[1] - u[0]

def timeless(x, v):
    return rates(0, (x, v))

def nothing():
    pass

def branching(x):
    return [parabola(x, 2)][int(x / 99)]

if __name__ == "__main__":
    raise RuntimeError
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("maps").mkdir()
    Path("maps/mine.py").write_text(MINE)
    Path("maps/sibling_of_mine.py").write_text("def parabola(x, a):\n    return 1 - a * x**2\n")
    Path("broken.py").write_text("x = 1\nx / 0\n")
    Path("exits.py").write_text("raise SystemExit(0)\n")
    Path("bad.csv").write_text("0.1,0.2\n0.3,oops\n")
    yield lambda command: (main(shlex.split(command)), *capsys.readouterr())
    sys.modules.pop("sibling_of_mine", None)


def table(out):
    return {int(p): (int(n), status) for p, n, status in map(str.split, out.splitlines()[2:])}


def expected(counts, periods, status="empirical"):
    return {p: (counts[p - 1], status) for p in periods}


def test_find_prints_and_saves(run):
    code, out, err = run("find henon --periods 1,3,6-8 --out h.parquet --random-seed 5 --threads 1")
    assert (code, err) == (0, "") and table(out) == expected(HENON, [1, 3, 6, 7, 8])
    saved = upo.load("h.parquet")
    assert saved.provenance.random_seed == 5 and f"{saved}\n" == out


@pytest.mark.parametrize(
    "system",
    [
        "henon",
        "maps/mine.py:ready",
        "maps/mine.py:factory --region=-1:1,-1:1",
        "maps/mine.py:plain --region -2:2,-1:1",
    ],
)
def test_every_kind_of_system_takes_parameters(run, system):
    code, out, err = run(f"find {system} --periods 1-4 --param a=12/2 --param b=-1")
    assert (code, err) == (0, "") and table(out) == expected(BINARY, range(1, 5))


def test_seeds_method_and_checkpoint(run):
    Path("orbit.csv").write_text("x;y\n0,63;0,19\n-0,48;0,29\n0,98;-0,14\n")
    command = "find henon --periods 2 --seeds orbit.csv --checkpoint state --method "
    code, out, _ = run(command + "sd-flow")
    assert code == 0 and "by sd-flow" in out and table(out) == expected(HENON, [2])
    assert "checkpoint of another run" in run(command + "auto")[2]


def test_prove(run):
    code, out, err = run("find henon --periods 1-6 --prove --keep first --out h.parquet")
    assert (code, err) == (0, "") and table(out) == expected(HENON, range(1, 7), "proven")
    saved = upo.load("h.parquet")[6]
    assert saved.points.shape == (2, 1, 2) and (saved.radii < 1e-9).all()


@pytest.mark.parametrize("limit", ["--max-seeds 10", "--time-limit 1e-6"])
def test_an_incomplete_result_warns_and_succeeds(run, limit):
    code, out, err = run(f"find henon --periods 14 {limit}")
    assert code == 0 and table(out)[14][1] == "incomplete"
    assert err.startswith("upo: warning: Period 14 of henon is incomplete.")
    assert err.count("\n") == 1


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("henon --periods 0", 2, "'0' is neither a whole number from 1 up"),
        ("henon --periods 2.5", 2, "Write 13, 1-13 or 1,3,5-7"),
        ("henon --periods 5-3", 2, "rising range"),
        ("henon --periods 1-99999999999", 1, "beyond the limit"),
        ("henno", 1, "Did you mean 'henon'?"),
        ("ikeda --param kapa=1", 1, "Did you mean 'kappa'?"),
        ("henon --param b=0,3", 2, "is not NAME=VALUE"),
        ("henon --param b", 2, "is not NAME=VALUE"),
        ("henon --param b=[1]", 1, "Give it a real number"),
        ("henon --method ds", 1, "Unknown method 'ds'"),
        ("henon --region 2:-2,-1:1", 1, "is reversed"),
        ("henon --region 1,2", 2, "LOW:HIGH"),
        ("henon --seeds bad.csv", 1, "line 2 has 'oops'"),
        ("henon --seeds absent.csv", 1, "Cannot open absent.csv: No such file"),
        ("henon --seeds bad.csv --out bad.csv", 1, "would overwrite the file of --seeds"),
        ("henon --prove --max-seeds 5", 1, "--max-seeds belongs to a search"),
        ("henon --keep first", 1, "add --prove"),
        ("maps/mine.py", 1, "maps/mine.py:NAME"),
        ("absent.py:f", 1, "Cannot open absent.py"),
        ("maps/mine.py:plane", 1, "Did you mean 'plain'?"),
        ("maps/mine.py:plain", 1, "--region=-2:2,-1:1"),
        ("maps/mine.py:ready --region 0:1,0:1", 1, "has its own region"),
        ("maps/mine.py:factory --param bb=1", 1, "Did you mean 'b'?"),
        ("maps/mine.py:nothing", 1, "returns NoneType"),
        ("broken.py:f", 1, "broken.py failed at line 2 with ZeroDivisionError"),
        ("exits.py:f", 1, "with SystemExit"),
    ],
)
def test_an_error_is_one_line(run, arguments, code, message):
    actual, out, err = run(f"find --periods 1 {arguments}")
    assert (actual, out, err.count("\n")) == (code, "", 1)
    assert err.startswith("upo: error: ") and message in err


@pytest.mark.parametrize("out", ["absent/h.parquet", "maps", "res.xlsx"])
def test_out_is_checked_before_the_work(run, monkeypatch, out):
    monkeypatch.setattr(upo, "find_cycles", lambda *_, **__: pytest.fail("The search began."))
    code, _, err = run(f"find henon --periods 1 --out {out}")
    assert code == 1 and err.startswith(f"upo: error: Cannot write {out}")


def test_out_writes_what_its_ending_says(run):
    for name, start in {"a.tex": rb"\begin{table}", "run-b0.9": b"PAR1"}.items():
        assert run(f"find henon --periods 1 --out {name}")[0] == 0
        assert Path(name).read_bytes().startswith(start)


def test_ctrl_c_keeps_what_was_found(run, monkeypatch):
    found = upo.find_cycles(upo.systems.henon(), [1, 2])

    def interrupted(*_, **__):
        raise upo.Interrupted(found)

    monkeypatch.setattr(upo, "find_cycles", interrupted)
    code, out, err = run("find henon --periods 1-2 --out h.parquet")
    assert code == 130 and "interrupted" in err and table(out) == expected(HENON, [1, 2])
    assert upo.load("h.parquet").counts() == by_period(HENON, 2)


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, err = run("find henon --periods 1 --scheduler unused")
    assert code == 1 and "needs the extra 'cluster'" in err


def test_a_black_box_reaches_workers_that_lack_its_file(run):
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=quiet,
    ) as cluster:
        code, out, err = run(
            "find maps/mine.py:branching --region -1.1:1.1 --periods 3 "
            f"--scheduler {cluster.scheduler_address}"
        )
        assert cluster.scheduler.n_tasks > 0
    assert code == 0, err
    assert table(out) == expected(BINARY, [3])
    assert "upo: warning: branching cannot be traced" in err


def test_reproduce(run, monkeypatch):
    calls = []

    def reproduce(out, max_period, params):
        calls.append((out, max_period, params))
        if max_period:
            raise RuntimeError("A notebook failed.\nSee its output.")

    monkeypatch.setitem(sys.modules, "upo._reproduce", types.SimpleNamespace(reproduce=reproduce))
    assert run("reproduce") == (0, "", "")
    failed = run("reproduce --out there --max-period 5")
    assert failed == (1, "", "upo: error: A notebook failed. See its output.\n")
    assert "at least 1" in run("reproduce --max-period 0")[2]
    run("reproduce --out 0.80 --param b=4/5 --param method=sd-flow --param matrix=-C1")
    changed = {"b": 0.8, "method": "sd-flow", "matrix": "-C1"}
    assert calls == [(Path(), None, {}), (Path("there"), 5, {}), (Path("0.80"), None, changed)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--param kapa=1", "Did you mean 'kappa'?"),
        ("--param b=high", "Give it a number"),
        ("--param b=1e999", "Give it a number"),
        ("--param b=0,8", "is not NAME=VALUE"),
        ("--param method=2", "Give it a word"),
        ("--param out=there", "Use --out"),
        ("--param max_period=2.5", "whole number"),
        ("--param max_period=3 --max-period 4", "disagree"),
    ],
)
def test_reproduce_checks_parameters_before_it_writes(run, arguments, message):
    code, out, err = run(f"reproduce --out results {arguments}")
    assert code and not out and message in err
    assert not Path("results").exists()


def test_no_command(run):
    code, _, err = run("")
    assert code == 2 and "find,reproduce" in err


def test_version_as_a_module():
    out = subprocess.check_output([sys.executable, "-m", "upo", "--version"], text=True)
    assert out == f"upo {upo.__version__}\n"


@pytest.mark.parametrize(
    ("words", "kind", "time"),
    [
        ("maps/mine.py:plain --start 0,0", "map", 1),
        ("henon --start -0.1,0", "map", 1),
        ("maps/mine.py:rates --start -2,0 --param mu=10", "flow", 19.078370),
        ("maps/mine.py:timeless --start=2,0 --flow", "flow", 7.6298745),
    ],
)
def test_a_start_stands_in_for_a_region(run, words, kind, time):
    assert main(["find", *words.split(), "--periods", "1", "--out", "found.parquet"]) == 0
    found = upo.load("found.parquet")
    assert found.provenance.kind == kind and found.provenance.start is not None
    assert found[1].times[0] == pytest.approx(time, abs=1e-6)
