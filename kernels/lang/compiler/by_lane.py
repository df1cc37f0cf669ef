"""Calling a scalar function from vector code, once for each active lane."""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from .emitter import Value
from .kinds import I32
from .lanewise import LaneValue, Lanewise, Tree, each, grow, leaves, members


def _assembled(builder: Any, llvm: Any, tree: Tree) -> Value:
    """A value of a type, from a tree of its scalars."""
    if (inner := members(llvm)) is None:
        return tree
    value = llvm(ir.Undefined)
    for index, (member, part) in enumerate(zip(inner, tree, strict=True)):
        scalar = _assembled(builder, member, part)
        is_vector = isinstance(llvm, ir.VectorType)
        value = (
            builder.insert_element(value, scalar, I32(index))
            if is_vector
            else builder.insert_value(value, scalar, index)
        )
    return value


def call_by_lane(lanewise: Lanewise, callee: Any, arguments: list[Tree], mask: Value) -> Tree:
    """Arguments and results pass through arrays on the stack. Lanes that are not active get zeros."""
    build, emitter, wide = lanewise.builder, lanewise.emitter, lanewise.wide

    def spilled(vector: Value) -> Value:
        """An array of the lanes. A bool takes a word, since a vector of them is stored as bits."""
        if vector.type.element == ir.IntType(1):
            vector = build.zext(vector, wide(I32))
        build.store(vector, slot := emitter.allocate(vector.type))
        return slot

    def cell(slot: Value, lane: Value) -> Value:
        return build.gep(build.bitcast(slot, slot.allocated_type.element.as_pointer()), [lane])

    def scalar(leaf: LaneValue, slot: Value, lane: Value) -> Value:
        if slot is None:
            return leaf.base
        value = build.load(cell(slot, lane))
        return (
            build.inttoptr(value, leaf.type)
            if isinstance(leaf.type, ir.PointerType)
            else _narrowed(build, value, leaf.type)
        )

    inputs = each(lambda leaf: None if leaf.varying is None else spilled(lanewise.vector(leaf)), arguments)
    types = grow(callee.ftype.return_type, lambda llvm: llvm)
    outputs = each(lambda llvm: spilled(wide(llvm)(None)), types)
    left = emitter.allocate(I32)
    build.store(lanewise.bits_of(mask), left)
    head, body, end = (build.append_basic_block() for _ in range(3))
    build.branch(head)
    build.position_at_end(head)
    bits = build.load(left)
    build.cbranch(build.icmp_unsigned("!=", bits, I32(0)), body, end)

    build.position_at_end(body)
    lane = build.cttz(bits, ir.IntType(1)(1))
    given = each(lambda leaf, slot: scalar(leaf, slot, lane), arguments, inputs)
    result = build.call(callee, [_assembled(build, *pair) for pair in zip(callee.ftype.args, given, strict=True)])
    for leaf, slot in zip(leaves(lanewise.uniform(result)), leaves(outputs), strict=True):
        is_bool = leaf.type == ir.IntType(1)
        build.store(build.zext(leaf.base, I32) if is_bool else leaf.base, cell(slot, lane))
    build.store(build.and_(bits, build.sub(bits, I32(1))), left)
    build.branch(head)

    build.position_at_end(end)
    return each(
        lambda llvm, slot: LaneValue(llvm, None, _narrowed(build, build.load(slot), wide(llvm))), types, outputs
    )


def _narrowed(builder: Any, value: Value, llvm: Any) -> Value:
    return value if value.type == llvm else builder.trunc(value, llvm)
