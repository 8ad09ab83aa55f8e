"""Reads a posted study from JSON, TOML or a form."""

import io
import json
import tomllib
from typing import Any

from fastapi import HTTPException, Request
from starlette.concurrency import run_in_threadpool

from pemsens.core.examples import example_files, example_names
from pemsens.core.text import decode
from pemsens.errors import InputError
from pemsens.service.submission import Submission, upload_name
from pemsens.study.files import MAX_STUDY_BYTES, read_study
from pemsens.tables.workbook import unpacked_size

MOST_UPLOADS = 50
_TEXT, _FILES = (
    {"type": "string"},
    {"type": "array", "items": {"type": "string", "format": "binary"}},
)
_COLUMNS = {"response": _TEXT, "weight": _TEXT, "failed_value": {"type": "number"}}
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
                "properties": {"study": {}, "tables": {"type": "object"}, **_COLUMNS},
            }
        },
        "multipart/form-data": {
            "schema": {
                "type": "object",
                "properties": {"study": _TEXT, "tables": _FILES, **_COLUMNS},
            }
        },
    },
}


async def read_submission(request: Request, most_unpacked: int) -> Submission:
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if kind == "multipart/form-data":
        return await _from_form(request, most_unpacked)
    if kind == "application/json":
        return await run_in_threadpool(_from_json, await request.body())
    if kind == "application/toml":
        return Submission(*await run_in_threadpool(_study, await request.body()))
    raise HTTPException(415, "Send application/json, application/toml or multipart/form-data.")


def _require_small(study: str | bytes) -> None:
    if len(study) > MAX_STUDY_BYTES:
        raise HTTPException(413, f"A study may hold at most {MAX_STUDY_BYTES >> 20} MiB.")


def _study(content: str | bytes) -> tuple[Any, str | None, str | None]:
    """The settings, their text if it is TOML, and a note if its encoding had to be guessed."""
    _require_small(content)
    content = content if isinstance(content, bytes) else content.encode(errors="replace")
    text, note = decode(content, "The study")
    if text.lstrip().startswith("{"):
        return _parse_json(text), None, note
    return read_study(content, "The study")


def _parse_json(content: str | bytes) -> Any:
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The request is not valid JSON: {str(error)[:200]}.") from error


def _from_json(content: bytes) -> Submission:
    # Text is cheap to parse, but every bracket or comma outside it becomes an object in memory.
    if content.count(b"[") + content.count(b"{") > 200_000:
        raise HTTPException(413, "The request has too many parts. Send tables as files or as text.")
    body = _parse_json(content)
    if not isinstance(body, dict) or "study" not in body:
        _require_small(content)
        return Submission(body)
    study, tables = body["study"], body.get("tables") or {}
    columns = body.get("response"), body.get("weight")
    texts = isinstance(tables, dict) and all(
        isinstance(v, str | None) for v in (*tables.values(), *columns)
    )
    if not texts or len(tables) > MOST_UPLOADS or body.keys() - {"study", "tables", *_COLUMNS}:
        raise InputError(
            "Beside study, give only tables (text by file name), response, weight and failed_value."
        )
    _require_small(str(study))
    uploads = {
        upload_name(name): (text or "").encode(errors="replace") for name, text in tables.items()
    }
    settings, text, note = _study(study) if isinstance(study, str) else (study, None, None)
    return Submission(settings, text, note, uploads, *columns, _number(body.get("failed_value")))


def _number(given: Any) -> float | None:
    try:
        return None if given in (None, "") else float(given)
    except (TypeError, ValueError, OverflowError):
        raise InputError("failed_value: expected a number.") from None


async def _from_form(request: Request, most_unpacked: int) -> Submission:
    fields: dict[str, str] = {}
    uploads: dict[str, bytes] = {}
    study: str | bytes | None = None
    async with request.form(max_files=MOST_UPLOADS, max_part_size=MAX_STUDY_BYTES) as form:
        for key, value in form.multi_items():
            if key == "study":
                study = value if isinstance(value, str) else await value.read()
            elif isinstance(value, str):
                fields[key] = value
            elif value.filename:
                if value.filename in uploads:
                    raise InputError(f"Two uploads are named {value.filename}.")
                uploads[upload_name(value.filename)] = await value.read()
    if study is None:
        raise InputError("The form needs a field named study.")
    for name, content in uploads.items():
        if (
            content.startswith(b"PK\x03\x04")
            and unpacked_size(io.BytesIO(content), name) > most_unpacked
        ):
            raise HTTPException(
                413, f"{name} unpacks to more than the upload limit of {most_unpacked >> 20} MiB."
            )
    settings, text, note = await run_in_threadpool(_study, study)
    if fields.get("example"):
        tables = (file for file in example_files(fields["example"]) if file.suffix == ".csv")
        own = {file.name: file.read_bytes() for file in tables if file.name in (text or "")}
        uploads = {
            k: v for k, v in own.items() if f'"{k}"' in (text or "") or not uploads
        } | uploads
    columns = fields.get("response") or None, fields.get("weight") or None
    return Submission(settings, text, note, uploads, *columns, _number(fields.get("failed_value")))


def offered_examples() -> dict[str, str]:
    """The text of each example that needs no code."""
    texts = {name: example_files(name)[0].read_text(encoding="utf-8") for name in example_names()}
    return {
        name: text
        for name, text in texts.items()
        if not {"python", "command"} & tomllib.loads(text).get("model", {}).keys()
    }
