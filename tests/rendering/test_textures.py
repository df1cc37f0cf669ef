"""Textures, normal and bump maps and cut-outs, as a camera sees them."""

import numpy as np
import pytest
from reference import unit
from scipy.ndimage import map_coordinates

import gpurt
from gpurt import Camera, Checkerboard, Diffuse, ImageTexture, Mesh, Rectangle, Scene, Unlit

SQUARE = Rectangle((0, 0, 0), (1, 0, 0), (0, 1, 0))
CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], float)
FACES = [(0, 1, 2), (0, 2, 3)]


def seen_at(backend, places, *items, spp=1, **options):
    """The colour at each (x, y) of things on the plane z = 0."""
    scene = Scene()
    for item in items:
        scene.add(*item)
    tracer = gpurt.Tracer(scene, backend)
    cameras = [Camera(gpurt.translate((x, y, 0.5)), "orthographic", extent=1e-6) for x, y in places]
    return np.array([tracer.render(camera, (1, 1), spp, **options).color[0, 0] for camera in cameras])


def srgb(levels):
    return np.where(levels <= 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)


@pytest.mark.parametrize(("wrap", "mode"), [("repeat", "grid-wrap"), ("clamp", "nearest"), ("mirror", "reflect")])
@pytest.mark.parametrize(("kind", "order"), [("bilinear", 1), ("nearest", 0)])
def test_an_image_is_filtered_and_wrapped_as_scipy_does(any_backend, wrap, mode, kind, order):
    rng = np.random.default_rng(0)
    image, places, matrix = rng.random((3, 5, 3)), rng.random((12, 2)), np.array([(3.1, 1.0, -2.0), (-0.7, 4.2, -1.1)])
    u, v = (places @ matrix[:, :2].T + matrix[:, 2]).T
    expected = [
        map_coordinates(image[..., c], [(1 - v) * 3 - 0.5, u * 5 - 0.5], order=order, mode=mode) for c in range(3)
    ]
    texture = ImageTexture(image, wrap_u=wrap, wrap_v=wrap, filter=kind, transform=matrix)
    np.testing.assert_allclose(seen_at(any_backend, places, (SQUARE, Unlit(texture))).T, expected, atol=1e-4)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_integer_colours_are_srgb_unless_told_otherwise(any_backend, dtype, channels):
    levels = np.array([10, 128, 200, 51])[:channels] / 255
    image = np.round(levels * np.iinfo(dtype).max).astype(dtype).reshape(1, 1, -1)
    color = levels[:3] if channels > 2 else levels[[0, 0, 0]]
    for options, expected in [
        ({}, srgb(color)),
        ({"color_space": "linear", "scale": 2}, 2 * color),
        ({"channel": "a"}, 1 if channels % 2 else levels[-1]),
    ]:
        np.testing.assert_allclose(
            seen_at(any_backend, [(0.3, 0.6)], (SQUARE, Unlit(ImageTexture(image, **options))))[0], expected, rtol=1e-5
        )


def test_an_eight_bit_image_stays_eight_bit_and_is_stored_once(backend):
    first, scene = ImageTexture(np.zeros((512, 512, 3), np.uint8)), Scene()
    scene.add(SQUARE, gpurt.Principled(first, roughness=ImageTexture(first.image, channel="g")))
    assert 512 * 512 * 3 <= gpurt.Tracer(scene, backend)._built.tables.nbytes < 512 * 512 * 4.2


def test_checkerboards_vertex_colours_and_second_uvs_multiply(any_backend):
    colors = np.array([(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)], float)
    mesh = Mesh(CORNERS, FACES, uvs=CORNERS[:, :2], colors=colors, second_uvs=CORNERS[:, :2] * (2, 0))
    texture = gpurt.Product([Checkerboard(1.0, 0.5), gpurt.VertexColors(), Checkerboard(1.0, 0.1, uv_set=1)])
    expected = [np.array([0.8, 0.1, 0.1]), np.array([0.4, 0.5, 0.1]) * 0.5, np.array([0.2, 0.2, 0.6]) * 0.1]
    np.testing.assert_allclose(
        seen_at(any_backend, [(0.2, 0.1), (0.6, 0.1), (0.8, 0.6)], (mesh, Unlit(texture))), expected, atol=1e-5
    )


def test_a_sphere_wears_a_map_of_the_world(any_backend):
    image = np.arange(8.0).reshape(2, 4)
    item = gpurt.Sphere((0, 0, -1), 1), Unlit(ImageTexture(image, filter="nearest"))
    assert seen_at(any_backend, [(-0.5, 0.5), (0.5, 0.5), (-0.5, -0.5), (0.5, -0.5)], item)[:, 0].tolist() == [
        1,
        2,
        5,
        6,
    ]


def lit_normal(backend, *item):
    """The shading normal, from the light that it takes from three directions."""
    directions = unit(np.array([(1.0, 0, 3), (0, 1, 3), (-1, -1, 3)]))
    lights = [
        (gpurt.DirectionalLight(-direction, np.pi * channel),)
        for direction, channel in zip(directions, np.eye(3), strict=True)
    ]
    return np.linalg.solve(directions, seen_at(backend, [(0.4, 0.3)], item, *lights, spp=1024, max_bounces=1)[0])


@pytest.mark.parametrize("copies", [1, 2], ids=["merged", "placed"])
@pytest.mark.parametrize("case", ["plain", "mirrored-uvs", "mirrored-transform", "tangents"])
def test_a_normal_map_leans_along_u_and_v(backend, case, copies):
    lean = unit(np.array([0.2, -0.1, 1.0]))
    material = Diffuse(1.0, normal_map=ImageTexture((lean * 0.5 + 0.5).reshape(1, 1, 3)))
    mesh = Mesh(CORNERS, FACES, uvs=CORNERS[:, :2] * ((-1, 1) if case == "mirrored-uvs" else 1))
    matrix, expected = np.eye(4), lean * ((-1, 1, 1) if case.startswith("mirrored") else 1)
    if case == "mirrored-transform":
        matrix = gpurt.translate((1, 0, 0)) @ gpurt.scale((-1, 1, 1))
    if case == "tangents":
        mesh.tangents, expected = [(0, 1, 0, -1)] * 4, lean[[1, 0, 2]]
    group = gpurt.Group()
    for copy in range(copies):
        group.add(mesh, material, gpurt.translate((0, 0, -5 * copy)) @ matrix)
    np.testing.assert_allclose(lit_normal(backend, group), expected, atol=0.01)


def test_a_bump_map_tilts_by_its_slope(backend):
    ramp = np.add.outer(np.linspace(0, 1, 33)[-2::-1] * -1, np.linspace(0, 1, 33)[:-1] * 2) + 1
    item = Rectangle((0, 0, 0), (2, 0, 0), (0, 1, 0)), Diffuse(1.0, bump_map=ImageTexture(ramp), bump_scale=0.2)
    np.testing.assert_allclose(lit_normal(backend, *item), unit(np.array([-0.2, 0.2, 1.0])), atol=0.01)


@pytest.mark.parametrize("inherited", [False, True])
@pytest.mark.parametrize(("cutoff", "passing"), [(None, [1.0, 0.6, 0.2, 0.0]), (0.5, [1.0, 1.0, 0.0, 0.0])])
def test_camera_and_shadow_rays_pass_a_cut_out_alike(backend, cutoff, passing, inherited):
    image = np.zeros((1, 4, 4), np.uint8)
    image[..., 3] = (0, 102, 204, 255)
    screen, places = (
        Diffuse(0.0, opacity=ImageTexture(image, filter="nearest"), alpha_cutoff=cutoff),
        [(0.1, 0.5), (0.4, 0.5), (0.6, 0.5), (0.9, 0.5)],
    )
    content = SQUARE
    if inherited:
        content = gpurt.Group()
        content.add(SQUARE)
    wall = Rectangle((-1, -1, -0.1), (3, 0, 0), (0, 3, 0))
    through = seen_at(backend, places, (content, screen), (wall, Unlit(1.0)), spp=2048)
    sun = gpurt.DirectionalLight((0, 0, -1), np.pi)
    shaded = seen_at(
        backend,
        places,
        (content, screen, gpurt.translate((0, 0, 2))),
        (wall, Diffuse(1.0)),
        (sun,),
        spp=2048,
        max_bounces=1,
    )
    np.testing.assert_allclose([through[:, 0], shaded[:, 0]], [passing, passing], atol=4 * 0.5 / np.sqrt(2048))


def test_each_side_of_a_half_clear_sphere_stops_half_the_light(backend):
    items = (gpurt.Sphere((0, 0, -2)), Diffuse(0.0, opacity=0.5)), (gpurt.SkyLight(),)
    np.testing.assert_allclose(seen_at(backend, [(0.3, 0.2)], *items, spp=4096), 0.25, atol=4 * 0.44 / 64)


def test_a_texture_chooses_between_the_parts_of_a_blend(backend):
    blend = gpurt.Blend(
        Diffuse(0.2),
        gpurt.Mirror(Checkerboard(0.9, 0.7, repeat=1)),
        Checkerboard(1.0, 0.0, transform=[(1, 0, 0), (0, 0, 0)]),
    )
    colors = seen_at(backend, [(0.2, 0.2), (0.2, 0.7), (0.7, 0.2)], (SQUARE, blend), (gpurt.SkyLight(),), spp=4)
    np.testing.assert_allclose(colors[:, 0], [0.9, 0.7, 0.2], rtol=1e-5)
