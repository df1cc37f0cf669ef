"""Decoding the kinds of TIFF that Pillow refuses, or cuts to 8 bits a channel.

Pillow parses the tags. It also decompresses the samples, which it is handed as the bytes of a grey image.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import GpurtError
from ..limits import MAX_PIXELS
from .decoding import Array, Note, admit, made_finite, note_orientation
from .primaries import note_profile

_WIDTH, _HEIGHT, _BITS, _COMPRESSION, _PHOTOMETRIC = 256, 257, 258, 259, 262
_STRIP_OFFSETS, _ORIENTATION, _SAMPLES, _ROWS_PER_STRIP, _STRIP_SIZES = 273, 274, 277, 278, 279
_PLANAR, _PREDICTOR, _TILE_WIDTH, _TILE_HEIGHT, _TILE_OFFSETS, _TILE_SIZES = 284, 317, 322, 323, 324, 325
_EXTRA_SAMPLES, _SAMPLE_FORMAT, _PROFILE = 338, 339, 34675

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _CMYK = 0, 1, 2, 5
_COLOR_SAMPLES = {_WHITE_IS_ZERO: 1, _BLACK_IS_ZERO: 1, _RGB: 3, _CMYK: 4}
_UNSIGNED, _SIGNED, _FLOAT = 1, 2, 3
_DIFFERENCES, _FLOAT_DIFFERENCES = 2, 3
_UNSPECIFIED, _PREMULTIPLIED = 0, 1
_JPEG = (6, 7)


class Tiff:
    """The first image of a file."""

    def __init__(self, content: bytes) -> None:
        from PIL.TiffImagePlugin import ImageFileDirectory_v2

        self._content, self._order = content, "<" if content[:2] == b"II" else ">"
        is_big = 43 in content[2:4]
        # Pillow recognises BigTIFF by its little-endian mark alone.
        header = b"II+\0" + content[4:16] if is_big else content[:8]
        self._tags: Any = ImageFileDirectory_v2(header, prefix=content[:2])
        stream = io.BytesIO(content)
        stream.seek(self._tags.next)
        self._tags.load(stream)
        self._bits, self._format = self._tag(_BITS, 1), self._tag(_SAMPLE_FORMAT, _UNSIGNED)

    def _tag(self, tag: int, default: int = 0) -> int:
        return int(np.ravel(self._tags.get(tag, default))[0])

    @property
    def suits_pillow(self) -> bool:
        """Whether Pillow reads all that it holds."""
        colors = _COLOR_SAMPLES.get(self._tag(_PHOTOMETRIC))
        if self._bits > 8 or self._format != _UNSIGNED:
            return False
        if self._bits < 8 or colors is None or self._tag(_COMPRESSION) in _JPEG:
            return True
        is_rgba = (colors, self._tag(_SAMPLES)) == (3, 4) and self._tag(_EXTRA_SAMPLES, 2) != _UNSPECIFIED
        return (is_rgba or self._tag(_SAMPLES, 1) == colors) and self._content[:4] != b"MM\0+"

    def _decompressed(self, segments: Sequence[tuple[int, int]], row_bytes: int, rows_each: int, rows: int) -> Array:
        """Strips or tiles, given by offset and size, one under another as rows of bytes."""
        from PIL.TiffImagePlugin import TiffImageFile

        offsets, sizes = np.array(segments, np.int64).T
        start, stop = int(offsets.min()), int((offsets + sizes).max())
        if stop > len(self._content):
            raise EOFError
        fields = {_WIDTH: row_bytes, _HEIGHT: rows, _BITS: 8, _COMPRESSION: self._tag(_COMPRESSION, 1)}
        fields |= {_PHOTOMETRIC: _BLACK_IS_ZERO, _ROWS_PER_STRIP: rows_each}
        entries, lists = {tag: (1, value) for tag, value in fields.items()}, b""
        for tag, values in ((_STRIP_OFFSETS, offsets - start + 8 + 8 * len(sizes)), (_STRIP_SIZES, sizes)):
            entries[tag] = len(values), int(values[0]) if len(values) == 1 else 8 + len(lists)
            lists += values.astype("<u4").tobytes()
        directory = b"".join(struct.pack("<HHII", tag, 4, *entries[tag]) for tag in sorted(entries))
        header = struct.pack("<2sHI", b"II", 42, 8 + len(lists) + stop - start)
        pieces = header, lists, self._content[start:stop], struct.pack("<H", len(entries)), directory, bytes(4)
        return np.asarray(TiffImageFile(io.BytesIO(b"".join(pieces))))

    def _numbers(self, rows: Array, width: int, samples: int) -> Array:
        """Rows of bytes as (rows, width, samples), with the predictor undone."""
        bits, predictor, order = self._bits, self._tag(_PREDICTOR), self._order
        if bits not in (8, 16, 32, 64):
            digits = np.unpackbits(rows, axis=1)[:, : width * samples * bits].reshape(len(rows), width, samples, bits)
            return np.asarray(np.einsum("yxsb,b->yxs", digits, np.uint16(1) << np.arange(bits, dtype=np.uint16)[::-1]))
        size = bits // 8
        if predictor == _FLOAT_DIFFERENCES:  # A row has all its numbers' highest bytes, then their next, and so on.
            rows = rows.reshape(len(rows), -1, samples).cumsum(axis=1, dtype=np.uint8)
            rows, order = np.ascontiguousarray(rows.reshape(len(rows), size, -1).transpose(0, 2, 1)), ">"
        words = rows.view(f"{order}u{size}").reshape(len(rows), width, samples).astype(f"u{size}")
        if predictor == _DIFFERENCES:
            words = words.cumsum(axis=1, dtype=words.dtype)
        return words.view({_SIGNED: "i", _FLOAT: "f"}.get(self._format, "u") + str(size))

    def _samples(self) -> Array:
        width, height, count = self._tag(_WIDTH), self._tag(_HEIGHT), self._tag(_SAMPLES, 1)
        is_tiled, planes = _TILE_OFFSETS in self._tags, count if self._tag(_PLANAR) == 2 else 1
        wide = self._tag(_TILE_WIDTH) if is_tiled else width
        tall = self._tag(_TILE_HEIGHT) if is_tiled else min(self._tag(_ROWS_PER_STRIP, height), height)
        across, down = -(-width // wide), -(-height // tall)
        rows = down * tall if is_tiled else height
        admit(across * wide, rows, count)
        if across * wide * rows * count > 4 * MAX_PIXELS:
            raise GpurtError(f"this TIFF image has {count} channels; the limit is {4 * MAX_PIXELS:,} values in all")
        tags = (_TILE_OFFSETS, _TILE_SIZES) if is_tiled else (_STRIP_OFFSETS, _STRIP_SIZES)
        segments = list(zip(*(self._tags[tag] for tag in tags), strict=True))
        row_bytes, each = -(-wide * (count // planes) * self._bits // 8), across * down
        if len(segments) < planes * each:
            raise EOFError
        step, decoded = max(1, 2**24 // (row_bytes * tall)), []  # Pillow limits the size of what it is handed.
        for plane in range(planes):
            pieces = []
            for first in range(0, each, step):
                batch = segments[plane * each + first : plane * each + min(first + step, each)]
                raw = self._decompressed(batch, row_bytes, tall, min(len(batch) * tall, across * rows - first * tall))
                pieces.append(self._numbers(raw, wide, count // planes))
            numbers = np.concatenate(pieces)
            if is_tiled:
                numbers = numbers.reshape(down, across, tall, wide, -1).swapaxes(1, 2).reshape(rows, across * wide, -1)
            decoded.append(numbers[:height, :width])
        return np.dstack(decoded)

    def _in_our_types(self, samples: Array, note: Note) -> Array:
        if self._format == _FLOAT:
            with np.errstate(over="ignore"):
                return made_finite(samples.astype(np.float32), note)
        if self._format == _SIGNED:  # Programs keep 16-bit data in signed types, which have no white of their own.
            if samples.min() >= 0 and samples.max() <= 65535:
                return samples.astype(np.uint16)
            note("it has signed numbers outside 0 to 65535, so it is read as floats in which 65535 is 1")
            return (samples / 65535.0).astype(np.float32)
        if self._bits in (8, 16):
            return samples
        shares = samples / (2.0**self._bits - 1.0)
        return np.rint(shares * 65535.0).astype(np.uint16) if self._bits < 16 else shares.astype(np.float32)

    def decode(self, note: Note) -> Array:
        photometric = self._tag(_PHOTOMETRIC, _BLACK_IS_ZERO)
        is_packed = self._format == _UNSIGNED and 8 < self._bits < 16
        has_one_depth = len(set(np.ravel(self._tags.get(_BITS, 1)))) == 1
        if photometric not in _COLOR_SAMPLES or not has_one_depth or not (is_packed or self._bits in (8, 16, 32, 64)):
            raise GpurtError(
                f"this TIFF image has {self._bits}-bit samples of the photometric kind {photometric}; "
                "save it as grey or RGB, with 8, 16 or 32 bits"
            )
        note_orientation(self._tag(_ORIENTATION), note)
        note_profile(self._tags.get(_PROFILE), note)
        count, samples = _COLOR_SAMPLES[photometric], self._in_our_types(self._samples(), note)
        has_alpha = samples.shape[2] > count and self._tag(_EXTRA_SAMPLES, 2) != _UNSPECIFIED
        if samples.shape[2] > count + has_alpha:
            note(f"only the first {count + has_alpha} of its {samples.shape[2]} channels are read")
        colors, alpha = samples[..., :count], samples[..., count : count + has_alpha]
        white = np.iinfo(samples.dtype).max if samples.dtype.kind == "u" else 1.0
        if photometric == _WHITE_IS_ZERO and samples.dtype.kind == "u":
            colors = white - colors
        elif photometric == _CMYK:
            note("its CMYK is converted without a colour profile; convert the image to sRGB")
            colors = (white - colors[..., :3]) * (1.0 - colors[..., 3:] / white)
        if has_alpha and self._tag(_EXTRA_SAMPLES) == _PREMULTIPLIED:
            colors = colors / np.where(alpha > 1e-6, alpha / white, 1.0)
        if samples.dtype.kind == "u" and colors.dtype.kind == "f":
            colors = np.rint(colors).clip(0, white)
        return np.dstack([colors.astype(samples.dtype), alpha])
