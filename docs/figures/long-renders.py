"""The picture and the denoising errors of docs/guide/long-renders.md."""

from pathlib import Path

import numpy as np
from PIL import Image

import gpurt

tracer = gpurt.Tracer(gpurt.load("cornell"))
frames = {"16": tracer.render(spp=16), "64": tracer.render(spp=64), "16 denoised": tracer.render(spp=16, denoise=True)}
reference = tracer.render(spp=64, seed=1).color.astype(np.float64)
errors = {name: np.mean((frame.color - reference) ** 2 / (reference**2 + 0.01)) for name, frame in frames.items()}
for name, error in errors.items():
    print(f"{name}: relative MSE {error:.5f}, or {error - errors['64'] / 2:.5f} without the reference's own")
crops = [frame.picture()[230:490, 20:300] for frame in frames.values()]
Image.fromarray(np.hstack(crops)).save(Path(__file__).parents[1] / "images" / "denoising.jpg", quality=90)
