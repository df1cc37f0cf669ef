"""What cameras and pixel filters do to a picture, and how it is shown."""

import numpy as np
import pytest
from scipy import stats

import gpurt
from gpurt import Camera, Rectangle, Scene, Unlit
from gpurt.images.color import display


def picture(backend, camera, shape, size, spp=64, **options):
    scene = Scene(camera)
    scene.add(shape, Unlit(1.0))
    return gpurt.render(scene, backend=backend, size=size, spp=spp, **options).color[..., 0]


@pytest.mark.parametrize(("axis", "pixels"), [("x", 24), ("y", 10), ("smaller", 10), ("larger", 24), ("diagonal", 26)])
def test_the_field_of_view_spans_the_chosen_axis(backend, axis, pixels):
    """A patch up and to the right of the axis, whose sides are 4 and 3 pixels."""
    pixel = 2 * np.tan(np.radians(25)) / pixels * 7
    image = picture(
        backend,
        Camera(fov=50, fov_axis=axis),
        Rectangle((0, 0, -7), (4 * pixel, 0, 0), (0, 3 * pixel, 0)),
        (24, 10),
        spp=4,
    )
    expected = np.zeros((10, 24))
    expected[2:5, 12:16] = 1
    assert np.array_equal(image, expected)


def test_a_mirrored_camera_gives_the_mirrored_picture(backend):
    shape = gpurt.Sphere((1, 0.5, -5))
    plain, mirrored = (picture(backend, Camera(gpurt.scale((x, 1, 1))), shape, (12, 12), 256) for x in (1, -1))
    np.testing.assert_allclose(mirrored, plain[:, ::-1], atol=0.02)
    assert plain[:, 6:].sum() > 5 * plain[:, :6].sum()


def test_near_and_far_are_planes(backend):
    wall = Rectangle((-9, -9, -2), (18, 0, 0), (0, 18, 0))
    assert picture(backend, Camera(fov=120, near=1.999, far=2.001), wall, (6, 6), 1).all()
    for limits in ({"near": 2.001}, {"far": 1.999}):
        with pytest.warns(gpurt.SceneWarning, match="nothing is in view"):
            picture(backend, Camera(fov=120, **limits), wall, (6, 6), 1)


@pytest.mark.parametrize("projection", ["perspective", "orthographic"])
def test_a_thin_lens_blurs_an_edge_into_the_profile_of_a_disc(backend, projection):
    camera = Camera(
        projection=projection,
        fov=np.degrees(2 * np.arctan(0.1)),
        fov_axis="x",
        extent=1.2,
        aperture_radius=0.2,
        focus_distance=2,
    )
    sharp, blurred = (
        picture(backend, camera, Rectangle((0, -9, -z), (9, 0, 0), (0, 18, 0)), (40, 1), 1024)[0] for z in (2, 6)
    )
    assert sharp.tolist() == [0] * 20 + [1] * 20
    x = np.clip((np.arange(40) - 19.5) * 0.03 / (0.2 * (6 / 2 - 1)), -1, 1)
    np.testing.assert_allclose(blurred, 0.5 + (x * np.sqrt(1 - x * x) + np.arcsin(x)) / np.pi, atol=0.02)


@pytest.mark.parametrize(
    ("name", "spread"),
    [("box", stats.uniform(-0.5, 1)), ("tent", stats.triang(0.5, -1, 2)), ("gaussian", stats.norm(0, 0.5))],
)
def test_an_edge_shows_the_filters_integral(backend, name, spread):
    camera = Camera(projection="orthographic", extent=6)
    image = picture(backend, camera, Rectangle((0.2, 0.4, -1), (9, 0, 0), (0, -9, 0)), (6, 6), 4096, filter=name)
    centres = np.arange(6) - 2.5
    np.testing.assert_allclose(image, np.outer(spread.cdf(centres + 0.4), spread.cdf(centres - 0.2)), atol=0.005)


@pytest.mark.parametrize("up", [(0, 1, 0), (0, -3, 0)])
def test_looking_along_the_up_vector_is_an_error_that_names_it(up):
    with pytest.raises(gpurt.GpurtError, match="up vector"):
        Camera.look_at((0, 5, 0), (0, 0, 0), up)


def test_plain_srgb_and_exposure():
    linear = np.array([[[0.0, 0.002, 0.18], [0.5, 1.0, 7.0]]], np.float32)
    assert display(linear).tolist() == [[[0, 7, 118], [188, 255, 255]]]
    assert np.array_equal(display(linear, exposure=-2), display(linear / 4))


def test_the_filmic_curve_keeps_grey_and_rolls_off():
    greys = display(np.repeat(0.18 * 2.0 ** np.arange(-5, 6), 3).reshape(1, -1, 3), tonemap="filmic")[0, :, 0]
    assert greys[5] == 118 and (np.diff(greys.astype(int)) > 0).all() and greys[-1] < 255
    dim, bright = display(np.array([[[0.3, 0.03, 0.0], [300, 30, 0]]]), tonemap="filmic")[0]
    assert dim[2] < 5 and bright.min() > 240
