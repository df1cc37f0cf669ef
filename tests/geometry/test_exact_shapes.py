"""What every exact shape must do, against the float64 solutions of shape_cases."""

import numpy as np
import pytest
from reference import random_transform, unit
from shape_cases import CASES, Case, as_traced, every_crossing, gradient, tracer_of

import gpurt
from gpurt.scene.fields import Checked
from gpurt.scene.shapes import Tessellated

each_case = pytest.mark.parametrize("name", CASES)
SOLIDS = [name for name, case in CASES.items() if case.shape.is_solid]
ROUNDING = 2.0**-24


def placed(name, seed):
    case, matrix = CASES[name], random_transform(np.random.default_rng(seed), reach=0.5)
    return Case(case.shape, case.solution.placed(matrix), case.within and case.within.placed(matrix)), matrix


def surface_points(case, rng, count):
    origins, directions = rng.uniform(-1.3, 1.3, (30 * count, 3)), unit(rng.normal(size=(30 * count, 3)))
    t = case.crossings(origins[:count], directions[:count])
    if (np.abs(t) < 3).sum() < count // 4:
        t = case.crossings(origins, directions)
    rows, columns = np.nonzero(np.abs(t) < 3)
    chosen = rng.integers(len(rows), size=count)
    return (origins[rows] + t[rows, columns, None] * directions[rows])[chosen]


def rays(case, kind, rng, count):
    points, directions = surface_points(case, rng, count), as_traced(rng.normal(size=(count, 3)))
    normals = unit(gradient(case.solution.distance, points))
    if kind == "grazing":
        directions = as_traced(np.cross(normals, directions))
        points += normals * rng.choice([-1, 1], (count, 1)) * 10 ** rng.uniform(-7, -2, (count, 1))
        directions = as_traced(directions + normals * rng.normal(size=(count, 1)) * 1e-3)
    if kind == "inside":
        return points - normals * 10 ** rng.uniform(-4, -2, (count, 1)), directions
    return points - directions * (1e4 if kind == "far" else 3.0), directions


@each_case
@pytest.mark.parametrize("kind", ["plain", "grazing", "inside", "far"])
def test_crossings_match_float64(rounding_backend, name, kind):
    """Wherever the answer is not within rounding of being another, there are the same crossings at the same t."""
    case, matrix = placed(name, 1)
    origins, directions = rays(case, kind, np.random.default_rng(2), 500)
    tracer = tracer_of(case.shape, rounding_backend, matrix)
    found = every_crossing(tracer, origins, directions)
    # Taking a ray into the shape's space moves it, and turns it, by a few roundings.
    slack = 4 * ROUNDING * 1e4 if kind == "far" else 1e-5
    turn = 0 if kind == "far" else 4 * ROUNDING
    sideways = unit(np.cross(directions, (0.3, 0.5, 0.8)))
    shifts = [0, sideways, -sideways, np.cross(directions, sideways), np.cross(sideways, directions)]
    nearby = np.array([case.crossings(origins + slack * shift, directions + turn * shift) for shift in shifts])
    nearby = np.sort(np.where(nearby > 0, nearby, np.inf), axis=-1)
    counts = np.isfinite(nearby).sum(-1)
    is_clear = (counts == counts[0]).all(axis=0) & (np.where(np.isfinite(nearby), nearby, 0).max(axis=(0, 2)) < 2e4)
    assert is_clear.mean() > 0.3
    wrong = np.isfinite(found).sum(-1) != counts[0]
    # A sliver at an edge can be narrower than the five rays are apart.
    assert (wrong & is_clear).sum() <= (2 if kind == "far" else 0)
    is_clear &= ~wrong
    width = min(found.shape[1], nearby.shape[-1])
    t, nearby = found[is_clear, :width], nearby[:, is_clear, :width]
    assert (t >= nearby.min(axis=0) * (1 - 8 * ROUNDING) - slack).all()
    assert (t <= nearby.max(axis=0) * (1 + 8 * ROUNDING) + slack).all()

    hits = tracer.intersect(origins, directions)
    points = hits.point[np.isfinite(hits.t) & (np.abs(hits.point).max(axis=1) < 5)]
    assert np.abs(case.solution.distance(points)).max() < (slack if kind == "far" else 1e-5)


@pytest.mark.parametrize("name", SOLIDS)
def test_crossings_of_a_solid_come_in_pairs(rounding_backend, name):
    """Even for rays that only touch it, and from so far that both crossings round to one t."""
    case, matrix = placed(name, 3)
    rng = np.random.default_rng(4)
    origins, directions = rays(case, "grazing", rng, 1000)
    origins -= directions * rng.choice([5.0, 1e3, 1e5], (1000, 1))
    counts = np.isfinite(every_crossing(tracer_of(case.shape, rounding_backend, matrix), origins, directions)).sum(1)
    assert counts.any()
    assert not (counts % 2).any()


@pytest.mark.parametrize(
    "shape",
    [
        gpurt.Box(),
        gpurt.Cylinder((0, -1, 0), (0, 1, 0)),
        gpurt.Cone((0, -1, 0), (0, 1, 0)),
        gpurt.Torus(major_radius=0.75),
        gpurt.Torus(major_radius=0.5, minor_radius=0.5),
        gpurt.Quadric((1, -1, 1, 0, 0, 0, 0, 0, 0, 0)),
        gpurt.ConvexPolyhedron([(x, y, z, -1) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]),
        gpurt.Implicit("max(abs(x), max(abs(y), abs(z))) - 0.5", resolution=9),
        gpurt.Implicit("x * y * z", resolution=17),
        gpurt.Difference([gpurt.Box(), gpurt.Box((0, 0, 0), (1, 1, 1)), gpurt.Cylinder((0, -1, 0), (0, 1, 0), 0.5)]),
    ],
    ids=lambda shape: type(shape).__name__,
)
def test_edges_rims_and_apexes_count_once(rounding_backend, shape):
    steps = np.array([(x, y, z) for x in range(-2, 3) for y in range(-2, 3) for z in range(-2, 3)], float)
    targets, directions = np.broadcast_arrays(steps[:, None] / 2, steps[steps.any(axis=1)][::3])
    origins, directions = (targets - 4 * directions).reshape(-1, 3), directions.reshape(-1, 3)
    counts = np.isfinite(every_crossing(tracer_of(shape, rounding_backend), origins, directions)).sum(1)
    assert counts.any()
    assert not (counts % 2).any()


@each_case
def test_normals_and_bounds(any_backend, name):
    case, matrix = placed(name, 5)
    origins, directions = rays(case, "plain", np.random.default_rng(6), 40)
    tracer = tracer_of(case.shape, any_backend, matrix)
    hits = tracer.intersect(origins, directions)
    points = hits.point[found := np.isfinite(hits.t)]
    assert found.sum() > 30
    assert np.abs(hits.normal[found] - unit(gradient(case.solution.distance, points))).max() < 1e-3
    assert np.abs(hits.shading_normal[found] - hits.normal[found]).max() < 1e-3
    if name not in ("plane", "crater"):
        assert (points >= tracer.bounds[0] - 1e-5).all() and (points <= tracer.bounds[1] + 1e-5).all()


@each_case
def test_tangents_are_how_the_point_moves_with_u_and_v(name):
    from gpurt.kernels.flags import VARIANTS
    from gpurt.kernels.lang import Vec3, checked_record, running_with
    from gpurt.kernels.layout.world import World
    from gpurt.kernels.shapes.dispatch import shape_cross, shape_geometry

    def array(v):
        return np.array([v.x, v.y, v.z], float)

    rng, checked = np.random.default_rng(7), []
    with tracer_of(CASES[name].shape, "numpy")._built.reading() as tables, running_with(VARIANTS["full"]):
        world = checked_record(World, tables.world)
        shape = world.instances[0]
        size = 0.1 if name == "roomy ellipsoid" else 1.0
        while len(checked) < 12:
            origin, direction = rng.uniform(-size, size, 3), rng.normal(size=3)
            with np.errstate(all="ignore"):
                crossing = shape_cross(world, shape, Vec3(*origin), Vec3(*direction), 0.0, np.inf)
                if not crossing.t < 3:
                    continue
                patch = shape_geometry(world, shape, crossing.face, crossing.barycentrics, True)
                steps = [along * (2e-4 / np.linalg.norm(array(along))) for along in (patch.dpdu, patch.dpdv)]
                beside = [shape_geometry(world, shape, crossing.face, patch.point + step, True) for step in steps]
            for other in beside:
                expected = array(patch.dpdu) * (other.u - patch.u) + array(patch.dpdv) * (other.v - patch.v)
                checked.append(np.linalg.norm(array(other.point - patch.point) - expected) / 2e-4)
            assert abs(unit(array(patch.normal)) @ unit(np.array([array(step) for step in steps])).T).max() < 1e-4
    assert max(checked) < 0.05


CONVEX = ["sphere", "plane", "disc", "box", "cylinder", "wire", "cone", "frustum", "dodecahedron", "paraboloid"]


@pytest.mark.parametrize("name", [*CONVEX, "roomy ellipsoid", "csg lens", "implicit wedge"])
@pytest.mark.parametrize(("size", "offset", "distance"), [(1, 0, 4), (1e-3, 5, 4), (1e3, 1e7, 4), (1, 0, 1e4)])
def test_no_acne_in_a_furnace(rounding_backend, name, size, offset, distance):
    """A convex grey shape under a white sky is as bright as its albedo, unless a ray hits the surface it left."""
    extra = {
        "csg lens": gpurt.Intersection([gpurt.Sphere((0.5, 0, 0)), gpurt.Sphere((-0.5, 0, 0)), gpurt.Plane()]),
        "implicit wedge": gpurt.Implicit("x + 0.3 * y + 0.7 * z - 0.1", resolution=50),
    }
    matrix = gpurt.translate([offset] * 3) @ gpurt.scale(size) @ random_transform(np.random.default_rng(8), 0.0)
    eye = offset + size * distance * unit(np.array([0.5, 0.7, 0.6]))
    scene = gpurt.Scene(gpurt.Camera.look_at(eye, [offset] * 3, fov_y=120 / distance))
    scene.add(extra.get(name) or CASES[name].shape, gpurt.Diffuse(0.5), matrix)
    scene.add(gpurt.SkyLight(1.0))
    color = gpurt.render(scene, backend=rounding_backend, size=(64, 64), spp=1, max_bounces=1).color[..., 0]
    assert np.isclose(color, 0.5, atol=1e-3).sum() > 5
    assert (np.isclose(color, 0.5, atol=1e-3) | np.isclose(color, 1.0, atol=1e-3)).all()


@pytest.mark.parametrize("name", [name for name in SOLIDS if name != "roomy ellipsoid"])
def test_no_acne_on_the_way_through(rounding_backend, name):
    """Glass that does not bend light absorbs by the length inside it, unless a ray meets a crossing twice."""
    case, matrix = placed(name, 9)
    camera = gpurt.Camera(gpurt.translate((0, 0, 5)), "orthographic", extent=3.0)
    scene = gpurt.Scene(camera, gpurt.Settings(roulette_after=64, max_bounces=64))
    scene.add(case.shape, gpurt.Glass(1.0, color=0.5), matrix)
    scene.add(gpurt.SkyLight(1.0))
    color = gpurt.render(scene, backend=rounding_backend, size=(64, 64), spp=1).color[..., 0]
    crossings = np.round(-np.log2(np.maximum(color, 1e-9)))
    assert (crossings > 0).sum() > 5
    assert not (crossings % 2).any()


@pytest.mark.parametrize("minor", [0.3, 0.01, 0.001])
@pytest.mark.parametrize("distance", [3, 1e4])
def test_the_torus_has_no_speckle(rounding_backend, minor, distance):
    """Every ray that passes through the tube hits it, and none does that passes outside, by a margin of rounding."""
    rng, count = np.random.default_rng(10), 20_000
    around, across = rng.uniform(0, 2 * np.pi, (2, count, 1))
    outward = np.hstack([np.cos(around), 0 * around, np.sin(around)])
    normals = outward * np.cos(across) + (0, 1, 0) * np.sin(across)
    directions = as_traced(np.cross(normals, rng.normal(size=(count, 3))))
    margin = 2e-6 if distance == 3 else min(minor, 2e-3)
    tracer = tracer_of(gpurt.Torus(major_radius=1.0, minor_radius=minor), rounding_backend)
    if minor >= 2e-3 or distance == 3:
        assert tracer.occluded(outward + normals * (minor - margin) - distance * directions, directions).all()
    outer = np.cos(across[:, 0]) > 0  # The tangent planes there have the whole torus on one side.
    clear = outward + normals * (minor + max(margin, 2e-7 * distance)) - distance * directions
    assert not tracer.occluded(clear[outer], directions[outer]).any()


@pytest.mark.parametrize("kind", ["disc", "csg"])
def test_an_exact_shape_can_be_a_lamp(backend, kind):
    """A disc of radius 1, at a height of 1, fills half of the projected sky."""
    glow = gpurt.Emissive(2.0)
    lamp = gpurt.Disc((0, 1, 0), (0, -1, 0))
    if kind == "csg":
        lamp = gpurt.Intersection([gpurt.Sphere((0, 1, 0)), gpurt.Part(gpurt.Plane((0, 1, 0), (0, -1, 0)), glow)])
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 0.5, 0.1), (0, 0, 0), fov_y=1))
    scene.add(gpurt.Plane(), gpurt.Diffuse(0.8))
    scene.add(lamp, glow if kind == "disc" else None)
    color = gpurt.render(scene, backend=backend, size=(16, 16), spp=32, max_bounces=1).color
    assert color.mean() == pytest.approx(0.8, rel=0.02)


def test_every_exact_shape_has_a_case():
    shapes = {cls for cls in Checked.types.values() if issubclass(cls, gpurt.Shape)}
    exact = {cls for cls in shapes if not issubclass(cls, Tessellated | gpurt.Mesh)}
    # A cloud is not one solid, so test_clouds.py has its float64 solutions.
    assert exact - {gpurt.Union, gpurt.Points, gpurt.Curves} <= {type(case.shape) for case in CASES.values()}


def test_face_ids_and_texture_coordinates(backend):
    outward = np.repeat(np.eye(3), 2, axis=0) * np.tile([-1, 1], 3)[:, None]
    assert tracer_of(gpurt.Box(), backend).intersect(3 * outward, -outward).face_id.tolist() == [0, 1, 2, 3, 4, 5]
    hits = tracer_of(gpurt.Cylinder((0, -1, 0), (0, 1, 0)), backend).intersect(3 * outward, -outward)
    assert hits.face_id.tolist() == [0, 0, 1, 2, 0, 0]
    assert np.allclose(hits.uv[[0, 1, 5]], [(0.25, 0.5), (0.75, 0.5), (0.5, 0.5)])
    for shape, uv in ((gpurt.Box(), (0.75, 0.6)), (gpurt.Disc(normal=(0, 0, 1)), (0.75, 0.6))):
        assert np.allclose(tracer_of(shape, backend).intersect((0.5, 0.2, 3), (0, 0, -1)).uv, uv)
    assert np.allclose(tracer_of(gpurt.Plane(), backend).intersect((5, 1, -7), (0, -1, 0)).uv, (5, 7))


def test_update_follows_a_changed_shape(backend):
    ring, hole = gpurt.Torus(center=(5, 0, 0)), gpurt.Sphere((0, 1, 0), 0.5)
    scene = gpurt.Scene()
    scene.add(ring)
    scene.add(gpurt.Difference([gpurt.Box(), hole]))
    tracer = gpurt.Tracer(scene, backend)
    ring.minor_radius, hole.radius = 0.5, 0.75
    tracer.update()
    assert np.allclose(tracer.intersect([(6, 2, 0), (0, 2, 0)], (0, -1, 0)).t, (1.5, 1.75))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gpurt.Box((0, 0, 0), (1, 0, 1)), "greater than lower"),
        (lambda: gpurt.Disc(inner_radius=1), "less than its radius"),
        (lambda: gpurt.Cylinder((1, 1, 1), (1, 1, 1)), "same point"),
        (lambda: gpurt.Cone(base_radius=0), "above 0"),
        (lambda: gpurt.Plane(normal=(0, 0, 0)), "direction"),
        (lambda: gpurt.Torus(minor_radius=-1), "minor_radius"),
        (lambda: gpurt.Quadric([0] * 9 + [1]), "no surface"),
        (lambda: gpurt.ConvexPolyhedron([(1, 0, 0, -1)]), "from 4"),
        (lambda: gpurt.ConvexPolyhedron([(1, 0, 0, -1), (-1, 0, 0, -1), (0, 1, 0, -1), (0, -1, 0, -1)]), "open"),
        (lambda: gpurt.ConvexPolyhedron([(1, 0, 0, 1), (0, 1, 0, 1), (0, 0, 1, 1), (-1, -1, -1, 1)]), "no finite"),
        (lambda: gpurt.ConvexPolyhedron([(1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)]), "row 3"),
    ],
)
def test_bad_shapes_are_refused(make, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        make()
