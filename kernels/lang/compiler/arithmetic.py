"""Python's operators on the dialect's numbers."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

from numba.core.errors import TypingError

from .emitter import Emitter, Operation, Value
from .kinds import BOOL, FLOAT, INT, MASKS, VEC3, Kind, Number, promote

Rule = Callable[..., Operation]


def promoted(kinds: tuple[Kind, ...], emit: Callable[..., Value], result: Kind = None) -> Operation:
    """An operation that first brings its arguments to one type, and calls `emit(emitter, type, *values)`."""
    common = promote(*kinds)

    def converted(emitter: Emitter, *values: Value) -> Value:
        return emit(emitter, common, *(emitter.convert(v, kind, common) for v, kind in zip(values, kinds, strict=True)))

    return Operation(result or common, converted)


def _binary(symbol: str, **instructions: str) -> Rule:
    """`instructions` names the builder's method for each family of number that has this operator."""

    def emit(emitter: Emitter, kind: Number, left: Value, right: Value) -> Value:
        name = instructions[kind.family]
        if kind.family != "f":
            return getattr(emitter.builder, name)(left, right)
        if emitter.exact and emitter.cuda:
            return emitter.ptx(f"{name[1:]}.rn", kind, [left, right])
        if emitter.cuda and name == "fdiv" and kind.bits == 32:
            return emitter.ptx("div.approx", kind, [left, right])
        return getattr(emitter.builder, name)(left, right, flags=() if emitter.exact else ["contract"])

    def rule(left: Kind, right: Kind) -> Operation:
        if promote(left, right).family not in instructions:
            raise TypingError(f"there is no {left} {symbol} {right}")
        return promoted((left, right), emit)

    return rule


def _division(left: Kind, right: Kind) -> Operation:
    """A GPU takes one instruction for 1.0 / x or 1.0 / sqrt(x), and four for another quotient."""
    general = _binary("/", f="fdiv")(left, right)

    def emit(emitter: Emitter, dividend: Value, divisor: Value) -> Value:
        is_reciprocal = left == FLOAT and getattr(dividend, "constant", None) == 1.0
        if is_reciprocal and emitter.cuda and not emitter.exact and general.result.bits == 32:
            if getattr(getattr(divisor, "callee", None), "asm", "").startswith("sqrt.approx"):
                return emitter.ptx("rsqrt.approx.ftz", FLOAT, divisor.args)
            return emitter.ptx("rcp.approx.ftz", general.result, [emitter.convert(divisor, right, general.result)])
        return general.emit(emitter, dividend, divisor)

    return Operation(general.result, emit)


def _comparison(symbol: str) -> Rule:
    def emit(emitter: Emitter, kind: Number, left: Value, right: Value) -> Value:
        build = emitter.builder
        if kind.family == "f":
            return (build.fcmp_unordered if symbol == "!=" else build.fcmp_ordered)(symbol, left, right)
        return (build.icmp_signed if kind.family == "s" else build.icmp_unsigned)(symbol, left, right)

    def rule(left: Kind, right: Kind) -> Operation:
        kind = promote(left, right)
        if kind == VEC3:
            raise TypingError("compare a Vec3 by its components")
        return promoted((left, right), emit, MASKS[kind.lanes] if kind.lanes else BOOL)

    return rule


def _negate(emitter: Emitter, kind: Number, value: Value) -> Value:
    if kind.family != "f":
        return emitter.builder.neg(value)
    if emitter.cuda and kind.lanes:  # From a vector, LLVM would make integer operations, which ptxas cannot fold away.
        return emitter.ptx("neg", kind, [value])
    return emitter.builder.fsub(value.type([-0.0] * kind.lanes if kind.lanes else -0.0), value)


def _absolute(emitter: Emitter, kind: Number, value: Value) -> Value:
    build = emitter.builder
    if kind.family != "f":
        return build.select(build.icmp_signed("<", value, value.type(0)), build.neg(value), value)
    if emitter.cuda and kind.lanes:  # As in `_negate`.
        return emitter.ptx("abs", kind, [value])
    return emitter.intrinsic("fabs", kind, [value])


def extreme(symbol: str) -> Rule:
    """min for "<" and max for ">", of two values or more."""

    def emit(emitter: Emitter, kind: Number, *values: Value) -> Value:
        def of_two(best: Value, other: Value) -> Value:
            if emitter.cuda and kind.family == "f":
                return emitter.intrinsic("minnum" if symbol == "<" else "maxnum", kind, [best, other])
            build = emitter.builder
            compare = {"f": build.fcmp_ordered, "s": build.icmp_signed}.get(kind.family, build.icmp_unsigned)
            return build.select(compare(symbol, other, best), other, best)

        return functools.reduce(of_two, values)

    return lambda *kinds: promoted(kinds, emit)


def conversion(target: Number) -> Rule:
    def rule(source: Kind) -> Operation:
        if promote(source).lanes:
            raise TypingError(f"a {source} does not convert to {target}")
        return Operation(target, lambda emitter, value: emitter.convert(value, source, target))

    return rule


def _not(kind: Kind) -> Operation:
    truth = conversion(BOOL)(kind)
    return Operation(BOOL, lambda emitter, value: emitter.builder.not_(truth.emit(emitter, value)))


# Integer division and remainder round toward zero, as Python's do only for operands that are not negative.
RULES: dict[Any, Rule] = {
    operator.add: _binary("+", f="fadd", s="add", u="add"),
    operator.sub: _binary("-", f="fsub", s="sub", u="sub"),
    operator.mul: _binary("*", f="fmul", s="mul", u="mul"),
    operator.truediv: _division,
    operator.floordiv: _binary("//", s="sdiv", u="udiv"),
    operator.mod: _binary("%", s="srem", u="urem"),
    operator.lshift: _binary("<<", s="shl", u="shl"),
    operator.rshift: _binary(">>", s="ashr", u="lshr"),
    operator.and_: _binary("&", s="and_", u="and_", b="and_"),
    operator.or_: _binary("|", s="or_", u="or_", b="or_"),
    operator.xor: _binary("^", s="xor", u="xor", b="xor"),
    operator.lt: _comparison("<"),
    operator.le: _comparison("<="),
    operator.gt: _comparison(">"),
    operator.ge: _comparison(">="),
    operator.eq: _comparison("=="),
    operator.ne: _comparison("!="),
    operator.neg: lambda kind: promoted((kind,), _negate),
    operator.invert: lambda kind: promoted((kind,), lambda emitter, _, value: emitter.builder.not_(value)),
    operator.not_: _not,
    abs: lambda kind: promoted((kind,), _absolute),
    min: extreme("<"),
    max: extreme(">"),
    bool: conversion(BOOL),
    int: conversion(INT),
}
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "lshift", "rshift", "and_", "or_", "xor"):
    RULES[getattr(operator, "i" + _name.rstrip("_"))] = RULES[getattr(operator, _name)]
