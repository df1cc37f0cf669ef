"""On the corpus meshes, hits agree with Embree's and distances with trimesh's."""

import functools

import needs
import numpy as np
import pytest
from reference import unit
from scene_graphs import tracer_of

import gpurt

MESHES = ("bunny.ply", "dragon_vrip_res2.ply", "sponza.obj", "staircase.ply")


@functools.cache
def load(path):
    """Rounded to float32 first, as Embree would, so that all are given the same surface."""
    trimesh = needs.package("trimesh")
    mesh = trimesh.load(path, force="mesh", process=False)
    return trimesh.Trimesh(mesh.vertices.astype("f4"), mesh.faces, process=False)


@pytest.mark.parametrize("name", MESHES)
def test_hits_agree_with_embree(backend, corpus, name):
    mesh, rng = load(corpus / "meshes" / name), np.random.default_rng(0)
    embree = needs.package("embreex.rtcore_scene").EmbreeScene(robust=True)
    needs.package("embreex.mesh_construction").TriangleMesh(embree, mesh.vertices.astype("f4"), mesh.faces.astype("i4"))
    origins, directions = (
        rng.uniform(*mesh.bounds, (5000, 3)).astype("f4"),
        unit(rng.normal(size=(5000, 3))).astype("f4"),
    )
    theirs = embree.run(origins, directions, output=1)
    ours = tracer_of(backend, gpurt.Mesh(mesh.vertices, mesh.faces)).intersect(origins, directions)
    assert np.array_equal(ours.hit, theirs["primID"] >= 0)
    np.testing.assert_allclose(ours.t[ours.hit], theirs["tfar"][ours.hit], rtol=1e-4, atol=1e-6 * mesh.scale)
    same = ours.hit & (ours.face_id == theirs["primID"])  # Where faces coincide, either is right.
    assert same.sum() > 0.97 * ours.hit.sum() > 1000
    np.testing.assert_allclose(ours.normal[same], unit(theirs["Ng"][same]), atol=1e-3)


@pytest.mark.parametrize("name", MESHES)
def test_distances_agree_with_trimesh(backend, corpus, name):
    """trimesh tries every triangle whose box is within our distance, and a little more."""
    mesh, rng, trimesh = load(corpus / "meshes" / name), np.random.default_rng(1), needs.package("trimesh")
    near = mesh.vertices[rng.integers(len(mesh.vertices), size=15)] + 0.003 * mesh.scale * rng.normal(size=(15, 3))
    points = np.vstack([near, rng.uniform(*mesh.bounds, (10, 3))])
    found = tracer_of(backend, gpurt.Mesh(mesh.vertices, mesh.faces)).closest_point(points)
    triangles = np.array(mesh.triangles)
    lower, upper = triangles.min(axis=1), triangles.max(axis=1)
    for point, distance in zip(points, found.distance, strict=True):
        gaps = np.maximum(np.maximum(lower - point, point - upper), 0)
        # trimesh's tolerances are absolute, so it is given a large copy.
        candidates = (triangles[np.einsum("ij,ij->i", gaps, gaps) <= (1.1 * distance) ** 2] - point) * 1e4
        feet = trimesh.triangles.closest_point(candidates, np.zeros((len(candidates), 3)))
        assert distance == pytest.approx(np.nanmin(np.linalg.norm(feet, axis=1)) / 1e4, abs=1e-6 * mesh.scale)


def test_signed_distances_agree_with_trimesh(backend):
    needs.package("rtree")
    trimesh, points = needs.package("trimesh"), np.random.default_rng(2).uniform(-1, 1, (200, 3)) * (14, 14, 5)
    mesh = trimesh.creation.torus(10, 4)
    ours = tracer_of(backend, gpurt.Mesh(mesh.vertices, mesh.faces)).signed_distance(points)
    np.testing.assert_allclose(ours, -trimesh.proximity.signed_distance(mesh, points), atol=1e-5)
