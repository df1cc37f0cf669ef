"""Learning where light comes from, before a guided render."""

from .learning import guidance_for, prepare_learning

__all__ = ["guidance_for", "prepare_learning"]
