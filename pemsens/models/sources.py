"""Finds and digests the files that a model is made of, so that a change is never missed."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from pemsens.errors import InputError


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
