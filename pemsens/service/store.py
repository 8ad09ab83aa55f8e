"""Jobs on disk, one folder each, so that they survive any restart."""

import json
import logging
import secrets
import shutil
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from pemsens.core.locks import Claim
from pemsens.errors import InputError
from pemsens.report.atomic import replacing

FORMAT_VERSION = 1

# What a job's folder holds. The service writes these:
JOB = "job.json"  # the `Job`; last, so that a folder without it was never accepted
TASK = "task.json"  # what the worker must do
UPLOADS = "uploads"
# and the worker these:
PROGRESS = "progress.json"
JOURNAL = "report.journal"
ERROR = "error.txt"
REPORT = "report.h5"
SHEET = "sheet.csv"
RESULT = "result.json"  # after the report, so that it shows the job to be done
HTML_REPORT = "report.html"  # when it is first asked for

Status = Literal["queued", "running", "done", "failed", "cancelled"]


class Job(BaseModel):
    """The stored record of one analysis.

    Attributes
    ----------
    kind
        The function that it calls: run, analyze, whatif, plan, update or design.
    created
        Seconds since 1970.
    starts
        How often it has been started, since it was accepted or the service last stopped cleanly.
    """

    id: str
    kind: str
    title: str
    created: float
    status: Status = "queued"
    error: str | None = None
    starts: int = 0
    format_version: int = FORMAT_VERSION

    @property
    def active(self) -> bool:
        return self.status in ("queued", "running")


def write_text(path: Path, text: str) -> None:
    """Replace a file in one step, so that no reader sees a part of it."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


class Store:
    """The jobs of one data folder. `jobs` holds their records by id, oldest first."""

    def __init__(self, root: Path):
        self.root = root.resolve()
        self._lock = threading.Lock()
        try:
            (self.root / "jobs").mkdir(parents=True, exist_ok=True)
            self._claim()
        except OSError as error:
            raise InputError(f"--data {root}: {error.strerror}.") from error
        stored = filter(None, map(self._read_job, (self.root / "jobs").iterdir()))
        self.jobs = {job.id: job for job in sorted(stored, key=lambda job: job.created)}

    def _claim(self) -> None:
        """Lock the folder, since two services on it would run each job twice."""
        busy = f"Another service is using {self.root}. Give this one its own --data."
        self._folder_claim = Claim(self.root / "lock", self.root / "running", busy)
        if self._folder_claim.caution:
            logging.getLogger(__name__).warning(self._folder_claim.caution)

    def _read_job(self, folder: Path) -> Job | None:
        try:
            job = Job.model_validate_json((folder / JOB).read_bytes())
        except OSError:
            return None  # never accepted, or half deleted
        except ValidationError:
            return _salvaged(folder)
        if job.format_version > FORMAT_VERSION:
            raise InputError(f"{self.root} was written by a newer pemsens. Upgrade to use it.")
        return job

    def folder(self, job_id: str) -> Path:
        return self.root / "jobs" / job_id

    def create(
        self, task: Mapping[str, Any], title: str, uploads: Mapping[str, bytes | Path]
    ) -> Job:
        """Store a new job, with its task and its uploads.

        An upload is given by its content, or by the path of another job's file.
        """
        job = Job(id=secrets.token_hex(12), kind=task["kind"], title=title, created=time.time())
        folder = self.folder(job.id)
        try:
            (folder / UPLOADS).mkdir(parents=True)
            for name, content in uploads.items():
                _store_upload(folder / UPLOADS / name, content)
            write_text(folder / TASK, json.dumps(task))
            write_text(folder / JOB, job.model_dump_json())
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        self.jobs[job.id] = job
        return job

    def move(self, job_id: str, expected: tuple[Status, ...], **changes: Any) -> Job | None:
        """Move a job to another state, if it still has one of the `expected` statuses.

        `changes` are new values of its fields. Returns the changed job, or None if it was left.
        """
        with self._lock:
            job = self.jobs.get(job_id)
            if job is None or job.status not in expected:
                return None
            changed = job.model_copy(update=changes)
            try:
                write_text(self.folder(job_id) / JOB, changed.model_dump_json())
            finally:  # on a full disk, clients still learn how the job ended
                self.jobs[job_id] = changed
            return changed

    def delete(self, job_id: str) -> None:
        """Remove a job. Its record goes first, so that a half-deleted folder is no job."""
        with self._lock:
            self.jobs.pop(job_id, None)
            (self.folder(job_id) / JOB).unlink(missing_ok=True)
        shutil.rmtree(self.folder(job_id), ignore_errors=True)


def _salvaged(folder: Path) -> Job:
    """A record in place of a damaged one, so that the job and any report of it are not lost."""
    is_done = (folder / RESULT).exists()
    return Job(
        id=folder.name,
        kind="run",
        title="(its record is damaged)",
        created=(folder / JOB).stat().st_mtime,
        status="done" if is_done else "failed",
        error=None if is_done else f"Its record, {JOB}, is damaged. Post it again.",
    )


def _store_upload(path: Path, content: bytes | Path) -> None:
    """Write an upload. Another job's file is linked or copied, so that it outlives that job."""
    if isinstance(content, bytes):
        with replacing(path) as draft:
            draft.write_bytes(content)
        return
    try:
        path.hardlink_to(content)
    except OSError:
        shutil.copyfile(content, path)
