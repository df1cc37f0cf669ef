"""STL and OFF."""

import numpy as np
import pytest
from mesh_writers import CORNERS, binary_stl
from models import SAMPLES, at_corners, face_ids, only_mesh, probe, write

import gpurt
from gpurt import GpurtError, SceneWarning

POINTS = "0 0 0\n1 0 0\n0 1 0\n"


@pytest.mark.parametrize("tail", [b"", b"\n"])
def test_binary_stl_may_start_with_solid(tmp_path, any_backend, tail):
    scene = gpurt.load(write(tmp_path, "a.stl", binary_stl(b"solid part\nfacet") + tail))
    assert probe(scene, any_backend, 0.25, 0.25) == [(1, 0)]


def test_each_solid_is_an_object():
    nodes = gpurt.load(SAMPLES / "hut.stl").nodes
    assert [(node.name, face_ids(node.content)) for node in nodes] == [("façade", [0]), ("roof", [1])]
    assert at_corners(nodes[1].content).tolist() == [[[0, 1.25, 0], [2.5, 1.25, 0], [1.25, 1.75, -1.5]]]


def test_loose_text_stl(tmp_path):
    facet = "FACET NORMAL -1.#IND nan 0 OUTER LOOP VERTEX 0 0 0 VERTEX 1.0E+000 0 0 VERTEX 0 1 0 ENDLOOP ENDFACET"
    scene = gpurt.load(write(tmp_path, "a.stl", f" SOLID my vertex/facet 2\n{facet}\nENDSOLID my vertex"))
    assert (scene.nodes[0].name, at_corners(only_mesh(scene)).tolist()) == ("my vertex/facet 2", CORNERS)


@pytest.mark.parametrize(
    ("header", "attributes", "colors"),
    [
        (b"", (0xFC00, 0x801F), [(1, 0, 0), (0, 0, 1)]),
        (b"COLOR=\0\xff\0\xff", (0x001F, 0x8000), [(1, 0, 0), (0, 1, 0)]),
        (b"COLOR=\0\xff\0\xff", (0,), [(0, 1, 0)]),
    ],
)
def test_facet_colours(tmp_path, header, attributes, colors):
    mesh = only_mesh(gpurt.load(write(tmp_path, "a.stl", binary_stl(header, attributes))))
    assert at_corners(mesh, "colors")[:, 0, :3] == pytest.approx(np.array(colors))


def test_an_stl_file_cut_anywhere_is_noticed(tmp_path):
    text = (SAMPLES / "hut.stl").read_bytes()
    for content in (binary_stl(b"solid", (0, 0)), text[: text.index(b"endsolid") + 6]):
        for size in range(len(content)):
            with pytest.raises(GpurtError):
                gpurt.load(write(tmp_path, "a.stl", content[:size]), strict=True)


def test_wrong_facet_counts(tmp_path):
    with pytest.raises(GpurtError, match="lists 4,294,967,295 facets, and the file holds 1"):
        gpurt.load(write(tmp_path, "a.stl", binary_stl(count=2**32 - 1)))
    with pytest.warns(SceneWarning, match="all are read"):
        assert len(only_mesh(gpurt.load(write(tmp_path, "a.stl", binary_stl(count=0)))).faces) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("vertex 2.5 0 0", "vertex 2.5 0", ":5: a vertex needs three"),
        ("vertex 2.5 0 0", "vertx 2.5 0 0", ":5: 'vertx' is neither"),
        ("vertex 2.5 0 0", "vertex nan 0 0", ":5: a coordinate must be finite"),
        ("endfacet", "", ":9: found endsolid where vertex or endfacet"),
    ],
)
def test_stl_errors_name_the_line(tmp_path, old, new, message):
    with pytest.raises(GpurtError, match=message):
        gpurt.load(write(tmp_path, "a.stl", (SAMPLES / "hut.stl").read_text("utf-8").replace(old, new, 1)))


@pytest.mark.parametrize(
    "start",
    [
        "OFF\n3 1 0\n" + POINTS,
        "OFF3 1 0\n" + POINTS,
        "# note\n\nOFF # more\n3 1\n" + POINTS,
        "3 1 3\n" + POINTS,
        "nOFF\n3\n3 1 0\n" + POINTS,
        "4OFF\n3 1 0\n0 0 0 1\n2 0 0 2\n0 0.5 0 0.5\n",
    ],
)
def test_off_headers(tmp_path, start):
    assert at_corners(only_mesh(gpurt.load(write(tmp_path, "a.off", start + "3 0 1 2")))).tolist() == CORNERS


def test_off_on_every_backend(any_backend):
    assert probe(gpurt.load(SAMPLES / "hut.off"), any_backend, 0.25, 1) == [(1, 0)]


def test_off_attributes(tmp_path):
    text = "STCNOFF\n3 1 0\n" + POINTS.replace("\n", " 0 0 1 255 128 0 255 0.5 0.25\n") + "3 0 1 2\n"
    mesh = only_mesh(gpurt.load(write(tmp_path, "a.off", text)))
    assert (mesh.normals[0].tolist(), mesh.uvs[0].tolist()) == ([0, 0, 1], [0.5, 0.25])
    assert mesh.colors[0] == pytest.approx([1, 0.21586, 0, 1], abs=1e-5)
    mesh = only_mesh(gpurt.load(write(tmp_path, "a.off", f"OFF\n3 2 0\n{POINTS}3 0 1 2 0 1.0 0\n3 2 1 0\n")))
    assert at_corners(mesh, "colors")[:, 0].tolist() == [[0, 1, 0, 1], [0.5, 0.5, 0.5, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"OFF\n3 1000000000000 0\n{POINTS}3 0 1 2", ":2: .*truncated"),
        (f"OFF\n3 1 0\n{POINTS}3 0 1", ":6: .*truncated"),
        (f"OFF\n3 1 0\n{POINTS}3 0 2 3", ":6: the index 3 names no vertex"),
        (f"OFF\n4 1 0\n{POINTS}3 0 1 2\n3 0 1 2", ":6: a vertex needs 3"),
        ("nOFF 5\n3 1 0\n", "5 dimensions"),
        ("OFF BINARY\n", "binary OFF"),
        ("OFF", "truncated"),
    ],
)
def test_off_errors(tmp_path, text, message):
    with pytest.raises(GpurtError, match=message):
        gpurt.load(write(tmp_path, "a.off", text))
