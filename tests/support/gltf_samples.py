"""Small glTF files, written for the tests."""

import base64
import copy
import io
import json
import struct

import numpy as np
from PIL import Image

import gpurt

TRIANGLE = [(0, 0, 0), (1, 0, 0), (0, 1, 0)]
SQUARE = [(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]
SQUARE_UVS = [(0, 1), (1, 1), (1, 0), (0, 0)]
"""These show an image upright."""
_COMPONENTS = {"int8": 5120, "uint8": 5121, "int16": 5122, "uint16": 5123, "uint32": 5125, "float32": 5126}
_TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


def encoded(pixels, kind="PNG"):
    stream = io.BytesIO()
    Image.fromarray(np.array(pixels, np.uint8)).save(stream, kind, lossless=True)
    return stream.getvalue()


def data_uri(content):
    return "data:application/octet-stream;base64," + base64.b64encode(content).decode()


def glb(tree, binary):
    text = json.dumps(tree).encode()
    chunks = [(b"JSON", text + b" " * (-len(text) % 4)), (b"BIN\0", binary + b"\0" * (-len(binary) % 4))]
    body = b"".join(struct.pack("<I", len(content)) + kind + content for kind, content in chunks)
    return b"glTF" + struct.pack("<II", 2, 12 + len(body)) + body


def turn(axis, degrees):
    """A quaternion about a unit axis."""
    return [*(np.sin(np.radians(degrees) / 2) * np.array(axis)).tolist(), float(np.cos(np.radians(degrees) / 2))]


class Sample:
    """Methods that add something give its index."""

    def __init__(self, folder):
        self.folder, self.tree, self.binary = folder, {"asset": {"version": "2.0"}}, b""

    def __getitem__(self, kind):
        return self.tree[kind]

    def add(self, kind, **values):
        self.tree.setdefault(kind, []).append(values)
        return len(self[kind]) - 1

    def view(self, content, **values):
        self.binary += b"\0" * (-len(self.binary) % 4) + content
        start = len(self.binary) - len(content)
        return self.add("bufferViews", buffer=0, byteOffset=start, byteLength=len(content), **values)

    def accessor(self, rows, dtype="float32", **values):
        array = np.array(rows, dtype).reshape(len(rows), -1)
        values |= {"componentType": _COMPONENTS[dtype], "count": len(array), "type": _TYPES[array.shape[1]]}
        return self.add("accessors", bufferView=self.view(array.tobytes()), **values)

    def attributes(self, **named):
        """Each is rows of floats, or an accessor's index."""
        return {name: rows if isinstance(rows, int) else self.accessor(rows) for name, rows in named.items()}

    def mesh(self, positions=TRIANGLE, indices=None, more=(), **attributes):
        primitive = {"attributes": self.attributes(POSITION=positions, **attributes), **dict(more)}
        if indices is not None:
            primitive["indices"] = self.accessor(indices, "uint16")
        return self.add("meshes", primitives=[primitive])

    def show(self, *arguments, node=(), **keywords):
        """A node with a mesh."""
        return self.add("nodes", mesh=self.mesh(*arguments, **keywords), **dict(node))

    def square(self, material, node=(), **attributes):
        more = {"material": self.add("materials", **material)}
        return self.show(SQUARE, [0, 1, 2, 0, 2, 3], more, node=node, **{"TEXCOORD_0": SQUARE_UVS} | attributes)

    def texture(self, pixels, sampler=(), **values):
        """A material's reference to a new texture, which is unfiltered unless `sampler` says otherwise."""
        image = self.add("images", bufferView=self.view(encoded(pixels)), mimeType="image/png")
        sampler = self.add("samplers", **{"magFilter": 9728} | dict(sampler))
        return {"index": self.add("textures", source=image, sampler=sampler), **values}

    def animate(self, node, path, times, output, interpolation="LINEAR"):
        sampler = self.attributes(input=times, output=output) | {"interpolation": interpolation}
        channel = {"sampler": 0, "target": {"node": node, "path": path}}
        return self.add("animations", samplers=[sampler], channels=[channel])

    def light(self, node=(), **light):
        lights = self.tree.setdefault("extensions", {"KHR_lights_punctual": {"lights": []}})["KHR_lights_punctual"]
        lights["lights"].append(light)
        return self.add("nodes", extensions={"KHR_lights_punctual": {"light": len(lights["lights"]) - 1}}, **dict(node))

    def whole(self, **buffer):
        return copy.deepcopy(self.tree) | {"buffers": [{"byteLength": len(self.binary), **buffer}]}

    def write(self, name, content):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return path

    def load(self, **options):
        return gpurt.load(self.write("sample.glb", glb(self.whole(), self.binary)), **options)


def corners(scene):
    """(faces, 3, 3), in the world."""
    found = [
        node.content.vertices[node.content.faces] @ node.transform[:3, :3].T + node.transform[:3, 3]
        for node in scene.nodes
        if isinstance(node.content, gpurt.Mesh)
    ]
    return np.concatenate([np.empty((0, 3, 3)), *found])


def head_on(scene, backend="cpu", size=(2, 2), center=(0, 0), extent=2.0, side=1, **options):
    """An orthographic frame from +z, or with a `side` of -1 from behind. `scene` may be a tracer."""
    camera = gpurt.Camera.look_at((*center, 50 * side), (*center, 0), projection="orthographic", extent=extent)
    tracer = scene if isinstance(scene, gpurt.Tracer) else gpurt.Tracer(scene, backend)
    return tracer.render(camera, size=size, **{"spp": 4} | options)


def draco_sample(folder, **options):
    """A compressed square, whose colours are normalised bytes."""
    import DracoPy

    sample, colors = Sample(folder), np.array([(255, 0, 0), (0, 255, 0), (0, 0, 255), (51, 51, 51)], np.uint8)
    generic = {7: colors, 9: np.array(SQUARE_UVS, np.float32)}
    faces = np.array([(0, 1, 2), (0, 2, 3)])
    content = DracoPy.encode(
        np.array(SQUARE, float), faces, quantization_bits=14, generic_attributes=generic, **options
    )
    position = next(item["unique_id"] for item in DracoPy.decode(content).attributes if item["attribute_type"] == 0)
    extension = {
        "bufferView": sample.view(content),
        "attributes": {"POSITION": position, "COLOR_0": 7, "TEXCOORD_0": 9},
    }
    sample.show(
        sample.add("accessors", componentType=5126, count=4, type="VEC3"),
        more={"extensions": {"KHR_draco_mesh_compression": extension}},
        COLOR_0=sample.add("accessors", componentType=5121, count=4, type="VEC3", normalized=True),
        TEXCOORD_0=sample.add("accessors", componentType=5126, count=4, type="VEC2"),
    )
    sample.tree["extensionsRequired"] = ["KHR_draco_mesh_compression"]
    return sample
