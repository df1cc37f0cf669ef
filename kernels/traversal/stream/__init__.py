"""Many rays through the CPU's 8-wide tree at once, each taking one step in turn.

One ray's walk is a chain of loads and of branches that cannot be predicted. Here a step has no branch: children are
sorted onto the ray's stack by a network, and sixteen rays at a time then join the queue for whatever is on top. The
steps of different rays do not depend on each other, so the processor overlaps them and their waits for memory.
Rays that travel together go as packets instead. A placed group, or a full stack, is left to the code for single rays.
"""

from .rounds import trace_stream

__all__ = ["trace_stream"]
