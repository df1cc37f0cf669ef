"""The manual is true: its examples run, its links lead somewhere, and it leaves out nothing that is public.

A page's ```python blocks run in order, in one namespace and an empty folder; ```py is for code that cannot run here.
A page whose examples need an extra says so with a line such as `<!-- needs: pyoidn -->`.
"""

import dataclasses
import inspect
import json
import re
import runpy
import shlex
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import interface
import needs
import numpy as np
import pytest
from PIL import Image

import gpurt
from gpurt.cli import build_parser
from gpurt.kernels.flags import ALL_FEATURES, VARIANTS

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES)


def blocks(page, language):
    """Each comes after as many empty lines as stand above it, so that an error names the page's own line."""
    text = PAGES[page]
    found = [block for block in FENCE.finditer(text) if block[1] == language]
    return ["\n" * text.count("\n", 0, block.start(2)) + block[2] for block in found]


def pages_with(language):
    return pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, language)])


def prose(text):
    return FENCE.sub("", text)


def code_words(page):
    """The words of a page that are set as code."""
    spans = re.findall(r"`([^`]+)`", prose(PAGES[page])) + [block[2] for block in FENCE.finditer(PAGES[page])]
    return {*re.findall(r"\w+", " ".join(spans)), *re.findall(r"[-.]*\w[-\w]*", " ".join(spans))}


WORDS = {page: code_words(page) for page in PAGES}


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    for package in re.findall(r"<!-- needs: (\S+) -->", PAGES[page]):
        needs.package(package)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, ROOT / page, "exec", dont_inherit=True), namespace)


@pytest.fixture
def run_example(tmp_path, monkeypatch):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")

    return run


def test_every_example_program_has_a_test():
    programs = [path.stem for path in ROOT.glob("examples/*.py")]
    assert programs and [name for name in programs if f"test_the_{name}_example" not in globals()] == []


def test_the_dataset_example(run_example):
    """Its depth, calibration, ids and flow agree: the floor's pixels unproject to a height of 0, and flow with it."""
    run_example("dataset.py", "--views", "2", "--spp", "1")
    labels, (first, second) = json.loads(Path("dataset/coco.json").read_text()), gpurt.read_colmap("dataset").values()
    assert len(labels["annotations"]) == 6 and all(
        Path("dataset", name).is_file() for name in gpurt.read_nerf("dataset/transforms.json")
    )
    with np.load("dataset/arrays/0000.npz") as arrays:
        is_floor = (arrays["node_id"] == 0) & (arrays["depth"] < 20)
        pixels, flow = first.pixels()[is_floor], arrays["flow"][is_floor]
        points = first.unproject(pixels, arrays["depth"][is_floor])
    assert np.abs(points[:, 1]).max() < 1e-3 and np.abs(second.project(points)[0] - pixels - flow).max() < 1e-3


def test_the_lidar_example(run_example):
    run_example("lidar.py")
    rows = np.frombuffer(Path("scan.ply").read_bytes().partition(b"end_header\n")[2], "<f8,<f8,<f8,<f4,<f4,<i4")
    ground = rows[rows["f5"] == 0]
    assert {*rows["f5"]} == {0, 1, 2, 3, 4} and np.abs(ground["f1"]).max() < 0.1
    assert abs(ground["f4"].max() - 0.15 * np.sin(np.radians(25))) < 1e-5 and Path("scan.png").exists()


def test_the_scan_example(run_example):
    """The pawn is a ball on a flared stem, and a scan that lacks its base still holds its volume."""
    run_example("scan.py", "--grid", "32", "--spp", "1")
    heights = np.linspace(0, 2, 2001)
    areas = np.pi * np.maximum(0.16 - (heights - 1.6) ** 2, (0.2 + 0.5 * np.exp(-3 * heights)) ** 2 * (heights < 1.5))
    assert (np.load("distances.npy") < 0).sum() * (2 / 32) ** 3 == pytest.approx(2 * areas.mean(), rel=0.05)


def test_the_daylight_example(run_example):
    """At night, with no sun or sky, the brightest place on the plan is under the lamp."""
    run_example("daylight.py", "--time", "2025-12-21 23:00+00:00", "--per-metre", "5", "--spp", "4")
    lux = np.load("illuminance.npy")
    assert lux[16:19, 23:].mean() > 0.8 * 3000 / 1.85**2 > 4 * lux[:, :10].mean()


def test_the_views_example(run_example):
    run_example("views.py", "--views", "5", "--size", "16", "--spp", "1")
    with np.load("views.npz") as views:
        assert views["color"].shape == (5, 16, 16, 3) and (np.abs(views["depth"][:, 8, 8] - 3.6) < 1.2).all()


def test_the_product_shot_example(run_example):
    run_example("product_shot.py", "--size", "48", "--spp", "4")
    alpha = np.asarray(Image.open("product.png"))[..., 3]
    assert not alpha[0].any() and (alpha == 255).mean() > 0.1 and (alpha[38:] > 10).mean() > 0.05


def test_the_animation_example(run_example):
    run_example("animation.py", "--frames", "3", "--spp", "1")
    with Image.open("bounce.webp") as image:
        assert image.n_frames > 1


def test_the_save_scene_example(run_example, capsys):
    run_example("save_scene.py", "--spp", "1")
    assert "the same picture: True" in capsys.readouterr().out
    assert gpurt.load("still-life.toml").bounds[:, 1] == pytest.approx([0, 1])


def typed_tables(value):
    if isinstance(value, dict) and "type" in value:
        yield value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from typed_tables(item)


@pages_with("toml")
def test_scenes_load_and_parts_of_scenes_have_real_keys(page, tmp_path):
    types = interface.scene_types()
    for block in blocks(page, "toml"):
        document = tomllib.loads(block)
        if "version" in document:
            (tmp_path / "scene.toml").write_text(block, encoding="utf-8")
            assert gpurt.load(tmp_path / "scene.toml", strict=True).nodes
        for table in typed_tables(document):
            (kind,) = [types[name] for end in ("", "_light", "_texture") if (name := table["type"] + end) in types]
            assert {*table} <= {"type", "name", "material", "transform", *kind.__dataclass_fields__}


def commands(block):
    """The arguments of each call of gpurt in a shell script."""
    for line in block.replace("\\\n", " ").splitlines():
        for command in re.findall(r"(?:^|&&|;|\$ )\s*(?:\w+=\S+ +)*(?:\S*/|python -m )?gpurt( [^|&;>]*)", line):
            yield shlex.split(command, comments=True)


@each_page
def test_commands_parse(page):
    parser, indented = build_parser(), re.findall(r"^(?: {4}.*\n)+", prose(PAGES[page]), re.MULTILINE)
    for block in blocks(page, "sh") + indented:
        for arguments in commands(block):
            with suppress(SystemExit):  # --help and --version. A mistake is a GpurtError.
                parser.parse_args(arguments)


def test_commands_are_found_and_mistakes_refused():
    script = "pip install gpurt\nA=1 gpurt info a  # Note.\ncd b && .venv/bin/gpurt render c \\\n --sp 4 > log\n"
    assert list(commands(script)) == [["info", "a"], ["render", "c", "--sp", "4"]]
    with pytest.raises(gpurt.GpurtError, match="--sp"):
        build_parser().parse_args(["render", "c", "--sp", "4"])


def anchors(path):
    """As GitHub makes them of headings."""
    headings = re.findall(r"^#+ (.*)", prose(path.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^-\w ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each relative link and picture, as a path and an anchor."""
    text = re.sub(r"`[^`]*`", "", prose(PAGES[page]))
    for target in re.findall(r"\]\(([^)\s]+)", text) + re.findall(r'(?:src|href)="([^"]+)"', text):
        if not re.match(r"\w+:", target):
            name, _, anchor = target.partition("#")
            yield ((ROOT / page).parent / name if name else ROOT / page).resolve(), anchor


@each_page
def test_links_and_pictures_exist(page):
    assert [link for link in links(page) if not link[0].exists() or (link[1] and link[1] not in anchors(link[0]))] == []


@each_page
def test_source_files_that_are_named_exist(page):
    folders = "gpurt|kernels|tests|benchmarks|docs|scenes|docker|examples"
    named = re.findall(rf"(?<!a new )`(?:python |pytest )?((?:{folders})/[-\w/.]+)", prose(PAGES[page]))
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_every_page_and_picture_is_linked():
    linked = {path for page in PAGES for path, _ in links(page) if path != (ROOT / page).resolve()}
    assert [
        path.name for path in [*ROOT.glob("docs/**/*.md"), *ROOT.glob("docs/images/*")] if path.resolve() not in linked
    ] == []


def is_documented(*words):
    """Whether one page has them all."""
    return any({*words} <= found for found in WORDS.values())


def test_every_public_name_is_documented():
    """A member or an argument must be on a page that names its class, a base of it, or a kind of it."""
    missing = []
    for _, name, value in interface.public_objects():
        words, owners = {name}, [name]
        if interface.is_callable(value):
            words |= {*interface.signature(value).parameters}
        if inspect.isclass(value):
            owners = [
                kind.__name__
                for kind in (*value.__mro__, *value.__subclasses__())
                if kind.__module__.startswith("gpurt.")
            ]
            for member, held in interface.members(value):
                words |= {member, *(interface.signature(held).parameters if callable(held) else ())}
        missing += [f"{name}: {word}" for word in words if not any(is_documented(owner, word) for owner in owners)]
    assert sorted(missing) == []


def test_every_flag_is_documented():
    reference = "docs/reference/command-line.md"
    pages = {"view": (reference, "docs/guide/viewer.md")}
    missing = [
        f"{command} {flag}"
        for command, action in interface.flags()
        for flag in action.option_strings
        if not any(flag in WORDS[page] for page in pages.get(command, [reference]))
    ]
    assert missing == []


def test_the_table_of_kernel_features_is_true():
    section = PAGES["docs/reference/command-line.md"].partition("## Kernel features")[2]
    lines = [line for line in section.splitlines() if line.startswith(("| feature", "| `"))]
    head, *rows = ([cell.strip(" `") for cell in line.split("|")] for line in lines)
    assert {row[1] for row in rows} == {flag.name for flag in ALL_FEATURES}
    for name, features in VARIANTS.items():
        assert {row[1] for row in rows if row[head.index(name)] == "yes"} == {flag.name for flag in features}


def test_every_scene_key_and_choice_is_documented():
    scene_keys = {key for keys in interface.scene_keys().values() for key in keys}
    assert scene_keys - WORDS["docs/reference/scene-file.md"] == set()
    fields = {field.name for kind in interface.scene_types().values() for field in dataclasses.fields(kind)}
    choices = {choice for listed in interface.choices().values() for choice in listed}
    assert sorted(word for word in fields | choices if not is_documented(word)) == []
