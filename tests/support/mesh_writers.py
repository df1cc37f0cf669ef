"""Writers of small PLY and STL files."""

import struct

import numpy as np

ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
NAMES = "char int8 uchar uint8 short int16 ushort uint16 int int32 uint uint32 float float32 double float64"
CODES = dict(zip(NAMES.split(), "bbBBhhHHiiIIffdd", strict=True))
XYZ, INDICES = "float x, float y, float z", "list uchar int vertex_indices"
SQUARE = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)]


def encode(encoding, comment="made for a test", **elements):
    """Each element is its properties, parted by commas, and its rows."""
    header, body = ["ply", f"format {encoding} 1.0", f"comment {comment}"], b""
    for name, (properties, rows) in elements.items():
        header += [f"element {name} {len(rows)}", *(f"property {text}" for text in properties.split(", "))]
        for row in rows:
            codes, values = "", []
            for words, value in zip(map(str.split, properties.split(", ")), row, strict=True):
                codes += CODES[words[1]] + CODES[words[2]] * len(value) if words[0] == "list" else CODES[words[0]]
                values += [len(value), *value] if words[0] == "list" else [value]
            text = " ".join(map(str, values)).encode() + b"\n"
            body += struct.pack(ORDERS[encoding] + codes, *values) if ORDERS[encoding] else text
    return "\n".join([*header, "end_header\n"]).encode() + body


CORNERS = [[[0, 0, 0], [1, 0, 0], [0, 1, 0]]]


def binary_stl(header=b"", attributes=(0,), count=None):
    facets = b"".join(struct.pack("<12fH", 0, 0, 0, *np.ravel(CORNERS), value) for value in attributes)
    return header.ljust(80) + struct.pack("<I", len(attributes) if count is None else count) + facets
