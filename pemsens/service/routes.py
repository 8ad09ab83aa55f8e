"""The HTTP routes, and the application that serves them.

A route's name and docstring are shown to users, in the OpenAPI document.
"""

import asyncio
import contextlib
import json
from collections.abc import AsyncIterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from pemsens import __version__
from pemsens.errors import InputError, PemsensError
from pemsens.service.bodies import (
    REQUEST_BODY,
    TABLE_BODY,
    offered_examples,
    read_submission,
    read_table_upload,
)
from pemsens.service.guard import Guard
from pemsens.service.openapi import completed, file_of
from pemsens.service.schemas import Analysis, DesignRequest, PlanRequest, WhatIfRequest
from pemsens.service.settings import Settings
from pemsens.service.store import HTML_REPORT, PROGRESS, REPORT, RESULT, SHEET, Job, Store
from pemsens.service.submission import task_for
from pemsens.service.supervisor import Supervisor
from pemsens.study.lab_tests import require_one_goal

STATIC = Path(__file__).parent / "static"
CHECKS_AT_ONCE = 2  # of posted studies, so that checking leaves time for other requests

router = APIRouter()


@dataclass
class _ServiceState:
    """What all requests share.

    Attributes
    ----------
    arriving
        How many accepted jobs are still being written to disk. They count towards the queue.
    checking
        Held while a posted study is checked.
    drawing
        Held while an HTML report is drawn, which takes a process beyond the workers.
    """

    settings: Settings
    store: Store
    supervisor: Supervisor
    arriving: int = 0
    checking: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(CHECKS_AT_ONCE))
    drawing: asyncio.Lock = field(default_factory=asyncio.Lock)


async def _service(request: Request) -> _ServiceState:
    return request.app.state.service


Service = Annotated[_ServiceState, Depends(_service)]


async def _known_job(id: str, service: Service) -> Job:
    if id not in service.store.jobs:
        raise HTTPException(404, "There is no such analysis.")
    return service.store.jobs[id]


KnownJob = Annotated[Job, Depends(_known_job)]


async def _finished_job(job: KnownJob) -> Job:
    if job.status != "done":
        raise HTTPException(409, f"This analysis is {job.status}, so it has no report.")
    return job


FinishedJob = Annotated[Job, Depends(_finished_job)]


def _as_analysis(job: Job) -> Analysis:
    """What a client sees of a job, less its progress and its result."""
    return Analysis(**job.model_dump(exclude={"starts", "format_version"}))


def _require_room_in_queue(service: _ServiceState, arriving: int) -> None:
    limit = service.settings.limits.queue
    waiting = sum(job.status == "queued" for job in list(service.store.jobs.values()))
    if waiting + arriving >= limit:
        message = f"The queue is full, at its limit of {limit}. Try again soon."
        raise HTTPException(429, message, {"Retry-After": "5"})


async def _accept(
    service: _ServiceState, task: dict[str, Any], title: str, uploads: Mapping[str, bytes | Path]
) -> JSONResponse:
    """Store and queue a job for a task, and answer 202 with its address."""
    _require_room_in_queue(service, service.arriving)
    service.arriving += 1
    try:
        job = await run_in_threadpool(service.store.create, task, title, uploads)
    finally:
        service.arriving -= 1
    service.supervisor.enqueue(job)
    return JSONResponse(_as_analysis(job).model_dump(), 202, {"Location": f"/analyses/{job.id}"})


async def _accept_follow_up(
    service: _ServiceState, job: Job, kind: str, options: BaseModel
) -> JSONResponse:
    """Accept a job that starts from the report of a finished one."""
    task = {"kind": kind, "options": options.model_dump()}
    report = service.store.folder(job.id) / REPORT
    return await _accept(service, task, job.title, {REPORT: report})


def _stored_json(path: Path) -> bytes:
    """The content of a JSON file, or null if it is absent or is just being replaced."""
    try:
        return path.read_bytes()
    except (FileNotFoundError, PermissionError):
        return b"null"


@router.post(
    "/analyses",
    status_code=202,
    response_model=Analysis,
    openapi_extra={"requestBody": REQUEST_BODY},
)
async def submit(request: Request, service: Service) -> Response:
    """Run a study; or, with a table of finished runs, analyse those."""
    _require_room_in_queue(service, arriving=0)  # before a large body is read in vain
    submission = await read_submission(request, service.settings.limits.upload_bytes)
    async with service.checking:
        task = await run_in_threadpool(task_for, submission, service.settings.models)
    title = submission.study.settings.get("title") or ""
    return await _accept(service, task, title, submission.uploads)


@router.get("/analyses")
async def analyses(service: Service) -> list[Analysis]:
    """List the analyses, newest first, without their results."""
    return [_as_analysis(job) for job in reversed(list(service.store.jobs.values()))]


@router.get("/analyses/{id}", response_model=Analysis)
async def analysis(job: KnownJob, service: Service) -> Response:
    """Get the status of an analysis, with its progress, error or result."""
    folder = service.store.folder(job.id)
    progress = _stored_json(folder / PROGRESS) if job.status == "running" else b"null"
    result = _stored_json(folder / RESULT) if job.status == "done" else b"null"
    # The stored JSON goes out as it is: parsing it again would hold up other requests.
    head = _as_analysis(job).model_dump_json(exclude={"progress", "result"}).removesuffix("}")
    body = b'%s,"progress":%s,"result":%s}' % (head.encode(), progress, result)
    return Response(body, media_type="application/json")


@router.post("/analyses/{id}/cancel")
def cancel(job: KnownJob, service: Service) -> Analysis:
    """Stop an analysis that is queued or running. It stays in the list."""
    cancelled = service.store.move(job.id, ("queued", "running", "cancelled"), status="cancelled")
    if not cancelled:
        raise HTTPException(409, "This analysis has already ended.")
    return _as_analysis(cancelled)


@router.delete("/analyses/{id}", status_code=204)
def delete(job: KnownJob, service: Service) -> None:
    """Remove an analysis with its reports, and stop it if it is running."""
    service.store.delete(job.id)


@router.get(
    "/analyses/{id}/report.h5", response_class=FileResponse, responses=file_of("application/x-hdf5")
)
async def hdf5_report(job: FinishedJob, service: Service) -> Response:
    """Download the HDF5 report of a finished analysis."""
    return FileResponse(
        service.store.folder(job.id) / REPORT, media_type="application/x-hdf5", filename=REPORT
    )


@router.get(
    "/analyses/{id}/report.html", response_class=FileResponse, responses=file_of("text/html")
)
async def html_report(job: FinishedJob, service: Service) -> Response:
    """Get the report of a finished analysis as a web page, which is drawn on the first request."""
    path = service.store.folder(job.id) / HTML_REPORT
    if not path.exists():
        async with service.drawing:
            error = await run_in_threadpool(service.supervisor.draw_html_report, job.id)
        if error:
            raise HTTPException(500, error)
    return FileResponse(path, media_type="text/html")


@router.get("/analyses/{id}/sheet.csv", response_class=FileResponse, responses=file_of("text/csv"))
async def sheet(job: FinishedJob, service: Service) -> Response:
    """Download the sheet of a plan, with a row for each test, for the lab to fill in."""
    path = service.store.folder(job.id) / SHEET
    if not path.exists():
        raise HTTPException(404, "This analysis plans no tests that a sheet could hold.")
    return FileResponse(path, media_type="text/csv", filename=SHEET)


@router.post("/analyses/{id}/whatif", status_code=202, response_model=Analysis)
async def whatif(job: FinishedJob, options: WhatIfRequest, service: Service) -> Response:
    """Start a new analysis, which reweights this one to other input distributions."""
    if not (options.changes or options.families):
        raise InputError("Give changes, or families.")
    return await _accept_follow_up(service, job, "whatif", options)


@router.post("/analyses/{id}/plan", status_code=202, response_model=Analysis)
async def plan(job: FinishedJob, options: PlanRequest, service: Service) -> Response:
    """Start a new analysis, which adds to this one a plan of the tests to run next."""
    require_one_goal(options.budget, options.target, options.chance, options.tests)
    return await _accept_follow_up(service, job, "plan", options)


@router.post(
    "/analyses/{id}/update",
    status_code=202,
    response_model=Analysis,
    openapi_extra={"requestBody": TABLE_BODY},
)
async def update(job: FinishedJob, request: Request, service: Service) -> Response:
    """Start a new analysis, which adds a table of new test results to this one."""
    _require_room_in_queue(service, arriving=0)
    name, content = await read_table_upload(request, service.settings.limits.upload_bytes)
    uploads: dict[str, bytes | Path] = {
        REPORT: service.store.folder(job.id) / REPORT,
        name: content,
    }
    return await _accept(service, {"kind": "update", "table": name}, job.title, uploads)


@router.post("/analyses/{id}/design", status_code=202, response_model=Analysis)
async def design(job: FinishedJob, options: DesignRequest, service: Service) -> Response:
    """Start a new analysis, which reruns this study to find the value that reaches a target."""
    return await _accept_follow_up(service, job, "design", options)


@router.get("/health")
async def health(service: Service) -> dict[str, Any]:
    """Check that the service is up, and get its version and its limits."""
    return {"status": "ok", "version": __version__, "limits": asdict(service.settings.limits)}


@router.get("/examples")
def examples() -> dict[str, str]:
    """Get the example studies as TOML, by name."""
    return offered_examples()


@router.get("/models")
async def models(service: Service) -> dict[str, list[str]]:
    """List the registered models, each with the names of its inputs."""
    return {name: model.input_names for name, model in service.settings.models.items()}


@router.get("/", include_in_schema=False)
async def page() -> Response:
    return FileResponse(STATIC / "page.html")


def _error_response(_: Request, error: Exception) -> Response:
    """Answer 422 to bad input. Any other error that is handled here is a failure to write."""
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        status = 422
        detail = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}."
    elif isinstance(error, InputError):
        status = 422
        detail = str(error)
    else:
        status = 507
        detail = "The service cannot store this request: its disk may be full."
    # JSONResponse could not encode a lone surrogate that the message quotes from the request.
    return Response(json.dumps({"detail": detail}), status, media_type="application/json")


def create_app(settings: Settings) -> FastAPI:
    """Build the application. It claims the data folder at once, and runs jobs while served."""
    store = Store(settings.data)
    supervisor = Supervisor(store, settings)

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        supervisor.start()
        yield
        supervisor.stop()

    # The interactive documentation would load scripts from the network.
    app = FastAPI(
        title="pemsens", version=__version__, lifespan=lifespan, docs_url=None, redoc_url=None
    )
    app.state.service = _ServiceState(settings, store, supervisor)
    app.include_router(router)
    app.mount("/static", StaticFiles(directory=STATIC))
    app.add_middleware(Guard, settings=settings)
    for kind in (PemsensError, RequestValidationError, OSError):
        app.add_exception_handler(kind, _error_response)
    document = completed(app.openapi(), needs_token=bool(settings.token))
    app.openapi = lambda: document  # type: ignore[method-assign]
    return app
