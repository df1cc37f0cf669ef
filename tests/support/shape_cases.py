"""Exact shapes, each with a float64 solution that shares nothing with gpurt's. A new shape is one more case here.

A solution is a set of polynomials, whose roots along a ray are the only places where it can cross, and a function
`distance`, which is negative inside and near the surface is about the distance to it.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from reference import icosphere, moved, unit

import gpurt


class Solution(NamedTuple):
    polynomials: list[tuple[int, Callable]]
    distance: Callable

    def __and__(self, other):
        return Solution(self.polynomials + other.polynomials, lambda p: np.maximum(self.distance(p), other.distance(p)))

    def __invert__(self):
        return Solution(self.polynomials, lambda p: -self.distance(p))

    def __or__(self, other):
        return ~(~self & ~other)

    def placed(self, matrix):
        inverse = np.linalg.inv(matrix)
        polynomials = [(degree, lambda p, f=f: f(moved(inverse, p))) for degree, f in self.polynomials]
        return Solution(polynomials, lambda p: self.distance(moved(inverse, p)))

    def crossings(self, origins, directions):
        """Each ray's crossings along its whole line, in order, padded with inf."""
        middle = -(origins * directions).sum(-1, keepdims=True) / (directions**2).sum(-1, keepdims=True)

        def at(s):
            return (origins + middle * directions)[:, None] + s[..., None] * directions[:, None]

        roots = np.sort(np.hstack([_roots(degree, f, at, len(origins)) for degree, f in self.polynomials]), axis=1)
        roots = np.clip(roots, -1e6, 1e6)
        stops = np.hstack([roots[:, :1] - 1, (roots[:, 1:] + roots[:, :-1]) / 2, roots[:, -1:] + 1])
        changes = np.diff(self.distance(at(stops)) < 0, axis=1) & (np.abs(roots) < 1e6)
        return np.sort(np.where(changes, roots + middle, np.inf), axis=1)


def _roots(degree, f, at, count):
    """As the eigenvalues of the companion matrix. The real part of a complex one is a harmless extra."""
    nodes = np.linspace(-1, 1, degree + 1)
    coefficients = f(at(np.tile(nodes, (count, 1)))) @ np.linalg.inv(np.vander(nodes)).T
    leading = np.where(np.abs(coefficients[:, :1]) < 1e-13, 1e-13, coefficients[:, :1])
    companion = np.tile(np.eye(degree, k=-1), (count, 1, 1))
    companion[:, 0] = -coefficients[:, 1:] / leading
    return np.linalg.eigvals(companion).real


def gradient(f, points, step=1e-7):
    return np.stack([f(points + axis) - f(points - axis) for axis in step * np.eye(3)], axis=-1) / (2 * step)


def algebraic(degree, f):
    return Solution([(degree, f)], lambda p: f(p) / (np.linalg.norm(gradient(f, p, 1e-3), axis=-1) + 1e-9))


def half_space(point, normal):
    def height(p):
        return (p - point) @ unit(np.array(normal, float))

    return Solution([(1, height)], height)


def ball(center, radius):
    return Solution([(2, lambda p: ((p - center) ** 2).sum(-1) - radius**2)], lambda p: _length(p - center) - radius)


def box(lower, upper):
    return reduce(Solution.__and__, [half_space(lower, -axis) & half_space(upper, axis) for axis in np.eye(3)])


def _length(vectors):
    return np.linalg.norm(vectors, axis=-1)


def _about(p, point, axis):
    """The distance from an axis, and the height along it."""
    height = (p - point) @ unit(np.array(axis, float))
    return _length(p - point - height[..., None] * unit(np.array(axis, float))), height


def cone_side(base, top, base_radius, top_radius):
    axis = np.subtract(top, base)
    slope = (top_radius - base_radius) / _length(axis)

    def radii(p):
        ring, height = _about(p, base, axis)
        return ring, base_radius + slope * height

    return Solution(
        [(2, lambda p: np.subtract(*np.square(radii(p))))], lambda p: np.subtract(*radii(p)) / np.hypot(1, slope)
    )


def between(base, top):
    return half_space(base, np.subtract(base, top)) & half_space(top, np.subtract(top, base))


def cone(base, top, base_radius, top_radius):
    return cone_side(base, top, base_radius, top_radius) & between(base, top)


def torus(center, axis, major, minor):
    def quartic(p):
        ring, height = _about(p, center, axis)
        return (ring**2 + height**2 + major**2 - minor**2) ** 2 - 4 * major**2 * ring**2

    def distance(p):
        ring, height = _about(p, center, axis)
        return np.hypot(ring - major, height) - minor

    return Solution([(4, quartic)], distance)


def quadric(coefficients):
    def value(p):
        x, y, z = np.moveaxis(p, -1, 0)
        return np.stack([x * x, y * y, z * z, x * y, x * z, y * z, x, y, z, 1 + 0 * x], axis=-1) @ coefficients

    return algebraic(2, value)


def trilinear(x, y, z):
    """A grid reproduces this exactly, at any resolution."""
    return 3 * x * y * z + 0.5 * x * y - 0.4 * z + 0.3 * x - 0.15


class Case(NamedTuple):
    """An open shape is the part of the surface of `solution` that lies in `within`."""

    shape: gpurt.Shape
    solution: Solution
    within: Solution | None = None

    def crossings(self, origins, directions):
        t = self.solution.crossings(origins, directions)
        if self.within:
            points = origins[:, None] + np.minimum(t, 1e9)[..., None] * directions[:, None]
            t = np.sort(np.where(self.within.distance(points) <= 0, t, np.inf), axis=1)
        return t


def _cases():
    a, b, axis = (0.1, -0.7, 0.2), (-0.2, 0.8, -0.1), (0.3, 1.0, -0.5)
    lower, upper, origin = (-0.9, -0.7, -0.8), (0.8, 0.9, 0.6), (0, 0, 0)
    clip = box(lower, upper)
    yield "sphere", Case(gpurt.Sphere(a, 0.8), ball(a, 0.8))
    yield "plane", Case(gpurt.Plane(a, axis), half_space(a, axis))
    yield "disc", Case(gpurt.Disc(a, axis, 0.9, 0.3), half_space(a, axis), ball(a, 0.9) & ~ball(a, 0.3))
    yield "box", Case(gpurt.Box(lower, upper), clip)
    yield "cylinder", Case(gpurt.Cylinder(a, b, 0.6), cone(a, b, 0.6, 0.6))
    yield "wire", Case(gpurt.Cylinder(a, b, 0.01), cone(a, b, 0.01, 0.01))
    yield "tube", Case(gpurt.Cylinder(a, b, 0.6, capped=False), cone_side(a, b, 0.6, 0.6), between(a, b))
    yield "cone", Case(gpurt.Cone(a, b, 0.8), cone(a, b, 0.8, 0.0))
    yield "frustum", Case(gpurt.Cone(a, b, 0.3, 0.9), cone(a, b, 0.3, 0.9))
    yield "funnel", Case(gpurt.Cone(a, b, 0.8, 0.2, capped=False), cone_side(a, b, 0.8, 0.2), between(a, b))
    for name, major, minor in (("torus", 0.7, 0.3), ("thin torus", 1.0, 0.01), ("spindle torus", 0.4, 0.6)):
        yield name, Case(gpurt.Torus(origin, axis, major, minor), torus(origin, axis, major, minor))
    normals = unit(icosphere(0)[0])
    planes = np.column_stack([normals, -0.7 - normals @ a]) * np.linspace(1, 5, 12)[:, None]
    walls = reduce(Solution.__and__, [half_space(a + 0.7 * normal, normal) for normal in normals])
    yield "dodecahedron", Case(gpurt.ConvexPolyhedron(planes), walls)
    for name, terms in {
        "hyperboloid": (1, -0.8, 1.3, 0.2, -0.3, 0.1, 0.1, 0, -0.1, -0.15),
        "two sheets": (1, -1, 1, 0, 0, 0, 0, 0, 0, 0.05),
        "paraboloid": (2, 0, 2, 0, 0, 0, 0, -1, 0, -0.5),
    }.items():
        yield name, Case(gpurt.Quadric(terms, lower, upper), quadric(terms) & clip)
    saddle, roomy = (1, 0, -1, 0, 0, 0, 0, 1, 0, 0), (1, 2, 3, 0, 0, 0, 0, 0, 0, -1)
    yield "saddle", Case(gpurt.Quadric(saddle, lower, upper, capped=False), quadric(saddle), clip)
    yield "roomy ellipsoid", Case(gpurt.Quadric(roomy, (-3, -9, -9), (15, 9, 9)), quadric(roomy))
    field = algebraic(3, lambda p: trilinear(*np.moveaxis(p, -1, 0)))
    yield "implicit", Case(gpurt.Implicit(trilinear, lower, upper, (40, 21, 9)), field & clip)
    values = 7 - trilinear(*np.meshgrid(*np.linspace(lower, upper, 3).T, indexing="ij"))
    yield "open iso-surface", Case(gpurt.IsoSurface(values, 7, lower, upper, "above", capped=False), field, clip)
    skew = gpurt.translate((0.3, 0.1, 0)) @ gpurt.rotate((1, 2, 3), 40) @ gpurt.scale((-1.2, 0.8, 1))
    drilled = gpurt.Difference([gpurt.Sphere(origin, 0.9), gpurt.Cylinder(a, b, 0.4), gpurt.Plane(a, (0, 1, 0))])
    ring = gpurt.Part(gpurt.Torus(origin, axis, 0.6, 0.2), transform=skew)
    carved = gpurt.Intersection([gpurt.Box(lower, upper), gpurt.Union([drilled, ring])])
    solution = ball(origin, 0.9) & ~cone(a, b, 0.4, 0.4) & ~half_space(a, (0, 1, 0))
    solution = clip & (solution | torus(origin, axis, 0.6, 0.2).placed(skew))
    yield "csg", Case(carved, solution)
    yield "nested cut", Case(gpurt.Difference([gpurt.Sphere(b, 1.1), carved]), ball(b, 1.1) & ~solution)
    crater = gpurt.Difference([gpurt.Plane(origin, axis), gpurt.Sphere(origin, 0.7)])
    yield "crater", Case(crater, half_space(origin, axis) & ~ball(origin, 0.7))


CASES = dict(_cases())


def every_crossing(tracer, origins, directions, most=64):
    """The t of each ray's crossings, padded with inf, found by asking again and again for the next."""
    after, found = np.zeros(len(origins), np.float32), []
    while np.isfinite(after).any():
        assert len(found) < most
        live, t = np.isfinite(after), np.full(len(origins), np.inf, np.float32)
        t[live] = tracer.intersect(origins[live], directions[live], t_min=after[live]).t
        found.append(after := t)
    return np.array(found, float).T


def tracer_of(shape, backend, transform=None, material=None):
    scene = gpurt.Scene()
    scene.add(shape, material, transform)
    return gpurt.Tracer(scene, backend)


def as_traced(directions):
    """Unit directions that float32 holds exactly, so that both sides follow the same ray."""
    return unit(directions).astype(np.float32).astype(float)
