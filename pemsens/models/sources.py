"""Finds and digests the files that a model is made of, so that a change is never missed."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from pemsens.errors import InputError, ModelError


def digest_files(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_dir() or "__pycache__" in file.parts:
                continue
            try:
                with file.open("rb") as stream:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
            except OSError as error:
                raise InputError(f"model: cannot read {file}: {error.strerror}.") from error
    return digest.hexdigest()


class Watch:
    """Files that must stay as they were, or two models would be mixed in one study."""

    def __init__(self, paths: Iterable[Path]):
        self._known = {path: (_stamp(path), digest_files([path])) for path in paths}

    @property
    def parts(self) -> dict[str, str]:
        parts: dict[str, str] = {}
        for path, (_, digest) in self._known.items():
            parts[path.name] = parts.get(path.name, "") + digest[:16]
        return parts

    def verify(self, *, thorough: bool = False) -> None:
        for path, (stamp, digest) in self._known.items():
            if not path.exists():
                raise ModelError(f"{path} is missing.")
            if (now := _stamp(path)) != stamp or thorough:
                if digest_files([path]) != digest:
                    raise ModelError(
                        f"{path} has changed since the study began, or differs on this machine. "
                        "No run of it was kept. Put it back to go on, or run again to start afresh."
                    )
                self._known[path] = now, digest


def _stamp(path: Path) -> list[tuple[int, int]]:
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    found = (file.stat() for file in files if file.is_file())
    return [(status.st_mtime_ns, status.st_size) for status in found]


def local_sources(script: Path) -> list[Path]:
    """A Python file and every module beside it that it imports, directly or not."""
    found = [script]
    for file in found:
        for name in _imported_names(file):
            package = sorted((script.parent / name).rglob("*.py"))
            for candidate in (script.parent / f"{name}.py", *package):
                if candidate.is_file() and candidate not in found:
                    found.append(candidate)
    return found


def _imported_names(file: Path) -> Iterator[str]:
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError, OSError):
        return  # loading the file reports this with its place
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.partition(".")[0]
