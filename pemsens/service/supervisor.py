"""Runs each job in its own process, within the limits, so that no job can harm the service."""

import contextlib
import logging
import multiprocessing
import queue
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path

import psutil

from pemsens.service.settings import Settings
from pemsens.service.store import ERROR, HTML_REPORT, RESULT, Job, Store
from pemsens.service.worker import OUT_OF_MEMORY, work

MOST_STARTS = 5  # a job that keeps outliving the service may be what brings it down
POLL_SECONDS = 0.05  # between two looks at a job's status, time and memory
# A signal to stop the whole group of processes, as systemd sends, may reach a job or its solver
# this long before the service.
SIGNAL_SECONDS = 0.3
EXIT_SECONDS = 10  # for a killed process to end


class Supervisor:
    """The queue of jobs, and the threads that each start and watch one job's process at a time."""

    def __init__(self, store: Store, settings: Settings):
        self.store = store
        self.settings = settings
        self._waiting: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._stopping = threading.Event()
        # A fork server loads the library once, so that each job starts quickly.
        can_fork = "forkserver" in multiprocessing.get_all_start_methods()
        self._context = (
            multiprocessing.get_context("forkserver")
            if can_fork
            else multiprocessing.get_context("spawn")
        )
        self._context.set_forkserver_preload([work.__module__])
        # Starting a process polls every other, and an exit status can be read only once.
        self._process_lock = threading.Lock()

    def start(self) -> None:
        """Queue the jobs that were unfinished when the service stopped, and start the threads."""
        for job in list(self.store.jobs.values()):
            if job.active and job.starts >= MOST_STARTS:
                error = f"The service stopped {job.starts} times while this job ran. Post it again."
                self.store.move(job.id, (job.status,), status="failed", error=error)
            elif job.active:
                self.store.move(job.id, ("running",), status="queued")
                self.enqueue(job)
        for _ in range(self.settings.workers):
            threading.Thread(target=self._serve_queue, daemon=True).start()

    def begin_stopping(self) -> None:
        """Start no more jobs, and blame none for ending. A signal's handler may call this."""
        self._stopping.set()

    def stop(self) -> None:
        """Start no more jobs, and put the running ones back in the queue for the next start."""
        self.begin_stopping()
        for job in list(self.store.jobs.values()):
            self.store.move(job.id, ("running",), status="queued", starts=0)

    def enqueue(self, job: Job) -> None:
        self._waiting.put(job.id)

    def draw_html_report(self, job_id: str) -> str | None:
        """Make a finished job's HTML report. Returns why it could not be made, or None."""
        folder = self.store.folder(job_id)
        if (folder / HTML_REPORT).exists():
            return None
        return self._produce(folder, HTML_REPORT, lambda: job_id in self.store.jobs)

    def _serve_queue(self) -> None:
        while not self._stopping.is_set():
            job_id = self._waiting.get()
            try:
                self._run(job_id)
            except Exception:  # the thread must live on, for the next job
                if self._stopping.wait(SIGNAL_SECONDS):  # the fork server has had the signal too
                    return
                logging.getLogger(__name__).exception("Job %s could not be run", job_id)
                with contextlib.suppress(Exception):
                    error = "The service could not run this job. Its log says why."
                    self.store.move(job_id, ("running",), status="failed", error=error)

    def _run(self, job_id: str) -> None:
        """Run a job and record how it ended, unless it was cancelled or deleted as it waited."""
        job = self.store.jobs.get(job_id)
        if self._stopping.is_set() or not job:
            return
        if not self.store.move(job_id, ("queued",), status="running", starts=job.starts + 1):
            return

        def still_wanted() -> bool:
            current = self.store.jobs.get(job_id)
            return current is not None and current.status == "running"

        folder = self.store.folder(job_id)
        (folder / ERROR).unlink(missing_ok=True)  # of a start that the service's end cut short
        error = self._produce(folder, RESULT, still_wanted)
        if error and self._stopping.wait(SIGNAL_SECONDS):
            return  # it stays unfinished, and so resumes at the next start
        self.store.move(job_id, ("running",), status="failed" if error else "done", error=error)

    def _produce(self, folder: Path, product: str, still_wanted: Callable[[], bool]) -> str | None:
        """Run a worker's process to write the file `product`, RESULT or HTML_REPORT, in `folder`.

        Returns None if the file was written, or else a sentence that says why not.
        """
        process = self._context.Process(
            target=work, args=(folder, self.settings, product == HTML_REPORT), daemon=True
        )
        with self._process_lock:
            process.start()
        why_killed = self._watch(process, still_wanted)
        wait([process.sentinel], EXIT_SECONDS)
        with self._process_lock:
            exit_status = process.exitcode

        if (folder / product).exists():
            return None
        if why_killed:
            return why_killed
        if exit_status == OUT_OF_MEMORY:
            return self._memory_message()
        if (folder / ERROR).exists():
            return (folder / ERROR).read_text(encoding="utf-8")
        return f"The job crashed, with exit status {exit_status}."

    def _watch(self, process: BaseProcess, still_wanted: Callable[[], bool]) -> str | None:
        """Wait for a process to end, or kill it with its descendants and return the reason."""
        limits = self.settings.limits
        deadline = time.monotonic() + limits.seconds
        while not wait([process.sentinel], POLL_SECONDS):
            tree = _process_tree(process.pid)
            if not still_wanted():
                reason = "The job was cancelled."
            elif time.monotonic() > deadline:
                reason = f"The job passed the time limit of {limits.seconds:g} s."
            elif _resident_bytes(tree) > limits.memory_bytes:
                reason = self._memory_message()
            else:
                continue
            for member in tree:
                with contextlib.suppress(psutil.Error):
                    member.kill()
            return reason
        return None

    def _memory_message(self) -> str:
        return f"The job passed the memory limit of {self.settings.limits.memory_mib} MiB."


def _process_tree(pid: int | None) -> list[psutil.Process]:
    """A process and all its descendants; none if it has ended."""
    try:
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def _resident_bytes(processes: list[psutil.Process]) -> int:
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.Error):  # it may have just ended
            total += process.memory_info().rss
    return total
