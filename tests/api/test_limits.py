"""Past a limit the refusal is quick and clear, in a process that has 2 GB and 10 s of processor time."""

import functools
import gzip
import io
import json
import os
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
from PIL import Image

import gpurt
from gpurt import limits
from gpurt.backends.pool import Pool
from gpurt.kernels.layout.geometry import Block
from gpurt.tables.view import tile_indices

CAPPED = """
import resource, sys, time, warnings
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
import numpy as np, gpurt
warnings.simplefilter("ignore", gpurt.SceneWarning)
for line in sys.stdin:
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 11, resource.RLIM_INFINITY))
    try:
        eval(line)
        print("accepted", flush=True)
    except gpurt.GpurtError as error:
        print("refused:", error, flush=True)
"""
NATIVE = "version = 1\n"
MESH = "vertices = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]\nfaces = [[0, 1, 2]]\n"
ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


@pytest.fixture(scope="module")
def capped():
    """Gives the answer of the capped process to an expression. The process is replaced only if it has ended."""
    if sys.platform != "linux":
        pytest.skip("only Linux enforces RLIMIT_AS")
    processes = []

    def answer(expression):
        if not processes or processes[-1].poll() is not None:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            quiet = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # Each thread reserves address space.
            processes.append(subprocess.Popen([sys.executable, "-c", CAPPED], env=quiet, **pipes))
        print(expression, file=processes[-1].stdin, flush=True)
        return processes[-1].stdout.readline() or f"ended with {processes[-1].wait()}"

    yield answer
    for process in processes:
        process.communicate(timeout=60)


def zipped(start, unit, end="", megabytes=64):
    """Within the ratio that is allowed, because a comment in its header pads it."""
    megabyte = gzip.compress((unit * (2**20 // len(unit))).encode())
    first = gzip.compress(start.encode())
    padded = first[:3] + b"\x10" + first[4:10] + b"x" * (megabytes * 2**20 // 90) + b"\0" + first[10:]
    return padded + megabyte * megabytes + gzip.compress(end.encode())


def objects(text, count):
    return NATIVE + f"[[objects]]\n{text}\n" * count


def textured(*names):
    return NATIVE + "".join(f'[textures.t{n}]\ntype = "image"\nimage = "{name}"\n' for n, name in enumerate(names))


def blank_png(side):
    file = io.BytesIO()
    Image.new("1", (side, side)).save(file, "PNG")
    return file.getvalue()


def png_claiming(side):
    small = blank_png(8)
    header = b"IHDR" + struct.pack(">II5B", side, side, 8, 6, 0, 0, 0)
    return small[:12] + header + struct.pack(">I", zlib.crc32(header)) + small[33:]


def image_case(content, message):
    return lambda: {"a.toml": textured("b.img"), "b.img": content}, message


def gltf_claiming(count):
    accessor = {"componentType": 5126, "count": count, "type": "VEC3"}
    mesh = {"primitives": [{"attributes": {"POSITION": 0}}]}
    parts = {"accessors": [accessor], "meshes": [mesh], "nodes": [{"mesh": 0}], "scenes": [{"nodes": [0]}]}
    return json.dumps({"asset": {"version": "2.0"}} | parts)


def npy_claiming(side):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (side,) * 3})
    return file.getvalue()


def ply_claiming(encoding):
    axes = "".join(f"property float {axis}\n" for axis in "xyz")
    faces = "element face 2000000000\nproperty list uchar int vertex_indices\n"
    return f"ply\nformat {encoding} 1.0\nelement vertex 2000000000\n{axes}{faces}end_header\n0 0 0\n"


def doubling(suffix, include, around="{}"):
    return {f"{n}.{suffix}": around.format(include.format(n + 1) * 2 * (n < 22)) for n in range(23)}


def repeated_png(count, side):
    names = [f"{n}.png" for n in range(count)]
    return {"a.toml": textured(*names)} | dict.fromkeys(names, blank_png(side))


XML = '<scene version="3.0.0">{}</scene>'
FILES = {
    "gzip bomb": (lambda: {"a.obj.gz": gzip.compress(bytes(2**24)) * 256}, "unzips to more than"),
    "many gzip files": (
        lambda: (
            {"a.pbrt": "".join(f'Include "{n}.gz"\n' for n in range(200))}
            | dict.fromkeys((f"{n}.gz" for n in range(200)), gzip.compress(b"#" * 2**23))
        ),
        "unzipped bytes",
    ),
    "a gigabyte unzipped": (lambda: {"a.pbrt.gz": zipped("", "junk ", megabytes=1000)}, "a.pbrt.gz"),
    "junk NFF": (lambda: {"a.nff.gz": zipped("", "ab ")}, "not an NFF keyword"),
    "endless NFF numbers": (lambda: {"a.nff.gz": zipped("p ", "12\n")}, "numbers after it"),
    "junk pbrt numbers": (lambda: {"a.pbrt.gz": zipped('Shape "a" "float b" [', "ab ", "]")}, "not a finite number"),
    "junk pbrt words": (lambda: {"a.pbrt.gz": zipped('Shape "a" "bool b" [', "ab ", "]")}, "limit"),
    "junk JSON": (lambda: {"a.json.gz": zipped("[", "[],", "0]")}, "keys and values"),
    "junk glTF": (lambda: {"a.gltf.gz": zipped("[", "{},", "0]")}, "keys and values"),
    "junk TOML": (lambda: {"a.toml.gz": zipped("a = [", "[],", "0]")}, "keys and values"),
    "junk XML": (lambda: {"a.xml.gz": zipped("<scene>", "<a/>", "</scene>")}, "tags and attributes"),
    "junk MTL": (
        lambda: {"a.obj": "mtllib a.mtl\nv 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3", "a.mtl.gz": zipped("", "ab\n")},
        "words and lines",
    ),
    "junk OBJ": (lambda: {"a.obj.gz": zipped("", "ab\n")}, "a.obj.gz"),
    "junk OFF": (lambda: {"a.off.gz": zipped("OFF\n", "ab\n")}, "a.off.gz"),
    "junk STL": (lambda: {"a.stl.gz": zipped("solid\n", "ab\n")}, "a.stl.gz"),
    "PLY claims": (lambda: {"a.ply": ply_claiming("binary_little_endian")}, "a.ply"),
    "text PLY claims": (lambda: {"a.ply": ply_claiming("ascii")}, "a.ply"),
    "STL claims": (lambda: {"a.stl": bytes(80) + b"\xff" * 4 + bytes(50)}, "a.stl"),
    "OFF claims": (lambda: {"a.off": "OFF\n2000000000 2000000000 0\n0 0 0\n"}, "a.off"),
    "NFF claims": (lambda: {"a.nff": "p 2000000000\n0 0 0\n"}, "a.nff"),
    "GLB claims": (lambda: {"a.glb": b"glTF" + struct.pack("<III", 2, 2**32 - 1, 2**31) + b"JSON{}"}, "truncated"),
    "glTF claims": (lambda: {"a.gltf": gltf_claiming(2 * 10**9)}, "accessors"),
    "npy claims": (
        lambda: {"a.toml": objects('type = "iso_surface"\nvalues = "b.npy"', 1), "b.npy": npy_claiming(512)},
        "b.npy",
    ),
    "PNG claims": image_case(png_claiming(11000), "truncated"),
    "PNG too large": image_case(png_claiming(2**20), "the limit is"),
    "PFM claims": image_case(b"PF\n11000 11000\n-1\n", "truncated"),
    "Radiance claims": image_case(b"#?RADIANCE\n\n-Y 11000 +X 11000\n", "truncated"),
    "many images": (lambda: repeated_png(100, 8192), "pixels of images"),
    "many subdivisions": (
        lambda: {"a.toml": objects(f'type = "loop_subdivision"\n{MESH}levels = 11', 100)},
        "triangles for curved shapes",
    ),
    "many fine tolerances": (
        lambda: {"a.toml": objects(f'type = "loop_subdivision"\n{MESH}tolerance = 1e-6', 100)},
        "triangles for curved shapes",
    ),
    "many revolutions": (
        lambda: {"a.toml": objects('type = "revolution"\nprofile = [[1, 0], [1, 1]]\ntolerance = 1e-11', 100)},
        "triangles for curved shapes",
    ),
    "many grids": (lambda: {"a.toml": objects('type = "implicit"\nfunction = "x"\nresolution = 512', 9)}, "samples"),
    "many formulas": (
        lambda: {"a.toml": objects(f'type = "implicit"\nfunction = "x{"+x" * 90}"\nresolution = 128', 99)},
        "operations of formulas",
    ),
    "entity bomb": (lambda: {"a.xml": f'<!DOCTYPE a [<!ENTITY e0 "ha">{ENTITIES}]><scene a="&e12;"/>'}, "entities"),
    "pbrt cycle": (lambda: {"a.pbrt": 'Include "b.pbrt"', "b.pbrt": 'Include "a.pbrt"'}, "includes itself"),
    "XML cycle": (lambda: {"a.xml": XML.format('<include filename="a.xml"/>')}, "includes itself"),
    "TOML cycle": (lambda: {"a.toml": objects('file = "a.toml"', 1)}, "includes itself"),
    "pbrt doubling": (lambda: doubling("pbrt", 'Include "{}.pbrt"\n'), "instances"),
    "XML doubling": (lambda: doubling("xml", '<include filename="{}.xml"/>', XML), "instances"),
    "deep XML": (lambda: {"a.xml": "<scene>" * 10**5}, "nest"),
    "deep JSON": (lambda: {"a.json": "[" * 10**6}, "nest"),
    "deep glTF": (lambda: {"a.gltf": "[" * 10**6}, "nest"),
    "deep TOML": (lambda: {"a.toml": "a = " + "[" * 10**6}, "nest"),
    "deep pbrt": (lambda: {"a.pbrt": "WorldBegin\n" + "AttributeBegin\n" * 10**5}, "nest"),
    "long number": (lambda: {"a.toml": "version = 0x" + "f" * 10**4}, "digits"),
}


@pytest.mark.parametrize("name", FILES)
def test_files_past_a_limit(capped, tmp_path, name):
    make, message = FILES[name]
    files = make()
    for path, content in files.items():
        (tmp_path / path).write_bytes(content.encode() if isinstance(content, str) else content)
    answer = capped(f"gpurt.load({str(tmp_path / next(iter(files)))!r})")
    assert answer.startswith("refused: ") and message in answer.replace(str(tmp_path), ""), answer
    assert "memory" not in answer or name == "a gigabyte unzipped"


EMPTY = "gpurt.Tracer(gpurt.Scene(gpurt.Camera()), 'numpy')"


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (f"{EMPTY}.render(size=(65536, 65536))", "the limit is"),
        (f"{EMPTY}.render(size=(16384, 8192))", "GB of memory"),
        (f"{EMPTY}.intersect(np.zeros((10**5, 1, 3)), np.ones((10**5, 3)))", "GB of memory"),
        ("gpurt.Camera().rays((16384, 8192))", "GB of memory"),
        ("gpurt.ImageTexture(np.broadcast_to(1.0, (32768, 32768, 4)))", "the limit is"),
        ("gpurt.EnvironmentLight(np.broadcast_to(1.0, (16384, 32768)))", "the limit is"),
        ("gpurt.IsoSurface(np.broadcast_to(1.0, (4096,) * 3))", "at most"),
        ("gpurt.Mesh(np.broadcast_to(1.0, (10**11, 3)), [(0, 1, 2)])", "GB of memory"),
    ],
)
def test_arguments_past_a_limit(capped, expression, message):
    answer = capped(expression)
    assert answer.startswith("refused: ") and message in answer, answer


def test_a_budget_is_for_one_load_and_grows_with_its_files(tmp_path):
    spend = functools.partial(limits.spend, limits.Budget("things", 10, 2, "use fewer"))
    spend(1000)
    for _ in range(2):
        with limits.budgeted():
            spend(10)
            for _ in range(2):
                limits.credit(tmp_path, 3)
            with limits.budgeted(), pytest.raises(gpurt.GpurtError, match="over 16 things"):
                spend(7)
            spend(6)


def test_no_table_outgrows_32_bit_offsets():
    pool = Pool(Block)
    pool.take(1)
    with pytest.raises(gpurt.GpurtError, match="the scene is too large"):
        pool.take(4 * 2**31 // pool.rows.itemsize)
    assert pool.count == 1


def test_the_largest_picture_has_32_bit_indices():
    sizes = [(width, min(65536, limits.MAX_PIXELS // width)) for width in range(1, 65537)]
    assert max(map(tile_indices, sizes)) < 2**30 and 4 * limits.MAX_PIXELS < 2**31
