"""The scenes that come with gpurt, and the pages that show them."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest

import gpurt
from gpurt.scene.fields import Checked
from gpurt.scenes import bundled

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", bundled())
def test_it_loads_strictly_and_renders_a_picture(name):
    """A SceneWarning, such as that of no light or nothing in view, is an error in tests."""
    frame = gpurt.render(gpurt.load(name, strict=True), backend="cpu", size=(48, 27), spp=4)
    assert frame.stats.dropped == 0 and np.isfinite(frame.color).all()
    dark, middle, bright = np.percentile(frame.picture().mean(axis=-1), [2, 50, 98])
    assert 16 < middle < 240 and bright - dark > 48


def test_the_gallery_has_each_scene_with_its_picture_and_command():
    sections = dict(section.split("\n", 1) for section in page("guide/gallery.md").split("\n## ")[1:])
    assert sections.keys() == bundled().keys()
    for name, text in sections.items():
        assert re.findall(r"^    gpurt render (\S+)", text, re.MULTILINE) == [name]
        assert "](../images/" in text


@pytest.mark.parametrize("name", ["guide/gallery.md", "reference/materials.md", "reference/lights.md"])
def test_every_picture_exists(name):
    pictures = re.findall(r"\]\(\.\./(images/.*?)\)", page(name))
    assert pictures and [picture for picture in pictures if not (DOCS / picture).is_file()] == []


@pytest.mark.parametrize(
    ("base", "name"),
    [
        (gpurt.Material, "reference/materials.md"),
        (gpurt.Texture, "reference/materials.md"),
        (gpurt.Light, "reference/lights.md"),
    ],
)
def test_the_manual_names_every_class_and_field(base, name):
    classes = [cls for cls in Checked.types.values() if issubclass(cls, base) and cls.__name__ in gpurt.__all__]
    assert classes
    for cls in classes:
        text = page(name) + (page("reference/integrators.md") if cls is gpurt.Phong else "")
        assert cls.__name__ in text
        assert [field.name for field in dataclasses.fields(cls) if f"`{field.name}`" not in text] == []
