"""The image decoders, against files written here and against Mitsuba's reader."""

import io
import itertools
import struct
import zlib

import needs
import numpy as np
import OpenEXR
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms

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


def exr(folder, channels, **header):
    channels = {name: np.ascontiguousarray(values) for name, values in channels.items()}
    OpenEXR.File({"compression": OpenEXR.ZIP_COMPRESSION, **header}, channels).write(str(folder / "image.exr"))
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


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_what_overflowed_stays_bright_and_other_invalid_values_become_zero(tmp_path, dtype):
    with pytest.warns(SceneWarning, match="3 values are not finite"):
        image = decode(exr(tmp_path, {"Y": np.array([[np.nan, 1, np.inf, -np.inf]], dtype)}))
    assert image.ravel().tolist() == [0, 1, np.finfo(np.float16).max, 0]


ACESCG = (0.713, 0.293, 0.165, 0.830, 0.128, 0.044, 0.32168, 0.33767)
RED_IN_XYZ = (0.4124, 0.2126, 0.0193)


@pytest.mark.parametrize(
    ("names", "red", "header"),
    [
        ("R G B", (0.6131, 0.0702, 0.0206), {"chromaticities": ACESCG}),
        ("R G B", (0.6131, 0.0702, 0.0206), {"colorInteropID": "lin_ap1_scene"}),
        ("R G B", (0.6274, 0.0691, 0.0164), {"colorInteropID": "lin_rec2020_scene"}),  # From ITU-R BT.2087.
        ("R G B", (1, 0, 0), {"colorInteropID": "data", "chromaticities": ACESCG}),
        ("X Y Z", RED_IN_XYZ, {}),
        ("Y RY BY", (0.2126, 1 / 0.2126 - 1, -1), {}),
    ],
)
def test_exr_colour_spaces(tmp_path, names, red, header):
    channels = {name: np.float32([[value]]) for name, value in zip([*names.split(), "A"], [*red, 0.5], strict=True)}
    assert decode(exr(tmp_path, channels, **header))[0, 0] == pytest.approx([1, 0, 0, 0.5], abs=5e-4)


def test_exr_windows_that_differ_are_reported(tmp_path):
    with pytest.warns(SceneWarning, match="display window"):
        image = decode(exr(tmp_path, {"RGB": FLOATS}, displayWindow=(np.int32([0, 0]), np.int32([99, 99]))))
    assert_array_equal(image, FLOATS)


def test_radiance_headers():
    in_xyz = radiance([211, 109, 10, 127], "-Y 1 +X 1").replace(b"rgbe", b"xyze")  # RED_IN_XYZ, times 512.
    assert decode(in_xyz)[0, 0] == pytest.approx([1, 0, 0], abs=0.005)
    column = radiance([128, 0, 0, 129, 0, 128, 0, 129], "+X 1 -Y 2")
    assert decode(column).tolist() == [[[1, 0, 0]], [[0, 1, 0]]]
    with pytest.warns(SceneWarning, match="EXPOSURE"):
        decode(column.replace(b"FORMAT", b"EXPOSURE=4\nFORMAT"))


@pytest.mark.parametrize("kind", ["TIFF", "JPEG", "PNG", "WEBP"])
@pytest.mark.parametrize("orientation", range(2, 9))
def test_no_format_is_turned_by_its_orientation_tag(kind, orientation):
    exif, image = Image.Exif(), Image.fromarray(BYTES)
    exif[274] = orientation
    with pytest.warns(SceneWarning, match=f"orientation tag of {orientation}"):
        tagged = decode(by_pillow(image, kind, exif=exif, lossless=True))
    assert_array_equal(tagged, decode(by_pillow(image, kind, lossless=True)))


def test_a_profile_of_other_primaries_is_reported():
    profile, image = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(), Image.fromarray(BYTES)
    assert_array_equal(decode(by_pillow(image, "PNG", icc_profile=profile)), BYTES)
    swapped = by_pillow(image, "PNG", icc_profile=profile.replace(b"rXYZ", b"gXYZ"))
    with pytest.warns(SceneWarning, match="profile is not sRGB"):
        decode(swapped)
    assert_array_equal(decode_image(swapped, "image", is_srgb=True), BYTES)


def test_sixteen_bit_ppm_keeps_every_bit():
    for content in (b"P6 # note\n1 1\n65535\n" + struct.pack(">3H", 32968, 300, 255), b"P3 1 1 65535 32968 300 255\n"):
        assert decode(content).tolist() == [[[32968, 300, 255]]]


def tiff(pixels, order="<", planar=False, tile=None, differences=False, alpha=2):
    """Deflated, in strips of three rows or in square tiles."""
    height, width, count = pixels.shape
    tall, wide = (tile, tile) if tile else (3, width)
    padded = np.pad(pixels, ((0, -height % tall if tile else 0), (0, -width % wide), (0, 0)))
    segments = []
    for plane in np.split(padded, count if planar else 1, axis=2):
        for y, x in itertools.product(range(0, height, tall), range(0, width, wide)):
            part = plane[y : y + tall, x : x + wide]
            part = np.diff(part, axis=1, prepend=part.dtype.type(0)) if differences else part
            segments.append(zlib.compress(part.astype(part.dtype.newbyteorder(order)).tobytes()))
    sizes = list(map(len, segments))
    offsets = list(itertools.accumulate(sizes[:-1], initial=8))
    tags = {256: [width], 257: [height], 258: [8 * pixels.itemsize] * count, 259: [8], 262: [1 + (count > 2)]}
    tags |= {277: [count], 284: [1 + planar], 317: [1 + differences], 339: [1 + "uif".index(pixels.dtype.kind)] * count}
    tags |= {322: [wide], 323: [tall], 324: offsets, 325: sizes} if tile else {273: offsets, 278: [3], 279: sizes}
    tags |= {} if count % 2 else {338: [alpha]}
    body, directory = b"".join(segments), struct.pack(order + "H", len(tags))
    for tag, values in sorted(tags.items()):
        directory += struct.pack(order + "HHII", tag, 4, len(values), 8 + len(body) if values[1:] else values[0])
        body += struct.pack(f"{order}{len(values)}I", *values)
    return (
        struct.pack(order + "2sHI", b"II" if order == "<" else b"MM", 42, 8 + len(body)) + body + directory + bytes(4)
    )


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("layout", [{}, {"order": ">"}, {"planar": True}, {"tile": 16}, {"tile": 16, "planar": True}])
def test_tiff_keeps_every_bit(channels, layout):
    words = RANDOM.integers(0, 65536, (20, 35, channels), np.uint16)
    for pixels in (words, words.astype(np.uint8)):
        assert_array_equal(decode(tiff(pixels, differences=True, **layout)), pixels, strict=True)
    for dtype in (np.float16, np.float32, np.float64):
        pixels = (words / 7).astype(dtype)
        assert_array_equal(decode(tiff(pixels, **layout)), pixels.astype(np.float32), strict=True)
    assert_array_equal(decode(tiff(words * np.uint32(65537), **layout)), np.float32(words / 65535))


def test_tiff_with_premultiplied_alpha_or_negative_numbers():
    assert decode(tiff(np.uint16([[(100, 20, 0, 13107)]]), alpha=1)).tolist() == [[[500, 100, 0, 13107]]]
    with pytest.warns(SceneWarning, match="signed numbers"):
        assert decode(tiff(np.int16([[[-300], [7]]]))).ravel() * 65535 == pytest.approx([-300, 7])


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "packbits"])
def test_tiff_compressions(compression):
    pixels = RANDOM.integers(0, 65536, (300, 200, 1), np.uint16)
    assert_array_equal(decode(by_pillow(Image.fromarray(pixels[..., 0]), "TIFF", compression=compression)), pixels)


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
