"""The host's side of path guiding: deciding whether to guide, and learning where light comes from."""

from .learning import guidance_for, prepare_learning
from .trial import is_worth_guiding

__all__ = ["guidance_for", "is_worth_guiding", "prepare_learning"]
