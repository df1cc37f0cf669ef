"""The dialect's value types, as they behave uncompiled."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

INF = float("inf")

Lanes: TypeAlias = Any
"""Four or eight floats in one SIMD register; uncompiled, an array. Comparing gives a mask, for `mask_bits`."""

if TYPE_CHECKING:
    U32 = int
    Long = int
    Byte = int
    Double = float
else:
    Double = np.float64

    class U32:
        """An unsigned 32-bit integer that wraps."""

        def __new__(cls, value):
            return np.uint32(int(value) & 0xFFFFFFFF)

    class Long(int):
        """A signed 64-bit integer."""

    class Byte(int):
        """One unsigned byte of memory, which reads as an `int`."""


def _componentwise(operation: Callable[[Any, Any], Any]) -> Callable[[Vec3, Vec3 | float], Vec3]:
    def method(self: Vec3, other: Vec3 | float) -> Vec3:
        if isinstance(other, Vec3):
            return Vec3(operation(self.x, other.x), operation(self.y, other.y), operation(self.z, other.z))
        return Vec3(operation(self.x, other), operation(self.y, other), operation(self.z, other))

    return method


class Vec3:
    """A point, a direction or a colour. Arithmetic works on each component, and a scalar stands for all three."""

    __slots__ = ("x", "y", "z")
    __array_ufunc__ = None  # Makes NumPy scalars on the left defer to the reflected methods.
    x: float
    y: float
    z: float

    def __init__(self, x: float, y: float, z: float) -> None:
        self.x, self.y, self.z = np.float32(x), np.float32(y), np.float32(z)  # type: ignore[assignment]

    __add__ = __radd__ = _componentwise(operator.add)
    __mul__ = __rmul__ = _componentwise(operator.mul)
    __sub__ = _componentwise(operator.sub)
    __rsub__ = _componentwise(lambda a, b: b - a)
    __truediv__ = _componentwise(operator.truediv)
    __rtruediv__ = _componentwise(lambda a, b: b / a)

    def __neg__(self) -> Vec3:
        return Vec3(-self.x, -self.y, -self.z)

    def __abs__(self) -> Vec3:
        return Vec3(abs(self.x), abs(self.y), abs(self.z))

    def __getitem__(self, axis: int) -> float:
        return {0: self.x, 1: self.y, 2: self.z}[axis]

    def __repr__(self) -> str:
        return f"Vec3({self.x}, {self.y}, {self.z})"
