"""Tasks on a Dask cluster. They travel as bytes, so that its scheduler needs no pemsens."""

import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from pemsens import __version__
from pemsens.errors import AnalysisError, InputError, PemsensError
from pemsens.execution.child import Child, Crashed, packed

WAIT_FOR_WORKERS = 60  # seconds that a cluster may be without workers
WAIT_FOR_QUEUE = 24 * 3600  # the same, if they have been asked for and may sit in a batch queue
CONNECT_SECONDS = 10
REPLY_SECONDS = 30  # after which the scheduler counts as lost
RECOUNT_SECONDS = 2  # between counts of the workers
RECOUNT_SECONDS_IF_EMPTY = 0.4
TASKS_PER_THREAD = 2  # so that none waits for the network
IDLE_SECONDS = 30  # after which a worker lets go of the model's process
# A worker evaluates this text, so that the task names no function that the scheduler must import.
_CALL = "__import__('pemsens.execution.cluster', fromlist=['serve']).serve(version, study, job)"
_local = threading.local()  # on a worker: the child process of each thread, and its study


class Cluster:
    """A connection to a Dask scheduler.

    With `isolated`, each worker runs its tasks in a child process, which it can lose or end.
    """

    def __init__(self, address: str, *, isolated: bool):
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                'A scheduler needs the cluster extra: run pip install ".[cluster]" in the pemsens '
                "source folder."
            ) from error
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
        self._address = address
        self._study = self._client.id if isolated else None
        self._executor = self._client.get_executor(pure=False)
        self._threads: dict[str, int] = {}  # of each worker, by its address
        self._counted_at = 0.0
        self._had_workers_at = time.monotonic()

    def close(self) -> None:
        self._client.close()

    def _arguments(self, function: bytes, task: Any) -> tuple[Any, ...]:
        """The call that makes a worker `serve` this task."""
        names = {
            "version": __version__,
            "study": self._study,
            "job": pickle.dumps((function, task)),
        }
        return eval, _CALL, names

    def submit(self, function: bytes, task: Any) -> Future[Any]:
        return self._executor.submit(*self._arguments(function, task))

    def result(self, future: Any, worker: str = "A Dask worker") -> Any:
        """The value of a finished task, or else an error that names the worker and the cause."""
        try:
            succeeded, value = pickle.loads(future.result())
        except Exception as error:
            if type(error).__name__ == "KilledWorker":
                raise Crashed("its Dask worker died each time") from error
            if future.cancelled():
                raise AnalysisError("The cluster dropped the work. Run again to go on.") from error
            raise InputError(
                f"{worker} cannot run pemsens {__version__} ({error}). Install it there."
            ) from error
        if succeeded:
            return value
        if isinstance(value, Crashed):
            raise value
        kind = type(value) if isinstance(value, PemsensError) else InputError
        raise kind(f"{worker} cannot run the model: {value}") from value

    def require_ready(self, check: Callable[[Any], Any]) -> None:
        """Wait for workers, and raise unless each one passes the check.

        One that joins later is tested by its first task.
        """
        arguments = self._arguments(packed(check), None)
        if not self.capacity():
            # An adaptive cluster starts workers only for tasks that wait, and ends idle ones.
            first = self._client.submit(*arguments, pure=False)
            while not (first.done() or self.capacity()):
                time.sleep(RECOUNT_SECONDS_IF_EMPTY)
            if first.done():
                self.result(first)
        waiting = {
            worker: self._client.submit(*arguments, workers=[worker], pure=False)
            for worker in self._threads
        }
        while waiting:
            self._count_workers()  # since one may leave before it answers
            for worker, future in list(waiting.items()):
                if future.done():
                    self.result(future, f"The Dask worker {worker}")
                if future.done() or worker not in self._threads:
                    del waiting[worker]
            time.sleep(0.02)

    def capacity(self) -> int:
        """How many tasks to keep under way, which changes as the cluster grows and shrinks."""
        self._count_workers()
        return TASKS_PER_THREAD * sum(self._threads.values())

    def _count_workers(self) -> None:
        """Refresh the list of workers if it is old, and raise if it has been empty for too long."""
        now = time.monotonic()
        interval = RECOUNT_SECONDS if self._threads else RECOUNT_SECONDS_IF_EMPTY
        if now - self._counted_at <= interval:
            return
        try:
            self._threads = self._client.nthreads(callback_timeout=REPLY_SECONDS)
        except Exception as error:
            raise AnalysisError(f"Lost the Dask scheduler: {error}") from error
        self._counted_at = now
        if self._threads:
            self._had_workers_at = now
        elif now - self._had_workers_at > self._patience():
            raise AnalysisError(
                f"The Dask scheduler at {self._address} has had no worker for "
                f"{self._patience():g} s. Start some, and run again to go on."
            )

    def _patience(self) -> float:
        """The seconds to wait for a worker: long if this program has asked its cluster for some."""
        import dask
        from distributed import SpecCluster

        if chosen := dask.config.get("distributed.scheduler.no-workers-timeout", None):
            return dask.utils.parse_timedelta(chosen)
        for cluster in SpecCluster._instances:
            if cluster.scheduler_address == self._address and (
                cluster.worker_spec or cluster._adaptive
            ):
                return WAIT_FOR_QUEUE
        return WAIT_FOR_WORKERS


def serve(version: str, study: str | None, job: bytes) -> bytes:
    """Run one task on a Dask worker, and return whether it succeeded, and its value or error.

    The tasks of a named `study` run in a child process.
    """
    from distributed import get_worker

    if version != __version__:
        raise ImportError(f"it has version {__version__}")
    function, task = pickle.loads(job)
    worker = get_worker()
    key = worker.get_current_task()

    def wanted() -> bool:
        return getattr(worker.state.tasks.get(key), "state", "cancelled") != "cancelled"

    try:
        if study:
            value = _child_for(study).run(function, task, wanted)
        else:
            value = pickle.loads(function)(task)
    except Exception as error:
        return pickle.dumps((False, error))
    return pickle.dumps((True, value))


def _child_for(study: str) -> Child:
    """This thread's child process. Each study gets a new one, since an old one has old modules."""
    if getattr(_local, "study", None) != study:
        if hasattr(_local, "child"):
            _local.child.close()
        _local.study = study
        _local.child = Child(idle=IDLE_SECONDS)
    return _local.child
