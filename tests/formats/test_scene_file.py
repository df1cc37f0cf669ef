"""gpurt's own scene file."""

import json
import tomllib

import numpy as np
import pytest
from models import SAMPLES, TRI, described, write
from PIL import Image

import gpurt
from gpurt import GpurtError, SceneWarning

BALL = '[[objects]]\ntype = "sphere"\n'


@pytest.fixture
def load(tmp_path):
    return lambda text, **options: gpurt.load(write(tmp_path, "a.toml", "version = 1\n" + text), **options)


def test_the_version_1_fixture_means_what_it_always_has():
    scene = gpurt.load(SAMPLES / "hut.toml")
    ground, hut, shed, lamp, sign, sun, sky = scene.nodes
    assert described(scene.camera) == described(
        gpurt.Camera.look_at((1.25, 1, 6), (1.25, 1, 0), fov_y=35.5, aperture_radius=0.01)
    )
    assert described(scene.settings) == described(gpurt.Settings(size=(48, 32), spp=4, max_bounces=3, exposure=0.5))
    tiles = gpurt.Checkerboard((0.75, 0.75, 0.5), 0.125, 4)
    stripes = gpurt.ImageTexture([[0.25, 1.0]], filter="nearest", transform=[[2, 0, 0], [0, 1, 0]])
    assert described(ground.material) == described(gpurt.Diffuse(gpurt.Product([tiles, stripes]), name="pavé"))
    assert (ground.transform @ (1, 1, 0, 1)).tolist() == [8, 0, -8, 1]
    assert [node.material.name for node in hut.content.nodes] == ["plâtre", "tin"]
    assert (shed.material.first is lamp.material, shed.material.weight, shed.transform[0, 3]) == (True, 0.75, 3)
    globe, foot, bulb = lamp.content.nodes
    assert (globe.content is foot.content, globe.material.ior, foot.material) == (True, 1.33, None)
    assert np.array_equal(sign.transform, gpurt.translate((1, 2, 0)))
    assert [type(node.content) for node in (bulb, sun, sky)] == [gpurt.PointLight, gpurt.SunLight, gpurt.SkyLight]


def test_the_fixture_renders(backend):
    tracer = gpurt.Tracer(gpurt.load(SAMPLES / "hut.toml"), backend)
    frame = tracer.render()
    assert frame.color[0, 0] == pytest.approx([0.25, 0.375, 0.5])
    points = np.array([(0.5, 0.5), (5, 0.25), (-1, 0.75), (-1, 0.25), (0.9, 2.1), (1.1, 2.1)])
    hits = tracer.intersect(np.column_stack([points, np.full(6, 5)]), (0, 0, -1))
    assert hits.t == pytest.approx([5, 7, 3.75, 3.75, np.inf, 5])


def test_json_has_the_same_shape(tmp_path):
    document = tomllib.loads((SAMPLES / "hut.toml").read_text("utf-8"))
    for entry in document["objects"][1:3]:
        entry["file"] = str(SAMPLES / entry["file"])
    assert described(gpurt.load(write(tmp_path, "a.JSON", json.dumps(document)))) == described(
        gpurt.load(SAMPLES / "hut.toml")
    )


def test_whole_numbers_with_a_point_and_accents_stored_either_way(load):
    text = 'settings.size = [48.0, 32.0]\nmaterials."e\u0301" = {type = "mirror"}\n' + BALL + 'material = "\xe9"'
    scene = load(text)
    assert (scene.settings.size, scene.nodes[0].material.name) == ((48, 32), "\xe9")


def test_parts_name_shapes_and_grids_are_found_from_the_scene_file(load, tmp_path):
    np.save(tmp_path / "grid.npy", np.arange(8.0).reshape(2, 2, 2))
    solid, blob = load("""
        shapes.ball = {type = "sphere"}
        [[objects]]
        type = "union"
        shapes = [{shape = "ball"}, {type = "part", shape = "ball", transform = {scale = 2}}]
        [[objects]]
        type = "iso_surface"
        values = "grid.npy"
    """).nodes
    first, second = solid.content.shapes
    assert (first.shape is second.shape, second.transform[0, 0], blob.content.values[1, 1, 1]) == (True, 2, 7)


def test_steps_apply_in_the_order_written(load):
    steps = "translate = [1, 0, 0]", "scale = 2"
    moved = [load(BALL + f"transform = {{ {a}, {b} }}").nodes[0].transform[0, 3] for a, b in (steps, steps[::-1])]
    assert moved == [2, 1]


def test_files_are_shared_and_a_material_replaces_their_own(load, tmp_path):
    write(tmp_path, "Parts/hut.mtl", (SAMPLES / "hut.mtl").read_bytes())
    write(tmp_path, "Parts/hut.obj", (SAMPLES / "hut.obj").read_bytes())
    own, bare = load(
        """objects = [{file = 'parts\\HUT.obj'}, {file = "Parts/hut.obj", material = {type = "mirror"}}]"""
    ).nodes
    assert [node.material.name for node in own.content.nodes] == ["plâtre", "tin"]
    assert [node.material for node in bare.content.nodes] == [None, None]
    assert own.content.nodes[0].content is bare.content.nodes[0].content


def test_images_are_found_from_the_scene_file_and_read_once(load, tmp_path):
    Image.new("RGB", (1, 1), (1, 2, 3)).save(tmp_path / "map.png")
    texture = '{type = "image", image = "MAP.png"}'
    material = load(BALL + f'material = {{type = "diffuse", color = {texture}, opacity = {texture}}}').nodes[0].material
    assert material.color.image.tolist() == [[[1, 2, 3]]]
    assert material.color.image is material.opacity.image


def test_a_missing_texture_is_one_warning(load):
    text = 'textures.t = {type = "image", image = "no.png"}\n' + BALL
    text += 'material = {type = "diffuse", color = {texture = "t"}, normal_map = {texture = "t"}}'
    with pytest.warns(SceneWarning, match="'no.png' cannot be found") as caught:
        assert described(load(text).nodes[0].material) == described(gpurt.Diffuse())
    assert len(caught) == 1
    with pytest.raises(GpurtError, match="cannot be found"):
        load(text, strict=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BALL + "raduis = 1", r"objects\[0\]: unknown key 'raduis'; did you mean 'radius'"),
        ("[camrea]", "did you mean 'camera'"),
        ("[settings]\nmax_bounce = 1", "settings: .*did you mean 'max_bounces'"),
        ('[[objects]]\ntype = "shpere"', "did you mean 'sphere'"),
        ('[[objects]]\ntpye = "sphere"', "did you mean 'type'"),
        ('[[objects]]\nflie = "a.obj"', "did you mean 'file'"),
        ('materials.gold = {type = "mirror"}\n' + BALL + 'material = "glod"', "did you mean 'gold'"),
        (BALL + "transform = {traslate = [0, 0, 0]}", "transform: .*did you mean 'translate'"),
        (BALL + "transform = {scale = 0}", "flattens space"),
        (BALL + "radius = -1", "Sphere.radius must be"),
        ('[objects]\ntype = "sphere"', r"each under \[\[objects\]\]"),
        ('[[materials]]\ntype = "mirror"', r"each under \[materials.NAME\]"),
        ('[[objects]]\ntype = "mesh"', "'vertices' is missing"),
        ("[camera]\neye = [0, 1, 0]\ntarget = [0, 0, 0]", "camera: the up vector"),
        ('[[objects]]\nfile = "no.obj"', "there is no file 'no.obj'"),
        ('[[objects]]\nfile = "parts\\new.obj"', "write forward slashes"),
        ('[[objects]]\nfile = "C:\\Models\\a.obj"', "line 3.*write paths with forward slashes"),
        ('[[lights]]\ntype = "environment"\nimage = "no.hdr"', "there is no image 'no.hdr'"),
        (BALL + "radius = .5", "line 4.*a digit on each side"),
        (BALL + "radius = 0,5", "line 4.*decimal point"),
        (BALL + "name = \u201cball\u201d", "line 4.*straight quotes"),
        (BALL + "center = [0, 1", "truncated"),
        ('[[groups.a.objects]]\ngroup = "b"\n[[groups.b.objects]]\ngroup = "a"', "groups.a holds itself"),
        ('textures.a = {type = "product", factors = [{texture = "a"}]}', "textures.a holds itself"),
        ('[[objects]]\nfile = "./a.toml"', "includes itself"),
        ("x = " + "[" * 5000, "nest too deeply"),
        ("a." * 100_000 + "a = 1", "nest more than 64 deep"),
    ],
    ids=lambda value: value[-30:],
)
def test_errors_name_the_place_and_the_remedy(load, text, message):
    with pytest.raises(GpurtError, match=rf"a\.toml: .*{message}") as caught:
        load(text)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{}", "has no version"),
        ('{"version": 2}', "has version 2"),
        ("[]", "must be a table"),
        ('{"version": 1, "version": 1}', "given twice"),
        ('{"version": 1,\n}', "remove the comma"),
        ('{"version": 1 // note\n}', "no comments"),
        ('{"version": 1', "truncated"),
    ],
)
def test_json_errors(tmp_path, text, message):
    with pytest.raises(GpurtError, match=message):
        gpurt.load(write(tmp_path, "a.json", text))


def test_names_that_double_at_each_level_are_refused(load):
    lines = [
        f't{n + 1} = {{type = "product", factors = [{{texture = "t{n}"}}, {{texture = "t{n}"}}]}}' for n in range(60)
    ]
    with pytest.raises(GpurtError, match="counting each use of a name"):
        load('[textures]\nt0 = {type = "checkerboard"}\n' + "\n".join(lines))


def test_files_that_multiply_are_read_once_each(tmp_path):
    """8^6 triangles, through eight files at each of six levels."""
    for level in range(6):
        inner = [f"{level - 1}-{n}.toml" if level else "a.obj" for n in range(8)]
        objects = "".join(f'[[objects]]\nfile = "{name}"\n' for name in inner)
        for n in range(8):
            path = write(tmp_path, f"{level}-{n}.toml", "version = 1\n" + objects)
    write(tmp_path, "a.obj", TRI + "f 1 2 3\n")
    first, second = (node.content for node in gpurt.load(path).nodes[:2])
    assert first.nodes[0].content is second.nodes[0].content


@pytest.mark.parametrize("levels", [20, 40])
def test_files_that_nest_too_deeply_are_refused(tmp_path, levels):
    path = write(tmp_path, "0.toml", "version = 1\n" + BALL)
    for level in range(levels):
        path = write(tmp_path, f"{level + 1}.toml", "version = 1\n" + f'[[objects]]\nfile = "{level}.toml"\n' * 2)
    with pytest.raises(GpurtError, match=r"more than \d+ deep"):
        gpurt.load(path)
