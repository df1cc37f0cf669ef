"""Reading pbrt's scenes. pbrt is not here to compare with, so twin scenes are held against Mitsuba's pictures."""

import gzip
import math
import warnings

import agreement
import fuzzing
import mitsuba_samples as samples
import numpy as np
import pytest
from conftest import open_named
from hypothesis import given, settings
from mitsuba_samples import bsdf, emitter, moved, shape

import gpurt

# Mirrored, pbrt's camera is Mitsuba's.
STAGE = """Scale -1 1 1
LookAt 1 2 4  0 0 0  0 1 0
Camera "perspective" "float fov" 40 {camera}
Film "rgb" "integer xresolution" 32 "integer yresolution" [ 24 ]
PixelFilter "box"
Integrator "path" "integer maxdepth" 5
WorldBegin
Shape "bilinearmesh" "point3 P" [-4 -1.3 4  4 -1.3 4  -4 -1.3 -4  4 -1.3 -4]
AttributeBegin
{lights}
AttributeEnd
{subject}
"""
LIGHTS = 'LightSource "infinite" "rgb L" [0.2 0.25 0.3]\nLightSource "point" "point3 from" [2 3 1] "float scale" 20'
TWIN_LIGHTS = samples.SKY + emitter("point", position='<point value="2, 3, 1"/>', intensity=(20, 20, 20))
RED, TILT = 'Material "diffuse" "rgb reflectance" [0.8 0.2 0.1]\n', "Rotate -50 0.96 0.28 0 Scale 0.9 0.9 0.9\n"
PAINTED = """Texture "t" "spectrum" "imagemap" "string filename" "colors.png"
Material "diffuse" "texture reflectance" "t"
"""
UPRIGHT = samples.plugin("texture", "bitmap", moved('scale y="-1"', name="to_uv"), filename="colors.png")
BALL = 'Shape "sphere"'


def twins(subject, twin, lights=LIGHTS, twin_lights=TWIN_LIGHTS, camera="", sensor="perspective", **properties):
    view = samples.sensor(sensor, fov=40.0, fov_axis="smaller", **properties)
    return STAGE.format(subject=subject, lights=lights, camera=camera), samples.stage(twin, twin_lights, view)


def two_sided(material):
    return bsdf("twosided", material)


TWINS = {
    "textured-sphere": twins(PAINTED + BALL, shape("sphere", samples.PAINTED)),
    "conductor": twins(
        'Material "conductor" "rgb eta" [0.2 0.4 1.4] "rgb k" [4 2.4 1.6] "float roughness" 0.04\n' + BALL,
        shape("sphere", bsdf("roughconductor", distribution="ggx", eta=(0.2, 0.4, 1.4), k=(4, 2.4, 1.6), alpha=0.2)),
    ),
    "mix": twins(
        'Material "mix" "string materials" ["a" "b"] "float amount" 0.25\n'
        'MakeNamedMaterial "a" "string type" "diffuse" "rgb reflectance" [0.8 0.2 0.1]\n'
        'MakeNamedMaterial "b" "string type" "diffuse"\n' + BALL,
        shape("sphere", bsdf("blendbsdf", samples.RED, bsdf("diffuse"), weight=0.25)),
    ),
    "dielectric": twins(
        'Material "dielectric" "spectrum eta" "glass-BK7"\n' + BALL,
        shape("sphere", bsdf("dielectric", int_ior=1.5168, ext_ior=1.0)),
    ),
    "plymesh": twins(
        PAINTED + TILT + 'Shape "plymesh" "string filename" "roof.ply"',
        shape(
            "ply",
            samples.TILTED,
            two_sided(bsdf("diffuse", reflectance=UPRIGHT)),
            filename="roof.ply",
            face_normals=True,
        ),
    ),
    "checkerboard": twins(
        'Texture "c" "spectrum" "checkerboard" "float uscale" 4 "float vscale" 6 "rgb tex1" [0.9 0.2 0.1]\n'
        'Material "diffuse" "texture reflectance" "c"\n' + TILT + 'Shape "bilinearmesh" '
        '"point3 P" [-1 -1 0  1 -1 0  -1 1 0  1 1 0]',
        shape(
            "rectangle",
            samples.TILTED,
            two_sided(
                bsdf(
                    "diffuse",
                    reflectance=samples.plugin(
                        "texture",
                        "checkerboard",
                        moved('scale x="2" y="3"', name="to_uv"),
                        color0=(0.9, 0.2, 0.1),
                        color1=0.0,
                    ),
                )
            ),
        ),
    ),
    "instances": twins(
        RED + 'ObjectBegin "o" Translate 0.5 0 0 Shape "cylinder" "float radius" 0.3 "float zmin" 0 ObjectEnd\n'
        'ObjectInstance "o" Rotate 120 0 0 1 ObjectInstance "o"',
        "".join(
            shape(
                "cylinder",
                two_sided(samples.RED),
                moved('translate x="0.5"', f'rotate z="1" angle="{angle}"'),
                radius=0.3,
            )
            for angle in (0, 120)
        ),
    ),
    "disk-light": twins(
        RED + BALL,
        shape("sphere", samples.RED),
        'AreaLightSource "diffuse" "rgb L" [9 8 7] ReverseOrientation Rotate -90 1 0 0 Shape "disk" "float height" 3',
        shape(
            "disk",
            moved('rotate x="1" angle="90"', 'translate y="3"'),
            emitter("area", radiance=(9, 8, 7)),
            two_sided(bsdf("diffuse")),
        ),
    ),
    "distant-and-lens": twins(
        RED + BALL,
        shape("sphere", samples.RED),
        'LightSource "distant" "point3 from" [1 2 1] "point3 to" [0 0 0] "float illuminance" 2',
        emitter("directional", direction='<vector value="-1, -2, -1"/>', irradiance=(2, 2, 2)),
        '"float lensradius" 0.5 "float focaldistance" 3',
        "thinlens",
        aperture_radius=0.5,
        focus_distance=3.0,
    ),
}
THIRD = """# A scene for pbrt 3
LookAt 0 0 -5  0 0 0  0 1 0
Camera "orthographic" "float screenwindow" [-1 3 -1 1]
Film "image" "integer xresolution" [40] "integer yresolution" [20] "float cropwindow" [0.5 1 0 0.5]
WorldBegin
LightSource "spot" "blackbody I" [5200 10] "float coneangle" 20 "float conedeltaangle" 0
Texture "t" "color" "constant" "color value" [0.1 0.2 0.3]
MakeNamedMaterial "café" "string type" "matte" "texture Kd" "t"
MakeNamedMaterial "steel" "string type" "metal" "float roughness" 0.1
AttributeBegin
  Texture "t" "spectrum" "constant" "rgb value" [0.9 0.9 0.9]
  NamedMaterial "café"
  Shape "sphere" "float radius" 1.5
  Shape "cone" "rgb Kd" [0.7 0.7 0.7] "float alpha" 0.5
AttributeEnd
Material "matte" "texture Kd" "t"
TransformBegin
  ConcatTransform [1 0 0 0  0 1 0 0  0 0 1 0  7 8 9 1]
  Shape "loopsubdiv" "integer nlevels" 2 "point P" [0 0 0  1 0 0 # A comment in a list.
    0 1 0] "integer indices" [0 1 2]
TransformEnd
Material "mix" "string namedmaterial1" "café" "string namedmaterial2" "steel" "rgb amount" [0.2 0.2 0.2]
Shape "heightfield" "integer nu" 2 "integer nv" 2 "float Pz" [0 0 0 1]
WorldEnd
"""
APPROXIMATED = ["coateddiffuse", "coatedconductor", "plastic", "uber", "substrate", "disney", "translucent"]
APPROXIMATED += ["diffusetransmission", "subsurface"]
ASSORTED = """Camera "perspective" "float frameaspectratio" 1.5
Sampler "stratified" "integer xsamples" 2
WorldBegin
LightSource "infinite" "string filename" "sky.pfm" "float illuminance" 3
LightSource "spot" "spectrum I" [400 1 700 2] "float power" 5
Texture "i" "float" "imagemap" "string filename" "colors.png" "bool invert" true "float scale" 0.5
Texture "b" "spectrum" "bilerp" "float v00" 0.5
Texture "s" "spectrum" "scale" "texture tex" "b" "texture scale" "i"
Texture "m" "spectrum" "mix" "texture tex1" "s" "texture amount" "i"
Material "conductor" "texture roughness" "i" "rgb reflectance" [0.9 0.5 0.1] "texture displacement" "i"
Shape "paraboloid" "float zmax" 2 "float phimax" 90 "texture alpha" "i"
Material "uber" "texture Kd" "m" "rgb Kt" [0.5 0.5 0.5] "float index" 1.3 "float opacity" 0.5
Shape "hyperboloid" "point3 p1" [1 0 0] "point3 p2" [0 1 1]
Material "coatedconductor" "float interface.eta" 1.4 "float conductor.roughness" 0.1
AreaLightSource "diffuse" "float power" 3 "blackbody L" 3000
Shape "sphere" "float zmin" 0.5 "float radius" 2
Shape "disk" "float innerradius" 0.5 "float radius" 2
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("pbrt")
    samples.write_files(path)
    return path


@pytest.fixture
def load(folder):
    def load(text, encoding="utf-8"):
        (folder / "scene.pbrt").write_bytes(text.encode(encoding))
        return gpurt.load(folder / "scene.pbrt")

    return load


def tracer_of(scene):
    return gpurt.Tracer(scene, open_named("cpu"))


def quietly(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return gpurt.load(path), [str(each.message) for each in caught]


@pytest.mark.parametrize("name", TWINS)
def test_twin_scenes_agree_with_mitsuba(load, folder, name):
    text, twin = TWINS[name]
    (folder / "twin.xml").write_text(twin)
    theirs = agreement.mitsuba_runs(folder / "twin.xml", 49)
    result = agreement.compare(agreement.gpurt_runs(load(text), open_named("cpu"), 64), theirs)
    assert result.holds, result


def test_the_cornell_box_agrees_with_mitsubas(corpus, backend):
    scene = gpurt.load(corpus / "pbrt/v3/cornell-box/scene.pbrt")
    twin = corpus / "mitsuba/cornell-box/scene.xml"
    options = {"size": (24, 24), "max_bounces": gpurt.load(twin).settings.max_bounces}
    ours = agreement.gpurt_runs(scene, backend, 64, **options)
    result = agreement.compare(ours, agreement.mitsuba_runs(twin, 144, options["size"]))
    print(f"\n{result}")
    assert result.holds, result


def test_every_corpus_scene_renders_and_reports_each_loss_once(corpus):
    paths = sorted(corpus.glob("pbrt/*/*/*.pbrt"))
    assert len(paths) >= 14
    for path in paths:
        scene, notes = quietly(path)
        color = tracer_of(scene).render(size=(32, 32), spp=4).color
        assert (color.max(axis=2) > 1e-3).mean() > 0.7, path
        assert all(note.startswith(f"{path}:") for note in notes)
        for word, loss in (("MakeNamedMedium", "media"), ("ActiveTransform", "motion")):
            assert sum(loss in note for note in notes) == (word in path.read_text()), path


def test_corpus_scenes_face_as_pbrt_shows_them(corpus):
    """The box's own comments put its red wall on the left, and in pbrt's killeroos the green one stands there."""
    for name, left, right in (("cornell-box/smallpt", "red", "blue"), ("killeroos/killeroo-simple", "green", "red")):
        albedo = tracer_of(quietly(corpus / f"pbrt/v4/{name}.pbrt")[0]).render(
            size=(64, 64), spp=1, passes=("albedo",)
        )["albedo"]
        shares = albedo / np.maximum(albedo.sum(axis=2, keepdims=True), 1e-6)
        columns = [np.nonzero(shares[..., "rgb".index(hue[0])] > 0.37)[1].mean() for hue in (left, right)]
        assert columns[0] < 32 < columns[1], name


@pytest.mark.parametrize(("before", "right"), [("", -1), ("Scale -1 1 1", 1)])
def test_the_camera_is_left_handed_unless_mirrored(load, before, right):
    camera = load(f'{before} LookAt 0 0 5  0 0 0  0 1 0 Camera "perspective" WorldBegin').camera
    np.testing.assert_allclose(camera.axes, [(right, 0, 0), (0, 1, 0), (0, 0, -1)], atol=1e-12)
    assert (camera.fov, camera.fov_axis) == (90, "smaller")


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_a_scene_for_pbrt_3(load, encoding, line_end):
    scene = load(THIRD.replace("\n", line_end), encoding)
    spot, ball, cone, subdivided, field = scene.nodes
    assert (scene.settings.size, scene.settings.filter, scene.settings.max_bounces) == ((20, 10), "box", 5)
    np.testing.assert_allclose(scene.camera.plane_from_pixel((20, 10)), [(0.1, 0, 1), (0, -0.1, 1)], atol=1e-12)
    assert spot.content.intensity[1] == pytest.approx(9.7, abs=0.3)
    assert (ball.material.name, ball.content.radius, cone.material.opacity) == ("café", 1.5, 0.5)
    colors = [node.material.color for node in (ball, cone, subdivided)]
    np.testing.assert_allclose(colors, [(0.1, 0.2, 0.3), (0.7, 0.7, 0.7), (0.1, 0.2, 0.3)])
    assert subdivided.transform[:3, 3].tolist() == [7, 8, 9] and len(subdivided.content.as_mesh().faces) == 16
    assert field.transform[:3, 3].tolist() == [0, 0, 0]
    assert (field.material.second.name, field.material.weight) == ("café", pytest.approx(0.2))
    assert field.material.first.roughness[0] ** 2 == pytest.approx(0.4618, abs=1e-4)


@pytest.mark.parametrize(
    ("statement", "radius_at", "v_at"),
    [
        (
            '"sphere" "float zmin" 0 "float phimax" 270',
            lambda z: np.sqrt(1 - z * z),
            lambda z: np.arcsin(z) * 2 / np.pi,
        ),
        ('"cylinder" "float radius" 2', lambda z: 2 + 0 * z, lambda z: (z + 1) / 2),
        ('"cone" "float height" 2', lambda z: 1 - z / 2, lambda z: z / 2),
        ('"paraboloid" "float radius" 2', lambda z: 2 * np.sqrt(z), lambda z: z),
        ('"hyperboloid" "point3 p1" [1 0 0] "point3 p2" [0 1 1]', lambda z: np.hypot(1 - z, z), lambda z: z),
    ],
)
@pytest.mark.parametrize("reverse", ["", "ReverseOrientation"])
def test_quadrics_follow_their_equations(load, statement, radius_at, v_at, reverse):
    z, turn = np.linspace(0.1, 0.8, 9), np.linspace(0.3, 6.0, 9)
    outward = np.column_stack([np.cos(turn), np.sin(turn), 0 * z])
    scene = load(f'WorldBegin Material "dielectric" {reverse} Shape {statement}')
    hits = tracer_of(scene).intersect(z[:, None] * [0, 0, 1], outward)
    sweep = 1.5 * np.pi if "phimax" in statement else 2 * np.pi
    there = turn < sweep
    assert np.array_equal(hits.hit, there)
    np.testing.assert_allclose(hits.t[there], radius_at(z)[there], rtol=2e-3)
    np.testing.assert_allclose(hits.uv[there, 1], v_at(z)[there], atol=2e-3)
    if "hyperboloid" not in statement:
        np.testing.assert_allclose(hits.uv[there, 0], turn[there] / sweep, atol=2e-3)
    assert (hits.front_face[there] == bool(reverse)).all()


@pytest.mark.parametrize("version", [3, 4])
def test_environment_maps_point_where_pbrt_has_them(load, folder, version):
    """The map's colour is its own direction, which a camera that looks that way must see."""
    across, down = np.meshgrid((np.arange(128) + 0.5) / 128, (np.arange(128) + 0.5) / 128)
    if version == 3:
        turn, z = 2 * np.pi * across, np.cos(np.pi * down)
        x, y = np.cos(turn), np.sin(turn)
    else:
        u, v = 2 * across - 1, 2 * down - 1
        inside = 1 - abs(u) - abs(v)
        turn = ((abs(v) - abs(u)) / (1 - abs(inside)) + 1) * np.pi / 4
        x, y, z = (
            np.copysign(np.cos(turn), u),
            np.copysign(np.sin(turn), v),
            np.copysign(1 - (1 - abs(inside)) ** 2, inside),
        )
    samples.write_pfm(folder / "way.pfm", 1 + np.stack([x * np.sqrt(1 - z * z), y * np.sqrt(1 - z * z), z], axis=-1))
    light = 'LightSource "infinite" ' + (
        '"string mapname" "way.pfm" WorldEnd' if version == 3 else '"string filename" "way.pfm"'
    )
    tracer = tracer_of(load(f'WorldBegin Shape "sphere" "float radius" 0.1 {light}'))
    for way in np.array([(2, 3, 6), (-6, 2, 3), (3, -6, -2), (-2, -3, -6)]) / 7:
        with warnings.catch_warnings(action="ignore"):  # Nothing is in view.
            frame = tracer.render(camera=gpurt.Camera.look_at(way, 2 * way, fov_y=2), size=(2, 2), spp=16)
        np.testing.assert_allclose(frame.color.mean(axis=(0, 1)) - 1, way, atol=0.02)


def test_pbrt_4_scales_lights_by_luminance_and_power(load):
    point, spot, lamp = load(
        'WorldBegin LightSource "point" "blackbody I" 3000 "float scale" 5\n'
        'LightSource "spot" "float power" 7 "float coneangle" 60 "float conedeltaangle" 0\n'
        'AreaLightSource "diffuse" "float power" 10 "bool twosided" true Scale 2 2 2 Shape "disk"'
    ).nodes
    assert point.content.intensity @ [0.2126, 0.7152, 0.0722] == pytest.approx(5, rel=1e-3)
    assert spot.content.intensity == pytest.approx([7 / math.pi] * 3)
    assert lamp.material.emission == pytest.approx([10 / (2 * math.pi * 4 * math.pi)] * 3, rel=1e-3)


def test_a_named_metal_is_pbrts_own_spectrum(load, corpus):
    files = corpus.resolve() / "pbrt/v4/killeroos/spds"
    statement = 'Material "conductor" "spectrum eta" "{}" "spectrum k" "{}" Shape "sphere"\n'
    spectra = ("metal-Au-eta", "metal-Au-k"), (files / "Au.eta.spd", files / "Au.k.spd")
    named, read = (node.material for node in load("".join(statement.format(*pair) for pair in spectra)).nodes)
    np.testing.assert_allclose([named.eta, named.k], [read.eta, read.k], rtol=2e-3)


def test_includes_keep_their_state_and_imports_do_not(load, folder):
    (folder / "step.pbrt.gz").write_bytes(gzip.compress(b'Translate 1 0 0 Shape "sphere"'))
    steps = 'Include "step.pbrt.gz" Import "step.pbrt.gz" Include "step.pbrt.gz"'
    scene = load(f'WorldBegin Attribute "shape" "float radius" 3 {steps}')
    assert [(node.transform[0, 3], node.content.radius) for node in scene.nodes] == [(1, 3), (2, 3), (2, 3)]
    assert gpurt.load(folder / "step.pbrt.gz").default_lighting


@pytest.mark.parametrize("kind", APPROXIMATED)
def test_approximated_materials_say_so_and_reflect_light(load, kind):
    with pytest.warns(gpurt.SceneWarning, match=f":2: the material '{kind}' is approximated") as caught:
        scene = load(f'WorldBegin LightSource "infinite"\nMaterial "{kind}" Translate 0 0 1.1 Shape "sphere"')
    assert len(caught) == 1
    assert 0.1 < tracer_of(scene).render(size=(4, 4), spp=64).color.mean() < 0.9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('Shape "nurbs" "integer nu" 1', "gpurt has no Shape of type 'nurbs'"),
        ('Shape "sphere" "float raduis" 1', "'raduis' in this sphere Shape is skipped"),
        ('Material "hair"', "gpurt has no Material of type 'hair'"),
        ('NamedMaterial "x"', "no material is named 'x'"),
        ('Texture "t" "float" "fbm"', "gpurt has no Texture of type 'fbm'"),
        ('Texture "t" "float" "imagemap" "string filename" "no.png"', "the image 'no.png' is missing"),
        ('MakeNamedMedium "m" "string type" "homogeneous" MediumInterface "m" ""', "participating media are skipped"),
        ("ActiveTransform EndTime Translate 1 0 0", "motion is skipped"),
        ('ColorSpace "aces2065-1"', "colours in 'aces2065-1' are read as sRGB"),
    ],
)
def test_what_we_lack_is_one_warning_with_its_line(load, text, message):
    with pytest.warns(gpurt.SceneWarning, match=r"scene\.pbrt:2: " + message) as caught:
        load("WorldBegin\n" + text)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('Shape "trianglemesh" "point3 P" [0 0 0 1', "no closing bracket"),
        ('Shape "sph', "no closing quotation mark"),
        ('AttributeBegin Shape "sphere"', "has no end; the file may be cut short"),
        ('Film "image"', "there is no WorldEnd"),
        ("Translate 1 2", "a value is missing"),
        ("Translate 1,5 2 3", "'1,5' is not a finite number"),
        ("Tranlate 1 2 3", "did you mean 'Translate'"),
        ('Shape "sphere" "flaot radius" 1', "did you mean 'float'"),
        ('Shape "sphere" "string radius" "1"', "'radius' must have the type float"),
        ('Shape "trianglemesh" "point3 P" [0 0 0] "integer indices" [0 1 2]', "the index 1, but 1 points"),
        ('Shape "loopsubdiv" "point3 P" [0 0 0 1 0 0 0 1 0] "integer levels" 16', "use fewer levels"),
        ('Shape "plymesh" "string filename" "no.ply"', "there is no file 'no.ply'"),
        ('ObjectInstance "x"', "no object is named 'x'"),
        ('Texture "t" "float" "scale" "texture tex" "t"', "made from itself"),
        ('Include "scene.pbrt"', "includes itself"),
        ("LookAt 0 0 0  0 1 0  0 1 0", "up vector"),
        ("AttributeBegin " * 300, "nest more than"),
    ],
)
def test_bad_files_are_refused_with_their_line(load, text, message):
    with pytest.raises(gpurt.GpurtError, match=r"^\S*scene\.pbrt:2: .*" + message):
        load("WorldBegin\n" + text)


def test_a_file_that_doubles_at_each_level_is_refused(load, folder):
    for level in range(25):
        (folder / f"{level}.pbrt").write_text(f'Include "{level + 1}.pbrt"\n' * 2)
    (folder / "25.pbrt").write_text("Identity\n" * 20)
    with pytest.raises(gpurt.GpurtError, match="expand to over"):
        load('Include "0.pbrt"')


@settings(max_examples=500)
@given(fuzzing.damaged([THIRD, ASSORTED] * 4 + [text for text, _ in TWINS.values()]))
def test_damaged_files_load_or_are_refused(folder, text):
    fuzzing.loads_or_is_refused(folder / "damaged.pbrt", text)
