"""Wavefront MTL: finding files, and what each statement becomes."""

import gzip

import numpy as np
import pytest
from models import TRI, write
from PIL import Image

import gpurt
from gpurt import SceneWarning

MODEL = TRI + "vt 0 0\nvt 1 0\nvt 0 1\nusemtl m\nf 1/1 2/2 3/3\n"
BLENDER = "# Blender 4.2.0 MTL File: 'None'\n"


@pytest.fixture
def material(tmp_path):
    for name, color in (("red.png", (255, 0, 0)), ("grey 2.png", (90, 90, 90)), ("flat.png", (128, 128, 255))):
        Image.new("RGB", (2, 2), color).save(tmp_path / name)

    def load(statements, header=""):
        write(tmp_path, "a.mtl", header + "newmtl m\n" + statements.replace("; ", "\n"))
        return gpurt.load(write(tmp_path, "a.obj", "mtllib a.mtl\n" + MODEL)).nodes[0].material

    return load


def head_on(scene, backend, x=0.25, y=0.25):
    camera = gpurt.Camera.look_at((x, y, 1), (x, y, 0), projection="orthographic", extent=0.01)
    return gpurt.Tracer(scene, backend).render(camera=camera, size=(1, 1), spp=2).color[0, 0]


def test_a_mark_spaces_backslashes_and_the_wrong_case(tmp_path, monkeypatch, any_backend):
    write(tmp_path, "model/My Mat.mtl", "\ufeffnewmtl m\nKd 0 0 0\nmap_Ke tex\\red.png\n")
    (tmp_path / "model/Tex").mkdir()
    Image.new("RGB", (2, 2), (255, 0, 0)).save(tmp_path / "model/Tex/RED.png")
    path = write(tmp_path, "model/a.obj", "\ufeffmtllib my mat.mtl\n" + MODEL)
    monkeypatch.chdir(tmp_path)
    assert head_on(gpurt.load(path.relative_to(tmp_path)), any_backend) == pytest.approx([1, 0, 0], abs=1e-5)


def test_a_map_lies_with_v_up_and_follows_its_options(tmp_path, backend):
    Image.fromarray(np.uint8([[(255, 0, 0)] * 4] * 2 + [[(0, 255, 0)] * 2 + [(0, 0, 255)] * 2] * 2)).save(
        tmp_path / "t.png"
    )
    path = write(tmp_path, "a.obj", "mtllib a.mtl\n" + MODEL)
    for options, color in (
        ("", (0, 1, 0)),
        ("-o 0.5", (0, 0, 1)),
        ("-s 1 3 1", (1, 0, 0)),
        ("-o 1 -clamp on", (0, 0, 1)),
    ):
        write(tmp_path, "a.mtl", f"newmtl m\nKd 0\nmap_Ke {options} t.png")
        assert head_on(gpurt.load(path), backend) == pytest.approx(color, abs=1e-5)


def test_a_model_that_emits_gets_no_other_light(tmp_path):
    write(tmp_path, "a.mtl", "newmtl m\nKd 1 1 1\nKe 2 3 4")
    scene = gpurt.load(write(tmp_path, "a.obj", "mtllib a.mtl\n" + MODEL))
    assert head_on(scene, "cpu") == pytest.approx([2, 3, 4])


@pytest.mark.parametrize(
    ("statements", "kind", "fields"),
    [
        ("Kd 0.1 0.2 0.3; Ks 0 0 0", "Diffuse", {"color": (0.1, 0.2, 0.3), "opacity": 1}),
        ("kd 0,25; Ks 1; illum 1", "Diffuse", {"color": (0.25,) * 3}),
        ("Kd xyz 0.47525 0.5 0.5445", "Diffuse", {"color": (0.5,) * 3}),
        ("Kd 1.001 -1 .5 # bright; Tr 0.25", "Diffuse", {"color": (1, 0, 0.5), "opacity": 0.75}),
        ("d 0.5; Tr 1", "Diffuse", {"opacity": 0.5}),
        ("Ks 0.25; Ns 30", "Principled", {"roughness": 0.5, "specular": 0.5, "specular_color": (1,) * 3}),
        ("Pr 0.3; Pm 1; Pc 0.5; Pcr 0.1; Ps 0", "Principled", {"roughness": 0.3, "metallic": 1, "clearcoat": 0.5}),
        ("Pr 0.1; Ni 1.4; illum 7", "Principled", {"transmission": 1, "solid": True, "ior": 1.4}),
        ("Kd 0; Ks 0.9; illum 3", "Mirror", {"color": (0.9,) * 3}),
        ("Kd 0.01; Ks 0.9; illum 5", "Conductor", {"color": (0.9,) * 3}),
        ("Ni 1.33; Tf 0.1 0.1 0.05; d 0.1; illum 7", "Glass", {"ior": 1.33, "color": (1, 1, 0.5), "opacity": 1}),
        ("Kd 0; Ks 1; Ni 1.5; illum 4", "ThinGlass", {"ior": 1.5}),
        ("Kd 0.5; d 0.25; illum 4", "Blend", {"weight": 0.25, "opacity": 1}),
        ("illum 4; Kd 0.5 0.5 0.5; Tf 1 1 1; Ni 1.00", "Diffuse", {"opacity": 1}),
    ],
)
def test_statements(material, statements, kind, fields):
    made = material(statements)
    assert (type(made).__name__, made.name) == (kind, "m")
    for name, value in fields.items():
        assert getattr(made, name) == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize(("diffuse", "specular", "total"), [(0.5, 0.25, 1), (0.9, 0.6, 1.5)])
def test_a_coloured_mirror_adds_its_parts_and_makes_no_light(material, diffuse, specular, total):
    made = material(f"Kd {diffuse}; Ks {specular}; illum 3")
    assert (1 - made.weight) * made.first.color[0] == pytest.approx(diffuse / total)
    assert made.weight * made.second.color[0] == pytest.approx(specular / total)


def test_blenders_materials_come_back_as_they_were(material):
    made = material("Ns 250; Ka 0.75 0.75 0.75; Kd 0.8; Ks 0.5; Ni 1.45; d 1; illum 3; map_Kd red.png", BLENDER)
    assert (made.roughness, made.metallic, made.specular, *made.color.scale) == (0.5, 0.75, 1, 1, 1, 1)
    assert material("Ns 250; Ka 1 1 1; illum 2", BLENDER).metallic == 0


def test_maps(material):
    made = material("Kd 0.5; map_Kd red.png -mm 0 0.5; map_d -imfchan g red.png; bump -bm 2 grey 2.png")
    assert made.color.scale.tolist() == [0.25] * 3
    assert made.opacity.channel == "g"
    assert made.opacity.image is made.color.image
    assert (made.bump_map.image[0, 0, 0], made.bump_scale, made.normal_map) == (90, 0.002, None)
    made = material('Kd 0 0 0; map_Kd "C:\\Users\\a b\\red.png"; map_Bump -bm 0.5 flat.png; map_Pr grey 2.png')
    assert made.color.scale.tolist() == [1] * 3
    assert (made.normal_map.image[0, 0, 2], made.normal_scale, made.bump_map) == (255, 0.5, None)
    assert made.roughness.image[0, 0, 0] == 90


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("map_Kd absent.png", "'absent.png' cannot be found"),
        ("map_Kd a.obj", "cannot be read"),
        ("disp red.png", "'disp' is skipped"),
        ("Ke spectral a.rfl", "spectral"),
        ("Tr 1", "read as opaque"),
        ("Ke 0 0 x", "needs"),
    ],
)
def test_warnings_leave_the_rest(material, statement, message):
    with pytest.warns(SceneWarning, match=rf"a\.mtl:3: .*{message}") as caught:
        made = material(f"Kd 0.25; {statement}")
    assert (len(caught), made.color[0], made.opacity) == (1, 0.25, 1)


@pytest.mark.parametrize("statement", ["Kd 0.5 0.", "Kd red", "Kd", "d nan", "Ke 1e99"])
def test_a_malformed_statement_is_skipped_and_its_line_named(material, statement):
    with pytest.warns(SceneWarning, match=r"a\.mtl:3: .* needs"):
        made = material(f"illum 1; {statement}")
    assert (made.color.tolist(), made.opacity, made.emits) == ([0.5] * 3, 1, False)


def test_a_missing_library_is_one_warning(tmp_path):
    with pytest.warns(SceneWarning, match=r"a\.obj:1: .*'absent.mtl' cannot be found") as caught:
        scene = gpurt.load(write(tmp_path, "a.obj", "mtllib absent.mtl\n" + MODEL))
    assert (len(caught), scene.nodes[0].material) == (1, None)


def test_several_libraries_and_names_with_a_hash(tmp_path):
    write(tmp_path, "one.mtl", "newmtl Material #1 # first\nKd 0.125\nnewmtl Material #2\nKd 0.25\n")
    write(tmp_path, "two.mtl.gz", gzip.compress(b"newmtl Third\nKd 0.75\nnewmtl Material #1\nKd 1\n"))
    faces = "".join(f"usemtl {name}\nf 1 2 3\n" for name in ("Material #1", "Material #2", "third # loosely"))
    scene = gpurt.load(write(tmp_path, "a.obj", "mtllib one.mtl two.mtl\n" + TRI + faces))
    assert [node.material.color[0] for node in scene.nodes] == [0.125, 0.25, 0.75]
