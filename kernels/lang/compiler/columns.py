"""The compiled form of `batches.Columns`."""

from __future__ import annotations

import typing
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba.core.errors import TypingError

from ..batches import WIDTH, NewColumns
from ..functions import AVX2
from ..memory import Buffer, Record
from . import compress
from .emitter import Emitter, Operation, Value, kind_of
from .kinds import (
    ANNOTATIONS,
    FLOAT,
    I8,
    I32,
    I64,
    INT,
    LONG,
    NONE,
    VEC3,
    Kind,
    Number,
    Pointer,
    Row,
    Struct,
    StructOfArrays,
    members_of,
)

IN_COLUMN = "gpurt.column"
"""Marks a load or a store in a column. With AVX2, `WIDTH` words on either side of it are this thread's own too."""


def _element_kind(like: Any) -> Kind:
    """The type of a value, or the one that an annotation names. A record is a table's, and a buffer is `scratch`."""
    if typing.get_origin(like) is Buffer:
        return Pointer(typing.get_args(like)[0], "local")
    if not isinstance(like, type):
        return kind_of(like)
    if like in ANNOTATIONS:
        return ANNOTATIONS[like]
    if issubclass(like, Record):
        return Row(like, "table")
    return Struct(like, tuple(map(_element_kind, typing.get_type_hints(like).values())))


def _word_count(kind: Kind) -> int:
    if isinstance(kind, Pointer | Row):
        return 2
    if isinstance(kind, Number):
        return 3 if kind == VEC3 else max(1, kind.bits // 32)
    return sum(map(_word_count, members_of(kind)))


def _marked(access: Value) -> Value:
    access.set_metadata(IN_COLUMN, access.module.add_metadata([]))
    return access


def _words(emitter: Emitter, kind: Kind, value: Value) -> Iterator[Value]:
    build = emitter.builder
    if kind == VEC3:
        yield from (build.extract_element(value, I32(axis)) for axis in range(3))
    elif isinstance(kind, Pointer | Row):
        yield from _words(emitter, LONG, build.ptrtoint(value, I64))
    elif not isinstance(kind, Number):
        for index, member in enumerate(members_of(kind)):
            yield from _words(emitter, member, build.extract_value(value, index))
    elif kind.bits == 64:
        whole = build.bitcast(value, I64)
        yield from (build.trunc(whole, I32), build.trunc(build.lshr(whole, I64(32)), I32))
    else:
        yield value if kind.bits == 32 else build.zext(value, I32)


def _assemble(emitter: Emitter, kind: Kind, places: Iterator[Value]) -> Value:
    build = emitter.builder
    if kind == VEC3:
        return emitter.vector(VEC3, [_assemble(emitter, FLOAT, places) for _ in range(3)])
    if isinstance(kind, Pointer | Row):
        return build.inttoptr(_assemble(emitter, LONG, places), emitter.type(kind))
    if not isinstance(kind, Number):
        return emitter.pack(kind, [_assemble(emitter, member, places) for member in members_of(kind)])
    if kind.bits == 64:
        low, high = (build.zext(_assemble(emitter, INT, places), I64) for _ in range(2))
        return build.bitcast(build.or_(low, build.shl(high, I64(32))), emitter.type(kind))
    if kind.bits < 32:
        return emitter.convert(_assemble(emitter, INT, places), INT, kind)
    return _marked(build.load(build.bitcast(next(places), emitter.type(kind).as_pointer()), align=4))


def _places(emitter: Emitter, soa: StructOfArrays, base: Value, index: Value) -> Iterator[Value]:
    build = emitter.builder
    first = build.gep(base, [build.mul(build.sext(index, I64), I64(4))], inbounds=True)
    for word in range(_word_count(soa.element)):
        yield build.gep(first, [I64(4 * word * soa.stride)], inbounds=True)


def allocate(wanted: NewColumns) -> Operation:
    # An odd number of cache lines between columns keeps one row's words from competing for a set of the cache.
    soa = StructOfArrays(_element_kind(wanted.like), (wanted.length // WIDTH | 1) * WIDTH)
    margin = WIDTH if AVX2 else 0
    storage = ir.ArrayType(I8, 4 * (soa.stride * _word_count(soa.element) + 2 * margin))

    def emit(emitter: Emitter) -> Value:
        build = emitter.builder
        return build.gep(build.bitcast(emitter.allocate(storage, 64), I8.as_pointer()), [I64(4 * margin)], True)

    return Operation(soa, emit)


def field(soa: StructOfArrays, name: str) -> Operation:
    if not isinstance(soa.element, Struct) or name not in soa.element.cls._fields:
        raise TypingError(f"{soa} have no field {name!r}")
    index, members = soa.element.cls._fields.index(name), soa.element.members
    offset = I64(4 * soa.stride * sum(map(_word_count, members[:index])))
    return Operation(StructOfArrays(members[index], soa.stride), lambda e, base: e.builder.gep(base, [offset], True))


def get_item(soa: StructOfArrays, index: Kind) -> Operation:
    if index != INT:
        raise TypingError(f"{soa} take an int as their index")
    return Operation(soa.element, lambda e, base, row: _assemble(e, soa.element, _places(e, soa, base, row)))


def set_item(soa: StructOfArrays, index: Kind, source: Kind) -> Operation:
    if (index, source) != (INT, soa.element):
        raise TypingError(f"cannot put a {source} in {soa} at a {index}")

    def emit(emitter: Emitter, base: Value, row: Value, value: Value) -> None:
        for place, word in zip(_places(emitter, soa, base, row), _words(emitter, source, value), strict=True):
            _marked(emitter.builder.store(word, emitter.builder.bitcast(place, word.type.as_pointer()), align=4))

    return Operation(NONE, emit)


def pack(soa: StructOfArrays, _: Kind, __: Kind, other: StructOfArrays, ___: Kind) -> Operation:
    if soa.element != other.element:
        raise TypingError(f"cannot pack {soa} into {other}")

    def by_halves(emitter: Emitter, base: Value, first: Value, bits: Value, target: Value, size: Value) -> Value:
        build, pointer = emitter.builder, compress.WORDS.as_pointer()
        for lane in range(0, WIDTH, compress.LANES):
            own = build.and_(build.lshr(bits, I32(lane)), I32(2**compress.LANES - 1))
            order, starts = (
                compress.packing_order(emitter, own),
                _places(emitter, soa, base, build.add(first, I32(lane))),
            )
            for start, end in zip(starts, _places(emitter, other, target, size), strict=True):
                column = build.load(build.bitcast(start, pointer), align=4)
                build.store(compress.permuted_by_avx2(emitter, column, order), build.bitcast(end, pointer), align=4)
            size = build.add(size, build.ctpop(own))
        return size

    def emit(emitter: Emitter, base: Value, first: Value, bits: Value, target: Value, size: Value) -> Value:
        build, words = emitter.builder, ir.VectorType(I32, WIDTH)
        mask = build.bitcast(build.trunc(bits, ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH))
        # One permutation serves every column.
        order = compress.compressed(emitter, words(list(range(WIDTH))), mask)
        for start, end in zip(_places(emitter, soa, base, first), _places(emitter, other, target, size), strict=True):
            column = build.load(build.bitcast(start, words.as_pointer()), align=4)
            build.store(compress.permuted(emitter, column, order), build.bitcast(end, words.as_pointer()), align=4)
        return build.add(size, build.ctpop(bits))

    return Operation(INT, by_halves if AVX2 else emit)
