"""The picture of docs/guide/product-shot.md: that of examples/product_shot.py, denoised."""

import runpy
from pathlib import Path

from PIL import Image

import gpurt

ROOT = Path(__file__).parents[2]

if __name__ == "__main__":
    example = runpy.run_path(str(ROOT / "examples" / "product_shot.py"))
    frame = gpurt.render(example["make_scene"](), size=(340, 340), spp=96, denoise=True)
    example["on_pages"](Image.fromarray(frame.picture())).save(ROOT / "docs/images/product-shot.webp", quality=90)
