"""Running a function once for each path through its branches, and joining the results.

When the function asks whether a comparison of coordinates holds, the answer is forced: first yes,
and in a later run no. What is known in the course of one run is kept in a `Recording`.
"""

from __future__ import annotations

import contextlib
import contextvars
import dis
import functools
import math
import sys
import types
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from upo import _clock
from upo._formula.graph import LEAVES, Node, apply, is_literal, node
from upo._formula.operations import OPERATIONS

MOST_PATHS = 256
LIBRARIES = {"numpy", "scipy", "numba", "pandas", "mpmath", "sympy", *sys.stdlib_module_names}

# What a function raises where it is undefined, as math.sqrt(-1) and math.exp(1000) do.
UNDEFINED = (ArithmeticError, ValueError)

Outputs = Sequence[Node] | None  # None where the function is undefined.


class Untraceable(TypeError):
    """The function does something that a formula cannot be sure to follow.

    Making one spoils the present recording, so it counts even if the function catches it.
    """

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        if (present := _recording.get(None)) and present.refusal is None:
            present.refusal = self


class Random(Untraceable):
    """The function draws random numbers."""


class NeedsTypes(Untraceable):
    """A number whose type depends on the point is put to a use for which the type matters.

    Examples are a power of a number that may be negative, and max(0, x).
    """


class Undefined(ValueError):
    """Python raises on this path."""


class Library(Protocol):
    """What NumPy does to symbols. It is written in terms of them, so they get it from here."""

    def each(self, rule: Callable[..., Any], /, *args: Any) -> Any: ...
    def ufunc(self, function: Any, method: str, /, *args: Any, **options: Any) -> Any: ...
    def routine(self, function: Any, /, *args: Any, **options: Any) -> Any: ...


@dataclass
class Recording:
    """The state of a trace. ``strict=False`` leaves out where Python raises or turns complex."""

    library: Library
    strict: bool = True
    exact_types: bool = False  # Does the trace branch wherever the type of a result does?
    compiled: int = 0  # How many of the calls in progress are to functions that numba compiles.
    refusal: Untraceable | None = None
    forced: Sequence[bool] = ()
    answers: dict[Node, bool] = field(default_factory=dict)
    guards: dict[Node, Node] = field(default_factory=dict)  # Results that must be finite: witnesses
    nodes: dict[tuple[Any, ...], Node] = field(default_factory=dict)
    _shared: set[Node] = field(default_factory=set)

    def shared(self, x: Any) -> Node:
        """Return the one node that stands for this expression on all paths."""
        if (x := node(x)) not in self._shared:
            args = x.args if x.op in LEAVES else tuple(map(self.shared, x.args))
            x = self.nodes.setdefault((x.op, *args), Node(x.op, args, x.value))
            self._shared.add(x)
        return x

    def decide(self, test: Node) -> bool:
        """Return the answer to a test on this path."""
        if test.op == "where" and is_literal(test.args[1], 0) and is_literal(test.args[2], 1):
            return not self.decide(test.args[0])
        if test not in self.answers:
            if (n := len(self.answers)) == MOST_PATHS:
                raise Untraceable("it has a loop whose length depends on the coordinates")
            self.answers[test] = self.forced[n] if n < len(self.forced) else True
        return self.answers[test]

    def guard(self, result: Node, witness: Node) -> None:
        """Note that Python raises where the witness is not finite. Nor is the result then."""
        if self.strict and not self.compiled:
            refuse_if_caught()
            self.guards[result] = witness


_recording: contextvars.ContextVar[Recording] = contextvars.ContextVar("recording")


def recording() -> Recording:
    """Return the recording in progress."""
    if (present := _recording.get(None)) is None:
        raise Untraceable("it keeps a coordinate from an earlier call")
    return present


def is_users(frame: types.FrameType) -> bool:
    """Tell whether a frame runs code that is neither a library's nor the tracer's."""
    name = dict.get(frame.f_globals, "__name__") or ""
    return name.partition(".")[0] not in LIBRARIES and not name.startswith(__package__ or "")


def is_asked_by_user(frame: types.FrameType | None) -> bool:
    """Tell whether a question about a type comes from the user, if only through `abc` or the like.

    The tracer and NumPy ask about every symbol, and draw no conclusion from the answer.
    """
    while frame is not None and not is_users(frame):
        home = (dict.get(frame.f_globals, "__name__") or "").partition(".")[0]
        if home not in sys.stdlib_module_names:
            return False
        frame = frame.f_back
    return frame is not None


@functools.lru_cache(maxsize=256)
def catches(code: types.CodeType) -> bool:
    """Tell whether code has an ``except``, or a ``with`` that suppresses."""
    names = [instruction.opname for instruction in dis.get_instructions(code)]
    handlers = names.count("PUSH_EXC_INFO") - names.count("WITH_EXCEPT_START")
    return handlers > 0 or "suppress" in code.co_names


def refuse_if_caught() -> None:
    """Refuse an operation that raises at some points, if the function might catch that."""
    frame: types.FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_code is not _run.__code__:
        if is_users(frame) and catches(frame.f_code):
            raise Untraceable("it catches exceptions, as by try and except")
        frame = frame.f_back


@contextlib.contextmanager
def watching() -> Iterator[None]:
    """Refuse if an error that a symbol may have caused reaches code that can catch it."""

    def watch(frame: types.FrameType, event: str, detail: Any) -> Any:
        if event == "exception" and issubclass(detail[0], TypeError | AttributeError | ValueError):
            Untraceable("it catches exceptions, as by try and except")
        return watch if is_users(frame) and catches(frame.f_code) else None

    before = sys.gettrace()
    sys.settrace(watch)
    try:
        yield
    finally:
        sys.settrace(before)


def _raised_on_purpose(error: BaseException) -> bool:
    """Tell whether the user's own ``raise`` or ``assert`` says that the map is undefined here."""
    last = error.__traceback__
    while last is not None and last.tb_next is not None:
        last = last.tb_next
    return isinstance(error, Undefined) or (
        isinstance(error, (*UNDEFINED, AssertionError))
        and last is not None
        and is_users(last.tb_frame)
        and dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    )


def _guarded(outputs: Sequence[Node], present: Recording) -> list[Node]:
    """Make the outputs undefined wherever Python raises, unless they are so already."""
    reached, stack = set(), list(outputs)
    while present.guards and stack:
        if (top := stack.pop()) not in reached:
            reached.add(top)
            if top.op not in LEAVES:
                stack += [top.args[i] for i in OPERATIONS[top.op].keeps]
    witnesses = [witness for result, witness in present.guards.items() if result not in reached]
    given = functools.partial(apply, "given")
    return [present.shared(functools.reduce(given, witnesses, outputs[0])), *outputs[1:]]


def _run(function: Callable[[], Outputs], present: Recording, forced: Sequence[bool]) -> Outputs:
    present.forced, present.answers, present.guards = forced, {}, {}
    try:
        outputs = function()
    except Exception as error:
        if not (present.refusal or _raised_on_purpose(error)):
            Untraceable(str(error).partition("\n")[0] or type(error).__name__)
        outputs = None
    if present.refusal:
        raise present.refusal from None
    return outputs and _guarded(outputs, present)


def explore(function: Callable[[], Outputs], count: int, present: Recording) -> list[Node]:
    """Return the ``count`` outputs of a function, over all its paths."""
    paths = 0

    def below(forced: list[bool]) -> Sequence[Node]:
        """Join the paths that begin with these answers."""
        nonlocal paths
        if (paths := paths + 1) > MOST_PATHS:
            raise Untraceable(f"it has more than {MOST_PATHS} paths through its branches")
        if _clock.expired():
            raise Untraceable("the time limit was reached")
        outputs = _run(function, present, forced) or [present.shared(math.nan)] * count
        if len(outputs) != count:
            raise Untraceable(f"it returns {len(outputs)} values on one of its paths")
        tests, answers = list(present.answers), list(present.answers.values())
        for n in reversed(range(len(forced), len(tests))):
            outputs = [
                yes if yes is no else present.shared(apply("where", tests[n], yes, no))
                for yes, no in zip(outputs, below([*answers[:n], False]), strict=True)
            ]
        return outputs

    token = _recording.set(present)
    try:
        return list(below([]))
    finally:
        _recording.reset(token)
