"""The kernel dialect: the subset of Python that runs as it is, compiles for the CPU, and compiles for CUDA.

`float` is 32 bits and so is `int`, literals included; `Double`, `Long` and `U32` are asked for by name. A variable
keeps one type. Values are scalars, `Vec3`, `Lanes`, tuples and named tuples. Memory is `Table`, `Buffer` and `Record`.
docs/kernels.md lists the rest. Only `compiler` imports Numba, and only when the cache has no machine code.
"""

from .functions import Flag, Kernel, device, device_options, running_with
from .memory import Buffer, Record, Table, checked_record, dtype_of, register_array, scratch
from .primitives import (
    atomic_add,
    bits_of,
    float_from_bits,
    floor,
    fma,
    highest_bit,
    lane,
    load4,
    load8,
    lowest_bit,
    mask_bits,
    maximum,
    maximum_bits,
    minimum,
    minimum_bits,
    prefetch,
    real,
    recast,
    reverse_bits,
    select,
    sqrt,
    store8,
)
from .values import INF, U32, Byte, Double, Lanes, Long, Vec3

__all__ = [
    "INF",
    "U32",
    "Buffer",
    "Byte",
    "Double",
    "Flag",
    "Kernel",
    "Lanes",
    "Long",
    "Record",
    "Table",
    "Vec3",
    "atomic_add",
    "bits_of",
    "checked_record",
    "device",
    "device_options",
    "dtype_of",
    "float_from_bits",
    "floor",
    "fma",
    "highest_bit",
    "lane",
    "load4",
    "load8",
    "lowest_bit",
    "mask_bits",
    "maximum",
    "maximum_bits",
    "minimum",
    "minimum_bits",
    "prefetch",
    "real",
    "recast",
    "register_array",
    "reverse_bits",
    "running_with",
    "scratch",
    "select",
    "sqrt",
    "store8",
]
