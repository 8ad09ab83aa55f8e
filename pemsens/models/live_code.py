"""Digests of a function given from Python: its code, the values that it captures, and its files.

Its pickle would not do: that changes with each notebook session, and names a helper module
without its contents.
"""

import contextlib
import dis
import hashlib
import importlib.util
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pemsens.models.sources import digest_files, local_sources

_INSTALLED: list[str | Path] = [
    *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
    Path(__file__).parents[1],
]
_BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "_abc_impl"}
_BOOKKEEPING |= {"__slotnames__", "__dataclass_fields__", "__annotations__"}
MOST_DEPTH = 60


def parts_of(function: Callable[..., Any]) -> dict[str, str]:
    walk = _Walk()
    # Another Python compiles the same source differently, so its digests get other names.
    version = f"(Python {sys.version_info.major}.{sys.version_info.minor})"
    walk.named["the function"] = walk.digest(function, 0)
    files = {file for found in walk.files for file in local_sources(found)}
    parts = {f"{name} {version}": digest for name, digest in walk.named.items()}
    return parts | {file.name: digest_files([file])[:16] for file in sorted(files)}


class _Walk:
    def __init__(self) -> None:
        self.named: dict[str, str] = {}
        self.files: set[Path] = set()
        self._seen: dict[int, tuple[Any, str]] = {}

    def digest(self, value: Any, depth: int) -> str:
        if value is None or isinstance(value, int | float | complex | str | bytes):
            return repr(value)
        if id(value) not in self._seen and depth < MOST_DEPTH:
            self._seen[id(value)] = value, "itself"
            digest = hashlib.sha256(type(value).__name__.encode())
            with contextlib.suppress(Exception):  # what cannot be seen is left to a repeated run
                for piece in self._pieces(value, depth + 1):
                    digest.update(self.digest(piece, depth + 1).encode() + b",")
            self._seen[id(value)] = value, digest.hexdigest()[:16]
        return self._seen.get(id(value), (None, ""))[1]

    def _pieces(self, value: Any, depth: int) -> Iterator[Any]:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest())
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(self.digest(item, depth) for item in value)
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, types.ModuleType):
            self._is_users(value.__name__)
            yield value.__name__
        elif isinstance(value, types.CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, types.FunctionType):
            yield from self._function(value, depth)
        elif isinstance(value, type):
            yield value.__qualname__
            if self._is_users(value.__module__):
                yield value.__bases__
                yield from (item for item in vars(value).items() if item[0] not in _BOOKKEEPING)
        elif isinstance(value, property):
            yield value.fget
        elif hasattr(value, "__wrapped__"):
            yield value.__wrapped__
        else:
            reduced = value.__reduce_ex__(4)
            pieces = [reduced] if isinstance(reduced, str) else reduced
            yield from (list(own) if isinstance(own, Iterator) else own for own in pieces)

    def _function(self, function: types.FunctionType, depth: int) -> Iterator[Any]:
        yield [cell.cell_contents for cell in function.__closure__ or ()]
        if not self._is_users(function.__globals__.get("__name__")):
            yield function.__qualname__
            return
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        for step in _instructions(function.__code__):
            if step.opname == "IMPORT_NAME":
                self._is_users(step.argval.partition(".")[0])
            elif (
                step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__
            ):
                own = self.digest(function.__globals__[step.argval], depth)
                both = self.named.get(step.argval, "") + own
                self.named[step.argval] = hashlib.sha256(both.encode()).hexdigest()[:16]

    def _is_users(self, module: str | None) -> bool:
        """Whether it is a script, a notebook or a module of the user's, whose file then counts."""
        if module in (None, "__main__"):
            return True
        try:
            spec = importlib.util.find_spec(module or "")
        except (ImportError, ValueError):
            return True
        file = Path(spec.origin) if spec and spec.origin and spec.has_location else None
        if file is None:
            return spec is None
        if "site-packages" in file.parts or any(file.is_relative_to(own) for own in _INSTALLED):
            return False
        self.files |= set(file.parent.rglob("*.py")) if file.stem == "__init__" else {file}
        return True


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _instructions(inner)
