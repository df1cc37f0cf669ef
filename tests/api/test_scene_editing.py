"""Finding nodes, replacing materials, colouring by value, and printing scenes and tracers."""

import needs
import numpy as np
import pytest
from reference import cube, icosphere

import gpurt
from gpurt import GpurtError
from gpurt.images.color import linear_to_srgb

RED, BLUE = (1, 0, 0), (0, 0, 1)
CENTRED = {"integrator": "raycast", "sampling": "center"}


@pytest.fixture
def street():
    car, rubber = gpurt.Group("car"), gpurt.Diffuse(0.1, name="rubber")
    car.add(gpurt.Difference([gpurt.Box(), gpurt.Part(gpurt.Sphere(), gpurt.Mirror(name="chrome"))]), name="body [1]")
    for name, x in (("wheel left", -2), ("wheel right", 2)):
        car.add(gpurt.Sphere(radius=0.5), rubber, gpurt.translate((x, 0, 0)), name)
    car.add(gpurt.PointLight(), name="lamp")
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 9), (0, 0, 0)), name="street")
    scene.add(car, gpurt.Plastic(name="red paint"))
    scene.add(car, gpurt.Plastic(name="blue paint"), gpurt.translate((0, 5, 0)), "taxi")
    scene.add(gpurt.Mesh(*cube()), transform=gpurt.translate((0, -5, 0)) @ gpurt.scale(2), name="wheelbarrow")
    return scene


def test_nodes_are_found_at_any_depth_once_each(street):
    first, taxi, barrow = street.nodes
    body, left, right, lamp = first.content.nodes
    assert street.find_all("*") == [first, body, left, right, lamp, taxi, barrow]
    assert street.find_all("wheel*") == [left, right, barrow] and street.find_all("wheel ????") == [left]
    assert street.find_all("car") == [first, taxi] and street.find_all("wheel") == []
    assert (street.find("wheel*"), street.find("body [1]"), street.find("taxi")) == (left, body, taxi)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("wheel rihgt", r"Scene\('street', 3 nodes\) has no node named 'wheel rihgt'; did you mean 'wheel right'"),
        ("zzz", "it has 'car', 'body"),
        (3, "name must be a string"),
    ],
)
def test_a_wrong_name_suggests_the_nearest(street, name, message):
    with pytest.raises(GpurtError, match=message):
        street.find(name)


def seen(tracer):
    """The names of the materials of a body, its cut, a wheel, the other body and the barrow."""
    tracer.update()
    names = []
    for eye in [(0.9, 0.9, 9), (0.5, 0.5, 0), (2, 0, 9), (0.9, 5.9, 9), (0, -5, 9)]:
        camera = gpurt.Camera(gpurt.translate(eye), fov=1)
        frame = tracer.render(camera, (1, 1), 1, passes=["material_id"])
        names.append(frame.names["material_id"][frame["material_id"][0, 0]])
    return names


def test_materials_are_replaced_by_name_or_all_at_once(street):
    tracer = gpurt.Tracer(street, "cpu")
    gold, clay = gpurt.Conductor(name="gold"), gpurt.Diffuse(name="clay")
    assert seen(tracer) == ["red paint", "chrome", "rubber", "blue paint", "default"]
    street.replace_materials({"red*": gold, "* paint": clay, "chrome": clay, "rubber": None})
    assert seen(tracer) == ["gold", "clay", "gold", "clay", "default"]
    street.replace_materials({"gold": clay, "clay": gold})
    assert seen(tracer) == ["clay", "gold", "clay", "gold", "default"]
    street.replace_materials(clay)
    assert seen(tracer) == ["clay"] * 5
    street.replace_materials(None)
    assert seen(tracer) == ["default"] * 5


@pytest.mark.parametrize(
    ("materials", "message"),
    [
        ({"rubber": None, "crome": None}, "no material named 'crome'; did you mean 'chrome'"),
        ({"rubber": None, "chrome": "gold"}, r"materials\['chrome'\] must be a material"),
        ({1: None}, "name must be a string"),
        ("gold", "must be a material, a dict"),
    ],
)
def test_a_wrong_replacement_changes_nothing(street, materials, message):
    with pytest.raises(GpurtError, match=message):
        street.replace_materials(materials)
    assert street.find("wheel left").material.name == "rubber"


def test_a_scene_prints_as_a_tree(street):
    assert repr(street).splitlines() == [
        "Scene('street', 3 nodes)",
        "  camera: perspective, 40 degrees (y), at (0, 0, 9) facing (0, 0, -1)",
        "  settings: 640x480, 64 spp, path, 16 bounces",
        "  Group('car', 4 nodes), Plastic 'red paint'",
        "    'body [1]': Difference(2 shapes)",
        "    'wheel left': Sphere, Diffuse 'rubber', at (-2, 0, 0)",
        "    'wheel right': Sphere, Diffuse 'rubber', at (2, 0, 0)",
        "    'lamp': PointLight",
        "  'taxi': Group('car', 4 nodes), Plastic 'blue paint', at (0, 5, 0)",
        "  'wheelbarrow': Mesh(8 vertices, 12 faces), transformed, at (0, -5, 0)",
    ]
    assert repr(street.find("lamp")) == "Node('lamp': PointLight)"


def test_a_huge_scene_prints_briefly():
    scene, ball = gpurt.Scene(), gpurt.Sphere()
    for _ in range(5000):
        scene.add(ball)
    for index in range(100):
        scene.add(group := gpurt.Group(), name=f"{index}\n" * 500)
        for _ in range(6):
            group.add(gpurt.Group())
    scene.nodes[-1].content = scene
    lines = repr(scene).splitlines()
    assert (lines[2], lines[-1]) == ("  Sphere, 5,000 instances", "  ... and 89 more: 88 Group, 1 Scene")
    assert len(lines) <= 40 and max(map(len, lines)) < 100


def test_a_tracer_prints_what_it_holds(street):
    tracer = gpurt.Tracer(street, "cpu")
    street.nodes[0].content = gpurt.Sphere()  # It has not been updated.
    head, *lines = repr(tracer).splitlines()
    facts = dict(line.split(None, 1) for line in lines)
    assert head == "Tracer(Scene('street', 3 nodes), backend='cpu', accel='bvh')"
    assert (facts["objects"], facts["triangles"]) == ("2 Sphere, 1 Difference, 1 Mesh", "12")
    assert (facts["groups"], facts["bounds"]) == ("1, placed 2 times", "(-2.5, -6, -1) to (2.5, 6, 1)")


@pytest.mark.parametrize("name", ["viridis", "inferno", "coolwarm", "gray"])
def test_colour_maps_follow_matplotlibs(name):
    theirs, values = needs.package("matplotlib").colormaps[name], np.linspace(0, 1, 256)
    for colormap, levels in ((name, 7), (theirs, 0.01)):
        assert (
            np.abs(linear_to_srgb(gpurt.map_colors(3 * values - 1, colormap)) - theirs(values)[:, :3]).max()
            < levels / 255
        )


def greys(values, limits=None):
    return linear_to_srgb(gpurt.map_colors(values, "gray", limits, nan_color=RED))[..., 1].astype(float)


def test_limits_and_values_that_are_missing():
    assert greys([[2, 4], [10, 6]]) == pytest.approx(np.array([[0, 0.25], [1, 0.5]]), abs=1e-6)
    assert greys([-np.inf, 1, 2, 3, np.inf]) == pytest.approx([0, 0, 0.5, 1, 1], abs=1e-6)
    assert greys([-1, 1, 9], (0, 4)) == pytest.approx([0, 0.25, 1], abs=1e-6)
    assert greys([1, 4], (0, None)) == pytest.approx([0.25, 1], abs=1e-6)
    assert greys([1, 4], (4, 0)) == pytest.approx([0.75, 0], abs=1e-6)
    assert greys([7, 7]) == pytest.approx([0.5, 0.5], abs=1e-6)
    assert greys([-1e308, 0, 1e308]) == pytest.approx([0, 0.5, 1], abs=1e-6)
    masked = np.ma.masked_equal([np.nan, 99, 0, 1], 99)
    assert gpurt.map_colors(masked, [BLUE, (0, 1, 0)], nan_color=RED) == pytest.approx(
        np.array([RED, RED, BLUE, (0, 1, 0)]), abs=1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"colormap": "virdis"}, "did you mean 'viridis'"),
        ({"colormap": [RED]}, "two colours or more"),
        ({"colormap": [(255, 0, 0), BLUE]}, "must lie from 0 to 1"),
        ({"limits": (0, np.nan)}, r"limits must be \(low, high\)"),
        ({"values": ["a"]}, "values must be an array of numbers"),
        ({"values": np.zeros(5)}, r"shape \(5,\); the mesh has 4 vertices and 4 faces"),
        ({}, "pass per='vertex' or per='face'"),
    ],
)
def test_bad_colourings(arguments, message):
    tetrahedron = gpurt.Mesh(np.eye(4)[:, :3], [(0, 1, 2), (0, 3, 1), (0, 2, 3), (1, 3, 2)])
    with pytest.raises(GpurtError, match=message):
        tetrahedron.colored(**{"values": np.arange(4)} | arguments)


def albedo_and_faces(mesh):
    scene = gpurt.Scene(gpurt.Camera.look_at((3, 2, 4), (0, 0, 0), fov=20))
    scene.add(mesh)
    scene.add(gpurt.SkyLight())
    frame = gpurt.render(scene, backend="cpu", size=(12, 12), spp=1, passes=["albedo", "face_id"], **CENTRED)
    return frame["albedo"][frame["face_id"] >= 0], frame["face_id"][frame["face_id"] >= 0]


@pytest.mark.parametrize("face_ids", [None, np.arange(80) // 4])
def test_each_face_shows_its_own_value(face_ids):
    vertices, faces = icosphere(1)
    mesh, values = (
        gpurt.Mesh(vertices, faces, vertices, face_ids=face_ids),
        np.arange(80 if face_ids is None else 20) % 2,
    )
    albedo, hit = albedo_and_faces(colored := mesh.colored(values, [RED, BLUE]))
    assert len(hit) > 100 and albedo == pytest.approx(np.array([RED, BLUE])[values[hit]], abs=1e-3)
    assert np.array_equal(colored.normals[colored.faces], mesh.normals[faces]) and mesh.colors is None


def test_a_value_for_each_vertex_keeps_the_vertices():
    vertices, faces = icosphere(1)
    colored = gpurt.Mesh(vertices, faces).colored(vertices[:, 1], "gray", (-1, 1))
    assert np.array_equal(colored.faces, faces)
    assert linear_to_srgb(colored.colors[:, 0]) == pytest.approx((vertices[:, 1] + 1) / 2, abs=1e-6)
