"""Tell inside from outside in a scan that has holes, and fill them.

    python examples/scan.py bunny.ply

It prints the scan's volume, and saves a grid of signed distances and a picture: the scan, a slice through its winding
number, and the solid. Without a file, it makes a scan of a chess pawn.
"""

import argparse
import warnings

import numpy as np
from PIL import Image

import gpurt


def scanned(model):
    """The faces of a model that scanners in three places see well, as a new scene."""
    tracer, mesh = gpurt.Tracer(model), model.nodes[0].content.as_mesh()
    middle, size = tracer.bounds.mean(axis=0), np.ptp(tracer.bounds, axis=0).max()
    scanners = middle + 3 * size * np.array([(-0.7, 0.4, 0.6), (0.9, 0.3, -0.3), (-0.3, 0, -0.9)])[:, None]
    directions = mesh.vertices[mesh.faces].mean(axis=1) - scanners
    hits = tracer.intersect(scanners, directions)
    cosines = np.abs((hits.normal * directions).sum(axis=-1)) / np.linalg.norm(directions, axis=-1)
    scan = gpurt.Scene()
    scan.add(gpurt.Mesh(mesh.vertices, mesh.faces[((hits.t > 0.9999) & (cosines > 0.25)).any(axis=0)]))
    return scan


def pawn():
    heights = np.linspace(0, 2, 60)
    head = np.sqrt(np.maximum(0, 0.16 - (heights - 1.6) ** 2))
    radii = np.maximum(head, (0.2 + 0.5 * np.exp(-3 * heights)) * (heights < 1.5))
    scene = gpurt.Scene()
    scene.add(gpurt.Revolution([(0, 0), *np.column_stack([radii, heights])]))
    return scene


def grid_around(bounds, count):
    """Points of shape (x, y, z, 3), with `count` along the longest side, and the step between them."""
    step = np.ptp(bounds, axis=0).max() / count
    axes = [np.arange(low - 3.5 * step, high + 4 * step, step) for low, high in bounds.T]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), step


def slice_picture(tracer, side):
    """The winding number across the middle, as seen from +x: white at 0, blue at 1, and darkened near 1/2."""
    reach = 0.6 * np.ptp(tracer.bounds, axis=0).max()
    y, z = np.mgrid[reach : -reach : side * 1j, reach : -reach : side * 1j]
    numbers = np.abs(tracer.winding_number(tracer.bounds.mean(axis=0) + np.stack([0 * y, y, z], axis=-1)))[..., None]
    colors = (1 - numbers.clip(0, 1) * (0.85, 0.6, 0.2)) * np.where(np.abs(numbers - 0.5) < 0.015, 0.2, 1)
    return (255 * colors).astype(np.uint8)


def study(scan, count=96, side=300, spp=32):
    """Returns the volume, the signed distances and the picture."""
    tracer = gpurt.Tracer(scan)
    points, step = grid_around(tracer.bounds, count)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is not a closed mesh", gpurt.SceneWarning)
        volume, distances = tracer.contains(points).sum() * step**3, tracer.signed_distance(points)

    # The surface on which the winding number is 1/2 follows the scan, and spans its holes.
    solid, numbers = gpurt.Scene(default_lighting=True), np.abs(tracer.winding_number(points))
    field = np.clip((0.5 - numbers) * 4 * step, -np.abs(distances), np.abs(distances))
    solid.add(gpurt.IsoSurface(field, 0, points[0, 0, 0], points[-1, -1, -1]))
    scan.default_lighting, camera = True, tracer.camera((side, side), orbit=(65, -15))
    before, after = (gpurt.render(s, camera=camera, size=(side, side), spp=spp).picture() for s in (scan, solid))
    return volume, distances, Image.fromarray(np.hstack([before, slice_picture(tracer, side), after]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scan", nargs="?", help="a mesh in any format that gpurt reads")
    parser.add_argument("--grid", type=int, default=96, help="cells along the longest side")
    parser.add_argument("--spp", type=int, default=32)
    arguments = parser.parse_args()

    scan = gpurt.load(arguments.scan) if arguments.scan else scanned(pawn())
    volume, distances, picture = study(scan, arguments.grid, spp=arguments.spp)
    np.save("distances.npy", distances)
    picture.save("inside.png")
    print(f"volume: {volume:.4g}\nwrote distances.npy and inside.png")


if __name__ == "__main__":
    main()
