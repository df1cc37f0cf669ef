"""The classical shapes, each scaled to about the unit cube in a space of its own."""

from __future__ import annotations

import numpy as np

from ..backends.base import Array
from ..kernels.layout.geometry import Block
from ..kernels.shapes import cone, quadric, torus
from ..kernels.shapes.dispatch import ShapeKind
from ..scene import Box, Cone, ConvexPolyhedron, Cylinder, Disc, Plane, Quadric, Sphere, Torus
from ..scene.transforms import translate, unit_rows
from .contents import Content, ShapeWriter, box_space, encode_shape

_CUBE = -np.ones(3), np.ones(3)


def _axis_space(center: Array, axis: Array, radius: float, half_height: float) -> Array:
    """With y along `axis`. Upright, it is not turned; otherwise x is level and -z points as far up as it can."""
    y = unit_rows(axis)
    x = unit_rows(np.array([y[2], 0.0, -y[0]])) if y[0] or y[2] else np.array([1.0, 0.0, 0.0])
    matrix = translate(center)
    matrix[:3, :3] = np.column_stack([x * radius, y * half_height, np.cross(x, y) * radius])
    return matrix


@encode_shape.register
def _sphere(shape: Sphere, writer: ShapeWriter) -> Content:
    matrix = np.diag([shape.radius] * 3 + [1.0])
    matrix[:3, 3] = shape.center
    return Content(ShapeKind.SPHERE, 0, matrix, *_CUBE)


@encode_shape.register
def _plane(shape: Plane, writer: ShapeWriter) -> Content:
    nowhere = np.full(3, np.nan)
    return Content(ShapeKind.PLANE, 0, _axis_space(shape.point, shape.normal, 1.0, 1.0), nowhere, nowhere, True)


@encode_shape.register
def _disc(shape: Disc, writer: ShapeWriter) -> Content:
    row, corner = writer.store_record(Block, w=shape.inner_radius / shape.radius), np.array([1.0, 0.0, 1.0])
    matrix = _axis_space(shape.center, shape.normal, shape.radius, shape.radius)
    return Content(ShapeKind.DISC, row, matrix, -corner, corner)


@encode_shape.register
def _box(shape: Box, writer: ShapeWriter) -> Content:
    return Content(ShapeKind.BOX, 0, box_space(shape.lower, shape.upper), *_CUBE, face_count=6)


@encode_shape.register
def _cone(shape: Cone | Cylinder, writer: ShapeWriter) -> Content:
    base, top = (shape.base_radius, shape.top_radius) if isinstance(shape, Cone) else (shape.radius, shape.radius)
    radius, axis = max(base, top), shape.top - shape.base
    row = writer.store_record(
        cone.Cone, waist=(top + base) / (2.0 * radius), flare=(top - base) / (2.0 * radius), capped=shape.capped
    )
    matrix = _axis_space((shape.base + shape.top) / 2.0, axis, radius, float(np.linalg.norm(axis)) / 2.0)
    return Content(ShapeKind.CONE, row, matrix, *_CUBE, face_count=3)


@encode_shape.register
def _torus(shape: Torus, writer: ShapeWriter) -> Content:
    size = shape.major_radius + shape.minor_radius
    row = writer.store_record(torus.Torus, major=shape.major_radius / size, minor=shape.minor_radius / size)
    corner = np.array([1.0, shape.minor_radius / size, 1.0])
    return Content(ShapeKind.TORUS, row, _axis_space(shape.center, shape.axis, size, size), -corner, corner)


@encode_shape.register
def _polyhedron(shape: ConvexPolyhedron, writer: ShapeWriter) -> Content:
    matrix = box_space(*shape.bounds)
    planes = shape.planes @ matrix
    planes /= np.linalg.norm(planes[:, :3], axis=1, keepdims=True)
    row = writer.pool.append_bytes(np.array([len(planes)], np.int32))
    writer.pool.append_bytes(np.maximum(planes, -1e6).astype(np.float32))
    return Content(ShapeKind.POLYHEDRON, row, matrix, *_CUBE, face_count=len(planes))


@encode_shape.register
def _quadric(shape: Quadric, writer: ShapeWriter) -> Content:
    xx, yy, zz, xy, xz, yz, x, y, z, one = shape.coefficients / np.abs(shape.coefficients).max()
    form = np.array([(2 * xx, xy, xz, x), (xy, 2 * yy, yz, y), (xz, yz, 2 * zz, z), (x, y, z, 2 * one)])
    matrix = box_space(shape.lower, shape.upper)
    boxed = matrix.T @ form @ matrix
    # The terms cancel least about the quadric's own centre, so that is the origin if it lies in the box.
    center = np.linalg.lstsq(boxed[:3, :3], -boxed[:3, 3], rcond=1e-12)[0]
    center = center if np.abs(center).max() <= 1.0 + 1e-9 else np.zeros(3)
    form = translate(center).T @ boxed @ translate(center)
    form /= np.abs(form).max()
    lower, upper = -1.0 - center, 1.0 - center
    terms = {"x": form[0, :3], "y": form[1, :3], "z": form[2, :3], "linear": form[3, :3], "constant": form[3, 3]}
    row = writer.store_record(quadric.Quadric, lower=lower, upper=upper, capped=shape.capped, **terms)
    return Content(ShapeKind.QUADRIC, row, matrix @ translate(center), lower, upper, face_count=7)
