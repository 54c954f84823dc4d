"""The user's own words: what a function calls its coordinates, and a short formula as text."""

from __future__ import annotations

import ast
import inspect
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from upo._formula.function import Function, coordinate_names
from upo._formula.operations import OPERATIONS
from upo._formula.paths import Untraceable
from upo._formula.tracing import trace

_LONGEST = 60  # A formula of more characters is not written out.
_SUM, _PRODUCT, _ATOM = range(3)  # How tightly an expression holds together.
_OPERATORS = {"add": ("+", _SUM), "sub": ("-", _SUM), "mul": ("*", _PRODUCT)}
_OPERATORS |= {"div": ("/", _PRODUCT), "mod": ("%", _PRODUCT)}


def numbered(dimension: int) -> tuple[str, ...]:
    """Return the names of coordinates of which nothing is known."""
    return tuple("xyz"[:dimension] if dimension <= 3 else (f"x{i + 1}" for i in range(dimension)))


def checked(names: Any, dimension: int) -> tuple[str, ...]:
    """Return ``names=`` as a tuple. One string may hold them all: "V w h"."""
    given = names.replace(",", " ").split() if isinstance(names, str) else names
    given = tuple(given) if hasattr(given, "__iter__") else ()
    if not (
        all(isinstance(name, str) and name.strip() and name.isprintable() for name in given)
        and len(given) == len(set(given)) == dimension
    ):
        raise ValueError(
            f"names must be {dimension} different words, one for each coordinate, such as "
            f"{numbered(dimension)}, not {names!r}."
        )
    return given


def of_coordinates(function: Function) -> tuple[str, ...]:
    """Return the function's arguments, or the names into which it takes its vector apart."""
    d, names = function.dimension, coordinate_names(function.function, function.params)
    names = [name for n, name in enumerate(names) if n != function.time_slot]
    if function.complex:
        names = [f"{part} {name}" for name in names for part in ("Re", "Im")]
    elif function.vector and names:
        entries = dict(reversed([*_entries(function.function, names[0], d)]))  # The first wins.
        named = len(set(entries.values())) == d
        names = [entries[i] if named else f"{names[0]}[{i}]" for i in range(d)]
    return tuple(names) if len(names) == len(set(names)) == d else numbered(d)


def _entries(function: Callable[..., Any], vector: str, d: int) -> Iterator[tuple[int, str]]:
    """Yield the names that ``x, y = u``, ``x = u[0]`` and the like give, until u is changed."""
    while hasattr(function, "func") or hasattr(function, "py_func"):
        function = getattr(function, "func", None) or function.py_func  # type: ignore[attr-defined]
    try:
        source = inspect.getsource(function if inspect.isroutine(function) else function.__call__)  # type: ignore[operator]
        definition = ast.parse(textwrap.dedent(source)).body[0]
    except (OSError, TypeError, SyntaxError, IndexError):
        return
    results = _only_returned(definition)
    for statement in definition.body if isinstance(definition, ast.FunctionDef) else ():
        if isinstance(statement, ast.Assign):
            entries = _assigned(statement.targets[0], statement.value, vector, d)
            unpacks = [place for place, _ in entries] == [*range(d)]
            unpacks |= isinstance(_places(statement.value, vector, d), range)
            for place, name in entries:
                if name.strip("_") and (unpacks or name not in results):
                    yield place, name
        stored = (x for x in ast.walk(statement) if isinstance(getattr(x, "ctx", 0), ast.Store))
        if any(getattr(x, "id", None) == vector for x in stored):
            return


def _only_returned(definition: ast.AST) -> set[str]:
    """Return the names that are results and nothing else, as in ``y_next = u[0]``."""

    def bare(x: ast.expr | None) -> list[ast.Name]:
        if isinstance(x, ast.Call) and x.args and isinstance(x.args[0], ast.Tuple | ast.List):
            x = x.args[0]  # np.array([...])
        if isinstance(x, ast.Tuple | ast.List):
            return [name for part in x.elts for name in bare(part)]
        return [x] if isinstance(x, ast.Name) else []

    nodes = list(ast.walk(definition))
    returned = {name for x in nodes if isinstance(x, ast.Return) for name in bare(x.value)}
    read = {x for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Load)}
    return {x.id for x in returned} - {x.id for x in read - returned}


def _assigned(target: ast.expr, value: ast.expr, vector: str, d: int) -> list[tuple[int, str]]:
    parts = target.elts if isinstance(target, ast.Tuple | ast.List) else None
    if parts and isinstance(value, ast.Tuple | ast.List):
        pairs = zip(parts, value.elts, strict=False)
        return [entry for pair in pairs for entry in _assigned(*pair, vector, d)]
    places = _places(value, vector, d)
    if parts and isinstance(places, range) and len(parts) == len(places):
        return [(i, x.id) for i, x in zip(places, parts, strict=True) if isinstance(x, ast.Name)]
    return [(places, target.id)] if isinstance(target, ast.Name) and isinstance(places, int) else []


def _places(value: ast.expr, vector: str, d: int) -> int | range | None:
    """Return the coordinates that u, u[1] or u[:2] stands for."""
    if isinstance(value, ast.Name):
        return range(d) if value.id == vector else None
    if not (isinstance(value, ast.Subscript) and getattr(value.value, "id", None) == vector):
        return None
    try:
        if isinstance(key := value.slice, ast.Slice):
            bounds: Any = (x and ast.literal_eval(x) for x in (key.lower, key.upper, key.step))
            return range(d)[slice(*bounds)]
        return range(d)[ast.literal_eval(key)]  # type: ignore[no-any-return]
    except (ValueError, TypeError, IndexError):
        return None


class _Text(NamedTuple):
    words: str
    hold: int = _ATOM

    def held(self, least: int) -> str:
        if len(self.words) > _LONGEST:
            raise Untraceable("it is too long to read")
        return self.words if self.hold >= least else f"({self.words})"


def _written(op: str) -> Callable[..., _Text]:
    def write(a: _Text, *rest: _Text) -> _Text:
        if op in _OPERATORS:
            sign, hold = _OPERATORS[op]
            return _Text(f"{a.held(hold)} {sign} {rest[0].held(hold + 1)}", hold)
        if op == "neg":
            return _Text(f"-{a.held(_PRODUCT)}", _SUM)
        return _Text(f"{op}({', '.join(x.held(_SUM) for x in (a, *rest))})")

    return write


def formula(function: Function, names: Sequence[str]) -> str:
    """Return a function of one value as a formula, or if that is long or unknown, by its name."""
    try:
        program = trace(function, strict=False).program
        leaves = [_Text(name) for name in (*names, "t")], [_Text(x) for x in function.numbers()]
        rules = {op: _written(op) for op in OPERATIONS}
        return str(program.run(*leaves, rules, lambda x: _Text(f"{x:.6g}"))[0].held(_SUM))
    except Untraceable:
        name = getattr(function.function, "__name__", "<lambda>")
        return f"{'a function' if name == '<lambda>' else name}(...)"
