"""Measure upo beside pynamicalsys, tsdynamics and a multi-start scipy.optimize.root.

Installs the peers under benchmarks/.peers/, runs each contender in a process of its own, prints
Markdown tables, and writes benchmarks/results/peers.json and docs/peers.png. Use a quiet machine.
"""

import argparse
import json
import math
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from contenders.settings import CASES, CONTENDERS, METHOD, Case, Contender

HERE = Path(__file__).resolve().parent
RESULTS = HERE / "results" / "peers.json"
FIGURE = HERE.parent / "docs" / "peers.png"
Record = dict[str, Any]


class Skipped(Exception):
    """A contender cannot be measured. The message says why."""


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def execute(*command: str | Path, **options: Any) -> None:
    try:
        done = subprocess.run(command, capture_output=True, text=True, **options)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Skipped(f"{Path(command[0]).name} failed ({type(error).__name__}).") from error
    if done.returncode:
        raise Skipped((done.stderr.strip() or f"Exit status {done.returncode}.").splitlines()[-1])


def passes(python: str | Path, check: str) -> bool:
    try:
        execute(python, "-c", check)
    except Skipped:
        return False
    return True


def interpreter(contender: Contender, chosen: str | None) -> Path:
    """Return the Python that runs a contender, and install the contender if it is missing."""
    if not contender.version:
        return Path(sys.executable)
    name, version = contender.name, contender.version
    folder = HERE / ".peers" / name
    python = folder / "bin" / "python"
    installed = f"import importlib.metadata as m, numba; assert m.version({name!r}) == {version!r}"
    if passes(python, installed):
        return python
    recent = f"import sys; assert sys.version_info >= (3, {contender.python})"
    candidates = (sys.executable, chosen, shutil.which("python3.13"), shutil.which("python3.12"))
    base = next((path for path in candidates if path and passes(path, recent)), None)
    if base is None:
        raise Skipped(
            f"It needs Python 3.{contender.python} or newer, and none was found that runs. "
            "Put one on PATH, or pass --python."
        )
    note(f"Installing {name} {version}")
    execute(base, "-m", "venv", "--clear", folder)
    execute(python, "-m", "pip", "install", "--quiet", f"{name}=={version}", "numba")
    return python


def launch(python: Path, runner: str, task: Record, **environment: str) -> None:
    task = task | {"started": time.time()}
    execute(
        python, HERE / "contenders" / runner, json.dumps(task),
        env=os.environ | environment, timeout=300 + 10 * task["budget"],
    )  # fmt: skip


def measure(python: Path, contender: Contender, case: Case, task: Record) -> Record:
    """Run one contender on one case, in a new process with empty caches."""
    settings = contender.settings[case.key]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result.json")
        launch(
            python, contender.runner, task | {"settings": settings, "out": str(out)},
            UPO_CACHE_DIR=f"{folder}/upo", NUMBA_CACHE_DIR=f"{folder}/numba",
        )  # fmt: skip
        return json.loads(out.read_text()) | {"settings": settings}


def measure_case(case: Case, pythons: dict[str, Path], budget: float) -> Record:
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        reference = f"{folder}/reference.npz"
        task = {"system": case.system, "period": case.period, "budget": budget}
        task["reference"] = reference
        try:
            launch(Path(sys.executable), "reference_cycles.py", task)
        except Skipped as why:
            raise SystemExit(f"No reference cycles for {case.title}: {why}") from why
        with np.load(reference) as data:
            count = len(data["points"])
        for name, python in pythons.items():
            if case.key not in CONTENDERS[name].settings:
                continue
            note(f"{case.title}: {name}")
            try:
                results[name] = measure(python, CONTENDERS[name], case, task)
            except Skipped as why:
                note(f"  failed: {why}")
                results[name] = {"failed": str(why)}
    return {"title": case.title, "cycles": count, "budget": budget, "results": results}


def finished(case: Record) -> dict[str, Record]:
    return {name: result for name, result in case["results"].items() if "runs" in result}


def median_run(result: Record) -> Record:
    """Return the middle run, or the better of two. A run that fell short ranks as slowest."""
    ranked = sorted(result["runs"], key=lambda run: (-run["found"], run["seconds"]))
    return ranked[(len(ranked) - 1) // 2]


def warm(result: Record, count: int) -> float:
    run = median_run(result)
    return run["seconds"] if run["found"] == count else math.inf


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def case_table(case: Record) -> str:
    count, rows = case["cycles"], []
    for name, result in case["results"].items():
        if "failed" in result:
            rows.append([name, f"failed: {result['failed']}", *[""] * 6])
            continue
        run, runs = median_run(result), result["runs"]
        times = [r["seconds"] for r in runs if r["found"] == count]
        warm_time = f"{run['seconds']:.3g}"
        if run.get("status") == "incomplete":
            warm_time += ', ended "incomplete"'
        elif run["found"] < count:
            warm_time += ", still short"
        rows.append([
            name,
            f"{run['found']} ({100 * run['found'] // count}%)",
            warm_time,
            f"{len(times)} of {len(runs)}",
            f"{min(times):.3g} to {max(times):.3g}" if times[1:] else "-",
            f"{result['cold']:.1f}" if result["cold"] else "-",
            f"{result['megabytes']:.0f}",
            f"{run['load']:.1f}",
        ])  # fmt: skip
    header = ["Contender", "Cycles", "Warm (s)", "Complete runs", "Their range (s)", "Cold (s)"]
    return table([*header, "Peak memory (MiB)", "Cores used"], rows)


def ratio_table(cases: Record) -> str:
    """Return the best peer's times over upo's: lower bounds where no peer found every cycle."""
    rows = []
    for case in cases.values():
        results, count = finished(case), case["cycles"]
        peers = {name: x for name, x in results.items() if CONTENDERS[name].is_peer}
        if not peers or "upo" not in results:
            continue
        runs = {name: median_run(result) for name, result in peers.items()}
        best = min(runs, key=lambda name: (-runs[name]["found"], runs[name]["seconds"]))
        over, seconds = "over " * (runs[best]["found"] < count), runs[best]["seconds"]
        colds = {name: result["cold"] for name, result in peers.items() if result["cold"]}
        first = min(colds, key=colds.__getitem__, default=best)
        ours = [warm(results[name], count) for name in ("upo", "upo-1-thread") if name in results]
        cold = colds.get(first, seconds) / (results["upo"]["cold"] or math.inf)
        rows.append([
            case["title"],
            f"**{over}{seconds / ours[0]:.1f}** ({best})",
            f"{over}{seconds / ours[-1]:.1f}" if ours[1:] else "-",
            f"**{'over ' * (not colds)}{cold:.2f}** ({first})",
        ])  # fmt: skip
    return table(["Case", "Warm", "Warm, upo on one thread", "Cold"], rows)


def settings_section(name: str, cases: Record) -> str:
    results = {c["title"]: finished(c)[name] for c in cases.values() if name in finished(c)}
    if not results:
        return ""
    versions = ", ".join(f"{k} {v}" for k, v in next(iter(results.values()))["versions"].items())
    text = f"**{name}** ({versions}). {CONTENDERS[name].about}"
    if not CONTENDERS[name].is_peer:
        return text
    rows = [
        [title, "`" + ", ".join(f"{k}={v!r}" for k, v in result["settings"].items()) + "`"]
        for title, result in results.items()
    ]
    return f"{text}\n\n{table(['Case', 'Settings'], rows)}"


def markdown(report: Record) -> str:
    cases = report["cases"]
    parts = [f"Measured on {report['machine']}."]
    parts += [f"**{name} was skipped.** {why}" for name, why in report["skipped"].items()]
    parts += ["### The best peer's time over upo's", ratio_table(cases)]
    for case in cases.values():
        about = f"{case['cycles']:,} cycles, {case['budget']:g} s a run"
        parts += [f"### {case['title']} ({about})", case_table(case)]
    parts += ["### Method", METHOD, "### Settings"]
    parts += [settings_section(name, cases) for name in CONTENDERS]
    return "\n\n".join(filter(None, parts))


def draw(cases: Record) -> None:
    # Imported last, because a child's peak memory starts from its parent's.
    from matplotlib.figure import Figure

    columns = min(2, len(cases))
    rows = math.ceil(len(cases) / columns)
    figure = Figure(figsize=(4 + 3 * columns, 0.8 + 3.2 * rows), layout="constrained")
    lines = {}
    for n, case in enumerate(cases.values()):
        axes = figure.add_subplot(rows, columns, n + 1, xscale="log")
        axes.axhline(case["cycles"], color="0.75", linewidth=0.8)
        for name, result in finished(case).items():
            run, (colour, dashes, marker) = median_run(result), CONTENDERS[name].style
            times, counts = zip(*run["curve"], (run["seconds"], run["found"]), strict=True)
            (lines[name],) = axes.plot(
                times, counts, drawstyle="steps-post", color=colour, linestyle=dashes,
                marker=marker, markevery=[len(times) - 1],
                markerfacecolor=colour if run["found"] == case["cycles"] else "white",
            )  # fmt: skip
        axes.set_title(f"({chr(ord('a') + n)}) {case['title']}", loc="left")
        axes.set(xlabel="warm time (s)", ylabel="distinct prime cycles")
        axes.set(xlim=(1e-3, None), ylim=(0, 1.06 * case["cycles"]))
    legend = figure.legend(
        lines.values(), lines, loc="outside lower center", ncols=3 * columns, frameon=False,
        title="The median run. Its marker is filled if it found every cycle.",
    )  # fmt: skip
    for handle in legend.legend_handles:
        handle.set(markerfacecolor=handle.get_color())
    figure.savefig(FIGURE, dpi=150)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{models[0] if models else platform.machine()} ({cores} cores, {platform.system()})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, help="seconds a run (default: each case's own)")
    parser.add_argument("--add", action="store_true", help="keep the other results of the last run")
    parser.add_argument(
        "--only", nargs="+", default=[], choices=[*CASES, *CONTENDERS], metavar="NAME",
        help=f"some of the cases ({', '.join(CASES)}) or contenders ({', '.join(CONTENDERS)})",
    )  # fmt: skip
    parser.add_argument("--python", help="a Python 3.12 or newer, to install tsdynamics with")
    args = parser.parse_args()
    if args.budget is not None and not 0 < args.budget < math.inf:
        parser.error("--budget must be a positive number of seconds.")

    pythons, skipped = {}, {}
    for name in [name for name in CONTENDERS if name in args.only] or CONTENDERS:
        try:
            pythons[name] = interpreter(CONTENDERS[name], args.python)
        except Skipped as why:
            note(f"Skipping {name}. {why}")
            skipped[name] = str(why)
    if not pythons:
        raise SystemExit("No contender is left to measure.")
    chosen = [key for key in CASES if key in args.only] or CASES
    cases = {
        key: measure_case(CASES[key], pythons, args.budget or CASES[key].budget) for key in chosen
    }
    if args.add and RESULTS.exists():
        for key, old in json.loads(RESULTS.read_text())["cases"].items():
            results = old["results"] | cases.setdefault(key, old)["results"]
            cases[key]["results"] = {name: results[name] for name in CONTENDERS if name in results}
        cases = {key: cases[key] for key in CASES if key in cases}

    report = {"machine": machine(), "skipped": skipped, "cases": cases}
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.write_text(json.dumps(report) + "\n")
    print(markdown(report))
    draw(cases)
    note(f"Wrote {os.path.relpath(RESULTS)} and {os.path.relpath(FIGURE)}")
    if any(len(finished(case)) < len(case["results"]) for case in cases.values()):
        raise SystemExit("Some measurements failed. The tables say which.")


if __name__ == "__main__":
    main()
