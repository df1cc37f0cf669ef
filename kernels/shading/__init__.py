"""From a hit to a surface point, its textures and its shading frame."""
