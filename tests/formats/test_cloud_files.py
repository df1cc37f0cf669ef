"""Point clouds and loose lines: PLY, XYZ, OFF, OBJ and glTF, other libraries' clouds, and writing PLY."""

import base64
import json
import random
import zipfile
from types import SimpleNamespace

import needs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from random_scenes import only_our_complaints

import gpurt
from gpurt import GpurtError, SceneWarning
from gpurt.cli import main
from gpurt.rendering.staging.stager import Z_UP, world_from_stage

POSITIONS = np.array([(0.5, 1.25, -2.0), (3.0, 4.5, 5.0), (-6.0, 7.0, 8.75)])
BYTES = np.array([(255, 0, 128), (0, 255, 0), (128, 128, 255)])
LINEAR = np.where(BYTES == 128, ((128 / 255 + 0.055) / 1.055) ** 2.4, BYTES / 255)
NORMALS = np.array([(0, 0, 1), (0.6, -0.8, 0), (1, 0, 0)])
STRENGTH = np.array([[-900], [20], [1500]])
SQUARE = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"


def table(*columns, separator=" "):
    return "".join(separator.join(f"{value:g}" for value in row) + "\n" for row in np.hstack([POSITIONS, *columns]))


def ply(properties, rows, more=""):
    lines = "".join(f"property float {name}\n" for name in f"x y z {properties}".split())
    return f"ply\nformat ascii 1.0\nelement vertex 3\n{lines}{more}end_header\n{rows}"


def gltf(*modes):
    data = np.vstack([POSITIONS, BYTES / 255]).astype("<f4").tobytes()
    accessor = {"bufferView": 0, "componentType": 5126, "count": 3, "type": "VEC3"}
    primitives = [{"mode": mode, "attributes": {"POSITION": 0, "COLOR_0": 1}, "material": 0} for mode in modes]
    document = {
        "asset": {"version": "2.0"},
        "buffers": [
            {"byteLength": 72, "uri": "data:application/gltf-buffer;base64," + base64.b64encode(data).decode()}
        ],
        "bufferViews": [{"buffer": 0, "byteLength": 72}],
        "accessors": [accessor, accessor | {"byteOffset": 36}],
        "materials": [{"name": "ink"}],
        "meshes": [{"primitives": primitives}],
        "nodes": [{"mesh": 0, "translation": [10, 0, 0]}],
        "scenes": [{"nodes": [0]}],
    }
    return json.dumps(document)


@pytest.fixture
def load(tmp_path):
    def shapes(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return gpurt.load(tmp_path / name, **options).nodes

    return shapes


COLORED = {
    "plain.xyz": table(BYTES),
    "commas.xyz": table(BYTES, separator=","),
    "spaced commas.xyz": table(BYTES, separator=", "),
    "excel.xyz": ('"X";"Y";"Z";"R";"G";"B"\n' + table(BYTES, separator=";")).replace("\n", "\r\n").encode("utf-16"),
    "cloudcompare.xyz": "//X Y Z R G B Intensity\n3\n" + table(BYTES, STRENGTH),
    "named.xyz": "# a scan\n# x [m], y [m], z [m], blue, green, red\n" + table(BYTES[:, ::-1], separator=","),
    "normals first.xyz": table(NORMALS, BYTES),
    "normals last.xyz": table(BYTES, NORMALS, separator="\t"),
    "alpha.xyz": table(BYTES, np.full((3, 1), 255)),
    "deep.xyz": table(BYTES * 257),
    "open3d.xyzrgb": table(BYTES / 255),
    "two scans.pts": "1\n" + table(STRENGTH, BYTES).replace("\n", "\n2\n", 1),
    "a.ply": ply("red green blue", table(BYTES)),
    "a.off": "COFF\n3 0 0\n" + table(BYTES),
    "a.obj": "".join(f"v {line}\n" for line in table(BYTES / 255).splitlines()) + "p 1 2\np -1\n",
}


@pytest.mark.parametrize("name", COLORED)
def test_a_coloured_cloud_in_each_layout(load, name):
    (node,) = load(name, COLORED[name], strict=True)
    assert_array_equal(node.content.positions, POSITIONS)
    assert_allclose(node.content.colors[:, :3], LINEAR, atol=1e-5)


def test_intensity_is_grey_and_normals_are_no_colour(load):
    for name, text in (("a.xyz", table(STRENGTH)), ("a.ply", ply("intensity", table(STRENGTH)))):
        colors = load(name, text, strict=True)[0].content.colors[:, :3]
        assert (np.diff(colors, axis=0) > 0).all() and np.ptp(colors, axis=1).max() < 1e-6
    assert load("a.xyz", table(NORMALS), strict=True)[0].content.colors is None


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xyz", table(separator=";").replace(".", ","), "decimal point"),
        ("a.xyz", table().replace(".", ","), "decimal point"),
        ("a.xyz", "My scan\n" + table(), r"a\.xyz:1: .* title"),
        ("a.xyz", table() + "nan nan nan\n", r"a\.xyz:4: .* skipped \(1 in all"),
        ("a.xyz", table(STRENGTH, STRENGTH), "column 5 is skipped"),
        ("a.obj", "".join(f"v {line}\n" for line in table().splitlines()), "drawn as points"),
    ],
)
def test_what_is_guessed_or_skipped_is_reported(load, name, text, message):
    with pytest.warns(SceneWarning, match=message):
        assert_array_equal(load(name, text)[0].content.positions, POSITIONS)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xyz", table() + "1 2", r"a\.xyz:4: a point needs 3 numbers"),
        ("a.xyz", table() + "1 2 x\n", r"a\.xyz:4: 'x' is not a number"),
        ("a.xyz", "x y z i\n" + table(), "names 4 columns"),
        ("a.xyz", "1\nhelium\nHe 0.0 0.0 0.0\n", "molecule"),
        ("a.xyz", "x y z\nlost 1 2\n" + table(), r"a\.xyz:2: 'lost' is not a number"),
        ("a.xyz", "no numbers\n", "no lines of x, y and z"),
        ("a.pts", "4\n" + table(), "counts 4 points, and 3 follow"),
        ("a.ply", ply("radius", table(STRENGTH)), "radius"),
        (
            "a.ply",
            ply("", table() + "0 3\n", "element edge 1\nproperty int vertex1\nproperty int vertex2\n"),
            "no vertex",
        ),
    ],
)
def test_a_damaged_cloud_is_refused(load, name, text, message):
    with pytest.raises(GpurtError, match=message):
        load(name, text)


def test_public_clouds_are_read_as_trimesh_reads_them(corpus):
    trimesh, paths = needs.package("trimesh"), sorted((corpus / "points").glob("points_*"))
    assert len(paths) == 4
    for path in paths:
        ours, theirs = gpurt.load(path, strict=True).nodes[0].content, gpurt.Scene().add(trimesh.load(path)).content
        assert_allclose(ours.positions, theirs.positions, rtol=1e-7 if path.suffix == ".ply" else 1e-15)
        if path.suffix == ".xyz":
            assert_allclose(ours.colors, theirs.colors, atol=1e-6)


def test_splats_are_their_coloured_centres(load):
    harmonics = (BYTES / 255 - 0.5) / 0.28209479
    with pytest.warns(SceneWarning, match="Gaussian splats"):
        (node,) = load("a.ply", ply("f_dc_0 f_dc_1 f_dc_2 opacity", table(harmonics, STRENGTH)))
    assert_allclose(node.content.colors[:, :3], LINEAR, atol=1e-4)


def test_the_edges_of_a_ply_without_faces_are_lines(load):
    (node,) = load("a.ply", ply("", table() + "2 0\n", "element edge 1\nproperty int vertex1\nproperty int vertex2\n"))
    assert_array_equal(node.content.points, POSITIONS[[2, 0]])


@pytest.mark.parametrize(("offset", "kind"), [(0.0, b"float x"), (5_648_349.001, b"double x")])
def test_a_written_cloud_opens_in_trimesh_and_here(tmp_path, offset, kind):
    cloud = gpurt.Points(POSITIONS + offset, [0.5, 0.25, 2.0], LINEAR)
    path = gpurt.write_ply(tmp_path / "a.ply", cloud, {"label": np.array([7, -1, 9])})
    theirs, ours = needs.package("trimesh").load(path), gpurt.load(path, strict=True).nodes[0].content
    assert kind in path.read_bytes()
    assert_array_equal(theirs.vertices, cloud.positions)
    assert_array_equal(theirs.colors[:, :3], BYTES)
    assert theirs.metadata["_ply_raw"]["vertex"]["data"]["label"].tolist() == [7, -1, 9]
    assert_array_equal(ours.positions, cloud.positions)
    assert_array_equal(ours.radius, cloud.radius)


@pytest.mark.parametrize("properties", [{"x": [1, 2, 3]}, {"a b": [1, 2, 3]}, {"a": [1]}, {"a": [0, 0, 2**40]}])
def test_a_refused_cloud_leaves_the_old_file(tmp_path, properties):
    (path := tmp_path / "a.ply").write_text("old")
    with pytest.raises(GpurtError, match="property"):
        gpurt.write_ply(path, gpurt.Points(POSITIONS), properties)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_objs_lines_and_points_follow_its_faces(load, tmp_path):
    (tmp_path / "a.mtl").write_text("newmtl red\nKd 1 0 0\nnewmtl blue\nKd 0 0 1\n")
    text = f"mtllib a.mtl\n{SQUARE}usemtl red\nl 1/1 2/1 3/1\nl -1 1\nusemtl blue\nl 2 4\np 3\nf 1 2 3\nl 1 9\n"
    with pytest.warns(SceneWarning, match=r"a\.obj:13: l statements"):
        face, red, blue, point = load("a.obj", text)
    assert [node.material.name for node in (face, red, blue, point)] == ["blue", "red", "blue", "blue"]
    assert red.content.counts.tolist() == [3, 2]
    assert red.content.points[:, :2].tolist() == [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]
    assert point.content.positions.tolist() == [[1, 1, 0]] and point.content.radii == pytest.approx(0.02 * 2**0.5)


@pytest.mark.parametrize(("mode", "rows"), [(0, [0, 1, 2]), (1, [0, 1]), (2, [0, 1, 2, 0]), (3, [0, 1, 2])])
@pytest.mark.filterwarnings("ignore:.*last line is incomplete")
def test_gltfs_points_and_lines(load, mode, rows):
    mesh, node = load("a.gltf", gltf(mode, 4))
    assert isinstance(mesh.content, gpurt.Mesh) and node.material.name == "ink" and node.transform[0, 3] == 10
    assert_array_equal(node.content.points if mode else node.content.positions, POSITIONS[rows])
    assert_allclose(node.content.colors[:, :3], BYTES[rows] / 255, atol=1e-7)


def test_a_cloud_with_open3ds_attributes():
    cloud = gpurt.Scene().add(SimpleNamespace(points=POSITIONS, colors=BYTES / 255)).content
    assert_array_equal(cloud.positions, POSITIONS)
    assert_allclose(cloud.colors[:, :3], LINEAR, atol=1e-6)


@pytest.mark.parametrize("name", ["a.ply", "a.xyz"])
@pytest.mark.parametrize("up", [1, 2])
def test_a_scan_stands_on_its_ground(tmp_path, name, up):
    positions = np.random.default_rng(0).random((900, 3))
    positions[:400, up] = 0.0
    np.savetxt(tmp_path / "a.xyz", positions)
    gpurt.write_ply(tmp_path / "a.ply", gpurt.Points(positions))
    assert (world_from_stage(gpurt.load(tmp_path / name)) is Z_UP) == (up == 2)


def test_far_strays_do_not_set_the_framing(tmp_path):
    positions = np.vstack([np.random.default_rng(0).random((3000, 3)), 500 * POSITIONS])
    scene = gpurt.load(gpurt.write_ply(tmp_path / "a.ply", gpurt.Points(positions)))
    assert 1 < np.linalg.norm(gpurt.Tracer(scene, "cpu").camera((8, 8)).position - 0.5) < 5


def test_a_loaded_cloud_is_counted_and_saved(tmp_path, capsys):
    (path := tmp_path / "a.xyz").write_text(table(BYTES))
    assert main(["info", str(path)]) == 0 and "points     3 stored" in capsys.readouterr().out
    (scene := gpurt.load(path)).save(tmp_path / "a.toml")
    before, after = scene.nodes[0].content, gpurt.load(tmp_path / "a.toml").nodes[0].content
    assert np.array_equal(after.colors, before.colors) and after.radii == before.radii


def test_a_checkpoint_that_was_begun_without_a_files_lines_resumes_without_them(tmp_path):
    model, checkpoint = tmp_path / "a.obj", tmp_path / "a.checkpoint"
    command = ["render", str(model), "--size", "8x8", "--checkpoint", str(checkpoint), "-o", str(tmp_path / "a.png")]
    model.write_text(SQUARE + "f 1 2 3\n")
    assert main([*command, "--spp", "1"]) == 0
    with zipfile.ZipFile(checkpoint) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["header.json"])
    del header["identity"]["points_and_curves"]
    with zipfile.ZipFile(checkpoint, "w") as archive:
        for name, content in (members | {"header.json": json.dumps(header)}).items():
            archive.writestr(name, content)
    model.write_text(SQUARE + "f 1 2 3\nl 3 4\n")
    (from_python := tmp_path / "b.checkpoint").write_bytes(checkpoint.read_bytes())
    for spp in (2, 3):
        with pytest.warns(gpurt.SceneWarning, match="goes on without them"):
            frame = gpurt.render(gpurt.load(model), size=(8, 8), spp=spp, checkpoint=from_python)
        assert frame.stats.samples == 64 * spp
        assert main([*command, "--spp", str(spp)]) == 0
        assert (np.load(checkpoint)["samples"] == spp).all()


@pytest.mark.parametrize("name", [*COLORED, "lines.obj", "a.gltf"])
def test_a_fuzzed_cloud_is_read_or_refused(load, name):
    whole = (COLORED | {"lines.obj": SQUARE + "l 1 2/1 3\ng a\np 4 -2\n", "a.gltf": gltf(0, 1, 2, 3)})[name]
    chance, words = random.Random(name), [b"\0", b"\xff", b"-", b"9", b"nan", b"1e99", b"1e999", b"\n", b"", b",", b"/"]
    for _ in range(60):
        content = bytearray(whole.encode() if isinstance(whole, str) else whole)
        for _ in range(chance.randint(1, 3)):
            place = chance.randrange(len(content))
            content[place : place + 1] = chance.choice(words)
        with only_our_complaints():
            assert all(np.isfinite(node.bounds).all() for node in load(name, bytes(content)))
