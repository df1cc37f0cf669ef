"""Embree 4 from the embreex wheel, called one ray at a time from a compiled loop."""

import ctypes
import os
from pathlib import Path

import embreex
import numpy as np
from numba import njit

_library = ctypes.CDLL(str(next(Path(embreex.__file__).parent.with_suffix(".libs").glob("libembree4*"))))
_ADDRESS = ctypes.c_size_t
ROBUST, DEFAULT = 4, 0
_TRIANGLES, _INDICES, _VERTICES, _UINT3, _FLOAT3 = 0, 0, 1, 0x5003, 0x9003


def _function(name, count, result=_ADDRESS):
    function = getattr(_library, name)
    function.restype, function.argtypes = result, [_ADDRESS] * count
    return function


_intersect, _occluded = _function("rtcIntersect1", 3, None), _function("rtcOccluded1", 3, None)


def new_device(threads):
    _library.rtcNewDevice.restype = _ADDRESS
    limit = ",max_isa=avx2" if os.environ.get("GPURT_SIMD") else ""
    return _library.rtcNewDevice(f"threads={threads}{limit}".encode())


@njit
def _trace(scene, origins, directions, t_max, any_hit, record, found):
    words = record.view(np.int32)
    for row in range(len(origins)):
        for axis in range(3):
            record[axis], record[4 + axis] = origins[row, axis], directions[row, axis]
        record[8], words[9], words[18] = t_max, -1, -1
        if any_hit:
            _occluded(scene, record.ctypes.data, 0)
        else:
            _intersect(scene, record.ctypes.data, 0)
        found[row] = record[8]


class Scene:
    def __init__(self, device, vertices, faces, flags):
        self.handle, geometry = _function("rtcNewScene", 1)(device), _function("rtcNewGeometry", 2)(device, _TRIANGLES)
        for slot, layout, rows in ((_VERTICES, _FLOAT3, vertices), (_INDICES, _UINT3, faces)):
            buffer = _function("rtcSetNewGeometryBuffer", 6)(geometry, slot, 0, layout, 12, len(rows))
            ctypes.memmove(buffer, rows.ctypes.data, rows.nbytes)
        _function("rtcCommitGeometry", 1)(geometry)
        _function("rtcAttachGeometry", 2)(self.handle, geometry)
        _function("rtcReleaseGeometry", 1)(geometry)
        _function("rtcSetSceneFlags", 2)(self.handle, flags)
        _function("rtcCommitScene", 1)(self.handle)

    def close(self):
        _function("rtcReleaseScene", 1)(self.handle)

    def trace(self, origins, directions, t_max, any_hit):
        """Each ray's t, or with `any_hit` -inf where it is blocked."""
        raw, found = np.zeros(64, np.float32), np.empty(len(origins), np.float32)
        _trace(self.handle, origins, directions, np.float32(t_max), any_hit, raw[-raw.ctypes.data % 64 // 4 :], found)
        return found
