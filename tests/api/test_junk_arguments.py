"""Whatever is put in a public argument or field is either taken or refused with a GpurtError of one line."""

import dataclasses
import decimal
import fractions
import inspect

import numpy as np
import pytest
from random_scenes import Maker, only_our_complaints

import gpurt
from gpurt.scene.fields import Checked

JUNK = [
    *(None, True, -1, 0, 2**31, 2**64, 10**400, -0.5, 1e300, 5e-324, np.nan, np.inf, 1j, np.float16(2)),
    *(fractions.Fraction(1, 3), decimal.Decimal(1), "", "x", "a\nb", "\0", b"x", object(), slice(2), ...),
    *(
        (),
        [],
        {},
        {1: 2},
        {"x"},
        [None],
        [[]],
        ["a", "b"],
        [[1], [1, 2]],
        [10**400] * 3,
        [np.nan] * 3,
        (0, 0),
        (1, 2, 3),
    ),
    *(
        np.array(1.0),
        np.array("x"),
        np.zeros(0),
        np.zeros((0, 3)),
        np.zeros((3, 0)),
        np.zeros((4, 4)),
        np.ones((2,) * 5),
    ),
    *(np.full((4, 3), np.inf), np.full((4, 3), -1), np.full((4, 3), 2**63, np.uint64), np.ones(3, complex)),
    *(np.ones(3, bool), np.ones(3, object), np.zeros(3, "M8[s]"), np.zeros(3, "f4,f4"), np.zeros(0, "f4,f4")),
    *(np.ones(3, ">f4"), np.full(3, 6e4, np.float16), np.ones(3, np.longdouble), np.ma.masked_all(3)),
    *(
        gpurt.Sphere(),
        gpurt.Diffuse(),
        gpurt.Group(),
    ),
]


def escapes(attempt, names):
    """What gets out when each piece of junk is given under each name."""
    found = []
    for name in names:
        for index, junk in enumerate(JUNK):
            try:
                with only_our_complaints():
                    attempt(name, junk)
            except Exception as error:
                found.append(f"{name}=JUNK[{index}]: {error!r:.100}")
    return found


def small_scene():
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 3), (0, 0, 0)), gpurt.Settings(size=(2, 2), spp=1))
    scene.add(gpurt.Rectangle())
    scene.add(gpurt.SkyLight())
    return scene


@pytest.mark.parametrize("cls", [*Checked.types.values()], ids=Checked.types)
def test_every_field(cls):
    arguments = Maker(0, wildness=0.0).required(cls)

    def attempt(name, junk):
        made = cls(**arguments | {name: junk})
        repr(made)
        if isinstance(made, gpurt.Shape) and name != "tolerance":
            made.as_mesh()
        if isinstance(made, gpurt.Implicit):
            made.samples()

    found = escapes(attempt, [field.name for field in dataclasses.fields(cls)])
    assert not found, "\n".join(found)


def calls():
    """Each public function with arguments that work."""
    tracer, camera = gpurt.Tracer(small_scene(), "cpu"), gpurt.Camera(size=(2, 2))
    rays, points = {"origins": (0, 0, 3), "directions": (0, 0, -1)}, {"points": (0, 0, 3)}
    view = {"eye": (0, 0, 1), "target": (0, 0, 0)}

    def ignoring(object_id=0, instance_id=0, face_id=0):
        tracer.count(**rays, ignore=gpurt.Faces(object_id=object_id, instance_id=instance_id, face_id=face_id))

    def changed(content=None, material=None, transform=None, name=None, camera=None, settings=None):
        given, own = locals(), gpurt.Tracer(small_scene(), "cpu")
        for key in ("content", "material", "transform", "name", "camera", "settings"):
            if given[key] is not None:
                setattr(own.scene if key in ("camera", "settings") else own.scene.nodes[0], key, given[key])
        own.update()
        own.render(size=(2, 2))

    (floored := small_scene()).add(gpurt.Rectangle(), name="tile")
    tiled = gpurt.Tracer(floored, "cpu")
    return {
        "load": (gpurt.load, {"source": "cornell"}),
        "translate": (gpurt.translate, {}),
        "scale": (gpurt.scale, {}),
        "rotate": (gpurt.rotate, {"axis": (0, 1, 0), "angle": 1}),
        "look_at": (gpurt.look_at, view),
        "Camera.look_at": (gpurt.Camera.look_at, view),
        "from_intrinsics": (gpurt.Camera.from_intrinsics, {"K": np.eye(3), "world_from_camera": None, "size": (2, 2)}),
        **{name: (getattr(camera, name), {}) for name in ("pose", "intrinsics", "pixels", "rays")},
        "project": (camera.project, points),
        "unproject": (camera.unproject, {"pixels": (0, 0), "depth": 1}),
        "Scene": (gpurt.Scene, {}),
        "add": (gpurt.Group().add, {"content": gpurt.Sphere()}),
        "remove": (small_scene().remove, {}),
        **{name: (getattr(small_scene(), name), {}) for name in ("find", "find_all", "replace_materials", "save")},
        "colored": (gpurt.Rectangle().as_mesh().colored, {"values": (1, 2)}),
        "Tracer": (gpurt.Tracer, {"scene": small_scene(), "backend": "cpu"}),
        "update": (changed, {}),
        "render": (tracer.render, {}),
        "render_frames": (lambda cameras: list(tracer.render_frames(cameras)), {}),
        "camera": (tracer.camera, {}),
        "turntable": (tracer.turntable, {"frames": 2}),
        **{name: (getattr(tracer, name), rays) for name in ("intersect", "occluded", "count", "intersect_all")},
        **{name: (getattr(tracer, name), points) for name in ("contains", "closest_point", "signed_distance")},
        "snapshot": (tracer.snapshot, {"camera": camera}),
        "flow": (tracer.flow, {"start": tracer.snapshot(camera), "camera": camera}),
        **{name: (getattr(tracer.render(passes="node_id"), name), {}) for name in ("boxes", "pixel_counts")},
        "write_colmap": (gpurt.write_colmap, {"folder": "model", "cameras": {"a": camera}}),
        "write_nerf": (gpurt.write_nerf, {"path": "a.json", "cameras": {"a": camera}}),
        "write_coco": (gpurt.write_coco, {"path": "b.json", "frames": {"a": tracer.render(passes="node_id")}}),
        "read_colmap": (gpurt.read_colmap, {}),
        "read_nerf": (gpurt.read_nerf, {"path": "a.json"}),
        "render_views": (tracer.render_views, {"cameras": [camera]}),
        "Views.frame": (tracer.render_views([tracer.camera()]).frame, {"index": 0}),
        "radiance": (tracer.radiance, rays | {"spp": 1}),
        **{
            name: (getattr(tracer, name), points | {"normals": (0, 1, 0), "spp": 1})
            for name in ("irradiance", "ambient_occlusion")
        },
        "bake": (tiled.bake, {"node": "tile", "to": "texture", "size": (2, 2), "spp": 1}),
        "Points.colored": (gpurt.Points(np.eye(3)).colored, {"values": (1, 2, 3)}),
        "winding_number": (tracer.winding_number, points),
        "load_ies": (gpurt.load_ies, {"path": "absent.ies"}),
        "Faces": (ignoring, {}),
        "Frame.save": (tracer.render().save, {"path": "picture.png"}),
        "Frame[]": (tracer.render().__getitem__, {}),
    }


def test_every_argument(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = []
    for title, (function, arguments) in calls().items():
        parameters = inspect.signature(function).parameters.values()
        names = [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD]
        names = [name for name in names if name != "client"]  # A string would be dialled as an address.
        lines = escapes(lambda name, junk, call=function, given=arguments: call(**given | {name: junk}), names)
        found += [f"{title}: {line}" for line in lines]
    assert not found, "\n".join(found)
