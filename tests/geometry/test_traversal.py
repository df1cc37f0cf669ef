"""Both traversals against a float64 brute force, and the promises of watertightness, order and precision."""

import numpy as np
import pytest
from conftest import open_named
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import cross_triangles, cross_unit_sphere, cube, edges_of, icosphere, moved, random_transform, unit
from scene_graphs import deepest_nesting, random_graph, tracer_of

import gpurt
from gpurt.backends.uncompiled import NumpyBackend
from gpurt.kernels.flags import BVH2, BVH8, CWBVH
from gpurt.kernels.layout.geometry import MAX_TREE_DEPTH


def check_against_brute_force(backend, seed, size, rays):
    rng = np.random.default_rng(seed)
    scene, triangles, names, mirrors = random_graph(rng, size)
    origins = rng.normal(size=(rays, 3)) * 3
    targets = np.einsum(
        "nk,nki->ni", rng.dirichlet((1, 1, 1), rays), triangles[rng.integers(len(triangles), size=rays)]
    )
    directions = ((targets + 0.1 * rng.normal(size=(rays, 3)) - origins) * rng.uniform(0.1, 10, (rays, 1))).astype("f4")
    t, margin = cross_triangles(origins, directions.astype(float), triangles)
    nearest, ordered = t.argmin(axis=1), np.sort(np.column_stack([t, np.full(rays, np.inf)]), axis=1)
    is_hit = np.isfinite(ordered[:, 0])
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) * mirrors[:, None]
    normals = unit(normals[nearest] + 1e-100)
    is_clear = (np.abs(margin).min(axis=1) > 1e-3) & ~(is_hit & (ordered[:, 1] < ordered[:, 0] * 1.001))
    is_clear &= ~is_hit | (np.abs((normals * unit(directions)).sum(axis=1)) > 0.05)

    tracer = gpurt.Tracer(scene, backend)
    hits, both = tracer.intersect(origins, directions), is_clear & is_hit
    assert np.array_equal(hits.hit[is_clear], is_hit[is_clear])
    assert np.array_equal(tracer.occluded(origins, directions), hits.hit)
    assert np.array_equal(np.column_stack([hits.object_id, hits.instance_id, hits.face_id])[both], names[nearest[both]])
    points = origins[both] + ordered[both, :1] * directions[both]
    np.testing.assert_allclose(origins[both] + hits.t[both, None] * directions[both], points, atol=1e-4)
    np.testing.assert_allclose(hits.point[both], points, atol=1e-4)
    np.testing.assert_allclose(np.einsum("nk,nki->ni", hits.barycentric, triangles[nearest])[both], points, atol=1e-4)
    np.testing.assert_allclose(hits.normal[both], normals[both], atol=1e-3)
    assert np.array_equal(hits.front_face[both], ((normals * directions).sum(axis=1) < 0)[both])
    return both.sum()


@settings(max_examples=30)
@given(seed=st.integers(0, 2**32 - 1), size=st.sampled_from([3, 5, 40, 150]))
def test_random_graphs_match_brute_force(rounding_backend, seed, size):
    check_against_brute_force(rounding_backend, seed, size, 300)


@pytest.mark.parametrize("name", ["numpy", "numpy-wide"])
def test_uncompiled_traversals_match_brute_force(name):
    assert sum(check_against_brute_force(open_named(name), seed, 12, 25) for seed in range(4)) > 30


def aimed_at_seams(rng, vertices, faces, count):
    ends = vertices[edges_of(faces)][rng.integers(len(faces) * 3 // 2, size=count)]
    along = np.where(np.arange(count) % 2, rng.random(count), 0.0)[:, None]
    return ends[:, 0] + along * (ends[:, 1] - ends[:, 0])


def test_no_leak_in_a_million_rays_at_vertices_and_edges(rounding_backend):
    rng, (vertices, faces) = np.random.default_rng(1), icosphere(3)
    vertices = vertices.astype("f4").astype(float)
    origins = (rng.uniform(-0.5, 0.5, (10**6, 3)) * (rng.random((10**6, 1)) < 0.7)).astype("f4")
    directions = aimed_at_seams(rng, vertices, faces, 10**6) - origins
    assert tracer_of(rounding_backend, gpurt.Mesh(vertices, faces)).occluded(origins, directions).all()


@pytest.mark.parametrize("offset", [0.0, 3e6])
def test_no_leak_from_a_placed_mesh(rounding_backend, offset):
    rng, (vertices, faces), scene = np.random.default_rng(2), icosphere(2), gpurt.Scene()
    mesh, matrix = gpurt.Mesh(vertices, faces), gpurt.translate((offset, 0, 0)) @ random_transform(rng)
    for transform in (gpurt.translate((0, 50, 0)), gpurt.translate((0, -50, 0)), matrix):
        scene.add(mesh, transform=transform)
    origins = moved(matrix, rng.uniform(-0.4, 0.4, (50_000, 3)))
    directions = moved(matrix, aimed_at_seams(rng, vertices, faces, 50_000)) - origins
    hits = gpurt.Tracer(scene, rounding_backend).intersect(origins, directions)
    assert (hits.object_id == 2).all()
    np.testing.assert_allclose(hits.t, 1.0, rtol=1e-5)


def test_a_shared_edge_or_vertex_belongs_to_exactly_one_triangle(rounding_backend):
    """Each triangle is traced alone, with rays exactly through the grid's vertices, edges and diagonals."""
    grid = np.array([(x, y, 0.0) for y in range(3) for x in range(3)]) - (1, 1, 0)
    faces = [face for at in (0, 1, 3, 4) for face in ((at, at + 1, at + 4), (at, at + 3, at + 4))]
    targets = np.array([(x, y, 0.0) for x in (-0.5, 0, 0.5) for y in (-0.5, 0, 0.5)])[:, None]
    directions = np.array([(0, 0, -1), (-0.0, -0.0, 1), (1, 0.5, -2), (4, 1, 1), (-1, -8, 0.5)])
    tracers = [tracer_of(rounding_backend, gpurt.Mesh(grid, [face])) for face in faces]
    assert (sum(tracer.occluded(targets - directions, directions).astype(int) for tracer in tracers) == 1).all()


def test_coincident_surfaces_give_the_first_object_and_face(any_backend):
    triangle = [(0, 0, 0), (1, 0, 0), (0, 1, 0)]
    hits = tracer_of(any_backend, *(gpurt.Mesh(triangle, [(0, 1, 2)] * 9) for _ in range(5))).intersect(
        [(0.25, 0.25, 1), (0.3, 0.1, -1)], [(0, 0, -1), (0.01, 0.02, 1)]
    )
    assert hits.object_id.tolist() == hits.face_id.tolist() == [0, 0]


def test_spheres_match_the_quadratic_under_any_transform(rounding_backend):
    rng = np.random.default_rng(3)
    for _ in range(6):
        matrix, center, radius = random_transform(rng), rng.normal(size=3), rng.uniform(0.5, 2)
        whole = matrix @ gpurt.translate(center) @ gpurt.scale(radius)
        starts = rng.normal(size=(500, 3)) * 1.5
        headings = rng.uniform(-0.9, 0.9, (500, 3)) - starts
        near, far = cross_unit_sphere(starts, headings)
        t, is_clear = np.where(near > 0, near, np.where(far > 0, far, np.inf)), ~(far - near < 0.02)
        tracer = tracer_of(rounding_backend, gpurt.Sphere(center, radius), transform=matrix)
        hits = tracer.intersect(moved(whole, starts), headings @ whole[:3, :3].T)
        np.testing.assert_allclose(hits.t[is_clear], t[is_clear], atol=1e-4)
        both = is_clear & hits.hit
        normals = unit((starts[both] + t[both, None] * headings[both]) @ np.linalg.inv(whole[:3, :3]))
        np.testing.assert_allclose(hits.normal[both], normals, atol=2e-4)


@pytest.mark.parametrize("copies", [1, 2], ids=["merged", "placed"])
def test_shading_normals_stay_square_to_the_surface_that_they_stand_for(backend, copies):
    rng, leaning = np.random.default_rng(4), np.array([0.6, -0.3, 1.0])
    mesh = gpurt.Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 0)], [(0, 1, 2)], normals=[unit(leaning)] * 3)
    tangents = np.cross(leaning, [(1, 0, 0), (0, 1, 0)])
    for _ in range(4):
        matrix = random_transform(rng)
        heading = matrix[:3, :3] @ (0, 0, -1)
        hits = tracer_of(backend, *[mesh] * copies, transform=matrix).intersect(moved(matrix, (0.3, 0.3, 1)), heading)
        assert np.linalg.norm(hits.shading_normal) == pytest.approx(1) and hits.shading_normal @ heading < 0
        np.testing.assert_allclose(tangents @ matrix[:3, :3].T @ hits.shading_normal, 0, atol=1e-3)


def test_a_mirroring_transform_keeps_the_front_face(any_backend):
    mesh = gpurt.Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 0)], [(0, 1, 2)], normals=[(0, 0, 1)] * 3)
    for copies in (1, 2):  # Merged, then placed.
        tracer = tracer_of(any_backend, *[mesh] * copies, transform=np.eye(4)[[0, 2, 1, 3]])
        hits = tracer.intersect((0.25, 1, 0.25), (0, -1, 0))
        assert hits.front_face and hits.normal.tolist() == hits.shading_normal.tolist() == [0, 1, 0]


@pytest.mark.parametrize("with_something_at_the_origin", [False, True])
def test_survey_coordinates_keep_their_centimetres(any_backend, with_something_at_the_origin):
    x, y = 4.5e6, 6e6
    square = gpurt.Rectangle((x + 0.05, y + 0.05, 6), (0.15, 0, 0), (0, 0.15, 0))
    others = [gpurt.Mesh(*cube()), gpurt.Sphere()] * with_something_at_the_origin
    hits = tracer_of(any_backend, square, *others).intersect(
        [(x + 0.10, y + 0.15, 5), (x + 0.23, y + 0.15, 5)], (0, 0, 1)
    )
    assert hits.t.tolist() == [1, np.inf]
    np.testing.assert_allclose(hits.point[0], (x + 0.10, y + 0.15, 6), rtol=0, atol=1e-7)


def test_the_range_excludes_its_start_and_includes_its_end(any_backend):
    tracer = tracer_of(any_backend, gpurt.Mesh(*cube()))
    t_min, t_max = [0, 0.25, 0, 0, 0.75], [np.inf, np.inf, 0.25, 0.24, np.inf]
    assert tracer.intersect((1, 0.1, 0.2), (-2, 0, 0), t_min, t_max).t.tolist() == [0.25, 0.75, 0.25, np.inf, np.inf]
    assert tracer.occluded((1, 0.1, 0.2), (-2, 0, 0), t_min, t_max).tolist() == [True, True, True, False, False]


@pytest.mark.parametrize("length", [1e-30, 1e30])
def test_t_is_in_units_of_a_direction_of_any_length(any_backend, length):
    hits = tracer_of(any_backend, gpurt.Mesh(*cube()), gpurt.Sphere((5, 0, 0))).intersect(
        (2, 0.1, 0), [(-length, 0, 0), (length, 0, 0)]
    )
    np.testing.assert_allclose(hits.t * np.float64(length), [1.5, 3 - 0.99**0.5], rtol=1e-6)


def test_a_mesh_added_many_times_is_stored_once(backend):
    mesh = gpurt.Mesh(*icosphere(4))
    few, many = (tracer_of(backend, *[mesh] * copies)._built.tables.nbytes for copies in (2, 200))
    assert many - few < 198 * 512 < few


def test_groups_nest_to_the_limit_and_no_further(any_backend):
    content = deepest_nesting()
    cells = np.array([0, 1, 2, 77, 300, 511])
    hits = gpurt.Tracer(content, any_backend).intersect(
        np.outer(2 * cells, (1, 0, 0)) + np.array((0.1, 3, 0.2)), (0, -1, 0)
    )
    assert (hits.t == 2.5).all() and np.array_equal(hits.object_id, cells % 2)
    assert len(set(hits.instance_id)) == 5
    with pytest.raises(gpurt.GpurtError, match="nest more than 8"):
        gpurt.Scene().add(content)
        outer = gpurt.Scene()
        outer.add(content)
        gpurt.Tracer(outer, any_backend)


@pytest.mark.parametrize("layout", [CWBVH, BVH2, BVH8], ids=lambda layout: layout.name)
def test_a_scene_that_invites_a_deep_tree_fits_the_stack(layout):
    """The sizes fall geometrically, so the best split peels off a few at a time. The stack is bounds-checked."""
    sizes = 2.0 ** np.arange(40, -26, -0.25)
    assert len(sizes) > 2 * MAX_TREE_DEPTH
    corners = sizes[:, None, None] * np.array([(1, -1, -1), (1, 2, -1), (1, -1, 2)])
    backend = NumpyBackend(wide_nodes=layout is BVH8)
    backend.node_layout = layout
    tracer = tracer_of(backend, gpurt.Mesh(corners.reshape(-1, 3), np.arange(3 * len(sizes)).reshape(-1, 3)))
    if layout is BVH2:
        nodes, depth, level = (
            tracer._built.tables.geometry.pools["bvh2_nodes"].rows,
            0,
            [tracer._built.tables.geometry.root.row],
        )
        while level := [child for node in level if node >= 0 for child in (nodes["left"][node], nodes["right"][node])]:
            depth += 1
        assert 20 < depth <= 9 + 24
    assert tracer.intersect((2.0**41, 0, 0), (-1, 0, 0)).face_id == 0


def test_empty_scenes_and_degenerate_triangles(any_backend):
    assert not tracer_of(any_backend).intersect((0, 0, 1), (0, 0, -1)).hit
    nothing = gpurt.Mesh(np.zeros((0, 3)), np.zeros((0, 3), int))
    slivers = gpurt.Mesh([(0, 0, 0), (1, 1, 0), (2, 2, 0)], [(0, 0, 0), (0, 1, 1), (0, 1, 2)])
    tracer = tracer_of(
        any_backend, nothing, slivers, gpurt.Group(), gpurt.Rectangle((-9, -9, -1), (20, 0, 0), (0, 20, 0))
    )
    hits = tracer.intersect([(0, 0, 1), (1, 1, 1), (0.5, 0.5, 1)], (0, 0, -1))
    assert (hits.t == 2).all() and (hits.object_id == 2).all()
