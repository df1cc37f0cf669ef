"""Images in and out, as arrays of (height, width, channels) with row 0 at the top."""

from .decoding import UnreadableImage
from .reading import decode_image, pixels_of, read_image

__all__ = ["UnreadableImage", "decode_image", "pixels_of", "read_image"]
