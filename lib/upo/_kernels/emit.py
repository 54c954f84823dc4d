"""From a program to machine code that works on many points at once, through LLVM.

The vectors are written out, so nothing depends on a compiler's willingness to vectorise, and a
planar map compiles in a few hundredths of a second. LLVM splits them to fit the processor.
"""

from __future__ import annotations

import atexit
import functools
import struct
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm

from upo._formula.graph import Program, inputs, where
from upo._formula.operations import OPERATIONS
from upo._kernels import cache, elementary, jit

LANES = 64  # A block is a C-ordered float array of shape (rows, LANES): one point in each lane.
BLOCKS = 4  # Row r of block b is a program's input number r * BLOCKS + b.
WORK = 3  # The caller brings the blocks before this one, which is an interpreted kernel's own.

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_INTRINSICS = ("fabs", "sqrt", "floor", "rint")
_PLAIN = {*_ARITHMETIC, *_INTRINSICS, "neg", "lt", "le", "eq", "where", "pow2", "exponent"}

# Our own version of a function, and the test for the arguments that must go to libm instead.
_POLYNOMIAL: dict[str, Callable[[Any], tuple[Any, Any]]] = {
    "sin": lambda x: (elementary.sincos(x)[0], abs(x) > elementary.TRIG_LIMIT),
    "cos": lambda x: (elementary.sincos(x)[1], abs(x) > elementary.TRIG_LIMIT),
    "exp": lambda x: (elementary.exp(x), abs(x) > elementary.EXP_LIMIT),
    "tanh": lambda x: (where(x, elementary.tanh(x), x), 0),
    "log": lambda x: (
        elementary.log(x),
        where(x < elementary.LOG_LIMITS[0], 1, x > elementary.LOG_LIMITS[1]),
    ),
}


# Any other operation, be it a polynomial or a call for each lane, takes as long to compile as so
# many of these.
_FUNCTION_STEPS = 50


def compiled_length(program: Program) -> int:
    """Return a program's length in plain steps, by the time that LLVM would take for it."""
    codes = [
        OPERATIONS[op].code for op, *_ in program.written_for("code").steps if op in OPERATIONS
    ]
    costly = sum(code not in _PLAIN for code in codes)
    return len(program.steps) + (_FUNCTION_STEPS - 1) * costly


class Writer:
    """Writes the LLVM text of one kernel. Each method returns the name of a vector."""

    def __init__(self, width: int, fuse: bool) -> None:
        self.width, self.flags = width, "contract" if fuse else ""
        self.real, self.whole, self.mask = (f"<{width} x {t}>" for t in ("double", "i64", "i1"))
        self.head: list[str] = []
        self.body: list[str] = []
        self.declared: dict[str, None] = {}
        self.label = "loop"

    def line(self, text: str, lines: list[str] | None = None) -> str:
        name = f"%v{len(self.head) + len(self.body)}"
        (self.body if lines is None else lines).append(f"{name} = {text}")
        return name

    def literal(self, value: float) -> str:
        return self.splat(f"double 0x{struct.pack('>d', value).hex().upper()}")

    def splat(self, element: str) -> str:
        return f"<{', '.join([element] * self.width)}>"

    def param(self, index: int) -> str:
        place = self.line(f"getelementptr double, ptr %params, i64 {index}", self.head)
        return self.spread(place, self.head)

    def spread(self, place: str, lines: list[str] | None = None) -> str:
        """Load one number into every lane."""
        value = self.line(f"load double, ptr {place}, align 4", lines)
        one = self.line(f"insertelement {self.real} poison, double {value}, i32 0", lines)
        first = f"{self.real} poison, <{self.width} x i32> zeroinitializer"
        return self.line(f"shufflevector {self.real} {one}, {first}", lines)

    def place(self, number: int) -> str:
        row, block = divmod(number, BLOCKS)
        return self.line(f"getelementptr double, ptr %lane{block}, i64 {row * LANES}")

    def invoke(self, name: str, result: str, kind: str, *args: str) -> str:
        self.declared[f"declare {result} @{name}({', '.join([kind] * len(args))})"] = None
        return self.line(f"call {result} @{name}({', '.join(f'{kind} {x}' for x in args)})")

    def select(self, mask: str, yes: str, no: str) -> str:
        return self.line(f"select {self.mask} {mask}, {self.real} {yes}, {self.real} {no}")

    def is_true(self, x: str) -> str:
        return self.line(f"fcmp une {self.real} {x}, zeroinitializer")

    def any_lane(self, mask: str) -> str:
        return self.invoke(f"llvm.vector.reduce.or.v{self.width}i1", "i1", self.mask, mask)

    def libm(self, name: str, *args: str) -> str:
        result = "poison"
        for i in range(self.width):
            scalars = [self.line(f"extractelement {self.real} {x}, i32 {i}") for x in args]
            value = self.invoke(name, "double", "double", *scalars)
            result = self.line(f"insertelement {self.real} {result}, double {value}, i32 {i}")
        return result

    def polynomial(self, name: str, x: str) -> str:
        quick, outside = self.run(Program.of(_POLYNOMIAL[name](*inputs(1))), lambda _: x)
        mask = self.is_true(outside)
        any_lane = self.any_lane(mask)
        before, rare, after = self.label, f"rare{len(self.body)}", f"after{len(self.body)}"
        self.body += [f"br i1 {any_lane}, label %{rare}, label %{after}, !prof !0", f"{rare}:"]
        slow = self.select(mask, self.libm(name, x), quick)
        self.body += [f"br label %{after}", f"{after}:"]
        self.label = after
        return self.line(f"phi {self.real} [{quick}, %{before}], [{slow}, %{rare}]")

    def shift_bits(self, direction: str, x: str) -> str:
        bits = self.line(f"bitcast {self.real} {x} to {self.whole}")
        moved = self.line(f"{direction} {self.whole} {bits}, {self.splat('i64 52')}")
        if direction == "lshr":  # Make it the low bits of 2^52.
            moved = self.line(f"or {self.whole} {moved}, {self.splat(f'i64 {0x433 << 52}')}")
        return self.line(f"bitcast {self.whole} {moved} to {self.real}")

    def operation(self, op: str, *x: str) -> str:
        """Write the operation whose ``code`` this is. One that is not named here is libm's."""
        if op in _ARITHMETIC:
            return self.line(f"{_ARITHMETIC[op]} {self.flags} {self.real} {x[0]}, {x[1]}")
        if op in _INTRINSICS:
            return self.invoke(f"llvm.{op}.v{self.width}f64", self.real, self.real, *x)
        if op in _POLYNOMIAL:
            return self.polynomial(op, x[0])
        do, zero = self.operation, "zeroinitializer"
        match op:
            case "neg":
                return self.line(f"fneg {self.real} {x[0]}")
            case "lt" | "le" | "eq":
                mask = self.line(f"fcmp o{op} {self.real} {x[0]}, {x[1]}")
                return self.select(mask, self.literal(1.0), zero)
            case "where":
                return self.select(self.is_true(x[0]), x[1], x[2])
            case "pow2":  # 2^k for a whole k in [-1022, 1023]
                return self.shift_bits("shl", do("add", x[0], self.literal(2.0**52 + 1023)))
            case "exponent":  # floor(log2 x) for a positive normal x
                return do("sub", self.shift_bits("lshr", x[0]), self.literal(2.0**52 + 1023))
        return self.libm(op, *x)

    def run(self, program: Program, load: Callable[[int], str]) -> list[str]:
        names: list[str] = []
        for op, *args in program.steps:
            if op == "input":
                names.append(load(args[0]))
            elif op == "param":
                names.append(self.param(args[0]))
            elif op == "literal":
                names.append(self.literal(float.fromhex(args[0])))
            else:
                names.append(self.operation(OPERATIONS[op].code, *(names[i] for i in args)))
        return [names[i] for i in program.outputs]

    def function(self, lines: Sequence[str]) -> str:
        """Return the text of a kernel with this body."""
        return "\n".join([
            *self.declared,
            "define void @kernel(i64 %n, ptr %b0, ptr %b1, ptr %b2, ptr %params) #0 {",
            "head:", *lines, "ret void", "}",
            'attributes #0 = { nounwind "min-legal-vector-width"="512" }',
            '!0 = !{!"branch_weights", i32 1, i32 10000}',
        ])  # fmt: skip


def _text(program: Program, targets: Sequence[int], fuse: bool) -> str:
    # Wide vectors hide the latency of a short program. A long one needs the registers, and so
    # does any on a processor with few.
    short = len(program.steps) < 150 and "+avx512f" in cache.processor()[1]
    writer = Writer(16 if short else 8, fuse)
    real = writer.real
    results = writer.run(
        program, lambda i: writer.line(f"load {real}, ptr {writer.place(i)}, align 8")
    )
    for target, result in zip(targets, results, strict=True):  # All loads come before any store.
        place = writer.place(target)
        # Volatile, lest a choice become a masked store, which is slow on older AMD processors.
        writer.body.append(f"store volatile {real} {result}, ptr {place}, align 8")
    return writer.function([
        *writer.head, "br label %loop",
        "loop:", f"%i = phi i64 [0, %head], [%next, %{writer.label}]",
        *(f"%lane{b} = getelementptr double, ptr %b{b}, i64 %i" for b in range(WORK)),
        *writer.body,
        f"%next = add i64 %i, {writer.width}",
        "%more = icmp slt i64 %next, %n",
        "br i1 %more, label %loop, label %end",
        "end:",
    ])  # fmt: skip


def _machine() -> Any:
    name, features = cache.processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu=name, features=features, opt=2, reloc=reloc, codemodel="jitdefault", jit=True
    )


_compiler = functools.cache(_machine)  # An engine takes its machine over, so each needs a new one.


def _compile(text: str) -> bytes:
    machine, module = _compiler(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module)


def emit(program: Program, targets: Sequence[int], fuse: bool) -> tuple[int, object]:
    """Compile a program that stores its outputs in the rows ``targets``, numbered like inputs.

    Return the kernel's address and the object that keeps it alive. Only with ``fuse`` may a
    multiplication and an addition be rounded as one; nothing else is ever rearranged.
    """
    (address,), engine = link(_text(program.written_for("code"), targets, fuse), "kernel")
    return address, engine


def link(text: str, *names: str) -> tuple[list[int], object]:
    """Compile and load LLVM text. Return the addresses of the names, and what keeps them alive."""
    with jit.LOCK:  # LLVM is not thread-safe, and numba shares it.
        jit.start()
        if (code := cache.read(text)) is None:
            cache.write(text, code := _compile(text))
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return [engine.get_global_value_address(name) for name in names], engine


# After a time limit a thread may still be compiling. If Python ended meanwhile, LLVM would be torn
# down under it. So the process waits for that compilation, and lets no other begin.
atexit.register(jit.LOCK.acquire)
