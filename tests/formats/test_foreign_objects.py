"""Colours, meshes, scenes and images that come from other libraries, or as plain arrays."""

from types import SimpleNamespace

import needs
import numpy as np
import pytest
from PIL import Image

import gpurt
from gpurt import SceneWarning

POINTS, FACES = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)], float), np.array([(0, 1, 2), (1, 3, 2)])
RED, BLUE = (1, 0, 0), (0, 0, 1)
RED_UNDER_BLUE = np.uint8([[(0, 0, 255)]] * 4 + [[(255, 0, 0)]] * 4)


@pytest.fixture
def trimesh():
    return needs.package("trimesh")


def colors_at(scene, points=((0.25, 0.25), (0.75, 0.75))):
    """By default, of the square's two triangles."""
    tracer = scene if isinstance(scene, gpurt.Tracer) else gpurt.Tracer(scene, "cpu")
    cameras = (gpurt.Camera.look_at((x, y, 1), (x, y, 0), projection="orthographic", extent=0.01) for x, y in points)
    return np.array([tracer.render(camera=camera, size=(1, 1), spp=1).color[0, 0] for camera in cameras])


def lit(*arguments):
    scene = gpurt.Scene()
    scene.add(*arguments)
    scene.add(gpurt.SkyLight(1.0))
    return scene


def hues(scene, **options):
    colors = colors_at(scene, **options)
    return np.round(colors / colors.max(axis=1, keepdims=True), 3).tolist()


@pytest.mark.parametrize(
    ("color", "expected"),
    [
        ((200, 100, 50), (200 / 255, 100 / 255, 50 / 255, 1)),
        ((255, 1, 0, 255), (1, 1 / 255, 0, 1)),
        ((200, 100, 50, 1), (200 / 255, 100 / 255, 50 / 255, 1)),
        ((1, 0, 0), (1, 0, 0, 1)),
        (np.uint16((65535, 13107, 0)), (1, 0.2, 0, 1)),
        ((3.0, 0.5, 0.0), (3, 0.5, 0, 1)),
    ],
)
def test_the_range_of_a_meshs_colours(color, expected):
    assert gpurt.Mesh(POINTS, FACES, colors=[color] * 4).colors[0] == pytest.approx(expected)


@pytest.mark.parametrize(("usual", "stray"), [((1, 0, 0), (2, 0, 0)), ((255, 0, 0), (70000, 0, 0))])
def test_a_stray_value_does_not_decide_the_range(usual, stray):
    with pytest.warns(SceneWarning, match=r"clamped \(1 in all"):
        assert gpurt.Mesh(POINTS, FACES, colors=[usual] * 3 + [stray]).colors.tolist() == [[1, 0, 0, 1]] * 4


def test_floats_that_run_to_255_are_reported_unless_they_are_light():
    mesh, image = gpurt.Mesh(POINTS, FACES, colors=[(200.0, 9.0, 9.0)] * 4), gpurt.ImageTexture(np.full((2, 2), 200.0))
    for material in (None, gpurt.Diffuse(image)):
        with pytest.warns(SceneWarning, match="divide them by 255"):
            gpurt.Tracer(lit(mesh, material), "cpu")
    gpurt.Tracer(lit(mesh, gpurt.Emissive(gpurt.VertexColors())), "cpu")


def test_a_mesh_shows_its_colours_unless_it_has_or_inherits_a_material():
    group = gpurt.Group()
    group.add(gpurt.Mesh(POINTS, FACES, colors=[RED] * 4))
    scene = lit(group)
    tracer = gpurt.Tracer(scene, "cpu")
    for material, color in ((None, RED), (gpurt.Diffuse(BLUE), BLUE), (None, RED)):
        scene.nodes[0].material = material
        tracer.update()
        assert hues(tracer) == [list(color)] * 2
    scene.add(group, gpurt.Diffuse(BLUE), gpurt.translate((5, 0, 0)))
    with pytest.warns(SceneWarning, match="both with a material and without"):
        tracer.update()


def test_face_colours_do_not_bleed(trimesh):
    mesh = trimesh.Trimesh(POINTS, FACES, face_colors=[(255, 0, 0), (0, 0, 255)], process=False)
    for content in (mesh, gpurt.Mesh(mesh)):
        assert hues(lit(content)) == [list(RED), list(BLUE)]
    plain = lit(mesh, gpurt.Diffuse()).nodes[0].content
    assert plain.colors is None and np.array_equal(plain.vertices, POINTS)


def test_a_trimeshs_texture_lies_as_trimesh_lays_it(trimesh):
    image = Image.fromarray(RED_UNDER_BLUE)
    visual = trimesh.visual.TextureVisuals(POINTS[:, :2], image=image)
    expected = trimesh.visual.uv_to_color(np.array([(0.25, 0.25), (0.75, 0.75)]), image)[:, :3] / 255
    assert hues(lit(trimesh.Trimesh(POINTS, FACES, visual=visual, process=False))) == expected.tolist()
    with pytest.warns(SceneWarning, match="add it without Mesh"):
        gpurt.Tracer(lit(gpurt.Mesh(trimesh.Trimesh(POINTS, FACES, visual=visual, process=False))), "cpu")
    with pytest.warns(SceneWarning, match="no texture coordinates"):
        lit(trimesh.Trimesh(POINTS, FACES, visual=trimesh.visual.TextureVisuals(image=image)))
    bare = trimesh.Trimesh(POINTS, FACES, visual=trimesh.visual.TextureVisuals(POINTS[:, :2]))
    assert lit(bare).nodes[0].material is None


def test_trimeshs_materials_for_each_face(trimesh):
    kinds = trimesh.visual.material
    shiny = kinds.PBRMaterial(baseColorFactor=(0, 0, 255, 51), roughnessFactor=0.25, alphaMode="BLEND", name="shiny")
    both = kinds.MultiMaterial([shiny, kinds.SimpleMaterial(diffuse=(255, 0, 0))])
    visual = trimesh.visual.TextureVisuals(material=both, face_materials=[1, 0])
    first, second = lit(trimesh.Trimesh(POINTS, FACES, visual=visual, process=False)).nodes[0].content.nodes
    made = first.material
    assert (made.name, made.color.tolist(), made.roughness, made.opacity) == ("shiny", list(BLUE), 0.25, 0.2)
    assert (first.content.face_ids.tolist(), second.material.color.tolist()) == ([1], list(RED))


def test_a_trimesh_scene_keeps_its_instances(trimesh):
    foreign = trimesh.Scene()
    foreign.add_geometry(trimesh.Trimesh(POINTS, FACES, face_colors=(255, 0, 0)), node_name="a", geom_name="tile")
    foreign.graph.update("b", matrix=gpurt.translate((2, 0, 0)), geometry="tile")
    assert hues(lit(foreign, gpurt.Diffuse(BLUE)), points=[(2.5, 0.25)]) == [list(BLUE)]
    foreign.add_geometry(trimesh.PointCloud(POINTS))
    (cloud,) = (node.content for node in lit(foreign).nodes[0].content.nodes if node.name not in ("a", "b"))
    assert np.array_equal(cloud.positions, POINTS)
    foreign.delete_geometry(list(foreign.geometry)[-1])
    foreign.add_geometry(trimesh.load_path(np.array(POINTS, float)))
    with pytest.warns(SceneWarning, match="Path3D"):
        scene = lit(foreign)
    a, b = scene.nodes[0].content.nodes
    assert a.content is b.content and {a.name, b.name} == {"a", "b"}
    assert hues(scene, points=[(0.5, 0.25), (2.5, 0.25)]) == [list(RED)] * 2


def test_a_mesh_with_open3ds_attributes():
    empty, normals = np.zeros((0, 3)), [(0.0, 0.0, 1.0)] * 4
    mesh = SimpleNamespace(vertices=POINTS, triangles=FACES, vertex_colors=np.full((4, 3), 0.5), vertex_normals=normals)
    assert gpurt.Mesh(mesh).colors[0] == pytest.approx([0.21404] * 3 + [1], abs=1e-5)
    assert np.array_equal(gpurt.Mesh(mesh).normals, normals)
    mesh.vertex_colors, mesh.vertex_normals, mesh.textures = empty, empty, [RED_UNDER_BLUE[::-1]]
    mesh.triangle_uvs = np.repeat([(0.5, 0.75), (0.5, 0.25)], 3, axis=0)
    assert hues(lit(mesh)) == [list(BLUE), list(RED)]


@pytest.mark.parametrize("mode", ["P", "CMYK", "HSV"])
def test_a_pillow_image_gives_its_colours_in_any_mode(mode):
    image = Image.new("RGB", (2, 1), (255, 0, 0)).convert(mode)
    for owner in (gpurt.ImageTexture, gpurt.EnvironmentLight):
        assert owner(image).image.tolist() == [[[255, 0, 0]] * 2]
