"""Everything between a `Tracer` and a `Frame`. `render.py` is the way in."""
