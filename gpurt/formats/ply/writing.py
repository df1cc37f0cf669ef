"""A point cloud as binary PLY."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...errors import GpurtError
from ...images.color import linear_to_srgb
from ...images.writing import check_output, write_whole
from ...scene import Points
from ...scene.fields import Array, converted, instance_of, numeric

_TYPES = {"i1": "char", "u1": "uchar", "i2": "short", "u2": "ushort", "i4": "int", "u4": "uint"}
_TYPES |= {"f4": "float", "f8": "double"}


def _narrowed(values: Array) -> Array:
    """As float32, if that changes none of them."""
    single = values.astype(np.float32)
    return single if np.array_equal(single, values) else values


def _own_columns(points: Points) -> dict[str, Array]:
    columns = dict(zip("xyz", _narrowed(points.positions).T, strict=True))
    if points.colors is not None:
        shares = points.colors.clip(0.0, 1.0)
        shares[:, :3] = linear_to_srgb(shares[:, :3])
        names = ["red", "green", "blue"] + ["alpha"] * bool((shares[:, 3] < 1.0).any())
        columns |= zip(names, np.rint(255.0 * shares).astype(np.uint8).T, strict=False)
    if points.radius is not None:
        columns["radius"] = np.broadcast_to(points.radius, len(points.positions)).astype(np.float32)
    return columns


def _property(name: str, given: ArrayLike, count: int) -> Array:
    """In a type that PLY has, which rules out 64-bit integers."""
    values = converted(f"the property {name}", lambda value: numeric(value, "an array of numbers"), given)
    if values.shape != (count,):
        raise GpurtError(f"the property {name} must have one number for each of {count:,} points, not {values.shape}")
    if values.dtype.str[1:] in _TYPES:
        return values
    if values.dtype.kind == "f":
        return values.astype(np.float64)
    if not np.array_equal(values.astype(np.int32), values):
        raise GpurtError(f"the property {name} has integers past 32 bits, which PLY cannot hold; give it as floats")
    return values.astype(np.int32)


def write_ply(path: str | os.PathLike[str], points: Points, properties: Mapping[str, ArrayLike] | None = None) -> Path:
    """Writes the cloud whole or not at all, with its colours and any radius that it was given. Returns the path.

    `properties` are further columns by name, with a number for each point. Positions keep every bit.
    """
    target = check_output(path, [".ply"])
    converted("points", instance_of(Points, "a gpurt.Points"), points).check()
    columns, count = _own_columns(points), len(points.positions)
    for name, values in converted("properties", instance_of(Mapping, "a dict of arrays"), properties or {}).items():
        if not isinstance(name, str) or not re.fullmatch(r"[!-~]+", name) or name.lower() in map(str.lower, columns):
            raise GpurtError(f"a property's name must be one ASCII word that the cloud does not use, not {name!r}")
        columns[name] = _property(name, values, count)
    rows = np.empty(count, [(name, values.dtype.newbyteorder("<")) for name, values in columns.items()])
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {count}"]
    for name, values in columns.items():
        rows[name] = values
        header.append(f"property {_TYPES[values.dtype.str[1:]]} {name}")

    def write(temporary: Path) -> None:
        with temporary.open("wb") as file:
            file.write("\n".join([*header, "end_header\n"]).encode())
            file.write(rows.view(np.uint8).data)

    return write_whole(target, write)
