"""Runs tasks here, in threads, in processes or on a Dask cluster."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from itertools import islice
from typing import Any, TypeVar

from pemsens.errors import AnalysisError, InputError, ModelError
from pemsens.models.process import end_all_processes

Task = TypeVar("Task")
Done = TypeVar("Done")


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Workers:
    """With `sharing`, this process is one of the workers, which suits many short tasks."""

    def __init__(
        self,
        count: int = 1,
        *,
        processes: bool = False,
        sharing: bool = False,
        scheduler: str | None = None,
    ):
        if count < 1:
            raise InputError(f"workers must be 1 or more, not {count}.")
        self._processes, self._sharing = processes and not scheduler, sharing and not scheduler
        self._count = count - self._sharing
        self._client = _connect(scheduler) if scheduler else None
        self._executor: Executor | None = None
        self._counted = 0.0
        if self._client:
            self._executor = self._client.get_executor(pure=False)
        elif count > 1 and processes:
            import loky

            # Each worker's linear algebra gets its share of the cores, unless the user set one.
            share = os.environ.get("OMP_NUM_THREADS", str(max(usable_cores() // count, 1)))
            self._executor = loky.ProcessPoolExecutor(
                self._count,
                initializer=_follow_parent,
                initargs=(os.getpid(),),
                env={"OMP_NUM_THREADS": share},
            )
            self._executor.submit(int)  # starts the processes while the study is being set up
        elif count > 1:
            self._executor = ThreadPoolExecutor(self._count)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if self._client:
            self._client.close()
        elif self._executor and self._processes:
            self._executor.shutdown(kill_workers=bool(error_type))  # type: ignore[call-arg]
        elif self._executor:
            self._executor.shutdown(wait=False, cancel_futures=True)
            if error_type:
                end_all_processes()

    def map(
        self, function: Callable[[Task], Done], tasks: Iterable[Task]
    ) -> Iterator[tuple[int, Done]]:
        """Each task's position and result, as soon as it ends. Tasks are drawn only as needed."""
        if self._executor is None:
            yield from enumerate(map(function, tasks))
            return
        waiting = enumerate(tasks)
        active: dict[Future[Done], int] = {}
        while True:
            free = self._capacity() * (3 if self._sharing else 1) - len(active)
            for position, task in islice(waiting, max(free, 0)):
                active[self._executor.submit(function, task)] = position
            if not active:
                return
            own = next(waiting, None) if self._sharing else None
            if own:
                yield own[0], function(own[1])
            finished = wait(active, timeout=0 if own else 5, return_when=FIRST_COMPLETED).done
            for future in sorted(finished, key=lambda f: f.cancelled() or bool(f.exception())):
                yield active.pop(future), _result(future)

    def _capacity(self) -> int:
        if not self._client:
            return self._count
        if time.monotonic() - self._counted > 2:  # clusters grow and shrink
            self._counted = time.monotonic()
            try:
                self._count = 2 * max(sum(self._client.nthreads().values()), 1)
            except Exception as error:
                raise AnalysisError(f"Lost the Dask scheduler: {error}") from error
        return self._count


def _result(future: Future[Done]) -> Done:
    try:
        return future.result()
    except pickle.PicklingError as error:
        raise InputError("The model cannot be sent to workers. Use one worker.") from error
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise ModelError(
                "A worker process died while running the model (a crash, or too little memory). "
                "Finished runs are in the journal."
            ) from error
        if future.cancelled():
            raise AnalysisError("The cluster dropped the work. Run again to carry on.") from error
        raise


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'A scheduler needs the cluster extra: run pip install ".[cluster]" in the pemsens '
            "source folder."
        ) from error
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
