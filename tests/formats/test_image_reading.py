"""The image decoders, against files written here and against Mitsuba's reader."""

import io
import struct
import zlib

import needs
import numpy as np
import OpenEXR
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from gpurt import GpurtError, SceneWarning
from gpurt.images import decode_image, read_image

RANDOM = np.random.default_rng(0)
BYTES = RANDOM.integers(0, 256, (40, 24, 3), np.uint8)
FLOATS = (BYTES / 16).astype(np.float32)


def decode(content):
    return decode_image(content, "image")


def by_pillow(image, kind, **options):
    stream = io.BytesIO()
    image.save(stream, kind, **options)
    return stream.getvalue()


def png(pixels, color_type, size=None, **chunks):
    """16 bits deep, with each byte stored as its difference from the pixel before."""
    rows = pixels.astype(">u2").view(np.uint8)
    rows = np.diff(rows, axis=1, prepend=np.uint8(0)).reshape(len(pixels), -1)
    header = struct.pack(">IIBBBBB", *(size or pixels.shape[1::-1]), 16, color_type, 0, 0, 0)
    chunks = {"IHDR": header, **chunks, "IDAT": zlib.compress(np.insert(rows, 0, 1, axis=1).tobytes()), "IEND": b""}
    named = [kind.encode() + content for kind, content in chunks.items()]
    return b"\x89PNG\r\n\x1a\n" + b"".join(struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in named)


def exr(folder, channels):
    channels = {name: np.ascontiguousarray(values) for name, values in channels.items()}
    OpenEXR.File({"compression": OpenEXR.ZIP_COMPRESSION}, channels).write(str(folder / "image.exr"))
    return (folder / "image.exr").read_bytes()


def radiance(body, resolution):
    return b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n" + resolution.encode() + b"\n" + bytes(body)


@pytest.mark.parametrize(("color_type", "channels"), [(0, 1), (4, 2), (2, 3), (6, 4)])
def test_sixteen_bit_png_keeps_every_bit(color_type, channels):
    pixels = RANDOM.integers(0, 65536, (5, 7, channels), np.uint16)
    assert_array_equal(decode(png(pixels, color_type)), pixels, strict=True)


def test_sixteen_bit_png_with_a_clear_colour():
    image = decode(png(np.array([[(1, 2, 3), (1, 2, 259)]]), 2, tRNS=struct.pack(">3H", 1, 2, 3)))
    assert_array_equal(image, np.uint16([[(1, 2, 3, 0), (1, 2, 259, 65535)]]), strict=True)


def test_palette_png():
    image = Image.frombytes("P", (2, 1), b"\1\0")
    image.putpalette([1, 2, 3, 4, 5, 6])
    assert decode(by_pillow(image, "PNG")).tolist() == [[[4, 5, 6], [1, 2, 3]]]
    assert decode(by_pillow(image, "PNG", transparency=b"\7\xff")).tolist() == [[[4, 5, 6, 255], [1, 2, 3, 7]]]


@pytest.mark.parametrize("kind", ["PNG", "WEBP", "BMP", "TIFF", "PPM", "TGA"])
def test_lossless_formats_are_upright_and_read_only(kind):
    image = decode(by_pillow(Image.fromarray(BYTES), kind, lossless=True))
    assert_array_equal(image, BYTES, strict=True)
    assert not image.flags.writeable


@pytest.mark.parametrize(("order", "scale"), [("<f4", b"-1.0"), (">f4", b"1.0")])
def test_pfm_runs_from_the_bottom(order, scale):
    assert_array_equal(decode(b"PF\n24 40\n" + scale + b"\n" + FLOATS[::-1].astype(order).tobytes()), FLOATS)
    assert decode(b"Pf\n1 2\n" + scale + b"\n" + np.array([1, 2], order).tobytes()).tolist() == [[[2]], [[1]]]


def test_radiance_flat_and_in_runs():
    flat = [128, 64, 0, 129, 9, 9, 9, 0]
    assert decode(radiance(flat, "-Y 2 +X 1")).tolist() == [[[1, 0.5, 0]], [[0, 0, 0]]]
    assert decode(radiance(flat, "+Y 2 +X 1")).tolist() == [[[0, 0, 0]], [[1, 0.5, 0]]]
    runs = [2, 2, 0, 8, 8, *range(8), 136, 5, 131, 1, 133, 2, 136, 136]
    assert decode(radiance(runs, "-Y 1 +X 8")).tolist() == [[[red, 5, 1 if red < 3 else 2] for red in range(8)]]


@pytest.mark.parametrize("suffix", ["hdr", "exr", "pfm"])
def test_what_mitsuba_writes_reads_as_it_reads_it(tmp_path, suffix):
    mitsuba, path = needs.mitsuba(), tmp_path / f"image.{suffix}"
    mitsuba.Bitmap(np.repeat(FLOATS**3, 5, axis=1)).write(str(path))
    assert_array_equal(read_image(path), np.array(mitsuba.Bitmap(str(path))))


@pytest.mark.parametrize("name", ["rooitou_park_1k.hdr", "envmap.exr"])
def test_real_environments_read_as_mitsuba_reads_them(corpus, name):
    path = corpus / "env" / name
    assert_array_equal(read_image(path), np.array(needs.mitsuba().Bitmap(str(path))))


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("A B G R Z", [3, 2, 1, 0]),
        ("A Y Z", [1, 0]),
        ("depth", [0]),
        ("r g b albedo.R albedo.G albedo.B", [0, 1, 2]),
        ("View.AO.R View.AO.G View.AO.B View.Combined.R View.Combined.G View.Combined.B", [3, 4, 5]),
    ],
)
def test_exr_channels(tmp_path, names, expected):
    channels = {name: np.full((2, 3), index, np.float16) for index, name in enumerate(names.split())}
    assert_array_equal(decode(exr(tmp_path, channels)), np.float32([[expected] * 3] * 2), strict=True)


def test_exr_without_colour_is_refused(tmp_path):
    with pytest.raises(GpurtError, match="channels 'U', 'V'"):
        decode(exr(tmp_path, {"U": FLOATS[..., 0], "V": FLOATS[..., 1]}))


def test_values_that_are_not_finite_become_zero(tmp_path):
    with pytest.warns(SceneWarning, match="2 values are not finite"):
        assert decode(exr(tmp_path, {"Y": np.float32([[np.nan, 1, np.inf]])})).ravel().tolist() == [0, 1, 0]


def test_damage_is_one_error_and_nothing_is_printed(tmp_path, capfd, recwarn):
    whole = [by_pillow(Image.fromarray(BYTES), kind) for kind in ("PNG", "JPEG", "WEBP", "BMP", "TGA", "GIF", "TIFF")]
    whole += [png(BYTES, 2), b"PF\n24 40\n-1\n" + FLOATS.tobytes(), radiance(BYTES.tobytes(), "-Y 30 +X 24")]
    packed = [by_pillow(Image.fromarray(BYTES), "TIFF", compression="tiff_lzw"), exr(tmp_path, {"RGB": FLOATS})]
    damaged = [content[:length] for content in whole + packed for length in (0, 2, 30, len(content) // 2)]
    damaged += [content[:900] + b"\xff" * 50 + content[950:] for content in packed]
    for content in damaged:
        (tmp_path / "bad.png").write_bytes(content)
        with pytest.raises(GpurtError, match=r"^[^\n]*bad\.png: this [^\n]*damaged[^\n]*$"):
            read_image(tmp_path / "bad.png")
    assert capfd.readouterr() == ("", "") and not recwarn.list


def test_claimed_sizes_are_limited(tmp_path):
    window = struct.pack("<4i", 0, 0, 23, 39)
    claims = [png(BYTES, 2, (12000, 12000)), png(BYTES, 2, (10**5, 10**5)), b"PF\n99999 99999\n-1\n"]
    claims += [exr(tmp_path, {"RGB": FLOATS}).replace(window, struct.pack("<4i", 0, 0, 10**7, 39))]
    for content in [*claims, radiance([], "-Y 99999 +X 99999")]:
        with pytest.raises(GpurtError, match="the limit is"):
            decode(content)
