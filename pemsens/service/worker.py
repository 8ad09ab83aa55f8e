"""What runs in a job's own process.

Each such process is forked from a server that has loaded this module. So it imports here even what
the library loads only on use.
"""

import contextlib
import json
import multiprocessing
import os
import signal
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import scipy.interpolate
import scipy.stats  # noqa: F401
from threadpoolctl import threadpool_limits

from pemsens.api.analyze import analyze
from pemsens.api.design import design
from pemsens.api.plan import plan
from pemsens.api.run import run
from pemsens.api.update import update
from pemsens.api.whatif import whatif
from pemsens.core.doubts import TEXT_ENCODING
from pemsens.errors import InputError, PemsensError
from pemsens.execution.evaluator import Progress
from pemsens.models.process import end_all_processes
from pemsens.report.export import export
from pemsens.report.hdf5 import load, save
from pemsens.result import Result
from pemsens.service.offered import with_offered_model
from pemsens.service.settings import MIB, Settings
from pemsens.service.store import (
    ERROR,
    HTML_REPORT,
    JOURNAL,
    PROGRESS,
    REPORT,
    RESULT,
    SHEET,
    TASK,
    UPLOADS,
    write_text,
)
from pemsens.service.submission import with_registered_model
from pemsens.study.histories import resolve_histories
from pemsens.study.limits import resolve_limits
from pemsens.study.places import lines_shown
from pemsens.study.study import Problem, problem_of, study_of
from pemsens.study.validation import plain_settings, validate

OUT_OF_MEMORY = 3  # an exit status
NICENESS = 10  # so that the service's answers to status requests come first
PROGRESS_SECONDS = 0.3  # between two writes of a job's progress


def work(folder: Path, settings: Settings, draw_html: bool) -> None:
    """Do the task in a job's folder, or with `draw_html`, draw its finished report.

    The outcome is left in the folder: the report and the result, or the message of an error.
    """
    _confine(settings)
    try:
        if draw_html:
            export(load(folder / REPORT), folder / HTML_REPORT)
            return
        result = _perform(json.loads((folder / TASK).read_text()), folder, settings)
        save(result, folder / REPORT)
        if result.plan:
            with contextlib.suppress(InputError):  # it may have no tests that a sheet could hold
                export(result, folder / SHEET, table="sheet")
        write_text(folder / RESULT, json.dumps(result.to_dict(), allow_nan=False))
    except MemoryError:
        os._exit(OUT_OF_MEMORY)
    except PemsensError as error:
        write_text(folder / ERROR, _without_server_paths(str(error), folder, settings))
        raise SystemExit(1) from error


def _without_server_paths(message: str, folder: Path, settings: Settings) -> str:
    model_folders = (model.folder for model in settings.models.values())
    for private in (folder / UPLOADS, folder, *model_folders):
        message = message.replace(f"{private}{os.sep}", "")
    return message


def _confine(settings: Settings) -> None:
    """Give this process one thread, a low priority, a memory limit and the service's lifetime."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the service to handle
    threadpool_limits(1)
    os.environ["OMP_NUM_THREADS"] = "1"  # for the process of a Python model
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        os.nice(NICENESS)
        # A backstop between two of the supervisor's looks at the memory really in use. It is
        # generous, since it also counts memory that is reserved and never used.
        most_bytes = 2 * settings.limits.memory_bytes + 1024 * MIB
        resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
    threading.Thread(target=_end_with_the_service, daemon=True).start()


def _end_with_the_service() -> None:
    """Wait for the service to end, however it does, and then end this process and its solvers."""
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        end_all_processes()
        os._exit(1)


def _perform(task: dict[str, Any], folder: Path, settings: Settings) -> Result:
    """Call the library's function for a task. A follow-up starts from the report in its uploads."""
    kind = task["kind"]
    uploads = folder / UPLOADS
    if kind == "whatif":
        return whatif(load(uploads / REPORT), **task["options"])
    if kind == "plan":
        return plan(load(uploads / REPORT), **task["options"])
    if kind == "update":
        return update(load(uploads / REPORT), uploads / task["table"])
    if kind == "analyze":
        options = {key: task.get(key) for key in ("response", "weight", "failed_value")}
        study = study_of(_posted_problem(task, uploads, settings))
        return analyze(study, uploads / task["table"], **options)

    running: dict[str, Any] = {
        "workers": 1,
        "journal": folder / JOURNAL,
        "progress": progress_writer(folder),
    }
    if kind == "design":
        problem = problem_of(load(uploads / REPORT).study)
    else:
        problem = _posted_problem(task, uploads, settings)
    study = study_of(with_offered_model(problem, settings))
    return (
        design(study, **task["options"], **running) if kind == "design" else run(study, **running)
    )


def _posted_problem(task: dict[str, Any], uploads: Path, settings: Settings) -> Problem:
    """The problem of a posted study, with its registered model and its uploaded data."""
    study, model_folder = with_registered_model(plain_settings(task["settings"]), settings.models)
    for variable in study.get("variables", {}).values():
        if files := variable.get("data"):
            files = files if isinstance(files, list) else [files]
            variable["data"] = [str(uploads / file) for file in files]
    with lines_shown(task["text"]):
        spec = validate(study)
        doubts = resolve_histories(study, spec, uploads) + resolve_limits(study, spec, uploads)
        problem = Problem.of(study, model_folder or uploads, task["text"])
    if note := task.get("note"):
        doubts.append(TEXT_ENCODING(note=note))
    return replace(problem, doubts=(*problem.doubts, *doubts))


def progress_writer(folder: Path) -> Progress:
    """A progress callback that writes to the job's folder, at most every `PROGRESS_SECONDS`."""
    last_written = 0.0

    def report(stage: str, done: int, total: int | None) -> None:
        nonlocal last_written
        if time.monotonic() - last_written > PROGRESS_SECONDS:
            last_written = time.monotonic()
            with contextlib.suppress(PemsensError):  # no job should die of its progress
                state = {"stage": stage, "done": done, "total": total}
                write_text(folder / PROGRESS, json.dumps(state))

    return report
