"""Images in and out, as arrays of (height, width, channels) with row 0 at the top."""

from .reading import decode_image, read_image

__all__ = ["decode_image", "read_image"]
