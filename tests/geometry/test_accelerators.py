"""Every accelerator gives the hits of `none`, bit for bit, and `none` those of a float64 brute force."""

import dataclasses
import itertools

import numpy as np
import pytest
from conftest import open_named
from PIL import Image
from reference import cross_triangles, cube, icosphere, random_transform
from scene_graphs import deepest_nesting, random_graph

import gpurt
from gpurt.accel import ACCELERATORS
from gpurt.accel.study.partition import reference_budget
from gpurt.cli import comparison
from gpurt.cli.charts import Panel, bar_chart
from gpurt.images.heat_map import heat_map
from gpurt.rendering.passes import cost_pass

STRUCTURES = [name for name in ACCELERATORS if name != "none"]
COMPASS = np.array([way for way in itertools.product((-1.0, -0.0, 0.0, 1.0), repeat=3) if any(way)])


def soup(corners):
    return gpurt.Mesh(np.reshape(corners, (-1, 3)), np.arange(3 * len(corners)).reshape(-1, 3))


def scene_of(*shapes):
    scene = gpurt.Scene()
    for shape in shapes:
        scene.add(shape)
    return scene


def aimed(rng, count, reach, targets):
    origins = rng.normal(size=(count, 3)) * reach
    return origins, targets[rng.integers(len(targets), size=count)] - origins


def straddlers(rng, count=3000):
    """Long slivers and large spheres among small triangles, so that most cross many cells."""
    small = rng.uniform(-1, 1, (600, 1, 3)) + 0.05 * rng.normal(size=(600, 3, 3))
    long = rng.uniform(-1, 1, (40, 3, 3))
    long[:30, 2] = long[:30, 1] + 0.03 * rng.normal(size=(30, 3))
    spheres = [gpurt.Sphere(rng.uniform(-1, 1, 3), radius) for radius in rng.uniform(0.02, 0.3, 12)]
    return scene_of(soup(small), soup(long), *spheres), *aimed(rng, count, 1.0, rng.uniform(-1, 1, (count, 3)))


def lattice(rng):
    """Cubes on whole coordinates, where planes fall, and rays along the axes and diagonals from those planes."""
    vertices, faces = cube()
    cells = np.argwhere(rng.random((8, 8, 8)) < 0.15)
    scene = scene_of(soup((cells[:, None, None] + 0.5 + vertices[faces]).reshape(-1, 3, 3)))
    directions = COMPASS[rng.integers(len(COMPASS), size=8000)]
    directions[4000:] *= rng.choice([1.0, 0.5, 3.0, 1e-7], (4000, 3))
    return scene, rng.integers(-2, 19, (8000, 3)) / 2.0, directions


def slanted_lattice(rng):
    """The same, sheared exactly, so that the planes which the rays lie in are a BSP tree's oblique ones."""
    scene, origins, directions = lattice(rng)
    shear = np.array([(1, 1, 0), (-1, 1, 1), (0.5, 0, 1)])
    return (
        scene_of(soup((scene.nodes[0].content.vertices @ shear).reshape(-1, 3, 3))),
        origins[:4000] @ shear,
        directions[:4000] @ shear,
    )


def turned_lattice(rng):
    """The same, turned and rounded, so that many rays see faces all but edge on."""
    (scene, origins, directions), turn = lattice(rng), random_transform(rng)[:3, :3]
    corners = (scene.nodes[0].content.vertices @ turn).reshape(-1, 3, 3)
    return scene_of(soup(corners)), origins @ turn, directions @ turn


def flat(rng):
    """All in one plane, with rays through its vertices and edges, and inside it."""
    squares = [gpurt.Rectangle((x, y, 0), (1, 0, 0), (0, 1, 0)) for x in range(12) for y in range(12)]
    targets = np.column_stack([rng.integers(-1, 26, (3000, 2)) / 2.0, np.zeros(3000)])
    directions = COMPASS[rng.integers(len(COMPASS), size=3000)]
    return scene_of(*squares), targets - 2.0 * directions, directions


def coincident(rng):
    corners = np.repeat(rng.normal(size=(6, 3, 3)), 40, axis=0)
    return scene_of(soup(corners), soup(corners[::-1])), *aimed(rng, 1000, 2.0, rng.normal(size=(1000, 3)) * 0.5)


def tiny_in_huge(rng):
    """A ball a millionth of its room's size, seen from beside it and from the walls."""
    (vertices, faces), (ball, ball_faces) = cube(), icosphere(3)
    scene = scene_of(soup(np.concatenate([2000.0 * vertices[faces], 1e-3 * ball[ball_faces]])))
    origins = rng.normal(size=(3000, 3)) * 10.0 ** rng.uniform(-3.5, 2.5, (3000, 1))
    return scene, origins, 1e-3 * rng.normal(size=(3000, 3)) * 0.6 - origins


def seams_from_afar(rng):
    vertices, faces = icosphere(3)
    origins, directions = aimed(rng, 4000, 10.0 ** rng.uniform(-1, 5, (4000, 1)), vertices)
    return scene_of(gpurt.Mesh(vertices, faces)), origins, directions


def instances(rng):
    scene, triangles, _, _ = random_graph(np.random.default_rng(11), 60)
    inner = gpurt.Group()
    for content in (scene.nodes[0].content, gpurt.Sphere(), gpurt.Group(), soup(np.zeros((0, 3, 3)))):
        inner.add(content, transform=random_transform(rng))
    for _ in range(20):
        scene.add(inner, transform=gpurt.translate(rng.normal(size=3) * 4) @ random_transform(rng))
    return scene, *aimed(rng, 1500, 6.0, triangles.mean(axis=1))


def exact_shapes(rng):
    """With planes, which have no bounds, in the scene and inside a group."""
    kinds = [gpurt.Sphere, gpurt.Box, gpurt.Cylinder, gpurt.Cone, gpurt.Disc, gpurt.Torus]
    scene, group = scene_of(gpurt.Plane((0, -6, 0)), gpurt.Mesh(*icosphere(1))), gpurt.Group()
    for kind in kinds * 8:
        scene.add(kind(), transform=gpurt.translate(rng.normal(size=3) * 4) @ random_transform(rng))
    for shape in (gpurt.Plane((0, 0, 9), (0.1, 0, 1)), gpurt.Torus()):
        group.add(shape)
    scene.add(group, transform=gpurt.translate((3, 0, 0)))
    return scene, *aimed(rng, 2000, 6.0, rng.normal(size=(2000, 3)) * 4)


CASES = [
    exact_shapes,
    straddlers,
    lattice,
    slanted_lattice,
    turned_lattice,
    flat,
    coincident,
    tiny_in_huge,
    seams_from_afar,
    instances,
]


def assert_same_hits(found, expected, accel):
    for field in (field for field in dataclasses.fields(gpurt.Hits) if field.name != "albedo"):
        exact = field.name in ("t", "object_id", "instance_id", "face_id")
        compare = np.testing.assert_array_equal if exact else np.testing.assert_allclose
        options = {} if exact else {"rtol": 1e-5, "atol": 1e-5}
        compare(getattr(found, field.name), getattr(expected, field.name), err_msg=f"{accel} {field.name}", **options)


@pytest.mark.parametrize("case", CASES)
def test_every_structure_gives_the_hits_of_none(rounding_backend, case):
    rng = np.random.default_rng(5)
    scene, origins, directions = case(rng)
    t_min = np.where(rng.random(len(origins)) < 0.3, rng.integers(0, 4, len(origins)) / 4.0, 0.0)
    t_max = np.where(rng.random(len(origins)) < 0.3, rng.integers(1, 5, len(origins)), np.inf)
    expected = gpurt.Tracer(scene, rounding_backend, "none").intersect(origins, directions, t_min, t_max)
    assert expected.hit.mean() > 0.1
    for accel in STRUCTURES:
        tracer = gpurt.Tracer(scene, rounding_backend, accel)
        assert_same_hits(tracer.intersect(origins, directions, t_min, t_max), expected, accel)
        np.testing.assert_array_equal(tracer.occluded(origins, directions, t_min, t_max), expected.hit, accel)


@pytest.mark.parametrize("case", [straddlers, lattice, flat, coincident, instances])
def test_no_crossing_is_counted_twice_or_missed(backend, case):
    scene, origins, directions = case(np.random.default_rng(3))
    rays = origins[:300], directions[:300]
    expected = gpurt.Tracer(scene, backend, "none").intersect_all(*rays)
    assert len(expected.t) > 100
    for accel in STRUCTURES:
        tracer = gpurt.Tracer(scene, backend, accel)
        assert_same_hits(tracer.intersect_all(*rays), expected, accel)
        np.testing.assert_array_equal(tracer.count(*rays), np.bincount(expected.ray_id, minlength=300), accel)


@pytest.mark.parametrize("accel", ACCELERATORS[1:])
def test_a_ray_crosses_a_closed_ball_twice_and_points_find_it(accel):
    vertices, faces = icosphere(3)
    tracer = gpurt.Tracer(scene_of(gpurt.Mesh(vertices, faces)), "cpu", accel)
    assert (tracer.count(3.0 * vertices, -vertices) == 2).all()
    np.testing.assert_allclose(tracer.signed_distance(2.0 * vertices[:50]), 1.0, atol=1e-6)


def test_a_render_with_cut_outs_and_shadows_is_the_same_picture(backend):
    scene, corners = gpurt.load("cornell"), np.random.default_rng(4).normal(size=(60, 3, 3))
    lower, upper = gpurt.Tracer(scene, "cpu").bounds
    scene.add(soup((lower + upper) / 2 + corners * (upper - lower) / 8), material=gpurt.Diffuse(0.7, opacity=0.5))
    pictures = [gpurt.render(scene, backend=backend, accel=a, size=(16, 16), spp=2).color for a in ACCELERATORS[3:]]
    assert pictures[-1].mean() > 0.01
    for accel, picture in zip(ACCELERATORS[3:], pictures, strict=True):
        np.testing.assert_array_equal(picture, pictures[-1], accel)


def test_none_matches_a_float64_brute_force(backend):
    rng = np.random.default_rng(6)
    corners = rng.uniform(-1, 1, (200, 1, 3)) + 0.3 * rng.normal(size=(200, 3, 3))
    origins, directions = aimed(rng, 500, 2.0, corners.mean(axis=1))
    t, margin = cross_triangles(origins, directions, corners)
    hits, is_clear = (
        gpurt.Tracer(scene_of(soup(corners)), backend, "none").intersect(origins, directions),
        np.abs(margin).min(axis=1) > 1e-4,
    )
    assert is_clear.mean() > 0.8
    np.testing.assert_array_equal(hits.face_id[is_clear], t.argmin(axis=1)[is_clear])
    np.testing.assert_allclose(hits.t[is_clear], t.min(axis=1)[is_clear], atol=1e-4)


@pytest.mark.parametrize("accel", ACCELERATORS[1:])
def test_uncompiled_searches_stay_inside_their_tables(accel):
    for case in (straddlers, tiny_in_huge, instances):
        scene, origins, directions = case(np.random.default_rng(7))
        rays = (origins[:6], directions[:6]) if accel != "none" else (origins[:1], directions[:1])
        found = gpurt.Tracer(scene, open_named("numpy"), accel).intersect(*rays)
        np.testing.assert_allclose(found.t, gpurt.Tracer(scene, "cpu").intersect(*rays).t, rtol=1e-5)


@pytest.mark.parametrize("accel", ACCELERATORS)
def test_empty_scenes_points_and_the_deepest_nesting(backend, accel):
    assert not gpurt.Tracer(gpurt.Scene(), backend, accel).intersect((0, 0, 1), (0, 0, -1)).hit
    assert not gpurt.Tracer(scene_of(soup(np.zeros((50, 3, 3)))), backend, accel).intersect((0, 0, 1), (0, 0, -1)).hit
    cells = np.arange(512)
    hits = gpurt.Tracer(deepest_nesting(), backend, accel).intersect(
        np.outer(2 * cells, (1, 0, 0)) + np.array((0.1, 3, 0.2)), (0, -1, 0)
    )
    assert (hits.t == 2.5).all() and np.array_equal(hits.object_id, cells % 2) and len(set(hits.instance_id)) == 256


@pytest.mark.parametrize("accel", ACCELERATORS[1:])
def test_updates_match_a_new_tracer_and_reuse_their_memory(backend, accel):
    rng, (vertices, faces) = np.random.default_rng(8), icosphere(2)
    merged, shared, scene = gpurt.Mesh(vertices, faces), gpurt.Mesh(vertices * 0.5, faces), gpurt.Scene()
    scene.add(merged)
    nodes = [scene.add(shared, transform=gpurt.translate((x, 0, 0))) for x in (-2, 2)]
    tracer, rays, sizes = gpurt.Tracer(scene, backend, accel), aimed(rng, 500, 4.0, rng.normal(size=(500, 3))), []
    for step in range(12):
        for mesh in ([merged], [shared], [], [merged, shared])[step % 4]:
            mesh.vertices = vertices * rng.uniform(0.3, 1.5, 3) + 0.03 * rng.normal(size=vertices.shape)
        if step % 4 > 1:
            nodes[0].transform = random_transform(rng)
        tracer.update()
        found, expected = tracer.intersect(*rays), gpurt.Tracer(scene, backend, "none").intersect(*rays)
        assert np.array_equal(found.object_id, expected.object_id) and np.array_equal(found.face_id, expected.face_id)
        sizes.append(tracer._built.tables.nbytes)
    assert len(set(sizes)) <= 6 and sizes[-1] < 5 * sizes[0]


def hostile_meshes(rng, count):
    yield "every triangle spans the scene", rng.uniform(-1, 1, (count, 3, 3))
    yield "all meet at a point", rng.normal(size=(count, 3, 3)) * np.array([0, 1, 1])[:, None]
    yield "long slivers", rng.uniform(-1, 1, (count, 2, 3))[:, [0, 1, 1]] + 1e-3 * rng.normal(size=(count, 3, 3))
    yield "all the same", np.repeat(rng.normal(size=(1, 3, 3)), count, axis=0)
    sizes = 2.0 ** np.linspace(45, -40, count)[:, None, None]
    yield "sizes fall geometrically", sizes * np.array([(1, -1, -1), (1, 2, -1), (1, -1, 2)])


@pytest.mark.parametrize("accel", STRUCTURES[1:])
def test_hostile_meshes_get_bounded_memory_and_right_hits(accel):
    rng, count = np.random.default_rng(9), 2000
    for name, corners in hostile_meshes(rng, count):
        scene, rays = scene_of(soup(corners)), aimed(rng, 100, 2.0, corners.mean(axis=1))
        tracer = gpurt.Tracer(scene, "cpu", accel)
        assert tracer._built.tables.nbytes < 64 * reference_budget(count), name
        assert_same_hits(
            tracer.intersect(*rays), gpurt.Tracer(scene, "cpu", "none").intersect(*rays), f"{accel}, {name}"
        )


def costs_of(scene, backend, accel, camera, size):
    with gpurt.Tracer(scene, backend, accel)._built.reading() as tables:
        return cost_pass(tables, camera, size)


def test_the_cost_of_none_is_every_shape_and_no_node(any_backend):
    scene = scene_of(gpurt.Mesh(*cube()), gpurt.Sphere((3, 0, 0)))
    costs = costs_of(scene, any_backend, "none", gpurt.Camera.look_at((0, 0, 5), (0, 0, 0)), (5, 3))
    assert costs.shape == (3, 5, 2) and costs.dtype == np.int32 and (costs == (0, 13)).all()


def test_the_cost_pass_is_saved_as_a_heat_map(tmp_path):
    frame = gpurt.render(gpurt.load("cornell"), backend="cpu", accel="octree", size=(20, 10), spp=1, passes=["cost"])
    assert frame["cost"].shape == (10, 20, 2) and frame["cost"].any(axis=(0, 1)).all()
    frame.save(tmp_path / "a.png")
    np.testing.assert_array_equal(Image.open(tmp_path / "a.cost.png"), heat_map(frame["cost"]))


def test_a_grid_visits_the_cells_that_a_ray_crosses(backend):
    """128 triangles in two corners of a cube give 8 x 8 x 8 cells. A ray along an axis crosses 8, or none."""
    speck = np.linspace(0.5, 1, 64)[:, None, None] * [(0, 0, 0), (0.1, 0, 0), (0, 0.1, 0.1)]
    camera = gpurt.Camera.look_at((4, 4, 20), (4, 4, 0), projection="orthographic", extent=10)
    costs = costs_of(scene_of(soup(np.concatenate([speck, 8 - speck]))), backend, "grid", camera, (10, 10))
    expected = np.zeros((10, 10, 2), int)
    expected[1:9, 1:9, 0], expected[8, 1, 1], expected[1, 8, 1] = 8, 64, 64
    np.testing.assert_array_equal(costs, expected)


def test_the_three_kd_walks_test_the_same_shapes(backend):
    scene, camera = straddlers(np.random.default_rng(1))[0], gpurt.Camera.look_at((0.3, 0.5, 3), (0, 0, 0))
    stack, restart, backtrack = (
        costs_of(scene, backend, accel, camera, (40, 30)) for accel in ("kdtree", "kdtree-restart", "kdtree-backtrack")
    )
    assert np.array_equal(stack[..., 1], restart[..., 1]) and np.array_equal(stack[..., 1], backtrack[..., 1])
    assert stack[..., 0].sum() < backtrack[..., 0].sum() < restart[..., 0].sum()


def test_oblique_planes_part_slanted_sheets_that_a_kd_tree_cannot():
    sheets = np.array([(1, 0, -1), (-1, 1, 0), (0, -1, 1)]) + np.linspace(0, 0.3, 256)[:, None, None]
    camera = gpurt.Camera.look_at((3, 3, 3), (0, 0, 0), fov_y=10)
    kd, bsp = (costs_of(scene_of(soup(sheets)), "cpu", accel, camera, (16, 16)) for accel in ("kdtree", "bsp"))
    assert bsp[..., 1].max() <= 4 and kd[..., 1].mean() > 8


def test_only_the_adaptive_structures_cope_with_a_tiny_object():
    scene, camera = (
        tiny_in_huge(np.random.default_rng(0))[0],
        gpurt.Camera.look_at((0, 1e-3, 4e-3), (0, 0, 0), fov_y=20),
    )
    tests = {accel: costs_of(scene, "cpu", accel, camera, (16, 16))[..., 1].mean() for accel in STRUCTURES}
    assert tests["grid"] > 1000
    assert all(tests[accel] < 100 for accel in ("bvh", "nested-grid", "kdtree", "bsp")), tests


def test_on_sponza_each_is_small_right_and_does_a_hundredth_of_the_work(corpus):
    scene, camera = gpurt.load(corpus / "meshes/sponza.obj"), gpurt.Camera.look_at((-10, 4, 0), (0, 4, 0), fov_y=60)
    rng = np.random.default_rng(2)
    rays = rng.uniform((-10, 1, -4), (10, 10, 4), (500, 3)), rng.normal(size=(500, 3))
    expected, work = gpurt.Tracer(scene, "cpu", "none").intersect(*rays), costs_of(scene, "cpu", "none", camera, (1, 1))
    for accel in STRUCTURES:
        tracer = gpurt.Tracer(scene, "cpu", accel)
        assert_same_hits(tracer.intersect(*rays), expected, accel)
        with tracer._built.reading() as tables:
            assert tables.nbytes < 50e6 and cost_pass(tables, camera, (32, 24)).sum(axis=2).mean() < work.sum() / 300


def test_the_heat_map_grows_lighter_with_cost_and_matches_its_legend():
    cost = np.zeros((4, 201, 2), np.int32)
    cost[..., 0] = np.arange(201)
    picture = heat_map(cost, tops=(200, 10))
    assert picture.dtype == np.uint8 and picture.shape[0] > 4 and picture.shape[1] > 2 * 201
    assert (np.diff(picture[0, :201:4] @ (0.21, 0.72, 0.07)) > 0).all()
    bar = picture[4 + 22, 8:193]
    assert np.array_equal(bar[[0, 92, -1]], picture[0, [0, 100, 200]])
    assert (picture[:4, -201:] == picture[0, 0]).all()


def test_the_comparison_prints_a_row_for_each_and_draws_a_chart(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(comparison, "LEAST_SECONDS", 0.0)
    monkeypatch.setattr(comparison, "MOST_SECONDS", np.inf)
    scene = scene_of(gpurt.Mesh(*icosphere(2)))
    rows = comparison.compare_accelerators(scene, open_named("cpu"), (40, 30), tmp_path / "chart.png")
    lines = capsys.readouterr().out.splitlines()[2:]
    assert tuple(line.split()[0] for line in lines) == ACCELERATORS and "320.0" in lines[-1]
    assert (rows[-1].nodes, rows[-1].tests) == (0, 320) and all(0 < row.tests < 32 for row in rows[:-1])
    assert all(row.nbytes >= 320 * 36 and row.size == (40, 30) for row in rows)
    assert Image.open(tmp_path / "chart.png").height > 20 * len(rows)
    monkeypatch.setattr(comparison, "MOST_SECONDS", 0.0)
    assert next(comparison.measure(scene, open_named("cpu"), (40, 30), ["none"])).size == (5, 3)
    with pytest.raises(gpurt.GpurtError):
        comparison.compare_accelerators(scene, open_named("cpu"), (40, 30), tmp_path / "chart.txt")


def test_bars_are_as_long_as_their_values():
    picture = bar_chart("", ["", "", ""], [Panel("", [1.0, 4.0, 2.0], ["", "", ""])])
    lengths = (picture != 255).any(axis=2).sum(axis=1)
    assert sorted(set(lengths.tolist()) - {0}) == [32, 63, 125]


def test_an_unknown_accel_lists_the_choices():
    with pytest.raises(gpurt.GpurtError, match=r"no accel 'kd'; choose from bvh, .*kdtree-backtrack"):
        gpurt.Tracer(gpurt.Scene(), "cpu", "kd")
