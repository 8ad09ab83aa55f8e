"""Runs each job in its own process, within the limits, so that no job can harm the service."""

import contextlib
import logging
import multiprocessing
import queue
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import wait
from pathlib import Path

import psutil

from pemsens.service.settings import Settings
from pemsens.service.store import ERROR, PAGE, RESULT, Job, Store
from pemsens.service.worker import OUT_OF_MEMORY, work

MOST_STARTS = 5  # a job that keeps outliving the service may be what brings it down
POLL_SECONDS = 0.05


class Supervisor:
    def __init__(self, store: Store, settings: Settings):
        self.store, self.settings = store, settings
        self._waiting: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._stopping = False
        forks = "forkserver" in multiprocessing.get_all_start_methods()
        self._context = (
            multiprocessing.get_context("forkserver")
            if forks
            else multiprocessing.get_context("spawn")
        )
        self._context.set_forkserver_preload([work.__module__])
        self._starting = threading.Lock()

    def start(self) -> None:
        for job in list(self.store.jobs.values()):
            if job.active and job.starts >= MOST_STARTS:
                error = f"The service stopped {job.starts} times while this job ran. Post it again."
                self.store.move(job.id, (job.status,), status="failed", error=error)
            elif job.active:
                self.store.move(job.id, ("running",), status="queued")
                self.enqueue(job)
        for _ in range(self.settings.workers):
            threading.Thread(target=self._serve_queue, daemon=True).start()

    def stop(self) -> None:
        """Running jobs go back to the queue, for the next start."""
        self._stopping = True
        for job in list(self.store.jobs.values()):
            self.store.move(job.id, ("running",), status="queued", starts=0)

    def enqueue(self, job: Job) -> None:
        self._waiting.put(job.id)

    def draw_page(self, job_id: str) -> str | None:
        """Make a finished job's HTML report, or say why not."""
        folder = self.store.folder(job_id)
        if (folder / PAGE).exists():
            return None
        return self._supervise(folder, PAGE, lambda: job_id in self.store.jobs)

    def _serve_queue(self) -> None:
        while not self._stopping:
            job_id = self._waiting.get()
            try:
                self._run(job_id)
            except Exception:
                logging.getLogger(__name__).exception("Job %s could not be run", job_id)
                with contextlib.suppress(Exception):
                    error = "The service could not run this job. Its log says why."
                    self.store.move(job_id, ("running",), status="failed", error=error)

    def _run(self, job_id: str) -> None:
        job = self.store.jobs.get(job_id)
        if self._stopping or not job:
            return
        if not self.store.move(job_id, ("queued",), status="running", starts=job.starts + 1):
            return

        def wanted() -> bool:
            current = self.store.jobs.get(job_id)
            return current is not None and current.status == "running"

        error = self._supervise(self.store.folder(job_id), RESULT, wanted)
        self.store.move(job_id, ("running",), status="failed" if error else "done", error=error)

    def _supervise(self, folder: Path, product: str, wanted: Callable[[], bool]) -> str | None:
        """Why the process did not leave its `product`, if it did not."""
        limits = self.settings.limits
        too_large = f"The job passed the memory limit of {limits.memory_mib} MiB."
        process = self._context.Process(
            target=work, args=(folder, self.settings, product == PAGE), daemon=True
        )
        with self._starting:
            process.start()
        deadline, reason = time.monotonic() + limits.seconds, None
        while not reason and not wait([process.sentinel], POLL_SECONDS):
            family = _family(process.pid)
            if not wanted():
                reason = "The job was cancelled."
            elif time.monotonic() > deadline:
                reason = f"The job passed the time limit of {limits.seconds:g} s."
            elif _memory(family) > limits.memory_mib * 2**20:
                reason = too_large
            for member in family if reason else ():
                with contextlib.suppress(psutil.Error):
                    member.kill()
        wait([process.sentinel], 10)
        with self._starting:  # start() polls every child, and an exit status can be read only once
            status = process.exitcode
        if (folder / product).exists():
            return None
        if reason or status == OUT_OF_MEMORY:
            return reason or too_large
        if (folder / ERROR).exists():
            return (folder / ERROR).read_text(encoding="utf-8")
        return f"The job crashed, with exit status {status}."


def _family(pid: int | None) -> list[psutil.Process]:
    try:
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def _memory(family: list[psutil.Process]) -> int:
    used = 0
    for member in family:
        with contextlib.suppress(psutil.Error):
            used += member.memory_info().rss
    return used
