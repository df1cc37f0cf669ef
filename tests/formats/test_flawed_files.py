"""Files with a slight flaw load with one warning, and `strict` refuses them. Nothing in a file is lost in silence."""

import needs
import numpy as np
import pytest
from mesh_writers import INDICES, SQUARE, XYZ, encode
from mitsuba_samples import document
from models import TRI, at_corners, face_ids, only_mesh, write
from PIL import Image

import gpurt
from gpurt import GpurtError, SceneWarning

CORNERS, POINTS = [[0, 0, 0], [1, 0, 0], [0, 1, 0]], "0 0 0\n1 0 0\n0 1 0\n"
FACET = "facet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\nendloop\nendfacet\n"
GOOD, MAPPED = [(0, 1, 2)], TRI + "vt 0 0\nvt 1 0\nvt 0 1\nusemtl m\nf 1/1 2/2 3/3\n"


def ply(**elements):
    return encode("binary_little_endian", **{"vertex": (XYZ, SQUARE), "face": (INDICES, [GOOD])} | elements)


def forgiven(path, message):
    with pytest.raises(GpurtError, match=message):
        gpurt.load(path, strict=True)
    with pytest.warns(SceneWarning, match=message) as caught:
        scene = gpurt.load(path)
    assert len(caught) == 1
    return scene


@pytest.mark.parametrize(
    ("name", "content", "message", "ids"),
    [
        ("a.obj", TRI + "f 1/1 2/2 3/3\n", ":4: .*0 of vt", [0]),
        ("a.obj", TRI + "vn 0 0 1\nf 1//1 2//2 3//3\n", ":5: .*1 of vn", [0]),
        ("a.obj", TRI + "f 1/0 2/0 3/-1\n", ":4: indices of vt", [0]),
        ("a.obj", TRI + "vn 0 1\nvn\nf 1//1 2//1 3//2\n", ":4: vn lines with too few", [0]),
        ("a.obj", TRI + "vt 0 1\nf 1/1 2/1 3/1\nf 1 2 9\nf 1 2 3\n", ":6: the index 9", [0, 2]),
        ("a.obj", TRI + "v nan 0 0\nf 4 2 3\nf 1 2 3\nf 1 2 3\n", ":4: a coordinate", [1, 2]),
        ("a.obj", TRI + "v 1e999 0 0\nf 1 2 3\n", ":4: a coordinate .*no face uses", [0]),
        ("a.obj", TRI + "#MRGB ffff0000\nf 1 2 3\n", ":4: the #MRGB", [0]),
        ("a.off", f"OFF\n3 1 0\n{POINTS}3 1 2 3", "counting from 1", [0]),
        ("a.off", f"OFF\n3 3 0\n{POINTS}3 0 1 2 1 0 0\n3 0 1 7\n3 0 1 2", ":7: the index 7", [0, 2]),
        ("a.stl", f"solid\n{FACET}", "no endsolid", [0]),
        ("a.stl", f"{FACET}endsolid\n", ":1: found facet where solid", [0]),
        ("a.stl", f"solid\n{FACET}endsolid\nendsolid\n", ":10: found endsolid", [0]),
        ("a.stl", f"solid\n{FACET.replace('x 1', 'x nan')}{FACET * 2}endsolid", ":5: a coordinate", [1, 2]),
        ("a.ply", ply(face=(INDICES, [GOOD, [(0, 1, -1)], GOOD])), "face 1: the index -1", [0, 2]),
        ("a.ply", ply(face=("list uchar int corners", [GOOD])), "'corners' is read", [0]),
        ("a.ply", ply(vertex=(XYZ + ", uint rgb", [(*point, 7) for point in SQUARE])), "'rgb' is skipped", [0]),
        ("a.ply", ply(comment="TextureFile a.png"), "no texture coordinates", [0]),
        (
            "a.pbrt",
            f'Shape "trianglemesh" "point3 P" [{POINTS}] "integer indices" [0 1 2] "normal N" [0 0 1]',
            "'N' does not have one value",
            [0],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_the_sound_faces_are_kept(tmp_path, name, content, message, ids):
    mesh = only_mesh(forgiven(write(tmp_path, name, content), message))
    assert (at_corners(mesh).tolist(), face_ids(mesh)) == ([CORNERS] * len(ids), ids)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.obj", TRI + "vt 0 0\nf 1/1/ 2/1/ 3/1/"),
        ("a.obj", TRI + "f 1// 2// 3//"),
        ("a.off", f"OFF\n3 1 0\n{POINTS}3\n0\n1\n2\n"),
        ("a.off", f"OFF\n3 1\n{POINTS}3\n0 1 2 255 0 0\n"),
        ("a.off", f"OFF 3 1 0 {POINTS}3 0 1 2".replace("\n", " ")),
        ("a.off", f"COFF 3 1 0 {POINTS}3 0 1 2".replace("\n", " 1 0 0 1 ").replace(" ", "\n")),
    ],
)
def test_unusual_layouts_are_no_flaw(tmp_path, name, content):
    assert at_corners(only_mesh(gpurt.load(write(tmp_path, name, content), strict=True))).tolist() == [CORNERS]


def test_a_stray_value_does_not_darken_the_other_colours(tmp_path):
    path = write(tmp_path, "a.obj", "v 0 0 0 1 0.5 0\nv 1 0 0 1 0.5 0\nv 0 1 0 255 0.5 0\nf 1 2 3\n")
    assert only_mesh(forgiven(path, "clamped")).colors == pytest.approx(np.array([(1, 0.21404, 0, 1)] * 3), abs=1e-5)


def test_zbrushs_colours(tmp_path):
    path = write(tmp_path, "a.obj", "# ZBrush\n" + TRI + "#MRGB ffff0000ff00ff00\n#MRGB 000000ff\nf 1 2 3\n")
    assert np.array_equal(only_mesh(gpurt.load(path)).colors[:, :3], np.eye(3))


@pytest.mark.parametrize("attribute", ["vertex_color", "face_color"])
def test_colours_that_mitsuba_wrote_are_linear(tmp_path, attribute):
    mitsuba, color = needs.mitsuba(), [0.25, 0.5, 0.75]
    written = mitsuba.Mesh("triangle", 3, 1)
    parameters = mitsuba.traverse(written)
    parameters["vertex_positions"], parameters["faces"] = np.float32(CORNERS).ravel(), np.uint32([0, 1, 2])
    parameters.update()
    written.add_attribute(attribute, 3, color * (3 if attribute == "vertex_color" else 1))
    written.write_ply(str(tmp_path / "a.ply"))
    scene = write(tmp_path, "a.xml", document('<shape type="ply"><string name="filename" value="a.ply"/></shape>'))
    for path in (tmp_path / "a.ply", scene):
        assert gpurt.load(path).nodes[0].content.colors.tolist() == [[*color, 1]] * 3


def test_mitsubas_raw_constants_and_missing_attributes(tmp_path):
    def path(texture):
        return write(tmp_path, "a.xml", document(f'<shape type="cube"><bsdf type="diffuse">{texture}</bsdf></shape>'))

    raw = '<texture name="reflectance" type="rawconstant"><vector name="value" value="0.5, 0.25, 0"/></texture>'
    assert gpurt.load(path(raw)).nodes[0].material.color.tolist() == [0.5, 0.25, 0]
    painted = '<texture name="reflectance" type="mesh_attribute"><string name="name" value="vertex_color"/></texture>'
    forgiven(path(painted), "no vertex colours")


@pytest.fixture
def with_mtl(tmp_path):
    colors = {"leaf": (0, 200, 0), "mask": (90, 90, 90), "solid": (90, 90, 90, 255), "clear": (0, 200, 0, 0)}
    for name, color in colors.items():
        Image.fromarray(np.uint8([[color]])).save(tmp_path / f"{name}.png")

    def path(statements, header="", model="mtllib a.mtl\n" + MAPPED):
        write(tmp_path, "a.mtl", header + "newmtl m\n" + statements.replace("; ", "\n"))
        return write(tmp_path, "a.obj", model)

    return path


@pytest.mark.parametrize(
    ("statements", "is_blender", "opacity"),
    [
        ("map_Kd leaf.png; map_d leaf.png", True, 1),
        ("map_d leaf.png", True, 1),
        ("map_Kd mask.png; map_d mask.png; d 0.5", False, 0.5),
        ("map_Kd leaf.png; map_d mask.png", True, 90 / 255),
        ("map_d solid.png", False, 90 / 255),
        ("map_d leaf.png", False, round(0.7152 * 200) / 255),
        ("map_Kd clear.png; map_d clear.png", True, 0),
    ],
)
def test_what_map_d_means(with_mtl, statements, is_blender, opacity):
    found = gpurt.load(with_mtl(statements, "# Blender MTL File\n" * is_blender)).nodes[0].material.opacity
    if isinstance(found, gpurt.ImageTexture):
        texel = found.image[0, 0]
        found = texel[-1 if len(texel) == 4 and not found.channel else 0] / 255
    assert found == pytest.approx(opacity)


def test_flaws_in_materials(with_mtl):
    def color(*arguments, message, **options):
        return forgiven(with_mtl(*arguments, **options), message).nodes[0].material.color

    assert color("Kd 255, 51, 0", message="0 to 255").tolist() == [1, 0.2, 0]
    assert color("Kd 1 0 0; d half", message="d needs").tolist() == [1, 0, 0]
    assert color("map_Kd clear.png", message="transparent texels").image.shape == (1, 1, 4)
    for model in (MAPPED, "mtllib old name.mtl\n" + MAPPED):
        assert color("Kd 1 0 0", model=model, message="taken from a.mtl").tolist() == [1, 0, 0]
    forgiven(with_mtl("map_Kd leaf.png", model=f"mtllib a.mtl\n{TRI}usemtl m\nf 1 2 3\n"), "have no UVs")


@pytest.mark.parametrize(
    ("token", "marks"), [("<UDIM>", ("1001", "1002", "1011")), ("<UVTILE>", ("u1_v1", "u2_v1", "u1_v2"))]
)
def test_each_tile_lies_on_its_own_square(with_mtl, tmp_path, token, marks):
    tiles = {(0.5, 0.5): (255, 0, 0), (1.5, 0.5): (0, 255, 0), (0.5, 1.5): (0, 0, 255)}
    for side, (mark, color) in enumerate(zip(marks, tiles.values(), strict=True), 2):
        Image.new("RGB", (side, side), color).save(tmp_path / f"skin.{mark}.png")
    model = "mtllib a.mtl\nv 0 0 0\nv 4 0 0\nv 0 4 0\nvt 0 0\nvt 4 0\nvt 0 4\nusemtl m\nf 1/1 2/2 3/3\n"
    tracer = gpurt.Tracer(gpurt.load(with_mtl(f"Kd 0 0 0; map_Ke skin.{token}.png", model=model)), "cpu")
    for (x, y), color in tiles.items():
        camera = gpurt.Camera.look_at((x, y, 1), (x, y, 0), projection="orthographic", extent=0.01)
        assert tracer.render(camera=camera, size=(1, 1), spp=1).color[0, 0] * 255 == pytest.approx(color, abs=1e-2)
