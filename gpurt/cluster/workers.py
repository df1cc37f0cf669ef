"""Hands one scene's tasks to the workers of a cluster.

Tasks are submitted a few at a time rather than as a Dask graph, so that their sizes can follow each worker's speed and
a render needs no fixed length. A lost worker's tasks are handed out again.
"""

from __future__ import annotations

import asyncio
import functools
import importlib
import logging
import queue
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from ..errors import GpurtError
from ..rendering.identity import Contents
from ..scene.fields import converted, instance_of
from ..tables import SceneTables
from ..version import __version__
from .tasks import Outcome, SampleRange, WholeFrame, perform, release

log = logging.getLogger("gpurt")
Task = SampleRange | WholeFrame
PATIENCE_SECONDS = 60.0
"""How long a cluster may be without workers."""
_REFRESH_SECONDS, _POLL_SECONDS = 1.0, 0.1


def import_distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise GpurtError(f'a cluster needs Dask ({error}); pip install "gpurt[cluster]"') from error
    return distributed


def _version_probe() -> Callable[[], str | None]:
    """A nested function is pickled by value, so it runs on a worker with any gpurt, or none."""

    def version() -> str | None:
        try:
            return str(importlib.import_module("gpurt").__version__)
        except ImportError:
            return None

    return version


@contextmanager
def _dask_errors() -> Iterator[None]:
    """Turn Dask's failures into ours."""
    distributed = import_distributed()
    try:
        yield
    except distributed.KilledWorker as error:
        raise GpurtError("one task killed several workers; see their logs, and give them more memory") from error
    except (OSError, CancelledError, distributed.client.ClosedClientError) as error:
        raise GpurtError(f"the connection to the cluster is lost ({error}); see the scheduler's log") from error


class _Assignment(NamedTuple):
    worker: str
    task: Task
    future: Any


async def _fetch(future: Any) -> Outcome:
    outcome: Outcome = await future
    return outcome


class Workers:
    """A cluster's workers, for one scene. It is a context manager: on exit the workers release the scene."""

    def __init__(self, client: Any, tables: SceneTables, backend: str) -> None:
        distributed = import_distributed()
        self._client = converted("client", instance_of(distributed.Client, "a distributed.Client"), client)
        if client.asynchronous or client.status != "running":
            raise GpurtError("client must be connected, and not asynchronous")
        self._token, self._asked_backend = f"gpurt-{uuid.uuid4().hex}", backend
        self.addresses: list[str] = []
        self._versions: dict[str, str | None] = {}
        self._holding_scene: set[str] = set()
        """The workers that are known to hold the scene."""
        self._backends: set[str] = set()
        self._running: dict[Future[Outcome], _Assignment] = {}
        self._returned: deque[Task] = deque()
        self._finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self._refreshed_at = self._had_workers_at = time.monotonic()
        pickled_scene = distributed.protocol.pickle.dumps(tuple(Contents.of(tables)))
        with _dask_errors(), warnings.catch_warnings():
            self._refresh_workers(is_first=True)
            # Unlike scattered data, a task's argument stays with the scheduler, and so outlives every worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._scene_future = client.submit(bytes, pickled_scene, key=f"gpurt-scene-{self._token}")

    @property
    def backend(self) -> str:
        """The backends that have done work so far, such as "cpu+cuda"."""
        return "+".join(sorted(self._backends)) or self._asked_backend

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(GpurtError), _dask_errors():
            if self._client.status == "running":
                self._abandon(list(self._running))
                self._scene_future.release()
                present = [worker for worker in self._client.nthreads() if self._versions.get(worker) == __version__]
                if present:
                    self._client.run(release, self._token, True, workers=present, on_error="ignore")

    def _refresh_workers(self, is_first: bool = False) -> None:
        """Updates the list of workers, and takes back the tasks of those that have gone.

        A worker with another version of gpurt is an error until some work has been done. After that it is only left
        out, so that the render is not lost.
        """
        if self._client.status != "running":
            raise OSError("the scheduler has gone")
        present = list(self._client.nthreads())
        if new := [worker for worker in present if worker not in self._versions]:
            for worker, version in self._client.run(_version_probe(), workers=new, on_error="ignore").items():
                self._versions[worker] = version
                if version != __version__:
                    has = "no gpurt" if version is None else f"gpurt {version}"
                    complaint = f"worker {worker} has {has}, and this is {__version__}; install the same everywhere"
                    if is_first or not self._backends:
                        raise GpurtError(complaint)
                    log.warning("%s. It is left out", complaint)
        self.addresses = [worker for worker in present if self._versions.get(worker) == __version__]
        self._returned += self._abandon(
            [key for key, assignment in self._running.items() if assignment.worker not in present]
        )
        self._refreshed_at = time.monotonic()
        if self.addresses:
            self._had_workers_at = self._refreshed_at
        elif self._refreshed_at - self._had_workers_at > PATIENCE_SECONDS:
            raise GpurtError(f"the cluster has had no workers for {PATIENCE_SECONDS:g} s; start some")
        elif is_first:
            log.info("waiting for the cluster to have a worker")

    def work(
        self, next_task: Callable[[str], Task | None], depth: int, poll: Callable[[], None]
    ) -> Iterator[tuple[Task, Outcome]]:
        """Yields each task once, with its outcome, as it finishes.

        Each worker has up to `depth` tasks queued, so that it does not wait for the network. `next_task` makes a task
        for a worker, or returns None if there is none for now. The work ends when there is none and none is running.
        `poll` is called several times a second, and may raise.
        """
        while True:
            poll()
            with _dask_errors():
                if time.monotonic() - self._refreshed_at > _REFRESH_SECONDS:
                    self._refresh_workers()
                self._hand_out(next_task, depth)
                if self.addresses and not self._running and not self._returned:
                    return
                finished = self._collect()
                self._hand_out(next_task, depth)
            if finished:
                yield finished

    def _hand_out(self, next_task: Callable[[str], Task | None], depth: int) -> None:
        loads = Counter(assignment.worker for assignment in self._running.values())
        for level in range(depth):
            for worker in self.addresses:
                # Until a worker has the scene it gets one task only: a second could run first, and find no scene.
                if loads[worker] == level and (level == 0 or worker in self._holding_scene):
                    if task := (self._returned.popleft() if self._returned else next_task(worker)):
                        self._submit(worker, task)
                        loads[worker] += 1

    def _submit(self, worker: str, task: Task) -> None:
        pickled_scene = None if worker in self._holding_scene else self._scene_future
        # Wrapped, since Dask looks inside tuples for keys and tasks of its own.
        future = self._client.submit(
            functools.partial(perform, self._token, __version__, self._asked_backend, task=task),
            pickled_scene,
            key=f"gpurt-{uuid.uuid4().hex}",
            workers=[worker],
        )
        # Fetch on the Dask client's own thread: a large result, or one lost with its worker, would block this one for
        # long.
        fetch = asyncio.run_coroutine_threadsafe(_fetch(future), self._client.loop.asyncio_loop)
        self._running[fetch] = _Assignment(worker, task, future)
        fetch.add_done_callback(self._finished.put)

    def _abandon(self, fetches: list[Future[Outcome]]) -> list[Task]:
        assignments = [self._running.pop(fetch) for fetch in fetches]
        if assignments:
            self._client.cancel([assignment.future for assignment in assignments])
        return [assignment.task for assignment in assignments]

    def _collect(self) -> tuple[Task, Outcome] | None:
        try:
            fetch = self._finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        if fetch not in self._running:
            return None
        _, task, future = self._running.pop(fetch)
        outcome = fetch.result()
        future.release()
        if outcome.sums is None:
            self._holding_scene.discard(outcome.worker)
            self._returned.append(task)
            return None
        self._backends.add(outcome.backend)
        self._holding_scene.add(outcome.worker)
        return task, outcome
