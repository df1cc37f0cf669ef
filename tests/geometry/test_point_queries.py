"""contains, closest_point and signed_distance, against formulas and a float64 brute force."""

import numpy as np
import pytest
from conftest import open_named
from hypothesis import given, settings
from hypothesis import strategies as st
from nearest_reference import triangle_distances, winding_numbers
from reference import cube, icosphere, moved, random_transform, unit
from scene_graphs import random_graph, tracer_of

import gpurt
from gpurt.accel import ACCELERATORS

LATTICE = np.stack(np.meshgrid(*[np.arange(-0.75, 2.3, 0.5)] * 3), axis=-1).reshape(-1, 3)


def in_box(lower, upper):
    return ((LATTICE > lower) & (LATTICE < upper)).all(axis=1)


def joined(*parts):
    return gpurt.Mesh(*soup(np.vstack([vertices[faces] for vertices, faces in parts])))


def soup(triangles):
    return triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3)


def turned(part):
    return part[0], part[1][:, ::-1]


def test_the_unit_cube(any_backend):
    tracer, points = tracer_of(any_backend, gpurt.Mesh(*cube(0, 1))), [(-1, -1, 0), (-1, -1, -1), (0.5, 0.5, 0.5)]
    assert tracer.contains(points).tolist() == [False, False, True]
    np.testing.assert_allclose(tracer.signed_distance(points), [2**0.5, 3**0.5, -0.5], rtol=1e-6)


def scrambled(part):
    return part[0], np.where(np.arange(12)[:, None] % 3 == 0, part[1][:, ::-1], part[1])


A, B = cube(0, 1), cube(0.5, 2)
UNION = in_box(0, 1) | in_box(0.5, 2)
SOLIDS = {
    "two objects overlap": ([gpurt.Mesh(*A), gpurt.Mesh(*B)], UNION),
    "two shells of one mesh overlap": ([joined(A, B)], UNION),
    "one is inside out": ([gpurt.Mesh(*A), gpurt.Mesh(*turned(B))], UNION),
    "their faces are wound at random": ([gpurt.Mesh(*scrambled(A)), gpurt.Mesh(*scrambled(B))], UNION),
    "two coincide": ([gpurt.Mesh(*A), gpurt.Mesh(*A)], in_box(0, 1)),
    "two touch": ([joined(A, cube((1, 0, 0), (2, 1, 1)))], in_box(0, (2, 1, 1))),
    "a cavity": ([joined(cube(-0.5, 2), turned(A))], in_box(-0.5, 2) & ~in_box(0, 1)),
    "a ball overlaps": ([gpurt.Mesh(*A), gpurt.Sphere((1, 1, 1))], in_box(0, 1) | (((LATTICE - 1) ** 2).sum(1) < 1)),
    "twenty nest": ([gpurt.Mesh(*cube(-0.01 * k, 1 + 0.01 * k)) for k in range(20)], in_box(0, 1)),
    "nothing": ([], in_box(0, 0)),
}


@pytest.mark.parametrize("name", SOLIDS)
def test_inside_is_inside_any_solid(backend, name):
    shapes, expected = SOLIDS[name]
    assert np.array_equal(tracer_of(backend, *shapes).contains(LATTICE), expected)


@pytest.mark.parametrize(
    "shapes",
    [
        [gpurt.Mesh(B[0], B[1][:5]), gpurt.Mesh(B[0], B[1][5:])],
        [gpurt.Mesh(B[0], B[1][1:])],
        [gpurt.Mesh(*B), gpurt.Rectangle((-99, 0, -99), (198, 0, 0), (0, 0, 198))],
    ],
    ids=["in two parts", "with a hole", "over a floor"],
)
def test_open_meshes_enclose_by_their_winding_number_and_say_so(backend, shapes):
    with pytest.warns(gpurt.SceneWarning, match="is not a closed mesh"):
        assert np.array_equal(tracer_of(backend, *shapes).contains(LATTICE), in_box(0.5, 2))


def test_exact_solids_overlap_and_other_exact_shapes_enclose_nothing(backend):
    points = np.random.default_rng(6).uniform(-2, 2, (1500, 3))
    (x, y, z), ring = points.T, np.hypot(points[:, 0], points[:, 2])
    in_cube = np.abs(points).max(axis=1) < 1
    solids = [
        (gpurt.Torus(major_radius=1.2, minor_radius=0.5), np.hypot(ring - 1.2, y) < 0.5),
        (gpurt.Cylinder((0, -1.5, 0), (0, 0, 0), 1.3, capped=True), (ring < 1.3) & (abs(y + 0.75) < 0.75)),
        (gpurt.Difference([gpurt.Box(), gpurt.Sphere(radius=1.2)]), in_cube & (x * x + y * y + z * z > 1.44)),
    ]
    sheets = gpurt.Plane(), gpurt.Disc((0, 1, 0), radius=2), gpurt.Cylinder((0, -9, 0), (0, 9, 0), 1.9, capped=False)
    for shape, expected in solids:
        assert np.array_equal(tracer_of(backend, shape).contains(points), expected)
    tracer = tracer_of(backend, *sheets, *(shape for shape, _ in solids))
    assert np.array_equal(tracer.contains(points), np.any([expected for _, expected in solids], axis=0))


def test_a_seam_that_rounding_opened_is_still_closed():
    vertices, faces = soup(A[0][A[1]])
    vertices[0] += np.sin(2 * np.pi) * (vertices[0] == 0)
    assert tracer_of("cpu", gpurt.Mesh(vertices, faces)).contains((0.5, 0.5, 0.5))


@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_overlapping_mirrored_copies_match_winding_numbers(rounding_backend, seed):
    rng, (vertices, faces) = np.random.default_rng(seed), icosphere(1)
    vertices, scene, group = vertices * rng.uniform(0.5, 1.5, (len(vertices), 1)), gpurt.Scene(), gpurt.Group()
    mesh = gpurt.Mesh(vertices, faces)
    inner = [group.add(mesh, transform=random_transform(rng, 0.6)).transform for _ in range(2)]
    outer = [scene.add(group, transform=random_transform(rng, 0.6)).transform for _ in range(2)]
    copies, points = [moved(a @ b, vertices)[faces] for a in outer for b in inner], rng.normal(size=(100, 3))
    inside = np.any([np.abs(winding_numbers(points, triangles)) > 0.5 for triangles in copies], axis=0)
    distances, tracer = triangle_distances(points, np.vstack(copies)).min(axis=1), gpurt.Tracer(scene, rounding_backend)
    assert np.array_equal(tracer.contains(points), inside)
    np.testing.assert_allclose(tracer.signed_distance(points), np.where(inside, -distances, distances), atol=1e-5)


def check_closest(backend, seed, size, count, accel="bvh"):
    rng = np.random.default_rng(seed)
    scene, triangles, names, _ = random_graph(rng, size)
    points = triangles[rng.integers(len(triangles), size=count)].mean(axis=1)
    points += rng.normal(size=(count, 3)) * 10 ** rng.uniform(-3, 1, (count, 1))
    distances, tracer = triangle_distances(points, triangles), gpurt.Tracer(scene, backend, accel)
    for node in scene.nodes:  # The tracer holds the scene as it was.
        node.transform = gpurt.translate((9, 9, 9))
    found, rows = tracer.closest_point(points), {tuple(name): row for row, name in enumerate(names.tolist())}
    chosen = [rows[name] for name in zip(found.object_id, found.instance_id, found.face_id, strict=True)]
    np.testing.assert_allclose(found.distance, distances.min(axis=1), atol=1e-5)
    np.testing.assert_allclose(distances[np.arange(count), chosen], found.distance, atol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(found.point - points, axis=1), found.distance, atol=1e-5)
    np.testing.assert_allclose(np.einsum("nk,nki->ni", found.barycentric, triangles[chosen]), found.point, atol=1e-4)


@settings(max_examples=20)
@given(seed=st.integers(0, 2**32), size=st.integers(3, 40))
def test_closest_points_match_brute_force(rounding_backend, seed, size):
    check_closest(rounding_backend, seed, size, 50)


@pytest.mark.parametrize("accel", ACCELERATORS)
def test_closest_points_under_every_accelerator(backend, accel):
    for seed in range(4):
        check_closest(backend, seed, 30, 30, accel)


@pytest.mark.parametrize("name", ["numpy", "numpy-wide"])
def test_closest_points_stay_in_bounds(name):
    check_closest(open_named(name), 3, 12, 5)


@pytest.mark.parametrize(
    "matrix",
    [
        gpurt.rotate((1, 2, 3), 40) @ gpurt.scale((30, 1, -0.02)),
        gpurt.scale((30, 1, 0.02)) @ gpurt.rotate((1, 2, 3), 40),
    ],
    ids=["stretched", "sheared"],
)
def test_distance_is_measured_in_the_world(backend, matrix):
    (vertices, faces), scene, group = icosphere(2), gpurt.Scene(), gpurt.Group()
    group.add(gpurt.Mesh(vertices, faces))
    scene.add(group, transform=matrix)
    points = np.random.default_rng(0).normal(size=(100, 3)) * 3
    expected = triangle_distances(points, moved(matrix, vertices)[faces]).min(axis=1)
    np.testing.assert_allclose(gpurt.Tracer(scene, backend).closest_point(points).distance, expected, atol=1e-4)


@pytest.mark.parametrize(("size", "place"), [(1e-12, 0), (1e12, 0), (0.1, 5e6)])
def test_any_size_and_place(backend, size, place):
    tracer = tracer_of(backend, gpurt.Mesh(*cube(place, place + size)))
    points = place + size * np.array([(0.3, 0.4, 0.9), (0.3, 0.4, 3), (-3, -4, 0.5)])
    np.testing.assert_allclose(tracer.signed_distance(points) / size, [-0.1, 2, 5], rtol=1e-5)


def test_a_small_height_over_a_vast_floor(backend):
    tracer = tracer_of(backend, gpurt.Rectangle((-1e6, -1e6, 0), (2e6, 0, 0), (0, 2e6, 0)))
    found = tracer.closest_point([(12.3, -45.6, 1e-3), (12.3, -45.6, -1e-3), (12.3, -45.6, 0)])
    np.testing.assert_allclose(found.distance, [1e-3, 1e-3, 0], rtol=1e-6)
    np.testing.assert_allclose(found.point, [(12.3, -45.6, 0)] * 3, atol=1e-5)
    assert found.front_face[:2].tolist() == [True, False]


@pytest.mark.parametrize("width", [0, 1e-8, 1e-6, 1e-4])
def test_slivers_and_points(rounding_backend, width):
    rng = np.random.default_rng(5)
    starts, steps = rng.normal(size=(2, 20, 1, 3))
    triangles = starts + steps * rng.integers(0, 4, (20, 3, 1)) / 3 + width * unit(rng.normal(size=(20, 3, 3)))
    points = (starts + steps * rng.uniform(-1, 2, (20, 10, 1))).reshape(-1, 3)
    found = tracer_of(rounding_backend, gpurt.Mesh(*soup(triangles))).closest_point(points)
    np.testing.assert_allclose(found.distance, triangle_distances(points, triangles).min(axis=1), atol=1e-5)
    assert np.isfinite(found.point).all()


def test_out_of_reach_and_senseless_points_find_nothing(any_backend):
    tracer = tracer_of(any_backend, gpurt.Mesh(*cube()))
    points = [(0, 0, 1), (0, 0, 1), (0, 0, 0), (np.nan, 0, 0), (0, np.inf, 0), (0, 0, 1)]
    reach = [0.5, 0.49, 0.1, np.inf, np.inf, np.nan]
    assert tracer.signed_distance(points, reach).tolist() == [0.5, np.inf, -np.inf, np.inf, np.inf, np.inf]
    assert tracer.closest_point(points, reach).object_id.tolist() == [0, -1, -1, -1, -1, -1]
    assert tracer_of(any_backend, gpurt.Mesh([], [])).signed_distance((0, 0, 0)) == np.inf


@pytest.mark.parametrize("query", ["closest_point", "signed_distance"])
def test_exact_shapes_are_refused_by_name(query):
    scene = gpurt.Scene()
    scene.add(gpurt.Mesh(*cube()))
    scene.add(gpurt.Sphere(), name="ball")
    with pytest.raises(gpurt.GpurtError, match=f"{query} covers meshes only, and object 1, 'ball'"):
        getattr(gpurt.Tracer(scene, "cpu"), query)((0, 0, 2))
    assert gpurt.Tracer(scene, "cpu", objects=[0]).signed_distance((0, 0, 2)) == 1.5
    with pytest.raises(gpurt.GpurtError, match=r"points must have shape \(..., 3\)"):
        getattr(gpurt.Tracer(scene, "cpu"), query)((0, 0))
