"""Our pictures against Mitsuba 3's. GPURT_SAMPLE_FACTOR multiplies the samples, and `-s` shows the figures."""

import os

import agreement
import mitsuba_samples as samples
import needs
import numpy as np
import pytest
from conftest import open_named

import gpurt

FACTOR = int(os.environ.get("GPURT_SAMPLE_FACTOR", "1"))
CORPUS = {
    "cbox/cbox.xml": 100,
    "cbox/cbox-rgb.xml": 100,
    "cbox/cbox-spectral.xml": 100,
    "cornell-box/scene.xml": 36,
    "matpreview/matpreview.xml": 49,
    "veach-mis/scene.xml": 4096,
    "veach-ajar/scene.xml": 1024,
}
"""Samples a pixel in each run. The means of Veach's scenes take that many to be known to well within 1%."""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("mitsuba")
    samples.write_files(path)
    for name, text in samples.SCENES.items():
        (path / f"{name}.xml").write_text(text)
    return path


def judged(path, backend, spp, size=None, change=None):
    theirs, scene = agreement.mitsuba_runs(path, spp * FACTOR, size), gpurt.load(path)
    if change:
        change(scene)
    result = agreement.compare(agreement.gpurt_runs(scene, backend, 2 * spp * FACTOR, size=size), theirs)
    print(f"\n{path.parent.name}/{path.name}: {result.mean:+.2%} +- {result.noise:.2%}, block {result.block:.2f}")
    return result


@pytest.mark.parametrize("name", samples.SCENES)
def test_each_feature_agrees(folder, name):
    # Mitsuba's table for rough plastic is coarse, which leaves little of the 1% for noise.
    spp = 100 if name.startswith(("dielectric", "thin-d", "mask", "plastic-beckmann")) else 36
    result = judged(folder / f"{name}.xml", open_named("cpu"), spp)
    assert result.holds, result


@pytest.mark.parametrize("name", ["blend-texture", "plastic-ggx", "envmap", "thin-lens"])
def test_features_agree_as_ptx(folder, cuda, name):
    result = judged(folder / f"{name}.xml", cuda, 25)
    assert result.holds, result


@pytest.mark.parametrize("name", CORPUS)
def test_corpus_scenes_agree(corpus, name):
    size = (32, 32) if "box" in name else (32, 24)
    result = judged(corpus / "mitsuba" / name, open_named("cpu"), CORPUS[name], size)
    assert result.holds, result


def test_the_comparison_sees_a_mean_that_is_off_by_two_in_a_hundred(folder):
    def brighten(scene):
        (sky,) = (node.content for node in scene.nodes if isinstance(node.content, gpurt.SkyLight))
        sky.radiance = sky.radiance * 1.018

    result = judged(folder / "constant.xml", open_named("cpu"), 36, change=brighten)
    assert result.mean == pytest.approx(0.018, abs=0.002)
    assert not result.holds


def test_the_comparison_sees_a_fault_that_keeps_the_mean(folder):
    runs = agreement.mitsuba_runs(folder / "diffuse.xml", 36)
    result = agreement.compare(runs[:, :, ::-1], runs)
    assert abs(result.mean) < 1e-6 and not result.holds


@pytest.mark.parametrize("name", ["obj-smooth", "obj-mirrored", "serialized", "cube-behind", "instances"])
def test_hits_have_mitsubas_distance_and_shading_normal(folder, name):
    mitsuba, path = needs.mitsuba(), folder / f"{name}.xml"
    theirs, eye = mitsuba.load_file(str(path)), np.array([1.0, 2.0, 4.0])
    directions = np.random.default_rng(0).uniform(-0.6, 0.6, (200, 3)) - eye
    hits = gpurt.Tracer(gpurt.load(path), open_named("cpu")).intersect(eye, directions)
    found = [theirs.ray_intersect(mitsuba.Ray3f(eye.tolist(), each.tolist())) for each in directions]
    np.testing.assert_allclose(hits.t, [each.t for each in found], rtol=1e-4)
    normals = np.array([list(each.sh_frame.n) for each in found])
    np.testing.assert_allclose(hits.shading_normal[hits.hit], normals[hits.hit], atol=1e-3)


def test_old_sponza_renders_with_its_textures(corpus):
    scene = gpurt.load(corpus / "mitsuba/sponza-0.5/sponza.xml")
    colors = [node.material.color for node in scene.nodes]
    assert len(colors) == 38
    assert len({id(color.image) for color in colors if isinstance(color, gpurt.ImageTexture)}) == 10
    options = {"backend": open_named("cpu"), "size": (96, 72), "spp": 4, "passes": ("albedo", "object_id")}
    frame = gpurt.render(scene, **options)
    assert frame.color.mean() > 0.01
    for node in scene.nodes:
        if isinstance(node.material.color, gpurt.ImageTexture):
            node.material.color = 0.5
    steps = [np.abs(np.diff(each["albedo"], axis=1)).max(axis=2) for each in (frame, gpurt.render(scene, **options))]
    assert (steps[0] > 2e-3).mean() > 0.5 > 0.1 > (steps[1] > 2e-3).mean()
