"""glTF's accessors, primitives, nodes, skins, morph targets and animation."""

import needs
import numpy as np
import pytest
from gltf_samples import SQUARE, TRIANGLE, Sample, corners, draco_sample, turn
from numpy.testing import assert_allclose, assert_array_equal

import gpurt
from gpurt import SceneWarning


@pytest.fixture
def sample(tmp_path):
    return Sample(tmp_path)


def sparse(sample, rows, values):
    return {
        "count": len(rows),
        "indices": {"bufferView": sample.view(bytes(rows)), "componentType": 5121},
        "values": {"bufferView": sample.view(np.float32(values).tobytes())},
    }


def test_sparse_accessor_without_a_view_is_zeros_then_overrides(sample, any_backend):
    changes = sparse(sample, [1, 2], TRIANGLE[1:])
    sample.show(sample.add("accessors", componentType=5126, count=3, type="VEC3", sparse=changes))
    assert_array_equal(corners(sample.load()), [TRIANGLE])
    assert gpurt.Tracer(sample.load(), any_backend).intersect((0.25, 0.25, 1), (0, 0, -1)).t == 1


def test_sparse_accessor_leaves_its_view_to_others(sample):
    plain = sample.accessor(TRIANGLE)
    sample.show(sample.add("accessors", **sample["accessors"][plain], sparse=sparse(sample, [2], [(0, 5, 0)])))
    sample.show(plain)
    assert_array_equal(corners(sample.load())[:, 2], [(0, 5, 0), (0, 1, 0)])


@pytest.mark.parametrize("copies", [1, 2])
def test_matrix_that_swaps_y_and_z_keeps_the_front(sample, any_backend, copies):
    mesh = sample.mesh(NORMAL=[(0, 0, 1)] * 3)
    for copy in range(copies):
        sample.add("nodes", mesh=mesh, matrix=[1, 0, 0, 0, 0, 0, 1, 0, 0, 1, 0, 0, 5 * copy, 0, 0, 1])
    hits = gpurt.Tracer(sample.load(), any_backend).intersect((0.25, 1, 0.25), (0, -1, 0))
    assert hits.front_face
    assert_allclose([hits.normal, hits.shading_normal], [(0, 1, 0)] * 2, atol=1e-6)


def test_interleaved_and_quantized_attributes(sample):
    rows = np.zeros(3, [("position", "<i2", 4), ("normal", "i1", 4), ("uv", "<u2", 2), ("color", "u1", 4)])
    rows["position"][:, :3], rows["normal"][:, 2] = np.multiply(TRIANGLE, -300), (-128, -127, -64)
    rows["uv"], rows["color"] = (65535, 13107), (255, 51, 0, 102)
    shared = {"bufferView": sample.view(rows.tobytes(), byteStride=20), "count": 3}
    sample.show(
        sample.add("accessors", **shared, componentType=5122, type="VEC3"),
        NORMAL=sample.add("accessors", **shared, byteOffset=8, componentType=5120, type="VEC3", normalized=True),
        TEXCOORD_0=sample.add("accessors", **shared, byteOffset=12, componentType=5123, type="VEC2", normalized=True),
        COLOR_0=sample.add("accessors", **shared, byteOffset=16, componentType=5121, type="VEC4", normalized=True),
    )
    mesh = sample.load().nodes[0].content
    assert_array_equal(mesh.vertices, np.multiply(TRIANGLE, -300))
    assert_allclose(mesh.normals[:, 2], (-1, -1, -64 / 127))
    assert_allclose(mesh.uvs, [(1, 0.8)] * 3)
    assert_allclose(mesh.colors, [(1, 0.2, 0, 0.4)] * 3)


@pytest.mark.parametrize(
    ("mode", "order", "points"),
    [
        (4, [0, 1, 2, 0, 2, 3], [(0.5, -0.5), (-0.5, 0.5)]),
        (5, [0, 1, 3, 2], [(-0.5, -0.5), (0.5, 0.5)]),
        (6, [0, 1, 2, 3], [(0.5, -0.5), (-0.5, 0.5)]),
    ],
)
@pytest.mark.parametrize("indexed", [False, True])
def test_triangle_modes_face_forward_and_number_their_faces(sample, mode, order, points, indexed):
    sample.show(*((SQUARE, order) if indexed else ([SQUARE[index] for index in order], None)), {"mode": mode})
    hits = gpurt.Tracer(sample.load(), "cpu").intersect([(*point, 1) for point in points], (0, 0, -1))
    assert hits.face_id.tolist() == [0, 1] and hits.front_face.all()


def test_degenerate_triangles_of_a_strip_keep_their_rows(sample):
    sample.show(SQUARE, [0, 0, 0, 1, 3], {"mode": 5})
    assert gpurt.Tracer(sample.load(), "cpu").intersect((-0.5, -0.5, 1), (0, 0, -1)).face_id == 2


def test_skipped_points_are_reported_with_one_warning(sample):
    for mode in (0, 4, 0, 0):
        sample.show(more={"mode": mode})
    with pytest.warns(SceneWarning, match=r"sample.glb: meshes\[0\].primitives\[0\] and 2 more: points") as caught:
        assert len(sample.load(points_and_curves=False).nodes) == 1
    assert len(caught) == 1
    with pytest.raises(gpurt.GpurtError, match="points"):
        sample.load(strict=True, points_and_curves=False)


def test_meshes_are_shared_and_hold_only_the_vertices_they_use(sample):
    mesh = sample.mesh([(9, 9, 9)] * 100 + TRIANGLE, [100, 101, 102])
    repainted = sample["meshes"][mesh]["primitives"][0] | {"material": sample.add("materials", name="paint")}
    for index in (mesh, mesh, sample.add("meshes", primitives=[repainted])):
        sample.add("nodes", mesh=index)
    nodes = sample.load().nodes
    assert nodes[0].content is nodes[1].content is nodes[2].content and nodes[2].material.name == "paint"
    assert_array_equal(nodes[0].content.vertices, TRIANGLE)


def test_transforms_compose_as_translation_rotation_scale(sample):
    child = sample.show(node={"translation": [1, 0, 0], "rotation": turn((0, 0, 1), 90), "scale": [2, 3, 1]})
    sample.add("nodes", children=[child], translation=[0, 0, 7], rotation=turn((1, 0, 0), 90))
    assert_allclose(corners(sample.load()), [[(1, 0, 7), (1, 0, 9), (-2, 0, 7)]], atol=1e-12)


def test_a_tree_may_be_very_deep(sample):
    node = sample.show()
    for _ in range(3000):
        node = sample.add("nodes", children=[node], translation=[1, 0, 0])
    assert_array_equal(corners(sample.load())[0, 0], (3000, 0, 0))


def test_hidden_nodes(sample):
    sample.add("nodes", children=[sample.show()], scale=[0, 0, 0])
    sample.add("nodes", children=[sample.show()], extensions={"KHR_node_visibility": {"visible": False}})
    sample.show(node={"name": "seen"})
    assert [node.name for node in sample.load().nodes] == ["seen"]
    sample.show(node={"scale": [1, 1, 0]})
    with pytest.warns(SceneWarning, match=r"nodes\[5\]: hidden"):
        assert len(sample.load().nodes) == 1


def test_the_default_scene_is_read(sample):
    for name in "ab":
        sample.add("scenes", nodes=[sample.show(node={"name": name})])
    sample.tree["scene"] = 1
    with pytest.warns(SceneWarning, match=r"scenes\[1\]: only this one"):
        assert [node.name for node in sample.load().nodes] == ["b"]


def test_instances_lie_within_their_node(sample, backend):
    attributes = sample.attributes(
        TRANSLATION=[(0, 0, 0), (3, 0, 0), (6, 0, 0)],
        ROTATION=sample.accessor([(0, 0, 0, 127), (0, 0, 127, 0), (0, 0, 0, 127)], "int8", normalized=True),
        SCALE=[(1, 1, 1), (2, 2, 2), (0, 0, 0)],
    )
    sample.show(node={"scale": [10, 1, 1], "extensions": {"EXT_mesh_gpu_instancing": {"attributes": attributes}}})
    hits = gpurt.Tracer(sample.load(), backend).intersect([(5, 0.2, 1), (25, -1.2, 1), (61, 0.1, 1)], (0, 0, -1))
    assert hits.object_id.tolist() == [0, 0, -1] and hits.instance_id[0] != hits.instance_id[1]


@pytest.mark.parametrize(
    "options", [{}, {"preserve_order": True}, {"create_metadata": True}, {"compression_level": 10}]
)
def test_draco(tmp_path, options):
    mesh = draco_sample(tmp_path, **options).load().nodes[0].content
    assert len(mesh.faces) == 2
    assert_allclose(mesh.uvs, mesh.vertices[:, :2] / 2 + 0.5, atol=1e-3)
    assert_allclose(mesh.colors[np.argmax(mesh.vertices @ (-1, 1, 0))], (0.2, 0.2, 0.2, 1))


def test_morph_weights_come_from_mesh_then_node_then_animation(sample):
    targets = [
        sample.attributes(POSITION=[(0, 0, 1)] * 3, NORMAL=[(1, 0, 0)] * 3),
        sample.attributes(POSITION=[(0, 0, 10)] * 3, TEXCOORD_0=[(0, 1)] * 3),
    ]
    mesh = sample.mesh(more={"targets": targets}, NORMAL=[(0, 0, 1)] * 3, TEXCOORD_0=[(0, 0)] * 3)
    sample["meshes"][mesh]["weights"] = [0.5, 0.25]
    sample.add("nodes", mesh=mesh)
    sample.animate(sample.add("nodes", mesh=mesh, weights=[-1, 0]), "weights", [0, 2], [0, 0, 1, 2])
    assert_allclose(corners(sample.load())[:, 0, 2], (3, -1))
    assert_allclose(corners(sample.load(time=0.5))[:, 0, 2], (3, 5.25))
    first = sample.load().nodes[0].content
    assert_allclose([*first.normals[0], *first.uvs[0]], (0.5, 0, 1, 0, 0.75))


def arm(sample, **attributes):
    """A shoulder at the origin and an elbow at (1, 0, 0), which bends by 90 degrees in a second."""
    elbow = sample.add("nodes", translation=[1, 0, 0])
    shoulder = sample.add("nodes", children=[elbow], translation=[0, 0, 5])
    inverses = sample.accessor([np.eye(4).ravel(), gpurt.translate((-1, 0, 0)).T.ravel()])
    skin = sample.add("skins", joints=[shoulder, elbow], inverseBindMatrices=inverses)
    joints = sample.accessor([(0, 1, 0, 0)] * 3, "uint8")
    attributes = {"JOINTS_0": joints, "WEIGHTS_0": [(1, 0, 0, 0), (0, 1, 0, 0), (0.5, 0.5, 0, 0)]} | attributes
    node = {"skin": skin, "translation": [100, 0, 0], "scale": [0, 0, 0]}
    sample.show([(0, 0, 0), (2, 0, 0), (1, 1, 0)], node=node, **attributes)
    sample.animate(elbow, "rotation", [0, 1], [turn((0, 0, 1), 0), turn((0, 0, 1), 90)])


def test_skin_follows_its_joints_and_not_its_node(sample):
    arm(sample, NORMAL=[(1, 0, 0)] * 3, TANGENT=[(0, 1, 0, -1)] * 3)
    assert_allclose(corners(sample.load()), [[(0, 0, 5), (2, 0, 5), (1, 1, 5)]])
    bent, half = sample.load(time=1), 0.5**0.5
    assert_allclose(corners(bent), [[(0, 0, 5), (1, 1, 5), (0.5, 0.5, 5)]], atol=1e-6)
    assert_allclose(bent.nodes[0].content.normals, [(1, 0, 0), (0, 1, 0), (half, half, 0)], atol=1e-6)
    assert_allclose(bent.nodes[0].content.tangents, [(0, 1, 0, -1), (-1, 0, 0, -1), (-half, half, 0, -1)], atol=1e-6)


def test_skin_takes_more_sets_of_joints_and_comes_after_morphing(sample):
    weights = sample.accessor([(128, 0, 0, 0)] * 3, "uint8", normalized=True)
    second = {"JOINTS_1": sample.accessor([(1, 0, 0, 0)] * 3, "uint16"), "WEIGHTS_1": weights}
    arm(sample, WEIGHTS_0=weights, more={"targets": [sample.attributes(POSITION=[(2, 0, 0)] * 3)]}, **second)
    sample["meshes"][0]["weights"] = [1]
    # (4, 0) stays with the shoulder, and goes to (1, 3) with the elbow.
    assert_allclose(corners(sample.load(time=1))[0, 1], (2.5, 1.5, 5), atol=1e-6)


def test_joints_that_stretch_and_mirror_keep_normals_and_fronts_true(sample):
    skin = sample.add("skins", joints=[sample.add("nodes", scale=[-2, 1, 1])])
    bound = {"JOINTS_0": sample.accessor([(0, 0, 0, 0)] * 3, "uint8"), "WEIGHTS_0": [(1, 0, 0, 0)] * 3}
    sample.show(np.eye(3), node={"skin": skin}, NORMAL=[(1, 1, 1)] * 3, **bound)
    hits = gpurt.Tracer(sample.load(), "cpu").intersect((-0.5, 0.25, 5), (0, 0, -1))
    assert_allclose([hits.normal, hits.shading_normal], [(-1 / 3, 2 / 3, 2 / 3)] * 2, atol=1e-6)


@pytest.mark.parametrize("interpolation", ["STEP", "LINEAR", "CUBICSPLINE"])
def test_interpolation_agrees_with_scipy(sample, interpolation):
    curves, random = needs.package("scipy.interpolate"), np.random.default_rng(1)
    times, (before, values, after) = np.array([0.5, 1.0, 3.0]), random.normal(size=(3, 3, 3))
    output = np.stack([before, values, after], axis=1).reshape(-1, 3) if interpolation == "CUBICSPLINE" else values
    sample.animate(sample.show(), "translation", times, output, interpolation)
    for time in (-1, 0.5, 0.7, 1, 2.2, 3, 9):
        within, key = np.clip(time, 0.5, 3), int(time >= 1)
        if interpolation == "CUBICSPLINE":
            curve = curves.CubicHermiteSpline(times[key:][:2], values[key:][:2], [after[key], before[key + 1]])
        else:
            curve = curves.interp1d(times, values, "previous" if interpolation == "STEP" else "linear", axis=0)
        assert_allclose(sample.load(time=time).nodes[0].transform[:3, 3], curve(within), atol=1e-6)


def test_rotations_take_the_short_way_at_even_speed(sample):
    rotations = needs.package("scipy.spatial.transform")
    keys = np.random.default_rng(2).normal(size=(6, 4))
    keys[5] = -keys[4]
    keys /= np.linalg.norm(keys, axis=1, keepdims=True)
    sample.animate(sample.show(), "rotation", range(6), keys)
    curve = rotations.Slerp(range(6), rotations.Rotation.from_quat(keys))
    for time in np.arange(5) + 0.3:
        assert_allclose(sample.load(time=time).nodes[0].transform[:3, :3], curve(time).as_matrix(), atol=1e-6)


def test_a_cubic_rotation_is_normalised(sample):
    still = (0, 0, 0, 0)
    keys = [still, turn((0, 0, 1), 0), still, still, turn((0, 0, 1), 120), still]
    sample.animate(sample.show(), "rotation", [0, 1], keys, "CUBICSPLINE")
    assert_allclose(corners(sample.load(time=0.5))[0, 1], (0.5, 0.75**0.5, 0), atol=1e-6)


def test_a_step_is_reached_at_its_time_as_written(sample):
    sample.animate(sample.show(), "scale", [0, 0.1], [(1, 1, 1), (2, 2, 2)], "STEP")
    assert corners(sample.load(time=0.1)).max() == 2


def test_animations_play_together_unless_they_clash(sample):
    first, second = sample.show(), sample.show()
    for node, height in ((first, 1), (second, 2), (first, 3)):
        sample.animate(node, "translation", [0], [(0, 0, height)])
    assert corners(sample.load())[:, 0, 2].tolist() == [0, 0]
    with pytest.warns(SceneWarning, match=r"animations\[2\]: not played"):
        assert corners(sample.load(time=0))[:, 0, 2].tolist() == [1, 2]
