"""Misspelt attributes, and the words that people bring from other renderers."""

import copy
import pickle
from unittest import mock

import pytest

import gpurt
from gpurt.cli import main
from gpurt.visibility import BspTree, CellGraph


@pytest.fixture(scope="module")
def things():
    scene = gpurt.load("cornell")
    tracer, walls = gpurt.Tracer(scene, "cpu"), gpurt.Scene()
    walls.add(gpurt.Rectangle())
    return {
        "scene": scene,
        "group": gpurt.Group(),
        "node": scene.nodes[0],
        "settings": scene.settings,
        "tracer": tracer,
        "frame": tracer.render(size=(2, 2), spp=1, passes=["depth"]),
        "hits": tracer.intersect((0, 1, 3), (0, 0, -1)),
        "cells": CellGraph(walls),
        "tree": BspTree(gpurt.Scene()),
    }


@pytest.mark.parametrize(
    ("thing", "name", "message"),
    [
        ("scene", "camrea", "did you mean 'camera'"),
        ("scene", "setting", "did you mean 'settings'"),
        ("scene", "spp", "set scene.settings.spp"),
        ("scene", "resolution", "set scene.settings.size"),
        ("scene", "background", "add a SkyLight"),
        ("scene", "light", "scene.add"),
        ("group", "nmae", "did you mean 'name'"),
        ("group", "transform", "the node that add returns"),
        ("node", "bsdf", "did you mean 'material'"),
        ("settings", "samples", "did you mean 'spp'"),
        ("tracer", "sceen", "did you mean 'scene'"),
        ("tracer", "scene", "make another Tracer"),
        ("tracer", "camera", "is a method.*pass a camera to render"),
        ("tracer", "samples", "pass spp to render"),
        ("frame", "colour", "did you mean 'color'"),
        ("frame", "exposure", "pass exposure to picture or save"),
        ("cells", "portls", "did you mean 'portals'"),
        ("tree", "back_to_frnot", "did you mean 'back_to_front'"),
    ],
)
def test_setting_a_misspelt_attribute_is_refused(things, thing, name, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        setattr(things[thing], name, 1)
    assert vars(things[thing]).get(name) != 1


def test_reading_a_misspelt_attribute_says_what_was_meant(things):
    for thing, name, message in [
        ("frame", "depth", r"use frame\['depth'\]"),
        ("frame", "image", "did you mean 'color'"),
        ("frame", "shape", "frame.color.shape"),
        ("hits", "distance", "did you mean 't'"),
        ("hits", "primitive_ids", "did you mean 'face_id'"),
    ]:
        with pytest.raises(AttributeError, match=message):
            getattr(things[thing], name)


def test_a_program_may_still_keep_its_own_data_on_our_objects():
    class Rig(gpurt.Scene):
        def __init__(self):
            self.cameras = []
            super().__init__()

    rig, scene = Rig(), gpurt.Scene()
    rig.spp, scene._owner = 4, "me"
    with pytest.warns(gpurt.SceneWarning, match="no attribute 'owner', so setting it has no effect"):
        scene.owner = "me"
    scene.owner = "you"
    assert (copy.deepcopy(rig).spp, pickle.loads(pickle.dumps(scene)).owner) == (4, "you")
    with mock.patch.object(scene, "add", return_value=7):
        assert scene.add(None) == 7


@pytest.mark.parametrize(
    ("word", "message"),
    [
        *((word, "did you mean 'spp'") for word in ("samples", "sample_count", "numSamples", "sampels", "SPP")),
        *((word, "did you mean 'size'") for word in ("resolution", "width", "height", "res")),
        *((word, "did you mean 'max_bounces'") for word in ("max_depth", "maxdepth", "depth", "bounces")),
        ("shadow_sample", "did you mean 'shadow_samples'"),
        ("aovs", "did you mean 'passes'"),
        ("sensor", "did you mean 'camera'"),
        ("sead", "did you mean 'seed'"),
        ("gpu", "backend is an option of Tracer"),
        ("filename", "call save"),
        ("fov", "pass a camera"),
    ],
)
def test_other_words_for_a_renders_options(things, word, message):
    for render in (things["tracer"].render, lambda **options: gpurt.render(things["scene"], **options)):
        with pytest.raises(gpurt.GpurtError, match=f"no option '{word}'; {message}"):
            render(**{word: 16})


@pytest.mark.parametrize(
    ("kind", "word", "ours"),
    [
        (gpurt.Settings, "samples", "spp"),
        (gpurt.Diffuse, "albedo", "color"),
        (gpurt.Principled, "baseColor", "color"),
        (gpurt.Glass, "eta", "ior"),
        (gpurt.PointLight, "color", "intensity"),
        (gpurt.SkyLight, "strength", "radiance"),
        (gpurt.Mesh, "triangles", "faces"),
        (gpurt.Camera, "yfov", "fov"),
    ],
)
def test_other_words_for_fields(kind, word, ours):
    with pytest.raises(gpurt.GpurtError, match=f"has no field '{word}'; did you mean '{ours}'") as caught:
        kind(**{word: 1})
    assert isinstance(caught.value, TypeError)


def test_keywords_that_belong_elsewhere(things):
    for call, message in [
        (lambda: gpurt.Tracer(things["scene"], gpu=True), "no argument 'gpu'; did you mean 'backend'"),
        (lambda: gpurt.Tracer(things["scene"], samples=4), "pass spp to render"),
        (lambda: gpurt.Scene(camrea=None), "did you mean 'camera'"),
        (lambda: gpurt.Scene(resolution=(4, 4)), "set scene.settings.size"),
        (lambda: gpurt.Camera(position=(0, 0, 1)), "Camera.look_at"),
        (lambda: setattr(gpurt.Camera(), "target", (0, 0, 1)), "Camera.look_at"),
    ]:
        with pytest.raises(gpurt.GpurtError, match=message):
            call()
    with pytest.raises(TypeError, match="send its scene"):
        pickle.dumps(things["tracer"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("render cornell --samples 16", "no flag --samples; did you mean --spp?"),
        ("render --samples=16 cornell", "did you mean --spp?"),
        ("render cornell --width 64 --height 48", "did you mean --size WIDTHxHEIGHT?"),
        ("render cornell --max_bounces 2", "did you mean --max-bounces?"),
        ("view cornell --max-depth 2", "did you mean --max-bounces?"),
        ("render cornell --hdri a.hdr", "did you mean --env?"),
        ("render cornell --gpu", "did you mean --backend?"),
        ("render cornell --xyzzy", "see gpurt render --help"),
        ("render cornell --size 64 48", "--size 640x480"),
        ("render cornell a.png", "did you mean -o a.png?"),
        ("view cornell --denoise", "it is a flag of gpurt render"),
        ("rendr cornell", "did you mean gpurt render?"),
        ("show cornell", "did you mean gpurt view?"),
        ("bunny.ply", "as in gpurt render bunny.ply"),
        ("--spp 4 render cornell", "flags go after the command"),
        ("-q render cornell", "flags go after the command"),
    ],
)
def test_other_words_on_the_command_line(capsys, line, message):
    assert main(line.split()) == 2
    (said,) = capsys.readouterr().err.splitlines()
    assert message in said
