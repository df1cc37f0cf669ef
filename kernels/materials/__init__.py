"""Materials, one a file, in a frame whose z is the shading normal on the side of `outgoing`.

Each has `*_sample`, which picks an incoming direction, and `*_evaluate`, which returns the value (the BSDF times the
cosine) and the pdf of that pick. Delta lobes are in neither the value nor the pdf: their samples carry a weight.
"""
