"""Queries about rays: the hand-worked cases, a float64 brute force, and their agreement with one another."""

import dataclasses
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import open_named
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import cross_triangles, cube, edges_of, icosphere, random_transform, unit
from scene_graphs import random_graph, tracer_of

import gpurt
from gpurt.accel import ACCELERATORS
from gpurt.queries import batch

DOWN = (0, 0, -1)
FIELDS = [field.name for field in dataclasses.fields(gpurt.Hits) if field.name != "albedo"]


def assert_agree(tracer, origins, directions, **options):
    """The four queries tell one story. Gives all hits."""
    listed, counts = tracer.intersect_all(origins, directions, **options), tracer.count(origins, directions, **options)
    first = tracer.intersect(origins, directions, **options)
    assert np.array_equal(listed.ray_id, np.repeat(np.arange(counts.size), counts.ravel()))
    assert np.array_equal(tracer.occluded(origins, directions, **options), counts > 0)
    assert np.array_equal(first.hit, counts > 0)
    starts = np.unique(listed.ray_id, return_index=True)[1]
    for name in FIELDS:
        assert np.array_equal(getattr(listed, name)[starts], getattr(first, name)[first.hit]), name
    keys = list(zip(listed.ray_id, listed.t, listed.object_id, listed.instance_id, listed.face_id, strict=True))
    assert keys == sorted(keys)
    return listed


def test_a_shared_diagonal_counts_once(any_backend):
    assert assert_agree(tracer_of(any_backend, gpurt.Rectangle()), [(0, 0, 1)], DOWN).t.tolist() == [1]


def test_a_cube_is_crossed_twice_through_its_diagonals(any_backend):
    assert assert_agree(tracer_of(any_backend, gpurt.Mesh(*cube())), [(1, 0.1, 0.1)], (-1, 0, 0)).t.tolist() == [
        0.5,
        1.5,
    ]


@pytest.mark.parametrize("direction", [DOWN, (-0.0, -0.0, -1)])
def test_a_grid_is_hit_once_on_every_edge_and_vertex(rounding_backend, direction):
    squares = [gpurt.Rectangle((i, j, 0), (1, 0, 0), (0, 1, 0)) for i in range(8) for j in range(8)]
    origins = [(i / 2, j / 2, 1) for i in range(1, 16) for j in range(1, 16)]
    listed = assert_agree(tracer_of(rounding_backend, *squares), origins, direction)
    assert np.array_equal(listed.ray_id, np.arange(225))
    assert (listed.t == 1).all()


def test_a_huge_cube(any_backend):
    tracer = tracer_of(any_backend, gpurt.Mesh(*cube(-5e5, 5e5)))
    assert tracer.intersect_all((-2e6, 1e5, 2e5), (1, 0, 0)).t.tolist() == [1.5e6, 2.5e6]


def test_a_small_square_in_map_coordinates(any_backend):
    x, y = 4.5e6, 6e6
    tracer = tracer_of(any_backend, gpurt.Rectangle((x + 0.05, y + 0.05, 6), (0.15, 0, 0), (0, 0.15, 0)))
    listed = assert_agree(tracer, [(x + 0.10, y + 0.15, 5), (x + 0.23, y + 0.15, 5)], (0, 0, 1))
    assert (listed.ray_id.tolist(), listed.t.tolist()) == ([0], [1])


def test_rays_at_vertices_and_edges_keep_their_parity(rounding_backend):
    vertices, faces = icosphere(2)
    tracer, targets = tracer_of(rounding_backend, gpurt.Mesh(vertices, faces)), vertices[edges_of(faces)].mean(axis=1)
    targets, inside, outside = np.vstack([vertices, targets]), np.array([0.1, -0.2, 0.3]), np.array([0.0, 0.0, 3.0])
    assert (tracer.count(inside, targets - inside) == 1).all()
    assert set(tracer.count(outside, targets - outside).tolist()) == {0, 2}


def check_all_hits(backend, seed, size, rays, accel="bvh"):
    rng = np.random.default_rng(seed)
    scene, triangles, names, _ = random_graph(rng, size)
    origins = rng.normal(size=(rays, 3)) * 3
    targets = triangles[rng.integers(len(triangles), size=rays)].mean(axis=1) + 0.1 * rng.normal(size=(rays, 3))
    directions, t_min, t_max = (targets - origins).astype("f4"), rng.uniform(0, 0.9, rays), rng.uniform(0.8, 3, rays)
    t, margin = cross_triangles(origins, directions.astype(float), triangles)
    is_clear = (np.minimum(abs(t - t_min[:, None]), abs(t - t_max[:, None])) > 1e-3).all(axis=1)
    is_clear &= (np.abs(margin) > 1e-3).all(axis=1)
    listed = assert_agree(gpurt.Tracer(scene, backend, accel), origins, directions, t_min=t_min, t_max=t_max)
    ours = np.column_stack([listed.object_id, listed.instance_id, listed.face_id])
    for ray in np.flatnonzero(is_clear):
        met, mine = (t_min[ray] < t[ray]) & (t[ray] < t_max[ray]), listed.ray_id == ray
        assert sorted(ours[mine].tolist()) == sorted(names[met].tolist())
        np.testing.assert_allclose(listed.t[mine], np.sort(t[ray, met]), atol=1e-3)
    return is_clear[listed.ray_id].sum()


@settings(max_examples=20)
@given(seed=st.integers(0, 2**32), size=st.integers(3, 40))
def test_all_hits_match_brute_force(rounding_backend, seed, size):
    check_all_hits(rounding_backend, seed, size, 60)


@pytest.mark.parametrize("accel", ACCELERATORS)
def test_all_hits_under_every_accelerator(accel):
    assert sum(check_all_hits(open_named("cpu"), seed, 40, 80, accel) for seed in range(3)) > 100


@pytest.mark.parametrize("name", ["numpy", "numpy-wide"])
def test_all_hits_stay_in_bounds(name):
    assert check_all_hits(open_named(name), 3, 5, 6) > 0


@pytest.mark.parametrize("layers", [15, 16, 17, 32, 100])
def test_many_and_coincident_layers_are_each_listed(backend, layers):
    """A traversal gathers 16 hits, so these end a batch inside a run of equal t."""
    depths = np.random.default_rng(0).permutation(layers) // 3
    scene, sheet = gpurt.Scene(), gpurt.Group()
    sheet.add(gpurt.Rectangle())
    for depth in depths:
        scene.add(sheet, transform=gpurt.translate((0, 0, -depth)))
    listed = assert_agree(gpurt.Tracer(scene, backend), [(0.2, 0.2, 1)], DOWN)
    assert np.array_equal(listed.t, np.sort(depths) + 1)
    assert np.array_equal(listed.instance_id, np.argsort(depths, kind="stable") + 1)


def test_a_sphere_is_entered_and_left(backend):
    listed = assert_agree(tracer_of(backend, gpurt.Sphere()), [(0, 0, 3), (0, 0, 0), (2, 0, 3)], (0, 0, -2))
    assert (listed.t.tolist(), listed.front_face.tolist()) == ([1, 2, 0.5], [True, False, False])


def test_the_range_is_open_below_and_closed_above(backend):
    tracer = tracer_of(backend, gpurt.Mesh(*cube()))
    t_min, t_max = [0, 0.5, 0, 0, 1.5, 1], [np.inf, np.inf, 0.5, 0.49, np.inf, 0.7]
    assert tracer.count((0.1, 0.2, 1), DOWN, t_min, t_max).tolist() == [2, 1, 1, 0, 0, 0]


@pytest.mark.filterwarnings("error")
def test_senseless_rays_miss(any_backend):
    tracer, nan, inf = tracer_of(any_backend, gpurt.Mesh(*cube()), gpurt.Sphere()), np.nan, np.inf
    rays = [((nan, 0, 0), DOWN, 0, inf), ((0, inf, 0), DOWN, 0, inf), ((1e300, 0, 0), DOWN, 0, inf)]
    rays += [((0, 0, 0), direction, 0, inf) for direction in [(0, 0, 0), (0, nan, 1), (inf, 0, 0), (1e300, 0, 1)]]
    rays += [((0, 0, 0), DOWN, nan, inf), ((0, 0, 0), DOWN, 0, nan), ((0, 0, 0), DOWN, inf, inf)]
    origins, directions, t_min, t_max = map(np.array, zip(*rays, strict=True))
    assert assert_agree(tracer, origins, directions, t_min=t_min, t_max=t_max).point.shape == (0, 3)


def test_rays_leave_the_face_that_they_start_on(rounding_backend):
    """From a convex solid, a ray outward meets nothing and a ray inward meets it once."""
    rng, scene, solid = np.random.default_rng(1), gpurt.Scene(), gpurt.Group()
    solid.add(gpurt.Mesh(*icosphere(1)))
    scene.add(solid, transform=random_transform(rng, 0.1))
    ball = gpurt.Scene()
    ball.add(gpurt.Sphere(), transform=random_transform(rng, 0.1))
    for tracer in (gpurt.Tracer(scene, rounding_backend), gpurt.Tracer(ball, rounding_backend)):
        eyes = 5 * unit(rng.normal(size=(300, 3)))
        hits, headings = tracer.intersect(eyes, -eyes), unit(rng.normal(size=(300, 3)))
        cosines = (headings * hits.normal).sum(axis=1)
        is_clear = np.abs(cosines) > 0.01
        assert (tracer.count(hits.point, headings) != (cosines < 0))[is_clear].sum() > 20
        for points in (hits.point, hits.point.astype("f4")):
            assert_agree(tracer, points, headings, ignore=hits)
            assert np.array_equal(tracer.count(points, headings, ignore=hits)[is_clear], cosines[is_clear] < 0)


def test_only_the_named_face_of_the_named_copy_is_ignored(any_backend):
    scene, sheet = gpurt.Scene(), gpurt.Group()
    sheet.add(gpurt.Rectangle())
    for depth in (0, -1):
        scene.add(sheet, transform=gpurt.translate((0, 0, depth)))
    faces = gpurt.Faces(object_id=[0, 0, 0, -1], face_id=[0, 0, 1, 0], instance_id=[1, 2, 1, 1])
    both_triangles = np.array([(0.5, 0, 1), (0, 0.5, 1)])[:, None]
    assert (
        gpurt.Tracer(scene, any_backend).intersect(both_triangles, DOWN, ignore=faces).t.tolist() == [[2, 1, 1, 1]] * 2
    )


LAYOUTS = {
    "fortran": np.asfortranarray,
    "reversed": lambda a: a[::-1, :, ::-1].copy()[::-1, :, ::-1],
    "padded": lambda a: np.concatenate([a, a], axis=-1)[..., : a.shape[-1]],
    "single": lambda a: a.astype("f4"),
    "half": lambda a: a.astype("f2"),
    "big-endian": lambda a: a.astype(">f4"),
    "lists": lambda a: a.tolist(),
}


@pytest.mark.parametrize("chunk", [4, 17, 1000])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_and_any_chunking_give_the_same(backend, layout, chunk, monkeypatch):
    rng, tracer = np.random.default_rng(2), tracer_of(backend, gpurt.Mesh(*icosphere(1)))
    origins, directions = (rng.integers(-64, 64, shape) / 64 for shape in [(3, 1, 5, 3), (3, 2, 1, 3)])
    flat = [np.ascontiguousarray(array).reshape(-1, 3) for array in np.broadcast_arrays(origins, directions)]
    first, listed = tracer.intersect(*flat), tracer.intersect_all(*flat)
    monkeypatch.setattr(batch, "CHUNK", chunk)
    rays = LAYOUTS[layout](origins), LAYOUTS[layout](directions)
    for name in FIELDS:
        expected = getattr(first, name)
        np.testing.assert_array_equal(
            getattr(tracer.intersect(*rays), name), expected.reshape(3, 2, 5, *expected.shape[1:])
        )
    np.testing.assert_equal(vars(assert_agree(tracer, *rays)), vars(listed))


@pytest.mark.parametrize("shape", [(), (0,), (2, 0, 4)])
def test_one_ray_or_none(any_backend, shape):
    tracer, points = tracer_of(any_backend, gpurt.Mesh(*cube())), np.zeros((*shape, 3))
    assert tracer.intersect(points, DOWN).point.shape == tracer.closest_point(points).point.shape == points.shape
    for answer in (tracer.count(points, DOWN), tracer.occluded(points, DOWN), tracer.contains(points)):
        assert answer.shape == shape
    assert tracer.intersect_all(points, DOWN).uv.shape == (points.size // 3, 2)


@pytest.mark.parametrize("name", FIELDS)
def test_a_field_can_be_had_alone(backend, name):
    tracer, points = tracer_of(backend, gpurt.Mesh(*cube())), [(0.1, 0.2, 2), (3, 0, 2)]
    for ask, field in [
        (lambda **options: tracer.intersect(points, DOWN, **options), name),
        (lambda **options: tracer.intersect_all(points, DOWN, **options), name),
        (lambda **options: tracer.closest_point(points, 2, **options), "distance" if name == "t" else name),
    ]:
        alone = {key: value for key, value in vars(ask(fields=[field])).items() if value is not None}
        assert alone.keys() - {"ray_id"} == {field}
        np.testing.assert_array_equal(alone[field], getattr(ask(), field))


def test_unknown_fields_are_refused():
    with pytest.raises(gpurt.GpurtError, match="did you mean 'normal'"):
        tracer_of("cpu", gpurt.Sphere()).intersect((0, 0, 0), DOWN, fields=["normals"])


def test_a_ring_that_is_left_can_be_met_again(backend):
    tracer = tracer_of(backend, gpurt.Torus(major_radius=2, minor_radius=0.5))
    start = tracer.intersect((0, 0, 0), (0.6, 0, 0.8))
    np.testing.assert_allclose(tracer.intersect_all(start.point, (-0.6, 0, -0.8), ignore=start).t, [3, 4], rtol=1e-5)


def test_lists_span_the_blocks_of_the_scan(backend):
    x = np.random.default_rng(3).uniform(-1, 1, 2500)
    listed = tracer_of(backend, gpurt.Mesh(*cube())).intersect_all(np.column_stack([x, 0 * x, 0 * x + 1]), DOWN)
    assert np.array_equal(listed.ray_id, np.repeat(np.flatnonzero(np.abs(x) < 0.5), 2))


def test_memory_beyond_the_answer_does_not_grow_with_the_rays(monkeypatch):
    monkeypatch.setattr(batch, "CHUNK", 4096)
    tracer, rng = tracer_of("cpu", gpurt.Mesh(*cube())), np.random.default_rng(4)
    origins, directions = rng.normal(size=(1000, 1, 3)), rng.normal(size=(1000, 3))
    tracer.occluded(origins[0], directions)
    tracemalloc.start()
    answer, peak = tracer.occluded(origins, directions), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < answer.nbytes + 2**20


def test_host_arrays_that_speak_only_dlpack():
    class Tensor:
        array = np.array([0.0, 0.0, 3.0])
        __dlpack__, __dlpack_device__ = array.__dlpack__, array.__dlpack_device__

    assert tracer_of("cpu", gpurt.Sphere()).intersect(Tensor(), DOWN).t == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"origins": np.zeros((3, 2))}, r"origins must have shape \(..., 3\)"),
        ({"directions": "down"}, "directions must be an array of numbers"),
        ({"origins": [(0, 0, 0), (0, 0)]}, "origins must be an array of numbers"),
        ({"origins": np.zeros((4, 3)), "t_max": np.ones(5)}, r"broadcast: origins \(4, 3\), t_max \(5,\)"),
        ({"t_min": -1}, "t_min must not be negative"),
        ({"ignore": 3}, "ignore must be the result of a query"),
        ({"ignore": gpurt.Faces(0, 0.5)}, "ignore.face_id must be whole numbers"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        tracer_of("cpu", gpurt.Sphere()).count(**{"origins": (0, 0, 0), "directions": DOWN} | arguments)


def test_two_threads_query_while_a_third_updates(backend):
    """Both cubes move in each update, so an answer from half of one would show."""
    scene, mesh, done = gpurt.Scene(), gpurt.Mesh(*cube()), threading.Event()
    nodes = [scene.add(mesh, transform=gpurt.translate((x, 0, 0))) for x in (0, 2)]
    tracer, origins, started = (
        gpurt.Tracer(scene, backend),
        np.tile([(0, 0, 9), (2, 0, 9)], (50, 1)),
        threading.Barrier(3),
    )

    def ask():
        started.wait()
        while True:
            is_last, t = done.is_set(), tracer.intersect_all(origins, DOWN).t.reshape(100, 2)
            assert (t == t[0]).all()
            if is_last:
                return t[0].tolist()

    with ThreadPoolExecutor(2) as pool:
        answers = [pool.submit(ask) for _ in range(2)]
        started.wait()
        try:
            for step in range(1, 21):
                for x, node in zip((0, 2), nodes, strict=True):
                    node.transform = gpurt.translate((x, 0, -step))
                tracer.update()
        finally:
            done.set()
        assert [answer.result() for answer in answers] == [[28.5, 29.5]] * 2
