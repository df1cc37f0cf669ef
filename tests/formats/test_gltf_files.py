"""glTF's containers and URIs, and files that are damaged."""

import functools
import gzip
import json
import operator
import struct
import tracemalloc
import warnings

import numpy as np
import pytest
from gltf_samples import SQUARE_UVS, TRIANGLE, Sample, corners, data_uri, draco_sample, encoded, glb, turn
from hypothesis import given, settings
from hypothesis import strategies as st

import gpurt
from gpurt import GpurtError, SceneWarning


@pytest.fixture
def sample(tmp_path):
    sample = Sample(tmp_path)
    sample.show(TRIANGLE, [0, 1, 2])
    return sample


def is_the_triangle(path):
    return np.array_equal(corners(gpurt.load(path)), [TRIANGLE])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_text_in_any_encoding(sample, encoding):
    sample["nodes"][0]["name"] = "café"
    text = json.dumps(sample.whole(uri=data_uri(sample.binary)), indent="\t", ensure_ascii=False).replace("\n", "\r\n")
    path = sample.write("a.gltf", text.encode(encoding))
    assert is_the_triangle(path) and gpurt.load(path).nodes[0].name == "café"


@pytest.mark.parametrize("name", ["a.GLB", "a.gltf", "a.glb.gz"])
def test_glb_is_told_by_its_content(sample, name):
    content = glb(sample.whole(), sample.binary)
    assert is_the_triangle(sample.write(name, gzip.compress(content) if name.endswith("gz") else content))


@pytest.mark.parametrize(
    ("name", "uri"),
    [("my data.bin", "my%20data.bin"), ("é.bin", "%C3%A9.bin"), ("a%20b.bin", "a%20b.bin"), ("d.bin", ".\\D.BIN")],
)
def test_buffers_beside_the_file(sample, name, uri):
    sample.write(name, sample.binary)
    assert is_the_triangle(sample.write("a.gltf", sample.whole(uri=uri)))


@pytest.mark.parametrize("uri", ["http://127.0.0.1:{}/d.bin", "//127.0.0.1:{}/d.bin", "file://127.0.0.1:{}/d.bin"])
def test_no_address_is_opened(sample, uri):
    import socket

    sample.write("d.bin", sample.binary)
    with socket.create_server(("127.0.0.1", 0)) as server:
        uri = uri.format(server.getsockname()[1])
        with pytest.raises(GpurtError, match=r"buffers\[0\]: .* network address"):
            gpurt.load(sample.write("a.gltf", sample.whole(uri=uri)))
        sample.square({"normalTexture": {"index": sample.add("textures", source=sample.add("images", uri=uri))}})
        with pytest.warns(SceneWarning, match="network address"):
            sample.load()
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_missing_or_truncated_image_is_a_warning(sample):
    texture = {"index": sample.add("textures", source=sample.add("images", uri="skin.png"))}
    sample.square({"pbrMetallicRoughness": {"baseColorTexture": texture, "baseColorFactor": [1, 0, 0, 1]}})
    with pytest.warns(SceneWarning, match=r"images\[0\]: left out, as there is no file 'skin.png'"):
        assert sample.load().nodes[1].material.color.tolist() == [1, 0, 0]
    sample.write("skin.png", encoded(np.eye(50))[:60])
    with pytest.warns(SceneWarning, match=r"sample.glb: images\[0\] \('skin.png'\): left out, as .* truncated"):
        assert sample.load().nodes[1].material.color.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("material", "message"),
    [
        ({"alphaMode": "opaque"}, "alphaMode: must be one of"),
        ({"normalTexture": {"index": 3}}, "index: is 3"),
        ({"pbrMetallicRoughness": {"baseColorFactor": [1, 0, 0]}}, "has 3 numbers"),
        ({"emissiveFactor": "none"}, "the default is used"),
        ({"extensions": {"VENDOR_fur": {}}}, "VENDOR_fur"),
    ],
)
def test_a_flaw_in_a_material_leaves_the_rest(sample, material, message):
    sample.square({"pbrMetallicRoughness": {"baseColorFactor": [1, 0, 0, 1]}} | material)
    with pytest.warns(SceneWarning, match=message):
        assert sample.load().nodes[1].material.color.tolist() == [1, 0, 0]
    with pytest.raises(GpurtError, match=message):
        sample.load(strict=True)


def test_a_required_extension_of_materials_is_a_warning(sample):
    sample.tree["extensionsRequired"] = ["KHR_materials_sheen"]
    with pytest.warns(SceneWarning, match="KHR_materials_sheen"):
        assert len(sample.load().nodes) == 1


def test_unknown_extensions(sample):
    sample.tree["extensionsUsed"] = ["KHR_texture_transform", "VENDOR_fur"]
    with pytest.warns(SceneWarning, match="VENDOR_fur"):
        sample.load()
    sample.tree["extensionsRequired"] = ["KHR_texture_transform", "VENDOR_fur"]
    with pytest.raises(GpurtError, match="requires 'VENDOR_fur', which"):
        sample.load()


def put(tree, path, value):
    functools.reduce(operator.getitem, path[:-1], tree)[path[-1]] = value


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("asset", "version"), "1.0", "version '1.0' of glTF"),
        (("asset", "minVersion"), "2.1", "version '2.1' of glTF"),
        (("asset",), None, "not glTF"),
        (("accessors", 0, "count"), 10**12, r"accessors\[0\] needs 12,000,000,000,000 bytes"),
        (("accessors", 0), {"count": 10**9, "type": "VEC3", "componentType": 5126}, "limit on what a file may unpack"),
        (("accessors", 0, "count"), -1, r"accessors\[0\].count must be a whole number"),
        (("accessors", 0, "count"), 2, "has the index 2, but only 2 vertices"),
        (("accessors", 0, "byteOffset"), 4, r"needs 40 bytes, but bufferViews\[0\] has 36"),
        (("accessors", 0, "type"), "VEC2", "POSITION needs a VEC3"),
        (("accessors", 0, "componentType"), 5124, "componentType must be one of"),
        (("accessors", 1, "componentType"), 5122, "should have an unsigned type"),
        (("bufferViews", 0, "byteStride"), 4, "byteStride of 4"),
        (("bufferViews", 0, "byteStride"), 2**40, "needs 2,199"),
        (("bufferViews", 0, "byteLength"), 999, "ends at byte 999"),
        (("buffers", 0, "byteLength"), 999, r"buffers\[0\]: it has \d+ of 999"),
        (("buffers", 0, "uri"), "gone.bin", "there is no file 'gone.bin'"),
        (("buffers", 0, "uri"), "data:;base64,AAAAA", "embedded data is damaged"),
        (("nodes", 0, "mesh"), 1, r"nodes\[0\].mesh is 1, but"),
        (("nodes", 0, "children"), [0], "cycle"),
        (("nodes",), [{}, {"children": [0]}, {"children": [0]}], "one parent"),
        (("nodes", 0, "scale"), [1, float("nan"), 1], "must be finite"),
    ],
)
def test_faults_are_named_before_much_is_allocated(sample, path, value, message):
    tree = sample.whole()
    put(tree, path, value)
    file = sample.write("bad.glb", glb(tree, sample.binary))
    sample.load()
    tracemalloc.start()
    try:
        with pytest.raises(GpurtError, match=rf"bad\.glb: .*{message}"):
            gpurt.load(file, strict=True)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_a_file_cut_anywhere_is_an_error(sample):
    for content in (glb(sample.whole(), sample.binary), json.dumps(sample.whole(uri=data_uri(sample.binary))).encode()):
        for length in range(len(content)):
            with pytest.raises(GpurtError, match="truncated" if length else "is empty"):
                gpurt.load(sample.write("cut.glb", content[:length]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[" * 200_000, "nests too deeply"),
        (b"[]", "must be an object"),
        (b"version https://git-lfs.example/spec/v1\n", "git lfs pull"),
        (b"glTF" + struct.pack("<4I", 1, 20, 0, 0), "version 1 of GLB"),
    ],
    ids=range(4),
)
def test_other_things_with_the_suffix(sample, content, message):
    with pytest.raises(GpurtError, match=message):
        gpurt.load(sample.write("other.glb", content))


def test_draco_counts_are_checked_before_decoding(tmp_path):
    sample = draco_sample(tmp_path, preserve_order=True)
    sample.binary = sample.binary[:11] + b"\xff\xff\xff\x7f" + sample.binary[15:]
    with pytest.raises(GpurtError, match="limit on what a file may unpack"):
        sample.load()


def test_slips_that_viewers_forgive_are_warnings(sample):
    sample.square({"pbrMetallicRoughness": {"roughnessFactor": 1.5}}, NORMAL=[(np.nan, 0, 1)] * 4)
    with pytest.warns(SceneWarning) as caught:
        node = sample.load().nodes[1]
    assert ["clamped" in str(item.message) for item in caught] == [True, False]
    assert node.material.roughness == 1 and node.content.normals[0].tolist() == [0, 0, 1]


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    """A file with some of everything."""
    sample = draco_sample(tmp_path_factory.mktemp("fuzz"))
    transform = {"KHR_texture_transform": {"offset": [0, 1], "rotation": 1, "scale": [2, 2], "texCoord": 1}}
    texture = sample.texture([[(1, 2, 3, 4)]], {"wrapS": 33071}, extensions=transform, scale=1)
    extensions = {
        "KHR_materials_volume": {"thicknessFactor": 1, "attenuationDistance": 1, "attenuationColor": [1, 0.5, 0]},
        "KHR_materials_transmission": {"transmissionFactor": 1},
        "KHR_materials_ior": {"ior": 1.4},
        "KHR_materials_emissive_strength": {"emissiveStrength": 2},
    }
    material = {"normalTexture": texture, "alphaMode": "MASK", "alphaCutoff": 0.1, "emissiveFactor": [1, 1, 1]}
    material |= {"pbrMetallicRoughness": {"baseColorTexture": texture, "metallicFactor": 0}, "extensions": extensions}
    joint = sample.add("nodes", rotation=turn((0, 0, 1), 30), scale=[1, 2, 3])
    skin = sample.add("skins", joints=[joint], inverseBindMatrices=sample.accessor([np.eye(4).ravel()]))
    bound = {"JOINTS_0": sample.accessor([(0, 0, 0, 0)] * 4, "uint8"), "WEIGHTS_0": [(1, 0, 0, 0)] * 4}
    node = sample.square(
        material, {"skin": skin, "weights": [1]}, TEXCOORD_1=SQUARE_UVS, NORMAL=[(0, 0, 1)] * 4, **bound
    )
    changes = {"count": 1, "indices": {"bufferView": sample.view(b"\1"), "componentType": 5121}}
    changes["values"] = {"bufferView": sample.view(np.float32([0, 0, 1]).tobytes(), byteStride=12)}
    target = sample.add("accessors", componentType=5126, count=4, type="VEC3", sparse=changes)
    sample["meshes"][1]["primitives"][0] |= {"targets": [{"POSITION": target}], "mode": 5}
    sample.animate(node, "weights", [0, 1], range(6), "CUBICSPLINE")
    sample.animate(joint, "rotation", [0, 1], [turn((0, 1, 0), 0), turn((0, 1, 0), 9)])
    copies = {"EXT_mesh_gpu_instancing": {"attributes": sample.attributes(TRANSLATION=TRIANGLE, SCALE=[(1, 2, 3)] * 3)}}
    old = {"KHR_materials_pbrSpecularGlossiness": {"specularGlossinessTexture": texture, "glossinessFactor": 1}}
    sample.square({"extensions": old}, {"extensions": copies, "matrix": np.eye(4).ravel().tolist()})
    sample.light({"translation": [0, 0, 2]}, type="spot", intensity=9, range=9, spot={"outerConeAngle": 1})
    lens = {"yfov": 1, "znear": 0.1, "zfar": 9, "aspectRatio": 1}
    sample.add("nodes", camera=sample.add("cameras", type="perspective", perspective=lens), children=[joint])
    sample.tree |= {"scene": sample.add("scenes", nodes=[0, 2, 3, 4, 5])}
    with pytest.warns(SceneWarning):
        assert len(sample.load(time=0.5).nodes) == 6
    return sample


def paths_in(tree, path=()):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ():
        yield (*path, key)
        yield from paths_in(value, (*path, key))


def loads_or_is_refused(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", SceneWarning)
        try:
            gpurt.load(path, time=0.5)
        except GpurtError as error:
            assert path.name in str(error) and "\n" not in str(error)


ODD_VALUES = [None, True, -1, 0, 1, 2, 3, 7, 5121, 5126, 2**31, 2**53, 10**400, 0.5, 1e-320, 1e15, 1e300, float("nan")]
ODD_VALUES += [float("inf"), "", "a\nb", "\ud800", "VEC4", "SCALAR", "STEP", "scale", [], [0], [[]], {}, {"a\n": 0}]


@settings(max_examples=400)
@given(st.randoms(use_true_random=True))
def test_fuzzed_json(rich, random):
    tree = rich.whole()
    for _ in range(random.randint(1, 2)):
        put(tree, random.choice(list(paths_in(tree))), json.loads(json.dumps(random.choice(ODD_VALUES))))
    loads_or_is_refused(rich.write("fuzzed.glb", glb(tree, rich.binary)))


@settings(max_examples=400)
@given(st.randoms(use_true_random=True))
def test_fuzzed_bytes(rich, random):
    content = bytearray(glb(rich.whole(), rich.binary))
    start, stop = random.choice(
        [(0, 20), (20, len(content))] + 4 * [(len(content) - len(rich.binary) - 12, len(content))]
    )
    for _ in range(random.randint(1, 4)):
        content[random.randrange(start, stop)] = random.choice([0, 127, 255, random.randrange(256)])
    loads_or_is_refused(rich.write("fuzzed.glb", bytes(content)))
