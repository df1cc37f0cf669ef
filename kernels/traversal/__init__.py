"""Finding what a ray hits. `trace.trace` is the way in."""
