"""What differs between LLVM 15, which Numba 0.61 has, and the later ones."""

from __future__ import annotations

from typing import Any

from llvmlite import binding, ir

HAS_OPAQUE_POINTERS = binding.llvm_version_info >= (17,)
HAS_VECTOR_COMPRESS = binding.llvm_version_info >= (19,)


def pointer_suffix(pointee: Any) -> str:
    """How an intrinsic's name spells an argument that points to `pointee`."""
    if HAS_OPAQUE_POINTERS:
        return "p0"
    if isinstance(pointee, ir.VectorType):
        return f"p0v{pointee.count}{pointee.element.intrinsic_name}"
    return f"p0{pointee.intrinsic_name}"
