"""The few CuPy calls that gpurt makes, and no others. `test_stand_in` holds it against the real CuPy.

It is stricter than CuPy where CuPy would go wrong silently: memory and kernels belong to one device, and a launch's
arguments must match the kernel's parameters. Work that is queued on a stream does not happen until something waits for
it, so a missed synchronisation reads garbage. `transfers` lists every copy between the host and a device.
"""

import math
import re
import sys
import threading
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace
from unittest import mock

import numpy as np

from gpurt.backends import cubin, cuda

from .machine import SLOT_SHIFT, Allocation, DeviceFault, Machine

PTX_OF_CUBIN = {}
"""A cubin cannot run here, so the PTX and the architecture that it was linked from are noted as it is found."""


def noting_cached_cubin(kernel, variant, architecture, layout):
    code = cubin.cached_cubin(kernel, variant, architecture, layout)
    if code:
        PTX_OF_CUBIN[code] = cubin.ptx_of(kernel, variant, layout), architecture
    return code


cuda.cached_cubin = noting_cached_cubin


class CUDARuntimeError(RuntimeError):
    pass


class CUDADriverError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class Stream:
    """Non-blocking: ordered with no other stream. It is busy from when it is given work until it is waited for."""

    def __init__(self, cupy, ptr):
        self._cupy, self.ptr, self._queued, self.is_busy = cupy, ptr, [], False
        cupy.streams[ptr] = self

    def queue(self, work):
        self._queued.append(work)
        self.is_busy = True

    def catch_up(self):
        while self._queued:
            self._queued.pop(0)()

    def synchronize(self):
        self.catch_up()
        self.is_busy = False

    def __enter__(self):
        self._previous, self._cupy._thread.stream = self._cupy.cuda.get_current_stream(), self
        return self

    def __exit__(self, *_):
        self._cupy._thread.stream = self._previous


class MemoryPointer:
    def __init__(self, array):
        self._array, self.ptr = array, array._allocation.address + array._offset

    def memset_async(self, value, size, stream=None):
        if size > self._array.nbytes:
            raise DeviceFault("a memset past the end of an allocation")
        self._array._bytes()[:size] = value

    def copy_from_device_async(self, src, size, stream=None):
        if stream is not None or size > min(self._array.nbytes, src._array.nbytes):
            raise DeviceFault("a copy past the end of an allocation")
        target, source = self._array._bytes(), src._array._bytes()
        self._array._cupy.cuda.get_current_stream().queue(lambda: np.copyto(target[:size], source[:size]))


class TypedArray:
    """`cupy.ndarray` as callers hold it: of any type and strides, with no arithmetic, and no silent way to the host."""

    def __init__(self, shape, dtype=float, memptr=None, strides=None, order="C"):
        assert isinstance(memptr, MemoryPointer) and order == "C"
        self.shape, self.dtype, self.data = tuple(shape), np.dtype(dtype), memptr
        packed = tuple(self.dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
        self.strides, self.device = strides or packed, SimpleNamespace(id=memptr._array._device)

    def peek(self):
        """For tests: the memory as it is now, whatever is still queued. It raises if the array overruns it."""
        array = self.data._array
        return np.ndarray(self.shape, self.dtype, array._allocation.bytes, array._offset, self.strides)

    def get(self):
        self.data._array._cupy.cuda.get_current_stream().synchronize()
        self.data._array._cupy.transfers.append(("to host", self.peek().nbytes))
        return self.peek().copy()

    def __dlpack_device__(self):
        return 2, self.device.id

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")


class ndarray:
    """One-dimensional and of bytes."""

    def __init__(self, cupy, allocation, offset, nbytes, device):
        self._cupy, self._allocation, self._offset, self.nbytes, self._device = cupy, allocation, offset, nbytes, device

    def _bytes(self):
        if self._device != self._cupy.cuda.runtime.getDevice():
            raise DeviceFault(f"memory of device {self._device} was used while another was current")
        return self._allocation.bytes[self._offset : self._offset + self.nbytes]

    @property
    def data(self):
        return MemoryPointer(self)

    def __getitem__(self, key):
        start, stop, step = key.indices(self.nbytes)
        assert step == 1
        return ndarray(self._cupy, self._allocation, self._offset + start, max(0, stop - start), self._device)

    def set(self, arr, stream=None):
        if not isinstance(arr, np.ndarray) or arr.dtype != np.uint8:
            raise TypeError("Only a numpy.ndarray of the same dtype can be set to a cupy.ndarray")
        if arr.shape != (self.nbytes,):
            raise ValueError(f"Shape mismatch. Old shape: {(self.nbytes,)}, new shape: {arr.shape}")
        self._cupy.cuda.get_current_stream().catch_up()
        self._cupy.transfers.append(("to device", self.nbytes))
        self._bytes()[:] = arr

    def get(self, stream=None, order="C", out=None, blocking=True):
        assert out is None and blocking
        self._cupy.cuda.get_current_stream().synchronize()
        self._cupy.transfers.append(("to host", self.nbytes))
        return self._bytes().copy()


def argument_bytes(argument):
    """As `_pointer` in cupy/cuda/function.pyx: Python's numbers become 64 bits, and an array of one goes by value."""
    if isinstance(argument, ndarray):
        return np.uint64(argument.data.ptr).tobytes()
    if isinstance(argument, np.ndarray | np.generic):
        if argument.size != 1:
            raise TypeError("Only numpy.ndarrays of size one can be passed by value.")
        return argument.tobytes()
    return {int: np.int64, float: np.float64, bool: np.bool_}[type(argument)](argument).tobytes()


class Module:
    """`cupy.cuda.Module`. As a driver would, it takes PTX for an older GPU, or a cubin for this one."""

    def __init__(self, cupy):
        self._cupy = cupy

    def load(self, cubin):
        assert type(cubin) is bytes
        cupy, self._device = self._cupy, self._cupy.cuda.runtime.getDevice()
        kind, own = "cubin" if cubin.startswith(b"\x7fELF") else "ptx", cupy._gpus[self._device]
        if kind in cupy.refusals:
            raise CUDADriverError(cupy.refusals[kind])
        if kind == "cubin":
            self._ptx, architecture = PTX_OF_CUBIN[cubin]
            fits = architecture == own
        else:
            self._ptx = cubin.decode()
            if float(re.search(r"^\.version (\S+)", self._ptx, re.M)[1]) > 8.0:  # What CUDA 12.0 knows.
                raise CUDADriverError("CUDA_ERROR_UNSUPPORTED_PTX_VERSION")
            fits = int(re.search(r"^\.target sm_(\d+)$", self._ptx, re.M)[1]) <= own
        if not fits:
            raise CUDADriverError("CUDA_ERROR_NO_BINARY_FOR_GPU: no kernel image is available for the device")
        cupy.loaded.append(kind)

    def get_function(self, name):
        if f".entry {name}(" not in self._ptx:
            raise CUDADriverError("CUDA_ERROR_NOT_FOUND: named symbol not found")
        return lambda grid, block, args: self._launch(name, grid, block, args)

    def _launch(self, name, grid, block, args):
        cuda = self._cupy.cuda
        if self._device != cuda.runtime.getDevice() or not all(isinstance(part, tuple) for part in (grid, block, args)):
            raise DeviceFault("a launch needs tuples, and the kernel's own device to be current")
        cuda.get_current_stream().catch_up()
        cuda.get_current_stream().is_busy = True
        self._cupy.launches.append((name, self._device, grid[0] * block[0]))
        self._cupy.machine.launch(self._ptx, *grid, *block, [argument_bytes(argument) for argument in args])


class Cupy(ModuleType):
    """`gpus` lists each device's architecture. With `error`, the runtime fails with that message.

    `refusals` gives the driver's error for "ptx" or for "cubin", and `loaded` lists which of those it took.
    """

    ndarray = TypedArray

    def __init__(self, gpus=(86,), memory=2**33, error=None, refusals=None):
        super().__init__("cupy")
        self.refusals, self.loaded = refusals or {}, []
        self.machine, self.launches = Machine(), []
        self._gpus, self._memory, self._error, self._thread = gpus, memory, error, threading.local()
        self.streams, self.transfers, self._devices = {}, [], {}
        default_stream = Stream(self, 1)  # The number by which both protocols name the legacy default stream.
        runtime = SimpleNamespace(
            streamSynchronize=lambda stream: self.streams[stream].synchronize(),
            deviceSynchronize=lambda: [stream.synchronize() for stream in self.streams.values()],
            pointerGetAttributes=lambda ptr: SimpleNamespace(device=self._devices.get(ptr >> SLOT_SHIFT, -2)),
            CUDARuntimeError=CUDARuntimeError,
            getDeviceCount=self._count,
            getDevice=lambda: getattr(self._thread, "device", 0),
            getDeviceProperties=self._properties,
            memGetInfo=lambda: (self._memory - self.machine.used, self._memory),
        )
        self.cuda = SimpleNamespace(
            runtime=runtime,
            driver=SimpleNamespace(CUDADriverError=CUDADriverError),
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            Device=self._device,
            Module=lambda: Module(self),
            get_current_stream=lambda device_id=-1: getattr(self._thread, "stream", default_stream),
        )

    def _count(self):
        if self._error or not self._gpus:
            raise CUDARuntimeError(self._error or "cudaErrorNoDevice: no CUDA-capable device is detected")
        return len(self._gpus)

    def _properties(self, device):
        major, minor = divmod(self._gpus[device], 10)
        sizes = {"totalGlobalMem": self._memory, "multiProcessorCount": 4, "maxThreadsPerMultiProcessor": 1024}
        return {"name": f"PTX runner {device}".encode(), "major": major, "minor": minor, **sizes}

    @contextmanager
    def _device(self, device=None):
        if not 0 <= device < self._count():
            raise CUDARuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
        previous, self._thread.device = self.cuda.runtime.getDevice(), device
        try:
            yield
        finally:
            self._thread.device = previous

    def empty(self, shape, dtype=float, order="C"):
        assert isinstance(shape, int) and dtype is np.uint8
        if self.machine.used + shape > self._memory:
            raise OutOfMemoryError(f"Out of memory allocating {shape:,} bytes")
        array = ndarray(self, Allocation(self.machine, shape), 0, shape, self.cuda.runtime.getDevice())
        self._devices[array.data.ptr >> SLOT_SHIFT] = array._device
        return array

    def from_dlpack(self, array, *, device=None, copy=None):
        """A producer here gives a `TypedArray` where a real one gives a capsule."""
        assert device is None and array.__dlpack_device__()[0] in (2, 13)
        return array.__dlpack__(stream=self.cuda.get_current_stream().ptr, max_version=(1, 0), copy=copy)


def installed(cupy):
    """A context in which `import cupy` gives this."""
    return _swapped("cupy", cupy)


@contextmanager
def _swapped(name, module):
    previous = sys.modules.get(name, mock.sentinel.absent)
    sys.modules[name] = module
    try:
        yield module
    finally:
        if previous is mock.sentinel.absent:
            del sys.modules[name]
        else:
            sys.modules[name] = previous


def runner_backend(device=None, **options):
    """The real `cuda` backend, on the PTX runner."""
    with installed(Cupy(**options)):
        return cuda.CudaBackend(device)
