"""Lights, one kind a file. Each has `*_sample`, and `*_pdf` if a ray can hit it.

The pdf of a light that can be hit is over solid angle. `sample.py` says what the others return.
"""
