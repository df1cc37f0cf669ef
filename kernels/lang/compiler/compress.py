"""Vector compress: moving the lanes that a mask selects to the front of a vector."""

from __future__ import annotations

from llvmlite import ir

from .emitter import Emitter, Value
from .kinds import I8, I32
from .llvm_versions import HAS_VECTOR_COMPRESS

LANES = 8
WORDS = ir.VectorType(I32, LANES)


def packing_order(emitter: Emitter, bits: Value) -> Value:
    """The lanes of the set bits, of which there are eight at most, and then the others. It is read from a table."""
    build, row = emitter.builder, ir.VectorType(I8, LANES)
    table = emitter.module.globals.get(name := "packing_orders")
    if table is None:
        orders = [row(sorted(range(LANES), key=lambda lane: ~n >> lane & 1)) for n in range(2**LANES)]
        table = ir.GlobalVariable(emitter.module, ir.ArrayType(row, len(orders)), name)
        table.linkage, table.global_constant, table.initializer = "private", True, table.value_type(orders)
    return build.zext(build.load(build.gep(table, [I32(0), bits])), WORDS)


def permuted_by_avx2(emitter: Emitter, words: Value, order: Value) -> Value:
    return emitter.call("llvm.x86.avx2.permd", WORDS, [words, order])


def permuted(emitter: Emitter, words: Value, order: Value) -> Value:
    """`words[order]`, on any processor. LLVM makes one instruction of it where there is one."""
    build, count = emitter.builder, words.type.count
    order, result = build.and_(order, order.type([count - 1] * count)), words.type(None)
    for lane in map(I32, range(count)):
        result = build.insert_element(result, build.extract_element(words, build.extract_element(order, lane)), lane)
    return result


def compressed(emitter: Emitter, words: Value, mask: Value) -> Value:
    """The words that `mask` selects, and then zeros. There are 8 or 16."""
    build, count = emitter.builder, words.type.count
    if HAS_VECTOR_COMPRESS:
        name = f"llvm.experimental.vector.compress.v{count}i32"
        return emitter.call(name, words.type, [words, mask, words.type(None)])
    # Each eight are packed by the table, and stored after those before them.
    kept, packed, size = build.select(mask, words, words.type(None)), emitter.allocate(words.type), I32(0)
    bits = build.zext(build.bitcast(mask, ir.IntType(count)), I32)
    build.store(words.type(None), packed)
    for first in range(0, count, LANES):
        own = build.and_(build.lshr(bits, I32(first)), I32(2**LANES - 1))
        part = permuted(emitter, emitter.shuffle(kept, kept, range(first, first + LANES)), packing_order(emitter, own))
        place = build.gep(build.bitcast(packed, I32.as_pointer()), [size])
        build.store(part, build.bitcast(place, WORDS.as_pointer()), align=4)
        size = build.add(size, build.ctpop(own))
    return build.load(packed)
