"""Bounds without a tracer, against formulas, brute force and points found on each surface."""

import numpy as np
import pytest
from random_scenes import Maker, types_of
from reference import cube, icosphere, moved, random_transform, unit
from shape_cases import CASES

import gpurt
from gpurt import GpurtError, SceneWarning
from gpurt.scene import bounds

SKEW = gpurt.translate((1, -2, 3)) @ gpurt.rotate((1, 2, 3), 50) @ gpurt.scale((1, -0.7, 1.3))


def box_of(points):
    return np.array([points.min(axis=0), points.max(axis=0)])


def surface_points(case):
    """From the case's own solution, along random lines, and then along more that aim near the outermost points."""
    random, found = np.random.default_rng(0), np.empty((0, 3))
    aims = random.uniform(-1, 1, (1500, 3))
    for spread in (0.2, 0.05, 0.01, 0.003, 0.001):
        directions = unit(random.normal(size=aims.shape))
        t = case.crossings(aims, directions)
        rows, columns = np.nonzero(np.isfinite(t))
        found = np.vstack([found, aims[rows] + t[rows, columns, None] * directions[rows]])
        both = np.hstack([found, moved(SKEW, found)])
        outermost = found[np.concatenate([both.argmin(axis=0), both.argmax(axis=0)])]
        aims = np.repeat(outermost, 40, axis=0) + random.normal(size=(480, 3)) * spread
    return found


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("plane", "crater")])
def test_exact_shapes_are_held_and_touched(name):
    shape, points = CASES[name].shape, surface_points(CASES[name])
    is_grid = isinstance(shape, gpurt.Implicit | gpurt.IsoSurface)
    for box, placed in ((shape.bounds, points), (gpurt.Node(shape, transform=SKEW).bounds, moved(SKEW, points))):
        gaps = (box - box_of(placed)) * [[-1], [1]]
        assert gaps.min() > (-0.03 if is_grid and placed is not points else -1e-6)
        assert gaps.max() < 0.03 or name in ("csg", "nested cut")


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (gpurt.Sphere((1, 2, 3), 2), [(-1, 0, 1), (3, 4, 5)]),
        (gpurt.Disc(normal=(0, 3, 4)), [(-1, -0.8, -0.6), (1, 0.8, 0.6)]),
        (gpurt.Torus(), [(-1.25, -0.25, -1.25), (1.25, 0.25, 1.25)]),
        (gpurt.Quadric((4, 16, 25, 0, 0, 0, 0, 0, 0, -1)), [(-0.5, -0.25, -0.2), (0.5, 0.25, 0.2)]),
        (gpurt.Quadric((4, 0, 4, 0, 0, 0, 0, 0, 0, -1), capped=False), [(-0.5, -1, -0.5), (0.5, 1, 0.5)]),
        (gpurt.Quadric((4, -1, 4, 0, 0, 0, 0, 0, 0, 0), (-1, 0, -1)), [(-0.5, 0, -0.5), (0.5, 1, 0.5)]),
        (gpurt.Quadric((0, 0, 0, 0, 0, 0, 0, 1, 0, -0.5)), [(-1, -1, -1), (1, 0.5, 1)]),
        (gpurt.Implicit("abs(x) + abs(y) + abs(z) - 0.6", resolution=9), [(-0.6,) * 3, (0.6,) * 3]),
        (gpurt.Difference([gpurt.Sphere(), gpurt.Plane()]), [(-1, 0, -1), (1, 1, 1)]),
        (gpurt.Intersection([gpurt.Box(), gpurt.Box((0, 0, 0), (2, 2, 2))]), [(0, 0, 0), (1, 1, 1)]),
        (
            gpurt.Union([gpurt.Box(), gpurt.Part(gpurt.Sphere(), None, gpurt.translate((3, 0, 0)))]),
            [(-1,) * 3, (4, 1, 1)],
        ),
        (gpurt.Rectangle(), [(-1, -1, 0), (1, 1, 0)]),
        (gpurt.Mesh([(0, 0, 0), (9, 9, 9), (1, 0, 0), (0, 2, 3)], [(0, 2, 3)]), [(0, 0, 0), (1, 2, 3)]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_known_boxes(shape, expected):
    assert shape.bounds == pytest.approx(np.array(expected), abs=1e-7)


@pytest.mark.parametrize("cls", [cls for cls in types_of(gpurt.Shape) if cls is not gpurt.Plane])
def test_every_kind_of_shape_lies_within_the_tracers_bounds(cls):
    """A new exact shape registers its support function in gpurt/scene/reach.py."""
    scene, is_csg = gpurt.Scene(), "shapes" in cls.__dataclass_fields__
    given = {"shapes": [gpurt.Box(), gpurt.Sphere((1, 0, 0))]} if is_csg else {}
    given |= {"function": "x*x + y*y + z*z - 0.5"} if cls is gpurt.Implicit else {}
    scene.add(Maker(0, wildness=0.0).make(cls, **given), transform=SKEW)
    assert ((gpurt.Tracer(scene, "cpu").bounds - scene.bounds) * [[-1], [1]]).min() > -1e-5


def test_what_has_no_end_or_no_surface_is_left_out():
    apart = gpurt.Intersection([gpurt.Sphere((5, 0, 0)), gpurt.Sphere((9, 0, 0))])
    scene = gpurt.Scene()
    for content in (gpurt.Plane(), CASES["crater"].shape, apart, gpurt.Mesh([], []), gpurt.Group(), gpurt.PointLight()):
        for turn in (None, SKEW):
            assert np.isnan(scene.add(content, transform=turn).bounds).all()
    assert scene.bounds.shape == (2, 3) and np.isnan(scene.bounds).all()
    scene.add(gpurt.Box())
    assert scene.bounds.tolist() == [[-1, -1, -1], [1, 1, 1]]


def test_an_area_light_is_where_the_tracer_has_it():
    scene = gpurt.Scene()
    scene.add(gpurt.AreaLight((1, 2, 3), (1, -2, 0.5), (2, 0.5)), transform=SKEW)
    assert scene.bounds == pytest.approx(gpurt.Tracer(scene, "cpu").bounds, abs=1e-6)


def nested(levels, count):
    """A scene of turned groups in turned groups, and all its vertices in the world."""
    random = np.random.default_rng(1)
    points, faces = icosphere(0)
    content = gpurt.Mesh(points, faces)
    for _ in range(levels):
        group, matrices = gpurt.Group(), [random_transform(random) for _ in range(count)]
        for matrix in matrices:
            group.add(content, transform=matrix)
        content, points = group, np.vstack([moved(matrix, points) for matrix in matrices])
    return content, points


@pytest.mark.parametrize("count", [1, 2, 9])
def test_nested_instances_are_tight(count):
    group, points = nested(4, count)
    assert group.bounds == pytest.approx(box_of(points), rel=1e-12)


def test_past_the_limit_of_work_bounds_are_wide_and_say_so(monkeypatch):
    group, points = nested(3, 9)
    monkeypatch.setattr(bounds, "MAX_WORK", 0)
    with pytest.warns(SceneWarning, match="may be a little wide"):
        gaps = (group.bounds - box_of(points)) * [[-1], [1]]
    assert gaps.min() >= 0 and gaps.max() > 0


def test_a_huge_scene_is_measured_without_visiting_each_instance():
    content = gpurt.Mesh(*cube(0, 1))
    for level in range(8):
        row = gpurt.Group()
        for index in range(100):
            row.add(content, transform=gpurt.translate(np.eye(3)[level % 3] * index * 100 ** (level // 3)))
        content = row
    assert content.bounds.tolist() == [[0, 0, 0], [1e6, 1e6, 1e4]]


def test_bounds_follow_changes_and_refuse_a_cycle():
    scene = gpurt.Scene()
    node = scene.add(gpurt.Sphere())
    assert scene.bounds[1, 0] == 1
    node.content.radius = 2
    assert scene.bounds[1, 0] == 2
    node.content = scene
    with pytest.raises(GpurtError, match="holds itself"):
        _ = scene.bounds
