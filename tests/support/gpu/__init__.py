"""A GPU for machines that have none: our real PTX, run on the CPU, behind a strict stand-in for CuPy."""
