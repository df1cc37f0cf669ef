"""The picture of docs/guide/scenes.md: python docs/figures/scenes.py"""

import runpy
from pathlib import Path

import gpurt

DOCS = Path(__file__).parent.parent

if __name__ == "__main__":
    example = runpy.run_path(str(DOCS.parent / "examples" / "save_scene.py"))
    scene = example["still_life"](example["vase"])
    gpurt.render(scene, size=(840, 350), spp=128).save(DOCS / "images" / "scenes.webp")
