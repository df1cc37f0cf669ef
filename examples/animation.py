"""Render a bouncing ball as an animated image.

    python examples/animation.py --frames 48 --output bounce.webp

The tracer is built once. For each frame the program moves a node and calls update(), which compiles nothing.
"""

import argparse
from pathlib import Path

from PIL import Image

import gpurt


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=24)
    parser.add_argument("--spp", type=int, default=16)
    parser.add_argument("--output", type=Path, default=Path("bounce.webp"))
    arguments = parser.parse_args()

    scene = gpurt.Scene(gpurt.Camera.look_at((0, 2.5, 7), (0, 1.3, 0)))
    scene.add(gpurt.Rectangle((-8, 0, 8), (16, 0, 0), (0, 0, -16)), gpurt.Diffuse(gpurt.Checkerboard(repeat=8)))
    ball = scene.add(gpurt.Sphere((0, 0.6, 0), 0.6), gpurt.Conductor(metal="copper", roughness=0.15))
    scene.add(gpurt.SkyLight((0.35, 0.45, 0.6)))
    scene.add(gpurt.SunLight(direction=(1, -2, -1), irradiance=2.5, angle=30))

    tracer, pictures = gpurt.Tracer(scene), []
    for number in range(arguments.frames):
        time = number / arguments.frames
        ball.transform = gpurt.translate((0, 8 * time * (1 - time), 0))
        tracer.update()
        # Every frame has the same seed, so the noise does not flicker where nothing moves.
        pictures.append(Image.fromarray(tracer.render(size=(320, 240), spp=arguments.spp).picture()))
    pictures[0].save(arguments.output, save_all=True, append_images=pictures[1:], duration=40, loop=0)
    print(f"wrote {arguments.output}")


if __name__ == "__main__":
    main()
