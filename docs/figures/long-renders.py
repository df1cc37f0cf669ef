"""The picture and the denoising errors of docs/long-renders.md. Its argument is the reference's sample count."""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

import gpurt

tracer = gpurt.Tracer(gpurt.load("cornell"))
reference = tracer.render(spp=int(sys.argv[1]) if sys.argv[1:] else 512, seed=1).color
frames = {(spp, denoise): tracer.render(spp=spp, denoise=denoise) for spp in (16, 64) for denoise in (False, True)}
for (spp, denoise), frame in frames.items():
    error = np.mean((frame.color - reference) ** 2 / (reference**2 + 0.01))
    print(f"{spp} spp{', denoised' * denoise}: relative MSE {error:.5f}")
crops = [frames[key].picture()[230:490, 20:300] for key in ((16, False), (64, False), (16, True))]
Image.fromarray(np.hstack(crops)).save(Path(__file__).parents[1] / "images" / "denoising.jpg", quality=90)
