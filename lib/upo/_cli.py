"""The command ``upo``. Results go to stdout; each warning or error is one line on stderr."""

from __future__ import annotations

import argparse
import ast
import atexit
import contextlib
import functools
import gc
import inspect
import itertools
import logging
import os
import re
import sys
import traceback
import types
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

import upo
from upo._errors import diverted, require, unknown, whole
from upo._files import formats
from upo._files.atomic import check_writable
from upo._formula.function import coordinate_names, signature
from upo._system.system import System

_SEARCH_ONLY = ("seeds", "method", "random_seed", "max_seeds", "max_time", "max_instability")
_USER_MODULE = "_upo_user_file"


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 for a result, 1 for an error, 2 for bad usage, 130 after Ctrl-C."""
    atexit.register(gc.freeze)  # Taking numba's objects apart would take a third of a second.
    try:
        args = (parser := _parser()).parse_args(
            _join_values(sys.argv[1:] if argv is None else argv)
        )
        if args.command is _find and args.periods is None and args.max_time is None:
            parser.error("the following arguments are required: --periods, or --max-time")
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with diverted(Warning, to=functools.cache(functools.partial(_say, "warning"))):  # Once.
            args.command(args)
    except KeyboardInterrupt:
        _say("stopped", "The run was interrupted.")
        return 130
    except BrokenPipeError:  # The reader left. Python would try to flush stdout again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, SystemExit) as error:
        _say("error", _explain(error))
        return 1
    return 0


def _say(level: str, message: object) -> None:
    print(f"upo: {level}: {' '.join(str(message).split())}", file=sys.stderr)


def _explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        if error.filename:
            return f"Cannot open {error.filename}: {error.strerror}. Check the path."
        return error.strerror
    worded = ValueError | TypeError | ImportError | RuntimeError | OSError | MemoryError
    return str(error) if isinstance(error, worded) and str(error) else repr(error)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _say("error", f"{message.rstrip('.')}. See {self.prog} --help.")
        sys.exit(2)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="upo", description="Find the periodic orbits of chaotic systems.")
    parser.add_argument("--version", action="version", version=f"upo {upo.__version__}")
    commands = parser.add_subparsers(required=True)

    about = "Find the cycles of a system, and print their number and status for each period."
    find = commands.add_parser("find", help=about, description=about, allow_abbrev=False)
    find.set_defaults(command=_find)
    add = find.add_argument
    add("system", metavar="SYSTEM", help=f"file.py:name, or {', '.join(upo.systems.__all__)}")
    add("--periods", type=_periods, help="such as 13, 1-13 or 1,3,5-7")
    add("--param", type=_param, action="append", default=[], metavar="NAME=VALUE",
        help="set a parameter; may be repeated")  # fmt: skip
    add("--region", type=_region, metavar="LOW:HIGH,...", help="the box to search: -2:2,-1:1")
    add("--start", type=_start, metavar="X,Y,...",
        help="a point that leads to the attractor, in place of a region or beside it")  # fmt: skip
    add("--flow", action="store_true",
        help="the function gives rates of change; assumed if it has an argument t")  # fmt: skip
    add("--out", type=Path, metavar="FILE",
        help="save as .parquet (everything), .csv or .tsv (points), or .tex (counts)")  # fmt: skip
    add("--time-limit", type=float, metavar="SECONDS", help="stop then, with what was found")
    add("--checkpoint", type=Path, metavar="FILE", help="keep the state here, and resume from it")
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add = find.add_argument_group("search").add_argument
    add("--method", help="auto (default), sd (eq. 2) or sd-flow (eq. 6)")
    add("--seeds", type=Path, metavar="FILE",
        help="points to start from: text, a spreadsheet, .npy, .npz, .mat or Parquet")  # fmt: skip
    add("--random-seed", type=int, metavar="N", help="default: 0")
    add("--max-seeds", type=int, metavar="N", help="the most seeds that a period may use")
    add("--max-time", type=float, metavar="T",
        help="just the cycles that last at most so long; it needs no --periods")  # fmt: skip
    add("--max-instability", type=float, metavar="X", help="just the cycles that are less unstable")
    add = find.add_argument_group("proof").add_argument
    add("--prove", action="store_true", help="prove that the cycles exist and are all")
    add("--keep", choices=["all", "first"], help="which points of a cycle to keep (default: all)")

    about = "Run the notebooks, which write DIR/figures and DIR/data."
    reproduce = commands.add_parser("reproduce", help=about, description=about)
    reproduce.set_defaults(command=_reproduce)
    add = reproduce.add_argument
    add("--out", type=Path, default=Path(), metavar="DIR", help="default: the current folder")
    add("--max-period", type=int, metavar="N", help="the longest period to compute")
    add("--param", type=_notebook_param, action="append", default=[], metavar="NAME=VALUE",
        help="set a parameter in every notebook that has it; may be repeated")  # fmt: skip
    return parser


def _join_values(argv: Iterable[str]) -> list[str]:
    """Attach the value to --region and --start, since argparse would take -2:2 for an option."""
    words = iter(argv)
    return [f"{x}={next(words, '')}" if x in ("--region", "--start") else x for x in words]


def _periods(text: str) -> Iterable[int]:
    ranges = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise argparse.ArgumentTypeError(
                f"{part!r} is neither a whole number from 1 up nor a rising range of them. "
                "Write 13, 1-13 or 1,3,5-7"
            )
        ranges.append(range(int(match[1]), int(match[2] or match[1]) + 1))
    return itertools.chain(*ranges)


def _param(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    with contextlib.suppress(ValueError, SyntaxError, TypeError):
        literal = ast.literal_eval(value)
        if not isinstance(literal, tuple):  # 0,85 is more likely a decimal comma.
            return name, literal
    with contextlib.suppress(ValueError, ArithmeticError):
        return name, float(Fraction(value))
    raise argparse.ArgumentTypeError(
        f"{text!r} is not NAME=VALUE with a number, a [list] or 'text'. Write b=0.85 or beta=8/3"
    )


def _notebook_param(text: str) -> tuple[str, Any]:
    """Like `_param`, but a word needs no quotes, as in method=sd-flow or matrix=-C1."""
    word = re.fullmatch(r"\s*(\w+)\s*=\s*(-?[A-Za-z][\w-]*)\s*", text)
    return (word[1], word[2]) if word else _param(text)


def _region(text: str) -> list[tuple[float, float]]:
    try:
        pairs = [part.split(":") for part in text.split(",")]
        return [(float(low), float(high)) for low, high in pairs]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not LOW:HIGH for each coordinate. Write -2:2,-1:1"
        ) from None


def _start(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[]() ").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number for each coordinate. Write 1,-1,20"
        ) from None


def _reproduce(args: argparse.Namespace) -> None:
    if args.max_period is not None:
        whole(args.max_period, "--max-period")
    from upo._reproduce import reproduce

    reproduce(args.out, args.max_period, dict(args.param))


def _find(args: argparse.Namespace) -> None:
    options = _options(args)
    if args.out is not None:
        _check_out(args)
    system = _system(args)
    solve = upo.prove_cycles if args.prove else upo.find_cycles
    with _client(args.scheduler) as client:
        try:
            found = solve(system, args.periods, client=client, **options)
        except upo.Interrupted as stop:
            _report(stop.found, args.out)
            raise
    _report(found, args.out)


def _options(args: argparse.Namespace) -> dict[str, Any]:
    names = (*_SEARCH_ONLY, "keep", "time_limit", "checkpoint", "threads")
    given = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    if args.prove and (extra := [name for name in _SEARCH_ONLY if name in given]):
        option = "--" + extra[0].replace("_", "-")
        raise ValueError(f"{option} belongs to a search. Leave out either it or --prove.")
    if args.keep and not args.prove:
        raise ValueError("--keep belongs to a proof. Leave it out, or add --prove.")
    return given


def _check_out(args: argparse.Namespace) -> None:
    source = args.system.rpartition(":")[0]
    inputs = {"--seeds": args.seeds, "--checkpoint": args.checkpoint, "SYSTEM": source}
    for option, path in inputs.items():
        if path and Path(path).expanduser().resolve() == args.out.expanduser().resolve():
            raise ValueError(f"--out would overwrite the file of {option}. Name another file.")
    formats.check(args.out)
    check_writable(args.out)


def _report(found: upo.Catalogue, out: Path | None) -> None:
    try:
        print(found, flush=True)
    finally:  # A closed pipe must not cost the result.
        if out is not None:
            found.save(out)


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = require("distributed", "cluster", "--scheduler")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # It logs tracebacks.
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check that it runs there."
        ) from None
    with client:
        yield client


def _system(args: argparse.Namespace) -> System:
    """Return the system that SYSTEM, --param, --region, --start and --flow describe."""
    file, _, name = args.system.rpartition(":")
    params, region = dict(args.param), args.region
    if args.system.endswith(".py") or not name:
        raise ValueError(f"Say what to take from the file: {args.system.rstrip(':')}:NAME.")
    if not file:
        if name not in upo.systems.__all__:
            raise unknown("system", name, [*upo.systems.__all__, "file.py:name"])
        return _adjusted(_built_in(getattr(upo.systems, name), params, region), {}, args)
    names = _run_file(Path(file).expanduser(), by_value=args.scheduler is not None)
    if not callable(thing := names.get(name)):
        known = [key for key, value in names.items() if callable(value) and key[0] != "_"]
        raise unknown(f"system or function in {file}:", name, known)
    if not isinstance(thing, System):
        arguments = signature(thing).parameters
        needed = [a.name for a in arguments.values() if a.default is a.empty]
        needed = [n for n in needed if arguments[n].kind != inspect.Parameter.VAR_KEYWORD]
        if set(needed) - {*params, "region"}:  # These are coordinates, so it is no factory.
            if region is None and args.start is None:
                raise ValueError(
                    f"{name} is a plain function, so it needs a region or a start. Add LOW:HIGH "
                    "for each coordinate, such as --region=-2:2,-1:1, or a point: --start=0,0."
                )
            kind = upo.Flow if args.flow or _is_flow(thing, params, region, args.start) else upo.Map
            return kind(thing, region, start=args.start, params=params, name=name)
        given = {key: params.pop(key) for key in arguments if key in params}
        if region is not None and "region" in arguments:
            given["region"], region = region, None
        if not isinstance(thing := thing(**given), System):
            raise ValueError(
                f"{name}() returns {type(thing).__name__}. Return a upo.Map or a upo.Flow, or "
                "take the coordinates as arguments without defaults."
            )
    if region is not None:
        raise ValueError(f"{name} has its own region. Change it in {file}, and drop --region.")
    return _adjusted(thing, params, args)


def _is_flow(function: Any, params: dict[str, Any], region: Any, start: Any) -> bool:
    """Tell whether a function has an argument t that is not one of its coordinates."""
    names, d = coordinate_names(function, params), len(region or start)
    if "t" in names and len(names) == d:  # In the plane, f(t, u) is a flow and f(t, p) a map.
        point = start or [(low + high) / 2 for low, high in region]
        try:
            return np.size(function(*point, **params)) != d
        except (TypeError, IndexError, AttributeError):
            return True
        except (ArithmeticError, ValueError):
            return False
    return "t" in names


def _adjusted(system: Any, params: dict[str, Any], args: argparse.Namespace) -> System:
    if args.flow and not isinstance(system, upo.Flow):
        raise ValueError(f"{system.name} is a map. Leave out --flow.")
    given = {} if args.start is None else {"start": args.start}
    return system._with_params(params, **given) if params or given else system


def _built_in(factory: Any, params: dict[str, Any], region: Any) -> System:
    known = [name for name in signature(factory).parameters if name != "region"]
    for name, value in params.items():
        if name not in known:
            raise unknown("parameter", name, known)
        if not isinstance(value, int | float):
            raise ValueError(f"The parameter {name!r} is {value!r}. Give it a real number.")
    return factory(**params, region=region)


def _run_file(path: Path, by_value: bool) -> dict[str, Any]:
    """Run a user's file as a module that can import its siblings, and return its names."""
    source, folder, before = path.read_bytes(), path.resolve().parent, set(sys.modules)
    module = sys.modules[_USER_MODULE] = types.ModuleType(_USER_MODULE)
    module.__file__ = str(path)
    sys.path.insert(0, str(folder))
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        where = [f" at line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise ValueError(
            f"{path} failed{''.join(where[-1:])} with {type(error).__name__}: {error}"
        ) from None
    if by_value:  # Dask sends the code itself of a module that is not listed as imported.
        new = set(sys.modules) - before
        local = {name for name in new if _lies_in(folder, sys.modules[name])} | {_USER_MODULE}
        for name in new | local:
            if name.partition(".")[0] in local:
                del sys.modules[name]
    return vars(module)


def _lies_in(folder: Path, module: types.ModuleType) -> bool:
    names = getattr(module, "__dict__", {})
    places = [names.get("__file__"), *names.get("__path__", ())]
    return any(place and Path(place).parent == folder for place in places)
