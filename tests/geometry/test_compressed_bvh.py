"""The CWBVH, decoded in float64 from the description of its records, and its hits against the other layouts'."""

import numpy as np
import pytest
from conftest import open_named
from reference import icosphere
from scene_graphs import random_graph

import gpurt
from gpurt.accel import scene_bvh
from gpurt.backends import CpuBackend
from gpurt.backends.uncompiled import NumpyBackend
from gpurt.kernels.flags import BVH2, CWBVH
from gpurt.kernels.lang import dtype_of
from gpurt.kernels.layout.geometry import TrianglePair

FIELDS = ("t", "object_id", "instance_id", "face_id", "barycentric")


def built(*shapes, threads=1, layout=CWBVH):
    """A tracer whose tables are on the host. Nothing is traced with it, so no traversal is compiled."""
    backend, scene = CpuBackend(threads), gpurt.Scene()
    backend.node_layout, backend.batches = layout, False
    for shape in shapes:
        scene.add(shape)
    return gpurt.Tracer(scene, backend)


def boxes_of(node):
    """The lower and upper corners of the eight children, and the size of a cell."""
    grids = np.array([node["grid_" + axis] for axis in "xyz"])
    origin, size = grids.view("f4").astype(float), 2.0 ** ((grids & 255).astype(int) - 127)
    lower, upper = (
        np.array([(node[f"{side}_{axis}"], node[f"more_{side}_{axis}"]) for axis in "xyz"]).view("u1").T
        for side in ("lower", "upper")
    )
    return origin + (1 + lower / 32768) * size, origin + (1 + upper / 32768) * size, size / 32768


def triangles_of(pair):
    """Each face that a leaf names, with its corners in the face's own order."""
    corners = np.array([[*pair[axis]["xyz"], pair[axis]["w"]] for axis in "xyz"], float).T
    each = (pair["first_face"], [0, 1, 2], pair["turns"] & 3), (pair["second_face"], [3, 2, 1], pair["turns"] >> 2)
    return {int(face): np.roll(corners[order], turn, axis=0) for face, order, turn in each if face >= 0}


def walk(slots, row, is_refitted):
    """Checks each box against the triangles below it. Returns those, and how many levels of nodes hold them.

    Rounding outward adds up to a cell and the margin. A refit bounds a node by its children's boxes, so there each
    level adds its own, on a grid that is no coarser.
    """
    (lower, upper, cell), children, found, height = boxes_of(slots[row]), int(slots[row]["children"]), {}, 0
    for slot in range(8):
        child = (children >> 8 << 3) + slot
        if (lower[slot] > upper[slot]).all():
            assert not children >> slot & 1
            continue
        if children >> slot & 1:
            below, levels = walk(slots, child, is_refitted)
        else:
            below, levels = triangles_of(slots[child : child + 1].view(dtype_of(TrianglePair))[0]), 0
        points = np.concatenate([*below.values()])
        gaps = np.array([points.min(axis=0) - lower[slot], upper[slot] - points.max(axis=0)])
        most = 1.1 * (1 + levels * is_refitted) * cell + 2e-6 * np.abs(points).max()
        assert (gaps > cell / 64).all() and (gaps < most).all()
        found, height = found | below, max(height, levels + 1)
    return found, height


def check_tree(tracer, mesh, is_refitted=False):
    tables = tracer._built.tables
    found, _ = walk(tables.geometry.pools["cwbvh_slots"].rows, tables.geometry.root.row, is_refitted)
    assert sorted(found) == list(range(len(mesh.faces)))
    stored = (mesh.vertices - tables.center).astype("f4")[mesh.faces]
    assert np.array_equal([found[face] for face in range(len(stored))], stored)


def bumpy_ball(rng, subdivisions=2):
    """Each face starts at a corner of its own choosing, so that pairs have every turn."""
    vertices, faces = icosphere(subdivisions)
    order = (rng.integers(3, size=(len(faces), 1)) + np.arange(3)) % 3
    return vertices * rng.uniform(0.8, 1.2, (len(vertices), 1)), np.take_along_axis(faces, order, axis=1)


@pytest.mark.parametrize("scale", [(1, 1, 1), (1e-14,) * 3, (4e14,) * 3, (1, 0, 1), (1e6, 1, 1e-6)], ids=str)
@pytest.mark.parametrize("offset", [0, 1.3], ids=["centred", "aside"])
def test_boxes_are_conservative_and_tight_before_and_after_a_refit(scale, offset):
    rng = np.random.default_rng(0)
    vertices, faces = bumpy_ball(rng)
    tracer = built(mesh := gpurt.Mesh((vertices + offset) * scale * 0.7, faces))
    check_tree(tracer, mesh)
    mesh.vertices = (vertices * rng.uniform(0.7, 1.3, vertices.shape) + offset) * scale * 0.7
    tracer.update()
    check_tree(tracer, mesh, is_refitted=True)


def test_a_tree_that_is_written_in_parts_is_the_same_for_any_threads(monkeypatch):
    monkeypatch.setattr(scene_bvh, "_MIN_PARALLEL_ITEMS", 100)
    mesh = gpurt.Mesh(*bumpy_ball(np.random.default_rng(0), 4))
    one, five = (built(mesh, threads=threads) for threads in (1, 5))
    check_tree(five, mesh)
    assert one._built.tables.geometry.pools["cwbvh_slots"].rows.tobytes() == (
        five._built.tables.geometry.pools["cwbvh_slots"].rows.tobytes()
    )


def test_nodes_take_under_two_fifths_of_the_binary_layouts_memory():
    mesh = gpurt.Mesh(*icosphere(4))
    slots = built(mesh)._built.tables.geometry.pools["cwbvh_slots"].rows
    binary = built(mesh, layout=BVH2)._built.tables.geometry.pools["bvh2_nodes"].rows

    def leaves(row):
        (lower, upper, _), children = boxes_of(slots[row]), int(slots[row]["children"])
        used = np.flatnonzero(lower[:, 0] < upper[:, 0])
        return sum(leaves((children >> 8 << 3) + slot) if children >> slot & 1 else 1 for slot in used.tolist())

    assert leaves(0) < 0.75 * len(mesh.faces), "most triangles share a leaf"
    assert (len(slots) - leaves(0)) * slots.itemsize < 0.4 * binary.nbytes


@pytest.fixture(params=[CWBVH, BVH2], ids=lambda layout: layout.name)
def gpu(request, monkeypatch):
    backend = open_named("cuda")
    monkeypatch.setattr(backend, "node_layout", request.param)
    return backend


def assert_same_hits(scene, backend, origins, directions, **limits):
    ours, cpus = (gpurt.Tracer(scene, each) for each in (backend, "cpu"))
    hits, expected = (tracer.intersect(origins, directions, **limits) for tracer in (ours, cpus))
    assert all(np.array_equal(getattr(hits, field), getattr(expected, field)) for field in FIELDS)
    assert np.array_equal(ours.occluded(origins, directions, **limits), expected.hit)
    return expected


@pytest.mark.parametrize("distance", [0.0, 3.0, 1e5])
def test_rays_through_vertices_and_edges_get_the_cpus_hits(gpu, distance):
    if not hasattr(gpu.cupy, "machine"):
        pytest.skip("a real GPU's quick divisions differ from the CPU's in the last bit")
    rng, scene = np.random.default_rng(1), gpurt.Scene()
    vertices, faces = bumpy_ball(rng)
    scene.add(gpurt.Mesh(vertices := vertices.astype("f4"), faces))
    targets = np.concatenate([vertices, vertices[faces[:, :2]].mean(axis=1)])
    directions = rng.normal(size=targets.shape) if distance else targets.copy()
    directions[::3] *= np.eye(3)[rng.integers(3, size=len(directions[::3]))] + (distance == 0)
    hits = assert_same_hits(scene, gpu, targets - directions * (distance or 1.0), directions)
    assert hits.hit.mean() > 0.8
    at_the_limit = assert_same_hits(scene, gpu, targets - directions * (distance or 1.0), directions, t_max=hits.t)
    assert np.array_equal(at_the_limit.hit, hits.hit)


def test_both_layouts_find_the_cpus_faces_among_groups_and_exact_shapes(gpu):
    rng = np.random.default_rng(2)
    scene, *_ = random_graph(rng, 30)
    for center in rng.normal(size=(20, 3)) * 3:
        scene.add(gpurt.Sphere(center, 0.4))
    origins = rng.normal(size=(600, 3)) * 3
    directions = rng.normal(size=(600, 3)) - origins
    hits, expected = (gpurt.Tracer(scene, each).intersect(origins, directions) for each in (gpu, "cpu"))
    assert all(np.array_equal(getattr(hits, field), getattr(expected, field)) for field in FIELDS[1:4])
    assert 0.2 < hits.hit.mean() < 1 and len(set(hits.instance_id)) > 2
    np.testing.assert_allclose(hits.t, expected.t, rtol=1e-4)


@pytest.mark.parametrize("name", ["cuda", "numpy"])
def test_a_ray_may_cross_both_triangles_of_a_folded_pair(name):
    scene = gpurt.Scene()
    scene.add(gpurt.Mesh([(0, 0, 0), (0, 2, 0), (2, 1, 1), (2, 1, -1)], [(0, 1, 2), (1, 0, 3)]))
    for place in range(1, 20):  # A node with slots to spare would give each triangle its own.
        scene.add(gpurt.Mesh(np.eye(3) * 3 + (0, 4 * place, 0), [(0, 1, 2)]))
    tracer, starts = gpurt.Tracer(scene, open_named(name)), np.array([(1, 1, 2), (1, 1, -2)])
    hits = tracer.intersect(starts, starts * (0, 0, -0.5))
    assert hits.face_id.tolist() == [0, 1] and hits.t.tolist() == [1.5, 1.5]
    assert tracer.count(starts, starts * (0, 0, -0.5)).tolist() == [2, 2]


def test_closest_points_of_equally_far_boxes_are_all_visited():
    """From the centre of a symmetric lattice, many of a node's children are at one distance."""
    centers = np.stack(np.meshgrid(*[np.arange(-1.5, 2)] * 3), axis=-1).reshape(-1, 1, 3)
    for nearest in np.flatnonzero(np.abs(centers).max(axis=(1, 2)) < 1):
        corners, scene = centers + 0.1 * np.sign(centers) * np.eye(3), gpurt.Scene()
        corners[nearest] *= 0.9999
        scene.add(gpurt.Mesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3)))
        assert gpurt.Tracer(scene, NumpyBackend()).closest_point((0, 0, 0)).face_id == nearest


def test_the_layout_is_chosen_by_the_environment(monkeypatch):
    assert NumpyBackend().node_layout is CWBVH
    monkeypatch.setenv("GPURT_GPU_LAYOUT", "bvh2")
    assert NumpyBackend().node_layout is BVH2
    monkeypatch.setenv("GPURT_GPU_LAYOUT", "binary")
    with pytest.raises(gpurt.GpurtError, match="GPURT_GPU_LAYOUT must be cwbvh or bvh2, not 'binary'"):
        NumpyBackend()
