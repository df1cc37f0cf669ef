"""A camera, lights and a floor for a model that comes with none. `Stager` is the way in."""
