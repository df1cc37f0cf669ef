"""Optical flow, against points that are moved by hand, and occlusion against rays that are cast by hand."""

import numpy as np
import OpenEXR
import pytest
from reference import cube, icosphere, moved

import gpurt
from gpurt.rendering import passes

SIZE = (48, 36)
FIRST = gpurt.Camera.look_at((0, 2, 7), (0, 0.5, 0), size=SIZE)
SECOND = gpurt.Camera.look_at((1, 2.3, 6.5), (0.2, 0.5, 0), size=SIZE, pixel_center=0)


def assert_flow(tracer, camera, passes, points):
    """`points` are where each pixel's point now is, or NaN for the background."""
    solid, size = np.isfinite(points[..., 0]), points.shape[1::-1]
    places = camera.project(points, size)[0]
    np.testing.assert_allclose(passes["flow"][solid], (places - camera.pixels(size))[solid], atol=2e-3)
    starts = camera.unproject(places, 0, size)
    blocked = tracer.occluded(starts, points - starts, t_max=1 - 1e-4)
    corner = places + 0.5 - camera.pixel_center
    hidden = blocked | ~((corner >= 0) & (corner <= size)).all(axis=-1)
    assert np.count_nonzero((passes["flow_occluded"] != hidden)[solid]) <= 1
    return hidden[solid].mean()


def positions(tracer, camera):
    frame = tracer.render(camera, spp=1, max_bounces=0, passes=["position", "node_id"])
    return frame["position"], frame["node_id"]


def playground():
    scene, inner, outer = gpurt.Scene(), gpurt.Group(), gpurt.Group()
    scene.add(gpurt.Plane())
    scene.add(gpurt.Mesh(*cube()), transform=gpurt.translate((-2.2, 0.6, 0)) @ gpurt.scale((-0.6, 0.6, 0.6)))
    scene.add(gpurt.Torus((0, 0, 0), major_radius=0.6, minor_radius=0.25), transform=gpurt.translate((0, 0.6, 2)))
    inner.add(gpurt.Mesh(*icosphere(1)), transform=gpurt.scale(0.6))
    outer.add(inner, transform=gpurt.translate((0, 0.7, 0)))
    for x in (0, 2):
        scene.add(outer, transform=gpurt.translate((x, 0, -1)))
    scene.add(gpurt.SkyLight())
    return scene


@pytest.mark.parametrize(
    "lens",
    [{}, {"distortion": (-0.2, 0.05, 0.01, 0)}, {"projection": "fisheye"}, {"projection": "orthographic", "extent": 4}],
    ids=["pinhole", "distorted", "fisheye", "orthographic"],
)
def test_nodes_and_the_camera_move(backend, lens, monkeypatch):
    monkeypatch.setattr(passes, "BAND", 1000)
    scene, rng = playground(), np.random.default_rng(0)
    first, second = (gpurt.Camera(one.world_from_camera, size=SIZE, **lens) for one in (FIRST, SECOND))
    tracer = gpurt.Tracer(scene, backend)
    start, (points, ids) = tracer.snapshot(first), positions(tracer, first)
    for row, node in enumerate(scene.nodes[1:5], 1):
        before = node.transform
        node.transform = gpurt.translate(rng.uniform(0, 0.5, 3)) @ before @ gpurt.rotate(rng.normal(size=3), 40)
        points[ids == row] = moved(node.transform @ np.linalg.inv(before), points[ids == row])
    tracer.update()
    assert {*ids.ravel()} >= {0, 1, 2, 3, 4}
    assert 0.05 < assert_flow(tracer, second, tracer.flow(start, second), points) < 0.5


def test_vertices_shapes_and_inner_nodes_move_between_two_tracers(backend):
    scene = playground()
    tracer = gpurt.Tracer(scene, backend)
    start, (points, ids) = tracer.snapshot(FIRST), positions(tracer, FIRST)
    block, ring, outer = scene.nodes[1:4]
    shear = np.eye(4) + np.diag([0.4, 0, 0], 1)
    block.content.vertices = moved(shear, block.content.vertices)
    points[ids == 1] = moved(block.transform @ shear @ np.linalg.inv(block.transform), points[ids == 1])
    ring.content.center = (0.3, 0.2, 0)
    points[ids == 2] += (0.3, 0.2, 0)
    outer.content.nodes[0].transform = gpurt.translate((0, 1.1, 0))
    points[ids >= 3] += (0, 0.4, 0)
    later = gpurt.Tracer(scene, "cpu")
    assert assert_flow(later, SECOND, later.flow(start, SECOND), points) > 0.05


@pytest.mark.parametrize("offset", [0, 1e6])
def test_where_nothing_moves_nothing_flows_or_hides(backend, offset):
    """With a vast floor, a decal in the plane of a wall, and a wall with holes, which the camera sees through."""
    scene, place = gpurt.Scene(), gpurt.translate((offset, 0, 0)) @ gpurt.rotate((1, 2, 3), 25)
    scene.add(gpurt.Rectangle((-1e5, 0, 1e5), (2e5, 0, 0), (0, 0, -2e5)), transform=place)
    scene.add(gpurt.Rectangle((-2, 0, -1), (4, 0, 0), (0, 2, 0)), transform=place)
    scene.add(gpurt.Rectangle((-1, 0.5, -1), (2, 0, 0), (0, 1, 0)), transform=place)
    scene.add(
        gpurt.Rectangle((-2.03, 0, 1), (3, 0, 0), (0, 2, 0)), gpurt.Diffuse(opacity=gpurt.Checkerboard(1, 0)), place
    )
    scene.add(gpurt.Sphere((2, 1, 1), 0.7), transform=place)
    tracer, camera = gpurt.Tracer(scene, backend), gpurt.Camera(place @ FIRST.world_from_camera, size=SIZE)
    found = tracer.flow(tracer.snapshot(camera), camera)
    assert np.abs(found["flow"]).max() < 1e-3 and not found["flow_occluded"].any()


def test_a_sliding_card_hides_a_strip_of_the_wall(any_backend):
    """At depth 2 a unit is 4 pixels, so the card moves by 2 pixels."""
    scene = gpurt.Scene()
    camera = gpurt.Camera.from_intrinsics([[8, 0, 5.5], [0, 8, 1.5], [0, 0, 1]], None, (12, 4))
    scene.add(gpurt.Rectangle((-9, -9, 4), (18, 0, 0), (0, 18, 0)))
    card = scene.add(gpurt.Rectangle((-0.5, -2, 2), (1, 0, 0), (0, 4, 0)))
    tracer = gpurt.Tracer(scene, any_backend)
    start = tracer.snapshot(camera)
    card.transform = gpurt.translate((0.5, 0, 0))
    tracer.update()
    found, x = tracer.flow(start, camera), np.tile(np.arange(12), (4, 1))
    np.testing.assert_allclose(found["flow"], np.stack([2.0 * ((x >= 4) & (x < 8)), 0 * x], -1), atol=1e-4)
    np.testing.assert_array_equal(found["flow_occluded"], (x == 8) | (x == 9))
    card.transform = gpurt.translate((0, 0, 4)) @ gpurt.rotate((0, 1, 0), 180)
    tracer.update()
    np.testing.assert_array_equal(tracer.flow(start, camera)["flow_occluded"], (x >= 4) & (x < 8))


def test_the_background_follows_only_the_cameras_turn():
    scene = gpurt.Scene()
    scene.add(gpurt.Sphere((5, 0, -1), 0.2))
    tracer, first = gpurt.Tracer(scene, "cpu"), gpurt.Camera(size=SIZE)
    second = gpurt.Camera(gpurt.translate((5, 0, 1)) @ gpurt.rotate((0, 1, 0), 5), size=SIZE)
    found, directions = tracer.flow(tracer.snapshot(first), second), first.rays()[1]
    places = second.project(1e12 * directions)[0]
    np.testing.assert_allclose(found["flow"], places - first.pixels(), atol=1e-4)
    covered = tracer.occluded(second.position, directions)
    assert covered.any()
    np.testing.assert_array_equal(found["flow_occluded"], covered | ((places < 0) | (places > SIZE)).any(axis=-1))


def test_what_passes_the_far_plane_is_occluded():
    scene, camera = gpurt.Scene(), gpurt.Camera(size=(4, 4), far=3)
    wall = scene.add(gpurt.Plane((0, 0, -2), (0, 0, 1)))
    start = gpurt.Tracer(scene, "cpu").snapshot(camera)
    for back, is_gone in ((0.9, False), (1.1, True)):
        wall.transform = gpurt.translate((0, 0, -back))
        assert (gpurt.Tracer(scene, "cpu").flow(start, camera)["flow_occluded"] == is_gone).all()


def test_a_frame_saves_and_shows_flow(tmp_path):
    tracer = gpurt.Tracer(playground(), "cpu")
    frame = tracer.render(FIRST, spp=1)
    frame.passes |= tracer.flow(tracer.snapshot(FIRST), SECOND)
    assert [path.name for path in frame.save(tmp_path / "a.png")] == ["a.png", "a.flow.png", "a.flow_occluded.png"]
    planes = OpenEXR.File(str(frame.save(tmp_path / "a.exr")[0]), separate_channels=True).channels()
    assert np.array_equal(planes["flow.V"].pixels, frame["flow"][..., 1])
    assert np.array_equal(planes["flow_occluded.Y"].pixels, frame["flow_occluded"])
    frame["flow"][:] = (5, 0)
    frame["flow"][0, :3] = (0, 0), (-5, 0), (np.nan, np.nan)
    assert frame.preview("flow")[0, :4].tolist() == [[255, 255, 255], [0, 255, 255], [0, 0, 0], [255, 0, 0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda scene: scene.add(gpurt.Sphere()), "had 4 objects, and now has 5"),
        (lambda scene: scene.remove(scene.nodes[4]), "nested differently"),
        (lambda scene: setattr(scene.nodes[1], "name", "b"), "object 1 was None, and is now 'b'"),
        (lambda scene: setattr(scene.nodes[1].content, "faces", cube()[1][:5]), "object 1 has other faces"),
        (lambda scene: setattr(scene.nodes[2], "content", gpurt.Box()), "another kind of shape"),
    ],
)
def test_a_scene_of_other_objects_is_refused(change, message):
    tracer = gpurt.Tracer(playground(), "cpu")
    start = tracer.snapshot(FIRST)
    change(tracer.scene)
    tracer.update()
    with pytest.raises(gpurt.GpurtError, match=message):
        tracer.flow(start, SECOND)


def test_wrong_arguments_are_named():
    tracer = gpurt.Tracer(playground(), "cpu")
    with pytest.raises(gpurt.GpurtError, match=r"what Tracer\.snapshot returns"):
        tracer.flow(FIRST, SECOND)
    with pytest.raises(gpurt.GpurtError, match="cameras of one size"):
        tracer.flow(tracer.snapshot(FIRST), gpurt.Camera(size=(4, 4)))
