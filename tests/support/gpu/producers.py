"""Arrays on the stand-in's GPU, as CuPy and other libraries hand them over."""

import copy

import numpy as np

from . import stand_in


def on_device(cupy, host, view=lambda array: array):
    """`view` of a device copy of `host`."""
    host = np.array(host, order="C")
    memory, part = cupy.empty(host.nbytes, np.uint8), view(host)
    memory.set(host.reshape(-1).view(np.uint8))
    return cupy.ndarray(part.shape, part.dtype, memory[part.ctypes.data - host.ctypes.data :].data, part.strides)


class Foreign:
    """Another library's array, which a kernel on that library's own stream has yet to fill."""

    def __init__(self, cupy, host):
        self.cupy, self.array = cupy, on_device(cupy, np.full_like(host, np.nan))
        self.shape = host.shape
        self.stream = stand_in.Stream(cupy, 100 + len(cupy.streams))
        self.stream.queue(lambda: np.copyto(self.array.peek(), host))


class ByInterface(Foreign):
    version = 3

    @property
    def __cuda_array_interface__(self):
        array = self.array
        fields = {"shape": array.shape, "typestr": array.dtype.str, "data": (array.data.ptr, False)}
        return fields | {"version": self.version} | ({"stream": self.stream.ptr} if self.version > 2 else {})


class ByOldInterface(ByInterface):
    version = 2


class ByNumbaInterface(Foreign):
    """As Numba-CUDA's arrays on its default stream: no DLPack, and None for both the strides and the stream."""

    def __init__(self, cupy, host):
        array = self.array = on_device(cupy, host)
        fields = {"shape": array.shape, "strides": None, "data": (array.data.ptr, False), "typestr": array.dtype.str}
        self.__cuda_array_interface__ = fields | {"stream": None, "version": 3}


class ByDLPack(Foreign):
    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, *, stream=None, max_version=None, dl_device=None, copy=None):
        self.cupy.streams[stream].queue(self.stream.synchronize)
        return self.array


class ByBoth(ByDLPack, ByOldInterface):
    """As a PyTorch tensor is."""


class Tensor(ByDLPack):
    """As a PyTorch parameter, which refuses to be shared until it is detached."""

    requires_grad = True

    def detach(self):
        twin = copy.copy(self)
        twin.requires_grad = False
        return twin

    def cpu(self):
        assert not self.requires_grad
        self.stream.synchronize()
        return self.array.get()

    def __dlpack__(self, **options):
        if self.requires_grad:
            raise BufferError("Can't export tensors that require gradient, use tensor.detach()")
        return super().__dlpack__(**options)
