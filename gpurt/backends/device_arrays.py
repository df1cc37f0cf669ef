"""Arrays that are already on a GPU: inputs are read in place, and results are made there.

Reads are ordered after the producer's work as DLPack and the CUDA array interface each specify. Every launch and copy
here is waited for, so results are ready on any stream, and the caller may change the inputs as soon as a query returns.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import GpurtError, first_line
from ..kernels.lang import Double, Long
from ..kernels.layout.queries import MAX_AXES, Element, GatherJob
from ..kernels.queries import GATHER
from .base import Array, Backend, Memory, new_table
from .cuda import CudaBackend
from .cuda_setup import CudaUnavailable

_DLPACK_CUDA, _DLPACK_MANAGED = 2, 13
_ON_HOST = np.ndarray, float, int, list, tuple, type
_ELEMENTS = {np.dtype(element.name.lower()): element for element in Element}


@dataclass(frozen=True, eq=False)
class DeviceArray:
    """`strides` count elements. `owner` keeps the memory alive."""

    address: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype[Any]
    owner: Any

    def broadcast_to(self, shape: tuple[int, ...]) -> DeviceArray:
        strides = [stride * (length != 1) for length, stride in zip(self.shape, self.strides, strict=True)]
        return DeviceArray(self.address, shape, (0,) * (len(shape) - len(strides)) + tuple(strides), self.dtype, self)

    def with_last_axis(self) -> DeviceArray:
        return DeviceArray(self.address, (*self.shape, 1), (*self.strides, 1), self.dtype, self)

    def row_stride(self) -> int | None:
        """The step between rows, if it is constant and small, and each row is contiguous."""
        axes = _merged(self.shape[:-1], self.strides[:-1])
        stride = axes[0][1] if axes else 0
        is_plain = len(axes) <= 1 and abs(stride) < 2**10 and (self.shape[-1] == 1 or self.strides[-1] == 1)
        return stride if is_plain else None


def _merged(shape: Sequence[int], strides: Sequence[int]) -> list[tuple[int, int]]:
    """The fewest axes, as (length, stride), that visit the same elements in the same order."""
    axes: list[tuple[int, int]] = []
    for length, stride in zip(shape, strides, strict=True):
        if axes and axes[-1][1] == length * stride:
            axes[-1] = axes[-1][0] * length, stride
        elif length != 1:
            axes.append((length, stride))
    return axes


def _has_device_dlpack(value: Any) -> bool:
    return hasattr(value, "__dlpack_device__") and value.__dlpack_device__()[0] in (_DLPACK_CUDA, _DLPACK_MANAGED)


def is_on_device(value: Any) -> bool:
    if value is None or isinstance(value, _ON_HOST):
        return False
    if hasattr(value, "__dlpack_device__"):
        return _has_device_dlpack(value)
    return hasattr(value, "__cuda_array_interface__")


def detached(value: Any) -> Any:
    """A tensor that tracks gradients refuses to be shared. This is the same memory, without the tracking."""
    return value.detach() if getattr(value, "requires_grad", False) and hasattr(value, "detach") else value


def shape_of(value: Any) -> tuple[int, ...] | None:
    """Of an array that `is_on_device`, without touching the device. Warp's own `shape` leaves out a vector's axis."""
    shape = getattr(value, "shape", None)
    if shape is None or len(shape) == 1:
        shape = getattr(detached(value), "__cuda_array_interface__", {}).get("shape", shape)
    return None if shape is None else tuple(int(length) for length in shape)


def _through_dlpack(backend: CudaBackend, name: str, value: Any) -> tuple[Any, int, Any, Any, Any, int]:
    """CuPy names its current stream to the producer, which makes that stream wait for the data."""
    try:
        array = value if isinstance(value, backend.cupy.ndarray) else backend.cupy.from_dlpack(value)
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        raise GpurtError(f"{name} cannot be shared through DLPack: {first_line(error)}") from error
    return array, int(array.data.ptr), array.shape, array.strides, array.dtype, array.device.id


def _through_interface(backend: CudaBackend, name: str, value: Any) -> tuple[Any, int, Any, Any, Any, int]:
    interface, runtime = value.__cuda_array_interface__, backend.cupy.cuda.runtime
    if interface.get("mask") is not None or interface.get("stream") == 0:
        raise GpurtError(f"{name} has a mask, or the forbidden stream 0, in its CUDA array interface")
    if interface["version"] < 3:  # It cannot say which stream is writing it.
        runtime.deviceSynchronize()
    elif interface.get("stream") is not None:
        runtime.streamSynchronize(interface["stream"])
    address = int(interface["data"][0] or 0)
    device = runtime.pointerGetAttributes(address).device if address else backend.device
    return value, address, interface["shape"], interface.get("strides"), interface["typestr"], device


def adopt(backend: Backend, name: str, value: Any) -> DeviceArray:
    """`value`, which `is_on_device`, safe to read on the current stream. DLPack is preferred, as it need not block."""
    if not isinstance(backend, CudaBackend):
        raise GpurtError(f"{name} is on a GPU, but this tracer runs on {backend.name}; copy it to the host")
    with backend.current(f"taking in {name}"):
        through = _through_dlpack if _has_device_dlpack(value) else _through_interface
        owner, address, shape, strides, kind, device = through(backend, name, value)
    dtype, shape = np.dtype(kind), tuple(int(length) for length in shape)
    if device != backend.device:
        raise GpurtError(f"{name} is not on GPU {backend.device}, where this tracer is; move it, or pass device=")
    if dtype not in _ELEMENTS:
        raise GpurtError(f"{name} holds {dtype}; on a GPU it must be float32, float64, int32 or int64")
    if strides is None:
        strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    if any(offset % dtype.itemsize for offset in (address, *strides)):
        raise GpurtError(f"{name} is not aligned to its own elements; pass a contiguous copy")
    return DeviceArray(address, shape, tuple(int(stride) // dtype.itemsize for stride in strides), dtype, owner)


def gather(backend: Backend, array: DeviceArray, first: int, count: int, as_longs: bool) -> Memory:
    """`count` elements from `first` on, in C order, as float64 or else int64."""
    axes = _merged(array.shape, array.strides)
    if len(axes) > MAX_AXES:
        raise GpurtError(f"a device array has {len(axes)} strided axes, and the limit is {MAX_AXES}; reshape it")
    memory, job = backend.empty(Long if as_longs else Double, count), new_table(GatherJob, 1)
    job["singles"] = job["doubles"] = job["ints"] = job["longs"] = array.address
    job["to_doubles"] = job["to_longs"] = memory.address
    job["first"], job["axes"], job["element"], job["as_longs"] = first, len(axes), _ELEMENTS[array.dtype], as_longs
    for axis, (length, stride) in enumerate(axes):
        job["lengths"][0, axis], job["strides"][0, axis] = length, stride
    backend.launch(GATHER, "mesh", job, count)
    return memory


def to_host(name: str, value: Any) -> Array:
    """A copy of an array that `is_on_device`. Its own library makes it if it can, since CuPy may not be installed."""
    value = detached(value)
    for method in ("get", "cpu", "copy_to_host", "__array__"):  # CuPy, PyTorch, Numba and JAX.
        if hasattr(value, method):
            with suppress(TypeError):
                return np.asarray(getattr(value, method)())
    try:
        backend = CudaBackend(int(value.__dlpack_device__()[1]) if _has_device_dlpack(value) else None)
    except CudaUnavailable as error:
        raise GpurtError(f"{name} is on a GPU, and cannot be read as {error.reason}; copy it to the host") from error
    array = adopt(backend, name, value)
    rows = gather(backend, array, 0, math.prod(array.shape), as_longs=array.dtype.kind == "i")
    return backend.download(rows).reshape(array.shape)


def export(backend: Backend, memory: Memory, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    """A CuPy array that shares `memory`, and keeps it alive."""
    assert isinstance(backend, CudaBackend)
    with backend.current("handing over a result"):
        return backend.cupy.ndarray(shape, dtype, memory.owner.data)


def join(backend: Backend, parts: Sequence[Memory]) -> Memory:
    """The parts' bytes, end to end."""
    assert isinstance(backend, CudaBackend)
    if len(parts) == 1:
        return parts[0]
    whole, start = backend.empty(bool, sum(part.owner.nbytes for part in parts)), 0
    with backend.current("joining results"):
        for part in parts:
            if size := part.owner.nbytes:
                whole.owner[start : start + size].data.copy_from_device_async(part.owner.data, size)
                start += size
        backend.cupy.cuda.get_current_stream().synchronize()
    return whole
