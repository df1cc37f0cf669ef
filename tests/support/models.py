"""Writing model files, and describing what was read from them."""

import dataclasses
from pathlib import Path

import numpy as np

import gpurt

SAMPLES = Path(__file__).parents[1] / "data" / "samples"
TRI = "v 0 0 0\nv 1 0 0\nv 0 1 0\n"


def write(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def only_mesh(scene):
    (node,) = scene.nodes
    return node.content


def at_corners(mesh, attribute="vertices"):
    """(faces, 3, width), which does not depend on how vertices are shared."""
    return getattr(mesh, attribute)[mesh.faces]


def face_ids(mesh):
    return list(range(len(mesh.faces))) if mesh.face_ids is None else mesh.face_ids.tolist()


def probe(scene, backend, x, y):
    """Every hit of a ray from (x, y, 1) along -z, as (t, face_id)."""
    tracer, found = gpurt.Tracer(scene, backend), []
    while (hit := tracer.intersect((x, y, 1), (0, 0, -1), t_min=found[-1][0] + 1e-3 if found else 0)).hit:
        found.append((float(hit.t), int(hit.face_id)))
    return found


def described(value):
    """A scene as plain values, to compare."""
    if isinstance(value, gpurt.Scene):
        return described([value.camera, value.settings, value.default_lighting, value.nodes])
    if isinstance(value, gpurt.Group):
        return described(value.nodes)
    if dataclasses.is_dataclass(value):
        fields = {field.name: described(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {type(value).__name__: fields}
    if isinstance(value, list | tuple):
        return [described(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
