"""The compiled form of each function in `lang.primitives`, of the value types' constructors, and of `range`."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.errors import TypingError

from .. import primitives, values
from ..functions import AVX2, NO_FMA
from ..memory import dtype_of
from . import compress
from .access import load, row_address
from .arithmetic import Rule, conversion, extreme, promoted
from .emitter import Emitter, Operation, Value
from .kinds import (
    ANNOTATIONS,
    BOOL,
    DOUBLE,
    FLOAT,
    I8,
    I32,
    I64,
    INT,
    LANES,
    LONG,
    MASKS,
    NONE,
    RANGE,
    U32,
    VEC3,
    Kind,
    Number,
    Pointer,
    require_widening,
)
from .llvm_versions import pointer_suffix


def _typed(result: Kind, parameters: tuple[Kind, ...], emit: Any) -> Rule:
    """A primitive with one signature, to which its arguments are widened."""

    def rule(*kinds: Kind) -> Operation:
        pairs = list(zip(kinds, parameters, strict=True))
        for pair in pairs:
            require_widening(*pair)
        return Operation(
            result, lambda e, *given: emit(e, *(e.convert(v, *p) for v, p in zip(given, pairs, strict=True)))
        )

    return rule


def _floating(llvm_name: str) -> Rule:
    def emit(emitter: Emitter, kind: Number, *arguments: Value) -> Value:
        if emitter.cuda and llvm_name == "sqrt":
            return emitter.ptx("sqrt.rn" if emitter.exact or kind.bits == 64 else "sqrt.approx.ftz", kind, arguments)
        if NO_FMA and llvm_name == "fma" and kind.bits == 32:
            build, wide = emitter.builder, ir.VectorType(ir.DoubleType(), kind.lanes) if kind.lanes else ir.DoubleType()
            a, b, c = (build.fpext(argument, wide) for argument in arguments)
            return build.fptrunc(build.fadd(build.fmul(a, b), c), emitter.type(kind))
        return emitter.intrinsic(llvm_name, kind, arguments)

    def rule(*kinds: Kind) -> Operation:
        operation = promoted(kinds, emit)
        if operation.result.family != "f":
            raise TypingError(f"{llvm_name} takes floats, not {kinds}")
        return operation

    return rule


def _quotient(emitter: Emitter, a: Value, b: Value) -> Value:
    """A step of Newton's method for the reciprocal, and then one for the quotient, after Markstein."""
    if not emitter.cuda:
        return emitter.builder.fdiv(a, b)

    def refined(guess: Value, inverse: Value, target: Value) -> Value:
        residual = emitter.intrinsic("fma", FLOAT, [emitter.builder.fneg(b), guess, target])
        return emitter.intrinsic("fma", FLOAT, [residual, inverse, guess])

    rough = emitter.ptx("rcp.approx.ftz", FLOAT, [b])
    inverse = refined(rough, rough, b.type(1.0))
    return refined(emitter.builder.fmul(a, inverse), inverse, a)


def _extreme_bits(symbol: str) -> Rule:
    def emit(emitter: Emitter, kind: Number, *pair: Value) -> Value:
        build = emitter.builder
        a, b = (build.bitcast(value, ir.VectorType(I32, kind.lanes)) for value in pair)
        return build.bitcast(build.select(build.icmp_signed(symbol, a, b), a, b), pair[0].type)

    return lambda a, b: promoted((a, b), emit)


def _select(condition: Kind, if_true: Kind, if_false: Kind) -> Operation:
    if condition in MASKS.values():
        lanes = LANES[condition.lanes]
        return _typed(lanes, (condition, lanes, lanes), lambda e, *given: e.builder.select(*given))(
            condition, if_true, if_false
        )
    if condition != BOOL or if_true != if_false:
        raise TypingError(f"cannot select between {if_true} and {if_false} by {condition}")
    return Operation(if_true, lambda emitter, *arguments: emitter.builder.select(*arguments))


def _load_lanes(count: int) -> Rule:
    def rule(table: Kind, index_kind: Kind) -> Operation:
        def emit(emitter: Emitter, address: Value, index: Value) -> Value:
            first = row_address(emitter, table, address, index, index_kind)
            return load(emitter, first, emitter.type(LANES[count]), 4 * count, table.space)

        return Operation(LANES[count], emit)

    return rule


def _store8(table: Kind, index_kind: Kind, source: Kind) -> Operation:
    def emit(emitter: Emitter, address: Value, index: Value, value: Value) -> None:
        first, lanes = row_address(emitter, table, address, index, index_kind), emitter.convert(value, source, LANES[8])
        emitter.builder.store(lanes, emitter.builder.bitcast(first, lanes.type.as_pointer(first.type.addrspace)), 4)

    return Operation(NONE, emit)


def _recast(table: Kind, index_kind: Kind, element: Kind) -> Operation:
    result = Pointer(element.value, table.space)
    return Operation(result, lambda emitter, address, index, _: row_address(emitter, table, address, index, index_kind))


def _mask_bits(mask: Kind) -> Operation:
    return Operation(INT, lambda e, value: e.builder.zext(e.builder.bitcast(value, ir.IntType(mask.lanes)), I32))


def _sorted_keys(emitter: Emitter, keys: Value) -> Value:
    """A bitonic network. Each stage pairs lanes that differ by some bits, and the lower takes the greater key."""
    build, count = emitter.builder, keys.type.count
    whole, lanes = ir.VectorType(I32, count), range(count)
    tagged = build.or_(build.and_(build.bitcast(keys, whole), whole([~7] * count)), whole([i & 7 for i in lanes]))
    for flip in (1, 3, 1, 7, 2, 1):
        partner = emitter.shuffle(tagged, tagged, [lane ^ flip for lane in lanes])
        greater, lesser = (build.select(build.icmp_signed(test, tagged, partner), tagged, partner) for test in "><")
        tagged = emitter.shuffle(greater, lesser, [lane + count * (lane > lane ^ flip) for lane in lanes])
    return tagged


def _with_values(emitter: Emitter, tagged: Value, values: Value) -> Value:
    build = emitter.builder
    order = build.and_(tagged, tagged.type([7] * 8))
    moved = [build.extract_element(values, build.extract_element(order, I32(lane))) for lane in range(8)]
    return emitter.pack(_SORTED, [build.bitcast(tagged, values.type), emitter.vector(LANES[8], moved)])


def _sort_both(emitter: Emitter, *sets: Value) -> Value:
    keys, values = ([emitter.builder.extract_value(given, part) for given in sets] for part in range(2))
    tagged = _sorted_keys(emitter, emitter.shuffle(keys[0], keys[1], range(16)))
    halves = (emitter.shuffle(tagged, tagged, range(first, first + 8)) for first in (0, 8))
    return emitter.pack(_BOTH_SORTED, [_with_values(emitter, *pair) for pair in zip(halves, values, strict=True)])


def _pack_lanes(emitter: Emitter, mask: Value, values: Value) -> Value:
    """As integers, since LLVM aborts on floats where the processor has no instruction to compress with."""
    build, whole = emitter.builder, ir.VectorType(I32, 8)
    if AVX2:
        order = compress.packing_order(emitter, build.zext(build.bitcast(mask, ir.IntType(8)), I32))
        kept = build.select(mask, build.bitcast(values, whole), whole(None))
        return build.bitcast(compress.permuted_by_avx2(emitter, kept, order), values.type)
    return build.bitcast(compress.compressed(emitter, build.bitcast(values, whole), mask), values.type)


def _equal_bits(kind: Number, _: Kind) -> Operation:
    def emit(emitter: Emitter, lanes: Value, bits: Value) -> Value:
        build, whole = emitter.builder, ir.VectorType(I32, kind.lanes)
        wanted = emitter.shuffle(build.insert_element(whole(None), bits, I32(0)), whole(None), [0] * kind.lanes)
        return build.icmp_signed("==", build.bitcast(lanes, whole), wanted)

    return _typed(MASKS[kind.lanes], (kind, INT), emit)(kind, _)


def _highest_bit(emitter: Emitter, bits: Value) -> Value:
    if emitter.cuda:  # From a count of leading zeros, ptxas would make three instructions.
        return emitter.assembly("bfind.u32 $0, $1;", "=r,r", I32, [bits])
    return emitter.builder.sub(I32(31), emitter.builder.ctlz(bits, _UNDEFINED_AT_ZERO))


def _opaque(emitter: Emitter, bits: Value) -> Value:
    return emitter.assembly("mov.b32 $0, $1;", "=r,r", I32, [bits]) if emitter.cuda else bits


def _permute_bytes(emitter: Emitter, low: Value, high: Value, selector: Value) -> Value:
    if emitter.cuda:
        return emitter.assembly("prmt.b32 $0, $1, $2, $3;", "=r,r,r,r", I32, [low, high, selector])
    build, result = emitter.builder, I32(0)
    both = build.or_(build.zext(low, I64), build.shl(build.zext(high, I64), I64(32)))
    for place in range(4):
        digit = build.and_(build.lshr(selector, I32(4 * place)), I32(7))
        byte = build.and_(build.trunc(build.lshr(both, build.zext(build.shl(digit, I32(3)), I64)), I32), I32(255))
        result = build.or_(result, build.shl(byte, I32(8 * place)))
    return result


def _atomic_add(table: Kind, index_kind: Kind, amount_kind: Kind) -> Operation:
    kind = ANNOTATIONS.get(table.element) if isinstance(table, Pointer) and table.space == "buffer" else None
    if kind not in (INT, U32, LONG, FLOAT, DOUBLE):
        raise TypingError(f"atomic_add takes a job's Buffer of int, U32, Long, float or Double, not a {table}")
    require_widening(amount_kind, kind)

    def emit(emitter: Emitter, address: Value, index: Value, amount: Value) -> None:
        row = row_address(emitter, table, address, index, index_kind)
        counter = emitter.builder.bitcast(row, emitter.type(kind).as_pointer(row.type.addrspace))
        value = emitter.convert(amount, amount_kind, kind)
        if emitter.cuda and kind.family == "f":  # Some versions of LLVM would make a loop of compare-and-swap.
            text, letter = f"red.global.add.f{kind.bits} [$0], $1;", "f" if kind.bits == 32 else "d"
            signature = ir.FunctionType(ir.VoidType(), [counter.type, value.type])
            emitter.builder.asm(signature, text, f"l,{letter},~{{memory}}", [counter, value], side_effect=True)
        else:
            emitter.builder.atomic_rmw("fadd" if kind.family == "f" else "add", counter, value, "monotonic")

    return Operation(NONE, emit)


def _prefetch(table: Kind, index_kind: Kind) -> Operation:
    def emit(emitter: Emitter, address: Value, index: Value) -> None:
        row = row_address(emitter, table, address, index, index_kind)
        for line in range(0, 0 if emitter.cuda else dtype_of(table.element).itemsize, 64):
            arguments = [emitter.builder.gep(row, [I64(line)]), I32(0), I32(3), I32(1)]
            emitter.call(f"llvm.prefetch.{pointer_suffix(I8)}", ir.VoidType(), arguments)

    return Operation(NONE, emit)


def _range(*kinds: Kind) -> Operation:
    def emit(emitter: Emitter, *bounds: Value) -> Value:
        start, stop, step = (*([I32(0)] if len(bounds) == 1 else []), *bounds, I32(1))[:3]
        return emitter.pack(RANGE, [start, stop, step])

    return _typed(RANGE, (INT,) * len(kinds), emit)(*kinds)


def advance_range(emitter: Emitter, bounds: Value) -> Value:
    """What is left of a range after its first number."""
    build = emitter.builder
    return build.insert_value(bounds, build.add(build.extract_value(bounds, 0), build.extract_value(bounds, 2)), 0)


def _first_of_range(emitter: Emitter, bounds: Value) -> Value:
    build = emitter.builder
    index, stop, step = (build.extract_value(bounds, member) for member in range(3))
    rising = build.icmp_signed(">", step, I32(0))
    valid = build.select(rising, build.icmp_signed("<", index, stop), build.icmp_signed(">", index, stop))
    return emitter.pack(types.Pair(INT, BOOL), [index, valid])


_SORTED = types.UniTuple(LANES[8], 2)
_BOTH_SORTED = types.UniTuple(_SORTED, 2)
_UNDEFINED_AT_ZERO = ir.IntType(1)(1)

RULES: dict[Any, Rule] = {
    values.U32: conversion(U32),
    values.Long: conversion(LONG),
    values.Double: conversion(DOUBLE),
    values.Vec3: _typed(VEC3, (FLOAT,) * 3, lambda emitter, *components: emitter.vector(VEC3, components)),
    primitives.real: conversion(FLOAT),
    primitives.sqrt: _floating("sqrt"),
    primitives.floor: _floating("floor"),
    primitives.fma: _floating("fma"),
    primitives.quotient: _typed(FLOAT, (FLOAT, FLOAT), _quotient),
    primitives.minimum: extreme("<"),
    primitives.maximum: extreme(">"),
    primitives.minimum_bits: _extreme_bits("<"),
    primitives.maximum_bits: _extreme_bits(">"),
    primitives.select: _select,
    primitives.load4: _load_lanes(4),
    primitives.load8: _load_lanes(8),
    primitives.recast: _recast,
    primitives.store8: _store8,
    primitives.lane: lambda *_: Operation(FLOAT, lambda e, lanes, index: e.builder.extract_element(lanes, index)),
    primitives.mask_bits: _mask_bits,
    primitives.sort_lanes: _typed(_SORTED, (LANES[8],) * 2, lambda e, k, v: _with_values(e, _sorted_keys(e, k), v)),
    primitives.sort_both: _typed(_BOTH_SORTED, (_SORTED,) * 2, _sort_both),
    primitives.pack_lanes: _typed(LANES[8], (MASKS[8], LANES[8]), _pack_lanes),
    primitives.equal_bits: _equal_bits,
    primitives.count_bits: _typed(INT, (U32,), lambda e, bits: e.builder.ctpop(bits)),
    primitives.lowest_bit: _typed(INT, (U32,), lambda e, bits: e.builder.cttz(bits, _UNDEFINED_AT_ZERO)),
    primitives.highest_bit: _typed(INT, (U32,), _highest_bit),
    primitives.reverse_bits: _typed(U32, (U32,), lambda e, bits: e.builder.bitreverse(bits)),
    primitives.permute_bytes: _typed(U32, (U32,) * 3, _permute_bytes),
    primitives.opaque: _typed(U32, (U32,), _opaque),
    primitives.bits_of: _typed(INT, (FLOAT,), lambda e, value: e.builder.bitcast(value, I32)),
    primitives.float_from_bits: _typed(FLOAT, (U32,), lambda e, bits: e.builder.bitcast(bits, ir.FloatType())),
    primitives.atomic_add: _atomic_add,
    primitives.prefetch: _prefetch,
    range: _range,
    "getiter": _typed(RANGE, (RANGE,), lambda emitter, bounds: bounds),
    "iternext": _typed(types.Pair(INT, BOOL), (RANGE,), _first_of_range),
}
