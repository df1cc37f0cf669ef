"""Shapes that become triangles: within their tolerance of the true surface, without cracks, and with true normals."""

from collections import Counter

import needs
import numpy as np
import pytest
from reference import cube, icosphere, unit
from scipy.interpolate import NdBSpline
from shape_cases import tracer_of

import gpurt

CUBE_QUADS = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
WEIGHTS = np.array([(2, 2, 2), (3, 3, 0), (0, 3, 3), (3, 0, 3), (4, 1, 1)]) / 6


def is_closed(mesh):
    """Whether each edge has one that runs back along it, between points that are the same to the bit."""
    faces = np.unique(mesh.vertices + 0.0, axis=0, return_inverse=True)[1].reshape(-1)[mesh.faces]
    edges = Counter(map(tuple, np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2).tolist()))
    return all(count == 1 and edges[b, a] == 1 for (a, b), count in edges.items())


def volume(mesh):
    return np.linalg.det(mesh.vertices[mesh.faces]).sum() / 6


def inner_points(mesh):
    return (WEIGHTS @ mesh.vertices[mesh.faces]).reshape(-1, 3)


def face_normals(mesh):
    a, b, c = mesh.vertices[mesh.faces].swapaxes(0, 1)
    return unit(np.cross(b - a, c - a))


def check_against(spline, mesh, tolerance):
    """The mesh's own u and v say where on `spline` it should be."""
    uvs = mesh.uvs.astype(float)
    assert np.abs(spline(uvs) - mesh.vertices).max() < 1e-5
    normals = unit(np.cross(spline(uvs, nu=(1, 0)), spline(uvs, nu=(0, 1))))
    assert np.abs(normals - mesh.normals).max() < 1e-3
    offsets = spline(WEIGHTS @ uvs[mesh.faces]) - WEIGHTS @ mesh.vertices[mesh.faces]
    assert tolerance / 30 < np.abs((offsets * face_normals(mesh)[:, None]).sum(-1)).max() <= tolerance
    assert ((face_normals(mesh) * normals[mesh.faces[:, 0]]).sum(-1) > 0).all()


def bumpy_grid(rows, columns, seed=0):
    grid = np.stack(np.meshgrid(np.arange(rows), np.arange(columns), [0.0], indexing="ij"), axis=-1)[:, :, 0]
    return grid + np.random.default_rng(seed).uniform(-1, 1, grid.shape) * (0.2, 0.2, 0.8)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_bezier_and_nurbs_against_scipy(tolerance):
    points, knots = bumpy_grid(4, 4), np.repeat([0.0, 1.0], 4)
    check_against(NdBSpline((knots, knots), points, 3), gpurt.BezierPatches(points, tolerance).as_mesh(), tolerance)
    points = bumpy_grid(7, 5)
    knots = np.array([0, 0, 0, 0, 0.1, 0.5, 0.6, 1, 1, 1, 1]), np.array([-0.7, -0.2, 0, 0.3, 0.8, 1, 1.1, 1.5])
    shape = gpurt.NurbsSurface(points, 3, 2, 5 * knots[0] + 2, knots[1], tolerance=tolerance)
    check_against(NdBSpline(knots, points, (3, 2)), shape.as_mesh(), tolerance)


def test_bezier_patches_meet_without_cracks_whichever_way_they_run():
    """Eight octants of a ball, each with a pole. Half are given backward, and some turned."""
    arc = np.array([(1, 0), (1, 0.5523), (0.5523, 1), (0, 1)])
    octant = np.array([[(r * s, y, r * c) for r, y in arc] for c, s in arc])
    patches = []
    for index, signs in enumerate((x, y, z) for x in (1, -1) for y in (1, -1) for z in (1, -1)):
        patch = octant * signs
        patches.append(np.rot90(patch if np.prod(signs) > 0 else patch[::-1], index) * (1.1, 0.7, 1.3) + 0.123)
    mesh = gpurt.BezierPatches(patches, 1e-3).as_mesh()
    assert is_closed(mesh)
    assert volume(mesh) == pytest.approx(4 / 3 * np.pi * 1.001, rel=5e-3)
    assert np.abs(mesh.normals - unit((mesh.vertices - 0.123) / np.square((1.1, 0.7, 1.3)))).max() < 0.01
    assert set(mesh.face_ids) == set(range(8))


@pytest.mark.parametrize("tolerance", [1e-2, 3e-4])
def test_a_nurbs_sphere(tolerance):
    circle = np.array([(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1), (0, 1)])
    points = np.array([[(r * x, -y, r * z) for r, y in circle[:5]] for x, z in circle])
    weights = 0.5 ** (np.arange(9) % 2 / 2)
    knots = [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4], [0, 0, 0, 1, 1, 2, 2, 2]
    mesh = gpurt.NurbsSurface(points, 2, 2, *knots, np.outer(weights, weights[:5]), tolerance).as_mesh()
    assert np.allclose(np.linalg.norm(mesh.vertices, axis=1), 1.0, rtol=0, atol=1e-12)
    assert tolerance / 10 < 1 - np.linalg.norm(inner_points(mesh), axis=1).min() <= tolerance
    assert is_closed(mesh)
    assert np.abs(mesh.normals - mesh.vertices).max() < 1e-3


def test_a_nurbs_crease_keeps_both_normals():
    mesh = gpurt.NurbsSurface([[(x, y, 1 - abs(x)) for y in (0, 1)] for x in (-1, 0, 1)], 1, 1).as_mesh()
    assert np.allclose(mesh.normals[mesh.faces], face_normals(mesh)[:, None], atol=1e-6)


def test_catmull_clark_of_a_regular_grid_is_the_cubic_b_spline():
    points = bumpy_grid(6, 6)
    quads = [(6 * i + j, 6 * i + j + 6, 6 * i + j + 7, 6 * i + j + 1) for i in range(5) for j in range(5)]
    uvs = np.stack(np.divmod(np.arange(36), 6), axis=-1)
    mesh = gpurt.CatmullClarkSubdivision(points.reshape(-1, 3), quads, tolerance=3e-3, uvs=uvs).as_mesh()
    middle = mesh.faces[np.isin(mesh.face_ids, [5 * i + j for i in (1, 2, 3) for j in (1, 2, 3)])]
    used, faces = np.unique(middle, return_inverse=True)
    inner = gpurt.Mesh(mesh.vertices[used], faces.reshape(-1, 3), mesh.normals[used], mesh.uvs[used])
    check_against(NdBSpline((np.arange(-2.0, 8),) * 2, points, 3), inner, 3e-3)


def test_limit_points_by_hand():
    """A cube's corner goes to half way, and an octahedron's to 1 / (1 + 31/24) of the way."""
    mesh = gpurt.CatmullClarkSubdivision(cube(-1, 1)[0], CUBE_QUADS, levels=2).as_mesh()
    assert np.allclose(mesh.vertices[:8], cube(-1, 1)[0] / 2) and np.allclose(mesh.normals[:8], unit(mesh.vertices[:8]))
    vertices = np.vstack([np.eye(3), -np.eye(3)])
    faces = [(x, y, z) if (x + y + z) % 2 else (x, z, y) for x in (0, 3) for y in (1, 4) for z in (2, 5)]
    mesh = gpurt.LoopSubdivision(vertices, faces, levels=2).as_mesh()
    assert np.allclose(mesh.vertices[:6], vertices * 24 / 55) and np.allclose(mesh.normals[:6], vertices)


def control_meshes():
    rng = np.random.default_rng(1)
    vertices, faces = icosphere(0)
    vertices = vertices + rng.uniform(-0.2, 0.2, vertices.shape)
    yield gpurt.LoopSubdivision, vertices, faces, True
    yield gpurt.LoopSubdivision, vertices, faces[vertices[faces].mean(axis=1)[:, 1] > -0.1], False
    house = np.vstack([cube(-1, 1)[0], (0.2, 2, 0)])
    roofed = [quad for quad in CUBE_QUADS if quad != (2, 3, 7, 6)] + [(2, 3, 8), (3, 7, 8), (7, 6, 8), (6, 2, 8)]
    yield gpurt.CatmullClarkSubdivision, house, roofed, True
    yield gpurt.CatmullClarkSubdivision, house, roofed[1:], False


@pytest.mark.parametrize(("cls", "vertices", "faces", "closed"), list(control_meshes()))
def test_subdivision_is_on_its_limit_surface(cls, vertices, faces, closed):
    """Further levels move no vertex, and their faces turn toward the limit normals."""
    coarse, fine = cls(vertices, faces, levels=2).as_mesh(), cls(vertices, faces, levels=6).as_mesh()
    count = len(coarse.vertices)
    assert np.allclose(fine.vertices[:count], coarse.vertices, rtol=0, atol=1e-12)
    if closed or cls is gpurt.LoopSubdivision:
        assert np.allclose(fine.normals[:count], coarse.normals, atol=1e-5)
    assert np.percentile(np.abs(fine.normals[fine.faces[:, 0]] - face_normals(fine)), 99.9) < 0.05
    assert is_closed(coarse) == closed
    assert set(coarse.face_ids) == set(range(len(faces)))
    if closed:
        tracer, normals = tracer_of(cls(vertices, faces, tolerance=5e-3), "cpu"), fine.normals[::7].astype(float)
        distances = np.abs(tracer.intersect(fine.vertices[::7] + 0.1 * normals, -normals).t - 0.1)
        assert 5e-3 / 10 < distances.max() <= 5e-3


def test_subdivision_survives_a_mesh_that_is_no_manifold():
    vertices = np.random.default_rng(2).normal(size=(9, 3))
    faces = [(0, 1, 2), (0, 1, 3), (1, 0, 4), (4, 5, 6), (6, 6, 7), (0, 1, 2)]
    for cls in (gpurt.LoopSubdivision, gpurt.CatmullClarkSubdivision):
        mesh = cls(vertices, faces, levels=2).as_mesh()
        assert (mesh.vertices >= vertices.min(axis=0) - 1e-12).all() and set(mesh.face_ids) == set(range(6))


def test_a_revolution():
    mesh = gpurt.Revolution([(0, 0), (2, 0), (2, 0), (2, 1), (0, 1)], tolerance=1e-3).as_mesh()
    assert is_closed(mesh)
    wall = gpurt.Mesh(mesh.vertices, mesh.faces[mesh.face_ids == 2])
    assert 0.9e-3 < 2 - np.linalg.norm(inner_points(wall)[:, ::2], axis=1).min() <= 1e-3
    assert volume(mesh) == pytest.approx(4 * np.pi, rel=1e-3)
    assert (mesh.normals[mesh.faces] * face_normals(mesh)[:, None]).sum(-1).min() > 0.999
    angles = np.linspace(0, 2 * np.pi, 25) % (2 * np.pi)
    ring = gpurt.Revolution(np.column_stack([2 + np.cos(angles), np.sin(angles)]), angle=90).as_mesh()
    assert np.allclose(ring.normals, ring.vertices - 2 * unit(ring.vertices * (1, 0, 1)), atol=1e-6)
    assert ring.vertices[:, ::2].min() > -1e-12


@pytest.mark.parametrize("step", [1, -1])
def test_an_extrusion(step):
    outline = [(0, 0), (2, 0), (4, 0), (4, 2), (2, 2), (2, 4), (0, 4), (0, 0)][::step]
    mesh = gpurt.Extrusion(outline, 3, holes=[[(0.5, 0.5), (1.5, 0.7), (1.5, 1.7), (0.5, 1.5)]]).as_mesh()
    assert is_closed(mesh)
    assert volume(mesh) == pytest.approx(33)
    assert np.allclose(mesh.normals[mesh.faces], face_normals(mesh)[:, None], atol=1e-6)
    assert set(mesh.face_ids) == {0, 1, 2, 3}


def test_an_extrusion_with_holes_in_line_has_no_t_junctions():
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    mesh = gpurt.Extrusion(square * 7, holes=[square + np.array([x, y]) for x in (1, 3, 5) for y in (1, 3)]).as_mesh()
    assert volume(mesh) == pytest.approx(43)
    assert is_closed(mesh)


def test_a_concave_polygon_with_normals(backend):
    corners = np.array([(2, 1, 0), (1, 1, 0), (1, 2, 0), (0, 2, 0), (0, 0, 0), (2, 0, 0)])
    probes = [(1.25, 1.25, 1), (0.5, 1.25, 1), (1.5, 0.5, 1)]
    hits = tracer_of(gpurt.Polygon(corners), backend).intersect(probes, (0, 0, -1))
    assert hits.face_id.tolist() == [-1, 0, 0] and hits.front_face[1:].all()
    assert not tracer_of(gpurt.Polygon(corners[::-1]), backend).intersect(probes, (0, 0, -1)).front_face.any()
    leaning = gpurt.Polygon(corners, [(0.6, 0, 0.8)] * 6)
    assert np.allclose(tracer_of(leaning, backend).intersect(probes[1:], (0, 0, -1)).shading_normal, (0.6, 0, 0.8))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gpurt.Polygon([(0, 0, 0), (1, 0, 0)]), "3 vertices"),
        (lambda: gpurt.Polygon(np.eye(3), [(0, 0, 1)]), "1 rows"),
        (lambda: gpurt.BezierPatches(np.zeros((3, 3, 3))), "shape"),
        (lambda: gpurt.BezierPatches(bumpy_grid(4, 4), 1e-300), "raise its tolerance"),
        (lambda: gpurt.NurbsSurface(bumpy_grid(3, 4)), "needs 4"),
        (lambda: gpurt.NurbsSurface(bumpy_grid(4, 4), knots_u=[0, 1]), "needs 8"),
        (lambda: gpurt.NurbsSurface(bumpy_grid(4, 4), knots_v=range(8, 0, -1)), "never fall"),
        (lambda: gpurt.NurbsSurface(bumpy_grid(4, 4), 1, knots_u=[0, 0, 1, 1, 2, 2]), "tears"),
        (lambda: gpurt.NurbsSurface(bumpy_grid(4, 4), weights=[[1]]), "weights"),
        (lambda: gpurt.LoopSubdivision(np.eye(3), [(0, 1, 3)]), "index 3"),
        (lambda: gpurt.LoopSubdivision(np.eye(3), [(0, 1, 2)], levels=16), "lower its levels"),
        (lambda: gpurt.CatmullClarkSubdivision(np.eye(3), [(0, 1)]), "2 corners"),
        (lambda: gpurt.Revolution([(-1, 0), (1, 1)]), "negative"),
        (lambda: gpurt.Revolution([(1, 0), (1, 1)], tolerance=1e-300), "raise its tolerance"),
        (lambda: gpurt.Extrusion([(0, 0), (1, 1), (2, 2)]), "no area"),
        (lambda: gpurt.Extrusion([(0, 0), (1, 0), (0, 1)], holes=[[(5, 5), (5.1, 5), (5, 5.1)]]), "inside"),
    ],
)
def test_bad_shapes_are_refused(make, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        make().as_mesh()


def test_a_trimesh_is_a_mesh():
    trimesh = needs.package("trimesh")
    vertices, faces = cube()
    painted = trimesh.Trimesh(vertices, faces, vertex_colors=[(255, 188, 0, 255)] * 8, process=False)
    mesh = gpurt.Mesh(painted)
    assert np.array_equal(mesh.vertices, vertices) and np.array_equal(mesh.faces, faces) and mesh.normals is None
    assert np.allclose(mesh.colors, (1, 0.5029, 0, 1), atol=1e-3)
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 1), (0, 0, 0)))
    scene.add(painted)
    scene.add(gpurt.SkyLight(1.0))
    assert np.allclose(gpurt.render(scene, backend="cpu", size=(4, 4), spp=4).color, (1, 0.5029, 0), atol=0.01)
    visual = trimesh.visual.TextureVisuals(uv=vertices[:, :2] + 0.5)
    tracer = tracer_of(trimesh.Trimesh(vertices, faces, visual=visual, process=False), "cpu")
    assert np.allclose(tracer.intersect((0.1, 0.2, 3), (0, 0, -1)).uv, (0.6, 0.7))
    assert gpurt.Mesh(trimesh.Trimesh(vertices, faces)).colors is None
    with pytest.raises(gpurt.GpurtError, match="vertices"):
        gpurt.Mesh("bunny.ply")
