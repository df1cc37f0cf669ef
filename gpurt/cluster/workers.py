"""The workers of a cluster, as one scene's tasks are handed to them.

Tasks are handed out here, a few at a time, rather than as a graph: only so can their sizes follow each worker's speed,
and a render have no set length. A lost worker's tasks are handed out again.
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
_ROLL_CALL_SECONDS, _POLL_SECONDS = 1.0, 0.1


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
def _talking() -> Iterator[None]:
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
    """A context, at whose end the workers drop the scene."""

    def __init__(self, client: Any, tables: SceneTables, backend: str) -> None:
        distributed = import_distributed()
        self._client = converted("client", instance_of(distributed.Client, "a distributed.Client"), client)
        if client.asynchronous or client.status != "running":
            raise GpurtError("client must be connected, and not asynchronous")
        self._token, self._asked_backend = f"gpurt-{uuid.uuid4().hex}", backend
        self.addresses: list[str] = []
        self._versions: dict[str, str | None] = {}
        self._proven: set[str] = set()
        """The workers that are known to hold the scene."""
        self._backends: set[str] = set()
        self._running: dict[Future[Outcome], _Assignment] = {}
        self._returned: deque[Task] = deque()
        self._finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self._called_at = self._staffed_at = time.monotonic()
        pickled_scene = distributed.protocol.pickle.dumps(tuple(Contents.of(tables)))
        with _talking(), warnings.catch_warnings():
            self._call_roll(is_first=True)
            # Unlike scattered data, a task's argument stays with the scheduler, and so outlives every worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._parcel = client.submit(bytes, pickled_scene, key=f"gpurt-scene-{self._token}")

    @property
    def backend(self) -> str:
        """Those that have done work, such as "cpu+cuda"."""
        return "+".join(sorted(self._backends)) or self._asked_backend

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(GpurtError), _talking():
            if self._client.status == "running":
                self._abandon(list(self._running))
                self._parcel.release()
                present = [worker for worker in self._client.nthreads() if self._versions.get(worker) == __version__]
                if present:
                    self._client.run(release, self._token, True, workers=present, on_error="ignore")

    def _call_roll(self, is_first: bool = False) -> None:
        """A worker with another version is an error at the start. One that joins later is not worth the render."""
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
        self._returned += self._abandon([key for key, errand in self._running.items() if errand.worker not in present])
        self._called_at = time.monotonic()
        if self.addresses:
            self._staffed_at = self._called_at
        elif self._called_at - self._staffed_at > PATIENCE_SECONDS:
            raise GpurtError(f"the cluster has had no workers for {PATIENCE_SECONDS:g} s; start some")
        elif is_first:
            log.info("waiting for the cluster to have a worker")

    def work(
        self, next_task: Callable[[str], Task | None], depth: int, poll: Callable[[], None]
    ) -> Iterator[tuple[Task, Outcome]]:
        """Each task once, as it ends. A worker is kept `depth` tasks, so that it need not wait for the network.

        `next_task` makes one for a worker, or gives None if there is none for now. The work is over when none is
        running either. `poll` is called several times a second, and may raise.
        """
        while True:
            poll()
            with _talking():
                if time.monotonic() - self._called_at > _ROLL_CALL_SECONDS:
                    self._call_roll()
                self._hand_out(next_task, depth)
                if self.addresses and not self._running and not self._returned:
                    return
                finished = self._collect()
                self._hand_out(next_task, depth)
            if finished:
                yield finished

    def _hand_out(self, next_task: Callable[[str], Task | None], depth: int) -> None:
        loads = Counter(errand.worker for errand in self._running.values())
        for level in range(depth):
            for worker in self.addresses:
                # A second task could overtake the first, and find no scene.
                if loads[worker] == level and (level == 0 or worker in self._proven):
                    if task := (self._returned.popleft() if self._returned else next_task(worker)):
                        self._submit(worker, task)
                        loads[worker] += 1

    def _submit(self, worker: str, task: Task) -> None:
        pickled_scene = None if worker in self._proven else self._parcel
        # Wrapped, since Dask looks inside tuples for keys and tasks of its own.
        future = self._client.submit(
            functools.partial(perform, self._token, __version__, self._asked_backend, task=task),
            pickled_scene,
            key=f"gpurt-{uuid.uuid4().hex}",
            workers=[worker],
        )
        # Fetched on the client's own thread, as a result that is large, or that died with its worker, takes long.
        fetch = asyncio.run_coroutine_threadsafe(_fetch(future), self._client.loop.asyncio_loop)
        self._running[fetch] = _Assignment(worker, task, future)
        fetch.add_done_callback(self._finished.put)

    def _abandon(self, fetches: list[Future[Outcome]]) -> list[Task]:
        errands = [self._running.pop(fetch) for fetch in fetches]
        if errands:
            self._client.cancel([errand.future for errand in errands])
        return [errand.task for errand in errands]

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
            self._proven.discard(outcome.worker)
            self._returned.append(task)
            return None
        self._backends.add(outcome.backend)
        self._proven.add(outcome.worker)
        return task, outcome
