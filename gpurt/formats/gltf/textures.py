"""Images, samplers and texture transforms.

glTF's v runs down an image and ours runs up it, so meshes get 1 - v, and a transform is wrapped in that flip.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...errors import at
from ...images import UnreadableImage, decode_image
from ...scene import ImageTexture
from ...scene.fields import Array
from .document import Document, MissingResource
from .entries import Entry

TRANSFORM, WEBP = "KHR_texture_transform", "EXT_texture_webp"
_WRAPS = {10497: "repeat", 33071: "clamp", 33648: "mirror"}
_NEAREST = 9728
_FLIP_V = np.array([[1.0, 0.0, 0.0], [0.0, -1.0, 1.0], [0.0, 0.0, 1.0]])


def _uv_matrix(transform: Entry) -> Array:
    """Scale, then turn anticlockwise as seen with v downward, then shift."""
    angle, offset = transform.number("rotation", 0.0), transform.numbers("offset", (0.0, 0.0))
    cosine, sine, matrix = math.cos(angle), math.sin(angle), np.eye(3)
    matrix[:2, :2] = np.array([[cosine, sine], [-sine, cosine]]) * transform.numbers("scale", (1.0, 1.0))
    matrix[:2, 2] = offset
    flipped: Array = _FLIP_V @ matrix @ _FLIP_V
    return flipped


def coordinate_set(reference: Entry) -> int:
    """The n of the TEXCOORD_n that a material's reference to a texture uses."""
    return reference.extension(TRANSFORM).whole("texCoord", reference.whole("texCoord", 0))


class Textures:
    """Each image is decoded once, when a material first needs it."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._images: dict[Entry, Array | None] = {}
        self._decoded: dict[bytes, Array] = {}

    def _decode(self, image: Entry) -> Array | None:
        document = self._document
        try:
            content = bytes(document.view(image)) if "bufferView" in image else document.fetch(image)
        except MissingResource as error:
            document.remark(image.place, f"left out, as {error}")
            return None
        document.spend(image, len(content))
        if content not in self._decoded:
            uri = image.text("uri", "")
            place = f"{image.place} ({uri!r})" if 0 < len(uri) < 100 else image.place
            with at(place):
                try:
                    self._decoded[content] = decode_image(content, f"{document.path}: {place}", is_srgb=True)
                except UnreadableImage as error:
                    document.remark(place, f"left out, as {error}")
                    return None
            document.spend(image, self._decoded[content].nbytes)
        return self._decoded[content]

    def _sampling(self, texture: Entry) -> dict[str, str]:
        sampler = (
            self._document.follow(texture, "sampler", "samplers") if "sampler" in texture else Entry({}, "sampler")
        )
        wrap_u, wrap_v = (sampler.coded(key, _WRAPS, 10497) for key in ("wrapS", "wrapT"))
        is_nearest = sampler.whole("magFilter", 0) == _NEAREST
        return {"wrap_u": wrap_u, "wrap_v": wrap_v, "filter": "nearest" if is_nearest else "bilinear"}

    def read(self, reference: Entry, **fields: Any) -> ImageTexture | None:
        """None if its image is not to be had. `fields` are any others of `ImageTexture`."""
        document = self._document
        texture = document.forgiving(lambda: document.follow(reference, "index", "textures"), None, "it is left out")
        if texture is None:
            return None
        holder = texture.extension(WEBP) if "source" in texture.extension(WEBP) else texture
        if "source" not in holder:
            document.remark(texture.place, "left out, as it has no PNG, JPEG or WebP image")
            return None
        image = document.forgiving(lambda: document.follow(holder, "source", "images"), None, "it is left out")
        if image is None:
            return None
        if image not in self._images:
            self._images[image] = self._decode(image)
        if self._images[image] is None:
            return None
        fields |= document.forgiving(lambda: self._sampling(texture), dict[str, str](), "the default sampler is used")
        fields["transform"] = _uv_matrix(reference.extension(TRANSFORM))
        with at(reference.place):
            return ImageTexture(self._images[image], **fields)
