"""A strategy is one record in one file, and docs/code.md tells how to add one."""

import ast
import os
import re
import shutil
import subprocess
import sys

from reference import HENON, ROOT
from upo._search.strategies import METHODS

FOLDER = ROOT / "lib" / "upo" / "_search" / "strategies"

RUN = """
import sys, numpy as np, upo
assert upo.__file__.startswith(sys.argv[1])
found = upo.find_cycles(upo.systems.henon(), range(1, 9), checkpoint="c")
state = np.load("c")
seeds = state["8/yields"][state["8/strategies"].tolist().index("uniform"), 2]
print(*found.counts().values(), seeds > 0)
"""


def test_a_strategy_is_added_by_the_manuals_one_file_and_one_line(tmp_path):
    manual = (ROOT / "docs" / "code.md").read_text()
    (source,) = re.findall(r"^```python\n(# A sketch of uniform.py.*?)^```", manual, re.M | re.S)
    shutil.copytree(ROOT / "lib" / "upo", tmp_path / "upo")
    folder = tmp_path / "upo" / "_search" / "strategies"
    (folder / "uniform.py").write_text(source)
    listing = (folder / "__init__.py").read_text()
    (folder / "__init__.py").write_text(listing.replace('"joined",\n', '"joined",\n"uniform",\n'))
    printed = subprocess.check_output(
        [sys.executable, "-c", RUN, str(tmp_path)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        text=True,
    )
    assert printed.split() == [*map(str, HENON[:8]), "True"]


def test_no_other_code_names_a_strategy():
    names = {strategy.name for strategy in METHODS["auto"].strategies}
    assert names == {path.stem for path in FOLDER.glob("[a-z]*.py")}
    for path in [*FOLDER.parent.glob("*.py"), ROOT / "lib" / "upo" / "_api.py"]:
        for node in ast.walk(ast.parse(path.read_text())):
            words = [getattr(node, field, None) for field in ("id", "name", "attr", "value")]
            assert not names & {word for word in words if isinstance(word, str)}, path
