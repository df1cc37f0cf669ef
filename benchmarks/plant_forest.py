"""Write scenes/forest.toml: python benchmarks/plant_forest.py"""

import json
import math
import random
from pathlib import Path

GROVE, SIDE, LEVELS = 18.0, 5, 6
"""A grove's width in metres, the cells along a grid's side, and how many grids nest."""

HEAD = """\
# A forest 281 km wide. Sprigs make boughs, boughs make trees, trees make groves, and six grids of 5 x 5 nest around
# those. The camera is in the middle cell of every grid, where 32-bit floats are finest. Foliage has no material of its
# own: each tree inherits one from its grove. Written by benchmarks/plant_forest.py.
version = 1

[camera]
eye = [-5, 27, 16]
target = [6, 6, -50]
fov_y = 46

[settings]
size = [960, 540]
spp = 32
max_bounces = 4
tonemap = "filmic"

[[lights]]
type = "sun"
direction = [0.85, -0.42, -0.2]
irradiance = [7, 5.6, 3.8]

[[lights]]
type = "sky"
radiance = [0.42, 0.62, 0.95]

[materials]
bark = { type = "diffuse", color = [0.16, 0.1, 0.06] }
grass = { type = "diffuse", color = [0.13, 0.17, 0.04] }
water = { type = "plastic", color = [0.01, 0.035, 0.04], roughness = 0.08, ior = 1.8 }
spruce = { type = "diffuse", color = [0.04, 0.13, 0.045] }
fir = { type = "diffuse", color = [0.09, 0.2, 0.04] }
pine = { type = "diffuse", color = [0.17, 0.26, 0.04] }
larch = { type = "diffuse", color = [0.62, 0.36, 0.03] }
rust = { type = "diffuse", color = [0.5, 0.16, 0.02] }

[shapes.sprig]
type = "revolution"
profile = [[0, 0], [0.1, 0.22], [0.02, 0.18], [0.13, 0.42], [0.02, 0.36], [0.12, 0.6], [0.02, 0.54], [0.09, 0.78],
           [0.015, 0.72], [0, 1]]
tolerance = 0.02

[shapes.trunk]
type = "revolution"
profile = [[0.3, 0], [0.17, 0.5], [0.12, 4], [0, 10.2]]
tolerance = 0.005

[shapes.pond]
type = "revolution"
profile = [[1, 0], [0, 0]]
tolerance = 0.001
"""


def entry(kind, name, material=None, **steps):
    """An inline table. Its transform's steps apply in the order given; `turn` is a second rotation."""

    def rounded(value):
        return [rounded(item) for item in value] if isinstance(value, list) else float(f"{round(value, 2):.8g}")

    parts = [f"{{ {'rotate' if key == 'turn' else key} = {json.dumps(rounded(v))} }}" for key, v in steps.items()]
    fields = [f'{kind} = "{name}"'] + [f'material = "{material}"'] * bool(material)
    fields += [f"transform = [{', '.join(parts)}]".replace(".0,", ",").replace(".0]", "]")] * bool(parts)
    return f"{{ {', '.join(fields)} }}"


def bough(rng):
    """Along +x, 1 long."""
    yield entry("shape", "sprig", scale=[0.4, 1.0, 0.4], rotate=[0, 0, 1, -90])
    for index in range(12):
        along = 0.2 + 0.055 * index
        angle, size = (-1) ** index * rng.uniform(35, 55), 0.52 - 0.36 * along
        droop = [0, 0, 1, -rng.uniform(88, 110)]
        yield entry("shape", "sprig", scale=size, rotate=droop, turn=[0, 1, 0, angle], translate=[along, 0, 0])


def tree(rng):
    yield entry("shape", "trunk", "bark")
    yield entry("shape", "sprig", translate=[0, 9.7, 0])
    for index in range(72):
        share = (index / 71) ** 0.85
        size, lift = (2.5 - 2.1 * share) * rng.uniform(0.8, 1.15), -22 + 50 * share**2 + rng.uniform(-6, 6)
        turn, height = [0, 1, 0, index * 137.5 % 360], [0, 1.8 + 8 * share, 0]
        yield entry("group", "bough", scale=size, rotate=[0, 0, 1, lift], turn=turn, translate=height)


def grove(rng, foliage):
    places = []
    while len(places) < 14:
        place = [rng.uniform(-8.5, 8.5), 0, rng.uniform(-8.5, 8.5)]
        if all(math.dist(place, other) > 3.2 for other in places):
            places.append(place)
            size, turn = rng.uniform(0.55, 1.3), [0, 1, 0, rng.uniform(0, 360)]
            yield entry("group", "tree", rng.choice(foliage), scale=size, rotate=turn, translate=place)


def grid(rng, level):
    """Level 1 is of groves, with a lake in the middle. The middle cell of each other level is not turned."""
    step, half = GROVE * SIDE ** (level - 1), SIDE // 2
    if level == 1:
        width = SIDE * step
        corner = f"corner = [{-width / 2}, 0, {width / 2}], edge_u = [{width}, 0, 0], edge_v = [0, 0, {-width}]"
        yield f'{{ type = "rectangle", {corner}, material = "grass" }}'
        yield entry("shape", "pond", "water", scale=[8.5, 1, 26], translate=[0, 0.05, -step])
    for x in range(-half, half + 1):
        for z in range(-half, half + 1):
            if level > 1 or x != 0 or z > 0:
                name = f"grid{level - 1}" if level > 1 else rng.choice(["dark_grove", "mixed_grove", "bright_grove"])
                turn = [0, 1, 0, 90 * rng.randrange(4) if x or z else 0]
                height = [1, rng.uniform(0.85, 1.3) if x or z else 1, 1]
                stretch = {"scale": height} if level <= 2 else {}
                yield entry("group", name, **stretch, rotate=turn, translate=[x * step, 0, z * step])


def main():
    rng = random.Random(4)
    groups = {"bough": bough(rng), "tree": tree(rng)}
    groups["dark_grove"] = grove(rng, ["spruce", "spruce", "fir"])
    groups["mixed_grove"] = grove(rng, ["spruce", "fir", "fir", "pine", "larch"])
    groups["bright_grove"] = grove(rng, ["fir", "pine", "larch", "larch", "rust"])
    groups |= {f"grid{level}": grid(rng, level) for level in range(1, LEVELS + 1)}
    text = HEAD
    for name, entries in groups.items():
        text += f"\n[groups.{name}]\nobjects = [\n" + "".join(f"  {line},\n" for line in entries) + "]\n"
    # The outermost grid is the scene itself, whose keys come before any table.
    text, outermost = text.split(f"\n[groups.grid{LEVELS}]\n")
    text = text.replace("version = 1\n", f"version = 1\n\n{outermost}")
    (Path(__file__).parent.parent / "scenes" / "forest.toml").write_text(text)


if __name__ == "__main__":
    main()
