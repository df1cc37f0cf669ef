"""PLY in each encoding."""

import numpy as np
import pytest
from mesh_writers import CODES, INDICES, ORDERS, SQUARE, XYZ, encode
from models import at_corners, face_ids, only_mesh, probe, write
from PIL import Image

import gpurt
from gpurt import GpurtError, SceneWarning


@pytest.fixture(params=ORDERS)
def encoding(request):
    return request.param


@pytest.fixture
def load(tmp_path, encoding):
    def load(**elements):
        elements = {"vertex": (XYZ, SQUARE), "face": (INDICES, [[(0, 1, 2)]])} | elements
        return gpurt.load(write(tmp_path, "a.ply", encode(encoding, **{k: v for k, v in elements.items() if v})))

    return load


def test_other_spellings_give_the_same_triangle(load, any_backend):
    scene = load(vertex=("float32 x, double y, uint8 z", SQUARE), face=("list uint8 int32 vertex_index", [[(0, 1, 2)]]))
    assert probe(scene, any_backend, 0.25, 0.25) == [(1, 0)]
    assert probe(scene, any_backend, 0.75, 0.75) == []


@pytest.mark.parametrize("name", CODES)
def test_every_type(load, name):
    length = name if CODES[name] not in "fd" else "uchar"
    faces = f"list {length} {name} vertex_indices", [[(0, 1, 2)], [(0, 1, 3, 2)]]
    mesh = only_mesh(load(vertex=(XYZ.replace("float", name), SQUARE), face=faces))
    assert np.array_equal(mesh.vertices, SQUARE)
    assert (mesh.faces.tolist(), face_ids(mesh)) == ([[0, 1, 2], [0, 1, 3], [0, 3, 2]], [0, 1, 1])


def test_other_properties_and_elements_are_stepped_over(tmp_path, encoding):
    content = encode(
        encoding,
        note=("list int short words, uchar mark", [[(1, 2), 3], [(), 4]]),
        face=(
            f"short flags, list ushort float more, {INDICES}, double area",
            [[7, (), (0, 1, 2), 1], [8, (5,), (1, 3, 2), 1]],
        ),
        vertex=(
            "float z, float quality, list uchar uchar seen, float y, float x",
            [(z, np.nan, (1,) * x, y, x) for x, y, z in SQUARE],
        ),
    )
    with pytest.warns(SceneWarning, match="skipped: note"):
        mesh = only_mesh(gpurt.load(write(tmp_path, "a.ply", content)))
    assert np.array_equal(at_corners(mesh), np.array(SQUARE)[[(0, 1, 2), (1, 3, 2)], :])


@pytest.mark.parametrize(
    ("kind", "color"), [("uchar", (255, 128, 0)), ("float", (1, 128 / 255, 0)), ("ushort", (65535, 128 * 257, 0))]
)
def test_normals_uvs_and_colours(load, kind, color):
    properties = f"{XYZ}, float nx, float ny, float nz, float s, float t, {kind} red, {kind} green, {kind} blue"
    scene = load(vertex=(properties, [(*point, 0, 0, 1, *point[:2], *color) for point in SQUARE]))
    mesh = only_mesh(scene)
    assert np.array_equal(mesh.uvs, np.array(SQUARE)[:, :2])
    assert np.array_equal(mesh.normals, [(0, 0, 1)] * 4)
    assert mesh.colors[0] == pytest.approx([1, 0.21586, 0, 1], abs=1e-5)
    assert isinstance(scene.nodes[0].material.color, gpurt.VertexColors)


def test_face_colours_do_not_bleed(load):
    faces = f"{INDICES}, uchar red, uchar green, uchar blue", [[(0, 1, 2), 255, 0, 0], [(1, 3, 2), 0, 0, 255]]
    assert at_corners(only_mesh(load(face=faces)), "colors").tolist() == [[[1, 0, 0, 1]] * 3, [[0, 0, 1, 1]] * 3]


def test_uvs_for_each_corner_and_their_texture(load, tmp_path):
    Image.new("RGB", (1, 1), (9, 8, 7)).save(tmp_path / "my map.png")
    uvs = [(0, 0, 0.5, 0, 0, 0.5), (1, 0, 1, 1, 0, 0.5)]
    faces = f"{INDICES}, list uchar float texcoord", [[(0, 1, 2), uvs[0]], [(1, 3, 2), uvs[1]]]
    (node,) = load(comment="TextureFile My Map.png", face=faces).nodes
    assert np.array_equal(at_corners(node.content, "uvs").reshape(2, 6), uvs)
    assert (len(node.content.vertices), node.material.color.image.tolist()) == (5, [[[9, 8, 7]]])


def test_strips_keep_one_side(load):
    strips = "list int int vertex_indices", [[(0, 1, 2, 3, -1, 1, 1, 0, 2)], [(3, 2, 1)]]
    assert only_mesh(load(face=None, tristrips=strips)).faces.tolist() == [[0, 1, 2], [2, 1, 3], [0, 1, 2], [3, 2, 1]]


def test_points_that_no_face_uses_may_be_missing(load):
    assert len(only_mesh(load(vertex=(XYZ, [*SQUARE, (np.nan,) * 3]))).faces) == 1


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ({"face": (INDICES, [[(0, 1, 2)], [(0, 1, 4)]])}, "(:16|face 1): the index 4 names no vertex"),
        ({"face": (INDICES, [[(0, -1, 2)]])}, "(:15|face 0): the index -1"),
        ({"vertex": (XYZ, [(0, 0, 0), (np.inf, 0, 0), (0, 1, 0)])}, "(:12|vertex 1): a coordinate must be finite"),
        ({"face": ("list uchar float corners", [[(0, 1, 2)]])}, "no list property named vertex_indices"),
    ],
)
def test_errors_name_the_place(load, elements, message):
    with pytest.raises(GpurtError, match=message):
        load(**elements)


def test_a_file_cut_anywhere_is_an_error(tmp_path, encoding):
    content = encode(encoding, vertex=(XYZ, SQUARE), face=(INDICES, [[(0, 1, 2)], [(0, 1, 3, 2)]]))
    for size in range(3 + 1, len(content) - (encoding == "ascii")):
        with pytest.raises(GpurtError, match="truncated"):
            gpurt.load(write(tmp_path, "a.ply", content[:size]))


@pytest.mark.parametrize("element", [b"vertex 4", b"face 1"])
@pytest.mark.parametrize("count", [10**9, 10**17])
def test_a_lying_count_allocates_nothing(tmp_path, encoding, element, count):
    content = encode(encoding, vertex=(XYZ, SQUARE), face=(INDICES, [[(0, 1, 2)]]))
    with pytest.raises(GpurtError, match="header is wrong"):
        gpurt.load(write(tmp_path, "a.ply", content.replace(element, element[:-1] + b"%d" % count)))


def test_more_than_the_header_lists_is_a_warning(tmp_path, encoding):
    content = encode(encoding, vertex=(XYZ, SQUARE), face=(INDICES, [[(0, 1, 2)], [(1, 3, 2)]]))
    with pytest.warns(SceneWarning, match="more than the header lists"):
        gpurt.load(write(tmp_path, "a.ply", content.replace(b"face 2", b"face 1")))


def test_text_rows_may_be_broken_anywhere(tmp_path):
    header, body = encode("ascii", vertex=(XYZ, SQUARE), face=(INDICES, [[(0, 1, 2)], [(0, 1, 3, 2)]])).split(
        b"end_header"
    )
    for broken in (body.replace(b" ", b"\n"), b"\n" + body.replace(b"\n", b" ")):
        assert face_ids(only_mesh(gpurt.load(write(tmp_path, "a.ply", header + b"end_header" + broken)))) == [0, 1, 1]


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_binary_data_may_start_with_a_line_feed(tmp_path, end):
    vertices = "uchar x, uchar y, uchar z", [(10, 0, 0), (1, 0, 0), (0, 1, 0)]
    header, body = encode("binary_little_endian", vertex=vertices, face=(INDICES, [[(0, 1, 2)]])).split(b"end_header\n")
    path = write(tmp_path, "a.ply", (header + b"end_header\n").replace(b"\n", end) + body)
    assert np.array_equal(only_mesh(gpurt.load(path)).vertices, vertices[1])
