"""Meshes whose vertices are on a GPU, on the PTX runner, whose stand-in for CuPy shows each wait and each copy."""

import copy
import functools
import gc
import logging
import pickle

import needs
import numpy as np
import pytest
from gpu import stand_in
from gpu.producers import ByBoth, ByDLPack, ByInterface, ByOldInterface, Tensor, on_device
from reference import cube, icosphere

import gpurt
from gpurt.backends.cubin import GPU_LAYOUTS

RAYS = np.random.default_rng(0).normal(size=(2, 200, 3)) * [[[1.2]], [[1.0]]]
POINTS, FACES = icosphere(2)
POINTS = POINTS.astype(np.float32).astype(np.float64)


@functools.cache
def _runner():
    needs.ptx_runner()
    return stand_in.runner_backend(gpus=(86, 86))


@pytest.fixture
def runner():
    return _runner()


@pytest.fixture(params=GPU_LAYOUTS)
def each_layout(runner, request):
    return runner.with_layout(GPU_LAYOUTS[request.param])


def bent(step, points=POINTS):
    """It leaves the boxes of the pose before, so a box that was not refitted loses hits."""
    return points * (1.0 + 0.25 * step) + 0.2 * np.sin(3.0 * points[:, ::-1] + step) + (0.3 * step, 0, 0)


def scene_with(mesh, material=None):
    """The mesh, between a merged mesh and a mesh with a tree of its own, which stay on the host."""
    scene, shared = gpurt.Scene(gpurt.Camera.look_at((1, 2, 7), (0, 0, 0))), gpurt.Mesh(*cube())
    scene.add(shared, transform=gpurt.translate((-2, 0, 0)))
    scene.add(mesh, material)
    scene.add(gpurt.Mesh(*cube()), transform=gpurt.translate((0, -2.5, 0)) @ gpurt.scale((6, 0.5, 6)))
    scene.add(shared, transform=gpurt.translate((0, 2, 0)))
    scene.add(gpurt.PointLight((2, 4, 4), 40))
    return scene


def assert_as_on_host(tracer, mesh, vertices, normals=None, rays=RAYS, picture=False):
    """Against a new tracer of a scene in which `mesh` has these arrays on the host."""
    twin = gpurt.Mesh(vertices, mesh.faces, normals, colors=mesh.colors)
    scene = copy.deepcopy(tracer.scene, {id(mesh): twin})
    fresh = gpurt.Tracer(scene, _runner(), dynamic=True)
    ours, theirs = tracer.intersect_all(*rays), fresh.intersect_all(*rays)
    assert len(theirs) > 10
    for name in ("ray_id", "object_id", "instance_id", "face_id"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    for name in ("t", "normal", "shading_normal"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=2e-5)
    np.testing.assert_allclose(tracer.bounds, fresh.bounds, rtol=1e-12, atol=1e-9)
    if picture:
        ours, theirs = (t.render(size=(12, 12), spp=2, max_bounces=2).color for t in (tracer, fresh))
        assert theirs.std() > 0.01 and (~np.isclose(ours, theirs, rtol=2e-3, atol=1e-4)).any(axis=-1).sum() <= 1


def device_tracer(backend, points=POINTS, faces=FACES, material=None, **options):
    mesh = gpurt.Mesh(on_device(backend.cupy, points), faces)
    return mesh, gpurt.Tracer(scene_with(mesh, material), backend, **options)


def traffic(cupy, work):
    """The bytes that `work` copies to the device, and to the host."""
    cupy.transfers.clear()
    work()
    return [sum(size for way, size in cupy.transfers if way == wanted) for wanted in ("to device", "to host")]


def test_each_update_equals_a_new_tracer(each_layout):
    mesh, tracer = device_tracer(each_layout)
    assert_as_on_host(tracer, mesh, POINTS)
    for step in (1, 2, -1):
        mesh.vertices = on_device(each_layout.cupy, bent(step))
        tracer.update()
        assert_as_on_host(tracer, mesh, bent(step), picture=step == 2)


def test_a_scaled_cube_is_where_the_formula_puts_it(each_layout):
    corners, faces = cube()
    scene, mesh = gpurt.Scene(), gpurt.Mesh(on_device(each_layout.cupy, np.vstack([corners, [(99, 99, 99)]])), faces)
    scene.add(mesh)
    tracer = gpurt.Tracer(scene, each_layout)
    mesh.vertices.peek()[:] *= 6
    tracer.update()
    assert tracer.intersect_all((0.1, 0.2, 10), (0, 0, -1)).t.tolist() == [7, 13]
    assert tracer.bounds.tolist() == [[-3] * 3, [3] * 3], "the vertex that no face uses does not count"


@pytest.mark.parametrize("count", [0, 1, 2, 5])
def test_meshes_of_a_few_faces(each_layout, count):
    mesh, tracer = device_tracer(each_layout, faces=icosphere(0)[1][:count])
    mesh.vertices = on_device(each_layout.cupy, bent(2))
    tracer.update()
    assert_as_on_host(tracer, mesh, bent(2))


def test_the_traffic_of_updates_does_not_grow_with_the_mesh(each_layout):
    cupy, found = each_layout.cupy, []
    for level in (1, 4):
        points, faces = icosphere(level)
        mesh = gpurt.Mesh(on_device(cupy, points), faces, on_device(cupy, points))
        tracer = gpurt.Tracer(scene_with(mesh), each_layout)
        found.append([])
        for step in (1, 2, 3):
            mesh.vertices, mesh.normals = on_device(cupy, bent(step, points)), on_device(cupy, bent(-step, points))
            found[-1].append(traffic(cupy, tracer.update))
            found[-1].append(traffic(cupy, lambda tracer=tracer: tracer.signed_distance((0, 0, 0))))
        assert_as_on_host(tracer, mesh, bent(3, points), bent(-3, points))
    assert found[0] == found[1] and np.max(found) < 2000


VIEWS = {
    "float32": (lambda p: p.astype(np.float32), lambda a: a),
    "three of four columns": (lambda p: np.column_stack([p[:, 0] * np.nan, p]).astype(np.float32), lambda a: a[:, 1:]),
    "transposed": (lambda p: p.T, lambda a: a.T),
    "reversed": (lambda p: p[::-1], lambda a: a[::-1]),
    "whole numbers": (lambda p: np.int32(3 * p), lambda a: a),
}


@pytest.mark.parametrize("name", VIEWS)
def test_any_type_and_strides(runner, name):
    (store, view), (mesh, tracer) = VIEWS[name], device_tracer(runner)
    mesh.vertices = on_device(runner.cupy, store(bent(1)), view)
    tracer.update()
    assert_as_on_host(tracer, mesh, view(store(bent(1))))


@pytest.mark.parametrize("producer", [ByInterface, ByOldInterface, ByDLPack, ByBoth, Tensor])
def test_a_build_and_an_update_wait_for_the_stream_that_fills_the_array(runner, producer):
    cupy = runner.cupy
    mesh = gpurt.Mesh(producer(cupy, POINTS), FACES)
    with stand_in.Stream(cupy, 50):
        tracer = gpurt.Tracer(scene_with(mesh), runner)
        mesh.vertices = given = producer(cupy, bent(1))
        tracer.update()
    assert mesh.vertices is given and not any(stream.is_busy for stream in cupy.streams.values())
    assert_as_on_host(tracer, mesh, bent(1))


def test_an_optimisers_step_in_place_is_found_by_update_and_not_before(runner):
    cupy, parameter = runner.cupy, Tensor(runner.cupy, POINTS)
    mesh = gpurt.Mesh(parameter, FACES)
    tracer = gpurt.Tracer(scene_with(mesh), runner)
    parameter.stream.queue(lambda: np.copyto(parameter.array.peek(), bent(1)))
    tracer.update()
    parameter.array.peek()[:] = bent(2)
    assert_as_on_host(tracer, mesh, bent(1))
    tracer.update()
    assert_as_on_host(tracer, mesh, bent(2))
    cupy.launches.clear()
    assert traffic(cupy, tracer.update)[0] == 0 and not any("refit" in name for name, *_ in cupy.launches)


@pytest.mark.parametrize("row", [0, 1025, 2561])
def test_a_change_to_one_number_of_many_is_found(runner, row):
    points, faces = icosphere(4)
    mesh, tracer = device_tracer(runner, points, faces)
    mesh.vertices.peek()[row, 2] = 50.0
    tracer.update()
    assert tracer.bounds[1, 2] == 50.0


@pytest.mark.parametrize("field", ["vertices", "normals"])
@pytest.mark.parametrize(("number", "complaint"), [(np.nan, "be finite"), (-np.inf, "be finite"), (2e15, "lie from")])
def test_a_wild_number_is_refused_and_nothing_is_lost(runner, field, number, complaint):
    first, second = (gpurt.Mesh(on_device(runner.cupy, POINTS), FACES, on_device(runner.cupy, POINTS)) for _ in "12")
    scene = scene_with(first)
    scene.add(second, transform=gpurt.translate((1, 1, 1)), name="bad")
    tracer = gpurt.Tracer(scene, runner)
    before = tracer.intersect(*RAYS).t
    first.vertices.peek()[:], getattr(second, field).peek()[77, 1] = bent(1), number
    for attempt in (tracer.update, lambda: gpurt.Tracer(scene, runner), lambda: gpurt.Tracer(scene, "cpu")):
        with pytest.raises(gpurt.GpurtError, match=f"'bad': Mesh.{field} has .* in row 77; .* must {complaint}"):
            attempt()
    assert np.array_equal(tracer.intersect(*RAYS).t, before)
    getattr(second, field).peek()[:] = POINTS
    tracer.update()
    assert_as_on_host(tracer, first, bent(1), POINTS)


def test_a_wrong_array_is_refused(runner):
    cupy, (mesh, tracer) = runner.cupy, device_tracer(runner)
    for wrong in (POINTS[:, :2], POINTS.ravel(), POINTS[None]):
        with pytest.raises(gpurt.GpurtError, match=r"Mesh.vertices must be an array of shape \(n, 3\), not an array"):
            mesh.vertices = on_device(cupy, wrong)
    with cupy.cuda.Device(1):
        elsewhere = on_device(cupy, POINTS)
    for wrong, complaint in (
        (on_device(cupy, POINTS.astype(np.float16)), "Mesh.vertices holds float16"),
        (on_device(cupy, POINTS[:9]), "the mesh has 9 vertices"),
        (elsewhere, "Mesh.vertices is not on GPU 0"),
    ):
        mesh.vertices = wrong
        with pytest.raises(gpurt.GpurtError, match=complaint):
            tracer.update()
        assert_as_on_host(tracer, mesh, POINTS)


def test_vertices_and_normals_come_and_go_between_the_host_and_the_device(each_layout):
    mesh, there = gpurt.Mesh(POINTS, FACES, POINTS), functools.partial(on_device, each_layout.cupy)
    tracer = gpurt.Tracer(scene_with(mesh), each_layout)
    places = [(there, np.array), (there, there), (np.array, there), (there, there), (np.array, np.array), (there, None)]
    for step, (for_vertices, for_normals) in enumerate(places):
        vertices, normals = bent(step % 3), for_normals and bent(-step)
        mesh.vertices, mesh.normals = for_vertices(vertices), for_normals and for_normals(normals)
        tracer.update()
        assert_as_on_host(tracer, mesh, vertices, normals)


def test_normals_on_the_host_stay_as_they_were_and_other_fields_are_copied_there(runner):
    there = functools.partial(on_device, runner.cupy)
    mesh = gpurt.Mesh(there(POINTS), there(FACES), POINTS, colors=there(np.abs(POINTS)))
    assert np.array_equal(mesh.faces, FACES) and np.array_equal(mesh.colors[:, :3], np.abs(POINTS))
    tracer = gpurt.Tracer(scene_with(mesh), runner)
    mesh.vertices = there(bent(1))
    assert sum(traffic(runner.cupy, tracer.update)) < 2000
    assert_as_on_host(tracer, mesh, bent(1), POINTS)
    mesh.vertices, mesh.colors = there(bent(2)), 1 - np.abs(POINTS)
    tracer.update()
    assert_as_on_host(tracer, mesh, bent(2), POINTS, picture=True)
    mesh.vertices, mesh.faces, mesh.normals, mesh.colors = there(cube()[0]), cube()[1], None, None
    tracer.update()
    assert_as_on_host(tracer, mesh, cube()[0])


def test_instances_in_groups_follow(each_layout):
    mesh, inner, outer = gpurt.Mesh(on_device(each_layout.cupy, POINTS), FACES), gpurt.Group(), gpurt.Group()
    inner.add(mesh, transform=gpurt.scale((0.5, -0.3, 0.4)))
    inner.add(gpurt.Mesh(*cube()))
    outer.add(inner, transform=gpurt.rotate((1, 2, 3), 40))
    scene = scene_with(mesh)
    nodes = [scene.add(outer, transform=gpurt.translate((x, 1, 1))) for x in (-1.5, 1.5)]
    tracer = gpurt.Tracer(scene, each_layout)
    mesh.vertices.peek()[:], nodes[0].transform = bent(2), gpurt.translate((0, -1, 2))
    tracer.update()
    assert_as_on_host(tracer, mesh, bent(2))


def test_the_host_sends_nothing_over_rows_that_the_device_wrote(each_layout):
    """The rows of a small mesh lie between those of two that change on the host, closer than one copy would span."""
    corners, faces = cube()
    scene, mesh = gpurt.Scene(), gpurt.Mesh(on_device(each_layout.cupy, corners), faces)
    before, after = gpurt.Mesh(corners + 1, faces), gpurt.Mesh(corners - 1, faces)
    for one in (before, mesh, after):
        scene.add(one)
    tracer = gpurt.Tracer(scene, each_layout, dynamic=True)
    mesh.vertices.peek()[:] = 2.5 * corners
    for _ in range(2):
        before.vertices, after.vertices = before.vertices * 1.1, after.vertices * 1.1
        tracer.update()
        assert_as_on_host(tracer, mesh, 2.5 * corners)


def test_a_table_of_nodes_grows_without_the_host(runner):
    """Instances in a row need few nodes of eight children, and scattered ones need more."""
    (points, faces), small, rng = icosphere(4), gpurt.Mesh(*cube(0, 0.01)), np.random.default_rng(0)
    mesh = gpurt.Mesh(on_device(runner.cupy, points), faces)
    scene = scene_with(mesh)
    nodes = [scene.add(small, transform=gpurt.translate((x / 10, 3, 0))) for x in range(30)]
    tracer = gpurt.Tracer(scene, runner.with_layout(GPU_LAYOUTS["cwbvh"]))
    size = tracer._built.tables.nbytes
    mesh.vertices.peek()[:] = bent(1, points)
    for _ in range(8):
        for node in nodes:
            node.transform = gpurt.translate(rng.normal(size=3) ** 3)
        assert sum(traffic(runner.cupy, tracer.update)) < 20_000
    assert tracer._built.tables.nbytes > size > 200_000
    assert_as_on_host(tracer, mesh, bent(1, points))


def test_a_mesh_that_drifts_far_keeps_its_precision_and_stays_on_the_device(each_layout):
    far, scene = np.array([4.5e6, 6e6, 0.013]), gpurt.Scene()
    scene.add(mesh := gpurt.Mesh(on_device(each_layout.cupy, POINTS), FACES))
    scene.add(gpurt.SunLight((-1, -1, -1), 3))
    tracer = gpurt.Tracer(scene, each_layout)
    mesh.vertices.peek()[:], scene.camera = bent(1) + far, gpurt.Camera.look_at(np.add(far, (1, 2, 4)), far)
    assert sum(traffic(each_layout.cupy, tracer.update)) < 2000
    assert_as_on_host(tracer, mesh, bent(1) + far, rays=(RAYS[0] + far, RAYS[1]), picture=True)


def test_an_emissive_mesh_lights_from_where_it_is_and_says_that_it_was_copied(runner, caplog):
    mesh, tracer = device_tracer(runner, material=gpurt.Emissive(2.0))
    with caplog.at_level(logging.INFO, "gpurt"):
        for step in (1, 2):
            mesh.vertices.peek()[:] = bent(step)
            tracer.update()
    assert caplog.text.count("is copied from the GPU to the host") == 1
    assert_as_on_host(tracer, mesh, bent(2), picture=True)


def test_a_mesh_that_becomes_emissive_lights_from_where_it_is(runner):
    mesh, tracer = device_tracer(runner)
    mesh.vertices.peek()[:] = bent(2)
    tracer.update()
    tracer.scene.nodes[1].material = gpurt.Emissive(2.0)
    tracer.update()
    assert_as_on_host(tracer, mesh, bent(2), picture=True)


def test_better_trees_are_built_from_the_last_update_and_refitted_in_turn(each_layout):
    mesh, tracer = device_tracer(each_layout)
    mesh.vertices.peek()[:] = bent(3)
    tracer.update()
    mesh.vertices.peek()[:] = bent(1)
    tracer._built.tables.quality.is_due = True
    assert_as_on_host(tracer, mesh, bent(3))
    assert tracer._built.tables.geometry.accelerator.is_thorough
    tracer.update()
    assert_as_on_host(tracer, mesh, bent(1))


def test_loose_triangles_are_closed_while_their_corners_meet(runner):
    corners, faces = cube()
    loose = corners[faces].reshape(-1, 3)
    mesh, tracer = device_tracer(runner, loose, np.arange(36).reshape(-1, 3))
    mesh.vertices.peek()[:] = 2 * loose
    tracer.update()
    assert tracer.contains((0.8, 0.1, 0.2))
    mesh.vertices.peek()[0] += 0.1
    tracer.update()
    with pytest.warns(gpurt.SceneWarning, match="object 1, a Mesh, is not a closed mesh"):
        tracer.contains((0.8, 0.1, 0.2))


def test_doubled_faces_count_once(runner):
    mesh, tracer = device_tracer(runner, faces=np.vstack([FACES, FACES[:, ::-1]]))
    mesh.vertices.peek()[:] = 0.5 * POINTS
    tracer.update()
    assert tracer.count((0.01, 0.02, 0.7), (0, 0, -1)) == 2
    assert_as_on_host(tracer, mesh, 0.5 * POINTS)


@pytest.mark.parametrize("accel", ["grid", "bvh-median"])
def test_the_other_accelerators_follow(runner, accel):
    mesh, tracer = device_tracer(runner, accel=accel)
    mesh.vertices.peek()[:] = 0.5 * POINTS
    tracer.update()
    top = POINTS[POINTS[:, 2].argmax()]
    np.testing.assert_allclose(tracer.intersect(top, -top).t, 0.5, rtol=1e-5)
    np.testing.assert_allclose(tracer.closest_point(0.7 * top).distance, 0.2, rtol=1e-5)


@pytest.mark.parametrize("producer", [on_device, Tensor, ByInterface, ByDLPack])
def test_tracers_on_any_backends_share_a_mesh_and_each_keeps_its_own_state(runner, producer):
    mesh = gpurt.Mesh(given := producer(runner.cupy, POINTS), FACES)
    scene = scene_with(mesh)
    with stand_in.installed(runner.cupy):
        tracers = [gpurt.Tracer(scene, backend) for backend in ("cpu", runner, runner)]
        getattr(given, "array", given).peek()[:] = bent(1)
        for tracer in tracers:
            assert_as_on_host(tracer, mesh, POINTS)
            tracer.update()
            assert_as_on_host(tracer, mesh, bent(1))


def test_the_numpy_backend_reads_a_tensor_without_cupy(runner):
    corners, faces = cube()
    scene = gpurt.Scene()
    scene.add(gpurt.Mesh(Tensor(runner.cupy, 4.0 * corners), faces))
    with stand_in.installed(None):
        assert gpurt.Tracer(scene, "numpy").intersect((0.1, 0.2, 5), (0, 0, -1)).t == 3
        scene.add(gpurt.Mesh(ByInterface(runner.cupy, 4.0 * corners), faces))
        with pytest.raises(gpurt.GpurtError, match=r"Mesh\.vertices is on a GPU, and cannot be read"):
            gpurt.Tracer(scene, "numpy")


def test_a_pickle_holds_the_vertices_on_the_host(runner):
    mesh = gpurt.Mesh(Tensor(runner.cupy, POINTS.astype(np.float32)), FACES, on_device(runner.cupy, POINTS))
    twin = pickle.loads(pickle.dumps(mesh))
    np.testing.assert_array_equal(twin.vertices, POINTS, strict=True)
    np.testing.assert_array_equal(twin.normals, POINTS.astype(np.float32), strict=True)
    assert repr(mesh) == repr(twin) == "Mesh(162 vertices, 320 faces)"


def test_a_checkpoint_knows_the_mesh_by_its_values(runner, tmp_path):
    (mesh, tracer), options = device_tracer(runner), {"size": (8, 4), "spp": 1, "checkpoint": tmp_path / "saved"}
    tracer.render(**options)
    gpurt.Tracer(scene_with(gpurt.Mesh(POINTS, FACES)), runner).render(**options)
    mesh.vertices.peek()[:] = bent(1)
    with pytest.raises(gpurt.GpurtError, match="call update first"):
        tracer.render(**options)
    tracer.update()
    with pytest.raises(gpurt.GpurtError, match="another scene"):
        tracer.render(**options)


def test_a_bare_model_is_framed_as_it_was_last_updated(runner):
    scenes = [gpurt.Scene(), gpurt.Scene()]
    mesh = gpurt.Mesh(on_device(runner.cupy, POINTS), FACES)
    for scene, one in zip(scenes, (mesh, gpurt.Mesh(bent(2), FACES)), strict=True):
        scene.add(one)
        scene.add(gpurt.Rectangle((-40, -2, 40), (80, 0, 0), (0, 0, -80)))
    ours, theirs = (gpurt.Tracer(scene, runner, dynamic=True) for scene in scenes)
    mesh.vertices.peek()[:] = bent(2)
    ours.update()
    mesh.vertices.peek()[:] = np.nan
    np.testing.assert_allclose(ours.camera().position, theirs.camera().position, atol=1e-4)


def test_memory_is_flat_over_updates_and_freed_with_the_tracer(runner):
    gc.collect()
    gc.disable()
    try:
        start, used = runner.cupy.machine.used, []
        mesh, tracer = device_tracer(runner)
        for step in range(6):
            mesh.vertices = on_device(runner.cupy, bent(step))
            tracer.update()
            used.append(runner.cupy.machine.used)
        assert len(set(used[1:])) == 1
        del tracer
        assert runner.cupy.machine.used == start + mesh.vertices.peek().nbytes
    finally:
        gc.enable()


def test_a_scene_on_the_host_launches_nothing_to_update(runner):
    mesh = gpurt.Mesh(POINTS, FACES)
    tracer = gpurt.Tracer(scene_with(mesh), runner)
    runner.cupy.launches.clear()
    mesh.vertices = bent(1)
    assert traffic(runner.cupy, tracer.update)[1] == 0 and not runner.cupy.launches
