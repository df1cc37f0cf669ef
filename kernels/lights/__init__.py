"""Lights, one kind a file. Each has `*_sample`, and `*_pdf` if a ray can hit it. Densities are in solid angle."""
