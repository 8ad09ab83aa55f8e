"""Jobs on disk, one folder each, so that they survive any restart."""

import json
import secrets
import shutil
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from pemsens.core.locks import exclusive
from pemsens.errors import InputError
from pemsens.report.atomic import replacing

FORMAT_VERSION = 1
JOB, TASK, UPLOADS = "job.json", "task.json", "uploads"
PROGRESS, ERROR, RESULT, REPORT, PAGE = (
    "progress.json",
    "error.txt",
    "result.json",
    "report.h5",
    "report.html",
)
Status = Literal["queued", "running", "done", "failed", "cancelled"]


class Job(BaseModel):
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
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


class Store:
    def __init__(self, root: Path):
        self.root = root.resolve()
        self._lock = threading.Lock()
        try:
            (self.root / "jobs").mkdir(parents=True, exist_ok=True)
            self._claim()
        except OSError as error:
            raise InputError(f"--data {root}: {error.strerror}.") from error
        found = filter(None, map(self._read, (self.root / "jobs").iterdir()))
        self.jobs = {job.id: job for job in sorted(found, key=lambda job: job.created)}

    def _claim(self) -> None:
        """Two services on one folder would run each job twice."""
        busy = f"Another service is using {self.root}. Give this one its own --data."
        self._claimed = exclusive(self.root / "lock", busy)

    def _read(self, folder: Path) -> Job | None:
        try:
            job = Job.model_validate_json((folder / JOB).read_bytes())
        except (OSError, ValidationError):
            return None  # never accepted, or half deleted
        if job.format_version > FORMAT_VERSION:
            raise InputError(f"{self.root} was written by a newer pemsens. Upgrade to use it.")
        return job

    def folder(self, job_id: str) -> Path:
        return self.root / "jobs" / job_id

    def create(
        self, task: Mapping[str, Any], title: str, uploads: Mapping[str, bytes | Path]
    ) -> Job:
        """An upload may also be a stored file, which is linked so that it outlives its own job."""
        job = Job(id=secrets.token_hex(12), kind=task["kind"], title=title, created=time.time())
        folder = self.folder(job.id)
        try:
            (folder / UPLOADS).mkdir(parents=True)
            for name, content in uploads.items():
                _put(folder / UPLOADS / name, content)
            write_text(folder / TASK, json.dumps(task))
            write_text(folder / JOB, job.model_dump_json())
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        self.jobs[job.id] = job
        return job

    def move(self, job_id: str, expected: tuple[Status, ...], **changes: Any) -> Job | None:
        """Change a job if it still has an `expected` status."""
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
        with self._lock:
            self.jobs.pop(job_id, None)
            (self.folder(job_id) / JOB).unlink(missing_ok=True)
        shutil.rmtree(self.folder(job_id), ignore_errors=True)


def _put(path: Path, content: bytes | Path) -> None:
    if isinstance(content, bytes):
        with replacing(path) as draft:
            draft.write_bytes(content)
        return
    try:
        path.hardlink_to(content)
    except OSError:
        shutil.copyfile(content, path)
