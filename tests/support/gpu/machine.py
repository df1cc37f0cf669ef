"""Device memory, and launches of translated PTX."""

import ctypes
import functools
import hashlib
import itertools
import platform
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from gpurt.backends.cache import cached

from .translate import translate

SLOTS, SLOT_SHIFT, GLOBAL_WINDOW = 1 << 20, 36, 0xD << 60
FAULTS = {
    1: "an access outside any allocation",
    2: "a misaligned access",
    3: "a trap",
    4: "a race between two threads",
    5: "a change to memory that is read through the read-only cache",
}
COUNTS = ("instructions", "warp_instructions", "global_bytes", "local_bytes", "lockstep_instructions")
# Optimising a kernel of 30,000 instructions takes far longer than the tests spend in it.
COMPILER = "gcc -O0 -w -march=native -ffp-contract=off -fno-math-errno -fwrapv -shared -fPIC -xc - -lm -o".split()


class DeviceFault(Exception):
    """What a GPU would report as an error, or worse, would not."""


class Launch(ctypes.Structure):
    _fields_ = [
        (name, ctypes.c_uint64)
        for name in (
            "allocations",
            "params",
            "order",
            "params_size",
            "sloppy",
            "profile",
            "fault",
            "address",
            "line",
            *COUNTS,
        )
    ]


class Allocation:
    """Fresh memory holds garbage, and its address is good only while this object lives."""

    def __init__(self, machine, size):
        self.machine, self.size = machine, size
        self.bytes = np.full(size + 16, 0xCD, np.uint8)
        self.bytes = self.bytes[-self.bytes.ctypes.data % 16 :][:size]
        self.slot = next(slot for slot in machine.slots if not machine.table[slot, 0])
        self.address = GLOBAL_WINDOW | self.slot << SLOT_SHIFT if size else 0
        machine.table[self.slot] = self.bytes.ctypes.data, size
        machine.used += size

    def __del__(self):
        self.machine.table[self.slot] = 0
        self.machine.used -= self.size


@functools.cache
def compiled(ptx):
    translation = translate(ptx)
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernel.so")

        def build():
            subprocess.run([*COMPILER, library], input=translation.source, text=True, check=True)
            return library.read_bytes()

        digest = hashlib.sha256(f"{translation.source}{COMPILER}{platform.node()}".encode()).hexdigest()
        library.write_bytes(cached(f"runner-{digest[:32]}.native", build))
        return translation, ctypes.CDLL(str(library)).run


class Machine:
    """With `sloppy`, unmarked multiplies and adds fuse, and approximate instructions are an ulp off, as on a GPU.

    With `profile`, `counts` gathers `COUNTS`.
    """

    def __init__(self):
        self.table = np.zeros((SLOTS, 2), np.uint64)
        self.slots = (slot % SLOTS for slot in itertools.count(1))
        self.used, self.sloppy, self.profile, self.counts = 0, False, False, Counter()
        self._random = np.random.default_rng(0)

    def _shuffled(self, grid, block):
        """The threads' numbers: warps in a random order, and each warp's threads in a random order."""
        numbers = self._random.permutation(grid * block)
        per_block = -(-block // 32)
        turn_of_warp = self._random.permutation(grid * per_block)
        turns = turn_of_warp[numbers // block * per_block + numbers % block // 32]
        return numbers[np.argsort(turns, kind="stable")].astype(np.uint32)

    def launch(self, ptx, grid, block, arguments):
        """`arguments` are bytes."""
        translation, run = compiled(ptx)
        sizes, wanted = [len(argument) for argument in arguments], [size for _, size in translation.parameters]
        if sizes != wanted:
            raise DeviceFault(f"{translation.name} takes arguments of {wanted} bytes, and was given {sizes}")
        if not (0 < block <= translation.max_threads and 0 < grid * block < 2**29):
            raise DeviceFault(f"{translation.name} cannot run {grid} blocks of {block} threads")
        params = np.zeros(4096, np.uint8)
        for (offset, size), argument in zip(translation.parameters, arguments, strict=True):
            params[offset : offset + size] = np.frombuffer(argument, np.uint8)
        size = sum(translation.parameters[-1]) if sizes else 0
        order = self._shuffled(grid, block)
        launch = Launch(self.table.ctypes.data, params.ctypes.data, order.ctypes.data, size, self.sloppy, self.profile)
        run(ctypes.byref(launch), grid, block)
        if launch.fault:
            instruction = ptx.splitlines()[launch.line - 1].strip()
            raise DeviceFault(f"{FAULTS[launch.fault]}, at {launch.address:#x}, by line {launch.line}: {instruction}")
        if self.profile:
            self.counts.update({name: getattr(launch, name) for name in COUNTS})
