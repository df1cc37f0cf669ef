"""Reading Mitsuba's XML: its syntax, the old spelling, what is reported, and what is refused."""

import math
import struct
import zlib

import fuzzing
import mitsuba_samples as samples
import numpy as np
import pytest
from hypothesis import given, settings
from mitsuba_samples import ROOF, ROOF_FACES, ROOF_UVS, bsdf, document, emitter, plugin, shape

import gpurt

OLD = """<?xml version="1.0" encoding="utf-8"?>
<scene version="0.5.0">
<integrator type="path"><integer name="maxDepth" value="3"/></integrator>
<sensor type="perspective">
  <string name="fovAxis" value="y"/><float name="fov" value="30"/>
  <transform name="toWorld"><lookAt origin="0 0 5" target="0 0 0" up="0 1 0"/></transform>
  <sampler type="ldsampler"><integer name="sampleCount" value="32"/></sampler>
  <film type="ldrfilm"><integer name="width" value="40"/><float name="exposure" value="1.5"/></film>
</sensor>
<shape type="sphere" id="café"><bsdf type="roughdielectric">
  <float name="intIOR" value="1.33"/><string name="extIOR" value="vacuum"/>
  <float name="alphaU" value="0.04"/><float name="alphaV" value="0.25"/>
</bsdf></shape>
<shape type="rectangle"><bsdf type="phong">
  <srgb name="diffuseReflectance" value="#ff8000"/><float name="exponent" value="12"/>
</bsdf><emitter type="area"><spectrum name="radiance" value="7"/></emitter></shape>
<shape type="rectangle"><bsdf type="mixturebsdf">
  <string name="weights" value="0.2, 0.6"/>
  <bsdf type="conductor"/>
  <bsdf type="diffuse"><texture name="reflectance" type="scale">
    <float name="scale" value="0.5"/>
    <texture type="checkerboard"><float name="uscale" value="3"/><float name="voffset" value="0.25"/></texture>
  </texture></bsdf>
</bsdf></shape>
</scene>
"""
APPROXIMATE = document(
    shape("sphere", bsdf("principled", metallic=0.5, specular=0.4, clearcoat=1.0)),
    shape("sphere", bsdf("roughcoating", bsdf("diffuse"), alpha=0.2)),
    shape("sphere", bsdf("ward", alpha_u=0.1, alpha_v=0.2)),
    shape("sphere", bsdf("diffuse", reflectance=plugin("texture", "gridtexture", line_width=0.1))),
    shape("obj", filename="roof.obj", max_smooth_angle=20.0),
    emitter("sunsky", sun_direction='<vector value="0, 1, 0"/>'),
    emitter("point", intensity=plugin("spectrum", "blackbody", temperature=3000.0)),
    emitter("point", intensity=plugin("spectrum", "regular", values="1, 2, 3", wavelength_min=400.0)),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("mitsuba")
    samples.write_files(path)
    return path


@pytest.fixture
def load(folder):
    def load(text, encoding="utf-8", **options):
        (folder / "scene.xml").write_bytes(text.encode(encoding))
        return gpurt.load(folder / "scene.xml", **options)

    return load


def test_the_old_spelling(load):
    scene = load(OLD)
    glass, lamp, mixture = (node.material for node in scene.nodes)
    assert (scene.settings.max_bounces, scene.settings.spp, scene.settings.size) == (2, 32, (40, 576))
    assert (scene.camera.fov, scene.camera.fov_axis, scene.settings.exposure) == (30, "y", 1.5)
    np.testing.assert_allclose(scene.camera.axes, [(1, 0, 0), (0, 1, 0), (0, 0, -1)], atol=1e-12)
    assert (glass.ior, glass.roughness, glass.distribution) == (1.33, pytest.approx((0.2, 0.5)), "beckmann")
    np.testing.assert_allclose([*lamp.color, lamp.shininess, *lamp.emission], [1, 0.21586, 0, 12, 7, 7, 7], atol=1e-5)
    assert (mixture.weight, mixture.first.weight) == pytest.approx((0.6, 0.5))
    assert not mixture.first.first.color.any()
    np.testing.assert_allclose(mixture.first.second.eta, (0.2, 0.924, 1.102), atol=2e-3)  # Copper was the default.
    np.testing.assert_allclose(mixture.second.color.color1, 0.2)
    np.testing.assert_allclose(mixture.second.color.transform, [(3, 0, 0), (0, 1, 0.25)])


@pytest.mark.parametrize(
    ("encoding", "declared", "line_end"),
    [("utf-8-sig", "utf-8", "\r\n"), ("utf-16", "utf-16", "\r"), ("cp1252", "utf-8", "\n"), ("cp850", "cp850", "\n\n")],
)
def test_as_people_save_it(load, encoding, declared, line_end):
    text = ("\n" + OLD).replace("utf-8", declared).replace("\n", line_end).replace('"1.33"', '" +133E-2\t"')
    ball = load(text, encoding).nodes[0]
    assert (ball.name, ball.material.ior) == ("café", 1.33)


def test_defaults_includes_aliases_and_later_definitions(load, folder):
    (folder / "parts").mkdir()
    inner = document('<default name="r" value="9"/>', shape("sphere", '<ref id="b"/>', radius='<float value="$r.5"/>'))
    (folder / "parts/inner.xml").write_text(inner)
    (folder / "parts/outer.xml").write_text(document('<include filename="inner.xml"/>'))
    parts = '<default name="r" value="2"/>', r'<include filename="parts\Outer.xml"/>', '<alias id="a" as="b"/>'
    (node,) = load(document(*parts, '<bsdf type="conductor" id="a"/>')).nodes
    assert node.content.radius == 2.5 and isinstance(node.material, gpurt.Mirror)


def test_instances_and_repeated_files_share_their_geometry(load):
    first, second = (
        node.content
        for node in load(samples.SCENES["instances"]).nodes
        if node.material is None and isinstance(node.content, gpurt.Group)
    )
    assert first is second
    one, other = load(
        document(*(shape("obj", step, filename="roof.obj") for step in (samples.TILTED, samples.ABOVE)))
    ).nodes
    assert one.content is other.content


@pytest.mark.parametrize(("angle", "is_smooth"), [(5.0, False), (40.0, True)])
def test_a_crease_angle_smooths_only_gentler_edges(load, angle, is_smooth):
    mesh = load(document(shape("obj", filename="roof.obj", maxSmoothAngle=angle), version="0.5.0")).nodes[0].content
    whole = load(document(shape("obj", filename="roof.obj"))).nodes[0].content
    a, b, c = ROOF[ROOF_FACES.T]
    flat = np.cross(b - a, c - a) / np.linalg.norm(np.cross(b - a, c - a), axis=1, keepdims=True)
    expected = whole.normals[whole.faces] if is_smooth else np.repeat(flat[:, None], 3, axis=1)
    np.testing.assert_allclose(mesh.normals[mesh.faces], expected, atol=1e-5)


def test_an_old_obj_without_a_bsdf_has_its_own_materials(load, folder):
    (folder / "own.mtl").write_text("newmtl red\nKd 0.9 0.1 0.1\n")
    (folder / "own.obj").write_text("mtllib own.mtl\nusemtl red\n" + (folder / "roof.obj").read_text())
    (node,) = load(document(shape("obj", filename="own.obj"), version="0.5.0")).nodes
    np.testing.assert_allclose(node.content.nodes[0].material.color, (0.9, 0.1, 0.1))


@pytest.mark.parametrize(("version", "dtype"), [(3, "<f4"), (4, "<f8")])
def test_serialized_versions_and_precisions(load, folder, version, dtype):
    meshes = [(ROOF * size, ROOF_UVS, ROOF_FACES) for size in (1, 2, 4)]
    (folder / "m.serialized").write_bytes(samples.serialized(*meshes, version=version, dtype=dtype))
    mesh = load(document(shape("serialized", filename="m.serialized", shape_index=2))).nodes[0].content
    assert np.array_equal(mesh.vertices, 4 * ROOF) and np.array_equal(mesh.faces, ROOF_FACES)


def test_damaged_serialized_files_are_refused(load, folder):
    whole = samples.serialized((ROOF, ROOF_UVS, ROOF_FACES))
    boast = whole[:4] + zlib.compress(struct.pack("<IBQQ", 0x1000, 0, 2**27, 1) + bytes(2**20))
    for content in [*(whole[:end] for end in range(len(whole) - 20)), whole[:30] + bytes(40), boast]:
        (folder / "m.serialized").write_bytes(content)
        with pytest.raises(gpurt.GpurtError, match=r"scene\.xml:2: .*m\.serialized: this"):
            load(document(shape("serialized", filename="m.serialized")))


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (shape("sdfgrid", filename="x.vol"), ":2: gpurt has no shape of type 'sdfgrid'"),
        (shape("sphere", bsdf("hair")), ":3: gpurt has no bsdf of type 'hair'"),
        (shape("sphere", raduis=2.0), ":3: 'raduis' in this sphere shape is skipped"),
        (shape("sphere", interior=plugin("medium", "homogeneous")), ":3: 'interior' in this sphere shape is skipped"),
        (shape("sphere", bsdf("diffuse", reflectance=samples.bitmap("no.png"))), ":4: the image 'no.png' is missing"),
        (shape("sphere", bsdf("diffuse", reflectance=1.5)), ":3: a colour is cut"),
        (shape("sphere", bsdf("twosided", samples.RED, samples.GOLD)), ":3: the back's own BSDF is skipped"),
        (emitter("projector") + "\n" + emitter("projector"), r":2: .*'projector'.* \(and at 1 more place\)"),
        (emitter("envmap", filename="http://example.invalid/sky.exr"), ":2: the image .* is missing"),
        (plugin("integrator", "aov", plugin("integrator", "path")), ":2: .*'aov'; it is passed over"),
        (samples.sensor(rfilter="lanczos"), ":5: .*'lanczos'; it is replaced by a tent"),
    ],
)
def test_what_we_lack_is_one_warning_with_its_line(load, part, message):
    with pytest.warns(gpurt.SceneWarning, match=r"scene\.xml" + message) as caught:
        load(document(part))
    assert len(caught) == 1
    with pytest.raises(gpurt.GpurtError, match=message):
        load(document(part), strict=True)


def test_approximations_are_named(load):
    with pytest.warns(gpurt.SceneWarning) as caught:
        scene = load(APPROXIMATE)
    assert [str(each.message).split("'")[1] for each in caught] == ["principled", "roughcoating", "ward", "sunsky"]
    root = math.sqrt(0.08 * 0.4)
    assert scene.nodes[0].material.ior == pytest.approx((1 + root) / (1 - root))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE scene [<!ENTITY a "b">]>\n<scene>&a;</scene>', ":1: XML entities"),
        ('<!DOCTYPE scene SYSTEM "roof.obj">\n<scene/>', ":1: XML entities"),
        (OLD[: OLD.index("<shape") + 9], ":10: this XML is damaged or cut short"),
        ("<svg/>", ":1: a Mitsuba scene begins with <scene>"),
        (document('<include filename="scene.xml"/>'), ":2: .*includes itself"),
        (document("<shape>" * 99 + "</shape>" * 99), ":2: elements nest"),
        (document(shape("sphere", '<ref id="x"/>')), ":3: nothing has the id 'x'"),
        (document('<bsdf type="twosided" id="x"><ref id="x"/></bsdf>', shape("cube", '<ref id="x"/>')), ":2: .*itself"),
        (document('<bsdf type="diffuse" id="x"/>', '<bsdf type="diffuse" id="x"/>'), ":3: the id 'x' is taken"),
        (document(shape("sphere", radius='<float value="$r"/>')), r":3: \$r has no value"),
        (document(shape("sphere", radius='<float value="1,5"/>')), ":3: value must be 1 number, with decimal points"),
        (document(shape("sphere", radius='<float value="nan"/>')), ":3: 'nan' is not a finite number"),
        (document(shape("sphere", radius="big")), ":3: 'radius' must be a <float>"),
        (document(shape("obj", filename="no.obj")), ":2: there is no file 'no.obj'"),
        (document(shape("serialized", filename="roof.serialized", shape_index=2)), ":2: .*holds 2 meshes"),
        (document(shape("sphere", bsdf("conductor", material="Auu"))), ":3: .*did you mean 'Au'"),
        (document(emitter("point", intensity='<spectrum value="500:1, 400:1"/>')), ":3: .*rising order"),
    ],
)
def test_bad_files_are_refused_with_their_line(load, text, message):
    with pytest.raises(gpurt.GpurtError, match=r"^\S*scene\.xml" + message):
        load(text)


def test_a_file_that_doubles_at_each_level_is_refused(load, folder):
    for level in range(20):
        (folder / f"{level}.xml").write_text(document(*[f'<include filename="{level + 1}.xml"/>'] * 4))
    (folder / "20.xml").write_text(document(*['<bsdf type="diffuse"/>'] * 50))
    words = [f'<default name="a{level + 1}" value="$a{level} $a{level}"/>' for level in range(60)]
    merges = [f'<shape type="merge" id="{n + 1}"><ref id="{n}"/><ref id="{n}"/></shape>' for n in range(40)]
    for parts in (
        ['<include filename="0.xml"/>'],
        ['<default name="a0" value="x"/>', *words],
        ['<shape type="merge" id="0"/>', *merges],
    ):
        with pytest.raises(gpurt.GpurtError, match="expand to over"):
            load(document(*parts))


@settings(max_examples=500)
@given(fuzzing.damaged([OLD, APPROXIMATE] * 8 + list(samples.SCENES.values())))
def test_damaged_files_load_or_are_refused(folder, text):
    fuzzing.loads_or_is_refused(folder / "damaged.xml", text)
