"""Reading and writing: fields of records and named tuples, rows of tables, components of vectors."""

from __future__ import annotations

import typing
from typing import Any

from llvmlite import ir
from numba.core.errors import TypingError

from ..functions import AVX2
from ..memory import Scratch, Table, dtype_of, fields_of, inline_array
from . import columns
from .emitter import Emitter, Operation, Value, kind_of
from .kinds import (
    ANNOTATIONS,
    BOOL,
    BYTE,
    FLOAT,
    I8,
    I32,
    I64,
    INT,
    LONG,
    NONE,
    U32,
    VEC3,
    Kind,
    Method,
    Pointer,
    Row,
    Static,
    Struct,
    StructOfArrays,
    require_widening,
)


def _cast(emitter: Emitter, address: Value, llvm: Any) -> Value:
    return emitter.builder.bitcast(address, llvm.as_pointer(address.type.addrspace))


def _advance(emitter: Emitter, address: Value, offset: int) -> Value:
    return emitter.builder.gep(address, [I64(offset)], inbounds=True)


def load(emitter: Emitter, address: Value, llvm: Any, align: int, space: str) -> Value:
    value = emitter.builder.load(_cast(emitter, address, llvm), align=align)
    if space == "table" or (space == "job" and not emitter.cuda):
        value.set_metadata("invariant.load", emitter.module.add_metadata([]))
    return value


def row_address(emitter: Emitter, table: Pointer, address: Value, index: Value, index_kind: Kind) -> Value:
    if index_kind not in (INT, U32, LONG):
        raise TypingError(f"a {index_kind} is not an index")
    stride = I64(dtype_of(table.element).itemsize)
    return emitter.builder.gep(address, [emitter.builder.mul(emitter.convert(index, index_kind, LONG), stride)])


def _read(element: Any, space: str, offset: int = 0, in_quads: bool = False) -> Operation:
    """Read `element` at `offset` from an address. With `in_quads`, the record is whole, aligned 16-byte quads."""
    if held := inline_array(element):
        return Operation(Pointer(held[0], space), lambda emitter, address: _advance(emitter, address, offset))
    if origin := typing.get_origin(element):
        pointer = Pointer(typing.get_args(element)[0], "table" if origin is Table else "buffer")

        def read_pointer(emitter: Emitter, address: Value) -> Value:
            number = load(emitter, _advance(emitter, address, offset), I64, 8, space)
            return emitter.builder.inttoptr(number, emitter.type(pointer))

        return Operation(pointer, read_pointer)
    if element not in ANNOTATIONS:
        return Operation(Row(element, space), lambda emitter, address: _advance(emitter, address, offset))
    kind = ANNOTATIONS[element]

    def emit(emitter: Emitter, address: Value) -> Value:
        build = emitter.builder
        wide_loads = (emitter.cuda or bool(AVX2)) and space == "table"
        if in_quads and kind.bits == 32 and (offset % 16 == 0 if kind == VEC3 else wide_loads):
            quad = load(emitter, _advance(emitter, address, offset - offset % 16), emitter.type(VEC3), 16, space)
            if emitter.cuda:  # The fence keeps LLVM from splitting this into a load for each word.
                quad = emitter.intrinsic("arithmetic.fence", VEC3, [quad])
            if kind == VEC3:  # The fourth lane is cleared: an integer there would be a denormal, and slow.
                return emitter.shuffle(quad, quad.type(None), [0, 1, 2, 4])
            return build.bitcast(build.extract_element(quad, I32(offset % 16 // 4)), emitter.type(kind))
        if kind == VEC3:
            return emitter.vector(VEC3, [_read(float, space, offset + 4 * i).emit(emitter, address) for i in range(3)])
        stored = BYTE if kind == BOOL else kind
        value = load(emitter, _advance(emitter, address, offset), emitter.type(stored), stored.bits // 8, space)
        return emitter.convert(value, stored, INT if kind == BYTE else kind)

    return Operation(INT if kind == BYTE else kind, emit)


def _write(element: Any, space: str, source: Kind, offset: int = 0) -> Operation:
    if space not in ("buffer", "local"):
        raise TypingError(f"a {space} is read-only")
    if element not in ANNOTATIONS:
        raise TypingError("write a record field by field")
    kind = ANNOTATIONS[element]
    require_widening(source, kind)

    def emit(emitter: Emitter, address: Value, value: Value) -> None:
        value = emitter.convert(value, source, kind)
        if kind == VEC3:
            parts = [emitter.builder.extract_element(value, I32(axis)) for axis in range(3)]
        else:
            parts = [emitter.convert(value, BOOL, BYTE) if kind == BOOL else value]
        for index, part in enumerate(parts):
            place = _cast(emitter, _advance(emitter, address, offset + 4 * index), part.type)
            emitter.builder.store(part, place, align=max(kind.bits // 8, 1))

    return Operation(NONE, emit)


def get_attribute(owner: Kind, name: str) -> Operation:
    if owner == VEC3 and name in ("x", "y", "z"):
        return Operation(FLOAT, lambda emitter, value: emitter.builder.extract_element(value, I32("xyz".index(name))))
    if isinstance(owner, Struct) and name == "_replace":
        return Operation(Method(owner), lambda emitter, value: value)
    if isinstance(owner, Struct) and name in owner.cls._fields:
        index = owner.cls._fields.index(name)
        return Operation(owner.members[index], lambda emitter, value: emitter.builder.extract_value(value, index))
    if isinstance(owner, Row) and name in fields_of(owner.record):
        field = fields_of(owner.record)[name]
        return _read(field.kind, owner.space, field.offset, owner.record.alignment >= 16)
    if isinstance(owner, StructOfArrays):
        return columns.field(owner, name)
    if isinstance(owner, Static) and hasattr(owner.value, name):
        constant = getattr(owner.value, name)
        return Operation(kind_of(constant), lambda emitter, _: emitter.constant(constant))
    raise TypingError(f"{owner} has no field {name!r}")


def set_attribute(owner: Kind, name: str, source: Kind) -> Operation:
    if not isinstance(owner, Row) or name not in fields_of(owner.record):
        raise TypingError(f"cannot assign to {name!r} of {owner}")
    field = fields_of(owner.record)[name]
    return _write(field.kind, owner.space, source, field.offset)


def get_item(owner: Kind, index_kind: Kind) -> Operation:
    if owner == VEC3 and index_kind == INT:

        def component(emitter: Emitter, vector: Value, axis: Value) -> Value:
            build = emitter.builder
            x, y, z = (build.extract_element(vector, I32(i)) for i in range(3))
            y_or_z = build.select(build.icmp_signed("==", axis, I32(1)), y, z)
            return build.select(build.icmp_signed("==", axis, I32(0)), x, y_or_z)

        return Operation(FLOAT, component)
    if not isinstance(owner, Pointer):
        raise TypingError(f"cannot index {owner}; unpack a tuple instead")
    read = _read(owner.element, owner.space)
    return Operation(read.result, lambda e, table, index: read.emit(e, row_address(e, owner, table, index, index_kind)))


def set_item(owner: Kind, index_kind: Kind, source: Kind) -> Operation:
    if not isinstance(owner, Pointer):
        raise TypingError(f"cannot assign to an item of {owner}")
    write = _write(owner.element, owner.space, source)
    return Operation(NONE, lambda e, table, i, value: write.emit(e, row_address(e, owner, table, i, index_kind), value))


def allocate(scratch: Scratch) -> Operation:
    size = dtype_of(scratch.element).itemsize * scratch.length

    def emit(emitter: Emitter) -> Value:
        return _cast(emitter, emitter.allocate(ir.ArrayType(I8, size), 16 if emitter.cuda else 32), I8)

    return Operation(Pointer(scratch.element, "local"), emit)
