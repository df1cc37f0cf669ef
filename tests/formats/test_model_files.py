"""What all model files share: saving, zipping, numbers, damage, and the public models."""

import contextlib
import copy
import gzip
import json
import math
import re
import shutil
import tomllib
import warnings
from pathlib import Path

import needs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_writers import INDICES, SQUARE, XYZ, binary_stl, encode
from models import SAMPLES, TRI, at_corners, described, write

import gpurt
from gpurt import GpurtError, SceneWarning
from gpurt.formats.common import files, scanner
from gpurt.formats.common.scanner.words import SCAN
from gpurt.kernels.lang import checked_record, dtype_of, register_array

NAMES = ["hut.obj", "hut.mtl", "hut.ply", "hut.stl", "hut.off", "hut.toml"]
SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "a stray byte": lambda text: re.sub(rb"(#|comment) ", b"\\1 \xa9 ", text.encode(), count=1),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "doubled cr": lambda text: text.replace("\n", "\r\r\n"),
    "tabs": lambda text: re.sub(r" (?=[-\d])", "\t ", text),
    "blank lines and indents": lambda text: "\n" + text.replace("\n", " \n\n  "),
    "no last line end": str.rstrip,
    "ctrl-z": lambda text: text + "\x1a",
    "exponents": lambda text: re.sub(r"(?<!ascii )(?<![-\d])\d+\.\d+", lambda found: f"{float(found[0]):+.6E}", text),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def load_with(folder, name, content):
    """The sample that uses `name`, with that file replaced."""
    if not (folder / "hut.obj").exists():
        shutil.copytree(SAMPLES, folder, dirs_exist_ok=True)
    write(folder, name, content)
    return gpurt.load(folder / name.replace(".mtl", ".obj"))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("way", SAVED)
def test_text_as_people_save_it(tmp_path, name, way):
    text = (SAMPLES / name).read_text("utf-8")
    is_guess = name == "hut.toml" and way in ("windows-1252", "a stray byte")
    with pytest.warns(SceneWarning, match="not UTF-8") if is_guess else contextlib.nullcontext():
        scene = load_with(tmp_path, name, SAVED[way](text))
    assert described(scene) == described(load_with(tmp_path, name, text))


@pytest.mark.parametrize("name", ["hut.obj", "hut.ply", "hut.stl", "hut.off"])
def test_decimal_commas_and_pasted_signs(tmp_path, name):
    text = (SAMPLES / name).read_text("utf-8")
    expected = described(load_with(tmp_path, name, text))
    assert described(load_with(tmp_path, name, text.replace(" -", "\xa0\u2212"))) == expected
    with pytest.warns(SceneWarning, match="read as a decimal point") as caught:
        assert described(load_with(tmp_path, name, re.sub(r"(?<=\d)\.", ",", text))) == expected
    assert len(caught) == 1


@pytest.mark.parametrize("name", ["Hut.OBJ.gz", "Hut.ply.GZ", "Hut.Stl.Gz", "Hut.OFF.GZ", "Hut.TOML.gz"])
def test_gzip_with_suffixes_in_any_case(tmp_path, name):
    content = (SAMPLES / name[:-3].lower()).read_bytes()
    plain = described(load_with(tmp_path, name[:-3], content))
    for saved in (gzip.compress(content), content):
        scene = load_with(tmp_path, name, saved)
        assert (scene.name, described(scene)) == ("Hut", plain)
    with pytest.raises(GpurtError, match="gzip file is truncated"):
        load_with(tmp_path, name, gzip.compress(content)[:-5])


def test_a_gzip_bomb_is_refused(tmp_path):
    with pytest.raises(GpurtError, match="unzips to more than"):
        gpurt.load(write(tmp_path, "a.obj.gz", gzip.compress(bytes(2**20)) * 1000))


def test_includes_that_double_are_refused(tmp_path):
    paths = [write(tmp_path, str(level), "text") for level in range(30)]

    def include(level):
        with files.reading(paths[level]):
            for _ in range(2 if level else 0):
                include(level - 1)

    with pytest.raises(GpurtError, match="over and over"):
        include(29)
    include(5)


def test_find_beside(tmp_path):
    path = write(tmp_path, "Tex/Red é.png", "")
    found = [
        "tex\\RED É.PNG",
        '"./Tex//Red e\u0301.png"',
        "tex/../Tex/Red é.png",
        "D:\\work\\tex\\red é.png",
        str(path),
    ]
    assert [files.find_beside(tmp_path, name).resolve() for name in found] == [path.resolve()] * len(found)
    for name in (
        "",
        "Tex",
        "red é.png",
        "a\0b",
        "x" * 5000,
        "/dev/null",
        f"/{path.parent}/other",
        "scheme://Tex/Red é.png",
    ):
        assert files.find_beside(tmp_path, name) is None
    assert files.find_beside(tmp_path / "Tex" / "nowhere", f"/{path}") is None  # Two slashes start a share's name.


@pytest.mark.parametrize(("name", "page"), [("木纹", "gbk"), ("表ソ", "cp932"), ("Дерево", "cp1251")])
def test_file_names_in_a_legacy_code_page_are_found(tmp_path, name, page):
    write(tmp_path, f"{name}.mtl", f"newmtl {name}\nKd 0.25\n".encode(page))
    text = f"mtllib {name}.mtl\nusemtl {name}\n{TRI}f 1 2 3\n"
    assert gpurt.load(write(tmp_path, "a.obj", text.encode(page))).nodes[0].material.color[0] == 0.25


def scanned(words):
    return scanner.Text(Path("numbers"), " ".join(words).encode()).numbers(0).values


@pytest.mark.parametrize("spelling", ["{!r}", "{:.6f}", "{:.9g}", "{:.17e}", "{:+.15E}"])
def test_numbers_are_correctly_rounded(spelling):
    random = np.random.default_rng(0)
    values = random.normal(size=50_000) * 10.0 ** random.integers(-40, 11, 50_000)
    words = [spelling.format(value) for value in values.tolist()]
    assert np.array_equal(scanned(words), [float(word) for word in words])


@given(st.from_regex(r"[-+]?([0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})([eEdD][-+]?[0-9]{1,2})?", fullmatch=True))
def test_numbers_of_any_length_are_within_an_ulp(word):
    expected = float(word.lower().replace("d", "e"))
    assert abs(scanned([word])[0] - expected) <= math.ulp(expected)


@settings(max_examples=300)
@given(st.text("1.,e-#/\\ \r\nx", max_size=24))
def test_the_scanner_stays_within_its_arrays(text):
    """Uncompiled, every access is checked."""
    room, job = len(text) // 2 + 2, np.zeros(1, dtype_of(SCAN.job))
    arrays = {"text": np.array(list(text.encode()), np.uint8), "powers": scanner._powers(), "counts": np.zeros(2, "i4")}
    arrays |= {
        name: np.zeros(room, code)
        for name, code in (("values", "f8"), ("flags", "u1"), ("offsets", "i4"), ("firsts", "i4"))
    }
    for name, array in arrays.items():
        job[name] = register_array(array)
    job["length"] = len(text)
    with np.errstate(all="ignore"):
        SCAN.function(checked_record(SCAN.job, job), 0)
    compiled = [offset for words in scanner.Text(Path("a"), text.encode()).chunks() for offset in words.offsets]
    assert arrays["offsets"][: arrays["counts"][0]].tolist() == compiled


@contextlib.contextmanager
def only_our_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", SceneWarning)
        try:
            yield
        except GpurtError as error:
            assert "\n" not in str(error)
            assert "hut." in str(error)


FACES = (
    f"{INDICES}, list char float texcoord, char red, char green, char blue",
    [[(0, 1, 2), (0,) * 6, 1, 2, 3], [(0, 1, 3, 2), (), 1, 2, 3]],
)
STRIPS = "list int int vertex_indices", [[(0, 1, 2, 3, -1)]]
SEEDS = {name: (SAMPLES / name).read_bytes() for name in NAMES} | {
    "big hut.ply": encode("binary_big_endian", vertex=(XYZ, SQUARE), face=FACES),
    "strip hut.ply": encode("binary_little_endian", vertex=(XYZ, SQUARE), tristrips=STRIPS),
    "binary hut.stl": binary_stl(b"COLOR=abcd", (1, 0x8000)),
    "hut.json": json.dumps(tomllib.loads((SAMPLES / "hut.toml").read_text("utf-8"))).encode(),
}
WORDS = b'0 -1 3 7 .5 1e15 1e99 1e-320 4294967296 nan inf / // \\ # , [ { " \xff \0 \x7f\xc0\0\0'
WORDS += b" f v vn vt s usemtl list double property element solid endsolid CNOFF illum Pr Tf Tr map_Kd bump -s -mm -bm"
EDITS = st.tuples(
    st.integers(0, 9999), st.integers(0, 3), st.sampled_from([b"", b"\n", *WORDS.split(b" ")]) | st.binary(max_size=3)
)


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files_give_only_our_errors(tmp_path, name):
    @settings(max_examples=200)
    @given(st.lists(EDITS, min_size=1, max_size=3), st.booleans())
    def check(edits, by_word):
        content = SEEDS[name]
        pieces = re.split(rb"(\s+)", content) if by_word else [bytes([byte]) for byte in content]
        for place, length, new in edits:
            place = place % len(pieces) & ~by_word
            pieces[place : place + (1 if by_word else length)] = [new]
        with only_our_errors():
            load_with(tmp_path, name, b"".join(pieces))

    check()


def slots(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from slots(value[key])


def test_any_value_anywhere_in_a_scene_file_gives_only_our_errors(tmp_path):
    document = json.loads(SEEDS["hut.json"])
    odd = [
        None,
        True,
        -1,
        10**400,
        1e308,
        math.nan,
        "",
        "a\nb",
        "\ud800",
        [],
        [[]],
        [{}],
        {},
        [1, "a", None],
        [[1], [1, 2]],
        [10**30] * 3,
    ]
    own = [holder[key] for holder, key in slots(document)]

    @settings(max_examples=500)
    @given(st.integers(0, len(own) - 1), st.sampled_from(odd) | st.sampled_from(own))
    def check(place, value):
        changed = copy.deepcopy(document)
        holder, key = list(slots(changed))[place]
        holder[key] = value
        with only_our_errors():
            load_with(tmp_path, "hut.json", json.dumps(changed))

    check()


def public_models(corpus):
    paths = [path for folder in ("models", "meshes") for path in sorted((corpus / folder).rglob("*"))]
    paths = [path for path in paths if path.suffix.lower() in (".obj", ".ply", ".stl", ".off")]
    assert len(paths) >= 38
    for path in paths:
        with pytest.warns(SceneWarning, match="mtl3") if path.name == "cube_usemtl.obj" else contextlib.nullcontext():
            scene = gpurt.load(path)
        yield path, scene


def for_trimesh(path):
    """It wants UTF-8, and it counts negative indices from the end of the file."""
    lines, count = [], 0
    for line in path.read_text("latin-1").splitlines():
        count += line.split()[:1] == ["v"]
        if line.startswith("f"):
            line = " ".join(
                str(count + 1 + int(word)) if re.fullmatch(r"-\d+", word) else word for word in line.split()
            )
        lines.append(line)
    return "\n".join(lines)


def test_public_models_agree_with_trimesh(corpus, tmp_path):
    trimesh = needs.package("trimesh")
    for path, scene in public_models(corpus):
        source = write(tmp_path, path.name, for_trimesh(path)) if path.suffix == ".obj" else path
        theirs = trimesh.load_scene(source, process=False, skip_materials=True).geometry.values()
        expected = np.concatenate([mesh.triangles for mesh in theirs])
        ours = np.concatenate([at_corners(node.content) for node in scene.nodes])
        assert len(ours) == len(expected), path
        for bound in (np.min, np.max):
            assert bound(ours, axis=(0, 1)) == pytest.approx(bound(expected, axis=(0, 1)), rel=1e-6), path


def test_public_models_render(corpus):
    for path, scene in public_models(corpus):
        frame = gpurt.render(scene, size=(24, 24), spp=2, backend="cpu")
        assert np.isfinite(frame.color).all(), path
        assert frame.color.max() > 2 * frame.color.min(), path
