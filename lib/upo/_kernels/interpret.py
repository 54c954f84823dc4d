"""Kernels that are too long to compile: a table of instructions, and machine code that follows it.

The code has one case for each operation in use, so its size does not depend on the program's. An
instruction is one operation on a vector of lanes, or a whole loop of `matrix`.
"""

from __future__ import annotations

import contextlib
import ctypes
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from upo._formula.graph import Program, apply, inputs, where
from upo._formula.operations import OPERATIONS
from upo._kernels.emit import BLOCKS, LANES, WORK, Writer, link
from upo._kernels.matrix import Routine, rotation

_WIDTH = 8  # Lanes at a time. A row of the work block has just these, and fills a cache line.
_LINE = 8 * _WIDTH
_FIELDS = 5  # An instruction is so many 32-bit numbers: its case, its target and three arguments.


class _Instruction(NamedTuple):
    """``rows`` are a target and its operands, numbered like inputs. ``numbers`` follow them."""

    op: str
    rows: tuple[int, ...]
    numbers: tuple[int, ...] = ()


def _instructions(
    program: Program, targets: Sequence[int], routines: Sequence[Routine]
) -> tuple[list[_Instruction], int]:
    """Return the instructions, and how many rows of the work block they use.

    The program's outputs are the operands of each routine in turn, and then those for ``targets``.
    """
    steps, outputs = program.steps, program.outputs
    size = routines[-1].end if routines else 0
    kept, made = set(outputs), []
    last_use = {i: n for n, step in enumerate(steps) if step[0] in OPERATIONS for i in step[1:]}
    places: list[int] = []  # The row that holds each step's value.
    free: list[int] = []

    def spare() -> int:
        nonlocal size
        if not free:
            free.append(size * BLOCKS + WORK)
            size += 1
        return free.pop()

    def compute(end: int) -> None:
        for n in range(len(places), end):
            op, *args = steps[n]
            places.append(args[0] if op == "input" else spare())
            if op == "literal":
                args = list(struct.unpack("2i", struct.pack("d", float.fromhex(args[0]))))
            if op in ("literal", "param"):
                made.append(_Instruction(op, (places[n],), tuple(args)))
            elif op != "input":
                made.append(_Instruction(op, (places[n], *[places[i] for i in args])))
                for i in dict.fromkeys(args):
                    if last_use[i] == n and i not in kept and steps[i][0] != "input":
                        free.append(places[i])

    for routine in routines:
        operands, outputs = outputs[: len(routine.operands)], outputs[len(routine.operands) :]
        compute(max(operands) + 1)
        for row, i in enumerate(operands, routine.start):
            made.append(_Instruction("copy", (row * BLOCKS + WORK, places[i])))
        made.append(_Instruction(routine.name, (routine.start * BLOCKS + WORK,), routine.sizes))
    compute(len(steps))
    for i in outputs:  # All loads come before any store, because the blocks may overlap.
        if places[i] % BLOCKS != WORK:
            made.append(_Instruction("copy", (row := spare(), places[i])))
            places[i] = row
    made += [_Instruction("copy", (t, places[i])) for t, i in zip(targets, outputs, strict=True)]
    return made, size


class _Interpreter(Writer):
    """Writes the cases. In each of them, ``%instruction`` points to the present instruction."""

    def enter(self, label: str) -> None:
        self.body.append(f"{label}:")
        self.label = label

    @contextlib.contextmanager
    def each(self, start: Any, stop: str, stride: int = 1) -> Iterator[str]:
        n = len(self.body)
        self.body += [
            f"br label %test{n}", f"test{n}:",
            f"%i{n} = phi i64 [{start}, %{self.label}], [%next{n}, %again{n}]",
            f"%more{n} = icmp slt i64 %i{n}, {stop}",
            f"br i1 %more{n}, label %do{n}, label %done{n}",
        ]  # fmt: skip
        self.enter(f"do{n}")
        yield f"%i{n}"
        self.body += [f"br label %again{n}", f"again{n}:", f"%next{n} = add i64 %i{n}, {stride}"]
        self.body.append(f"br label %test{n}")
        self.enter(f"done{n}")

    @contextlib.contextmanager
    def unless_zero(self, x: str) -> Iterator[None]:
        """Skip what would change nothing in any lane."""
        needed, n = self.any_lane(self.is_true(x)), len(self.body)
        self.body.append(f"br i1 {needed}, label %then{n}, label %skip{n}")
        self.enter(f"then{n}")
        yield
        self.body.append(f"br label %skip{n}")
        self.enter(f"skip{n}")

    def field(self, number: int) -> str:
        return self.line(f"getelementptr i32, ptr %instruction, i64 {number}")

    def number(self, field: int) -> str:
        return self.line(f"zext i32 {self.line(f'load i32, ptr {self.field(field)}')} to i64")

    def row(self, field: int) -> str:
        """Return the address that a field names: a block, and a number of doubles into it."""
        number = self.number(field)
        block, offset = (self.line(f"{op} i64 {number}, {BLOCKS}") for op in ("urem", "udiv"))
        base = self.line(
            f"load ptr, ptr {self.line(f'getelementptr ptr, ptr %bases, i64 {block}')}"
        )
        return self.line(f"getelementptr double, ptr {base}, i64 {offset}")

    def entry(self, matrix: str, i: str, columns: str, j: Any) -> str:
        index = self.line(f"add i64 {self.line(f'mul i64 {i}, {columns}')}, {j}")
        return self.line(f"getelementptr {self.real}, ptr {matrix}, i64 {index}")

    def load(self, place: str) -> str:
        return self.line(f"load {self.real}, ptr {place}, align 8")

    def store(self, place: str, x: str) -> None:
        self.body.append(f"store {self.real} {x}, ptr {place}, align 8")

    def apply(self, outputs: Sequence[Any], *x: str) -> list[str]:
        """Write expressions of the inputs 0, 1, ..., which stand for the vectors ``x``."""
        return self.run(Program.of(outputs), x.__getitem__)

    def product(self, a: str, height: str, width: str, depth: str) -> None:
        b = self.entry(a, height, depth, 0)
        c = self.entry(b, depth, width, 0)
        factor, term, total = inputs(3)
        with self.each(0, height) as i:
            with self.each(0, width) as j:
                self.store(self.entry(c, i, width, j), "zeroinitializer")
            with self.each(0, depth) as k:
                x = self.load(self.entry(a, i, depth, k))
                with self.unless_zero(x), self.each(0, width) as j:
                    y, place = self.load(self.entry(b, k, width, j)), self.entry(c, i, width, j)
                    self.store(place, *self.apply([total + factor * term], x, y, self.load(place)))

    def triangularise(self, m: str, height: str, width: str, columns: str) -> None:
        top, bottom, c, s = inputs(4)
        needed = where(top < 0, 1, 1 - apply("eq", bottom, 0))
        # A lane that needs no rotation must not get its rounding errors from one that does.
        turn = [where(needed, *x) for x in zip(rotation(top, bottom), (1, 0, top), strict=True)]
        with self.each(0, columns) as j:
            beyond, pivot = self.line(f"add i64 {j}, 1"), self.entry(m, j, width, j)
            with self.each(beyond, height) as i:
                pair = self.load(pivot), self.load(self.entry(m, i, width, j))
                with self.unless_zero(*self.apply([needed], *pair)):
                    *angle, length = self.apply(turn, *pair)
                    self.store(pivot, length)
                    with self.each(beyond, width) as k:
                        places = [self.entry(m, row, width, k) for row in (j, i)]
                        turned = [top * c + bottom * s, bottom * c - top * s]
                        values = self.apply(turned, *map(self.load, places), *angle)
                        for place, value in zip(places, values, strict=True):
                            self.store(place, value)

    def case(self, op: str, operands: int) -> None:
        target, x = self.row(1), [self.load(self.row(2 + i)) for i in range(operands)]
        if op in ("product", "triangularise"):
            getattr(self, op)(target, *map(self.number, (2, 3, 4)))
        elif op == "literal":
            self.store(target, self.spread(self.field(2)))
        elif op == "param":
            place = self.line(f"getelementptr double, ptr %params, i64 {self.number(2)}")
            self.store(target, self.spread(place))
        else:
            self.store(target, x[0] if op == "copy" else self.operation(OPERATIONS[op].code, *x))


def _text(cases: Sequence[tuple[str, int]], fuse: bool) -> str:
    """Return the kernel. ``@table`` will point to the instructions once it is loaded."""
    w = _Interpreter(_WIDTH, fuse)
    with w.each(0, "%n", _WIDTH) as lane:
        for b in range(BLOCKS):
            base = "%work" if b == WORK else w.line(f"getelementptr double, ptr %b{b}, i64 {lane}")
            place = w.line(f"getelementptr ptr, ptr %bases, i64 {b}")
            w.body.append(f"store ptr {base}, ptr {place}")
        with w.each(0, "%length", _FIELDS) as i:
            w.body.append(f"%instruction = getelementptr i32, ptr %table, i64 {i}")
            labels = " ".join(f"i64 {n}, label %case{n}" for n in range(len(cases)))
            w.body.append(f"switch i64 {w.number(0)}, label %finished [{labels}]")
            for n, case in enumerate(cases):
                w.enter(f"case{n}")
                w.case(*case)
                w.body.append("br label %finished")
            w.enter("finished")
    w.declared |= dict.fromkeys([
        "declare ptr @malloc(i64)", "declare void @free(ptr)", "@table = global ptr null",
        "@length = global i64 0", "@bytes = global i64 0",
    ])  # fmt: skip
    return w.function([
        f"%bases = alloca ptr, i32 {BLOCKS}", "%table = load ptr, ptr @table",
        "%length = load i64, ptr @length", "%bytes = load i64, ptr @bytes",
        "%memory = call ptr @malloc(i64 %bytes)", "%address = ptrtoint ptr %memory to i64",
        "%below = sub i64 0, %address", f"%padding = and i64 %below, {_LINE - 1}",
        "%work = getelementptr i8, ptr %memory, i64 %padding", "br label %loop",
        "loop:", *w.body, "call void @free(ptr %memory)",
    ])  # fmt: skip


def interpret(
    program: Program, targets: Sequence[int], routines: Sequence[Routine], fuse: bool
) -> tuple[int, object]:
    """Do as `emit` does, in a time that is proportional to the program's length."""
    instructions, rows = _instructions(program.written_for("code"), targets, routines)
    cases = sorted({(x.op, len(x.rows) - 1) for x in instructions})
    numbers = {op: n for n, (op, _) in enumerate(cases)}
    strides = [_WIDTH if b == WORK else LANES for b in range(BLOCKS)]
    fields: list[int] = []
    for op, places, rest in instructions:
        fields.append(numbers[op])
        fields += [(x - x % BLOCKS) * strides[x % BLOCKS] + x % BLOCKS for x in places]
        fields += (*rest, 0, 0, 0)[: _FIELDS - 1 - len(places)]
    table = np.array(fields, dtype=np.int32)
    settings = {"table": table.ctypes.data, "length": len(table), "bytes": (rows + 1) * _LINE}
    (address, *variables), engine = link(_text(cases, fuse), "kernel", *settings)
    for place, value in zip(variables, settings.values(), strict=True):
        ctypes.c_int64.from_address(place).value = value
    return address, (engine, table)
