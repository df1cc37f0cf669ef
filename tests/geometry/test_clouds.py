"""Points and curves, against float64 solutions that try every element."""

import numpy as np
import pytest
from reference import unit

import gpurt
from gpurt import Curves, Points


def tracer_of(shape, backend="cpu", transform=None, **options):
    scene = gpurt.Scene()
    scene.add(shape, transform=transform)
    return gpurt.Tracer(scene, backend, **options)


def rays_at(rng, count, reach=1.0):
    origins = 3 * unit(rng.normal(size=(count, 3))) * rng.random((count, 1))
    return origins, unit(rng.uniform(-reach, reach, (count, 3)) - origins)


def ball_crossings(centers, radii, origins, directions):
    """(rays, balls, 2): where each ray enters and leaves each ball, or inf."""
    offsets = centers - origins[:, None]
    middle = np.einsum("ijk,ik->ij", offsets, directions)
    half2 = radii**2 - ((offsets - middle[..., None] * directions[:, None]) ** 2).sum(axis=-1)
    t = middle[..., None] + np.sqrt(np.maximum(half2, 0))[..., None] * [-1, 1]
    return np.where((half2 > 0)[..., None] & (t > 0), t, np.inf)


def hull_distance(points, a, b, radius_a, radius_b):
    """The signed distance to the hull of two balls, by a ternary search among the balls between them."""

    def to_ball(s):
        return np.linalg.norm(points - a - s[..., None] * (b - a), axis=-1) - radius_a - s * (radius_b - radius_a)

    low, high = np.zeros(points.shape[:-1]), np.ones(points.shape[:-1])
    for _ in range(40):
        one, two = (2 * low + high) / 3, (low + 2 * high) / 3
        is_left = to_ball(one) < to_ball(two)
        low, high = np.where(is_left, low, one), np.where(is_left, two, high)
    return to_ball(low)


@pytest.mark.parametrize("count", [1, 3, 700])
def test_a_ray_meets_the_nearest_ball(any_backend, count):
    accel = "grid" if (any_backend.name, count) == ("numpy", 3) else "bvh"
    rng = np.random.default_rng(count)
    centers, radii = rng.uniform(-1, 1, (count, 3)) * (count > 1), rng.uniform(0.3, 1, count) / count**0.4
    origins, directions = rays_at(rng, 40 if any_backend.name == "numpy" else 1000)
    tracer = tracer_of(Points(centers, radii), any_backend, accel=accel)
    hits, expected = tracer.intersect(origins, directions), ball_crossings(centers, radii, origins, directions)
    nearest = expected.min(axis=-1)
    assert 0.1 < hits.hit.mean() < 1.0
    np.testing.assert_allclose(hits.t, nearest.min(axis=1), rtol=1e-4, atol=1e-5)
    faces = hits.face_id[hits.hit]
    np.testing.assert_array_equal(faces, nearest.argmin(axis=1)[hits.hit])
    np.testing.assert_allclose(
        hits.point[hits.hit], centers[faces] + radii[faces, None] * hits.normal[hits.hit], atol=1e-5
    )
    np.testing.assert_array_equal(tracer.count(origins, directions), np.isfinite(expected).sum(axis=(1, 2)))
    np.testing.assert_array_equal(tracer.occluded(origins, directions, t_max=1.0), nearest.min(axis=1) <= 1.0)


SEGMENTS = {
    "tube": ((-0.7, -0.2, 0.1), (0.6, 0.4, -0.2), 0.3, 0.3),
    "taper": ((-0.7, -0.2, 0.1), (0.6, 0.4, -0.2), 0.6, 0.0),
    "stubby": ((0, 0, 0), (0, 0.5, 0), 0.4, 0.85),
    "swallowed": ((0, 0, 0), (0.1, 0.1, 0), 0.2, 0.8),
    "no-length": ((0.1, 0, 0), (0.1, 0, 0), 0.5, 0.5),
}


@pytest.mark.parametrize("name", SEGMENTS)
def test_a_segment_is_the_hull_of_its_two_balls(rounding_backend, name):
    a, b, *radii = (np.array(value, float) for value in SEGMENTS[name])
    origins, directions = rays_at(np.random.default_rng(0), 300, 0.8)
    tracer = tracer_of(Curves([a, b], [2], radii), rounding_backend)
    along = np.linspace(0, 6, 241)
    distances = hull_distance(origins[:, None] + along[:, None] * directions[:, None], a, b, *radii)
    is_clear = np.abs(distances.min(axis=1)) > 0.02
    crossings = np.abs(np.diff(distances < 0, axis=1)).sum(axis=1)
    np.testing.assert_array_equal(tracer.count(origins, directions)[is_clear], crossings[is_clear])
    hits = tracer.intersect_all(origins, directions)
    reached = origins[hits.ray_id] + hits.t[:, None] * directions[hits.ray_id]
    assert len(hits.t) > 100 and np.abs(hull_distance(reached, a, b, *radii)).max() < 1e-5
    np.testing.assert_allclose(hits.point, reached, atol=1e-5)
    np.testing.assert_allclose(hull_distance(hits.point + 0.1 * hits.normal, a, b, *radii), 0.1, atol=1e-4)


def test_a_wire_far_longer_than_it_is_thick_keeps_its_radius(rounding_backend):
    tracer, x = tracer_of(Curves([(-50, 0, 0), (50, 0, 0)], [2], 0.002), rounding_backend), np.linspace(-49, 49, 99)
    for aside, height in [(0.0, 0.002), (0.0016, 0.0012), (0.0021, None)]:
        hits = tracer.intersect(np.column_stack([x, x * 0 + 3, x * 0 + aside]), (0, -1, 0))
        assert not hits.hit.any() if height is None else np.allclose(hits.t, 3 - height, rtol=0, atol=2e-5)


def test_curves_are_not_joined_to_each_other():
    curves = Curves([(0, 0, 0), (1, 0, 0), (2, 0, 0), (4, 0, 0), (5, 0, 0)], [3, 2], 0.1)
    hits = tracer_of(curves).intersect([(x, 1, 0) for x in (0.25, 1.5, 3, 4.5)], (0, -1, 0))
    assert hits.face_id.tolist() == [0, 1, -1, 3] and hits.uv[:, 0] == pytest.approx([0.25, 0.5, 0, 0.5])
    np.testing.assert_allclose(curves.bounds, [(-0.1, -0.1, -0.1), (5.1, 0.1, 0.1)])


@pytest.mark.parametrize("offset", [0.0, 1e6])
@pytest.mark.parametrize("kind", ["points", "curves"])
def test_a_ray_that_leaves_an_element_does_not_hit_it_again(rounding_backend, kind, offset):
    """A convex shape in a furnace shows its albedo, which any false hit would lower. The far point widens the cloud."""
    points = np.array([(0, 0, 0), (0.02, 0.01, 0), (90, 80, 70), (90, 80, 71)]) + offset
    shape = Points(points[::2], 0.03) if kind == "points" else Curves(points, [2, 2], [0.03, 0.02, 1, 1])
    scene = gpurt.Scene(gpurt.Camera.look_at(points[0] + (0, 0.1, 0.3), points[0], fov=6))
    scene.add(shape, gpurt.Diffuse(0.5))
    scene.add(gpurt.SkyLight(1.0))
    np.testing.assert_allclose(
        gpurt.render(scene, backend=rounding_backend, size=(16, 16), spp=8).color, 0.5, atol=1e-4
    )


def test_colours_show_without_a_material_and_blend_along_a_curve(any_backend):
    colors = np.array([(1.0, 0, 0), (0, 0.5, 1)])
    for shape, x, expected in [
        (Points([(0, 0, 0), (1, 0, 0)], 0.2, colors), [0, 1], colors),
        (Curves([(0, 0, 0), (1, 0, 0)], [2], 0.2, colors), [0.25], [0.75 * colors[0] + 0.25 * colors[1]]),
        (Points([(0, 0, 0), (1, 0, 0)], 0.2).colored([3, 7], "gray"), [0, 1], [(0, 0, 0), (1, 1, 1)]),
    ]:
        hits = tracer_of(shape, any_backend).intersect([(at, 1, 0) for at in x], (0, -1, 0), fields="albedo")
        np.testing.assert_allclose(hits.albedo, expected, atol=1e-6)


def test_a_cloud_can_be_instanced_moved_and_changed():
    cloud, scene = Points([(0, 0, 0), (1, 0, 0)], 0.1), gpurt.Scene()
    group = gpurt.Group()
    group.add(cloud, transform=gpurt.scale(2))
    scene.add(group)
    node = scene.add(group, transform=gpurt.translate((0, 0, 5)))
    tracer = gpurt.Tracer(scene, "cpu")
    assert tracer.intersect([(2, 1, 0), (2, 1, 5)], (0, -1, 0)).t == pytest.approx([0.8, 0.8])
    cloud.positions, node.transform = [(1, -1, 0), (7, 7, 7), (8, 8, 8)], gpurt.translate((0, -1, 5))
    tracer.update()
    hits = tracer.intersect([(2, 1, 0), (2, 1, 5)], (0, -1, 0))
    assert hits.t == pytest.approx([2.8, 3.8]) and hits.face_id.tolist() == [0, 0]


@pytest.mark.parametrize("side", [20, 150, 500])
def test_the_default_radius_just_closes_a_grid(side):
    grid = np.mgrid[:side, :side, :1].reshape(3, -1).T * 0.25 @ gpurt.rotate((1, 2, 3), 40)[:3, :3]
    assert Points(np.vstack([grid, grid[::3], [(1e4, 0, 0)]])).radii == pytest.approx(
        0.72 * 0.25, rel=0.45 if side == 20 else 1e-6
    )


def test_a_strand_that_stays_has_no_flow_when_another_moves():
    still, camera = [(-1, 0, 0), (1, 0, 0)], gpurt.Camera.look_at((0, 0, 4), (0, 0, 0))
    tracer = tracer_of(curves := Curves([*still, (0, 5, 0), (1, 5, 0)], [2, 2], 0.2))
    start = tracer.snapshot(camera, (32, 32))
    curves.points = [*still, (0, 9, 0), (7, 30, 0)]
    tracer.update()
    assert np.nanmax(np.abs(tracer.flow(start, camera)["flow"])) < 1e-3


def test_degenerate_clouds():
    assert not tracer_of(Points(np.empty((0, 3)))).intersect((0, 0, 0), (0, 0, 1)).hit
    assert not tracer_of(Curves([], [], 0.1)).intersect((0, 0, 0), (0, 0, 1)).hit
    hits = tracer_of(Points(np.ones((5000, 3)))).intersect((1, 1, 5), (0, 0, -1))
    assert (hits.t, hits.face_id) == (pytest.approx(3.0), 0)
    with pytest.warns(gpurt.SceneWarning, match="too wide for so small a radius"):
        tracer_of(Points([(0, 0, 0), (1e4, 0, 0)], 1e-4))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Points([(0, 0)]), r"Points.positions must be an array of shape \(n, 3\)"),
        (lambda: Points([(0, 0, np.nan)]), "nan in row 0"),
        (lambda: Points([(0, 0, 0)], -1), "Points.radius"),
        (lambda: Points([(0, 0, 0)], [1, 2]), "Points.radius has 2 rows, but there are 1 points"),
        (lambda: Points([(0, 0, 0)], colors=np.ones((2, 3))), "Points.colors has 2 rows"),
        (lambda: Points([(0, 0, 0)]).colored([1, 2]), "one number for each of 1 points"),
        (lambda: Curves(np.eye(3), [2], 1), "add up to 2, but there are 3 points"),
        (lambda: Curves(np.eye(3), [2, 1], 1), "at least 2 points"),
        (lambda: gpurt.Union([Points([(0, 0, 0)])]), "cannot be part of a CSG solid"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        make()
