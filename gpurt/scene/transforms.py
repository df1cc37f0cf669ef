"""4 x 4 matrices on column vectors. `a @ b` applies b first."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import GpurtError
from .fields import Array, InvalidValue, converted, direction, floats, frozen, number, vector

IDENTITY = frozen(np.eye(4), np.float64)
_four_by_four = floats(4, 4)


def affine(value: Any) -> Array:
    """The converter for an invertible affine matrix. None is the identity."""
    if value is None or value is IDENTITY:
        return IDENTITY
    matrix = _four_by_four(value)
    (a, b, c, _), (d, e, f, _), (g, h, i, _), last = matrix.tolist()
    if max(abs(last[0]), abs(last[1]), abs(last[2]), abs(last[3] - 1.0)) > 1e-6:
        raise InvalidValue("must have (0, 0, 0, 1) as its last row; the translation goes in the last column")
    sizes = math.hypot(a, d, g), math.hypot(b, e, h), math.hypot(c, f, i)
    volume = abs(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g))
    if min(sizes) < 1e-15 or volume <= 1e-12 * max(sizes) ** 3:
        raise InvalidValue("flattens space, so it has no inverse")
    return matrix


def translate(offset: ArrayLike) -> Array:
    matrix = np.eye(4)
    matrix[:3, 3] = converted("offset", vector, offset)
    return matrix


def scale(factor: ArrayLike) -> Array:
    """By one factor, or one for each axis."""
    return np.diag([*converted("factor", vector, [factor] * 3 if np.isscalar(factor) else factor), 1.0])


def rotate(axis: ArrayLike, angle: float) -> Array:
    """By `angle` degrees, anticlockwise as seen from the tip of `axis`. Quarter turns are exact."""
    x, y, z = unit = converted("axis", direction, axis)
    angle = converted("angle", number(), angle) % 360.0
    cosine, sine = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    if angle % 90.0 == 0.0:
        cosine, sine = round(cosine), round(sine)
    matrix = np.eye(4)
    turn = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
    matrix[:3, :3] = cosine * np.eye(3) + sine * turn + (1.0 - cosine) * np.outer(unit, unit)
    return matrix


def look_at(eye: ArrayLike, target: ArrayLike, up: ArrayLike = (0, 1, 0)) -> Array:
    """The rigid motion that puts the origin at `eye`, with -z toward `target` and +y as near `up` as it can be."""
    eye, target = converted("eye", vector, eye), converted("target", vector, target)
    if np.array_equal(eye, target):
        raise GpurtError("eye and target are the same point")
    back, up = direction((eye - target) / np.abs(eye - target).max()), converted("up", direction, up)
    right = np.cross(up, back)
    if np.linalg.norm(right) < 1e-9:
        raise GpurtError(f"the up vector {tuple(up.tolist())} lies along the view; choose another up")
    right /= np.linalg.norm(right)
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([right, np.cross(back, right), back, eye])
    return matrix


def transform_points(matrix: Array, points: Array) -> Array:
    if matrix is IDENTITY:
        return points
    moved: Array = points @ matrix[:3, :3].T + matrix[:3, 3]
    return moved


def unit_rows(vectors: Array) -> Array:
    """Each row made unit length. Rows of zeros stay."""
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors, dtype=np.float64))[..., None]
    units: Array = vectors / np.where(lengths > 0.0, lengths, 1.0)
    return units
