"""Surfaces that coincide: one rule decides which is seen, whatever the order of adding, and no light leaks."""

import itertools

import numpy as np
import pytest
from conftest import open_named
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import cube, icosphere, moved

import gpurt
from gpurt import Diffuse, Emissive, Glass, Mesh, Rectangle, rotate, scale, translate

pytestmark = pytest.mark.filterwarnings("ignore:the scene has no light")
RED, GREEN, BLUE = np.eye(3)
TILT = rotate((1, 2, 3), 37)
PLACES = {
    "plain": np.eye(4),
    "tilted": TILT,
    "tiny": TILT @ scale(1e-3),
    "huge": TILT @ scale(1e3),
    "far": translate((1e5, -2e5, 3e5)) @ TILT,
}
each_place = pytest.mark.parametrize("place", PLACES)
each_form = pytest.mark.parametrize("form", ["baked", "transformed", "instanced", "grouped"])


def square(size, height=0.0, up=True):
    edges = [(size, 0, 0), (0, 0, -size)]
    return Rectangle((-size / 2, height, size / 2), *(edges if up else edges[::-1]))


def tracer_of(backend, items, place="plain", form="transformed", eye=(0, 3, 0.3), target=(0, 0, 0), fov=8, **options):
    """`items` are (content, material). The whole scene, with its camera, is moved to `place`."""
    matrix = PLACES[place] if isinstance(place, str) else place
    eye, target = moved(matrix, np.array([eye, target], float))
    scene = gpurt.Scene(gpurt.Camera.look_at(eye, target, matrix[:3, 0], fov=fov))
    for content, material in items:
        mesh = content.as_mesh() if isinstance(content, gpurt.Shape) else None
        if form == "baked" and mesh:
            scene.add(Mesh(moved(matrix, mesh.vertices), mesh.faces), material)
        elif form == "grouped":
            (group := gpurt.Group()).add(content, material)
            scene.add(group, transform=matrix)
        else:
            scene.add(content, material, matrix)
    return gpurt.Tracer(scene, backend, dynamic=form == "instanced", **options)


def colors(tracer, spp=4, **options):
    return tracer.render(size=(8, 8), spp=spp, filter="box", **options).color.reshape(-1, 3)


def in_each_order(items):
    return [items, items[::-1]]


def unit_block(lower=(-0.5, 0, -0.5), upper=(0.5, 1, 0.5)):
    vertices, faces = cube()
    return Mesh((vertices + 0.5) * np.subtract(upper, lower) + lower, faces)


@each_place
@each_form
@pytest.mark.parametrize("exact", [False, True], ids=["meshes", "exact"])
def test_a_glass_cuts_no_hole_in_its_table(rounding_backend, place, form, exact):
    """The top reflects ((n - 1) / (n + 1))^2 of the sky, and the black table takes the rest."""
    glass, table = (gpurt.Box((-0.5, 0, -0.5), (0.5, 1, 0.5)), gpurt.Plane()) if exact else (unit_block(), square(40))
    material = Glass()
    for items in in_each_order([(glass, material), (table, Diffuse(0.0)), (gpurt.SkyLight(1.0), None)]):
        material.specular_color = 1.0
        found = colors(tracer_of(rounding_backend, items, place, form), 1, integrator="whitted")
        np.testing.assert_allclose(found, 0.04, atol=1e-4)
        material.specular_color = 0.0  # With no reflection, any light at all has come through the table.
        assert not colors(tracer_of(rounding_backend, items, place, form)).any()


def form_factor(side, height):
    """From a point to a parallel square that is centred above it."""
    a = side / 2 / np.hypot(side / 2, height)
    return 4 / np.pi * a * np.arctan(a)


@each_place
@each_form
@pytest.mark.parametrize("integrator", ["path", "whitted"])
def test_a_lamp_flush_with_a_ceiling_is_seen_and_shines(backend, place, form, integrator):
    lamp = gpurt.AreaLight((0, 2.5, 0), (0, -1, 0), (4, 4), 1.0)
    parts = [(lamp, None), (square(300, 2.5, up=False), Diffuse(0.0)), (square(300), Diffuse(0.8))]
    for items in in_each_order(parts):
        above = colors(tracer_of(backend, items, place, form, (0, 1, 0.3), (0, 2.5, 0), 60), integrator=integrator)
        np.testing.assert_allclose(above, 1.0, rtol=1e-5)
        floor = colors(tracer_of(backend, items, place, form, (0, 1, 0.1), fov=2), 16, integrator=integrator)
        assert floor.mean() == pytest.approx(0.8 * form_factor(4, 2.5), rel=0.01)


@each_place
def test_a_point_light_on_a_ceiling_is_not_blocked_by_it(backend, place):
    items = [(gpurt.PointLight((0, 2, 0), np.pi), None), (square(300, 2), Diffuse(0.0)), (square(300), Diffuse(1.0))]
    distance = 2 * np.linalg.norm(PLACES[place][:3, 0])
    found = colors(tracer_of(backend, items, place, eye=(0, 1, 0.1), fov=2), max_bounces=1)
    np.testing.assert_allclose(found, 1 / distance**2, rtol=1e-3)


def seen(tracer, integrator="raycast"):
    """The one albedo that every sample sees, which must be that of the object in the `object_id` pass too."""
    frame = tracer.render(size=(8, 8), spp=4, integrator=integrator, passes=["albedo", "object_id"])
    (albedo,), (row,) = np.unique(frame["albedo"].reshape(-1, 3), axis=0), np.unique(frame["object_id"])
    nodes = [inner for node in tracer.scene.nodes for inner in getattr(node.content, "nodes", [node])]
    assert (nodes[row].material.color == albedo).all()
    return albedo.tolist()


@each_place
@pytest.mark.parametrize("integrator", ["path", "whitted", "raycast", "ao"])
def test_each_side_of_a_two_faced_sheet_has_its_own_colour(backend, place, integrator):
    for items in in_each_order([(square(4), Diffuse(RED)), (square(4, up=False), Diffuse(BLUE))]):
        assert seen(tracer_of(backend, items, place), integrator) == RED.tolist()
        assert seen(tracer_of(backend, items, place, eye=(0, -3, 0.3)), integrator) == BLUE.tolist()


@each_place
@each_form
def test_a_poster_lies_on_the_side_of_its_wall_that_it_faces(backend, place, form):
    layers = [(square(2), Diffuse(RED)), (square(5), Diffuse(GREEN)), (square(50), Diffuse(BLUE))]
    for items in itertools.permutations(layers):
        assert seen(tracer_of(backend, items, place, form)) == RED.tolist()
        assert seen(tracer_of(backend, items, place, form, eye=(0, -3, 0.3))) == BLUE.tolist()


@pytest.mark.parametrize("name", ["numpy", "numpy-wide"])
def test_the_rule_holds_uncompiled(name):
    for items in in_each_order([(square(2), Diffuse(RED)), (square(50), Diffuse(BLUE))]):
        frame = tracer_of(open_named(name), items, "tilted").render(size=(4, 4), spp=1, passes=["albedo"])
        assert (frame["albedo"] == RED).all()


@pytest.mark.parametrize("accel", ["bvh-median", "grid", "octree", "kdtree", "kdtree-restart", "bsp", "none"])
@pytest.mark.parametrize("place", ["plain", "tilted"])
def test_the_rule_holds_in_every_accelerator(accel, place):
    for items in in_each_order([(square(2), Diffuse(RED)), (square(50), Diffuse(BLUE))]):
        assert seen(tracer_of("cpu", items, place, accel=accel)) == RED.tolist()


def test_surfaces_that_differ_only_in_material_show_one_of_them_in_any_order(backend):
    layers = [(square(4), Diffuse(color)) for color in (RED, GREEN, BLUE)]
    found = {
        tuple(seen(tracer_of(backend, items, place))) for items in itertools.permutations(layers) for place in PLACES
    }
    assert len(found) == 1


@each_place
def test_a_surface_just_in_front_is_seen_whatever_its_rank(backend, place):
    """The gap is twenty times the rounding of these coordinates, but within the range that traversal calls a tie."""
    gap = 1e-2 if place == "far" else 3e-5
    items = [(square(1), Emissive(1.0)), (square(2, gap), Diffuse(BLUE))]
    assert seen(tracer_of(backend, items, place)) == BLUE.tolist()


def test_queries_keep_their_order(backend):
    for items in in_each_order([(square(2), Emissive(1.0)), (square(4), Diffuse())]):
        hits = tracer_of(backend, items).intersect_all((0.1, 1, 0.2), (0, -1, 0))
        assert hits.object_id.tolist() == [0, 1] and hits.t.tolist() == [1, 1]


@each_place
@each_form
def test_no_light_leaks_into_a_sealed_room(rounding_backend, place, form):
    """Its walls bear a glass block, a pane, a mirror, a half-transparent sheet, and outside, a lamp."""
    items = [
        (unit_block((-2, 0, -2), (2, 3, 2)), Diffuse(0.9)),
        (unit_block((1, 0, -2), (2, 1, -1)), Glass()),
        (square(3, 3, up=False), gpurt.ThinGlass()),
        (square(2), gpurt.Mirror()),
        (square(1), Diffuse(0.9, opacity=0.5)),
        (square(2, 3), Emissive(1e3)),
        (gpurt.SkyLight(1e3), None),
        (gpurt.SunLight((1, -2, 1), 1e3), None),
    ]
    for ordered in in_each_order(items):
        tracer = tracer_of(rounding_backend, ordered, place, form, (-1, 2, 1), (1, 0.5, -1), 100)
        assert not colors(tracer, 8, max_bounces=12).any()


@pytest.mark.parametrize(("upper", "lower"), [(1.5, 1.5), (1.33, 1.5), (1.5, 1.2)])
def test_solids_that_touch_refract_by_the_ratio_of_their_indices(backend, upper, lower):
    """At normal incidence, reflectances R of stacked interfaces add up as R / (1 - R)."""
    blocks = [(unit_block((-9, 1, -9), (9, 2, 9)), Glass(upper)), (unit_block((-9, 0, -9), (9, 1, 9)), Glass(lower))]
    reflectances = np.array([((a - b) / (a + b)) ** 2 for a, b in [(1, upper), (upper, lower), (lower, 1)]])
    expected = 1 / (1 + (reflectances / (1 - reflectances)).sum())
    for items in in_each_order([*blocks, (square(18, -1), Emissive(1.0))]):
        found = colors(
            tracer_of(backend, items, "tilted", eye=(0, 5, 0.01), fov=1), 64, max_bounces=32, roulette_after=32
        )
        assert found.mean() == pytest.approx(expected, rel=0.01)


def doubled(mesh, rng):
    """Every face both ways round, on vertices of its own, in a random order."""
    corners = mesh.vertices[rng.permutation(np.vstack([mesh.faces, mesh.faces[:, ::-1]]))]
    return Mesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))


def test_a_cube_with_faces_both_ways_round_is_a_solid(any_backend):
    vertices, faces = cube()
    quads = np.array([(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)])
    fans = np.vstack([quads[:, ::-1], quads])[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)  # Twins have other diagonals.
    corners = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
    for mesh in (
        Mesh(vertices, np.vstack([faces[:, ::-1], faces])),
        Mesh(vertices, np.vstack([faces, faces])),
        doubled(Mesh(vertices, faces), np.random.default_rng(0)),
        Mesh(corners, fans, face_ids=np.repeat(np.arange(12), 2)),
    ):
        tracer, origins = tracer_of(any_backend, [(mesh, None)]), 3 * np.vstack([np.eye(3), -np.eye(3)]) + 0.1
        assert tracer.signed_distance([(0, 0, 0), (2, 0, 0)]).tolist() == [-0.5, 1.5]
        assert (tracer.count(origins, -origins) == 2).all() and tracer.intersect(origins, -origins).front_face.all()


def test_twins_of_other_colours_are_both_kept_and_containment_warns():
    vertices, faces = cube()
    both = np.vstack([faces, faces[:, ::-1] + len(vertices)])
    mesh = Mesh(np.vstack([vertices, vertices]), both, colors=np.repeat([RED, BLUE], len(vertices), axis=0))
    for eye, expected in [((0, 3, 0.3), RED), ((0, 0.1, 0.01), BLUE)]:
        tracer = tracer_of("cpu", [(mesh, Diffuse(gpurt.VertexColors()))], eye=eye)
        assert (tracer.render(size=(4, 4), spp=1, integrator="raycast", passes=["albedo"])["albedo"] == expected).all()
    with pytest.warns(gpurt.SceneWarning, match="not a closed mesh"):
        tracer.contains((0, 0, 0))


@pytest.mark.parametrize("up", [True, False])
def test_a_doubled_sheet_has_no_back(backend, up):
    lamp = doubled(square(4, 2.5, up).as_mesh(), np.random.default_rng(1))
    floor = doubled(square(300, 0, up).as_mesh(), np.random.default_rng(2))
    for flip in (np.eye(4), scale((1, -1, 1))):
        items = [
            (Mesh(moved(flip, lamp.vertices), lamp.faces), Emissive(1.0)),
            (floor, Diffuse(0.8, two_sided=False, hide_back=True)),
        ]
        found = colors(tracer_of(backend, items, eye=(0, flip[1, 1], 0.1), fov=2), 64)
        assert found.mean() == pytest.approx(0.8 * form_factor(4, 2.5), rel=0.01)


def test_an_update_notices_that_a_mesh_is_no_longer_doubled():
    mesh = doubled(square(2).as_mesh(), np.random.default_rng(0))
    tracer = tracer_of("cpu", [(mesh, None)])
    assert tracer.count((0.1, 5, 0.3), (0, -1, 0)) == 1
    mesh.vertices = mesh.vertices + np.repeat(np.arange(4), 3)[:, None] * [0, 1, 0]
    tracer.update()
    assert tracer.count((0.1, 5, 0.3), (0, -1, 0)) == 2


def random_still_life(rng):
    """Blocks and sheets on a lattice, so that many of their faces coincide, and a glass ball."""
    materials = [Diffuse(RED), Diffuse(0.7 * GREEN), Diffuse(0.8), gpurt.Mirror(0.9), Emissive(BLUE)]
    items = [(square(12), Diffuse(0.5)), (Mesh(*icosphere(1)), Glass()), (gpurt.SkyLight(1.0), None)]
    for cell in rng.permutation(9)[:5]:
        corner = np.array([cell % 3 * 2 - 3, 0, cell // 3 * 2 - 3])
        if cell != 4:
            items.append((unit_block(corner, corner + 2), [*materials[:4], Glass()][rng.integers(5)]))
            sheet = Rectangle(corner + np.array([0.5, 2, 1.5]), (1, 0, 0), (0, 0, -1))
            items.append((sheet, materials[rng.integers(5)]))
    return items


@settings(max_examples=12)
@given(seed=st.integers(0, 2**32 - 1), change=st.sampled_from(["shuffle", "double", "move"]))
def test_shuffling_doubling_and_moving_leave_a_picture_the_same(backend, seed, change):
    """Whitted's tree takes no random turn here, so the pictures agree but for the few pixels on an edge."""
    rng, options = np.random.default_rng(seed), {"size": (24, 24), "spp": 1, "integrator": "whitted", "max_bounces": 4}
    items, place = random_still_life(rng), np.eye(4)
    items = [(content, material) for content, material in items if not (material and material.emits)]
    view = {"eye": (5.1, 7.3, 9.2), "fov": 40}
    expected = tracer_of(backend, items, **view).render(**options).color
    if change == "shuffle":
        items = [items[index] for index in rng.permutation(len(items))]
    elif change == "double":
        items = [(doubled(c, rng) if isinstance(c, Mesh) else c, material) for c, material in items]
    else:
        place = translate(rng.normal(size=3) * 100) @ rotate(rng.normal(size=3), rng.uniform(0, 360))
    found = tracer_of(backend, items, place, **view).render(**options).color
    assert np.isclose(found, expected, atol=0.01).all(axis=-1).mean() > 0.99
