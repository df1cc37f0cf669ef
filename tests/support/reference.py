"""Independent float64 solutions, and meshes to try them on. Nothing here uses gpurt's own geometry code."""

from typing import NamedTuple

import numpy as np


class Crossings(NamedTuple):
    """For each ray and each triangle: t (inf where it misses), and the least barycentric weight.

    A `margin` near 0 means that the ray passes so near an edge that rounding may decide either way.
    """

    t: np.ndarray
    margin: np.ndarray


def moved(matrix, points):
    return np.asarray(points, float) @ matrix[:3, :3].T + matrix[:3, 3]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cross_triangles(origins, directions, triangles):
    """Moller and Trumbore's test, of every ray (n, 3) against every triangle (m, 3, 3)."""
    first, second = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    offset, side = origins[:, None] - triangles[:, 0], np.cross(directions[:, None], second)
    other = np.cross(offset, first)
    with np.errstate(all="ignore"):
        scale = 1.0 / (side * first).sum(-1)
        u, v = (offset * side).sum(-1) * scale, (other * directions[:, None]).sum(-1) * scale
        t, margin = (other * second).sum(-1) * scale, np.minimum(np.minimum(u, v), 1.0 - u - v)
    return Crossings(np.where((margin >= 0.0) & (t > 0.0), t, np.inf), np.nan_to_num(margin, nan=-1.0))


def cross_unit_sphere(origins, directions):
    """Both roots, NaN for a miss."""
    a, b, c = (directions**2).sum(-1), (origins * directions).sum(-1), (origins**2).sum(-1) - 1.0
    with np.errstate(invalid="ignore"):
        root = np.sqrt(b * b - a * c)
    return (-b - root) / a, (-b + root) / a


def icosphere(subdivisions):
    """Vertices and outward faces of a unit sphere."""
    from scipy.spatial import ConvexHull

    golden = (1 + 5**0.5) / 2
    vertices = unit(np.array([np.roll((0, a, b * golden), k) for a in (-1, 1) for b in (-1, 1) for k in range(3)]))
    for _ in range(subdivisions):
        vertices = np.vstack([vertices, unit(vertices[edges_of(ConvexHull(vertices).simplices)].sum(axis=1))])
    faces = ConvexHull(vertices).simplices
    inward = np.linalg.det(vertices[faces]) < 0
    return vertices, np.where(inward[:, None], faces[:, ::-1], faces)


def edges_of(faces):
    return np.unique(np.sort(np.stack([faces, np.roll(faces, 1, axis=1)], axis=-1).reshape(-1, 2)), axis=0)


def cube(lower=-0.5, upper=0.5):
    """Vertices and outward faces. The x faces are split along y = z."""
    corners = np.array([(x, y, z) for x in (0, 1) for y in (0, 1) for z in (0, 1)], float)
    quads = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
    faces = np.array([face for a, b, c, d in quads for face in ((a, b, c), (a, c, d))])
    return np.add(lower, corners * np.subtract(upper, lower)), faces


def random_transform(rng, reach=2.0):
    """Rotated, stretched, sheared, moved, and half the time mirrored."""
    matrix = np.eye(4)
    turns = [np.linalg.qr(rng.normal(size=(3, 3)))[0] for _ in range(2)]
    matrix[:3, :3] = turns[0] @ np.diag(rng.uniform(0.5, 1.5, 3) * [rng.choice([-1, 1]), 1, 1]) @ turns[1]
    matrix[:3, 3] = rng.uniform(-reach, reach, 3)
    return matrix
