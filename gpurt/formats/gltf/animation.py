"""Animations, sampled at one time as Appendix C of the specification says."""

from __future__ import annotations

import math

import numpy as np

from ...scene.fields import Array, choice
from ...scene.transforms import unit_rows
from .accessors import Accessors
from .document import Document
from .entries import Entry

Pose = dict[tuple[int, str], Array]
"""What animation sets, by a node's index and the name of its property."""
_TYPES = {"translation": "VEC3", "rotation": "VEC4", "scale": "VEC3", "weights": "SCALAR"}


def _slerp(start: Array, end: Array, share: float) -> Array:
    """The shorter way round."""
    start, end = unit_rows(start), unit_rows(end)
    cosine = float(start @ end)
    turns, shares = math.acos(min(1.0, abs(cosine))) / math.pi, np.array([1.0 - share, share])
    weights = shares * np.sinc(shares * turns) / np.sinc(turns)  # sin(share * angle) / sin(angle), even at angle 0.
    between: Array = weights[0] * start + math.copysign(weights[1], cosine) * end
    return between


def _sample(document: Document, accessors: Accessors, sampler: Entry, path: str, time: float) -> Array:
    interpolation = sampler.get("interpolation", choice("LINEAR", "STEP", "CUBICSPLINE"), "LINEAR")
    times = accessors.read(sampler, "input", "SCALAR")[:, 0]
    output, parts = accessors.read(sampler, "output", _TYPES[path]), 3 if interpolation == "CUBICSPLINE" else 1
    document.spend(sampler, len(times) + output.size)
    if not len(times) or not np.isfinite(times).all() or (times[1:] < times[:-1]).any():
        raise sampler.error("needs an input of times that increase")
    each, left_over = divmod(len(output), parts * len(times))
    if left_over or not each or (each > 1 and path != "weights"):
        raise sampler.error(f"has {len(output):,} outputs, which do not fit {len(times):,} {interpolation} keyframes")
    # Times are stored in single precision, so a step at 0.1 must count as reached at 0.1.
    key = int(np.searchsorted(times, np.float32(time), side="right")) - 1
    frames = output.reshape(len(times), parts, -1)[max(key, 0) :][:2].astype(np.float64)
    values: Array = frames[:, parts // 2]
    if key < 0 or key == len(times) - 1 or interpolation == "STEP":
        return np.array(values[0])
    span = float(times[key + 1]) - float(times[key])
    t = min(max((time - float(times[key])) / span, 0.0), 1.0)
    if interpolation == "LINEAR":
        return _slerp(values[0], values[1], t) if path == "rotation" else np.array([1.0 - t, t]) @ values
    hermite = np.array(
        [2 * t**3 - 3 * t**2 + 1, span * (t**3 - 2 * t**2 + t), 3 * t**2 - 2 * t**3, span * (t**3 - t**2)]
    )
    between: Array = hermite @ np.array([values[0], frames[0, 2], values[1], frames[1, 0]])
    return between


def pose_at(document: Document, accessors: Accessors, time: float) -> Pose:
    """Evaluates all the animations together at `time`.

    One that drives a property that an earlier one drives is taken for an alternative clip, and skipped.
    """
    pose: Pose = {}
    if not document.all("animations"):
        document.remark("animations", "there are none, so the time changes nothing")
    for animation in document.all("animations"):
        samplers, driven = animation.children("samplers"), {}
        for channel in animation.children("channels"):
            target = channel.child("target")
            if "node" not in target or target.text("path") not in _TYPES:
                document.remark(channel.place, "only nodes' translation, rotation, scale and weights are animated")
                continue
            node = target.index("node", len(document.all("nodes")))
            driven[node, target.text("path")] = samplers[channel.index("sampler", len(samplers))]
        if any(key in pose for key in driven):
            document.remark(animation.place, "not played, as an earlier animation moves the same things")
        else:
            pose |= {key: _sample(document, accessors, sampler, key[1], time) for key, sampler in driven.items()}
    return pose
