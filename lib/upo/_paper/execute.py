"""Running one notebook with papermill, and leaving out what differs from run to run."""

from __future__ import annotations

import logging
import sys
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode

_INJECTED = "injected-parameters"
_WIDGET = "application/vnd.jupyter.widget-view+json"


class _ThisInterpreter(AsyncKernelManager):
    """Starts the running Python as the kernel, whatever kernels the user has registered."""

    @property
    def kernel_spec(self) -> KernelSpec:
        launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        # The kernel would otherwise log its own shutdown, in the middle of the progress report.
        return KernelSpec(argv=[*launch, "--log-level=CRITICAL"], language="python")


def defaults(source: Path) -> dict[str, str]:
    """Return the names of a notebook's parameters, each with the source text of its value."""
    return {name: p["default"] for name, p in papermill.inspect_notebook(str(source)).items()}


def execute(source: Path, folder: Path, parameters: dict[str, Any]) -> str:
    """Run a notebook in ``folder``, and return it as text.

    If it lives in that folder it will replace its source. The injected parameters then become a
    note, so that they do not act on the next run.
    """
    notebook = nbformat.read(source, as_version=4)
    notebook.cells = [cell for cell in notebook.cells if not _injected(cell)]
    logger = logging.getLogger("papermill")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # The caller reports failures.
    try:
        notebook = papermill.execute_notebook(
            notebook,
            None,
            parameters=parameters,
            kernel_name="python3",
            kernel_manager_class=_ThisInterpreter,
            cwd=folder,
            progress_bar=False,
        )
    finally:
        logger.setLevel(level)
    for i, cell in enumerate(notebook.cells):
        if _injected(cell):
            if source.parent.samefile(folder):
                values = ", ".join(f"`{name} = {value!r}`" for name, value in parameters.items())
                note = f"`upo reproduce` last ran this notebook with {values} instead."
                notebook.cells[i] = nbformat.v4.new_markdown_cell(note, metadata=cell.metadata)
            notebook.cells[i].id = _INJECTED  # In place of a random one.
    _tidy(notebook)
    return nbformat.writes(notebook) + "\n"


def _injected(cell: NotebookNode) -> bool:
    return _INJECTED in cell.metadata.get("tags", [])


def _lasts(data: dict[str, Any]) -> bool:
    """Tell whether an output is more than a widget or an erased line of progress."""
    return _WIDGET not in data and data != {"text/plain": ""}


def _tidy(notebook: NotebookNode) -> None:
    """Drop timings, paths and widgets, which mean nothing once the kernel has gone."""
    for key in ("papermill", "widgets"):
        notebook.metadata.pop(key, None)
    for cell in notebook.cells:
        for key in ("papermill", "execution", *([] if cell.metadata.get("tags") else ["tags"])):
            cell.metadata.pop(key, None)
    for count, cell in enumerate((c for c in notebook.cells if c.cell_type == "code"), 1):
        cell.outputs = [output for output in cell.outputs if _lasts(output.get("data", {}))]
        for item in (cell, *cell.outputs):
            if "execution_count" in item:
                item.execution_count = count
