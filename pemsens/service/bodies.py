"""Reads a posted study, with its tables, from JSON, TOML or a form."""

import io
import json
import tomllib
from typing import Any

from fastapi import HTTPException, Request
from starlette.concurrency import run_in_threadpool

from pemsens.core.examples import example_files, example_names
from pemsens.core.text import decode
from pemsens.errors import InputError
from pemsens.service.store import REPORT
from pemsens.service.submission import PostedStudy, Submission, checked_upload_name
from pemsens.study.files import MAX_STUDY_BYTES, read_study
from pemsens.tables.workbook import ZIP_SIGNATURE, unpacked_size

MOST_UPLOADS = 50
# Text is cheap to parse, but every bracket outside it becomes an object in memory.
MOST_JSON_BRACKETS = 200_000

_TEXT = {"type": "string"}
_FILES = {"type": "array", "items": {"type": "string", "format": "binary"}}
_RUN_TABLE_OPTIONS = {"response": _TEXT, "weight": _TEXT, "failed_value": {"type": "number"}}
# For the OpenAPI document, which cannot infer a body that the route reads for itself.
REQUEST_BODY = {
    "required": True,
    "content": {
        "application/toml": {"schema": _TEXT},
        "application/json": {
            "schema": {
                "type": "object",
                "description": (
                    "The study itself; or `study` with `tables`, their text by file name."
                ),
                "properties": {"study": {}, "tables": {"type": "object"}, **_RUN_TABLE_OPTIONS},
            }
        },
        "multipart/form-data": {
            "schema": {
                "type": "object",
                "properties": {"study": _TEXT, "tables": _FILES, **_RUN_TABLE_OPTIONS},
            }
        },
    },
}

_FILE = {"type": "string", "format": "binary"}
TABLE_BODY = {
    "required": True,
    "content": {
        "text/csv": {"schema": _TEXT},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"table": _FILE}}},
    },
}


async def read_submission(request: Request, most_unpacked_bytes: int) -> Submission:
    """Read a request's body, as its content type says.

    An uploaded workbook may unpack to at most `most_unpacked_bytes`.
    """
    content_type = _content_type(request)
    if content_type == "multipart/form-data":
        return await _from_form(request, most_unpacked_bytes)
    if content_type == "application/json":
        return await run_in_threadpool(_from_json, await request.body())
    if content_type == "application/toml":
        return Submission(await run_in_threadpool(_parse_study, await request.body()))
    raise HTTPException(415, "Send application/json, application/toml or multipart/form-data.")


async def read_table_upload(request: Request, most_unpacked_bytes: int) -> tuple[str, bytes]:
    """The name and the content of the one file in a form, or of a body that is CSV."""
    content_type = _content_type(request)
    if content_type == "text/csv":
        uploads = {"table.csv": await request.body()}
    elif content_type == "multipart/form-data":
        async with request.form(max_files=1) as form:
            files = [value for value in form.values() if not isinstance(value, str)]
            uploads = {checked_upload_name(one.filename or ""): await one.read() for one in files}
    else:
        raise HTTPException(415, "Send text/csv or multipart/form-data.")
    if len(uploads) != 1 or REPORT in uploads:
        raise InputError("Upload one table of readings.")
    _require_small_workbooks(uploads, most_unpacked_bytes)
    return uploads.popitem()


def _content_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def offered_examples() -> dict[str, str]:
    """The text of each example that needs no code, by name."""
    texts = {name: example_files(name)[0].read_text(encoding="utf-8") for name in example_names()}
    return {
        name: text
        for name, text in texts.items()
        if not {"python", "command"} & tomllib.loads(text).get("model", {}).keys()
    }


def _from_json(content: bytes) -> Submission:
    """Read a body that is the study itself, or that holds `study` beside its tables."""
    if content.count(b"[") + content.count(b"{") > MOST_JSON_BRACKETS:
        raise HTTPException(413, "The request has too many parts. Send tables as files or as text.")
    body = _parse_json(content)
    if not isinstance(body, dict) or "study" not in body:
        _require_small(content)
        return Submission(PostedStudy(body))

    study = body["study"]
    tables = body.get("tables") or {}
    response = body.get("response")
    weight = body.get("weight")
    all_text = isinstance(tables, dict) and all(
        isinstance(value, str | None) for value in (*tables.values(), response, weight)
    )
    unknown_keys = body.keys() - {"study", "tables", *_RUN_TABLE_OPTIONS}
    if not all_text or len(tables) > MOST_UPLOADS or unknown_keys:
        raise InputError(
            "Beside study, give only tables (text by file name), response, weight and failed_value."
        )
    _require_small(str(study))
    uploads = {
        checked_upload_name(name): (text or "").encode(errors="replace")
        for name, text in tables.items()
    }
    return Submission(
        study=_parse_study(study) if isinstance(study, str) else PostedStudy(study),
        uploads=uploads,
        response=response,
        weight=weight,
        failed_value=_failed_value(body.get("failed_value")),
    )


async def _from_form(request: Request, most_unpacked_bytes: int) -> Submission:
    """Read a form whose `study` is a field or a file, and whose other files are tables."""
    fields: dict[str, str] = {}
    uploads: dict[str, bytes] = {}
    content: str | bytes | None = None
    async with request.form(max_files=MOST_UPLOADS, max_part_size=MAX_STUDY_BYTES) as form:
        for key, value in form.multi_items():
            if key == "study":
                content = value if isinstance(value, str) else await value.read()
            elif isinstance(value, str):
                fields[key] = value
            elif value.filename:
                if value.filename in uploads:
                    raise InputError(f"Two uploads are named {value.filename}.")
                uploads[checked_upload_name(value.filename)] = await value.read()
    if content is None:
        raise InputError("The form needs a field named study.")
    _require_small_workbooks(uploads, most_unpacked_bytes)

    study = await run_in_threadpool(_parse_study, content)
    if example := fields.get("example"):
        uploads = _example_tables(example, study.text or "", has_uploads=bool(uploads)) | uploads
    return Submission(
        study=study,
        uploads=uploads,
        response=fields.get("response") or None,
        weight=fields.get("weight") or None,
        failed_value=_failed_value(fields.get("failed_value")),
    )


def _example_tables(example: str, study_text: str, *, has_uploads: bool) -> dict[str, bytes]:
    """The tables of an example that its study, which the user may have edited, still mentions.

    A name in quotes is a variable's data. One without is the table of finished runs that a comment
    mentions, and gives way to any upload.
    """
    tables = {}
    for file in example_files(example):
        mention = f'"{file.name}"' if has_uploads else file.name
        if file.suffix == ".csv" and mention in study_text:
            tables[file.name] = file.read_bytes()
    return tables


def _parse_study(content: str | bytes) -> PostedStudy:
    """Parse the text of a study, which is TOML or JSON."""
    _require_small(content)
    if isinstance(content, str):
        content = content.encode(errors="replace")
    text, encoding_note = decode(content, "The study")
    if text.lstrip().startswith("{"):
        return PostedStudy(_parse_json(text), encoding_note=encoding_note)
    return PostedStudy(*read_study(content, "The study"))


def _parse_json(content: str | bytes) -> Any:
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The request is not valid JSON: {str(error)[:200]}.") from error


def _failed_value(given: Any) -> float | None:
    """The number that marks a failed run. A form's empty field gives none."""
    try:
        return None if given in (None, "") else float(given)
    except (TypeError, ValueError, OverflowError):
        raise InputError("failed_value: expected a number.") from None


def _require_small(study: str | bytes) -> None:
    if len(study) > MAX_STUDY_BYTES:
        raise HTTPException(413, f"A study may hold at most {MAX_STUDY_BYTES >> 20} MiB.")


def _require_small_workbooks(uploads: dict[str, bytes], most_bytes: int) -> None:
    for name, content in uploads.items():
        is_workbook = content.startswith(ZIP_SIGNATURE)
        if is_workbook and unpacked_size(io.BytesIO(content), name) > most_bytes:
            raise HTTPException(
                413, f"{name} unpacks to more than the upload limit of {most_bytes >> 20} MiB."
            )
