"""The thorough builder's binary trees, checked by a walk in NumPy."""

import numpy as np
import pytest

import gpurt
from gpurt.accel.binary import Box
from gpurt.accel.presplit import presplit_triangles
from gpurt.accel.sah import Leaves, build_sah
from gpurt.accel.scene_bvh import box_items, least_depth
from gpurt.accel.thorough import build_thorough, reinsert
from gpurt.accel.triangles import BOX_TRIANGLES, Source
from gpurt.backends import CpuBackend
from gpurt.backends.base import new_table
from gpurt.kernels.flags import BVH2, BVH8, CWBVH
from gpurt.kernels.lang import dtype_of
from gpurt.kernels.layout.geometry import Block, Face, Object

SINGLE = Leaves(1, 0, 1.0)
each_leaves = pytest.mark.parametrize("leaves", [SINGLE, Leaves(4, 0, 0.9), Leaves(4, 2, 1.0)], ids=["1", "4", "1x4"])


def diagonals(rng, count=1500):
    """Small triangles, and among them long ones that follow no axis."""
    corners = rng.uniform(-1, 1, (count, 1, 3)) + 0.01 * rng.normal(size=(count, 3, 3))
    corners[::10, 0] += 0.6 * rng.choice([-1, 1], (len(corners[::10]), 3))
    return corners


def flat_grid(rng):
    """Every corner is on a lattice, so many lie exactly on the planes that split them."""
    return (rng.integers(0, 32, (600, 1, 3)) + rng.integers(-4, 5, (600, 3, 3))) * (1.0, 0.0, 1.0)


SCENES = {
    "diagonals": diagonals,
    "far away": lambda rng: diagonals(rng, 500) + 3000.0,
    "flat grid": flat_grid,
    "slivers": lambda rng: rng.normal(size=(300, 2, 3))[:, [0, 1, 1]] + 1e-7 * rng.normal(size=(300, 3, 3)),
    "identical": lambda rng: np.tile(rng.normal(size=(3, 3)), (257, 1, 1)),
    "points": lambda rng: np.repeat(rng.integers(0, 2, (256, 1, 3)), 3, axis=1),
    "huge range": lambda rng: diagonals(rng, 400) * 10.0 ** rng.uniform(-25, 14.5, (400, 1, 1)),
    "one": lambda rng: rng.normal(size=(1, 3, 3)),
    "two": lambda rng: rng.normal(size=(2, 3, 3)),
}


class Soup:
    """Triangles in the tables that the builders read."""

    def __init__(self, corners):
        self.corners, count, self.cpu = corners.astype("f4"), len(corners), CpuBackend(1)
        self.tables = vertices, faces, _ = new_table(Block, 3 * count), new_table(Face, count), new_table(Object, 1)
        vertices["xyz"] = self.corners.reshape(-1, 3)
        faces["a"], faces["b"], faces["c"] = np.arange(3 * count).reshape(-1, 3).T
        self.source = np.array((*(table.ctypes.data for table in self.tables), 0, 0, 0, 0), dtype_of(Source))
        self.items, (self.areas, self.wastes) = new_table(Box, count), np.empty((2, count), "f4")
        self.cpu.run(BOX_TRIANGLES, count, source=self.source, items=self.items, areas=self.areas, wastes=self.wastes)

    def thorough(self, leaves, depth=40, threads=1):
        return build_thorough(CpuBackend(threads), self.source, self.items, leaves, depth)

    def quick(self, leaves):
        count = len(self.items)
        rows = new_table(Box, count + count // 2)
        rows[:count] = self.items
        references = presplit_triangles(self.cpu, self.source, rows, count, self.areas, self.wastes)
        return build_sah(self.cpu, references, leaves, 40)


def bounds(boxes):
    return np.hstack([boxes["lower"], boxes["minus_upper"]]).astype(float)


def walk(branches, depth=40):
    """The branches that the root reaches, level by level. It checks that boxes nest, and the depth."""
    levels = [branches[:1]]
    while len(inner := levels[-1][levels[-1]["count"] == 0]):
        assert len(levels) <= depth
        levels.append(branches[(inner["first"][:, None] + (0, 1)).ravel()])
        assert (bounds(levels[-1]) >= np.repeat(bounds(inner), 2, axis=0)).all()
    return np.concatenate(levels)


def sah_cost(branches, leaves):
    reached = walk(branches)
    x, y, z = (reached["lower"].astype(float) + reached["minus_upper"]).T
    blocks = np.ceil(reached["count"] / 2**leaves.block_bits)
    return (x * y + y * z + z * x) @ np.where(blocks > 0, blocks, leaves.node_cost)


def assert_valid(soup, branches, references, leaves, depth):
    count, reached = len(soup.corners), walk(branches, depth)
    ends = reached[reached["count"] > 0]
    ends = ends[np.argsort(ends["first"])]
    assert np.array_equal(np.append(ends["first"], len(references)), np.append(0, np.cumsum(ends["count"])))
    assert ends["count"].max() <= leaves.size and len(references) <= 1.5 * count
    leaf, triangle = np.repeat(np.arange(len(ends)), ends["count"]), references["first"]
    assert len(np.unique(leaf * count + triangle)) == len(references)

    # Points at the corners, along the edges and inside. Some leaf must hold each with room for a hit's rounding error.
    weights = np.array([(i, j, 12 - i - j) for i in range(13) for j in range(13 - i)]) / 12
    points = (weights @ soup.corners.astype(float))[triangle]
    room = np.abs(soup.corners).max(axis=(1, 2))[triangle, None, None] * 2.0**-22
    is_held = (np.concatenate([points, -points], axis=2) - room >= bounds(ends)[leaf, None]).all(axis=2)
    is_covered = np.zeros((count, len(weights)), bool)
    np.logical_or.at(is_covered, triangle, is_held)
    assert is_covered.all()


@each_leaves
@pytest.mark.parametrize("slack", [0, 2, 24])
@pytest.mark.parametrize("name", SCENES)
def test_the_tree_is_valid(name, slack, leaves):
    soup = Soup(SCENES[name](np.random.default_rng(0)))
    depth = least_depth(len(soup.items)) + slack
    assert_valid(soup, *soup.thorough(leaves, depth), leaves, depth)


@each_leaves
def test_long_triangles_are_cut_and_cost_less_than_in_the_quick_tree(leaves):
    soup = Soup(diagonals(np.random.default_rng(1)))
    branches, references = soup.thorough(leaves)
    assert len(references) > 1.1 * len(soup.items)
    assert sah_cost(branches, leaves) < 0.95 * sah_cost(soup.quick(leaves), leaves)


def test_threads_change_no_row():
    soup = Soup(diagonals(np.random.default_rng(2), 12_000))
    alone, shared = (soup.thorough(SINGLE, threads=threads) for threads in (1, 3))
    assert [table.tobytes() for table in alone] == [table.tobytes() for table in shared]


@pytest.mark.parametrize("slack", [1, 24])
def test_reinsertion_improves_a_tree_of_instances_and_keeps_its_leaves(slack):
    rng, cpu, depth = np.random.default_rng(3), CpuBackend(1), least_depth(500) + slack
    centers, sizes = rng.normal(size=(500, 3)), 0.05 * rng.lognormal(size=(500, 3))
    branches = build_sah(cpu, box_items(centers - sizes, centers + sizes), SINGLE, depth)
    before, cost = walk(branches), sah_cost(branches, SINGLE)
    reinsert(cpu, branches, depth)
    old, new = (np.sort(tree[tree["count"] > 0], order="first") for tree in (before, walk(branches, depth)))
    assert old.tobytes() == new.tobytes() and sah_cost(branches, SINGLE) < 0.99 * cost


@pytest.mark.parametrize("layout", [BVH8, BVH2, CWBVH], ids=lambda layout: layout.name)
def test_hits_are_those_of_the_quick_tree(layout):
    rng, scene, backend = np.random.default_rng(4), gpurt.Scene(), CpuBackend(1)
    backend.node_layout, backend.batches = layout, False
    corners = diagonals(rng)
    for part in np.split(corners, 3):
        scene.add(gpurt.Mesh(part.reshape(-1, 3), np.arange(3 * len(part)).reshape(-1, 3)))
    # The rays aim at the long triangles' edges, where a box that was clipped too tightly would lose a hit.
    along, origins = rng.random((100, 150, 1)), rng.normal(size=(100, 150, 3))
    directions = corners[::10, 0] * along + corners[::10, 1] * (1 - along) - origins
    tracers = [gpurt.Tracer(scene, backend, build_quality=quality) for quality in ("quick", "thorough")]
    quick, thorough = (tracer.intersect(origins, directions) for tracer in tracers)
    assert tracers[0]._built.tables.nbytes != tracers[1]._built.tables.nbytes and quick.hit.mean() > 0.4
    for field in ("t", "object_id", "face_id"):
        assert np.array_equal(getattr(quick, field), getattr(thorough, field))
