"""The dialect's primitives. Each body here is the definition; `compiler.primitives` holds the compiled form.

The builtins `abs`, `min`, `max`, `int`, `bool` and `range` compile too. Where an operand of `min`, `max`, `minimum`
or `maximum` may be NaN, put it last: every target then gives the other one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from .memory import Buffer, Table, dtype_of
from .values import U32, Lanes, Vec3

T = TypeVar("T")


def _apply(function: Callable[..., Any], *values: Any) -> Any:
    """`function` of scalars or lanes, or of each component where a value is a `Vec3`."""
    if any(isinstance(value, Vec3) for value in values):
        return Vec3(*(function(*(v[axis] if isinstance(v, Vec3) else v for v in values)) for axis in range(3)))
    return function(*(np.float32(v) if type(v) is float else v for v in values))


def _either(condition: Any, if_true: Any, if_false: Any) -> Any:
    chosen: Any = np.where(condition, if_true, if_false)
    return chosen[()]


def real(value: float) -> float:
    """Any number as a 32-bit float."""
    return cast(float, np.float32(value))


def sqrt(value: T) -> T:
    return cast(T, _apply(np.sqrt, value))


def floor(value: T) -> T:
    return cast(T, _apply(np.floor, value))


def fma(a: T, b: T | float, c: T | float) -> T:
    """a * b + c with one rounding, for 32-bit floats."""
    return cast(T, _apply(lambda a, b, c: np.float32(np.float64(a) * np.float64(b) + np.float64(c)), a, b, c))


def quotient(a: float, b: float) -> float:
    """a / b, correctly rounded. A GPU leaves out the slow path for zeros, infinities and results near underflow.

    There it may be an ulp off, or give NaN. In return it makes no call, which would cost it registers.
    """
    return cast(float, np.float32(a) / np.float32(b))


def minimum(a: T, b: T | float) -> T:
    """The lesser in each component or lane."""
    return cast(T, _apply(lambda a, b: _either(b < a, b, a), a, b))


def maximum(a: T, b: T | float) -> T:
    """The greater in each component or lane."""
    return cast(T, _apply(lambda a, b: _either(b > a, b, a), a, b))


def _compare_bits(choose: Callable[..., Any], a: Lanes, b: Lanes | float) -> Lanes:
    return choose(a.view(np.int32), np.asarray(b, np.float32).view(np.int32)).view(np.float32)


def minimum_bits(a: Lanes, b: Lanes | float) -> Lanes:
    """`minimum` of the bit patterns as integers: quicker, and the same unless both are negative."""
    return _compare_bits(np.minimum, a, b)


def maximum_bits(a: Lanes, b: Lanes | float) -> Lanes:
    """`maximum` of the bit patterns as integers: quicker, and the same unless both are negative."""
    return _compare_bits(np.maximum, a, b)


def select(condition: Any, if_true: T | float, if_false: T) -> T:
    """A choice without a branch: of any two values by a bool, or of each lane by a mask."""
    if np.ndim(condition):
        return cast(T, _either(condition, if_true, if_false).astype(np.float32))
    return cast(T, if_true if condition else if_false)


def load4(table: Table[float], index: int) -> Lanes:
    """The four floats from `index`, a multiple of 4."""
    return table.array[table.checked(index, 4) : index + 4].copy()


def load8(table: Table[float], index: int) -> Lanes:
    """The eight floats from `index`, a multiple of 8."""
    return table.array[table.checked(index, 8) : index + 8].copy()


def store8(buffer: Buffer[float], index: int, lanes: Lanes | float) -> None:
    """Write eight floats, or one eight times, from `index`."""
    buffer.array[buffer.checked(index, 8) : index + 8] = lanes


def recast(table: Table[Any], index: int, element: type[T]) -> Buffer[T]:
    """The memory from row `index` of `table` on, as rows of `element`. It is writable if `table` is."""
    raw = table.array[table.checked(index, 0) :].view(np.uint8)
    return Buffer(element, np.ndarray(len(raw) // dtype_of(element).itemsize, dtype_of(element), raw), table.writable)


def lane(lanes: Lanes, index: int) -> float:
    return cast(float, lanes[index])


def mask_bits(mask: Any) -> int:
    """Bit i is set where lane i of `mask` is true."""
    return sum(1 << index for index, value in enumerate(mask) if value)


def sort_lanes(keys: Lanes, values: Lanes) -> tuple[Lanes, Lanes]:
    """Sort eight keys, descending as integers, with their values. Each key's low three bits become its old lane."""
    tagged = np.sort(keys.view(np.int32) & ~7 | np.arange(8, dtype=np.int32))[::-1]
    return tagged.copy().view(np.float32), values[tagged & 7]


def sort_both(first: tuple[Lanes, Lanes], second: tuple[Lanes, Lanes]) -> tuple[tuple[Lanes, Lanes], ...]:
    """`sort_lanes` of two sets of keys and values, which costs no more than one if a register has sixteen lanes."""
    return sort_lanes(*first), sort_lanes(*second)


def pack_lanes(mask: Any, values: Lanes) -> Lanes:
    """Those of eight values where `mask` is true, in order, and then zeros."""
    return np.concatenate([values[mask], np.zeros(8, np.float32)])[:8]


def equal_bits(lanes: Lanes, bits: int) -> Any:
    """A mask of the lanes that have this bit pattern."""
    return lanes.view(np.int32) == bits


def count_bits(bits: int) -> int:
    return (int(bits) & 0xFFFFFFFF).bit_count()


def lowest_bit(bits: int) -> int:
    """The place of the lowest set bit. `bits` is not zero."""
    return (int(bits) & -int(bits)).bit_length() - 1


def highest_bit(bits: int) -> int:
    """The place of the highest set bit. `bits` is positive."""
    return int(bits).bit_length() - 1


def reverse_bits(bits: U32) -> U32:
    return U32(int(f"{int(bits):032b}"[::-1], 2))


def permute_bytes(low: U32, high: U32, selector: int) -> U32:
    """Byte i of the result is the one of these eight bytes that hexadecimal digit i of `selector` names, 0 to 7."""
    both = (int(high) & 0xFFFFFFFF) << 32 | int(low) & 0xFFFFFFFF
    return U32(sum((both >> 8 * (selector >> 4 * i & 7) & 255) << 8 * i for i in range(4)))


def opaque(bits: U32) -> U32:
    """The same bits, of which LLVM knows nothing when it compiles for a GPU. It takes no instruction."""
    return bits


def bits_of(value: float) -> int:
    """A float's bit pattern, as a signed integer."""
    return int(np.float32(value).view(np.int32))


def float_from_bits(bits: int) -> float:
    return cast(float, np.uint32(int(bits) & 0xFFFFFFFF).view(np.float32))


def atomic_add(counters: Buffer[Any], index: int, amount: float) -> None:
    """Add to a number that other threads may add to. The buffer holds `int`, `U32`, `Long`, `float` or `Double`."""
    counters[index] += amount


def prefetch(table: Table[Any], index: int) -> None:
    """Hint that a row will be read. Any index is safe."""
