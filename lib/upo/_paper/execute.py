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

_WIDGET = "application/vnd.jupyter.widget-view+json"


class _ThisInterpreter(AsyncKernelManager):
    """Starts the running Python as the kernel, whatever kernels the user has registered."""

    @property
    def kernel_spec(self) -> KernelSpec:
        launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        # The kernel would otherwise log its own shutdown, in the middle of the progress report.
        return KernelSpec(argv=[*launch, "--log-level=CRITICAL"], language="python")


def execute(source: Path, folder: Path, parameters: dict[str, Any]) -> str:
    """Run a notebook in ``folder``, with those parameters that it has, and return it as text.

    If it lives in that folder it will replace its source, so the injected cell is left out.
    """
    logger = logging.getLogger("papermill")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # The caller reports failures.
    try:
        known = papermill.inspect_notebook(str(source))
        notebook = papermill.execute_notebook(
            nbformat.read(source, as_version=4),
            None,
            parameters={name: value for name, value in parameters.items() if name in known},
            kernel_name="python3",
            kernel_manager_class=_ThisInterpreter,
            cwd=folder,
            progress_bar=False,
        )
    finally:
        logger.setLevel(level)
    if source.parent.samefile(folder):
        notebook.cells = [c for c in notebook.cells if "injected-parameters" not in c.metadata.tags]
    _tidy(notebook)
    return nbformat.writes(notebook) + "\n"


def _tidy(notebook: NotebookNode) -> None:
    """Drop timings, paths and widgets, which mean nothing once the kernel has gone."""
    for key in ("papermill", "widgets"):
        notebook.metadata.pop(key, None)
    for cell in notebook.cells:
        for key in ("papermill", "execution", *([] if cell.metadata.get("tags") else ["tags"])):
            cell.metadata.pop(key, None)
    for count, cell in enumerate((c for c in notebook.cells if c.cell_type == "code"), 1):
        cell.outputs = [output for output in cell.outputs if _WIDGET not in output.get("data", {})]
        for item in (cell, *cell.outputs):
            if "execution_count" in item:
                item.execution_count = count
