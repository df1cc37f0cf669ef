"""`render_views` gives what `render` gives for each camera."""

import numpy as np
import pytest

import gpurt
from gpurt import Camera
from gpurt.rendering import views as rendering
from gpurt.rendering.passes import PASSES

CAMERAS = [
    Camera.look_at((0, 1, 3), (0, 1, 0), fov=50),
    Camera.look_at((0.5, 1.5, 2), (0, 0.5, 0), aperture_radius=0.05, focus_distance=2),
    Camera.look_at((0, 1, 0.5), (0, 1, 0), projection="panoramic"),
    Camera.look_at((0, 1, 1), (0, 1, 0), projection="fisheye", fov=170),
    Camera.look_at((0, 1, 3), (0, 1, 0), projection="orthographic"),
]


def assert_as_rendered(tracer, views, cameras, **options):
    """Kernels with other features round differently, which now and then sends a path another way."""
    for index, camera in enumerate(cameras):
        frame, own = tracer.render(camera, **options), views.frame(index)
        assert set(own) == set(frame) and own.names == frame.names
        for name in frame:
            assert (own[name].shape, own[name].dtype) == (frame[name].shape, frame[name].dtype), name
            assert np.isclose(own[name], frame[name], rtol=1e-3, atol=1e-5, equal_nan=True).mean() > 0.98, name


@pytest.mark.parametrize("integrator", ["path", "whitted"])
def test_each_view_has_every_pass_as_render_gives_it(backend, monkeypatch, integrator):
    monkeypatch.setattr(rendering, "MOST_PIXELS", 3 * 19 * 13)
    tracer, shares = gpurt.Tracer(gpurt.load("cornell"), backend), []
    options = {"size": (19, 13), "spp": 3, "seed": 5, "integrator": integrator, "passes": set(PASSES) - {"cost"}}
    views = tracer.render_views(CAMERAS, progress=shares.append, **options)
    assert views["depth"].shape == (5, 13, 19) and views.stats.samples == views.stats.rays["camera"] == 5 * 19 * 13 * 3
    assert shares == sorted(shares) and shares[-1] == pytest.approx(1.0)
    assert_as_rendered(tracer, views, CAMERAS, **options)


def test_uncompiled():
    tracer, options = gpurt.Tracer(gpurt.load("cornell"), "numpy"), {"size": (3, 2), "spp": 1, "passes": ["depth"]}
    assert_as_rendered(tracer, tracer.render_views(CAMERAS[:2], **options), CAMERAS[:2], **options)


@pytest.mark.parametrize("options", [{"passes": ["depth", "position", "instance_id"]}, {"transparent": True}])
def test_views_can_stay_on_the_device(cuda, options):
    scene = gpurt.load("cornell")
    scene.nodes[0].material = gpurt.ShadowCatcher()  # When transparent, each view is then rendered apart.
    tracer, options = gpurt.Tracer(scene, cuda), options | {"size": (8, 6), "spp": 1}
    views = tracer.render_views(CAMERAS[:2], on_device=True, **options)
    assert all(isinstance(rows, cuda.cupy.ndarray) for rows in views.values())
    assert_as_rendered(tracer, views, CAMERAS[:2], **options)


def test_cameras_may_bring_their_size():
    camera = Camera.from_intrinsics([[9, 0, 4], [0, 9, 3], [0, 0, 1]], gpurt.translate((0, 1, -0.8)), (8, 6))
    views = gpurt.Tracer(gpurt.load("cornell"), "cpu").render_views(iter([camera, camera]), spp=1)
    assert repr(views) == "Views(2 of 8 x 6, color)" and views.get("depth") is None


def test_views_convert_to_their_colour_and_compare_by_identity():
    tracer = gpurt.Tracer(gpurt.load("cornell"), "cpu")
    first, second = (tracer.render_views(CAMERAS[:2], (4, 3), 1) for _ in range(2))
    assert np.asarray(first) is first.color and first != second and first in [second, first]


@pytest.mark.parametrize(
    ("cameras", "options", "message"),
    [
        ([], {}, "at least one camera"),
        ([1], {}, "each camera must be a Camera"),
        ([Camera(size=(4, 4)), Camera(size=(4, 5))], {}, "2 different sizes"),
        (CAMERAS, {"time_limit": 1}, "no option 'time_limit'; use render_frames"),
        (CAMERAS, {"on_device": True}, "on_device needs a GPU"),
        (CAMERAS, {"passes": ["deep"]}, "no pass 'deep'"),
    ],
)
def test_bad_input_is_named(cameras, options, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        gpurt.Tracer(gpurt.load("cornell"), "cpu").render_views(cameras, **options)
