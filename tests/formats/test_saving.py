"""`Scene.save`: what is loaded again is the same, field by field and pixel by pixel."""

import dataclasses
import inspect
import json
import warnings

import numpy as np
import pytest
from gltf_samples import Sample
from gpu.producers import on_device
from models import SAMPLES, write
from random_scenes import Maker
from reference import cube, icosphere

import gpurt
from gpurt import GpurtError, SceneWarning
from gpurt.formats import READERS
from gpurt.formats.common.files import format_suffix
from gpurt.formats.scene_file import writer
from gpurt.scene.fields import Checked, Field, floats, instance_of
from gpurt.scene.formulas import Formula

each_format = pytest.mark.parametrize("suffix", [".toml", ".json"])
PUBLIC = [
    value
    for value in map(vars(gpurt).get, gpurt.__all__)
    if inspect.isclass(value) and issubclass(value, Checked) and dataclasses.is_dataclass(value)
    if value not in (gpurt.Material, gpurt.Node)
]
PLACES = {
    gpurt.Shape: lambda scene, shape: scene.add(shape),
    gpurt.Light: lambda scene, light: scene.add(light),
    gpurt.Material: lambda scene, material: scene.add(gpurt.Sphere(), material),
    gpurt.Texture: lambda scene, texture: scene.add(gpurt.Sphere(), gpurt.Diffuse(texture)),
    gpurt.Part: lambda scene, part: scene.add(gpurt.Union([part])),
    gpurt.Camera: lambda scene, camera: setattr(scene, "camera", camera),
    gpurt.Settings: lambda scene, settings: setattr(scene, "settings", settings),
}
"""How an object of each family gets into a scene. A new family needs a line here."""


def exactly(value, seen=None):
    """Every bit of every field, and which objects are one and the same."""
    seen = {} if seen is None else seen
    if isinstance(value, gpurt.Group | Checked):
        if value in seen:
            return seen[value]
        seen[value] = len(seen)
        if isinstance(value, Checked):
            return type(value), {name: exactly(getattr(value, name), seen) for name in value.__dataclass_fields__}
        if seen[value]:
            return value.name, exactly(value.nodes, seen)
        return exactly((value.camera, value.settings, value.default_lighting, value.nodes), seen)
    if isinstance(value, tuple):
        return [exactly(item, seen) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return value.source if isinstance(value, Formula) else (value + 0.0).hex() if isinstance(value, float) else value


def picture(scene):
    return gpurt.render(scene, backend="cpu", size=(16, 12), spp=1, integrator="path", guiding=False).color


@pytest.fixture
def reopened(tmp_path):
    return lambda scene, suffix=".toml": gpurt.load(scene.save(tmp_path / f"saved{suffix}"), strict=True)


def holding(*contents):
    scene = gpurt.Scene()
    for content in contents:
        scene.add(content)
    return scene


@pytest.mark.parametrize("cls", PUBLIC, ids=lambda cls: cls.__name__)
def test_every_public_class_is_saved_with_any_values(cls, reopened):
    places = [place for family, place in PLACES.items() if issubclass(cls, family)]
    assert places, f"add a line to PLACES that puts a {cls.__name__} in a scene"
    for suffix, seeds in ((".toml", range(4)), (".json", range(4, 6))):
        scene = gpurt.Scene()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SceneWarning)
            for seed in seeds:
                maker = Maker(seed, wildness=0.0)
                item, maker.wildness = maker.make(cls), 0.8 * bool(seed)
                places[0](scene, maker.change(item))
        assert exactly(reopened(scene, suffix)) == exactly(scene)


def test_the_public_classes_are_all_the_types():
    assert set(PUBLIC) == set(Checked.types.values())


def test_a_new_class_needs_no_code(reopened, monkeypatch):
    """Its arrays, the objects in its fields, and a field with the name of one of a node's."""
    monkeypatch.setattr(Checked, "types", dict(Checked.types))

    @dataclasses.dataclass(eq=False)
    class Fog(Checked):
        __module__ = "gpurt.scene.new"
        density: Field = Field(floats(-1, dtype=np.float32))

    @dataclasses.dataclass(eq=False)
    class FogBank(gpurt.Shape):
        __module__ = "gpurt.scene.new"
        fog: Field = Field(instance_of(Fog, "fog"))
        transform: Field = Field(floats(4, 4))

    fog = Fog(np.linspace(0, 1, 500))
    scene = holding(FogBank(fog, gpurt.scale(2)), FogBank(fog, np.eye(4)), FogBank(Fog([0.1]), np.eye(4)))
    assert exactly(reopened(scene)) == exactly(scene)


@pytest.mark.parametrize("name", gpurt.scenes.bundled())
def test_bundled_scenes_give_the_same_picture(name, reopened):
    scene = gpurt.load(name)
    again = reopened(scene)
    assert (again.name, exactly(again)) == (name, exactly(scene))
    if name not in ("shapes", "showcase"):  # They take long to build.
        assert np.array_equal(picture(again), expected := picture(scene)) and expected.any()


@pytest.mark.filterwarnings("ignore::gpurt.SceneWarning")
def test_public_files_give_the_same_picture(corpus, reopened):
    """A small file of each format."""
    paths = [path for folder in ("gltf", "meshes", "models", "nff") for path in (corpus / folder).rglob("*")]
    paths += [corpus / "mitsuba/cbox/cbox-rgb.xml", *(corpus / "pbrt").rglob("*cornell*/*.pbrt")]
    by_format = {}
    for path in sorted(paths, key=lambda path: (path.stat().st_size, path)):
        if format_suffix(path) in READERS.keys() - {".json"} and path.stat().st_size > 1500:
            by_format.setdefault(format_suffix(path), path)
    assert len(by_format) >= 8
    for path in by_format.values():
        again = reopened(scene := gpurt.load(path))
        assert exactly(again) == exactly(scene), path
        assert np.array_equal(picture(again), picture(scene)), path


@each_format
def test_sharing_order_and_names_are_kept(reopened, suffix):
    names = [
        None,
        "",
        "a",
        "a",
        "a-1",
        "diffuse-1",
        'q"\\\n\x7f\0',
        "e\u0301",
        "\xe9",
        "\U0001f600",
        "x." * 9,
        "objects",
    ]
    scene, lamp, part = gpurt.Scene(name="e\u0301"), gpurt.PointLight(), gpurt.Part(gpurt.Box())
    texture = gpurt.Checkerboard()
    for name in names:
        group, material = gpurt.Group(name), gpurt.Diffuse(texture, name=name)
        group.add(lamp, name=name)
        group.add(gpurt.Union([part, gpurt.Part(part.shape, material)]), material, name=name)
        scene.add(gpurt.AreaLight())
        scene.add(group)
        scene.add(group, material, gpurt.translate((1, 2, 3)), name)
    again = reopened(scene, suffix)
    assert (again.name, exactly(again)) == (scene.name, exactly(scene))


def test_directions_keep_their_last_bit_and_the_signs_of_their_zeros(reopened):
    directions = [*np.random.default_rng(0).normal(size=(300, 3)), -np.array([0.0, 1.0, 0.0])]
    scene = holding(*map(gpurt.DirectionalLight, directions))
    assert any(not np.array_equal(gpurt.DirectionalLight(d := n.content.direction).direction, d) for n in scene.nodes)
    assert exactly(reopened(scene)) == exactly(scene)


def test_large_arrays_and_images_go_beside_it_once(reopened, tmp_path):
    random, scene = np.random.default_rng(0), gpurt.Scene()
    images = [random.integers(0, 256, (9, 8, channels), np.uint8) for channels in (1, 2, 3, 4)]
    for image in [*images, images[0].astype(np.uint16), random.normal(size=(9, 8, 3))] * 2:
        scene.add(gpurt.Mesh(*icosphere(2)), gpurt.Diffuse(gpurt.ImageTexture(image)))
    turns = np.linspace(0, 6, 40)
    ring = np.column_stack([np.cos(turns), np.sin(turns)])
    scene.add(gpurt.Extrusion(3 * ring, holes=[ring, 0.1 * ring[::10] + (2, 0)]))
    scene.add(gpurt.CatmullClarkSubdivision(*icosphere(1)))
    assert exactly(reopened(scene)) == exactly(scene)
    assert sorted(path.suffix for path in (tmp_path / "saved.toml.files").iterdir()) == [".npz"] + [".png"] * 4
    with np.load(next(tmp_path.glob("*/*.npz"))) as arrays:
        assert np.array_equal(arrays["vertices-1"], icosphere(2)[0]) and len(arrays) == 8
    assert (tmp_path / "saved.toml").stat().st_size < 4000


def test_many_instances_take_one_entry(reopened, tmp_path):
    scene, ball = gpurt.Scene(), gpurt.Sphere()
    for offset in np.random.default_rng(0).normal(size=(300, 3)):
        scene.add(ball, transform=gpurt.translate(offset))
    assert exactly(reopened(scene)) == exactly(scene)
    assert (tmp_path / "saved.toml").read_text().count("[[objects]]") == 1


def test_small_arrays_leave_the_text_once_it_is_full(reopened, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_ROOM", 100)
    scene = gpurt.Scene()
    for angle in range(1, 11):
        scene.add(
            gpurt.Mesh(*cube(0, angle)),
            gpurt.Diffuse(gpurt.ImageTexture([[0.5, 1]] * 2)),
            gpurt.rotate((1, 0, 0), angle),
        )
    assert exactly(reopened(scene)) == exactly(scene)
    assert (tmp_path / "saved.toml").read_text().count('transform = { array = "') == 9


def test_the_deepest_solid_is_saved(reopened):
    solid = gpurt.Sphere()
    for step in range(64):
        solid = gpurt.Difference([solid, gpurt.Sphere((1, step / 64, 0), 0.1)])
    assert exactly(reopened(scene := holding(solid))) == exactly(scene)


def test_vertices_on_a_gpu_are_saved(reopened, cuda):
    vertices, faces = icosphere(1)
    held = on_device(cuda.cupy, vertices) if hasattr(cuda.cupy, "machine") else cuda.cupy.asarray(vertices)
    assert np.array_equal(reopened(holding(gpurt.Mesh(held, faces))).nodes[0].content.vertices, vertices)


def lit(*contents):
    scene = holding(*contents, gpurt.PointLight((1, 2, 3), 9))
    scene.camera = gpurt.Camera.look_at((0, 1, 3), (0, 0, 0))
    return scene


def test_a_python_function_is_saved_as_its_samples(reopened):
    def hollow(x, y, z):
        return np.where(x > 0.8, np.nan, 0.4 - x * x - y * y)  # Most of the border is inside.

    scene = lit(gpurt.Implicit(hollow, resolution=9))
    with pytest.warns(SceneWarning, match="function hollow.*IsoSurface"):
        again = reopened(scene)
    assert np.array_equal(picture(again), expected := picture(scene)) and expected.any()


def test_a_users_classes_are_saved_as_ours_or_refused(reopened):
    class Brick(gpurt.Diffuse):
        pass

    class Kite(gpurt.Rectangle):
        def tessellate(self):
            return gpurt.Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 0)], [(0, 1, 2)])

    class Glow(gpurt.Diffuse):
        emitted = property(lambda self: self.color)

    scene = lit(Kite())
    scene.nodes[0].material = Brick((0.7, 0.2, 0.1))
    with pytest.warns(SceneWarning, match="Kite.*its Mesh|Brick.*a Diffuse") as caught:
        again = reopened(scene)
    assert len(caught) == 2 and np.array_equal(picture(again), expected := picture(scene)) and expected.any()
    with pytest.raises(GpurtError, match=r"saved\.toml: node 'lamp': .*Glow has its own emitted"):
        scene = gpurt.Scene()
        scene.add(gpurt.Sphere(), Glow(), name="lamp")
        reopened(scene)


def standing_on_z(folder):
    """An STL file that gpurt takes to have z up."""
    vertices, faces = cube(0, 1)
    corners = (vertices * np.where(vertices[:, 2:], (0.3, 0.3, 2), 1))[faces]
    loops = ("".join(f"vertex {x} {y} {z}\n" for x, y, z in face) for face in corners)
    facets = "".join(f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
    return gpurt.load(write(folder, "tower.stl", f"solid a\n{facets}endsolid a\n"))


def posed(folder):
    sample = Sample(folder)
    vertices, faces = cube()
    sample.animate(sample.show(vertices[faces].reshape(-1, 3)), "translation", [0, 1], [(0, 0, 0), (4, 2, 0)])
    return sample.load(time=0.3)


def with_chosen_camera(folder):
    scene = standing_on_z(folder)
    scene.camera = gpurt.Tracer(scene, "cpu").camera(fov=50)
    return scene


@pytest.mark.parametrize("make", [standing_on_z, posed, with_chosen_camera])
def test_a_bare_model_is_staged_as_it_was(make, reopened, tmp_path):
    scene = make(tmp_path)
    assert np.array_equal(picture(reopened(reopened(scene), ".json")), expected := picture(scene))
    document = json.loads((tmp_path / "saved.json").read_text())
    del document["staging"]
    assert not np.array_equal(picture(gpurt.load(write(tmp_path, "plain.json", json.dumps(document)))), expected)


@pytest.mark.parametrize("is_changed", [False, True])
def test_only_a_models_own_dim_lights_get_help(is_changed, reopened, tmp_path):
    write(tmp_path, "a.mtl", "newmtl ember\nKd 0.5 0.5 0.5\nKe 0.0001 0 0\n")
    triangles = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 0.2\nf 1 2 3\nusemtl ember\nf 1 4 3\n"
    scene = gpurt.load(write(tmp_path, "a.obj", "mtllib a.mtl\n" + triangles))
    if is_changed:
        scene.nodes[1].material.color = 0.4
    assert np.array_equal(picture(reopened(scene)), expected := picture(scene))
    assert (expected.max() < 0.01) == is_changed


def test_a_moved_model_and_a_scene_inside_another(reopened, tmp_path):
    model, outer = standing_on_z(tmp_path), lit(gpurt.load(SAMPLES / "hut.toml"))
    model.nodes[0].transform = gpurt.translate((1, 0, 0))
    for scene in (model, outer):
        assert np.array_equal(picture(reopened(scene)), picture(scene))
