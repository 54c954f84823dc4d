import ast
import json
import re
import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import upo
from reference import BINARY, HENON, IKEDA_TABLE, LORENZ, ROOT, ROSSLER, ROTOR
from upo._paper import shipped
from upo._reproduce import reproduce
from upo.notebook import Output, describe

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
OF_FLOWS = {"lorenz", "rossler", "henon-heiles", "kuramoto-sivashinsky"}
OF_FLOWS |= {"response", "halos", "canard"}
PERIOD = 3


def read(path):
    return nbformat.read(path, as_version=4)


def code(path):
    return {cell.id: cell.source for cell in read(path).cells if cell.cell_type == "code"}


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
    names |= {"marginal", "explorer", "piecewise"} | OF_FLOWS
    names |= {"branches", "births", "long-cycle", "grammar", "control", "resonances"}
    page = (made / "figures/README.md").read_text(encoding="utf-8")
    captions = dict(re.findall(r"\]\(([\w-]+)\.png\)\n\n(.+)", page))
    assert set(captions) == names and list(captions)[:4] == ["fig1", "fig2", "fig3", "fig4"]
    for name in names - {"other-maps", "piecewise", "roots", "resonances", *OF_FLOWS}:
        assert r"$a = 1$, $b = 0.9$, $\kappa = 0.4$, $\eta = 6$" in captions[name]
    assert "| 3 | 2 | 7 | proven |" in page
    written = {path.name for path in (made / "figures").iterdir()} - {"README.md"}
    assert written == {f"{name}.{ending}" for name in names for ending in ("png", "pdf")}
    assert len(list((made / "notebooks").iterdir())) == 14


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
    for name in ("table1.md", "table1.tex"):
        text = (made / "data" / name).read_text()
        assert "$b = 0.9$" in text and r"$W = \sum 1/\mu_e$" in text and " status " in text
        assert "not a dimension" not in text
    assert table(made, "direct")["h_e"][0] == pytest.approx(0.5076, abs=1e-3)
    said = prose(read(made / "notebooks/05-table-and-convergence.ipynb"))
    assert "| Fixed point | (0.5328, 0.2469) | (0.5328, 0.2469) |" in said
    assert "5627" not in said


def test_the_search_uses_the_papers_method(made):
    found = upo.load(made / "data/ikeda-cycles.parquet")
    assert (found.provenance.method, found.counts()) == ("sd-flow", {1: 1, 2: 1, 3: 2})
    reached = table(made, "seeds").groupby("matrices")["cycles"].last()
    assert (reached["C1"], reached["C1, C2, C3"]) == (1, 2)


def test_the_method_is_written_out_without_the_library(made):
    cells = list(code(NOTEBOOKS[0]).values())
    names = {}
    exec(cells[0] + "\nmax_period = 4", names)
    for cell in cells[1 : next(i for i, cell in enumerate(cells) if "import upo" in cell)]:
        exec(cell, names)
    found = upo.find_cycles(upo.systems.ikeda(), range(1, 5))
    for period, cycles in found.items():
        ours = np.sort(np.reshape(names["plain"][period], (-1, 2)), axis=0)
        np.testing.assert_allclose(ours, np.sort(cycles.points.reshape(-1, 2), axis=0), atol=1e-7)
    assert "the same 4 cycles up to period 3" in prose(read(made / "notebooks" / NOTEBOOKS[0].name))


def test_a_lambda_that_is_too_large_is_named_as_such(tmp_path):
    said = run("01", tmp_path, lam=0.8, max_period=1, curve_seeds=32)
    assert "does not attract: no matrix works unless lambda is below 0.59" in said
    assert "paths arrive" not in said


def with_another(cell, function, start):
    """Run a cell to copy, with another function and point. Return its names, and its lines."""
    cell, functions = re.subn(r"def my_.*\n(    .*\n)+", function + "\n", cell)
    cell, starts = re.subn(r"start=\(.*?\)", f"start={start}", cell)
    assert functions == starts == 1
    plt.switch_backend("agg")
    exec(cell, names := {})
    ax = plt.gca()
    plt.close("all")
    return names, ax


@pytest.mark.parametrize(
    ("function", "start", "counts"),
    [
        ("def my_map(u, gain=4.0):\n    return gain * u * (1 - u)", 0.3, BINARY),
        ("def my_map(q, v):\n    return 1 - 1.4 * q**2 + v, 0.3 * q", (0, 0), [2, *HENON[1:]]),
    ],
)
def test_the_cell_for_ones_own_map_takes_another(function, start, counts):
    names, ax = with_another(code(NOTEBOOKS[5])["own-map"], function, start)
    assert list(names["my_cycles"].counts().values()) == counts[:6]
    drawn = sum(len(line.get_xdata()) for line in ax.lines)
    assert drawn == sum(period * count for period, count in enumerate(counts[:6], 1))


def test_the_cell_for_ones_own_flow_takes_another():
    function = "def my_flow(p, q, r):\n    return -q - r, p + 0.2 * q, 0.2 + r * (p - 5.7)"
    names, ax = with_another(code(NOTEBOOKS[6])["own-flow"], function, (1, 1, 0))
    assert list(names["my_cycles"].counts().values()) == ROSSLER[:4]
    assert len(ax.lines) == sum(ROSSLER[:4]) and ax.get_ylabel() == "$q$"


@pytest.mark.parametrize(("number", "own"), [(5, "own-map"), (6, "own-flow")])
def test_no_other_cell_uses_the_users_system(number, own):
    cells = code(NOTEBOOKS[number])
    assert list(cells).index(own) == 1 and "my_" in cells.pop(own)
    assert not [cell for cell in cells.values() if "my_" in cell]


def test_no_matrix_finds_more_than_it_can_stabilise():
    outputs = [x for cell in read(NOTEBOOKS[0]).cells for x in cell.get("outputs", [])]
    texts = (x.get("data", {}).get("text/plain", "") for x in outputs)
    _, *rows = next(text for text in texts if "can stabilise" in text).splitlines()
    numbers = [list(map(int, row.split()[-4:])) for row in rows]
    assert len(numbers) == 6 and all(0 < found <= can for can, found, *_ in numbers)


def test_the_three_discs_bounce_as_geometry_says():
    definitions = code(NOTEBOOKS[5])["three-discs"].partition("\ndiscs = ")[0]
    exec(definitions, names := {"np": np})
    bounce = names["three_discs"]
    np.testing.assert_allclose(bounce(5 * np.pi / 6, 0), (19 * np.pi / 6, 0), atol=1e-12)
    np.testing.assert_allclose(bounce(np.pi, -0.5), (3 * np.pi, -0.5), atol=1e-12)  # The triangle.
    assert np.isnan([bounce(0, 0), bounce(np.pi, 1.1)]).all()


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
    assert counts["lozi"] == [2, 1, 0]
    said = prose(read(made / "notebooks/06-your-own-map.ipynb"))
    assert counts["three_discs"] == [0, 3, 2] and "is that of the closed form" in said
    roots = table(made, "roots")
    assert roots["kind"].value_counts().to_dict() == {"minimum": 4, "saddle": 4, "maximum": 1}
    assert [3, 2] in roots[["x", "y"]].to_numpy().round(9).tolist()


def test_flows(made):
    flows = table(made, "flows")
    counts = flows["system"].value_counts().to_dict()
    assert counts == {"lorenz": sum(LORENZ[:PERIOD]), "rossler": sum(ROSSLER[:PERIOD])}
    assert flows.set_index("word")["time"]["LR"] == pytest.approx(1.5586522107162, abs=1e-10)


def test_the_committed_grammar_and_resonances():
    assert table(ROOT, "grammar")["entropy"].iloc[-1] == pytest.approx(0.602, abs=0.03)
    zeros = table(ROOT, "resonances").query("error < 1e-6").groupby("kind").first()
    assert zeros.loc["classical", "real"] == pytest.approx(-0.41033840776935, abs=1e-11)
    assert zeros.loc["semiclassical", "imag"] == pytest.approx(-0.7583139, abs=1e-7)
    assert "holds it" in prose(read(NOTEBOOKS[12]))


def test_the_long_table_is_read_at_the_papers_parameters(made):
    said = prose(read(made / "notebooks/09-beyond-period-13.ipynb"))
    assert f"agrees with this run on all {PERIOD} periods" in said
    assert f"At period {len(table(made, 'ikeda-long'))}," in said
    runs = table(made, "stopping-rule")
    assert (runs["in_proof"] == 2).all() and (runs["proof_status"] == "proven").all()


def test_the_long_table_has_the_librarys_error_estimates():
    stored = pd.read_csv(ROOT / "data/ikeda-long.csv", index_col="period").loc[13]
    found = upo.find_cycles(upo.systems.ikeda(), range(1, 14))
    entropy, exponent = upo.expansions.topological_entropy, upo.expansions.lyapunov_exponent
    assert stored["entropy_zeta_error"] == pytest.approx(entropy(found).error, abs=1e-6)
    assert stored["lyapunov_zeta_error"] == pytest.approx(exponent(found).error, abs=1e-6)


def test_changed_parameters_leave_nothing_stale(made, tmp_path):
    out = shutil.copytree(made, tmp_path / "changed")
    said = run("05", out, b=0.85, max_period=PERIOD)
    assert "not the paper's parameters" in said and "0.5328" not in said and " nan" not in said
    ours = table(out, "table1")
    np.testing.assert_allclose(ours["h_e_normalised"] + ours["h_c_normalised"], 2 * np.log(0.85))
    assert upo.load(out / "data/ikeda-cycles.parquet").provenance.params["b"] == 0.85
    pd.testing.assert_frame_equal(
        ours.drop(columns="remark"),
        upo.analysis.table(upo.load(out / "data/ikeda-cycles.parquet"), on_attractor=False),
    )
    assert ours["D_0"][0] > 2 and ours["remark"].str.contains("not a dimension").all()
    for name in ("data/table1.md", "data/table1.tex", "figures/README.md"):
        text = (out / name).read_text(encoding="utf-8")
        assert f"({ours['D_0'][0]:.4f})" in text and "in brackets is not a dimension" in text
    assert text.count("$b = 0.85$") == 2  # Only Fig. 4 and Table I have changed.
    assert (out / "figures/fig4.png").read_bytes() != (made / "figures/fig4.png").read_bytes()

    run("05", out, max_period=PERIOD)
    data = ("data/table1.csv", "data/ikeda-cycles.parquet")
    for name in (*data, "figures/fig4.pdf", "figures/README.md"):
        assert (out / name).read_bytes() == (made / name).read_bytes()


def test_the_long_table_is_not_used_for_another_map(made, tmp_path):
    out = shutil.copytree(made, tmp_path / "changed")
    said = run("09", out, b=0.85, max_period=2, tries=2)
    assert " nan" not in said and "are not used" in said and "At period 2," in said
    assert "settle on a stable cycle" in said
    assert (out / "figures/beyond.png").read_bytes() != (made / "figures/beyond.png").read_bytes()


def private_names(source):
    for node in ast.walk(ast.parse(source)):
        for field in ("id", "attr", "module", "name"):
            for part in (getattr(node, field, None) or "").split("."):
                if re.fullmatch(r"_+[^_]\w*(?<!__)", part):
                    yield part


def test_private_names_are_noticed():
    source = "import upo._a.b\nfrom upo._c import _d\nfor _ in upo.e._f: upo.__version__"
    assert sorted(private_names(source)) == ["_a", "_c", "_d", "_f"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_use_no_private_name(path):
    assert not [name for cell in code(path).values() for name in private_names(cell)]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_legends_stand_outside_the_axes(path):
    for node in ast.walk(ast.parse("\n".join(code(path).values()))):
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(".legend"):
            assert re.search(r"\Aupo\.plot\.legend|loc='outside ", ast.unparse(node))


def test_a_table_is_written_with_its_caption(tmp_path):
    output, frame = Output(tmp_path), pd.DataFrame({"$h_e$": [-0.5, np.nan], "a_b": ["5%", 3]})
    (output.figures / "README.md").write_text("My own words.\n")
    for caption in ("An old caption.", "Half of $h_e$,\n    or 50%."):
        output.table("mine", frame, "Mine", caption)
    latex = (output.data / "mine.tex").read_text()
    assert r"\caption{Half of $h_e$, or 50\%.}" in latex
    assert r"$h_e$ & a\_b \\" in latex and "$-$0.5000 & 5\\% \\\\\nn/a & 3" in latex
    page = (output.figures / "README.md").read_text()
    assert page.startswith("My own words.") and "An old" not in page
    assert page.endswith("| -0.5000 | 5% |\n| n/a | 3 |\n")


def test_parameters_are_described_for_a_caption():
    system = upo.Map(lambda x, r=3.25, eta=2, my_gain=0.1: r * x, [(0, 1)])
    assert describe(system) == r"$r = 3.25$, $\eta = 2$, my_gain = 0.1"


def test_a_folder_named_like_a_number_keeps_its_spelling(checkout, tmp_path):
    path = checkout("01-a.ipynb", "from upo.notebook import Output\nOutput(out)")
    command = [sys.executable, "-m", "papermill", path, "done.ipynb", "-p", "out", "0.80"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "0.80/figures").is_dir() and not (tmp_path / "0.8").exists()


def test_a_number_of_unknown_spelling_is_refused_unless_whole(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=r"-r out 0\.8"):
        Output(0.8)
    Output(2024)
    assert [path.name for path in tmp_path.iterdir()] == ["2024"]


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

    def add(name, code, defaults="max_period = 13"):
        parameters = new_code_cell(defaults, metadata={"tags": ["parameters"]})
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
    parameters, note, cell = read(path).cells
    assert note.cell_type == "markdown" and "`max_period = 2`" in note.source
    assert (parameters.source, cell.execution_count, cell.metadata) == ("max_period = 13", 2, {})
    assert "".join(output.text for output in cell.outputs) == f"2 {sys.prefix}\n"
    reproduce(tmp_path)
    _, cell = read(path).cells
    assert "".join(output.text for output in cell.outputs) == f"13 {sys.prefix}\n"


def test_each_notebook_gets_the_parameters_that_it_has(checkout, tmp_path):
    checkout("01-a.ipynb", "print(b)", defaults="b = 0.9  # A comment.")
    checkout("02-b.ipynb", "print('b' in dir(), method)", defaults='method = "sd"')
    reproduce(tmp_path / "out", None, {"b": 0.8, "method": "auto"})
    done = sorted((tmp_path / "out/notebooks").iterdir())
    said = ["".join(output.text for output in read(path).cells[-1].outputs) for path in done]
    assert said == ["0.8\n", "False auto\n"]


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
