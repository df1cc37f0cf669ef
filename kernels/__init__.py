"""The device side: kernels written once, in the dialect of `lang`. Imports nothing from the host side."""
