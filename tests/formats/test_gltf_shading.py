"""glTF's materials, textures, lights and cameras, mostly as pixels."""

import numpy as np
import pytest
from gltf_samples import SQUARE, SQUARE_UVS, Sample, data_uri, encoded, head_on, turn
from numpy.testing import assert_allclose

import gpurt
from gpurt import SceneWarning

RED, GREEN, BLUE, WHITE = (255, 0, 0), (0, 255, 0), (0, 0, 255), (255, 255, 255)
QUARTERS = [[RED, GREEN], [BLUE, WHITE]]
MATTE = {"pbrMetallicRoughness": {"metallicFactor": 0}, "extensions": {"KHR_materials_specular": {"specularFactor": 0}}}
SRGB_128 = 0.2158605


@pytest.fixture
def sample(tmp_path):
    return Sample(tmp_path)


def unlit(texture=None, factor=(1, 1, 1, 1), **more):
    core = {"baseColorTexture": texture, "baseColorFactor": factor}
    return {"pbrMetallicRoughness": core, "extensions": {"KHR_materials_unlit": {}}, **more}


def shading_normals(scene, backend="cpu", side=1):
    """Of a white matte surface, by photometric stereo: from its brightness under three lights in turn."""
    toward = side * np.array([(0.6, 0, 0.8), (0, 0.6, 0.8), (0, 0, 1)])
    lamp, cosines = scene.add(gpurt.DirectionalLight(irradiance=np.pi)), []
    for direction in toward:
        lamp.content.direction = -direction
        cosines.append(head_on(scene, backend, side=side, spp=1, max_bounces=1).color[..., 0])
    return np.dstack(cosines) @ np.linalg.inv(toward).T


def test_an_image_is_upright(sample, any_backend):
    sample.square(unlit(sample.texture(QUARTERS)))
    assert_allclose(head_on(sample.load(), any_backend, spp=1).color * 255, QUARTERS, atol=1e-3)


def test_colour_is_factor_times_srgb_texture_times_vertex_colour(sample, backend):
    sample.square(unlit(sample.texture([[(128, 255, 255)]]), (1, 0.5, 1, 1)), COLOR_0=[(1, 1, 0.25)] * 4)
    assert_allclose(head_on(sample.load(), backend).color[0, 0], (SRGB_128, 0.5, 0.25), rtol=1e-5)


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        ({"offset": [0.5, 0]}, [[GREEN, RED], [WHITE, BLUE]]),
        ({"scale": [1, 0.5]}, [[RED, GREEN], [RED, GREEN]]),
        ({"offset": [0, 1], "scale": [1, -1]}, [[BLUE, WHITE], [RED, GREEN]]),
        ({"offset": [0, 1], "rotation": np.pi / 2}, [[BLUE, RED], [WHITE, GREEN]]),  # The image turns clockwise.
        ({"offset": [0, 1], "rotation": np.pi / 2, "scale": [0.5, 1]}, [[BLUE, BLUE], [WHITE, WHITE]]),
    ],
)
def test_texture_transform(sample, transform, expected):
    sample.square(unlit(sample.texture(QUARTERS, {"wrapT": 33071}, extensions={"KHR_texture_transform": transform})))
    assert_allclose(head_on(sample.load()).color * 255, expected, atol=1e-3)


@pytest.mark.parametrize(("wrap", "expected"), [(10497, (0, 1, 0, 1)), (33071, (0, 1, 1, 1)), (33648, (0, 1, 1, 0))])
def test_wrap_modes(sample, wrap, expected):
    sample.square(unlit(sample.texture([[0], [255]], {"wrapT": wrap})), TEXCOORD_0=np.multiply(SQUARE_UVS, 2))
    assert_allclose(head_on(sample.load(), size=(1, 4)).color[:, 0, 0], expected, atol=1e-6)


def test_linear_filter(sample):
    sample.square(unlit(sample.texture([[0, 255]], {"magFilter": 9729})), TEXCOORD_0=[(0.375, 0)] * 4)
    assert_allclose(head_on(sample.load()).color, 0.25, atol=1e-6)


@pytest.mark.parametrize("number", [1, 3])
@pytest.mark.parametrize("overridden", [False, True])
def test_further_uv_sets(sample, backend, number, overridden):
    choice = {"extensions": {"KHR_texture_transform": {"texCoord": number}}} if overridden else {"texCoord": number}
    sample.square(unlit(sample.texture(QUARTERS, **choice)), **{f"TEXCOORD_{number}": [(0.75, 0.25)] * 4})
    assert_allclose(head_on(sample.load(), backend).color * 255, [[GREEN] * 2] * 2, atol=1e-3)


def test_webp_is_preferred_to_its_fallback(sample):
    reference = sample.texture([[RED]])
    image = sample.add("images", uri=data_uri(encoded(QUARTERS, "WEBP")))
    sample["textures"][0]["extensions"] = {"EXT_texture_webp": {"source": image}}
    sample.square(unlit(reference))
    assert_allclose(head_on(sample.load()).color * 255, QUARTERS, atol=1e-3)


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ({}, (1, 1, 1)),
        ({"alphaMode": "BLEND"}, (0, 0.288, 0.72)),
        ({"alphaMode": "MASK"}, (0, 0, 1)),
        ({"alphaMode": "MASK", "alphaCutoff": 0.25}, (0, 1, 1)),
        ({"alphaMode": "MASK", "alphaCutoff": 0}, (1, 1, 1)),
    ],
)
def test_alpha_is_factor_times_texture_times_vertex_alpha(sample, backend, mode, expected):
    texture = sample.texture([[(*WHITE, 0), (*WHITE, 102), (*WHITE, 255)]])
    sample.square(unlit(texture, (1, 1, 1, 0.9), **mode), {"scale": [3, 1, 1]}, COLOR_0=[(1, 1, 1, 0.8)] * 4)
    frame = head_on(sample.load(), backend, size=(3, 1), spp=2048, passes=["alpha"])
    assert_allclose(frame["alpha"][0], expected, atol=0.04)  # Four standard errors.


@pytest.mark.parametrize("shared", [False, True])
def test_the_camera_sees_through_single_sided_backs(sample, any_backend, shared):
    for column, scale in enumerate(([1, 1, 1], [-1, 1, -1], [-1, 1, 1], [1, 1, -1])):
        node = {"translation": [2 * column - 4, 0, 0], "scale": scale}
        sample.add("nodes", mesh=0, **node) if shared and column else sample.square(unlit(), node)
    sample.square(unlit(doubleSided=True), {"translation": [4, 0, 0], "scale": [1, 1, -1]})
    assert head_on(sample.load(), any_backend, (5, 1), spp=1, passes=["alpha"])["alpha"].tolist() == [[1, 0, 1, 0, 1]]


def test_faces_back_to_back_each_show_on_their_own_side(sample, backend):
    sample.square(unlit(factor=(1, 0, 0, 1)))
    sample.square(unlit(factor=(0, 1, 0, 1)), {"scale": [-1, 1, -1]})
    assert_allclose(head_on(sample.load(), backend, side=1).color[0, 0], (1, 0, 0))
    assert_allclose(head_on(sample.load(), backend, side=-1).color[0, 0], (0, 1, 0))


def test_a_hidden_back_still_casts_a_shadow_and_is_hit_by_queries(sample, backend):
    sample.square(MATTE, {"scale": [3, 1, 1]})
    sample.square(MATTE, {"translation": [0, 0, 1], "scale": [1, 1, -1]})
    sample.light(type="directional", intensity=np.pi)
    tracer = gpurt.Tracer(sample.load(), backend)
    assert_allclose(head_on(tracer, size=(3, 1), max_bounces=1).color[0, :, 0], (1, 0, 1), atol=1e-4)
    assert tracer.intersect((0, 0, 5), (0, 0, -1)).object_id == 1


def test_a_model_that_faces_away_is_framed_from_its_front(sample):
    sample.square({}, {"scale": [1, 1, -1]})
    assert gpurt.Tracer(sample.load(), "cpu").camera().position[2] < 0


def test_each_parameter_takes_its_own_channel_of_one_shared_image(sample):
    texture = sample.texture([[(1, 2, 3, 4)]])
    extensions = {
        "KHR_materials_specular": {"specularFactor": 0.3, "specularTexture": texture, "specularColorFactor": [2, 1, 0]},
        "KHR_materials_transmission": {"transmissionFactor": 0.4, "transmissionTexture": texture},
        "KHR_materials_clearcoat": {"clearcoatFactor": 0.5, "clearcoatTexture": texture}
        | {"clearcoatRoughnessFactor": 0.6, "clearcoatRoughnessTexture": texture}
        | {"clearcoatNormalTexture": texture | {"scale": 0.7}},
        "KHR_materials_ior": {"ior": 1.33},
    }
    core = {"metallicFactor": 0.1, "roughnessFactor": 0.2, "metallicRoughnessTexture": texture}
    sample.square({"pbrMetallicRoughness": core, "extensions": extensions})
    material = sample.load().nodes[0].material
    names = ("metallic", "roughness", "specular", "transmission", "clearcoat", "clearcoat_roughness")
    textures = [getattr(material, name) for name in names]
    assert "".join(texture.channel for texture in textures) == "bgarrg"
    assert_allclose([texture.scale[0] for texture in textures], np.arange(1, 7) / 10)
    assert all(texture.image is material.clearcoat_normal_map.image for texture in textures)
    assert (material.ior, material.clearcoat_normal_scale, *material.specular_color) == (1.33, 0.7, 2, 1, 0)


def test_emission_has_strength_and_leaves_default_lighting_on(sample):
    glow = {"emissiveFactor": [1, 0.5, 0], "emissiveTexture": sample.texture([[128]]), "doubleSided": True}
    sample.square(glow | {"extensions": {"KHR_materials_emissive_strength": {"emissiveStrength": 10}}})
    for side in (1, -1):
        seen = head_on(sample.load(), side=side, max_bounces=0).color[0, 0]
        assert_allclose(seen, np.multiply((10, 5, 0), SRGB_128), rtol=1e-5)
    assert head_on(sample.load(), spp=16).color[..., 2].mean() > 0.05


def test_specular_glossiness_is_approximated(sample):
    old = {"diffuseFactor": [0.1, 0.2, 0.3, 1], "specularFactor": [1, 0.5, 0.25], "glossinessFactor": 0.5}
    old["specularGlossinessTexture"] = sample.texture([[(*WHITE, 204)]])
    sample.square({"extensions": {"KHR_materials_pbrSpecularGlossiness": old}})
    with pytest.warns(SceneWarning, match="approximated"):
        material = sample.load().nodes[0].material
    assert material.roughness.image.item() / 255 == pytest.approx(1 - 0.5 * 0.8)
    assert material.color.tolist() == [0.1, 0.2, 0.3]
    old |= {"specularGlossinessTexture": None, "glossinessFactor": 1, "diffuseFactor": [0, 0, 0, 1]}
    with pytest.warns(SceneWarning, match="approximated"):
        mirror = sample.load()
    mirror.add(gpurt.SkyLight(1))
    assert_allclose(head_on(mirror, spp=64).color.mean(axis=(0, 1)), (1, 0.5, 0.25), rtol=0.01)


@pytest.mark.parametrize(
    ("attributes", "node", "red", "green"),
    [
        ({"NORMAL": None}, {}, (1, 0), (0, 1)),
        ({}, {}, (1, 0), (0, 1)),
        ({"TANGENT": [(1, 0, 0, 1)] * 4}, {}, (1, 0), (0, 1)),
        ({"TANGENT": [(0, 1, 0, -1)] * 4}, {}, (0, 1), (1, 0)),
        ({"TANGENT": [(1, 0, 0, 1)] * 4}, {"scale": [-1, 1, 1]}, (-1, 0), (0, 1)),
        ({}, {"scale": [1, -1, 1]}, (1, 0), (0, -1)),
        ({"TEXCOORD_0": [(1 - u, v) for u, v in SQUARE_UVS]}, {}, (-1, 0), (0, 1)),
        ({"TEXCOORD_1": [(v, 1 - u) for u, v in SQUARE_UVS]}, {}, (0, -1), (1, 0)),
        ({"TEXCOORD_1": [(v, 1 - u) for u, v in SQUARE_UVS], "NORMAL": None}, {}, (0, -1), (1, 0)),
    ],
)
def test_a_normal_map_leans_red_to_the_images_right_and_green_to_its_top(sample, backend, attributes, node, red, green):
    texture = sample.texture([[(204, 153, 255)]], texCoord=int("TEXCOORD_1" in attributes), scale=0.5)
    attributes = {name: rows for name, rows in ({"NORMAL": [(0, 0, 1)] * 4} | attributes).items() if rows}
    sample.square(MATTE | {"normalTexture": texture, "doubleSided": True}, node, **attributes)
    expected = np.array([*(0.3 * np.array(red) + 0.1 * np.array(green)), 1]) / 1.1**0.5
    for copies in (1, 2):  # A mesh that is used once is moved on the host, and a shared one by the kernels.
        sample["nodes"][1:] = [{"mesh": 0, "translation": [9, 0, 0]}] * (copies - 1)
        for side in (1, -1):
            normal = shading_normals(sample.load(), backend, side)
            assert_allclose(normal.reshape(-1, 3), [side * expected] * 4, atol=1e-5)


def test_made_tangents_part_at_a_mirror_seam(sample):
    more = {"material": sample.add("materials", **MATTE, normalTexture=sample.texture([[(204, 128, 255)]]))}
    positions, uvs = [(0, -9, 0), (0, 9, 0), (9, 0, 0), (-9, 0, 0)], [(0, 1), (0, 0), (1, 0.5), (1, 0.5)]
    sample.show(positions, [0, 2, 1, 0, 1, 3], more, NORMAL=[(0, 0, 1)] * 4, TEXCOORD_0=uvs)
    lean = 0.6 / 1.36**0.5
    assert_allclose(shading_normals(sample.load())[0, :, 0], (-lean, lean), atol=1e-4)


@pytest.mark.parametrize(("lux", "irradiance"), [(2, 2), (2 * 683, 2)])
def test_lights_are_taken_as_they_are_or_as_photometric(sample, backend, lux, irradiance):
    sample.square(MATTE)
    sample.light({"rotation": turn((0, 1, 0), 60)}, type="directional", intensity=lux, color=[1, 0.5, 0])
    assert_allclose(head_on(sample.load(), backend).color[0, 0], np.multiply((1, 0.5, 0), irradiance / 2 / np.pi), 1e-4)


@pytest.mark.parametrize("lux", [1e-3, 40, 1e5])
def test_lights_that_would_expose_badly_are_scaled(sample, lux):
    sample.square(MATTE)
    sample.light(type="directional", intensity=lux)
    with pytest.warns(SceneWarning, match="scaled by"):
        assert_allclose(head_on(sample.load()).color, 3 / np.pi, 1e-4)


def test_every_frame_is_exposed_alike(sample):
    sample.square(MATTE)
    lamp = sample.light({"translation": [0, 0, 2]}, type="point", intensity=8)
    sample.animate(lamp, "translation", [0, 1], [(0, 0, 2), (0, 0, 100)])
    assert_allclose(head_on(sample.load(time=1)).color, 8 / 100**2 / np.pi, 1e-3)


def test_a_spot_follows_the_extensions_curve_and_ignores_scale(sample):
    sample.square(MATTE, {"scale": [3, 3, 3]})
    cone = {"innerConeAngle": 0.2, "outerConeAngle": 0.7}
    sample.light({"translation": [0, 0, 2], "scale": [3, 5, 7]}, type="spot", intensity=8, spot=cone, range=100)
    tracer = gpurt.Tracer(sample.load(), "cpu")
    for angle in (0.1, 0.4, 0.6, 0.8):
        share = np.clip((np.cos(angle) - np.cos(0.7)) / (np.cos(0.2) - np.cos(0.7)), 0, 1) ** 2
        seen = head_on(tracer, center=(2 * np.tan(angle), 0), extent=1e-4).color
        assert_allclose(seen, 8 / 4 * np.cos(angle) ** 3 * share / np.pi, 1e-3)


def test_a_range_that_matters_is_reported(sample):
    sample.square(MATTE)
    sample.light({"translation": [0, 0, 1]}, type="point", range=1.2)
    with pytest.warns(SceneWarning, match=r"lights\[0\]: range is ignored"):
        sample.load()


def test_lights_that_shine_on_nothing_give_way_to_default_lighting(sample):
    sample.square(MATTE)
    sample.light({"translation": [0, 0, -1]}, type="spot", spot={})
    with pytest.warns(SceneWarning, match="shine on nothing"):
        assert head_on(sample.load(), spp=32).color.mean() > 0.1


@pytest.mark.parametrize(
    "lens",
    [
        {"type": "perspective", "perspective": {"yfov": 2 * np.arctan(0.5), "aspectRatio": 2, "znear": 1}},
        {"type": "orthographic", "orthographic": {"xmag": 4, "ymag": 2, "znear": 1, "zfar": 5}},
    ],
)
def test_cameras_frame_what_the_file_says(sample, lens):
    """Each sees 8 by 4 units at the square, and not what is nearer than `znear`."""
    sample.square(unlit(), {"translation": [1, 1, 0]})
    sample.show(np.add(SQUARE, (0, 0, 3.5)), [0, 1, 2])
    sample.add("nodes", camera=sample.add("cameras", **lens), translation=[0, 0, 4], scale=[0.1, 2, 3])
    scene = sample.load()
    assert scene.settings.size == (640, 320)
    alpha = gpurt.render(scene, backend="cpu", size=(4, 2), spp=8, passes=["alpha"])["alpha"]
    assert alpha.tolist() == [[0, 0, 1, 0], [0, 0, 0, 0]]
