"""An LLVM instruction builder that knows the dialect's types and the target."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types

from .. import values
from .kinds import (
    BOOL,
    DOUBLE,
    FLOAT,
    I8,
    I32,
    INT,
    LONG,
    U32,
    VEC3,
    Kind,
    Number,
    Static,
    Struct,
    llvm_type,
    members_of,
)

Value = Any


class Operation(NamedTuple):
    """What an operation gives for some argument types, and `emit(emitter, *values)` to generate it."""

    result: Kind
    emit: Callable[..., Value]


def kind_of(value: Any) -> Kind:
    """The type of a literal or a global."""
    if isinstance(value, bool | np.bool_):
        return BOOL
    if isinstance(value, values.Long):
        return LONG
    if isinstance(value, int | np.uint32):
        if isinstance(value, int) and -(2**31) <= value < 2**31:
            return INT
        return U32 if 0 <= value < 2**32 else LONG
    if isinstance(value, float | np.float32):
        return DOUBLE if isinstance(value, np.float64) else FLOAT
    if isinstance(value, values.Vec3):
        return VEC3
    if isinstance(value, tuple) and not callable(value):
        members = tuple(map(kind_of, value))
        return Struct(type(value), members) if hasattr(value, "_fields") else types.BaseTuple.from_types(members)
    return Static(value)


class Emitter:
    def __init__(self, function: Any, cuda: bool, exact: bool, callee: Callable[[Any], Any]) -> None:
        self.cuda, self.exact, self.callee = cuda, exact, callee
        self.module = function.module
        self.prologue = ir.IRBuilder(function.append_basic_block("prologue"))
        self.builder = ir.IRBuilder()

    def type(self, kind: Kind) -> Any:
        return llvm_type(kind, self.cuda)

    def constant(self, value: Any) -> Value:
        kind = kind_of(value)
        if isinstance(kind, Static):
            return I8(0)
        if kind == VEC3:
            return self.type(kind)([float(value.x), float(value.y), float(value.z), 0.0])
        if isinstance(kind, Number):
            return self.type(kind)(float(value) if kind.family == "f" else int(value))
        return self.type(kind)([self.constant(member) for member in value])

    def allocate(self, llvm: Any, align: int | None = None) -> Value:
        slot = self.prologue.alloca(llvm)
        slot.align = align
        return slot

    def pack(self, kind: Kind, members: Sequence[Value]) -> Value:
        packed = self.type(kind)(ir.Undefined)
        for index, member in enumerate(members):
            packed = self.builder.insert_value(packed, member, index)
        return packed

    def vector(self, kind: Number, lanes: Sequence[Value]) -> Value:
        """`lanes` as a vector, with zeros after them."""
        vector = self.type(kind)(None)
        for index, lane in enumerate(lanes):
            vector = self.builder.insert_element(vector, lane, I32(index))
        return vector

    def shuffle(self, first: Value, second: Value, order: Sequence[int]) -> Value:
        return self.builder.shuffle_vector(first, second, ir.VectorType(I32, len(order))(list(order)))

    def convert(self, value: Value, source: Kind, target: Kind) -> Value:
        build = self.builder
        if source == target:
            return value
        if not isinstance(target, Number):
            pairs = enumerate(zip(members_of(source), members_of(target), strict=True))
            return self.pack(target, [self.convert(build.extract_value(value, i), *pair) for i, pair in pairs])
        if target.lanes:
            first = self.vector(target, [self.convert(value, source, BOOL if target.family == "b" else FLOAT)])
            return self.shuffle(first, first, [0] * target.lanes)
        if target == BOOL:
            compare = build.fcmp_unordered if source.family == "f" else build.icmp_unsigned
            return compare("!=", value, value.type(0))
        llvm = self.type(target)
        if source.family == "f" and target.family == "f":
            return (build.fpext if target.bits > source.bits else build.fptrunc)(value, llvm)
        if source.family == "f":
            # A float out of range gives some integer, never LLVM's poison, so that clamping it afterwards is safe.
            if self.cuda:
                letters = ("r" if target.bits == 32 else "l", "f" if source.bits == 32 else "d")
                text = f"cvt.rzi.{target.family}{target.bits}.f{source.bits} $0, $1;"
                return self.assembly(text, "={},{}".format(*letters), llvm, [value])
            name = f"llvm.fpto{target.family}i.sat.i{target.bits}.f{source.bits}"
            return self.call(name, llvm, [value])
        if target.family == "f":
            return (build.sitofp if source.family == "s" else build.uitofp)(value, llvm)
        if target.bits <= source.bits:
            return build.trunc(value, llvm)
        return (build.sext if source.family == "s" else build.zext)(value, llvm)

    def call(self, name: str, result: Any, arguments: Sequence[Value]) -> Value:
        """Call an LLVM intrinsic by its full name."""
        function = self.module.globals.get(name)
        if function is None:
            function = ir.Function(self.module, ir.FunctionType(result, [a.type for a in arguments]), name)
        return self.builder.call(function, arguments)

    def frozen(self, value: Value) -> Value:
        """The value, or if it is poison, any fixed value. llvmlite has no method for this instruction."""
        freeze = ir.Instruction(self.builder.block, value.type, "freeze", [value])
        self.builder._insert(freeze)
        return freeze

    def assembly(self, text: str, constraints: str, result: Any, arguments: Sequence[Value]) -> Value:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        call = self.builder.asm(signature, text, constraints, arguments, side_effect=False)
        # With all three, LLVM may move it, or drop it if it is unused. llvmlite's `add` does not know the last.
        call.attributes.update(("readnone", "nounwind", "willreturn"))
        return call

    def each_lane(self, kind: Number, arguments: Sequence[Value], emit: Callable[..., Value]) -> Value:
        """Apply a scalar operation to a scalar, or to a vector lane by lane, as a GPU does."""
        if not kind.lanes:
            return emit(*arguments)
        used = range(3 if kind == VEC3 else kind.lanes)
        return self.vector(kind, [emit(*(self.builder.extract_element(a, I32(i)) for a in arguments)) for i in used])

    def ptx(self, instruction: str, kind: Number, arguments: Sequence[Value]) -> Value:
        """A floating-point PTX instruction, spelled out so that neither LLVM nor ptxas may fuse or relax it."""
        letter = "f" if kind.bits == 32 else "d"
        text = f"{instruction}.f{kind.bits} " + ", ".join(f"${i}" for i in range(len(arguments) + 1)) + ";"
        constraints = "=" + ",".join(letter * (len(arguments) + 1))
        return self.each_lane(kind, arguments, lambda *lane: self.assembly(text, constraints, lane[0].type, lane))

    def intrinsic(self, name: str, kind: Number, arguments: Sequence[Value]) -> Value:
        """A floating-point LLVM intrinsic."""
        suffix = (f"v{kind.lanes}" if kind.lanes else "") + f"f{kind.bits}"
        return self.call(f"llvm.{name}.{suffix}", self.type(kind), arguments)
