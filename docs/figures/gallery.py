"""Pictures of docs/guide/gallery.md: python docs/figures/gallery.py [name ...]. They need the denoise extra."""

import sys
from pathlib import Path

from PIL import Image

import gpurt

IMAGES = Path(__file__).parent.parent / "images"
PICTURES = {
    "showcase": ("showcase", (1200, 560), 48),
    "materials": ("gallery-materials", (768, 432), 48),
    "soft-shadows": ("gallery-soft-shadows", (768, 432), 16),
    "depth-of-field": ("gallery-depth-of-field", (768, 432), 48),
    "cornell": ("gallery-cornell", (432, 432), 32),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        stem, size, spp = PICTURES[name]
        frame = gpurt.render(gpurt.load(name), size=size, spp=spp, denoise=True)
        Image.fromarray(frame.picture()).save(IMAGES / f"{stem}.jpg", quality=92, subsampling=0, optimize=True)
