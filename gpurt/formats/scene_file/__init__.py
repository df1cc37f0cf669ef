"""gpurt's own scene file: TOML, or JSON of the same shape. A table's keys are the fields of the class that it makes."""

from .reader import read
from .saving import write

__all__ = ["read", "write"]
