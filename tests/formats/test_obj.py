"""Wavefront OBJ: geometry, groups and messages."""

import numpy as np
import pytest
from models import SAMPLES, TRI, at_corners, described, face_ids, only_mesh, probe, write

import gpurt
from gpurt import GpurtError, SceneWarning
from gpurt.formats import obj
from gpurt.formats.common import scanner
from gpurt.formats.common.polygons import triangulate


@pytest.fixture
def load(tmp_path):
    return lambda text, **options: gpurt.load(write(tmp_path, "a.obj", text), **options)


def test_negative_indices_count_back_from_their_own_line(load, any_backend):
    scene = load(TRI + "f -3 -2 -1\n" + TRI.replace("0\n", "-1\n") + "f -3 -2 -1\n")
    assert probe(scene, any_backend, 0.25, 0.25) == [(1, 0), (2, 1)]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", " \n"])
def test_a_backslash_continues_a_face(load, any_backend, end):
    scene = load(f"{TRI}f 1 \\{end}2\\{end}3{end}")
    assert len(only_mesh(scene).faces) == 1
    assert probe(scene, any_backend, 0.25, 0.25) == [(1, 0)]


def test_a_concave_face_keeps_its_notch(load, any_backend):
    points = [(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0)]
    scene = load("".join(f"v {x} {y} 0\n" for x, y in points) + "f 1 2 3 4 5 6\n")
    assert probe(scene, any_backend, 1.25, 1.25) == []
    assert probe(scene, any_backend, 0.5, 1.25) == [(1, 0)]


@pytest.mark.parametrize("seed", range(4))
def test_triangles_of_star_shaped_polygons_have_their_area_and_side(seed):
    random = np.random.default_rng(seed)
    sizes = random.integers(4, 10, 200)
    frame = np.linalg.qr(random.normal(size=(3, 3)))[0]
    turns = [2 * np.pi * (np.arange(size) + 0.6 * random.random(size)) / size for size in sizes]
    flats = [np.exp(1j * turn) * random.uniform(0.05, 1, len(turn)) for turn in turns]
    flat = np.concatenate(flats)
    vertices = np.column_stack([flat.real, flat.imag]) @ frame[:2]
    triangles, owners = triangulate(vertices, np.arange(len(flat)), sizes)
    a, b, c = vertices[triangles.T]
    areas = np.cross(b - a, c - a) @ np.cross(frame[0], frame[1]) / 2
    assert areas.min() > 0
    assert np.bincount(owners, areas) == pytest.approx([np.vdot(z, np.roll(z, -1)).imag / 2 for z in flats])


def test_face_ids_count_the_files_faces_across_groups(load):
    text = TRI + "v 1 1 0\no a\nf 1 2 4 3\ng b\nf 1 2 3\nf 1 2\no a\nf 2 4 3\no c\nf 1 2 4\n"
    with pytest.warns(SceneWarning, match=r"a\.obj:9: faces of fewer than three"):
        scene = load(text)
    assert {node.name: face_ids(node.content) for node in scene.nodes} == {"a": [0, 0, 3], "a/b": [1], "c": [4]}
    assert [len(node.content.vertices) for node in scene.nodes] == [4, 3, 3]


@pytest.mark.parametrize("groups", [1, 5])
def test_every_corner_keeps_its_own_values(load, groups):
    random = np.random.default_rng(groups)
    lists = {
        name: random.integers(1, 99, (count, width))
        for name, count, width in (("v", 20, 3), ("vt", 5, 2), ("vn", 3, 3))
    }
    corners = np.stack([random.integers(0, len(rows), (300, 3)) for rows in lists.values()], axis=-1)
    lines = [f"{name} {' '.join(map(str, row))}" for name, rows in lists.items() for row in rows]
    for number, face in enumerate(corners + 1):
        lines += [f"g {number % groups}", "f " + " ".join("/".join(map(str, corner)) for corner in face)]
    meshes = [node.content for node in load("\n".join(lines)).nodes]
    assert sorted(row for mesh in meshes for row in face_ids(mesh)) == list(range(300))
    for mesh in meshes:
        own = corners[face_ids(mesh)]
        assert len(mesh.vertices) == len(np.unique(own.reshape(-1, 3), axis=0))
        for slot, (attribute, rows) in enumerate(zip(("vertices", "uvs", "normals"), lists.values(), strict=True)):
            assert np.array_equal(at_corners(mesh, attribute), rows[own[..., slot]])


ROOF = "v 0 0 0\nv 0 0 1\nv 1 -1 0\nv -1 -1 0\n{}\nf 1 2 3\n{}\nf 2 1 4\n"


@pytest.mark.parametrize(
    ("first", "second", "normal"),
    [
        ("s 1", "", (0, 1, 0)),
        ("s on", "g other", (0, 1, 0)),
        ("s 1", "s 2", (1, 1, 0)),
        ("s off", "s 1", (1, 1, 0)),
        ("s 0", "", (1, 1, 0)),
    ],
)
def test_smoothing_groups_share_normals_along_a_ridge(load, first, second, normal):
    hit = gpurt.Tracer(load(ROOF.format(first, second)), "cpu").intersect((1e-5, 1, 0.5), (0, -1, 0))
    assert hit.shading_normal == pytest.approx(normal / np.linalg.norm(normal), abs=1e-4)


def test_read_mesh_gives_one_mesh_and_makes_up_nothing(tmp_path):
    mesh = obj.read_mesh(write(tmp_path, "a.obj", "mtllib absent.mtl\n" + ROOF.format("s 1", "usemtl x\ng y")))
    assert (len(mesh.faces), mesh.normals, mesh.uvs) == (2, None, None)


@pytest.mark.parametrize("color", ["1 0.50196 0", "255 128 0", "1 0.50196 0 1"])
def test_vertex_colours_are_srgb(load, color):
    scene = load(TRI.replace("\n", f" {color}\n") + "f 1 2 3\ng bare\n" + TRI + "f 4 5 6\n")
    colored, bare = scene.nodes
    assert colored.content.colors[0] == pytest.approx([1, 0.21586, 0, 1], abs=1e-5)
    assert isinstance(colored.material.color, gpurt.VertexColors)
    assert (bare.content.colors, bare.material) == (None, None)


def test_loose_forms(load):
    text = "f 1/1 2/2/ 3/1 # before its vertices\nV 0 0 0 1\nv 1 0 0#c\nv 0 1 0\nvt 0.5\nvt 1 1 0\n"
    mesh = only_mesh(load(text + "# C:\\folder\\\nf 1// 2// 3//\n"))
    assert at_corners(mesh, "uvs").tolist() == [[[0.5, 0], [1, 1], [0.5, 0]], [[0, 0]] * 3]


def test_what_is_skipped_is_reported_once_with_its_line(load):
    text = (
        TRI + "f 1 2 3\nl 1 2\np 1\ncstype bezier\ndeg 3\ncsh ls\nwhat 1\nelse 2\nvn nan -1.#IND 0\nusemtl a\nf 1 2 3\n"
    )
    with pytest.warns(SceneWarning) as caught:
        load(text)
    assert sorted(int(str(warning.message).split("a.obj:")[1].split(":")[0]) for warning in caught) == [
        7,
        9,
        10,
        12,
        13,
    ]
    with pytest.raises(GpurtError, match=r"a\.obj:\d+"):
        load(text, strict=True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("f 1 2 4\n", "index 4 is out of range"),
        ("f 1 2 4294967299\n", "index 4294967299 is out of range"),
        ("f 1 2 -4\n", "counts back past"),
        ("f 0 1 2\n", "counted from 1"),
        ("f 1 2 2.5\n", "not an index"),
        ("f /1 2 3\n", "not an index"),
        ("f 1/1/1/1 2 3\n", "not an index"),
        ("v 1 2\n", "needs 3 numbers"),
        ("v 1 2 x3\n", "'x3' is not a number"),
        ("v 1 2 3/4\n", "slash"),
        ("v 1 2 nan\nf 1 2 4\n", "must be finite"),
        ("v 1 2 1e999\nf 1 2 4\n", "must be finite"),
        ("f 1 2", "truncated"),
        ("f 1 2 3/", "truncated"),
        ("f 1//1 2//1 3", "truncated"),
        ("v 1 2 3e", "not a number"),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_errors_name_the_line(load, line, message, end):
    with pytest.raises(GpurtError, match=rf"a\.obj:7: .*{message}"):
        load((TRI + "\nf 1 2 \\\n3\n" + line).replace("\n", end))


def test_a_file_without_vertices_is_an_error(load):
    with pytest.raises(GpurtError, match="no vertices or faces"):
        load("o empty\n")


@pytest.mark.parametrize("name", ["hut.obj", "hut.ply", "hut.stl", "hut.off"])
@pytest.mark.parametrize("size", [1, 23])
def test_where_chunks_are_cut_does_not_matter(monkeypatch, name, size):
    whole = described(gpurt.load(SAMPLES / name))
    monkeypatch.setattr(scanner, "CHUNK_BYTES", size)
    assert described(gpurt.load(SAMPLES / name)) == whole


def test_too_many_groups_are_merged(load, monkeypatch):
    monkeypatch.setattr(obj, "MAX_OBJECTS", 3)
    with pytest.warns(SceneWarning, match="merged"):
        assert len(only_mesh(load(TRI + "".join(f"g {n}\nf 1 2 3\n" for n in range(4)))).faces) == 4
