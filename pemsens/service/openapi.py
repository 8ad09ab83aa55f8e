"""Completes the OpenAPI document with what FastAPI cannot see: the guard, and every refusal."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pemsens.service.guard import PUBLIC_PATHS
from pemsens.service.schemas import Refusal

Operation = dict[str, Any]


class _Route(NamedTuple):
    """One method of one path, with its part of the document."""

    method: str
    path: str
    operation: Operation

    @property
    def starts_a_job(self) -> bool:
        return "202" in self.operation["responses"]

    @property
    def reads_forms(self) -> bool:
        return "multipart/form-data" in self.operation.get("requestBody", {}).get("content", {})


# Each status, what it means, and which routes can give it.
_REFUSALS: tuple[tuple[int, str, Callable[[_Route], bool]], ...] = (
    (400, "The body is not well formed.", lambda route: route.starts_a_job),
    (401, "The token is missing or wrong.", lambda route: route.path not in PUBLIC_PATHS),
    (403, "The request came from another site, or for another host.", lambda route: True),
    (404, "There is no such analysis, or no such file.", lambda route: "{id}" in route.path),
    (409, "The analysis has the wrong status for this.", lambda route: "{id}/" in route.path),
    (413, "The request is too large.", lambda route: True),
    (415, "The body has another content type.", lambda route: route.reads_forms),
    (422, "The study, a table or an option is wrong.", lambda route: route.starts_a_job),
    (429, "The queue is full. Try again later.", lambda route: route.starts_a_job),
    (500, "The report could not be drawn.", lambda route: route.path.endswith(".html")),
    (507, "The service cannot write to its disk.", lambda route: route.method != "get"),
)
_HEADERS = {
    "202": {"Location": "The address of the new analysis."},
    "401": {"WWW-Authenticate": "Bearer."},
    "429": {"Retry-After": "The seconds to wait."},
}


def completed(document: dict[str, Any], needs_token: bool) -> dict[str, Any]:
    """FastAPI's document, changed in place to say what each route really answers."""
    components = document["components"]
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    components["schemas"]["Refusal"] = Refusal.model_json_schema()
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    # An empty requirement says that the token may be left out.
    document["security"] = [{"token": []}] if needs_token else [{"token": []}, {}]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            _complete_route(_Route(method, path, operation))
    return document


def _complete_route(route: _Route) -> None:
    responses = route.operation["responses"]
    responses.pop("422", None)  # FastAPI's, whose body is not the one that is sent
    body = {"application/json": {"schema": {"$ref": "#/components/schemas/Refusal"}}}
    for status, meaning, applies in _REFUSALS:
        if applies(route):
            responses[str(status)] = {"description": meaning, "content": body}
    for code in responses.keys() & _HEADERS.keys():
        responses[code]["headers"] = {
            name: {"description": meaning, "schema": {"type": "string"}}
            for name, meaning in _HEADERS[code].items()
        }
    if route.path in PUBLIC_PATHS:
        route.operation["security"] = []


def file_of(media_type: str) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that sends a file."""
    return {200: {"content": {media_type: {"schema": {"type": "string", "format": "binary"}}}}}
