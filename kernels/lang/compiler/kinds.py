"""The dialect's types, as Numba types that know their LLVM form."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba.core import types
from numba.core.errors import TypingError

from .. import values

if TYPE_CHECKING:
    NumbaType = object
else:
    NumbaType = types.Type

Kind = Any
"""A `Type`, or Numba's own type of a tuple or of an iterator's (value, valid) pair."""


class Type(NumbaType):
    def __init__(self, name: str, *identity: object) -> None:
        self.identity = identity
        super().__init__(*[name])

    @property
    def key(self) -> tuple[object, ...]:
        return self.identity


class Number(Type):
    """A scalar, or with `lanes` a vector. `family` is f, s, u or b: float, signed, unsigned, bool."""

    def __init__(self, name: str, family: str, bits: int, lanes: int = 0) -> None:
        self.family, self.bits, self.lanes = family, bits, lanes
        super().__init__(name, name)


class Struct(Type):
    """A named tuple."""

    def __init__(self, cls: Any, members: tuple[Kind, ...]) -> None:
        self.cls, self.members = cls, members
        super().__init__(f"{cls.__name__}{members}", cls, members)


class Static(Type):
    """A Python object known at compile time, such as a function or a class. It has no run-time value."""

    def __init__(self, value: Any) -> None:
        self.value = value
        super().__init__(getattr(value, "__name__", repr(value)), id(value))


class Pointer(Type):
    """An array of `element`. `space` is table, buffer, local (the stack) or job (the kernel's argument)."""

    def __init__(self, element: Any, space: str) -> None:
        self.element, self.space = element, space
        super().__init__(f"{space}[{element.__name__}]", element, space)


class Row(Type):
    """A reference to one record."""

    def __init__(self, record: Any, space: str) -> None:
        self.record, self.space = record, space
        super().__init__(f"{record.__name__} in a {space}", record, space)


class StructOfArrays(Type):
    """`Columns`: values of `element`, whose successive words are `stride` words apart."""

    def __init__(self, element: Kind, stride: int) -> None:
        self.element, self.stride = element, stride
        super().__init__(f"columns of {element}", element, stride)


class Method(Type):
    """A named tuple's `_replace`, which holds the tuple."""

    def __init__(self, owner: Struct) -> None:
        self.owner = owner
        super().__init__(f"{owner}._replace", owner)


BOOL = Number("bool", "b", 1)
BYTE = Number("Byte", "u", 8)
INT = Number("int", "s", 32)
U32 = Number("U32", "u", 32)
LONG = Number("Long", "s", 64)
FLOAT = Number("float", "f", 32)
DOUBLE = Number("Double", "f", 64)
VEC3 = Number("Vec3", "f", 32, 4)
LANES = {count: Number(f"Lanes{count}", "f", 32, count) for count in (4, 8)}
MASKS = {count: Number(f"Mask{count}", "b", 1, count) for count in (4, 8)}
NONE = Static(None)
RANGE = Type("range", "range")

ANNOTATIONS: dict[Any, Number] = {
    bool: BOOL,
    int: INT,
    float: FLOAT,
    values.Byte: BYTE,
    values.U32: U32,
    values.Long: LONG,
    values.Double: DOUBLE,
    values.Vec3: VEC3,
}
_RANKS = [BOOL, INT, U32, LONG, FLOAT, DOUBLE]
_NVPTX_ADDRESS_SPACES = {"buffer": 1, "table": 4}
"""Global and constant. Tables are in global memory too: `ptx.py` says why LLVM is told otherwise."""
I8, I32, I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def promote(*kinds: Kind) -> Number:
    """The type in which numbers of `kinds` meet: the vector if there is one, else the widest scalar."""
    if not all(isinstance(kind, Number) for kind in kinds):
        raise TypingError(f"expected numbers, not {kinds}")
    vectors = {kind for kind in kinds if kind.lanes}
    if len(vectors) > 1 or (vectors and DOUBLE in kinds):
        raise TypingError(f"{kinds} do not mix")
    result: Number = vectors.pop() if vectors else max(kinds, key=_RANKS.index)
    return result


def require_widening(source: Kind, target: Kind) -> None:
    """Refuse a conversion that would have to be written out."""
    if source != target and not (source, target) == (INT, BYTE) and promote(source, target) != target:
        raise TypingError(f"a {source} does not fit a {target}: convert it")


def members_of(kind: Kind) -> tuple[Kind, ...]:
    if isinstance(kind, types.Pair):
        return kind.first_type, kind.second_type
    return kind.members if isinstance(kind, Struct) else tuple(kind)


def llvm_type(kind: Kind, cuda: bool) -> Any:
    if isinstance(kind, Number):
        scalar = {32: ir.FloatType(), 64: ir.DoubleType()}[kind.bits] if kind.family == "f" else ir.IntType(kind.bits)
        return ir.VectorType(scalar, kind.lanes) if kind.lanes else scalar
    if isinstance(kind, Pointer | Row):
        return I8.as_pointer(_NVPTX_ADDRESS_SPACES.get(kind.space, 0) if cuda else 0)
    if isinstance(kind, Static):
        return I8
    if isinstance(kind, Method):
        return llvm_type(kind.owner, cuda)
    if kind == RANGE:
        return ir.LiteralStructType([I32] * 3)
    if isinstance(kind, StructOfArrays):
        return I8.as_pointer()
    return ir.LiteralStructType([llvm_type(member, cuda) for member in members_of(kind)])
