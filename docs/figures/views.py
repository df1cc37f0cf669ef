"""The picture of many views in docs/guide/datasets.md: that of examples/views.py."""

import runpy
from pathlib import Path

import gpurt

ROOT = Path(__file__).parents[2]

if __name__ == "__main__":
    example = runpy.run_path(str(ROOT / "examples" / "views.py"))
    tracer, cameras = gpurt.Tracer(example["make_scene"]()), example["cameras_over_a_dome"](20)
    views = tracer.render_views(cameras, (80, 80), 64, passes=["depth"])
    example["contact_sheet"](views).save(ROOT / "docs" / "images" / "views.webp", quality=90)
