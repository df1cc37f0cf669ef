"""The plan in docs/guide/visibility.md, of the building that the tests generate."""

import runpy
import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import gpurt
from gpurt.visibility import CellGraph

ROOT, SCALE = Path(__file__).parent.parent.parent, 26
sys.path.insert(0, str(ROOT / "tests"))
scene, rooms, _ = runpy.run_path(str(ROOT / "tests" / "building.py"))["building"](np.random.default_rng(1))
graph, eye = CellGraph(scene), rooms[44].mean(axis=0)
from_room = graph.visible_from_cell(graph.cell_at(eye))
from_camera = graph.visible_from(gpurt.Camera.look_at(eye, eye + np.array((1, 0, 0.6)), fov_y=70))
picture = Image.new("RGB", tuple(((rooms[-1, 1, ::2] + 2) * SCALE).astype(int)), "white")
draw = ImageDraw.Draw(picture)


def outline(box, grown=0.0):
    return ((np.array(box)[:, ::2] + 1 + [[-grown], [grown]]) * SCALE).ravel().tolist()


draw.rectangle(outline(rooms[44]), (190, 214, 244))
for room in rooms:
    draw.rectangle(outline(graph.cells[graph.cell_at(room.mean(axis=0))], 0.06), outline=(40, 40, 40), width=3)
for portal in graph.portals[np.isin(graph.portal_cells, graph.cell_at(rooms.mean(axis=1))).all(axis=1)]:
    draw.rectangle(outline(portal, 0.08), "white")
objects = dict.fromkeys(n.content.nodes[0] if isinstance(n.content, gpurt.Group) else n for n in scene.nodes)
for number, node in enumerate(objects):
    if isinstance(node.content, gpurt.Sphere):
        place = [node.content.center] * 2
        draw.ellipse(outline(place, 0.27), (226, 112, 40) if number in from_room else (205, 205, 205))
        if number in from_camera:
            draw.ellipse(outline(place, 0.5), outline=(20, 60, 160), width=3)
draw.line(outline([eye, eye + np.array((1, 0, 0.6))]), (20, 60, 160), 4)
draw.ellipse(outline([eye, eye], 0.2), (20, 60, 160))
picture.reduce(2).quantize(48).save(ROOT / "docs" / "images" / "visibility-plan.png", optimize=True)
