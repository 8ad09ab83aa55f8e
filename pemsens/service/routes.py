"""The HTTP routes."""

import asyncio
import contextlib
import json
from collections.abc import AsyncIterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from pemsens import __version__
from pemsens.errors import InputError, PemsensError
from pemsens.service.bodies import REQUEST_BODY, offered_examples, read_submission
from pemsens.service.guard import Guard
from pemsens.service.settings import Settings
from pemsens.service.store import PAGE, PROGRESS, REPORT, RESULT, Job, Status, Store
from pemsens.service.submission import task_for
from pemsens.service.supervisor import Supervisor

STATIC = Path(__file__).parent / "static"
router = APIRouter()


class Analysis(BaseModel):
    id: str
    kind: str
    title: str
    created: float = Field(description="Seconds since 1970.")
    status: Status
    error: str | None = None
    progress: dict[str, Any] | None = Field(
        None, description="stage, done and total, while running."
    )
    result: dict[str, Any] | None = Field(None, description="As `pemsens run --json`, once done.")


class WhatIfRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")
    changes: dict[str, Any] = Field({}, examples=[{"variables.R.std": 40}], max_length=1000)
    families: bool = False


class PlanRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    budget: float | None = Field(None, ge=0)
    target: float | None = Field(None, gt=0)
    trust: Literal["family", "data"] = "family"
    failure_cost: float | None = Field(None, gt=0)
    remedy_cost: float | None = Field(None, gt=0)
    changes: dict[str, Any] = Field({}, examples=[{"variables.R.tests": 20}], max_length=1000)


class DesignRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    vary: str = Field(examples=["constants.W"], max_length=300)
    target_index: float | None = None
    target_probability: float | None = Field(None, gt=0, lt=1)
    values: list[float] | None = Field(None, max_length=200)
    between: tuple[float, float] | None = None


async def _supervisor(request: Request) -> Supervisor:
    return request.app.state.supervisor


Service = Annotated[Supervisor, Depends(_supervisor)]


async def _job(id: str, service: Service) -> Job:
    if id not in service.store.jobs:
        raise HTTPException(404, "There is no such analysis.")
    return service.store.jobs[id]


Known = Annotated[Job, Depends(_job)]


async def _finished_job(job: Known) -> Job:
    if job.status != "done":
        raise HTTPException(409, f"This analysis is {job.status}, so it has no report.")
    return job


Finished = Annotated[Job, Depends(_finished_job)]


def _view(job: Job) -> Analysis:
    return Analysis(**job.model_dump(exclude={"starts", "format_version"}))


def _require_room(service: Supervisor, arriving: int) -> None:
    waiting = sum(job.status == "queued" for job in list(service.store.jobs.values()))
    if waiting + arriving >= service.settings.limits.queue:
        message = (
            f"The queue is full, at its limit of {service.settings.limits.queue}. Try again soon."
        )
        raise HTTPException(429, message, {"Retry-After": "5"})


async def _accept(
    request: Request, task: dict[str, Any], title: str, uploads: Mapping[str, bytes | Path]
) -> JSONResponse:
    service, state = request.app.state.supervisor, request.app.state
    _require_room(service, state.arriving)
    state.arriving += 1
    try:
        job = await run_in_threadpool(service.store.create, task, title, uploads)
    finally:
        state.arriving -= 1
    service.enqueue(job)
    return JSONResponse(_view(job).model_dump(), 202, {"Location": f"/analyses/{job.id}"})


@router.post(
    "/analyses",
    status_code=202,
    response_model=Analysis,
    openapi_extra={"requestBody": REQUEST_BODY},
)
async def submit(request: Request, service: Service) -> Response:
    """Run a study; or, with a table of finished runs, analyse those."""
    _require_room(service, 0)
    submission = await read_submission(request, service.settings.limits.upload_mib * 2**20)
    async with request.app.state.checking:
        task = await run_in_threadpool(task_for, submission, service.settings.models)
    return await _accept(request, task, submission.settings.get("title") or "", submission.uploads)


@router.get("/analyses")
async def analyses(service: Service) -> list[Analysis]:
    """Newest first, without their results."""
    return [_view(job) for job in reversed(list(service.store.jobs.values()))]


@router.get("/analyses/{id}", response_model=Analysis)
async def analysis(job: Known, service: Service) -> Response:
    folder = service.store.folder(job.id)
    parts = {"progress": b"null", "result": b"null"}
    with contextlib.suppress(FileNotFoundError, PermissionError):
        if job.status in ("running", "done"):
            key, name = ("result", RESULT) if job.status == "done" else ("progress", PROGRESS)
            parts[key] = (folder / name).read_bytes()
    # The stored JSON goes out as it is: parsing it again would hold up other requests.
    head = _view(job).model_dump_json(exclude=set(parts)).encode()[:-1]
    body = head + b"".join(b',"%s":%s' % (key.encode(), text) for key, text in parts.items()) + b"}"
    return Response(body, media_type="application/json")


@router.post("/analyses/{id}/cancel")
def cancel(job: Known, service: Service) -> Analysis:
    cancelled = service.store.move(job.id, ("queued", "running", "cancelled"), status="cancelled")
    if not cancelled:
        raise HTTPException(409, "This analysis has already ended.")
    return _view(cancelled)


@router.delete("/analyses/{id}", status_code=204)
def delete(job: Known, service: Service) -> None:
    """Stop it if need be, and remove it with its report."""
    service.store.delete(job.id)


@router.get("/analyses/{id}/report.h5", response_class=FileResponse)
async def hdf5_report(job: Finished, service: Service) -> Response:
    return FileResponse(
        service.store.folder(job.id) / REPORT, media_type="application/x-hdf5", filename=REPORT
    )


@router.get("/analyses/{id}/report.html", response_class=FileResponse)
async def html_report(request: Request, job: Finished, service: Service) -> Response:
    page = service.store.folder(job.id) / PAGE
    if not page.exists():
        async with request.app.state.drawing:
            error = await run_in_threadpool(service.draw_page, job.id)
        if error:
            raise HTTPException(500, error)
    return FileResponse(page, media_type="text/html")


async def _follow_up(request: Request, job: Job, kind: str, options: BaseModel) -> Response:
    report = request.app.state.supervisor.store.folder(job.id) / REPORT
    return await _accept(
        request, {"kind": kind, "options": options.model_dump()}, job.title, {REPORT: report}
    )


@router.post("/analyses/{id}/whatif", status_code=202, response_model=Analysis)
async def whatif(request: Request, job: Finished, options: WhatIfRequest) -> Response:
    """A new analysis: this one under other input distributions."""
    if not (options.changes or options.families):
        raise InputError("Give changes, or families.")
    return await _follow_up(request, job, "whatif", options)


@router.post("/analyses/{id}/plan", status_code=202, response_model=Analysis)
async def plan(request: Request, job: Finished, options: PlanRequest) -> Response:
    """A new analysis: this one with a test plan."""
    if options.budget is not None and options.target is not None:
        raise InputError("Give a budget or a target, not both.")
    return await _follow_up(request, job, "plan", options)


@router.post("/analyses/{id}/design", status_code=202, response_model=Analysis)
async def design(request: Request, job: Finished, options: DesignRequest) -> Response:
    """A new analysis: this one's study, run again to find the value that reaches a target."""
    return await _follow_up(request, job, "design", options)


@router.get("/health")
async def health(service: Service) -> dict[str, Any]:
    return {"status": "ok", "version": __version__, "limits": asdict(service.settings.limits)}


@router.get("/examples")
def examples() -> dict[str, str]:
    """Example studies as TOML, by name."""
    return offered_examples()


@router.get("/models")
async def models(service: Service) -> dict[str, list[str]]:
    """The registered models, each with the names of its inputs."""
    return {name: [*m.variables, *m.constants] for name, m in service.settings.models.items()}


@router.get("/", include_in_schema=False)
async def page() -> Response:
    return FileResponse(STATIC / "page.html")


def _explain(_: Request, error: Exception) -> Response:
    message, status = str(error), 422 if isinstance(error, InputError) else 507
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        message, status = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}.", 422
    elif status == 507:
        message = "The service cannot store this request: its disk may be full."
    return Response(json.dumps({"detail": message}), status, media_type="application/json")


def create_app(settings: Settings) -> FastAPI:
    supervisor = Supervisor(Store(settings.data), settings)

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        supervisor.start()
        yield
        supervisor.stop()

    # The interactive documentation would load scripts from the network.
    app = FastAPI(
        title="pemsens", version=__version__, lifespan=lifespan, docs_url=None, redoc_url=None
    )
    app.state.supervisor, app.state.arriving = supervisor, 0
    app.state.drawing, app.state.checking = asyncio.Lock(), asyncio.Semaphore(2)
    app.include_router(router)
    app.mount("/static", StaticFiles(directory=STATIC))
    app.add_middleware(Guard, settings=settings)
    for kind in (PemsensError, RequestValidationError, OSError):
        app.add_exception_handler(kind, _explain)
    return app
