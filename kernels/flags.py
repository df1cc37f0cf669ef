"""The compile-time switches, and the kernel variants that they make."""

from .lang import Flag

WIDE_NODES = Flag("wide")
"""Traverse 8-wide nodes with SIMD, as the CPU does, rather than binary ones."""
ALL_SHAPES = Flag("shapes")
ALL_ACCELERATORS = Flag("accelerators")

VARIANTS: dict[str, frozenset[Flag]] = {
    "mesh": frozenset(),
    "full": frozenset({ALL_SHAPES}),
    "study": frozenset({ALL_SHAPES, ALL_ACCELERATORS}),
}
