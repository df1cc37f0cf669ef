"""Study the daylight in a room: illuminance at desk height, and light maps that draw the room with no lights.

    python examples/daylight.py --time "2025-12-21 16:15+00:00"

The room is in Lisbon, with windows to the south and a lamp on its east wall. It writes daylight.png: the path-traced
room, the room drawn from its light maps, and a plan of the illuminance. Lengths are in metres.
"""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image

import gpurt

WIDTH, HEIGHT, DEPTH, SILL, LINTEL, DESK = 5.0, 2.8, 4.0, 0.8, 2.3, 0.75
TIME, SIZE = "2025-12-21 16:15+00:00", (400, 300)
LUMINANCE = (0.2126, 0.7152, 0.0722)
DOWNLIGHT = """IESNA:LM-63-2002
[LUMINAIRE] A round downlight with a beam of about 60 degrees
TILT=NONE
1 -1 1 7 1 1 2 0 0 0
1 1 30
0 15 30 40 50 70 90
0
3000 2800 1700 500 120 30 0
"""


def panels():
    """Each surface's name, corner, two edges and colour. The cross product of the edges points into the room."""
    white, x, y, z = 0.75, *np.diag([WIDTH, HEIGHT, DEPTH])
    yield "floor", z, x, -z, (0.5, 0.36, 0.22)
    yield "ceiling", y, x, z, white
    yield "north", (0, 0, 0), x, y, white
    yield "east", x, z, y, (0.25, 0.45, 0.5)
    yield "west", z, -z, y, white
    yield "below the windows", z, (0, SILL, 0), x, white
    yield "above the windows", (0, LINTEL, DEPTH), (0, HEIGHT - LINTEL, 0), x, white
    for left, right in [(0, 0.5), (1.6, 1.8), (2.9, 3.1), (4.2, WIDTH)]:
        yield f"pier at {left}", (left, SILL, DEPTH), (0, LINTEL - SILL, 0), (right - left, 0, 0), white
    red = (0.6, 0.15, 0.08)
    yield "chest top", (3.6, 0.5, 2.0), (0.8, 0, 0), (0, 0, -1.2), red
    for number, (start, along) in enumerate([(3.6, 1.2), (4.4, -1.2)]):
        yield f"chest side {number}", (start, 0, 1.4 - along / 2), (0, 0, along), (0, 0.5, 0), red
    for number, (start, along) in enumerate([(2.0, 0.8), (0.8, -0.8)]):
        yield f"chest end {number}", (4.0 - along / 2, 0, start), (along, 0, 0), (0, 0.5, 0), red


def make_room(time, folder):
    camera = gpurt.Camera.look_at((0.2, 1.5, 1.4), (5, 1.0, 2.0), fov=62)
    scene = gpurt.Scene(camera, gpurt.Settings(exposure=-10.9, tonemap="filmic", max_bounces=8))
    for name, corner, edge_u, edge_v, color in panels():
        scene.add(gpurt.Rectangle(corner, edge_u, edge_v), gpurt.Diffuse(color), name=name)
    scene.add(gpurt.Daylight(latitude=38.7, longitude=-9.1, time=time))
    (folder / "downlight.ies").write_text(DOWNLIGHT)
    profile = gpurt.load_ies(folder / "downlight.ies")
    scene.add(gpurt.PointLight((4.8, 2.6, 3.55), (1.2, 0.97, 0.65), profile=profile))
    return scene


def desk_illuminance(tracer, per_metre, spp):
    """In lux, on a grid whose first row is at the north wall."""
    x, z = np.meshgrid(*((np.arange(round(side * per_metre)) + 0.5) / per_metre for side in (WIDTH, DEPTH)))
    return tracer.irradiance(np.stack([x, np.full_like(x, DESK), z], axis=-1), (0, 1, 0), spp) @ LUMINANCE


def bake_room(tracer, per_metre, spp):
    """Gives each surface its radiance as a texture. The tracer keeps the old materials until `update`."""
    for node in tracer.scene.nodes:
        if isinstance(panel := node.content, gpurt.Rectangle):
            size = [int(np.ceil(np.linalg.norm(edge) * per_metre)) for edge in (panel.edge_u, panel.edge_v)]
            radiance = tracer.bake(node, to="texture", size=size, spp=spp) * node.material.color / np.pi
            node.material = gpurt.Unlit(gpurt.ImageTexture(radiance, wrap_u="clamp", wrap_v="clamp"))
    tracer.update()


def study(time, folder, per_metre, spp, samples=64, denoise=False):
    """The illuminance, and the three pictures side by side. `samples` and `denoise` are for the path-traced one."""
    tracer = gpurt.Tracer(make_room(time, folder))
    lux = desk_illuminance(tracer, per_metre, spp)
    traced = tracer.render(size=SIZE, spp=min(spp, samples), denoise=denoise).picture()
    bake_room(tracer, per_metre, spp)
    baked = tracer.render(size=SIZE, spp=min(spp, 8)).picture()
    colors = gpurt.map_colors(np.log10(np.maximum(lux, 1)), limits=(3, 4.3))[..., :3]
    plan = Image.fromarray(np.uint8(255 * colors ** (1 / 2.2))).resize((round(SIZE[1] * WIDTH / DEPTH), SIZE[1]))
    return lux, Image.fromarray(np.hstack([traced, baked, plan]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--time", default=TIME)
    parser.add_argument("--per-metre", type=int, default=12, help="texels, and points of the plan")
    parser.add_argument("--spp", type=int, default=256)
    arguments = parser.parse_args()
    lux, picture = study(arguments.time, Path(), arguments.per_metre, arguments.spp)
    np.save("illuminance.npy", lux)
    picture.save("daylight.png")
    print(f"at desk height: least {lux.min():,.0f} lux, median {np.median(lux):,.0f}, most {lux.max():,.0f}")


if __name__ == "__main__":
    main()
