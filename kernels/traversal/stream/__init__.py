"""Ray stream traversal of the BVH8: a batch of incoherent rays, which each take one step in turn.

A single ray's traversal is a chain of dependent loads and unpredictable branches. Here a step has no branch. A sorting
network orders a node's children onto the ray's stack, and rays are then sorted, sixteen at a time, into a queue for
whatever is on top of their stacks. Steps of different rays are independent, so the processor overlaps their memory
latency.

Coherent rays go as packets instead. A ray that fills its stack uses the single-ray traversal.
"""

from .rounds import trace_stream
from .visible import new_contacts, trace_visible_stream

__all__ = ["new_contacts", "trace_stream", "trace_visible_stream"]
