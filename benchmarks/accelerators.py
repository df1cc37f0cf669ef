"""Every accelerator on the NFF scenes and Sponza. Rewrites the tables and chart of docs/reference/accelerators.md.

GPURT_CORPUS=folder python benchmarks/accelerators.py [--backend cpu] [--docs FOLDER]
"""

import argparse
import os
import re
import sys
from pathlib import Path

from PIL import Image

import gpurt
from gpurt.accel import ACCELERATORS
from gpurt.backends import open_backend
from gpurt.cli.charts import Panel, bar_chart
from gpurt.cli.comparison import HEADINGS, cells_of, measure

NFF_SCENES = ("balls", "gears", "mount", "rings", "teapot", "tetra", "tree")
SIZE = (512, 512)
MARKED = re.compile(r"(?<=<!-- comparison -->\n).*?(?=<!-- end of comparison -->)", re.DOTALL)


def scenes(corpus):
    for name in NFF_SCENES:
        yield name, gpurt.load(next((corpus / "nff").glob(f"{name}.nff*")))
    sponza = gpurt.load(corpus / "meshes" / "sponza.obj")
    sponza.camera = gpurt.Camera.look_at((-10, 4, 0), (0, 4, 0), fov_y=60)
    yield "Sponza", sponza


def table(headings, rows):
    lines = [headings, ["---"] + ["---:"] * (len(headings) - 1), *([f"`{name}`", *rest] for name, *rest in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def by_scene(results, show):
    rows = [[accel, *(show(rows[index]) for rows in results.values())] for index, accel in enumerate(ACCELERATORS)]
    return table(["accel", *results], rows)


def report(results, backend):
    sponza = results["Sponza"]
    none = sponza[ACCELERATORS.index("none")].rays_per_second
    detail = [[*cells_of(row), f"{row.rays_per_second / none:,.0f}"] for row in sponza]
    return "\n".join(
        [
            f"Measured on {backend.description}, with {SIZE[0]} x {SIZE[1]} camera rays.\n",
            "![Rays a second for each accelerator and scene](../images/accelerators.png)\n",
            "Sponza:\n",
            table([*HEADINGS, "times `none`"], detail),
            "Nodes visited + shapes tested, for each ray:\n",
            by_scene(results, lambda row: f"{row.nodes:,.0f} + {row.tests:,.0f}"),
            "Build time in milliseconds, and memory in MB:\n",
            by_scene(results, lambda row: f"{1e3 * row.build_seconds:,.0f}, {row.nbytes / 1e6:.1f}"),
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--docs", type=Path, default=Path(__file__).parent.parent / "docs")
    arguments = parser.parse_args()
    if "GPURT_CORPUS" not in os.environ:
        sys.exit("set GPURT_CORPUS to the folder of public test files")
    backend, results = open_backend(arguments.backend, None, None), {}
    for name, scene in scenes(Path(os.environ["GPURT_CORPUS"])):
        print(name, file=sys.stderr, flush=True)
        results[name] = list(measure(scene, backend, SIZE))
    panels = [
        Panel(name, [row.rays_per_second for row in rows], [cells_of(row)[-1] for row in rows], more_is_better=True)
        for name, rows in results.items()
    ]
    chart = bar_chart(f"Camera rays a second, {backend.description}", ACCELERATORS, panels)
    Image.fromarray(chart).quantize(64).save(arguments.docs / "images" / "accelerators.png", optimize=True)
    text, page = report(results, backend), arguments.docs / "reference" / "accelerators.md"
    page.write_text(MARKED.sub(lambda _: text, page.read_text()))
    print(text)


if __name__ == "__main__":
    main()
