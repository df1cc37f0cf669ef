"""`bake`, against formulas, and against a path-traced picture of what it baked."""

import numpy as np
import pytest
from reference import unit

import gpurt
from gpurt import Diffuse, ImageTexture, Mesh, Rectangle, Unlit
from gpurt.rendering.baking import raster, targets

TILE = Rectangle((0, 0, 1), (1, 0, 0), (0, 0, -1))
"""It faces up. u is x, and v is 1 - z."""
LAMP = np.array([0.2, 1.0, 0.3])
TARGETS = [{"to": "vertices"}, {"to": "faces"}, {"to": "texture", "size": (6, 5)}]


def tracer_of(shape, *others, backend="cpu", transform=None):
    scene = gpurt.Scene()
    scene.add(shape, Diffuse(0.0), transform, "it")
    for other in others:
        scene.add(other, None if isinstance(other, gpurt.Light) else Diffuse(0.0))
    return gpurt.Tracer(scene, backend)


def under_lamp(points, normal=(0, 1, 0)):
    toward = LAMP - points
    return toward @ normal / np.linalg.norm(toward, axis=-1) ** 3


def texel_centres(width, height):
    """As uvs, with row 0 at the top."""
    return np.stack(np.meshgrid((np.arange(width) + 0.5) / width, 1 - (np.arange(height) + 0.5) / height), axis=-1)


def on_tile(uvs):
    return np.stack([uvs[..., 0], 0 * uvs[..., 0], 1 - uvs[..., 1]], axis=-1)


def octahedron():
    vertices = np.vstack([np.eye(3), -np.eye(3)])
    faces = [(x, y, z)[:: (-1) ** ((x + y + z) // 3 - 1)] for x in (0, 3) for y in (1, 4) for z in (2, 5)]
    return Mesh(vertices, faces, normals=vertices)


def test_vertices_and_texels_follow_the_inverse_square_law(any_backend):
    tracer = tracer_of(TILE, gpurt.PointLight(LAMP, (1, 2, 3)), backend=any_backend)
    vertices, image = tracer.bake("it", spp=1), tracer.bake("it", to="texture", size=(5, 3), spp=1)
    assert vertices.dtype == image.dtype == np.float32
    np.testing.assert_allclose(vertices, under_lamp(TILE.as_mesh().vertices)[:, None] * (1, 2, 3), rtol=0.01)
    np.testing.assert_allclose(image, under_lamp(on_tile(texel_centres(5, 3)))[..., None] * (1, 2, 3), rtol=0.005)


def test_a_face_is_the_mean_over_its_area(backend, monkeypatch):
    """A square seen from the middle of its cube gets a sixth of the lamp's light, however it is cut up."""
    monkeypatch.setattr(targets, "CHUNK", 200)
    vertices = [(0, 0, 1), (1, 0, 1), (1, 0, 0), (0, 0, 0), (0.9, 0, 0.8)]
    mesh = Mesh(vertices, [(k, (k + 1) % 4, 4) for k in range(4)], face_ids=[0] * 4)
    found = tracer_of(mesh, gpurt.PointLight((0.5, 0.5, 0.5)), backend=backend).bake("it", to="faces", spp=1024)
    assert found.shape == (1, 3) and found == pytest.approx(4 * np.pi / 6, rel=0.01)


@pytest.mark.parametrize("normals", [None, [(0, 1, 0)] * 4, [(0, -1, 0)] * 4])
@pytest.mark.parametrize("mirror", [1, -1])
def test_an_instance_is_baked_where_it_stands_and_on_its_front(normals, mirror):
    mesh, inner, outer, scene = TILE.as_mesh(), gpurt.Group(), gpurt.Group(), gpurt.Scene()
    first, second = gpurt.rotate((0, 0, 1), 20), gpurt.translate((0, -1, 0)) @ gpurt.scale((2 * mirror, 1, 0.5))
    tile = inner.add(Mesh(mesh.vertices, mesh.faces, normals), Diffuse(0.0), first, "tile")
    outer.add(inner, transform=second)
    scene.add(outer, transform=gpurt.translate((0, -50, 0)), name="far")
    near = scene.add(outer, name="near")
    scene.add(gpurt.PointLight(LAMP))
    tracer, matrix, back = gpurt.Tracer(scene, "cpu"), second @ first, normals is not None and normals[0][1] < 0
    expected = under_lamp(mesh.vertices @ matrix[:3, :3].T + matrix[:3, 3], unit(np.linalg.inv(matrix)[1, :3]))
    for node in ("near", near, ["near", "tile"], (near, tile)):
        np.testing.assert_allclose(tracer.bake(node, spp=1, back=back)[:, 0], expected, rtol=0.01)
    assert not tracer.bake(near, spp=1, back=not back).any()
    with pytest.raises(gpurt.GpurtError, match="'tile' is placed more than once"):
        tracer.bake(tile)


def test_a_vertex_in_a_crease_sees_half_the_sky(backend):
    wall = Rectangle((0, 0, -500), (0, 500, 0), (0, 0, 1000))
    tracer = tracer_of(TILE, wall, backend=backend)
    assert tracer.bake("it", "ambient_occlusion", spp=1024) == pytest.approx([0.5] * 4, abs=0.01)
    near = tracer.bake("it", "ambient_occlusion", spp=1024, distance=0.9)
    assert near == pytest.approx([0.5, 1, 1, 0.5], abs=0.01)


@pytest.mark.parametrize("to", ["vertices", "faces"])
def test_a_coarse_smooth_mesh_does_not_shadow_itself(backend, to):
    assert tracer_of(octahedron(), backend=backend).bake("it", "ambient_occlusion", to, 64) == pytest.approx(1.0)


def test_a_convex_tessellated_shape_is_open_at_every_vertex_even_at_its_poles():
    can = gpurt.Revolution([(0, 0), (1, 0), (1, 1), (0, 1)])
    tracer = tracer_of(can, transform=gpurt.translate((1e5, 0, 0)))
    assert tracer.bake("it", "ambient_occlusion", spp=16) == pytest.approx(1.0)


def test_smooth_normals_give_the_cosine_law_of_a_ball():
    sun = unit(np.array([1.0, 2.0, 0.3]))
    found = tracer_of(octahedron(), gpurt.DirectionalLight(-sun)).bake("it", spp=4)
    assert found[:, 0] == pytest.approx(np.maximum(0, octahedron().vertices @ sun), abs=0.005)


def test_a_smooth_surface_is_not_lifted_through_its_neighbour():
    mesh = TILE.as_mesh()
    domed = Mesh(mesh.vertices, mesh.faces, mesh.vertices - (0.5, -1, 0.5), mesh.uvs)
    lid = Rectangle((-9, 0.01, 9), (18, 0, 0), (0, 0, -18))
    assert tracer_of(domed, lid).bake("it", "ambient_occlusion", "texture", 16, size=(8, 8)).max() < 0.2


@pytest.mark.parametrize("shift", [0.0, 0.4, -3.0])
def test_every_texel_that_a_triangle_touches_has_a_point_of_it(monkeypatch, shift):
    """Slivers too, and across the border. Points that are spread over each triangle say which texels it touches."""
    monkeypatch.setattr(raster, "_GROUP_TEXELS", 50)
    rng, size = np.random.default_rng(1), np.array([37, 23])
    cells = np.indices((4, 4)).reshape(2, -1).T[:, None]
    shapes = rng.uniform(0.1, 0.9, (16, 3, 2))
    shapes[::2, 2] = 0.5 * (shapes[::2, 0] + shapes[::2, 1]) + 1e-4
    shapes[1], shapes[3, :, 1] = 0.5, 0.3
    uvs = (cells + shapes) / 4 + shift
    coverage = raster.rasterise(uvs, tuple(size), "it")
    x, y = (np.floor(rng.dirichlet([0.5] * 3, 2000) @ uvs * (1, -1) * size).astype(int) % size).T
    assert {*(y * size[0] + x).ravel()} <= {*coverage.texels}
    points = np.einsum("ni,nij->nj", coverage.barycentrics, uvs[coverage.triangles])
    apart = ((points - texel_centres(*size).reshape(-1, 2)[coverage.texels] + 0.5) % 1 - 0.5) * size
    assert coverage.barycentrics.min() > 0 and np.linalg.norm(apart, axis=1).max() < 0.85


@pytest.mark.parametrize(("margin", "has_seams"), [(0, True), (1, False)])
def test_a_margin_hides_the_seams(margin, has_seams):
    mesh, camera = TILE.as_mesh(), gpurt.Camera.look_at((0.5, 2, 0.5), (0.5, 0, 0.5), (0, 0, -1))
    island = Mesh(mesh.vertices, mesh.faces, uvs=mesh.uvs, second_uvs=mesh.uvs @ [(0.4, 0.1), (0, 0.5)])
    tracer = tracer_of(island, gpurt.DirectionalLight())
    image = tracer.bake("it", to="texture", size=(16, 16), spp=1, uv_set=1, margin=margin)
    tracer.scene.nodes[0].material = Unlit(ImageTexture(image, uv_set=1))
    tracer.update()
    frame = tracer.render(camera, (64, 64), 1, transparent=True)
    assert (frame.color[frame["alpha"] == 1].min() < 0.999) == has_seams and not image[3, 11].any()


def test_a_baked_floor_drawn_unlit_is_the_path_traced_one():
    scene = gpurt.Scene(gpurt.Camera.look_at((0.5, 1, 1.6), (0.5, 0, 0.5)))
    floor = scene.add(TILE, Diffuse(0.7))
    scene.add(Rectangle((0, 0, 0), (0, 1, 0), (0, 0, 1)), Diffuse((0.9, 0.1, 0.1)))
    scene.add(gpurt.Sphere((0.6, 0.3, 0.3), 0.15))
    scene.add(gpurt.SunLight((-1, -2, 0.7), 2.0, angle=30))
    scene.add(gpurt.SkyLight(0.2))
    tracer = gpurt.Tracer(scene, "cpu")
    traced = tracer.render(size=(32, 24), spp=256, passes=["object_id"])
    image = tracer.bake(floor, to="texture", size=(48, 40), spp=64)
    floor.material = Unlit(ImageTexture(image * 0.7 / np.pi, wrap_u="clamp", wrap_v="clamp"))
    tracer.update()
    on_floor = traced["object_id"] == 0
    baked, expected = tracer.render(size=(32, 24), spp=256).color[on_floor], traced.color[on_floor]
    assert np.abs(baked - expected).mean() < 0.02 * expected.mean() and np.ptp(expected) > 0.3


def test_what_is_left_out_is_reported():
    mesh = TILE.as_mesh()
    folded = Mesh([*mesh.vertices, (5, 5, 5)], [*mesh.faces, (0, 0, 4)], uvs=[(0, 0), (1, 0), (1, 1), (1, 0), (0, 0)])
    tracer = tracer_of(folded)
    for target, message in zip(TARGETS, ["1 of the 5 vertices", "1 of the 3 faces", "overlap in 15"], strict=True):
        with pytest.warns(gpurt.SceneWarning, match=message):
            assert np.isfinite(tracer.bake("it", "ambient_occlusion", spp=1, **target)).all()


def with_uvs(uvs):
    return Mesh(TILE.as_mesh().vertices, TILE.as_mesh().faces, uvs=uvs)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (TILE, {"node": "its"}, "did you mean 'it'"),
        (TILE, {"node": TILE}, "node must be what add returns"),
        (TILE, {"node": gpurt.Group().add(TILE)}, "in this tracer's scene"),
        (TILE, {"quantity": "light"}, "quantity"),
        (TILE, {"samples": 4}, "did you mean 'spp'"),
        (TILE, {"size": (4, 4)}, "size is for to='texture'"),
        (TILE, {"distance": 1}, "distance is for ambient_occlusion"),
        (TILE, {"quantity": "ambient_occlusion", "max_bounces": 1}, "no option 'max_bounces'"),
        (TILE, {"to": "texture", "size": (40_000, 1)}, "size"),
        (TILE, {"to": "texture", "margin": -1}, "margin"),
        (TILE, {"to": "texture", "uv_set": 1}, "'it' has no second_uvs"),
        (with_uvs(None), {"to": "texture"}, "'it' has no uvs"),
        (with_uvs(np.zeros((4, 2))), {"to": "texture"}, "cover no area"),
        (with_uvs(TILE.as_mesh().uvs * 1e6), {"to": "texture"}, "repeat over 16 times"),
        (gpurt.Sphere(), {}, "a Sphere has no triangles"),
    ],
)
def test_bad_input_is_named(shape, options, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        tracer_of(shape, gpurt.SkyLight()).bake(**{"node": "it"} | options)


def test_a_moved_node_and_an_ambiguous_name_are_refused():
    tracer = tracer_of(TILE, gpurt.SkyLight())
    tracer.scene.nodes[0].transform = gpurt.translate((0, 1, 0))
    with pytest.raises(gpurt.GpurtError, match="call update first"):
        tracer.bake("it")
    tracer.scene.add(TILE, name="item")
    tracer.update()
    assert tracer.bake("it", spp=1) == pytest.approx(np.pi)
    with pytest.raises(gpurt.GpurtError, match="several shapes, such as 'it' and 'item'"):
        tracer.bake("it*")
