"""The picture of docs/guide/daylight.md: that of examples/daylight.py, with the path-traced view denoised."""

import runpy
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]

if __name__ == "__main__":
    example = runpy.run_path(str(ROOT / "examples" / "daylight.py"))
    with tempfile.TemporaryDirectory() as folder:
        _, picture = example["study"](example["TIME"], Path(folder), 20, 2048, samples=64, denoise=True)
    picture.save(ROOT / "docs" / "images" / "daylight.webp", quality=88)
