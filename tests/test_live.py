"""What a person sees in a live kernel: progress, interrupts, errors and the explorer."""

import sys
from types import SimpleNamespace

import nbformat
import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec

from reference import ROOT

PATIENCE = 300  # Seconds for a message, after which the kernel counts as hung.
WIDGET = "application/vnd.jupyter.widget-view+json"

# The search waits at period 9 until the clock has been drawn so often, however fast the machine is.
PRELUDE = """
import asyncio, itertools, threading, time, upo
from upo import _progress
from upo._run.workers import Workers
_progress._QUIET, _progress._TICK = 0.0, 0.01
drawn, draw, show = [], _progress._InNotebook.draw, Workers.show
_progress._InNotebook.draw = lambda self, text, x: (draw(self, text, x), drawn.append(text))

def wait_at_period_9(clocks):
    drawn.clear()
    def waiting(self, label, report):
        show(self, label, report)
        while label == "period 9" and len({x[:6] for x in drawn if "period 9" in x}) < clocks:
            time.sleep(0.01)
    Workers.show = waiting
"""


class ThisPython(KernelManager):
    @property
    def kernel_spec(self):
        return KernelSpec(
            argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        )


class Kernel:
    def __init__(self, folder):
        self.manager = ThisPython()
        self.manager.start_kernel(cwd=str(folder))
        self.client = self.manager.client()
        self.client.start_channels()
        self.client.wait_for_ready(PATIENCE)

    def run(self, code, interrupt_at=None):
        """Return all that a cell has shown, and the outputs that a saved notebook would keep."""
        request, shown, kept, widgets = self.client.execute(code, stop_on_error=False), [], {}, 0
        while True:
            message = self.client.get_iopub_msg(timeout=PATIENCE)
            kind, content = message["msg_type"], message["content"]
            if message["parent_header"].get("msg_id") != request:
                continue
            if kind == "status" and content["execution_state"] == "idle":
                return SimpleNamespace(shown=shown, kept=list(kept.values()), widgets=widgets)
            widgets += kind == "comm_open"
            if kind in ("display_data", "update_display_data", "execute_result", "error", "stream"):
                kept[content.get("transient", {}).get("display_id") or len(shown)] = content
                shown.append(content.get("data", {}).get("text/plain", ""))
                if interrupt_at and interrupt_at in shown[-1]:
                    self.manager.interrupt_kernel()
                    interrupt_at = None

    def value(self, code):
        return self.run(code).shown[-1]

    def error(self, code):
        (error,) = (x for x in self.run(code).kept if "traceback" in x)
        return "\n".join(error["traceback"]).splitlines()


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    kernel = Kernel(tmp_path_factory.mktemp("live"))
    assert not kernel.run(PRELUDE).kept
    yield kernel
    kernel.client.stop_channels()
    kernel.manager.shutdown_kernel(now=True)


def visible(outputs):
    return [x for x in outputs if x.get("data") != {"text/plain": ""}]


@pytest.mark.parametrize("call", ["find_cycles", "prove_cycles"])
def test_the_line_tells_the_truth_and_leaves_nothing_to_reopen(kernel, call):
    cell = kernel.run(f"wait_at_period_9(2)\nfound = upo.{call}(upo.systems.ikeda(), range(1, 11))")
    waiting = [text for text in cell.shown if "period 9, 8 of 10 periods done" in text]
    assert len({text[:6] for text in waiting}) >= 2  # The clock has moved while the work stood.
    counts = [int(text.split(", ")[-1].split()[0]) for text in cell.shown if "so far" in text]
    assert counts == sorted(counts)
    assert (
        1 + 1 + 2 + 3 + 4 + 7 + 10 + 14 <= counts[-1] <= int(kernel.value("len(found.to_frame())"))
    )
    assert not cell.widgets and len(cell.kept) == 1 and not visible(cell.kept)


def test_an_interrupt_leaves_one_line_and_keeps_the_cycles(kernel):
    search = "wait_at_period_9(10**6)\nupo.find_cycles(upo.systems.ikeda(), range(1, 12))"
    (error,) = visible(kernel.run(search, interrupt_at="period 9").kept)
    assert error["traceback"] == ["Stopped. upo.last_interrupted() returns what was found."]
    assert "NameError" in kernel.error("mistyped")[-1]
    assert kernel.value("found = upo.last_interrupted(); len(found[8]), found[8].status") == (
        "(14, 'empirical')"
    )
    (table,) = kernel.run("found").kept
    assert table["data"]["text/plain"].split()[-4:] == ["11", "incomplete:", "not", "begun"]
    assert table["data"]["text/html"].count("not begun") >= 2
    assert kernel.value("found[11].evidence.unseen is None") == "True"


def test_no_line_is_shown_where_none_is_wanted(kernel):
    search = "wait_at_period_9(0)\n_ = upo.find_cycles(upo.systems.ikeda(), 9, progress=False)"
    assert not kernel.run(search).shown


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("return 1 - a * x**2 + yy, 0.3 * x", "NameError: name 'yy' is not defined."),
        ("return 1 - a * x^2 + y, 0.3 * x", "Write ** for a power."),
        ("return 1 - a(x**2) + y, 0.3 * x", "Is a * missing before a bracket?"),
        ("return 1 - a * x**2 + (y if x < 1.2 else yy), 0.3 * x", "name 'yy' is not defined."),
    ],
)
def test_a_typing_mistake_shows_the_users_line(kernel, line, words):
    code = f"def f(x, y, a=1.4):\n    {line}\nupo.find_cycles(upo.Map(f, start=(0, 0)), 1)"
    place, shown, error = kernel.error(code)
    assert (place, shown.strip()) == ("In f, line 2:", line) and error.endswith(words)


def test_a_rate_shows_its_unit(kernel):
    kernel.run("found = upo.find_cycles(upo.systems.logistic(), range(1, 9))")
    assert kernel.value("upo.analysis.topological_entropy(found, 8)") == "0.693147 per step"


EXPLORE = """
row, note, image = explorer.children
period_control, matrix_control, lam_control, _ = row.children
async def settled():
    while note.value != "Done.":
        assert "Error" not in note.value, note.value
        await asyncio.sleep(0.01)
    return bytes(image.value)
"""

# The slow request is held in its first band, until a newer one has been made.
OUTDATE = """
first, asked, stabilise = await settled(), [], upo.stabilise
entered, newer = threading.Event(), threading.Event()
def held(system, period, *args, **options):
    asked.append(period)
    entered.set()
    newer.wait()
    return stabilise(system, period, *args, **options)
upo.stabilise, painters, plain_draw = held, set(), draw
draw = lambda *args: painters.add(threading.current_thread()) or plain_draw(*args)
period_control.value = 3
entered.wait()
period_control.value = 1
newer.set()
"""


def test_the_explorer_drops_a_request_that_is_out_of_date(kernel):
    cells = nbformat.read(ROOT / "notebooks/10-explorer.ipynb", as_version=4).cells
    parameters, *rest, controls, _ = (x.source for x in cells if x.cell_type == "code")
    for code in (parameters + "\nresolution, period, max_period = 48, 2, 3", *rest):
        assert not [x for x in kernel.run(code).kept if "traceback" in x]
    assert WIDGET in kernel.run(controls).kept[-1]["data"]
    assert not kernel.run("explorer = Out[max(Out)]" + EXPLORE + OUTDATE).kept
    assert kernel.value("await settled() != first, asked.count(3), asked[-1]") == "(True, 1, 1)"
    assert kernel.value("painters == {threading.main_thread()}") == "True"
    # No fixed point in the region attracts under C5, so nothing is shaded.
    shaded = "*_, finished = views(1, 'C5', 0.02)\nfinished().axes[1].collections[0].get_array()"
    assert kernel.value(shaded + "[..., 3].any().item()") == "False"
