"""A scene chooses its kernels' features, and gets the same picture as with all of them."""

import os
import re
from unittest import mock

import needs
import numpy as np
import pytest
from conftest import open_named
from reference import cube

import gpurt
from gpurt.backends import CpuBackend, native
from gpurt.backends.cubin import ptx_of
from gpurt.cli import main
from gpurt.kernels import flags
from gpurt.kernels.entries import INTEGRATORS, KERNELS
from gpurt.kernels.lang import BATCHES, Flag
from gpurt.kernels.lang.compiler.inference import Context
from gpurt.kernels.lang.compiler.kinds import INT, Row
from gpurt.kernels.lang.compiler.state import compiling
from gpurt.tables.features import features_to_compile

CHECKS = gpurt.Checkerboard(0.9, 0.1)
PLACE = gpurt.translate((0.1, 0.9, 0.5)) @ gpurt.rotate((1, 1, 0), 30) @ gpurt.scale(0.6)


def block(material):
    return lambda scene: scene.add(gpurt.Mesh(*cube()), material=material, transform=PLACE)


def nested(scene):
    group = gpurt.Group()
    group.add(gpurt.Mesh(*cube()), material=gpurt.Emissive(2.0), transform=gpurt.scale(0.5))
    scene.add(group, transform=PLACE)


CASES = {
    "plain": (block(gpurt.Diffuse(0.8, opacity=0.5, emission=0.5)), set()),
    "textures": (block(gpurt.Diffuse(CHECKS, opacity=CHECKS, bump_map=CHECKS)), {"textures"}),
    "metal": (block(gpurt.Conductor(roughness=(0.1, 0.5))), {"specular"}),
    "glass": (block(gpurt.Glass(absorption=(2, 1, 0))), {"specular"}),
    "coat": (block(gpurt.Principled(clearcoat=1.0, metallic=0.5)), {"specular", "layered"}),
    "blend": (block(gpurt.Blend(gpurt.Diffuse(0.1), gpurt.Diffuse(0.9))), {"specular", "layered"}),
    "environment": (lambda scene: scene.add(gpurt.EnvironmentLight(np.eye(4)[..., None] * [3, 2, 1])), {"environment"}),
    "profiles": (lambda scene: scene.add(gpurt.PointLight((0, 1, 0), profile=[[2, 1, 0], [0, 1, 3]])), {"profiles"}),
    "groups": (nested, {"groups"}),
    "sphere": (lambda scene: scene.add(gpurt.Sphere(), material=gpurt.Emissive(2.0), transform=PLACE), {"exact"}),
    "points": (lambda scene: scene.add(gpurt.Points(np.eye(3), 0.8), transform=PLACE), {"exact", "clouds"}),
    "catcher": (block(gpurt.ShadowCatcher()), {"specular", "layered", "catchers"}),
    "torus": (lambda scene: scene.add(gpurt.Torus(), transform=PLACE), {"exact", "shapes"}),
}


def scene_with(*names):
    scene = gpurt.load("cornell")
    for name in names:
        CASES[name][0](scene)
    return scene


def features(tracer):
    return {flag.name for flag in tracer._built.tables.variant}


@pytest.fixture(autouse=True)
def _own_features(monkeypatch):
    monkeypatch.delenv("GPURT_FEATURES", raising=False)


def pictures(scene, backend, **options):
    """With the scene's own features, and with all."""
    tracer = gpurt.Tracer(scene, backend)
    own, tables = tracer.render(**options), tracer._built.tables
    with mock.patch.dict(os.environ, GPURT_FEATURES="all"):
        tables.variant = features_to_compile(tables.variant, "cpu" if tracer.backend == "cpu" else "cuda")
    return own, tracer.render(**options)


@pytest.mark.parametrize("name", CASES)
def test_uncompiled_each_feature_alone_gives_exactly_the_same_picture(name):
    scene = scene_with(name)
    assert features(gpurt.Tracer(scene, "numpy")) == CASES[name][1]
    options = {"size": (8, 8), "spp": 1, "max_bounces": 3, "passes": ["albedo", "depth"]}
    for backend, integrator in [("numpy", "path"), ("numpy-wide", "path"), ("numpy", "whitted")]:
        own, general = pictures(scene, open_named(backend), integrator=integrator, **options)
        for image in ("color", "albedo", "depth"):
            np.testing.assert_array_equal(own[image], general[image])


@pytest.mark.parametrize("names", [["plain"], ["glass", "groups", "environment"]], ids="+".join)
def test_compiled_the_picture_differs_only_by_rounding(backend, names):
    own, general = (frame.color for frame in pictures(scene_with(*names), backend, size=(32, 32), spp=8))
    assert np.isclose(own, general, rtol=1e-3, atol=1e-5).all(axis=-1).mean() > 0.99
    assert own.mean() == pytest.approx(general.mean(), rel=1e-3)


def test_a_plain_scenes_kernel_is_under_half_the_size():
    assert len(ptx_of(INTEGRATORS["path"], frozenset())) < len(ptx_of(INTEGRATORS["path"], "mesh")) / 2


def test_changing_a_value_a_camera_or_a_sample_count_compiles_nothing(monkeypatch):
    scene = gpurt.load("cornell")
    node = scene.add(gpurt.Mesh(*cube()), material=gpurt.Diffuse(0.5), transform=PLACE)
    lamp = scene.add(gpurt.PointLight((0, 1, 0), 0.0)).content
    tracer = gpurt.Tracer(scene, "cpu")
    tracer.render(size=(4, 4), spp=1)
    used, load = [], native._load
    monkeypatch.setattr(
        native, "_load", lambda kernel, raised: used.append((kernel.name, raised)) or load(kernel, raised)
    )
    tracer.render(size=(4, 4), spp=1)
    for owner, field, value in [
        (node.material, "opacity", 0.5),
        (node.material, "emission", 3.0),
        (node.material, "hide_back", True),
        (node, "transform", gpurt.translate((0, 1, 0))),
        (lamp, "intensity", 2.0),
    ]:
        setattr(owner, field, value)
        tracer.update()
        tracer.render(gpurt.Camera.look_at((0, 1, 3), (0, 1, 0), aperture_radius=0.1), size=(9, 5), spp=3)
    assert len({raised for name, raised in used if name == "path"}) == 1


def test_an_update_that_needs_another_feature_gets_it():
    scene = gpurt.load("cornell")
    tracer = gpurt.Tracer(scene, "numpy")
    scene.nodes[0].material = gpurt.Plastic(CHECKS)
    tracer.update()
    assert features(tracer) == {"specular", "layered", "textures"}


@pytest.mark.parametrize("kernel", [k for k in KERNELS if k.features is not None], ids=lambda kernel: kernel.name)
def test_a_kernel_reads_only_the_features_that_it_declares(kernel, monkeypatch):
    read, is_raised = set(), Flag.__bool__
    monkeypatch.setattr(Flag, "__bool__", lambda flag: read.add(flag) or is_raised(flag))
    with compiling(kernel.features | {flags.BVH8, BATCHES}):
        Context().typed(kernel.function, (Row(kernel.job, "job"), INT))
    # `nearest` refuses exact shapes, and always traverses the BVH.
    assert read & flags.ALL_FEATURES <= kernel.features | ({flags.EXACT_SHAPES} if kernel.name == "nearest" else set())


def test_every_scene_is_batched_unless_it_has_a_study_accelerator():
    backend = CpuBackend()
    backend.batches = True
    assert BATCHES in backend.flags(INTEGRATORS["path"], "full") - backend.flags(INTEGRATORS["path"], "study")


def test_compile_takes_a_scene(tmp_path, capsys):
    needs.linker()
    command = ["compile", "--arch", "86", "--kernel", "path", "--kernel", "probe", "-o", str(tmp_path)]
    assert main([*command, "--scene", "cornell", "--variant", "mesh"]) == 0
    assert re.findall(r"^(\S+) +\d", capsys.readouterr().out, re.M) == [
        "path-mesh",
        "probe-mesh",
        "path-plain",
        "probe-plain",
    ]
    assert (tmp_path / "path-plain.ptx").read_text() == ptx_of(INTEGRATORS["path"], frozenset())
    assert main([*command, "--scene", "absent"]) == 2
    assert main(["compile", "--arch", "86", "--kernel", "survey", "--variant", "mesh", "-o", str(tmp_path)]) == 0


def test_a_wrong_setting_is_named(monkeypatch):
    monkeypatch.setenv("GPURT_FEATURES", "some")
    with pytest.raises(gpurt.GpurtError, match="GPURT_FEATURES must be scene or all"):
        gpurt.Tracer(gpurt.load("cornell"), "cpu")
