import importlib.util
import json
import shutil
import sys

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import upo
from reference import HENON, IKEDA_TABLE, LORENZ, ROOT, ROSSLER, ROTOR
from upo._paper import shipped
from upo._paper.output import Output
from upo._reproduce import reproduce

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FLOWS = importlib.util.find_spec("heyoka") is not None
PERIOD = 3


def read(path):
    return nbformat.read(path, as_version=4)


def prose(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return " ".join(" ".join(o.get("data", {}).get("text/markdown", "") for o in outputs).split())


def run(number, out, **parameters):
    """Run one notebook by plain papermill, and return what it says."""
    (source,) = (path for path in NOTEBOOKS if path.name.startswith(number))
    parameters["out"] = str(out)
    return prose(papermill.execute_notebook(source, None, parameters, progress_bar=False))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    out = tmp_path_factory.mktemp("reproduced")
    reproduce(out, PERIOD)
    return out


def table(out, name):
    return pd.read_csv(out / "data" / f"{name}.csv")


def test_every_figure_and_notebook_is_written(made):
    names = {"method", "seeds", "fig1", "fig2", "fig3", "fig4", "other-maps", "roots", "beyond"}
    names |= {"marginal", "explorer"} | ({"lorenz", "rossler"} if FLOWS else set())
    written = {path.name for path in (made / "figures").iterdir()}
    assert written == {f"{name}.{ending}" for name in names for ending in ("png", "pdf")}
    assert len(list((made / "notebooks").iterdir())) == 9 + FLOWS


def test_every_data_file_has_its_provenance(made):
    readme = (made / "data/README.md").read_text()
    names = {path.name for path in (made / "data").iterdir()} - {"README.md"}
    assert names >= {*shipped.LONG_TABLES, "table1.csv"}
    assert not [name for name in names if f"`{name}`" not in readme]
    assert f"numpy=={np.__version__}\n" in (made / "data/versions.txt").read_text()


def test_table_one(made):
    ours = table(made, "table1").set_index("period")
    pd.testing.assert_frame_equal(ours, IKEDA_TABLE.loc[:PERIOD], rtol=0, atol=1e-5)
    assert "| 3 | 2 | 7 | proven | 0.6486 |" in (made / "data/table1.md").read_text()
    assert "3 & 2 & 7 & proven & 0.6486 &" in (made / "data/table1.tex").read_text()
    assert table(made, "direct")["h_e"][0] == pytest.approx(0.5076, abs=1e-3)
    said = prose(read(made / "notebooks/05-table-and-convergence.ipynb"))
    assert "| Fixed point | (0.5328, 0.2469) | (0.5328, 0.2469) |" in said
    assert "5627" not in said


def test_the_search_uses_the_papers_method(made):
    found = upo.load(made / "data/ikeda-cycles.parquet")
    assert (found.provenance.method, found.counts()) == ("sd-flow", {1: 1, 2: 1, 3: 2})
    reached = table(made, "seeds").groupby("matrices")["cycles"].last()
    assert (reached["C1"], reached["C1, C2, C3"]) == (1, 2)


def test_the_crosses_of_figure_one(made):
    expected = [[0.5328, 0.2469], [0.5098, -0.6084], [0.6216, 0.6059]]
    np.testing.assert_allclose(table(made, "fig1-points")[["x", "y"]], expected, atol=5e-5)


def test_the_border_of_figure_two_divides_the_basins(made):
    crosses = table(made, "fig2-border").to_numpy()
    around = crosses[:, None] + 2e-3 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    ends = upo.stabilise(upo.systems.ikeda(), 2, upo.method.C1, around, lam=5e-4)
    assert len(crosses) > 10
    np.testing.assert_allclose(np.ptp(ends[..., 1], axis=1), 0.6059 + 0.6084, atol=1e-3)


def test_nine_points_leave_most_of_the_attractor_unvisited(made):
    scores = table(made, "densities").set_index("points")
    assert 0.9 < scores["unvisited"]["cycles"] <= scores["distance"]["cycles"] + 1e-9 < 1


def test_other_maps_and_roots(made):
    counts = table(made, "other-maps").groupby("system")["cycles"].agg(list)
    assert counts["henon"] == HENON[:PERIOD]
    assert counts["double_rotor"] == ROTOR[:PERIOD]
    assert counts["standard"][1] == 2
    roots = table(made, "roots")
    assert roots["kind"].value_counts().to_dict() == {"minimum": 4, "saddle": 4, "maximum": 1}
    assert [3, 2] in roots[["x", "y"]].to_numpy().round(9).tolist()


@pytest.mark.skipif(not FLOWS, reason="needs the extra 'flows'")
def test_flows(made):
    flows = table(made, "flows")
    counts = flows["system"].value_counts().to_dict()
    assert counts == {"lorenz": sum(LORENZ[:PERIOD]), "rossler": sum(ROSSLER[:PERIOD])}
    assert flows.set_index("word")["time"]["LR"] == pytest.approx(1.5586522107162, abs=1e-10)


def test_the_long_table_is_read_at_the_papers_parameters(made):
    said = prose(read(made / "notebooks/09-beyond-period-13.ipynb"))
    assert f"agrees with this run on all {PERIOD} periods" in said
    assert f"At period {len(table(made, 'ikeda-long'))}," in said
    runs = table(made, "stopping-rule")
    assert (runs["in_proof"] == 2).all() and (runs["proof_status"] == "proven").all()


def test_changed_parameters_leave_nothing_stale(made, tmp_path):
    out = shutil.copytree(made, tmp_path / "changed")
    said = run("05", out, b=0.8, max_period=PERIOD)
    assert "not the paper's parameters" in said and "0.5328" not in said
    ours = table(out, "table1")
    np.testing.assert_allclose(ours["h_e_normalised"] + ours["h_c_normalised"], 2 * np.log(0.8))
    assert upo.load(out / "data/ikeda-cycles.parquet").provenance.params["b"] == 0.8
    assert (out / "figures/fig4.png").read_bytes() != (made / "figures/fig4.png").read_bytes()

    run("05", out, max_period=PERIOD)
    for name in ("data/table1.csv", "data/ikeda-cycles.parquet", "figures/fig4.pdf"):
        assert (out / name).read_bytes() == (made / name).read_bytes()


def test_the_long_table_is_not_used_for_another_map(made, tmp_path):
    out = shutil.copytree(made, tmp_path / "changed")
    said = run("09", out, b=0.85, max_period=2, tries=2)
    assert "are not used" in said and "At period 2," in said
    assert "settle on a stable cycle" in said
    assert (out / "figures/beyond.png").read_bytes() != (made / "figures/beyond.png").read_bytes()


@pytest.mark.parametrize(
    "change", [{}, {"b": 0.8}, {"max_period": 3}, {"method": "auto"}, {"random_seed": 1}, "damage"]
)
def test_stored_cycles_are_reused_only_for_the_same_search(tmp_path, monkeypatch, change):
    def ask(b=0.9, max_period=2, method="sd-flow", random_seed=0):
        return Output(str(tmp_path)).cycles(upo.systems.ikeda(b=b), max_period, method, random_seed)

    ask()
    if change == "damage":
        (tmp_path / "data/ikeda-cycles.parquet").write_bytes(b"PAR1")
    searches, search = [], upo.find_cycles
    monkeypatch.setattr(upo, "find_cycles", lambda *a, **k: searches.append(a) or search(*a, **k))
    for _ in range(2):
        assert ask(**change if isinstance(change, dict) else {}).counts()[2] == 1
    assert len(searches) == bool(change)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_committed_notebooks_are_clean_sources_with_outputs(path):
    notebook = read(path)
    nbformat.validate(notebook)
    assert [tag for cell in notebook.cells for tag in cell.metadata.get("tags", [])] == [
        "parameters"
    ]
    assert notebook.metadata.kernelspec.name == "python3"
    assert "Made with python" in prose(notebook)
    text = path.read_text(encoding="utf-8")
    assert "image/png" in text
    for unwanted in ('"papermill":', '"execution":', "widget-view", '"stderr"', f"{ROOT}/"):
        assert unwanted not in text


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """Return a function that adds a notebook to a stand-in for the checkout."""
    for folder in ("notebooks", "data"):
        (tmp_path / folder).mkdir()
    for name in shipped.LONG_TABLES:
        (tmp_path / "data" / name).write_text("period\n")
    monkeypatch.setattr(shipped, "folder", lambda name: tmp_path / name)

    def add(name, code):
        parameters = new_code_cell("max_period = 13", metadata={"tags": ["parameters"]})
        notebook = new_notebook(cells=[parameters, new_code_cell(code)])
        notebook.metadata.kernelspec = read(NOTEBOOKS[0]).metadata.kernelspec
        nbformat.write(notebook, tmp_path / "notebooks" / name)
        return tmp_path / "notebooks" / name

    return add


def test_a_run_in_place_uses_this_python_and_leaves_a_source(checkout, tmp_path, monkeypatch):
    other = tmp_path / "jupyter/kernels/python3"
    other.mkdir(parents=True)
    spec = {"argv": ["no-such-python"], "display_name": "Other", "language": "python"}
    (other / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    code = (
        "import sys, ipywidgets\ndisplay(ipywidgets.IntProgress())\nprint(max_period, sys.prefix)"
    )
    path = checkout("01-a.ipynb", code)
    reproduce(tmp_path, 2)
    parameters, cell = read(path).cells
    assert (parameters.source, cell.execution_count, cell.metadata) == ("max_period = 13", 2, {})
    assert "".join(output.text for output in cell.outputs) == f"2 {sys.prefix}\n"


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("raise ValueError('two\\nlines')", "ValueError: two lines"),
        ("import os; os._exit(1)", "died"),
    ],
)
def test_a_failure_is_named_in_one_line_and_damages_nothing(checkout, tmp_path, code, cause):
    path = checkout("01-broken.ipynb", code)
    before = path.read_bytes()
    with pytest.raises(RuntimeError, match=rf"\AThe notebook 01-broken.ipynb failed: .*{cause}\Z"):
        reproduce(tmp_path, None)
    assert path.read_bytes() == before


def test_flows_are_skipped_without_their_extra(checkout, tmp_path, monkeypatch, capsys):
    checkout("07-flows.ipynb", "1 / 0")
    monkeypatch.setitem(sys.modules, "heyoka", None)
    reproduce(tmp_path / "out", None)
    assert "skipped: it needs the extra 'flows'" in capsys.readouterr().out
    assert not list((tmp_path / "out/notebooks").iterdir())
