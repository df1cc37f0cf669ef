"""The vector form of each LLVM instruction, on values that may differ from lane to lane."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from .emitter import Emitter, Value
from .kinds import I8, I32, I64
from .llvm_versions import pointer_suffix


class LaneValue(NamedTuple):
    """One scalar a lane: `base + varying * factor`, where either part may be None.

    Keeping that form for as long as possible turns most loads into scalar or contiguous ones, and the rest into gathers
    with 32-bit indices. Only a 32-bit `varying` is scaled or has a base. A pointer's base is an `i8*`.
    """

    type: Any
    base: Value = None
    varying: Value = None
    factor: int = 1


Tree = Any
"""A `LaneValue`, or for a struct or a short vector a list of trees."""


def members(llvm: Any) -> Sequence[Any] | None:
    if isinstance(llvm, ir.VectorType):
        return [llvm.element] * int(llvm.count)
    return llvm.elements if isinstance(llvm, ir.LiteralStructType) else None


def grow(llvm: Any, leaf: Callable[[Any], Any]) -> Tree:
    """A tree for a type, with `leaf(type)` for each scalar in turn."""
    inner = members(llvm)
    return leaf(llvm) if inner is None else [grow(member, leaf) for member in inner]


def leaves(tree: Tree) -> Iterator[Any]:
    if isinstance(tree, list):
        for member in tree:
            yield from leaves(member)
    else:
        yield tree


def each(function: Callable[..., Any], *trees: Tree) -> Tree:
    if isinstance(trees[0], list):
        return [each(function, *parts) for parts in zip(*trees, strict=True)]
    return function(*trees)


def _size(llvm: Any) -> int:
    return 8 if isinstance(llvm, ir.PointerType | ir.DoubleType) else int(getattr(llvm, "width", 32)) // 8


def alignment(llvm: Any) -> int:
    return min(4, _size(llvm))


def _suffix(llvm: Any) -> str:
    return f"v{llvm.count}{llvm.element.intrinsic_name}"


@functools.cache
def _lane_numbers(width: int) -> Value:
    """One object for each width, so that `is` tells a run of consecutive values."""
    return ir.VectorType(I32, width)(list(range(width)))


class Lanewise:
    def __init__(self, emitter: Emitter, width: int) -> None:
        self.emitter, self.builder, self.width = emitter, emitter.builder, width
        self.numbers, self.bits, self.nobody = _lane_numbers(width), ir.IntType(width), self.wide(ir.IntType(1))(None)

    def wide(self, llvm: Any) -> Any:
        return ir.VectorType(I64 if isinstance(llvm, ir.PointerType) else llvm, self.width)

    def mask_of(self, bits: Value) -> Value:
        return self.builder.bitcast(self.builder.trunc(bits, self.bits), self.nobody.type)

    def bits_of(self, mask: Value) -> Value:
        return self.builder.zext(self.builder.bitcast(mask, self.bits), I32)

    def stored_type(self, llvm: Any) -> Any:
        """The type in which a value passes from one block to another."""
        return llvm

    def to_stored(self, value: Value) -> Value:
        return value

    def from_stored(self, stored: Value, llvm: Any) -> Value:
        return stored

    def uniform(self, value: Value) -> Tree:
        """The same value in every lane."""
        inner = members(value.type)
        if inner is None:
            return LaneValue(value.type, value)
        if isinstance(value, ir.Constant):
            given = value.constant if isinstance(value.constant, list | tuple) else [m(value.constant) for m in inner]
            return [self.uniform(member) for member in given]
        if isinstance(value.type, ir.VectorType):
            return [self.uniform(self.builder.extract_element(value, I32(index))) for index in range(len(inner))]
        return [self.uniform(self.builder.extract_value(value, index)) for index in range(len(inner))]

    def vector(self, lane_value: LaneValue) -> Value:
        build, llvm = self.builder, self.wide(lane_value.type)
        total = lane_value.varying
        if total is not None and total.type != llvm:
            total = build.sext(total, llvm)
        if lane_value.factor != 1:
            total = build.mul(total, llvm([lane_value.factor] * self.width))
        if lane_value.base is None:
            return total
        base = build.ptrtoint(lane_value.base, I64) if isinstance(lane_value.type, ir.PointerType) else lane_value.base
        if isinstance(base, ir.Constant):
            splat = llvm(ir.Undefined if base.constant is ir.Undefined else [base] * self.width)
        else:
            splat = self.emitter.shuffle(build.insert_element(llvm(None), base, I32(0)), llvm(None), [0] * self.width)
        return splat if total is None else build.add(splat, total)

    def apply(self, result: Any, operands: Sequence[LaneValue], emit: Callable[..., Value]) -> LaneValue:
        """`emit` on scalars if all the operands are uniform, else on vectors."""
        if all(operand.varying is None for operand in operands):
            return LaneValue(result, emit(*(operand.base for operand in operands)))
        return LaneValue(result, None, emit(*map(self.vector, operands)))

    def binary(self, name: str, flags: Sequence[str], left: LaneValue, right: LaneValue, mask: Value) -> LaneValue:
        build = self.builder
        if name == "add" and (left.varying is None) != (right.varying is None):
            moving, fixed = (left, right) if right.varying is None else (right, left)
            if moving.varying is self.numbers and moving.base is not None:
                return moving._replace(base=build.add(moving.base, fixed.base))
        if name == "mul" and left.type == I64 and isinstance(right.base, ir.Constant) and self._is_narrow(left):
            base = None if left.base is None else build.mul(left.base, right.base)
            return LaneValue(I64, base, left.varying, left.factor * right.base.constant)
        if name in ("sdiv", "udiv", "srem", "urem") and right.varying is not None:
            right = LaneValue(
                right.type, None, build.select(mask, self.vector(right), self.wide(right.type)([1] * self.width))
            )
        method = getattr(build, name + "_" * (name in ("and", "or")))
        return self.apply(left.type, [left, right], lambda a, b: method(a, b, flags=flags))

    def _is_narrow(self, lane_value: LaneValue) -> bool:
        return lane_value.varying is not None and bool(lane_value.varying.type == self.numbers.type)

    def cast(self, name: str, source: LaneValue, target: Any) -> LaneValue:
        build = self.builder
        if isinstance(target, ir.PointerType):
            if name == "bitcast":
                return source._replace(type=I8.as_pointer())
            return self.apply(
                I8.as_pointer(), [source], lambda v: v if members(v.type) else build.inttoptr(v, I8.as_pointer())
            )
        if name == "ptrtoint" and source.varying is not None:
            return LaneValue(target, None, self.vector(source))
        if name == "sext" and self._is_narrow(source) and (source.base is None or source.varying is self.numbers):
            return source._replace(type=target, base=None if source.base is None else build.sext(source.base, target))
        return self.apply(
            target, [source], lambda v: getattr(build, name)(v, self.wide(target) if members(v.type) else target)
        )

    def advance(self, pointer: LaneValue, offset: LaneValue) -> LaneValue:
        """A pointer moved by a 64-bit number of bytes."""
        build = self.builder
        if pointer.base is not None and (
            offset.varying is None or (pointer.varying is None and self._is_narrow(offset))
        ):
            moving = pointer if offset.varying is None else offset
            base = pointer.base if offset.base is None else build.gep(pointer.base, [offset.base])
            return LaneValue(pointer.type, base, moving.varying, moving.factor)
        if pointer.base is not None and all(
            self._is_narrow(part) and part.factor % 4 == 0 for part in (pointer, offset)
        ):
            first, second = (self.words(part) for part in (pointer, offset))
            base = pointer.base if offset.base is None else build.gep(pointer.base, [offset.base])
            return LaneValue(pointer.type, base, build.add(first, second), 4)
        return LaneValue(pointer.type, None, build.add(self.vector(pointer), self.vector(offset)))

    def words(self, lane_value: LaneValue) -> Value:
        """The varying part of an address in words. They are counted in 32 bits, so no table may be over 8 GiB."""
        return self.builder.mul(lane_value.varying, self.numbers.type([lane_value.factor // 4] * self.width))

    def intrinsic(self, name: str, result: Any, operands: Sequence[LaneValue]) -> LaneValue:
        family, build = name.split(".")[1], self.builder
        if family in ("fptosi", "fptoui"):
            return self.apply(result, operands, lambda value: self._to_integer(family, value, result))
        flags = [operand.base for operand in operands[1:]] if family in ("cttz", "ctlz") else []

        def emit(*values: Value) -> Value:
            suffix = _suffix(values[0].type) if members(values[0].type) else values[0].type.intrinsic_name
            if family in ("cttz", "ctlz", "ctpop", "bitreverse") and not members(values[0].type):
                return getattr(build, family)(*values, *flags)
            return self.emitter.call(f"llvm.{family}.{suffix}", values[0].type, [*values, *flags])

        return self.apply(result, operands[: len(operands) - len(flags)], emit)

    def _to_integer(self, family: str, value: Value, result: Any) -> Value:
        """Saturating, without the intrinsic, which processors would run a lane at a time."""
        build, count = self.builder, self.width if members(value.type) else 0
        reach = 2.0 ** (result.width - (family == "fptosi"))
        for test, limit in ((">", -reach * (family == "fptosi")), ("<", reach * (1.0 - 2.0**-24))):
            bound = value.type([limit] * count if count else limit)
            value = build.select(build.fcmp_ordered(test, value, bound), value, bound)
        return getattr(build, family)(value, self.wide(result) if count else result)

    def _addresses(self, pointer: LaneValue, llvm: Any) -> Value:
        build, pointers = self.builder, ir.VectorType(llvm.as_pointer(), self.width)
        if pointer.base is None or pointer.varying is None or pointer.factor % 4:
            return build.inttoptr(self.vector(pointer), pointers)
        words = self.words(pointer)
        addresses = build.gep(build.bitcast(pointer.base, I32.as_pointer()), [I32(0)])
        # llvmlite takes no vector as an index, so it is put in afterwards.
        addresses.indices, addresses.type = [words], ir.VectorType(I32.as_pointer(), self.width)
        return build.bitcast(addresses, pointers)

    def _parts(self, pointer: LaneValue, llvm: Any) -> Tree:
        """The address of each scalar of a short vector, or of the scalar."""
        if members(llvm) is None:
            return pointer
        return [self.advance(pointer, LaneValue(I64, I64(4 * index))) for index in range(llvm.count)]

    def load(self, pointer: LaneValue, llvm: Any, mask: Value, in_column: bool) -> Tree:
        build = self.builder

        def one(address: LaneValue, scalar: Any) -> LaneValue:
            if address.varying is None:
                place = build.bitcast(address.base, scalar.as_pointer())
                return LaneValue(scalar, build.load(place, align=alignment(scalar)))
            if address.varying is self.numbers and address.factor == _size(scalar):
                place = build.bitcast(address.base, self.wide(scalar).as_pointer())
                return LaneValue(scalar, None, self._load_run(place, scalar, mask, in_column))
            return LaneValue(scalar, None, self._gather(address, scalar, mask))

        return each(one, self._parts(pointer, llvm), grow(llvm, lambda scalar: scalar))

    def store(self, value: LaneValue, pointer: LaneValue, mask: Value, in_column: bool) -> None:
        vector = self.vector(value)
        if pointer.varying is self.numbers and pointer.factor == _size(value.type):
            self._store_run(vector, self.builder.bitcast(pointer.base, vector.type.as_pointer()), mask, in_column)
        else:
            self._scatter(vector, pointer, mask)

    def atomic(self, operation: str, pointer: LaneValue, amount: LaneValue, mask: Value) -> None:
        """There is no vector atomic, so a loop does one for each active lane. Lanes may share an address."""
        build, addresses, amounts = self.builder, self.vector(pointer), self.vector(amount)
        with cgutils.for_range(build, I32(self.width)) as loop, build.if_then(build.extract_element(mask, loop.index)):
            address = build.inttoptr(build.extract_element(addresses, loop.index), amount.type.as_pointer())
            build.atomic_rmw(operation, address, build.extract_element(amounts, loop.index), "monotonic")

    def _load_run(self, place: Value, llvm: Any, mask: Value, in_column: bool) -> Value:
        name, vector = f"llvm.masked.load.{_suffix(self.wide(llvm))}.{pointer_suffix(self.wide(llvm))}", self.wide(llvm)
        return self.emitter.call(name, vector, [place, I32(alignment(llvm)), mask, vector(None)])

    def _store_run(self, vector: Value, place: Value, mask: Value, in_column: bool) -> None:
        name = f"llvm.masked.store.{_suffix(vector.type)}.{pointer_suffix(vector.type)}"
        self.emitter.call(name, ir.VoidType(), [vector, place, I32(alignment(vector.type.element)), mask])

    def _gather(self, pointer: LaneValue, llvm: Any, mask: Value) -> Value:
        name, vector = (
            f"llvm.masked.gather.{_suffix(self.wide(llvm))}.v{self.width}{pointer_suffix(llvm)}",
            self.wide(llvm),
        )
        return self.emitter.call(
            name, vector, [self._addresses(pointer, llvm), I32(alignment(llvm)), mask, vector(None)]
        )

    def _scatter(self, vector: Value, pointer: LaneValue, mask: Value) -> None:
        llvm = vector.type.element
        name = f"llvm.masked.scatter.{_suffix(vector.type)}.v{self.width}{pointer_suffix(llvm)}"
        self.emitter.call(name, ir.VoidType(), [vector, self._addresses(pointer, llvm), I32(alignment(llvm)), mask])
