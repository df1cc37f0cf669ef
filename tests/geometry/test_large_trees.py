"""Trees that are large enough to be built and flattened in parts."""

import numpy as np
import pytest
from reference import cross_triangles, cube

import gpurt
from gpurt.accel import scene_bvh
from gpurt.backends import CpuBackend
from gpurt.kernels.flags import BVH2, BVH8

COUNT = 20_000


def even(rng):
    return rng.normal(size=(COUNT, 1, 3)) + 0.03 * rng.normal(size=(COUNT, 3, 3))


def lopsided(rng):
    """Each of the first splits peels off one triangle, so the top part ends in leaves and in one large part."""
    corners = even(rng)
    corners[:12] = 8.0 ** np.arange(1, 13)[:, None, None] * np.array([(1, -1, -1), (1, 2, -1), (1, -1, 2)])
    return corners


def heaped(rng):
    """All but one have the same box, so a sample of them offers no cut."""
    corners = np.tile(rng.normal(size=(3, 3)), (COUNT, 1, 1))
    corners[1] += 5.0
    return corners


def tracer_of(corners, backend):
    scene = gpurt.Scene()
    scene.add(gpurt.Mesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3)))
    return gpurt.Tracer(scene, backend)


def cpu(threads, layout):
    backend = CpuBackend(threads)
    backend.node_layout, backend.batches = layout, False
    return backend


def tree_of(tracer):
    """Each node's children, and the leaves' faces."""
    pools = tracer._built.tables.geometry.accelerator.pools
    nodes, leaves = (pool.rows for pool in pools.values())
    if "triangle4s" in pools:
        return nodes["children"], leaves["faces"][1:]
    return np.column_stack([nodes["left"], nodes["right"]]), leaves["face"][1:]


@pytest.mark.parametrize("layout", [BVH8, BVH2], ids=["bvh8", "bvh2"])
@pytest.mark.parametrize("make", [even, lopsided, heaped])
def test_the_parts_make_the_tree_that_one_pass_does(monkeypatch, make, layout):
    corners = make(np.random.default_rng(0))
    assert len(corners) > scene_bvh._MIN_PARALLEL_ITEMS
    children, faces = tree_of(tracer_of(corners, cpu(3, layout)))
    parents, slots = np.nonzero(children >= 0)
    assert (
        sorted(children[parents, slots]) == list(range(1, len(children))) and (children[parents, slots] > parents).all()
    )
    assert set(faces[faces >= 0].tolist()) == set(range(COUNT))
    monkeypatch.setattr(scene_bvh, "_MIN_PARALLEL_ITEMS", 10**9)
    whole_children, whole_faces = tree_of(tracer_of(corners, cpu(1, layout)))
    assert len(children) == len(whole_children) and sorted(faces.tolist()) == sorted(whole_faces.tolist())


@pytest.mark.parametrize("layout", [BVH8, BVH2], ids=["bvh8", "bvh2"])
def test_threads_change_no_row(layout):
    corners = even(np.random.default_rng(0))
    (children, faces), (others, other_faces) = (tree_of(tracer_of(corners, cpu(n, layout))) for n in (1, 5))
    assert np.array_equal(children, others) and np.array_equal(faces, other_faces)


def assert_brute_force(tracer, corners, rng, field="face_id", each=1):
    origins, directions = rng.normal(size=(60, 3)), rng.normal(size=(60, 3)).astype("f4")
    t, _ = cross_triangles(origins, directions.astype(float), corners)
    hits = tracer.intersect(origins, directions)
    assert hits.hit.sum() > 10
    assert np.array_equal(getattr(hits, field), np.where(np.isfinite(t.min(axis=1)), t.argmin(axis=1) // each, -1))


def test_hits_match_brute_force_before_and_after_a_refit(backend):
    rng = np.random.default_rng(1)
    tracer = tracer_of(corners := even(rng), backend)
    assert_brute_force(tracer, corners, rng)
    corners = corners * (1.2, 1.0, 0.9) + 0.01 * rng.normal(size=corners.shape)
    tracer.scene.nodes[0].content.vertices = corners.reshape(-1, 3)
    tracer.update()
    assert_brute_force(tracer, corners, rng)


def test_a_tree_of_placements_is_rebuilt_in_parts(backend, monkeypatch):
    monkeypatch.setattr(scene_bvh, "_MIN_PARALLEL_ITEMS", 100)
    rng, scene, (vertices, faces) = np.random.default_rng(2), gpurt.Scene(), cube()
    mesh = gpurt.Mesh(0.1 * vertices, faces)
    nodes = [scene.add(mesh) for _ in range(2000)]
    tracer = gpurt.Tracer(scene, backend)
    for _ in range(3):
        places = rng.normal(size=(len(nodes), 3))
        for node, place in zip(nodes, places, strict=True):
            node.transform = gpurt.translate(place)
        tracer.update()
        corners = (places[:, None, None] + mesh.vertices[faces]).reshape(-1, 3, 3)
        assert_brute_force(tracer, corners, rng, "object_id", len(faces))


@pytest.mark.parametrize("count", [5, COUNT * 8])
def test_a_moved_mesh_is_bounded_by_the_vertices_that_it_uses(count):
    rng, scene = np.random.default_rng(3), gpurt.Scene()
    vertices, matrix = (
        rng.normal(size=(count + 2, 3)).cumsum(axis=0),
        gpurt.translate((5, 6, 7)) @ gpurt.rotate((1, 2, 3), 40),
    )
    faces = np.arange(count)[:, None] + np.arange(3)
    scene.add(gpurt.Mesh(np.vstack([vertices, np.full(3, 1e6)]), faces), transform=matrix)
    tracer, points = gpurt.Tracer(scene, "cpu"), vertices @ matrix[:3, :3].T + matrix[:3, 3]
    np.testing.assert_allclose(tracer.bounds, [points.min(axis=0), points.max(axis=0)], atol=1e-9)
    chosen = rng.integers(count, size=50)
    nearest = tracer.closest_point(points[faces[chosen]].mean(axis=1))
    assert np.array_equal(nearest.face_id, chosen) and nearest.distance.max() < 1e-3
