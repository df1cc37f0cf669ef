"""The passes, against formulas and against queries, and the files that hold them."""

import io
import json

import numpy as np
import OpenEXR
import pytest
from PIL import Image
from reference import unit

import gpurt
from gpurt.rendering import passes
from gpurt.rendering.passes import PASSES, UNFILTERED_PASSES


def lit(camera):
    scene = gpurt.Scene(camera)
    scene.add(gpurt.SkyLight(1.0))
    return scene


def surveyed(backend, scene, size, names=tuple(UNFILTERED_PASSES)):
    with gpurt.Tracer(scene, backend)._built.reading() as tables:
        return passes.render_aovs(tables, scene.camera, size, names)


def still_life(camera=None):
    scene = lit(camera or gpurt.Camera.look_at((1, 2, 5), (0, 0.3, 0), fov_y=45))
    scene.add(gpurt.Rectangle((-3, 0, 3), (6, 0, 0), (0, 0, -6)), gpurt.Diffuse(0.5, name="slate"), name="floor")
    ball = gpurt.Group("ball")
    ball.add(gpurt.Sphere((0, 0.7, 0), 0.7))
    for x, color in ((-1, (0.8, 0.1, 0.1)), (1, (0.1, 0.1, 0.8))):
        scene.add(ball, gpurt.Diffuse(color), gpurt.translate((x, 0, 0)))
    return scene


@pytest.fixture(scope="module")
def frame():
    return gpurt.render(still_life(), backend="cpu", size=(40, 30), spp=4, passes=PASSES)


def test_an_orthographic_camera_sees_depth_one_everywhere(any_backend):
    scene = lit(gpurt.Camera.look_at((0, 0, 1), (0, 0, 0), projection="orthographic", extent=1.5))
    scene.add(gpurt.Rectangle())
    assert (surveyed(any_backend, scene, (6, 6))["depth"] == 1.0).all()


def test_depth_is_along_the_axis_and_distance_along_the_ray(backend):
    scene = lit(gpurt.Camera.look_at((0, 0, 2), (0, 0, 0), fov_y=90, aperture_radius=0.3, focus_distance=9))
    scene.add(gpurt.Rectangle((-5, -5, 0), (10, 0, 0), (0, 10, 0)))
    seen = surveyed(backend, scene, (12, 8))
    x, y = np.meshgrid((np.arange(12) - 5.5) / 2, (3.5 - np.arange(8)) / 2)
    np.testing.assert_allclose(seen["depth"], 2.0, rtol=1e-6)
    np.testing.assert_allclose(seen["distance"], np.sqrt(x**2 + y**2 + 4), rtol=1e-6)
    np.testing.assert_allclose(seen["position"], np.stack([x, y, 0 * x], -1), atol=2e-6)
    np.testing.assert_allclose(seen["uv"], np.stack([x, y], -1) / 10 + 0.5, atol=1e-6)
    assert (seen["normal"] == (0, 0, 1)).all()


def test_ids_never_blend(backend):
    scene = lit(gpurt.Camera.look_at((0, 0, 1), (0, 0, 0), projection="orthographic"))
    scene.add(gpurt.Sphere((0, 0, 9)))
    scene.add(gpurt.Rectangle((-1, -1, 0), (1.1, 0, 0), (0, 2, 0)))
    scene.add(gpurt.Sphere((0, 0, 9)))
    scene.add(gpurt.Rectangle((0.1, -1, 0), (0.9, 0, 0), (0, 2, 0)))
    tracer = gpurt.Tracer(scene, backend)
    for spp in (1, 64):
        ids = tracer.render(size=(8, 8), spp=spp, filter="gaussian", passes=["object_id"])["object_id"]
        assert ids.dtype == np.int32
        assert (ids == [1] * 4 + [3] * 4).all()


@pytest.mark.parametrize("fields", [{}, {"projection": "orthographic", "extent": 5}, {"projection": "panoramic"}])
def test_passes_agree_with_queries_and_with_the_camera(backend, fields, monkeypatch):
    monkeypatch.setattr(passes, "BAND", 250)
    camera, size = gpurt.Camera.look_at((1, 2, 4), (0, 0.3, 0), shift=(0.1, -0.05), skew=0.1, **fields), (36, 24)
    scene = still_life(camera)
    seen, hits = surveyed(backend, scene, size), gpurt.Tracer(scene, backend).intersect(*camera.rays(size))
    assert 20 < hits.hit.sum() < hits.hit.size
    for name in ("object_id", "instance_id", "face_id"):
        assert np.array_equal(seen[name], getattr(hits, name))
    for name, field in {"distance": "t", "position": "point", "normal": "normal", "uv": "uv"}.items():
        np.testing.assert_allclose(seen[name], getattr(hits, field), atol=1e-4)
    np.testing.assert_allclose(camera.unproject(camera.pixels(size), seen["depth"], size), hits.point, atol=1e-4)
    assert np.array_equal(seen["material_id"] == -1, ~hits.hit)


def test_near_and_far_clip_by_depth(backend):
    scene = lit(gpurt.Camera.look_at((0, 0, 0), (0, 0, -1), fov_y=100, near=1.1, far=2.1))
    for depth, left in ((1, -9), (2, 0), (2.2, -9)):
        scene.add(gpurt.Rectangle((left, -9, -depth), (18, 0, 0), (0, 18, 0)))
    assert (surveyed(backend, scene, (4, 4))["object_id"] == [-1, -1, 1, 1]).all()


def test_shading_normals_are_interpolated(backend):
    scene, normals = lit(gpurt.Camera.look_at((0.25, 0.5, 1), (0.25, 0.5, 0))), unit(np.eye(3) + [0, 0, 1])  # noqa: RUF005
    scene.add(gpurt.Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 0)], [(0, 1, 2)], normals=normals, face_ids=[7]))
    seen = surveyed(backend, scene, (1, 1))
    np.testing.assert_allclose(seen["shading_normal"][0, 0], unit(np.array([0.25, 0.25, 0.5]) @ normals), atol=1e-6)
    assert seen["face_id"].item() == 7


@pytest.mark.parametrize(("cutoff", "expected"), [(None, [1, 1, 0, 0]), (0.2, [1, 0, 0, 0])])
def test_cut_outs_let_the_passes_through_without_speckle(backend, cutoff, expected):
    scene = lit(gpurt.Camera.look_at((0, 0, 2), (0, 0, 0), projection="orthographic"))
    mask = gpurt.ImageTexture(np.array([[0.0, 0.4, 0.6, 1.0]], "f4"), filter="nearest")
    scene.add(gpurt.Rectangle((-1, -1, 1)), gpurt.Diffuse(0.5, opacity=mask, alpha_cutoff=cutoff))
    scene.add(gpurt.Rectangle())
    seen = surveyed(backend, scene, (16, 16))
    assert (seen["object_id"] == np.repeat(expected, 4)).all()
    assert np.array_equal(seen["depth"], seen["object_id"] + 1)


def test_hidden_backs_are_hidden_from_the_passes_too(backend):
    scene = lit(gpurt.Camera.look_at((0, 0, 2), (0, 0, 0), projection="orthographic"))
    for corner, across in (((0, -1, 1), -1), ((0, -1, 1), 1)):
        scene.add(gpurt.Rectangle(corner, (across, 0, 0), (0, 2, 0)), gpurt.Diffuse(0.5, hide_back=True))
    assert (surveyed(backend, scene, (2, 2))["object_id"] == [-1, 1]).all()


def test_positions_keep_their_precision_far_from_the_origin(backend):
    far = np.array([4.5e6, 6e6, 0.0])
    scene = lit(gpurt.Camera.look_at(np.add(far, (0.013, 0.027, 1)), np.add(far, (0.013, 0.027, 0))))
    scene.add(gpurt.Rectangle(far - (1, 1, 0)))
    np.testing.assert_allclose(surveyed(backend, scene, (1, 1))["position"][0, 0] - far, (0.013, 0.027, 0), atol=1e-6)


def test_names_follow_the_ids(frame):
    assert frame.names["object_id"] == ("floor", "ball")
    floor, materials = frame["object_id"] == 0, frame.names["material_id"]
    assert {materials[number] for number in frame["material_id"][floor]} == {"slate"}
    assert len({materials[number] for number in frame["material_id"][frame["object_id"] == 1]}) == 2


def test_filtered_passes_are_means_over_samples(backend):
    """An emitter covers 0.3 of the first column of pixels, so a sample there is 2 with that chance."""
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 1), (0, 0, 0), projection="orthographic"))
    scene.add(gpurt.Rectangle((-1, -1, 0), (0.3, 0, 0), (0, 2, 0)), gpurt.Emissive(2.0))
    scene.add(gpurt.Rectangle((0.5, -1, 0), (0.5, 0, 0), (0, 2, 0)), gpurt.Diffuse((0.2, 0.4, 0.8)))
    made = gpurt.render(scene, backend=backend, size=(2, 2), spp=256, passes=("alpha", "albedo", "variance"))
    np.testing.assert_allclose(made["alpha"], [[0.3, 0.5]] * 2, atol=1 / 256)
    np.testing.assert_allclose(made["albedo"][:, 1], [[0.1, 0.2, 0.4]] * 2, atol=1 / 256)
    np.testing.assert_allclose(made["variance"][:, 0], 4 * 0.3 * 0.7 / 255, rtol=0.01)


def test_npz_holds_every_pass_exactly(frame, tmp_path):
    assert frame.save(tmp_path / "a.npz") == list(tmp_path.iterdir())
    with np.load(tmp_path / "a.npz") as saved:
        assert tuple(saved["object_names"]) == ("floor", "ball")
        for name in PASSES:
            np.testing.assert_array_equal(saved[name], frame[name], strict=True)


def test_exr_holds_every_pass_as_a_layer(frame, tmp_path):
    frame.save(tmp_path / "a.exr")
    file = OpenEXR.File(str(tmp_path / "a.exr"), separate_channels=True)
    planes = {name: channel.pixels for name, channel in file.channels().items()}
    assert {name.split(".")[0] for name in planes} == set("RGBA") | set(PASSES) - {"color", "alpha"}
    assert json.loads(file.header()["object_names"]) == ["floor", "ball"]
    assert np.array_equal(planes["depth.Z"], frame["depth"])
    assert np.array_equal(planes["G"], frame.color[..., 1])
    assert np.array_equal(planes["normal.Y"], frame["normal"][..., 1])
    assert np.array_equal(planes["uv.V"], frame["uv"][..., 1])
    assert np.array_equal(planes["object_id.id"].view(np.int32), frame["object_id"])
    whole = planes["instance_id.high"].astype(np.uint64) << 32 | planes["instance_id.low"]
    assert np.array_equal(whole.view(np.int64), frame["instance_id"])


@pytest.mark.filterwarnings("error")
def test_a_picture_has_its_passes_beside_it(frame, tmp_path):
    written = frame.save(tmp_path / "a.b.png")
    assert {file.name for file in written} == {"a.b.png"} | {f"a.b.{name}.png" for name in PASSES if name != "color"}
    assert set(written) == set(tmp_path.iterdir())
    missed = frame["object_id"] < 0
    for name in ("depth", "position", "normal", "object_id", "face_id"):
        with Image.open(tmp_path / f"a.b.{name}.png") as image:
            assert np.array_equal(~np.asarray(image).any(axis=-1), missed)
    assert len(np.unique(frame.preview("instance_id").reshape(-1, 3), axis=0)) == 4
    by_depth = frame.preview("depth")[~missed].astype(int).sum(axis=-1)[np.argsort(frame["depth"][~missed])]
    assert by_depth[0] < by_depth[len(by_depth) // 2] < by_depth[-1]


def test_a_transparent_render_survives_jpeg(tmp_path):
    made = gpurt.render(still_life(), backend="cpu", size=(16, 16), spp=1, transparent=True)
    with pytest.warns(gpurt.SceneWarning, match="no transparency"):
        assert made.save(tmp_path / "a.jpg") == [tmp_path / "a.jpg"]


def test_jupyter_is_given_the_picture(frame):
    assert np.array_equal(np.asarray(Image.open(io.BytesIO(frame._repr_png_()))), frame.picture())


def test_one_line_adds_a_pass(monkeypatch, tmp_path):
    monkeypatch.setitem(UNFILTERED_PASSES, "height", lambda sights, _: sights["high"][:, 1] + sights["low"][:, 1])
    monkeypatch.setattr(passes, "PASSES", (*PASSES, "height"))
    made = gpurt.render(still_life(), backend="cpu", size=(8, 8), spp=1, passes=["height"])
    assert made.save(tmp_path / "a.png")[1].name == "a.height.png"
    made.save(tmp_path / "a.exr")
    assert "height.Y" in OpenEXR.File(str(tmp_path / "a.exr"), separate_channels=True).channels()


def test_unknown_passes_are_refused(frame):
    with pytest.raises(gpurt.GpurtError, match="did you mean 'depth'"):
        gpurt.render(still_life(), backend="cpu", passes=["detph"])
    with pytest.raises(gpurt.GpurtError, match="no pass 'speed'"):
        frame.preview("speed")
