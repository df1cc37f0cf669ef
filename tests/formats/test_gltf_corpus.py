"""Public glTF files. Khronos's test models show in the picture whether they pass, and these tests look there."""

import warnings

import needs
import numpy as np
import pytest
from gltf_samples import corners, head_on
from numpy.testing import assert_allclose
from PIL import Image

import gpurt
from gpurt.formats.gltf import tangents

EXPECTED_REMARKS = ("camera is not used", "KHR_materials_sheen", "pbrSpecularGlossiness")


@pytest.fixture
def models(corpus):
    paths = sorted(path for path in (corpus / "gltf").rglob("*") if path.suffix in (".gltf", ".glb"))
    assert len(paths) >= 78
    return paths


@pytest.fixture
def load(corpus):
    return lambda pattern, **options: gpurt.load(min((corpus / "gltf").rglob(pattern)), **options)


def load_quietly(path):
    with warnings.catch_warnings():
        for remark in EXPECTED_REMARKS:
            warnings.filterwarnings("ignore", f".*{remark}")
        return gpurt.load(path)


def albedo_at(tracer, *points):
    frames = [head_on(tracer, size=(1, 1), center=point, extent=0.004, passes=["albedo"]) for point in points]
    return np.array([frame["albedo"][0, 0] for frame in frames])


def alone(scene, name):
    part = gpurt.Scene(default_lighting=True)
    node = next(node for node in scene.nodes if node.name == name)
    part.add(node.content, node.material, node.transform)
    return part


def test_every_model_renders(models):
    for path in models:
        scene = load_quietly(path)
        if any(isinstance(node.content, gpurt.Mesh | gpurt.Group) for node in scene.nodes):
            frame = gpurt.render(scene, backend="cpu", size=(24, 24), spp=2, passes=["alpha"])
            covered = frame["alpha"] > 0.9
            assert covered.mean() > 0.03 and 0.005 < frame.color[covered].mean() < 2, path
        else:
            assert "PrimitiveMode" in path.name  # Points and lines, which are thinner than such a picture's pixels.
            (node,) = scene.nodes
            assert_allclose(node.bounds[:, :2], [(-0.5, -0.5), (0.5, 0.5)], atol=0.025)  # As its accessor says.


def test_faces_and_bounds_agree_with_trimesh(models):
    """It does not pose skins or morph targets, or read sparse accessors, fans or Draco."""
    trimesh, compared = needs.package("trimesh"), 0
    for path in models:
        beyond = ("Rigged", "CesiumMan", "SimpleMorph", "Sparse", "Draco", "Mode_05", "Mode_12")
        ours = corners(load_quietly(path))
        if len(ours) and not any(word in str(path) for word in beyond):
            theirs = trimesh.load_scene(path, process=False, skip_materials=True).triangles
            assert len(ours) == len(theirs), path
            assert_allclose(
                *(np.quantile(found, (0, 1), axis=(0, 1)) for found in (ours, theirs)), atol=1e-5, err_msg=str(path)
            )
            compared += 1
    assert compared >= 55


@pytest.mark.parametrize("name", ["Box", "Duck", "RiggedSimple"])
def test_draco_copies_are_the_same_model(corpus, name):
    trees = needs.package("scipy.spatial")
    time = 1.0 if name == "RiggedSimple" else None
    paths = (corpus / "gltf" / name / kind / f"{name}.gltf" for kind in ("glTF", "glTF-Draco"))
    plain, packed = (corners(gpurt.load(path, time=time)).mean(axis=1) for path in paths)
    assert len(plain) == len(packed)
    assert trees.KDTree(plain).query(packed)[0].max() < 2e-3 * np.ptp(plain)


def test_orientation_arrows_point_at_their_targets(load):
    scene = load("OrientationTest.glb")
    for name in ("X1", "X2", "Y1", "Y2", "Z1", "Z2"):
        in_face = np.arange(3) != "XYZ".index(name[0])
        arrow, target = (corners(alone(scene, kind + name)).reshape(-1, 3)[:, in_face] for kind in ("Arrow", "Target"))
        tip, point = arrow[np.argmax((arrow**2).sum(axis=1))], target[np.argmin((target**2).sum(axis=1))]
        assert_allclose(tip, point, atol=0.02)


def test_texture_coordinates_put_each_label_upright_in_its_corner(corpus, load, backend):
    """Each tile shows the corner of the image that it is named for: two fifths of each side."""
    tracer = gpurt.Tracer(load("TextureCoordinateTest.glb"), backend)
    image = Image.open(min(corpus.rglob("TextureCoordinateTemplate.png"))).convert("L").resize((50, 50), Image.BOX)
    for x, y, hue in ((-1, 1, (1, 1, 0)), (1, 1, (1, 0, 0)), (-1, -1, (0, 0, 1)), (1, -1, (0, 1, 0))):
        albedo = head_on(tracer, size=(20, 20), center=(0.7 * x, 0.7 * y), extent=1, spp=16, passes=["albedo"])[
            "albedo"
        ]
        assert np.array_equal(albedo.mean(axis=(0, 1)) > 0.4, hue)
        corner = np.asarray(image)[30 * (y < 0) :, 30 * (x > 0) :][:20, :20]
        assert np.corrcoef(albedo.sum(axis=-1).ravel(), corner.ravel())[0, 1] > 0.95


def test_texture_transforms_show_their_ticks_and_aim_their_arrows(load, backend):
    scene = load("TextureTransformTest.gltf")
    tracer = gpurt.Tracer(scene, backend)
    hues = albedo_at(tracer, (-1.45, 0.9), (-0.35, 0.9), (0.75, 0.9)) > 0.2
    assert hues.tolist() == [[0, 1, 0], [0, 0, 1], [0, 1, 1]]
    for name in ("Rotation", "Scale", "All"):
        middle, mark = (corners(alone(scene, part)).mean(axis=(0, 1))[:2] for part in (name, f"{name} - Correct"))
        frame = head_on(alone(scene, name), backend, (40, 40), middle, 1.0, spp=1, passes=["albedo"])
        rows, columns = np.nonzero(frame["albedo"].max(axis=-1) < 0.1)
        arrow = middle + np.column_stack([columns - 19.5, 19.5 - rows]) / 40
        across = np.linalg.svd(arrow - arrow.mean(axis=0))[2][1]
        assert abs((mark - arrow.mean(axis=0)) @ across) < 0.03
        assert 0.03 < np.linalg.norm(arrow - mark, axis=1).min() < 0.2


def test_vertex_colours_leave_pure_ticks(load, backend):
    """The upper ticks have crosses of the other two channels over them, which only vertex colours take away."""
    tracer = gpurt.Tracer(load("VertexColorTest.glb"), backend)
    for channel, x in enumerate((-0.55, 0.0, 0.55)):
        albedo = head_on(tracer, size=(12, 12), center=(x, 0.3), extent=0.3, spp=1, passes=["albedo"])["albedo"]
        assert (albedo.max(axis=(0, 1)) > 0.2).tolist() == [index == channel for index in range(3)]


@pytest.mark.filterwarnings("ignore:nothing is in view")
def test_alpha_modes_cut_where_the_green_arrows_are(load, backend):
    scene = load("AlphaBlendModeTest.glb")

    def coverage(name, point):
        return head_on(alone(scene, name), backend, (1, 1), point, 0.01, spp=512, passes=["alpha"])["alpha"].item()

    arrows = corners(alone(scene, "GreenArrows")).reshape(-1, 3)
    for name, x, opacity in (("TestCutoff25", 0, 0.25), ("TestCutoffDefault", 1.5, 0.5), ("TestCutoff75", 3, 0.75)):
        y = arrows[abs(arrows[:, 0] - x - 0.55) < 0.2, 1].mean()
        assert (coverage(name, (x, y - 0.04)), coverage(name, (x, y + 0.04))) == (1, 0)
        assert coverage("TestBlend", (-1.5, y)) == pytest.approx(opacity, abs=0.08)
        assert coverage("TestOpaque", (-3, y)) == 1


@pytest.mark.parametrize("side", [1, -1])
def test_normal_mapped_mirrors_show_the_same_sky_as_real_ones(load, backend, side):
    """The sky's colour is its direction. Each row of the model has its UVs turned another way."""
    scene = load("NormalTangentTest.glb")
    polar, turn = np.meshgrid(np.linspace(0, np.pi, 32), np.linspace(-np.pi, np.pi, 64), indexing="ij")
    scene.add(gpurt.EnvironmentLight(1 + np.dstack([np.sin(polar) * np.sin(turn), np.cos(polar), 0 * turn])))
    tracer = gpurt.Tracer(scene, backend)
    for y in (0.8, 0.4, 0.0, -0.4, -0.8):
        real, mapped = (
            head_on(tracer, size=(4, 4), center=(x, y), extent=0.08, side=side, spp=16).color[..., :2]
            for x in (0.64, 0.96)
        )
        assert np.ptp(real, axis=(0, 1)).min() > 0.4
        assert abs(real - mapped).mean() < 0.06


def test_made_tangents_agree_with_an_exporters(load):
    mesh = load("AlphaBlendModeTest.glb").nodes[-1].content
    rows, _, made = tangents.generate(mesh.vertices, mesh.normals, mesh.uvs, mesh.faces)
    assert_allclose(made, mesh.tangents[rows], atol=0.01)


def test_a_coat_adds_the_reflection_of_the_coat_alone(load, backend):
    """Each row has a base, the base with a coat, and a black mirror that stands for the coat."""
    scene = load("ClearCoatTest.gltf")
    scene.add(gpurt.DirectionalLight((0, 0, -1)))
    tracer = gpurt.Tracer(scene, backend)
    base, coated, coat = (
        head_on(tracer, size=(1, 1), center=(x - 0.85, 6.1), extent=0.01, max_bounces=1).color[0, 0]
        for x in (-2.1, 0, 2.1)
    )
    assert_allclose(coat, 0.04 / (4 * np.pi * 0.03**4), rtol=0.02)
    assert_allclose(coated, 0.96 * base + coat, rtol=0.01)


def test_attenuation_follows_the_true_thickness(load, backend):
    """Every row's blocks pass (0.1, 0.5, 0.9) to the power of their column's number, less what their faces reflect."""
    scene = load("AttenuationTest.glb")
    scene.remove(next(node for node in scene.nodes if node.name == "MeterGrid"))
    scene.add(gpurt.SkyLight(1))
    tracer = gpurt.Tracer(scene, backend)
    for x, thickness in ((-3.5, 0.25), (-2, 0.5), (0, 1), (2.5, 1.5), (6, 2)):
        kept = np.array([0.1, 0.5, 0.9]) ** thickness
        for y in (3, 0, -3, -6):
            seen = head_on(tracer, size=(1, 1), center=(x, y), extent=0.05, spp=1024).color[0, 0]
            assert_allclose(seen, 0.04 + 0.96**2 * kept / (1 - 0.04 * kept), atol=0.02)


def test_a_walker_keeps_his_height_and_moves_his_legs(load):
    rest, walking = (corners(load("CesiumMan.glb", time=time)).reshape(-1, 3) for time in (None, 0.5))
    assert np.ptp(walking[:, 1]) == pytest.approx(np.ptp(rest[:, 1]), rel=0.05)
    assert np.linalg.norm((walking - rest)[rest[:, 1] < 0.1], axis=1).max() > 0.1
