"""Seeded damage to images, formulas and a checkpoint's header. The other parsers are fuzzed beside their own tests."""

import io
import json
import random
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from random_scenes import only_our_complaints

import gpurt
from gpurt.images import decode_image

PIXELS = np.random.default_rng(0).integers(0, 256, (6, 9, 3), np.uint8)
WORDS = [b"\0", b"\xff", b"\x80", b"\xff\xff\xff\x7f", b"\0\0\0\0", b"-", b"9", b"nan", b"1e99", b"\n", b""]


def sample_image(kind, folder):
    if kind == "pfm":
        return b"PF\n9 6\n-1\n" + PIXELS.astype("<f4").tobytes()
    if kind == "hdr":
        row = b"\2\2\0\x09" + (b"\x84\x70" + b"\5abcde") * 4
        return b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 3 +X 9\n" + row * 2 + b"\x40" * 36
    if kind == "exr":
        import OpenEXR

        OpenEXR.File({}, {"RGB": PIXELS.astype(np.float32)}).write(str(folder / "a.exr"))
        return (folder / "a.exr").read_bytes()
    file = io.BytesIO()
    is_deep = kind == "deep png"
    Image.fromarray(PIXELS[..., 0] * np.uint16(257) if is_deep else PIXELS).save(file, "png" if is_deep else kind)
    return file.getvalue()


@pytest.mark.parametrize("kind", [*"pfm hdr exr png jpeg webp bmp gif tiff ppm tga dds".split(), "deep png"])
def test_a_damaged_image_is_read_or_refused(tmp_path, capfd, kind):
    whole, chance, refusals = sample_image(kind, tmp_path), random.Random(1), 0
    assert decode_image(whole, kind).shape[1] == 9
    for _ in range(150):
        content = bytearray(whole)
        for _ in range(chance.randint(1, 3)):
            place, word = int(len(content) * chance.random() ** 3), chance.choice([*WORDS, chance.randbytes(1)])
            content[place : place + max(1, len(word))] = word
        refusals += 1
        with only_our_complaints():
            image = decode_image(bytes(content), kind)
            refusals -= 1
            assert image.size and image.ndim == 3 and image.shape[2] <= 4 and np.isfinite(image).all()
            assert image.dtype in (np.uint8, np.uint16, np.float32)
    assert refusals > 5 and capfd.readouterr() == ("", "")


TERMS = st.sampled_from(["x", "y", "z", "pi", "0", "1", "1e999", "1e-320", "9" * 400, "True", "1j", "''", "w"])
FORMULAS = st.recursive(
    TERMS,
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [f"({{}} {sign} {{}})" for sign in "+ - * / % ^ // < and @".split()]
            + ["-{}", "{}{}", "{}[{}]", "{}.{}", "sqrt({})", "log({})", "min({}, {})", "hypot({}, *{})", "exp({}, {})"]
        ),
        inner,
        inner,
    ),
    max_leaves=6,
)


@settings(max_examples=500)
@given(FORMULAS | st.text("xyz019.e+-*/^(),_ \n\0\\#'\u00e9\ud800", max_size=12))
def test_any_formula_gives_finite_samples_or_is_refused(source):
    with only_our_complaints():
        samples = gpurt.Implicit(source, resolution=3).samples()
        assert samples.shape == (3, 3, 3) and np.isfinite(samples).all()


def places_in(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places_in(value[key], (*path, key))


def test_any_value_anywhere_in_a_checkpoints_header_is_taken_or_refused(tmp_path):
    """The archive's checksums catch flipped bits, so only a header that was rewritten reaches these checks."""
    scene, path = gpurt.Scene(gpurt.Camera()), tmp_path / "a.checkpoint"
    scene.add(gpurt.Sphere((0, 0, -3)), gpurt.Emissive())
    tracer = gpurt.Tracer(scene, "cpu")
    expected = tracer.render(size=(2, 2), spp=1, checkpoint=path).color
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for place in places_in({"": json.loads(members["header.json"])}):
        for junk in (None, -1, 10**400, float("nan"), "a b", [[1]], {"a": 1}) if place else ():
            holder = root = {"": json.loads(members["header.json"])}
            for key in place[:-1]:
                holder = holder[key]
            holder[place[-1]] = junk
            with zipfile.ZipFile(path, "w") as archive:
                for name, content in (members | {"header.json": json.dumps(root[""])}).items():
                    archive.writestr(name, content)
            with only_our_complaints():
                assert np.array_equal(tracer.render(size=(2, 2), spp=1, checkpoint=path).color, expected)
