"""The package as a whole: its layers, its public names, its dependencies and its manual."""

import ast
import importlib.metadata
import re
import subprocess
import sys
import tomllib

import pytest
import yaml

import upo
from reference import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
SOURCES = sorted((ROOT / "lib" / "upo").rglob("*.py"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# A layer imports from itself and from those before it.
LAYERS = """
_errors _clock _lazy _progress _display _releases _files _seed_files _formula _kernels _maps
_attractors _integrators _newton _flows _curves _system _core method _orbits _run _search _proof
_api _exist _basins _roots _load _refine _follow _physics systems analysis expansions symbols _plots
plot __init__ _paper notebook _reproduce _cli __main__
""".split()  # noqa: SIM905


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    for path in SOURCES:
        layer = path.relative_to(ROOT / "lib" / "upo").parts[0].removesuffix(".py")
        for name in imports(path):
            package, target, *_ = [*name.split("."), "__init__"]
            if package == "upo":
                target = target if target in LAYERS else "__init__"
                assert LAYERS.index(target) <= LAYERS.index(layer), f"{path} imports {name}"


def test_importing_is_light():
    code = "import sys, upo; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numba" in loaded
    assert not loaded & {"matplotlib", "dask", "distributed", "pandas", "heyoka", "sympy", "flint"}
    assert not loaded & {"psutil", "scipy.linalg", "upo._follow", "upo.expansions"}
    assert all(getattr(upo, name).__name__.endswith(name) for name in upo.__all__)


@pytest.mark.parametrize(
    "name", ["upo", "method", "systems", "analysis", "expansions", "symbols", "plot", "notebook"]
)
def test_the_public_names_are_those_of_the_manual(name):
    module = upo if name == "upo" else importlib.import_module(f"upo.{name}")
    assert {x for x in dir(module) if x[0] != "_"} - {"plot", "notebook"} == set(module.__all__)
    manual = (ROOT / "docs" / "interface.md").read_text()
    for public in module.__all__:
        assert re.search(rf"`(upo\.)?{public}\b", manual), f"{public} is not in docs/interface.md"


def requirements():
    extras = PROJECT["optional-dependencies"].values()
    return {*PROJECT["dependencies"], *(line for extra in extras for line in extra)}


def test_conda_gets_the_same_packages():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    renamed = {x.replace("heyoka.py", "heyoka").replace("_", "-") for x in listed[:-1]}
    everywhere = {line for line in requirements() if ";" not in line}  # A marker is about wheels.
    assert renamed == everywhere | {"python" + PROJECT["requires-python"], "pip"}
    assert listed[-1] == {"pip": ["-e ."]}


def test_every_import_is_declared():
    declared = {re.split("[<>=]", line)[0] for line in PROJECT["dependencies"]}
    providers = importlib.metadata.packages_distributions()
    used = {name.split(".")[0] for path in SOURCES for name in imports(path)}
    for module in (
        used - sys.stdlib_module_names - {"upo", "annotationlib"}
    ):  # That is Python 3.14's.
        assert {x.lower().replace("_", "-") for x in providers[module]} & declared, module


def examples(page):
    """Return the page's Python blocks. One that is marked as a sketch needs a cluster."""
    return re.findall(r"^```python\n(?!# A sketch)(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run_and_give_what_their_comments_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for block in examples(page):
        lines = block.splitlines()
        for node in ast.parse(block).body:
            claim = lines[node.end_lineno - 1].partition("# -> ")[2]
            if claim:
                assert eval(ast.unparse(node), names) == ast.literal_eval(claim)
            else:
                exec(ast.unparse(node), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
