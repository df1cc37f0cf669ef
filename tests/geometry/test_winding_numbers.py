"""winding_number, and what it decides for open meshes, against formulas and the exact sum in float64."""

import nearest_reference
import numpy as np
import pytest
from conftest import open_named
from gpu.producers import on_device
from reference import cube, icosphere, moved, random_transform
from scene_graphs import deepest_nesting, random_graph, tracer_of

import gpurt
from gpurt.accel.winding_tree import WindingTrees
from gpurt.kernels.layout.geometry import MAX_NESTING

TOLERANCE = 0.004
POINTS = np.random.default_rng(0).uniform(-1.5, 1.5, (200, 3))
open_meshes = pytest.mark.filterwarnings("ignore:.*is not a closed mesh")


def exact(points, triangles):
    return np.concatenate([nearest_reference.winding_numbers(few, triangles) for few in np.array_split(points, 12)])


def holed_ball(level=3):
    """A bumpy ball that lacks its top, and one in twenty of its other faces."""
    vertices, faces = icosphere(level)
    kept = (vertices[faces].mean(axis=1)[:, 1] < 0.7) & (np.arange(len(faces)) % 20 > 0)
    return vertices * (1 + 0.2 * np.sin(5 * vertices).prod(axis=1, keepdims=True)), faces[kept]


VERTICES, FACES = holed_ball()


def test_a_holed_ball(rounding_backend):
    found = tracer_of(rounding_backend, gpurt.Mesh(VERTICES, FACES)).winding_number(POINTS.reshape(10, 20, 3))
    assert found.dtype == np.float32 and found.shape == (10, 20)
    np.testing.assert_allclose(found.reshape(-1), exact(POINTS, VERTICES[FACES]), atol=TOLERANCE)


@pytest.mark.parametrize("is_instanced", [False, True])
def test_the_series_is_of_second_order(is_instanced):
    """From afar the root alone answers. The terms left out fall as the fifth power of the distance."""
    matrix, scene, group = random_transform(np.random.default_rng(3)), gpurt.Scene(), gpurt.Group()
    group.add(gpurt.Mesh(VERTICES, FACES[VERTICES[FACES][:, 0, 0] > 0]))
    scene.add(group if is_instanced else group.nodes[0].content, transform=matrix)
    tracer, triangles = gpurt.Tracer(scene, "cpu"), moved(matrix, VERTICES)[group.nodes[0].content.faces]
    triangles = triangles[:, :: int(np.sign(np.linalg.det(matrix)))]
    reach = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True) * np.linalg.norm(matrix[:3, :3], 2)
    near, far = (matrix[:3, 3] + distance * reach for distance in (8, 16))
    errors = [np.abs(tracer.winding_number(points) - exact(points, triangles)).mean() for points in (near, far)]
    assert errors[0] / errors[1] == pytest.approx(32, rel=0.15)


@pytest.mark.parametrize("seed", range(6))
def test_nested_stretched_and_mirrored_instances(backend, seed):
    scene, triangles, _, mirrors = random_graph(np.random.default_rng(seed), 40)
    tracer = gpurt.Tracer(scene, backend)
    for node in scene.nodes:  # The tracer holds the scene as it was.
        node.transform, node.content = gpurt.translate((9, 9, 9)), gpurt.Group()
    expected = exact(2 * POINTS, np.where(mirrors[:, None, None] < 0, triangles[:, ::-1], triangles))
    np.testing.assert_allclose(tracer.winding_number(2 * POINTS), expected, atol=TOLERANCE)


def test_the_deepest_nesting_stays_in_bounds():
    scene = group = deepest_nesting()
    for _ in range(MAX_NESTING):
        group = group.nodes[0].content
    mesh = group.nodes[0].content
    mesh.faces = mesh.faces[2:]
    triangles = np.concatenate([mesh.vertices[mesh.faces] + (2.0 * k, 0, 0) for k in range(2 ** (MAX_NESTING + 1))])
    points = np.array([(0.1, 0.2, 0.3), (501.0, 0.2, 0.1)])
    found = gpurt.Tracer(scene, open_named("numpy")).winding_number(points)
    np.testing.assert_allclose(found, nearest_reference.winding_numbers(points, triangles), atol=TOLERANCE)


@pytest.mark.parametrize(("size", "place"), [(1e-12, 0), (1e12, 0), (0.1, 5e6)])
def test_any_size_and_place(backend, size, place):
    found = tracer_of(backend, gpurt.Mesh(place + size * VERTICES, FACES)).winding_number(place + size * POINTS[:40])
    np.testing.assert_allclose(found, exact(POINTS[:40], VERTICES[FACES]), atol=TOLERANCE)


def in_box(points, lower, upper):
    return ((points > lower) & (points < upper)).all(axis=1).astype(int)


@pytest.mark.parametrize("matrix", [np.eye(4), gpurt.rotate((1, 2, 3), 40) @ gpurt.scale((1.3, -1, 0.7))])
def test_closed_meshes_and_exact_solids_give_whole_numbers(backend, matrix):
    vertices, faces = cube(0, 1.2)
    shapes = [
        gpurt.Mesh(*cube(-1, 0.5)),
        gpurt.Mesh(vertices, faces[:, ::-1]),
        gpurt.Sphere(),
        gpurt.Torus(major_radius=1, minor_radius=0.4),
        gpurt.Difference([gpurt.Box(), gpurt.Sphere(radius=1.2)]),
    ]
    radii, ring = np.linalg.norm(POINTS, axis=1), np.hypot(np.hypot(POINTS[:, 0], POINTS[:, 2]) - 1, POINTS[:, 1])
    expected = in_box(POINTS, -1, 0.5) - in_box(POINTS, 0, 1.2) + (radii < 1) + (ring < 0.4)
    expected += in_box(POINTS, -1, 1) * (radii > 1.2)
    assert np.array_equal(tracer_of(backend, *shapes, transform=matrix).winding_number(moved(matrix, POINTS)), expected)


def test_closed_open_and_badly_wound_meshes_add_up(backend):
    vertices, faces = cube(-0.3, 1)
    scrambled = np.where(np.arange(12)[:, None] % 3 == 0, faces[:, ::-1], faces)
    parts = [(VERTICES, FACES), cube(-1, 0.2), (vertices, scrambled)]
    tracer = tracer_of(backend, *(gpurt.Mesh(*part) for part in parts))
    each = [exact(POINTS, corners[rows]) for corners, rows in parts]
    np.testing.assert_allclose(tracer.winding_number(POINTS), sum(each), atol=TOLERANCE)
    inside = (each[0] > 0.501) | (in_box(POINTS, -1, 0.2) + in_box(POINTS, -0.3, 1) > 0)
    with pytest.warns(gpurt.SceneWarning, match="object 0, a Mesh, is not a closed mesh, so the winding number"):
        assert np.array_equal(tracer.contains(POINTS), inside)
        assert np.array_equal(tracer.signed_distance(POINTS) < 0, inside)


def test_exact_shapes_that_are_not_solids(backend):
    heights = np.array([-2, -0.5, -1e-3, 1e-3, 0.7, 30])
    on_axis, side = heights[:, None] * (0, 1, 0), -np.sign(heights)
    np.testing.assert_allclose(
        tracer_of(backend, gpurt.Plane()).winding_number(on_axis + 7 * (side[:, None] * (1, 0, 1))), side / 2, atol=1e-6
    )
    ring = side / 2 * np.abs(heights) * (1 / np.hypot(heights, 0.5) - 1 / np.hypot(heights, 2))
    found = tracer_of(backend, gpurt.Disc(radius=2, inner_radius=0.5)).winding_number(on_axis)
    np.testing.assert_allclose(found, ring, atol=TOLERANCE)
    ends = (0, -1, 0), (0, 1, 0)
    cup = [
        gpurt.Cone(*ends, 1.2, 0.5, capped=False),
        gpurt.Disc(ends[0], ends[0], 1.2),
        gpurt.Disc(ends[1], ends[1], 0.5),
    ]
    inside = (np.abs(POINTS[:, 1]) < 1) & (np.hypot(POINTS[:, 0], POINTS[:, 2]) < 0.85 - 0.35 * POINTS[:, 1])
    np.testing.assert_allclose(tracer_of(backend, *cup).winding_number(POINTS), inside, atol=TOLERANCE)


def test_a_shape_that_has_no_winding_number_is_named():
    tracer = tracer_of("cpu", gpurt.Sphere(), gpurt.Quadric([1, -1, 1, 0, 0, 0, 0, 0, 0, -0.2], capped=False))
    with pytest.warns(gpurt.SceneWarning, match="object 1, a Quadric, is an exact shape that is not a solid"):
        assert tracer.winding_number((0, 0, 0)) == 1


@open_meshes
def test_senseless_points_and_empty_scenes(any_backend):
    points = [(np.nan, 0, 0), (0, -np.inf, 0), (1e30, 1e30, 0)]
    for faces in (cube()[1], cube()[1][1:], np.zeros((0, 3), int)):
        tracer = tracer_of(any_backend, gpurt.Mesh(cube()[0], faces))
        np.testing.assert_array_equal(tracer.winding_number(points), [np.nan, np.nan, 0])
        assert not tracer.contains(points).any()


@open_meshes
def test_close_calls_are_decided_as_the_exact_sum_would(backend):
    """In the mouth of the hole, where the winding number passes slowly through 1/2."""
    points = np.linspace((0.1, 0.55, 0), (0.1, 0.8, 0), 200)
    expected = exact(points, VERTICES[FACES])
    assert np.abs(expected - 0.501).min() < 5e-4
    clear = np.abs(expected - 0.501) > 1e-4
    for faces in (FACES, FACES[:, ::-1]):
        assert np.array_equal(
            tracer_of(backend, gpurt.Mesh(VERTICES, faces)).contains(points)[clear], expected[clear] > 0.501
        )


@open_meshes
def test_a_flat_sheet_encloses_nothing(backend):
    grid, rows = np.mgrid[-1:1:33j, -1:1:33j, 0:1].reshape(3, -1).T, np.arange(33 * 33).reshape(33, 33)
    a, b, c, d = rows[:-1, :-1], rows[1:, :-1], rows[1:, 1:], rows[:-1, 1:]
    sheet, matrix = gpurt.Mesh(grid, np.stack([a, b, c, a, c, d], -1).reshape(-1, 3)), gpurt.rotate((1, 2, 3), 40)
    tracer, points = tracer_of(backend, sheet, transform=matrix), moved(matrix, POINTS * (0.5, 0.5, 1e-3))
    assert np.abs(tracer.winding_number(points)).min() > 0.49 and not tracer.contains(points).any()


def test_the_tree_is_built_when_needed_and_follows_updates(backend, monkeypatch):
    built, add = [], WindingTrees.add_triangles
    monkeypatch.setattr(WindingTrees, "add_triangles", lambda *given: built.append(1) or add(*given))
    scene, mesh = gpurt.Scene(), gpurt.Mesh(*holed_ball(1))
    nodes = [scene.add(mesh), scene.add(mesh, transform=gpurt.translate((1, 0, 0)))]
    tracer = gpurt.Tracer(scene, backend)
    tracer.closest_point(POINTS)
    assert not built

    def check(builds):
        tracer.update()
        triangles = np.concatenate([moved(node.transform, mesh.vertices)[mesh.faces] for node in nodes])
        np.testing.assert_allclose(tracer.winding_number(POINTS), exact(POINTS, triangles), atol=TOLERANCE)
        assert len(built) == builds

    check(1)
    nodes[1].transform = gpurt.rotate((0, 0, 1), 70) @ gpurt.scale((1, 0.5, 2))
    check(1)
    mesh.vertices = mesh.vertices * (1.2, 0.8, 1)
    check(2)
    scene.remove(nodes.pop(0))
    check(3)
    mesh.faces = icosphere(1)[1]
    check(3)


def test_vertices_that_change_on_the_device():
    runner, (vertices, faces) = open_named("cuda-sloppy"), holed_ball(1)
    mesh = gpurt.Mesh(on_device(runner.cupy, vertices), faces)
    tracer = tracer_of(runner, mesh)
    for pose in (vertices * (1, 2, 1) + 5, vertices * 0.7):
        mesh.vertices = on_device(runner.cupy, pose)
        tracer.update()
        points = POINTS + pose.mean(axis=0)
        found = tracer.winding_number(on_device(runner.cupy, points)).peek()
        np.testing.assert_allclose(found, exact(points, pose[faces]), atol=TOLERANCE)


@open_meshes
def test_the_bunny(corpus):
    scene = gpurt.load(corpus / "meshes" / "bunny.ply")
    tracer, mesh = gpurt.Tracer(scene, "cpu"), scene.nodes[0].content
    points = np.random.default_rng(0).uniform(*tracer.bounds, (12, 3))
    expected = exact(points, np.float64(mesh.vertices)[mesh.faces])
    np.testing.assert_allclose(tracer.winding_number(points), expected, atol=TOLERANCE)
    assert np.array_equal(tracer.contains(points), expected > 0.5) and 0 < (expected > 0.5).sum() < 12
