"""Scenes of meshes and nested groups, for the tests of geometry."""

import numpy as np
from reference import cube, moved, random_transform

import gpurt
from gpurt.kernels.layout.geometry import MAX_NESTING


def tracer_of(backend, *shapes, transform=None):
    scene = gpurt.Scene()
    for shape in shapes:
        scene.add(shape, transform=transform)
    return gpurt.Tracer(scene, backend)


def random_graph(rng, size):
    """A scene of meshes, shared meshes and repeated, nested groups, and all its triangles multiplied out."""
    shared = gpurt.Mesh(rng.normal(size=(size, 3)), rng.integers(size, size=(size, 3)))
    groups = []
    for level in range(rng.integers(1, 4), 0, -1):
        group = gpurt.Scene() if level == 1 else gpurt.Group()
        for _ in range(rng.integers(1, 4)):
            count = rng.integers(1, size + 1)
            soup = rng.normal(size=(count, 1, 3)) + 0.6 * rng.normal(size=(count, 3, 3))
            own = gpurt.Mesh(soup.reshape(-1, 3), np.arange(3 * count).reshape(-1, 3))
            group.add(rng.choice([own, shared, *groups, *groups]), transform=random_transform(rng))
        groups.append(group)
    rows, ids, copies = [], {}, iter(range(1, 10**6))

    def walk(group, matrix, copy):
        for node in group.nodes:
            inner = matrix @ node.transform
            if isinstance(node.content, gpurt.Group):
                walk(node.content, inner, next(copies))
                continue
            number, mirror = ids.setdefault(node, len(ids)), np.sign(np.linalg.det(inner))
            for face, corners in enumerate(moved(inner, node.content.vertices)[node.content.faces]):
                rows.append((corners, (number, copy, face), mirror))

    walk(groups[-1], np.eye(4), 0)
    return groups[-1], *map(np.array, zip(*rows, strict=True))


def deepest_nesting():
    """A row of cubes, 2 apart along x, doubled by each level of groups up to the limit."""
    content = gpurt.Mesh(*cube())
    for level in range(MAX_NESTING + 1):
        group = gpurt.Scene() if level == MAX_NESTING else gpurt.Group()
        for side in (0, 1):
            group.add(content, transform=gpurt.translate((side * 2.0 ** (level + 1), 0, 0)))
        content = group
    return content
