"""Visible sets and back-to-front orders, against traced rays and against figures worked out by hand."""

import numpy as np
import pytest
from building import DOOR_HEIGHT, boxes_mesh, building, wall
from reference import cross_triangles, icosphere, unit
from scene_graphs import random_graph

import gpurt
from gpurt.visibility import BspTree, CellGraph, ordering, portals


def seen_by(tracer, origins, directions):
    ids = tracer.intersect(origins, directions).object_id
    return set(ids[ids >= 0].tolist())


def rays_from(rng, box, doors, count):
    """Half go anywhere. The rest aim at doors, most at their very edges, to find the long sight lines."""
    origins = box[0] + (box[1] - box[0]) * np.clip(rng.uniform(-0.1, 1.1, (count, 3)), 1e-3, 1 - 1e-3)
    near = doors[np.argsort(np.linalg.norm(doors.mean(axis=1) - box.mean(axis=0), axis=1))[:24]]
    door = near[rng.integers(len(near), size=count)]
    directions = (
        door[:, 0] + (door[:, 1] - door[:, 0]) * np.clip(rng.uniform(-0.3, 1.3, (count, 3)), 1e-3, 1 - 1e-3) - origins
    )
    directions[::2] = rng.normal(size=(count // 2, 3))
    return origins, directions


@pytest.mark.parametrize("thickness", [0.0, 0.2])
def test_in_a_hundred_rooms_the_sets_miss_nothing_and_are_small(thickness):
    rng = np.random.default_rng(1)
    scene, rooms, doors = building(rng, 10, thickness)
    graph, tracer = CellGraph(scene), gpurt.Tracer(scene, "cpu")
    objects, sets = len(scene.nodes) - 99, [graph.visible_from_cell(cell) for cell in range(len(graph.cells))]
    in_rooms = graph.cell_at(rooms.mean(axis=1))
    for cell, box in enumerate(graph.cells):
        seen = seen_by(tracer, *rays_from(rng, box, doors, 20_000 if cell in in_rooms else 1000))
        assert seen <= set(sets[cell].tolist())
    assert len(set(in_rooms)) == 100 and np.mean([len(ids) for ids in sets]) < objects / 4
    assert np.mean([len(sets[cell]) for cell in in_rooms]) < objects / 4


def test_nearly_every_ball_in_a_set_can_really_be_seen():
    """Rays from a room's sides and corners are aimed at each. A few are listed for their boxes' corners."""
    rng = np.random.default_rng(5)
    scene, rooms, _ = building(rng, 7, 0.2)
    graph, tracer, listed, seen = CellGraph(scene), gpurt.Tracer(scene, "cpu"), 0, 0
    shapes = [node.content for node in tracer._built.tables.inventory.objects]
    for cell in graph.cell_at(rooms[::4].mean(axis=1)):
        balls = [number for number in graph.visible_from_cell(cell) if isinstance(shapes[number], gpurt.Sphere)]
        lower, upper = graph.cells[cell]
        origins = lower + (upper - lower) * np.clip(rng.uniform(-0.3, 1.3, (4000, 1, 3)), 1e-3, 1 - 1e-3)
        targets = np.array([shapes[number].center for number in balls]) + 0.245 * unit(rng.normal(size=(4000, 1, 3)))
        listed, seen = listed + len(balls), seen + len(seen_by(tracer, origins, targets - origins) & set(balls))
    assert listed > 100 and seen > 0.9 * listed


def test_the_cells_are_the_rooms_and_the_portals_the_doors():
    scene, rooms, doors = building(np.random.default_rng(2), 4)
    graph = CellGraph(scene)
    cells = graph.cell_at(rooms.mean(axis=1))
    np.testing.assert_allclose(graph.cells[cells], rooms, atol=1e-9)
    inner = np.isin(graph.portal_cells, cells).any(axis=1)
    assert sorted(graph.portals[inner].round(8).tolist()) == sorted(doors.round(8).tolist())
    assert (graph.cells[graph.portal_cells[:, 0], 1] >= graph.portals[:, 1]).all()
    assert graph.cell_at([(1e3, 0, 0), (np.nan, 0, 0)]).tolist() == [-1, -1]


def row_of_rooms(doors, material=None):
    """Rooms 4 long and 8 wide along x, with a door 1 wide from each of `doors` in z. Objects 0, 1, ... are in them."""
    scene = gpurt.Scene()
    for room in range(len(doors) + 1):
        scene.add(boxes_mesh([((4 * room + 1.0, 0.0, 0.1), (4 * room + 1.1, 0.1, 7.9))]))
    for room, door in enumerate(doors, 1):
        scene.add(wall(0, 4.0 * room, 0.0, 8.0, door, 0.0), material=material)
    scene.add(boxes_mesh([((0, 0, 0), (4 * len(doors) + 4, 3, 8))]))
    return scene


@pytest.mark.parametrize(("third", "is_seen"), [(3.9, True), (4.1, False)])
def test_three_doors_show_the_last_room_only_if_a_line_stabs_them(third, is_seen):
    """The steepest line through z = 1..2 at x = 4 and z = 1.5..2.5 at x = 8 reaches z = 4 at x = 12."""
    graph = CellGraph(row_of_rooms([1.0, 1.5, third]))
    ids = graph.visible_from_cell(graph.cell_at((2, 1, 4)))
    assert {0, 1, 2} <= set(ids) and (3 in ids) == is_seen


def test_walls_that_can_be_seen_through_hide_nothing():
    clear = [gpurt.Glass(), gpurt.Diffuse(opacity=0.5), gpurt.Principled(transmission=0.5)]
    for material in [gpurt.Diffuse(), *clear, gpurt.Blend(gpurt.Diffuse(), gpurt.ThinGlass())]:
        ids = CellGraph(row_of_rooms([None], material)).visible_from((2, DOOR_HEIGHT, 4))
        assert (1 in ids) == (material.cuts_out or not isinstance(material, gpurt.Diffuse))


def test_a_finely_divided_wall_with_a_hole():
    squares = [
        ((4, y / 4, z / 2), (4, y / 4 + 0.25, z / 2 + 0.5)) for y in range(12) for z in range(16) if (y, z) != (5, 7)
    ]
    scene = row_of_rooms([])
    scene.nodes[1].transform = gpurt.scale((2, 1, 1))
    scene.add(boxes_mesh(squares))
    graph = CellGraph(scene)
    np.testing.assert_allclose(
        graph.portals[(graph.portal_cells == graph.cell_at((2, 1, 4))).any(axis=1)], [[(4, 1.25, 3.5), (4, 1.5, 4)]]
    )


@pytest.mark.parametrize(
    "lens",
    [{}, {"projection": "panoramic"}, {"projection": "orthographic", "extent": 6}, {"near": 2.5}, {"shift": (0.7, 0)}],
    ids=str,
)
def test_a_tracer_restricted_to_a_view_draws_the_same_picture(lens):
    rng = np.random.default_rng(3)
    scene, rooms, doors = building(rng, 6)
    graph, whole, shares = CellGraph(scene), gpurt.Tracer(scene, "cpu"), []
    eyes = [*rng.uniform(rooms[::5, 0] + 0.1, rooms[::5, 1] - 0.1), (-20, 9, -5), doors[3].mean(axis=0)]
    for eye in eyes:
        camera = gpurt.Camera.look_at(eye, doors[rng.integers(4, len(doors))].mean(axis=0), fov_y=50, **lens)
        ids, options = graph.visible_from(camera, (96, 48)), {"size": (96, 48), "spp": 1, "passes": ["object_id"]}
        with pytest.warns(gpurt.SceneWarning):  # There is no light.
            frames = [tracer.render(camera, **options) for tracer in (whole, gpurt.Tracer(scene, "cpu", objects=ids))]
        np.testing.assert_array_equal(frames[0]["object_id"], frames[1]["object_id"])
        if not lens and (cell := graph.cell_at(eye)) >= 0 and eye is not eyes[-1]:
            around, anywhere = graph.visible_from(eye), graph.visible_from_cell(cell)
            assert set(ids) <= set(around) <= set(anywhere)
            shares.append((len(ids) / len(around), len(around) / len(anywhere)))
    assert lens or (np.mean(shares, axis=0) < 0.8).all()


def test_a_lens_sees_round_a_door_that_a_pinhole_does_not():
    scene = row_of_rooms([1.0, 3.2])
    graph, eye, target = CellGraph(scene), (0.5, 1, 1.0), (8, 1, 3)
    assert 2 not in graph.visible_from(gpurt.Camera.look_at(eye, target))  # It reaches z = 3.14 at the second door.
    assert 2 in graph.visible_from(gpurt.Camera.look_at(eye, target, aperture_radius=0.2))


def test_a_search_that_runs_out_of_steps_errs_toward_more(monkeypatch):
    scene, rooms, _ = building(np.random.default_rng(4), 5)
    graph = CellGraph(scene)
    cells = graph.cell_at(rooms.mean(axis=1))
    exact = [set(graph.visible_from_cell(cell)) for cell in cells]
    monkeypatch.setattr(portals, "MOST_STEPS", 0)
    loose = [set(graph.visible_from_cell(cell)) for cell in cells]
    assert all(map(set.issubset, exact, loose)) and exact != loose


def test_scenes_without_walls_and_bad_questions():
    assert CellGraph(gpurt.Scene()).visible_from((0, 0, 0)).tolist() == [] and not len(
        BspTree(gpurt.Scene()).back_to_front((0, 0, 0))
    )
    scene = gpurt.Scene()
    for shape in (gpurt.Sphere(), gpurt.Plane(), gpurt.Mesh(np.zeros((0, 3)), np.zeros((0, 3), int))):
        scene.add(shape)
    graph = CellGraph(scene)
    assert len(graph.cells) == 1 and graph.visible_from_cell(0).tolist() == [0, 1]
    assert graph.visible_from(gpurt.Camera.look_at((0, 0, 5), (0, 0, 9))).tolist() == [1]
    for ask in (
        lambda: graph.visible_from_cell(1),
        lambda: graph.visible_from_cell(-1),
        lambda: graph.visible_from((0, 0)),
        lambda: graph.cell_at([1]),
        lambda: CellGraph("a.obj"),
    ):
        with pytest.raises(gpurt.GpurtError):
            ask()
    with pytest.warns(gpurt.SceneWarning, match="leaves out a Sphere and 1 more"):
        BspTree(scene)


def test_a_scene_too_large_to_multiply_out_is_refused():
    content = gpurt.Mesh(*icosphere(2))
    for level in range(5):
        group = gpurt.Scene() if level == 4 else gpurt.Group()
        for _ in range(10):
            group.add(content)
        content = group
    for kind in (CellGraph, BspTree):
        with pytest.raises(gpurt.GpurtError, match="32,000,000 triangles"):
            kind(content)


def area_of(corners):
    return np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2


@pytest.mark.parametrize("seed", [0, 3, 11])
def test_painting_back_to_front_shows_what_rays_hit(seed):
    """The triangles pierce one another, so that no order of whole faces would do."""
    rng = np.random.default_rng(seed)
    scene, triangles, _, _ = random_graph(rng, 25)
    tree, tracer = BspTree(scene), gpurt.Tracer(scene, "cpu")
    for eye in rng.normal(size=(3, 3)) * [[0.5], [3], [30]]:
        fragments = tree.back_to_front(eye)
        assert len(fragments) > len(triangles)
        np.testing.assert_allclose(area_of(fragments.corners).sum(), area_of(triangles).sum(), rtol=1e-9)
        directions = np.einsum("nk,nki->ni", rng.dirichlet((1, 1, 1), 60), rng.choice(triangles, 60)) - eye
        t, _ = cross_triangles(np.tile(eye, (60, 1)), directions, fragments.corners)
        hits = tracer.intersect(eye, directions)
        for row, depths in enumerate(t):
            painted = np.flatnonzero(np.isfinite(depths))
            if len(painted):
                assert (np.diff(depths[painted]) <= 1e-5).all()
                if len(painted) == 1 or depths[painted[-2]] > depths[painted[-1]] + 1e-4:
                    for name in ("object_id", "instance_id", "face_id"):
                        assert getattr(fragments, name)[painted[-1]] == getattr(hits, name)[row]
        assert np.isfinite(t).any(axis=1).mean() > 0.7


def test_parallel_sheets_are_not_cut_and_coincident_ones_end_with_the_first():
    scene = gpurt.Scene()
    for z in (2, 0, 1, 0):
        scene.add(gpurt.Rectangle((0, 0, z), (1, 0, 0), (0, 1, 0)))
    tree = BspTree(scene)
    assert tree.back_to_front((0, 0, 9)).object_id[::2].tolist() == [3, 1, 2, 0]
    assert tree.back_to_front((5, 5, -9)).object_id[::2].tolist() == [0, 2, 3, 1]


def test_faces_too_tangled_to_order_are_refused(monkeypatch):
    monkeypatch.setattr(ordering, "MAX_FRAGMENTS", 5000)
    scene = gpurt.Scene()
    scene.add(gpurt.Mesh(np.random.default_rng(0).normal(size=(900, 3)), np.arange(900).reshape(-1, 3)))
    with pytest.raises(gpurt.GpurtError, match="300 faces are too many or too tangled"):
        BspTree(scene)
