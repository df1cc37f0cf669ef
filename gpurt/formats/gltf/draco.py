"""KHR_draco_mesh_compression."""

from __future__ import annotations

import io

import numpy as np

from ...scene.fields import Array
from .accessors import dequantized
from .document import Document
from .entries import Entry

EXTENSION = "KHR_draco_mesh_compression"
_EDGEBREAKER, _HAS_METADATA = 1, 0x80
_WORKING_BYTES = 200
"""What the decoder needs for each face and each vertex."""


def _varint(stream: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 35, 7):
        byte = stream.read(1)[0]
        value |= (byte & 127) << shift
        if byte < 128:
            break
    return value


def _skip_metadata(stream: io.BytesIO) -> None:
    for _ in range(_varint(stream)):
        stream.read(stream.read(1)[0])
        stream.seek(_varint(stream), io.SEEK_CUR)
    for _ in range(_varint(stream)):
        stream.read(stream.read(1)[0])
        _skip_metadata(stream)


def _claimed_elements(content: bytes) -> int:
    """The faces and vertices that the header announces, for which the decoder makes room before it looks further."""
    stream = io.BytesIO(content)
    header = stream.read(11)
    if header[:5] != b"DRACO" or header[7] != 1:
        raise ValueError("it is not a mesh")
    if header[5:7] != b"\2\2":
        raise ValueError(f"glTF takes version 2.2 of the bitstream, not {header[5]}.{header[6]}")
    if header[10] & _HAS_METADATA:
        for _ in range(_varint(stream)):
            _varint(stream)
            _skip_metadata(stream)
        _skip_metadata(stream)
    if header[8] == _EDGEBREAKER:
        stream.read(1)
    return _varint(stream) + _varint(stream)


def decode(document: Document, primitive: Entry) -> tuple[Array, dict[str, Array]]:
    """A primitive's faces, and those of its attributes that are compressed."""
    import DracoPy

    extension = primitive.extension(EXTENSION)
    content = bytes(document.view(extension))
    try:
        elements = _claimed_elements(content)
    except (IndexError, RecursionError, ValueError) as error:
        cause = error if isinstance(error, ValueError) else "its header is cut short"
        raise extension.error(f"holds Draco data that cannot be read: {cause}") from None
    document.spend(extension, elements * _WORKING_BYTES)
    try:
        mesh = DracoPy.decode(content)
        faces = np.asarray(mesh.faces, np.int64).reshape(-1, 3)
        arrays = {attribute["unique_id"]: attribute["data"] for attribute in mesh.attributes}
    except Exception:  # The decoder reports damage with errors of many types.
        raise extension.error("holds Draco data that is damaged or truncated") from None
    ids, described, attributes = extension.child("attributes"), primitive.child("attributes"), {}
    for name in filter(described.__contains__, ids.values):
        if (values := arrays.get(ids.whole(name))) is None:
            raise ids.error(f"gives {name[:30]!r} the id {ids.whole(name)}, which the Draco data does not have")
        attributes[name] = dequantized(document.follow(described, name, "accessors"), values)
    return faces, attributes
