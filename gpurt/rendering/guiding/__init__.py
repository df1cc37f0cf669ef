"""The host's side of path guiding: learning where light comes from, before the render starts."""

from .learning import guidance_for, prepare_learning

__all__ = ["guidance_for", "prepare_learning"]
