"""A generated building: rooms of uneven sizes, a door in most walls, and furniture."""

import itertools

import numpy as np
from reference import cube

import gpurt

HEIGHT, DOOR_WIDTH, DOOR_HEIGHT = 3.0, 1.0, 2.1


def boxes_mesh(boxes):
    vertices, faces = cube()
    corners = np.concatenate([((vertices + 0.5) * np.subtract(high, low) + low)[faces] for low, high in boxes])
    return gpurt.Mesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))


def wall(axis, offset, start, stop, door, thickness):
    """Square to x (0) or z (2), from `start` to `stop` along the other. A thin one is a box with no depth."""
    spans = [(start, stop, 0.0)]
    if door is not None:
        spans = [(start, door, 0.0), (door, door + DOOR_WIDTH, DOOR_HEIGHT), (door + DOOR_WIDTH, stop, 0.0)]
    boxes = [((offset - thickness / 2, bottom, a), (offset + thickness / 2, HEIGHT, b)) for a, b, bottom in spans]
    return boxes_mesh(np.array(boxes)[..., :: 1 if axis == 0 else -1])


def building(rng, side=10, thickness=0.0, doors=0.85):
    """The scene, each room's box, and each door's."""
    xs, zs = (np.concatenate([[0.0], np.cumsum(rng.uniform(3.0, 6.0, side))]) for _ in range(2))
    scene, rooms, openings = gpurt.Scene(), [], []
    for (axis, lines, others), line, span in itertools.product(
        [(0, xs, zs), (2, zs, xs)], range(side + 1), range(side)
    ):
        has_door = 0 < line < side and rng.random() < doors
        door = rng.uniform(others[span] + 0.3, others[span + 1] - 0.3 - DOOR_WIDTH) if has_door else None
        scene.add(wall(axis, lines[line], others[span], others[span + 1], door, thickness))
        if has_door:
            corners = [(lines[line], 0.0, door), (lines[line], DOOR_HEIGHT, door + DOOR_WIDTH)]
            openings.append(np.array(corners)[:, :: 1 if axis == 0 else -1])
    table = gpurt.Group()
    table.add(boxes_mesh([((-0.4, 0.0, -0.3), (0.4, 0.7, 0.3))]))
    for (x0, x1), (z0, z1) in itertools.product(itertools.pairwise(xs), itertools.pairwise(zs)):
        rooms.append([(x0, 0.0, z0), (x1, HEIGHT, z1)])
        for y in (0.0, HEIGHT):
            scene.add(gpurt.Rectangle((x0, y, z0), (x1 - x0, 0, 0), (0, 0, z1 - z0)))
        for place in rng.uniform((x0 + 0.6, 0.3, z0 + 0.6), (x1 - 0.6, 2.6, z1 - 0.6), (3, 3)):
            scene.add(gpurt.Sphere(place, 0.25))
        scene.add(table, transform=gpurt.translate((rng.uniform(x0 + 1, x1 - 1), 0, rng.uniform(z0 + 1, z1 - 1))))
    return scene, np.array(rooms), np.array(openings)
