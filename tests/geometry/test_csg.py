"""CSG: volumes against formulas, coincident faces, materials, and solids that outgrow the kernel's lists."""

import itertools
from functools import reduce
from math import pi

import numpy as np
import pytest
from reference import random_transform, unit
from shape_cases import Solution, as_traced, ball, every_crossing, tracer_of

import gpurt
from gpurt import Box, Cylinder, Difference, Intersection, Part, Plane, Sphere, Torus, Union


def rod(axis, radius=1.0, reach=2.0):
    return Cylinder(-reach * np.eye(3)[axis], reach * np.eye(3)[axis], radius)


def sponge(level):
    bars, cells = [], [(np.full(2, -1.0), 2.0)]
    for _ in range(level):
        for (corner, side), axis in itertools.product(cells, range(3)):
            bars.append(Box(np.insert(corner + side / 3, axis, -1), np.insert(corner + 2 * side / 3, axis, 1)))
        steps = [step for step in itertools.product(range(3), repeat=2) if step != (1, 1)]
        cells = [(corner + np.multiply(step, side / 3), side / 3) for corner, side in cells for step in steps]
    return Difference([Box(), *bars])


LEFT, RIGHT = Sphere((-0.5, 0, 0)), Sphere((0.5, 0, 0))
VOLUMES = {
    "lens": (Intersection([LEFT, RIGHT]), 5 * pi / 12),
    "two balls": (Union([LEFT, RIGHT]), 8 * pi / 3 - 5 * pi / 12),
    "bitten ball": (Difference([LEFT, RIGHT]), 4 * pi / 3 - 5 * pi / 12),
    "napkin ring": (Difference([Sphere(), rod(1, 0.6)]), pi * 1.6**3 / 6),
    "bicylinder": (Intersection([rod(0), rod(1)]), 16 / 3),
    "tricylinder": (Intersection([rod(0), rod(1), rod(2)]), 16 - 8 * 2**0.5),
    "half torus": (Intersection([Torus(), Plane(normal=(1, 2, 3))]), pi**2 / 16),
    "shell with a core": (
        Difference([Sphere(), Difference([Sphere(radius=0.8), Sphere(radius=0.5)])]),
        4 * pi / 3 * (1 - 0.8**3 + 0.5**3),
    ),
    "stretched cavity": (Difference([Box(), Part(Sphere(), transform=gpurt.scale((0.9, -0.5, 0.3)))]), 8 - 0.18 * pi),
    "sponge": (sponge(3), 8 * (20 / 27) ** 3),
}


@pytest.mark.parametrize("name", VOLUMES)
def test_volumes_measured_by_rays(backend, name):
    shape, volume = VOLUMES[name]
    matrix, side = random_transform(np.random.default_rng(0), reach=0.0), 200
    lower, upper = (tracer := tracer_of(shape, backend, matrix)).bounds
    cells = np.stack(np.meshgrid(*[(np.arange(side) + 0.5) / side] * 2, [-0.1]), axis=-1).reshape(-1, 3)
    t = every_crossing(tracer, lower + cells * (upper - lower), np.tile([0.0, 0.0, 1.0], (side**2, 1)))
    assert not (np.isfinite(t).sum(axis=1) % 2).any()
    lengths = np.where(np.isfinite(t), t, 0) @ (-1.0) ** np.arange(1, t.shape[1] + 1)
    measured = lengths.mean() * np.prod((upper - lower)[:2])
    assert measured == pytest.approx(volume * abs(np.linalg.det(matrix)), rel=2e-3)


TURNED = gpurt.rotate((0, 1, 0), 90) @ gpurt.rotate((1, 0, 0), 180)
HALF = Box((-1, -1, -1), (0.3, 1, 1))
FLUSH = {
    "abutting": (Union([HALF, Box((0.3, -1, -1), (1, 1, 1))]), Box()),
    "overlapping": (Union([HALF, Box((-0.1, -1, -1), (1, 1, 1))]), Box()),
    "flush cut": (Difference([Box(), Box((0.3, -1, -1), (1, 1, 1))]), HALF),
    "cut by a plane": (Difference([Box(), Plane((0.3, 7, 2), (-1, 0, 0)), Plane((0, 1, 0), (0, -1, 0))]), HALF),
    "flush bore": (Difference([Box(), rod(1, 0.7, 1.0)]), Difference([Box(), rod(1, 0.7, 2.0)])),
    "itself, turned": (Intersection([Sphere(), Part(Sphere(), transform=gpurt.rotate((1, 2, 3), 33))]), Sphere()),
    "cut and filled": (Union([Difference([Box(), Sphere((1, 0, 0), 0.7)]), Intersection([Box(), RIGHT])]), Box()),
    "plugged": (Union([Difference([Box(), rod(1, 0.7)]), Part(rod(1, 0.7, 1.0), transform=TURNED)]), Box()),
    "nothing left": (Union([HALF, Difference([RIGHT, Part(Sphere((0, 0, -0.5)), transform=TURNED)])]), HALF),
}


@pytest.mark.parametrize("name", FLUSH)
def test_coincident_faces_leave_no_skin_and_no_wall(rounding_backend, name):
    rng = np.random.default_rng(1)
    skew = random_transform(rng)
    origins = skew[:3, 3] + 3 * unit(rng.normal(size=(3000, 3)))
    directions = as_traced(skew[:3, 3] + rng.uniform(-1, 1, (3000, 3)) - origins)
    found, expected = (
        every_crossing(tracer_of(Union([Part(shape, transform=skew)]), rounding_backend), origins, directions)
        for shape in FLUSH[name]
    )
    assert found.shape == expected.shape
    assert np.allclose(found, expected, atol=1e-3)


def test_many_crossings_on_one_ray(any_backend):
    centers = np.arange(40)[:, None] * (0.05, 0, 0) - (1, 0, 0)
    beads = Union([Sphere(center, 0.02) for center in centers])
    solution = reduce(Solution.__or__, [ball(center, 0.02) for center in centers])
    origins, directions = np.array([(-2, 0.01, 0.0)]), np.array([(1.0, 0, 0)])
    found = every_crossing(tracer_of(beads, any_backend), origins, directions, most=100)
    assert np.allclose(found[0, :-1], solution.crossings(origins, directions)[0], atol=1e-5)
    # Only the last bead is left, so the first crossing lies past several horizons.
    both = Difference([beads, Intersection([beads, Box((-2, -1, -1), (0.925, 1, 1))])])
    assert tracer_of(both, any_backend).intersect(origins, directions).t == pytest.approx(2.95 - 0.02 * 0.75**0.5)


def test_each_part_keeps_its_material_and_the_first_wins_a_shared_face(backend):
    red, green, blue = (gpurt.Unlit(color) for color in np.eye(3))
    slab = Union([Part(Box((-3, -1, -1), (-1, 1, 0)), red), Box((-2, -1, -1), (3, 1, 0))])
    dents = Part(Union([Sphere((1.5, 0, 0), 0.9), Part(Sphere((2.5, 0, 0), 0.9), red)]), green)
    pose = gpurt.rotate((1, 2, 3), 50)
    camera = gpurt.Camera(pose @ gpurt.translate((0, 0, 5)), "orthographic", extent=0.01)
    for x, expected in {-2.5: red, -1.5: red, 0: blue, 1.5: green, 2.6: red}.items():
        camera.world_from_camera = pose @ gpurt.translate((x, 0, 5))
        color = tracer_of(Difference([slab, dents]), backend, pose, blue).render(camera, (8, 8), 1).color
        assert np.allclose(color, expected.radiance), x


def test_glass_has_no_inner_surfaces(backend):
    """Head on, an absorbing slab passes (1 - R)^2 a / (1 - R^2 a^2), however it is put together."""
    slab = Union([Box((-1, -1, -1), (1, 1, 0)), Box((-1, -1, 0), (1, 1, 0.7)), Box((-1, -1, 0.5), (1, 1, 3))])
    scene = gpurt.Scene(gpurt.Camera(gpurt.translate((0, 0, 5)), "orthographic", extent=1.0))
    scene.add(Difference([slab, Box((-1, -1, 1), (1, 1, 3))]), gpurt.Glass(1.5, absorption=0.3))
    scene.add(gpurt.Rectangle((-1, -1, -2)), gpurt.Emissive(1.0))
    passed = np.exp(-0.6)
    color = gpurt.render(scene, backend=backend, size=(32, 32), spp=16).color
    assert color.mean() == pytest.approx(0.96**2 * passed / (1 - 0.04**2 * passed**2), rel=0.01)


def test_face_ids_count_through_the_primitives(backend):
    hits = tracer_of(Difference([Box(), rod(1, 0.5)]), backend).intersect([(3, 0, 0), (0, 0, 0)], (-1, 0, 0))
    assert hits.face_id.tolist() == [1, 6]
    assert np.allclose(hits.normal, (1, 0, 0)) and hits.front_face.all()


def test_which_solids_are_bounded():
    assert Intersection([Plane(), Box()]).is_solid and Difference([Box(), Plane()]).is_solid
    assert not Union([Plane(), Box()]).is_solid and not Difference([Plane(), Box()]).is_solid


def test_an_empty_solid_is_reported():
    with pytest.warns(gpurt.SceneWarning, match="is empty"):
        tracer = tracer_of(Intersection([Sphere(), Sphere((5, 0, 0))]), "cpu")
    assert not tracer.occluded((-3, 0, 0), (1, 0, 0))


@pytest.mark.parametrize(
    "operand", [gpurt.Disc(), gpurt.Rectangle(), Cylinder(capped=False), gpurt.Implicit("x", resolution=2)], ids=type
)
def test_only_solids_are_operands(operand):
    with pytest.raises(gpurt.GpurtError, match="cannot be part of"):
        Union([Sphere(), operand])


def test_limits():
    with pytest.raises(gpurt.GpurtError, match="one or more"):
        Union([])
    with pytest.raises(gpurt.GpurtError, match="limit is 4,096"):
        reduce(lambda shape, _: Union([shape, shape]), range(40), Sphere())
    with pytest.raises(gpurt.GpurtError, match="64 deep"):
        reduce(lambda shape, _: Union([shape]), range(70), Sphere())
    looped = Union([Sphere()])
    looped.shapes = [looped]
    with pytest.raises(gpurt.GpurtError, match="holds itself"):
        tracer_of(looped, "cpu")


def test_the_largest_solid_fits_the_stack():
    """Uncompiled, so that every access is checked. The ray enters the box of every ball."""
    shape = Union([Sphere((0, 0, 0), 1 + index * 1e-4) for index in range(4096)])
    assert tracer_of(shape, "numpy").intersect((3, 0, 0), (-1, 0, 0)).t == pytest.approx(2 - 0.4095, abs=1e-5)
