"""A warning for colours that were given as floats from 0 to 255, and would reflect more light than they get."""

from __future__ import annotations

from ..errors import warn
from ..scene import Curves, ImageTexture, Material, Mesh, Points, Texture, VertexColors
from ..scene.color_ranges import white_of
from .textures import factors_of


def check_reflectance(material: Material, mesh: Mesh | Points | Curves | None, owner: str) -> None:
    """Looks at a sample of the values. Emission may have any range, so only `color` is checked."""
    color = getattr(material, "color", None)
    for factor in factors_of(color) if isinstance(color, Texture) else ():
        if isinstance(factor, ImageTexture) and factor.image.dtype.kind == "f":
            height, width, channels = factor.image.shape
            sample = factor.image[:: 1 + height // 16, :: 1 + width // 16].reshape(-1, channels)
            colors = sample[:, : 3 if channels > 2 else 1] * factor.scale
        elif isinstance(factor, VertexColors) and mesh is not None and mesh.colors is not None:
            colors = mesh.colors[:: 1 + len(mesh.colors) // 256, :3] * factor.scale
        else:
            continue
        if white_of(colors) > 1.0:
            warn(
                f"{owner} has colours up to {colors.max():g}, so it reflects more light than it gets; "
                "floats run from 0 to 1, so divide them by 255, or give them as uint8"
            )
