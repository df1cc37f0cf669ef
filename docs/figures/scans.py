"""The picture of docs/guide/scans.md. GPURT_CORPUS names the folder that holds models/spot/."""

import os
import runpy
from pathlib import Path

import gpurt

ROOT = Path(__file__).parents[2]

if __name__ == "__main__":
    example = runpy.run_path(str(ROOT / "examples" / "scan.py"))
    model = gpurt.load(Path(os.environ["GPURT_CORPUS"], "models", "spot", "spot_triangulated.obj"))
    *_, picture = example["study"](example["scanned"](model), count=128, spp=64)
    picture.save(ROOT / "docs" / "images" / "scans.webp", quality=88)
