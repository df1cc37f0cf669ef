"""The support function of each shape: the greatest d . x over its surface, for each of some directions d.

Bounds are the reach along six directions. Under a transform only the directions change, so bounds stay tight where a
transformed box would grow.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable

import numpy as np

from ..errors import GpurtError
from .clouds import Curves, Points
from .csg import Csg, Difference, Union
from .device_fields import host_value
from .fields import Array
from .iso_surfaces import Implicit, IsoSurface
from .primitives import Box, Cone, ConvexPolyhedron, Cylinder, Disc, Plane, Quadric, Torus
from .shapes import Shape, Sphere
from .transforms import unit_rows

Support = Callable[[Array], Array]
"""From directions (k, 3), of any length, to (k,). It gives -inf for what is empty or has no finite part."""

_BLOCK, _MOST_DIRECTIONS = 2**16, 32
"""How many products are taken at a time, so that they stay in the cache, and for how many directions."""
_SLANT = np.array([0.5377, 0.3188, 0.7805])
"""A direction along which no face of a box is level."""


class PointSupport:
    """The support function of points, or of balls of `radii` about them."""

    def __init__(self, points: Array, radii: Array | float | None = None) -> None:
        self.points, self._radii = points, None if radii is None else np.broadcast_to(radii, len(points))

    def __call__(self, directions: Array) -> Array:
        if len(directions) > _MOST_DIRECTIONS:
            return np.concatenate([self(part) for part in np.array_split(directions, len(directions) // 16)])
        reach, step = np.full(len(directions), -np.inf), max(1, _BLOCK // len(directions))
        for first in range(0, len(self.points), step):
            heights = directions @ self.points[first : first + step].T
            if self._radii is not None:
                heights += _lengths(directions)[:, None] * self._radii[first : first + step]
            reach = np.maximum(reach, heights.max(axis=1))
        return reach


def _lengths(vectors: Array) -> Array:
    lengths: Array = np.sqrt((vectors * vectors).sum(axis=-1))
    return lengths


def box_reach(lower: Array, upper: Array, directions: Array) -> Array:
    reach: Array = np.maximum(directions * lower, directions * upper).sum(axis=-1)
    return reach


def _circle_reach(center: Array, axis: Array, radius: float, directions: Array) -> Array:
    reach: Array = directions @ center + radius * _lengths(np.cross(directions, unit_rows(axis)))
    return reach


def _nowhere(directions: Array) -> Array:
    return np.full(len(directions), -np.inf)


@functools.singledispatch
def support_of(shape: Shape) -> Support:
    """A shape that has no triangles registers its own."""
    if (mesh := shape.as_mesh()) is None:
        raise GpurtError(f"the bounds of a {type(shape).__name__} are not known")
    vertices = host_value(mesh, "vertices")
    is_used = np.zeros(len(vertices), bool)  # A file's parts may share one list of vertices.
    is_used[mesh.faces] = True
    return PointSupport(vertices if is_used.all() else vertices[is_used])


@support_of.register
def _sphere(shape: Sphere) -> Support:
    return lambda directions: directions @ shape.center + shape.radius * _lengths(directions)


@support_of.register
def _points(shape: Points) -> Support:
    return PointSupport(shape.positions, shape.radii)


@support_of.register
def _curves(shape: Curves) -> Support:
    return PointSupport(shape.points, shape.radius)


@support_of.register
def _plane(shape: Plane) -> Support:
    return _nowhere


@support_of.register
def _disc(shape: Disc) -> Support:
    return functools.partial(_circle_reach, shape.center, shape.normal, shape.radius)


@support_of.register
def _box(shape: Box) -> Support:
    return functools.partial(box_reach, shape.lower, shape.upper)


@support_of.register
def _cone(shape: Cone | Cylinder) -> Support:
    base, top = (shape.base_radius, shape.top_radius) if isinstance(shape, Cone) else (shape.radius, shape.radius)
    axis = shape.top - shape.base
    return lambda directions: np.maximum(
        _circle_reach(shape.base, axis, base, directions), _circle_reach(shape.top, axis, top, directions)
    )


@support_of.register
def _torus(shape: Torus) -> Support:
    ring = functools.partial(_circle_reach, shape.center, shape.axis, shape.major_radius)
    return lambda directions: ring(directions) + shape.minor_radius * _lengths(directions)


@support_of.register
def _polyhedron(shape: ConvexPolyhedron) -> Support:
    return PointSupport(shape.corners())


def _tangent_points(form: Array, start: Array, directions: Array) -> Array:
    """(2, k, 3): where a quadric is level along each direction, within one face or edge of the unit cube, or all of it.

    `start` is -1 or 1 on the axes that are fixed, and 0 on the others. A point that does not exist is NaN.
    """
    free = np.flatnonzero(start == 0)
    square, linear = form[np.ix_(free, free)], (form @ [*start, 1.0])[free]
    constant, wanted = [*start, 1.0] @ form @ [*start, 1.0], directions[:, free]
    # On a face that is level itself, any point of the quadric will do.
    wanted = unit_rows(
        np.where(_lengths(wanted)[:, None] > 1e-12 * _lengths(directions)[:, None], wanted, _SLANT[free])
    )
    # The gradient is parallel to the direction on a line (Lagrange's condition), which meets the quadric twice.
    across = np.eye(len(free)) - wanted[:, :, None] * wanted[:, None, :]
    origins = -(np.linalg.pinv(across @ square, 1e-12) @ across @ linear)
    steps = np.linalg.svd(across @ square)[2][:, -1]
    a, b = ((steps @ square) * steps).sum(axis=1), ((origins @ square + linear) * steps).sum(axis=1)
    c = ((origins @ square + 2.0 * linear) * origins).sum(axis=1) + constant
    points = np.tile(start, (2, len(directions), 1))
    with np.errstate(all="ignore"):
        discriminant = b * b - a * c  # It is 0 at a cone's apex, but for rounding.
        q = -(b + np.copysign(np.sqrt(np.where(np.abs(discriminant) < 1e-15 * a * a, 0.0, discriminant)), b))
        roots = np.array([q / a, np.where(q == 0.0, q / a, c / q)])
        points[..., free] = origins + roots[..., None] * steps
    return points


@support_of.register
def _quadric(shape: Quadric) -> Support:
    xx, yy, zz, xy, xz, yz, x, y, z, one = shape.coefficients / np.abs(shape.coefficients).max()
    form = np.array([(2 * xx, xy, xz, x), (xy, 2 * yy, yz, y), (xz, yz, 2 * zz, z), (x, y, z, 2 * one)])
    middle, half = (shape.lower + shape.upper) / 2.0, (shape.upper - shape.lower) / 2.0
    from_cube = np.diag([*half, 1.0])
    from_cube[:3, 3] = middle
    form = from_cube.T @ form @ from_cube
    form /= np.abs(form).max() or 1.0
    starts = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=3)))
    inner_corners = [start for start in starts if start.all() and [*start, 1.0] @ form @ [*start, 1.0] <= 0.0]
    caps = PointSupport(np.array(inner_corners if shape.capped else []))

    def support(directions: Array) -> Array:
        scaled = directions * half
        points = np.concatenate([_tangent_points(form, start, scaled) for start in starts if not start.all()])
        is_within = (np.abs(points) <= 1.0 + 1e-12).all(axis=-1, keepdims=True)
        heights = (np.where(is_within, points, 0.0) * scaled).sum(axis=-1)
        reach: Array = np.maximum(np.where(is_within[..., 0], heights, -np.inf).max(axis=0), caps(scaled))
        reach += directions @ middle
        return reach

    return support


@support_of.register
def _iso_surface(shape: IsoSurface | Implicit) -> Support:
    """Along the grid's axes, a trilinear surface reaches farthest where it crosses an edge of the grid."""
    samples = shape.samples()
    is_inside, last, places = samples < 0.0, np.array(samples.shape) - 1, []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        cells = np.argwhere(np.diff(is_inside, axis=axis))
        before, after = (samples[tuple(ends.T)].astype(np.float64) for ends in (cells, cells + step))
        places.append(cells + (before / (before - after))[:, None] * step)
    if shape.capped:  # A cap's other extremes lie on its rim, among the crossings.
        corners = np.array(list(itertools.product((0, 1), repeat=3))) * last
        places.append(corners[is_inside[tuple(corners.T)]])
    return PointSupport(shape.lower + np.concatenate(places) / last * (shape.upper - shape.lower))


def _half_space_reach(point: Array, normal: Array, directions: Array) -> Array:
    is_normal = (_lengths(np.cross(directions, normal)) <= 1e-12 * _lengths(directions)) & (directions @ normal > 0.0)
    return np.where(is_normal, directions @ point, np.inf)


@support_of.register
def _csg(shape: Csg) -> Support:
    """Exact for a union. Otherwise it is the least that any one operand allows, which may be more than the truth."""
    is_union, terms = isinstance(shape, Union), []
    for index, part in enumerate(shape.shapes):
        is_cut, operand = index > 0 and isinstance(shape, Difference), part.shape
        if isinstance(operand, Plane) and not is_union and shape.is_solid:
            normal = -operand.normal if is_cut else operand.normal
            terms.append((part.transform, functools.partial(_half_space_reach, operand.point, normal)))
        elif is_union or (operand.is_solid and not is_cut):
            terms.append((part.transform, support_of(operand)))  # type: ignore[arg-type]

    def support(directions: Array) -> Array:
        reaches = [inner(directions @ matrix[:3, :3]) + directions @ matrix[:3, 3] for matrix, inner in terms]
        reach: Array = np.max(reaches, axis=0) if is_union else np.min(reaches, axis=0)
        return reach

    is_empty = not terms or (support(np.eye(3)) <= -support(-np.eye(3))).any()
    return _nowhere if is_empty else support
