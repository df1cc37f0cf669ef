"""Getting a client: of a cluster started on this machine, or of one that is running."""

from __future__ import annotations

import logging
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..backends import BACKENDS
from ..backends.cpu import available_threads
from ..errors import GpurtError
from ..scene.fields import choice, converted, integer, optional
from .workers import import_distributed

CONNECT_SECONDS = 10.0
MAX_LOCAL_WORKERS = 256


def _visible_gpus(backend: str) -> list[str]:
    """What `CUDA_VISIBLE_DEVICES` calls each GPU that this process can use."""
    from ..backends.cuda_setup import CudaUnavailable, count_devices, import_cupy

    if backend not in ("auto", "cuda"):
        return []
    try:
        count = count_devices(import_cupy())
    except CudaUnavailable:
        if backend == "cuda":
            raise
        return []
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return [name.strip() for name in listed.split(",")][:count] if listed else list(map(str, range(count)))


def worker_environments(workers: int, backend: str, threads: int | None) -> list[dict[str, str]]:
    """Each worker sees one GPU, or none, and has its share of the cores."""
    workers = converted("workers", integer(1, MAX_LOCAL_WORKERS), workers)
    threads = converted("threads", optional(integer(1)), threads) or max(1, available_threads() // workers)
    gpus = _visible_gpus(converted("backend", choice(*BACKENDS), backend))
    if 0 < len(gpus) < workers:
        raise GpurtError(
            f"{workers} workers need a GPU each, and this machine has {len(gpus)}; ask for fewer, or the cpu backend"
        )
    return [
        {"GPURT_THREADS": str(threads), "CUDA_VISIBLE_DEVICES": gpus[index] if gpus else ""} for index in range(workers)
    ]


def dask_setup(worker: object) -> None:
    """Dask runs this in each local worker.

    Ctrl-C and Ctrl-Break reach every process, so workers ignore them and let the client end the render.
    """
    for name in ("SIGINT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)


@contextmanager
def local_cluster(workers: int, backend: str = "auto", threads: int | None = None) -> Iterator[Any]:
    """A client of new worker processes: one a GPU, or without GPUs each with `threads` of the CPU.

    Everything listens on loopback, and there is no dashboard. A worker that dies is started again.
    """
    environments, distributed = worker_environments(workers, backend, threads), import_distributed()
    import dask

    private = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = private | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL, "preload": [__name__]}
    settings = {
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        "distributed.deploy.lost-worker-timeout": "1h",  # Or a worker that is slow to restart is given up for good.
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        # Dask's default makes glibc return freed memory at once, so every large array would page-fault afresh.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    }
    nannies = [{"cls": distributed.Nanny, "options": options | {"env": variables}} for variables in environments]
    scheduler = {"cls": distributed.Scheduler, "options": private | {"port": 0}}
    with dask.config.set(settings):
        try:
            cluster = distributed.SpecCluster(dict(enumerate(nannies)), scheduler, silence_logs=logging.CRITICAL)
        except (RuntimeError, OSError) as error:
            remedy = 'a script must start them under if __name__ == "__main__"'
            raise GpurtError(f"the workers did not start ({error}); {remedy}") from error
        with cluster, distributed.Client(cluster, set_as_default=False) as client:
            yield client


@contextmanager
def remote_cluster(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`. Dask's own configuration gives it its TLS certificates."""
    distributed = import_distributed()
    if not address.strip():  # Dask would start a cluster, with a dashboard open to the network.
        raise GpurtError("the scheduler's address is empty; give one such as tcp://host:8786")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        cause = str(error.__cause__ or error).strip().partition("\n")[0]
        raise GpurtError(f"{address}: no Dask scheduler answers ({cause}); check the address, and any TLS") from error
    with client:
        yield client
